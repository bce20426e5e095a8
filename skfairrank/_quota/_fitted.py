"""Check the quotas at fit, alone and together, and turn each into whole seats of the shortlist."""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint

from skfairrank._algorithms._solver import milp
from skfairrank._constraints import _rounding
from skfairrank._input._labels import MAX_GROUPS, Labels, as_members, check_known, share_of
from skfairrank._input._params import check_count, check_real
from skfairrank._input._quota import Quota
from skfairrank._input._spelling import check_spelling
from skfairrank._utils._text import each_label_of, group_in_words
from skfairrank._utils._typing import Array, BoolArray, FloatArray, IntArray, Label
from skfairrank.exceptions import InfeasibleBoundsError


@dataclass(frozen=True)
class FittedQuota:
    """One quota as fitted.

    Attributes
    ----------
    quota : Quota
    members : list of labels or None
        The labels of its group. None means that it applies to each label separately.
    mode : {"stated", "floor", "band"}
        "stated" if the quota gives its own limits. Otherwise they follow from the base shares and
        delta: a "floor" on its group, or with no group a "band" on each label.
    shares : pair of float
        The floor and the cap as shares of k, unless the mode is "band".
    base_shares : dict
        The share of each label seen at fit. It is empty where each label only has a cap, since
        there may be millions.
    multilabel, unlabelled : bool
        Whether, at fit, some row had a list of labels, and whether some row had none.
    """

    quota: Quota
    members: list[Label] | None
    mode: str
    shares: tuple[float, float]
    base_shares: dict[Label, float]
    multilabel: bool
    unlabelled: bool

    def counts(self, k: int) -> tuple[int, int]:
        """Return the floor and the cap in seats of k, rounded inward."""
        return int(_rounding.ceil(self.shares[0] * k)), int(_rounding.floor(self.shares[1] * k))

    def total_floor(self, k: int) -> int:
        """Return the sum of its floors on k seats, over its group or the labels seen at fit."""
        return self.counts(k)[0] * (1 if self.members else len(self.base_shares))

    def band(self, k: int, delta: float) -> tuple[IntArray, IntArray]:
        """Return the floor and the cap of each label in `base_shares`, in seats of k."""
        shares = np.array([[*self.base_shares.values(), 0.0]])
        present = np.append(shares[:, :-1] > 0, [[self.unlabelled]], axis=1)
        lower, upper = band_counts(shares, present, delta, k, self.multilabel)
        return lower[0, :-1], upper[0, :-1]

    def by_label(self, k: int, delta: float) -> tuple[int | dict[Label, int], ...]:
        """Return this quota's entries in ``min_count_`` and ``max_count_``."""
        if self.mode != "band":
            return self.counts(k)
        return tuple(
            dict(zip(self.base_shares, n.tolist(), strict=True)) for n in self.band(k, delta)
        )


def quota_in_words(fitted: FittedQuota, k: int, seats: tuple[int, int] | None = None) -> str:
    """Return a quota as in "at least 250 with sex female".

    A limit that follows from base shares may differ by list or by label, so it gets no number
    unless the caller knows that it does not, and passes the floor and the cap as `seats`.
    """
    column, members = fitted.quota.column, fitted.members
    who = each_label_of(column) if members is None else group_in_words(column, members)
    if seats is None and fitted.mode != "stated":
        return f"a {'minimum' if members else 'proportional'} share for {who}"
    least, most = seats or fitted.counts(k)
    if most >= k:
        return f"at least {least:,} with {who}"
    if least == most > 0:
        return f"exactly {least:,} with {who}"
    return f"{f'from {least:,} to' if least else 'at most'} {most:,} with {who}"


def band_counts(
    shares: FloatArray, present: BoolArray, delta: float, k: int, multilabel: bool
) -> tuple[IntArray, IntArray]:
    """Round a band around each row of shares. The last column stands for rows with no label."""
    least = np.where(present, np.clip(shares - delta, 0, 1), 0)
    most = np.where(present, np.clip(shares + delta, 0, 1), 1)
    least[:, -1], most[:, -1] = 0, 1
    if not multilabel:
        return _rounding.round_band(least, most, present, k)
    # These shares need not add up to 1, so each label is rounded on its own.
    lower, upper = _rounding.ceil(least * k), _rounding.floor(most * k)
    return np.minimum(lower, upper), np.maximum(np.maximum(lower, upper), 1)


def read_quotas(quotas: object) -> list[Quota]:
    """Check the ``quotas`` parameter, which may be a single Quota, and return it as a list."""
    listed = [quotas] if isinstance(quotas, Quota) else quotas
    if not isinstance(listed, list | tuple) or not listed or {*map(type, listed)} - {Quota}:
        raise ValueError(
            "quotas must be a list of one or more Quota, such as [Quota('seller', max_count=2)]; "
            f"got {quotas!r}."
        )
    return list(listed)


def has_cap(quota: Quota) -> bool:
    return quota.max_count is not None or quota.max_share is not None


def only_caps(quota: Quota) -> bool:
    """Tell whether a quota states a cap and no floor."""
    return has_cap(quota) and not (quota.min_count or quota.min_share)


def with_named_groups(
    quotas: list[Quota],
    attributes: list[Labels],
    names: Mapping[int, str] | None = None,
    may_be_absent: Container[int] = (),
) -> list[Labels]:
    """Check that each quota's group is among its labels, or add it as `check_known` does.

    `names`, which messages use in place of the quota, and `may_be_absent` go by position in
    `quotas`. Quotas on one column come with the same `Labels` object, and still share one after.
    """
    by_column = {id(labels): labels for labels in attributes}
    for number, (quota, key) in enumerate(zip(quotas, map(id, attributes), strict=True)):
        labels, name, is_optional = (
            by_column[key],
            (names or {}).get(number),
            number in may_be_absent,
        )
        if quota.group is not None and (labels.names or is_optional):
            members = labels.canonicalize(as_members(quota.group, name or f"The group of {quota}"))
            if is_optional and (absent := labels.lacks(members)):
                check_spelling([*labels.names, *absent])
            by_column[key] = check_known(members, labels, name or str(quota), "", is_optional)
    return [by_column[id(labels)] for labels in attributes]


def fit_quota(quota: Quota, labels: Labels, k: int, delta: float) -> FittedQuota:
    """Check one quota against k and its labels, which come from `with_named_groups`."""
    if len(labels.codes) and not labels.names and not (quota.group is None and only_caps(quota)):
        raise ValueError(f"All {labels.n_rows:,} rows lack a label for {quota}; fit needs some.")
    members = None if quota.group is None else as_members(quota.group, f"The group of {quota}")
    members = members and labels.canonicalize(members)
    lower, upper = (_stated_share(quota, side, k) for side in ("min", "max"))
    mode = "stated" if (lower, upper) != (None, None) else "floor" if members else "band"
    if mode == "floor":
        lower = float(np.clip(share_of(labels, members or []) + delta, 0, 1))
    elif mode == "band" and delta < 0:
        raise InfeasibleBoundsError(
            f"{quota} has no group and no limit, so it is a band, and delta={delta} puts each "
            "floor above its cap. Use a delta of 0 or more, or give it a group."
        )
    floors_each = members is None and (mode == "band" or bool(lower))
    if floors_each and len(labels.names) > MAX_GROUPS:
        raise ValueError(
            f"{quota} gives a floor to each of {len(labels.names):,} labels, and the limit is "
            f"{MAX_GROUPS:,}. Name a group, or give only max_count or max_share."
        )
    base_shares = labels.shares() if members or floors_each else {}
    shares = lower or 0.0, 1.0 if upper is None else min(upper, 1.0)
    multilabel, unlabelled = labels.row_index is not None, bool(labels.counts()[-1])
    fitted = FittedQuota(quota, members, mode, shares, base_shares, multilabel, unlabelled)
    least, most = fitted.counts(k)
    if least > most:
        cap = f"k={k}" if least > k else f"its cap of {most}, in a shortlist of k={k}"
        raise InfeasibleBoundsError(
            f"{quota} has a floor of {least} seats, above {cap}. Lower the floor, or raise that."
        )
    return fitted


def _stated_share(quota: Quota, side: str, k: int) -> float | None:
    """Return the quota's "min" or "max" as a share of k, or None if it states none."""
    count, share = getattr(quota, f"{side}_count"), getattr(quota, f"{side}_share")
    if count is not None and share is not None:
        raise ValueError(f"{quota} has both {side}_count and {side}_share. Give one of the two.")
    if count is not None:
        return check_count(f"{side}_count of {quota}", count, least=0) / k
    return None if share is None else check_real(f"{side}_share of {quota}", share, 0, 1)


class _Range(NamedTuple):
    """A quota's floor and cap: on the labels marked in `members` together, or with None on each.

    For a band, the floor and the cap are arrays by label.
    """

    members: BoolArray | None
    least: Array
    most: Array


def check_together(quotas: list[tuple[FittedQuota, Labels]], k: int, delta: float) -> None:
    """Refuse quotas on one column that no list could meet together.

    Quotas on one column come with the same `Labels` object.
    """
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
