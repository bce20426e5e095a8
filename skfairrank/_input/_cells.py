"""Read a `ScoreMatrix`, and what goes with it, as rows of its long table.

A *cell* is one user's score for one item, and becomes one row of that table. A user is a position
among the matrix's rows, and an item a position in its `items`. That is also the item's column,
unless the matrix has `ids`. A cell's *key* is ``user * n_items + item``.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skfairrank._input._columns import Columns
from skfairrank._input._matrix import is_masked, read_array, read_matrix
from skfairrank._input._queries import Queries, list_weights, read_qid
from skfairrank._input._score_matrix import ScoreMatrix
from skfairrank._input._scores import Scores
from skfairrank._input._table import Table
from skfairrank._utils._text import counted, shown
from skfairrank._utils._typing import Array, ArrayLike, BoolArray, FloatArray, IntArray

# The most cells that are made into rows at a time. Ranking takes about 100 bytes for each.
BATCH_CELLS = 2**18
_IF_UNJUDGED = "Give 0 to the items that a user has not judged."


def user_batches(
    matrix: ScoreMatrix, users: slice = slice(None), depth: int | None = None
) -> list[slice]:
    """Cut a run of users into batches: of their whole lists, or of their top `depth` items."""
    # Tops and candidates are small, so a full batch of them could outweigh the matrix itself.
    n_cells = BATCH_CELLS // (1 if depth is None and matrix.ids is None else 4)
    step, run = max(n_cells // (depth or matrix.shape[1] or 1), 1), range(len(matrix))[users]
    return [slice(start, min(start + step, run.stop)) for start in run[::step]]


def unmasked(matrix: ScoreMatrix, users: slice, ascending: bool) -> BoolArray:
    """Mark the cells of these users that are in their lists, where a NaN is an error."""
    kept = ~is_masked(scores := matrix.scores[users], ascending)
    if matrix.ids is not None:
        kept &= matrix.ids[users] >= 0
    if np.isnan(scores.min(initial=0)) and (is_nan := np.isnan(scores) & kept).any():
        user, column = np.nonzero(is_nan)
        missing = Cells(matrix, user + users.start, column)
        raise ValueError(
            f"The score of user {shown(matrix.qid[missing.user[0]])} for item {missing.item[0]} "
            "(counting from 0) is missing (NaN). Give it a score, or -inf to leave the item out of "
            "that user's list."
        )
    return kept


def count_unmasked(matrix: ScoreMatrix, ascending: bool) -> tuple[IntArray, IntArray]:
    """Return the number of unmasked cells of each user, and of each item."""
    by_user, by_item = np.full(len(matrix), matrix.shape[1]), np.zeros(matrix.n_items, np.int64)
    for users in user_batches(matrix):
        if not (is_full := (kept := unmasked(matrix, users, ascending)).all()):
            by_user[users] = kept.sum(axis=1)
        if matrix.ids is None:
            by_item += len(kept) if is_full else kept.sum(axis=0)
        else:
            by_item += np.bincount(matrix.ids[users][kept], minlength=matrix.n_items)
    return by_user, by_item


@dataclass(frozen=True)
class Cells:
    """Some cells of a matrix, user by user. Row i is ``matrix.scores[user[i], column[i]]``."""

    matrix: ScoreMatrix
    user: IntArray
    column: IntArray

    @classmethod
    def of(cls, matrix: ScoreMatrix, users: slice, ascending: bool) -> "Cells":
        """Return all the cells in these users' lists."""
        user, column = np.nonzero(unmasked(matrix, users, ascending))
        return cls(matrix, user + users.start, column)

    def __len__(self) -> int:
        return len(self.user)

    @cached_property
    def item(self) -> IntArray:
        ids = self.matrix.ids
        return self.column if ids is None else ids[self.user, self.column].astype(np.int64)

    def keys(self) -> IntArray:
        return self.user * self.matrix.n_items + self.item

    def look_up(self, keys: IntArray, values: Array, default: float) -> FloatArray:
        """Return each cell's value, given the `values` of the cells that have these rising keys."""
        places = keys.searchsorted(own := self.keys())
        return np.where(np.append(keys, -1)[places] == own, np.append(values, 0)[places], default)

    def scores(self) -> Scores:
        values = read_matrix(self.matrix.scores[self.user, self.column]).scores
        return Scores(values.values[0], values.sortable[0])

    def queries(self) -> Queries:
        """Return a list for each user that has a cell here."""
        starts = np.flatnonzero(np.diff(self.user, prepend=-1))
        offsets = np.append(starts, len(self))
        codes = np.arange(len(starts)).repeat(np.diff(offsets))
        return Queries(codes, self.matrix.qid[self.user[starts]], offsets, True)

    def columns(self) -> Columns:
        """Return a table with no columns, whose index names each row by its user and its item."""
        first, last = self.user[[0, -1]]
        levels = [self.matrix.qid[first : last + 1], pd.RangeIndex(self.matrix.n_items)]
        codes, names = [self.user - first, self.item], ["user", "item"]
        index = pd.MultiIndex(levels, codes, names=names, verify_integrity=False)
        return Columns(Table(pd.DataFrame(index=index)))


class Ideal(NamedTuple):
    """The ideal rankings of nDCG: each list's relevances, highest first, laid end to end.

    List q is ``relevance[offsets[q]:offsets[q + 1]]``. It has the list's own rows and the user's
    other relevant items, masked or not, so it is never empty and may be longer than the list.
    """

    relevance: FloatArray
    offsets: IntArray


class Relevance:
    """y for a `ScoreMatrix`: a dense or sparse matrix of its users by its items."""

    def __init__(self, y: Any, matrix: ScoreMatrix) -> None:
        self._qid, shape = matrix.qid, (len(matrix), matrix.n_items)
        dense = None if sparse.issparse(y) else read_matrix(y, "y", _IF_UNJUDGED).scores.values
        self.values = y.tocsr() if dense is None else dense
        if self.values.shape != shape or self.values.dtype.kind not in "biuf":
            raise ValueError(
                f"With a ScoreMatrix, y needs a number for each user and item, in the shape "
                f"{shape}; got {self.values.dtype} with shape {tuple(np.shape(y))}. Its columns "
                "are the rows of items. A scipy.sparse matrix will do."
            )

    def nonzero(self, users: slice) -> tuple[IntArray, FloatArray]:
        """Return the keys of these users' relevant cells, which rise, and their y."""
        part = self.values[users]
        if sparse.issparse(part):
            user, item, values = sparse.find(part.astype(np.float64))
        else:
            user, item = np.nonzero(part)
            values = part[user, item].astype(np.float64)
        keys = (user.astype(np.int64) + users.start) * part.shape[1] + item
        if (is_bad := ~((values > 0) & (values < np.inf))).any():
            first = is_bad.argmax()
            raise ValueError(
                f"The relevance of item {item[first]} to user "
                f"{shown(self._qid[users][user[first]])} is {values[first]:g}. It has to be a "
                f"finite number, 0 or more. {_IF_UNJUDGED}"
            )
        order = keys.argsort(kind="stable")  # older SciPy finds them column by column
        return keys[order], values[order]


def user_weights(sample_weight: ArrayLike | None, matrix: ScoreMatrix) -> FloatArray | None:
    """Read a weight for each user."""
    return list_weights(sample_weight, read_qid(np.arange(len(matrix)), len(matrix)))


def first_cells(matrix: ScoreMatrix, ascending: bool) -> IntArray:
    """Return the key of each item's first unmasked cell, or a number past all the keys."""
    first = len(matrix) * matrix.n_items + np.arange(matrix.n_items)
    for users in user_batches(matrix):
        cells = Cells.of(matrix, users, ascending)
        np.minimum.at(first, cells.item, cells.keys())
    return first


def without_unlisted_labels(matrix: ScoreMatrix, is_listed: BoolArray) -> ScoreMatrix:
    """Return a matrix with the same long table, whose `items` have only the labels in that table.

    `is_listed` marks the items that are unmasked for some user. Each other item takes the columns
    of a listed one, so that a label that only masked items have is in no report.
    """
    if is_listed.all() or not is_listed.any():
        return matrix
    rows = np.where(is_listed, np.arange(len(is_listed)), is_listed.argmax())
    same = copy(matrix)
    same.items = Table(matrix.items, "items").take(rows)
    return same


def read_top(top: ArrayLike, matrix: ScoreMatrix, ascending: bool, gaps: bool = False) -> IntArray:
    """Check `top`, which has each user's items in order.

    Negative numbers pad a short row. With `gaps`, they may also mark empty seats within it.
    """
    items = read_array(top, "top")
    if items.ndim != 2 or len(items) != len(matrix) or items.dtype.kind not in "iu":
        raise ValueError(
            f"top needs a row of item numbers (integers, best first) for each of the "
            f"{len(matrix):,} users; got {items.dtype} with shape {items.shape}."
        )
    user, place = np.nonzero(items >= 0)
    item = items[user, place]
    keys, is_listed = user * matrix.n_items + item.astype(np.int64), np.zeros(len(item), dtype=bool)
    for users in user_batches(matrix):
        own = slice(*user.searchsorted([users.start, users.stop]))
        is_listed[own] = np.isin(keys[own], Cells.of(matrix, users, ascending).keys())

    def refuse(marked: BoolArray, problem: str) -> None:
        if marked.any():
            first = marked.argmax()
            name = shown(matrix.qid[user[first]])
            raise ValueError(f"In top, item {item[first]} of user {name} {problem}.")

    absent = "masked in that user's scores" + ("" if matrix.ids is None else ", or no candidate")
    refuse(item >= matrix.n_items, f"is unknown. The items are 0 to {matrix.n_items - 1:,}")
    refuse(~is_listed, f"is {absent}. Leave it out, or give it a score")
    refuse(pd.Index(keys).duplicated(), "is repeated. Pad a short row with -1")
    if not gaps:
        follows_gap = place != np.arange(len(user)) - user.searchsorted(user)
        refuse(follows_gap, "comes after a negative number, which is padding. Put the padding last")
    return items.astype(np.int64, copy=False)


def ranks_from_top(top: IntArray, cells: Cells, users: slice) -> FloatArray:
    """Return each cell's rank in a checked `top`, or NaN. `cells` are all those of `users`."""
    user, place = np.nonzero(top[users] >= 0)
    keys = (user + users.start) * cells.matrix.n_items + top[users][user, place]
    order = keys.argsort()
    return cells.look_up(keys[order], place[order] + 1, np.nan)


def check_top_reaches(n_given: IntArray, n_needed: IntArray, queries: Queries) -> None:
    """Refuse a `top` that ends, for some user, above the last rank that is checked or measured."""
    if (is_short := n_given < n_needed).any():
        first = is_short.argmax()
        raise ValueError(
            f"top has {counted(int(n_given[first]), 'item')} for user {shown(queries.ids[first])}, "
            f"and the bounds and the measures go down to rank {n_needed[first]:,}. Pass that many "
            "items, or lower k, on the re-ranker too."
        )
