"""The block algorithm of Gorantla, Deshpande and Louis, in O(rows x groups)."""

import numpy as np

from skfairrank._typing import Array, Buffer
from skfairrank.algorithms._compile import Kernel
from skfairrank.algorithms._quota import Quota


def auto_block_seats(lower_share: Array, upper_share: Array) -> float:
    """Return eps * k / 2 for the least eps at which the paper's window guarantee holds."""
    n_groups = len(lower_share)
    return 1 + max(
        n_groups / (upper_share.sum() - 1),
        n_groups / (1 - lower_share.sum()),
        2 / (upper_share - lower_share).min(),
    )


def block_order(groups: Array, offsets: Array, quota: Quota, kept_per_block: int) -> Array:
    """Deal `kept_per_block` items to each block, fill its other seats from below, and close up."""
    head, following = _link(groups, quota.n_groups)
    order = np.empty(len(groups), dtype=np.int64)
    count, offer = np.zeros((2, quota.n_groups), dtype=np.int64)
    block = (quota.lower[0], quota.upper[0], quota.size, kept_per_block)
    work = len(groups) * (1 + quota.n_groups // 8)
    _fill(groups, offsets, *block, following, head, count, offer, out=[order], work=work)
    return order


def _link(groups: Array, n_groups: int) -> tuple[Array, Array]:
    """Return each group's first item, and each item's next of its group, across all the lists."""
    n_items = len(groups)
    queued = groups.argsort(kind="stable")
    sizes = np.bincount(groups, minlength=n_groups)
    ends, present = sizes.cumsum(), sizes > 0
    head, following = np.full(n_groups, n_items), np.empty(n_items, dtype=np.int64)
    head[present] = queued[(ends - sizes)[present]]
    following[queued[:-1]] = queued[1:]
    following[queued[ends[present] - 1]] = n_items
    return head, following


@Kernel
def _fill(
    groups: Buffer,
    offsets: Buffer,
    lower: Buffer,
    upper: Buffer,
    block_size: int,
    kept_per_block: int,
    following: Buffer,
    head: Buffer,
    count: Buffer,
    offer: Buffer,
    order: Buffer,
) -> None:
    # Each group is a queue: head[g] is its best unplaced item, and following[i] comes after i.
    # offer[g] is head[g] while the group is eligible. An item from `stop` on is as good as none.
    n_groups = len(lower)
    unclaimed = block_size - sum(lower)
    for query in range(len(offsets) - 1):
        start, stop = offsets[query], offsets[query + 1]
        placed = last = front = start
        while placed < stop:
            # This block was dealt the items first..last - 1. Those before `front` have moved up.
            first = last
            last = last + kept_per_block if last + kept_per_block < stop else stop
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

            front = stop
            for group in range(n_groups):
                count[group] = 0
                front = head[group] if head[group] < front else front


def _make_offers(offer: Buffer, head: Buffer, count: Buffer, limit: Buffer, none: int) -> None:
    for group in range(len(offer)):
        item = head[group]
        offer[group] = item if count[group] < limit[group] else none


def _best(offer: Buffer) -> int:
    # Spelt out, this beats min() both in Python and when compiled.
    item = offer[0] if offer[0] < offer[1] else offer[1]
    if len(offer) > 2:
        for group in range(len(offer)):
            item = offer[group] if offer[group] < item else item
    return item
