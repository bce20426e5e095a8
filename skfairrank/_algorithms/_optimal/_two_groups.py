"""The least underranking of a list that holds only groups 0 ("ours") and 1 ("theirs").

The general method of `_bisection.py` gives the same order. This one exists because it is about
twice as fast, and a target in benchmarks/run.py needs that factor.

The two counts add up to the rank, so a cap on one group is a floor on the other. Each group
therefore needs only one table, of its fewest items in each top t: the `least` of `_propagation.py`.

Under blocks or windows, that table is itself a ranking: the one that seats the group as late as the
bounds and its deadlines allow, and so seats the other group as early as it can be. One table thus
decides a ratio. Give group 0 its deadlines, and see whether group 1 meets its own in the seats
left.
"""

from typing import NamedTuple

from skfairrank._algorithms._optimal._propagation import (
    ListBounds,
    PrefixCountBounds,
    Scratch,
    ratio_above,
    ratio_between,
)
from skfairrank._constraints._relax import next_of
from skfairrank._utils._typing import IntArray


class _GroupBounds(NamedTuple):
    """One group's size and bounds.

    Attributes
    ----------
    group : int
        0 or 1.
    n_items, n_others : int
        How many items of this group can be in the top, and how many of the other.
    least, most : int
        Its floor and cap in a block or a window, with what the other group's cap and floor imply.
        Not used under prefix bounds.
    """

    group: int
    n_items: int
    n_others: int
    least: int
    most: int


def solve_two_groups(
    tables: PrefixCountBounds, bounds: ListBounds, groups: IntArray, depth: int, scratch: Scratch
) -> bool:
    """Fill ``scratch.top``, each rank with the best item that still allows the least underranking.

    Return False if the list cannot meet its bounds. ``scratch.sizes`` must hold the groups' sizes.
    The two `tables` are working memory, for groups 0 and 1: entry t is the fewest in the top t.

    The bisection keeps the invariant that every ratio below `low` is impossible and that `high` is
    possible. Each step costs one call of `_tabulate`, and can move both ends.
    """
    first, second = tables
    n_groups, no_deadlines = len(scratch.sizes), (depth + 1, 1)
    ours, theirs = (
        _group_bounds(0, bounds, depth, scratch.sizes),
        _group_bounds(1, bounds, depth, scratch.sizes),
    )
    if bounds.size and (
        ours.least > ours.most
        or ours.n_items < depth // bounds.size * ours.least
        or theirs.n_items < depth // bounds.size * theirs.least
    ):
        return False
    if not _tabulate(first, ours, bounds, n_groups, groups, depth, no_deadlines):
        return False
    _tabulate(second, theirs, bounds, n_groups, groups, depth, no_deadlines)
    # Prefix bounds need no search. Taking the best item that the tables allow moves an item down
    # only as far as the first rank that it could have in any ranking.
    if bounds.size:
        low = _larger(
            _implied_underranking(first, 1, groups, depth),
            _implied_underranking(second, 0, groups, depth),
        )
        high, ratio = no_deadlines, low
        while low[0] * high[1] < high[0] * low[1]:
            possible = _tabulate(first, ours, bounds, n_groups, groups, depth, ratio)
            implied = _implied_underranking(first, 1, groups, depth) if possible else no_deadlines
            if implied[0] * ratio[1] <= ratio[0] * implied[1]:
                # Both groups are within `ratio`. Tighter deadlines for group 0 can only push group
                # 1 further down, so no ratio below `implied` is possible.
                low, high = _larger(low, implied), ratio
            else:
                # `ratio` is impossible, but both groups can be within `implied`.
                low = ratio_above(ratio[0], ratio[1], depth)
                high = implied if implied[0] * high[1] < high[0] * implied[1] else high
            if low[0] * high[1] < high[0] * low[1]:
                ratio = ratio_between(low, high, depth)
        if ratio != high:
            _tabulate(first, ours, bounds, n_groups, groups, depth, high)
        _tabulate(second, theirs, bounds, n_groups, groups, depth, high)
    _build(tables, bounds, ours, groups, depth, scratch)
    return True


def _group_bounds(group: int, bounds: ListBounds, depth: int, sizes: IntArray) -> _GroupBounds:
    """Return the size and bounds of group 0 or 1."""
    lower, upper, size, _, top_lower, top_upper = bounds
    other = 1 - group
    least, most = max(lower[group], size - upper[other]), min(upper[group], size - lower[other])
    n_items, n_others = sizes[group], sizes[other]
    if len(top_lower):
        # A cap on the whole top acts just as if the group had no more items than that.
        n_items = min(n_items, top_upper[group], depth - top_lower[other])
        n_others = min(n_others, top_upper[other], depth - top_lower[group])
    return _GroupBounds(group, n_items, n_others, least, most)


def _larger(one: tuple[int, int], other: tuple[int, int]) -> tuple[int, int]:
    """Return the larger of two ratios."""
    return one if one[0] * other[1] >= other[0] * one[1] else other


def _tabulate(
    table: IntArray,
    group_bounds: _GroupBounds,
    bounds: ListBounds,
    n_groups: int,
    groups: IntArray,
    depth: int,
    ratio: tuple[int, int],
) -> bool:
    """Fill `table` with the group's fewest items in each top t, given its own deadlines at `ratio`.

    This is `propagate` for one table. Start from the conditions on a single count: the seats that
    the other group has too few items for, any prefix bounds, and the deadlines. Then raise entries
    by the step and span rules, forward and backward, until nothing changes. Each sweep costs
    O(depth).

    The invariant is that no valid ranking has fewer items than an entry. So it is a proof that
    there is none, and False is returned, if the table needs more items than the group has, or any
    in the top 0.
    """
    lower, upper, size, step, _, _ = bounds
    for rank in range(depth + 1):
        table[rank] = max(rank - group_bounds.n_others, 0)
    if not size:
        for rank in range(1, depth + 1):
            row = (rank - 1) * n_groups
            floor = max(lower[row + group_bounds.group], rank - upper[row + 1 - group_bounds.group])
            table[rank] = max(table[rank], floor)
    count = 0
    # These are the items whose deadlines are within the depth.
    for item in range(((depth + 1) * ratio[1] - 1) // ratio[0]):
        if groups[item] == group_bounds.group:
            count += 1
            due = (item + 1) * ratio[0] // ratio[1]
            table[due] = max(table[due], count)

    changed = True
    while changed:
        # Forward: a count never falls, and rises by at least the floor over a span.
        count = 0
        for rank in range(1, depth + 1):
            count = max(count, table[rank])
            if 0 < size <= rank and (step == 1 or rank % step == 0):
                count = max(count, table[rank - size] + group_bounds.least)
            table[rank] = count
        if count > group_bounds.n_items:
            return False
        # Backward: a count rises by at most 1 per rank, and by at most the cap over a span.
        changed = False
        for rank in range(depth - 1, -1, -1):
            count = max(count - 1, table[rank])
            if 0 < size <= depth - rank and (step == 1 or rank % step == 0):
                count = max(count, table[rank + size] - group_bounds.most)
            changed |= count > table[rank]
            table[rank] = count
        if count:
            return False
    return True


def _implied_underranking(
    table: IntArray, group: int, groups: IntArray, depth: int
) -> tuple[int, int]:
    """Return the underranking of `group` if the other group takes only the seats in its `table`.

    `group` then has ``t - table[t]`` items in the top t, which is the most that it can have.
    """
    t = j = 1
    count = rank = 0
    for item in range(depth):
        if groups[item] == group:
            count += 1
            while rank <= depth and rank - table[rank] < count:
                rank += 1
            if rank * j > t * (item + 1):
                t, j = rank, item + 1
    return t, j


def _build(
    tables: PrefixCountBounds,
    bounds: ListBounds,
    ours: _GroupBounds,
    groups: IntArray,
    depth: int,
    scratch: Scratch,
) -> None:
    """Fill `top` from the finished tables, taking the better head wherever there is a choice.

    Group 0 *must* take a rank if it would otherwise fall below its table or miss the span's floor.
    It *may* take it if group 1 stays at or above its table, and the span's cap allows.

    The tables already hold all that later ranks demand, so no such choice leads to a dead end. Of
    the windows that hold a rank, only the first needs checking: the others begin later, and so far
    hold no more of either group. The cost is O(depth), besides finding the heads.
    """
    first, second = tables
    size, step, top, counts = bounds.size, bounds.step, scratch.top, scratch.dirty
    n_items = len(groups)
    our_head, their_head = next_of(groups, 0, 0, n_items), next_of(groups, 1, 0, n_items)
    # counts[t] is group 0's items in the top t. The current span is the ranks after `start`.
    counts[0] = count = start = 0
    for rank in range(1, depth + 1):
        must, may = count < first[rank], rank - count > second[rank]
        start += step * (rank > start + size)
        if size and start + size <= depth:
            must |= count - counts[start] + start + size - rank < ours.least
            may &= count - counts[start] < ours.most
        if must or (may and our_head < their_head):
            top[rank - 1], count = our_head, count + 1
            our_head = next_of(groups, 0, our_head + 1, n_items)
        else:
            top[rank - 1] = their_head
            their_head = next_of(groups, 1, their_head + 1, n_items)
        counts[rank] = count
    # For `write_order`. Groups other than 0 and 1 have no items, so their heads are never read.
    for group in range(len(scratch.head)):
        scratch.head[group] = our_head if group == 0 else their_head
