"""Search for each list's least underranking, by the methods that need no solver.

======================================  ==========================================================
List                                    Method
======================================  ==========================================================
Only groups 0 and 1                     `solve_two_groups`. Exact.
Any other, under prefix bounds          Bisection, with each ratio decided by `schedule`. Exact.
Any other, under blocks or windows      Bisection, with `propagate` ruling ratios out. Then `build`
                                        at the least ratio left: optimal if it succeeds.
======================================  ==========================================================

A list on which `build` fails is returned as `NeedsMILP`, for the caller to pass to `_milp.solve`.
"""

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
    ratio_above,
    ratio_between,
)
from skfairrank._algorithms._optimal._two_groups import solve_two_groups
from skfairrank._constraints._count_bounds import CountBounds, Counts, FlatCountBounds
from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import IntArray

# The outcomes of `_attempt`.
_IMPOSSIBLE, _UNDECIDED, _BUILT = 0, 1, 2
# What `attempt` returns.
Attempt = tuple[IntArray | None, IntArray | None, IntArray | None]


class NeedsMILP(NamedTuple):
    """A list that the search could not solve.

    Attributes
    ----------
    query : int
        The number of the list in its batch.
    ratio : Fraction
        A proven lower bound on its underranking, if it can meet its bounds at all.
    """

    query: int
    ratio: Fraction


class _Space(NamedTuple):
    """Working memory for the search, large enough for the deepest list of a batch.

    Attributes
    ----------
    base : PrefixCountBounds
        The tables with no deadlines, from which every ratio starts.
    tables : PrefixCountBounds
        The tables with the deadlines of the ratio being tried.
    saved : PrefixCountBounds
        A copy, with which `build` undoes a choice.
    scratch : Scratch
    """

    base: PrefixCountBounds
    tables: PrefixCountBounds
    saved: PrefixCountBounds
    scratch: Scratch


def deadline_order(lists: Lists, bounds: CountBounds) -> tuple[IntArray, list[NeedsMILP]]:
    """Return the order with the least underranking, and the lists for which it was not found.

    Those lists get the order of `greedy_fallback`. So do the lists that are proven unable to meet
    their blocks or windows, which are not reported, since no solver could help them. Prefix bounds
    must be ones that each list can meet, as `relax_to_group_sizes` returns them.
    """
    order = np.arange(len(lists.groups), dtype=np.int64)
    unsolved = np.zeros((len(bounds.depth), 2), dtype=np.int64)
    deepest = int(bounds.depth.max())
    work = 25 * bounds.n_groups * bounds.total_depth + deepest**2 // 20 + len(order) // 4
    space = _make_space(bounds.n_groups, deepest)
    _solve_lists(
        lists, bounds.flat, _flat_top(bounds), space, out=[order, unsolved.ravel()], work=work
    )
    return order, [
        NeedsMILP(query, Fraction(*unsolved[query].tolist()))
        for query in np.flatnonzero(unsolved[:, 0]).tolist()
    ]


def attempt(groups: IntArray, bounds: CountBounds, depth: int, ratio: Fraction) -> Attempt:
    """Try one ratio on one list under blocks or windows: propagate, then build.

    Returns
    -------
    least, most : int arrays of shape (depth + 1, n_groups), or None
        The propagated tables. None if they prove the ratio impossible.
    order : int array of shape (n_items,), or None
        An order that meets the bounds with underranking of at most `ratio`, if one was built.
    """
    order = np.arange(len(groups), dtype=np.int64)
    list_bounds = ListBounds(
        bounds.lower.ravel(), bounds.upper.ravel(), bounds.size, bounds.step, *_flat_top(bounds)
    )
    space = _make_space(bounds.n_groups, depth)
    tables = PrefixCountBounds(*np.zeros((2, len(space.base.least)), dtype=np.int64))
    goal, work = (depth, ratio.numerator, ratio.denominator), 50 * depth * bounds.n_groups
    outcome = _attempt(groups, list_bounds, *goal, space, out=[tables, order], work=work)
    if outcome == _IMPOSSIBLE:
        return None, None, None
    least, most = (table.reshape(depth + 1, -1) for table in tables)
    return least, most, order if outcome == _BUILT else None


def _flat_top(bounds: CountBounds) -> Counts:
    """Return the bounds on each list's whole top as flat arrays, empty if there are none."""
    sides = bounds.top or ((), ())
    return Counts(*(np.ravel(side).astype(np.int64) for side in sides))


def _make_space(n_groups: int, depth: int) -> _Space:
    base, tables, saved = np.zeros((3, 2, (depth + 1) * n_groups), dtype=np.int64)
    by_rank, by_group = np.zeros((2, depth + 2), np.int64), np.zeros((3, n_groups), np.int64)
    return _Space(
        PrefixCountBounds(*base),
        PrefixCountBounds(*tables),
        PrefixCountBounds(*saved),
        Scratch(*by_rank, *by_group),
    )


@Kernel
def _solve_lists(
    lists: Lists,
    bounds: FlatCountBounds,
    top: Counts,
    space: _Space,
    order: IntArray,
    unsolved: IntArray,
) -> None:
    """Order each list by the method in the module's table. The kernel of `deadline_order`.

    `order` must begin as 0, 1, 2, ... `unsolved` has two zeros for each list. Where building fails,
    they become the numerator and denominator of the list's lower bound.
    """
    all_groups, offsets = lists
    base, tables, saved, scratch = space
    size, step, sizes, dirty = bounds.size, bounds.step, scratch.sizes, scratch.dirty
    for query in range(len(offsets) - 1):
        start, depth = offsets[query], bounds.depth[query]
        groups = all_groups[start : offsets[query + 1]]
        first = bounds.first_row[query] * bounds.n_groups
        last = first + (1 if size else depth) * bounds.n_groups
        own = slice(query * bounds.n_groups, (query + 1) * bounds.n_groups)
        list_bounds = ListBounds(
            bounds.lower[first:last],
            bounds.upper[first:last],
            size,
            step,
            top.lower[own],
            top.upper[own],
        )
        count_groups(groups, len(groups), sizes)

        if not depth:
            continue
        built = False
        if bounds.n_groups > 1 and sizes[0] + sizes[1] == len(groups):
            built = solve_two_groups(base, list_bounds, groups, depth, scratch)
        elif init_prefix_bounds(base, list_bounds, depth, sizes, dirty):
            ratio = _least_ratio(space, list_bounds, groups, depth)
            add_deadlines(tables, base, list_bounds, groups, depth, ratio, scratch)
            if size:
                built = build(tables, saved, list_bounds, groups, depth, scratch)
            else:
                built = schedule(tables, groups, depth, True, scratch)
            if not built:
                unsolved[2 * query], unsolved[2 * query + 1] = ratio
        if not built:
            greedy_fallback(list_bounds, groups, depth, scratch)
        write_order(groups, depth, start, scratch, order)


def _least_ratio(
    space: _Space, list_bounds: ListBounds, groups: IntArray, depth: int
) -> tuple[int, int]:
    """Return, by bisection, the least ratio that is not proven impossible.

    The invariant is that every ratio below `low` is impossible, and that `high` is not ruled out.
    At first `high` sets no deadline, and `low` is 1, which is tried first.
    Each step lowers `high` to the ratio tried or raises `low` past it, until the two meet. There
    are O(depth^2) ratios, so that takes O(log depth) steps.
    """
    base, tables, _, scratch = space
    low_t, low_j, high_t, high_j = 1, 1, depth + 1, 1
    t, j = low_t, low_j
    while low_t * high_j < high_t * low_j:
        possible = add_deadlines(tables, base, list_bounds, groups, depth, (t, j), scratch)
        if possible and not list_bounds.size:
            possible = schedule(tables, groups, depth, False, scratch)
        if possible:
            high_t, high_j = t, j
        else:
            low_t, low_j = ratio_above(t, j, depth)
        t, j = ratio_between((low_t, low_j), (high_t, high_j), depth)
    return high_t, high_j


def _try_ratio(
    groups: IntArray,
    list_bounds: ListBounds,
    depth: int,
    t: int,
    j: int,
    space: _Space,
    tightened: PrefixCountBounds,
    order: IntArray,
) -> int:
    """Try the ratio t / j, and return the outcome. The kernel of `attempt`.

    `tightened` gets the tables as they are before `build`, whose choices narrow them to one
    ranking.
    """
    base, tables, saved, scratch = space
    count_groups(groups, len(groups), scratch.sizes)
    if not init_prefix_bounds(base, list_bounds, depth, scratch.sizes, scratch.dirty):
        return _IMPOSSIBLE
    if not add_deadlines(tables, base, list_bounds, groups, depth, (t, j), scratch):
        return _IMPOSSIBLE
    for index in range(len(tables.least)):
        tightened.least[index], tightened.most[index] = tables.least[index], tables.most[index]
    if not build(tables, saved, list_bounds, groups, depth, scratch):
        return _UNDECIDED
    write_order(groups, depth, 0, scratch, order)
    return _BUILT


_attempt = Kernel(_try_ratio, eager=True)  # it runs under `time_limit`
