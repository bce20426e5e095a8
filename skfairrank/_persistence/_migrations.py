"""Open the fitted states that earlier releases stored."""

from typing import Any

import numpy as np

from skfairrank._constraints._prefixes import BinomialRule, PrefixRule
from skfairrank._constraints._share_bounds import Bounds
from skfairrank._constraints._share_spec import Target
from skfairrank._constraints._spans import SpanRule


def migrate(state: dict[str, Any], version: int) -> dict[str, Any]:
    """Bring a decoded state from its format up to the current one."""
    if version == 1 and "sensitive_col" in state:
        _reranker_from_format_1(state)
    elif version == 1:
        state["margin_col"] = None
    return state


def _reranker_from_format_1(state: dict[str, Any]) -> None:
    old = {
        name: state.pop(f"_{name}", None)
        for name in ("bounds", "lower", "upper", "kept_per_block", "kind", "window", "alpha")
    }
    adjust = state.pop("_adjust", None)
    state.update(base="fit", max_underranking=None, tie_col=None, _limit=None)
    state["_lists_at_fit"] = np.empty((0, 2), dtype=np.int64)
    if not state.get("_fitted"):
        return
    bounds, k = old["bounds"], state["_k"]
    present = np.array([[True] * len(bounds.members) + [bounds.n_free > 0]])
    shares = np.array([bounds.lower]), np.array([bounds.upper])
    state["_target"] = Target(Bounds(bounds.kind, bounds.members, *shares, present))
    counts = np.array([old["lower"]]), np.array([old["upper"]])
    if "mtable_" in state:
        state["_rule"] = BinomialRule(k, old["alpha"], adjust, state["mtable_"])
    elif "block_size_" in state:
        state["_rule"] = SpanRule("block", state["block_size_"], k, "eps", *counts)
    elif old["kind"] in ("window", "block"):
        state["_rule"] = SpanRule(old["kind"], old["window"], k, "window", *counts)
    else:
        state["_rule"] = PrefixRule(k)
