"""The least underranking of a list that holds only groups 0 and 1.

The two counts add up to the rank, so a cap on one group is a floor on the other, and each needs
only a table of its fewest items in each top t. One group's table, with its deadlines, also gives
the other group the earliest ranks that it can have.
"""

from typing import Any, NamedTuple

from skfairrank._algorithms._optimal._propagation import ListBounds, Scratch
from skfairrank._algorithms._optimal._ratios import ratio_above, ratio_between
from skfairrank._constraints._relax import next_of
from skfairrank._utils._typing import IntArray


class _GroupBounds(NamedTuple):
    """A group, its items and the other's, and the least and most of it in a block or window."""

    group: int
    own: int
    others: int
    least: int
    most: int


class MinCounts(NamedTuple):
    """For each group, room for its fewest items in the top 0, 1, 2, ..."""

    first: Any
    second: Any


def solve_two_groups(
    fewest: MinCounts, rule: ListBounds, items: IntArray, depth: int, scratch: Scratch
) -> bool:
    """Fill `top`, each rank with the best item that allows the optimum. False if nothing fits."""
    first, second = fewest
    n_groups, none = len(scratch.sizes), (depth + 1, 1)
    ours, theirs = _group_bounds(0, rule, scratch.sizes), _group_bounds(1, rule, scratch.sizes)
    if rule.size and (
        ours.least > ours.most
        or ours.own < depth // rule.size * ours.least
        or theirs.own < depth // rule.size * theirs.least
    ):
        return False
    if not _tabulate(first, ours, rule, n_groups, items, depth, none):
        return False
    _tabulate(second, theirs, rule, n_groups, items, depth, none)
    # Under prefix bounds an early seat costs nothing later, so no deadline is needed.
    if rule.size:
        low = _larger(
            _implied_underranking(first, 1, items, depth),
            _implied_underranking(second, 0, items, depth),
        )
        high, ratio = none, low
        while low[0] * high[1] < high[0] * low[1]:
            possible = _tabulate(first, ours, rule, n_groups, items, depth, ratio)
            other = _implied_underranking(first, 1, items, depth) if possible else none
            # A higher ratio for one group never raises that of the other.
            if other[0] * ratio[1] <= ratio[0] * other[1]:
                low, high = _larger(low, other), ratio
            else:
                low = ratio_above(ratio[0], ratio[1], depth)
                high = other if other[0] * high[1] < high[0] * other[1] else high
            if low[0] * high[1] < high[0] * low[1]:
                ratio = ratio_between(low, high, depth)
        if ratio != high:
            _tabulate(first, ours, rule, n_groups, items, depth, high)
        _tabulate(second, theirs, rule, n_groups, items, depth, high)
    _build(fewest, rule, ours, items, depth, scratch)
    return True


def _group_bounds(group: int, rule: ListBounds, sizes: IntArray) -> _GroupBounds:
    lower, upper, size, _ = rule
    other = 1 - group
    least, most = max(lower[group], size - upper[other]), min(upper[group], size - lower[other])
    return _GroupBounds(group, sizes[group], sizes[other], least, most)


def _larger(one: tuple[int, int], other: tuple[int, int]) -> tuple[int, int]:
    return one if one[0] * other[1] >= other[0] * one[1] else other


def _tabulate(
    table: IntArray,
    side: _GroupBounds,
    rule: ListBounds,
    n_groups: int,
    items: IntArray,
    depth: int,
    ratio: tuple[int, int],
) -> bool:
    """Find the group's fewest items in each top t, with its deadlines. False if they cannot be."""
    lower, upper, size, step = rule
    for rank in range(depth + 1):
        table[rank] = max(rank - side.others, 0)
    if not size:
        for rank in range(1, depth + 1):
            row = (rank - 1) * n_groups
            floor = max(lower[row + side.group], rank - upper[row + 1 - side.group])
            table[rank] = max(table[rank], floor)
    count = 0
    for item in range(((depth + 1) * ratio[1] - 1) // ratio[0]):
        if items[item] == side.group:
            count += 1
            due = (item + 1) * ratio[0] // ratio[1]
            table[due] = max(table[due], count)

    changed = True
    while changed:
        count = 0
        for rank in range(1, depth + 1):
            count = max(count, table[rank])
            if 0 < size <= rank and (step == 1 or rank % step == 0):
                count = max(count, table[rank - size] + side.least)
            table[rank] = count
        if count > side.own:
            return False
        changed = False
        for rank in range(depth - 1, -1, -1):
            count = max(count - 1, table[rank])
            if 0 < size <= depth - rank and (step == 1 or rank % step == 0):
                count = max(count, table[rank + size] - side.most)
            changed |= count > table[rank]
            table[rank] = count
        if count:
            return False
    return True


def _implied_underranking(
    table: IntArray, group: int, items: IntArray, depth: int
) -> tuple[int, int]:
    """Return a group's underranking if the other takes only the seats in its table."""
    t = j = 1
    count = rank = 0
    for item in range(depth):
        if items[item] == group:
            count += 1
            while rank <= depth and rank - table[rank] < count:
                rank += 1
            if rank * j > t * (item + 1):
                t, j = rank, item + 1
    return t, j


def _build(
    fewest: MinCounts,
    rule: ListBounds,
    ours: _GroupBounds,
    items: IntArray,
    depth: int,
    scratch: Scratch,
) -> None:
    """A seat that suits both tables, and the span that ends soonest, can always be built upon."""
    first, second = fewest
    size, step, top, counts = rule.size, rule.step, scratch.top, scratch.dirty
    n_items = len(items)
    our_head, their_head = next_of(items, 0, 0, n_items), next_of(items, 1, 0, n_items)
    counts[0] = count = start = 0
    for rank in range(1, depth + 1):
        must, may = count < first[rank], rank - count > second[rank]
        if size:
            start += step * (rank > start + size)
            must |= count - counts[start] + start + size - rank < ours.least
            may &= count - counts[start] < ours.most
        if must or (may and our_head < their_head):
            top[rank - 1], count = our_head, count + 1
            our_head = next_of(items, 0, our_head + 1, n_items)
        else:
            top[rank - 1] = their_head
            their_head = next_of(items, 1, their_head + 1, n_items)
        counts[rank] = count
    for group in range(len(scratch.head)):
        scratch.head[group] = our_head if group == 0 else their_head
