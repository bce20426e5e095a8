"""`ScoreMatrix`, which marks a matrix of scores as one list per row."""

from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._alignment import check_aligned
from skfairrank._input._matrix import read_matrix
from skfairrank._input._table import Table
from skfairrank._utils._typing import ArrayLike, TableLike


class ScoreMatrix:
    """A recommender's scores, with a row for each user and a column for each item.

    Pass it as X to ``fit``, ``top_k``, ``score``, the scorers, searches, ``tradeoff_curve``,
    ``audit`` and the displays. Each result equals that for the *long table*, which has a row for
    every user and unmasked item, with the user as the query. That table is never built whole.

    Parameters
    ----------
    scores : array-like of shape (n_users, n_items)
        A NumPy array is not copied, and may be memory-mapped. A score of ``-inf`` masks an item,
        which takes it out of that user's list, as in :meth:`FairReRanker.top_k`.
    items : DataFrame with a row for each item, or array-like of shape (n_items,)
        The columns that ``sensitive_col``, the quotas and ``tie_col`` name. For a re-ranker with no
        ``sensitive_col``, just the items' labels. Items are matched to columns by position.
    qid : array-like of shape (n_users,), default=None
        The users' ids, for reports and for a ``base`` that is a table. None numbers them from 0.

    Attributes
    ----------
    scores : ndarray of shape (n_users, n_items)
    items : DataFrame or array-like
    qid : pandas.Index
    shape : tuple of int

    See Also
    --------
    FairReRanker.top_k : Each user's fair top k.

    Notes
    -----
    Where a method takes y with a ScoreMatrix, y is the relevance of each item to each user: a dense
    or a sparse matrix of the same shape, with no negative value. ``sample_weight`` has a value for
    each user. ``matrix[rows]`` selects users, which is how cross-validation divides a ScoreMatrix.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skfairrank import FairReRanker, ScoreMatrix
    >>> scores = np.array([[4.0, 3, 2, 1], [2, 4, 1, 3]])
    >>> matrix = ScoreMatrix(scores, pd.DataFrame({"new": [False, False, True, True]}))
    >>> FairReRanker("new", protected=True, k=2).fit(matrix).top_k(matrix)
    array([[0, 2],
           [1, 3]])
    """

    ndim = 2

    def __init__(
        self, scores: TableLike, items: TableLike, *, qid: ArrayLike | None = None
    ) -> None:
        if isinstance(scores, pd.DataFrame):
            check_aligned(scores=scores.columns.to_series(), items=items)
            check_aligned(scores=scores, qid=qid)
        matrix = read_matrix(scores)
        if matrix.is_list:
            raise ValueError("scores needs a row for each user. For one user, pass scores[None].")
        self.scores = matrix.scores.values
        self.shape = n_users, n_items = self.scores.shape
        self.items = pd.DataFrame(items) if isinstance(items, dict) else items
        if (n_rows := Table(self.items, "items").n_rows) != n_items:
            hint = (
                " If the rows of scores are the items, pass scores.T." if n_rows == n_users else ""
            )
            raise ValueError(
                f"items needs a row for each of the {n_items:,} columns of scores; it has "
                f"{n_rows:,}.{hint}"
            )
        ids = matrix.ids(qid)
        self.qid = pd.RangeIndex(n_users) if ids is None else ids
        if not self.qid.is_unique:
            repeated = self.qid[self.qid.duplicated()][0]
            raise ValueError(f"qid needs a different id for each row; {repeated!r} is repeated.")

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any) -> "ScoreMatrix":
        """Select users, by a slice, positions or a mask. They keep their ids."""
        if isinstance(rows, tuple):  # scikit-learn asks for matrix[rows, ...]
            rows, *columns = rows
            if any(one is not Ellipsis and not _is_everything(one) for one in columns):
                raise IndexError("A ScoreMatrix can be indexed only by rows. Make a new one.")
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        part = ScoreMatrix(self.scores[rows], self.items)
        part.qid = self.qid[rows]
        return part

    def __repr__(self) -> str:
        return f"ScoreMatrix({self.shape[0]:,} users x {self.shape[1]:,} items)"


def _is_everything(index: object) -> bool:
    return isinstance(index, slice) and index == slice(None)


def check_no_metadata(**arguments: object) -> None:
    """Refuse the arguments whose values a ScoreMatrix holds itself."""
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(
                f"{name} cannot go with a ScoreMatrix, which holds the items' columns and the "
                "users' ids itself: ScoreMatrix(scores, items, qid=...)."
            )
