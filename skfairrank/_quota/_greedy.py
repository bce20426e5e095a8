"""Pick each page's shortlist in one pass, wherever that is provably the best one.

The pass skips a row only if no shortlist could hold it beside the rows taken so far. So if it
fills as many seats as any can, and meets every floor as far as the list has rows for it, no
shortlist has better rows. If one family of disjoint cells caused every skip, the shortlists form a
matroid, and none has a larger total score either.
"""

from typing import Any, NamedTuple

import numpy as np

from skfairrank._quota._constraints import Cells
from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import Buffer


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


def greedy_pages(pages: Pages, cells: Cells) -> Progress:
    """Fill each list down to its depth, or to a page that the pass cannot prove."""
    supply, seated = np.zeros((2, len(cells.lower)), dtype=np.int32)
    due, needed, excess = np.zeros((3, len(cells.reach)), dtype=np.int64)
    counts = _Counts(supply, seated, due, needed, excess, np.empty(pages.k, dtype=np.int64))
    n_rows = int(pages.offsets[-1])
    progress = Progress(np.arange(n_rows), np.zeros(len(pages.depth), dtype=np.int64))
    work = n_rows * (3 + int(pages.depth.max()) // (4 * pages.k))
    _pass(pages, cells, counts, out=[progress], work=work)
    return progress


@Kernel
def _pass(pages: Pages, cells: Cells, counts: _Counts, progress: Progress) -> None:
    order, done = progress
    for query in range(len(done)):
        first, stop = pages.offsets[query], pages.offsets[query + 1]
        _restock(order, first, stop, 1, cells, counts)
        while done[query] < pages.depth[query] and _pick(pages, cells, counts, order, first, stop):
            size = min(pages.k, stop - first)
            _restock(order, first, first + size, -1, cells, counts)
            first += size
            done[query] += size
        _restock(order, first, stop, -1, cells, counts)


def _restock(
    order: Buffer, first: int, stop: int, change: int, cells: Cells, counts: _Counts
) -> None:
    """Add these rows to the supply, or take them from it."""
    starts, held, lower, upper, _, family, _ = cells
    supply, _, due, _, excess, _ = counts
    for place in range(first, stop):
        row = order[place]
        for entry in range(starts[row], starts[row + 1]):
            cell = held[entry]
            if cell >= 0:
                nth = supply[cell] + (change > 0)
                supply[cell] += change
                if nth <= lower[cell]:
                    due[family[cell]] += change
                if nth > upper[cell]:
                    excess[family[cell]] += change


def _pick(
    pages: Pages, cells: Cells, counts: _Counts, order: Buffer, first: int, stop: int
) -> bool:
    """Move the shortlist to the front of ``order[first:stop]``, if it is proven."""
    starts, held, lower, upper, _, family, reach = cells
    _, seated, due, needed, excess, chosen = counts
    seats = min(pages.k, stop - first)
    for kin in range(len(reach)):
        needed[kin] = due[kin]
        seats = min(seats, stop - first - (excess[kin] + reach[kin] - 1) // reach[kin])

    n_chosen, place, blamed, proven = 0, first, -1, True
    while n_chosen < seats and place < stop:
        row, cause = order[place], -1
        for entry in range(starts[row], starts[row + 1]):
            cell = held[entry]
            if cell >= 0:
                seated[cell] += 1
                needed[family[cell]] -= seated[cell] <= lower[cell]
                cause = family[cell] if seated[cell] > upper[cell] else cause
        for kin in range(len(reach)):
            cause = kin if needed[kin] > (seats - n_chosen - 1) * reach[kin] else cause
        if cause < 0:
            chosen[n_chosen] = place
            n_chosen += 1
        else:
            _unseat(row, cells, counts)
            if pages.by_score and (reach[cause] > 1 or (blamed >= 0 and blamed != cause)):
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


def _unseat(row: int, cells: Cells, counts: _Counts) -> None:
    for entry in range(cells.starts[row], cells.starts[row + 1]):
        cell = cells.cells[entry]
        if cell >= 0:
            counts.needed[cells.family[cell]] += counts.seated[cell] <= cells.lower[cell]
            counts.seated[cell] -= 1
