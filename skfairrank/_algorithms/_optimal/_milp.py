"""Solve with an integer program the lists that propagation and construction leave undecided.

Those have more than two groups, under windows or blocks. The program's variables are the prefix
counts of `_propagation.py`, its bounds are the propagated tables, and its constraints are the same
three rules. It has no objective: each call only decides whether one ratio is possible.
"""

import time
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from skfairrank._algorithms._optimal._bisection import Attempt, NeedsMILP, attempt
from skfairrank._algorithms._optimal._propagation import ratio_above
from skfairrank._algorithms._solver import OutOfTime, milp
from skfairrank._constraints._count_bounds import CountBounds
from skfairrank._utils._typing import IntArray

_INFEASIBLE = 2  # a status of scipy.optimize.milp


@dataclass(frozen=True)
class Solution:
    """The best order found for a list. It is proven optimal if `bound` equals `ratio`.

    Attributes
    ----------
    order : int array of shape (n_items,)
    ratio : Fraction
        The underranking of `order`.
    bound : Fraction
        No order that meets the list's bounds has less underranking than this.
    """

    order: IntArray
    ratio: Fraction
    bound: Fraction


def solve(
    groups: IntArray, bounds: CountBounds, left: NeedsMILP, seconds: float
) -> Solution | None:
    """Return the best order found within `seconds`, or None if the list cannot meet its bounds.

    `groups` and `bounds` are those of one list, and `left` has the lower bound that
    `deadline_order` proved for it. Raise `OutOfTime` if the time ends before any order is found or
    ruled out.

    First find any order that meets the bounds. Then close the gap between its underranking,
    `ratio`, and the proven lower `bound`, by bisection. A goal that is neither reached nor ruled
    out leaves `bound` where it is, so `untried` marks where the search goes on.
    """
    depth = int(bounds.depth[0])
    # The clock starts after the first attempt, which is the only one that can wait for numba.
    tried = attempt(groups, bounds, depth, Fraction(depth + 1))
    end = time.monotonic() + seconds
    if (order := _decide(groups, bounds, tried, end)) is None:
        return None
    ratio, bound = _underranking(order), left.ratio

    # First without the solver, which is quick, gives a good answer, and may raise the bound too.
    untried = bound
    while untried < ratio and time.monotonic() < end:
        goal = _between(untried, ratio, depth)
        least, _, found = attempt(groups, bounds, depth, goal)
        if found is not None:
            order, ratio = found, _underranking(found)
        else:
            untried = _above(goal, depth)
            bound = untried if least is None else bound

    # Then with the solver, starting at the bound, which is most often the answer. A goal gets only
    # half of the time left if there is an easier one to try should it time out.
    goal = untried = bound
    while bound < ratio and (remaining := end - time.monotonic()) > 0:
        stop = end - remaining / 2 if _above(goal, depth) < ratio else end
        try:
            found = _decide(groups, bounds, attempt(groups, bounds, depth, goal), stop)
        except OutOfTime:
            untried = _above(goal, depth)
        else:
            if found is None:
                bound = untried = _above(goal, depth)
            else:
                order, ratio = found, _underranking(found)
        untried = untried if untried < ratio else bound
        goal = _between(untried, ratio, depth)
    return Solution(order, ratio, min(bound, ratio))


def _decide(groups: IntArray, bounds: CountBounds, tried: Attempt, end: float) -> IntArray | None:
    """Return an order within the ratio that was `tried`, or None if it is proven impossible.

    The solver runs only if the attempt left that open. Raise `OutOfTime` if it has not finished
    when the clock reads `end`.
    """
    least, most, order = tried
    if order is not None or least is None or most is None:
        return order
    if (seconds := end - time.monotonic()) <= 0:
        raise OutOfTime
    result = milp(
        np.zeros(least.size),
        integrality=np.ones(least.size),
        bounds=Bounds(least.ravel(), most.ravel()),
        constraints=_constraints(bounds, len(least) - 1),
        options={"time_limit": seconds},
    )
    if result.status == _INFEASIBLE:
        return None
    if result.x is None:
        raise OutOfTime
    counts = np.rint(result.x).astype(np.int64).reshape(least.shape)
    return _order_from_counts(groups, counts, least, most, bounds)


def _constraints(bounds: CountBounds, depth: int) -> list[LinearConstraint]:
    """Return the sum, step and span rules of `_propagation.py` as linear constraints.

    Variable ``t * n_groups + g`` is the count of group g in the top t, for t from 0 to `depth`.
    """
    each_group = sparse.identity(bounds.n_groups)

    def differences(distance: int, step: int) -> sparse.spmatrix:
        """Return the matrix of c[t + distance, g] - c[t, g], for t = 0, step, 2 * step, ..."""
        shape = (depth + 1 - distance, depth + 1)
        spans = (sparse.eye(*shape, k=distance) - sparse.eye(*shape)).tocsr()[::step]
        return sparse.kron(spans, each_group, format="csr")

    ranks = np.arange(depth + 1)
    totals = sparse.kron(sparse.identity(depth + 1), np.ones((1, bounds.n_groups)), format="csr")
    spans = differences(bounds.size, bounds.step)
    n_spans = spans.shape[0] // bounds.n_groups
    return [
        LinearConstraint(totals, ranks, ranks),
        LinearConstraint(differences(1, 1), 0, 1),
        LinearConstraint(
            spans, np.tile(bounds.lower[0], n_spans), np.tile(bounds.upper[0], n_spans)
        ),
    ]


def _order_from_counts(
    groups: IntArray, counts: IntArray, least: IntArray, most: IntArray, bounds: CountBounds
) -> IntArray:
    """Turn the solver's prefix counts into an order, and move that toward the order by score.

    The solver returns any ranking that fits, however needlessly shuffled. So neighbours that are
    out of score order are swapped, for as long as a swap keeps the bounds, and stays within the
    tables `least` and `most`, which hold the deadlines.

    `counts` has shape (depth + 1, n_groups), and is updated to match.
    """
    depth = len(counts) - 1
    group_at = np.diff(counts, axis=0).argmax(axis=1)
    top = np.empty(depth, dtype=np.int64)
    for group in range(bounds.n_groups):
        top[group_at == group] = np.flatnonzero(groups == group)[: counts[-1, group]]
    rest = np.delete(np.arange(len(groups)), top)

    def allowed(rank: int, row: IntArray) -> bool:
        """Tell whether the top `rank` may have the counts `row`. A swap changes no other top."""
        spans = []
        if rank % bounds.step == 0:
            spans += [row - counts[rank - bounds.size]] if rank >= bounds.size else []
            spans += [counts[rank + bounds.size] - row] if rank + bounds.size <= depth else []
        within = all(((bounds.lower <= span) & (span <= bounds.upper)).all() for span in spans)
        return within and bool(((least[rank] <= row) & (row <= most[rank])).all())

    order = np.concatenate([top, rest])
    last = min(depth, len(order) - 1)
    settled = False
    while not settled:
        settled = True
        for rank in (np.flatnonzero(order[:last] > order[1 : last + 1]) + 1).tolist():
            earlier_item, later_item = order[rank - 1 : rank + 1]
            row = counts[rank].copy()
            row[groups[earlier_item]] -= 1
            row[groups[later_item]] += 1
            if earlier_item > later_item and allowed(rank, row):
                counts[rank], settled = row, False
                order[rank - 1 : rank + 1] = later_item, earlier_item
                if rank == depth:
                    order[depth:].sort()
    return order


def _underranking(order: IntArray) -> Fraction:
    """Return the largest fair rank / original rank in one list's order."""
    worst = int(np.argmax(np.arange(1, len(order) + 1) / (order + 1)))
    return Fraction(worst + 1, int(order[worst]) + 1)


def _above(ratio: Fraction, depth: int) -> Fraction:
    """Return the least ratio above `ratio` that moves a deadline."""
    return Fraction(*ratio_above(ratio.numerator, ratio.denominator, depth))


def _between(low: Fraction, high: Fraction, depth: int) -> Fraction:
    """Return the next ratio to try: the least with the midpoint's deadlines, and `low` at least."""
    middle = (low + high) / 2
    deadlines = (Fraction(min(int(middle * rank), depth + 1), rank) for rank in range(1, depth + 1))
    return max(low, *deadlines)
