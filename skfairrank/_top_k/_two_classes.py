"""The fast path of `_per_group.py` for two classes and a small k, which reads each row in place.

The method is that of `_select.py`, which defines a lane. Most of its time there goes on copying
each class into a run of its own, and on mispredicted branches. This path avoids both:

- It finds both classes' lane maxima in one pass over the row. Each column has a *ceiling*, +inf in
  the first class and -inf in the second. So ``min(score, ceiling)`` hides the second class, and
  ``min(score, -ceiling)`` the first.
- It never sorts. It orders a few numbers by counting, for each, how many are at least as large. To
  have only a few for the threshold, it merges the lanes into 32 *bundles*, which are wider lanes.

It skips a row that does not suit it, such as one with ties near the top, and the general method
takes that row. Positions are unsigned and counters int32, for the reasons in `_select.py`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skfairrank._input._matrix import FLOAT_EXTREMES
from skfairrank._utils._typing import BoolArray, FloatArray, IntArray

_N_BUNDLES = 32
_MOST_KEPT = 24  # of each class; any nearer to _N_BUNDLES, the threshold lets too many items pass
_MOST_PICKED = 256  # a multiple of _N_BUNDLES; counting is quadratic, and beyond this a sort wins
_SHORTEST_ROW = 128
_FEWEST_LISTS = 8  # fewer do not repay the preparation


class TwoClasses(NamedTuple):
    """What `select_in_place` needs to know of the columns.

    Attributes
    ----------
    ceiling : float array
        Each column's ceiling. It is padded with NaN to a multiple of `width`, so that the loop
        has no remainder: it reads on into the next row, and NaN hides those scores from both sides.
    place : int array of shape (n_items,)
        Each column's position in `GroupedColumns.columns`.
    codes : int array of shape (2,)
        The two classes. If this path does not apply, it is empty, as the other arrays are.
    width, n_bundles : int
        The numbers of lanes and of bundles. The second is not a constant in the kernel, because the
        compiler would then unroll its loops rather than use SIMD instructions.
    """

    ceiling: FloatArray
    place: IntArray
    codes: IntArray
    width: int
    n_bundles: int


def two_classes(
    scores: FloatArray, n_lists: int, columns: IntArray, sizes: IntArray, keep: int
) -> TwoClasses:
    """Prepare for `select_in_place` on `n_lists` of the rows of `scores`.

    `columns` and `sizes` are those of `GroupedColumns`.
    """
    n_items, (codes,) = scores.shape[1], sizes[0].nonzero()
    has_two = len(sizes) == 1 and len(codes) == 2 and keep <= min(_MOST_KEPT, *sizes[0, codes])
    is_large = n_items >= _SHORTEST_ROW and n_lists >= _FEWEST_LISTS
    if not (has_two and is_large and scores.flags.c_contiguous):
        return TwoClasses(np.empty(0, scores.dtype), np.empty(0, np.int64), codes[:0], 0, 0)
    # A threshold leads to a few bundles, their lanes, and a few of those lanes' items. That is the
    # least work when a bundle has about as many lanes as a lane has items.
    width = _N_BUNDLES * round(0.75 * (n_items / _N_BUNDLES) ** 0.5)
    place = np.empty(n_items, np.int64)
    place[columns[0]] = np.arange(n_items)
    ceiling = np.full(-(-n_items // width) * width, np.nan, scores.dtype)
    ceiling[:n_items] = np.where(place < sizes[0, codes[0]], np.inf, -np.inf)
    return TwoClasses(ceiling, place, codes, width, _N_BUNDLES)


def select_in_place(
    scores: FloatArray,
    starts: IntArray,
    classes: TwoClasses,
    keep: int,
    ascending: bool,
    places: IntArray,
    signed_score: FloatArray,
    n_in: IntArray,
    is_done: BoolArray,
) -> None:
    """Find the best `keep` items of both classes, best first, in each list that suits this path.

    List q begins at ``scores[starts[q]]``. If it suits, this sets ``is_done[q]`` and ``n_in[q]``,
    and writes the qth stretch of 2 x `keep` entries of `places` and `signed_score`. Those three are
    the fields of `Candidates`.

    At least `keep` of a class's items reach its threshold, and every item that does is picked, so
    the picks hold the class's best `keep`. A list takes O(n_items + picks^2) time, with about
    2.4 x `keep` picks when `keep` is 10. The oracle is the full sort in
    tests/top_k/test_per_group.py.
    """
    ceiling, place_of, codes, width, n_bundles = classes
    real: Callable[[float], Any] = scores.dtype.type
    unsigned = np.uint64
    sign, far = real(-1 if ascending else 1), real(-FLOAT_EXTREMES[0])
    n_items, n_read, n_first = len(place_of), len(ceiling), int(np.count_nonzero(ceiling > 0))
    lanes, other_lanes = np.empty(width, scores.dtype), np.empty(width, scores.dtype)
    bundles, picked = np.empty(n_bundles, scores.dtype), np.empty(n_read + n_bundles, scores.dtype)
    good_bundles, good_lanes = np.empty(n_bundles + 1, np.uint32), np.empty(width + 1, np.uint32)
    column, by_score = np.empty(n_read + 1, np.uint32), np.empty(_MOST_PICKED, np.uint32)
    counts, n_done = np.empty(_MOST_PICKED, np.int32), 0
    for query in range(len(starts)):
        if query > 2 * n_done + _FEWEST_LISTS:
            break  # most lists do not suit, and trying them only costs time
        if starts[query] + n_read > len(scores):
            continue  # the padding would be read from beyond the matrix

        start, n_in_first, n_in_second = unsigned(starts[query]), n_first, n_items - n_first
        if _find_lane_maxima(scores, start, ceiling, sign, lanes, other_lanes) < n_read:
            n_masked, n_in_first, n_in_second = _count_items(scores, start, n_items, ceiling, sign)
            if n_masked + n_in_first + n_in_second < n_items:
                continue

        # Pick each class's items that reach its threshold. Each loop writes an entry before it
        # knows whether to keep it, to avoid a branch.
        n_picked, threshold = unsigned(0), far
        for side in (real(1), real(-1)):
            if side < 0:
                for lane in range(width):
                    lanes[lane] = other_lanes[lane]
            threshold = _find_threshold(lanes, keep, bundles, counts)
            if threshold <= far:
                break
            n_good_bundles = n_good_lanes = unsigned(0)
            for bundle in range(n_bundles):
                good_bundles[n_good_bundles] = bundle
                n_good_bundles += unsigned(bundles[bundle] >= threshold)
            for first in range(0, width, _N_BUNDLES):
                for index in range(n_good_bundles):
                    good_lanes[n_good_lanes] = at = unsigned(first) + good_bundles[index]
                    n_good_lanes += unsigned(lanes[at] >= threshold)
            for index in range(n_good_lanes):
                at = unsigned(good_lanes[index])
                while at < unsigned(n_items):
                    value = _lower(sign * scores[start + at], side * ceiling[at])
                    picked[n_picked], column[n_picked] = value, at
                    n_picked += unsigned(value >= threshold)
                    at += unsigned(width)
        size = int(np.int64(n_picked))
        if threshold <= far or size > _MOST_PICKED or not _argsort(picked, size, counts, by_score):
            continue
        if ascending and picked[by_score[0]] == np.inf:
            continue  # a score of -inf, which is a mask in either direction

        at, n_seen_first = unsigned(2 * keep * query), 0
        stop = at + unsigned(2 * keep)
        for rank in range(size):
            pick = by_score[rank]
            is_first = ceiling[column[pick]] > 0
            n_seen_first += is_first
            places[at], signed_score[at] = place_of[column[pick]], picked[pick]
            at += unsigned((n_seen_first if is_first else rank + 1 - n_seen_first) <= keep)
            if at == stop:
                break
        n_in[query, codes[0]], n_in[query, codes[1]] = n_in_first, n_in_second
        is_done[query], n_done = True, n_done + 1


def _find_lane_maxima(
    scores: FloatArray,
    start: np.uint64,
    ceiling: FloatArray,
    sign: float,
    lanes: FloatArray,
    other_lanes: FloatArray,
) -> int:
    """Fill in each class's lane maxima for the row at `start`.

    Return how many of the scores read, padding included, are neither NaN nor as low as a mask.
    """
    real = scores.dtype.type
    far, zero = real(-FLOAT_EXTREMES[0]), real(0)
    for lane in range(len(lanes)):
        lanes[lane] = other_lanes[lane] = -np.inf
    n_ordinary = np.int32(0)
    for first in range(0, len(ceiling), len(lanes)):
        for lane in range(len(lanes)):
            at = np.uint64(first + lane)
            value, limit = sign * scores[start + at], ceiling[at]
            n_ordinary = np.int32(n_ordinary + (value > far))
            # Adding zero avoids a masked store, as in `_select.py`.
            lanes[lane] = _higher(_lower(value, limit), lanes[lane]) + zero
            other_lanes[lane] = _higher(_lower(value, -limit), other_lanes[lane]) + zero
    return int(n_ordinary)


def _count_items(
    scores: FloatArray, start: np.uint64, n_items: int, ceiling: FloatArray, sign: float
) -> tuple[int, int, int]:
    """Count the masked items of the row at `start`, and the unmasked items of each class.

    No count includes NaN, or a score that is as low as a mask without being one.
    """
    real = scores.dtype.type
    far = real(-FLOAT_EXTREMES[0])
    n_masked = n_ordinary = n_first = np.int32(0)
    for column in range(n_items):
        value = sign * scores[start + np.uint64(column)]
        is_mask = value == -np.inf
        for extreme in FLOAT_EXTREMES:
            is_mask |= value == real(-extreme)
        n_masked = np.int32(n_masked + is_mask)
        n_ordinary = np.int32(n_ordinary + (value > far))
        n_first = np.int32(n_first + ((value > far) & (ceiling[column] > 0)))
    return int(n_masked), int(n_first), int(n_ordinary - n_first)


def _find_threshold(lanes: FloatArray, keep: int, bundles: FloatArray, counts: IntArray) -> float:
    """Fill in the bundles' maxima, and return the highest score that `keep` of them reach."""
    n_bundles, zero = len(bundles), lanes.dtype.type(0)
    for bundle in range(n_bundles):
        bundles[bundle] = lanes[bundle]
    for first in range(_N_BUNDLES, len(lanes), _N_BUNDLES):
        for bundle in range(n_bundles):
            bundles[bundle] = _higher(lanes[np.uint64(first + bundle)], bundles[bundle]) + zero
    _count_at_least(bundles, n_bundles, n_bundles, counts)
    # The bundle with the least count from `keep` up. The count and the bundle are packed into one
    # integer, whose minimum SIMD instructions can find. A count below `keep` wraps to a huge one.
    least = np.uint32(2**32 - 1)
    for bundle in range(n_bundles):
        least = min(least, np.uint32((counts[bundle] - keep) * _N_BUNDLES + bundle))
    return bundles[least % _N_BUNDLES]


def _argsort(values: FloatArray, size: int, counts: IntArray, order: IntArray) -> bool:
    """Write the positions of the first `size` values into `order`, highest first, unless any tie.

    Return whether none do. `values` needs 32 spare entries. Distinct values have the counts 1 to
    `size`, and a tie raises their sum.
    """
    padded, total = (size + _N_BUNDLES - 1) // _N_BUNDLES * _N_BUNDLES, 0
    for spare in range(_N_BUNDLES):
        values[np.uint64(size + spare)] = -np.inf
    _count_at_least(values, size, padded, counts)
    for place in range(size):
        order[np.uint64(counts[place] - 1)] = place
        total += counts[place]
    return total == size * (size + 1) // 2


def _count_at_least(values: FloatArray, size: int, padded: int, counts: IntArray) -> None:
    """Count, for each of the first `size` values, how many of them are at least as large.

    Entries from `size` to `padded`, a multiple of 32, must be lower than all of those. Whole
    SIMD registers are then compared with eight values at a time, and no loop has a remainder.
    """
    for place in range(padded):
        counts[place] = 0
    for first in range(0, size, 8):
        for place in range(padded):
            count = counts[place]
            for other in range(8):
                count = np.int32(count + (values[np.uint64(first + other)] >= values[place]))
            counts[place] = count


def _lower(score: float, ceiling: float) -> float:
    """Return the lower of the two, and `ceiling` if either is NaN."""
    return score if score < ceiling else ceiling


def _higher(score: float, best: float) -> float:
    """Return the higher of the two, and `best` if `score` is NaN."""
    return score if score > best else best
