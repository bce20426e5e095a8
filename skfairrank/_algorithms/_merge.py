"""Merge two groups under prefix bounds: each rank takes the best item unless a bound forbids it.

This is the merge for batches, in NumPy with no loop over ranks or lists;
`_policy/_single.py` has a rank-by-rank twin for the compiled single-list call.
"""

import numpy as np
from numpy.typing import NDArray

from skfairrank._algorithms._lists import Lists
from skfairrank._constraints._count_bounds import CountBounds
from skfairrank._utils._typing import IntArray


def merge_order(lists: Lists, bounds: CountBounds) -> tuple[NDArray[np.int64], IntArray]:
    """Merge group 0 ("ours") with all other items ("theirs"), which share the bounds of group 1.

    Bounds that come from shares rise by at most one seat per rank, so the greedy merge has a closed
    form. Our nth item has an earliest rank, where our cap first reaches n, and a latest, where our
    floor does. It keeps its original rank if that is between the two, and otherwise takes the
    nearer of them. Their items fill the ranks left over, in order.

    For example, if ours have the original ranks 1 and 6, and our floor reaches 1 at rank 2 and 2 at
    rank 4, they take ranks 1 and 4.

    `literal_fa_ir` in tests/oracles.py goes rank by rank, for a floor alone.

    Returns
    -------
    order : int array of shape (n_items,)
    broken : int array of shape (n_lists,)
        The first rank at which a list breaks its bounds because one side has run out, or 0.
    """
    groups, offsets = lists
    ranks = bounds.row_ranks()
    # Our floor and cap in each prefix. A cap on their items is a floor on ours, and vice versa.
    least = np.maximum(bounds.lower[:, 0], ranks - bounds.upper[:, 1])
    most = np.minimum(bounds.upper[:, 0], ranks - bounds.lower[:, 1])

    is_ours = groups == 0
    ours = is_ours.nonzero()[0]
    ours_before = ours.searchsorted(offsets)
    n_ours = ours_before[1:] - ours_before[:-1]
    n_theirs = offsets[1:] - offsets[:-1] - n_ours
    all_lists = np.arange(len(n_ours))
    # For each of our items, its list and its number among ours in that list, from 1. For a single
    # list, one entry of `query` broadcasts.
    query = all_lists.repeat(n_ours) if len(all_lists) > 1 else all_lists
    nth = np.arange(1, len(ours) + 1) - ours_before[query]

    floor_reaches = _FirstRankOfCount(least, ranks, bounds)
    start = offsets[query] - 1  # an item's position is start + rank
    rank = ours - start
    # We run out where our floor asks for one item more than we have.
    broken = floor_reaches.rank_of(n_ours + 1, all_lists)
    if (most < ranks).any():
        # Our nth item waits for as many of theirs as our cap puts ahead of it, or for all that they
        # have. If the cap never reaches n, that is as many as it requires at the list's depth.
        earliest = _FirstRankOfCount(most, ranks, bounds).rank_of(nth, query)
        theirs_ahead = np.where(
            earliest > 0, earliest - nth, (ranks - most)[bounds.last_row][query]
        )
        rank = np.maximum(rank, nth + np.minimum(theirs_ahead, n_theirs[query]))
        theirs_run_out = _FirstRankOfCount(ranks - most, ranks, bounds).rank_of(
            n_theirs + 1, all_lists
        )
        broken = np.maximum(broken, theirs_run_out)  # a list cannot run out of both
    latest = floor_reaches.rank_of(nth, query)
    taken = start + np.where((latest > 0) & (latest < rank), latest, rank)

    order = np.empty(len(groups), dtype=np.int64)
    left_over = np.ones(len(groups), dtype=bool)
    order[taken], left_over[taken] = ours, False
    order[left_over] = (~is_ours).nonzero()[0]
    return order, broken


class _FirstRankOfCount:
    """The inverse of a table of counts by prefix: the first rank at which the count reaches n.

    The table [0, 1, 1, 2] reaches 1 at rank 2, and 2 at rank 4. `counts` and `ranks` have an entry
    for each row of `bounds`, so they hold several tables end to end. Within a table the count rises
    by 0 or 1 per rank, so it reaches n at its nth rise.
    """

    def __init__(self, counts: IntArray, ranks: IntArray, bounds: CountBounds) -> None:
        rises = counts > 0
        rises[1:] &= (counts[1:] > counts[:-1]) | (ranks[1:] == 1)
        rows = rises.nonzero()[0]
        self._ranks = np.concatenate([[0], ranks[rows]])
        self._rises_before = rows.searchsorted(bounds.first_row)
        self._highest = counts[bounds.last_row]

    def rank_of(self, count: IntArray, query: IntArray) -> IntArray:
        """Return where each list's table reaches `count`, or 0 if not within the list's depth."""
        is_reached = count <= self._highest[query]
        # Multiplying by False selects the 0 at the front of `_ranks`.
        return self._ranks[(self._rises_before[query] + count) * is_reached]
