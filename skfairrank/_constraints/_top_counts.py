"""Each group's count in the top k as a whole, where blocks or windows do not divide it evenly.

A floor of 50% is 10 seats in every 20 ranks. But a group that gets the last 10 ranks of each 20 has
only 10 of the top 30, and not 15. These functions say what spans of one size ensure for the top k,
and what the shares ask of it. All arrays have a column for each group code.
"""

from typing import NamedTuple

import numpy as np

from skfairrank._constraints import _rounding
from skfairrank._constraints._share_bounds import ShareBounds
from skfairrank._utils._typing import BoolArray, IntArray


class Counts(NamedTuple):
    """A floor and a cap in seats, for each group."""

    lower: IntArray
    upper: IntArray

    def of_list(self, query: int) -> "Counts":
        """Return one row of both arrays."""
        return Counts(self.lower[query], self.upper[query])

    def within(self, other: "Counts") -> BoolArray:
        """Tell, for each group, whether all counts in this range are in the other too."""
        return (self.lower >= other.lower) & (self.upper <= other.upper)


def ensured_in_top(per_span: Counts, size: int | IntArray, k: int, bounds_tail: bool) -> Counts:
    """Return the fewest and most seats of the top k that spans of `size` ranks allow.

    The top k is some whole spans and a tail. `bounds_tail` is whether the tail lies in a bounded
    span too. In the worst case, the group's seats in that span all come last, or all come first.

    >>> ensured_in_top(Counts(np.array([4, 0]), np.array([8, 8])), 8, 44, True).lower.tolist()
    [20, 0]
    """
    n_spans, tail = k // size, k % size
    lower = per_span.lower
    upper = np.minimum(per_span.upper, size - lower.sum(axis=-1, keepdims=True) + lower)
    if not bounds_tail:
        return Counts(n_spans * lower, n_spans * upper + tail)
    return Counts(
        n_spans * lower + np.maximum(tail - (size - lower), 0),
        n_spans * upper + np.minimum(tail, upper),
    )


def asked_of_top(
    bounds: ShareBounds, per_span: Counts, size: int, k: int, ensured: Counts | None = None
) -> Counts:
    """Return the seats of the top k that the shares ask for: each floor and cap rounded inward.

    A share that had to be rounded outward in a span asks for nothing here. If the counts cannot all
    be met, alone or together with those that are `ensured` anyway, the fewest are rounded outward.
    """
    floors = np.where(per_span.lower >= _rounding.ceil(bounds.lower * size), bounds.lower, 0)
    caps = np.where(per_span.upper <= _rounding.floor(bounds.upper * size), bounds.upper, 1)
    inward = Counts(_rounding.ceil(floors * k), _rounding.floor(caps * k))
    if ensured is not None:
        floors, caps = np.maximum(floors, ensured.lower / k), np.minimum(caps, ensured.upper / k)
    together = _rounding.ceil(floors * k), _rounding.floor(caps * k)
    can_be_met = _rounding.can_fill(*together, bounds.present, k)[:, None]
    if can_be_met.all():
        return inward
    lower, upper = _rounding.round_band(floors, caps, bounds.present, k)
    return Counts(
        np.where(can_be_met, inward.lower, np.minimum(lower, inward.lower)),
        np.where(can_be_met, inward.upper, np.maximum(upper, inward.upper)),
    )
