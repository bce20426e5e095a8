"""Count each group in each span of a finished ranking.

This shares no code with the algorithms, nor with the check behind their warnings, so that a fault
there cannot hide here.
"""

from dataclasses import dataclass

import numpy as np

from skfairrank._typing import Array
from skfairrank.algorithms._quota import Quota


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
    groups: Array, offsets: Array, quota: Quota, depth: Array, bounded: list[bool]
) -> tuple[Array, Breach | None]:
    """Return each list's fair depth within `depth`, and the earliest breach of all.

    `groups` is in fair order, with the lists end to end.
    """
    first_end = max(quota.size, 1)
    n_spans = np.maximum((depth - first_end) // quota.step + 1, 0)
    first_span = np.cumsum(n_spans) - n_spans
    query = np.repeat(np.arange(len(depth)), n_spans)
    last = first_end + (np.arange(len(query)) - first_span[query]) * quota.step
    start = offsets[query]
    stop = start + last
    begin = stop - quota.size if quota.size else start
    row = 0 if quota.size else quota.first_row[query] + last - 1

    broken = np.zeros(len(query), dtype=bool)
    so_far = np.zeros(len(groups) + 1, dtype=np.int32 if len(groups) < 2**31 else np.int64)
    for group in range(quota.n_groups):
        if not bounded[group]:
            continue
        np.cumsum(groups == group, out=so_far[1:], dtype=so_far.dtype)
        count = so_far[stop] - so_far[begin]
        broken |= (count < quota.lower[:, group][row]) | (count > quota.upper[:, group][row])

    spans = np.flatnonzero(broken)
    spans = spans[np.diff(query[spans], prepend=-1) > 0]  # each list's first
    n_kept = n_spans.copy()
    n_kept[query[spans]] = spans - first_span[query[spans]]
    fair_depth = np.where(n_kept > 0, first_end + (n_kept - 1) * quota.step, 0)
    if not len(spans):
        return fair_depth, None

    span = spans[np.argmin(last[spans])]
    which, end = int(query[span]), int(last[span])
    counts = np.bincount(groups[begin[span] : stop[span]], minlength=quota.n_groups)
    at = 0 if quota.size else quota.first_row[which] + end - 1
    short, over = counts < quota.lower[at], counts > quota.upper[at]
    group = int(np.argmax(short if short.any() else over))
    below = groups[stop[span] : offsets[which + 1]]
    could_help = below == group if short.any() else (counts < quota.upper[at])[below]
    numbers = counts[group], quota.lower[at, group], quota.upper[at, group], could_help.sum()
    first = int(begin[span] - start[span]) + 1
    return fair_depth, Breach(which, first, end, group, *map(int, numbers))
