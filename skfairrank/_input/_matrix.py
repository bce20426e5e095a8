"""Read the input of `top_k`: a matrix of scores, with a row per list and a column per item.

This is how a recommender scores every item for every user. Elsewhere in the package a row is an
item, but in this module it is a list. The matrix may be very large, so it is copied and scanned
as little as possible. A score of -inf, or another that `is_masked` names, *masks* an item, which
leaves it out of that list.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from skfairrank._input._queries import one_list, read_qid
from skfairrank._input._scores import Scores, read_scores
from skfairrank._input._table import BadRows, Column, Table, floats_round
from skfairrank._utils._typing import Array, BoolArray, FloatArray, IntArray
from skfairrank._utils._warn import warn

_IF_MISSING = "Give each a score, or -inf to leave the item out of its list."
USE_IDS = (
    "If each user has candidates of their own, pass ScoreMatrix(scores, items, ids=ids), where ids "
    "holds each candidate's position in items."
)
_USE_TOP_K = (
    "If X holds scores, with a row per user and a column per item, pass ScoreMatrix(X, items) in "
    "its place, with ids= if the items differ by user, and rank with top_k."
)
# An array with this many columns is wide enough to be suspected of being a score matrix.
_MANY_COLUMNS = 20
# The largest finite numbers of the float types, in rising order. Each is far beyond any real score,
# so it is still a mask after a conversion to a wider type.
FLOAT_EXTREMES = (
    (2 - 2**-7) * 2.0**127,  # bfloat16's
    float(np.finfo(np.float32).max),
    3.4028235e38,  # float32's as it is printed, and so as it is read back from CSV or JSON
    float(np.finfo(np.float64).max),
)


@dataclass(frozen=True)
class DenseScores:
    """The scores passed to `top_k`.

    Attributes
    ----------
    scores : Scores
        Its arrays have shape (n_lists, n_items). A NumPy array of ordinary numbers is not copied,
        nor searched for NaN: `top_k` finds those while it selects, and then raises `make_error`.
    is_list : bool
        Whether the user passed a single list as a 1-D vector. It is held as a matrix of one row.
    """

    scores: Scores
    is_list: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return self.scores.values.shape

    @property
    def in_place(self) -> bool:
        """Whether the scores are contiguous float32 or float64, which kernels read with no copy."""
        keys = self.scores.sortable
        return keys.dtype in (np.float32, np.float64) and keys.flags.forc and keys.flags.aligned

    def keys(self, lists: IntArray, ascending: bool) -> tuple[FloatArray, IntArray]:
        """Return float sort keys for the lists with these row indices.

        Returns
        -------
        keys : float array of shape (n_key_rows, n_items)
            Floats in the same order as the scores, and masked where those are. This is the
            whole matrix if it is `in_place`, and otherwise a converted copy of these lists alone.
        rows : int array of shape (len(lists),)
            The row of `keys` that holds each of the lists.
        """
        if self.in_place:
            return self.scores.sortable, lists
        keys = self.scores.sortable[lists]
        if keys.dtype.kind in "iu" and floats_round(keys):
            # Integers too large for a float are replaced by their dense ranks.
            keys = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
        keys = np.ascontiguousarray(keys, dtype=np.float64)
        values = self.scores.values
        if self.scores.sortable is not values or values.dtype.type is np.float16:
            # Neither a dense rank nor float16's extreme is a mask in float64, so mark them again.
            keys[is_masked(values[lists], ascending)] = -np.inf
        return keys, np.arange(len(lists))

    def at(self, rows: IntArray, columns: IntArray, keys: FloatArray) -> Scores:
        """Return the scores at ``[rows, columns]``, given the sort `keys` of those same elements.

        Float scores are their own keys, which saves reading them from the matrix again.
        """
        values, sortable = self.scores.values, self.scores.sortable
        if sortable is values and values.dtype.kind == "f":
            return Scores(keys, keys)
        found = values[rows, columns]
        return Scores(found, found if sortable is values else sortable[rows, columns])

    def make_error(self) -> ValueError:
        """Build the error for a matrix that has a NaN."""
        return _missing_error(self.scores.values, "scores", _IF_MISSING)

    def ids(self, qid: Any) -> "pd.Index | None":
        """Read `qid` as a query id for each row of the matrix. Return None if `qid` is None."""
        if qid is None or self.is_list:
            return one_list(self.shape[1], qid).ids
        if np.ndim(qid) == 0 or len(qid) != self.shape[0]:
            raise ValueError(f"qid needs an id for each of the {self.shape[0]:,} rows of scores.")
        queries = read_qid(qid, self.shape[0])
        return queries.ids[queries.codes]

    def per_item(self, data: Any, name: str, has_columns: bool = False) -> "PerItem":
        """Read an argument that describes the items, such as `sensitive_features`.

        It has either a value for each item, which all the lists share, or a value for each item of
        each list, in the shape of the scores. `name` is its name in error messages.

        `has_columns` says that one item's value takes several columns, as an intersection's does.
        It decides the ambiguous case of a square matrix: data of the same shape is then read as a
        row for each item, rather than a row for each list.
        """
        n_lists, n_items = self.shape
        if isinstance(data, dict):
            data = pd.DataFrame(data)
        if not (isinstance(data, np.ndarray) and data.ndim == 3):
            table = Table(data, name)
            shape = table.data.shape
            is_per_list = not self.is_list and shape == self.shape
            if shape[0] == n_items and (has_columns or not is_per_list):
                return PerItem(table.data if table.is_array else data)
            data = table.data if table.is_array or not is_per_list else table.data.to_numpy()
        if not self.is_list and data.shape[:2] == self.shape:
            return PerItem(data, shared=False)
        if self.is_list:
            raise ValueError(f"{name} has {len(data):,} rows, but the ranking has {n_items:,}.")
        looks_transposed = len(data) == n_lists
        hint = " If the rows of scores are the items, pass scores.T." if looks_transposed else ""
        raise ValueError(
            f"{name} needs a value for each of the {n_items:,} columns of scores, or their shape, "
            f"{self.shape}; it has shape {tuple(data.shape)}.{hint}"
        )


@dataclass(frozen=True)
class PerItem:
    """An argument of `top_k` that describes the items, such as their labels.

    Attributes
    ----------
    data : array, Series or DataFrame
        Of shape (n_items, ...) if `shared`, and otherwise an array of (n_lists, n_items, ...).
    shared : bool
        Whether an item has the same value in every list.
    """

    data: Any
    shared: bool = True

    def of(self, lists: IntArray) -> Any:
        """Return the values of these lists, concatenated. Shared values are returned just once."""
        return self.data if self.shared else self.data[lists].reshape(-1, *self.data.shape[2:])


def read_array(data: object, name: str) -> Array:
    """Read a dense matrix or a vector as `Table` does, and return it as a NumPy array."""
    table = Table(data, name)
    return table.data if table.is_array else table.data.to_numpy()


def read_matrix(scores: object, name: str = "scores", if_missing: str = _IF_MISSING) -> DenseScores:
    """Read a dense matrix of numbers, such as `top_k`'s scores, or a vector for a single list."""
    if issparse(scores):
        raise TypeError(
            "scores is sparse, and an entry that it does not store could mean a score of 0 or an "
            "item to leave out. Pass a dense array, with -inf for the items to leave out. "
            + USE_IDS
        )
    table = Table(scores, name)
    if table.is_vector:
        read = read_scores(table.column(0), if_missing=if_missing)
        return DenseScores(_reshape(read, (1, table.n_rows)), is_list=True)
    matrix = table.data if table.is_array else table.data.to_numpy()
    if matrix.dtype.kind in "biuf" and matrix.itemsize <= 8:
        return DenseScores(Scores(matrix, matrix), is_list=False)
    if pd.isna(matrix).any():
        raise _missing_error(matrix, name, if_missing)
    read = read_scores(Column(matrix.ravel(), f"{name}, read row by row,"), if_missing=if_missing)
    return DenseScores(_reshape(read, matrix.shape), is_list=False)


def is_masked(scores: Array, ascending: bool) -> BoolArray:
    """Return which scores mark an item as one to leave out.

    Those are -inf and a float type's lowest finite number, which is what faiss and implicit write
    for padding and for items already seen. With `ascending` they are +inf and a type's highest
    number, and -inf still. float16's extreme, 65504, is an ordinary score in any wider type.

    `count_masked` in `_top_k/_select.py` is the same rule for compiled code.

    >>> scores = np.array([0.5, -1e30, np.finfo("f4").min, -np.inf, np.finfo("f4").max])
    >>> is_masked(scores, ascending=False).tolist()
    [False, False, True, True, False]
    >>> is_masked(scores, ascending=True).tolist()
    [False, False, False, True, True]
    """
    if scores.dtype.kind != "f":
        return np.zeros(scores.shape, dtype=bool)
    largest = np.finfo(scores.dtype).max
    least_extreme = largest if scores.itemsize < 4 else FLOAT_EXTREMES[0]
    masked = np.abs(scores) >= least_extreme if ascending else scores <= -least_extreme
    if np.count_nonzero(masked):
        # Most lists have no such score, and are spared these comparisons.
        far = scores[masked] if ascending else -scores[masked]
        is_mask = np.isinf(far) | (far == largest)
        wide = far.astype(np.promote_types(far.dtype, np.float64), copy=False)
        for extreme in FLOAT_EXTREMES:
            is_mask |= wide == extreme
        masked[masked.copy()] = is_mask
    return masked


def _reshape(scores: Scores, shape: tuple[int, ...]) -> Scores:
    """Reshape both arrays. If they are one object they stay so, since callers test for that."""
    values = scores.values.reshape(shape)
    exact = scores.sortable is scores.values
    return Scores(values, values if exact else scores.sortable.reshape(shape))


def _missing_error(matrix: Array, name: str, advice: str) -> ValueError:
    """Build the error that counts the missing values and locates the first.

    It goes row by row, so that it never allocates a mask as large as the matrix.
    """
    counts = np.array([np.count_nonzero(pd.isna(row)) for row in matrix])
    row = int(np.argmax(counts > 0))
    return ValueError(
        f"{name} is missing (NaN) in {counts.sum():,} of {matrix.size:,} cells; the first is row "
        f"{row}, column {np.argmax(pd.isna(matrix[row]))} (counting from 0). {advice}"
    )


def check_not_matrix(
    X: Any, sensitive_features: object, score_col: object, fitted_on_vector: bool = False
) -> None:
    """Catch a score matrix, meant for `top_k`, that was passed to `fit` or `transform` as X.

    Those methods take a row per item, and by default rank an array by its last column, so the
    mistake could pass unnoticed. This raises ValueError in three cases:

    - X is an array of several columns, and the re-ranker was `fitted_on_vector`.
    - There is a label for each column of X, and not for each row.
    - X is a wide array with no `score_col`, and there is a label for each of its elements.

    A wide, square array of floats with no `score_col` could be either, and gets a warning.
    """
    shape: tuple[int, ...] = getattr(X, "shape", ())
    labels_shape: tuple[int, ...] | None = getattr(sensitive_features, "shape", None)
    if labels_shape is None and isinstance(sensitive_features, list | tuple):
        labels_shape = (len(sensitive_features),)
    if len(shape) != 2 or shape[1] < 2:
        return
    if fitted_on_vector and isinstance(X, np.ndarray):
        raise ValueError(
            f"X has {shape[1]} features, but the re-ranker was fitted on one column of scores. "
            f"{_USE_TOP_K}"
        )
    if not labels_shape:
        return
    wide = shape[1] >= _MANY_COLUMNS and score_col is None and isinstance(X, np.ndarray)
    if labels_shape[0] == shape[1] != shape[0] or (wide and labels_shape == shape):
        raise ValueError(
            f"X has shape {tuple(shape)} and sensitive_features has shape {tuple(labels_shape)}, "
            f"but each row of X is one item to rank, with one label. {_USE_TOP_K}"
        )
    if wide and labels_shape[0] == shape[0] == shape[1] and X.dtype.kind == "f":
        warn(
            "X is square. Its rows are ranked by its last column; if that is meant, set "
            f"score_col=-1. {_USE_TOP_K}"
        )


@contextmanager
def hinting_at_matrix(X: object) -> Iterator[None]:
    """If X cannot be read as a table and looks like a matrix of scores, say what to do."""
    try:
        yield
    except ValueError as error:
        is_wide = isinstance(X, np.ndarray) and X.ndim == 2 and X.shape[1] >= _MANY_COLUMNS
        if is_wide and type(error) in (ValueError, BadRows) and np.asarray(X).dtype.kind == "f":
            raise ValueError(f"{error} {_USE_TOP_K}") from None
        raise
