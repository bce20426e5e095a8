"""Work out a batch's `ShareConstraints`, and remember those of single lists."""

import sys

from skfairrank._constraints._share_constraints import CountRule, ShareConstraints
from skfairrank._constraints._share_spec import ShareSpec
from skfairrank._input._labels import Labels
from skfairrank._input._queries import Queries

_MAX_CACHED_COUNTS = 4096  # in one entry
_MAX_ENTRIES = 256


class ConstraintCache:
    """Makes the constraints for any batch of lists, given a fitted re-ranker's shares and rule.

    A server ranks one short list at a time, and rounding its shares would take longer than ranking
    it. Where the shares are the same for every list, the counts depend only on the list's length,
    so they are cached by length.

    Attributes
    ----------
    saturation_length : int
        With such shares, all lists of this length or more have the same counts, since the last
        bounded span ends by then.
    """

    def __init__(self, spec: ShareSpec, rule: CountRule) -> None:
        self._spec, self._rule = spec, rule
        self._by_length: dict[int, ShareConstraints] = {}
        self.saturation_length = rule.k + getattr(rule, "size", 0) if rule.k else sys.maxsize

    def get(self, labels: Labels, queries: Queries) -> ShareConstraints:
        if len(queries.lengths) != 1 or self._spec.varies:
            return self._make(labels, queries)
        length = min(int(queries.lengths[0]), self.saturation_length)
        if (constraints := self._by_length.get(length)) is None:
            constraints = self._make(labels, queries)
            is_small = constraints.count_bounds.lower.size <= _MAX_CACHED_COUNTS
            if is_small and len(self._by_length) < _MAX_ENTRIES:
                self._by_length[length] = constraints
        return constraints

    def _make(self, labels: Labels, queries: Queries) -> ShareConstraints:
        bounds, bounds_index = self._spec.for_lists(labels, queries)
        counts = self._rule.count_bounds(bounds, bounds_index, queries.lengths)
        return ShareConstraints(bounds, bounds_index, self._rule, counts)
