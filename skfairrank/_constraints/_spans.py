"""Turn shares into bounds on each group's count in every block or window of ranks.

A floor of 0.15 is 3 seats in a block of 20, but 1 seat, or 0.25, in a block of 4. So this module
also finds where rounding has moved a share far or made the bounds impossible, and which size of
block or window the warning or error should suggest. `_count_bounds.py` defines the kinds of span.

Spans need not divide the top k evenly. A floor of 50% is 10 seats in every 20 ranks, but a group
that gets the last 10 ranks of each 20 has only 10 of the top 30, and not 15. `ensured_in_top` says
what spans of one size ensure for the top k, and `asked_of_top` what the shares ask of it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from skfairrank._constraints import _rounding
from skfairrank._constraints._count_bounds import CountBounds, Counts
from skfairrank._constraints._share_spec import ShareBounds
from skfairrank._utils._diagnostics import CoarseRounding, TopKCanMiss
from skfairrank._utils._typing import FloatArray, IntArray
from skfairrank.exceptions import InfeasibleBoundsError

FAR = 0.05  # rounding that moves a share by this much has moved it too far
_SIZES_TO_TRY = 2000  # when an error looks for a larger span to suggest


@dataclass(frozen=True)
class SpanRule:
    """Give each group its share of every block or window of `size` ranks, down to rank `k`.

    Attributes
    ----------
    kind : {"block", "window"}
    size : int
    k : int or None
        None means each list's end.
    is_block_algorithm : bool
        Whether the rule is for `FairReRanker`. If so, an item of any group must fit in any block,
        and the bounds cover every full block that begins within the top k. Otherwise they cover
        the spans that end within it.
    lower, upper : int arrays of shape (1, n_groups), or None
        The floors and caps in seats, as fixed at fit. None where shares differ by list.
    bounds_top_k : bool
        Whether the top k as a whole is bounded too, where the spans alone do not see to that.
    """

    kind: str
    size: int
    k: int | None
    is_block_algorithm: bool
    lower: IntArray | None = None
    upper: IntArray | None = None
    bounds_top_k: bool = False

    @property
    def parameter(self) -> str:
        """The estimator's parameter that sets `size`, for messages."""
        return "eps" if self.is_block_algorithm else "window"

    def counts(self, bounds: ShareBounds) -> tuple[IntArray, IntArray]:
        """Return the floors and caps in seats per span, in the shape of ``bounds.lower``.

        These are the counts fixed at fit, if any. Otherwise the shares are rounded, and counts
        that the block algorithm could not use become the nearest that it can.
        """
        if self.lower is not None and self.upper is not None:
            return self.lower, self.upper
        lower, upper = self._round(bounds, self.size)
        if self.is_block_algorithm:
            return _rounding.make_room(lower, upper, bounds.present, self.size)
        return lower, upper

    def count_bounds(
        self, bounds: ShareBounds, bounds_index: IntArray, sizes: IntArray
    ) -> CountBounds:
        """Return the count bounds of a batch of lists.

        List q has ``sizes[q]`` items, and the shares in row ``bounds_index[q]`` of `bounds`.
        """
        size, k = self.size, self.k
        if k is not None and self.is_block_algorithm:
            k = -(-k // size) * size  # rounded up to whole blocks
        depth = sizes if k is None else np.minimum(sizes, k)
        depth = depth // size * size if self.kind == "block" else np.where(depth < size, 0, depth)
        lower, upper = self.counts(bounds)
        items_per_block = None
        if self.is_block_algorithm:
            items_per_block = _rounding.items_per_block(lower, upper, bounds.present, size)
        counts = lower.astype(np.int32), upper.astype(np.int32)
        top = None
        if k is not None and self.bounds_top_k and k % size and (sizes >= k).any():
            asked = self.asked_of_top(bounds, k)
            if not self._ensured_in_top(bounds, k).within(asked).all():
                has_top_k = sizes >= k
                depth = np.where(has_top_k, k, depth)
                floors, caps = (side[bounds_index] for side in asked)
                top = Counts(floors * has_top_k[:, None], np.where(has_top_k[:, None], caps, k))
        return CountBounds(self.kind, size, *counts, depth, bounds_index, items_per_block, top)

    def asked_of_top(self, bounds: ShareBounds, k: int) -> Counts:
        """Return the seats of the top k that the shares ask for, in the shape of their arrays."""
        ensured = self._ensured_in_top(bounds, k) if self.bounds_top_k else None
        return asked_of_top(bounds, Counts(*self.counts(bounds)), self.size, k, ensured)

    def _ensured_in_top(self, bounds: ShareBounds, k: int) -> Counts:
        bounds_tail = self.is_block_algorithm or self.kind == "window"
        return ensured_in_top(Counts(*self.counts(bounds)), self.size, k, bounds_tail)

    def left_open(self, bounds: ShareBounds, per_span: Counts, k: int) -> Counts | None:
        """Return the seats of the top k that adjusted counts no longer ensure, or None if all are.

        A floor or cap is *adjusted* if it was not rounded inward, which `make_room` does where
        shares differ by list. A band may round either way, in a span and in the top k. Its count is
        adjusted if it went further than that, or moved the share by `FAR`. Where no count was
        adjusted, the result asks for nothing.
        """
        size, shares = self.size, np.array([bounds.lower, bounds.upper])
        # The seats by which each floor was lowered, and each cap raised.
        moved = (shares * size - np.array(per_span)) * np.array([1, -1])[:, None, None]
        if bounds.kind == "band":
            is_adjusted = moved > min(1, FAR * size) - _rounding.TOLERANCE
            asked = _rounding.floor(bounds.lower * k), _rounding.ceil(bounds.upper * k)
        else:
            is_adjusted = (moved > _rounding.TOLERANCE) & self.is_block_algorithm
            asked = _rounding.ceil(bounds.lower * k), _rounding.floor(bounds.upper * k)
        if not is_adjusted.any():
            return None
        found = Counts(asked[0] * is_adjusted[0], np.where(is_adjusted[1], asked[1], k))
        ensured = ensured_in_top(
            per_span, size, k, self.is_block_algorithm or self.kind == "window"
        )
        return None if ensured.within(found).all() else found

    def top_k_can_miss(self, bounds: ShareBounds, k: int, remedy: str) -> TopKCanMiss | None:
        """Describe the group that the spans can leave furthest from its share of the top k."""
        ensured, asked = self._ensured_in_top(bounds, k), self.asked_of_top(bounds, k)
        gaps = np.array([asked.lower - ensured.lower, ensured.upper - asked.upper])
        if gaps.max() <= 0:
            return None
        side, row, code = map(int, np.unravel_index(gaps.argmax(), gaps.shape))
        seats = int(ensured[side][row, code]), int(asked[side][row, code])
        return TopKCanMiss(k, f"{self.kind}s of {self.size}", remedy, bounds.name(code), seats)

    def fixed(self, bounds: ShareBounds) -> "SpanRule":
        """Return the rule with its counts fixed, for bounds that all lists share, or raise."""
        counts = self.valid_counts(bounds, self.size)
        if counts is None and self.bounds_top_k and self.size == self.k:
            # The one span is the top k, whose counts may round outward if they cannot all be met.
            counts = _rounding.round_band(bounds.lower, bounds.upper, bounds.present, self.size)
        if counts is None:
            raise InfeasibleBoundsError(self._infeasible_message(bounds))
        return replace(self, lower=counts[0], upper=counts[1])

    def valid_counts(self, bounds: ShareBounds, size: int) -> tuple[IntArray, IntArray] | None:
        """Return the floors and caps for spans of `size` ranks, or None if they cannot be met."""
        lower, upper = self._round(bounds, size)
        valid = _rounding.can_fill(lower, upper, bounds.present, size)
        if self.is_block_algorithm:
            valid &= _rounding.items_per_block(lower, upper, bounds.present, size) >= 1
        return (lower, upper) if valid.all() else None

    def coarse_rounding(self, bounds: ShareBounds, longest: int) -> CoarseRounding | None:
        """Describe the floor or cap that rounding moves most, or return None if none moves far.

        The result names the smallest larger divisor of k that moves none far, or else k. `longest`
        is the length of the longest list, which stands in for a k of None.
        """
        k = self.k or longest
        if bounds.kind == "band" or k <= self.size:
            return None
        counts = np.array(self.counts(bounds))
        if not (excess := _rounding_overshoot(bounds, counts, self.size, k)).any():
            return None
        side, row, code = np.unravel_index(excess.argmax(), excess.shape)
        closer = k
        for size in divisors(k, self.size + 1):
            valid = self.valid_counts(bounds, size)
            if valid and not _rounding_overshoot(bounds, np.array(valid), size, k).any():
                closer = size
                break
        return CoarseRounding(
            group=bounds.name(int(code)),
            is_floor=not side,
            asked=float((bounds.upper if side else bounds.lower)[row, code]),
            enforced=counts[side, row, code] / self.size,
            size=self.size,
            parameter=self.parameter,
            setting=self.setting(closer),
            closer=self._round(bounds, closer)[side][row, code] / closer,
        )

    def setting(self, size: int) -> float:
        """Return the value of `parameter` that gives spans of this size.

        An eps is rounded up to a few decimals, so that it gives this size when copied from a
        message.
        """
        if not (self.is_block_algorithm and self.k):
            return size
        scale = 10 ** len(str(self.k))
        return math.ceil(2 * size * scale / self.k) / scale

    def _round(self, bounds: ShareBounds, size: int) -> tuple[IntArray, IntArray]:
        """Round the shares to seats: a band by `round_band`, and other bounds inward."""
        if bounds.kind != "band":
            return _rounding.ceil(bounds.lower * size), _rounding.floor(bounds.upper * size)
        counts = _rounding.round_band(bounds.lower, bounds.upper, bounds.present, size)
        if self.is_block_algorithm:
            return _rounding.make_room(*counts, bounds.present, size)
        return counts

    def _infeasible_message(self, bounds: ShareBounds) -> str:
        """Say why the counts are invalid, and which shares or larger span would work."""
        size, present = self.size, bounds.present
        lower, upper = self._round(bounds, size)
        fills = _rounding.can_fill(lower, upper, present, size)[0]
        text = f"Of {size} seats, the bounds give {bounds.describe(lower[0], upper[0])}, which "
        text += "leaves some group no seat" if fills else "cannot be met"
        lower, upper = _rounding.round_band(bounds.lower, bounds.upper, present, size)
        if self.is_block_algorithm:
            lower, upper = _rounding.make_room(lower, upper, present, size)
        text += f". Shares that would work are {bounds.describe(lower[0] / size, upper[0] / size)}."
        # A size that divides k comes first, since the top k then has its share as well.
        whole = [] if self.k is None else divisors(self.k, size + 1)
        for larger in [*whole, *range(size + 1, size + _SIZES_TO_TRY)]:
            if self.valid_counts(bounds, larger):
                setting = f"{self.parameter}={self.setting(larger)}"
                return f"{text} Or keep the shares, and use {larger} seats: {setting}."
        return text


def divisors(number: int, least: int) -> list[int]:
    """Return the divisors of `number` that are `least` or more, in rising order."""
    small = [n for n in range(1, math.isqrt(number) + 1) if number % n == 0]
    return sorted(n for n in {*small, *(number // n for n in small)} if n >= least)


def _rounding_overshoot(bounds: ShareBounds, counts: IntArray, size: int, k: int) -> FloatArray:
    """Return how much stricter each floor and cap is than if rounded at k, in seats of the top k.

    `counts` stacks the floors and the caps for spans of `size` ranks, and the result has its shape.
    An overshoot is reported as 0 unless it is at least two seats, and also at least `FAR` of k or
    half of the share's seats.
    """
    at_k = _rounding.ceil(bounds.lower * k), _rounding.floor(bounds.upper * k)
    excess = (counts * (k / size) - at_k) * np.array([1, -1])[:, None, None]
    notable = np.minimum(FAR, np.array([bounds.lower, bounds.upper]) / 2) * k
    return np.where(_rounding.floor(excess - np.maximum(2, notable)) >= 0, excess, 0)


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
