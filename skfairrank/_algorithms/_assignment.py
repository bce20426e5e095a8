"""The most utility under prefix bounds on any number of groups, as an assignment problem."""

import heapq

import numpy as np
from scipy.optimize import linear_sum_assignment

from skfairrank._utils._typing import Array

# An infinite score counts as this many times the spread of the finite ones.
INFINITE = 1e6


def assignment_order(groups: Array, scores: Array, lower: Array, upper: Array) -> Array:
    """Order one list for the largest discounted sum of scores over the top ``len(lower)``.

    `lower` and `upper` have a row per prefix and a column per group, which the list can meet.
    """
    depth, n_groups = lower.shape
    sizes = np.bincount(groups, minlength=n_groups)
    ranks = np.arange(1, depth + 1)

    # A group's m-th item may not come before the first prefix that allows m, nor after the first
    # that needs m. `last == depth` lets it stay out of the top.
    by_group = np.split(np.argsort(groups, kind="stable"), np.cumsum(sizes)[:-1])
    queues = [queue[:depth] for queue in by_group]
    first, last = (
        np.concatenate(
            [
                np.searchsorted(counts[:, group], np.arange(1, len(queue) + 1))
                for group, queue in enumerate(queues)
            ]
        )
        for counts in (upper, lower)
    )
    items = np.concatenate(queues)
    kept = np.argsort(items)
    kept = kept[_candidates(first[kept], last[kept], depth)]
    items, first, last = items[kept], first[kept], last[kept]

    seat = np.full(len(items), depth)
    if (first[:depth] < ranks).all() and (last >= np.minimum(np.arange(len(items)), depth)).all():
        seat[:depth] = ranks - 1
    else:
        chosen, seats = linear_sum_assignment(_costs(scores[items], first, last, depth))
        seat[chosen] = seats
        _undo_needless_swaps(seat, first, last)
    top = items[np.argsort(seat)[:depth]]
    return np.concatenate([top, np.delete(np.arange(len(groups)), top)])


def _candidates(first: Array, last: Array, depth: int) -> Array:
    """Drop each optional item that `depth` better ones, all allowed as early, would displace."""
    kept = np.zeros(len(first), dtype=bool)
    earliest: list[int] = []  # a heap of the `depth` earliest first seats so far, negated
    for item, (opens, closes) in enumerate(zip(first.tolist(), last.tolist(), strict=True)):
        if len(earliest) < depth:
            kept[item] = opens < depth
            heapq.heappush(earliest, -opens)
        else:
            kept[item] = closes < depth or opens < -earliest[0]
            heapq.heappushpop(earliest, -opens)
    return kept


def _costs(scores: Array, first: Array, last: Array, depth: int) -> Array:
    """Return the cost of each item in each seat. `scores` are best first, in either direction."""
    # Every seat is filled, so shifting and scaling the scores keeps the optimum.
    wide = scores.astype(np.longdouble)
    finite = wide[np.isfinite(wide)] / 2
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 0)
    signed_score = np.clip((wide / 2 - low) / ((high - low) or 1), -INFINITE, INFINITE).astype(
        float
    )
    loss = np.abs(signed_score - signed_score[0])
    seats = np.arange(depth)
    discount = 1 / np.log2(seats + 2)
    costs = np.outer(loss, discount)
    # An item that a floor needs is cheaper than any reshuffle of the others.
    costs[last < depth] -= 1 + loss.max() * discount.sum()
    costs[(seats < first[:, None]) | (seats > last[:, None])] = np.inf
    return costs


def _undo_needless_swaps(seat: Array, first: Array, last: Array) -> None:
    """Seat the better of two items first wherever both may move, which never costs utility.

    The solver is free to put tied items in any order. This restores row order among them, and the
    order within each group.
    """
    settled = False
    while not settled:
        settled = True
        for item in range(len(seat) - 1):
            worse = slice(item + 1, None)
            ahead = (seat[worse] < seat[item]) & (seat[worse] >= first[item])
            ahead &= last[worse] >= seat[item]
            if ahead.any():
                other = item + 1 + np.flatnonzero(ahead)[np.argmin(seat[worse][ahead])]
                seat[[item, other]] = seat[[other, item]]
                settled = False
