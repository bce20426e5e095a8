"""Validate parameters: first numbers, flags and choices, and then shares by label.

Each function returns plain values, or raises a ValueError that names the parameter and shows the
value it got. True and False are not accepted as numbers.

A *share* is a fraction from 0 to 1. A group's *base share* is its share of the population that the
ranking should reflect. Floors and caps that the user does not state are derived from it.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral, Rational, Real

import numpy as np
import pandas as pd
from joblib import effective_n_jobs

from skfairrank._input._labels import plain_label
from skfairrank._input._queries import read_queries
from skfairrank._input._scores import read_scores
from skfairrank._input._table import Column, Table, as_column
from skfairrank._utils._text import listed, shown
from skfairrank._utils._typing import FloatArray, Label

# Longer than any list, and small enough that sums of counts stay within their integer types.
_LARGEST_COUNT = 2**31 - 1
TWO_COLUMNS = " For bounds on several columns, each on its own, use QuotaReRanker."
_SPACING = (
    " To space each label's rows apart, use OptimalReRanker(column, max_count=..., window=...)."
)


def check_real(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a finite number from `low` to `high`, both included."""
    if isinstance(value, Real) and not isinstance(value, bool):
        # Converting through text turns float32(0.1) into 0.1, rather than 0.10000000149.
        number = float(str(value)) if isinstance(value, np.floating) else float(value)
        if math.isfinite(number) and low <= number <= high:
            return number
    wanted = f"a number from {low:g} to {high:g}" if high < math.inf else "a finite number"
    raise ValueError(f"{name} must be {wanted}; got {value!r}.")


def check_positive(name: str, value: object) -> float:
    """Return a finite number above 0."""
    number = check_real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be above 0; got {value!r}.")
    return number


def check_count(name: str, value: object, least: int = 1) -> int:
    """Return a whole number that is `least` or more, such as a number of seats.

    A whole float, such as 10.0, is accepted. A count above 2**31 - 1 is clipped to that.
    """
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if number >= least and number.is_integer():
            return min(int(number), _LARGEST_COUNT)
    raise ValueError(f"{name} must be a whole number, {least} or more; got {value!r}.")


def check_depth(value: object) -> int | None:
    """Return `k`, the number of top ranks to consider. None stands for the whole list."""
    return None if value is None else check_count("k", value)


def check_limit(value: object) -> Fraction | None:
    """Return `max_underranking` as an exact fraction, or None if it is None or infinite.

    A float is read by its decimal digits. The float 1.15 is a little less than 23/20, and would
    give the row of original rank 100 the deadline 114 rather than 115.

    >>> check_limit(1.15)
    Fraction(23, 20)
    """
    if value is None:
        return None
    if not isinstance(value, Real) or isinstance(value, bool) or not float(value) >= 1:
        raise ValueError(
            "max_underranking must be None or the ratio itself, so 1 or more: 1.3 lets a row sit "
            f"30% lower. Got {value!r}."
        )
    if value == math.inf:
        return None
    exact = Fraction(str(value)) if not isinstance(value, Rational) else Fraction(value)
    return min(Fraction(int(exact.numerator), int(exact.denominator)), Fraction(_LARGEST_COUNT))


def check_fill(value: object) -> int | None:
    """Return `fill`, the int64 with which `top_k` pads a short list, or None for no padding."""
    if value is None:
        return None
    if isinstance(value, Integral) and not isinstance(value, bool) and abs(int(value)) < 2**63:
        return int(value)
    raise ValueError(f"fill must be None or a whole number, such as -1; got {value!r}.")


def check_jobs(value: object) -> int:
    """Return the number of threads that `n_jobs` stands for, as in scikit-learn."""
    if value is None or (isinstance(value, Integral) and not isinstance(value, bool) and value):
        return effective_n_jobs(value if value is None else int(value))
    raise ValueError(f"n_jobs must be None or a whole number other than 0; got {value!r}.")


def check_flag(name: str, value: object) -> bool:
    """Return a Python or NumPy boolean as a bool. Other values, even 0 and 1, are refused."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return a string that is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return str(value)


def read_shares(parameter: str, shares: object) -> dict[Label, float]:
    """Read a dict or Series of shares by label, whatever their sum. None gives an empty dict."""
    if shares is None:
        return {}
    if not (isinstance(shares, Mapping) or hasattr(shares, "items")):
        spacing = _SPACING if parameter == "max_share" else ""
        raise ValueError(
            f"{parameter} must be a dict of shares by label; got {shares!r}. For one limit on "
            f"every label, use QuotaReRanker([Quota(column, {parameter}=...)]).{spacing}"
        )
    if any(hasattr(share, "items") for _, share in shares.items()):
        raise ValueError(f"{parameter} must hold one share per label; got {shares!r}.{TWO_COLUMNS}")
    return {
        plain_label(name): check_real(f"{parameter}[{name!r}]", share, 0, 1)
        for name, share in shares.items()
    }


@dataclass(frozen=True)
class ShareTable:
    """Base shares that differ by query, from a DataFrame passed as `base`.

    Attributes
    ----------
    ids : pandas.Index of shape (n_queries,)
        The query ids, each once.
    names : list of labels
    shares : float array of shape (n_queries, n_labels)
        The base share of each label in each query. A row adds up to 1 at most.
    """

    ids: pd.Index
    names: list[Label]
    shares: FloatArray


def read_base(base: object, query_col: object) -> str | dict[Label, float] | ShareTable:
    """Read the `base` parameter, which says where the base shares come from.

    Return "fit" (the rows seen at fit), "list" (each list's own rows), a dict of shares by label,
    or a `ShareTable` for a DataFrame.
    """
    if isinstance(base, str) and base in ("fit", "list"):
        return base
    if len(getattr(base, "shape", ())) == 2 and not isinstance(base, np.ndarray):
        return _read_table(Table(base, "base"), query_col)
    if not hasattr(base, "items"):
        raise ValueError(
            "base must be 'fit', 'list', a dict of shares by label, or a DataFrame with a row per "
            f"query id and a column per label; got {base!r}."
        )
    return read_population("base", base)


def read_population(parameter: str, given: object) -> dict[Label, float]:
    """Read the shares of one population: at least one label, and a sum of 1 at most."""
    if not hasattr(given, "items"):
        raise ValueError(f"{parameter} must be a dict of shares by label; got {given!r}.")
    shares = read_shares(parameter, given)
    if not shares or None in shares:
        raise ValueError(f"{parameter} must name one label or more, none missing; got {given!r}.")
    _check_total(sum(shares.values()), parameter)
    return shares


def _read_table(table: Table, query_col: object) -> ShareTable:
    """Read a frame of base shares. Its query ids are in the column `query_col`, or its index."""
    titles = table.names or []
    positions = list(range(len(titles)))
    if isinstance(query_col, str) and query_col in titles:
        keys = table.column(positions.pop(titles.index(query_col))).values
    elif table.is_pandas:
        keys = as_column(table.index, "base").values
    else:
        raise ValueError(
            f"base has no index, so it needs its query ids in a column named as query_col, which "
            f"is {query_col!r}. Its columns are {listed(titles)}."
        )
    if not table.n_rows or not positions:
        raise ValueError("base is empty. Give it a row per query id and a column per label.")
    queries = read_queries(Column(keys, "The query id of base"), table.n_rows)
    if len(queries) < table.n_rows:
        repeated = shown(queries.ids[queries.sizes.argmax()])
        raise ValueError(f"base has several rows for query {repeated}. Keep one.")
    names = [plain_label(titles[position]) for position in positions]
    if None in names or len(set(names)) < len(names):
        raise ValueError(f"base needs one column per label; its columns are {listed(titles)}.")
    shares = np.column_stack([_read_share_column(table.column(i)) for i in positions])
    fullest = shares.sum(axis=1).argmax()
    _check_total(shares[fullest].sum(), "base", f" for query {shown(queries.ids[fullest])}")
    return ShareTable(queries.ids, names, shares)


def _read_share_column(column: Column) -> FloatArray:
    """Read one label's column of a frame of base shares."""
    column = Column(column.values, f"{column.name} of base")
    if (missing := np.asarray(pd.isna(column.values))).any():
        raise column.make_error(missing, "missing", "Where a query has none of a label, give 0.")
    values = read_scores(column).values
    # Converting through text turns float32(0.1) into 0.1, rather than 0.10000000149.
    shares = (values.astype(str) if values.dtype == np.float32 else values).astype(np.float64)
    if (bad := (shares < 0) | (shares > 1)).any():
        raise column.make_error(bad, "not a share from 0 to 1", "Divide each row by its total.")
    return shares


def _check_total(total: float, parameter: str, where: str = "") -> None:
    """Raise if shares add up to more than 1, beyond rounding error. `where` names the query."""
    if total > 1 + 1e-6:
        raise ValueError(
            f"The shares of {parameter} add up to {total:.10g}{where}, above 1. Divide by the sum."
        )
