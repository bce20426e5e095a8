"""The least and greatest share that each group should get, before any rounding to seats.

The algorithms know a group by its *code*, a number from 0. A code stands for one label, or for
several that `protected` pools. Rows whose label has no bounds, or that have no label, are *free*,
and share the last code.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skfairrank._input._labels import Labels
from skfairrank._utils._typing import Array, ArrayLike, BoolArray, FloatArray, IntArray, Label
from skfairrank.exceptions import InfeasibleBoundsError

ROUND_OFF = 1e-9  # shares that differ by less than this are equal


@dataclass(frozen=True)
class ShareBounds:
    """Lower and upper shares by group code.

    No bound tells one free row from another, so pooling them in one code never changes a ranking.

    Attributes
    ----------
    kind : {"protected", "stated", "band"}
        How the user gave the bounds: as a floor or a cap on the group in `protected`, in
        `min_share` and `max_share`, or as `delta` either side of every group's base share.
    members : list of lists
        The labels of each code but the last.
    lower, upper : float arrays of shape (n_rows, len(members) + 1)
        The shares, from 0 to 1. One row serves all lists, unless base shares differ by list. Then
        there are several, and an array named `bounds_index` gives each list's row.
    present : bool array of the same shape
        The groups that need room in the lists with these shares. The others have shares of 0 to 1.
    """

    kind: str
    members: list[list[Label]]
    lower: FloatArray
    upper: FloatArray
    present: BoolArray

    @property
    def n_present(self) -> int:
        """The most groups that any list needs room for, counting the free rows as one."""
        return int(self.present.sum(axis=1).max())

    @cached_property
    def binding(self) -> BoolArray:
        """Where there is a floor above 0 or a cap below 1, in the shape of `lower`."""
        return (self.lower > 0) | (self.upper < 1)

    def take(self, rows: IntArray | list[int]) -> "ShareBounds":
        """Return the bounds with only these rows of shares."""
        shares = self.lower[rows], self.upper[rows], self.present[rows]
        return ShareBounds(self.kind, self.members, *shares)

    @cached_property
    def _code(self) -> dict[Label, int]:
        return {name: code for code, members in enumerate(self.members) for name in members}

    def codes_of(self, names: list[Label]) -> IntArray:
        """Return each label's group code. An unknown label, or None, is free."""
        code, free = self._code, len(self.members)
        return np.array([code.get(name, free) for name in names], dtype=np.int16)

    def encode(self, labels: Labels) -> IntArray:
        """Return the group code of each row of the data."""
        return self.codes_of([*labels.names, None]).take(labels.codes)

    def name(self, code: int) -> str:
        """Return a group's name as messages print it."""
        if code == len(self.members):
            return "the other rows"
        return " + ".join(map(repr, self.members[code]))

    def describe(self, lower: Array, upper: Array) -> str:
        """Format shares or seats by code for a message, as in "'a': 2 to 5, 'b': 0 to 3"."""
        codes = range(min(len(self.members), 8))
        ranges = ", ".join(f"{self.name(i)}: {lower[i]:.10g} to {upper[i]:.10g}" for i in codes)
        return ranges + (", ..." if len(self.members) > 8 else "")


def make_bounds(
    kind: str,
    members: list[list[Label]],
    lower: ArrayLike,
    upper: ArrayLike,
    present: BoolArray | bool,
    has_free: BoolArray | np.bool_ | bool,
) -> ShareBounds:
    """Build `ShareBounds`, clipping the shares to [0, 1] and adding the column for free rows.

    `lower`, `upper` and `present` broadcast to shape (n_rows, len(members)). `has_free` broadcasts
    to (n_rows,), and says whether free rows need room.
    """
    shape = (max(len(np.atleast_2d(side)) for side in (lower, upper)), len(members) + 1)
    bounds = ShareBounds(
        kind, members, np.zeros(shape), np.ones(shape), np.empty(shape, dtype=bool)
    )
    bounds.present[:, :-1], bounds.present[:, -1] = present, has_free
    bounds.lower[:, :-1] = np.where(present, np.clip(lower, 0, 1), 0)
    bounds.upper[:, :-1] = np.where(present, np.clip(upper, 0, 1), 1)
    return bounds


def check_consistent(bounds: ShareBounds, to_raise: str = "max_share") -> None:
    """Refuse shares that no list can meet. `to_raise` names the parameter that sets the caps."""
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
