"""Find where each ordered list breaks its seats, and whether a row could have prevented it."""

from typing import Any, NamedTuple

import numpy as np

from skfairrank._algorithms._lists import Lists
from skfairrank._constraints._count_bounds import CountBounds, FlatCountBounds
from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import Array, IntArray


class Violations(NamedTuple):
    """Per list, the last rank of the first span that breaks its seats, or 0.

    `avoidable` counts only the spans that a row further down would have mended.
    """

    first: Any
    avoidable: Any


def find_violations(lists: Lists, order: Array, bounds: CountBounds) -> Violations:
    n_lists, n_groups = len(bounds.depth), bounds.n_groups
    found = Violations(np.zeros(n_lists, dtype=np.int64), np.zeros(n_lists, dtype=np.int64))
    work = bounds.total_depth * (1 + n_groups // (4 * bounds.step)) + n_lists
    _scan_violations(
        lists, order, bounds.flat, np.empty(2 * n_groups, np.int64), out=[found], work=work
    )
    return found


def scan_violations(
    lists: Lists, order: IntArray, bounds: FlatCountBounds, space: Any, found: Violations
) -> None:
    groups, offsets = lists
    lower, upper, first_row, depth, n_groups, size, step = bounds
    count, lowest = space[:n_groups], space[n_groups:]
    for query in range(len(depth)):
        start = offsets[query] - 1
        for group in range(n_groups):
            count[group] = 0
        span_end = max(size, 1)
        for rank in range(1, depth[query] + 1):
            count[groups[order[start + rank]]] += 1
            if 0 < size < rank:
                count[groups[order[start + rank - size]]] -= 1
            if rank < span_end:
                continue
            span_end += step
            row = (first_row[query] + (0 if size else rank - 1)) * n_groups
            broken = False
            for group in range(n_groups):
                if count[group] < lower[row + group] or count[group] > upper[row + group]:
                    broken = True
            if not broken:
                continue
            if not found.first[query]:
                found.first[query] = rank
                for group in range(n_groups):
                    lowest[group] = 0
                for below in range(rank + 1, offsets[query + 1] - start):
                    lowest[groups[order[start + below]]] = below
            # Spans that overlap inherit an excess. Only the row that adds to it is to blame.
            newest = groups[order[start + rank]]
            over = short = room = False
            for group in range(n_groups):
                if count[group] > upper[row + group]:
                    over = over or group == newest or step == size or rank == size
                elif lowest[group] > rank:
                    short = short or count[group] < lower[row + group]
                    room = room or count[group] < upper[row + group]
            if short or (over and room):
                found.avoidable[query] = rank
                break


_scan_violations = Kernel(scan_violations)
