"""Count each group in each span of a finished ranking.

This shares no code with the algorithms, nor with the check behind their warnings, so that a fault
there cannot hide here.
"""

from dataclasses import dataclass

import numpy as np

from skfairrank._bounds._seats import Seats
from skfairrank._typing import Array


@dataclass(frozen=True)
class Breach:
    """The ranks `first` to `last` of one list hold `count` of a group, outside its bounds."""

    query: int
    first: int
    last: int
    group: int
    count: int
    lower: int
    upper: int
    could_help: int  # rows further down that would have mended it


def recount(
    groups: Array, offsets: Array, seats: Seats, depth: Array, bounded: Array
) -> tuple[Array, Breach | None]:
    """Return each list's fair depth within `depth`, and the earliest breach of all.

    `groups` is in fair order, with the lists end to end.
    """
    first_end = max(seats.size, 1)
    n_spans = np.maximum((depth - first_end) // seats.step + 1, 0)
    first_span = np.cumsum(n_spans) - n_spans
    query = np.repeat(np.arange(len(depth)), n_spans)
    last = first_end + (np.arange(len(query)) - first_span[query]) * seats.step
    start = offsets[query]
    stop = start + last
    begin = stop - seats.size if seats.size else start
    row = seats.first_row[query] + (0 if seats.size else last - 1)

    broken = np.zeros(len(query), dtype=bool)
    so_far = np.zeros(len(groups) + 1, dtype=np.int32 if len(groups) < 2**31 else np.int64)
    for group in range(seats.n_groups):
        if not bounded[group]:
            continue
        np.cumsum(groups == group, out=so_far[1:], dtype=so_far.dtype)
        count = so_far[stop] - so_far[begin]
        broken |= (count < seats.lower[:, group][row]) | (count > seats.upper[:, group][row])

    spans = np.flatnonzero(broken)
    spans = spans[np.diff(query[spans], prepend=-1) > 0]  # each list's first
    n_kept = n_spans.copy()
    n_kept[query[spans]] = spans - first_span[query[spans]]
    fair_depth = np.where(n_kept > 0, first_end + (n_kept - 1) * seats.step, 0)
    if not len(spans):
        return fair_depth, None

    span = spans[np.argmin(last[spans])]
    which, end = int(query[span]), int(last[span])
    counts = np.bincount(groups[begin[span] : stop[span]], minlength=seats.n_groups)
    at = row[span]
    short, over = counts < seats.lower[at], counts > seats.upper[at]
    group = int(np.argmax(short if short.any() else over))
    below = groups[stop[span] : offsets[which + 1]]
    could_help = below == group if short.any() else (counts < seats.upper[at])[below]
    numbers = counts[group], seats.lower[at, group], seats.upper[at, group], could_help.sum()
    first = int(begin[span] - start[span]) + 1
    return fair_depth, Breach(which, first, end, group, *map(int, numbers))
