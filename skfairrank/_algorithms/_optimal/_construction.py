"""Build a ranking, rank by rank, within the tables of `_propagation.py`.

`schedule` is for prefix bounds, `build` for blocks and windows, and `greedy_fallback` for a list
that has no ranking yet after those. Each leaves the top `depth` items in ``scratch.top``, and each
group's next item in ``scratch.head``. `write_order` turns the two into an order.
"""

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


def _find_heads(groups: IntArray, count: IntArray, head: IntArray) -> None:
    """Start a ranking: set each group's count to 0, and its head to its best item."""
    for group in range(len(count)):
        count[group] = 0
        head[group] = next_of(groups, group, 0, len(groups))


def schedule(
    tables: PrefixCountBounds, groups: IntArray, depth: int, prefer_best: bool, scratch: Scratch
) -> bool:
    """Tell whether a ranking fits the tables of prefix bounds, and with `prefer_best` build it.

    This is the scheduling of jobs that take one unit of time. A group's mth item is released at the
    first rank where `most` reaches m, and is due at the first where `least` does.

    Without `prefer_best`, each rank takes the released item with the earliest deadline. For unit
    jobs that meets all deadlines if any schedule does, so False is a proof. `top` is not written.

    With `prefer_best`, each rank takes the best released item that is due by the *horizon*: the
    first rank up to which the items due need every seat. With no such rank, any released item will
    do. This keeps the invariant that the remaining items can still meet their deadlines: an item
    due after the horizon would take a seat that they need, and before the horizon there is a seat
    to spare.

    The cost is O(depth x groups x log depth), and O(depth^2) more to find the horizons.
    """
    least, most = tables
    # n_due[t] is the number of unplaced items whose deadline is t.
    n_due, top, _, count, head = scratch
    n_groups = len(count)
    if prefer_best:
        _find_heads(groups, count, head)
    count_groups(groups, 0, count)
    for rank in range(1, depth + 1):
        n_due[rank] = 0
        for index in range(rank * n_groups, (rank + 1) * n_groups):
            n_due[rank] += least[index] - least[index - n_groups]
    for rank in range(1, depth + 1):
        horizon, pending = depth + 1, 0
        if prefer_best:
            for later in range(rank, depth + 1):
                pending += n_due[later]
                if pending > later - rank:
                    horizon = later
                    break
        best, best_deadline = -1, depth + 2
        for group in range(n_groups):
            if count[group] < most[rank * n_groups + group]:
                deadline = _deadline(least, n_groups, group, count[group], rank, depth)
                if prefer_best:
                    better = deadline <= horizon and (best < 0 or head[group] < head[best])
                else:
                    better = deadline < best_deadline
                if better:
                    best, best_deadline = group, deadline
        if best < 0:
            return False
        n_due[best_deadline] -= 1
        if n_due[rank]:
            return False
        count[best] += 1
        if prefer_best:
            top[rank - 1] = head[best]
            head[best] = next_of(groups, best, head[best] + 1, len(groups))
    return True


def _deadline(
    least: IntArray, n_groups: int, group: int, placed: int, rank: int, depth: int
) -> int:
    """Return the deadline of the group's next item, when `placed` of its items have seats.

    That is the first rank from `rank` on where `least` exceeds `placed`, or depth + 1 if there is
    none.
    """
    high = depth + 1
    while rank < high:
        middle = (rank + high) // 2
        if least[middle * n_groups + group] > placed:
            high = middle
        else:
            rank = middle + 1
    return rank


def build(
    tables: PrefixCountBounds,
    saved: PrefixCountBounds,
    bounds: ListBounds,
    groups: IntArray,
    depth: int,
    scratch: Scratch,
) -> bool:
    """Build a ranking within propagated tables, for blocks or windows. False if that fails.

    At each rank, try the best head that `most` allows: record the choice in the tables, and
    propagate. If that fails, no ranking makes this choice. So restore the tables from `saved`,
    record that the group does not take the rank, propagate that, and try the next best head.

    The invariant is that the tables are fully propagated, and that `least` and `most` both equal
    the counts of the ranks filled so far. At the end they describe one ranking that breaks no rule,
    and so meets the bounds and the deadlines.

    A filled rank is never revisited. With more than two groups, a choice can pass propagation and
    still lead to a dead end, so False does not prove that no ranking exists.

    There are at most depth x groups trials, and each copies the tables and propagates.
    """
    least, most = tables
    dirty, top, _, count, head = scratch
    n_groups = len(count)
    n_entries = (depth + 1) * n_groups
    _find_heads(groups, count, head)
    for rank in range(1, depth + 1):
        row = rank * n_groups
        while True:
            best = -1
            for group in range(n_groups):
                if count[group] < most[row + group] and (best < 0 or head[group] < head[best]):
                    best = group
            if least[row + best] > count[best]:
                break  # the tables already give this rank to the group
            copy_prefix_bounds(saved, tables, n_entries)
            least[row + best] += 1
            mark_dirty(dirty, rank, bounds.size, depth)
            if propagate(tables, bounds, depth, n_groups, dirty, rank - 1):
                break
            copy_prefix_bounds(tables, saved, n_entries)
            most[row + best] -= 1
            mark_dirty(dirty, rank, bounds.size, depth)
            if not propagate(tables, bounds, depth, n_groups, dirty, rank - 1):
                return False
        count[best] += 1
        top[rank - 1] = head[best]
        head[best] = next_of(groups, best, head[best] + 1, len(groups))
    return True


def greedy_fallback(bounds: ListBounds, groups: IntArray, depth: int, scratch: Scratch) -> None:
    """Fill `top` for a list that is not known to be able to meet its blocks or windows.

    Each rank takes the best item below its cap. But if the floors claim every seat that the span
    has left, it takes the best item below its floor. Where no item qualifies, it takes the best of
    all. A floor claims no more seats than its group has items left. Among the items that qualify,
    those that the bounds on the whole top allow in the same way come first.

    This follows "A group that runs out" in docs/methods.md, which `run_out_faults` in
    tests/oracles.py checks, and pays no heed to underranking. It costs O((depth + items) x groups),
    and overwrites ``scratch.sizes``.
    """
    lower, upper, size, step, top_lower, top_upper = bounds
    _, top, n_left, count, head = scratch
    _find_heads(groups, count, head)
    in_top = [0] * len(top_lower)
    for seat in range(depth):
        # `count` covers the earlier seats of this block, or of the first window to hold this seat.
        if step == 1 and seat >= size:
            count[groups[top[seat - size]]] -= 1
        elif seat % size == 0:
            count_groups(groups, 0, count)
        claimed = 0
        for group in range(len(count)):
            claimed += min(max(lower[group] - count[group], 0), n_left[group])
        open_seats = max(size - seat, 1) if step == 1 else size - seat % size
        is_bounded = step == 1 or seat + open_seats <= depth  # a last, partial block is not
        claimed_in_top = 0
        for group in range(len(in_top)):
            claimed_in_top += max(top_lower[group] - in_top[group], 0)
        preferred = item = best = len(groups)
        for group in range(len(count)):
            best = min(best, head[group])
            limit = lower[group] if claimed >= open_seats else upper[group]
            if count[group] < limit or not is_bounded:
                item = min(item, head[group])
                if len(in_top):
                    limit = top_lower[group] if claimed_in_top >= depth - seat else top_upper[group]
                    preferred = min(preferred, head[group]) if in_top[group] < limit else preferred
        item = preferred if preferred < len(groups) else item
        top[seat] = item if item < len(groups) else best
        group = groups[top[seat]]
        if len(in_top):
            in_top[group] += 1
        count[group] += 1
        n_left[group] -= 1
        head[group] = next_of(groups, group, top[seat] + 1, len(groups))


def write_order(
    groups: IntArray, depth: int, start: int, scratch: Scratch, order: IntArray
) -> None:
    """Write `top` into `order`, followed by the list's other items in their original order.

    The list begins at `start`. `order` must begin as 0, 1, 2, ..., because the items after the
    worst one in `top` keep their places and are not written.
    """
    top, head, last = scratch.top, scratch.head, 0
    for seat in range(depth):
        order[start + seat] = start + top[seat]
        last = max(last, top[seat])
    seat = depth
    for item in range(last + 1):
        if item >= head[groups[item]]:
            order[start + seat] = start + item
            seat += 1
