"""The compiled call behind `SingleListRanker`, from one list's scores to its fair order.

It covers the block algorithm and the merge of two groups. It gives up on a list that needs an
error or a warning, and the usual route then ranks that list again.
"""

from typing import Any, NamedTuple

import numpy as np

from skfairrank._algorithms._block import Queues, fill_blocks, link
from skfairrank._algorithms._lists import Lists
from skfairrank._algorithms._max_underranking import enforce_deadlines
from skfairrank._algorithms._violations import Violations, scan_violations
from skfairrank._constraints._count_bounds import FlatCountBounds
from skfairrank._top_k._bucket_sort import make_buckets, sort_best_first
from skfairrank._top_k._select import Selection, count_masked, select_top
from skfairrank._utils._typing import FloatArray, IntArray

GAVE_UP = -1
_MOST_SORTED = 2**16  # items; the usual route sorts more than this faster
_FEW_GROUPS = 8  # pruning takes a pass over the items for each group


class CachedBounds(NamedTuple):
    """All that `rank_one` needs and that does not depend on the scores.

    Attributes
    ----------
    code : int16 array
        The group code of each byte that a label may come as, or -1 for an unknown label.
    bounds : tuple
        The fields of `FlatCountBounds`.
    length : int
        The bounds are those of a list with this many unmasked items, or more.
    items_per_block : int
        That of the block algorithm, or 0 to merge two groups.
    n_candidates : int
        The items to keep of each group. 0 means `argsort`, which ranks every item.
    ascending : bool
    limit : tuple of three ints
        ``max_underranking`` from `as_mixed_number`. A whole part of 0 means no limit.
    """

    code: IntArray
    bounds: tuple[Any, ...]
    length: int
    items_per_block: int
    n_candidates: int
    ascending: bool
    limit: tuple[int, int, int]


def rank_one(scores: FloatArray, labels: IntArray, fields: tuple[Any, ...], top: IntArray) -> int:
    """Fill `top` with the items of one list in fair order, and return how many are unmasked.

    If that is less than the `length` that the bounds were made for, `top` is not filled. `GAVE_UP`
    means that the usual route has to take the list. `fields` is a `CachedBounds` as a plain tuple,
    which numba unpacks in a third of the time.

    The steps are those of the usual route: keep each group's best candidates, sort them, order
    them, apply the limit and check the bounds. All but the merge use the same functions. The cost
    is one pass over the items for each group, and a sort of the candidates. The tests in
    tests/top_k/test_single_list.py compare it with the usual route.
    """
    cached, n_items = CachedBounds(*fields), len(scores)
    bounds = FlatCountBounds(*cached.bounds)
    prune = (
        cached.n_candidates > 0
        and bounds.n_groups <= _FEW_GROUPS
        and cached.n_candidates * bounds.n_groups < n_items
    )
    if n_items > _MOST_SORTED and not prune:
        return GAVE_UP
    codes, any_negative = np.empty(n_items, dtype=np.int16), 0
    for place in range(n_items):
        codes[place] = cached.code[labels[place]]
    # The sign bit survives an OR, and this loop vectorises where an early exit would not.
    for place in range(n_items):
        any_negative = np.int16(any_negative | codes[place])  # type: ignore[assignment]
    if any_negative < 0:
        return GAVE_UP

    signed_score, item = np.empty(n_items + 1), np.empty(n_items + 1, dtype=np.int64)
    run, members = np.empty(n_items), np.empty(n_items + 1, dtype=np.uint32)
    selection, size, n_unmasked = Selection(signed_score, item, np.empty(n_items)), 0, 0
    # Without pruning, a single pass takes all the items, whatever their group.
    for group in range(bounds.n_groups if prune else 1):
        # Collect the group's items. Writing each and advancing only on a match avoids a branch.
        at = np.uint64(0)
        for place in range(n_items):
            members[at] = place
            at += np.uint64((codes[place] == group) | (not prune))
        own = run[: np.int64(at)]
        for place in range(len(own)):
            own[place] = scores[members[place]]
        n_masked = count_masked(own, cached.ascending)
        if n_masked < 0 or (n_masked and not cached.n_candidates):
            return GAVE_UP
        before, size = (
            size,
            select_top(own, cached.n_candidates if prune else n_items, selection, size),
        )
        for pick in range(before, size):
            item[pick] = members[item[pick]]
        n_unmasked += len(own) - n_masked
    if n_unmasked < cached.length:
        return n_unmasked
    if n_unmasked < len(top):
        return GAVE_UP
    sort_best_first(signed_score, item, size, make_buckets(size))
    return n_unmasked if _order_candidates(codes, item[:size], cached, bounds, top) else GAVE_UP


def _order_candidates(
    codes: IntArray, item: IntArray, cached: CachedBounds, bounds: FlatCountBounds, top: IntArray
) -> bool:
    """Fill `top` from items that are best first. Return False if they break the bounds."""
    size = len(item)
    groups, offsets = np.empty(size, dtype=np.uint16), np.array([0, size])
    for place in range(size):
        groups[place] = codes[item[place]]
    lists, order = Lists(groups, offsets), np.empty(size, dtype=np.int64)
    # One allocation serves all the small arrays, since each one shows in the time of a short list.
    space = np.zeros(3 * bounds.n_groups + 3, dtype=np.int64)
    head, by_group, scalars = space[: bounds.n_groups], space[bounds.n_groups : -3], space[-3:]
    following = np.empty(size, dtype=np.int64)
    queues = Queues(head, following, by_group[: bounds.n_groups], by_group[bounds.n_groups :])
    link(groups, queues)
    if cached.items_per_block:
        scalars[2] = cached.items_per_block
        fill_blocks(lists, bounds, scalars[2:], queues, order)
    else:
        _merge_two_groups(groups, bounds, head, following, order)
    if cached.limit[0]:
        unlimited, order = order, following
        enforce_deadlines(
            unlimited, offsets, cached.limit, np.zeros(size, dtype=np.uint8), order, scalars[2:]
        )
    scan_violations(lists, order, bounds, by_group, Violations(scalars[:1], scalars[1:2]))
    for place in range(len(top)):
        top[place] = item[order[place]]
    return scalars[0] == 0


def _merge_two_groups(
    groups: IntArray, bounds: FlatCountBounds, head: IntArray, following: IntArray, order: IntArray
) -> None:
    """Merge two groups rank by rank, which is the plain statement of `merge_order`.

    That function is a closed form in NumPy, which is fast without compiling and cannot be called
    from compiled code. Here each rank takes the better of the two groups' best items left, unless
    a bound forces or forbids group 0. After each rank, `count` is group 0's items so far, and
    `ours` and `theirs` are each group's best unplaced item. It takes one step per item.
    """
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
