"""Merge two groups under prefix bounds, taking the best item unless a bound forbids it."""

import numpy as np

from skfairrank._typing import Array, Buffer
from skfairrank.algorithms._compile import Kernel
from skfairrank.algorithms._quota import Quota


def merge_order(groups: Array, offsets: Array, quota: Quota) -> Array:
    """Order group 0 against all other codes, which share the bounds of group 1.

    Bounds that come from shares move by at most one seat per rank, so no look-ahead is needed.
    """
    ranks = np.arange(1, len(quota.lower) + 1, dtype=np.int32)
    if quota.first_row.any():
        starts = np.unique(quota.first_row)
        ranks -= np.repeat(starts, np.diff(starts, append=len(ranks))).astype(np.int32)
    least = np.maximum(quota.lower[:, 0], ranks - quota.upper[:, 1])
    most = np.minimum(quota.upper[:, 0], ranks - quota.lower[:, 1])
    order = np.arange(len(groups), dtype=np.int64)
    # At worst a list is searched to its end, at a fraction of the cost of placing its items.
    work = int(quota.depth.sum()) + len(groups) // 4
    _merge(groups, offsets, least, most, quota.first_row, quota.depth, order, work=work)
    return order


@Kernel
def _merge(
    groups: Buffer,
    offsets: Buffer,
    least: Buffer,
    most: Buffer,
    first_row: Buffer,
    depth: Buffer,
    order: Buffer,
) -> None:
    for query in range(len(offsets) - 1):
        start, stop = offsets[query], offsets[query + 1]
        row = first_row[query] - start
        ours = theirs = start  # all of group 0 before `ours` is placed; likewise for the others
        count = 0
        placed = start + depth[query]
        for seat in range(start, placed):
            while ours < stop and groups[ours] != 0:
                ours += 1
            while theirs < stop and groups[theirs] == 0:
                theirs += 1
            wanted = count < least[row + seat] or (ours < theirs and count < most[row + seat])
            if theirs == stop or (wanted and ours < stop):
                order[seat] = ours
                ours += 1
                count += 1
            else:
                order[seat] = theirs
                theirs += 1
        # Past both queues' heads nothing has moved, and `order` is right as it came.
        for item in range(min(ours, theirs), max(ours, theirs)):
            if item >= (ours if groups[item] == 0 else theirs):
                order[placed] = item
                placed += 1
