"""Fill the reserves one after another, on many lists at once.

A reserve's *candidates* are its eligible rows that have no seat yet. Without quotas it seats the
best of them. With quotas it seats their shortlist, as picked by `page_order`.
`reserved_seats` in tests/quota/test_reserves.py states the rule by brute force.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skfairrank._input._labels import Labels
from skfairrank._input._queries import Queries, ranks_within
from skfairrank._quota._constraints import QuotaConstraints
from skfairrank._quota._counts import make_quota_constraint
from skfairrank._quota._fitted import FittedQuota
from skfairrank._quota._pages import Gap, page_order, seats_missed
from skfairrank._quota._reserve_fit import FittedReserve, resized
from skfairrank._utils._typing import BoolArray, IntArray


class Seating(NamedTuple):
    """Who got which seat.

    Attributes
    ----------
    reserve : int array of shape (n_rows,)
        By row number, the position of the reserve that seated it, or -1.
    offered, filled : int arrays of shape (n_lists, n_reserves)
        Each reserve's seats, those passed on to it included, and how many of them it filled.
    short : int array of shape (n_lists, n_attributes)
        The seats by which each quota's floors were missed. Caps are never broken.
    gaps : dict
        As in `PageOrder`.
    """

    reserve: IntArray
    offered: IntArray
    filled: IntArray
    short: IntArray
    gaps: dict[int, Gap]


@dataclass(frozen=True)
class ReserveRule:
    """The reserves, and the labels of one batch of lists.

    Attributes
    ----------
    reserves : list of FittedReserve
    fitted, attributes : lists of FittedQuota and of Labels
        By attribute, which `_reserve_fit` defines.
    queries : Queries
    seconds : float
        The time limit for each solve.
    """

    reserves: list[FittedReserve]
    fitted: list[FittedQuota]
    attributes: list[Labels]
    queries: Queries
    seconds: float

    def eligible(self, reserve: FittedReserve) -> BoolArray:
        """Return a mask, by row number, of the rows that may take this reserve's seats."""
        if reserve.group is None:
            return np.ones(self.queries.offsets[-1], dtype=bool)
        return self.attributes[reserve.group].rows_of(self.fitted[reserve.group].members or [])

    def seat(self, by_score: IntArray) -> Seating:
        """Fill every reserve. `by_score` has the row numbers, list after list, best first."""
        offsets, n_lists = self.queries.offsets, len(self.queries)
        offered = np.tile([reserve.count for reserve in self.reserves], (n_lists, 1))
        short = np.zeros((n_lists, len(self.fitted)), dtype=np.int64)
        seating = Seating(np.full(len(by_score), -1), offered, np.zeros_like(offered), short, {})
        is_free = np.ones(len(by_score), dtype=bool)  # by position in `by_score`
        for position, reserve in enumerate(self.reserves):
            seats = offered[:, position]
            if not seats.any():
                continue
            is_open = reserve.group is None
            places = np.flatnonzero(
                is_free if is_open else is_free & self.eligible(reserve)[by_score]
            )
            starts = places.searchsorted(offsets)
            if reserve.quotas:
                chosen = places[self._shortlist(reserve, by_score[places], starts, seats, seating)]
            else:
                chosen = places[_first(starts, np.minimum(seats, np.diff(starts)))]
            is_free[chosen] = False
            seating.reserve[by_score[chosen]] = position
            seating.filled[:, position] = filled = np.diff(chosen.searchsorted(offsets))
            if reserve.unfilled_to is not None:
                offered[:, reserve.unfilled_to] += seats - filled
        return seating

    def _shortlist(
        self,
        reserve: FittedReserve,
        candidates: IntArray,
        offsets: IntArray,
        seats: IntArray,
        seating: Seating,
    ) -> IntArray:
        """Return the positions in `candidates` that a reserve with quotas seats, in order.

        `candidates` has row numbers, list after list between `offsets`, and `seats` is by list.
        This also records in `seating` the floors that are missed, and the solver's gaps.
        """
        chosen, n_candidates = [np.empty(0, dtype=np.int64)], np.diff(offsets)
        numbers = np.array(reserve.quotas)
        # The engine takes one k for all lists, so lists that offer the same seats go together.
        for k in np.unique(seats[seats > 0]).tolist():
            fitted = [resized(self.fitted[number], k) for number in reserve.quotas]
            seating.short[np.ix_(seats == k, numbers)] = [total_floor(q, k) for q in fitted]
            is_included = (seats == k) & (n_candidates > 0)
            if not len(lists := np.flatnonzero(is_included)):
                continue
            sizes = n_candidates[lists]
            places = np.flatnonzero(is_included.repeat(n_candidates))
            rows = candidates if len(places) == len(candidates) else candidates[places]
            starts = np.append(0, sizes.cumsum())
            queries = Queries(np.arange(len(lists)).repeat(sizes), None, starts, together=True)
            quotas = [
                make_quota_constraint(one, self.attributes[n].take(rows), queries, k, 0.0, False)
                for one, n in zip(fitted, reserve.quotas, strict=True)
            ]
            in_order, depth = np.arange(len(rows)), np.minimum(sizes, k)
            found = page_order(in_order, starts, QuotaConstraints(quotas, k, depth), self.seconds)
            seating.gaps.update({int(lists[query]): gap for query, gap in found.gaps.items()})

            # The rows that only fill a page come last on it, and get no seat.
            page = _first(starts, depth)
            seated = page[~found.over_cap[page]]
            chosen.append(places[found.order[seated]])
            filled = np.diff(seated.searchsorted(starts))
            missed = seats_missed(
                in_order, found.order, starts, QuotaConstraints(quotas, k, filled)
            )
            seating.short[np.ix_(lists[filled > 0], numbers)] = missed[filled > 0]
        return np.sort(np.concatenate(chosen))


def total_floor(fitted: FittedQuota, k: int) -> int:
    """Return the sum of a quota's floors on k seats, over its group or the labels seen at fit."""
    return fitted.counts(k)[0] * (1 if fitted.members else len(fitted.base_shares))


def _first(offsets: IntArray, counts: IntArray) -> IntArray:
    """Return the positions of the first ``counts[q]`` items of each list q.

    >>> _first(np.array([0, 3, 7]), np.array([1, 2])).tolist()
    [0, 3, 4]
    """
    return (offsets[:-1] - 1).repeat(counts) + ranks_within(np.append(0, counts.cumsum()))


def seated_first(seating: Seating, by_score: IntArray, offsets: IntArray) -> IntArray:
    """Order each list: its seated rows, then the rest. Return positions in `by_score`."""
    is_seated = (seating.reserve >= 0)[by_score]
    order, is_top = np.empty_like(by_score), np.zeros(len(by_score), dtype=bool)
    is_top[_first(offsets, seating.filled.sum(axis=1))] = True
    order[is_top], order[~is_top] = np.flatnonzero(is_seated), np.flatnonzero(~is_seated)
    return order
