"""`ScoreMatrix`, which marks a matrix of scores as one list per row."""

from copy import copy
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from skfairrank._input._matrix import USE_IDS, read_array, read_matrix
from skfairrank._input._table import Table, check_aligned
from skfairrank._utils._text import shown
from skfairrank._utils._typing import Array, ArrayLike, BoolArray, TableLike


class ScoreMatrix:
    """A recommender's scores, with a row for each user and a column for each item or candidate.

    Pass it as X to ``fit``, ``top_k``, ``score``, the scorers, searches, ``tradeoff_curve``,
    ``audit`` and the displays. Each result equals that for the *long table*, which has a row for
    every user and unmasked item, with the user as the query. That table is never built whole.

    Parameters
    ----------
    scores : array-like of shape (n_users, n_items), or (n_users, n_candidates) with ``ids``
        A NumPy array is not copied, and may be memory-mapped. A score of ``-inf`` masks an item,
        which takes it out of that user's list, as in :meth:`FairReRanker.top_k`.
    items : DataFrame with a row for each item, or array-like of shape (n_items,)
        The columns that ``sensitive_col``, the quotas and ``tie_col`` name. For a re-ranker with no
        ``sensitive_col``, just the items' labels. An item is known by its position here.
    ids : array-like of int, in the shape of ``scores``, default=None
        Each user's own candidates, as positions in ``items``. -1 is padding, whatever its score.
        Results are those of a matrix of all the items in which the others are masked, except that
        equal scores keep the order of the candidates. None means that column j is item j.
    qid : array-like of shape (n_users,), default=None
        The users' ids, for reports and for a ``base`` that is a table. None numbers them from 0.

    Attributes
    ----------
    scores : ndarray
    items : DataFrame or array-like
    ids : ndarray or None
    qid : pandas.Index
    shape : tuple of int
        The shape of ``scores``.
    n_items : int

    See Also
    --------
    FairReRanker.top_k : Each user's fair top k.

    Notes
    -----
    Where a method takes y with a ScoreMatrix, y is the relevance of each item to each user: a dense
    or a sparse matrix of shape (n_users, n_items), with no negative value. A relevant item counts
    in the ideal ranking of nDCG even if it is masked, or is not a candidate. ``sample_weight`` has
    a value for each user. ``matrix[rows]`` selects users, which is how cross-validation divides a
    ScoreMatrix.

    Base shares, parity and the impact ratio are relative to the unmasked candidates, and not to
    ``items``. To ask for the catalogue's shares, name them in the re-ranker's ``base``.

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

    With three candidates retrieved for one user, and two for another:

    >>> ids, scores = [[1, 0, 3], [2, 0, -1]], [[0.9, 0.8, 0.1], [0.7, 0.2, 0]]
    >>> retrieved = ScoreMatrix(scores, matrix.items, ids=ids)
    >>> FairReRanker("new", protected=True, k=2).fit(matrix).top_k(retrieved)
    array([[1, 3],
           [2, 0]])
    """

    ndim = 2

    def __init__(
        self,
        scores: TableLike,
        items: TableLike,
        *,
        ids: TableLike | None = None,
        qid: ArrayLike | None = None,
    ) -> None:
        if isinstance(scores, pd.DataFrame):
            check_aligned(scores=scores.columns.to_series(), items=items if ids is None else None)
            check_aligned(scores=scores, ids=ids, qid=qid)
        if ids is not None and not issparse(scores):
            scores = read_array(scores, "scores")
            if scores.dtype == object and (is_missing := pd.isna(scores)).any():
                # Padding may have no score. Any other NaN is refused when its list is read.
                scores = np.where(is_missing, np.nan, scores).astype(np.float64)
        matrix = read_matrix(scores)
        if matrix.is_list:
            raise ValueError("scores needs a row for each user. For one user, pass scores[None].")
        self.scores = matrix.scores.values
        self.shape = n_users, n_columns = self.scores.shape
        named = matrix.ids(qid)
        self.qid = pd.RangeIndex(n_users) if named is None else named
        if not self.qid.is_unique:
            repeated = self.qid[self.qid.duplicated()][0]
            raise ValueError(f"qid needs a different id for each row; {repeated!r} is repeated.")
        self.items = pd.DataFrame(items) if isinstance(items, dict) else items
        table = Table(self.items, "items")
        self.n_items = table.n_rows
        self.ids = None if ids is None else _read_ids(ids, self)
        if ids is None and self.n_items != n_columns:
            is_turned = self.n_items == n_users and table.data.shape != self.shape
            hint = "If the rows of scores are the items, pass scores.T." if is_turned else USE_IDS
            raise ValueError(
                f"items needs a row for each of the {n_columns:,} columns of scores; it has "
                f"{self.n_items:,}. {hint}"
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Older pickles have neither attribute.
        vars(self).update({"ids": None, "n_items": state["shape"][1]} | state)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any) -> "ScoreMatrix":
        """Select users, by a slice, positions or a mask. They keep their `qid`."""
        if isinstance(rows, tuple):  # scikit-learn asks for matrix[rows, ...]
            rows, *columns = rows
            if any(one is not Ellipsis and not _is_everything(one) for one in columns):
                raise IndexError("A ScoreMatrix can be indexed only by rows. Make a new one.")
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        part = copy(self)
        part.scores, part.qid = self.scores[rows], self.qid[rows]
        part.ids, part.shape = None if self.ids is None else self.ids[rows], part.scores.shape
        return part

    def __array__(self, *args: object, **kwargs: object) -> NoReturn:
        # Each row is a ScoreMatrix again, so without this NumPy would index it without end.
        raise TypeError(
            "A ScoreMatrix is not taken here. It goes to reranker.top_k(matrix), fit, score, the "
            "scorers, searches, tradeoff_curve, audit and the displays. Elsewhere pass a table "
            "with a row for each item to rank, such as one user's."
        )

    def __repr__(self) -> str:
        among = "" if self.ids is None else f"{self.shape[1]:,} candidates of "
        return f"ScoreMatrix({len(self):,} users x {among}{self.n_items:,} items)"


def _is_everything(index: object) -> bool:
    return isinstance(index, slice) and index == slice(None)


def _read_ids(given: TableLike, matrix: ScoreMatrix) -> Array:
    """Return the candidates' ids, or raise an error that names the first user with a bad one."""
    ids = read_array(given, "ids")
    if ids.shape != matrix.shape:
        rows = zip(matrix.qid, ids, strict=False)
        user = next((name for name, row in rows if np.shape(row) != matrix.shape[1:]), None)
        where = "" if user is None else f" They first differ for user {shown(user)}."
        raise ValueError(f"ids needs the shape of scores, {matrix.shape}; got {ids.shape}.{where}")

    def refuse(marked: BoolArray, values: Array, problem: str) -> None:
        if marked.any():
            user, column = np.unravel_index(marked.argmax(), marked.shape)
            raise ValueError(
                f"In ids, {shown(values[user, column])} of user {shown(matrix.qid[user])} is "
                f"{problem}. Give each of a user's candidates once, as its position in items, from "
                f"0 to {matrix.n_items - 1:,}, and pad with -1."
            )

    if ids.dtype.kind == "f":
        refuse(ids != np.floor(ids), ids, "not an integer")
    if ids.dtype.kind not in "iu":  # whole floats too, since they may have been rounded
        is_integer = np.vectorize(pd.api.types.is_integer, [bool])(ids)
        refuse(~is_integer, ids, "not an integer by type, which .astype(int) would make it")
    refuse((ids < -1) | (ids >= matrix.n_items), ids, "out of range")
    ordered = np.sort(ids)
    refuse((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0), ordered, "repeated")
    return ids if ids.dtype.kind == "i" else ids.astype(np.int64)


def check_no_metadata(**arguments: object) -> None:
    """Refuse the arguments whose values a ScoreMatrix holds itself."""
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(
                f"{name} cannot go with a ScoreMatrix, which holds the items' columns and the "
                "users' ids itself: ScoreMatrix(scores, items, qid=...)."
            )
