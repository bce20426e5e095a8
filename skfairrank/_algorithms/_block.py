"""The block algorithm of Gorantla, Deshpande and Louis, in O(rows x groups)."""

from typing import Any, NamedTuple

import numpy as np

from skfairrank._algorithms._lists import Lists
from skfairrank._constraints._count_bounds import CountBounds, FlatCountBounds
from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import Array, IntArray


class Queues(NamedTuple):
    """Each group is a queue: ``head[g]`` is its best unplaced item, and ``following[i]`` is next.

    ``seated[g]`` is its count in the block, and ``offer[g]`` its head while it is eligible.
    """

    head: Any
    following: Any
    seated: Any
    offer: Any


def block_order(lists: Lists, bounds: CountBounds) -> Array:
    """Deal a few items to each block, fill its other seats from below, and close up."""
    n_items, n_groups = len(lists.groups), bounds.n_groups
    order = np.empty(n_items, dtype=np.int64)
    work = n_items * (1 + n_groups // 8)
    # Narrow offers are compared eight at a time.
    by_group = np.zeros((2, n_groups), dtype=np.int32 if n_items < 2**31 else np.int64)
    queues = Queues(np.empty(n_groups, np.int64), np.empty(n_items, np.int64), *by_group)
    if _fill.compiles(work):
        _link(lists.groups, out=[queues], work=np.inf)
    else:
        _link_by_sorting(lists.groups, queues)
    _fill(lists, bounds.flat, bounds.items_per_block, queues, out=[order], work=work)
    return order


def link(groups: IntArray, queues: Queues) -> None:
    """Find each group's first item, and each item's next of its group, across all the lists."""
    head, following = queues.head, queues.following
    for group in range(len(head)):
        head[group] = len(groups)
    for item in range(len(groups) - 1, -1, -1):
        following[item], head[groups[item]] = head[groups[item]], item


_link = Kernel(link)


def _link_by_sorting(groups: Array, queues: Queues) -> None:
    """Do the same several times faster than a loop in Python can."""
    head, following = queues.head, queues.following
    queued = groups.argsort(kind="stable")
    sizes = np.bincount(groups, minlength=len(head))
    ends, present = sizes.cumsum(), sizes > 0
    head[:] = len(groups)
    head[present] = queued[(ends - sizes)[present]]
    following[queued[:-1]] = queued[1:]
    following[queued[ends[present] - 1]] = len(groups)


def fill_blocks(
    lists: Lists, bounds: FlatCountBounds, kept: IntArray, queues: Queues, order: IntArray
) -> None:
    groups, offsets = lists
    head, following, count, offer = queues
    n_groups, block_size = bounds.n_groups, bounds.size
    for query in range(len(offsets) - 1):
        row = bounds.first_row[query]
        lower = bounds.lower[row * n_groups : (row + 1) * n_groups]
        upper = bounds.upper[row * n_groups : (row + 1) * n_groups]
        items_per_block, unclaimed = kept[row], block_size - sum(lower)
        # An item from `stop` on is as good as none.
        start, stop = offsets[query], offsets[query + 1]
        placed = last = front = start
        promised, n_blocks = start + bounds.depth[query], 0
        while placed < stop:
            n_blocks += 1
            # This block was dealt the items first..last - 1. Those before `front` have moved up.
            first = last
            last = last + items_per_block if last + items_per_block < stop else stop
            spare = unclaimed  # the empty seats that no floor claims
            dealt = first  # seats from here on start empty
            for item in range(front if front > first else first, last):
                group = groups[item]
                if item >= head[group]:
                    dealt = item + 1
                    count[group] += 1
                    if count[group] > lower[group]:
                        spare -= 1
            _make_offers(offer, head, count, upper if spare > 0 else lower, stop)

            # While dealt items remain, go seat by seat: each keeps its seat unless it moves up.
            for seat in range(first, dealt):
                item = seat if seat >= head[groups[seat]] else _best(offer)
                if item >= stop:
                    continue
                order[placed] = item
                placed += 1
                group = groups[item]
                head[group] = following[item]
                if item >= last:
                    count[group] += 1
                    if count[group] > lower[group]:
                        spare -= 1
                        if spare == 0:
                            _make_offers(offer, head, count, lower, stop)
                limit = upper[group] if spare > 0 else lower[group]
                offer[group] = head[group] if count[group] < limit else stop

            # After that only counts matter, so a group takes seats until a rival has a better item.
            # Free rows that fit never saw can leave fewer seats than the floors claim.
            full = placed + first + block_size - dealt
            spare = spare if spare > 0 else 0
            item = _best(offer)
            while item < stop and placed < full:
                group = groups[item]
                offer[group] = stop
                rival = _best(offer)
                seated = count[group]
                claimed = seated if seated > lower[group] else lower[group]
                limit = upper[group] if upper[group] < claimed + spare else claimed + spare
                end = rival if rival < stop else stop
                while item < end and seated < limit and placed < full:
                    order[placed] = item
                    placed += 1
                    seated += 1
                    item = following[item]
                head[group], count[group] = item, seated
                if seated < limit:
                    offer[group] = item
                if seated > claimed:
                    spare -= seated - claimed
                    if spare == 0:
                        _make_offers(offer, head, count, lower, stop)
                        rival = _best(offer)
                item = rival

            # Closing up a promised block would let the next block's items in, whatever their caps.
            # So its empty seats go to the best items under a cap, and failing that to the best.
            while placed < promised and placed < start + n_blocks * block_size:
                _make_offers(offer, head, count, upper, stop)
                item = _best(offer)
                item = item if item < stop else _best(head)
                order[placed] = item
                placed += 1
                head[groups[item]] = following[item]
                count[groups[item]] += 1

            front = stop
            for group in range(n_groups):
                count[group] = 0
                front = head[group] if head[group] < front else front


_fill = Kernel(fill_blocks)


def _make_offers(
    offer: IntArray, head: IntArray, count: IntArray, limit: IntArray, none: int
) -> None:
    for group in range(len(offer)):
        item = head[group]
        offer[group] = item if count[group] < limit[group] else none


def _best(offer: IntArray) -> int:
    # Spelt out, this beats min() both in Python and when compiled.
    item = offer[0] if offer[0] < offer[1] else offer[1]
    if len(offer) > 2:
        for group in range(len(offer)):
            item = offer[group] if offer[group] < item else item
    return item
