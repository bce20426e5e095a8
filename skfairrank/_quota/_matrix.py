"""The sparse matrix that says which rows count toward which constraints."""

from typing import NamedTuple

import numpy as np

from skfairrank._input._labels import entries_of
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
