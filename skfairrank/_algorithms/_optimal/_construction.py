"""Build an order that stays within tightened tables."""

from skfairrank._algorithms._optimal._propagation import (
    ListBounds,
    PrefixCountBounds,
    Scratch,
    copy_prefix_bounds,
    count_groups,
    mark_dirty,
    propagate,
)
from skfairrank._constraints._relax import next_of
from skfairrank._utils._typing import IntArray


def _find_heads(items: IntArray, count: IntArray, head: IntArray) -> None:
    for group in range(len(count)):
        count[group] = 0
        head[group] = next_of(items, group, 0, len(items))


def schedule(
    state: PrefixCountBounds, items: IntArray, depth: int, nearest: bool, scratch: Scratch
) -> bool:
    """Fill `top` under prefix bounds, each rank from the groups that are due by some horizon.

    The horizon is the earliest deadline. With `nearest` it is the first rank up to which every
    seat is spoken for, so each rank takes the best item that leaves the rest possible.
    """
    least, most = state
    due, top, _, count, head = scratch
    n_groups = len(count)
    if nearest:
        _find_heads(items, count, head)
    count_groups(items, 0, count)
    for rank in range(1, depth + 1):
        due[rank] = 0
        for cell in range(rank * n_groups, (rank + 1) * n_groups):
            due[rank] += least[cell] - least[cell - n_groups]
    for rank in range(1, depth + 1):
        horizon, pending = depth + 1, 0
        if nearest:
            for later in range(rank, depth + 1):
                pending += due[later]
                if pending > later - rank:
                    horizon = later
                    break
        best, best_deadline = -1, depth + 2
        for group in range(n_groups):
            if count[group] < most[rank * n_groups + group]:
                deadline = _deadline(least, n_groups, group, count[group], rank, depth)
                if nearest:
                    better = deadline <= horizon and (best < 0 or head[group] < head[best])
                else:
                    better = deadline < best_deadline
                if better:
                    best, best_deadline = group, deadline
        if best < 0:
            return False
        due[best_deadline] -= 1
        if due[rank]:
            return False
        count[best] += 1
        if nearest:
            top[rank - 1] = head[best]
            head[best] = next_of(items, best, head[best] + 1, len(items))
    return True


def _deadline(
    least: IntArray, n_groups: int, group: int, placed: int, rank: int, depth: int
) -> int:
    """Return the first rank from `rank` on that needs more of the group, or depth + 1."""
    high = depth + 1
    while rank < high:
        middle = (rank + high) // 2
        if least[middle * n_groups + group] > placed:
            high = middle
        else:
            rank = middle + 1
    return rank


def build(
    state: PrefixCountBounds,
    saved: PrefixCountBounds,
    rule: ListBounds,
    items: IntArray,
    depth: int,
    scratch: Scratch,
) -> bool:
    """Fill `top`, each rank with the best item after which the tables can still be tightened."""
    least, most = state
    dirty, top, _, count, head = scratch
    n_groups = len(count)
    cells = (depth + 1) * n_groups
    _find_heads(items, count, head)
    for rank in range(1, depth + 1):
        row = rank * n_groups
        while True:
            best = -1
            for group in range(n_groups):
                if count[group] < most[row + group] and (best < 0 or head[group] < head[best]):
                    best = group
            if least[row + best] > count[best]:
                break
            copy_prefix_bounds(saved, state, cells)
            least[row + best] += 1
            mark_dirty(dirty, rank, rule.size, depth)
            if propagate(state, rule, depth, n_groups, dirty, rank - 1):
                break
            copy_prefix_bounds(state, saved, cells)
            most[row + best] -= 1
            mark_dirty(dirty, rank, rule.size, depth)
            if not propagate(state, rule, depth, n_groups, dirty, rank - 1):
                return False
        count[best] += 1
        top[rank - 1] = head[best]
        head[best] = next_of(items, best, head[best] + 1, len(items))
    return True


def greedy_fallback(rule: ListBounds, items: IntArray, depth: int, scratch: Scratch) -> None:
    """Fill `top` for a list that cannot meet its blocks or windows. This uses up `sizes`.

    Each rank takes the best item under its cap, unless the floors claim every seat that the span
    has left. A floor claims no more seats than its group has items.
    """
    lower, upper, size, step = rule
    _, top, left, count, head = scratch
    _find_heads(items, count, head)
    for seat in range(depth):
        if step == 1 and seat >= size:
            count[items[top[seat - size]]] -= 1
        elif seat % size == 0:
            count_groups(items, 0, count)
        claimed = 0
        for group in range(len(count)):
            claimed += min(max(lower[group] - count[group], 0), left[group])
        open_seats = max(size - seat, 1) if step == 1 else size - seat % size
        item = best = len(items)
        for group in range(len(count)):
            best = min(best, head[group])
            if count[group] < (lower[group] if claimed >= open_seats else upper[group]):
                item = min(item, head[group])
        top[seat] = item if item < len(items) else best
        group = items[top[seat]]
        count[group] += 1
        left[group] -= 1
        head[group] = next_of(items, group, top[seat] + 1, len(items))


def write_order(items: IntArray, depth: int, start: int, scratch: Scratch, order: IntArray) -> None:
    """Write the top, and then the rest as they came. Past the last item moved, `order` is right."""
    top, head, last = scratch.top, scratch.head, 0
    for seat in range(depth):
        order[start + seat] = start + top[seat]
        last = max(last, top[seat])
    seat = depth
    for item in range(last + 1):
        if item >= head[items[item]]:
            order[start + seat] = start + item
            seat += 1
