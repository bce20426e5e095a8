"""Data about one piece of a table, which can be merged with the same data about the next piece.

A *tally* is such data. It is small, and holds no array with a value for each of the piece's rows.
Pieces have whole lists, and are merged in the order of the table.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from skfairrank._utils._typing import Array, FloatArray

TallyT = TypeVar("TallyT", bound="Tally")


@dataclass(frozen=True)
class Tally:
    """A dataclass whose fields say how they are merged.

    A field is `Annotated` with a function that merges two of its values, the earlier one first. A
    field with no such function is the same in every piece.

    Examples
    --------
    >>> from operator import add
    >>> from typing import Annotated
    >>> @dataclass(frozen=True)
    ... class Lengths(Tally):
    ...     unit: str
    ...     total: Annotated[int, add]
    ...     longest: Annotated[int, max]
    >>> Lengths("rows", 7, 4).merge(Lengths("rows", 5, 5))
    Lengths(unit='rows', total=12, longest=5)
    """

    def merge(self: TallyT, later: TallyT) -> TallyT:
        """Return the tally of this piece and the `later` one together."""
        merged = {
            one.name: function(getattr(self, one.name), getattr(later, one.name))
            for one in fields(self)
            for function in getattr(one.type, "__metadata__", ())
        }
        return replace(self, **merged)


def merge(first: Any, later: Any) -> Any:
    """Merge two tallies, or two lists of them pair by pair. None is a piece with nothing to add."""
    if first is None or later is None:
        return later if first is None else first
    if isinstance(first, list):
        return [merge(*pair) for pair in zip(first, later, strict=True)]
    return first.merge(later)


@dataclass(frozen=True)
class SeatCounts:
    """A table of counts by group, with a ``cutoff`` and perhaps an ``underranking``.

    Counts add up, and of those two the worse is kept. `ascending` says that low scores are best.
    """

    table: pd.DataFrame
    ascending: bool

    def merge(self, later: "SeatCounts") -> "SeatCounts":
        worse = {"cutoff": "max" if self.ascending else "min", "underranking": "max"}
        both = pd.concat([self.table, later.table])
        by_group = both.groupby(level=list(range(both.index.nlevels)))
        return replace(self, table=by_group.agg({name: worse.get(name, "sum") for name in both}))


@dataclass(frozen=True)
class MeanBounds:
    """Floors and caps as shares, averaged over the lists of a piece.

    Attributes
    ----------
    shares : float array of shape (n, n_columns)
        A row for each label, or for each rank from the first. NaN is a bound that no list has.
    if_unbounded : float array of the same shape
        What a NaN counts as, if another piece does have that bound. That is 0 for a floor. For a
        cap it is 1 in a list that has the group, and 0 in a list that lacks it.
    n_lists : array of shape (n,)
        The number of lists that each row is the mean of.
    """

    shares: FloatArray
    if_unbounded: FloatArray
    n_lists: Array

    def merge(self, later: "MeanBounds") -> "MeanBounds":
        # The lists of one piece may not reach the last ranks of the other's.
        long, short = sorted([self, later], key=lambda one: -len(one.shares))
        n, total = len(short.shares), long.n_lists.copy()
        total[:n] += short.n_lists
        weight = (short.n_lists / total[:n])[:, None]

        def mean(of_long: FloatArray, of_short: FloatArray) -> FloatArray:
            # In this form, the mean of equal values has no rounding error.
            return np.vstack([of_long[:n] + (of_short - of_long[:n]) * weight, of_long[n:]])

        filled = (np.where(np.isnan(x.shares), x.if_unbounded, x.shares) for x in (long, short))
        shares = mean(*filled)
        is_blank = np.isnan(long.shares)
        is_blank[:n] &= np.isnan(short.shares)
        shares[is_blank] = np.nan
        return MeanBounds(shares, mean(long.if_unbounded, short.if_unbounded), total)
