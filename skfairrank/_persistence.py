"""What a pickle of an estimator holds, and how those of earlier releases are opened.

A *state* is the dict that ``__getstate__`` returned. `encode` turns its values into built-in ones
and numeric arrays. An encoded state names none of this package's private classes, so they are free
to move. And it survives skops, which stores dict keys only as text, and does not know many types
that a label may have, such as dates and intervals. An encoded object is a dict with a tag under
`_TAG`. The tags are part of the stored format.

The format is a number stored with the state:

1. Attributes as they were in memory. Share bounds were an instance of `rerankers._bounds.Bounds`.
2. Attributes encoded, so that no private class is named.
3. The same encoding, with some private attributes and fields renamed, and more parameters.
"""

from collections.abc import Callable
from dataclasses import fields
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._constraints._prefixes import BinomialRule, PrefixRule
from skfairrank._constraints._share_spec import ShareBounds, ShareSpec
from skfairrank._constraints._spans import SpanRule
from skfairrank._input._quota import Quota, Reserve
from skfairrank._quota._fitted import FittedQuota
from skfairrank._quota._reserves import FittedReserve

# The package's dataclasses, by tag. Their field names are stored too, so renaming one needs a
# migration.
_STORED: dict[str, Any] = {
    "limits": FittedQuota,
    "bounds": ShareBounds,
    "target": ShareSpec,
    "span rule": SpanRule,
    "prefix rule": PrefixRule,
    "binomial rule": BinomialRule,
    "quota": Quota,
    "reserve": Reserve,
    "fitted reserve": FittedReserve,
}
_NAMES = {cls: name for name, cls in _STORED.items()}
_TAG = "__skfairrank__"
_PLAIN = {str, int, float, bool, type(None)}

# Raise this, and add a migration below, whenever a release changes the fitted state.
FORMAT_VERSION = 3

State = dict[str, Any]


def _object_array(values: list[Any]) -> Any:
    return np.fromiter(values, dtype=object, count=len(values))


def _timestamp(text: str, zone: str | None) -> Any:
    return pd.Timestamp(text) if zone is None else pd.Timestamp(text).tz_convert(zone)


def _enum_member(kind: type[Enum], value: Any) -> Enum:
    if not issubclass(kind, Enum):
        raise TypeError(f"A stored label names {kind!r}, which is not an Enum.")
    return kind(value)


def _index(values: list[Any], names: list[Any], dtype: str) -> Any:
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(values, names=names)
    return pd.Index(
        values, dtype=object if dtype == "object" else None, name=names[0], tupleize_cols=False
    )


def _frame(index: Any, columns: Any, values: list[Any]) -> Any:
    return pd.DataFrame(dict(enumerate(values))).set_axis(index).set_axis(columns, axis=1)


def _column(series: Any) -> Any:
    return series.to_numpy() if series.dtype.kind in "biuf" else series.tolist()


# By tag: a type that skops cannot store whole, the parts to store for it, and how to rebuild it.
_VALUES: dict[str, tuple[type, Callable[[Any], list[Any]], Callable[..., Any]]] = {
    "dict": (
        dict,
        lambda v: [list(v), list(v.values())],
        lambda k, v: dict(zip(k, v, strict=True)),
    ),
    "objects": (np.ndarray, lambda v: [v.tolist()], _object_array),
    "fraction": (Fraction, lambda v: [str(v)], Fraction),
    "decimal": (Decimal, lambda v: [str(v)], Decimal),
    "range": (range, lambda v: [v.start, v.stop, v.step], range),
    "frozenset": (frozenset, lambda v: [list(v)], frozenset),
    "set": (set, lambda v: [list(v)], set),
    "timestamp": (pd.Timestamp, lambda v: [v.isoformat(), _time_zone(v)], _timestamp),
    "datetime": (
        datetime,
        lambda v: [v.isoformat(), _time_zone(v)],
        lambda *p: _timestamp(*p).to_pydatetime(),
    ),
    "date": (date, lambda v: [v.isoformat()], date.fromisoformat),
    "time": (time, lambda v: [v.isoformat()], time.fromisoformat),
    "pandas timedelta": (pd.Timedelta, lambda v: [str(v)], pd.Timedelta),
    "timedelta": (timedelta, lambda v: [v.days, v.seconds, v.microseconds], timedelta),
    "interval": (pd.Interval, lambda v: [v.left, v.right, v.closed], pd.Interval),
    "period": (pd.Period, lambda v: [v.start_time, v.freqstr], pd.Period),
    "member": (Enum, lambda v: [type(v), v.value], _enum_member),
    "index": (pd.Index, lambda v: [v.tolist(), list(v.names), str(v.dtype)], _index),
    "series": (pd.Series, lambda v: [_column(v), v.index, None, v.name], pd.Series),
    "frame": (
        pd.DataFrame,
        lambda v: [v.index, v.columns, [_column(c) for _, c in v.items()]],
        _frame,
    ),
}


def _time_zone(moment: Any) -> str | None:
    return getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)


def encode(value: Any) -> Any:
    """Return a value's stored form. One of unknown type, such as a model, is left alone."""
    kind = type(value)
    if kind in _PLAIN or (kind is np.ndarray and (value.dtype != object or value.ndim != 1)):
        return value
    if kind in (list, tuple):
        return kind(map(encode, value))
    if kind in _NAMES:
        return {_TAG: _NAMES[kind]} | {
            f.name: encode(getattr(value, f.name)) for f in fields(value)
        }
    for tag, (cls, take_apart, _) in _VALUES.items():
        if kind is cls or (cls in (pd.Index, Enum) and isinstance(value, cls)):
            return {_TAG: tag, "parts": encode(take_apart(value))}
    return value


def decode(value: Any) -> Any:
    """Undo `encode`."""
    if type(value) in (list, tuple):
        return type(value)(map(decode, value))
    if type(value) is not dict or _TAG not in value:
        return value
    parts = {name: decode(part) for name, part in value.items() if name != _TAG}
    tag = value[_TAG]
    return _STORED[tag](**parts) if tag in _STORED else _VALUES[tag][2](*parts["parts"])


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
