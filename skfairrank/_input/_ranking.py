"""Read and validate a column of ranks, as the `Ranking` that metrics and audits work on.

An array here is indexed in one of two ways. *By row* is the order of the input. *By slot* is ranked
order with the lists laid end to end: list 0 from its first rank to its last, then list 1, and so
on. A row's *slot* is its index in that order, from 0.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, SupportsFloat

import numpy as np
import pandas as pd

from skfairrank._input._queries import Queries, ranks_within, read_qid
from skfairrank._input._scores import read_scores
from skfairrank._input._table import Column, as_column
from skfairrank._utils._text import counted
from skfairrank._utils._typing import Array, BoolArray, FloatArray, IntArray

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
    """Each row's rank within its list, with the operations that metrics are built from.

    The constructor trusts its arguments. Use `read` or `check` for ranks that come from a user.

    A user may give ranks only for a shortlist, and leave the rest missing. Those rows get
    placeholder ranks below the shortlist. No result may depend on a placeholder, so call
    `known_to` with the depth that a metric looks at.

    Attributes
    ----------
    rank : int array of shape (n_rows,)
        By row. Each list has the ranks 1, 2, ... once each.
    queries : Queries
        The list that each row is in.
    sizes : int array of shape (n_lists,)
        The number of rows in each list.
    n_ranked : int array of shape (n_lists,)
        How many of each list's top ranks were given, and so are not placeholders.

    Examples
    --------
    >>> ranking = Ranking.read([2, 1, 1, 2, 3], qid=["a", "b", "a", "b", "b"], k=None)
    >>> ranking.slot.tolist(), ranking.slot_rank.tolist()
    ([1, 2, 0, 3, 4], [1, 2, 1, 2, 3])
    >>> protected = np.array([True, True, False, False, True])
    >>> ranking.running(protected).tolist()
    [0, 1, 1, 1, 2]
    """

    def __init__(self, rank: IntArray, queries: Queries, n_ranked: IntArray | None = None) -> None:
        if not len(rank):
            raise ValueError("The ranking has no rows, so there is nothing to measure.")
        self.rank = rank
        self.queries = queries
        self.sizes = queries.sizes
        self.n_ranked = self.sizes if n_ranked is None else n_ranked

    @classmethod
    def read(
        cls, fair_rank: object, qid: object, k: int | None, name: str = "fair_rank"
    ) -> "Ranking":
        """Read a metric's arguments. Ranks may be missing below `k`, or nowhere if `k` is None."""
        column = as_column(fair_rank, name)
        return cls.check(column, read_qid(qid, len(column))).known_to(k, name)

    def other(self, rank: object, name: str, k: int | None) -> "Ranking":
        """Read another ranking of the same rows and lists, such as `original_rank`."""
        return self.check(as_column(rank, name, len(self.rank)), self.queries).known_to(k, name)

    @classmethod
    def check(cls, column: Column, queries: Queries, rest: IntArray | None = None) -> "Ranking":
        """Build a `Ranking` from a column, or raise if a list's ranks have ties or gaps.

        Rows whose rank is missing get placeholders after the ranked rows of their list. They are
        ordered by `rest`, which has a sort key for each row, or without it by row.
        """
        missing, n_ranked = np.asarray(pd.isna(column.values)), queries.sizes
        if missing.any():
            lists = queries.of_rows()
            n_ranked = np.bincount(lists[~missing], minlength=len(queries))
            given = read_scores(Column(column.values[~missing], column.name)).values
            rows = np.flatnonzero(missing)
            rows = rows[np.lexsort((rows if rest is None else rest[rows], lists[rows]))]
            values = np.empty(len(missing))
            values[~missing] = given
            unranked_offsets = np.append(0, (queries.sizes - n_ranked).cumsum())
            values[rows] = n_ranked[lists[rows]] + ranks_within(unranked_offsets)
        else:
            values = read_scores(column).values
        bad = (values < 1) | ((values > queries.per_row(n_ranked)) & ~missing)
        if values.dtype.kind == "f":
            bad |= values != np.floor(values)
        if not bad.any():
            ranking = cls(values.astype(np.int64, copy=False), queries, n_ranked)
            # Every rank is in range, so no rank is repeated exactly if every slot is taken.
            taken = np.zeros(len(values), dtype=bool)
            taken[ranking.slot] = True
            if taken.all():
                return ranking
        # The ranks are invalid. Ties and gaps have different remedies, so find which it is.
        pairs = pd.DataFrame({"list": queries.of_rows(), "rank": np.where(missing, 0, values)})
        if (repeated := pairs.duplicated().to_numpy() & ~missing).any():
            raise column.make_error(repeated, "a repeated rank", _FOR_TIES)
        raise column.make_error(bad, "not a rank of its list", _FOR_GAPS)

    def known_to(self, k: int | None, name: str) -> "Ranking":
        """Return self, or raise if any list has a placeholder in its top `k` (None: anywhere)."""
        short = self.n_ranked < self.depths(k)
        if short.any():
            known = int(self.n_ranked[short].min())
            raise ValueError(
                f"{name} is missing below rank {known:,} in {counted(int(short.sum()), 'list')}, "
                f"and this needs {'every rank' if k is None else f'the top {k:,}'}. Keep the rows "
                "that have no rank, since they are the ones that lost. Give them their ranks, or "
                f"use a measure of the top alone, with k={known} or less."
            )
        return self

    @cached_property
    def is_ranked(self) -> BoolArray:
        """By row, whether its rank was given rather than a placeholder."""
        return self.rank <= self.queries.per_row(self.n_ranked)

    @cached_property
    def slot(self) -> IntArray:
        """The slot of each row."""
        return self.rank + self.queries.per_row(self.queries.offsets[:-1] - 1)

    @cached_property
    def slot_rank(self) -> IntArray:
        """The rank of each slot."""
        return ranks_within(self.queries.offsets)

    @cached_property
    def lists(self) -> IntArray:
        """Each row's list code."""
        return self.queries.of_rows()

    @cached_property
    def rows(self) -> IntArray:
        """The row in each slot, which is the inverse of `slot`."""
        return self.in_order(np.arange(len(self.rank)))

    def in_order(self, values: Array) -> Array:
        """Reorder an array from by row to by slot."""
        ordered = np.empty_like(values)
        ordered[self.slot] = values
        return ordered

    def reduce(self, function: np.ufunc, by_slot: Array) -> Array:
        """Reduce an array by slot to a value for each list, with a ufunc such as `np.add`."""
        return function.reduceat(by_slot, self.queries.offsets[:-1])

    def count(self, marked: BoolArray) -> IntArray:
        """Count the rows of each list that are True in `marked`, a mask by row."""
        return np.bincount(self.lists[marked], minlength=len(self.sizes))

    def running(self, marked: BoolArray) -> IntArray:
        """Return by slot how many rows of its list, at that rank or above, are True in `marked`.

        `marked` is a mask by row. For a group's rows, this is the group's count in every prefix.
        """
        total = np.cumsum(self.in_order(marked))
        before = np.append(0, total[self.queries.offsets[1:-1] - 1])
        return total - before.repeat(self.sizes)

    def depths(self, k: int | None) -> IntArray:
        """Return the number of rows in each list's top `k`. None stands for the whole list."""
        return self.sizes if k is None else np.minimum(self.sizes, k)

    def top(self, k: int | None) -> BoolArray:
        """Return a mask, by row, of each list's top `k`. None stands for the whole list."""
        return self.rank <= (k or len(self.rank))

    def discounts(self, k: int | None) -> FloatArray:
        """Return a table of DCG discounts, to be indexed by rank.

        Element r is 1 / log2(r + 1) down to rank `k`, and 0 after that. Element 0 is unused.
        """
        table = np.zeros(self.sizes.max() + 1)
        depth = int(self.depths(k).max())
        table[1 : depth + 1] = 1 / np.log2(np.arange(2, depth + 2))
        return table

    def summary(
        self,
        per_list: Array,
        name: str,
        per_query: bool,
        over: Callable[[Array], SupportsFloat] = np.mean,
    ) -> Any:
        """Turn a metric's value for each list into what the metric returns.

        With `per_query`, that is a Series called `name` and indexed by query id. Otherwise it is
        one float, which the function `over` computes from all the lists' values.
        """
        if per_query:
            return self.queries.label(pd.Series(per_list, name=name))
        return float(over(per_list))
