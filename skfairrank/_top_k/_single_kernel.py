"""Rank one list from its scores to its order in a single compiled call, for servers.

This covers the block algorithm and the merge of two groups. It gives up on a list that needs an
error or a warning, which the usual route then words.
"""

from typing import Any, NamedTuple

import numpy as np

from skfairrank._algorithms._block import Queues, fill_blocks, link
from skfairrank._algorithms._lists import Lists
from skfairrank._algorithms._max_underranking import hold
from skfairrank._algorithms._sort import best_first
from skfairrank._algorithms._violations import Breaches, recount
from skfairrank._constraints._count_bounds import FlatSeats
from skfairrank._top_k._bucket_sort import make_buckets, sort_best_first
from skfairrank._top_k._select import Picks, count_out, pick_best
from skfairrank._utils._typing import Array, Buffer

GAVE_UP = -1
_MOST_SORTED = 2**16  # past this, the usual route sorts faster
_MOST_PLAIN = 128
_FEW_GROUPS = 8  # each takes a pass of its own


class Plan(NamedTuple):
    """All that does not depend on the scores.

    `code` has the group of each byte that a label may come as, or -1. The seats are those of a list
    of `length` or more. `kept` is 0 for a merge. `reach` is 0 to rank every item, where otherwise
    an item may be out. A limit of 0 is none.
    """

    code: Any
    seats: Any
    length: int
    kept: int
    reach: int
    ascending: bool
    limit: tuple[int, int, int]


def serve(scores: Any, labels: Any, parts: Any, top: Buffer) -> int:
    """Return the number of items that are in. If those are enough, fill `top`.

    `parts` is the plan as plain tuples, which numba takes in a third of the time.
    """
    plan, n_items = Plan(*parts), len(scores)
    seats = FlatSeats(*plan.seats)
    few = plan.reach > 0 and seats.n_groups <= _FEW_GROUPS and plan.reach * seats.n_groups < n_items
    if n_items > _MOST_SORTED and not few:
        return GAVE_UP
    classes, least = np.empty(n_items, dtype=np.int16), 0
    for place in range(n_items):
        classes[place] = plan.code[labels[place]]
    for place in range(n_items):
        least = np.int16(least | classes[place])  # type: ignore[assignment]
    if least < 0:
        return GAVE_UP

    merit, item = np.empty(n_items + 1), np.empty(n_items + 1, dtype=np.int64)
    run, members = np.empty(n_items), np.empty(n_items + 1, dtype=np.uint32)
    picks, size, n_in = Picks(merit, item, np.empty(n_items)), 0, 0
    for group in range(seats.n_groups if few else 1):
        at = np.uint64(0)
        for place in range(n_items):
            members[at] = place
            at += np.uint64((classes[place] == group) | (not few))
        own = run[: np.int64(at)]
        for place in range(len(own)):
            own[place] = scores[members[place]]
        gone = count_out(own, plan.ascending)
        if gone < 0 or (gone and not plan.reach):
            return GAVE_UP
        before, size = size, pick_best(own, plan.reach if few else n_items, picks, size)
        for pick in range(before, size):
            item[pick] = members[item[pick]]
        n_in += len(own) - gone
    if n_in < plan.length:
        return n_in
    if n_in < len(top):
        return GAVE_UP
    sort_best_first(merit, item, size, make_buckets(size))
    return n_in if _arrange(classes, item[:size], plan, seats, top) else GAVE_UP


def serve_plainly(scores: Array, labels: Array, parts: Any, top: Array) -> int:
    """Do the same for a short top with NumPy and plain Python, where `serve` is not loaded."""
    plan = Plan(*parts)
    seats, classes = FlatSeats(*plan.seats), plan.code.take(labels)
    if plan.reach * seats.n_groups > _MOST_PLAIN or len(scores) > _MOST_SORTED:
        return GAVE_UP
    item = best_first(scores, plan.ascending)
    ordered = scores[item]
    if classes.min() < 0 or np.isnan(ordered).any():
        return GAVE_UP
    item = item[np.isfinite(ordered) if plan.ascending else ordered > -np.inf]
    if len(item) < plan.length:
        return len(item)
    groups = classes[item]
    best = [(groups == group).nonzero()[0][: plan.reach] for group in range(seats.n_groups)]
    kept = item[np.sort(np.concatenate(best))]
    # Python indexes a memoryview faster than an array.
    seats = FlatSeats._make(getattr(part, "data", part) for part in seats)
    is_done = len(item) >= len(top) and _arrange(classes, kept, plan, seats, top)
    return len(item) if is_done else GAVE_UP


def _arrange(classes: Any, item: Any, plan: Plan, seats: FlatSeats, top: Buffer) -> bool:
    """Fill `top` from items that are best first. Return False if they break the bounds."""
    size = len(item)
    groups, offsets = np.empty(size, dtype=np.uint16), np.array([0, size])
    for place in range(size):
        groups[place] = classes[item[place]]
    lists, order = Lists(groups, offsets), np.empty(size, dtype=np.int64)
    space = np.zeros(3 * seats.n_groups + 3, dtype=np.int64)
    head, by_group, cell = space[: seats.n_groups], space[seats.n_groups : -3], space[-3:]
    following = np.empty(size, dtype=np.int64)
    queues = Queues(head, following, by_group[: seats.n_groups], by_group[seats.n_groups :])
    link(groups, queues)
    if plan.kept:
        cell[2] = plan.kept
        fill_blocks(lists, seats, cell[2:], queues, order)
    else:
        _merge(groups, seats, head, following, order)
    if plan.limit[0]:
        unlimited, order = order, following
        hold(unlimited, offsets, plan.limit, np.zeros(size, dtype=np.uint8), order, cell[2:])
    recount(lists, order, seats, by_group, Breaches(cell[:1], cell[1:2]))
    for place in range(len(top)):
        top[place] = item[order[place]]
    return cell[0] == 0


def _merge(groups: Any, seats: FlatSeats, head: Buffer, following: Buffer, order: Buffer) -> None:
    """Do what `merge_order` does, rank by rank."""
    ours, theirs, size, count = head[0], head[1], len(order), 0
    for rank in range(1, seats.depth[0] + 1):
        row = 2 * rank - 2
        must = count < max(seats.lower[row], rank - seats.upper[row + 1])
        may = count < min(seats.upper[row], rank - seats.lower[row + 1])
        if ours < size and (must or theirs == size or (may and ours < theirs)):
            order[rank - 1], ours, count = ours, following[ours], count + 1
        else:
            order[rank - 1], theirs = theirs, following[theirs]
    seat = seats.depth[0]
    for place in range(min(ours, theirs), size):
        if place >= (theirs if groups[place] else ours):
            order[seat] = place
            seat += 1
