"""Merge two groups under prefix bounds, taking the best item unless a bound forbids it."""

import numpy as np

from skfairrank._algorithms._lists import Lists
from skfairrank._constraints._count_bounds import CountBounds
from skfairrank._utils._typing import Array


def merge_order(lists: Lists, bounds: CountBounds) -> tuple[Array, Array]:
    """Order group 0 against all other codes, which share the bounds of group 1.

    Bounds that come from shares move by at most one seat per rank, so the greedy merge has a
    closed form: each item of group 0 keeps its rank, unless that is before the first or after the
    last that the bounds allow it. The others fill the ranks left over.

    Returns the order, and for each list the first rank at which it breaks the bounds, or 0.
    """
    groups, offsets = lists
    ranks = bounds.row_ranks()
    least = np.maximum(bounds.lower[:, 0], ranks - bounds.upper[:, 1])
    most = np.minimum(bounds.upper[:, 0], ranks - bounds.lower[:, 1])

    is_ours = groups == 0
    ours = is_ours.nonzero()[0]
    before = ours.searchsorted(offsets)
    n_ours = before[1:] - before[:-1]
    n_theirs = offsets[1:] - offsets[:-1] - n_ours
    every = np.arange(len(n_ours))
    query = every.repeat(n_ours) if len(every) > 1 else every
    nth = np.arange(1, len(ours) + 1) - before[query]

    deadline = _FirstRankOfCount(least, ranks, bounds)
    start = offsets[query] - 1
    rank = ours - start
    broken = deadline.rank_of(n_ours + 1, every)
    if (most < ranks).any():
        # Our nth item must wait for as many of theirs as the caps have put before it.
        opens = _FirstRankOfCount(most, ranks, bounds).rank_of(nth, query)
        held_back = np.where(opens > 0, opens - nth, (ranks - most)[bounds.last_row][query])
        rank = np.maximum(rank, nth + np.minimum(held_back, n_theirs[query]))
        crowded = _FirstRankOfCount(ranks - most, ranks, bounds).rank_of(n_theirs + 1, every)
        broken = np.maximum(broken, crowded)  # a list cannot run out of both
    closes = deadline.rank_of(nth, query)
    taken = start + np.where((closes > 0) & (closes < rank), closes, rank)

    order = np.empty(len(groups), dtype=np.int64)
    left_over = np.ones(len(groups), dtype=bool)
    order[taken], left_over[taken] = ours, False
    order[left_over] = (~is_ours).nonzero()[0]
    return order, broken


class _FirstRankOfCount:
    """The ranks at which a count, tabled by prefix, first reaches 1, 2, 3, ..."""

    def __init__(self, counts: Array, ranks: Array, bounds: CountBounds) -> None:
        rises = counts > 0
        rises[1:] &= (counts[1:] > counts[:-1]) | (ranks[1:] == 1)
        rows = rises.nonzero()[0]
        self._ranks = np.concatenate([[0], ranks[rows]])
        self._skipped = rows.searchsorted(bounds.first_row)
        self._highest = counts[bounds.last_row]

    def rank_of(self, count: Array, query: Array) -> Array:
        """Return where each list's table reaches `count`, or 0 if not within the list's depth."""
        return self._ranks[(self._skipped[query] + count) * (count <= self._highest[query])]
