"""Refuse, at fit, quotas on one column that no list could meet together."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint

from skfairrank._algorithms._solver import milp
from skfairrank._input._labels import Labels
from skfairrank._quota._fitted import FittedQuota
from skfairrank._utils._typing import Array, BoolArray
from skfairrank.exceptions import InfeasibleBoundsError


class _Range(NamedTuple):
    """A quota's floor and cap: on the labels marked in `members` together, or with None on each.

    For a band, the floor and the cap are arrays by label.
    """

    members: BoolArray | None
    least: Array
    most: Array


def check_together(quotas: list[tuple[FittedQuota, Labels]], k: int, delta: float) -> None:
    """Check each column's quotas. Quotas on one column come with the same `Labels` object."""
    for labels in {id(labels): labels for _, labels in quotas}.values():
        _check_column([fitted for fitted, own in quotas if own is labels], labels, k, delta)


def _check_column(column: list[FittedQuota], labels: Labels, k: int, delta: float) -> None:
    """Raise if the floors on these labels need more seats than their caps or k allow."""
    ranges = [_range_of(fitted, labels, k, delta) for fitted in column]
    floors = [one for one in ranges if np.any(one.least)]
    if labels.row_index is None:
        needed = _fewest_seats(floors, ranges, len(labels.names))
    else:
        # One row may meet many floors, so only a floor that fails by itself is sure to.
        each = (_can_be_met(floor, ranges, len(labels.names)) for floor in floors)
        needed = 0 if all(each) else None
    name = column[0].quota.column
    if needed is None:
        quotas = ", ".join(str(fitted.quota) for fitted in column)
        raise InfeasibleBoundsError(
            f"On column {name!r}, a floor is above the caps on the same labels, in a shortlist of "
            f"k={k}: {quotas}. Lower the floor, or raise the caps; a Quota with no group applies "
            "to every label, those that another Quota names too."
        )
    if needed > k:
        quotas = ", ".join(str(one.quota) for one in column if one.shares[0] or one.mode == "band")
        raise InfeasibleBoundsError(
            f"The floors on column {name!r} add up to {needed:,} seats, above k={k}: {quotas}. "
            "Lower them, or raise k."
        )


def _range_of(fitted: FittedQuota, labels: Labels, k: int, delta: float) -> _Range:
    least, most = fitted.band(k, delta) if fitted.mode == "band" else fitted.counts(k)
    named = fitted.members
    members = None if named is None else np.array([name in named for name in labels.names])
    # A cap of k is none: floors that need more have a message of their own.
    return _Range(members, np.asarray(least), np.where(np.less(most, k), most, np.inf))


def _can_be_met(floor: _Range, caps: list[_Range], n_labels: int) -> bool:
    """Tell whether one floor, taken alone, is within all the caps."""
    if floor.members is not None:
        return _fewest_seats([floor], caps, n_labels) is not None
    covered = ((True if cap.members is None else cap.members, cap.most) for cap in caps)
    return not any(np.any(members & (floor.least > most)) for members, most in covered)


def _fewest_seats(floors: list[_Range], caps: list[_Range], n_labels: int) -> int | None:
    """Return the fewest rows, of one label each, that meet the floors within the caps, or None."""
    least, most = np.zeros(n_labels), np.full(n_labels, np.inf)
    useful = np.zeros(n_labels, dtype=bool)  # the labels that count toward some floor
    pools: list[tuple[BoolArray, Array | float, Array | float]] = []  # bounds on groups
    for floor in floors:
        if floor.members is None:
            least = np.maximum(least, floor.least)
        else:
            useful |= floor.members
            pools.append((floor.members, floor.least, np.inf))
    for cap in caps:
        if cap.members is None:
            most = np.minimum(most, cap.most)
        elif cap.most < np.inf:
            pools.append((cap.members, 0, cap.most))
    useful |= least > 0
    if (least > most).any():
        return None
    if not pools or not useful.any():
        return int(least.sum())
    # Groups may overlap, and then one seat counts toward several of them.
    members, lower, upper = map(np.array, zip(*pools, strict=True))
    pooled = LinearConstraint(members[:, useful].astype(float), lower, upper)
    ones = np.ones(np.count_nonzero(useful))
    found = milp(ones, integrality=ones, bounds=(least[useful], most[useful]), constraints=pooled)
    return round(found.fun) if found.success else None
