"""Pick each page's shortlist in one pass, wherever that is provably the best one.

The pass goes down the rows left, best first. It skips a row only if no shortlist could hold it
beside the rows taken so far, for one of two reasons:

- the row is in a constraint that has reached its cap; or
- taking it would leave the floors of some set more seats short than the page has left.

So if the pass fills as many seats as any shortlist can, it has met every floor as far as the list
has rows for it, and no shortlist has better rows. If, further, one set of disjoint constraints
caused every skip, the shortlists form a matroid, and none has a larger total score either.

Otherwise the pass stops, and leaves the page to the solver. Take rows (x, p), (x, q) and (y, p),
with k = 2 and a cap of 1 on every label. The pass takes the first row and then finds no other, but
the last two would have filled the page.
"""

import heapq
from typing import NamedTuple

import numpy as np

from skfairrank._quota._matrix import ConstraintMatrix
from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import IntArray

# The queue of rows that were skipped for a reason of their own. It is never passed over.
_UNSHARED = 0


class Pages(NamedTuple):
    """Lists laid end to end, each best first, to be filled in pages of k ranks.

    Attributes
    ----------
    offsets, depth : int arrays
        Where each list starts, and the last rank to fill in it.
    k : int
    by_score : bool
        Whether the objective is the total score.
    drops : bool
        Whether a seat that the shortlist does not fill stays empty. Every page is then k ranks
        long, however few rows it has, so `depth` may be more than a list's length.
    deadline : int array
        By row, a rank. The row is seated first on the page that holds that rank, if it has no seat
        by then. Deadlines never fall along a list. An empty array means that there are none.
    n_quotas : int array
        By constraint set, the number of quotas in it.
    """

    offsets: IntArray
    depth: IntArray
    k: int
    by_score: bool
    drops: bool
    deadline: IntArray
    n_quotas: IntArray


class Progress(NamedTuple):
    """The rows in their order so far.

    Attributes
    ----------
    order : int array
        Each list's rows: those on its pages, and then the rest in order of score.
    page : int array
        For each place in `order`, the page whose shortlist has the row, from 1. It is 0 for a row
        that is on no page, or that only fills a seat that no row within the caps could take.
    n_placed, n_pages : int arrays
        By list, the rows that are on its pages, and the number of those pages.
    """

    order: IntArray
    page: IntArray
    n_placed: IntArray
    n_pages: IntArray


class _Counts(NamedTuple):
    """The pass's running counts.

    Attributes
    ----------
    supply, seated : int arrays
        By constraint, its rows that are left, and those on this page.
    due, needed : int arrays
        By set, the sum of its floors, each cut to its supply; and what this page still lacks of it.
    excess : int array
        By set, the sum of the rows left that its caps shut out of one page.
    placed : int array
        By row, 1 once its rank is final.
    """

    supply: IntArray
    seated: IntArray
    due: IntArray
    needed: IntArray
    excess: IntArray
    placed: IntArray


class _Waiting(NamedTuple):
    """The rows that a page skipped, kept so that later pages need not look at them all again.

    Suppose that a seller with a cap of 1 has a third of the rows. Its rows pile up at the top of
    what is left, and a plain scan would skip the whole pile on every page, in quadratic time.

    So a skipped row waits in a queue for the reason that it was skipped, such as "this seller is at
    its cap". Once that reason has refused one row on a page, it would refuse all the others, and
    the queue is *closed* until the next page. A page then looks at about k rows, and one for each
    queue that it closes. Each queue is a skew heap, since rows may join it out of order.

    A row is its position in the sorted lists, so a lower row is a better one, and -1 means none.
    `root`, `newest` and `closed` go by queue, and the rest by row.

    Attributes
    ----------
    root : int array
        The queue's best row.
    newest : int array
        The row that joined last, if it is still there.
    closed : int array
        1 if the queue's reason has refused a row on this page.
    queue : int array
        The queue that the row is in, or is about to join.
    left, right : int arrays
        The row's children in its heap.
    """

    root: IntArray
    newest: IntArray
    closed: IntArray
    queue: IntArray
    left: IntArray
    right: IntArray


def greedy_pages(pages: Pages, matrix: ConstraintMatrix) -> Progress:
    """Fill each list down to its depth, or down to a page that the pass cannot prove."""
    n_rows, n_constraints, n_sets = matrix.n_rows, len(matrix.lower), len(matrix.max_per_row)
    n_queues, n_lists = 1 + n_constraints + n_sets, len(pages.depth)
    # The kernel cuts its working arrays out of these two. On a short list, to make and pass each
    # one apart would take longer than the pass itself.
    zeros = np.zeros(2 * n_constraints + 3 * n_sets + n_rows + n_queues, dtype=np.int32)
    links = np.full(2 * n_queues + 3 * n_rows, -1, dtype=np.int64)
    page, by_list = np.zeros(n_rows, dtype=np.int32), np.zeros((2, n_lists), dtype=np.int64)
    progress = Progress(np.arange(n_rows), page, by_list[0], by_list[1])
    work = 3 * n_rows + 5 * sum(pages.depth.tolist())
    _greedy_select(pages, matrix, zeros, links, out=[progress], work=work)
    return progress


def _working_arrays(
    matrix: ConstraintMatrix, zeros: IntArray, links: IntArray
) -> tuple[_Counts, _Waiting]:
    """Cut up the two arrays that `greedy_pages` makes."""
    n_rows, n_constraints, n_sets = (
        len(matrix.indptr) - 1,
        len(matrix.lower),
        len(matrix.max_per_row),
    )
    n_queues = 1 + n_constraints + n_sets
    supply, zeros = _cut(zeros, n_constraints)
    seated, zeros = _cut(zeros, n_constraints)
    due, zeros = _cut(zeros, n_sets)
    needed, zeros = _cut(zeros, n_sets)
    excess, zeros = _cut(zeros, n_sets)
    placed, closed = _cut(zeros, n_rows)
    root, links = _cut(links, n_queues)
    newest, links = _cut(links, n_queues)
    queue, links = _cut(links, n_rows)
    left, right = _cut(links, n_rows)
    counts = _Counts(supply, seated, due, needed, excess, placed)
    return counts, _Waiting(root, newest, closed, queue, left, right)


def _cut(values: IntArray, size: int) -> tuple[IntArray, IntArray]:
    return values[:size], values[size:]


@Kernel
def _greedy_select(
    pages: Pages, matrix: ConstraintMatrix, zeros: IntArray, links: IntArray, progress: Progress
) -> None:
    """Fill the pages of every list, by the rule in this module's docstring.

    Between pages, a list's rows from `unseen` on have not been looked at. Each row before that is
    either placed or waiting in a queue. `counts` describes the rows that are not placed.

    A list takes time in proportion to its entries in the matrix, and a logarithm more for the rows
    that wait. `best_shortlists` in tests/oracles.py states the rule by brute force.
    """
    order, page, n_placed, n_pages = progress
    counts, waiting = _working_arrays(matrix, zeros, links)
    roots, skipped = [0], [0]  # the item only tells numba their type
    for query in range(len(n_pages)):
        if not pages.depth[query]:
            continue
        first, stop = pages.offsets[query], pages.offsets[query + 1]
        _update_available(order, first, stop, 1, matrix, counts)
        roots.clear()
        start = unseen = first  # `start` is where the page begins in `order`
        while n_pages[query] * pages.k < pages.depth[query] and start < stop:
            skipped.clear()
            n_chosen, unseen = _pick(
                pages, matrix, counts, waiting, roots, skipped, progress, query, start, unseen
            )
            _enqueue(skipped, roots, waiting)
            if n_chosen < 0:
                break
            n_pages[query] += 1
            for place in range(start, start + n_chosen):
                page[place] = n_pages[query]
            end = start + n_chosen if pages.drops else min(start + pages.k, stop)
            for place in range(start + n_chosen, end):
                row = _pop_best(roots, waiting)
                if row < 0:
                    row, unseen = unseen, unseen + 1
                order[place] = row
            for place in range(start, end):
                counts.placed[order[place]] = 1
            _update_available(order, start, end, -1, matrix, counts)
            start = end
        n_placed[query] = start - first

        # The rows that were seen and not placed come next. The unseen are in place already.
        place = start
        for row in range(first, unseen):
            if not counts.placed[row]:
                order[place], place = row, place + 1
                waiting.root[waiting.queue[row]] = waiting.newest[waiting.queue[row]] = -1
        _update_available(order, start, stop, -1, matrix, counts)


def _update_available(
    order: IntArray, first: int, stop: int, change: int, matrix: ConstraintMatrix, counts: _Counts
) -> None:
    """Add the rows ``order[first:stop]`` to the supply, or with a `change` of -1 remove them."""
    indptr, indices, lower, upper, _, constraint_set, _ = matrix
    supply, _, due, _, excess, _ = counts
    for place in range(first, stop):
        row = order[place]
        for entry in range(indptr[row], indptr[row + 1]):
            constraint = indices[entry]
            if constraint >= 0:
                nth = supply[constraint] + (change > 0)
                supply[constraint] += change
                if nth <= lower[constraint]:
                    due[constraint_set[constraint]] += change
                if nth > upper[constraint]:
                    excess[constraint_set[constraint]] += change


def _pick(
    pages: Pages,
    matrix: ConstraintMatrix,
    counts: _Counts,
    waiting: _Waiting,
    roots: list[int],
    skipped: list[int],
    progress: Progress,
    query: int,
    start: int,
    unseen: int,
) -> tuple[int, int]:
    """Write one page's shortlist from ``order[start]`` on, and add to `skipped` the rows refused.

    Return the shortlist's size, or -1 if it is not proven to be the best; and the new `unseen`.
    """
    indptr, indices, lower, upper, _, constraint_set, max_per_row = matrix
    _, seated, due, needed, excess, _ = counts
    deadline, n_sets, stop = pages.deadline, len(max_per_row), pages.offsets[query + 1]
    order, seats = progress.order, min(pages.k, stop - start)
    last_rank = progress.n_pages[query] * pages.k + (pages.k if pages.drops else seats)
    for set_index in range(n_sets):
        needed[set_index] = due[set_index]

    n_chosen = n_forced_over_cap = 0
    blamed, proven, is_forced = -1, True, True
    while n_chosen < seats:
        row = _pop_best(roots, waiting) if len(roots) else -1
        if row < 0:
            if unseen == stop:
                break
            row, unseen = unseen, unseen + 1
            waiting.queue[row] = _UNSHARED

        if is_forced and not (len(deadline) and deadline[row] <= last_rank):
            # The rows that were due on this page are in. Now work out how many seats the caps
            # allow at most, and how much of each set's floors those seats can still meet.
            is_forced = False
            for set_index in range(n_sets):
                shut_out = -((n_forced_over_cap - excess[set_index]) // max_per_row[set_index])
                seats = min(seats, stop - start - shut_out)
            for set_index in range(n_sets):
                # Among several quotas, which is to fall short is for the solver to say.
                if pages.n_quotas[set_index] == 1:
                    reachable = (seats - n_chosen) * max_per_row[set_index]
                    needed[set_index] = min(needed[set_index], reachable)

        # Seat the row on trial, and find a set that objects, and the queue of that objection.
        # A waiting row stays in its own queue if it can, or whole queues would move on every page.
        cause, queue, own_queue = -1, _UNSHARED, waiting.queue[row]
        for entry in range(indptr[row], indptr[row + 1]):
            constraint = indices[entry]
            if constraint >= 0:
                seated[constraint] += 1
                needed[constraint_set[constraint]] -= seated[constraint] <= lower[constraint]
                if seated[constraint] > upper[constraint]:
                    n_forced_over_cap += is_forced
                    if queue != own_queue or queue == _UNSHARED:
                        cause, queue = constraint_set[constraint], 1 + constraint
        for set_index in range(n_sets):
            is_short = needed[set_index] > (seats - n_chosen - 1) * max_per_row[set_index]
            if is_short and (queue != own_queue or queue == _UNSHARED):
                cause, queue = set_index, _floor_queue(row, set_index, matrix)

        if is_forced or (cause < 0 and n_chosen < seats):
            order[start + n_chosen] = row
            n_chosen += 1
            continue
        _unseat(row, matrix, counts)
        skipped.append(row)
        waiting.queue[row], waiting.closed[queue] = queue, 1
        if cause >= 0 and n_chosen < seats:
            if pages.by_score and (max_per_row[cause] > 1 or (blamed >= 0 and blamed != cause)):
                proven = False
            blamed = cause

    for place in range(start, start + n_chosen):
        _unseat(order[place], matrix, counts)
    return n_chosen if proven and n_chosen == seats else -1, unseen


def _floor_queue(row: int, set_index: int, matrix: ConstraintMatrix) -> int:
    """Return the queue of a row that was refused because it does not help this set's floors.

    If the set's constraints are disjoint, the other rows of its constraint would not help either.
    Nor, if it is in none of them, would the other rows that are in none.
    """
    if matrix.max_per_row[set_index] > 1:
        return _UNSHARED
    for entry in range(matrix.indptr[row], matrix.indptr[row + 1]):
        constraint = matrix.indices[entry]
        if constraint >= 0 and matrix.constraint_set[constraint] == set_index:
            return 1 + constraint
    return 1 + len(matrix.lower) + set_index


def _unseat(row: int, matrix: ConstraintMatrix, counts: _Counts) -> None:
    """Take a row off this page's counts."""
    for entry in range(matrix.indptr[row], matrix.indptr[row + 1]):
        constraint = matrix.indices[entry]
        if constraint >= 0:
            helped = counts.seated[constraint] <= matrix.lower[constraint]
            counts.needed[matrix.constraint_set[constraint]] += helped
            counts.seated[constraint] -= 1


def _pop_best(roots: list[int], waiting: _Waiting) -> int:
    """Take the best waiting row out of its queue, passing over closed queues.

    `roots` is a heap that holds the root of every open queue. It may hold stale entries too.
    """
    root, newest, closed, queue_of, left, right = waiting
    while len(roots):
        row = heapq.heappop(roots)
        queue = queue_of[row]
        if root[queue] == row and (queue == _UNSHARED or not closed[queue]):
            root[queue] = _merge(left[row], right[row], left, right)
            if root[queue] >= 0:
                heapq.heappush(roots, root[queue])
            if newest[queue] == row:
                newest[queue] = -1
            return row
    return -1


def _enqueue(skipped: list[int], roots: list[int], waiting: _Waiting) -> None:
    """End a page: put the rows that it skipped in their queues, and open those again."""
    root, newest, closed, queue_of, left, right = waiting
    for row in skipped:
        queue = queue_of[row]
        left[row] = right[row] = -1
        if 0 <= newest[queue] < row and left[newest[queue]] < 0:
            # Rows mostly join in order. Chained like this, they come and go in constant time.
            left[newest[queue]] = row
        else:
            root[queue] = _merge(root[queue], row, left, right)
        newest[queue] = row
    for row in skipped:
        if closed[queue_of[row]]:
            closed[queue_of[row]] = 0
            heapq.heappush(roots, root[queue_of[row]])


def _merge(one: int, other: int, left: IntArray, right: IntArray) -> int:
    """Merge two skew heaps and return the root, in amortised logarithmic time."""
    if one < 0 or other < 0:
        return max(one, other)
    root, other = min(one, other), max(one, other)
    node = root
    while other >= 0:
        # Merge `other` with the node's right child, and swap the children.
        child, right[node] = right[node], left[node]
        if child < 0 or other < child:
            child, other = other, child
        left[node] = child
        node = child
    return root
