"""A checked ranking of one or many lists, which every metric starts from."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._queries import Queries, read_qid
from skfairrank._input._scores import read_scores
from skfairrank._input._table import Column, as_column
from skfairrank._typing import Array
from skfairrank.algorithms._sort import ranks_within


class Ranking:
    """Each row's rank in its list. A row's slot is its place with the lists laid end to end."""

    def __init__(self, rank: Array, queries: Queries) -> None:
        if not len(rank):
            raise ValueError("The ranking has no rows, so there is nothing to measure.")
        self.rank = rank
        self.queries = queries
        self.sizes = queries.sizes

    @classmethod
    def read(cls, fair_rank: Any, qid: Any) -> "Ranking":
        column = as_column(fair_rank, "fair_rank")
        return cls.check(column, read_qid(qid, len(column)))

    def other(self, rank: Any, name: str) -> "Ranking":
        """Read another ranking of the same rows."""
        return self.check(as_column(rank, name, len(self.rank)), self.queries)

    @classmethod
    def check(cls, column: Column, queries: Queries) -> "Ranking":
        way_out = (
            "Each list needs the ranks 1, 2, ... once each. Pass all of its rows, and qid= if "
            "there are several lists; to rank scores, use rank(method='first', ascending=False)."
        )
        values = read_scores(column).values
        bad = (values < 1) | (values > queries.per_row(queries.sizes))
        if values.dtype.kind == "f":
            bad |= values != np.floor(values)
        if bad.any():
            raise column.fault(bad, "not a rank of its list", way_out)
        ranking = cls(values.astype(np.int64, copy=False), queries)
        taken = np.zeros(len(values), dtype=bool)
        taken[ranking.slot] = True
        if not taken.all():
            raise column.fault(pd.Index(ranking.slot).duplicated(), "a repeated rank", way_out)
        return ranking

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
        return np.zeros_like(self.rank) if self.queries.codes is None else self.queries.codes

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
