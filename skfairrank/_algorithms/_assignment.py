"""The most utility under prefix bounds on any number of groups, as an assignment problem.

This is the optimum of Celis, Straszak and Vishnoi: see "CelisReRanker" in docs/methods.md.

A group's mth item may not come before the first prefix whose cap allows m items, nor after the
first whose floor needs m. So each item has a `first` and a `last` seat, counted from 0, and a
ranking that keeps each group's order meets the bounds exactly if every item sits between its two.
What remains is to match items to seats at the least cost.

The seat number `depth` stands for anywhere below the bounded ranks. An item with ``last == depth``
is *optional*: no floor needs it. One with ``first == depth`` is shut out by its cap.

The solver works in floats, so beside a score of 1e30 it cannot tell 7 from 6. It can still tell
which seats go to 1e30 and which to the ordinary scores. So the items are split into *tiers*
wherever the gap between two scores is wide enough to have been seen. Each tier keeps its seats, and
the problem is solved again with each tier's scores on a scale of their own, until no tier hides a
difference. For example, ``inf 1e30 9 7 6`` takes three rounds: ``inf | 1e30 9 7 6`` after the
first, and ``inf | 1e30 | 9 7 6`` after the second. Most lists take one.
"""

import heapq

import numpy as np
from scipy.optimize import linear_sum_assignment

from skfairrank._utils._typing import Array, BoolArray, FloatArray, IntArray

# A gap between two scores separates tiers if it is more than this part of their tier's range. Times
# the least difference between two seats' discounts, it is still well above the rounding error.
CLEAR_GAP = 1e-5


def assignment_order(groups: IntArray, scores: Array, lower: IntArray, upper: IntArray) -> IntArray:
    """Order one list for the largest sum of score / log2(rank + 1) over the top `depth` ranks.

    The tests compare it with brute force: `deepest_orders` and `dcg_of` in tests/oracles.py.

    Parameters
    ----------
    groups, scores : arrays of shape (n_items,)
        Each item's group code and score, best first.
    lower, upper : int arrays of shape (depth, n_groups)
        Row t - 1 has the floors and caps of the top t. The list must be able to meet them.

    Returns
    -------
    order : int array of shape (n_items,)
        Below `depth`, the items follow in their original order.
    """
    depth, n_groups = lower.shape
    sizes = np.bincount(groups, minlength=n_groups)
    ranks = np.arange(1, depth + 1)

    # Only a group's best `depth` items can reach the top.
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
    none_too_early = (first[:depth] < ranks).all()
    if none_too_early and (last >= np.minimum(np.arange(len(items)), depth)).all():
        # The order by score meets the bounds, and no order has more utility.
        seat[:depth] = ranks - 1
    else:
        seat = _seat_by_tiers(scores[items], first, last, depth)
    top = items[np.argsort(seat)[:depth]]
    return np.concatenate([top, np.delete(np.arange(len(groups)), top)])


def _candidates(first: IntArray, last: IntArray, depth: int) -> BoolArray:
    """Mark the items that the optimum may need. `first` and `last` are in order of score.

    An optional item is not needed if `depth` better items are all allowed as early as it is. Were
    it in the top, one of those would be left out, and could take its seat at no loss.
    """
    kept = np.zeros(len(first), dtype=bool)
    earliest: list[int] = []  # a heap of the `depth` earliest first seats so far, negated
    for item, (first_seat, last_seat) in enumerate(zip(first.tolist(), last.tolist(), strict=True)):
        if len(earliest) < depth:
            kept[item] = first_seat < depth
            heapq.heappush(earliest, -first_seat)
        else:
            kept[item] = last_seat < depth or first_seat < -earliest[0]
            heapq.heappushpop(earliest, -first_seat)
    return kept


def _seat_by_tiers(scores: Array, first: IntArray, last: IntArray, depth: int) -> IntArray:
    """Return each item's seat, or `depth` for none, in the rounds that the module describes.

    `scores` are best first, whether they rise or fall.
    """
    scores = scores.astype(np.longdouble)
    starts_tier = np.arange(len(scores)) == 0
    seat = holder = None  # `holder` is the item in each seat
    while True:
        tier, starts = starts_tier.cumsum(), np.flatnonzero(starts_tier)
        loss = np.concatenate([_losses(part) for part in np.split(scores, starts[1:])])
        costs = _costs(loss, first, last, depth)
        if holder is not None:
            costs[tier[:, None] != tier[holder]] = np.inf
        chosen, seats = linear_sum_assignment(costs)
        new_seat = np.full(len(scores), depth)
        new_seat[chosen] = seats
        _undo_needless_swaps(new_seat, first, last)
        new_holder = np.argsort(new_seat)[:depth]
        # A round that only moves tied items is no gain, and is dropped.
        if seat is None or (scores[new_holder] != scores[holder]).any():
            seat, holder = new_seat, new_holder
        starts_tier[1:] |= np.diff(loss) > CLEAR_GAP
        # `_undo_needless_swaps` has put each tier of two right, so only a larger one can be wrong.
        triples = np.flatnonzero(~starts_tier[1:-1] & ~starts_tier[2:])
        has_split = np.count_nonzero(starts_tier) > len(starts)
        if not has_split or not any(map(differ, scores[triples], scores[triples + 2])):
            return seat


def differ(score: float, other: float) -> bool:
    """Tell whether two scores differ by more than rounding, unlike 0.3 and 0.1 + 0.2.

    The tolerance stops growing at 1000, since beside a large boost even the last digit is real.
    """
    return score != other and abs(score - other) > 1e-14 * min(abs(score), 1000.0)


def _losses(scores: Array) -> FloatArray:
    """Return each score's *loss*: its distance from the first, as a part of their range.

    Beside an infinite score, the finite ones all count as 0, and the infinite as 1 or -1.
    """
    if scores[0] == scores[-1]:
        return np.zeros(len(scores))
    # Every seat is filled, so shifting and scaling the scores keeps the optimum. Halving them
    # keeps the difference of two huge scores finite.
    half = scores / 2
    if (infinite := np.isinf(half)).any():
        scaled = (np.sign(half) * infinite).astype(float)
    else:
        scaled = ((half - half.min()) / (np.ptp(half) or 1)).astype(float)
    return np.abs(scaled - scaled[0])


def _costs(loss: FloatArray, first: IntArray, last: IntArray, depth: int) -> FloatArray:
    """Return the cost of each item (rows) in each seat (columns): infinite where it is not allowed.

    The cost is the item's loss times the seat's discount.
    """
    seats = np.arange(depth)
    discount = 1 / np.log2(seats + 2)
    costs = np.outer(loss, discount)
    # The solver may leave any item out. So those that a floor needs get a bonus that is larger
    # than the whole cost of any assignment.
    costs[last < depth] -= 1 + loss.max() * discount.sum()
    costs[(seats < first[:, None]) | (seats > last[:, None])] = np.inf
    return costs


def _undo_needless_swaps(seat: IntArray, first: IntArray, last: IntArray) -> None:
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
