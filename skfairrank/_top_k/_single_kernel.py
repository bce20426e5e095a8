"""Rank one list from its scores to its order in a single compiled call, for servers.

This covers the block algorithm and the merge of two groups. It gives up on a list that needs an
error or a warning, which the usual route then words.
"""

from typing import Any, NamedTuple

import numpy as np

from skfairrank._algorithms._block import Queues, fill_blocks, link
from skfairrank._algorithms._lists import Lists
from skfairrank._algorithms._max_underranking import enforce_deadlines
from skfairrank._algorithms._sort import best_first
from skfairrank._algorithms._violations import Violations, scan_violations
from skfairrank._constraints._count_bounds import FlatCountBounds
from skfairrank._top_k._bucket_sort import make_buckets, sort_best_first
from skfairrank._top_k._select import Selection, count_masked, select_top
from skfairrank._utils._typing import Array, IntArray

GAVE_UP = -1
_MOST_SORTED = 2**16  # past this, the usual route sorts faster
_MOST_PLAIN = 128
_FEW_GROUPS = 8  # each takes a pass of its own


class CachedBounds(NamedTuple):
    """All that does not depend on the scores.

    `code` has the group of each byte that a label may come as, or -1. The seats are those of a list
    of `length` or more. `kept` is 0 for a merge. `n_candidates` is 0 to rank every item, where
    otherwise
    an item may be out. A limit of 0 is none.
    """

    code: Any
    bounds: Any
    length: int
    items_per_block: int
    n_candidates: int
    ascending: bool
    limit: tuple[int, int, int]


def rank_one(scores: Any, labels: Any, parts: Any, top: IntArray) -> int:
    """Return the number of items that are in. If those are enough, fill `top`.

    `parts` is the plan as plain tuples, which numba takes in a third of the time.
    """
    plan, n_items = CachedBounds(*parts), len(scores)
    bounds = FlatCountBounds(*plan.bounds)
    few = (
        plan.n_candidates > 0
        and bounds.n_groups <= _FEW_GROUPS
        and plan.n_candidates * bounds.n_groups < n_items
    )
    if n_items > _MOST_SORTED and not few:
        return GAVE_UP
    classes, least = np.empty(n_items, dtype=np.int16), 0
    for place in range(n_items):
        classes[place] = plan.code[labels[place]]
    for place in range(n_items):
        least = np.int16(least | classes[place])  # type: ignore[assignment]
    if least < 0:
        return GAVE_UP

    signed_score, item = np.empty(n_items + 1), np.empty(n_items + 1, dtype=np.int64)
    run, members = np.empty(n_items), np.empty(n_items + 1, dtype=np.uint32)
    selection, size, n_in = Selection(signed_score, item, np.empty(n_items)), 0, 0
    for group in range(bounds.n_groups if few else 1):
        at = np.uint64(0)
        for place in range(n_items):
            members[at] = place
            at += np.uint64((classes[place] == group) | (not few))
        own = run[: np.int64(at)]
        for place in range(len(own)):
            own[place] = scores[members[place]]
        gone = count_masked(own, plan.ascending)
        if gone < 0 or (gone and not plan.n_candidates):
            return GAVE_UP
        before, size = size, select_top(own, plan.n_candidates if few else n_items, selection, size)
        for pick in range(before, size):
            item[pick] = members[item[pick]]
        n_in += len(own) - gone
    if n_in < plan.length:
        return n_in
    if n_in < len(top):
        return GAVE_UP
    sort_best_first(signed_score, item, size, make_buckets(size))
    return n_in if _arrange(classes, item[:size], plan, bounds, top) else GAVE_UP


def serve_plainly(scores: Array, labels: Array, parts: Any, top: Array) -> int:
    """Do the same for a short top with NumPy and plain Python, where `rank_one` is not loaded."""
    plan = CachedBounds(*parts)
    bounds, classes = FlatCountBounds(*plan.bounds), plan.code.take(labels)
    if plan.n_candidates * bounds.n_groups > _MOST_PLAIN or len(scores) > _MOST_SORTED:
        return GAVE_UP
    item = best_first(scores, plan.ascending)
    ordered = scores[item]
    if classes.min() < 0 or np.isnan(ordered).any():
        return GAVE_UP
    item = item[np.isfinite(ordered) if plan.ascending else ordered > -np.inf]
    if len(item) < plan.length:
        return len(item)
    groups = classes[item]
    best = [(groups == group).nonzero()[0][: plan.n_candidates] for group in range(bounds.n_groups)]
    kept = item[np.sort(np.concatenate(best))]
    # Python indexes a memoryview faster than an array.
    bounds = FlatCountBounds._make(getattr(part, "data", part) for part in bounds)
    is_done = len(item) >= len(top) and _arrange(classes, kept, plan, bounds, top)
    return len(item) if is_done else GAVE_UP


def _arrange(
    classes: Any, item: Any, plan: CachedBounds, bounds: FlatCountBounds, top: IntArray
) -> bool:
    """Fill `top` from items that are best first. Return False if they break the bounds."""
    size = len(item)
    groups, offsets = np.empty(size, dtype=np.uint16), np.array([0, size])
    for place in range(size):
        groups[place] = classes[item[place]]
    lists, order = Lists(groups, offsets), np.empty(size, dtype=np.int64)
    space = np.zeros(3 * bounds.n_groups + 3, dtype=np.int64)
    head, by_group, cell = space[: bounds.n_groups], space[bounds.n_groups : -3], space[-3:]
    following = np.empty(size, dtype=np.int64)
    queues = Queues(head, following, by_group[: bounds.n_groups], by_group[bounds.n_groups :])
    link(groups, queues)
    if plan.items_per_block:
        cell[2] = plan.items_per_block
        fill_blocks(lists, bounds, cell[2:], queues, order)
    else:
        _merge(groups, bounds, head, following, order)
    if plan.limit[0]:
        unlimited, order = order, following
        enforce_deadlines(
            unlimited, offsets, plan.limit, np.zeros(size, dtype=np.uint8), order, cell[2:]
        )
    scan_violations(lists, order, bounds, by_group, Violations(cell[:1], cell[1:2]))
    for place in range(len(top)):
        top[place] = item[order[place]]
    return cell[0] == 0


def _merge(
    groups: Any, bounds: FlatCountBounds, head: IntArray, following: IntArray, order: IntArray
) -> None:
    """Do what `merge_order` does, rank by rank."""
    ours, theirs, size, count = head[0], head[1], len(order), 0
    for rank in range(1, bounds.depth[0] + 1):
        row = 2 * rank - 2
        must = count < max(bounds.lower[row], rank - bounds.upper[row + 1])
        may = count < min(bounds.upper[row], rank - bounds.lower[row + 1])
        if ours < size and (must or theirs == size or (may and ours < theirs)):
            order[rank - 1], ours, count = ours, following[ours], count + 1
        else:
            order[rank - 1], theirs = theirs, following[theirs]
    seat = bounds.depth[0]
    for place in range(min(ours, theirs), size):
        if place >= (theirs if groups[place] else ours):
            order[seat] = place
            seat += 1
