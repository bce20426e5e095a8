"""The share bounds on one batch of lists, and the counts that they became."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skfairrank._constraints._count_bounds import CountBounds
from skfairrank._constraints._prefixes import BinomialRule, PrefixRule
from skfairrank._constraints._share_spec import ShareBounds
from skfairrank._constraints._spans import SpanRule
from skfairrank._utils._diagnostics import Diagnostic, TooShort
from skfairrank._utils._typing import IntArray

CountRule = SpanRule | PrefixRule | BinomialRule


@dataclass(frozen=True)
class ShareConstraints:
    """The constraints of the re-rankers that put each row in one group.

    Attributes
    ----------
    bounds : ShareBounds
        The distinct share bounds in the batch, one per row of its arrays.
    bounds_index : int array
        For each list, its row of `bounds`.
    rule : CountRule
        What turned the shares into counts.
    count_bounds : CountBounds
        The counts, which are what the algorithm is given.
    uncut_bounds : CountBounds or None
        The counts as they were before `down_to`, if that was called.
    """

    bounds: ShareBounds
    bounds_index: IntArray
    rule: CountRule
    count_bounds: CountBounds
    uncut_bounds: CountBounds | None = None

    def down_to(self, depth: int) -> "ShareConstraints":
        """Drop the spans that end below rank `depth`, which `top_k` has no need of."""
        cut = self.count_bounds.down_to(depth)
        return replace(self, count_bounds=cut, uncut_bounds=self.count_bounds)

    def n_unbounded(self, count_bounds: CountBounds) -> int:
        """Count the lists that have share bounds, and that these counts leave free."""
        has_bounds = self.bounds.binding.max(axis=1)[self.bounds_index]
        return int(np.count_nonzero(has_bounds & count_bounds.too_short()))

    def too_short(self) -> list[Diagnostic]:
        """Return the warning about lists that end before any bound applies, if there are any."""
        if not self.n_too_short:
            return []
        n_lists, size = len(self.bounds_index), self.count_bounds.size
        return [TooShort(self.n_too_short, n_lists, self.rule.parameter, size)]

    @property
    def depth(self) -> IntArray:
        """For each list, the last rank at which the bounds are promised to hold."""
        return self.count_bounds.depth

    @cached_property
    def n_too_short(self) -> int:
        """The number of lists that have bounds, but end before any of them applies."""
        return self.n_unbounded(self.uncut_bounds or self.count_bounds)
