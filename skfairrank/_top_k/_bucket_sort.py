"""Sort one list inside compiled code, by dealing it into buckets of equal width."""

from typing import Any, NamedTuple

import numpy as np

_FEW = 16
_FAR = 4e307  # the spread of numbers within this is finite


class Buckets(NamedTuple):
    """Room to sort in: a copy of the items, each one's bucket, and the runs still to deal."""

    signed_score: Any
    item: Any
    key: Any
    bucket: Any
    ends: Any
    waiting: Any


def make_buckets(size: int) -> Buckets:
    return Buckets(
        np.empty(size),
        np.empty(size, dtype=np.int64),
        np.empty(size),
        np.empty(size, dtype=np.uint32),
        np.empty(2 * size, dtype=np.uint32),
        np.empty(2 * (size // _FEW + 1), dtype=np.int64),
    )


def sort_best_first(signed_score: Any, item: Any, size: int, buckets: Buckets) -> None:
    """Sort the first `size` of both by falling merit, then rising item.

    A comparison sort spends its time on branches that the processor cannot foresee. Here most
    buckets get one item or none, and those that get many are dealt again. An insertion sort then
    has little left to do, and is alone what makes the result right.
    """
    waiting = buckets.waiting
    waiting[0], waiting[1], n_waiting = 0, size, 2 * (size > _FEW)
    while n_waiting:
        n_waiting -= 2
        start, stop = waiting[n_waiting], waiting[n_waiting + 1]
        n_waiting = _scatter(signed_score[start:stop], item[start:stop], start, buckets, n_waiting)
    one = np.uint64(1)
    for first in range(1, size):
        place = np.uint64(first)
        value, own = signed_score[place], item[place]
        while place and signed_score[place - one] <= value:
            if signed_score[place - one] == value and item[place - one] < own:
                break
            signed_score[place], item[place] = signed_score[place - one], item[place - one]
            place -= one
        signed_score[place], item[place] = value, own


def _scatter(signed_score: Any, item: Any, start: int, buckets: Buckets, n_waiting: int) -> int:
    spare_score, spare_item, key, bucket, ends, waiting = buckets
    size, low, high = len(signed_score), np.inf, -np.inf
    for place in range(size):
        spare_score[place], spare_item[place] = signed_score[place], item[place]
    for place in range(size):
        value = -signed_score[place]
        value = value if value < _FAR else _FAR
        key[place] = value = value if value > -_FAR else -_FAR
        low, high = value if value < low else low, value if value > high else high
    if low == high:
        low, high = np.inf, -np.inf
        for place in range(size):
            key[place] = value = float(item[place])
            low, high = min(low, value), max(high, value)
    last, spread = 2 * size - 1, high - low
    for which in range(last + 1):
        ends[which] = 0
    for place in range(size):
        bucket[place] = np.int32((key[place] - low) / spread * last)
    for place in range(size):
        ends[bucket[place]] += 1
    total = 0
    for which in range(last + 1):
        count = np.int64(ends[which])
        ends[which] = total
        if count > _FEW:
            waiting[n_waiting], waiting[n_waiting + 1] = start + total, start + total + count
            n_waiting += 2
        total += count  # type: ignore[assignment]
    for place in range(size):
        to = ends[bucket[place]]
        ends[bucket[place]] = to + 1
        signed_score[to], item[to] = spare_score[place], spare_item[place]
    return n_waiting
