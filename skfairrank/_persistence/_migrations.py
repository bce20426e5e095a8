"""Open the estimator states that earlier releases stored.

A state is the dict that ``__getstate__`` returned. Its format is a number stored with it:

1. Attributes as they were in memory. Share bounds were an instance of `rerankers._bounds.Bounds`.
2. Attributes encoded by `_encoding`, so that no private class is named.
3. The same encoding, with some private attributes and fields renamed, and more parameters.
"""

from typing import Any

import numpy as np

from skfairrank._constraints._prefixes import BinomialRule, PrefixRule
from skfairrank._constraints._share_bounds import ShareBounds
from skfairrank._constraints._share_spec import ShareSpec
from skfairrank._constraints._spans import SpanRule
from skfairrank._persistence._encoding import decode

# Raise this, and add a migration below, whenever a release changes the fitted state.
FORMAT_VERSION = 3

State = dict[str, Any]


def load_state(state: State, version: int) -> State:
    """Return the attributes that today's code expects, given a state stored in any format."""
    if version == 2:
        state = _from_format_2(state)
    state = {name: decode(value) for name, value in state.items()}
    if version == 1:
        _from_format_1(state)
    if version < 3 and "constraint" in state:  # an OptimalReRanker
        state["max_count"] = None
    if version < 3 and "quotas" in state:  # a QuotaReRanker
        state["held_col"] = None
    return state


def _from_format_2(state: State) -> State:
    """Rename attributes and fields in the encoded state, where a dataclass is still a dict."""
    state = _renamed(
        state, _target="_share_spec", _limit="_max_underranking", _limits="_fitted_quotas"
    )
    if "_fitted_quotas" in state:
        state["_fitted_quotas"] = [
            _renamed(quota, several="multilabel", known="base_shares")
            for quota in state["_fitted_quotas"]
        ]
    if "parameter" in state.get("_rule", ()):
        rule = state["_rule"] = dict(state["_rule"])
        rule["is_block_algorithm"] = rule.pop("parameter") == "eps"
    return state


def _renamed(values: State, **new_names: str) -> State:
    return {new_names.get(name, name): value for name, value in values.items()}


def _from_format_1(state: State) -> None:
    """Add the parameters that format 1 lacked, and rebuild the bounds from their loose parts."""
    if "sensitive_col" not in state:  # a ScoreTransformer
        state["margin_col"] = None
        return
    old = {
        name: state.pop(f"_{name}", None)
        for name in ("bounds", "lower", "upper", "kept_per_block", "kind", "window", "alpha")
    }
    adjust = state.pop("_adjust", None)
    state.update(base="fit", max_underranking=None, tie_col=None, _max_underranking=None)
    state["_lists_at_fit"] = np.empty((0, 2), dtype=np.int64)
    if not state.get("_fitted"):
        return
    bounds, k = old["bounds"], state["_k"]
    present = np.array([[True] * len(bounds.members) + [bounds.n_free > 0]])
    shares = np.array([bounds.lower]), np.array([bounds.upper])
    state["_share_spec"] = ShareSpec(ShareBounds(bounds.kind, bounds.members, *shares, present))
    counts = np.array([old["lower"]]), np.array([old["upper"]])
    if "mtable_" in state:  # FAIRReRanker
        state["_rule"] = BinomialRule(k, old["alpha"], adjust, state["mtable_"])
    elif "block_size_" in state:  # FairReRanker
        state["_rule"] = SpanRule("block", state["block_size_"], k, True, *counts)
    elif old["kind"] in ("window", "block"):  # OptimalReRanker
        state["_rule"] = SpanRule(old["kind"], old["window"], k, False, *counts)
    else:  # CelisReRanker, or OptimalReRanker with prefixes
        state["_rule"] = PrefixRule(k)
