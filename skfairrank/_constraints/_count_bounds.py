"""The counts that each list of a batch should meet."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skfairrank._utils._typing import Array


class FlatCountBounds(NamedTuple):
    """`CountBounds` as a kernel takes them. Row r's count of group g is at ``r * n_groups + g``."""

    lower: Any
    upper: Any
    first_row: Any
    depth: Any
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
        The ranks in a block or a window; 0 for prefixes.
    lower, upper : int32 arrays with a column per group
        Every block or window of list q has row ``first_row[q]``. For prefixes, its top t has row
        ``first_row[q] + t - 1``. Lists that are asked the same share their rows.
    depth : int64 array
        Per list, the last rank of the last span that is promised.
    first_row : int64 array
    items_per_block : int64 array or None
        Per row, how many items the block algorithm deals to a block.
    """

    kind: str
    size: int
    lower: Array
    upper: Array
    depth: Array
    first_row: Array
    items_per_block: Array | None = None

    @property
    def n_groups(self) -> int:
        return self.lower.shape[1]

    @property
    def step(self) -> int:
        """The distance from the end of one span to the end of the next."""
        return self.size if self.kind == "block" else 1

    @cached_property
    def last_row(self) -> Array:
        """Each list's row for its last span."""
        return self.first_row if self.size else self.first_row + self.depth - 1

    @cached_property
    def flat(self) -> FlatCountBounds:
        counts = self.lower.ravel(), self.upper.ravel()
        return FlatCountBounds(
            *counts, self.first_row, self.depth, self.n_groups, self.size, self.step
        )

    @cached_property
    def total_depth(self) -> int:
        return int(self.depth.sum())

    def row_ranks(self) -> Array:
        """Return the length of the prefix that each row bounds."""
        ranks = np.arange(1, len(self.lower) + 1)
        if self.first_row.any():
            start = np.zeros_like(ranks)
            start[self.first_row] = self.first_row
            ranks -= np.maximum.accumulate(start)
        return ranks

    def of_list(self, query: int) -> "CountBounds":
        """Return the seats of one list alone."""
        rows = slice(self.first_row[query], self.last_row[query] + 1)
        alone = self.depth[query : query + 1], np.zeros(1, dtype=np.int64)
        return CountBounds(self.kind, self.size, self.lower[rows], self.upper[rows], *alone)

    def down_to(self, depth: int) -> "CountBounds":
        """Keep the spans that end by rank `depth`."""
        last = 0 if depth < self.size else depth // self.step * self.step
        return replace(self, depth=np.minimum(self.depth, last))

    def too_short(self) -> Array:
        """Mark the lists that end before any bound applies."""
        if self.size:
            return self.depth == 0
        last = self.last_row
        return np.all((self.lower[last] == 0) & (self.upper[last] >= self.depth[:, None]), axis=1)
