"""All that is asked of a batch of lists."""

import sys
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skfairrank._constraints._count_bounds import Seats
from skfairrank._constraints._prefixes import BinomialRule, PrefixRule
from skfairrank._constraints._share_bounds import Bounds
from skfairrank._constraints._share_spec import Target
from skfairrank._constraints._spans import SpanRule
from skfairrank._input._labels import Labels
from skfairrank._input._queries import Queries
from skfairrank._utils._diagnostics import Shortfall, TooShort
from skfairrank._utils._typing import Array

Rule = SpanRule | PrefixRule | BinomialRule
_SMALL, _MOST_REMEMBERED = 4096, 256


@dataclass(frozen=True)
class Asked:
    """The shares asked of each list, which are those of its `mix`, and the seats they became.

    `whole` has the seats before `down_to` cut them short.
    """

    bounds: Bounds
    mix: Array
    rule: Rule
    seats: Seats
    whole: Seats | None = None

    @property
    def to_the_end(self) -> bool:
        """Whether the bounds go on being applied below the depth that is promised."""
        return self.seats.kept is not None

    @cached_property
    def n_too_short(self) -> int:
        """The number of lists that have bounds, but end before any applies."""
        return self.n_unbounded(self.whole or self.seats)

    def n_unbounded(self, seats: Seats) -> int:
        has_bounds = self.bounds.binding.max(axis=1)[self.mix]
        return int(np.count_nonzero(has_bounds & seats.too_short()))

    def too_short(self) -> list[Shortfall]:
        if not self.n_too_short:
            return []
        return [TooShort(self.n_too_short, len(self.mix), self.rule.parameter, self.seats.size)]

    def down_to(self, depth: int) -> "Asked":
        """Ask nothing of the ranks below `depth`."""
        return replace(self, seats=self.seats.down_to(depth), whole=self.seats)


class Asker:
    """Works out what is asked of lists, and remembers it for single ones, which servers send."""

    def __init__(self, target: Target, rule: Rule) -> None:
        self._target, self._rule = target, rule
        self._remembered: dict[int, Asked] = {}
        # With shares that do not vary, all lists of this length or more have the same seats.
        self.horizon = rule.k + getattr(rule, "size", 0) if rule.k else sys.maxsize

    def ask(self, labels: Labels, queries: Queries) -> Asked:
        lengths, key = queries.lengths, 0
        if len(lengths) == 1 and not self._target.varies:
            key = min(int(lengths[0]), self.horizon)
        if (asked := self._remembered.get(key)) is None:
            bounds, mix = self._target.for_lists(labels, queries)
            asked = Asked(bounds, mix, self._rule, self._rule.seats(bounds, mix, lengths))
            if (
                key
                and asked.seats.lower.size <= _SMALL
                and len(self._remembered) < _MOST_REMEMBERED
            ):
                self._remembered[key] = asked
        return asked
