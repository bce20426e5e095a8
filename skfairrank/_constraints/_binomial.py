"""FA*IR's table of minimum counts, and the exact adjustment of its significance level.

FA*IR (Zehlike et al., CIKM 2017) calls a ranking fair if no top t holds significantly fewer
protected items than t independent draws would, each protected with probability p. A *table* has
the least count that passes this test for each t from 1, at index t - 1. The *level* is the
significance level of the test on one prefix: a higher level gives a stricter table.

`binomial_table` and `table_failure` in tests/oracles.py state the same quantities plainly.
"""

from functools import lru_cache

import numpy as np
from scipy.special import betainc, gammaln, xlog1py, xlogy

from skfairrank._utils._typing import FloatArray, IntArray

# Probabilities this close, relatively, are equal: round-off must not decide 0.5 ** 3 >= 0.125.
TOLERANCE = 1e-11


def minimum_counts(length: int, p: float, level: float) -> IntArray:
    """Return, for t = 1..length, the smallest m with BinomialCDF(m; t, p) >= level.

    >>> minimum_counts(10, 0.5, 0.1).tolist()
    [0, 0, 0, 1, 1, 1, 2, 2, 3, 3]
    """
    ranks = np.arange(1, length + 1)
    if p in (0, 1):
        return ranks * int(p)
    # The counts never fall, and rise by at most one per rank. So the counts at t - stride and
    # t + stride leave a narrow range for the count at t, and solving the ranks from a coarse stride
    # to a fine one takes few evaluations of the CDF.
    counts = np.zeros(length + 1, dtype=np.int64)
    stride = 1 << (length.bit_length() - 1)
    while stride:
        at = ranks[stride - 1 :: 2 * stride]
        low, high = counts[at - stride], counts[at - stride] + stride
        inner = at + stride <= length
        above = counts[at[inner] + stride]
        low[inner] = np.maximum(low[inner], above - stride)
        high[inner] = np.minimum(high[inner], above)
        counts[at] = _search(at, low, high, p, level)
        stride //= 2
    return counts[1:]


def failure_probability(counts: IntArray, p: float) -> float:
    """Return the chance that a fair ranking falls below the table `counts` at some prefix.

    A fair ranking is a sequence of independent draws, each protected with probability p. It can
    first fail only at a rank where the table rises, so the loop steps from one such rank to the
    next. After each step, ``surplus[i]`` is the chance that the ranking has not failed yet and
    holds exactly i more protected items than the table asks for.
    """
    gaps = np.diff(np.flatnonzero(np.diff(counts, prepend=0)), prepend=-1)
    # Larger surpluses need no tracking: they exceed all the rises to come, or 24 standard
    # deviations, and the chance of losing that many is too small to show in a float.
    width = min(len(gaps), int(12 * np.sqrt(len(counts))) + 50)
    draws = {gap: _pmf(gap, p, width) for gap in set(gaps.tolist())}
    surplus, failed = np.ones(1), 0.0
    for gap in gaps.tolist():
        surplus = np.convolve(surplus, draws[gap])
        failed += surplus[0]
        surplus = surplus[1 : width + 1]
    return float(failed)


@lru_cache(maxsize=1024)
def adjusted_level(length: int, p: float, alpha: float) -> float:
    """Return the largest level, up to alpha, whose table fails with probability at most alpha.

    This corrects for testing `length` prefixes at once. It bisects between two tables: `loose`
    always fails a fair ranking with probability at most alpha, and `strict` always more often.
    `last_loose` is the highest level that gives `loose`, and the levels just above `first_strict`
    are the lowest that give `strict`. The search ends when those meet.
    """
    limit = alpha * (1 + TOLERANCE)
    strict = minimum_counts(length, p, alpha)
    if p in (0, 1) or failure_probability(strict, p) <= limit:
        return alpha
    # Each rank fails with probability below the level, so alpha / length always passes.
    ranks = np.arange(1, length + 1)
    loose = _search(ranks, np.zeros_like(strict), strict, p, alpha / length)
    while True:
        differ = np.flatnonzero(loose < strict)
        at, low, high = ranks[differ], loose[differ], strict[differ]
        last_loose, first_strict = _cdf(low, at, p).min(), _cdf(high - 1, at, p).max()
        if first_strict <= last_loose * (1 + 4 * TOLERANCE):  # no table lies between the two
            return float(last_loose)
        middle = loose.copy()
        middle[differ] = _search(at, low, high, p, np.sqrt(last_loose) * np.sqrt(first_strict))
        if failure_probability(middle, p) <= limit:
            loose = middle
        else:
            strict = middle


def _search(ranks: IntArray, low: IntArray, high: IntArray, p: float, level: float) -> IntArray:
    """Bisect for each rank's minimum count, which lies from `low` to `high` inclusive."""
    low, high = low.copy(), high.copy()
    while len(undecided := np.flatnonzero(low < high)):
        middle = (low[undecided] + high[undecided]) // 2
        enough = _cdf(middle, ranks[undecided], p) >= level * (1 - TOLERANCE)
        high[undecided[enough]] = middle[enough]
        low[undecided[~enough]] = middle[~enough] + 1
    return low


def _cdf(count: IntArray, draws: IntArray, p: float) -> FloatArray:
    """Return BinomialCDF(count; draws, p), for counts below `draws`."""
    return betainc(draws - count, count + 1, 1 - p)


def _pmf(draws: int, p: float, most: int) -> FloatArray:
    """Return the chances of 0, 1, ... successes in `draws` draws, up to `most` successes."""
    count = np.arange(min(draws, most) + 1)
    ways = gammaln(draws + 1) - gammaln(count + 1) - gammaln(draws - count + 1)
    return np.exp(ways + xlogy(count, p) + xlog1py(draws - count, -p))
