"""Pick out a run's best few merits inside compiled code, whatever their order.

The run is read as rows of equal width, and each column is a *lane*. The processor finds the best of
many lanes at a time. If d lanes reach some bar then so do d items, so nothing under the bar is
among the best d, and only the lanes that reach it need a second look.

Unsigned places spare numba the check for a negative index, which would stop it from vectorising.
"""

import math
from typing import Any, NamedTuple

import numpy as np

_VECTOR = 32


class Selection(NamedTuple):
    """The merits picked, each one's place in its run, and room for the lanes."""

    signed_score: Any
    place: Any
    lanes: Any


def count_masked(run: Any, ascending: bool) -> int:
    """Count the merits of -inf, after making merits of the scores. Return -1 if any is NaN."""
    if ascending:
        for place in range(len(run)):
            run[place] = -run[place] if run[place] > -np.inf else run[place]
    gone = unknown = np.int32(0)
    for place in range(len(run)):
        gone = np.int32(gone + (run[place] == -np.inf))
        unknown = np.int32(unknown | (run[place] != run[place]))
    return -1 if unknown else int(gone)


def select_top(run: Any, keep: int, selection: Selection, n_picked: int) -> int:
    """Add the best `keep` above -inf to the picks, and maybe more. Return the picks' new number."""
    signed_score, places, lanes = selection
    size, at, lowest = len(run), np.uint64(n_picked), run.dtype.type(-np.inf)
    width = (max(2 * keep, int((size * keep) ** 0.5) // 2) + _VECTOR - 1) // _VECTOR * _VECTOR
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
    # Many tie at the bar, and only the first of those can matter.
    n_tied = 0 if threshold > lowest else keep
    for first in range(size):
        tied = (run[first] == threshold) & (n_tied < keep)
        signed_score[at], places[at] = run[first], first
        at += np.uint64((run[first] > threshold) | tied)
        n_tied += tied
    return np.int64(at)  # type: ignore[return-value]


def _find_threshold(run: Any, keep: int, lanes: Any, width: int) -> tuple[Any, int]:
    """Return the highest bar that `keep` lanes reach, and how many do."""
    zero = run.dtype.type(0)
    for lane in range(width):
        lanes[lane] = run[lane]
    for start in range(width, len(run), width):
        for lane in range(min(width, len(run) - start)):
            value = run[np.uint64(start + lane)]
            # With nothing added, this compiles to a masked store, which is slow on AMD processors.
            lanes[lane] = max(lanes[lane], value) + zero
    threshold, too_high, n_lanes = run.dtype.type(-np.inf), run.dtype.type(np.nan), width
    # Each count halves the choices left, unless the lanes are tried in the order of their merits.
    lane, stride = 0, width * 5 // 8 + 1
    while math.gcd(stride, width) > 1:
        stride += 2
    for _ in range(width):
        lane += stride - width * (lane + stride >= width)
        value = lanes[lane]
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
