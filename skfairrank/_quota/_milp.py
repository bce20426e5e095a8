"""One page's choice as an integer program, with a count for each kind of row.

Rows that are in the same cells are of one kind, and a shortlist takes each kind's best.
"""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, milp

from skfairrank._algorithms._optimal._milp import OutOfTime
from skfairrank._quota._matrix import ConstraintMatrix, row_classes
from skfairrank._utils._typing import Array

MAX_ROW_CLASSES = 5000
# Aims are weighed against each other in one solve while the solver's tolerance cannot blur them.
MAX_WEIGHT = 2**15


class TooManyRowClasses(Exception):
    """The rows are of more than `MAX_ROW_CLASSES` kinds."""


@dataclass(frozen=True)
class RowClasses:
    """The rows that could be on a page, and the cells whose limits could matter there.

    Attributes
    ----------
    places, kind : int arrays
        Those rows, best first, as places among all that are left; and the kind of each.
    cells : list of tuples
        The cells of each kind.
    lower, upper, quota, family : lists
        By cell. A floor is cut to the rows that there are.
    reach : list
        By family.
    """

    places: Array
    row_class: Array
    cells: list[tuple[int, ...]]
    lower: list[int]
    upper: list[int]
    quota: list[int]
    constraint_set: list[int]
    max_per_row: list[int]


def find_row_classes(cells: ConstraintMatrix, k: int) -> RowClasses:
    n_rows, (held, places) = len(cells.indptr) - 1, cells.pairs()
    ids, held, supply = np.unique(held, return_inverse=True, return_counts=True)
    matters = (cells.lower[ids] > 0) | (cells.upper[ids] < np.minimum(supply, k))
    ids, supply, entries = ids[matters], supply[matters], matters[held]
    held, places = (matters.cumsum() - 1)[held[entries]], places[entries]

    _, first, row_class, sizes = np.unique(row_classes(n_rows, held, places), True, True, True)
    if len(first) > MAX_ROW_CLASSES:
        raise TooManyRowClasses(len(first))

    listed, upper = held.tolist(), np.minimum(cells.upper[ids], k).tolist()
    ends = zip(places.searchsorted(first), places.searchsorted(first, "right"), strict=True)
    own = [tuple(listed[start:stop]) for start, stop in ends]
    most = np.array([min((upper[constraint] for constraint in some), default=k) for some in own])
    by_class = np.argsort(row_class, kind="stable")
    ahead = np.arange(n_rows) - (sizes.cumsum() - sizes).repeat(sizes)
    kept = np.sort(by_class[ahead < most.repeat(sizes)])
    lower = np.minimum(cells.lower[ids], supply).tolist()
    about = (
        cells.quota[ids].tolist(),
        cells.constraint_set[ids].tolist(),
        cells.max_per_row.tolist(),
    )
    return RowClasses(kept, row_class[kept], own, lower, upper, *about)


class QuotaMILP:
    """Counts by kind that keep the caps. Then come the shortfalls of the cells that have floors.

    `limits` has the most that each aim may miss by: the empty seats first, then each quota's total
    shortfall. `solve_lexicographic` brings them down, in that order, to the least that can be had.
    """

    def __init__(self, classes: RowClasses, k: int, seconds: float) -> None:
        self.classes, self.k, self._end = classes, k, time.monotonic() + seconds
        self.n_classes, n_constraints = len(classes.cells), len(classes.lower)
        self._floored = floored = np.flatnonzero(classes.lower)
        self.quotas, self._objective_of = np.unique(
            np.take(classes.quota, floored), return_inverse=True
        )
        self._floors = np.take(classes.lower, floored)
        self.limits = np.append(k, np.bincount(self._objective_of, self._floors)).astype(np.int64)
        self._supply = np.bincount(classes.row_class, minlength=self.n_classes)

        # A row for each cell, then for the seats, then for each quota. A shortfall above what its
        # cell lacks only takes up room under the cap, so it changes no answer.
        every, slack = np.arange(self.n_classes), self.n_classes + np.arange(len(floored))
        held = np.array(
            [constraint for cells in classes.cells for constraint in cells], dtype=np.int64
        )
        self._holders = held, every.repeat([len(cells) for cells in classes.cells])
        self._rows = [
            held,
            floored,
            np.full(self.n_classes, n_constraints),
            n_constraints + 1 + self._objective_of,
        ]
        self._columns = [self._holders[1], slack, every, slack]

    def out_of_time(self) -> bool:
        return time.monotonic() >= self._end

    def in_constraints(self, counts: Array) -> Array:
        cells, classes = self._holders
        return np.bincount(cells, counts[classes], len(self.classes.lower)).astype(np.int64)

    def misses(self, counts: Array) -> Array:
        lacking = np.maximum(self._floors - self.in_constraints(counts)[self._floored], 0)
        return np.append(self.k - counts.sum(), np.bincount(self._objective_of, lacking)).astype(
            np.int64
        )

    def solve_lexicographic(self) -> Array:
        """Fix `limits`, and return counts that keep them."""
        first = 0
        while first < len(self.limits):
            weights, last = np.zeros(len(self.limits)), first + 1
            weights[first] = 1
            while last < len(weights) and weights[first] * (self.limits[last] + 1) <= MAX_WEIGHT:
                weights *= self.limits[last] + 1
                weights[last] = 1
                last += 1
            costs = np.append(np.full(self.n_classes, -weights[0]), weights[1 + self._objective_of])
            counts, result = self.solve(costs)
            misses = self.misses(counts)
            if not misses.any():
                last = len(misses)
            elif not result.success:
                raise OutOfTime
            self.limits[first:last], first = misses[first:last], last
        return counts

    def solve(
        self, costs: Any = 0, least: Any = 0, extra: Any = (), gains: Any = (), also: Any = None
    ) -> tuple[Array, Any]:
        """Minimise `costs`, less the `gains` of some rows. Return the counts and SciPy's result.

        The counts are at least `least`, and `extra` has the kinds of those rows, which come on top.
        `also` is one more sum over the rows, as its weights and its least value.
        """
        if (seconds := self._end - time.monotonic()) <= 0:
            raise OutOfTime
        n_classes, n_own = self.n_classes, self.n_classes + len(self._floors)
        top = len(self.classes.lower) + len(self.limits)
        least, extra = np.zeros(n_classes) + least, np.asarray(extra, dtype=np.int64)
        added, every = n_own + np.arange(len(extra)), np.arange(n_classes)
        rows = np.concatenate([*self._rows, top + every, top + extra])
        columns = np.concatenate([*self._columns, every, added])
        values = np.where(columns < n_own, 1.0, -1.0)
        low: list[Any] = [
            self.classes.lower,
            [self.k - self.limits[0]],
            np.zeros(len(self.quotas)),
            least,
        ]
        # Where all rows are listed, the counts are just those rows.
        exact = len(extra) == len(self.classes.row_class) and not least.any()
        high: list[Any] = [
            self.classes.upper,
            [self.k],
            self.limits[1:],
            least + (0 if exact else np.inf),
        ]
        if also is not None:
            rows = np.append(rows, np.full(len(extra), top + n_classes))
            columns, values = np.append(columns, added), np.append(values, also[0])
            low, high = [*low, [also[1]]], [*high, [np.inf]]
        bottom, ceiling = np.concatenate(low), np.concatenate(high)
        shape = len(bottom), n_own + len(extra)
        places = rows.astype(np.int32), columns.astype(np.int32)
        problem = {
            "c": np.append(np.zeros(n_own) + costs, np.negative(gains)),
            "bounds": Bounds(0, np.concatenate([self._supply, self._floors, np.ones(len(extra))])),
            "constraints": (sparse.csc_matrix((values, places), shape), bottom, ceiling),
        }
        # The relaxation takes a fraction of the time, and its optimum is most often whole.
        result = milp(**problem, options={"time_limit": seconds})
        if not result.success or np.abs(result.x - np.rint(result.x)).max() > 1e-9:
            options = {"time_limit": max(self._end - time.monotonic(), 0), "mip_rel_gap": 0}
            result = milp(**problem, integrality=np.arange(shape[1]) < n_own, options=options)
        if result.x is None:
            raise OutOfTime
        return np.rint(result.x[:n_classes]).astype(np.int64), result
