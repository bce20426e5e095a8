"""A checked ranking of one or many lists, which every metric starts from."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._queries import Queries, ranks_within, read_qid
from skfairrank._input._scores import read_scores
from skfairrank._input._table import Column, as_column
from skfairrank._utils._text import counted
from skfairrank._utils._typing import Array

_ALL_ROWS = "Pass all of each list's rows, and qid= if there are several lists."
_FOR_GAPS = (
    f"Each list needs the ranks 1, 2, ... once each. {_ALL_ROWS} If no row is left out and the "
    "numbers only skip or start at 0, or are scores, renumber them within each list with .rank()."
)
_FOR_TIES = (
    "Each list needs the ranks 1, 2, ... once each. "
    f"{_ALL_ROWS} If the ranks do tie, draw lots, since the order of a file can favour a group: "
    "column.sample(frac=1).rank(method='first').reindex(column.index), within each list. If the "
    "rows that tie are those not shortlisted, leave their ranks missing."
)


class Ranking:
    """Each row's rank in its list. A row's slot is its place with the lists laid end to end.

    In a shortlist, only the first `n_ranked` of each list came with a rank. The other rows have
    stand-ins below those, on which no result may depend.
    """

    def __init__(self, rank: Array, queries: Queries, n_ranked: Array | None = None) -> None:
        if not len(rank):
            raise ValueError("The ranking has no rows, so there is nothing to measure.")
        self.rank = rank
        self.queries = queries
        self.sizes = queries.sizes
        self.n_ranked = self.sizes if n_ranked is None else n_ranked

    @classmethod
    def read(cls, fair_rank: Any, qid: Any, k: int | None, name: str = "fair_rank") -> "Ranking":
        """Read a ranking that has to be known down to rank k, or with None to its end."""
        column = as_column(fair_rank, name)
        return cls.check(column, read_qid(qid, len(column))).known_to(k, name)

    def other(self, rank: Any, name: str, k: int | None) -> "Ranking":
        """Read another ranking of the same rows."""
        return self.check(as_column(rank, name, len(self.rank)), self.queries).known_to(k, name)

    @classmethod
    def check(cls, column: Column, queries: Queries, rest: Array | None = None) -> "Ranking":
        """Check ranks. Rows that have none follow the others, in the order of `rest` if given."""
        missing, n_ranked = np.asarray(pd.isna(column.values)), queries.sizes
        if missing.any():
            lists = queries.of_rows()
            n_ranked = np.bincount(lists[~missing], minlength=len(queries))
            given = read_scores(Column(column.values[~missing], column.name)).values
            rows = np.flatnonzero(missing)
            rows = rows[np.lexsort((rows if rest is None else rest[rows], lists[rows]))]
            values = np.empty(len(missing))
            values[~missing] = given
            values[rows] = n_ranked[lists[rows]] + ranks_within(
                np.append(0, (queries.sizes - n_ranked).cumsum())
            )
        else:
            values = read_scores(column).values
        bad = (values < 1) | ((values > queries.per_row(n_ranked)) & ~missing)
        if values.dtype.kind == "f":
            bad |= values != np.floor(values)
        if not bad.any():
            ranking = cls(values.astype(np.int64, copy=False), queries, n_ranked)
            taken = np.zeros(len(values), dtype=bool)
            taken[ranking.slot] = True
            if taken.all():
                return ranking
        pairs = pd.DataFrame({"list": queries.of_rows(), "rank": np.where(missing, 0, values)})
        if (repeated := pairs.duplicated().to_numpy() & ~missing).any():
            raise column.make_error(repeated, "a repeated rank", _FOR_TIES)
        raise column.make_error(bad, "not a rank of its list", _FOR_GAPS)

    def known_to(self, k: int | None, name: str) -> "Ranking":
        if (
            short := self.n_ranked < (self.sizes if k is None else np.minimum(self.sizes, k))
        ).any():
            known = int(self.n_ranked[short].min())
            raise ValueError(
                f"{name} is missing below rank {known:,} in {counted(int(short.sum()), 'list')}, "
                f"and this needs {'every rank' if k is None else f'the top {k:,}'}. Keep the rows "
                "that have no rank, since they are the ones that lost. Give them their ranks, or "
                f"use a measure of the top alone, with k={known} or less."
            )
        return self

    @cached_property
    def is_ranked(self) -> Array:
        return self.rank <= self.queries.per_row(self.n_ranked)

    @cached_property
    def slot(self) -> Array:
        return self.rank + self.queries.per_row(self.queries.offsets[:-1] - 1)

    @cached_property
    def slot_rank(self) -> Array:
        """The rank of each slot."""
        return ranks_within(self.queries.offsets)

    @cached_property
    def lists(self) -> Array:
        """Each row's list code."""
        return self.queries.of_rows()

    @cached_property
    def rows(self) -> Array:
        """The row in each slot."""
        return self.in_order(np.arange(len(self.rank)))

    def in_order(self, values: Array) -> Array:
        """Move each row's value to its slot."""
        ordered = np.empty_like(values)
        ordered[self.slot] = values
        return ordered

    def reduce(self, function: np.ufunc, by_slot: Array) -> Array:
        return function.reduceat(by_slot, self.queries.offsets[:-1])

    def count(self, marked: Array) -> Array:
        """Count each list's marked rows."""
        return np.bincount(self.lists[marked], minlength=len(self.sizes))

    def running(self, marked: Array) -> Array:
        """Count, by slot, the marked rows of its list down to that slot."""
        total = np.cumsum(self.in_order(marked))
        before = np.append(0, total[self.queries.offsets[1:-1] - 1])
        return total - before.repeat(self.sizes)

    def depths(self, k: int | None) -> Array:
        return self.sizes if k is None else np.minimum(self.sizes, k)

    def top(self, k: int | None) -> Array:
        return self.rank <= (k or len(self.rank))

    def discounts(self, k: int | None) -> Array:
        """Return 1 / log2(rank + 1) by rank, and 0 below k. Entry 0 is unused."""
        table = np.zeros(self.sizes.max() + 1)
        depth = int(self.depths(k).max())
        table[1 : depth + 1] = 1 / np.log2(np.arange(2, depth + 2))
        return table

    def summary(self, per_list: Array, name: str, per_query: bool, over: Any = np.mean) -> Any:
        if per_query:
            return self.queries.label(pd.Series(per_list, name=name))
        return float(over(per_list))
