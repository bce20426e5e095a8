"""Turn shares into whole numbers of seats.

Shares and counts have a column per group, and a row for each mix of shares. `present` marks the
groups that a mix has. The others get no floor, and no say in the rounding.
"""

import numpy as np
from numpy.typing import ArrayLike

from skfairrank._utils._typing import Array

# A product this close to a whole number is that number: (0.1 + 0.2) * 20 is 6 seats, not 7.
_TOLERANCE = 1e-6


def floor(seats: ArrayLike) -> Array:
    return np.floor(np.add(seats, _TOLERANCE)).astype(np.int64)


def ceil(seats: ArrayLike) -> Array:
    return np.ceil(np.subtract(seats, _TOLERANCE)).astype(np.int64)


def items_per_block(lower: Array, upper: Array, present: Array, size: int) -> Array:
    """Return how many items, of whatever groups, a block can hold and still meet its counts."""
    least_floor, least_cap = (np.where(present, side, size).min(axis=1) for side in (lower, upper))
    return np.minimum(least_cap, size - lower.sum(axis=1) + least_floor)


def can_fill(lower: Array, upper: Array, present: Array, size: int) -> Array:
    """Tell whether `size` seats can hold between `lower` and `upper` items of each group."""
    fits = (lower.sum(axis=1) <= size) & (size <= (upper * present).sum(axis=1))
    return fits & (lower <= upper).all(axis=1)


def round_band(
    lower_share: Array, upper_share: Array, present: Array, size: int
) -> tuple[Array, Array]:
    """Round shares inward, but for the fewest counts that must go outward to give a valid block.

    Among equally few, those that stray least from their share go first. No floor ends above
    the whole number nearest to its upper share, and no cap below that nearest to its lower share.
    """
    least, most = lower_share * size, upper_share * size
    highest_floor, lowest_cap = floor(most + 0.5), ceil(least - 0.5)
    lower, upper = ceil(least), np.maximum(floor(most), 1)
    first = _widen(lower, upper, least, most, present, size)
    strays = ((first[0] > highest_floor) | (first[1] < lowest_cap)).any(axis=1, keepdims=True)
    if not strays.any():
        return first
    lower, upper = np.minimum(lower, highest_floor), np.maximum(upper, lowest_cap)
    second = _widen(lower, upper, least, most, present, size)
    return np.where(strays, second[0], first[0]), np.where(strays, second[1], first[1])


def _widen(
    lower: Array, upper: Array, least: Array, most: Array, present: Array, size: int
) -> tuple[Array, Array]:
    # Where no whole number lies in the band, one side has to give. Raising the cap is free while
    # the block lacks seats; otherwise the floor drops.
    by_need = np.lexsort((upper - most, lower <= upper))
    lacking = size - (upper * present).sum(axis=1)
    upper = upper + _first(present & (upper < ceil(most)), by_need, lacking)
    lower = np.minimum(lower, upper)

    by_excess = np.argsort(least - lower, kind="stable")
    droppable = lower > floor(least)
    still_seated = droppable & (lower > 1)
    excess = lower.sum(axis=1) - size
    # A group with no floor needs one seat that no floor claims.
    all_seated = ((lower > 0) | ~present).all(axis=1) & (excess <= still_seated.sum(axis=1))
    dropped = np.where(all_seated[:, None], still_seated, droppable)
    return lower - _first(dropped, by_excess, excess + ~all_seated), upper


def _first(marked: Array, order: Array, number: Array) -> Array:
    """Keep each row's first `number` marks, going through its columns in `order`."""
    rows = np.arange(len(marked))[:, None]
    in_order = marked[rows, order]
    kept = np.empty_like(marked)
    kept[rows, order] = in_order & (in_order.cumsum(axis=1) <= number[:, None])
    return kept


def make_room(lower: Array, upper: Array, present: Array, size: int) -> tuple[Array, Array]:
    """Return the nearest counts with which an item of any group fits in any block."""
    lower, upper = lower.copy(), np.maximum(upper, 1)
    while len(full := np.flatnonzero(items_per_block(lower, upper, present, size) < 1)):
        lower[full, lower[full].argmax(axis=1)] -= 1
    return lower, upper
