"""From the user's parameters and the base shares to a share range for each group."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from skfairrank._input._labels import Labels, as_members, check_known, plain_label
from skfairrank._input._params import check_choice, check_real
from skfairrank._typing import Array, Label
from skfairrank.exceptions import InfeasibleBoundsError

_ROUND_OFF = 1e-9


@dataclass(frozen=True)
class Bounds:
    """The groups that the algorithms see, by code. The last code holds every free row.

    Free groups are all eligible at the same times, so pooling them never changes a ranking.

    Attributes
    ----------
    kind : {"protected", "stated", "band"}
    members : list of lists
        The labels of each code but the last.
    lower, upper : lists of float
        The shares of each code, the last included.
    n_free : int
        How many free groups there were at fit.
    """

    kind: str
    members: list[list[Label]]
    lower: list[float]
    upper: list[float]
    n_free: int

    @property
    def n_fitted(self) -> int:
        """The number of codes that had rows at fit."""
        return len(self.members) + (self.n_free > 0)

    @property
    def any_binds(self) -> bool:
        return max(self.lower) > 0 or min(self.upper) < 1

    def fitted_shares(self) -> tuple[Array, Array]:
        return np.array(self.lower[: self.n_fitted]), np.array(self.upper[: self.n_fitted])

    def codes_of(self, names: list[Label]) -> Array:
        code = {name: code for code, members in enumerate(self.members) for name in members}
        return np.array([code.get(name, len(self.members)) for name in names], dtype=np.int16)

    def encode(self, labels: Labels) -> Array:
        return self.codes_of([*labels.names, None]).take(labels.codes)

    def name(self, code: int) -> str:
        if code == len(self.members):
            return "the other rows"
        return " + ".join(map(repr, self.members[code]))

    def describe(self, lower: Any, upper: Any) -> str:
        """List a range, of shares or of seats, for each of the first groups."""
        codes = range(min(len(self.members), 8))
        ranges = ", ".join(f"{self.name(i)}: {lower[i]:.10g} to {upper[i]:.10g}" for i in codes)
        return ranges + (", ..." if len(self.members) > 8 else "")


def protected_bounds(members: list[Label], labels: Labels, lower: float, upper: float) -> Bounds:
    # The rest are a group even if fit saw none of them, unless the floor leaves them no seat.
    has_rest = lower < 1 or len(members) < len(labels.names) or labels.counts()[-1] > 0
    return Bounds("protected", [members], [lower, 0.0], [upper, 1.0], int(has_rest))


def protected_share(protected: Any, labels: Labels, delta: float) -> tuple[list[Label], float]:
    """Return the protected labels, and their base share plus delta."""
    members = as_members(protected, "protected")
    check_known(members, labels, "protected")
    return members, _clip(float(labels.rows_of(members).mean()) + delta)


def resolve_bounds(
    labels: Labels, protected: Any, delta: Any, bound: Any, min_share: Any, max_share: Any
) -> Bounds:
    delta = check_real("delta", delta)
    bound = check_choice("bound", bound, ("lower", "upper"))
    if min_share is not None or max_share is not None:
        if protected is not None or delta != 0:
            raise ValueError(
                "min_share and max_share state the bounds in full, so they cannot go with "
                f"protected={protected!r} and delta={delta}. Drop the shares, or leave protected "
                "at None and delta at 0."
            )
        bounds = _stated_bounds(labels, min_share, max_share)
    elif protected is not None:
        members, share = protected_share(protected, labels, delta)
        lower, upper = (share, 1.0) if bound == "lower" else (0.0, share)
        bounds = protected_bounds(members, labels, lower, upper)
    elif bound == "upper":
        raise ValueError("bound='upper' caps one group. Name it in protected, or use max_share.")
    else:
        bounds = _band(labels, delta)
    _check_consistent(bounds)
    return bounds


def _stated_bounds(labels: Labels, min_share: Any, max_share: Any) -> Bounds:
    floors = _read_shares("min_share", min_share, labels)
    caps = _read_shares("max_share", max_share, labels)
    named = [name for name in labels.names if name in floors or name in caps]
    if not named:
        raise ValueError("min_share and max_share name no group. Name one, or leave both at None.")
    return Bounds(
        "stated",
        [[name] for name in named],
        [floors.get(name, 0.0) for name in named] + [0.0],
        [caps.get(name, 1.0) for name in named] + [1.0],
        len(labels.names) - len(named) + int(labels.counts()[-1] > 0),
    )


def _read_shares(parameter: str, shares: Any, labels: Labels) -> dict[Label, float]:
    if shares is None:
        return {}
    if not (isinstance(shares, Mapping) or hasattr(shares, "items")):
        raise ValueError(f"{parameter} must be a dict of shares by label; got {shares!r}.")
    read = {
        plain_label(name): check_real(f"{parameter}[{name!r}]", share, 0, 1)
        for name, share in shares.items()
    }
    check_known(read, labels, parameter)
    return read


def _band(labels: Labels, delta: float) -> Bounds:
    if delta < 0:
        raise InfeasibleBoundsError(
            f"Without protected, delta is the half-width of a band, so delta={delta} puts each "
            "floor above its cap. Use a delta of 0 or more, or name a group in protected."
        )
    *shares, unlabelled = (labels.counts() / len(labels.codes)).tolist()
    return Bounds(
        "band",
        [[name] for name in labels.names],
        [_clip(share - delta) for share in shares] + [0.0],
        [_clip(share + delta) for share in shares] + [1.0],
        int(unlabelled > 0),
    )


def _check_consistent(bounds: Bounds) -> None:
    lower, upper = bounds.fitted_shares()
    if (lower > upper).any():
        code = int(np.argmax(lower > upper))
        raise InfeasibleBoundsError(
            f"The lower share of {bounds.name(code)}, {lower[code]:g}, is above its upper share, "
            f"{upper[code]:g}. Lower min_share or raise max_share."
        )
    if lower.sum() > 1 + _ROUND_OFF:
        raise InfeasibleBoundsError(
            f"The lower shares add up to {lower.sum():.10g}, above 1 "
            f"({bounds.describe(lower, upper)}). Lower min_share until they add up to 1 or less."
        )
    if upper.sum() < 1 - _ROUND_OFF:
        raise InfeasibleBoundsError(
            f"The upper shares add up to {upper.sum():.10g}, below 1 "
            f"({bounds.describe(lower, upper)}). Raise max_share until they add up to 1 or more."
        )


def _clip(share: float) -> float:
    return min(max(share, 0.0), 1.0)
