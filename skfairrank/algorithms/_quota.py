"""The counts that a batch of lists should meet, and the first place where each list does not."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skfairrank._typing import Array, Buffer
from skfairrank.algorithms._compile import Kernel
from skfairrank.algorithms._sort import ranks_within


@dataclass(frozen=True)
class Quota:
    """Bounds on each group's count in spans of ranks: blocks, windows or prefixes.

    Attributes
    ----------
    kind : {"block", "window", "prefix"}
    size : int
        The ranks in a block or a window; 0 for prefixes.
    lower, upper : int32 arrays with a column per group
        One row for blocks and windows. For prefixes, the top t of list q has row
        ``first_row[q] + t - 1``.
    depth : int64 array
        Per list, the last rank of the last span that is promised.
    first_row : int64 array
    """

    kind: str
    size: int
    lower: Array
    upper: Array
    depth: Array
    first_row: Array

    @classmethod
    def of_spans(cls, kind: str, size: int, lower: Array, upper: Array, depth: Array) -> "Quota":
        """Bound each full block or window within `depth`."""
        depth = depth // size * size if kind == "block" else np.where(depth < size, 0, depth)
        lower, upper = (np.array([counts], dtype=np.int32) for counts in (lower, upper))
        return cls(kind, size, lower, upper, depth, np.zeros_like(depth))

    @classmethod
    def of_prefixes(
        cls, lower: Array, upper: Array, depth: Array, first_row: Array | None = None
    ) -> "Quota":
        first_row = np.zeros_like(depth) if first_row is None else first_row
        return cls("prefix", 0, lower, upper, depth, first_row)

    @property
    def n_groups(self) -> int:
        return self.lower.shape[1]

    @property
    def step(self) -> int:
        """The distance from the end of one span to the end of the next."""
        return self.size if self.kind == "block" else 1

    @cached_property
    def last_row(self) -> Array:
        """Each list's row for its longest prefix."""
        return self.first_row + self.depth - 1

    def row_ranks(self) -> Array:
        """Return the length of the prefix that each row bounds."""
        if not self.first_row.any():
            return np.arange(1, len(self.lower) + 1)
        return ranks_within(np.append(np.unique(self.first_row), len(self.lower)))

    def too_short(self) -> Array:
        """Mark the lists that end before any bound applies."""
        if self.size:
            return self.depth == 0
        last = self.last_row
        return np.all((self.lower[last] == 0) & (self.upper[last] >= self.depth[:, None]), axis=1)


def first_broken(groups: Array, order: Array, offsets: Array, quota: Quota) -> Array:
    """Return, per list, the last rank of the first span that breaks the quota, or 0."""
    broken = np.zeros(len(offsets) - 1, dtype=np.int64)
    count = np.empty(quota.n_groups, dtype=np.int64)
    bounds = (quota.lower.ravel(), quota.upper.ravel(), quota.first_row, quota.depth)
    work = int(quota.depth.sum()) * (1 + quota.n_groups // (4 * quota.step)) + len(broken)
    _recount(
        groups, order, offsets, *bounds, quota.size, quota.step, count, out=[broken], work=work
    )
    return broken


@Kernel
def _recount(
    groups: Buffer,
    order: Buffer,
    offsets: Buffer,
    lower: Buffer,
    upper: Buffer,
    first_row: Buffer,
    depth: Buffer,
    size: int,
    step: int,
    count: Buffer,
    broken: Buffer,
) -> None:
    n_groups = len(count)
    for query in range(len(broken)):
        start = offsets[query]
        for group in range(n_groups):
            count[group] = 0
        span_end = max(size, 1)
        for rank in range(1, depth[query] + 1):
            count[groups[order[start + rank - 1]]] += 1
            if 0 < size < rank:
                count[groups[order[start + rank - 1 - size]]] -= 1
            if rank == span_end:
                span_end += step
                row = 0 if size else (first_row[query] + rank - 1) * n_groups
                for group in range(n_groups):
                    if count[group] < lower[row + group] or count[group] > upper[row + group]:
                        broken[query] = rank
                if broken[query]:
                    break
