"""Rank a `ScoreMatrix` a batch of users at a time, as pieces of its long table.

The scorers, the audit and the plots run their usual code on each piece, and combine the results.

A measure of the top k alone does not need whole lists. It is the same on any piece that has:

- the fair order, down to a rank that the whole of the original top k is sure to be within; and
- every item that ties in score with one in the fair or the original top k, if any of those is
  relevant, since tied items share their gain.

`top_k` finds the first without sorting the lists, so such *pruned* pieces cost little more. A
matrix with `ids` is never pruned, since its retrieval has made the lists short already.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from skfairrank._algorithms._sort import best_first, both_ranks
from skfairrank._input._cells import (
    BATCH_CELLS,
    Cells,
    Ideal,
    Relevance,
    all_batches,
    count_unmasked,
    user_batches,
)
from skfairrank._input._columns import Columns
from skfairrank._input._labels import Labels, WeightedLabels
from skfairrank._input._matrix import PerItem, is_masked, read_matrix
from skfairrank._input._queries import Queries
from skfairrank._input._rows import Rows
from skfairrank._input._score_matrix import ScoreMatrix
from skfairrank._input._scores import Scores, read_ties
from skfairrank._input._table import Table
from skfairrank._policy._base import Policy, Top, policy_of
from skfairrank._policy._reading import Reader
from skfairrank._policy._top_k import BatchTopK
from skfairrank._result import Problem, Result
from skfairrank._utils._compile import scale_jit_work
from skfairrank._utils._diagnostics import (
    Diagnostic,
    TopKBeforeFirstBound,
    TopKBeyondBounds,
    TopKCanMiss,
    merge_diagnostics,
)
from skfairrank._utils._progress import progress
from skfairrank._utils._text import shown
from skfairrank._utils._typing import ArrayLike, FloatArray, IntArray, TableLike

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
    def read(cls, reader: Reader, matrix: ScoreMatrix) -> "Items":
        reader = reader if isinstance(reader, Reader) else policy_of(reader).reader  # (shim)
        features, labels = reader.items(matrix.items)
        if reader.tie_col is None:
            return cls(features, None, labels, None)
        column = Columns(Table(matrix.items, "items")).get(reader.tie_col, "tie_col")
        return cls(features, column.values, labels, read_ties(column))


def rows_to_fit(reader: Reader, matrix: ScoreMatrix) -> Rows:
    """Return a stand-in for the long table, with its labels' counts and its lists' sizes."""
    by_user, by_item = count_unmasked(matrix, reader.ascending)
    if not by_user.any():
        raise ValueError("The ScoreMatrix has no unmasked score; fit needs at least one.")
    labels = Items.read(reader, matrix).labels
    weighted = {id(one): WeightedLabels.of(one, by_item) for one in labels}
    queries = Queries(None, matrix.qid[by_user > 0], np.append(0, by_user[by_user > 0].cumsum()))
    scores = np.broadcast_to(0.0, by_user.sum())
    attributes: list[Labels] = [weighted[id(one)] for one in labels]
    return Rows(Scores(scores, scores), attributes, queries, reader.ascending)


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
        return self.cells.user[self.result.problem.rows.queries.offsets[:-1]]


def matrix_top_k(
    policy: Policy, matrix: ScoreMatrix, k: int | None, fill: int | None, n_threads: int
) -> Top:
    """Return the items of each user's top k, and what to warn of. None is the whole list."""
    return _Ranker(policy, matrix).top_k(k or matrix.shape[1], fill, n_threads)


def ranked_batches(
    reranker: object, matrix: ScoreMatrix, y: object = None, top: int | None = None
) -> Iterator[Batch]:
    """Yield the long table in pieces, ranked. With `top`, only measures of that top k hold."""
    policy = policy_of(reranker)
    n_users, n_columns = matrix.shape
    relevance = None if y is None else Relevance(y, matrix)
    ranker = _Ranker(policy, matrix, relevance)
    depth = None if top is None or matrix.ids is not None else policy.last_rank_of_top(top)
    if depth is not None and 4 * depth > n_columns:
        depth = None  # pruning would save little
    runs = user_batches(slice(0, n_users), depth or n_columns, depth and BATCH_CELLS // 4)
    is_empty = True
    with progress(n_users, "Users") as bar:
        for run in runs:
            pruned = ranker.pruned(run, top, depth) if top and depth else None
            for users in user_batches(run, n_columns) if pruned is None else [run]:
                with scale_jit_work(n_users / (users.stop - users.start)):
                    batch = pruned or ranker.whole(users)
                if batch is not None:
                    is_empty = False
                    yield batch
                bar.update(users.stop - users.start)
    if is_empty:
        raise ValueError("The ScoreMatrix has no unmasked score, so there is nothing to measure.")


class _Ranker:
    """Ranks one matrix: for `top_k`, or in batches for a measure."""

    def __init__(
        self, policy: Policy, matrix: ScoreMatrix, relevance: Relevance | None = None
    ) -> None:
        self.policy, self.matrix, self.relevance = policy, matrix, relevance
        self.items, self.ascending = Items.read(policy.reader, matrix), policy.reader.ascending

    def top_k(self, k: int, fill: int | None, n_threads: int) -> Top:
        """Return the items of each user's top k, and what to warn of, as `BatchTopK` does."""
        if self.matrix.ids is None:
            return self._pruning_top_k(slice(None), k, fill).run(n_threads)
        top = np.full((len(self.matrix), k), fill or 0, dtype=np.int64)
        batches = all_batches(self.matrix)

        def write(users: slice) -> list[Diagnostic]:
            cells = Cells.of(self.matrix, users, self.ascending)
            sizes = np.bincount(cells.user - users.start, minlength=users.stop - users.start)
            if fill is None and (is_short := sizes < k).any():
                raise ValueError(
                    f"User {shown(self.matrix.qid[users][is_short][0])} has "
                    f"{sizes[is_short][0]:,} items to rank, fewer than k={k:,}. Lower k, or pass "
                    "fill=-1 to pad short lists with that number."
                )
            if not len(cells):
                return []
            order = _by_score(self._rows(cells))
            cells = Cells(self.matrix, cells.user, cells.column[order])
            with scale_jit_work(len(batches)):
                places, found, _ = self.policy.rerank_top_k(rows := self._rows(cells), k)
            top[users][sizes > 0, : places.shape[1]] = np.where(
                places < 0, fill or 0, cells.item[places]
            )
            return self.policy.new_labels(rows.labels) + found

        with ThreadPoolExecutor(n_threads) as pool:
            found = list((pool.map if n_threads > 1 else map)(write, batches))
        return Top(top, merge_diagnostics([one for part in found for one in part], len(top)))

    def whole(self, users: slice) -> Batch | None:
        """Rank these users' whole lists. Return None if all their items are masked."""
        if not len(cells := Cells.of(self.matrix, users, self.ascending)):
            return None
        problem = self.policy.problem(cells.columns(), self._rows(cells))
        relevant = None if self.relevance is None else self.relevance.nonzero(users)
        return _with_y(Batch(users, cells, self.policy.solve(problem)), relevant)

    def pruned(self, users: slice, k: int, depth: int) -> Batch | None:
        """Return what measures of the top k need, or None if that is too much for one batch."""
        try:
            top, diagnostics, n_seated = self._pruning_top_k(users, depth, -1).run(1)
        except ValueError:
            count_unmasked(self.matrix[users], self.ascending)  # names the user of a NaN
            raise
        user, place = np.nonzero(top >= 0)
        ranked = (user + users.start) * self.matrix.n_items + top[user, place]
        keys, relevant = ranked, None if self.relevance is None else self.relevance.nonzero(users)
        if relevant is not None:
            in_list = relevant[0][~is_masked(self._scores_at(relevant[0]), self.ascending)]
            by_score = ranked[best_first(self._scores_at(ranked), self.ascending, user)]
            either_top = np.append(ranked[place < k], by_score[place < k])
            if (tied := self._tied(either_top, in_list)) is None:
                return None
            keys = np.concatenate([ranked, in_list, tied])
        if not 0 < len(keys) <= 4 * BATCH_CELLS:
            return None
        keys = np.sort(keys)
        keys = keys[np.diff(keys, prepend=-1) > 0]
        rows = self._rows(cells := Cells(self.matrix, *np.divmod(keys, self.matrix.n_items)))

        # The cells outside the fair top follow it in any order, since no measure looks at that.
        places = np.full(len(keys), depth)
        places[keys.searchsorted(ranked)] = place
        fair_order = np.argsort(cells.user * (depth + 1) + places, kind="stable")
        original, fair = (
            both_ranks(order, np.arange(len(keys)), rows.queries.offsets)[0]
            for order in (_by_score(rows), fair_order)
        )
        problem: Problem = Problem(cells.columns(), rows, None, self.policy.info)
        kept = [one for one in diagnostics if not isinstance(one, _ABOUT_DEPTH)]
        n_seated = None if n_seated is None else n_seated[top[:, 0] >= 0]
        result = Result(problem, original, fair, kept, None, n_seated)
        return _with_y(Batch(users, cells, result), relevant)

    def _pruning_top_k(self, users: slice, k: int, fill: int | None) -> BatchTopK:
        ties = None if self.items.tie_values is None else PerItem(self.items.tie_values)
        scores, features = read_matrix(self.matrix.scores[users]), PerItem(self.items.features)
        qid = self.matrix.qid[users]
        return BatchTopK(self.policy, scores, features, ties, qid, k, fill)

    def _rows(self, cells: Cells) -> Rows:
        labels = {id(one): one.take(cells.item) for one in self.items.labels}
        attributes = [labels[id(one)] for one in self.items.labels]
        ties = None if self.items.ties is None else self.items.ties[cells.item]
        return Rows(cells.scores(), attributes, cells.queries(), self.ascending, ties)

    def _scores_at(self, keys: IntArray) -> FloatArray:
        return self.matrix.scores[np.divmod(keys, self.matrix.n_items)]

    def _fingerprints(self, keys: IntArray) -> IntArray:
        """Number these cells, so that those with the same user and score get the same number.

        So may cells whose scores are merely close, which only makes `_tied` return a few more.
        """
        with np.errstate(over="ignore"):
            scores = self._scores_at(keys).astype(np.float32) + np.float32(0)  # -0.0 becomes 0.0
        return keys // self.matrix.n_items << 32 | scores.view(np.uint32)

    def _tied(self, top: IntArray, relevant: IntArray) -> IntArray | None:
        """Return the cells that tie with both a cell in `top` and a `relevant` one of their user.

        None means that there are too many.
        """
        n_items = self.matrix.n_items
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


def _by_score(rows: Rows) -> IntArray:
    queries = rows.queries
    return best_first(
        rows.scores.sortable, rows.ascending, queries.codes, rows.ties, queries.offsets
    )


def _with_y(batch: Batch, relevant: tuple[IntArray, FloatArray] | None) -> Batch:
    """Add y to a batch, given the keys and the y of its users' `relevant` cells."""
    if relevant is None:
        return batch
    values = batch.cells.look_up(*relevant, default=0)
    user, listed = relevant[0] // batch.cells.matrix.n_items, batch.lists
    has_list = np.isin(user, listed)
    lists, best = listed.searchsorted(user[has_list]), relevant[1][has_list]
    # Each ideal ranking has all the user's relevant items, and then the list's other rows.
    n_others = np.add.reduceat(values == 0, batch.result.problem.rows.queries.offsets[:-1])
    offsets = np.append(0, (np.bincount(lists, minlength=len(listed)) + n_others).cumsum())
    ideal = np.zeros(offsets[-1])
    slots = offsets[lists] + np.arange(len(lists)) - lists.searchsorted(lists)
    ideal[slots] = best[np.lexsort((-best, lists))]
    return replace(batch, relevance=values, ideal=Ideal(ideal, offsets))
