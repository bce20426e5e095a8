"""Many of FA*IR's tables in one compiled loop, for lists that each have a share of their own.

`_binomial.py` defines the terms, and makes the same tables one at a time. Both exist because that
way suits one long table, but spends most of its time on NumPy's overhead when there are thousands
of short ones.
"""

from typing import NamedTuple

import numpy as np

from skfairrank._constraints._binomial import TOLERANCE
from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import FloatArray, IntArray

_MIN_TABLES = 100  # up to this many, making them one at a time is fast enough
_MAX_LENGTH = 1000  # the kernel's time and memory grow with the square of a table's length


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
