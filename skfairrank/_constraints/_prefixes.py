"""Turn shares into bounds on each group's count in every top t.

`PrefixRule` multiplies each share by t and rounds. `BinomialRule` takes the counts from FA*IR's
test. Like `SpanRule`, each has a `count_bounds` method, and names in `parameter` the estimator's
parameter that a warning should point to.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from skfairrank._constraints import _rounding
from skfairrank._constraints._binomial import adjusted_level, many_tables, minimum_counts
from skfairrank._constraints._count_bounds import CountBounds
from skfairrank._constraints._share_spec import ShareBounds
from skfairrank._utils._typing import IntArray
from skfairrank.exceptions import InfeasibleBoundsError

MAX_ADJUSTED_K = 100_000  # the longest table whose level may be adjusted
_MAX_COUNTS = 500_000_000  # this many int32 floors and as many caps take 4 GB

# A server sees the same few lengths again and again, and a table takes longer than a ranking.
_cached_minimum_counts = lru_cache(maxsize=1024)(minimum_counts)


@dataclass(frozen=True)
class PrefixRule:
    """Give each group its share of every top t, down to rank `k` or, if None, to the list's end.

    With a floor of 0.3 on one group, the top 1, 2, 3 and 4 hold at least 1, 1, 1 and 2 of its
    items. `_rounds_inward` says which way the products are rounded.
    """

    k: int | None
    parameter: ClassVar[str] = "delta"

    def count_bounds(
        self, bounds: ShareBounds, bounds_index: IntArray, sizes: IntArray
    ) -> CountBounds:
        """Return the count bounds of a batch of lists.

        List q has ``sizes[q]`` items, and the shares in row ``bounds_index[q]`` of `bounds`.
        """
        depth = sizes if self.k is None else np.minimum(sizes, self.k)
        lengths = _table_lengths(bounds_index, depth, len(bounds.lower))
        starts, ranks = _concatenated_layout(lengths)
        if len(ranks) * bounds.lower.shape[1] > _MAX_COUNTS:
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
    """Give the protected group the least count that FA*IR's test accepts in every top t.

    The protected group has code 0, and its lower share is the test's p. See `_binomial.py`.

    Attributes
    ----------
    k : int or None
        The last rank that is tested. None means each list's end.
    alpha : float
        The significance level.
    adjust : bool
        Whether to lower the level so that `alpha` covers all the prefixes together.
    table : int array or None
        The minimum counts worked out at fit. None if the group's share differs by list.
    """

    k: int | None
    alpha: float
    adjust: bool
    table: IntArray | None = None
    parameter: ClassVar[str] = "alpha"

    def level(self, length: int, p: float) -> float:
        """Return the significance level at which each of `length` prefixes is tested."""
        if not self.adjust:
            return self.alpha
        if length > MAX_ADJUSTED_K:
            raise ValueError(
                f"alpha can be adjusted to a depth of {MAX_ADJUSTED_K:,}, and this is {length:,}. "
                "Lower k, set adjust_alpha=False, or use FairReRanker."
            )
        return adjusted_level(length, p, self.alpha)

    def counts(self, length: int, p: float) -> IntArray:
        """Return the minimum count in each top t, for t from 1 to `length`."""
        known = self.table
        # Unadjusted, a short list's table is the start of a long one's.
        if known is not None and (
            length == len(known) or (length < len(known) and not self.adjust)
        ):
            return known[:length]
        counts = _cached_minimum_counts if length <= 1000 else minimum_counts
        return counts(length, p, self.level(length, p))

    def count_bounds(
        self, bounds: ShareBounds, bounds_index: IntArray, sizes: IntArray
    ) -> CountBounds:
        """Return the count bounds of a batch of lists. The arguments are as for `PrefixRule`."""
        depth = sizes if self.k is None else np.minimum(sizes, self.k)
        p = bounds.lower[:, 0]
        if self.adjust and len(depth) > 1:
            # The adjusted level depends on the depth, so each pair of share and depth has a table.
            width = int(depth.max()) + 1
            pairs, bounds_index = np.unique(bounds_index * width + depth, return_inverse=True)
            p, lengths = p[pairs // width], pairs % width
        else:
            lengths = _table_lengths(bounds_index, depth, len(p))
        starts, ranks = _concatenated_layout(lengths)
        lower, upper = np.zeros((2, len(ranks), 2), dtype=np.int32)
        if (tables := many_tables(lengths, p, self.alpha, self.adjust)) is None:
            tables = np.concatenate(list(map(self.counts, lengths.tolist(), p.tolist())))
        lower[:, 0], upper[:] = tables, ranks[:, None]
        return CountBounds("prefix", 0, lower, upper, depth, starts[bounds_index])


def check_prefixes(bounds: ShareBounds) -> None:
    """Refuse a floor and a cap on a single group that contradict each other at rank 1."""
    lower, upper = bounds.lower[0, 0], bounds.upper[0, 0]
    if _rounds_inward(bounds) and _rounding.ceil(lower) > _rounding.floor(upper):
        raise InfeasibleBoundsError(
            f"Bounds on a single group round inward, so the floor of {lower:g} gives rank 1 to "
            f"{bounds.name(0)} and the cap of {upper:g} forbids it. Drop one of the two, or name "
            "a second group (a min_share of 0 will do): bounds on several groups round outward."
        )


def _rounds_inward(bounds: ShareBounds) -> bool:
    """Tell whether floors round up and caps round down, rather than the other way.

    They do for bounds on a single group. Floors on two groups, rounded up, would both claim rank 1.
    """
    return bounds.kind != "band" and len(bounds.members) == 1


def _table_lengths(bounds_index: IntArray, depth: IntArray, n_rows: int) -> IntArray:
    """Return, for each row of the share bounds, the greatest depth of a list that uses it."""
    if n_rows == 1:
        return depth.max(keepdims=True)
    lengths = np.zeros(n_rows, dtype=np.int64)
    np.maximum.at(lengths, bounds_index, depth)
    return lengths


def _concatenated_layout(lengths: IntArray) -> tuple[IntArray, IntArray]:
    """Return where each table starts once they are concatenated, and the rank that each row bounds.

    Lengths of 2 and 3 give the starts 0, 2 and the ranks 1, 2, 1, 2, 3.
    """
    ends = lengths.cumsum()
    starts = ends - lengths
    return starts, np.arange(1, ends[-1] + 1) - starts.repeat(lengths)
