"""The most utility under prefix bounds on any number of groups, as an assignment problem.

This is the optimum of Celis, Straszak and Vishnoi: see "CelisReRanker" in docs/methods.md.

A group's mth item may not come before the first prefix whose cap allows m items, nor after the
first whose floor needs m. So each item has a `first` and a `last` seat, counted from 0, and a
ranking that keeps each group's order meets the bounds exactly if every item sits between its two.
What remains is to match items to seats at the least cost.

The seat number `depth` stands for anywhere below the bounded ranks. An item with ``last == depth``
is *optional*: no floor needs it. One with ``first == depth`` is shut out by its cap.

The solver works in floats, so beside a score of 1e30 it cannot tell 7 from 6. It can still tell
which seats go to 1e30 and which to the ordinary scores. So the items are split into *tiers*
wherever the gap between two scores is wide enough to have been seen. Each tier keeps its seats, and
the problem is solved again with each tier's scores on a scale of their own, until no tier hides a
difference. For example, ``inf 1e30 9 7 6`` takes three rounds: ``inf | 1e30 9 7 6`` after the
first, and ``inf | 1e30 | 9 7 6`` after the second. Most lists take one.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from skfairrank._algorithms._lists import Lists
from skfairrank._constraints._count_bounds import CountBounds, FlatCountBounds
from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import Array, FloatArray, IntArray

# A gap between two scores separates tiers if it is more than this part of their tier's range. Times
# the least difference between two seats' discounts, it is still well above the rounding error.
_CLEAR_GAP = 1e-5


class _Items(NamedTuple):
    """One list's candidates for the top, best first. Here an item is an index into these arrays.

    Attributes
    ----------
    position : int array
        Where the candidate is in `Lists`.
    first, last : int arrays
        The first and last seat that it is allowed, from 0.
    loss : float array
        How far its score is from the best of its tier, as a part of the tier's range.
    seat : int array
        The seat that it gets, or `depth` if it is left out of the top.
    """

    position: IntArray
    first: IntArray
    last: IntArray
    loss: FloatArray
    seat: IntArray


class _Tiers(NamedTuple):
    """What `_seat_in_rounds` carries from one round to the next.

    Attributes
    ----------
    of_item, of_seat : int arrays
        The tier of each item and of each seat. A tier is known by its first item.
    holder : int array, by seat
        The item in the seat, in the best assignment so far.
    """

    of_item: IntArray
    of_seat: IntArray
    holder: IntArray


class _Counters(NamedTuple):
    """Working memory for `_find_candidates`.

    Attributes
    ----------
    n_seen : int array of shape (n_groups,)
        How many of the group's items have been seen.
    group_first, group_last : int arrays of shape (n_groups,)
        The first and last seat of the group's latest item. The next item's are no earlier.
    n_allowed_from : int array of shape (depth + 1,)
        A histogram, by first seat, of the `depth` items seen so far that are allowed earliest.
    """

    n_seen: IntArray
    group_first: IntArray
    group_last: IntArray
    n_allowed_from: IntArray


class _Paths(NamedTuple):
    """The state of `_solve_by_paths`, which matches the rows of a cost matrix to its columns.

    Attributes
    ----------
    discount : float array, by seat
        1 / log2(rank + 1).
    u : float array, by row
        The rows' dual variables, named as in Crouse.
    column_of : int array, by row
        The column matched to the row.
    v : float array, by column
        The columns' dual variables.
    row_of : int array, by column
        The row matched to the column, or `depth` for none.
    distance : float array, by column
        The length of the shortest path found so far from the new row to the column.
    via : int array, by column
        The row before the column on that path.
    unseen : int array
        All the columns, with those whose distance is not yet final at the front.
    """

    discount: FloatArray
    u: FloatArray
    column_of: IntArray
    v: FloatArray
    row_of: IntArray
    distance: FloatArray
    via: IntArray
    unseen: IntArray


def assign_lists(
    lists: Lists, bounds: CountBounds, scores: Array, which: IntArray, order: IntArray
) -> None:
    """Write into `order` the order with the most utility, for the lists numbered in `which`.

    That is the largest sum of score / log2(rank + 1) over a list's top `depth` ranks. Below those,
    the items follow in their original order. `scores` has an entry for each item of `lists`.
    `bounds` are prefix bounds that each list can meet, as `relax_to_group_sizes` returns them.

    The tests compare it with brute force: `deepest_orders` and `dcg_of` in tests/oracles.py.
    """
    lengths = np.diff(lists.offsets)
    places = np.flatnonzero(np.bincount(which, minlength=len(lengths)).astype(bool).repeat(lengths))
    order[places] = places  # the kernel writes only as far as a list's last candidate
    depth = int(bounds.depth[which].max())
    most_items = min(int(lengths.max()), depth * bounds.n_groups)
    position, first, last, seat, tier = np.zeros((5, most_items), dtype=np.int64)
    row_of, via, unseen = np.zeros((3, most_items), dtype=np.int64)
    loss, v, distance = np.zeros((3, most_items))
    discount = 1 / np.log2(np.arange(depth) + 2)
    discount_sums = np.zeros(depth + 1)
    for length in np.unique(bounds.depth[which]).tolist():
        discount_sums[length] = discount[:length].sum()
    u, column_of = np.zeros(depth), np.zeros(depth, dtype=np.int64)
    n_seen, group_first, group_last = np.zeros((3, bounds.n_groups), dtype=np.int64)
    space = (
        _Items(position, first, last, loss, seat),
        _Tiers(tier, *np.zeros((2, depth), dtype=np.int64)),
        _Counters(n_seen, group_first, group_last, np.zeros(depth + 1, dtype=np.int64)),
        _Paths(discount, u, column_of, v, row_of, distance, via, unseen),
    )
    # Scores that a float64 cannot hold need NumPy's long doubles, which numba lacks.
    is_wide = scores.dtype.itemsize > 8 or (
        scores.dtype.kind in "iu" and max(int(scores.max()), -int(scores.min())) > 2**52
    )
    scores = scores.astype(np.longdouble if is_wide else np.float64, copy=False)
    args = lists, bounds.flat, scores, which, discount_sums, *space
    if is_wide:
        assign(*args, order)
    else:
        _assign(*args, out=[order], work=len(places) // 4 + 40 * int(bounds.depth[which].sum()))


def assign(
    lists: Lists,
    bounds: FlatCountBounds,
    scores: FloatArray,
    which: IntArray,
    discount_sums: FloatArray,
    items: _Items,
    tiers: _Tiers,
    counters: _Counters,
    paths: _Paths,
    order: IntArray,
) -> None:
    """Order each list in `which`. The kernel of `assign_lists`.

    Find the candidates, and solve the assignment unless their order by score already meets the
    bounds. Then write the top, followed by all other items in their original order.
    ``discount_sums[d]`` is the sum of the first d discounts. The main cost is that of `_solve`.
    """
    position, first, last, _, seat = items
    for query in which:
        start, depth = lists.offsets[query], bounds.depth[query]
        n_items = _find_candidates(lists, bounds, query, items, counters)
        in_order = True
        for item in range(n_items):
            seat[item] = min(item, depth)
            if last[item] < seat[item] or (item < depth and first[item] > item):
                in_order = False
        if not in_order:
            _seat_in_rounds(scores, items, tiers, n_items, depth, discount_sums[depth], paths)
        rest, item = start + depth, 0
        for place in range(start, position[n_items - 1] + 1 if n_items else start):
            is_candidate = position[item] == place
            if is_candidate and seat[item] < depth:
                order[start + seat[item]] = place
            else:
                order[rest] = place
                rest += 1
            item += is_candidate


_assign = Kernel(assign)


def _find_candidates(
    lists: Lists, bounds: FlatCountBounds, query: int, items: _Items, counters: _Counters
) -> int:
    """Fill `position`, `first` and `last` of a list's candidates, and return how many there are.

    Only a group's best `depth` items can reach the top. And an optional item is not needed if
    `depth` better items are all allowed as early as it is. Were it in the top, one of those would
    be left out, and could take its seat at no loss.

    The cost is O(items + depth x groups).
    """
    n_seen, group_first, group_last, n_allowed_from = counters
    depth, n_groups = bounds.depth[query], bounds.n_groups
    row = bounds.first_row[query] * n_groups
    for counter in (n_seen, group_first, group_last, n_allowed_from):
        _fill(counter, len(counter), 0)
    # Of the `depth` items so far that are allowed earliest, the last is allowed from `latest`.
    n_items = n_seen_in_all = latest = 0
    groups, offsets = lists
    for place in range(offsets[query], offsets[query + 1]):
        group = groups[place]
        if n_seen[group] == depth:
            continue
        n_seen[group] += 1
        nth, first, last = n_seen[group], group_first[group], group_last[group]
        while first < depth and bounds.upper[row + first * n_groups + group] < nth:
            first += 1
        while last < depth and bounds.lower[row + last * n_groups + group] < nth:
            last += 1
        group_first[group], group_last[group] = first, last
        n_seen_in_all += 1
        if n_seen_in_all <= depth:
            is_candidate, latest = first < depth, max(latest, first)
            n_allowed_from[first] += 1
        else:
            is_candidate = last < depth or first < latest
            if first < latest:
                n_allowed_from[first] += 1
                n_allowed_from[latest] -= 1
                while not n_allowed_from[latest]:
                    latest -= 1
        if is_candidate:
            items.position[n_items], items.first[n_items], items.last[n_items] = place, first, last
            n_items += 1
    return n_items


def _seat_in_rounds(
    scores: FloatArray,
    items: _Items,
    tiers: _Tiers,
    n_items: int,
    depth: int,
    discount_sum: float,
    paths: _Paths,
) -> None:
    """Set each candidate's `seat`, in the rounds that the module describes.

    A round that only moves tied items is no gain, and is dropped. `_seat_better_first` puts each
    tier of two right, so only a larger one can hide a difference.
    """
    position, _, _, loss, seat = items
    tier, tier_of_seat, holder = tiers
    _fill(tier, n_items, 0)
    _fill(tier_of_seat, depth, 0)
    is_first_round = again = True
    while again:
        stop, most = n_items, 0.0
        while stop:
            most = max(most, _measure_losses(scores, items, tier[stop - 1], stop))
            stop = tier[stop - 1]
        _solve(items, tiers, n_items, depth, 1 + most * discount_sum, paths)
        _seat_better_first(items, n_items)
        is_gain, is_first_round = is_first_round, False
        for item in range(n_items):
            if not is_gain and seat[item] < depth:
                is_gain = scores[position[item]] != scores[position[holder[seat[item]]]]
        start, has_split, hides_a_difference = 0, False, False
        for item in range(n_items):
            if is_gain and seat[item] < depth:
                holder[seat[item]] = item
            if tier[item] == item:
                start = item
            elif loss[item] - loss[item - 1] > _CLEAR_GAP:
                start, has_split = item, True
            elif item - start >= 2 and _differ(scores[position[item - 2]], scores[position[item]]):
                hides_a_difference = True
            tier[item] = start
        _fill(seat, n_items, depth)
        for at_seat in range(depth):
            seat[holder[at_seat]], tier_of_seat[at_seat] = at_seat, tier[holder[at_seat]]
        again = has_split and hides_a_difference


def _fill(values: IntArray, stop: int, value: int) -> None:
    for index in range(stop):
        values[index] = value


def _differ(score: float, other: float) -> bool:
    """Tell whether two scores differ by more than rounding, unlike 0.3 and 0.1 + 0.2.

    The tolerance stops growing at 1000, since beside a large boost even the last digit is real.
    """
    return score != other and abs(score - other) > 1e-14 * min(abs(score), 1000.0)


def _measure_losses(scores: FloatArray, items: _Items, start: int, stop: int) -> float:
    """Set the `loss` of one tier's items, and return the last.

    Every seat is filled, so shifting and scaling the scores keeps the optimum. Beside an infinite
    score, the finite ones all count as 0, and the infinite as 1 or -1.
    """
    best, worst = scores[items.position[start]], scores[items.position[stop - 1]]
    size = max(abs(best), abs(worst))
    # Halving keeps the difference of two huge scores finite, but would round the very smallest.
    factor = 0.5 if size > 1 else 1.0
    low, high = min(best, worst) * factor, max(best, worst) * factor
    origin = 0.0
    for item in range(start, stop):
        score = scores[items.position[item]]
        if size == np.inf:
            scaled = np.sign(score) if abs(score) == np.inf else 0.0
        else:
            scaled = (score * factor - low) / (high - low if high > low else 1.0)
        origin = scaled if item == start else origin
        items.loss[item] = abs(scaled - origin)
    return items.loss[stop - 1]


def _solve(
    items: _Items, tiers: _Tiers, n_items: int, depth: int, bonus: float, paths: _Paths
) -> None:
    """Set each candidate's `seat` to an assignment of least cost.

    The cost is the item's loss times the seat's discount. An item may take only a seat of its own
    tier, from its first to its last. The solver may leave any item out, so those that a floor
    needs get a `bonus`, which is larger than the whole cost of any assignment.
    """
    by_item = items.first, items.last, items.loss, tiers.of_item
    first, last, loss, tier = np.array([one[:n_items] for one in by_item])[:, :, None]
    costs = loss * paths.discount[:depth] - bonus * (last < depth)
    seats = np.arange(depth)
    costs[(seats < first) | (seats > last) | (tier != tiers.of_seat[:depth])] = np.inf
    _fill(items.seat, n_items, depth)
    for item, seat in np.transpose(linear_sum_assignment(costs)).tolist():
        items.seat[item] = seat


def _solve_by_paths(
    items: _Items, tiers: _Tiers, n_items: int, depth: int, bonus: float, paths: _Paths
) -> None:
    """Do what `_solve` does in compiled code, which cannot call SciPy.

    This is SciPy's method, shortest augmenting paths (Crouse, 2016). It breaks ties the same way,
    so a list gets the same order either way, which tests/utils/test_compile.py checks.

    Rows are matched one at a time. Dijkstra's algorithm finds the shortest path from the new row to
    an unmatched column, in the reduced costs ``cost - u[row] - v[column]``, and each row on the
    path then moves to the next column.

    The invariant is that the matched rows' reduced costs are never negative, and are zero for the
    pairs that are matched. By duality, no matching of those rows costs less. The time is
    O(depth^2 x n_items), and costs are computed as needed rather than stored.

    The rows are the seats and the columns are the items, unless they are equally many. Then the
    matrix is `transposed`, because that is how SciPy takes it, and ties must fall the same way.
    """
    _, first, last, loss, seat = items
    tier, tier_of_seat = tiers.of_item, tiers.of_seat
    discount, u, column_of, v, row_of, distance, via, unseen = paths
    row_of[:n_items], v[:n_items], u[:depth] = depth, 0.0, 0.0
    transposed = n_items == depth
    for new_row in range(depth):
        for column in range(n_items):
            unseen[column], distance[column] = n_items - 1 - column, np.inf
        n_unseen, row, reached = n_items, new_row, 0.0
        # Grow the shortest paths until one ends in an unmatched column.
        while row < depth:
            nearest, least, u_row = 0, np.inf, u[row]
            for index in range(n_unseen):
                column = unseen[index]
                item, at_seat = (row, column) if transposed else (column, row)
                if first[item] <= at_seat <= last[item] and tier[item] == tier_of_seat[at_seat]:
                    cost = loss[item] * discount[at_seat] - (bonus if last[item] < depth else 0.0)
                    length = reached + cost - u_row - v[column]
                    if length < distance[column]:
                        distance[column], via[column] = length, row
                length = distance[column]
                if length < least or (length == least and row_of[column] == depth):
                    nearest, least = index, length
            n_unseen -= 1
            column, reached = unseen[nearest], least
            unseen[nearest], unseen[n_unseen] = unseen[n_unseen], column
            row = row_of[column]
        # Update the dual variables, which restores the invariant for the matching to come.
        u[new_row] += reached
        for index in range(n_unseen, n_items):
            seen = unseen[index]
            v[seen] -= reached - distance[seen]
            if row_of[seen] < depth:
                u[row_of[seen]] += reached - distance[seen]
        # Augment: walk the path backward, matching each column to the row before it.
        while row != new_row:
            row = via[column]
            row_of[column] = row
            column_of[row], column = column, column_of[row]
    for item in range(n_items):
        seat[item] = column_of[item] if transposed else row_of[item]


_solve.compiled_as = _solve_by_paths  # type: ignore[attr-defined]


def _seat_better_first(items: _Items, n_items: int) -> None:
    """Seat the better of two items first wherever both may move, which never costs utility.

    The solver is free to put tied items in any order. This restores row order among them, and the
    order within each group.
    """
    _, first, last, _, seat = items
    settled = False
    while not settled:
        settled = True
        for item in range(n_items - 1):
            other, earliest, best = item, first[item], seat[item]
            for worse in range(item + 1, n_items):
                if best > seat[worse] >= earliest and last[worse] >= seat[item]:
                    other, best = worse, seat[worse]
            if other != item:
                seat[item], seat[other] = seat[other], seat[item]
                settled = False
