"""All that is asked of a batch of lists."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skfairrank._bounds._prefixes import BinomialRule, PrefixRule
from skfairrank._bounds._seats import Seats
from skfairrank._bounds._shares import Bounds
from skfairrank._bounds._spans import SpanRule
from skfairrank._typing import Array

Rule = SpanRule | PrefixRule | BinomialRule


@dataclass(frozen=True)
class Asked:
    """The shares asked of each list, which are those of its `mix`, and the seats they became."""

    bounds: Bounds
    mix: Array
    rule: Rule
    seats: Seats

    @property
    def to_the_end(self) -> bool:
        """Whether the bounds go on being applied below the depth that is promised."""
        return self.seats.kept is not None

    @cached_property
    def n_too_short(self) -> int:
        """The number of lists that have bounds, but end before any applies."""
        has_bounds = self.bounds.binding.max(axis=1)[self.mix]
        return int(np.count_nonzero(has_bounds & self.seats.too_short()))
