"""Read the parameters that give shares by label."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._labels import plain_label
from skfairrank._input._params import check_real
from skfairrank._input._queries import read_queries
from skfairrank._input._scores import read_scores
from skfairrank._input._table import Column, Table, as_column
from skfairrank._utils._text import listed, shown
from skfairrank._utils._typing import Array, Label

TWO_COLUMNS = " For bounds on several columns, each on its own, use QuotaReRanker."


def read_shares(parameter: str, shares: Any) -> dict[Label, float]:
    if shares is None:
        return {}
    if not (isinstance(shares, Mapping) or hasattr(shares, "items")):
        raise ValueError(
            f"{parameter} must be a dict of shares by label; got {shares!r}. For one limit on "
            f"every label, use QuotaReRanker([Quota(column, {parameter}=...)])."
        )
    if any(hasattr(share, "items") for _, share in shares.items()):
        raise ValueError(f"{parameter} must hold one share per label; got {shares!r}.{TWO_COLUMNS}")
    return {
        plain_label(name): check_real(f"{parameter}[{name!r}]", share, 0, 1)
        for name, share in shares.items()
    }


@dataclass(frozen=True)
class ShareTable:
    """A row of shares for each query id, with a column for each name."""

    ids: Any
    names: list[Label]
    shares: Array


def read_base(base: Any, query_col: Any) -> str | dict[Label, float] | ShareTable:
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


def read_population(parameter: str, given: Any) -> dict[Label, float]:
    """Read shares by label that add up to 1 at most."""
    if not hasattr(given, "items"):
        raise ValueError(f"{parameter} must be a dict of shares by label; got {given!r}.")
    shares = read_shares(parameter, given)
    if not shares or None in shares:
        raise ValueError(f"{parameter} must name one label or more, none missing; got {given!r}.")
    _check_total(sum(shares.values()), parameter)
    return shares


def _read_table(table: Table, query_col: Any) -> ShareTable:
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


def _read_share_column(column: Column) -> Array:
    column = Column(column.values, f"{column.name} of base")
    if (missing := np.asarray(pd.isna(column.values))).any():
        raise column.make_error(missing, "missing", "Where a query has none of a label, give 0.")
    values = read_scores(column).values
    # By way of its digits, float32(0.1) is 0.1 and not 0.10000000149.
    shares = (values.astype(str) if values.dtype == np.float32 else values).astype(np.float64)
    if (bad := (shares < 0) | (shares > 1)).any():
        raise column.make_error(bad, "not a share from 0 to 1", "Divide each row by its total.")
    return shares


def _check_total(total: float, parameter: str, where: str = "") -> None:
    if total > 1 + 1e-6:
        raise ValueError(
            f"The shares of {parameter} add up to {total:.10g}{where}, above 1. Divide by the sum."
        )
