"""Sort one list by score inside compiled code, with a bucket sort.

A *signed score* is a score, negated if lower is better, so that higher is always better. These
functions are helpers for kernels, and are too slow to be of use as plain Python.
"""

from typing import NamedTuple

import numpy as np

from skfairrank._utils._typing import FloatArray, IntArray

_MAX_BUCKET = 16  # a bucket with more items than this is split again
_MAX_KEY = 4e307  # keys are clipped to this size, so that the difference of two is finite


class Buckets(NamedTuple):
    """Scratch arrays for `sort_best_first`.

    Attributes
    ----------
    signed_score, item
        A copy of the slice that is being split into buckets.
    key, bucket
        For each entry of that slice, the number that decides its bucket, and the bucket.
    ends
        For each bucket, first its size, and then the position for its next entry.
    stack
        The start and stop of each slice that is still to be split, one pair after another.
    """

    signed_score: FloatArray
    item: IntArray
    key: FloatArray
    bucket: IntArray
    ends: IntArray
    stack: IntArray


def make_buckets(size: int) -> Buckets:
    """Allocate the scratch arrays for sorting up to `size` items."""
    return Buckets(
        np.empty(size),
        np.empty(size, dtype=np.int64),
        np.empty(size),
        np.empty(size, dtype=np.uint32),
        np.empty(2 * size, dtype=np.uint32),
        np.empty(2 * (size // _MAX_BUCKET + 1), dtype=np.int64),
    )


def sort_best_first(signed_score: FloatArray, item: IntArray, size: int, buckets: Buckets) -> None:
    """Sort the first `size` entries of both arrays in place, by falling score and then rising item.

    The items must be distinct, and no score may be NaN.

    A comparison sort spends most of its time on mispredicted branches. This one first spreads the
    entries over twice as many buckets of equal width, so that most buckets get one entry or none,
    and splits any large bucket in the same way. An insertion sort then finishes. It keeps the
    entries before `first` in order, and so is right whatever the buckets did: they only make it
    fast, by leaving each entry within a small bucket of its final position.

    This takes O(size) time for each level of splitting, and evenly spread scores need one level.
    tests/top_k/test_per_group.py compares the result with Python's `sorted`.
    """
    stack = buckets.stack
    stack[0], stack[1] = 0, size
    stack_size = 2 if size > _MAX_BUCKET else 0
    while stack_size:
        stack_size -= 2
        start, stop = stack[stack_size], stack[stack_size + 1]
        stack_size = _scatter(
            signed_score[start:stop], item[start:stop], start, buckets, stack_size
        )
    # Unsigned positions spare numba its check for a negative index.
    one = np.uint64(1)
    for first in range(1, size):
        place = np.uint64(first)
        value, its_item = signed_score[place], item[place]
        while place and signed_score[place - one] <= value:
            if signed_score[place - one] == value and item[place - one] < its_item:
                break
            signed_score[place], item[place] = signed_score[place - one], item[place - one]
            place -= one
        signed_score[place], item[place] = value, its_item


def _scatter(
    signed_score: FloatArray, item: IntArray, start: int, buckets: Buckets, stack_size: int
) -> int:
    """Reorder a slice by bucket, best bucket first, with one pass of a counting sort.

    The slice begins at `start` in the whole list. Push each bucket that is still large onto the
    stack, and return the stack's new size. The least and the greatest key land in different
    buckets, so every bucket is smaller than the slice and the splitting ends.
    """
    spare_score, spare_item, key, bucket, ends, stack = buckets
    size, low, high = len(signed_score), np.inf, -np.inf
    for place in range(size):
        spare_score[place], spare_item[place] = signed_score[place], item[place]
    for place in range(size):
        value = -signed_score[place]
        value = value if value < _MAX_KEY else _MAX_KEY
        key[place] = value = value if value > -_MAX_KEY else -_MAX_KEY
        low, high = value if value < low else low, value if value > high else high
    if low == high:
        # The keys all tie, so the items decide the order.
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
        if count > _MAX_BUCKET:
            stack[stack_size], stack[stack_size + 1] = start + total, start + total + count
            stack_size += 2
        total += count  # type: ignore[assignment]
    for place in range(size):
        to = ends[bucket[place]]
        ends[bucket[place]] = to + 1
        signed_score[to], item[to] = spare_score[place], spare_item[place]
    return stack_size
