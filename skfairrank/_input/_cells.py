"""Read a `ScoreMatrix`, and what goes with it, as rows of its long table.

A *cell* is one user's score for one item, and becomes one row of that table. A user is a position
among the matrix's rows, and an item a position among its columns.
"""

from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skfairrank._input._columns import Columns
from skfairrank._input._matrix import is_masked, read_matrix
from skfairrank._input._queries import Queries, list_weights, read_qid
from skfairrank._input._score_matrix import ScoreMatrix
from skfairrank._input._scores import Scores
from skfairrank._input._table import Table
from skfairrank._utils._text import counted, shown
from skfairrank._utils._typing import ArrayLike, BoolArray, FloatArray, IntArray

# The most cells that are made into rows at a time. Ranking takes about 100 bytes for each.
BATCH_CELLS = 2**18


def user_batches(users: slice, n_items: int, n_cells: int | None = None) -> list[slice]:
    """Cut a run of users into runs that have about `n_cells` cells each."""
    step = max((n_cells or BATCH_CELLS) // max(n_items, 1), 1)
    starts = range(users.start, users.stop, step)
    return [slice(start, min(start + step, users.stop)) for start in starts]


def unmasked(matrix: ScoreMatrix, users: slice, ascending: bool) -> BoolArray:
    """Mark the cells of these users that are in their lists. A NaN is an error."""
    scores = matrix.scores[users]
    if scores.dtype.kind == "f" and scores.size and np.isnan(scores.min()):
        user, item = np.argwhere(np.isnan(scores))[0]
        raise ValueError(
            f"The score of user {shown(matrix.qid[users][user])} for item {item} (counting from 0) "
            "is missing (NaN). Give it a score, or -inf to leave the item out of that user's list."
        )
    return ~is_masked(scores, ascending)


def count_unmasked(matrix: ScoreMatrix, ascending: bool) -> tuple[IntArray, IntArray]:
    """Return the number of unmasked cells of each user, and of each item."""
    n_users, n_items = matrix.shape
    by_user, by_item = np.full(n_users, n_items), np.full(n_items, n_users)
    for users in user_batches(slice(0, n_users), n_items):
        if not (kept := unmasked(matrix, users, ascending)).all():
            by_user[users] = kept.sum(axis=1)
            by_item -= len(kept) - kept.sum(axis=0)
    return by_user, by_item


@dataclass(frozen=True)
class Cells:
    """Some cells of a matrix, by user and then by item. Row i is ``(user[i], item[i])``."""

    matrix: ScoreMatrix
    user: IntArray
    item: IntArray

    def __len__(self) -> int:
        return len(self.user)

    def scores(self) -> Scores:
        values = read_matrix(self.matrix.scores[self.user, self.item]).scores
        return Scores(values.values[0], values.sortable[0])

    def queries(self) -> Queries:
        """Return a list for each user that has a cell here."""
        starts = np.flatnonzero(np.diff(self.user, prepend=-1))
        offsets = np.append(starts, len(self))
        codes = np.arange(len(starts)).repeat(np.diff(offsets))
        return Queries(codes, self.matrix.qid[self.user[starts]], offsets, True)

    def users(self, queries: Queries) -> IntArray:
        """Return the user of each of those lists."""
        return self.user[queries.offsets[:-1]]

    def columns(self) -> Columns:
        """Return a table with no columns, whose index names each row by its user and its item."""
        first, last = self.user[[0, -1]]
        levels = [self.matrix.qid[first : last + 1], pd.RangeIndex(self.matrix.shape[1])]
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
    """y for a `ScoreMatrix`: a dense or sparse matrix of its shape."""

    def __init__(self, y: Any, matrix: ScoreMatrix) -> None:
        self.values = y.tocsr() if sparse.issparse(y) else np.asarray(y)
        self._qid = matrix.qid
        if self.values.shape != matrix.shape or self.values.dtype.kind not in "biuf":
            raise ValueError(
                f"With a ScoreMatrix, y needs a number for each user and item, in the shape "
                f"{matrix.shape}; got {self.values.dtype} with shape {self.values.shape}. A "
                "scipy.sparse matrix will do."
            )

    def nonzero(self, users: slice) -> tuple[IntArray, FloatArray]:
        """Return these users' relevant cells, as rising user * n_items + item, and their y."""
        part = sparse.csr_matrix(self.values[users], dtype=np.float64, copy=True)
        part.sum_duplicates()
        part.eliminate_zeros()
        user = np.arange(users.start, users.stop).repeat(np.diff(part.indptr))
        if (is_bad := ~((part.data > 0) & (part.data < np.inf))).any():
            first = is_bad.argmax()
            raise ValueError(
                f"The relevance of item {part.indices[first]} to user "
                f"{shown(self._qid[user[first]])} is {part.data[first]:g}. It has to be a finite "
                "number, 0 or more; give 0 to the items that a user has not judged."
            )
        return user * part.shape[1] + part.indices, part.data


def user_weights(sample_weight: ArrayLike | None, matrix: ScoreMatrix) -> FloatArray | None:
    """Read a weight for each user."""
    return list_weights(sample_weight, read_qid(np.arange(len(matrix)), len(matrix)))


def first_cells(matrix: ScoreMatrix, ascending: bool) -> IntArray:
    """Return each item's first unmasked cell, as ``user * n_items + item``.

    An item that is masked for everyone gets a number past all the cells.
    """
    n_users, n_items = matrix.shape
    first_user = np.full(n_items, n_users)
    for users in user_batches(slice(0, n_users), n_items):
        kept = unmasked(matrix, users, ascending)
        is_new = (first_user == n_users) & kept.any(axis=0)
        first_user[is_new] = users.start + kept[:, is_new].argmax(axis=0)
        if first_user.max() < n_users:
            break
    return first_user * n_items + np.arange(n_items)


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


def read_top(top: ArrayLike, matrix: ScoreMatrix, ascending: bool) -> IntArray:
    """Check `top`, which has each user's items in order. Negative numbers pad a short row."""
    items = np.asarray(top)
    if items.ndim != 2 or len(items) != len(matrix) or items.dtype.kind not in "iu":
        raise ValueError(
            f"top needs a row of item numbers (integers, best first) for each of the "
            f"{len(matrix):,} users; got {items.dtype} with shape {items.shape}."
        )
    n_items = matrix.shape[1]
    user, place = np.nonzero(items >= 0)
    item = items[user, place]

    def refuse(marked: BoolArray, problem: str) -> None:
        if marked.any():
            first = marked.argmax()
            name = shown(matrix.qid[user[first]])
            raise ValueError(f"In top, item {item[first]} of user {name} {problem}.")

    refuse(item >= n_items, f"is unknown. Items are the columns of scores, 0 to {n_items - 1:,}")
    refuse(
        is_masked(matrix.scores[user, item], ascending),
        "is masked in that user's scores. Leave it out, or give it a score",
    )
    refuse(
        pd.Index(user * n_items + item.astype(np.int64)).duplicated(),
        "is repeated. Pad a short row with -1",
    )
    refuse(
        place != np.arange(len(user)) - user.searchsorted(user),
        "comes after a negative number, which is padding. Put the padding last",
    )
    return items.astype(np.int64, copy=False)


def ranks_from_top(top: IntArray, cells: Cells, users: slice) -> FloatArray:
    """Return each cell's rank in a checked `top`, or NaN. `cells` are all those of `users`."""
    own, n_items = top[users], cells.matrix.shape[1]
    user, place = np.nonzero(own >= 0)
    wanted = (user + users.start) * n_items + own[user, place]
    ranks = np.full(len(cells), np.nan)
    ranks[(cells.user * n_items + cells.item).searchsorted(wanted)] = place + 1
    return ranks


def check_top_reaches(n_given: IntArray, n_needed: IntArray, queries: Queries) -> None:
    """Refuse a `top` that ends, for some user, above the last rank that is checked or measured."""
    if (is_short := n_given < n_needed).any():
        first = is_short.argmax()
        raise ValueError(
            f"top has {counted(int(n_given[first]), 'item')} for user {shown(queries.ids[first])}, "
            f"and the bounds and the measures go down to rank {n_needed[first]:,}. Pass that many "
            "items, or lower k, on the re-ranker too."
        )
