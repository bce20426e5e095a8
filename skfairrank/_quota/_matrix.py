"""The sparse matrix that says which rows count toward which constraints."""

from typing import Any, NamedTuple

import numpy as np

from skfairrank._utils._typing import Array


class ConstraintMatrix(NamedTuple):
    """The quotas on some rows. Row r is in ``cells[starts[r]:starts[r + 1]]``.

    Each cell has a quota and a family. One row is in at most ``reach[f]`` cells of family f.
    """

    indptr: Any
    indices: Any
    lower: Any
    upper: Any
    quota: Any
    constraint_set: Any
    max_per_row: Any

    def pairs(self) -> tuple[Array, Array]:
        """Return each cell that a row is in, and that row."""
        rows = np.arange(len(self.indptr) - 1).repeat(self.indptr[1:] - self.indptr[:-1])
        return self.indices[self.indices >= 0], rows[self.indices >= 0]


def row_classes(n_rows: int, cells: Array, rows: Array) -> Array:
    """Give the same number to the rows that are in the same cells, as `ConstraintMatrix.pairs`
    lists them.
    """
    row_class, nth = (
        np.zeros(n_rows, dtype=np.int64),
        np.arange(len(rows)) - rows.searchsorted(rows),
    )
    n_constraints = int(cells.max(initial=0)) + 1
    # Rows differ by their first cell, then by their second, and so on.
    for step in range(nth.max(initial=-1) + 1):
        now = nth == step
        refined = np.unique(row_class[rows[now]] * n_constraints + cells[now], return_inverse=True)[
            1
        ]
        row_class[rows[now]] = row_class.max() + 1 + refined
    return row_class
