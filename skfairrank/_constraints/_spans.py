"""Seats in blocks and windows, or an error that says what would work."""

import math
from dataclasses import dataclass

import numpy as np

from skfairrank._constraints import _rounding
from skfairrank._constraints._count_bounds import CountBounds
from skfairrank._constraints._share_bounds import ShareBounds
from skfairrank._utils._diagnostics import CoarseRounding
from skfairrank._utils._typing import Array
from skfairrank.exceptions import InfeasibleBoundsError

FAR = 0.05  # for rounding to move a share
_SIZES_TO_TRY = 2000


@dataclass(frozen=True)
class SpanRule:
    """Bounds on each block or window of `size` ranks, down to rank `k`.

    Attributes
    ----------
    kind : {"block", "window"}
    size, k : int
    is_block_algorithm : bool
        Whether the blocks are the block algorithm's. If so, an item of any group
        must fit in any block, and every block that begins within the top k is promised.
    lower, upper : int arrays or None
        The counts fixed at fit, in one row. None where they differ by list.
    """

    kind: str
    size: int
    k: int | None
    is_block_algorithm: bool
    lower: Array | None = None
    upper: Array | None = None

    @property
    def parameter(self) -> str:
        """The estimator's parameter that sets `size`, for messages."""
        return "eps" if self.is_block_algorithm else "window"

    def counts(self, bounds: ShareBounds) -> tuple[Array, Array]:
        """Return each mix's least and most seats: the nearest valid ones, if none are fixed."""
        if self.lower is not None and self.upper is not None:
            return self.lower, self.upper
        lower, upper = self._round(bounds, self.size)
        if self.is_block_algorithm:
            return _rounding.make_room(lower, upper, bounds.present, self.size)
        return lower, upper

    def count_bounds(self, bounds: ShareBounds, bounds_index: Array, sizes: Array) -> CountBounds:
        size, k = self.size, self.k
        depth = (
            sizes
            if k is None
            else np.minimum(sizes, -(-k // size) * size if self.is_block_algorithm else k)
        )
        depth = depth // size * size if self.kind == "block" else np.where(depth < size, 0, depth)
        lower, upper = self.counts(bounds)
        kept = (
            _rounding.items_per_block(lower, upper, bounds.present, size)
            if self.is_block_algorithm
            else None
        )
        counts = lower.astype(np.int32), upper.astype(np.int32)
        return CountBounds(self.kind, size, *counts, depth, bounds_index, kept)

    def fixed(self, bounds: ShareBounds) -> "SpanRule":
        """Fix the counts of bounds that are the same for every list."""
        counts = self.valid_counts(bounds, self.size)
        if counts is None:
            raise InfeasibleBoundsError(self._infeasible_message(bounds))
        return SpanRule(self.kind, self.size, self.k, self.is_block_algorithm, *counts)

    def valid_counts(self, bounds: ShareBounds, size: int) -> tuple[Array, Array] | None:
        lower, upper = self._round(bounds, size)
        valid = _rounding.can_fill(lower, upper, bounds.present, size)
        if self.is_block_algorithm:
            valid &= _rounding.items_per_block(lower, upper, bounds.present, size) >= 1
        return (lower, upper) if valid.all() else None

    def coarse_rounding(self, bounds: ShareBounds, longest: int) -> CoarseRounding | None:
        """Find the stated floor or cap that spans of this size move most, if they move it far."""
        k = self.k or longest
        if bounds.kind == "band" or k <= self.size:
            return None
        counts = np.array(self.counts(bounds))
        if not (excess := _rounding_overshoot(bounds, counts, self.size, k)).any():
            return None
        side, bounds_index, code = np.unravel_index(excess.argmax(), excess.shape)
        closer = k
        for size in divisors(k, self.size + 1):
            valid = self.valid_counts(bounds, size)
            if valid and not _rounding_overshoot(bounds, np.array(valid), size, k).any():
                closer = size
                break
        return CoarseRounding(
            group=bounds.name(int(code)),
            is_floor=not side,
            asked=float((bounds.upper if side else bounds.lower)[bounds_index, code]),
            enforced=counts[side, bounds_index, code] / self.size,
            size=self.size,
            parameter=self.parameter,
            setting=self.setting(closer),
            closer=self._round(bounds, closer)[side][bounds_index, code] / closer,
        )

    def setting(self, size: int) -> float:
        """Return the parameter's value for spans of this size, so that it works as printed."""
        if not (self.is_block_algorithm and self.k):
            return size
        scale = 10 ** len(str(self.k))
        return math.ceil(2 * size * scale / self.k) / scale

    def _round(self, bounds: ShareBounds, size: int) -> tuple[Array, Array]:
        if bounds.kind != "band":
            return _rounding.ceil(bounds.lower * size), _rounding.floor(bounds.upper * size)
        counts = _rounding.round_band(bounds.lower, bounds.upper, bounds.present, size)
        return (
            _rounding.make_room(*counts, bounds.present, size)
            if self.is_block_algorithm
            else counts
        )

    def _infeasible_message(self, bounds: ShareBounds) -> str:
        size, present = self.size, bounds.present
        lower, upper = self._round(bounds, size)
        fills = _rounding.can_fill(lower, upper, present, size)[0]
        text = f"Of {size} seats, the bounds give {bounds.describe(lower[0], upper[0])}, which "
        text += "leaves some group no seat" if fills else "cannot be met"
        lower, upper = _rounding.round_band(bounds.lower, bounds.upper, present, size)
        if self.is_block_algorithm:
            lower, upper = _rounding.make_room(lower, upper, present, size)
        text += f". Shares that would work are {bounds.describe(lower[0] / size, upper[0] / size)}."
        for larger in range(size + 1, size + _SIZES_TO_TRY):
            if self.valid_counts(bounds, larger):
                setting = f"{self.parameter}={self.setting(larger)}"
                return f"{text} Or keep the shares, and use {larger} seats: {setting}."
        return text


def divisors(number: int, least: int) -> list[int]:
    """Return the divisors from `least` up, in order."""
    small = [n for n in range(1, math.isqrt(number) + 1) if number % n == 0]
    return sorted(n for n in {*small, *(number // n for n in small)} if n >= least)


def _rounding_overshoot(bounds: ShareBounds, counts: Array, size: int, k: int) -> Array:
    """Return the seats of the top k by which each floor and cap overshoots, where that is far."""
    at_k = _rounding.ceil(bounds.lower * k), _rounding.floor(bounds.upper * k)
    excess = (counts * (k / size) - at_k) * np.array([1, -1])[:, None, None]
    notable = np.minimum(FAR, np.array([bounds.lower, bounds.upper]) / 2) * k
    return np.where(_rounding.floor(excess - np.maximum(2, notable)) >= 0, excess, 0)
