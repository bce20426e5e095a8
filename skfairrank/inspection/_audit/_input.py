"""Get the ranking to inspect: an estimator's own, or one that the user brings.

It comes in *pieces*, each of which has whole lists. A table is a single piece. A `ScoreMatrix` has
a piece for each batch of users, so that its long table is never built whole.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from skfairrank._input._cells import (
    Ideal,
    check_top_reaches,
    count_unmasked,
    ranks_from_top,
    read_top,
    without_unlisted_labels,
)
from skfairrank._input._columns import Columns
from skfairrank._input._labels import Labels
from skfairrank._input._ranking import Ranking
from skfairrank._input._rows import Rows
from skfairrank._input._score_matrix import ScoreMatrix, check_no_metadata
from skfairrank._input._table import Column, Table, as_column
from skfairrank._pipeline._steps import matrix_reranker, split_steps
from skfairrank._pipeline._trace import Run, Stage, Trace, trace_batch
from skfairrank._policy._base import policy_of
from skfairrank._policy._quotas import QuotaPolicy
from skfairrank._quota._reserves import ReserveConstraints
from skfairrank._result import Problem
from skfairrank._utils._diagnostics import emit_warnings
from skfairrank._utils._typing import (
    ArrayLike,
    BoolArray,
    ColumnKey,
    ColumnKeys,
    Metadata,
    TableLike,
)
from skfairrank.exceptions import RankingWarning
from skfairrank.inspection._audit._padding import has_empty_seats, read_padded
from skfairrank.rerankers._batches import Batch, ranked_batches


class ShownColumn(NamedTuple):
    """The column whose groups a table or a plot shows.

    Attributes
    ----------
    key : column key, list of them, or None
    labels : Labels
    problem : Problem or None
        That of the last re-ranker that bounds the column, if any does.
    attribute : int
        The number of that re-ranker's first attribute on the column.
    """

    key: ColumnKeys
    labels: Labels
    problem: Problem | None
    attribute: int


@dataclass(frozen=True)
class AuditInput:
    """What the audit and the plots inspect: a table, or one piece of a `ScoreMatrix`.

    Attributes
    ----------
    trace : Trace
        The estimator's re-rankers, each with its input.
    original, fair : Ranking
        The order of the scores, and the ranking to inspect.
    given : bool
        Whether the user passed that ranking as ``rank=`` or ``top=``.
    ideal : Ideal or None
        For a `ScoreMatrix` with y, the ideal rankings, which count the masked items too.
    """

    trace: Trace
    original: Ranking
    fair: Ranking
    given: bool
    ideal: Ideal | None = None

    @property
    def rows(self) -> Rows:
        return self.trace.rows

    @property
    def stages(self) -> list[Stage]:
        """The re-rankers whose lists are those of the ranking."""
        *before, last = self.trace.stages
        return [*(stage for stage in before if stage.has_lists_of(last)), last]

    @property
    def attributes(self) -> list[tuple[ColumnKeys, Labels]]:
        """The column and the labels of each attribute of the `stages`, in the order listed."""
        return [
            (attribute.column, stage.problem.rows.attributes[number])
            for stage in self.stages
            for number, attribute in enumerate(stage.problem.info.attributes)
        ]

    def find(self, column: ColumnKeys) -> ShownColumn:
        """Look up a ``column=`` argument. None is the last re-ranker's first column."""
        for problem in (stage.problem for stage in reversed(self.stages)):
            if (number := problem.info.attribute_of(column)) is not None:
                key = problem.info.attributes[number].column
                return ShownColumn(key, problem.rows.attributes[number], problem, number)
        return ShownColumn(column, self.trace.labels(column), None, 0)

    def selected(self, k: int | None) -> BoolArray:
        """Mark the rows of the top k, less those whose rank stands for a seat that stayed empty."""
        if not _has_reserves(self.trace):  # so a given ranking need not be made again
            return self.fair.top(k)
        return self.trace.last.result.selected(k, self.fair)

    @property
    def held(self) -> BoolArray:
        """A mask of the rows that hold an earlier offer, by the last re-ranker's ``held_col``."""
        return self.trace.last.held

    @property
    def is_own(self) -> bool:
        """Whether the ranking is one re-ranker's work, so that its guarantees apply."""
        return not self.given and self.trace.origin is self.trace.last

    @property
    def limit(self) -> float | None:
        """The most underranking that was promised or asked for."""
        limits = [stage.problem.info.max_underranking for stage in self.stages]
        promised = self.trace.last.problem.info.underranking_bound if self.is_own else None
        return min((float(one) for one in [*limits, promised] if one is not None), default=None)


class Piece(NamedTuple):
    """Some whole lists, and their part of y."""

    data: AuditInput
    y: ArrayLike | None


class MatrixPieces:
    """The pieces of a `ScoreMatrix`. Each loop over them ranks the matrix again."""

    def __init__(
        self,
        estimator: BaseEstimator,
        matrix: ScoreMatrix,
        y: object,
        top: ArrayLike | None,
        k: int | None,
    ) -> None:
        self.reranker, self._y = matrix_reranker(estimator), y
        policy = policy_of(self.reranker)
        self._k = k or policy.info.k
        self.ascending = policy.reader.ascending
        n_items_by_user, self.n_users_by_item = count_unmasked(matrix, self.ascending)
        self._top, self._has_empty_seats = None, False
        if top is not None:
            self._top = read_top(top, matrix, self.ascending, gaps=isinstance(policy, QuotaPolicy))
        if self._top is not None and isinstance(policy, QuotaPolicy):
            self._has_empty_seats = has_empty_seats(self._top, n_items_by_user, policy, k)
        self.matrix = without_unlisted_labels(matrix, self.n_users_by_item > 0)

    def __iter__(self) -> Iterator[Piece]:
        for batch in ranked_batches(self.reranker, self.matrix, self._y):
            trace = trace_batch(self.reranker, batch)
            data = with_ranking(trace, None) if self._top is None else self._given(trace, batch)
            yield Piece(replace(data, ideal=batch.ideal), batch.relevance)

    def _given(self, trace: Trace, batch: Batch) -> AuditInput:
        assert self._top is not None
        ranks = ranks_from_top(self._top, batch.cells, batch.users)
        rows, depth = trace.rows, trace.last.problem.constraints.depth
        needed = np.maximum(trace.origin.original.depths(self._k), depth)
        if not self._has_empty_seats:
            data = with_ranking(trace, Column(ranks, "top"))
            check_top_reaches(data.fair.n_ranked, needed, rows.queries)
            return data
        width = self._top.shape[1]
        check_top_reaches(np.full_like(needed, width), needed, rows.queries)
        fair = read_padded(trace.last, ranks, max(width, self._k or 0))
        return AuditInput(trace, trace.last.original, fair, True)


def read_pieces(
    estimator: BaseEstimator,
    X: TableLike | ScoreMatrix,
    y: ArrayLike | None,
    metadata: Metadata,
    rank: ColumnKey | ArrayLike,
    top: ArrayLike | None,
    k: int | None,
) -> list[Piece] | MatrixPieces:
    """Check the arguments of `audit` or of a display, and return the pieces of X."""
    if not isinstance(X, ScoreMatrix):
        if top is not None:
            raise ValueError(
                "top holds each user's item numbers, so it needs a ScoreMatrix as X. For a table, "
                "pass each row's rank as rank=."
            )
        return [Piece(read_audit_input(estimator, X, metadata, rank), y)]
    if rank is not None:
        raise ValueError(
            "rank holds a rank for each row of a table, so it cannot go with a ScoreMatrix. Pass "
            "top=, with a row of item numbers for each user, best first."
        )
    check_no_metadata(**metadata)
    return MatrixPieces(estimator, X, y, top, k)


def read_audit_input(
    estimator: BaseEstimator,
    X: TableLike,
    metadata: Metadata,
    rank: ColumnKey | ArrayLike,
) -> AuditInput:
    """Run X through the estimator's steps, and take `rank`, or with None the estimator's own."""
    trace = Run(*split_steps(estimator), X, metadata).trace()
    if not len(trace.rows):
        raise ValueError("X has no rows, so there is nothing to inspect.")
    emit_warnings(trace.pipeline_warnings())
    if rank is None:
        return with_ranking(trace, None)
    if isinstance(rank, str | int | np.integer):
        return with_ranking(trace, Columns(Table(X)).get(rank, "rank"))
    return with_ranking(trace, as_column(rank, "rank", len(trace.rows)))


def with_ranking(trace: Trace, column: Column | None) -> AuditInput:
    """Check the ranks in `column`, or with None the last re-ranker's own."""
    if column is None:
        fair = _own_ranking(trace.last)  # before `original`, which then needs no sort of its own
        return AuditInput(trace, trace.origin.original, fair, False)
    original = trace.origin.original
    fair = Ranking.check(column, trace.rows.queries, original.rank)
    if _has_reserves(trace) and (n_seated := trace.last.result.n_seated) is not None:
        # Nobody need be named for an empty seat. By the rule, the next rows follow by score.
        depth = np.maximum(fair.n_ranked, trace.last.problem.constraints.depth)
        n_ranked = np.where(fair.n_ranked < n_seated, fair.n_ranked, depth)
        fair = Ranking(fair.rank, fair.queries, n_ranked)
    return AuditInput(trace, original, fair, True)


def _has_reserves(trace: Trace) -> bool:
    return isinstance(trace.last.problem.constraints, ReserveConstraints)


def _own_ranking(stage: Stage) -> Ranking:
    """Return a re-ranker's output, after checking that it is a ranking at all."""
    rows = stage.problem.rows
    ranks = [Column(values, title) for title, values in stage.result.columns.items()]
    try:
        if stage.has_own_transform:
            ranks = _ranks_from_transform(stage)
        original, fair = (
            Ranking.check(one, rows.queries).known_to(None, one.name) for one in ranks
        )
        if not _follows_scores(original, rows):
            raise ValueError("original_rank is not the order of the scores, then of the ties.")
    except ValueError as error:
        raise ValueError(
            f"The output of {type(stage.reranker).__name__} is wrong. {error}"
        ) from None
    return fair


def _ranks_from_transform(stage: Stage) -> list[Column]:
    """Read what a subclass with a `transform` of its own hands its users."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RankingWarning)
        output = Table(stage.reranker.transform(stage.X, **stage.metadata))
    if output.n_rows != (n_rows := len(stage.problem.rows)):
        raise ValueError(f"It has {output.n_rows:,} rows, and X has {n_rows:,}.")
    names = ["original_rank", "fair_rank"]
    first = -2 if stage.result.seating is None else -3  # in an array, the reserve comes last
    positions = [output.names.index(name) for name in names] if output.names else [first, first + 1]
    return [output.column(position) for position in positions]


def _follows_scores(original: Ranking, rows: Rows) -> bool:
    """Check each pair of neighbours by score, then by tie-breaker, then by row number."""
    order = original.rows
    in_order = order[:-1] < order[1:]
    for values, ascending in ((rows.ties, True), (rows.scores.sortable, rows.ascending)):
        if values is not None:
            first, second = (ordered := values[order])[:-1], ordered[1:]
            in_order = np.where(first == second, in_order, (first < second) == ascending)
    in_order[original.queries.offsets[1:-1] - 1] = True
    return bool(in_order.all())
