"""Find the first place where each ordered list breaks its seats."""

import numpy as np

from skfairrank._bounds._seats import FlatSeats, Seats
from skfairrank._compile import Kernel
from skfairrank._typing import Array, Buffer
from skfairrank.algorithms._lists import Lists


def first_broken(lists: Lists, order: Array, seats: Seats) -> Array:
    """Return, per list, the last rank of the first span that breaks its seats, or 0."""
    broken = np.zeros(len(seats.depth), dtype=np.int64)
    count = np.empty(seats.n_groups, dtype=np.int64)
    work = seats.total_depth * (1 + seats.n_groups // (4 * seats.step)) + len(broken)
    _recount(lists, order, seats.flat, count, out=[broken], work=work)
    return broken


@Kernel
def _recount(lists: Lists, order: Buffer, seats: FlatSeats, count: Buffer, broken: Buffer) -> None:
    groups, offsets = lists
    lower, upper, first_row, depth, n_groups, size, step = seats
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
                row = (first_row[query] + (0 if size else rank - 1)) * n_groups
                for group in range(n_groups):
                    if count[group] < lower[row + group] or count[group] > upper[row + group]:
                        broken[query] = rank
                if broken[query]:
                    break
