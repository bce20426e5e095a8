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
    order, following = (np.empty(len(groups), dtype=np.int64) for _ in range(2))
    head, count, offer = np.empty((3, quota.n_groups), dtype=np.int64)
    block = (quota.lower[0], quota.upper[0], quota.size, kept_per_block)
    work = len(groups) * (1 + quota.n_groups // 8)
    _fill(groups, offsets, *block, following, head, count, offer, out=[order], work=work)
    return order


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
    # offer[g] is head[g] while the group is eligible. `stop` stands for no item.
    n_groups = len(lower)
    unclaimed = block_size - sum(lower)
    for query in range(len(offsets) - 1):
        start, stop = offsets[query], offsets[query + 1]
        for group in range(n_groups):
            head[group], count[group] = stop, 0
        for item in range(stop - 1, start - 1, -1):
            group = groups[item]
            following[item] = head[group]
            head[group] = item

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

            for seat in range(first, first + block_size):
                if seat < dealt and seat >= head[groups[seat]]:
                    item = seat
                else:
                    # Spelt out, this beats min() both in Python and when compiled.
                    item = offer[0] if offer[0] < offer[1] else offer[1]
                    if n_groups > 2:
                        for other in range(n_groups):
                            item = offer[other] if offer[other] < item else item
                    if item == stop:
                        if seat >= dealt:
                            break
                        continue
                order[placed] = item
                placed += 1
                group = groups[item]
                head[group] = successor = following[item]
                seated = count[group]
                if item >= last:
                    count[group] = seated = seated + 1
                    if seated > lower[group]:
                        spare -= 1
                        if spare == 0:
                            _make_offers(offer, head, count, lower, stop)
                limit = upper[group] if spare > 0 else lower[group]
                offer[group] = successor if seated < limit else stop

            front = stop
            for group in range(n_groups):
                count[group] = 0
                front = head[group] if head[group] < front else front


def _make_offers(offer: Buffer, head: Buffer, count: Buffer, limit: Buffer, none: int) -> None:
    for group in range(len(offer)):
        item = head[group]
        offer[group] = item if count[group] < limit[group] else none
