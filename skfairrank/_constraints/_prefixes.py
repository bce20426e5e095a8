"""Seats in every top t: in proportion to the shares, or as FA*IR's test demands."""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from skfairrank._constraints import _rounding
from skfairrank._constraints._binomial import adjusted_level, minimum_counts
from skfairrank._constraints._binomial_batch import many_tables
from skfairrank._constraints._count_bounds import CountBounds
from skfairrank._constraints._share_bounds import ShareBounds
from skfairrank._utils._typing import Array
from skfairrank.exceptions import InfeasibleBoundsError

MAX_ADJUSTED_K = 100_000
_MOST_COUNTS = 500_000_000

# A server sees the same few lengths again and again, and a table takes longer than a ranking.
_remembered_counts = lru_cache(maxsize=1024)(minimum_counts)


@dataclass(frozen=True)
class PrefixRule:
    """Each group's share of every top t down to rank `k`, rounded."""

    k: int | None
    parameter: ClassVar[str] = "delta"

    def count_bounds(self, bounds: ShareBounds, bounds_index: Array, sizes: Array) -> CountBounds:
        depth = sizes if self.k is None else np.minimum(sizes, self.k)
        lengths = _longest(bounds_index, depth, len(bounds.lower))
        starts, ranks = _lay_out(lengths)
        if len(ranks) * bounds.lower.shape[1] > _MOST_COUNTS:
            raise ValueError(
                f"Prefix bounds on {len(bounds.members):,} groups at {len(ranks):,} ranks would "
                "take over 4 GB. Rank fewer lists per call, lower k, or use FairReRanker."
            )
        round_lower, round_upper = _rounding.floor, _rounding.ceil
        if _rounds_inward(bounds):
            round_lower, round_upper = round_upper, round_lower
        lower, upper = np.empty((2, len(ranks), bounds.lower.shape[1]), dtype=np.int32)
        for group in range(lower.shape[1]):
            lower[:, group] = round_lower(ranks * bounds.lower[:, group].repeat(lengths))
            upper[:, group] = round_upper(ranks * bounds.upper[:, group].repeat(lengths))
        return CountBounds("prefix", 0, lower, upper, depth, starts[bounds_index])


@dataclass(frozen=True)
class BinomialRule:
    """The least count of one group that a binomial test accepts in every top t down to `k`.

    `table` holds the counts worked out at fit, unless the group's share differs by list.
    """

    k: int | None
    alpha: float
    adjust: bool
    table: Array | None = None
    parameter: ClassVar[str] = "alpha"

    def level(self, length: int, p: float) -> float:
        if not self.adjust:
            return self.alpha
        if length > MAX_ADJUSTED_K:
            raise ValueError(
                f"alpha can be adjusted to a depth of {MAX_ADJUSTED_K:,}, and this is {length:,}. "
                "Lower k, set adjust_alpha=False, or use FairReRanker."
            )
        return adjusted_level(length, p, self.alpha)

    def counts(self, length: int, p: float) -> Array:
        known = self.table
        # Unadjusted, a short list's table is the start of a long one's.
        if known is not None and (
            length == len(known) or (length < len(known) and not self.adjust)
        ):
            return known[:length]
        counts = _remembered_counts if length <= 1000 else minimum_counts
        return counts(length, p, self.level(length, p))

    def count_bounds(self, bounds: ShareBounds, bounds_index: Array, sizes: Array) -> CountBounds:
        depth = sizes if self.k is None else np.minimum(sizes, self.k)
        p = bounds.lower[:, 0]
        if self.adjust and len(depth) > 1:
            width = int(depth.max()) + 1
            pairs, bounds_index = np.unique(bounds_index * width + depth, return_inverse=True)
            p, lengths = p[pairs // width], pairs % width
        else:
            lengths = _longest(bounds_index, depth, len(p))
        starts, ranks = _lay_out(lengths)
        lower, upper = np.zeros((2, len(ranks), 2), dtype=np.int32)
        if (tables := many_tables(lengths, p, self.alpha, self.adjust)) is None:
            tables = np.concatenate(list(map(self.counts, lengths.tolist(), p.tolist())))
        lower[:, 0], upper[:] = tables, ranks[:, None]
        return CountBounds("prefix", 0, lower, upper, depth, starts[bounds_index])


def check_prefixes(bounds: ShareBounds) -> None:
    """Refuse the only share ranges that no list can meet in every prefix."""
    lower, upper = bounds.lower[0, 0], bounds.upper[0, 0]
    if _rounds_inward(bounds) and _rounding.ceil(lower) > _rounding.floor(upper):
        raise InfeasibleBoundsError(
            f"Bounds on a single group round inward, so the floor of {lower:g} gives rank 1 to "
            f"{bounds.name(0)} and the cap of {upper:g} forbids it. Drop one of the two, or name "
            "a second group (a min_share of 0 will do): bounds on several groups round outward."
        )


def _rounds_inward(bounds: ShareBounds) -> bool:
    # Two groups cannot both have rank 1, so bounds on several round outward.
    return bounds.kind != "band" and len(bounds.members) == 1


def _longest(bounds_index: Array, depth: Array, n_rows: int) -> Array:
    if n_rows == 1:
        return depth.max(keepdims=True)
    lengths = np.zeros(n_rows, dtype=np.int64)
    np.maximum.at(lengths, bounds_index, depth)
    return lengths


def _lay_out(lengths: Array) -> tuple[Array, Array]:
    """Return where each table starts once they are end to end, and the rank of each row."""
    ends = lengths.cumsum()
    starts = ends - lengths
    return starts, np.arange(1, ends[-1] + 1) - starts.repeat(lengths)
