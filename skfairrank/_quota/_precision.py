"""Maximise a total of scores that differ by too much for the solver to see them all at once.

The solver tells apart totals that differ by about 1e-12 of the scores' spread. Next to a hit that a
search engine pinned at 1.7e38, the scores 6 and 7 look the same to it.

So the total is maximised as long division is done, one *digit* at a time. Each score is split into
a whole number of some large unit, and a remainder. The first solve maximises the sum of the whole
numbers. The remainders of m rows can make up for only a few units, so the true optimum is within
that *slack* of this one. The next solve stays within the slack, and maximises the sum of the next
digits, less a *carry* for each unit of slack that it uses. Units are powers of two, so splitting a
float loses nothing.
"""

import math
from collections.abc import Iterator

import numpy as np

from skfairrank._utils._typing import FloatArray

_DIGIT_BITS = 12


def finest_gap(scores: FloatArray) -> float:
    """Return half the least difference between finite scores that is more than round-off."""
    halves = np.unique(scores) / 2  # so that no difference overflows
    gaps = np.diff(halves)
    return float(gaps[gaps > 1e-14 * np.abs(halves[1:])].min(initial=np.inf))


def digits(scores: FloatArray, n_chosen: int) -> Iterator[tuple[FloatArray, int, float]]:
    """Yield the scores' digits, most significant first, each with its slack and its carry.

    This stops once the remainders of `n_chosen` rows are a millionth of the finest gap.

    >>> [(digit.tolist(), slack) for digit, slack, _ in digits(np.array([2.0**100, 3, 2]), 2)]
    [([2048.0, 0.0, 0.0], 0), ([0.0, 3072.0, 2048.0], 0)]
    """
    remainder, negligible = scores, 1e-6 * finest_gap(scores) / n_chosen
    slack = exponent = 0
    while (largest := np.abs(remainder).max()) > negligible:
        # With no slack nothing carries over, so the unit can jump down to what is left.
        exponent = (exponent if slack else math.frexp(largest)[1]) - _DIGIT_BITS
        digit = np.trunc(np.ldexp(remainder, -exponent))
        remainder = remainder - np.ldexp(digit, exponent)
        in_units = np.sort(np.ldexp(remainder, -exponent))
        slack = math.floor(in_units[-n_chosen:].sum() - in_units[:n_chosen].sum())
        yield digit, slack, 2.0**_DIGIT_BITS
