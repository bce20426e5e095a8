"""The audit's search for one swap that would have brought a page nearer to its quotas.

A swap puts a row from further down in place of one on the page. Finding one proves that the page's
miss was avoidable, with no need to trust the re-ranker. The search knows nothing of how the
re-ranker picks, and only the rule by which pages are compared: caps first, then floors.
"""

from typing import NamedTuple

import numpy as np

from skfairrank._quota._matrix import ConstraintMatrix, row_classes
from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import BoolArray, IntArray


class MissedPages(NamedTuple):
    """The pages of k ranks that miss a quota, in order: each one's list, and its last rank."""

    query: IntArray
    last: IntArray
    k: int


class _Substitutes(NamedTuple):
    """The last row of each class in each list. List q has ``rows[offsets[q]:offsets[q + 1]]``.

    Rows of one class count toward the same quotas, so these stand for all the rows below a page.
    """

    rows: IntArray
    offsets: IntArray


def find_mending_swaps(
    matrix: ConstraintMatrix, offsets: IntArray, pages: MissedPages, deadline: IntArray
) -> BoolArray:
    """Mark the first page of each list that a swap would improve.

    The matrix has the lists end to end between `offsets`, each in the order that is being audited.
    A row may not leave a page if its `deadline` is on or before the page's last rank.
    """
    classes = row_classes(matrix.n_rows, *matrix.pairs())
    query = np.arange(len(offsets) - 1).repeat(np.diff(offsets))
    from_the_end = np.unique((query * (classes.max() + 1) + classes)[::-1], return_index=True)[1]
    rows = np.sort(matrix.n_rows - 1 - from_the_end)
    substitutes = _Substitutes(rows, rows.searchsorted(offsets))

    found, seated = np.zeros(len(pages.query), np.uint8), np.zeros(len(matrix.lower), np.int32)
    shortfall = np.zeros(int(matrix.quota.max(initial=0)) + 1, dtype=np.int64)
    work = int(np.diff(substitutes.offsets)[pages.query].sum()) + 3 * pages.k * len(found)
    args = matrix, offsets, pages, deadline, substitutes, seated, shortfall
    _find_swaps(*args, out=[found], work=work)
    return found.view(bool)


@Kernel
def _find_swaps(
    matrix: ConstraintMatrix,
    offsets: IntArray,
    pages: MissedPages,
    deadline: IntArray,
    substitutes: _Substitutes,
    seated: IntArray,
    shortfall: IntArray,
    found: IntArray,
) -> None:
    """Try, on each page, every substitute from below it against every row that may leave.

    The newcomer has to be within all its caps. Beyond that:

    - If a row that may leave is over a cap, the swap has to show that more seats could have been
      filled within the caps. It does if the newcomer fits even before anyone leaves, or if no cap
      is broken afterwards.
    - Otherwise it has to lower the shortfall of some quota, and raise that of none.

    `seated` has the page's count in each constraint. `shortfall` has, by quota, the change that the
    swap on trial makes. Both are all zeros between pages. A page costs at most k steps for each
    class below it. tests/quota/test_audit_swaps.py compares this with a search over all shortlists.
    """
    last_found = -1
    for page in range(len(found)):
        query, last = pages.query[page], pages.last[page]
        if query == last_found:
            continue
        start, stop = offsets[query] + (last - 1) // pages.k * pages.k, offsets[query] + last
        excess, could_shed = 0, False
        for row in range(start, stop):
            excess += _seat(row, 1, matrix, seated, shortfall)
        for row in range(start, stop):
            could_shed = could_shed or (deadline[row] > last and _is_over_cap(row, matrix, seated))
        for quota in range(len(shortfall)):
            shortfall[quota] = 0

        nth = substitutes.offsets[query + 1] - 1
        while nth >= substitutes.offsets[query] and substitutes.rows[nth] >= stop:
            newcomer, nth = substitutes.rows[nth], nth - 1
            more_excess = _seat(newcomer, 1, matrix, seated, shortfall)
            mends = could_shed and more_excess == 0
            if not mends and (could_shed or _helps_floors(shortfall)):
                for row in range(start, stop):
                    if deadline[row] > last and not mends:
                        left_over = excess + more_excess + _seat(row, -1, matrix, seated, shortfall)
                        if not _is_over_cap(newcomer, matrix, seated):
                            mends = left_over == 0 if could_shed else _helps_floors(shortfall)
                        _seat(row, 1, matrix, seated, shortfall)
            _seat(newcomer, -1, matrix, seated, shortfall)
            if mends:
                found[page], last_found = 1, query
                break
        for row in range(start, stop):
            _seat(row, -1, matrix, seated, shortfall)
        for quota in range(len(shortfall)):
            shortfall[quota] = 0


def _seat(
    row: int, change: int, matrix: ConstraintMatrix, seated: IntArray, shortfall: IntArray
) -> int:
    """Add a row to the page, or with -1 take it off. Return the change in the seats over caps."""
    excess = 0
    for entry in range(matrix.indptr[row], matrix.indptr[row + 1]):
        constraint = matrix.indices[entry]
        if constraint >= 0:
            nth = seated[constraint] + (change > 0)
            seated[constraint] += change
            if nth <= matrix.lower[constraint]:
                shortfall[matrix.quota[constraint]] -= change
            if nth > matrix.upper[constraint]:
                excess += change
    return excess


def _helps_floors(shortfall: IntArray) -> bool:
    """Tell whether these changes lower some quota's shortfall, and raise none."""
    lowest = highest = 0
    for change in shortfall:
        lowest, highest = min(lowest, change), max(highest, change)
    return lowest < 0 and highest == 0


def _is_over_cap(row: int, matrix: ConstraintMatrix, seated: IntArray) -> bool:
    for entry in range(matrix.indptr[row], matrix.indptr[row + 1]):
        constraint = matrix.indices[entry]
        if constraint >= 0 and seated[constraint] > matrix.upper[constraint]:
            return True
    return False
