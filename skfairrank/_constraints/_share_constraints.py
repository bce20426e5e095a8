"""All that is asked of a batch of lists."""

import sys
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skfairrank._constraints._count_bounds import CountBounds
from skfairrank._constraints._prefixes import BinomialRule, PrefixRule
from skfairrank._constraints._share_bounds import ShareBounds
from skfairrank._constraints._share_spec import ShareSpec
from skfairrank._constraints._spans import SpanRule
from skfairrank._input._labels import Labels
from skfairrank._input._queries import Queries
from skfairrank._utils._diagnostics import Diagnostic, TooShort
from skfairrank._utils._typing import Array

CountRule = SpanRule | PrefixRule | BinomialRule
_SMALL, _MOST_REMEMBERED = 4096, 256


@dataclass(frozen=True)
class ShareConstraints:
    """The shares asked of each list, which are those of its `bounds_index`, and the seats they
    became.

    `uncut_bounds` has the seats before `down_to` cut them short.
    """

    bounds: ShareBounds
    bounds_index: Array
    rule: CountRule
    count_bounds: CountBounds
    uncut_bounds: CountBounds | None = None

    @property
    def to_the_end(self) -> bool:
        """Whether the bounds go on being applied below the depth that is promised."""
        return self.count_bounds.items_per_block is not None

    @cached_property
    def n_too_short(self) -> int:
        """The number of lists that have bounds, but end before any applies."""
        return self.n_unbounded(self.uncut_bounds or self.count_bounds)

    def n_unbounded(self, count_bounds: CountBounds) -> int:
        has_bounds = self.bounds.binding.max(axis=1)[self.bounds_index]
        return int(np.count_nonzero(has_bounds & count_bounds.too_short()))

    def too_short(self) -> list[Diagnostic]:
        if not self.n_too_short:
            return []
        return [
            TooShort(
                self.n_too_short,
                len(self.bounds_index),
                self.rule.parameter,
                self.count_bounds.size,
            )
        ]

    def down_to(self, depth: int) -> "ShareConstraints":
        """Ask nothing of the ranks below `depth`."""
        return replace(
            self, count_bounds=self.count_bounds.down_to(depth), uncut_bounds=self.count_bounds
        )


class ConstraintCache:
    """Works out what is asked of lists, and remembers it for single ones, which servers send."""

    def __init__(self, spec: ShareSpec, rule: CountRule) -> None:
        self._share_spec, self._rule = spec, rule
        self._remembered: dict[int, ShareConstraints] = {}
        # With shares that do not vary, all lists of this length or more have the same seats.
        self.saturation_length = rule.k + getattr(rule, "size", 0) if rule.k else sys.maxsize

    def get(self, labels: Labels, queries: Queries) -> ShareConstraints:
        lengths, key = queries.lengths, 0
        if len(lengths) == 1 and not self._share_spec.varies:
            key = min(int(lengths[0]), self.saturation_length)
        if (constraints := self._remembered.get(key)) is None:
            bounds, bounds_index = self._share_spec.for_lists(labels, queries)
            constraints = ShareConstraints(
                bounds,
                bounds_index,
                self._rule,
                self._rule.count_bounds(bounds, bounds_index, lengths),
            )
            if (
                key
                and constraints.count_bounds.lower.size <= _SMALL
                and len(self._remembered) < _MOST_REMEMBERED
            ):
                self._remembered[key] = constraints
        return constraints
