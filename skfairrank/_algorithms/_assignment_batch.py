"""`assignment_order` for many lists in one compiled loop.

SciPy's solver cannot be called from compiled code, so this has shortest augmenting paths of its
own (Crouse, 2016). It builds the same costs and settles equal ones the same way, so that a list
gets the same order by either route.
"""

from typing import Any, NamedTuple

import numpy as np

from skfairrank._algorithms._assignment import INFINITE, assignment_order
from skfairrank._algorithms._lists import Lists
from skfairrank._constraints._count_bounds import CountBounds, FlatCountBounds
from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import Array, IntArray

_WORK_PER_LIST = 500  # what one call of `assignment_order` costs, in a plain kernel's passes


class _Items(NamedTuple):
    """One list's contenders: position, first and last seat allowed, loss, and seat given."""

    position: Any
    first: Any
    last: Any
    loss: Any
    seat: Any


class _Counters(NamedTuple):
    """By group, the items met and the last one's seats; by seat, the items allowed from it."""

    met: Any
    opens: Any
    closes: Any
    allowed: Any


class _Paths(NamedTuple):
    """The solver's state: each seat's discount, then two arrays by row and the rest by column."""

    discount: Any
    u: Any
    column_of: Any
    v: Any
    row_of: Any
    distance: Any
    via: Any
    unseen: Any


def assign_lists(
    lists: Lists, bounds: CountBounds, scores: Array, which: Array, order: Array
) -> None:
    """Write the order of the lists `which` into `order`. `scores` has the layout of `lists`."""
    work = _WORK_PER_LIST * len(which)
    # Wider scores than a float64 holds need NumPy's long doubles.
    wide = scores.dtype.itemsize > 8 or (
        scores.dtype.kind in "iu" and max(int(scores.max()), -int(scores.min())) > 2**52
    )
    if wide or not _assign.compiles(work):
        for query in which.tolist():
            part, own = slice(*lists.offsets[query : query + 2]), bounds.of_list(query)
            best = assignment_order(lists.groups[part], scores[part], own.lower, own.upper)
            order[part] = part.start + best
        return
    depth = int(bounds.depth[which].max())
    most = min(int(np.diff(lists.offsets).max()), depth * bounds.n_groups)
    position, first, last, seat, row_of, via, unseen = np.zeros((7, most), dtype=np.int64)
    loss, v, distance = np.zeros((3, most))
    discount = 1 / np.log2(np.arange(depth) + 2)
    totals = np.zeros(depth + 1)
    for length in np.unique(bounds.depth[which]).tolist():
        totals[length] = discount[:length].sum()
    by_seat = discount, np.zeros(depth), np.zeros(depth, dtype=np.int64)
    met, opens, closes = np.zeros((3, bounds.n_groups), dtype=np.int64)
    space = (
        _Items(position, first, last, loss, seat),
        _Counters(met, opens, closes, np.zeros(depth + 1, dtype=np.int64)),
        _Paths(*by_seat, v, row_of, distance, via, unseen),
    )
    scores = scores.astype(np.float64, copy=False)
    _assign(lists, bounds.flat, scores, which, totals, *space, out=[order], work=work)


@Kernel
def _assign(
    lists: Lists,
    bounds: FlatCountBounds,
    scores: Any,
    which: IntArray,
    totals: Any,
    items: _Items,
    counters: _Counters,
    paths: _Paths,
    order: IntArray,
) -> None:
    position, first, last, _, seat = items
    for query in which:
        start, stop, depth = lists.offsets[query], lists.offsets[query + 1], bounds.depth[query]
        n_items = _find_candidates(lists, bounds, query, items, counters)
        in_order = True
        for item in range(n_items):
            seat[item] = min(item, depth)
            if last[item] < seat[item] or (item < depth and first[item] > item):
                in_order = False
        if not in_order:
            bonus = 1 + _measure_losses(scores, items, n_items) * totals[depth]
            _solve(items, n_items, depth, bonus, paths)
            _undo_needless_swaps(items, n_items)
        rest, item = start + depth, 0
        for here in range(start, stop):
            listed = item < n_items and position[item] == here
            if listed and seat[item] < depth:
                order[start + seat[item]] = here
            else:
                order[rest] = here
                rest += 1
            item += listed


def _find_candidates(
    lists: Lists, bounds: FlatCountBounds, query: int, items: _Items, counters: _Counters
) -> int:
    met, opens, closes, allowed = counters
    depth, n_groups = bounds.depth[query], bounds.n_groups
    row = bounds.first_row[query] * n_groups
    met[:], opens[:], closes[:], allowed[:] = 0, 0, 0, 0
    # Of the `depth` items so far that are allowed earliest, the last is allowed from `latest`.
    n_items = n_met = latest = 0
    for here in range(lists.offsets[query], lists.offsets[query + 1]):
        group = lists.groups[here]
        met[group] += 1
        nth, first, last = met[group], opens[group], closes[group]
        if nth > depth:
            continue
        while first < depth and bounds.upper[row + first * n_groups + group] < nth:
            first += 1
        while last < depth and bounds.lower[row + last * n_groups + group] < nth:
            last += 1
        opens[group], closes[group] = first, last
        n_met += 1
        if n_met <= depth:
            is_candidate, latest = first < depth, max(latest, first)
            allowed[first] += 1
        else:
            is_candidate = last < depth or first < latest
            if first < latest:
                allowed[first] += 1
                allowed[latest] -= 1
                while not allowed[latest]:
                    latest -= 1
        if is_candidate:
            items.position[n_items], items.first[n_items], items.last[n_items] = here, first, last
            n_items += 1
    return n_items


def _measure_losses(scores: Any, items: _Items, n_items: int) -> float:
    """Set each item's distance from the best, in spreads of the scores. Return the largest."""
    low, high = np.inf, -np.inf
    for item in range(n_items):
        half = scores[items.position[item]] / 2
        if abs(half) < np.inf:
            low, high = min(low, half), max(high, half)
    low, spread = (low, high - low) if low <= high else (0.0, 0.0)
    best = 0.0
    for item in range(n_items):
        signed_score = (scores[items.position[item]] / 2 - low) / (spread if spread else 1.0)
        signed_score = min(max(signed_score, -INFINITE), INFINITE)
        best = best if item else signed_score
        items.loss[item] = abs(signed_score - best)
    return items.loss[n_items - 1]


def _solve(items: _Items, n_items: int, depth: int, bonus: float, paths: _Paths) -> None:
    """Match the rows one by one, each along the cheapest chain of moves.

    The rows are the seats and the columns the items, but the other way round if they are as many.
    """
    _, first, last, loss, seat = items
    discount, u, column_of, v, row_of, distance, via, unseen = paths
    row_of[:n_items], v[:n_items], u[:depth] = depth, 0.0, 0.0
    transposed = n_items == depth
    for new in range(depth):
        for column in range(n_items):
            unseen[column], distance[column] = n_items - 1 - column, np.inf
        n_unseen, row, reached = n_items, new, 0.0
        while row < depth:
            nearest, least, price = 0, np.inf, u[row]
            for index in range(n_unseen):
                column = unseen[index]
                item, at = (row, column) if transposed else (column, row)
                if first[item] <= at <= last[item]:
                    cost = loss[item] * discount[at] - (bonus if last[item] < depth else 0.0)
                    length = reached + cost - price - v[column]
                    if length < distance[column]:
                        distance[column], via[column] = length, row
                length = distance[column]
                if length < least or (length == least and row_of[column] == depth):
                    nearest, least = index, length
            n_unseen -= 1
            column, reached = unseen[nearest], least
            unseen[nearest], unseen[n_unseen] = unseen[n_unseen], column
            row = row_of[column]
        u[new] += reached
        for index in range(n_unseen, n_items):
            seen = unseen[index]
            v[seen] -= reached - distance[seen]
            if row_of[seen] < depth:
                u[row_of[seen]] += reached - distance[seen]
        while row != new:
            row = via[column]
            row_of[column] = row
            column_of[row], column = column, column_of[row]
    for item in range(n_items):
        seat[item] = column_of[item] if transposed else row_of[item]


def _undo_needless_swaps(items: _Items, n_items: int) -> None:
    _, first, last, _, seat = items
    settled = False
    while not settled:
        settled = True
        for item in range(n_items - 1):
            other = item
            for worse in range(item + 1, n_items):
                if first[item] <= seat[worse] < seat[other] and last[worse] >= seat[item]:
                    other = worse
            if other != item:
                seat[item], seat[other] = seat[other], seat[item]
                settled = False
