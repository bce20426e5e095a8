"""Many of FA*IR's tables in one compiled loop, for lists that each have a share of their own."""

from typing import Any, NamedTuple

import numpy as np

from skfairrank._constraints._binomial import TOLERANCE
from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import Array, IntArray

_FEW_TABLES = 100
_LONGEST = 1000


class _Space(NamedTuple):
    """``cdf[t * width + m]`` is BinomialCDF(m; t, p). The rest go by count, or by rank."""

    cdf: Any
    width: int
    alive: Any
    strict: Any
    middle: Any


def many_tables(lengths: Array, p: Array, alpha: float, adjust: bool) -> Array | None:
    """Return the tables end to end, or None where making them one by one is the better way."""
    if len(p) <= _FEW_TABLES or lengths.max() > _LONGEST:
        return None
    if not _fill_tables.compiles(work := 10 * int((lengths**2).sum())):
        return None
    width = int(lengths.max()) + 2
    by_rank = np.zeros((2, width), dtype=np.int64)
    space = _Space(np.ones(width * width), width, np.zeros(width), *by_rank)
    counts = np.zeros(lengths.sum(), dtype=np.int64)
    _fill_tables(lengths, np.ascontiguousarray(p), alpha, adjust, space, out=[counts], work=work)
    return counts


@Kernel
def _fill_tables(
    lengths: IntArray, shares: Any, alpha: float, adjust: bool, space: _Space, counts: Any
) -> None:
    cdf, width, start = space.cdf, space.width, 0
    limit = alpha * (1 + TOLERANCE)
    for which in range(len(lengths)):
        length, p = lengths[which], shares[which]
        for t in range(1, length + 1):
            above = (t - 1) * width
            cdf[t * width] = (1 - p) * cdf[above]
            for m in range(1, t):
                cdf[t * width + m] = p * cdf[above + m - 1] + (1 - p) * cdf[above + m]
        loose, strict = counts[start : start + length], space.strict[:length]
        middle, start = space.middle[:length], start + length
        _fill(space, alpha, loose)
        if not adjust or _failure(loose, p, space.alive) <= limit:
            continue
        # From here on, this is the bisection of `adjusted_level`.
        _fill(space, alpha, strict)
        _fill(space, alpha / length, loose)
        while True:
            last_loose, first_strict = 1.0, 0.0
            for t in range(1, length + 1):
                if loose[t - 1] < strict[t - 1]:
                    last_loose = min(last_loose, cdf[t * width + loose[t - 1]])
                    first_strict = max(first_strict, cdf[t * width + strict[t - 1] - 1])
            if first_strict <= last_loose * (1 + 4 * TOLERANCE):
                break
            level = last_loose**0.5 * first_strict**0.5
            _fill(space, level, middle)
            _fill(space, level, loose if _failure(middle, p, space.alive) <= limit else strict)


def _fill(space: _Space, level: float, table: IntArray) -> None:
    count = 0
    for t in range(1, len(table) + 1):
        while space.cdf[t * space.width + count] < level * (1 - TOLERANCE):
            count += 1
        table[t - 1] = count


def _failure(table: IntArray, p: float, alive: Any) -> float:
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
