"""Spacing on one batch of lists: one cap, in every window, on each of any number of labels."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skfairrank._utils._diagnostics import Diagnostic, TooShort
from skfairrank._utils._typing import IntArray


class Spacing(NamedTuple):
    """No label may have more than `max_count` rows in any `window` consecutive ranks.

    Attributes
    ----------
    max_count, window : int
    free : int
        The code of the rows with no label, which have no cap. Every other code is lower.
    depth : int64 array of shape (n_lists,)
        The last rank of each list's last window, or 0 if the list is shorter than a window.
    """

    max_count: int
    window: int
    free: int
    depth: IntArray


class TooShortToSpace(TooShort):
    """Lists end before their first window does."""

    def message(self) -> str:
        return (
            f"The ranking is shorter than window={self.size} in {self.lists}, so max_count is not "
            "enforced there. Lower window to space such lists."
        )


@dataclass(frozen=True)
class SpacingConstraints:
    """The constraints of ``OptimalReRanker(max_count=...)``."""

    spacing: Spacing

    def too_short(self) -> list[Diagnostic]:
        """Return the warning about lists that are shorter than a window, if there are any."""
        if not self.n_too_short:
            return []
        return [TooShortToSpace(self.n_too_short, len(self.depth), "window", self.spacing.window)]

    @property
    def depth(self) -> IntArray:
        return self.spacing.depth

    @property
    def n_too_short(self) -> int:
        is_binding = self.spacing.max_count < self.spacing.window
        return int(np.count_nonzero(self.depth == 0)) if is_binding else 0


def recount_spacing(*args):  # type: ignore[no-untyped-def]  # (shim)
    return __import__("skfairrank.inspection._audit._shares", fromlist=["_"]).recount_spacing(*args)
