"""The least underranking under exact bounds, by methods that need no solver.

Underranking of at most a ratio r gives the item of original rank j the deadline floor(r * j).
Only deadlines within the bounded ranks can bind, so the least r is some t / j, and is found by
bisection in exact fractions.

Prefix bounds are then a scheduling problem, which earliest deadline first solves exactly. For
windows and blocks, `Tables` are tightened until nothing changes. That is exact for two groups. For
more it only rules ratios out, and a list that then cannot be built at the least ratio left is
passed on as unsettled. `settle_pair` finds the same order sooner, where a list has only groups 0
and 1.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from skfairrank._algorithms._lists import Lists
from skfairrank._algorithms._optimal._construction import build, make_do, schedule, write_order
from skfairrank._algorithms._optimal._propagation import (
    Rule,
    Scratch,
    Tables,
    count_groups,
    impose,
    start_tables,
)
from skfairrank._algorithms._optimal._ratios import earliest_ratio, ratio_above, ratio_between
from skfairrank._algorithms._optimal._two_groups import Fewest, settle_pair
from skfairrank._constraints._count_bounds import FlatSeats, Seats
from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import Array, Buffer


@dataclass(frozen=True)
class Unsettled:
    """A list that has underranking of `ratio` at least, if it can meet its seats at all."""

    query: int
    ratio: Fraction


class _Space(NamedTuple):
    """The tables with no deadline, those being tried, and a copy to go back to."""

    base: Tables
    state: Tables
    saved: Tables
    scratch: Scratch


def deadline_order(lists: Lists, seats: Seats) -> tuple[Array, list[Unsettled]]:
    """Return the order, and the lists for which it is not known to be optimal.

    Those, and the lists that cannot meet their blocks or windows, are ordered by `make_do`.
    """
    order = np.arange(len(lists.groups), dtype=np.int64)
    left = np.zeros((len(seats.depth), 2), dtype=np.int64)
    deepest = int(seats.depth.max())
    work = 25 * seats.n_groups * seats.total_depth + deepest**2 // 20 + len(order) // 4
    space = _make_space(seats.n_groups, deepest)
    _settle(lists, seats.flat, space, out=[order, left.ravel()], work=work)
    return order, [
        Unsettled(query, Fraction(*left[query].tolist()))
        for query in np.flatnonzero(left[:, 0]).tolist()
    ]


def attempt(
    groups: Array, seats: Seats, depth: int, ratio: Fraction
) -> tuple[Array | None, Array | None, Array | None]:
    """Try one list at one depth and ratio.

    Returns the tightened tables, or None twice if they prove it impossible; and the order, if
    building one succeeded.
    """
    order = np.arange(len(groups), dtype=np.int64)
    rule = Rule(seats.lower.ravel(), seats.upper.ravel(), seats.size, seats.step)
    space = _make_space(seats.n_groups, depth)
    tables = Tables(*np.zeros((2, len(space.base.least)), dtype=np.int64))
    goal, work = (depth, ratio.numerator, ratio.denominator), 50 * depth * seats.n_groups
    if not (outcome := _attempt(groups, rule, *goal, space, out=[tables, order], work=work)):
        return None, None, None
    least, most = (table.reshape(depth + 1, -1) for table in tables)
    return least, most, order if outcome == 2 else None


def _make_space(n_groups: int, depth: int) -> _Space:
    base, state, saved = np.zeros((3, 2, (depth + 1) * n_groups), dtype=np.int64)
    by_rank, by_group = np.zeros((2, depth + 2), np.int64), np.zeros((3, n_groups), np.int64)
    return _Space(Tables(*base), Tables(*state), Tables(*saved), Scratch(*by_rank, *by_group))


@Kernel
def _settle(lists: Lists, seats: FlatSeats, space: _Space, order: Buffer, left: Buffer) -> None:
    groups, offsets = lists
    base, state, saved, scratch = space
    size, step, sizes, marks = seats.size, seats.step, scratch.sizes, scratch.marks
    for query in range(len(offsets) - 1):
        start, depth = offsets[query], seats.depth[query]
        items = groups[start : offsets[query + 1]]
        first = seats.first_row[query] * seats.n_groups
        last = first + (1 if size else depth) * seats.n_groups
        rule = Rule(seats.lower[first:last], seats.upper[first:last], size, step)
        count_groups(items, len(items), sizes)

        if not depth:
            continue
        built = False
        if seats.n_groups > 1 and sizes[0] + sizes[1] == len(items):
            built = settle_pair(Fewest(base.least, base.most), rule, items, depth, scratch)
        elif start_tables(base, rule, depth, sizes, marks):
            ratio = _least_ratio(space, rule, items, depth)
            impose(state, base, rule, items, depth, ratio, scratch)
            if size:
                built = build(state, saved, rule, items, depth, scratch)
            else:
                built = schedule(state, items, depth, True, scratch)
            if not built:
                left[2 * query], left[2 * query + 1] = ratio
        if not built:
            make_do(rule, items, depth, scratch)
        write_order(items, depth, start, scratch, order)


def _least_ratio(space: _Space, rule: Rule, items: Buffer, depth: int) -> tuple[int, int]:
    """Return the least ratio that the tables do not rule out."""
    base, state, _, scratch = space
    # No ratio below low is possible. Nothing rules out high, which sets no deadline at first.
    low_t, low_j = earliest_ratio(base.most, items, depth, scratch.placed, scratch.head)
    high_t, high_j = depth + 1, 1
    t, j = low_t, low_j
    while low_t * high_j < high_t * low_j:
        possible = impose(state, base, rule, items, depth, (t, j), scratch)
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
    items: Buffer,
    rule: Rule,
    depth: int,
    t: int,
    j: int,
    space: _Space,
    tightened: Tables,
    order: Buffer,
) -> int:
    """Return 0 if impossible, 2 if built, else 1."""
    base, state, saved, scratch = space
    count_groups(items, len(items), scratch.sizes)
    if not start_tables(base, rule, depth, scratch.sizes, scratch.marks):
        return 0
    if not impose(state, base, rule, items, depth, (t, j), scratch):
        return 0
    for cell in range(len(state.least)):
        tightened.least[cell], tightened.most[cell] = state.least[cell], state.most[cell]
    if not build(state, saved, rule, items, depth, scratch):
        return 1
    write_order(items, depth, 0, scratch, order)
    return 2
