"""Rank a `ScoreMatrix` a batch of users at a time, as pieces of its long table.

The scorers, the audit and the plots run their usual code on each piece, and combine the results.

A measure of the top k alone does not need whole lists. It is the same on any piece that has:

- the fair order, down to a rank that the whole of the original top k is sure to be within;
- every relevant item, for the ideal order of nDCG; and
- every item that ties in score with one in the fair or the original top k, if any of those is
  relevant, since tied items share their gain.

`top_k` finds the first without sorting the lists, so such *pruned* pieces cost little more.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from skfairrank._algorithms._sort import best_first, both_ranks
from skfairrank._input._cells import (
    BATCH_CELLS,
    Cells,
    Ideal,
    Relevance,
    count_unmasked,
    unmasked,
    user_batches,
)
from skfairrank._input._columns import Columns
from skfairrank._input._labels import Labels
from skfairrank._input._matrix import PerItem, is_masked, read_matrix
from skfairrank._input._queries import Queries
from skfairrank._input._rows import Rows
from skfairrank._input._score_matrix import ScoreMatrix
from skfairrank._input._scores import Scores
from skfairrank._input._table import Table
from skfairrank._input._ties import read_ties
from skfairrank._input._weighted import WeightedLabels
from skfairrank._result import Problem, Result
from skfairrank._top_k._batch import BatchTopK
from skfairrank._utils._compile import scale_jit_work
from skfairrank._utils._diagnostics import TopKBeforeFirstBound, TopKBeyondBounds, TopKCanMiss
from skfairrank._utils._progress import progress
from skfairrank._utils._typing import ArrayLike, FloatArray, IntArray, TableLike

if TYPE_CHECKING:
    from skfairrank.rerankers._base import BaseReRanker

# Warnings about the depth that `top_k` was asked for, which here is not the user's choice.
_ABOUT_DEPTH = (TopKBeforeFirstBound, TopKBeyondBounds, TopKCanMiss)


@dataclass(frozen=True)
class Items:
    """What a re-ranker reads of a matrix's items.

    `features` and `tie_values` are as `top_k` takes them. `labels` and `ties` encode them.
    """

    features: TableLike
    tie_values: ArrayLike | None
    labels: list[Labels]
    ties: IntArray | None

    @classmethod
    def read(cls, reranker: "BaseReRanker", matrix: ScoreMatrix) -> "Items":
        table = Table(matrix.items, "items")
        # Share re-rankers take all the columns of `sensitive_features`. Quotas pick their own.
        key = getattr(reranker, "sensitive_col", None)
        by_column = key is not None and not table.is_vector
        labels, used = reranker._read_labels(Columns(table), None if by_column else matrix.items)
        features = table.select(used) if by_column else matrix.items
        if reranker.tie_col is None:
            return cls(features, None, labels, None)
        column = Columns(table).get(reranker.tie_col, "tie_col")
        return cls(features, column.values, labels, read_ties(column))


def rows_to_fit(reranker: "BaseReRanker", matrix: ScoreMatrix) -> Rows:
    """Return a stand-in for the long table, with its labels' counts and its lists' sizes."""
    by_user, by_item = count_unmasked(matrix, reranker._ascending)
    if not by_user.any():
        raise ValueError("The ScoreMatrix has no unmasked score; fit needs at least one.")
    labels = Items.read(reranker, matrix).labels
    weighted = {id(one): WeightedLabels.of(one, by_item) for one in labels}
    queries = Queries(None, matrix.qid[by_user > 0], np.append(0, by_user[by_user > 0].cumsum()))
    scores = np.broadcast_to(0.0, by_user.sum())
    attributes: list[Labels] = [weighted[id(one)] for one in labels]
    return Rows(Scores(scores, scores), attributes, queries, reranker._ascending)


@dataclass(frozen=True)
class Batch:
    """A piece of the long table: its users, its cells, its ranks, and its part of y.

    `relevance` has the y of each row. `ideal` is what nDCG compares each list with, and also counts
    the relevant items that are not in the list. Both are None if there is no y.
    """

    users: slice
    cells: Cells
    result: Result
    relevance: FloatArray | None = None
    ideal: Ideal | None = None

    @property
    def lists(self) -> IntArray:
        """The user of each list. A user whose items are all masked has none."""
        return self.cells.users(self.result.problem.rows.queries)


def ranked_batches(
    reranker: "BaseReRanker", matrix: ScoreMatrix, y: object = None, top: int | None = None
) -> Iterator[Batch]:
    """Yield the long table in pieces, ranked. With `top`, only measures of that top k hold."""
    reranker._info()  # raises if it is not fitted
    n_users, n_items = matrix.shape
    relevance = None if y is None else Relevance(y, matrix)
    ranker = _Ranker(reranker, matrix, Items.read(reranker, matrix), relevance)
    depth = None if top is None else reranker._last_rank_of_top(top)
    if depth is not None and 4 * depth > n_items:
        depth = None  # pruning would save little
    runs, n_batches = (
        user_batches(slice(0, n_users), depth or n_items, depth and BATCH_CELLS // 4),
        0,
    )
    with progress(n_users, "Users") as bar:
        for run in runs:
            pruned = ranker.pruned(run, top, depth) if top and depth else None
            for users in user_batches(run, n_items) if pruned is None else [run]:
                with scale_jit_work(n_users / (users.stop - users.start)):
                    batch = pruned or ranker.whole(users)
                if batch is not None:
                    n_batches += 1
                    yield batch
                bar.update(users.stop - users.start)
    if not n_batches:
        raise ValueError("The ScoreMatrix has no unmasked score, so there is nothing to measure.")


@dataclass(frozen=True)
class _Ranker:
    """Makes the batches of one matrix. A cell's *key* is ``user * n_items + item``."""

    reranker: "BaseReRanker"
    matrix: ScoreMatrix
    items: Items
    relevance: Relevance | None

    def whole(self, users: slice) -> Batch | None:
        """Rank these users' whole lists. Return None if all their items are masked."""
        keys = np.flatnonzero(unmasked(self.matrix, users, self.reranker._ascending))
        if not len(keys):
            return None
        keys += users.start * self.matrix.shape[1]
        cells, rows = self._rows(keys)
        constraints = self.reranker._make_constraints(rows.attributes, rows.queries)
        problem = Problem(cells.columns(), rows, constraints, self.reranker._info())
        relevant = None if self.relevance is None else self.relevance.nonzero(users)
        return _with_y(Batch(users, cells, self.reranker._solve(problem)), keys, relevant)

    def pruned(self, users: slice, k: int, depth: int) -> Batch | None:
        """Return what measures of the top k need, or None if that is too much for one batch."""
        n_items, ascending = self.matrix.shape[1], self.reranker._ascending
        ties = None if self.items.tie_values is None else PerItem(self.items.tie_values)
        scores, features = read_matrix(self.matrix.scores[users]), PerItem(self.items.features)
        call = BatchTopK(self.reranker, scores, features, ties, self.matrix.qid[users], depth, -1)
        try:
            top, diagnostics = call.run(1)
        except ValueError:
            for some in user_batches(users, n_items):
                unmasked(self.matrix, some, ascending)  # names the user of a NaN
            raise
        user, place = np.nonzero(top >= 0)
        ranked = (user + users.start) * n_items + top[user, place]
        keys, relevant = ranked, None if self.relevance is None else self.relevance.nonzero(users)
        if relevant is not None:
            in_list = relevant[0][~is_masked(self._scores_at(relevant[0]), ascending)]
            by_score = ranked[best_first(self._scores_at(ranked), ascending, user)]
            either_top = np.append(ranked[place < k], by_score[place < k])
            if (tied := self._tied(either_top, in_list)) is None:
                return None
            keys = np.concatenate([ranked, in_list, tied])
        if not 0 < len(keys) <= 4 * BATCH_CELLS:
            return None
        keys = np.sort(keys)
        keys = keys[np.diff(keys, prepend=-1) > 0]
        cells, rows = self._rows(keys)

        # The cells outside the fair top follow it in any order, since no measure looks at that.
        offsets = rows.queries.offsets
        places = np.full(len(keys), depth)
        places[keys.searchsorted(ranked)] = place
        fair_order = np.argsort(rows.queries.of_rows() * (depth + 1) + places, kind="stable")
        by_score = best_first(
            rows.scores.sortable, ascending, rows.queries.codes, rows.ties, offsets
        )
        identity = np.arange(len(keys))
        original, fair = (
            both_ranks(order, identity, offsets)[0] for order in (by_score, fair_order)
        )
        problem: Problem = Problem(cells.columns(), rows, None, self.reranker._info())
        kept = [one for one in diagnostics if not isinstance(one, _ABOUT_DEPTH)]
        return _with_y(Batch(users, cells, Result(problem, original, fair, kept)), keys, relevant)

    def _rows(self, keys: IntArray) -> tuple[Cells, Rows]:
        cells = Cells(self.matrix, *np.divmod(keys, self.matrix.shape[1]))
        labels = {id(one): one.take(cells.item) for one in self.items.labels}
        attributes = [labels[id(one)] for one in self.items.labels]
        rows = Rows(cells.scores(), attributes, cells.queries(), self.reranker._ascending)
        return cells, rows if self.items.ties is None else replace(
            rows, ties=self.items.ties[cells.item]
        )

    def _scores_at(self, keys: IntArray) -> FloatArray:
        return self.matrix.scores[np.divmod(keys, self.matrix.shape[1])]

    def _fingerprints(self, keys: IntArray) -> IntArray:
        """Number these cells, so that those with the same user and score get the same number.

        So may cells whose scores are merely close, which only makes `_tied` return a few more.
        """
        with np.errstate(over="ignore"):
            scores = self._scores_at(keys).astype(np.float32) + np.float32(0)  # -0.0 becomes 0.0
        return keys // self.matrix.shape[1] << 32 | scores.view(np.uint32)

    def _tied(self, top: IntArray, relevant: IntArray) -> IntArray | None:
        """Return the cells that tie with both a cell in `top` and a `relevant` one of their user.

        None means that there are too many.
        """
        n_items = self.matrix.shape[1]
        in_top, in_relevant = self._fingerprints(top), np.sort(self._fingerprints(relevant))
        hits = top[in_relevant.searchsorted(in_top, "right") > in_relevant.searchsorted(in_top)]
        found, n_found = [np.empty(0, dtype=np.int64)], 0
        for user, score in dict.fromkeys(
            zip((hits // n_items).tolist(), self._scores_at(hits), strict=True)
        ):
            found.append(user * n_items + np.flatnonzero(self.matrix.scores[user] == score))
            if (n_found := n_found + len(found[-1])) > BATCH_CELLS:
                return None
        return np.concatenate(found)


def _with_y(batch: Batch, keys: IntArray, relevant: tuple[IntArray, FloatArray] | None) -> Batch:
    """Add y to a batch whose cells have these sorted keys, given its users' `relevant` cells."""
    if relevant is None:
        return batch
    places = np.minimum(keys.searchsorted(relevant[0]), len(keys) - 1)
    values, is_here = np.zeros(len(keys)), keys[places] == relevant[0]
    values[places[is_here]] = relevant[1][is_here]

    user, listed = relevant[0] // batch.cells.matrix.shape[1], batch.lists
    has_list = np.isin(user, listed)
    lists, best = listed.searchsorted(user[has_list]), relevant[1][has_list]
    n_missed = np.bincount(lists[~is_here[has_list]], minlength=len(listed))
    offsets = batch.result.problem.rows.queries.offsets + np.append(0, n_missed.cumsum())
    ideal = np.zeros(offsets[-1])
    slots = offsets[lists] + np.arange(len(lists)) - lists.searchsorted(lists)
    ideal[slots] = best[np.lexsort((-best, lists))]
    return replace(batch, relevance=values, ideal=Ideal(ideal, offsets))
