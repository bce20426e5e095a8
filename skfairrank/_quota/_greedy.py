"""Pick each page's shortlist in one pass, wherever that is provably the best one.

The pass skips a row only if no shortlist could hold it beside the rows taken so far. So if it
fills as many seats as any can, and meets every floor as far as the list has rows for it, no
shortlist has better rows. If one family of disjoint cells caused every skip, the shortlists form a
matroid, and none has a larger total score either.
"""

from typing import Any, NamedTuple

import numpy as np

from skfairrank._quota._matrix import ConstraintMatrix
from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import IntArray


class Pages(NamedTuple):
    """Lists end to end, each best first, to be filled in pages of k ranks down to `depth`."""

    offsets: Any
    depth: Any
    k: int
    by_score: bool


class Progress(NamedTuple):
    """The positions in their order so far, and how many of each list's are final."""

    order: Any
    done: Any


class _Counts(NamedTuple):
    """By cell, its rows unplaced and on this page. By family, sums over its cells.

    `due` is the floors, as far as there are rows for them, and `needed` what this page still lacks
    of that. `excess` is the rows that the caps shut out.
    """

    supply: Any
    seated: Any
    due: Any
    needed: Any
    excess: Any
    chosen: Any


def greedy_pages(pages: Pages, cells: ConstraintMatrix) -> Progress:
    """Fill each list down to its depth, or to a page that the pass cannot prove."""
    supply, seated = np.zeros((2, len(cells.lower)), dtype=np.int32)
    due, needed, excess = np.zeros((3, len(cells.max_per_row)), dtype=np.int64)
    counts = _Counts(supply, seated, due, needed, excess, np.empty(pages.k, dtype=np.int64))
    n_rows = int(pages.offsets[-1])
    progress = Progress(np.arange(n_rows), np.zeros(len(pages.depth), dtype=np.int64))
    work = n_rows * (3 + int(pages.depth.max()) // (4 * pages.k))
    _greedy_select(pages, cells, counts, out=[progress], work=work)
    return progress


@Kernel
def _greedy_select(
    pages: Pages, cells: ConstraintMatrix, counts: _Counts, progress: Progress
) -> None:
    order, done = progress
    for query in range(len(done)):
        first, stop = pages.offsets[query], pages.offsets[query + 1]
        _update_available(order, first, stop, 1, cells, counts)
        while done[query] < pages.depth[query] and _pick(pages, cells, counts, order, first, stop):
            size = min(pages.k, stop - first)
            _update_available(order, first, first + size, -1, cells, counts)
            first += size
            done[query] += size
        _update_available(order, first, stop, -1, cells, counts)


def _update_available(
    order: IntArray, first: int, stop: int, change: int, cells: ConstraintMatrix, counts: _Counts
) -> None:
    """Add these rows to the supply, or take them from it."""
    indptr, held, lower, upper, _, constraint_set, _ = cells
    supply, _, due, _, excess, _ = counts
    for place in range(first, stop):
        row = order[place]
        for entry in range(indptr[row], indptr[row + 1]):
            constraint = held[entry]
            if constraint >= 0:
                nth = supply[constraint] + (change > 0)
                supply[constraint] += change
                if nth <= lower[constraint]:
                    due[constraint_set[constraint]] += change
                if nth > upper[constraint]:
                    excess[constraint_set[constraint]] += change


def _pick(
    pages: Pages, cells: ConstraintMatrix, counts: _Counts, order: IntArray, first: int, stop: int
) -> bool:
    """Move the shortlist to the front of ``order[first:stop]``, if it is proven."""
    indptr, held, lower, upper, _, constraint_set, max_per_row = cells
    _, seated, due, needed, excess, chosen = counts
    seats = min(pages.k, stop - first)
    for set_index in range(len(max_per_row)):
        needed[set_index] = due[set_index]
        seats = min(
            seats,
            stop
            - first
            - (excess[set_index] + max_per_row[set_index] - 1) // max_per_row[set_index],
        )

    n_chosen, place, blamed, proven = 0, first, -1, True
    while n_chosen < seats and place < stop:
        row, cause = order[place], -1
        for entry in range(indptr[row], indptr[row + 1]):
            constraint = held[entry]
            if constraint >= 0:
                seated[constraint] += 1
                needed[constraint_set[constraint]] -= seated[constraint] <= lower[constraint]
                cause = (
                    constraint_set[constraint] if seated[constraint] > upper[constraint] else cause
                )
        for set_index in range(len(max_per_row)):
            cause = (
                set_index
                if needed[set_index] > (seats - n_chosen - 1) * max_per_row[set_index]
                else cause
            )
        if cause < 0:
            chosen[n_chosen] = place
            n_chosen += 1
        else:
            _unseat(row, cells, counts)
            if pages.by_score and (max_per_row[cause] > 1 or (blamed >= 0 and blamed != cause)):
                proven = False
            blamed = cause
        place += 1

    for seat in range(n_chosen):
        _unseat(order[chosen[seat]], cells, counts)
    if n_chosen < seats or not proven:
        return False
    # From the back, slide the rows that were skipped down over those that were chosen.
    seat = n_chosen - 1
    for back in range(place - 1, first - 1, -1):
        if seat >= 0 and chosen[seat] == back:
            chosen[seat] = order[back]
            seat -= 1
        else:
            order[back + n_chosen - 1 - seat] = order[back]
    for seat in range(n_chosen):
        order[first + seat] = chosen[seat]
    return True


def _unseat(row: int, cells: ConstraintMatrix, counts: _Counts) -> None:
    for entry in range(cells.indptr[row], cells.indptr[row + 1]):
        constraint = cells.indices[entry]
        if constraint >= 0:
            counts.needed[cells.constraint_set[constraint]] += (
                counts.seated[constraint] <= cells.lower[constraint]
            )
            counts.seated[constraint] -= 1
