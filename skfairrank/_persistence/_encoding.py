"""Turn an estimator's state into built-in values and numeric arrays, and back.

There are two reasons not to pickle the state as it is. An encoded state names none of this
package's private classes, so they are free to move. And it survives skops, which stores dict keys
only as text, and does not know many types that a label may have, such as dates and intervals.

An encoded object is a dict with a tag under `_TAG`. The tags are part of the stored format.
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
from skfairrank._constraints._share_bounds import ShareBounds
from skfairrank._constraints._share_spec import ShareSpec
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
