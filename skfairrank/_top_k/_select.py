"""Select the best few of many scores, and sort those, inside compiled code.

A *signed score* is a score, negated if lower is better, so that higher is always better. A *run* is
a contiguous array of them, such as those of one class in one list. An item is *masked* if its
signed score is -inf, and is then never selected. These functions are helpers for kernels, and are
too slow to be of use as plain Python.

The run is read as rows of equal width, and each column is called a *lane*, since SIMD instructions
find the maxima of many columns at once. If the maxima of d lanes reach some threshold then so do d
items. So nothing below the threshold is among the best d, and only the lanes that reach it need a
second look. For the best 2 of these 12 scores, in 4 lanes::

    3  1  4  1
    5  9  2  6
    5  3  8  7
    ----------
    5  9  8  7    the maxima, of which 2 reach a threshold of 8

Only the two middle lanes are read again, and they give 9 and 8.

Positions are unsigned to spare numba its check for a negative index, and counters are int32 so that
more of them fit in a SIMD register.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from skfairrank._input._matrix import FLOAT_EXTREMES
from skfairrank._utils._typing import FloatArray, IntArray

_WIDTH_MULTIPLE = 32  # so that a row of lanes is a whole number of SIMD registers
_MAX_BUCKET = 16  # a bucket with more items than this is split again
_MAX_KEY = 4e307  # keys are clipped to this size, so that the difference of two is finite


class Selection(NamedTuple):
    """The items selected so far, from one run or several.

    Attributes
    ----------
    signed_score, place
        Each selected item's score, and its position in its run, from 0. Both need one spare entry,
        because `select_top` writes an item before it knows whether to keep it, to avoid a branch.
    lanes
        Scratch space for the lanes' maxima, as long as the longest run.
    """

    signed_score: FloatArray
    place: IntArray
    lanes: FloatArray


def count_masked(run: FloatArray, ascending: bool) -> int:
    """Turn a run of scores into signed scores in place, and return how many are masked.

    Each score that `is_masked` would name becomes -inf. Return -1 if any score is NaN.
    """
    if ascending:
        for place in range(len(run)):
            run[place] = -run[place] if run[place] > -np.inf else run[place]
    far = run.dtype.type(-FLOAT_EXTREMES[0])
    n_masked = n_ordinary = has_nan = np.int32(0)
    for place in range(len(run)):
        n_masked = np.int32(n_masked + (run[place] == -np.inf))
        n_ordinary = np.int32(n_ordinary + (run[place] > far))
    if n_masked + n_ordinary < len(run):
        for place in range(len(run)):
            value, is_extreme = run[place], False
            for extreme in FLOAT_EXTREMES:
                is_extreme |= value == -extreme
            run[place] = -np.inf if is_extreme else value
            n_masked = np.int32(n_masked + is_extreme)
            has_nan = np.int32(has_nan | (value != value))
    return -1 if has_nan else int(n_masked)


def select_top(run: FloatArray, keep: int, selection: Selection, n_picked: int) -> int:
    """Append the run's best `keep` unmasked items to `selection`, and perhaps some others.

    `selection` holds `n_picked` items already. Return how many it holds afterwards. The new ones
    are in no particular order, so the caller sorts them and drops the surplus. Among equal scores
    the earlier item is the better. The module's docstring says why none of the best is missed.

    This reads the run once or twice, and `_find_threshold` adds a little. The oracle is the full
    sort in tests/top_k/test_per_group.py.
    """
    signed_score, places, lanes = selection
    size, at, lowest = len(run), np.uint64(n_picked), run.dtype.type(-np.inf)
    # More lanes make the threshold slower to find, but leave fewer items in each to read again.
    width = max(2 * keep, int((size * keep) ** 0.5) // 2)
    width = (width + _WIDTH_MULTIPLE - 1) // _WIDTH_MULTIPLE * _WIDTH_MULTIPLE
    threshold, n_lanes = lowest, width
    if width < size:
        threshold, n_lanes = _find_threshold(run, keep, lanes, width)
    if threshold > lowest and n_lanes < 2 * keep:
        for lane in range(width):
            if lanes[lane] >= threshold:
                place = np.uint64(lane)
                while place < np.uint64(size):
                    signed_score[at], places[at] = run[place], place
                    at += np.uint64(run[place] >= threshold)
                    place += np.uint64(width)
        return np.int64(at)  # type: ignore[return-value]
    # Either many lanes tie at the threshold, and only the first `keep` tied items can matter, or
    # there is no threshold, and the items that tie with -inf are masked.
    n_tied = 0 if threshold > lowest else keep
    for first in range(size):
        tied = (run[first] == threshold) & (n_tied < keep)
        signed_score[at], places[at] = run[first], first
        at += np.uint64((run[first] > threshold) | tied)
        n_tied += tied
    return np.int64(at)  # type: ignore[return-value]


def _find_threshold(run: FloatArray, keep: int, lanes: FloatArray, width: int) -> tuple[Any, int]:
    """Return the highest score that `keep` lanes reach, and how many lanes reach it.

    Write each lane's maximum into `lanes`, and then try those maxima as thresholds. At least `keep`
    lanes always reach `threshold`, and fewer reach `too_high`, so only a value between the two is
    worth a count. As in quickselect, about log(width) values are, and each count takes O(width)
    time. The threshold is -inf if fewer than `keep` lanes hold an unmasked item.
    """
    zero = run.dtype.type(0)
    for lane in range(width):
        lanes[lane] = run[lane]
    for start in range(width, len(run), width):
        for lane in range(min(width, len(run) - start)):
            value = run[np.uint64(start + lane)]
            # With nothing added, this compiles to a masked store, which is slow on AMD processors.
            lanes[lane] = max(lanes[lane], value) + zero
    threshold, too_high, n_lanes = run.dtype.type(-np.inf), run.dtype.type(np.nan), width
    # In a sorted run, trying the lanes in order would rule out only one with each count. A stride
    # that is coprime to the width visits them all in a scattered order.
    lane, stride = 0, width * 5 // 8 + 1
    while math.gcd(stride, width) > 1:
        stride += 2
    for _ in range(width):
        lane += stride - width * (lane + stride >= width)
        value = lanes[lane]
        # `too_high` starts as NaN, which rules out nothing, not even +inf.
        if (value > threshold) & (not value >= too_high):
            count = np.int32(0)
            for other in range(width):
                count = np.int32(count + (lanes[other] >= value))
            if count < keep:
                too_high = value
            else:
                threshold, n_lanes = value, int(count)
                if count == keep:
                    break
    return threshold, n_lanes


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

    A comparison sort spends most of its time on mispredicted branches, and numba's doubles the time
    of `argsort` on one list. This one first spreads the entries over twice as many buckets of equal
    width, so that most buckets get one entry or none, and splits any large bucket in the same way.
    An insertion sort then finishes. It keeps the entries before `first` in order, and so is right
    whatever the buckets did: they only make it fast, by leaving each entry within a small bucket of
    its final position.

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
