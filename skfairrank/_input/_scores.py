"""Read the columns that rows are sorted by, scores and tie-breakers, in their exact order.

Scores may come as text, decimals or integers with more digits than a float64 holds. Converting
those to floats could make different scores tie, which would change the ranking.
"""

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
    """The scores of some rows, as numbers to compute with and as keys to sort by.

    Attributes
    ----------
    values : array of bool, int or float
        The scores, rounded to float64 if they came as text or Python objects.
    sortable : array of bool, int or float
        Keys that sort and tie exactly as the input does. This is the same object as `values`,
        unless the scores are wider than float64, or different inputs became the same float. It
        then holds integers, of which only the order means anything.

    Examples
    --------
    >>> scores = read_scores(Column(np.array(["0.10000000000000000001", "0.1"]), "score"))
    >>> scores.values.tolist(), scores.sortable.tolist()
    ([0.1, 0.1], [1, 0])
    """

    values: Array
    sortable: Array


def read_scores(column: Column, *, if_text: str = _CONVERT, if_missing: str = _FILL) -> Scores:
    """Read a column of real numbers: scores, or others such as ranks, weights and shares.

    Infinite values are allowed. A value that is missing raises a ValueError that ends with the
    advice `if_missing`, and one that is not a number raises one that ends with `if_text`.
    """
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
        # A nullable or Arrow float can hold a NaN that it does not count as missing.
        raise column.make_error(missing, "missing", if_missing)
    if numbers.dtype.itemsize > 8:
        # Long doubles would lose digits as float64, so their dense ranks are the sort keys.
        return Scores(numbers, np.unique(numbers, return_inverse=True)[1])
    return Scores(numbers, numbers)


def _read_objects(column: Column, if_text: str, if_missing: str) -> Scores:
    """Read text, categories or Python objects as numbers, converting each distinct value once."""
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

    _, keys, n_per_float = np.unique(floats, return_inverse=True, return_counts=True)
    collided = np.flatnonzero(n_per_float[keys] > 1)
    if not len(collided):
        numbers = floats[codes]
        return Scores(numbers, numbers)
    # Different inputs became one float, so their exact values decide among them. Spreading the
    # floats' ranks apart leaves room to add each one's rank among the exact values.
    exact = [_exact_value(value) for value in uniques[collided]]
    tiebreak = {value: position for position, value in enumerate(sorted(set(exact)))}
    keys *= len(tiebreak)
    keys[collided] += [tiebreak[value] for value in exact]
    return Scores(floats[codes], keys[codes])


def _to_float(value: Any) -> float:
    """Convert a value to a float, which is infinite if it is too large and NaN if not a number."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf
    except (TypeError, ValueError):
        return math.nan


def _exact_value(value: Any) -> Decimal | Fraction | float:
    """Return a score as a number that Python compares without rounding."""
    if isinstance(value, str | bytes):
        return Decimal((value.decode() if isinstance(value, bytes) else value).strip())
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    return value if isinstance(value, Decimal) else float(value)


def read_ties(column: Column) -> Array:
    """Return numeric sort keys for a column of any sortable type. Missing values sort last.

    >>> read_ties(Column(np.array(["b", None, "a", "b"]), "name")).tolist()
    [1, 2, 0, 1]
    """
    values = column.values
    plain = isinstance(values, np.ndarray) and values.dtype.kind in "biuf" and values.itemsize <= 8
    if plain and not pd.isna(values).any():
        return values
    if isinstance(values, pd.Categorical) and not values.ordered:
        # pandas would sort by the order of the categories, which here is arbitrary. Sort by value.
        values = np.asarray(values, dtype=object)
    try:
        codes, uniques = pd.factorize(values, sort=True)
    except TypeError as error:
        raise ValueError(
            f"{column.name} settles ties, so its values must have an order; {error}."
        ) from None
    return np.where(codes < 0, len(uniques), codes)
