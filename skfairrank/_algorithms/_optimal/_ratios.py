"""The values that underranking can take: fractions t / j of a fair rank and an original rank.

Kernels cannot use `Fraction`, so a ratio is a pair of integers (t, j), and two ratios are compared
exactly by cross-multiplying.

Only deadlines within the top `depth` matter. The items below it follow in their original order, so
none has a larger ratio than the first of them, at rank depth + 1. Thus t is at most depth + 1, and
the ratio (depth + 1, 1) sets no deadline at all.
"""

from skfairrank._algorithms._optimal._propagation import count_groups
from skfairrank._utils._typing import IntArray


def earliest_ratio(
    most: IntArray, groups: IntArray, depth: int, count: IntArray, earliest: IntArray
) -> tuple[int, int]:
    """Return a lower bound on underranking: that if each item took the first rank its cap allows.

    `most` is the table of `PrefixCountBounds`. `count` and `earliest` are working memory, by group.
    """
    n_groups = len(count)
    count_groups(groups, 0, count)
    count_groups(groups, 0, earliest)
    t, j = 1, 1
    for item in range(depth):
        group = groups[item]
        count[group] += 1
        while earliest[group] <= depth and most[earliest[group] * n_groups + group] < count[group]:
            earliest[group] += 1
        if earliest[group] * j > t * (item + 1):
            t, j = earliest[group], item + 1
    return t, j


def ratio_above(t: int, j: int, depth: int) -> tuple[int, int]:
    """Return the least ratio above t / j that moves a deadline.

    If t / j is impossible, so is every ratio below the one returned. With 3 / 2 the deadlines are
    1, 3, 4 and 6, and the first to move is the third, from 4 to 5:

    >>> ratio_above(3, 2, depth=4)
    (5, 3)
    """
    best_t, best_j = depth + 1, 1
    for rank in range(1, depth + 1):
        later = rank * t // j + 1
        if later <= depth + 1 and later * best_j < best_t * rank:
            best_t, best_j = later, rank
    return best_t, best_j


def ratio_between(low: tuple[int, int], high: tuple[int, int], depth: int) -> tuple[int, int]:
    """Return the next ratio to try: at least `low`, and below `high`.

    A guess in floats is rounded down to the least exact ratio with the same deadlines. The guess
    affects only how long the search takes.
    """
    t, j = low
    # The answer is usually near the low end, so go at most a quarter above it.
    guess = min((t / j + high[0] / high[1]) / 2, 1.25 * t / j)
    for rank in range(1, depth + 1):
        deadline = min(int(guess * rank), depth + 1)
        if deadline * j > t * rank:
            t, j = deadline, rank
    return t, j
