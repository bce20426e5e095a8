"""Which rows count toward which constraints, and so which rows can stand in for others."""

from typing import NamedTuple

import numpy as np

from skfairrank._input._labels import entries_of
from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import IntArray


class ConstraintMatrix(NamedTuple):
    """Rows by constraints, in SciPy's CSR layout, with each constraint's bounds.

    Attributes
    ----------
    indptr, indices : int arrays
        Row r is in the constraints ``indices[indptr[r]:indptr[r + 1]]``. An entry of -1 is padding.
        Every row has at least one entry.
    lower, upper : int arrays
        By constraint, its floor and its cap on a page.
    quota : int array
        By constraint, the position of its quota in the user's list.
    constraint_set : int array
        By constraint, its set. A set is the constraints that compete for the same seats: those of
        one quota, or of several quotas on disjoint groups of one column.
    max_per_row : int array
        By set, the most of its constraints that one row is in. That is 1 unless rows have several
        labels.
    """

    indptr: IntArray
    indices: IntArray
    lower: IntArray
    upper: IntArray
    quota: IntArray
    constraint_set: IntArray
    max_per_row: IntArray

    @property
    def n_rows(self) -> int:
        return len(self.indptr) - 1

    def entry_rows(self) -> IntArray:
        """Return the row of each entry of `indices`."""
        return np.arange(self.n_rows).repeat(np.diff(self.indptr))

    def pairs(self) -> tuple[IntArray, IntArray]:
        """Return the constraint and the row of each entry that is not padding, row by row."""
        is_real = self.indices >= 0
        return self.indices[is_real], self.entry_rows()[is_real]

    def take(self, rows: IntArray) -> "ConstraintMatrix":
        """Keep these rows, numbered from 0 in the order given."""
        entries, _ = entries_of(self.entry_rows(), rows)
        indptr = np.append(0, np.diff(self.indptr)[rows].cumsum())
        return self._replace(indptr=indptr, indices=self.indices[entries])


def row_classes(n_rows: int, constraints: IntArray, rows: IntArray) -> IntArray:
    """Give the same number to the rows that are in exactly the same constraints.

    The arguments are as from `ConstraintMatrix.pairs`. The numbers need not be consecutive.

    >>> row_classes(4, np.array([0, 1, 0, 0, 1]), np.array([0, 0, 1, 3, 3])).tolist()
    [2, 1, 0, 2]
    """
    row_class = np.zeros(n_rows, dtype=np.int64)
    nth = np.arange(len(rows)) - rows.searchsorted(rows)
    n_constraints = int(constraints.max(initial=0)) + 1
    # Split the classes by each row's first constraint, then by its second, and so on.
    for step in range(nth.max(initial=-1) + 1):
        now = nth == step
        keys = row_class[rows[now]] * n_constraints + constraints[now]
        row_class[rows[now]] = row_class.max() + 1 + np.unique(keys, return_inverse=True)[1]
    return row_class


def rows_needed(cross_caps: ConstraintMatrix, depth: int, k: int) -> int:
    """Return how many rows of a class can stand in for all its worse ones, down to rank `depth`.

    Rows that are in the same constraints are interchangeable, so only the best few of each such
    class matter. But a cap on each of many labels, such as sellers, puts nearly every row in a
    class of its own. So such caps, here called *cross caps*, are left out of the classes, and
    handled by this fact:

    Say that a row is in at most p cross caps, with p at least 1, and that a class has m rows that
    fit within the cross caps all together. A cap of u seats takes u rows to fill, and then shuts
    out at most u of those m. So the other k - 1 rows on a page shut out at most p each, on average.
    If m > p * (k - 1), one of the m can take the seat of any worse row of the class. No cap breaks,
    no floor's count changes, and the total score does not fall. For pages down to rank d, the
    earlier ones may have used d - k of the m. So m = p * (k - 1) + 1 + (d - k) is enough, which is
    d + (p - 1) * (k - 1). With no cross caps, m = d.
    """
    most_caps = np.add.reduceat(cross_caps.indices >= 0, cross_caps.indptr[:-1], dtype=int).max()
    return depth + max(int(most_caps) - 1, 0) * (k - 1)


def prune(matrix: ConstraintMatrix, depth: int, k: int) -> IntArray:
    """Return the rows, of one list sorted best first, that could be in its first `depth` ranks.

    Which caps are best treated as cross caps depends on the list. So this prunes once with the
    quota that caps the most labels, then with the two that cap the most, and so on.
    """
    present = np.unique(matrix.indices[matrix.indices >= 0])
    n_labels = np.bincount(matrix.quota[present])
    n_labels[matrix.quota[present[matrix.lower[present] > 0]]] = 0  # a floor's quota is in classes
    widest = np.argsort(-n_labels, kind="stable")[: np.count_nonzero(n_labels > 1)]
    kept = np.arange(matrix.n_rows)
    for n_crossing in range(1, max(len(widest), 1) + 1):
        # The last entry is for the padding.
        crosses = np.append(np.isin(matrix.quota, widest[:n_crossing]), False)[matrix.indices]
        within = matrix._replace(indices=np.where(crosses, -1, matrix.indices))
        cross_caps = matrix._replace(indices=np.where(crosses, matrix.indices, -1))
        classes = row_classes(matrix.n_rows, *within.pairs())
        by_class, sizes = classes.argsort(kind="stable"), np.bincount(classes)
        starts = sizes.cumsum() - sizes
        needed = rows_needed(cross_caps, depth, k)
        enough = rows_to_keep(by_class, starts, sizes, cross_caps, needed)
        nth = np.arange(len(by_class)) - starts.repeat(sizes)
        rows = np.sort(by_class[nth < enough.repeat(sizes)])
        kept, matrix = kept[rows], matrix.take(rows)
    return kept


def rows_to_keep(
    rows: IntArray, starts: IntArray, sizes: IntArray, cross_caps: ConstraintMatrix, needed: int
) -> IntArray:
    """Return how many of each class's best rows include `needed` that fit the caps together.

    Class c is ``rows[starts[c]:starts[c] + sizes[c]]``, best first. A class that has too few such
    rows gets one more than its size, which says that even all of it is not enough.
    """
    enough, seated = sizes + 1, np.zeros(len(cross_caps.upper), dtype=np.int32)
    work = 3 * int(sizes.sum())
    _count_feasible(rows, starts, sizes, cross_caps, needed, seated, out=[enough], work=work)
    return enough


@Kernel
def _count_feasible(
    rows: IntArray,
    starts: IntArray,
    sizes: IntArray,
    cross_caps: ConstraintMatrix,
    needed: int,
    seated: IntArray,
    enough: IntArray,
) -> None:
    """Go down each class, taking every row that fits beside those taken, until `needed` are.

    `seated` counts the rows taken in each constraint, and never exceeds a cap. A cleverer choice
    might need fewer rows, but keeping too many is only slower. The cost is one pass over the
    rows' entries. The tests compare pruned results with unpruned ones.
    """
    indptr, indices, upper = cross_caps.indptr, cross_caps.indices, cross_caps.upper
    for row_class in range(len(enough)):
        start, n_seen, n_taken = starts[row_class], 0, 0
        while n_seen < sizes[row_class] and n_taken < needed:
            row, fits = rows[start + n_seen], True
            for entry in range(indptr[row], indptr[row + 1]):
                if indices[entry] >= 0 and seated[indices[entry]] >= upper[indices[entry]]:
                    fits = False
            for entry in range(indptr[row], indptr[row + 1]):
                if fits and indices[entry] >= 0:
                    seated[indices[entry]] += 1
            n_seen, n_taken = n_seen + 1, n_taken + fits
        if n_taken == needed:
            enough[row_class] = n_seen
        for place in range(start, start + n_seen):
            for entry in range(indptr[rows[place]], indptr[rows[place] + 1]):
                if indices[entry] >= 0:
                    seated[indices[entry]] = 0
