"""From the user's parameters and the base shares to each list's bounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skfairrank._bounds._shares import Bounds, check_consistent, make_bounds
from skfairrank._input._labels import Labels, as_members, check_known
from skfairrank._input._params import check_choice, check_real
from skfairrank._input._queries import Queries
from skfairrank._input._shares import read_shares
from skfairrank._typing import Array, Label
from skfairrank.exceptions import InfeasibleBoundsError


@dataclass(frozen=True)
class Target:
    """The shares that a fitted re-ranker aims at."""

    bounds: Bounds

    def for_lists(self, labels: Labels, queries: Queries) -> tuple[Bounds, Array]:
        """Return the bounds of these lists, and each list's mix in them."""
        return self.bounds, np.zeros(len(queries), dtype=np.int64)


def fit_target(
    labels: Labels,
    protected: Any,
    delta: Any,
    bound: Any = "lower",
    min_share: Any = None,
    max_share: Any = None,
) -> Target:
    delta = check_real("delta", delta)
    bound = check_choice("bound", bound, ("lower", "upper"))
    if min_share is not None or max_share is not None:
        if protected is not None or delta != 0:
            raise ValueError(
                "min_share and max_share state the bounds in full, so they cannot go with "
                f"protected={protected!r} and delta={delta}. Drop the shares, or leave protected "
                "at None and delta at 0."
            )
        return Target(_stated(labels, min_share, max_share))
    if protected is not None:
        members = read_protected(protected, labels)
        share = labels.rows_of(members).mean()
        return Target(protected_bounds(members, share + delta, bound, share < 1))
    if bound == "upper":
        raise ValueError("bound='upper' caps one group. Name it in protected, or use max_share.")
    if delta < 0:
        raise InfeasibleBoundsError(
            f"Without protected, delta is the half-width of a band, so delta={delta} puts each "
            "floor above its cap. Use a delta of 0 or more, or name a group in protected."
        )
    shares = labels.counts() / len(labels.codes)
    return Target(_band(labels.names, shares[:-1], delta, True, shares[-1] > 0))


def read_protected(protected: Any, labels: Labels) -> list[Label]:
    members = as_members(protected, "protected")
    check_known(members, labels, "protected")
    return members


def protected_bounds(
    members: list[Label], share: Any, bound: str, has_rest: Any, present: Any = True
) -> Bounds:
    share = np.reshape(share, (-1, 1))
    lower, upper = (share, 1.0) if bound == "lower" else (0.0, share)
    # The rest are a group even if none was seen, unless the floor leaves them no seat.
    has_rest = has_rest | np.ravel(np.less(lower, 1))
    return make_bounds("protected", [members], lower, upper, present, has_rest)


def _band(names: list[Label], shares: Array, delta: float, present: Any, has_free: Any) -> Bounds:
    members = [[name] for name in names]
    return make_bounds("band", members, shares - delta, shares + delta, present, has_free)


def _stated(labels: Labels, min_share: Any, max_share: Any) -> Bounds:
    floors, caps = read_shares("min_share", min_share), read_shares("max_share", max_share)
    check_known(floors, labels, "min_share")
    check_known(caps, labels, "max_share")
    named = [name for name in labels.names if name in floors or name in caps]
    if not named:
        raise ValueError("min_share and max_share name no group. Name one, or leave both at None.")
    lower, upper = [floors.get(n, 0.0) for n in named], [caps.get(n, 1.0) for n in named]
    has_free = not labels.rows_of(named).all()
    bounds = make_bounds("stated", [[name] for name in named], lower, upper, True, has_free)
    check_consistent(bounds)
    return bounds
