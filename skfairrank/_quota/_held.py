"""Rows that hold an offer already, and so keep a seat on the first page whatever their score.

They are moved to the front of their list and given a deadline of rank 1, which has `page_order`
seat them before any other. `_ordering` does that, and then puts the first page's shortlist back in
order of score. This module reads and checks them.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skfairrank._input._columns import Columns
from skfairrank._input._labels import Labels
from skfairrank._input._queries import Queries
from skfairrank._quota._constraints import QuotaConstraints
from skfairrank._utils._diagnostics import InLists
from skfairrank._utils._text import shown
from skfairrank._utils._typing import BoolArray, ColumnKey, IntArray


def read_held(columns: Columns, held_col: ColumnKey) -> Labels:
    """Read the column as labels, so that it can travel with the quotas'. Code 1 is a held row."""
    column = columns.get(held_col, "held_col")
    values = np.asarray(column.values)
    if values.dtype != bool:
        if (is_missing := np.asarray(pd.isna(column.values))).any():
            raise column.make_error(is_missing, "missing", "Mark rows with no offer as False.")
        values = np.asarray(values.tolist())
        # An array of numbers has no other way to hold a boolean column.
        is_numeric = columns.table.is_array and values.dtype.kind in "iuf"
        if (
            len(values)
            and values.dtype != bool
            and not (is_numeric and np.isin(values, (0, 1)).all())
        ):
            raise ValueError(
                f"held_col must name a boolean column, which is True for each row that holds an "
                f"offer. {column.name} has values such as {shown(values[0])}. Make one with a "
                "comparison, such as X['status'] == 'offered'."
            )
    return Labels(values.astype(np.int8), [False, True])


def check_held_fit(held: BoolArray, queries: Queries, k: int) -> None:
    """Raise if a list has more held rows than its first page has seats."""
    n_held = np.bincount(queries.of_rows()[held], minlength=len(queries))
    if n_held.max() > k:
        query = int((n_held > k).argmax())
        name = "The list" if queries.ids is None else f"List {shown(queries.ids[query])}"
        raise ValueError(
            f"{name} has more held rows than the k={k:,} seats. Set held_col to False for those "
            "who have declined, or raise k."
        )


def held_over_caps(constraints: QuotaConstraints, held: BoolArray, queries: Queries) -> IntArray:
    """Count the seats over caps that the held rows take by themselves, by list and quota."""
    rows, n_quotas = np.flatnonzero(held), len(constraints.quotas)
    matrix = constraints.matrix(rows)
    (constraint, place), width = matrix.pairs(), max(len(matrix.lower), 1)
    pairs, count = np.unique(
        queries.of_rows()[rows][place] * width + constraint, return_counts=True
    )
    query, constraint = np.divmod(pairs, width)
    over = np.zeros((len(queries), n_quotas), dtype=np.int64)
    np.add.at(
        over, (query, matrix.quota[constraint]), np.maximum(count - matrix.upper[constraint], 0)
    )
    return over


@dataclass(frozen=True)
class HeldOverCap(InLists):
    """The held rows alone break the cap of `quota`, and perhaps of others."""

    quota: object

    def message(self) -> str:
        return (
            f"The held rows already break a cap in {self.lists}: {self.quota}. They keep their "
            "seats, and no other row gets a seat under that cap while one within it is left."
        )
