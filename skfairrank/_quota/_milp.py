"""One page's choice as a mixed-integer linear program (MILP).

Rows that are in the same constraints form a *class*. They are interchangeable, and a shortlist
takes the best of each class. So the program needs only one count per class.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, OptimizeResult

from skfairrank._algorithms._solver import OutOfTime, milp
from skfairrank._quota._matrix import ConstraintMatrix, prune, row_classes
from skfairrank._utils._typing import FloatArray, IntArray

MAX_ROW_CLASSES = 5000
# The largest weight in an objective that the solver's tolerances still tell from a weight of 1.
MAX_WEIGHT = 2**15


class TooManyRowClasses(Exception):
    """Even after pruning, the rows fall into more than `MAX_ROW_CLASSES` classes."""


@dataclass(frozen=True)
class RowClasses:
    """The rows that could be on a page, and the constraints that could bind there.

    Attributes
    ----------
    places : int array
        Those rows, best first, as positions among all the rows that are left.
    row_class : int array
        The class of each.
    constraints : list of tuples
        By class, the constraints that it is in.
    lower, upper, quota, constraint_set, max_per_row : lists
        As in `ConstraintMatrix`, with the constraints numbered anew. Each floor is cut to the rows
        and the seats that there are.
    """

    places: IntArray
    row_class: IntArray
    constraints: list[tuple[int, ...]]
    lower: list[int]
    upper: list[int]
    quota: list[int]
    constraint_set: list[int]
    max_per_row: list[int]


def find_row_classes(matrix: ConstraintMatrix, k: int, may_prune: bool = True) -> RowClasses:
    """Sort the rows into classes, and keep as many of each as a page of k could seat."""
    n_rows, (constraint, row) = matrix.n_rows, matrix.pairs()
    ids, constraint, supply = np.unique(constraint, return_inverse=True, return_counts=True)
    can_bind = (matrix.lower[ids] > 0) | (matrix.upper[ids] < np.minimum(supply, k))
    ids, supply, entries = ids[can_bind], supply[can_bind], can_bind[constraint]
    constraint, row = (can_bind.cumsum() - 1)[constraint[entries]], row[entries]

    _, first_row, row_class, sizes = np.unique(
        row_classes(n_rows, constraint, row),
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    if len(first_row) > MAX_ROW_CLASSES:
        if not may_prune:
            raise TooManyRowClasses(len(first_row))
        candidates = prune(matrix, k, k)
        classes = find_row_classes(matrix.take(candidates), k, may_prune=False)
        classes.places[:] = candidates[classes.places]
        return classes

    listed, upper = constraint.tolist(), np.minimum(matrix.upper[ids], k).tolist()
    ends = zip(row.searchsorted(first_row), row.searchsorted(first_row, "right"), strict=True)
    constraints = [tuple(listed[start:stop]) for start, stop in ends]
    most = np.array([min((upper[one] for one in own), default=k) for own in constraints])
    by_class = np.argsort(row_class, kind="stable")
    nth = np.arange(n_rows) - (sizes.cumsum() - sizes).repeat(sizes)
    kept = np.sort(by_class[nth < most.repeat(sizes)])
    return RowClasses(
        kept,
        row_class[kept],
        constraints,
        np.minimum(matrix.lower[ids], np.minimum(supply, k)).tolist(),
        upper,
        matrix.quota[ids].tolist(),
        matrix.constraint_set[ids].tolist(),
        matrix.max_per_row.tolist(),
    )


class SolvedObjective(NamedTuple):
    """An objective that later solves must keep within `slack` of its `optimum`.

    `gains` has a whole number for each row. A later objective loses `carry` for each unit by which
    this one falls short. With no slack, the objectives are simply in order of priority.
    """

    gains: FloatArray
    optimum: int
    slack: int = 0
    carry: float = 0.0


class QuotaMILP:
    """The choice of a count for each class that keeps the caps.

    The variables are those counts, and then a shortfall for each constraint that has a floor.

    Attributes
    ----------
    quotas : int array
        The quotas that have floors, in the order listed.
    limits : int array
        The most empty seats allowed, and then the most total shortfall for each of `quotas`. They
        start as no limit at all. `solve_lexicographic` lowers them to the least that can be had.
    """

    def __init__(self, classes: RowClasses, k: int, seconds: float) -> None:
        self.classes, self.k, self._end = classes, k, time.monotonic() + seconds
        self.n_classes, n_constraints = len(classes.constraints), len(classes.lower)
        self._floored = floored = np.flatnonzero(classes.lower)
        self.quotas, self._quota_of = np.unique(
            np.take(classes.quota, floored), return_inverse=True
        )
        self._floors = np.take(classes.lower, floored)
        self.limits = np.append(k, np.bincount(self._quota_of, self._floors)).astype(np.int64)
        self._supply = np.bincount(classes.row_class, minlength=self.n_classes)

        # The program's inequalities, as the rows and columns of the ones in its matrix:
        #   for each constraint:  lower <= its classes' counts + its shortfall <= upper
        #   for the page:         k - limits[0] <= all counts <= k
        #   for each quota:       its shortfalls <= its limit
        # A shortfall above what is lacking only takes up room under the cap, so it does no harm.
        counts, shortfalls = np.arange(self.n_classes), self.n_classes + np.arange(len(floored))
        constraint = np.array([one for own in classes.constraints for one in own], dtype=np.int64)
        self._membership = constraint, counts.repeat([len(own) for own in classes.constraints])
        page = np.full(self.n_classes, n_constraints)
        self._rows = [constraint, floored, page, n_constraints + 1 + self._quota_of]
        self._columns = [self._membership[1], shortfalls, counts, shortfalls]

    def seated(self, counts: IntArray) -> IntArray:
        """Return the seats of each constraint, given those of each class."""
        constraint, row_class = self._membership
        return np.bincount(constraint, counts[row_class], len(self.classes.lower)).astype(np.int64)

    def misses(self, counts: IntArray) -> IntArray:
        """Return the empty seats and each quota's shortfall, laid out as `limits` is."""
        lacking = np.maximum(self._floors - self.seated(counts)[self._floored], 0)
        shortfalls = np.bincount(self._quota_of, lacking)
        return np.append(self.k - counts.sum(), shortfalls).astype(np.int64)

    def solve_lexicographic(self) -> IntArray:
        """Lower each of `limits` in turn to the least possible. Return counts that keep them all.

        One solve settles several limits, by giving each a weight above all that the later ones can
        add up to, for as long as the weights stay within `MAX_WEIGHT`.
        """
        first = 0
        while first < len(self.limits):
            weights, last = np.zeros(len(self.limits)), first + 1
            weights[first] = 1
            while last < len(weights) and weights[first] * (self.limits[last] + 1) <= MAX_WEIGHT:
                weights *= self.limits[last] + 1
                weights[last] = 1
                last += 1
            costs = np.append(np.full(self.n_classes, -weights[0]), weights[1 + self._quota_of])
            counts, result = self.solve(costs)
            misses = self.misses(counts)
            if not misses.any():
                last = len(misses)
            elif not result.success:
                raise OutOfTime
            self.limits[first:last], first = misses[first:last], last
        return counts

    def solve(
        self,
        costs: FloatArray | float = 0,
        already: list[int] | int = 0,
        extra: ArrayLike = (),
        gains: ArrayLike = (),
        solved: Sequence[SolvedObjective] = (),
    ) -> tuple[IntArray, OptimizeResult]:
        """Minimise the costs less the gains, within `limits`. Return the counts and SciPy's result.

        Parameters
        ----------
        costs
            A cost for each count and each shortfall.
        already
            By class, the rows that are taken already.
        extra, gains
            The classes of some further rows, and what taking each one gains. Each becomes a
            variable from 0 to 1.
        solved
            Earlier objectives on the same `extra` rows. Each adds a variable, its shortfall.
        """
        if (seconds := self._end - time.monotonic()) <= 0:
            raise OutOfTime
        n_classes, n_own = self.n_classes, self.n_classes + len(self._floors)
        n_inequalities = len(self.classes.lower) + len(self.limits)
        least, extra = np.zeros(n_classes) + already, np.asarray(extra, dtype=np.int64)
        taken = n_own + np.arange(len(extra))

        # For each class: its count - its extra rows taken >= least. Where every row is among the
        # extra ones, the two are equal.
        every = np.arange(n_classes)
        rows = np.concatenate([*self._rows, n_inequalities + every, n_inequalities + extra])
        columns = np.concatenate([*self._columns, every, taken])
        values = np.where(columns < n_own, 1.0, -1.0)
        lists_all = len(extra) == len(self.classes.row_class) and not least.any()
        fewest_seats, no_shortfall = self.k - self.limits[0], np.zeros(len(self.quotas))
        low = np.hstack([self.classes.lower, fewest_seats, no_shortfall, least])
        most = least + (0 if lists_all else np.inf)
        high = np.hstack([self.classes.upper, self.k, self.limits[1:], most])
        objective = np.hstack([np.zeros(n_own) + costs, np.negative(gains), np.zeros(len(solved))])
        slack = [one.slack for one in solved]
        highest = np.hstack([self._supply, self._floors, np.ones(len(extra)), slack])

        # For each earlier objective: its gains + its shortfall - the carry of the one before it
        # >= its optimum.
        carry = 0.0
        for column, earlier in enumerate(solved, n_own + len(extra)):
            rows = np.append(rows, np.full(len(extra) + 2, len(low)))
            columns = np.hstack([columns, taken, column, column - 1])
            values = np.hstack([values, earlier.gains, 1, -carry])
            low, high = np.append(low, earlier.optimum), np.append(high, np.inf)
            carry = objective[-1] = earlier.carry

        shape, places = (
            (len(low), len(objective)),
            (rows.astype(np.int32), columns.astype(np.int32)),
        )
        problem = {
            "c": objective,
            "bounds": Bounds(0, highest),
            "constraints": (sparse.csc_matrix((values, places), shape), low, high),
        }
        # The linear relaxation takes a fraction of the time, and its optimum is most often whole.
        result = milp(**problem, options={"time_limit": seconds})
        if not result.success or np.abs(result.x - np.rint(result.x)).max() > 1e-9:
            # Whole counts make the extra rows whole, unless earlier objectives tie them together.
            integrality = np.arange(shape[1]) < (shape[1] if solved else n_own)
            options = {"time_limit": max(self._end - time.monotonic(), 0), "mip_rel_gap": 0}
            result = milp(**problem, integrality=integrality, options=options)
        if result.x is None:
            raise OutOfTime
        return np.rint(result.x[:n_classes]).astype(np.int64), result
