"""The range of shares that each group should get."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skfairrank._input._labels import Labels
from skfairrank._utils._typing import Array, Label
from skfairrank.exceptions import InfeasibleBoundsError

ROUND_OFF = 1e-9


@dataclass(frozen=True)
class ShareBounds:
    """The groups that the algorithms see, by code. The last code holds every free row.

    Free groups are all eligible at the same times, so pooling them never changes a ranking.

    Attributes
    ----------
    kind : {"protected", "stated", "band"}
    members : list of lists
        The labels of each code but the last.
    lower, upper : float arrays
        The shares: a column per code, and a row per mix. All lists have the one mix, unless their
        base shares differ.
    present : bool array
        The codes that each mix has to find room for.
    """

    kind: str
    members: list[list[Label]]
    lower: Array
    upper: Array
    present: Array

    @property
    def n_present(self) -> int:
        return int(self.present.sum(axis=1).max())

    @cached_property
    def binding(self) -> Array:
        """Mark, by mix and code, the groups that may not have just any share."""
        return (self.lower > 0) | (self.upper < 1)

    def take(self, rows: Any) -> "ShareBounds":
        shares = self.lower[rows], self.upper[rows], self.present[rows]
        return ShareBounds(self.kind, self.members, *shares)

    @cached_property
    def _code(self) -> dict[Label, int]:
        return {name: code for code, members in enumerate(self.members) for name in members}

    def codes_of(self, names: list[Label]) -> Array:
        code, free = self._code, len(self.members)
        return np.array([code.get(name, free) for name in names], dtype=np.int16)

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


def make_bounds(
    kind: str, members: list[list[Label]], lower: Any, upper: Any, present: Any, has_free: Any
) -> ShareBounds:
    """Clip the shares of the bounded codes, which broadcast, and add the free code."""
    shape = (max(len(np.atleast_2d(side)) for side in (lower, upper)), len(members) + 1)
    bounds = ShareBounds(
        kind, members, np.zeros(shape), np.ones(shape), np.empty(shape, dtype=bool)
    )
    bounds.present[:, :-1], bounds.present[:, -1] = present, has_free
    bounds.lower[:, :-1] = np.where(present, np.clip(lower, 0, 1), 0)
    bounds.upper[:, :-1] = np.where(present, np.clip(upper, 0, 1), 1)
    return bounds


def check_consistent(bounds: ShareBounds, to_raise: str = "max_share") -> None:
    """Refuse shares that no list can meet."""
    crossed = bounds.lower > bounds.upper
    floors, caps = bounds.lower.sum(axis=1), (bounds.upper * bounds.present).sum(axis=1)
    if crossed.any():
        row, code = np.argwhere(crossed)[0].tolist()
        raise InfeasibleBoundsError(
            f"The lower share of {bounds.name(code)}, {bounds.lower[row, code]:g}, is above its "
            f"upper share, {bounds.upper[row, code]:g}. Lower min_share or raise max_share."
        )
    if floors[row := floors.argmax()] > 1 + ROUND_OFF:
        raise InfeasibleBoundsError(
            f"The lower shares add up to {floors[row]:.10g}, above 1 "
            f"({bounds.describe(bounds.lower[row], bounds.upper[row])}). Lower min_share until "
            "they add up to 1 or less."
        )
    if caps[row := caps.argmin()] < 1 - ROUND_OFF:
        raise InfeasibleBoundsError(
            f"The upper shares add up to {caps[row]:.10g}, below 1 "
            f"({bounds.describe(bounds.lower[row], bounds.upper[row])}). Raise {to_raise} until "
            "they add up to 1 or more."
        )
