"""From share ranges to seat counts, or to an error that says what would work."""

from collections.abc import Callable

import numpy as np

from skfairrank._typing import Array
from skfairrank.algorithms import _seats
from skfairrank.algorithms._quota import Quota
from skfairrank.exceptions import InfeasibleBoundsError
from skfairrank.rerankers._bounds import Bounds

_SIZES_TO_TRY = 2000


def span_counts(
    bounds: Bounds, size: int, *, seat_for_all: bool, setting: Callable[[int], str]
) -> tuple[list[int], list[int]]:
    """Return the least and most seats of each code in a block or window of `size` ranks.

    With `seat_for_all`, an item of any group must fit in any block. `setting` words the
    parameter that gives another size.
    """

    def valid(lower: Array, upper: Array, size: int) -> bool:
        fits = not seat_for_all or _seats.kept_per_block(lower, upper, size) >= 1
        return fits and _seats.can_fill(lower, upper, size)

    def inward(size: int) -> tuple[Array, Array]:
        return _seats.ceil(lower_share * size), _seats.floor(upper_share * size)

    lower_share, upper_share = bounds.fitted_shares()
    band = bounds.kind == "band"
    lower, upper = _seats.round_band(lower_share, upper_share, size) if band else inward(size)
    if valid(lower, upper, size):
        n_bounded = len(bounds.members)
        return [*lower[:n_bounded].tolist(), 0], [*upper[:n_bounded].tolist(), size]

    problem = f"Of {size} seats, the bounds give {bounds.describe(lower, upper)}, which " + (
        "leaves some group no seat" if _seats.can_fill(lower, upper, size) else "cannot be met"
    )
    lower, upper = _seats.round_band(lower_share, upper_share, size)
    while not valid(lower, upper, size) and lower.any():
        lower[np.argmax(lower)] -= 1
    ways_out = f"Shares that would work are {bounds.describe(lower / size, upper / size)}."
    for larger in range(size + 1, size + _SIZES_TO_TRY):
        if valid(*inward(larger), larger):
            ways_out += f" Or keep the shares, and use {larger} seats: {setting(larger)}."
            break
    raise InfeasibleBoundsError(f"{problem}. {ways_out}")


def _rounds_inward(bounds: Bounds) -> bool:
    # Two groups cannot both have rank 1, so bounds on several round outward.
    return bounds.kind != "band" and len(bounds.members) == 1


def check_prefixes(bounds: Bounds) -> None:
    """Refuse the only share ranges that no list can meet in every prefix."""
    lower, upper = bounds.lower[0], bounds.upper[0]
    if _rounds_inward(bounds) and _seats.ceil(lower) > _seats.floor(upper):
        raise InfeasibleBoundsError(
            f"Bounds on a single group round inward, so the floor of {lower:g} gives rank 1 to "
            f"{bounds.name(0)} and the cap of {upper:g} forbids it. Drop one of the two, or name "
            "a second group (a min_share of 0 will do): bounds on several groups round outward."
        )


def prefix_quota(bounds: Bounds, depth: Array) -> Quota:
    shares = np.array(bounds.lower), np.array(bounds.upper)
    counts = _seats.prefix_counts(*shares, int(depth.max()), inward=_rounds_inward(bounds))
    return Quota.of_prefixes(*counts, depth)
