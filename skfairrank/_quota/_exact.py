"""Pick one page's shortlist with the solver, where the greedy pass could not prove its own.

`QuotaMILP.solve_lexicographic` first finds how many seats can be filled and how nearly each floor
can be met. Those figures are the *limits*. Among the shortlists that keep them, `_best_rows` then
finds the one with the best rows, or `_best_total` one with the largest total score.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from skfairrank._algorithms._solver import OutOfTime
from skfairrank._quota._matrix import ConstraintMatrix
from skfairrank._quota._milp import MAX_WEIGHT, QuotaMILP, SolvedObjective, find_row_classes
from skfairrank._utils._typing import BoolArray, FloatArray, IntArray

# The scores are scaled to this spread for the solver, which tells apart totals 1e-6 or more apart.
_SPREAD = 1e6
# If two scores are closer than this share of the spread, the total is found digit by digit.
_FINEST_SHARE = 1e-10
_DIGIT_BITS = 12

# Where the solver ran out of time: the objective that it reached, and its proven bound.
Gap = tuple[float, float]


def solve_page(
    matrix: ConstraintMatrix, signed_score: FloatArray | None, k: int, n_forced: int, seconds: float
) -> tuple[IntArray, Gap | None]:
    """Choose up to k of the matrix's rows, which are best first: by total score, if one is given.

    The first `n_forced` rows are taken in any case, and use up their part of the floors and caps.
    Return the rows chosen, in order, and the gap if time ran out.
    """
    forced = np.arange(n_forced)
    if n_forced:
        seated = np.bincount(matrix.take(forced).pairs()[0], minlength=len(matrix.lower))
        lower, upper = (np.maximum(side - seated, 0) for side in (matrix.lower, matrix.upper))
        matrix = matrix.take(np.arange(n_forced, matrix.n_rows))._replace(lower=lower, upper=upper)
    classes = find_row_classes(matrix, k - n_forced)
    if not len(classes.places):
        return forced, None
    program = QuotaMILP(classes, k - n_forced, seconds)
    incumbent = _Incumbent(program, program.solve_lexicographic())
    candidates = n_forced + classes.places

    if signed_score is None:
        incumbent, undecided = _best_rows(program, incumbent)
        places = np.append(forced, candidates[incumbent.chosen()])
        if undecided is None:
            return places, None
        # The best row left out sets the underranking. If it is before the first undecided row, no
        # other shortlist has less.
        first_out = int(np.argmin(np.append(places, -1) == np.arange(len(places) + 1)))
        found = (len(places) + 1) / (first_out + 1)
        return places, (found, found if first_out < candidates[undecided] else 1.0)

    incumbent, could_gain = _best_total(program, incumbent, signed_score[candidates])
    places = np.append(forced, candidates[incumbent.chosen()])
    if could_gain is None:
        return places, None
    total = float(signed_score[places].sum())
    at_most = float(signed_score[np.append(forced, candidates)[: len(places)]].sum())
    return places, (total, min(at_most, total + could_gain))


class _Incumbent:
    """A shortlist, as counts by class, that is known to keep the program's limits."""

    def __init__(self, program: QuotaMILP, counts: IntArray) -> None:
        self.classes, self.counts = program.classes, counts.tolist()
        self._seated = program.seated(counts).tolist()

    def swap(self, joins: int, leaves: int) -> bool:
        """Trade a row of one class for one of another, if no cap breaks and no quota loses."""
        classes, seated = self.classes, self._seated
        gained, lost = classes.constraints[joins], classes.constraints[leaves]
        floor_seats: Counter[int] = Counter()  # the change in them, by quota
        for one in gained:
            if one not in lost:
                if seated[one] >= classes.upper[one]:
                    return False
                floor_seats[classes.quota[one]] += seated[one] < classes.lower[one]
        for one in lost:
            if one not in gained:
                floor_seats[classes.quota[one]] -= seated[one] <= classes.lower[one]
        if min(floor_seats.values(), default=0) < 0:
            return False
        for constraints, row_class, step in ((gained, joins, 1), (lost, leaves, -1)):
            self.counts[row_class] += step
            for one in constraints:
                seated[one] += step
        return True

    def chosen(self) -> BoolArray:
        """Mark the shortlist among the candidates: the best rows of each class."""
        left, marks = list(self.counts), []
        for row_class in self.classes.row_class.tolist():
            left[row_class] -= 1
            marks.append(left[row_class] >= 0)
        return np.array(marks)


class _PartialSelection:
    """The rows taken for good so far, with the greedy pass's quick test of what may join them."""

    def __init__(self, program: QuotaMILP) -> None:
        self.classes = classes = program.classes
        self.counts, self._seated = [0] * len(classes.constraints), [0] * len(classes.lower)
        self.seats_left = program.k - int(program.limits[0])
        # By set, the seats that its floors still need, less the shortfall that the limits allow.
        n_sets = len(classes.max_per_row)
        self._needed = np.bincount(classes.constraint_set, classes.lower, n_sets).tolist()
        set_of_quota = dict(zip(classes.quota, classes.constraint_set, strict=True))
        for quota, allowed in zip(program.quotas.tolist(), program.limits[1:], strict=True):
            self._needed[set_of_quota[quota]] -= allowed

    def rules_out(self, row_class: int) -> bool:
        """Tell whether a row of this class would break a cap, or leave too few seats for floors."""
        classes, needed = self.classes, list(self._needed)
        for one in classes.constraints[row_class]:
            if self._seated[one] >= classes.upper[one]:
                return True
            needed[classes.constraint_set[one]] -= self._seated[one] < classes.lower[one]
        seats = self.seats_left - 1
        return any(n > seats * most for n, most in zip(needed, classes.max_per_row, strict=True))

    def add(self, row_class: int) -> None:
        classes = self.classes
        self.counts[row_class] += 1
        self.seats_left -= 1
        for one in classes.constraints[row_class]:
            self._needed[classes.constraint_set[one]] -= self._seated[one] < classes.lower[one]
            self._seated[one] += 1


def _best_rows(program: QuotaMILP, incumbent: _Incumbent) -> tuple[_Incumbent, int | None]:
    """Go down the candidates, and take each one with which the limits can still be kept.

    The incumbent always holds the rows taken so far, so it is the proof for the next row if it
    holds that too. If not, a swap is tried, and only then the solver. Taking more rows never makes
    room, so a class that is refused once is refused for good.

    Also return the first candidate that was still undecided, if time ran out.
    """
    taken, queue = _PartialSelection(program), program.classes.row_class.tolist()
    decided = 0  # the solver has settled the candidates before this one
    refused: set[int] = set()
    for row, row_class in enumerate(queue):
        if not taken.seats_left:
            break
        is_open = row >= decided and row_class not in refused
        if is_open and incumbent.counts[row_class] == taken.counts[row_class]:
            try:
                if not taken.rules_out(row_class) and not _swap_in(row_class, incumbent, taken):
                    incumbent, decided = _look_ahead(program, taken, queue, row, refused)
            except OutOfTime:
                return incumbent, row
        if incumbent.counts[row_class] > taken.counts[row_class]:
            taken.add(row_class)
        else:
            refused.add(row_class)
    return incumbent, None


def _swap_in(row_class: int, incumbent: _Incumbent, taken: _PartialSelection) -> bool:
    """Try to get a row of this class into the incumbent, in place of one not yet taken for good."""
    spare = (other for other, n in enumerate(incumbent.counts) if n > taken.counts[other])
    return any(incumbent.swap(row_class, other) for other in spare)


def _look_ahead(
    program: QuotaMILP, taken: _PartialSelection, queue: list[int], row: int, refused: set[int]
) -> tuple[_Incumbent, int]:
    """Decide several candidates from `row` on in one solve, and return where they end.

    Their gains are ..., 4, 2, 1, so each is worth more than all that follow it together.
    """
    ahead: list[int] = []
    while row < len(queue) and 2 ** len(ahead) < MAX_WEIGHT:
        if queue[row] not in refused and not taken.rules_out(queue[row]):
            ahead.append(queue[row])
        row += 1
    gains = 2.0 ** np.arange(len(ahead))[::-1]
    counts, result = program.solve(already=taken.counts, extra=ahead, gains=gains)
    if not result.success:
        raise OutOfTime
    return _Incumbent(program, counts), row


def _best_total(
    program: QuotaMILP, incumbent: _Incumbent, signed_score: FloatArray
) -> tuple[_Incumbent, float | None]:
    """Maximise the total score. If time runs out, also return how much might still be gained."""
    is_finite = np.isfinite(signed_score)
    # An infinite score counts as 0 here, and is dealt with below.
    scores = np.where(is_finite, signed_score, 0)
    halves = scores / 2  # so that the spread does not overflow
    spread = np.ptp(halves) or 1.0
    objectives: Iterable[tuple[FloatArray, int, float]]
    if by_digit := _finest_gap(scores) < _FINEST_SHARE * spread:
        objectives = _digits(scores, max(sum(incumbent.counts), 1))
    else:
        objectives = [((halves - halves.min()) / spread * _SPREAD, 0, 0.0)]
    if not is_finite.all():
        # An infinite score outweighs any number of finite ones, so those are settled first.
        objectives = [(np.sign(signed_score) * ~is_finite, 0, 0.0), *objectives]

    solved: list[SolvedObjective] = []
    for gains, slack, carry in objectives:
        try:
            counts, result = program.solve(
                extra=program.classes.row_class, gains=gains, solved=solved
            )
        except OutOfTime:
            return incumbent, np.inf
        incumbent = _Incumbent(program, counts)
        if not result.success:
            if by_digit or not is_finite.all():
                return incumbent, np.inf
            return incumbent, (result.fun - result.mip_dual_bound) / _SPREAD * spread * 2
        solved.append(SolvedObjective(gains, round(-result.fun), slack, carry))
    _prefer_earlier_ties(incumbent, signed_score)
    return incumbent, None


def _prefer_earlier_ties(incumbent: _Incumbent, signed_score: FloatArray) -> None:
    """Among equal scores, trade a chosen row for an earlier one wherever the limits allow."""
    row_class, chosen = incumbent.classes.row_class.tolist(), incumbent.chosen()
    rows = np.arange(len(row_class))
    run_ends = np.searchsorted(-signed_score, -signed_score, side="right")
    last_chosen_in_run = np.maximum.accumulate(np.where(chosen, rows, -1))[run_ends - 1]
    for row in np.flatnonzero(last_chosen_in_run > rows).tolist():
        if not chosen[row]:
            for other in (row + np.flatnonzero(chosen[row : run_ends[row]]))[::-1].tolist():
                if incumbent.swap(row_class[row], row_class[other]):
                    chosen[row], chosen[other] = True, False
                    break


def _finest_gap(scores: FloatArray) -> float:
    """Return half the least difference between finite scores that is more than round-off."""
    halves = np.unique(scores) / 2  # so that no difference overflows
    gaps = np.diff(halves)
    return float(gaps[gaps > 1e-14 * np.abs(halves[1:])].min(initial=np.inf))


def _digits(scores: FloatArray, n_chosen: int) -> Iterator[tuple[FloatArray, int, float]]:
    """Yield the scores' digits, most significant first, each with its slack and its carry.

    The solver tells apart totals that differ by about 1e-12 of the scores' spread. Next to a hit
    that a search engine pinned at 1.7e38, the scores 6 and 7 look the same to it.

    So the total is maximised as long division is done, one *digit* at a time. Each score is split
    into a whole number of some large unit, and a remainder. The first solve maximises the sum of
    the whole numbers. The remainders of m rows can make up for only a few units, so the true
    optimum is within that *slack* of this one. The next solve stays within the slack, and maximises
    the sum of the next digits, less a *carry* for each unit of slack that it uses. Units are powers
    of two, so splitting a float loses nothing.

    This stops once the remainders of `n_chosen` rows are a millionth of the finest gap.

    >>> [(digit.tolist(), slack) for digit, slack, _ in _digits(np.array([2.0**100, 3, 2]), 2)]
    [([2048.0, 0.0, 0.0], 0), ([0.0, 3072.0, 2048.0], 0)]
    """
    remainder, negligible = scores, 1e-6 * _finest_gap(scores) / n_chosen
    slack = exponent = 0
    while (largest := np.abs(remainder).max()) > negligible:
        # With no slack nothing carries over, so the unit can jump down to what is left.
        exponent = (exponent if slack else math.frexp(largest)[1]) - _DIGIT_BITS
        digit = np.trunc(np.ldexp(remainder, -exponent))
        remainder = remainder - np.ldexp(digit, exponent)
        in_units = np.sort(np.ldexp(remainder, -exponent))
        slack = math.floor(in_units[-n_chosen:].sum() - in_units[:n_chosen].sum())
        yield digit, slack, 2.0**_DIGIT_BITS
