"""Pick a page's shortlist with the solver: the best rows first, or the largest total score."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from skfairrank._algorithms._optimal._milp import OutOfTime
from skfairrank._quota._constraints import Cells
from skfairrank._quota._milp import MAX_WEIGHT, Kinds, Program, find_kinds
from skfairrank._utils._typing import Array

# The spread of the scores as the solver sees them. It tells apart totals 1e-6 or more apart.
_SPREAD = 1e6


@dataclass(frozen=True)
class Shortlist:
    """The places chosen. If time ran out, `gap` has the objective's value and its proven bound."""

    places: Array
    gap: tuple[float, float] | None = None


def solve_page(cells: Cells, merit: Array | None, k: int, seconds: float) -> Shortlist:
    """Choose among the rows of `cells`, which are best first: by total `merit`, if given."""
    kinds = find_kinds(cells, k)
    if not len(kinds.places):
        return Shortlist(kinds.places)
    program = Program(kinds, k, seconds)
    witness = _Witness(program, program.settle())
    if merit is None:
        return _best_rows(program, witness)
    return _best_total(program, witness, merit[kinds.places])


class _Witness:
    """Counts by kind that are known to keep the program's limits."""

    def __init__(self, program: Program, counts: Array) -> None:
        self.kinds, self.counts = program.kinds, counts.tolist()
        self._held = program.in_cells(counts).tolist()

    def swap(self, joins: int, leaves: int) -> bool:
        """Trade a row of one kind for one of another, if no cap breaks and no quota loses."""
        kinds, held = self.kinds, self._held
        gained, lost = kinds.cells[joins], kinds.cells[leaves]
        change: Counter[int] = Counter()
        for cell in gained:
            if cell not in lost:
                if held[cell] >= kinds.upper[cell]:
                    return False
                change[kinds.quota[cell]] += held[cell] < kinds.lower[cell]
        for cell in lost:
            if cell not in gained:
                change[kinds.quota[cell]] -= held[cell] <= kinds.lower[cell]
        if min(change.values(), default=0) < 0:
            return False
        for cells, kind, step in ((gained, joins, 1), (lost, leaves, -1)):
            self.counts[kind] += step
            for cell in cells:
                held[cell] += step
        return True

    def chosen(self) -> Array:
        """Mark each kind's best rows."""
        left, marks = list(self.counts), []
        for kind in self.kinds.kind.tolist():
            left[kind] -= 1
            marks.append(left[kind] >= 0)
        return np.array(marks)


class _Taken:
    """The rows taken so far, and the kinds that plainly cannot join them."""

    def __init__(self, program: Program) -> None:
        self.kinds = kinds = program.kinds
        self.counts, self._held = [0] * len(kinds.cells), [0] * len(kinds.lower)
        self.seats_left = program.k - int(program.limits[0])
        self._needed = np.bincount(kinds.family, kinds.lower, len(kinds.reach)).tolist()
        family = dict(zip(kinds.quota, kinds.family, strict=True))
        for quota, allowed in zip(program.quotas.tolist(), program.limits[1:], strict=True):
            self._needed[family[quota]] -= allowed

    def rules_out(self, kind: int) -> bool:
        kinds, needed = self.kinds, list(self._needed)
        for cell in kinds.cells[kind]:
            if self._held[cell] >= kinds.upper[cell]:
                return True
            needed[kinds.family[cell]] -= self._held[cell] < kinds.lower[cell]
        seats = self.seats_left - 1
        return any(n > seats * reach for n, reach in zip(needed, kinds.reach, strict=True))

    def add(self, kind: int) -> None:
        self.counts[kind] += 1
        self.seats_left -= 1
        for cell in self.kinds.cells[kind]:
            self._needed[self.kinds.family[cell]] -= self._held[cell] < self.kinds.lower[cell]
            self._held[cell] += 1


def _best_rows(program: Program, witness: _Witness) -> Shortlist:
    """Take each row that still allows the limits. A kind refused once is refused for good."""
    kinds, taken = program.kinds, _Taken(program)
    queue, decided = kinds.kind.tolist(), 0
    refused: set[int] = set()
    for row, kind in enumerate(queue):
        if not taken.seats_left:
            break
        if kind not in refused and witness.counts[kind] == taken.counts[kind] and row >= decided:
            try:
                if not taken.rules_out(kind) and not _swap_in(kind, witness, taken):
                    witness, decided = _look_ahead(program, taken, queue, row, refused)
            except OutOfTime:
                return _unproven(kinds, witness, row)
        if witness.counts[kind] > taken.counts[kind]:
            taken.add(kind)
        else:
            refused.add(kind)
    return Shortlist(kinds.places[witness.chosen()])


def _swap_in(kind: int, witness: _Witness, taken: _Taken) -> bool:
    spare = (other for other, n in enumerate(witness.counts) if n > taken.counts[other])
    return any(witness.swap(kind, other) for other in spare)


def _look_ahead(
    program: Program, taken: _Taken, queue: list[int], row: int, refused: set[int]
) -> tuple[_Witness, int]:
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
    return _Witness(program, counts), row


def _unproven(kinds: Kinds, witness: _Witness, undecided: int) -> Shortlist:
    places = kinds.places[witness.chosen()]
    first_out = int(np.argmin(np.append(places, -1) == np.arange(len(places) + 1)))
    found = (len(places) + 1) / (first_out + 1)
    return Shortlist(places, (found, found if first_out < kinds.places[undecided] else 1.0))


def _best_total(program: Program, witness: _Witness, merit: Array) -> Shortlist:
    kinds, finite = program.kinds, np.isfinite(merit)
    halves = merit[finite] / 2
    low, spread = (halves.min(), np.ptp(halves) or 1.0) if finite.any() else (0.0, 1.0)
    gains = np.zeros(len(merit))
    gains[finite] = (halves - low) / spread * _SPREAD
    # An infinite score outweighs any number of finite ones, so those are settled first.
    aims = [gains] if finite.all() else [np.sign(merit) * ~finite, gains]
    also, slack = None, 0.0
    try:
        for aim in aims:
            counts, result = program.solve(extra=kinds.kind, gains=aim, also=also)
            witness, also = _Witness(program, counts), (aim, round(-result.fun))
            if not result.success:
                slack = (result.fun - result.mip_dual_bound) / _SPREAD * spread * 2
                raise OutOfTime
    except OutOfTime:
        chosen = witness.chosen()
        total, at_most = merit[chosen].sum(), merit[: chosen.sum()].sum()
        bound = min(at_most, total + slack) if slack and finite.all() else at_most
        return Shortlist(kinds.places[chosen], (float(total), float(bound)))
    _settle_ties(witness, merit)
    return Shortlist(kinds.places[witness.chosen()])


def _settle_ties(witness: _Witness, merit: Array) -> None:
    """Among equal scores, trade a chosen row for an earlier one wherever the limits allow."""
    kind, chosen = witness.kinds.kind.tolist(), witness.chosen()
    run_ends = np.searchsorted(-merit, -merit, side="right")
    last_chosen = np.maximum.accumulate(np.where(chosen, np.arange(len(kind)), -1))[run_ends - 1]
    for row in np.flatnonzero(last_chosen > np.arange(len(kind))).tolist():
        if not chosen[row]:
            for other in (row + np.flatnonzero(chosen[row : run_ends[row]]))[::-1].tolist():
                if witness.swap(kind[row], kind[other]):
                    chosen[row], chosen[other] = True, False
                    break
