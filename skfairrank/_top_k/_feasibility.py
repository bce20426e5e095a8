"""Check that the rows kept of each class are varied enough to fill a page within the caps."""

import numpy as np

from skfairrank._quota._matrix import ConstraintMatrix
from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import Array, IntArray


def needs_more_candidates(
    rows: Array, sizes: Array, keep: int, caps: ConstraintMatrix, min_feasible: int
) -> Array:
    """Return the classes that lost rows, and kept fewer than `min_feasible` that fit the caps
    together.

    `rows` has the best `keep` of each class in turn, and `sizes` how many each had before.
    """
    cut, ends = np.flatnonzero(sizes > keep), np.minimum(sizes, keep).cumsum()
    lacking, seated = np.zeros(len(cut), np.uint8), np.zeros(len(caps.upper), np.int32)
    _count_feasible(
        rows, ends[cut], keep, caps, min_feasible, seated, out=[lacking], work=3 * len(rows)
    )
    return cut[lacking > 0]


@Kernel
def _count_feasible(
    rows: IntArray,
    ends: IntArray,
    keep: int,
    caps: ConstraintMatrix,
    min_feasible: int,
    seated: IntArray,
    lacking: IntArray,
) -> None:
    indptr, cells, upper = caps.indptr, caps.indices, caps.upper
    for span in range(len(lacking)):
        n_fit = 0
        for place in range(ends[span] - keep, ends[span]):
            first, last, fits = indptr[rows[place]], indptr[rows[place] + 1], True
            for entry in range(first, last):
                fits = fits and (cells[entry] < 0 or seated[cells[entry]] < upper[cells[entry]])
            n_fit += fits
            for entry in range(first, last):
                seated[cells[entry]] += fits and cells[entry] >= 0
        for place in range(ends[span] - keep, ends[span]):
            for entry in range(indptr[rows[place]], indptr[rows[place] + 1]):
                seated[cells[entry]] = 0
        lacking[span] = n_fit < min_feasible
