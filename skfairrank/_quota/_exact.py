"""Pick a page's shortlist with the solver: the best rows first, or the largest total score."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from skfairrank._algorithms._optimal._milp import OutOfTime
from skfairrank._quota._matrix import ConstraintMatrix
from skfairrank._quota._milp import MAX_WEIGHT, QuotaMILP, RowClasses, find_row_classes
from skfairrank._utils._typing import Array

# The spread of the scores as the solver sees them. It tells apart totals 1e-6 or more apart.
_SPREAD = 1e6


@dataclass(frozen=True)
class Shortlist:
    """The places chosen. If time ran out, `gap` has the objective's value and its proven bound."""

    places: Array
    gap: tuple[float, float] | None = None


def solve_page(
    cells: ConstraintMatrix, signed_score: Array | None, k: int, seconds: float
) -> Shortlist:
    """Choose among the rows of `cells`, which are best first: by total `signed_score`, if given."""
    classes = find_row_classes(cells, k)
    if not len(classes.places):
        return Shortlist(classes.places)
    program = QuotaMILP(classes, k, seconds)
    incumbent = _Incumbent(program, program.solve_lexicographic())
    if signed_score is None:
        return _best_rows(program, incumbent)
    return _best_total(program, incumbent, signed_score[classes.places])


class _Incumbent:
    """Counts by kind that are known to keep the program's limits."""

    def __init__(self, program: QuotaMILP, counts: Array) -> None:
        self.classes, self.counts = program.classes, counts.tolist()
        self._held = program.in_constraints(counts).tolist()

    def swap(self, joins: int, leaves: int) -> bool:
        """Trade a row of one kind for one of another, if no cap breaks and no quota loses."""
        classes, held = self.classes, self._held
        gained, lost = classes.cells[joins], classes.cells[leaves]
        change: Counter[int] = Counter()
        for constraint in gained:
            if constraint not in lost:
                if held[constraint] >= classes.upper[constraint]:
                    return False
                change[classes.quota[constraint]] += held[constraint] < classes.lower[constraint]
        for constraint in lost:
            if constraint not in gained:
                change[classes.quota[constraint]] -= held[constraint] <= classes.lower[constraint]
        if min(change.values(), default=0) < 0:
            return False
        for cells, row_class, step in ((gained, joins, 1), (lost, leaves, -1)):
            self.counts[row_class] += step
            for constraint in cells:
                held[constraint] += step
        return True

    def chosen(self) -> Array:
        """Mark each kind's best rows."""
        left, marks = list(self.counts), []
        for row_class in self.classes.row_class.tolist():
            left[row_class] -= 1
            marks.append(left[row_class] >= 0)
        return np.array(marks)


class _PartialSelection:
    """The rows taken so far, and the kinds that plainly cannot join them."""

    def __init__(self, program: QuotaMILP) -> None:
        self.classes = classes = program.classes
        self.counts, self._held = [0] * len(classes.cells), [0] * len(classes.lower)
        self.seats_left = program.k - int(program.limits[0])
        self._needed = np.bincount(
            classes.constraint_set, classes.lower, len(classes.max_per_row)
        ).tolist()
        constraint_set = dict(zip(classes.quota, classes.constraint_set, strict=True))
        for quota, allowed in zip(program.quotas.tolist(), program.limits[1:], strict=True):
            self._needed[constraint_set[quota]] -= allowed

    def rules_out(self, row_class: int) -> bool:
        classes, needed = self.classes, list(self._needed)
        for constraint in classes.cells[row_class]:
            if self._held[constraint] >= classes.upper[constraint]:
                return True
            needed[classes.constraint_set[constraint]] -= (
                self._held[constraint] < classes.lower[constraint]
            )
        seats = self.seats_left - 1
        return any(
            n > seats * max_per_row
            for n, max_per_row in zip(needed, classes.max_per_row, strict=True)
        )

    def add(self, row_class: int) -> None:
        self.counts[row_class] += 1
        self.seats_left -= 1
        for constraint in self.classes.cells[row_class]:
            self._needed[self.classes.constraint_set[constraint]] -= (
                self._held[constraint] < self.classes.lower[constraint]
            )
            self._held[constraint] += 1


def _best_rows(program: QuotaMILP, incumbent: _Incumbent) -> Shortlist:
    """Take each row that still allows the limits. A kind refused once is refused for good."""
    classes, taken = program.classes, _PartialSelection(program)
    queue, decided = classes.row_class.tolist(), 0
    refused: set[int] = set()
    for row, row_class in enumerate(queue):
        if not taken.seats_left:
            break
        if (
            row_class not in refused
            and incumbent.counts[row_class] == taken.counts[row_class]
            and row >= decided
        ):
            try:
                if not taken.rules_out(row_class) and not _swap_in(row_class, incumbent, taken):
                    incumbent, decided = _look_ahead(program, taken, queue, row, refused)
            except OutOfTime:
                return _unproven(classes, incumbent, row)
        if incumbent.counts[row_class] > taken.counts[row_class]:
            taken.add(row_class)
        else:
            refused.add(row_class)
    return Shortlist(classes.places[incumbent.chosen()])


def _swap_in(row_class: int, incumbent: _Incumbent, taken: _PartialSelection) -> bool:
    spare = (other for other, n in enumerate(incumbent.counts) if n > taken.counts[other])
    return any(incumbent.swap(row_class, other) for other in spare)


def _look_ahead(
    program: QuotaMILP, taken: _PartialSelection, queue: list[int], row: int, refused: set[int]
) -> tuple[_Incumbent, int]:
    """Decide the next rows in one solve, each worth more than all that follow it together."""
    ahead: list[int] = []
    while row < len(queue) and 2 ** len(ahead) < MAX_WEIGHT:
        if queue[row] not in refused and not taken.rules_out(queue[row]):
            ahead.append(queue[row])
        row += 1
    gains = 2.0 ** np.arange(len(ahead))[::-1]
    counts, result = program.solve(least=taken.counts, extra=ahead, gains=gains)
    if not result.success:
        raise OutOfTime
    return _Incumbent(program, counts), row


def _unproven(classes: RowClasses, incumbent: _Incumbent, undecided: int) -> Shortlist:
    places = classes.places[incumbent.chosen()]
    first_out = int(np.argmin(np.append(places, -1) == np.arange(len(places) + 1)))
    found = (len(places) + 1) / (first_out + 1)
    return Shortlist(places, (found, found if first_out < classes.places[undecided] else 1.0))


def _best_total(program: QuotaMILP, incumbent: _Incumbent, signed_score: Array) -> Shortlist:
    classes, finite = program.classes, np.isfinite(signed_score)
    halves = signed_score[finite] / 2
    low, spread = (halves.min(), np.ptp(halves) or 1.0) if finite.any() else (0.0, 1.0)
    gains = np.zeros(len(signed_score))
    gains[finite] = (halves - low) / spread * _SPREAD
    # An infinite score outweighs any number of finite ones, so those are settled first.
    objectives = [gains] if finite.all() else [np.sign(signed_score) * ~finite, gains]
    also, slack = None, 0.0
    try:
        for objective in objectives:
            counts, result = program.solve(extra=classes.row_class, gains=objective, also=also)
            incumbent, also = _Incumbent(program, counts), (objective, round(-result.fun))
            if not result.success:
                slack = (result.fun - result.mip_dual_bound) / _SPREAD * spread * 2
                raise OutOfTime
    except OutOfTime:
        chosen = incumbent.chosen()
        total, at_most = signed_score[chosen].sum(), signed_score[: chosen.sum()].sum()
        bound = min(at_most, total + slack) if slack and finite.all() else at_most
        return Shortlist(classes.places[chosen], (float(total), float(bound)))
    _settle_ties(incumbent, signed_score)
    return Shortlist(classes.places[incumbent.chosen()])


def _settle_ties(incumbent: _Incumbent, signed_score: Array) -> None:
    """Among equal scores, trade a chosen row for an earlier one wherever the limits allow."""
    row_class, chosen = incumbent.classes.row_class.tolist(), incumbent.chosen()
    run_ends = np.searchsorted(-signed_score, -signed_score, side="right")
    last_chosen = np.maximum.accumulate(np.where(chosen, np.arange(len(row_class)), -1))[
        run_ends - 1
    ]
    for row in np.flatnonzero(last_chosen > np.arange(len(row_class))).tolist():
        if not chosen[row]:
            for other in (row + np.flatnonzero(chosen[row : run_ends[row]]))[::-1].tolist():
                if incumbent.swap(row_class[row], row_class[other]):
                    chosen[row], chosen[other] = True, False
                    break
