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

from skfairrank._algorithms._lists import best_first, both_ranks
from skfairrank._input._cells import (
    BATCH_CELLS,
    Cells,
    Ideal,
    Relevance,
    count_unmasked,
    user_batches,
)
from skfairrank._input._columns import Columns
from skfairrank._input._labels import Labels, WeightedLabels
from skfairrank._input._matrix import PerItem, read_matrix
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
from skfairrank._utils._typing import FloatArray, IntArray

# Warnings about the depth that `top_k` was asked for, which here is not the user's choice.
_ABOUT_DEPTH = (TopKBeforeFirstBound, TopKBeyondBounds, TopKCanMiss)


class _Items:
    """What a re-ranker reads of a matrix's items: of all, or only of the sorted ones `used`."""

    def __init__(self, reader: Reader, matrix: ScoreMatrix, used: IntArray | None = None) -> None:
        items = matrix.items if used is None else Table(matrix.items).take(used)
        self.features, self.labels = reader.items(items)
        self.ascending, self.used, self.ties = reader.ascending, used, None
        if reader.tie_col is not None:
            self.ties = read_ties(Columns(Table(items, "items")).get(reader.tie_col, "tie_col"))

    def rows(self, cells: Cells) -> Rows:
        places = cells.item if self.used is None else self.used.searchsorted(cells.item)
        labels = {id(one): one.take(places) for one in self.labels}  # quotas may share a column
        attributes = [labels[id(one)] for one in self.labels]
        ties = None if self.ties is None else self.ties[places]
        return Rows(cells.scores(), attributes, cells.queries(), self.ascending, ties)

    def top_k(self, policy: Policy, matrix: ScoreMatrix, k: int, fill: int | None) -> BatchTopK:
        """Prepare `top_k` on some users of a matrix that has no `ids`."""
        scores, ties = read_matrix(matrix.scores), None if self.ties is None else PerItem(self.ties)
        return BatchTopK(policy, scores, PerItem(self.features), ties, matrix.qid, k, fill)


def rows_to_fit(reader: Reader, matrix: ScoreMatrix) -> Rows:
    """Return a stand-in for the long table, with its labels' counts and its lists' sizes."""
    by_user, by_item = count_unmasked(matrix, reader.ascending)
    if not by_user.any():
        raise ValueError("The ScoreMatrix has no unmasked score; fit needs at least one.")
    labels = _Items(reader, matrix).labels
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
    k, reader = k or matrix.shape[1], policy.reader
    if matrix.ids is None:
        return _Items(reader, matrix).top_k(policy, matrix, k, fill).run(n_threads)
    # A request for a few users reads only its candidates' labels, however large the catalogue.
    used = np.unique(matrix.ids[matrix.ids >= 0]) if matrix.ids.size < matrix.n_items else None
    items = _Items(reader, matrix, used)
    top, batches = np.full((len(matrix), k), fill or 0, dtype=np.int64), user_batches(matrix)

    def write(users: slice) -> list[Diagnostic]:
        cells = Cells.of(matrix, users, reader.ascending)
        sizes = np.bincount(cells.user - users.start, minlength=users.stop - users.start)
        if fill is None and (is_short := sizes < k).any():
            raise ValueError(
                f"User {shown(matrix.qid[users][is_short][0])} has {sizes[is_short][0]:,} items to "
                f"rank, fewer than k={k:,}. Lower k, or pass fill=-1 to pad short lists with that "
                "number."
            )
        if not len(cells):
            return []
        cells = replace(cells, column=cells.column[_by_score(items.rows(cells))])
        with scale_jit_work(len(batches)):
            places, found, _ = policy.rerank_top_k(rows := items.rows(cells), k)
        chosen = np.where(places < 0, fill or 0, cells.item[places])
        top[users][sizes > 0, : places.shape[1]] = chosen
        return policy.new_labels(rows.labels) + found

    with ThreadPoolExecutor(n_threads) as pool:
        found = list((pool.map if n_threads > 1 else map)(write, batches))
    return Top(top, merge_diagnostics([one for part in found for one in part], len(top)))


def ranked_batches(
    reranker: object, matrix: ScoreMatrix, y: object = None, top: int | None = None
) -> Iterator[Batch]:
    """Yield the long table in pieces, ranked. With `top`, only measures of that top k hold."""
    policy = policy_of(reranker)
    relevance = None if y is None else Relevance(y, matrix)
    ranker = _Ranker(policy, matrix, _Items(policy.reader, matrix), relevance)
    depth = None if top is None or matrix.ids is not None else policy.last_rank_of_top(top)
    if depth is not None and 4 * depth > matrix.n_items:
        depth = None  # pruning would save little
    is_empty = True
    with progress(len(matrix), "Users") as bar:
        for run in user_batches(matrix, depth=depth):
            pruned = ranker.pruned(run, top, depth) if top and depth else None
            for users in user_batches(matrix, run) if pruned is None else [run]:
                with scale_jit_work(len(matrix) / (users.stop - users.start)):
                    batch = pruned or ranker.whole(users)
                if batch is not None:
                    is_empty = False
                    yield batch
                bar.update(users.stop - users.start)
    if is_empty:
        raise ValueError("The ScoreMatrix has no unmasked score, so there is nothing to measure.")


@dataclass(frozen=True)
class _Ranker:
    """Makes the batches of one matrix."""

    policy: Policy
    matrix: ScoreMatrix
    items: _Items
    relevance: Relevance | None

    def whole(self, users: slice) -> Batch | None:
        """Rank these users' whole lists. Return None if all their items are masked."""
        if not len(cells := Cells.of(self.matrix, users, self.items.ascending)):
            return None
        problem = self.policy.problem(cells.columns(), self.items.rows(cells))
        relevant = None if self.relevance is None else self.relevance.nonzero(users)
        return _with_y(Batch(users, cells, self.policy.solve(problem)), relevant)

    def pruned(self, users: slice, k: int, depth: int) -> Batch | None:
        """Return what measures of the top k need, or None if that is too much for one batch."""
        part, ascending = self.matrix[users], self.items.ascending
        try:
            top, diagnostics, n_seated = self.items.top_k(self.policy, part, depth, -1).run(1)
        except ValueError:
            count_unmasked(part, ascending)  # names the user of a NaN
            raise
        user, place = np.nonzero(top >= 0)
        ranked = (user + users.start) * part.n_items + top[user, place]
        keys, relevant = ranked, None if self.relevance is None else self.relevance.nonzero(users)
        if relevant is not None:
            by_score = ranked[best_first(self._scores_at(ranked), ascending, user)]
            either_top = np.append(ranked[place < k], by_score[place < k])
            if (tied := self._tied(either_top, relevant[0])) is None:
                return None
            keys = np.append(ranked, tied)
        if not len(keys):
            return None
        keys = np.sort(keys)
        keys = keys[np.diff(keys, prepend=-1) > 0]
        cells = Cells(self.matrix, *np.divmod(keys, part.n_items))
        rows = self.items.rows(cells)

        # The cells outside the fair top follow it in any order, since no measure looks at that.
        places, by_score = np.full(len(keys), depth), _by_score(rows)
        places[keys.searchsorted(ranked)] = place
        order = np.argsort(cells.user * (depth + 1) + places[by_score], kind="stable")
        problem: Problem = Problem(cells.columns(), rows, None, self.policy.info)
        ranks = both_ranks(by_score, order, rows.queries.offsets)
        kept = [one for one in diagnostics if not isinstance(one, _ABOUT_DEPTH)]
        n_seated = None if n_seated is None else n_seated[top[:, 0] >= 0]
        return _with_y(Batch(users, cells, Result(problem, *ranks, kept, None, n_seated)), relevant)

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
    return best_first(rows.scores.sortable, rows.ascending, rows.queries.codes, rows.ties)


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
