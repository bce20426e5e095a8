"""Find where each ordered list breaks its bounds, and whether it had to.

The warnings use this to tell a group that ran out from a floor or cap that gave way while a
suitable item was still further down.
"""

from typing import NamedTuple

import numpy as np

from skfairrank._algorithms._lists import Lists
from skfairrank._constraints._count_bounds import CountBounds, FlatCountBounds
from skfairrank._constraints._relax import group_sizes
from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import BoolArray, IntArray


class Violations(NamedTuple):
    """Where each list first breaks its bounds. A span is named by its last rank, and 0 means none.

    Attributes
    ----------
    first : int array of shape (n_lists,)
        The first span in which a group is below its floor or over its cap.
    avoidable : int array of shape (n_lists,)
        The first such span that an item further down could have helped. Either a group below its
        floor has an item left, or a group is over its cap while one below its cap has an item left.
    """

    first: IntArray
    avoidable: IntArray


def find_violations(lists: Lists, order: IntArray, bounds: CountBounds) -> Violations:
    """Check `order` against the bounds, down to each list's depth."""
    n_lists, n_groups = len(bounds.depth), bounds.n_groups
    found = Violations(np.zeros(n_lists, dtype=np.int64), np.zeros(n_lists, dtype=np.int64))
    work = bounds.total_depth * (1 + n_groups // (4 * bounds.step)) + n_lists
    _scan_violations(
        lists, order, bounds.flat, np.empty(2 * n_groups, np.int64), out=[found], work=work
    )
    return found


def misses_top(lists: Lists, order: IntArray, bounds: CountBounds) -> tuple[BoolArray, BoolArray]:
    """Mark the lists that miss ``bounds.top``, and those that had the items to come nearer."""
    if bounds.top is None:
        return np.zeros(len(bounds.depth), dtype=bool), np.zeros(len(bounds.depth), dtype=bool)
    groups, offsets = lists
    ends = np.append(0, bounds.depth.cumsum())
    places = np.arange(ends[-1]) + (offsets[:-1] - ends[:-1]).repeat(bounds.depth)
    seated = group_sizes(groups[order[places]], ends, bounds.n_groups)
    short, over = seated < bounds.top.lower, (seated > bounds.top.upper).max(axis=1)
    has_more = group_sizes(groups, offsets, bounds.n_groups) > seated
    has_room = (has_more & (seated < bounds.top.upper)).max(axis=1)
    return short.max(axis=1) | over, (short & has_more).max(axis=1) | (over & has_room)


def scan_violations(
    lists: Lists, order: IntArray, bounds: FlatCountBounds, space: IntArray, found: Violations
) -> None:
    """Fill `found`, which must start as zeros. The kernel of `find_violations`.

    Go down each list with the invariant that `count` holds each group's items in the last
    ``bounds.size`` ranks, or in all ranks so far for prefixes. Wherever a span ends, compare
    `count` with the bounds. At the first violation, one pass over the rest of the list finds each
    group's last rank, which tells for every later span whether the group has an item left. The scan
    of a list stops at its first avoidable violation.

    `space` is working memory for 2 * n_groups integers. The cost is O(depth + spans x groups) for a
    list, and O(items) more if it has a violation. In tests/oracles.py, `holds_to` finds the first
    violation plainly, and `run_out_faults` the avoidable ones.
    """
    groups, offsets = lists
    lower, upper, first_row, depth, n_groups, size, step = bounds
    count, last_rank = space[:n_groups], space[n_groups:]
    for query in range(len(depth)):
        start = offsets[query] - 1  # rank r is at order[start + r]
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
                    last_rank[group] = 0
                for below in range(rank + 1, offsets[query + 1] - start):
                    last_rank[groups[order[start + below]]] = below
            # Windows and prefixes overlap, so one item over a cap shows in many spans. It counts
            # only in the span that it ends. A block, or the first window, inherits no such excess.
            newest = groups[order[start + rank]]
            over_cap = under_floor = has_room = False
            for group in range(n_groups):
                if count[group] > upper[row + group]:
                    is_new = group == newest or step == size or rank == size
                    over_cap = over_cap or is_new
                elif last_rank[group] > rank:
                    under_floor = under_floor or count[group] < lower[row + group]
                    has_room = has_room or count[group] < upper[row + group]
            if under_floor or (over_cap and has_room):
                found.avoidable[query] = rank
                break


_scan_violations = Kernel(scan_violations)
