"""Ratios, their deadlines, and the bounds that those put on each group's count in each top t.

An item's *ratio* is its new rank divided by its original one. Its *deadline* is the last rank at
which its ratio is within the limit being tried. Kernels cannot use `Fraction`, so a ratio is a pair
of integers (t, j), and two are compared exactly by cross-multiplying. Only deadlines within the top
`depth` matter. The items below it follow in their original order, so none has a larger ratio than
the first of them, at rank depth + 1. Thus t is at most depth + 1, and the ratio (depth + 1, 1) sets
no deadline at all. The last two functions step through these finitely many ratios.

Only rankings that keep each group in order need be considered. If two items of one group are out of
order, swapping them changes no count, and neither ends with a larger ratio than the better one had.

Such a ranking is fully described by its *prefix counts*: c[t, g] is the number of items of group g
in the top t. Two tables bound these unknowns::

    least[t, g] <= c[t, g] <= most[t, g]

The tables start from the conditions on a single count. A count is at most t, and at most the
group's size. Prefix bounds apply to it directly, and so do bounds on the top as a whole. And if a
group's mth item has the deadline t, then c[t, g] >= m.

The rules
---------
The other conditions link several counts. `propagate` uses each to narrow one count's range from
the ranges of the others, until nothing changes:

1. Sum. The counts of the top t add up to t. So c[t, g] is at least t less the other groups' `most`,
   and at most t less their `least`.
2. Step. From one rank to the next, a count rises by 0 or 1. So c[t, g] is at least least[t - 1, g]
   and least[t + 1, g] - 1, and at most most[t - 1, g] + 1 and most[t + 1, g].
3. Span. A block or window that ends at t holds c[t, g] - c[t - size, g] items of the group, which
   must be from lower[g] to upper[g]. So the range at either end of a span, shifted by those two,
   bounds the count at the other end.

For example, let each block of 4 need one item of group y, and let the first four items all be of
group x. The span rule gives least[4, y] = 1, and the sum rule then gives most[4, x] = 3. A ratio of
1 makes all four x due by rank 4, which needs least[4, x] = 4. The range is empty.

What the outcome proves
-----------------------
A rule removes only values that no valid ranking has. So every ranking that meets the bounds and the
deadlines stays within the tables, and **an empty range proves that there is no such ranking**.

The converse holds for two groups. One count then determines the other, so every condition bounds a
count or a difference of two. These are *difference constraints*, and propagation is the
Bellman-Ford method for them: once no rule can raise an entry of one group's `least`, those entries
satisfy every condition, and so are a solution.

With more groups, propagation can pass though no ranking exists, since it looks at one condition at
a time. The least ratio that passes is then only a lower bound. If `build` in `_construction.py`
finds a ranking at that ratio, the ranking is optimal. If it fails, that proves nothing: the list is
returned as `NeedsMILP`, and the integer program in `_milp.py` searches from that ratio up.

Prefix bounds have no spans, and need no propagation: `schedule` in `_construction.py` decides them
exactly.
"""

from typing import NamedTuple

from skfairrank._utils._typing import IntArray


class PrefixCountBounds(NamedTuple):
    """The tables: the least and the most items that each group can have in each top t.

    Both are flat. The entry for group g and the top t is at ``t * n_groups + g``, for t from 0 to
    the list's depth.
    """

    least: IntArray
    most: IntArray


class ListBounds(NamedTuple):
    """One list's floors and caps: its part of `FlatCountBounds`.

    Attributes
    ----------
    lower, upper : int arrays
        For blocks and windows, an entry for each group. For prefixes, the entry for group g and the
        top t is at ``(t - 1) * n_groups + g``.
    size : int
        The ranks in a block or a window, or 0 for prefixes.
    step : int
        The distance from one span's end to the next: `size` for blocks, and otherwise 1.
    top_lower, top_upper : int arrays
        For each group, its floor and cap in the ranks from 1 to the depth. Empty if there are none.
    """

    lower: IntArray
    upper: IntArray
    size: int
    step: int
    top_lower: IntArray
    top_upper: IntArray


class Scratch(NamedTuple):
    """Working memory, which one list after another uses.

    Attributes
    ----------
    dirty : int array of shape (depth + 2,)
        By rank, 1 if `propagate` has to visit it again. `schedule` and the method for two groups,
        which do not propagate, keep counts of their own here.
    top : int array of shape (depth + 2,)
        The ranking being built: the item in each seat, from 0.
    sizes : int array of shape (n_groups,)
        How many items the list has of each group.
    placed : int array of shape (n_groups,)
        A running count of each group.
    head : int array of shape (n_groups,)
        Each group's best item that is not in `top`, or the length of the list if there is none.
    """

    dirty: IntArray
    top: IntArray
    sizes: IntArray
    placed: IntArray
    head: IntArray


def count_groups(groups: IntArray, stop: int, count: IntArray) -> None:
    """Set `count` to each group's number of items in ``groups[:stop]``. A `stop` of 0 clears it."""
    for group in range(len(count)):
        count[group] = 0
    for item in range(stop):
        count[groups[item]] += 1


def copy_prefix_bounds(
    target: PrefixCountBounds, source: PrefixCountBounds, n_entries: int
) -> None:
    """Copy the part of both tables that the current list uses."""
    target.least[:n_entries] = source.least[:n_entries]
    target.most[:n_entries] = source.most[:n_entries]


def init_prefix_bounds(
    tables: PrefixCountBounds, bounds: ListBounds, depth: int, sizes: IntArray, dirty: IntArray
) -> bool:
    """Set the tables from the bounds and the groups' `sizes`, with no deadlines.

    Return False if that proves that the list cannot meet its bounds.
    """
    least, most = tables
    lower, upper, size, _, top_lower, top_upper = bounds
    n_groups = len(sizes)
    for rank in range(depth + 1):
        dirty[rank] = 1
        room = 0
        for group in range(n_groups):
            index = rank * n_groups + group
            least[index], most[index] = 0, min(rank, sizes[group])
            if rank and not size:
                least[index] = lower[index - n_groups]
                most[index] = min(most[index], upper[index - n_groups])
            if rank == depth and len(top_lower):
                least[index], most[index] = top_lower[group], min(most[index], top_upper[group])
            room += most[index]
            if least[index] > most[index]:
                return False
        if room < rank:
            return False
    return not size or propagate(tables, bounds, depth, n_groups, dirty, 0)


def add_deadlines(
    tables: PrefixCountBounds,
    base: PrefixCountBounds,
    bounds: ListBounds,
    groups: IntArray,
    depth: int,
    ratio: tuple[int, int],
    scratch: Scratch,
) -> bool:
    """Set `tables` to `base` narrowed by the deadlines of `ratio`, a numerator and a denominator.

    Each top must hold at least as many items of a group as are due by then. `base` comes from
    `init_prefix_bounds`. Return False if the ratio is proven impossible, in which case the tables
    are of no further use.
    """
    least, most = tables
    numerator, denominator = ratio
    dirty, count = scratch.dirty, scratch.placed
    n_groups = len(count)
    copy_prefix_bounds(tables, base, (depth + 1) * n_groups)
    count_groups(groups, 0, count)
    due = 0  # the next item to fall due. `count` has those before it, by group.
    for rank in range(1, depth + 1):
        while (due + 1) * numerator // denominator <= rank:
            count[groups[due]] += 1
            due += 1
        for group in range(n_groups):
            index = rank * n_groups + group
            if count[group] > least[index]:
                if count[group] > most[index]:
                    return False
                least[index] = count[group]
                mark_dirty(dirty, rank, bounds.size, depth)
    return not bounds.size or propagate(tables, bounds, depth, n_groups, dirty, 0)


def mark_dirty(dirty: IntArray, rank: int, size: int, depth: int) -> None:
    """Flag a rank whose range has changed, and every rank that a rule may link to it."""
    dirty[rank - 1] = dirty[rank] = dirty[rank + 1] = 1
    if rank >= size:
        dirty[rank - size] = 1
    if rank + size <= depth:
        dirty[rank + size] = 1


def propagate(
    tables: PrefixCountBounds,
    bounds: ListBounds,
    depth: int,
    n_groups: int,
    dirty: IntArray,
    fixed: int,
) -> bool:
    """Narrow the tables by the module's three rules until nothing changes.

    Return False if a range becomes empty, which proves that no ranking lies within the tables. This
    is for blocks and windows only. Ranks up to `fixed` are already decided, and are not visited.

    The loop sweeps the dirty ranks forward and backward in turn, since the rules carry information
    both ways. It keeps two invariants: no valid ranking is ever cut out of the tables, and a rank
    at which a rule could narrow a range is dirty. So once a sweep changes nothing, no rule applies
    anywhere.

    A sweep costs O(depth x groups) at most. Every sweep but the last narrows a range of integers,
    so the loop ends.
    """
    least, most = tables
    lower, upper, size, step, _, _ = bounds
    span_stride = size * n_groups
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
            ends_span, starts_span = aligned and rank >= size, aligned and rank + size <= depth
            # For the sum rule: how far `least` adds up to less than the rank, and `most` to more.
            slack, room = rank, -rank
            for index in range(row, row + n_groups):
                slack -= least[index]
                room += most[index]
            for group in range(n_groups):
                index = row + group
                old_low, old_high = least[index], most[index]
                # The sum rule, and the step rule from the rank before.
                low = max(old_low, old_high - room, least[index - n_groups])
                high = min(old_high, old_low + slack, most[index - n_groups] + 1)
                # The step rule from the rank after.
                if rank < depth:
                    if least[index + n_groups] > low + 1:
                        low = least[index + n_groups] - 1
                    if most[index + n_groups] < high:
                        high = most[index + n_groups]
                # The span rule, from the other end of the span that ends here or starts just after.
                if ends_span:
                    if least[index - span_stride] + lower[group] > low:
                        low = least[index - span_stride] + lower[group]
                    if most[index - span_stride] + upper[group] < high:
                        high = most[index - span_stride] + upper[group]
                if starts_span:
                    if least[index + span_stride] - upper[group] > low:
                        low = least[index + span_stride] - upper[group]
                    if most[index + span_stride] - lower[group] < high:
                        high = most[index + span_stride] - lower[group]
                if low > high:
                    return False
                if low != old_low or high != old_high:
                    least[index], most[index] = low, high
                    slack -= low - old_low
                    room -= old_high - high
                    mark_dirty(dirty, rank, size, depth)
                    changed = True
        rank += direction


def ratio_above(t: int, j: int, depth: int) -> tuple[int, int]:
    """Return the least ratio above t / j that moves a deadline.

    If t / j is impossible, so is every ratio below the one returned. With 3 / 2 the deadlines are
    1, 3, 4 and 6, and the first to move is the third, from 4 to 5:

    >>> ratio_above(3, 2, depth=4)
    (5, 3)
    """
    best_t, best_j = depth + 1, 1
    for rank in range(1, depth + 1):
        later = rank * t // j + 1
        if later <= depth + 1 and later * best_j < best_t * rank:
            best_t, best_j = later, rank
    return best_t, best_j


def ratio_between(low: tuple[int, int], high: tuple[int, int], depth: int) -> tuple[int, int]:
    """Return the next ratio to try: at least `low`, and below `high`.

    A guess in floats is rounded down to the least exact ratio with the same deadlines. The guess
    affects only how long the search takes.
    """
    t, j = low
    # The answer is usually near the low end, so go at most a quarter above it.
    guess = min((t / j + high[0] / high[1]) / 2, 1.25 * t / j)
    for rank in range(1, depth + 1):
        deadline = min(int(guess * rank), depth + 1)
        if deadline * j > t * rank:
            t, j = deadline, rank
    return t, j
