"""Check the reserves at fit, and fill them one after another, on many lists at once.

A reserve's group is read and stored as a quota with no limits, so that its labels are matched just
as a quota's are. The re-ranker's *attributes* are the labels for each of those groups, in the order
of the reserves, and then the labels for each quota of each reserve.

A reserve's *candidates* are its eligible rows that have no seat yet. Without quotas it seats the
best of them. With quotas it seats their shortlist, as picked by `Ordering`.
`reserved_seats` in tests/quota/test_reserves.py states the rule by brute force.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skfairrank._input._labels import Labels
from skfairrank._input._params import check_count
from skfairrank._input._queries import Queries
from skfairrank._input._quota import Quota, Reserve
from skfairrank._quota._constraints import QuotaConstraints, make_quota_constraint
from skfairrank._quota._exact import Gap
from skfairrank._quota._fitted import (
    FittedQuota,
    check_together,
    fit_quota,
    read_quotas,
    with_named_groups,
)
from skfairrank._quota._matrix import row_classes
from skfairrank._quota._pages import Ordering, first_places
from skfairrank._utils._text import listed
from skfairrank._utils._typing import BoolArray, IntArray
from skfairrank.exceptions import InfeasibleBoundsError


@dataclass(frozen=True)
class FittedReserve:
    """One reserve as fitted.

    Attributes
    ----------
    name : str
    count : int
        Its own seats, before any are passed on to it.
    group : int or None
        The number of the attribute that says who is eligible. None if everyone is.
    quotas : list of int
        The numbers of its quotas' attributes.
    unfilled_to : int or None
        The position of the reserve that gets the seats which this one cannot fill.
    """

    name: str
    count: int
    group: int | None
    quotas: list[int]
    unfilled_to: int | None


def read_reserves(reserves: object) -> tuple[list[FittedReserve], list[Quota]]:
    """Check all that needs no data. Return the reserves, and a quota for each attribute."""
    given = [reserves] if isinstance(reserves, Reserve) else reserves
    if not isinstance(given, list | tuple) or not given or {*map(type, given)} - {Reserve}:
        raise ValueError(
            "reserves must be a list of one or more Reserve, such as [Reserve('open', 8), "
            f"Reserve('rural', 2, 'area', 'rural')]; got {reserves!r}."
        )
    names = [one.name for one in given]
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"A reserve's name must be text, such as 'open'; got {name!r}.")
        if names.count(name) > 1:
            raise ValueError(f"{names.count(name)} reserves are named {name!r}. Rename one.")

    quotas = [Quota(one.column, one.group) for one in given if one.column is not None]
    fitted, group_numbers = [], iter(range(len(quotas)))
    for position, one in enumerate(given):
        count = check_count(f"The count of reserve {one.name!r}", one.count, least=0)
        if (one.column is None) != (one.group is None):
            raise ValueError(
                f"{one} needs both a column and a group, as in Reserve('rural', 150, 'area', "
                "'rural'), or neither, to be open to everyone."
            )
        later = names[position + 1 :]
        if one.unfilled_to is not None and one.unfilled_to not in later:
            raise ValueError(
                f"unfilled_to of reserve {one.name!r} must name a later reserve; got "
                f"{one.unfilled_to!r}. Those after it are: {listed(later)}. To open its unfilled "
                "seats to everyone, end the list with Reserve('released', 0), and name that."
            )
        first = len(quotas)
        quotas += _stated_quotas(one)
        group = None if one.column is None else next(group_numbers)
        target = None if one.unfilled_to is None else names.index(one.unfilled_to)
        fitted.append(FittedReserve(one.name, count, group, [*range(first, len(quotas))], target))
    if not any(one.count for one in fitted):
        raise ValueError("The reserves have no seats at all. Give one a count of 1 or more.")
    return fitted, quotas


def _stated_quotas(reserve: Reserve) -> list[Quota]:
    """Return a reserve's quotas. There is no delta here, so each has to state a limit."""
    if isinstance(reserve.quotas, list | tuple) and not reserve.quotas:
        return []
    quotas = read_quotas(reserve.quotas)
    for one in quotas:
        if all(n is None for n in (one.min_count, one.max_count, one.min_share, one.max_share)):
            raise ValueError(
                f"{one} of reserve {reserve.name!r} states no limit. Give it min_count, "
                "max_count, min_share or max_share."
            )
    return quotas


def most_seats(reserves: list[FittedReserve]) -> list[int]:
    """Return the most seats that each reserve can offer: its own, and all that may be passed on."""
    seats = [reserve.count for reserve in reserves]
    for position, reserve in enumerate(reserves):
        if reserve.unfilled_to is not None:
            seats[reserve.unfilled_to] += seats[position]
    return seats


def fit_attributes(
    reserves: list[FittedReserve], quotas: list[Quota], attributes: list[Labels]
) -> list[FittedQuota]:
    """Check the output of `read_reserves` against the labels, and fit each of its quotas."""
    names, passes_on = {}, set()
    for reserve in reserves:
        if reserve.group is not None:
            names[reserve.group] = f"The group of reserve {reserve.name!r}"
            if reserve.unfilled_to is not None:  # so it is expected that nobody may apply
                passes_on.add(reserve.group)
    attributes = with_named_groups(quotas, attributes[: len(quotas)], names, passes_on)

    fitted: dict[int, FittedQuota] = {}
    for reserve, most in zip(reserves, most_seats(reserves), strict=True):
        eligible = None
        if (number := reserve.group) is not None:
            labels = attributes[number]
            fitted[number] = fit_quota(replace(quotas[number], min_count=0), labels, 1, 0.0)
            eligible = labels.rows_of(fitted[number].members or [])
        own = [(quotas[number], attributes[number]) for number in reserve.quotas]
        try:
            # A reserve with no seats of its own has its shares checked on those that it may get.
            found = _fit_quotas(own, eligible, reserve.count or most or 1)
            if not reserve.count and any(quota.min_count for quota, _ in own):
                raise InfeasibleBoundsError(
                    "A floor is above that count. Use min_share, which follows the seats passed on."
                )
        except InfeasibleBoundsError as error:
            raise InfeasibleBoundsError(
                f"Reserve {reserve.name!r}, with count={reserve.count}, cannot meet its quotas. "
                f"{error}"
            ) from None
        fitted.update(zip(reserve.quotas, found, strict=True))
    return [fitted[number] for number in range(len(quotas))]


def _fit_quotas(
    quotas: Sequence[tuple[Quota, Labels]], eligible: BoolArray | None, k: int
) -> list[FittedQuota]:
    """Fit one reserve's quotas to k seats, and check them together."""
    if eligible is not None:
        # A floor on each label must not ask for the labels that only ineligible rows have.
        narrowed, rows = {}, np.flatnonzero(eligible)
        for key, labels in {id(labels): labels for _, labels in quotas}.items():
            own = labels.take(rows) if len(rows) else Labels(rows, labels.names)
            kept = {name for name, n in zip(own.names, own.counts(), strict=False) if n}
            for quota, its_labels in quotas:
                if its_labels is labels and quota.group is not None:
                    kept.update(fit_quota(quota, labels, k, 0.0).members or [])
            narrowed[key] = own.recoded([name for name in own.names if name in kept])
        quotas = [(quota, narrowed[id(labels)]) for quota, labels in quotas]
    pairs = [(fit_quota(quota, labels, k, 0.0), labels) for quota, labels in quotas]
    check_together(pairs, k, 0.0)
    return [fitted for fitted, _ in pairs]


def resized(fitted: FittedQuota, k: int) -> FittedQuota:
    """Return a quota as it applies to k seats. A count stays a count, and a share a share."""
    quota, (least, most) = fitted.quota, fitted.shares
    if quota.min_count is not None:
        least = int(quota.min_count) / k
    if quota.max_count is not None:
        most = min(int(quota.max_count), k) / k
    return replace(fitted, shares=(least, most))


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
        As from `Ordering.fill`.
    """

    reserve: IntArray
    offered: IntArray
    filled: IntArray
    short: IntArray
    gaps: dict[int, Gap]


@dataclass(frozen=True)
class ReserveConstraints:
    """The reserves, and the labels of one batch of lists.

    Attributes
    ----------
    reserves : list of FittedReserve
    fitted, attributes : lists of FittedQuota and of Labels
        By attribute, which this module's docstring defines.
    queries : Queries
    seconds : float
        The time limit for each solve.
    """

    reserves: list[FittedReserve]
    fitted: list[FittedQuota]
    attributes: list[Labels]
    queries: Queries
    seconds: float

    @property
    def depth(self) -> IntArray:
        return np.minimum(self.queries.sizes, self.k)

    @property
    def k(self) -> int:
        return sum(reserve.count for reserve in self.reserves)

    def classes(self) -> IntArray:
        """Number the rows, so that those which no reserve or quota tells apart share a number."""
        n_rows = int(self.queries.offsets[-1])
        if not self.fitted:
            return np.zeros(n_rows, dtype=np.int64)
        quotas = [
            make_quota_constraint(fitted, labels, self.queries, 1, 0.0, False)
            for fitted, labels in zip(self.fitted, self.attributes, strict=True)
        ]
        matrix = QuotaConstraints(quotas, 1, self.depth).matrix(np.arange(n_rows))
        return row_classes(n_rows, *matrix.pairs())

    def quota_names(self) -> dict[int, str]:
        """Name each quota and its reserve, by the number of its attribute."""
        return {
            number: f"{self.fitted[number].quota} in reserve {reserve.name!r}"
            for reserve in self.reserves
            for number in reserve.quotas
        }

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
        gaps: dict[int, Gap] = {}
        seating = Seating(np.full(len(by_score), -1), offered, np.zeros_like(offered), short, gaps)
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
                picks = self._shortlist(reserve, by_score[places], starts, seats, short, gaps)
            else:
                picks = first_places(starts[:-1], np.minimum(seats, np.diff(starts)))
            chosen = places[picks]
            is_free[chosen] = False
            seating.reserve[by_score[chosen]] = position
            seating.filled[:, position] = filled = np.diff(chosen.searchsorted(offsets))
            if reserve.unfilled_to is not None:
                offered[:, reserve.unfilled_to] += seats - filled
        return seating

    def short_if_first(self, by_score: IntArray, seating: Seating) -> IntArray:
        """Return what `Seating.short` would be if each reserve chose from all its eligible rows.

        That is worked out only where the reserve misses a floor, and is 0 elsewhere.
        """
        short = np.zeros_like(seating.short)
        for position, reserve in enumerate(self.reserves):
            seats = seating.offered[:, position] * seating.short[:, reserve.quotas].any(axis=1)
            if seats.any():
                places = np.flatnonzero(self.eligible(reserve)[by_score])
                starts = places.searchsorted(self.queries.offsets)
                self._shortlist(reserve, by_score[places], starts, seats, short, {})
        return short

    def _shortlist(
        self,
        reserve: FittedReserve,
        candidates: IntArray,
        offsets: IntArray,
        seats: IntArray,
        short: IntArray,
        gaps: dict[int, Gap],
    ) -> IntArray:
        """Return the positions in `candidates` that a reserve with quotas seats, in order.

        `candidates` has row numbers, list after list between `offsets`, and `seats` is by list.
        This also writes to `short` and `gaps`, which are as in `Seating`.
        """
        chosen, n_candidates = [np.empty(0, dtype=np.int64)], np.diff(offsets)
        numbers = np.array(reserve.quotas)
        # The engine takes one k for all lists, so lists that offer the same seats go together.
        for k in np.unique(seats[seats > 0]).tolist():
            fitted = [resized(self.fitted[number], k) for number in reserve.quotas]
            short[np.ix_(seats == k, numbers)] = [one.total_floor(k) for one in fitted]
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
            one_page = QuotaConstraints(quotas, k, np.full(len(lists), k))
            ordering = Ordering(np.arange(len(rows)), starts, one_page, self.seconds, drops=True)
            found, own_gaps = ordering.fill()
            gaps.update({int(lists[query]): gap for query, gap in own_gaps.items()})
            chosen.append(places[found.order[found.page > 0]])
            short[np.ix_(lists, numbers)] = ordering.seats_missed(found)
        return np.sort(np.concatenate(chosen))


def seated_first(seating: Seating, by_score: IntArray, offsets: IntArray) -> IntArray:
    """Order each list: its seated rows, then the rest. Return positions in `by_score`."""
    is_seated = (seating.reserve >= 0)[by_score]
    order, is_top = np.empty_like(by_score), np.zeros(len(by_score), dtype=bool)
    is_top[first_places(offsets[:-1], seating.filled.sum(axis=1))] = True
    order[is_top], order[~is_top] = np.flatnonzero(is_seated), np.flatnonzero(~is_seated)
    return order
