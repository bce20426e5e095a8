"""Turn shares into whole numbers of seats in a block or window of `size` ranks.

Every array has the shape of those in `ShareBounds`: a column per group, and a row for each distinct
set of shares. `lower` and `upper` are floors and caps in seats. `present` marks the groups that
need room. The others have no floor, and their caps do not help to fill a block.

To round *inward* is to round a floor up or a cap down, so that the count honours the share. To
round *outward* is the opposite.
"""

import numpy as np

from skfairrank._utils._typing import ArrayLike, BoolArray, FloatArray, IntArray

# A product this close to a whole number is that number: (0.1 + 0.2) * 20 is 6 seats, not 7.
TOLERANCE = 1e-6


def floor(seats: ArrayLike) -> IntArray:
    """Round down, forgiving floating-point error just below a whole number."""
    return np.floor(np.add(seats, TOLERANCE)).astype(np.int64)


def ceil(seats: ArrayLike) -> IntArray:
    """Round up, forgiving floating-point error just above a whole number."""
    return np.ceil(np.subtract(seats, TOLERANCE)).astype(np.int64)


def items_per_block(lower: IntArray, upper: IntArray, present: BoolArray, size: int) -> IntArray:
    """Return how many items, of whatever groups, a block can take and still meet its counts.

    This is the paper's b. In the worst case the items are all of one group. They must then fit
    under its cap, and leave enough seats for the floors of the others.
    """
    least_floor, least_cap = (np.where(present, side, size).min(axis=1) for side in (lower, upper))
    return np.minimum(least_cap, size - lower.sum(axis=1) + least_floor)


def can_fill(lower: IntArray, upper: IntArray, present: BoolArray, size: int) -> BoolArray:
    """Tell whether `size` seats can hold between `lower` and `upper` items of each group."""
    fits = (lower.sum(axis=1) <= size) & (size <= (upper * present).sum(axis=1))
    return fits & (lower <= upper).all(axis=1)


def round_band(
    lower_share: FloatArray, upper_share: FloatArray, present: BoolArray, size: int
) -> tuple[IntArray, IntArray]:
    """Return the floors and caps for a band, which bounds every group's share from both sides.

    Rounding all the shares inward often gives counts that no block can meet: 34% of 10 seats would
    have a floor of 4 and a cap of 3. So the fewest counts that give a valid block are rounded
    outward instead. Among equally few, those that stray least from their share go first.

    No floor ends above the whole number nearest to its upper share, and no cap below that nearest
    to its lower share. Where the first attempt breaks this rule, a second starts from counts that
    keep it. tests/constraints/test_rounding.py checks the result against brute force.
    """
    least, most = lower_share * size, upper_share * size
    highest_floor, lowest_cap = floor(most + 0.5), ceil(least - 0.5)
    lower, upper = ceil(least), np.maximum(floor(most), 1)
    first = _round_outward(lower, upper, least, most, present, size)
    strays = ((first[0] > highest_floor) | (first[1] < lowest_cap)).any(axis=1, keepdims=True)
    if not strays.any():
        return first
    lower, upper = np.minimum(lower, highest_floor), np.maximum(upper, lowest_cap)
    second = _round_outward(lower, upper, least, most, present, size)
    return np.where(strays, second[0], first[0]), np.where(strays, second[1], first[1])


def _round_outward(
    lower: IntArray,
    upper: IntArray,
    least: FloatArray,
    most: FloatArray,
    present: BoolArray,
    size: int,
) -> tuple[IntArray, IntArray]:
    """Raise caps and lower floors, each by one seat, to make a block valid.

    `least` and `most` are the floors and caps before rounding, in fractions of a seat.
    """
    # Where a floor is above its cap, one of the two has to move. If the caps add up to less than a
    # block then some must rise anyway, so those groups go first. For the rest, the floor drops.
    by_need = np.lexsort((upper - most, lower <= upper))
    lacking = size - (upper * present).sum(axis=1)
    upper = upper + _first_marked(present & (upper < ceil(most)), by_need, lacking)
    lower = np.minimum(lower, upper)

    # The floors must fit in a block. Those that were rounded up furthest drop first.
    by_excess = np.argsort(least - lower, kind="stable")
    droppable = lower > floor(least)
    still_seated = droppable & (lower > 1)
    excess = lower.sum(axis=1) - size
    # Unless every group keeps a floor of 1 or more, one more floor must drop, since an item of a
    # group with no floor needs a seat that no floor claims.
    all_seated = ((lower > 0) | ~present).all(axis=1) & (excess <= still_seated.sum(axis=1))
    dropped = np.where(all_seated[:, None], still_seated, droppable)
    return lower - _first_marked(dropped, by_excess, excess + ~all_seated), upper


def _first_marked(marked: BoolArray, order: IntArray, number: IntArray) -> BoolArray:
    """Keep the first ``number[r]`` marks of each row r, visiting its columns in ``order[r]``."""
    rows = np.arange(len(marked))[:, None]
    in_order = marked[rows, order]
    kept = np.empty_like(marked)
    kept[rows, order] = in_order & (in_order.cumsum(axis=1) <= number[:, None])
    return kept


def make_room(
    lower: IntArray, upper: IntArray, present: BoolArray, size: int
) -> tuple[IntArray, IntArray]:
    """Return the nearest counts with which an item of any group fits in any block.

    The block algorithm needs this. Each cap is raised to at least 1, and the highest floor is
    lowered until `items_per_block` is at least 1.
    """
    lower, upper = lower.copy(), np.maximum(upper, 1)
    while len(full := np.flatnonzero(items_per_block(lower, upper, present, size) < 1)):
        lower[full, lower[full].argmax(axis=1)] -= 1
    return lower, upper
