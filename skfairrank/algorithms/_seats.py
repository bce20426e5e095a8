"""Turn shares into whole numbers of seats."""

import numpy as np
from numpy.typing import ArrayLike

from skfairrank._typing import Array

# A product this close to a whole number is that number: (0.1 + 0.2) * 20 is 6 seats, not 7.
_TOLERANCE = 1e-6


def floor(seats: ArrayLike) -> Array:
    return np.floor(np.add(seats, _TOLERANCE)).astype(np.int64)


def ceil(seats: ArrayLike) -> Array:
    return np.ceil(np.subtract(seats, _TOLERANCE)).astype(np.int64)


def kept_per_block(lower: Array, upper: Array, size: int) -> int:
    """Return how many items, of whatever groups, a block can hold and still meet its counts."""
    return int(min(upper.min(), size - (lower.sum() - lower.min())))


def can_fill(lower: Array, upper: Array, size: int) -> bool:
    """Tell whether `size` seats can hold between `lower` and `upper` items of each group."""
    return bool((lower <= upper).all() and lower.sum() <= size <= upper.sum())


def round_band(lower_share: Array, upper_share: Array, size: int) -> tuple[Array, Array]:
    """Round shares inward, but for the fewest counts that must go outward to give a valid block.

    Among equally few, those that stray least from their share go first.
    """
    least, most = lower_share * size, upper_share * size
    lower, upper = ceil(least), np.maximum(floor(most), 1)

    # Where no whole number lies in the band, one side has to give. Raising the cap is free while
    # the block lacks seats; otherwise the floor drops.
    crossed = lower > upper
    by_need = np.lexsort((upper - most, ~crossed))
    raisable = by_need[upper[by_need] < ceil(most)[by_need]]
    upper[raisable[: max(0, size - upper.sum())]] += 1
    lower = np.minimum(lower, upper)

    by_excess = np.argsort(least - lower, kind="stable")
    droppable = by_excess[lower[by_excess] > floor(least)[by_excess]]
    still_seated = droppable[lower[droppable] > 1]
    excess = int(lower.sum()) - size
    if lower.min() > 0 and excess <= len(still_seated):
        lower[still_seated[: max(0, excess)]] -= 1
    else:
        # A group with no floor needs one seat that no floor claims.
        lower[droppable[: max(0, excess + 1)]] -= 1
    return lower, upper


def prefix_counts(
    lower_share: Array, upper_share: Array, depth: int, *, inward: bool
) -> tuple[Array, Array]:
    """Return the least and most items of each group (columns) in each top t (rows)."""
    round_lower, round_upper = (ceil, floor) if inward else (floor, ceil)
    ranks = np.arange(1, depth + 1)
    lower = np.empty((depth, len(lower_share)), dtype=np.int32)
    upper = np.empty_like(lower)
    for group in range(len(lower_share)):
        lower[:, group] = round_lower(ranks * lower_share[group])
        upper[:, group] = round_upper(ranks * upper_share[group])
    return lower, upper
