"""Settle a list of more than two groups under windows or blocks, with an integer program."""

import time
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from skfairrank._algorithms._optimal._bisection import NeedsMILP, attempt
from skfairrank._constraints._count_bounds import CountBounds
from skfairrank._utils._typing import Array

_INFEASIBLE = 2  # a status of scipy.optimize.milp


class OutOfTime(Exception):
    """The solver could neither find a ranking nor rule one out."""


@dataclass(frozen=True)
class Solution:
    """An order with underranking `ratio`. None can have less than `bound`."""

    order: Array
    ratio: Fraction
    bound: Fraction


def solve(groups: Array, bounds: CountBounds, left: NeedsMILP, seconds: float) -> Solution | None:
    """Return the best order found in the time, or None if the list cannot meet its seats.

    Raise OutOfTime if neither is known.
    """
    end, depth = time.monotonic() + seconds, int(bounds.depth[0])
    if (order := _decide(groups, bounds, depth, Fraction(depth + 1), seconds)) is None:
        return None
    ratio, bound = _underranking(order), left.ratio

    # Quick attempts give a good first answer, and may raise the bound too.
    untried = bound
    while untried < ratio and time.monotonic() < end:
        goal = _between(untried, ratio, depth)
        least, _, found = attempt(groups, bounds, depth, goal)
        if found is not None:
            order, ratio = found, _underranking(found)
        else:
            untried = _above(goal, depth)
            bound = untried if least is None else bound

    # The bound is most often the answer. A goal that times out leaves time for an easier one.
    goal = untried = bound
    while bound < ratio and (remaining := end - time.monotonic()) > 0:
        easier = _above(goal, depth) < ratio
        try:
            found = _decide(groups, bounds, depth, goal, remaining / 2 if easier else remaining)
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


def _decide(
    groups: Array, bounds: CountBounds, depth: int, ratio: Fraction, seconds: float
) -> Array | None:
    """Return an order with underranking of `ratio` or less, or None if it is proven impossible."""
    end = time.monotonic() + seconds
    least, most, order = attempt(groups, bounds, depth, ratio)
    if order is not None or least is None or most is None:
        return order
    if (seconds := end - time.monotonic()) <= 0:
        raise OutOfTime
    result = milp(
        np.zeros(least.size),
        integrality=np.ones(least.size),
        bounds=Bounds(least.ravel(), most.ravel()),
        constraints=_constraints(bounds, depth),
        options={"time_limit": seconds},
    )
    if result.status == _INFEASIBLE:
        return None
    if result.x is None:
        raise OutOfTime
    counts = np.rint(result.x).astype(np.int64).reshape(least.shape)
    return _nearer_order(groups, counts, least, bounds)


def _constraints(bounds: CountBounds, depth: int) -> list[LinearConstraint]:
    """Constrain the count of each group in each top t, for t from 0 to `depth`."""
    each_group = sparse.identity(bounds.n_groups)

    def differences(distance: int, step: int) -> sparse.spmatrix:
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


def _nearer_order(groups: Array, counts: Array, least: Array, bounds: CountBounds) -> Array:
    """Deal out the items, then swap neighbours back into score order wherever the bounds allow."""
    depth = len(counts) - 1
    pattern = np.diff(counts, axis=0).argmax(axis=1)
    top = np.empty(depth, dtype=np.int64)
    for group in range(bounds.n_groups):
        top[pattern == group] = np.flatnonzero(groups == group)[: counts[-1, group]]
    rest = np.delete(np.arange(len(groups)), top)

    def allowed(rank: int, row: Array) -> bool:
        spans = []
        if rank % bounds.step == 0:
            spans += [row - counts[rank - bounds.size]] if rank >= bounds.size else []
            spans += [counts[rank + bounds.size] - row] if rank + bounds.size <= depth else []
        within = all(((bounds.lower <= span) & (span <= bounds.upper)).all() for span in spans)
        return within and bool((row >= least[rank]).all())

    order = np.concatenate([top, rest])
    last = min(depth, len(order) - 1)
    settled = False
    while not settled:
        settled = True
        for rank in (np.flatnonzero(order[:last] > order[1 : last + 1]) + 1).tolist():
            upper_item, lower_item = order[rank - 1 : rank + 1]
            row = counts[rank].copy()
            row[groups[upper_item]] -= 1
            row[groups[lower_item]] += 1
            if upper_item > lower_item and allowed(rank, row):
                counts[rank], settled = row, False
                order[rank - 1 : rank + 1] = lower_item, upper_item
                if rank == depth:
                    order[depth:].sort()
    return order


def _underranking(order: Array) -> Fraction:
    worst = int(np.argmax(np.arange(1, len(order) + 1) / (order + 1)))
    return Fraction(worst + 1, int(order[worst]) + 1)


def _above(ratio: Fraction, depth: int) -> Fraction:
    """Return the least ratio above `ratio` that moves a deadline."""
    moved = (Fraction(int(ratio * rank) + 1, rank) for rank in range(1, depth + 1))
    return min(later for rank, later in enumerate(moved, 1) if later * rank <= depth + 1)


def _between(low: Fraction, high: Fraction, depth: int) -> Fraction:
    """Return a ratio that sets deadlines, from `low` up to about halfway to `high`."""
    middle = (low + high) / 2
    deadlines = (Fraction(min(int(middle * rank), depth + 1), rank) for rank in range(1, depth + 1))
    return max(low, *deadlines)
