"""Cut the seats asked of a list to those that its rows can fill.

`groups` holds each list's group codes, best first, between its `offsets`. A list that can meet its
seats keeps them.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skfairrank._constraints._count_bounds import CountBounds, FlatCountBounds
from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import Array, IntArray


class _Cut(NamedTuple):
    """The new counts, and where each short list's begin."""

    lower: Any
    upper: Any
    first_row: Any


def group_sizes(groups: Array, offsets: Array, n_groups: int) -> Array:
    """Count each list's rows (rows) in each group (columns)."""
    n_lists = len(offsets) - 1
    cells = np.repeat(np.arange(n_lists) * n_groups, offsets[1:] - offsets[:-1]) + groups
    return np.bincount(cells, minlength=n_lists * n_groups).reshape(n_lists, n_groups)


def relax_to_group_sizes(groups: Array, offsets: Array, bounds: CountBounds) -> CountBounds:
    """Drop each absent group's floor. For prefixes, return counts that every list can meet.

    There a floor is cut to the group's rows. Where the caps leave a rank that no row may take,
    the best row left takes it, and its group's cap is raised by that one seat.
    """
    sizes = group_sizes(groups, offsets, bounds.n_groups)
    floors = bounds.lower[bounds.last_row]
    if bounds.size:
        short = np.flatnonzero(((floors > 0) & (sizes == 0)).any(axis=1))
        lower, upper = floors[short] * (sizes[short] > 0), bounds.upper[bounds.first_row[short]]
        return _with_rows(bounds, short, _Cut(lower, upper, np.arange(len(short))))

    is_short = (floors > sizes).any(axis=1).astype(np.int64)
    work = bounds.total_depth * bounds.n_groups
    _mark_capped(bounds.flat, sizes.ravel(), out=[is_short], work=work)
    if not len(short := np.flatnonzero(is_short)):
        return bounds
    depths = bounds.depth[short]
    lower, upper = np.empty((2, depths.sum() * bounds.n_groups), dtype=np.int32)
    cut = _Cut(lower, upper, depths.cumsum() - depths)
    scratch = np.zeros((2, bounds.n_groups), dtype=np.int64)
    _cut(groups, offsets, bounds.flat, sizes.ravel(), short, *scratch, out=[cut], work=len(lower))
    return _with_rows(bounds, short, cut)


def _with_rows(bounds: CountBounds, short: Array, cut: _Cut) -> CountBounds:
    if not len(short):
        return bounds
    first_row = bounds.first_row.copy()
    first_row[short] = len(bounds.lower) + cut.first_row
    lower = np.concatenate([bounds.lower, cut.lower.reshape(-1, bounds.n_groups)])
    upper = np.concatenate([bounds.upper, cut.upper.reshape(-1, bounds.n_groups)])
    return replace(bounds, lower=lower, upper=upper, first_row=first_row)


@Kernel
def _mark_capped(bounds: FlatCountBounds, sizes: IntArray, is_short: IntArray) -> None:
    upper, n_groups = bounds.upper, bounds.n_groups
    for query in range(len(is_short)):
        for rank in range(bounds.depth[query]):
            row, room = (bounds.first_row[query] + rank) * n_groups, 0
            for group in range(n_groups):
                room += min(upper[row + group], sizes[query * n_groups + group])
            if room <= rank:
                is_short[query] = 1
                break


@Kernel
def _cut(
    groups: IntArray,
    offsets: IntArray,
    bounds: FlatCountBounds,
    sizes: IntArray,
    short: IntArray,
    cap: IntArray,
    beyond: IntArray,
    cut: _Cut,
) -> None:
    # beyond[g] is the group's best item that its cap leaves out.
    n_groups = bounds.n_groups
    for which in range(len(short)):
        query = short[which]
        stop = offsets[query + 1]
        for group in range(n_groups):
            cap[group], beyond[group] = 0, next_of(groups, group, offsets[query], stop)
        for rank in range(bounds.depth[query]):
            old = (bounds.first_row[query] + rank) * n_groups
            new = (cut.first_row[which] + rank) * n_groups
            room = best = 0
            for group in range(n_groups):
                while cap[group] < bounds.upper[old + group] and beyond[group] < stop:
                    cap[group] += 1
                    beyond[group] = next_of(groups, group, beyond[group] + 1, stop)
                room += cap[group]
                best = group if beyond[group] < beyond[best] else best
            if room <= rank:
                cap[best] += 1
                beyond[best] = next_of(groups, best, beyond[best] + 1, stop)
            for group in range(n_groups):
                size = sizes[query * n_groups + group]
                cut.lower[new + group] = min(bounds.lower[old + group], size)
                cut.upper[new + group] = cap[group]


def next_of(groups: IntArray, group: int, item: int, stop: int) -> int:
    """Return the group's first item from `item` on, or `stop`."""
    while item < stop and groups[item] != group:
        item += 1
    return item
