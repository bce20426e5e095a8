"""Tables of the least and most of each group in each top t, and how to tighten them."""

from typing import Any, NamedTuple

from skfairrank._utils._typing import IntArray


class PrefixCountBounds(NamedTuple):
    """``least[t * n_groups + g]`` and ``most[...]`` bound the count of group g in the top t."""

    least: Any
    most: Any


class ListBounds(NamedTuple):
    """One list's seats, laid out as in `FlatCountBounds`."""

    lower: Any
    upper: Any
    size: int
    step: int


class Scratch(NamedTuple):
    """Room to work in: the first two by rank, and the others by group."""

    dirty: Any
    top: Any
    sizes: Any
    placed: Any
    head: Any


def count_groups(items: IntArray, stop: int, count: IntArray) -> None:
    for group in range(len(count)):
        count[group] = 0
    for item in range(stop):
        count[items[item]] += 1


def copy_prefix_bounds(target: PrefixCountBounds, source: PrefixCountBounds, cells: int) -> None:
    target.least[:cells] = source.least[:cells]
    target.most[:cells] = source.most[:cells]


def init_prefix_bounds(
    state: PrefixCountBounds, rule: ListBounds, depth: int, sizes: IntArray, dirty: IntArray
) -> bool:
    """Set the tables from the bounds and the groups' sizes. Return False if they cannot be met."""
    least, most = state
    lower, upper, size, _ = rule
    n_groups = len(sizes)
    for rank in range(depth + 1):
        dirty[rank] = 1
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
    return not size or propagate(state, rule, depth, n_groups, dirty, 0)


def add_deadlines(
    state: PrefixCountBounds,
    base: PrefixCountBounds,
    rule: ListBounds,
    items: IntArray,
    depth: int,
    ratio: tuple[int, int],
    scratch: Scratch,
) -> bool:
    """Set `state` to `base` with the deadlines of a ratio, given as a fraction."""
    least, most = state
    t, j = ratio
    dirty, count = scratch.dirty, scratch.placed
    n_groups = len(count)
    copy_prefix_bounds(state, base, (depth + 1) * n_groups)
    count_groups(items, 0, count)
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
                mark_dirty(dirty, rank, rule.size, depth)
    return not rule.size or propagate(state, rule, depth, n_groups, dirty, 0)


def mark_dirty(dirty: IntArray, rank: int, size: int, depth: int) -> None:
    dirty[rank - 1] = dirty[rank] = dirty[rank + 1] = 1
    if rank >= size:
        dirty[rank - size] = 1
    if rank + size <= depth:
        dirty[rank + size] = 1


def propagate(
    state: PrefixCountBounds,
    rule: ListBounds,
    depth: int,
    n_groups: int,
    dirty: IntArray,
    fixed: int,
) -> bool:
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
        if dirty[rank]:
            dirty[rank] = 0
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
                    mark_dirty(dirty, rank, size, depth)
                    changed = True
        rank += direction
