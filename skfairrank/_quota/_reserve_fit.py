"""Check the reserves at fit.

A reserve's group is read and stored as a quota with no limits, so that its labels are matched just
as a quota's are. The re-ranker's *attributes* are the labels for each of those groups, in the order
of the reserves, and then the labels for each quota of each reserve.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skfairrank._input._labels import Labels, as_members, check_known
from skfairrank._input._params import check_count
from skfairrank._input._quota import Quota
from skfairrank._input._reserve import Reserve
from skfairrank._quota._conflicts import check_together
from skfairrank._quota._fitted import FittedQuota, fit_quota, read_quotas
from skfairrank._utils._text import listed
from skfairrank._utils._typing import BoolArray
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
    fitted: dict[int, FittedQuota] = {}
    for reserve, most in zip(reserves, most_seats(reserves), strict=True):
        eligible = None
        if (number := reserve.group) is not None:
            labels, name = attributes[number], f"The group of reserve {reserve.name!r}"
            members = labels.canonicalize(as_members(quotas[number].group, name))
            check_known(members, labels, name)
            fitted[number] = fit_quota(replace(quotas[number], min_count=0), labels, 1, 0.0)
            eligible = labels.rows_of(members)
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
        narrowed = {}
        for key, labels in {id(labels): labels for _, labels in quotas}.items():
            own = labels.take(np.flatnonzero(eligible))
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
