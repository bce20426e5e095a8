"""The least and most items that each group may have in each span of ranks, for a batch of lists.

This is the form in which the algorithms get their constraints. A *span* is a run of ranks in which
items are counted. With a size of 3, the spans of each kind are:

- "block": ranks 1-3, 4-6, 7-9, ...
- "window": ranks 1-3, 2-4, 3-5, ...
- "prefix", which has no size: ranks 1, 1-2, 1-3, ...
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skfairrank._utils._typing import BoolArray, IntArray


class Counts(NamedTuple):
    """A floor and a cap in seats, for each group."""

    lower: IntArray
    upper: IntArray

    def of_list(self, query: int) -> "Counts":
        """Return one row of both arrays."""
        return Counts(self.lower[query], self.upper[query])

    def within(self, other: "Counts") -> BoolArray:
        """Tell, for each group, whether all counts in this range are in the other too."""
        return (self.lower >= other.lower) & (self.upper <= other.upper)


class FlatCountBounds(NamedTuple):
    """`CountBounds` in the form that a kernel takes, with one-dimensional arrays.

    Row r's bounds on group g are at index ``r * n_groups + g`` of `lower` and `upper`.
    """

    lower: IntArray
    upper: IntArray
    first_row: IntArray
    depth: IntArray
    n_groups: int
    size: int
    step: int


@dataclass(frozen=True)
class CountBounds:
    """Bounds on each group's count in spans of ranks: blocks, windows or prefixes.

    Attributes
    ----------
    kind : {"block", "window", "prefix"}
    size : int
        The number of ranks in a block or a window; 0 for prefixes.
    lower, upper : int32 arrays of shape (n_rows, n_groups)
        The floors and caps, both inclusive. Every block or window of list q obeys row
        ``first_row[q]``. For prefixes, its top t obeys row ``first_row[q] + t - 1``. Lists with
        the same bounds share their rows.
    depth : int64 array of shape (n_lists,)
        The rank, from 1, at which each list's last bounded span ends; 0 if it has none.
    first_row : int64 array of shape (n_lists,)
        Where each list's bounds begin in `lower` and `upper`.
    items_per_block : int64 array of shape (n_rows,), or None
        How many items the block algorithm first puts in each block (the paper's b). None for the
        other algorithms.
    top : Counts or None
        Further bounds, by list (rows) and group, on the ranks from 1 to `depth` as a whole. With
        these, `depth` may lie past the last full block. None where no list has any.
    """

    kind: str
    size: int
    lower: IntArray
    upper: IntArray
    depth: IntArray
    first_row: IntArray
    items_per_block: IntArray | None = None
    top: Counts | None = None

    @property
    def n_groups(self) -> int:
        return self.lower.shape[1]

    @property
    def step(self) -> int:
        """The distance from the end of one span to the end of the next."""
        return self.size if self.kind == "block" else 1

    @cached_property
    def last_row(self) -> IntArray:
        """The row of `lower` and `upper` that bounds each list's last span."""
        return self.first_row if self.size else self.first_row + self.depth - 1

    @cached_property
    def flat(self) -> FlatCountBounds:
        """The same bounds, to pass to a kernel."""
        counts = self.lower.ravel(), self.upper.ravel()
        return FlatCountBounds(
            *counts, self.first_row, self.depth, self.n_groups, self.size, self.step
        )

    @cached_property
    def total_depth(self) -> int:
        """The number of bounded ranks in all the lists, as a measure of a kernel's work."""
        return int(self.depth.sum())

    def row_ranks(self) -> IntArray:
        """For prefixes, return the t of the top t that each row of `lower` and `upper` bounds."""
        ranks = np.arange(1, len(self.lower) + 1)
        if self.first_row.any():
            start = np.zeros_like(ranks)
            start[self.first_row] = self.first_row
            ranks -= np.maximum.accumulate(start)
        return ranks

    def of_list(self, query: int) -> "CountBounds":
        """Return the bounds of the list at this position, as a batch of one."""
        rows = slice(self.first_row[query], self.last_row[query] + 1)
        depth, first_row = self.depth[query : query + 1], np.zeros(1, dtype=np.int64)
        top = self.top and Counts(*(side[query : query + 1] for side in self.top))
        counts = self.lower[rows], self.upper[rows]
        return CountBounds(self.kind, self.size, *counts, depth, first_row, None, top)

    def down_to(self, depth: int) -> "CountBounds":
        """Return the bounds of only those spans that end at rank `depth` or before."""
        if self.top is not None and depth >= self.depth.max():
            return self
        last = 0 if depth < self.size else depth // self.step * self.step
        return replace(self, depth=np.minimum(self.depth, last), top=None)

    def too_short(self) -> BoolArray:
        """Mark the lists that end before any bound could rule out an order."""
        if self.size:
            return self.depth == 0
        last = self.last_row
        return np.all((self.lower[last] == 0) & (self.upper[last] >= self.depth[:, None]), axis=1)


class Spacing(NamedTuple):
    """No label may have more than `max_count` rows in any `window` consecutive ranks.

    Attributes
    ----------
    max_count, window : int
    free : int
        The code of the rows with no label, which have no cap. Every other code is lower.
    depth : int64 array of shape (n_lists,)
        The last rank of each list's last window, or 0 if the list is shorter than a window.
    """

    max_count: int
    window: int
    free: int
    depth: IntArray
