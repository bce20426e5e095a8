"""Read scores that have a row per list and a column per item, and what goes with them."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from skfairrank._input._queries import one_list, read_qid
from skfairrank._input._scores import Scores, read_scores
from skfairrank._input._table import Column, Table
from skfairrank._input._values import floats_round
from skfairrank._utils._typing import Array

_MASK = "Give each a score, or -inf to leave the item out of its list."
_USE_TOP_K = (
    "If it holds scores, with a row per list and a column per item, fit on one of its rows and "
    "call top_k(scores, sensitive_features)."
)
_MANY_COLUMNS = 20


@dataclass(frozen=True)
class ScoreMatrix:
    """The scores as given, never copied if they are numbers. `is_list` is for a bare vector."""

    scores: Scores
    is_list: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return self.scores.values.shape

    @property
    def in_place(self) -> bool:
        """Whether `keys` can do without a copy."""
        keys = self.scores.sortable
        return keys.dtype in (np.float32, np.float64) and keys.flags.forc and keys.flags.aligned

    def keys(self, lists: Array, ascending: bool) -> tuple[Array, Array]:
        """Return a matrix of floats that sort as the scores do, and these lists' rows in it."""
        if self.in_place:
            return self.scores.sortable, lists
        keys = self.scores.sortable[lists]
        if keys.dtype.kind in "iu" and floats_round(keys):
            keys = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
        keys = np.ascontiguousarray(keys, dtype=np.float64)
        if self.scores.sortable is not self.scores.values:
            keys[is_out(self.scores.values[lists], ascending)] = -np.inf
        return keys, np.arange(len(lists))

    def at(self, rows: Array, columns: Array, keys: Array) -> Scores:
        """Return the scores of these cells, which have these `keys`."""
        values, sortable = self.scores.values, self.scores.sortable
        if sortable is values and values.dtype.kind == "f":
            return Scores(keys, keys)
        found = values[rows, columns]
        return Scores(found, found if sortable is values else sortable[rows, columns])

    def make_error(self) -> ValueError:
        """Build the error for a matrix that has a NaN."""
        return _missing(self.scores.values, np.isnan)

    def ids(self, qid: Any) -> Any:
        """Return the lists' query ids, if they have any."""
        if qid is None or self.is_list:
            return one_list(self.shape[1], qid).ids
        if np.ndim(qid) == 0 or len(qid) != self.shape[0]:
            raise ValueError(f"qid needs an id for each of the {self.shape[0]:,} rows of scores.")
        queries = read_qid(qid, self.shape[0])
        return queries.ids[queries.codes]

    def per_item(self, data: Any, name: str, has_columns: bool = False) -> "PerItem":
        """Read an argument that has a value per column, or the shape of the scores.

        `has_columns` is whether one value takes several columns.
        """
        n_lists, n_items = self.shape
        if isinstance(data, dict):
            data = pd.DataFrame(data)
        if not (isinstance(data, np.ndarray) and data.ndim == 3):
            table = Table(data, name)
            shape = table.data.shape
            is_cells = not self.is_list and shape == self.shape
            if shape[0] == n_items and (has_columns or not is_cells):
                return PerItem(table.data if table.is_array else data)
            data = table.data if table.is_array or not is_cells else table.data.to_numpy()
        if not self.is_list and data.shape[:2] == self.shape:
            return PerItem(data, shared=False)
        if self.is_list:
            raise ValueError(f"{name} has {len(data):,} rows, but the ranking has {n_items:,}.")
        turned = " If the rows of scores are the items, pass scores.T." * (len(data) == n_lists)
        raise ValueError(
            f"{name} needs a value for each of the {n_items:,} columns of scores, or their shape, "
            f"{self.shape}; it has shape {tuple(data.shape)}.{turned}"
        )


@dataclass(frozen=True)
class PerItem:
    """Values that all the lists share, or an array with a row for each list."""

    data: Any
    shared: bool = True

    def of(self, lists: Array) -> Any:
        """Return the shared values, or else these lists' values end to end."""
        return self.data if self.shared else self.data[lists].reshape(-1, *self.data.shape[2:])


def read_matrix(scores: Any) -> ScoreMatrix:
    if issparse(scores):
        raise TypeError(
            "scores is sparse, and an entry that it does not store could mean a score of 0 or an "
            "item to leave out. Pass a dense array, a batch of rows at a time if need be, with "
            "-inf for the items to leave out."
        )
    table = Table(scores, "scores")
    if table.is_vector:
        read = read_scores(table.column(0), if_missing=_MASK)
        return ScoreMatrix(_shaped(read, (1, table.n_rows)), True)
    cells = table.data if table.is_array else table.data.to_numpy()
    if cells.dtype.kind in "biuf" and cells.itemsize <= 8:
        return ScoreMatrix(Scores(cells, cells), False)
    if pd.isna(cells).any():
        raise _missing(cells, pd.isna)
    read = read_scores(Column(cells.ravel(), "scores, read row by row,"), if_missing=_MASK)
    return ScoreMatrix(_shaped(read, cells.shape), False)


def is_out(scores: Array, ascending: bool) -> Array:
    """Mark the items that are taken out of their list."""
    return np.isinf(scores) if ascending else scores == -np.inf


def _shaped(scores: Scores, shape: tuple[int, ...]) -> Scores:
    values = scores.values.reshape(shape)
    exact = scores.sortable is scores.values
    return Scores(values, values if exact else scores.sortable.reshape(shape))


def _missing(cells: Array, is_missing: Any) -> ValueError:
    counts = np.array([np.count_nonzero(is_missing(row)) for row in cells])
    row = int(np.argmax(counts > 0))
    return ValueError(
        f"scores is missing (NaN) in {counts.sum():,} of {cells.size:,} cells; the first is row "
        f"{row}, column {np.argmax(is_missing(cells[row]))} (counting from 0). {_MASK}"
    )


def check_not_matrix(
    X: Any, sensitive_features: Any, score_col: Any, fitted_on_vector: bool = False
) -> None:
    """Speak up if what should have a row per item looks like a matrix for `top_k`."""
    shape: Any = getattr(X, "shape", ())
    labels: Any = getattr(sensitive_features, "shape", None)
    if labels is None and isinstance(sensitive_features, list | tuple):
        labels = (len(sensitive_features),)
    if len(shape) != 2 or shape[1] < 2:
        return
    if fitted_on_vector and isinstance(X, np.ndarray):
        raise ValueError(
            f"X has {shape[1]} features, but the re-ranker was fitted on one column of scores. "
            f"{_USE_TOP_K}"
        )
    if not labels:
        return
    wide = shape[1] >= _MANY_COLUMNS and score_col is None and isinstance(X, np.ndarray)
    if labels[0] == shape[1] != shape[0] or (wide and labels == shape):
        raise ValueError(
            f"X has shape {tuple(shape)} and sensitive_features has shape {tuple(labels)}, "
            f"but each row of X is one item to rank, with one label. {_USE_TOP_K}"
        )
    if wide and labels[0] == shape[0] == shape[1] and X.dtype.kind == "f":
        warnings.warn(
            "X is square. Its rows are ranked by its last column; if that is meant, set "
            f"score_col=-1. {_USE_TOP_K}",
            UserWarning,
            stacklevel=4,
        )
