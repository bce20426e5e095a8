"""The least underranking under exact bounds, by methods that need no solver.

Underranking of at most a ratio r gives the item of original rank j the deadline floor(r * j).
Only deadlines within the bounded ranks can bind, so the least r is some t / j, and is found by
bisection in exact fractions.

The state is a pair of tables: ``least[t * n_groups + g]`` and ``most[...]`` bound the count of
group g in the top t. Prefix bounds are then a scheduling problem, which earliest deadline first
solves exactly. For windows and blocks, the tables are tightened until nothing changes. That is
exact for two groups. For more it only rules ratios out, and a list that then cannot be built
at the least ratio left is passed on as unsettled.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from skfairrank._typing import Array, Buffer
from skfairrank.algorithms._compile import Kernel
from skfairrank.algorithms._quota import Quota


@dataclass(frozen=True)
class Unsettled:
    """A list whose bounds hold to `depth` at most, and there with underranking `ratio` at least."""

    query: int
    depth: int
    ratio: Fraction


def deadline_order(groups: Array, offsets: Array, quota: Quota) -> tuple[Array, list[Unsettled]]:
    """Return the order, which is optimal for every list but those returned with it."""
    order = np.arange(len(groups), dtype=np.int64)
    left = np.zeros((len(quota.depth), 3), dtype=np.int64)
    work = (
        25 * quota.n_groups * int(quota.depth.sum())
        + int(quota.depth.max()) ** 2 // 20
        + len(groups) // 4
    )
    space = _workspace(quota, int(quota.depth.max()))
    rule = (quota.lower.ravel(), quota.upper.ravel(), quota.size, quota.step)
    _settle(groups, offsets, quota.depth, *rule, *space, out=[order, left.ravel()], work=work)
    return order, [
        Unsettled(query, int(left[query, 0]), Fraction(*left[query, 1:].tolist()))
        for query in np.flatnonzero(left[:, 0]).tolist()
    ]


def attempt(
    groups: Array, quota: Quota, depth: int, ratio: Fraction
) -> tuple[Array | None, Array | None, Array | None]:
    """Try one list at one depth and ratio.

    Returns the tightened tables, or None twice if they prove it impossible; and the order, if
    building one succeeded.
    """
    order = np.arange(len(groups), dtype=np.int64)
    rule = (quota.lower.ravel(), quota.upper.ravel(), quota.size, quota.step)
    goal = (depth, ratio.numerator, ratio.denominator)
    least, most, *scratch = _workspace(quota, depth)
    work = 50 * depth * quota.n_groups
    outcome = _attempt(groups, *goal, *rule, *scratch, out=[least, most, order], work=work)
    if not outcome:
        return None, None, None
    return (
        least.reshape(depth + 1, -1),
        most.reshape(depth + 1, -1),
        order if outcome == 2 else None,
    )


def _workspace(quota: Quota, depth: int) -> tuple[Array, ...]:
    tables = np.zeros((6, (depth + 1) * quota.n_groups), dtype=np.int64)
    by_rank = np.zeros((2, depth + 2), dtype=np.int64)
    by_group = np.zeros((3, quota.n_groups), dtype=np.int64)
    return (*tables, *by_rank, *by_group)


@Kernel
def _settle(
    groups: Any,
    offsets: Buffer,
    depths: Buffer,
    lower: Buffer,
    upper: Buffer,
    size: int,
    step: int,
    base_least: Buffer,
    base_most: Buffer,
    least: Buffer,
    most: Buffer,
    saved_least: Buffer,
    saved_most: Buffer,
    marks: Buffer,
    top: Buffer,
    sizes: Buffer,
    count: Buffer,
    head: Buffer,
    order: Buffer,
    left: Buffer,
) -> None:
    rule = (lower, upper, size, step)
    base, state, saved = (base_least, base_most), (least, most), (saved_least, saved_most)
    for query in range(len(depths)):
        start = offsets[query]
        items = groups[start : offsets[query + 1]]
        _count_groups(items, len(items), sizes)

        depth = depths[query]
        if not _start(base, rule, depth, sizes, marks):
            low, high = 0, depth // step  # `low` steps can be met, and `high` cannot
            while high - low > 1:
                middle = (low + high) // 2
                if _start(base, rule, middle * step, sizes, marks):
                    low = middle
                else:
                    high = middle
            depth = low * step
            _start(base, rule, depth, sizes, marks)
        if depth < max(size, 1):
            continue

        # No ratio below low is possible. Nothing rules out high, which sets no deadline at first.
        low_t, low_j = _earliest_ratio(base_most, items, depth, count, head)
        high_t, high_j = depth + 1, 1
        t, j = low_t, low_j
        while low_t * high_j < high_t * low_j:
            possible = _impose(state, base, rule, items, depth, t, j, marks, count)
            if possible and not size:
                possible = _schedule(state, items, depth, False, marks, count, head, top)
            if possible:
                high_t, high_j = t, j
            else:
                low_t, low_j = _ratio_above(t, j, depth)
            # The answer is usually near the low end, so gallop before bisecting.
            guess = min((low_t / low_j + high_t / high_j) / 2, 1.25 * low_t / low_j)
            t, j = _ratio_below(guess, low_t, low_j, depth)

        _impose(state, base, rule, items, depth, high_t, high_j, marks, count)
        if size:
            built = _build(state, saved, rule, items, depth, marks, count, head, top)
        else:
            built = _schedule(state, items, depth, True, marks, count, head, top)
        if built:
            _write(items, top, depth, start, head, order)
        else:
            left[3 * query], left[3 * query + 1], left[3 * query + 2] = depth, high_t, high_j


@Kernel
def _attempt(
    items: Buffer,
    depth: int,
    t: int,
    j: int,
    lower: Buffer,
    upper: Buffer,
    size: int,
    step: int,
    least: Buffer,
    most: Buffer,
    saved_least: Buffer,
    saved_most: Buffer,
    marks: Buffer,
    top: Buffer,
    sizes: Buffer,
    count: Buffer,
    head: Buffer,
    base_least: Buffer,
    base_most: Buffer,
    order: Buffer,
) -> int:
    """Return 0 if impossible, 2 if built, else 1. Leave the tightened tables in `base_*`."""
    rule, base, state = (lower, upper, size, step), (base_least, base_most), (least, most)
    _count_groups(items, len(items), sizes)
    if not _start(base, rule, depth, sizes, marks):
        return 0
    if not _impose(state, base, rule, items, depth, t, j, marks, count):
        return 0
    for cell in range(len(least)):
        base_least[cell], base_most[cell] = least[cell], most[cell]
    if not _build(state, (saved_least, saved_most), rule, items, depth, marks, count, head, top):
        return 1
    _write(items, top, depth, 0, head, order)
    return 2


def _count_groups(items: Buffer, stop: int, count: Buffer) -> None:
    for group in range(len(count)):
        count[group] = 0
    for item in range(stop):
        count[items[item]] += 1


def _copy(target: Any, source: Any, cells: int) -> None:
    target[0][:cells] = source[0][:cells]
    target[1][:cells] = source[1][:cells]


def _start(state: Any, rule: Any, depth: int, sizes: Buffer, marks: Buffer) -> bool:
    """Set the tables from the bounds and the groups' sizes. Return False if they cannot be met."""
    least, most = state
    lower, upper, size, _ = rule
    n_groups = len(sizes)
    for rank in range(depth + 1):
        marks[rank] = 1
        room = 0
        for group in range(n_groups):
            cell = rank * n_groups + group
            least[cell], most[cell] = 0, min(rank, sizes[group])
            if rank and not size:
                least[cell] = lower[cell - n_groups]
                most[cell] = min(most[cell], upper[cell - n_groups])
            room += most[cell]
            if least[cell] > most[cell]:
                return False
        if room < rank:
            return False
    return not size or _tighten(state, rule, depth, n_groups, marks, 0)


def _impose(
    state: Any,
    base: Any,
    rule: Any,
    items: Buffer,
    depth: int,
    t: int,
    j: int,
    marks: Buffer,
    count: Buffer,
) -> bool:
    """Set `state` to `base` with the deadlines of the ratio t / j."""
    least, most = state
    n_groups = len(count)
    _copy(state, base, (depth + 1) * n_groups)
    _count_groups(items, 0, count)
    due = 0
    for rank in range(1, depth + 1):
        while (due + 1) * t // j <= rank:
            count[items[due]] += 1
            due += 1
        for group in range(n_groups):
            cell = rank * n_groups + group
            if count[group] > least[cell]:
                if count[group] > most[cell]:
                    return False
                least[cell] = count[group]
                _mark_around(marks, rank, rule[2], depth)
    return not rule[2] or _tighten(state, rule, depth, n_groups, marks, 0)


def _mark_around(marks: Buffer, rank: int, size: int, depth: int) -> None:
    marks[rank - 1] = marks[rank] = marks[rank + 1] = 1
    if rank >= size:
        marks[rank - size] = 1
    if rank + size <= depth:
        marks[rank + size] = 1


def _tighten(state: Any, rule: Any, depth: int, n_groups: int, marks: Buffer, fixed: int) -> bool:
    """Sweep the marked ranks past `fixed`, forward and backward, until nothing changes."""
    least, most = state
    lower, upper, size, step = rule
    span = size * n_groups
    rank, stop, direction = fixed + 1, depth + 1, 1
    changed = False
    while True:
        if rank == stop:
            if not changed:
                return True
            rank, stop = (depth, fixed) if direction == 1 else (fixed + 1, depth + 1)
            direction, changed = -direction, False
        if marks[rank]:
            marks[rank] = 0
            row = rank * n_groups
            aligned = rank % step == 0
            behind, ahead = aligned and rank >= size, aligned and rank + size <= depth
            # The counts of all groups add up to the rank.
            slack, room = rank, -rank
            for cell in range(row, row + n_groups):
                slack -= least[cell]
                room += most[cell]
            for group in range(n_groups):
                cell = row + group
                old_low, old_high = least[cell], most[cell]
                low = max(old_low, old_high - room, least[cell - n_groups])
                high = min(old_high, old_low + slack, most[cell - n_groups] + 1)
                if rank < depth:
                    if least[cell + n_groups] > low + 1:
                        low = least[cell + n_groups] - 1
                    if most[cell + n_groups] < high:
                        high = most[cell + n_groups]
                if behind:
                    if least[cell - span] + lower[group] > low:
                        low = least[cell - span] + lower[group]
                    if most[cell - span] + upper[group] < high:
                        high = most[cell - span] + upper[group]
                if ahead:
                    if least[cell + span] - upper[group] > low:
                        low = least[cell + span] - upper[group]
                    if most[cell + span] - lower[group] < high:
                        high = most[cell + span] - lower[group]
                if low > high:
                    return False
                if low != old_low or high != old_high:
                    least[cell], most[cell] = low, high
                    slack -= low - old_low
                    room -= old_high - high
                    _mark_around(marks, rank, size, depth)
                    changed = True
        rank += direction


def _earliest_ratio(
    most: Buffer, items: Buffer, depth: int, count: Buffer, earliest: Buffer
) -> tuple[int, int]:
    """Return the underranking if each item took the first rank that its group's cap allows."""
    n_groups = len(count)
    _count_groups(items, 0, count)
    _count_groups(items, 0, earliest)
    t, j = 1, 1
    for item in range(depth):
        group = items[item]
        count[group] += 1
        while earliest[group] <= depth and most[earliest[group] * n_groups + group] < count[group]:
            earliest[group] += 1
        if earliest[group] * j > t * (item + 1):
            t, j = earliest[group], item + 1
    return t, j


def _ratio_above(t: int, j: int, depth: int) -> tuple[int, int]:
    """Return the least ratio above t / j that moves a deadline."""
    best_t, best_j = depth + 1, 1
    for rank in range(1, depth + 1):
        later = rank * t // j + 1
        if later <= depth + 1 and later * best_j < best_t * rank:
            best_t, best_j = later, rank
    return best_t, best_j


def _ratio_below(guess: float, t: int, j: int, depth: int) -> tuple[int, int]:
    """Return the least ratio, from t / j up, with the same deadlines as `guess`."""
    for rank in range(1, depth + 1):
        deadline = min(int(guess * rank), depth + 1)
        if deadline * j > t * rank:
            t, j = deadline, rank
    return t, j


def _next_of(items: Buffer, group: int, item: int) -> int:
    """Return the group's first item from `item` on, or the list's length."""
    while item < len(items) and items[item] != group:
        item += 1
    return item


def _find_heads(items: Buffer, count: Buffer, head: Buffer) -> None:
    for group in range(len(count)):
        count[group] = 0
        head[group] = _next_of(items, group, 0)


def _schedule(
    state: Any,
    items: Buffer,
    depth: int,
    nearest: bool,
    due: Buffer,
    count: Buffer,
    head: Buffer,
    top: Buffer,
) -> bool:
    """Fill `top` under prefix bounds, each rank from the groups that are due by some horizon.

    The horizon is the earliest deadline. With `nearest` it is the first rank up to which every
    seat is spoken for, so each rank takes the best item that leaves the rest possible.
    """
    least, most = state
    n_groups = len(count)
    if nearest:
        _find_heads(items, count, head)
    _count_groups(items, 0, count)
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
            head[best] = _next_of(items, best, head[best] + 1)
    return True


def _deadline(least: Buffer, n_groups: int, group: int, placed: int, rank: int, depth: int) -> int:
    """Return the first rank from `rank` on that needs more of the group, or depth + 1."""
    high = depth + 1
    while rank < high:
        middle = (rank + high) // 2
        if least[middle * n_groups + group] > placed:
            high = middle
        else:
            rank = middle + 1
    return rank


def _build(
    state: Any,
    saved: Any,
    rule: Any,
    items: Buffer,
    depth: int,
    marks: Buffer,
    count: Buffer,
    head: Buffer,
    top: Buffer,
) -> bool:
    """Fill `top`, each rank with the best item after which the tables can still be tightened."""
    least, most = state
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
            _copy(saved, state, cells)
            least[row + best] += 1
            _mark_around(marks, rank, rule[2], depth)
            if _tighten(state, rule, depth, n_groups, marks, rank - 1):
                break
            _copy(state, saved, cells)
            most[row + best] -= 1
            _mark_around(marks, rank, rule[2], depth)
            if not _tighten(state, rule, depth, n_groups, marks, rank - 1):
                return False
        count[best] += 1
        top[rank - 1] = head[best]
        head[best] = _next_of(items, best, head[best] + 1)
    return True


def _write(items: Buffer, top: Buffer, depth: int, start: int, head: Buffer, order: Buffer) -> None:
    """Write the top, and then the rest as they came. Past the last item moved, `order` is right."""
    last = 0
    for seat in range(depth):
        order[start + seat] = start + top[seat]
        last = max(last, top[seat])
    seat = depth
    for item in range(last + 1):
        if item >= head[items[item]]:
            order[start + seat] = start + item
            seat += 1
