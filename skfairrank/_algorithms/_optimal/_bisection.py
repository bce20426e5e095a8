"""The least underranking under exact bounds, by methods that need no solver.

Underranking of at most a ratio r gives the item of original rank j the deadline floor(r * j).
Only deadlines within the bounded ranks can bind, so the least r is some t / j, and is found by
bisection in exact fractions.

Prefix bounds are then a scheduling problem, which earliest deadline first solves exactly. For
windows and blocks, `PrefixCountBounds` are tightened until nothing changes. That is exact for two
groups. For
more it only rules ratios out, and a list that then cannot be built at the least ratio left is
passed on as unsettled. `solve_two_groups` finds the same order sooner, where a list has only
groups 0
and 1.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from skfairrank._algorithms._lists import Lists
from skfairrank._algorithms._optimal._construction import (
    build,
    greedy_fallback,
    schedule,
    write_order,
)
from skfairrank._algorithms._optimal._propagation import (
    ListBounds,
    PrefixCountBounds,
    Scratch,
    add_deadlines,
    count_groups,
    init_prefix_bounds,
)
from skfairrank._algorithms._optimal._ratios import earliest_ratio, ratio_above, ratio_between
from skfairrank._algorithms._optimal._two_groups import MinCounts, solve_two_groups
from skfairrank._constraints._count_bounds import CountBounds, FlatCountBounds
from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import Array, IntArray


@dataclass(frozen=True)
class NeedsMILP:
    """A list that has underranking of `ratio` at least, if it can meet its seats at all."""

    query: int
    ratio: Fraction


class _Space(NamedTuple):
    """The tables with no deadline, those being tried, and a copy to go back to."""

    base: PrefixCountBounds
    state: PrefixCountBounds
    saved: PrefixCountBounds
    scratch: Scratch


def deadline_order(lists: Lists, bounds: CountBounds) -> tuple[Array, list[NeedsMILP]]:
    """Return the order, and the lists for which it is not known to be optimal.

    Those, and the lists that cannot meet their blocks or windows, are ordered by `greedy_fallback`.
    """
    order = np.arange(len(lists.groups), dtype=np.int64)
    left = np.zeros((len(bounds.depth), 2), dtype=np.int64)
    deepest = int(bounds.depth.max())
    work = 25 * bounds.n_groups * bounds.total_depth + deepest**2 // 20 + len(order) // 4
    space = _make_space(bounds.n_groups, deepest)
    _solve_lists(lists, bounds.flat, space, out=[order, left.ravel()], work=work)
    return order, [
        NeedsMILP(query, Fraction(*left[query].tolist()))
        for query in np.flatnonzero(left[:, 0]).tolist()
    ]


def attempt(
    groups: Array, bounds: CountBounds, depth: int, ratio: Fraction
) -> tuple[Array | None, Array | None, Array | None]:
    """Try one list at one depth and ratio.

    Returns the tightened tables, or None twice if they prove it impossible; and the order, if
    building one succeeded.
    """
    order = np.arange(len(groups), dtype=np.int64)
    rule = ListBounds(bounds.lower.ravel(), bounds.upper.ravel(), bounds.size, bounds.step)
    space = _make_space(bounds.n_groups, depth)
    tables = PrefixCountBounds(*np.zeros((2, len(space.base.least)), dtype=np.int64))
    goal, work = (depth, ratio.numerator, ratio.denominator), 50 * depth * bounds.n_groups
    if not (outcome := _attempt(groups, rule, *goal, space, out=[tables, order], work=work)):
        return None, None, None
    least, most = (table.reshape(depth + 1, -1) for table in tables)
    return least, most, order if outcome == 2 else None


def _make_space(n_groups: int, depth: int) -> _Space:
    base, state, saved = np.zeros((3, 2, (depth + 1) * n_groups), dtype=np.int64)
    by_rank, by_group = np.zeros((2, depth + 2), np.int64), np.zeros((3, n_groups), np.int64)
    return _Space(
        PrefixCountBounds(*base),
        PrefixCountBounds(*state),
        PrefixCountBounds(*saved),
        Scratch(*by_rank, *by_group),
    )


@Kernel
def _solve_lists(
    lists: Lists, bounds: FlatCountBounds, space: _Space, order: IntArray, left: IntArray
) -> None:
    groups, offsets = lists
    base, state, saved, scratch = space
    size, step, sizes, dirty = bounds.size, bounds.step, scratch.sizes, scratch.dirty
    for query in range(len(offsets) - 1):
        start, depth = offsets[query], bounds.depth[query]
        items = groups[start : offsets[query + 1]]
        first = bounds.first_row[query] * bounds.n_groups
        last = first + (1 if size else depth) * bounds.n_groups
        rule = ListBounds(bounds.lower[first:last], bounds.upper[first:last], size, step)
        count_groups(items, len(items), sizes)

        if not depth:
            continue
        built = False
        if bounds.n_groups > 1 and sizes[0] + sizes[1] == len(items):
            built = solve_two_groups(MinCounts(base.least, base.most), rule, items, depth, scratch)
        elif init_prefix_bounds(base, rule, depth, sizes, dirty):
            ratio = _least_ratio(space, rule, items, depth)
            add_deadlines(state, base, rule, items, depth, ratio, scratch)
            if size:
                built = build(state, saved, rule, items, depth, scratch)
            else:
                built = schedule(state, items, depth, True, scratch)
            if not built:
                left[2 * query], left[2 * query + 1] = ratio
        if not built:
            greedy_fallback(rule, items, depth, scratch)
        write_order(items, depth, start, scratch, order)


def _least_ratio(space: _Space, rule: ListBounds, items: IntArray, depth: int) -> tuple[int, int]:
    """Return the least ratio that the tables do not rule out."""
    base, state, _, scratch = space
    # No ratio below low is possible. Nothing rules out high, which sets no deadline at first.
    low_t, low_j = earliest_ratio(base.most, items, depth, scratch.placed, scratch.head)
    high_t, high_j = depth + 1, 1
    t, j = low_t, low_j
    while low_t * high_j < high_t * low_j:
        possible = add_deadlines(state, base, rule, items, depth, (t, j), scratch)
        if possible and not rule.size:
            possible = schedule(state, items, depth, False, scratch)
        if possible:
            high_t, high_j = t, j
        else:
            low_t, low_j = ratio_above(t, j, depth)
        t, j = ratio_between((low_t, low_j), (high_t, high_j), depth)
    return high_t, high_j


@Kernel
def _attempt(
    items: IntArray,
    rule: ListBounds,
    depth: int,
    t: int,
    j: int,
    space: _Space,
    tightened: PrefixCountBounds,
    order: IntArray,
) -> int:
    """Return 0 if impossible, 2 if built, else 1."""
    base, state, saved, scratch = space
    count_groups(items, len(items), scratch.sizes)
    if not init_prefix_bounds(base, rule, depth, scratch.sizes, scratch.dirty):
        return 0
    if not add_deadlines(state, base, rule, items, depth, (t, j), scratch):
        return 0
    for cell in range(len(state.least)):
        tightened.least[cell], tightened.most[cell] = state.least[cell], state.most[cell]
    if not build(state, saved, rule, items, depth, scratch):
        return 1
    write_order(items, depth, 0, scratch, order)
    return 2
