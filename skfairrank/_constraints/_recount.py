"""The audit's own count of each group in each span of a finished ranking.

This shares no code with the algorithms, nor with `_algorithms._violations`, which is behind their
warnings. A fault there therefore cannot hide from the audit.
"""

from dataclasses import dataclass

import numpy as np

from skfairrank._constraints._count_bounds import CountBounds
from skfairrank._constraints._protocol import Spans
from skfairrank._constraints._share_bounds import ShareBounds
from skfairrank._constraints._top_counts import Counts
from skfairrank._utils._typing import IntArray


def recount_groups(
    groups: IntArray, offsets: IntArray, shares: ShareBounds, bounds: CountBounds, depth: IntArray
) -> Spans:
    """Count every span down to each list's `depth`.

    `groups` has the group code at each rank, with the lists laid end to end between `offsets`.
    A span's count of a group is the difference of two running totals, so the cost is one pass over
    the rows for each group.

    A miss is avoidable if a group is short and has a row further down, or if a group is over its
    cap and another, with room to spare, has a row further down.
    """
    first_end = max(bounds.size, 1)
    n_spans = np.maximum((depth - first_end) // bounds.step + 1, 0)
    query = np.repeat(np.arange(len(depth)), n_spans)
    last = np.arange(first_end, first_end + len(query) * bounds.step, bounds.step)
    last -= ((n_spans.cumsum() - n_spans) * bounds.step).repeat(n_spans)
    begin, row = offsets[:-1].repeat(n_spans), bounds.first_row.repeat(n_spans)
    stop = begin + last
    if bounds.size:
        begin = stop - bounds.size
    else:
        row += last - 1
    # A window or prefix inherits an excess from the one before it, which it overlaps. It is to
    # blame only if its newest row adds to that excess. Blocks, and a first span, inherit nothing.
    inherits_nothing = (bounds.kind == "block") | (last == first_end)

    short, over = np.zeros((2, len(query)), dtype=np.int64)
    avoidable, to_blame, has_room = np.zeros((3, len(query)), dtype=bool)
    so_far: IntArray = np.zeros(len(groups) + 1, np.int32 if len(groups) < 2**31 else np.int64)
    any_cap, binding = (shares.upper < 1).any(), shares.binding.max(axis=0)
    for group in np.flatnonzero(binding | any_cap).tolist():
        np.cumsum(groups == group, out=so_far[1:], dtype=so_far.dtype)
        count = (until := so_far[stop]) - so_far[begin]
        has_row_below = so_far[offsets[1:]].repeat(n_spans) > until
        lacking = np.maximum(bounds.lower[:, group][row] - count, 0)
        short += lacking
        avoidable |= (lacking > 0) & has_row_below
        if any_cap:
            excess = count - bounds.upper[:, group][row]
            over += np.maximum(excess, 0)
            to_blame |= (excess > 0) & (inherits_nothing | (groups[stop - 1] == group))
            has_room |= (excess < 0) & has_row_below
    return Spans(query, last, short[:, None], over[:, None], avoidable | (to_blame & has_room))


def recount_top(groups: IntArray, offsets: IntArray, depth: IntArray, top: Counts) -> Spans:
    """Count each list's ranks from 1 to `depth` as one span, against its row of `top`."""
    short, over = np.zeros((2, len(depth)), dtype=np.int64)
    can_add, has_room = np.zeros((2, len(depth)), dtype=bool)
    for group in range(top.lower.shape[1]):
        so_far = np.append(0, np.cumsum(groups == group))
        count = so_far[offsets[:-1] + depth] - so_far[offsets[:-1]]
        has_row_below = so_far[offsets[1:]] > so_far[offsets[:-1] + depth]
        short += np.maximum(top.lower[:, group] - count, 0)
        over += np.maximum(count - top.upper[:, group], 0)
        can_add |= (count < top.lower[:, group]) & has_row_below
        has_room |= (count < top.upper[:, group]) & has_row_below
    avoidable = can_add | ((over > 0) & has_room)
    return Spans(np.arange(len(depth)), depth, short[:, None], over[:, None], avoidable)


def with_top(spans: Spans, top: Spans) -> Spans:
    """Put each list's `top` span among its others, before any that ends at the same rank."""
    width = int(top.last.max()) + 1
    places = (spans.query * width + spans.last).searchsorted(top.query * width + top.last)
    parts = zip(vars(spans).values(), vars(top).values(), strict=True)
    return Spans(*(np.insert(own, places, more, axis=0) for own, more in parts))


@dataclass(frozen=True)
class ViolationDetail:
    """A span that starts at rank `first` holds `count` rows of `group`, outside its bounds.

    `n_could_help` is the number of rows further down that would have mended it.
    """

    first: int
    group: int
    count: int
    lower: int
    upper: int
    n_could_help: int


def violation_at(groups: IntArray, start: int, last: int, bounds: Counts) -> ViolationDetail | None:
    """Describe how ``groups[start:last]`` misses its bounds, if it does. `groups` is one list.

    If several groups miss their bounds, this prefers one that a row further down could have
    helped, and then one that is short of its floor.
    """
    lower, upper = bounds
    counts = np.bincount(groups[start:last], minlength=len(lower))
    below = np.bincount(groups[last:], minlength=len(lower))
    n_could_help = np.where(counts < lower, below, below[counts < upper].sum())
    misses = (counts < lower) | (counts > upper)
    if not misses.any():
        return None
    group = int(np.argmax(misses * (1 + (counts < lower) + 2 * (n_could_help > 0))))
    numbers = counts[group], lower[group], upper[group], n_could_help[group]
    return ViolationDetail(start + 1, group, *map(int, numbers))
