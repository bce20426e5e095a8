"""Read scores of any type, without losing their true order."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from numbers import Rational
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._table import Column
from skfairrank._utils._typing import Array

_FILL = "Drop those rows, or give them a value."
_CONVERT = (
    "Mend those rows. Numbers need a decimal point and no thousands separator or unit; for "
    "a decimal comma, read the file with decimal=',' in pandas or decimal_comma=True in polars."
)


@dataclass(frozen=True)
class Scores:
    """Numbers to compute with, and numbers that sort exactly as the input does.

    The two differ only where the input has more digits than a float.
    """

    values: Array
    sortable: Array


def read_scores(column: Column, *, if_text: str = _CONVERT, if_missing: str = _FILL) -> Scores:
    values = column.values
    missing = np.asarray(pd.isna(values))
    if missing.any():
        raise column.make_error(missing, "missing", if_missing)
    if values.dtype.kind in "mMc":
        raise ValueError(f"{column.name} has dtype {values.dtype}. Convert it to real numbers.")
    if values.dtype.kind not in "biuf":
        return _read_objects(column, if_text, if_missing)

    numbers = np.asarray(values)
    if numbers.dtype == object:  # how older pandas hands over nullable numbers
        numbers = values.to_numpy(dtype=values.dtype.numpy_dtype)
    if not isinstance(values, np.ndarray) and (missing := pd.isna(numbers)).any():
        raise column.make_error(
            missing, "missing", if_missing
        )  # a NaN that the type does not count as NA
    if numbers.dtype.itemsize > 8:
        return Scores(numbers, np.unique(numbers, return_inverse=True)[1])
    return Scores(numbers, numbers)


def _read_objects(column: Column, if_text: str, if_missing: str) -> Scores:
    try:
        codes, uniques = pd.factorize(column.values)
    except TypeError as error:
        raise ValueError(f"{column.name} must hold one number per row; {error}.") from None
    uniques = np.asarray(uniques, dtype=object)
    try:
        floats = uniques.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        floats = np.array([_to_float(value) for value in uniques], dtype=np.float64)

    if (unread := np.isnan(floats)).any():
        blank = unread.copy()
        blank[unread] = [str(value).strip().lower() in ("", "nan") for value in uniques[unread]]
        if blank.any():
            raise column.make_error(blank[codes], "missing", if_missing)
        raise column.make_error(unread[codes], "not a number", if_text)

    _, place, sharing = np.unique(floats, return_inverse=True, return_counts=True)
    rounded = np.flatnonzero(sharing[place] > 1)
    if not len(rounded):
        numbers = floats[codes]
        return Scores(numbers, numbers)
    # Different inputs became one float, so their exact values decide among them.
    exact = [_exact(value) for value in uniques[rounded]]
    tiebreak = {value: position for position, value in enumerate(sorted(set(exact)))}
    place *= len(tiebreak)
    place[rounded] += [tiebreak[value] for value in exact]
    return Scores(floats[codes], place[codes])


def _to_float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf
    except (TypeError, ValueError):
        return math.nan


def _exact(value: Any) -> Any:
    if isinstance(value, str | bytes):
        return Decimal((value.decode() if isinstance(value, bytes) else value).strip())
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    return value if isinstance(value, Decimal) else float(value)
