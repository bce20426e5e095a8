"""FA*IR's table of minimum counts, and the exact adjustment of its significance level."""

from functools import lru_cache

import numpy as np
from scipy.special import betainc, gammaln, xlog1py, xlogy

from skfairrank._utils._typing import Array

# Probabilities this close, relatively, are equal: round-off must not decide 0.5 ** 3 >= 0.125.
TOLERANCE = 1e-11


def minimum_counts(length: int, p: float, level: float) -> Array:
    """Return, for t = 1..length, the smallest m with BinomialCDF(m; t, p) >= level."""
    ranks = np.arange(1, length + 1)
    if p in (0, 1):
        return ranks * int(p)
    # The counts never fall and rise by at most one per rank. So solved ranks hem in the ranks
    # between them, and each halving of the stride leaves little to search.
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


def failure_probability(counts: Array, p: float) -> float:
    """Return the chance that independent draws with probability p fall below `counts` somewhere.

    Only the ranks at which the minimum rises can be the first to fail, so the distribution of
    the surplus over the minimum is carried from one such rank to the next.
    """
    gaps = np.diff(np.flatnonzero(np.diff(counts, prepend=0)), prepend=-1)
    # A surplus of more than 24 standard deviations is never lost, to the precision of a float.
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
    """Return the largest level, up to alpha, whose table fails with probability at most alpha."""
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


def _search(ranks: Array, low: Array, high: Array, p: float, level: float) -> Array:
    """Bisect for each rank's minimum count, which lies between `low` and `high`."""
    low, high = low.copy(), high.copy()
    while len(undecided := np.flatnonzero(low < high)):
        middle = (low[undecided] + high[undecided]) // 2
        enough = _cdf(middle, ranks[undecided], p) >= level * (1 - TOLERANCE)
        high[undecided[enough]] = middle[enough]
        low[undecided[~enough]] = middle[~enough] + 1
    return low


def _cdf(count: Array, draws: Array, p: float) -> Array:
    return betainc(draws - count, count + 1, 1 - p)


def _pmf(draws: int, p: float, most: int) -> Array:
    count = np.arange(min(draws, most) + 1)
    ways = gammaln(draws + 1) - gammaln(count + 1) - gammaln(draws - count + 1)
    return np.exp(ways + xlogy(count, p) + xlog1py(draws - count, -p))
