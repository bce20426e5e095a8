"""Read the parameters that give a share for each label, such as `min_share` and `base`.

A *share* is a fraction from 0 to 1. A group's *base share* is its share of the population that the
ranking should reflect. Floors and caps that the user does not state are derived from it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skfairrank._input._labels import plain_label
from skfairrank._input._params import check_real
from skfairrank._input._queries import read_queries
from skfairrank._input._scores import read_scores
from skfairrank._input._table import Column, Table, as_column
from skfairrank._utils._text import listed, shown
from skfairrank._utils._typing import FloatArray, Label

TWO_COLUMNS = " For bounds on several columns, each on its own, use QuotaReRanker."
_SPACING = (
    " To space each label's rows apart, use OptimalReRanker(column, max_count=..., window=...)."
)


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
