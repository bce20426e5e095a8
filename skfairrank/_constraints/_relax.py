"""Relax the count bounds of lists that have too few items of some group to meet them.

Throughout, ``groups[offsets[q] : offsets[q + 1]]`` holds the group codes of list q, best first, and
an item is an index into `groups`. A list is *short* if its bounds need relaxing. The other lists
keep theirs. "A group that runs out" in docs/methods.md states the rules.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skfairrank._constraints._count_bounds import CountBounds, Counts, FlatCountBounds
from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import IntArray


class _Relaxed(NamedTuple):
    """New floors and caps for the short lists alone, laid out as in `CountBounds` or flattened.

    The rows of the i-th short list begin at ``first_row[i]``.
    """

    lower: IntArray
    upper: IntArray
    first_row: IntArray


def group_sizes(groups: IntArray, offsets: IntArray, n_groups: int) -> IntArray:
    """Count each list's items in each group, in an array of shape (n_lists, n_groups)."""
    n_lists = len(offsets) - 1
    pairs = np.repeat(np.arange(n_lists) * n_groups, offsets[1:] - offsets[:-1]) + groups
    return np.bincount(pairs, minlength=n_lists * n_groups).reshape(n_lists, n_groups)


def relax_to_group_sizes(groups: IntArray, offsets: IntArray, bounds: CountBounds) -> CountBounds:
    """Return the bounds with those of the short lists relaxed.

    For blocks and windows, this only drops the floor of a group that a list lacks altogether, so a
    list may still be unable to meet the result. Bounds on the top as a whole are cut to what the
    list's items allow.

    For prefixes, every list can meet the result. A floor is lowered to the number of items that
    the group has. Where the caps leave a rank that no item may take, the best item left takes it,
    and its group's cap is raised by that one seat.
    """
    sizes = group_sizes(groups, offsets, bounds.n_groups)
    floors = bounds.lower[bounds.last_row]
    if bounds.top is not None:
        # Where the caps cannot fill the top, all the items within them are needed, and then any.
        lower, within_caps = (np.minimum(side, sizes) for side in bounds.top)
        is_capped = (within_caps.sum(axis=1) < bounds.depth)[:, None]
        upper = np.where(is_capped, sizes, bounds.top.upper)
        bounds = replace(bounds, top=Counts(np.where(is_capped, within_caps, lower), upper))
    if bounds.size:
        short = np.flatnonzero(((floors > 0) & (sizes == 0)).any(axis=1))
        lower, upper = floors[short] * (sizes[short] > 0), bounds.upper[bounds.first_row[short]]
        return _replace_bounds(bounds, short, _Relaxed(lower, upper, np.arange(len(short))))

    is_short = (floors > sizes).any(axis=1).astype(np.int64)
    work = bounds.total_depth * bounds.n_groups
    _mark_capped(bounds.flat, sizes.ravel(), out=[is_short], work=work)
    if not len(short := np.flatnonzero(is_short)):
        return bounds
    depths = bounds.depth[short]
    lower, upper = np.empty((2, depths.sum() * bounds.n_groups), dtype=np.int32)
    relaxed = _Relaxed(lower, upper, depths.cumsum() - depths)
    scratch = np.zeros((2, bounds.n_groups), dtype=np.int64)
    _cut(
        groups, offsets, bounds.flat, sizes.ravel(), short, *scratch, out=[relaxed], work=len(lower)
    )
    return _replace_bounds(bounds, short, relaxed)


def _replace_bounds(bounds: CountBounds, short: IntArray, relaxed: _Relaxed) -> CountBounds:
    """Append the relaxed rows to the bounds, and point the lists in `short` at them."""
    if not len(short):
        return bounds
    first_row = bounds.first_row.copy()
    first_row[short] = len(bounds.lower) + relaxed.first_row
    lower = np.concatenate([bounds.lower, relaxed.lower.reshape(-1, bounds.n_groups)])
    upper = np.concatenate([bounds.upper, relaxed.upper.reshape(-1, bounds.n_groups)])
    return replace(bounds, lower=lower, upper=upper, first_row=first_row)


@Kernel
def _mark_capped(bounds: FlatCountBounds, sizes: IntArray, is_short: IntArray) -> None:
    """Set `is_short` to 1 for each list in which the prefix caps leave some rank unfillable.

    ``sizes[q * n_groups + g]`` is the number of items of group g in list q. A group can supply the
    top t with no more than its cap there and no more than its size, so the caps allow t items
    exactly if those minima add up to t or more. Each prefix is checked on its own, in
    O(depth * n_groups) time per list. The oracles are those of `_cut`.
    """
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
    first_excluded: IntArray,
    relaxed: _Relaxed,
) -> None:
    """Write the relaxed prefix bounds of the lists in `short`.

    Go down the ranks, admitting each group's items, best first, as its cap rises. ``cap[g]``
    counts the items of group g admitted so far, and ``first_excluded[g]`` is its best item that is
    not, or `stop` if there is none. Both are scratch arrays of length n_groups.

    After rank t, at least t items are admitted. At least t - 1 were before, so if the caps admit
    too few, one more is enough, and the best excluded item is the one. The new caps are the
    numbers admitted. They thus never fall, never exceed a group's size, and can fill every prefix.

    This takes O((depth + n_items) * n_groups) time per list. In tests/oracles.py, `prefix_rule`
    states the lowered floors and `run_out_faults` the rule for exceeding a cap.
    """
    n_groups = bounds.n_groups
    for which in range(len(short)):
        query = short[which]
        stop = offsets[query + 1]
        for group in range(n_groups):
            cap[group], first_excluded[group] = 0, next_of(groups, group, offsets[query], stop)
        for rank in range(bounds.depth[query]):
            old = (bounds.first_row[query] + rank) * n_groups
            new = (relaxed.first_row[which] + rank) * n_groups
            room = best = 0
            for group in range(n_groups):
                while cap[group] < bounds.upper[old + group] and first_excluded[group] < stop:
                    cap[group] += 1
                    first_excluded[group] = next_of(groups, group, first_excluded[group] + 1, stop)
                room += cap[group]
                best = group if first_excluded[group] < first_excluded[best] else best
            if room <= rank:
                cap[best] += 1
                first_excluded[best] = next_of(groups, best, first_excluded[best] + 1, stop)
            for group in range(n_groups):
                size = sizes[query * n_groups + group]
                relaxed.lower[new + group] = min(bounds.lower[old + group], size)
                relaxed.upper[new + group] = cap[group]


def next_of(groups: IntArray, group: int, item: int, stop: int) -> int:
    """Return the group's first item from `item` on, or `stop` if it has none before that."""
    while item < stop and groups[item] != group:
        item += 1
    return item
