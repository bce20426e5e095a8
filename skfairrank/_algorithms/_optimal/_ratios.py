"""The values that underranking can take: fractions t / j of a deadline and an original rank."""

from skfairrank._algorithms._optimal._propagation import count_groups
from skfairrank._utils._typing import IntArray


def earliest_ratio(
    most: IntArray, items: IntArray, depth: int, count: IntArray, earliest: IntArray
) -> tuple[int, int]:
    """Return the underranking if each item took the first rank that its group's cap allows."""
    n_groups = len(count)
    count_groups(items, 0, count)
    count_groups(items, 0, earliest)
    t, j = 1, 1
    for item in range(depth):
        group = items[item]
        count[group] += 1
        while earliest[group] <= depth and most[earliest[group] * n_groups + group] < count[group]:
            earliest[group] += 1
        if earliest[group] * j > t * (item + 1):
            t, j = earliest[group], item + 1
    return t, j


def ratio_above(t: int, j: int, depth: int) -> tuple[int, int]:
    """Return the least ratio above t / j that moves a deadline."""
    best_t, best_j = depth + 1, 1
    for rank in range(1, depth + 1):
        later = rank * t // j + 1
        if later <= depth + 1 and later * best_j < best_t * rank:
            best_t, best_j = later, rank
    return best_t, best_j


def ratio_between(low: tuple[int, int], high: tuple[int, int], depth: int) -> tuple[int, int]:
    """Return the next ratio to try, from `low` up: the least of those with the same deadlines."""
    t, j = low
    # The answer is usually near the low end, so gallop before bisecting.
    guess = min((t / j + high[0] / high[1]) / 2, 1.25 * t / j)
    for rank in range(1, depth + 1):
        deadline = min(int(guess * rank), depth + 1)
        if deadline * j > t * rank:
            t, j = deadline, rank
    return t, j
