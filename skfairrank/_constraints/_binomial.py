"""FA*IR's table of minimum counts, and the exact adjustment of its significance level.

FA*IR (Zehlike et al., CIKM 2017) calls a ranking fair if no top t holds significantly fewer
protected items than t independent draws would, each protected with probability p. A *table* has
the least count that passes this test for each t from 1, at index t - 1. The *level* is the
significance level of the test on one prefix: a higher level gives a stricter table.

`minimum_counts` and `adjusted_level` suit one long table, but spend most of their time on NumPy's
overhead when there are thousands of short ones. `many_tables` makes those in one compiled loop.

`binomial_table` and `table_failure` in tests/oracles.py state the same quantities plainly.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammaln, xlog1py, xlogy

from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import FloatArray, IntArray

# Probabilities this close, relatively, are equal: round-off must not decide 0.5 ** 3 >= 0.125.
TOLERANCE = 1e-11
_MIN_TABLES = 100  # up to this many, making them one at a time is fast enough
_MAX_LENGTH = 1000  # the kernel's time and memory grow with the square of a table's length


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


class _Scratch(NamedTuple):
    """Working arrays, which each table overwrites in turn.

    Attributes
    ----------
    cdf : float array of shape (width * width,)
        ``cdf[t * width + m]`` is BinomialCDF(m; t, p). It starts as all ones, and the entries with
        m >= t stay so.
    width : int
        More than the longest table's length.
    alive : float array of shape (width,)
        For `_failure_probability`.
    strict, middle : int arrays of shape (width,)
        The bisection's strict end, and the table that it is trying.
    """

    cdf: FloatArray
    width: int
    alive: FloatArray
    strict: IntArray
    middle: IntArray


def many_tables(lengths: IntArray, p: FloatArray, alpha: float, adjust: bool) -> IntArray | None:
    """Return a table for each length and share in `p`, concatenated.

    The level is `alpha`, or with `adjust` each table's own `adjusted_level`. Return None if the
    caller should make the tables one at a time: they are few or long, or the kernel would not run
    compiled.
    """
    if len(p) <= _MIN_TABLES or lengths.max() > _MAX_LENGTH:
        return None
    if not _fill_tables.compiles(work := 10 * int((lengths**2).sum())):
        return None
    width = int(lengths.max()) + 2
    by_rank = np.zeros((2, width), dtype=np.int64)
    scratch = _Scratch(np.ones(width * width), width, np.zeros(width), *by_rank)
    counts = np.zeros(lengths.sum(), dtype=np.int64)
    _fill_tables(lengths, np.ascontiguousarray(p), alpha, adjust, scratch, out=[counts], work=work)
    return counts


@Kernel
def _fill_tables(
    lengths: IntArray,
    shares: FloatArray,
    alpha: float,
    adjust: bool,
    scratch: _Scratch,
    counts: IntArray,
) -> None:
    """Write each table into `counts`, one after another.

    For each table, tabulate the CDF by conditioning on the last draw:
    CDF(m; t) = p * CDF(m - 1; t - 1) + (1 - p) * CDF(m; t - 1). Then run the bisection of
    `adjusted_level`, in which `loose` always fails a fair ranking with probability at most alpha
    and `strict` always more often. So once no table lies between them, `loose` is the strictest
    that is allowed. It is a view of `counts`, so the answer is then in place.

    The CDF and each step of the bisection take O(length ** 2) time. tests/rerankers/test_base.py
    compares the result with `minimum_counts`, whose oracle is `binomial_table`.
    """
    cdf, width, start = scratch.cdf, scratch.width, 0
    limit = alpha * (1 + TOLERANCE)
    for table in range(len(lengths)):
        length, p = lengths[table], shares[table]
        for t in range(1, length + 1):
            above = (t - 1) * width
            cdf[t * width] = (1 - p) * cdf[above]
            for m in range(1, t):
                cdf[t * width + m] = p * cdf[above + m - 1] + (1 - p) * cdf[above + m]
        loose, strict = counts[start : start + length], scratch.strict[:length]
        middle, start = scratch.middle[:length], start + length
        _fill_table(scratch, alpha, loose)
        if not adjust or _failure_probability(loose, p, scratch.alive) <= limit:
            continue
        _fill_table(scratch, alpha, strict)
        _fill_table(scratch, alpha / length, loose)
        while True:
            last_loose, first_strict = 1.0, 0.0
            for t in range(1, length + 1):
                if loose[t - 1] < strict[t - 1]:
                    last_loose = min(last_loose, cdf[t * width + loose[t - 1]])
                    first_strict = max(first_strict, cdf[t * width + strict[t - 1] - 1])
            if first_strict <= last_loose * (1 + 4 * TOLERANCE):
                break
            level = last_loose**0.5 * first_strict**0.5
            _fill_table(scratch, level, middle)
            _fill_table(
                scratch,
                level,
                loose if _failure_probability(middle, p, scratch.alive) <= limit else strict,
            )


def _fill_table(scratch: _Scratch, level: float, table: IntArray) -> None:
    """Write the minimum counts at this level into `table`. They never fall, so one scan does."""
    count = 0
    for t in range(1, len(table) + 1):
        while scratch.cdf[t * scratch.width + count] < level * (1 - TOLERANCE):
            count += 1
        table[t - 1] = count


def _failure_probability(table: IntArray, p: float, alive: FloatArray) -> float:
    """Return the chance that a fair ranking falls below `table` at some prefix.

    After rank t, ``alive[count]`` is the chance that the top t holds `count` protected items and
    no prefix has failed, for each count from `least`, the table's minimum there.
    """
    alive[0], failed, least = 1.0, 0.0, 0
    for t in range(1, len(table) + 1):
        alive[t] = 0.0
        for count in range(t, least, -1):
            alive[count] = (1 - p) * alive[count] + p * alive[count - 1]
        alive[least] *= 1 - p
        if table[t - 1] > least:
            failed += alive[least]
            least += 1
    return failed
