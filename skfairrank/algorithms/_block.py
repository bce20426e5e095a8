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
    _fill(groups, offsets, *block, following, head, count, offer, order, work=work)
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
    for query in range(len(offsets) - 1):
        start, stop = offsets[query], offsets[query + 1]
        for group in range(n_groups):
            head[group] = stop
        for item in range(stop - 1, start - 1, -1):
            group = groups[item]
            following[item] = head[group]
            head[group] = item

        placed = last = start
        while placed < stop:
            # This block was dealt the items first..last - 1. Some have already moved up.
            first, last = last, min(last + kept_per_block, stop)
            for group in range(n_groups):
                count[group] = 0
            for item in range(first, last):
                group = groups[item]
                if item >= head[group]:
                    count[group] += 1
            spare = block_size  # the empty seats that no floor claims
            for group in range(n_groups):
                spare -= max(count[group], lower[group])
            limit = upper if spare > 0 else lower
            for group in range(n_groups):
                offer[group] = head[group] if count[group] < limit[group] else stop

            for seat in range(first, first + block_size):
                if seat < last and seat >= head[groups[seat]]:
                    item = seat
                else:
                    item = min(offer)
                    if item == stop:
                        if seat >= last:
                            break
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
                            limit = lower
                            for other in range(n_groups):
                                if count[other] >= lower[other]:
                                    offer[other] = stop
                offer[group] = head[group] if count[group] < limit[group] else stop
