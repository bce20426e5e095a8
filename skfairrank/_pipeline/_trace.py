"""Take data through a Pipeline's steps, and keep what each re-ranker was asked and did."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skfairrank._algorithms._sort import best_first, both_ranks
from skfairrank._input._cells import Cells
from skfairrank._input._columns import Columns, features_as_columns
from skfairrank._input._labels import Labels, read_labels
from skfairrank._input._multilabel import read_multilabel
from skfairrank._input._ranking import Ranking
from skfairrank._input._rows import Rows
from skfairrank._input._table import Table, as_column
from skfairrank._pipeline._steps import models_query_col, routed_params
from skfairrank._result import Problem, Result
from skfairrank._utils import _diagnostics
from skfairrank._utils._text import listed
from skfairrank._utils._typing import ArrayLike, ColumnKeys, FloatArray, Metadata, TableLike
from skfairrank.metrics._utility import read_relevance
from skfairrank.rerankers._base import BaseReRanker
from skfairrank.rerankers._batches import Batch
from skfairrank.scoring._models import classes_of
from skfairrank.scoring._transformer import ScoreTransformer


@dataclass
class Stage:
    """One re-ranker with its input. It ranks only if its result is asked for."""

    reranker: BaseReRanker
    X: Any  # a table, or the `Cells` of a ScoreMatrix
    metadata: Metadata

    @cached_property
    def problem(self) -> Problem:
        return self.reranker._make_problem(self.X, **self.metadata)

    @cached_property
    def result(self) -> Result:
        return self.reranker._solve(self.problem)

    @cached_property
    def original(self) -> Ranking:
        """The order of the scores, taken from the result if that has been worked out."""
        rows = self.problem.rows
        if "result" in vars(self):
            return Ranking(self.result.original_rank, rows.queries)
        order = best_first(rows.scores.sortable, rows.ascending, rows.queries.codes, rows.ties)
        rank = both_ranks(order, np.arange(len(order)), rows.queries.offsets)[0]
        return Ranking(rank, rows.queries)

    @property
    def has_own_transform(self) -> bool:
        """Whether a subclass overrides ``transform``, so that `result` may not be its output."""
        overrides = type(self.reranker).transform is not BaseReRanker.transform
        return overrides and not isinstance(self.X, Cells)

    def has_lists_of(self, other: "Stage") -> bool:
        """Tell whether both stages divide the rows into the same lists."""
        ours, theirs = self.problem.rows.queries, other.problem.rows.queries
        return np.array_equal(ours.of_rows(), theirs.of_rows())


@dataclass
class Trace:
    """The steps before the last re-ranker, and a stage for every re-ranker."""

    head: list[BaseEstimator]
    stages: list[Stage] = field(default_factory=list)

    @property
    def last(self) -> Stage:
        return self.stages[-1]

    @property
    def rows(self) -> Rows:
        return self.last.problem.rows

    @cached_property
    def origin(self) -> Stage:
        """The stage whose input order is the original ranking.

        In a chain of re-rankers, each later one ranks by the fair rank of the one before. So this
        walks back from the last for as long as that is so, to the one that ranks by the score.
        """
        stage = self.last
        for before in self.stages[-2::-1]:
            if not before.has_lists_of(stage):
                break
            if np.array_equal(before.result.fair_rank, stage.original.rank):
                stage = before
        return stage

    def pipeline_warnings(self) -> list[_diagnostics.Diagnostic]:
        """Warn of steps whose settings disagree, such as a query_col set on the model only."""
        pooled = self.rows.queries.codes is None and self.last.reranker.query_col is None
        key = models_query_col(self.head)
        return [_diagnostics.QueriesPooled(key)] if pooled and key is not None else []

    def labels(self, column: ColumnKeys) -> Labels:
        """Return the labels in a column, or with None the re-ranker's first.

        The column is looked for among the re-ranker's own, then in ``sensitive_features``, and
        then in X.
        """
        problem = self.last.problem
        if (number := problem.info.attribute_of(column)) is not None:
            return self.rows.attributes[number]
        if isinstance(cells := self.last.X, Cells):
            items = Columns(Table(cells.matrix.items, "items"))
            return read_multilabel(items.get_one_or_many(column, "column")[0]).take(cells.item)
        columns = problem.columns
        if (given := self.last.metadata.get("sensitive_features")) is not None:
            features = features_as_columns(given, len(self.rows))
            keys = column if isinstance(column, list) else [column]
            columns = features if set(keys) <= set(features.table.names or []) else columns
        return read_multilabel(columns.get_one_or_many(column, "column")[0])


def trace_steps(
    head: list[BaseEstimator],
    reranker: BaseReRanker,
    X: TableLike,
    metadata: Metadata,
    routed: bool = False,
) -> Trace:
    """Run X through the steps in `head`, and stop before the last re-ranker ranks it."""
    trace = Trace(head)
    for step in [*head, reranker]:
        own = routed_params(step, "transform", metadata, routed)
        if isinstance(step, BaseReRanker):
            trace.stages.append(Stage(step, X, own))
        if step is reranker:
            break
        if isinstance(step, BaseReRanker) and not trace.last.has_own_transform:
            X = step._to_frame(trace.last.result)
        else:
            X = step.transform(X, **own)
    return trace


def trace_batch(reranker: BaseReRanker, batch: Batch) -> Trace:
    """Return the trace of a piece of a ScoreMatrix, which is ranked already."""
    stage = Stage(reranker, batch.cells, {})
    stage.problem, stage.result = batch.result.problem, batch.result
    return Trace([], [stage])


def relevance_of(head: list[BaseEstimator], y: ArrayLike, n_rows: int) -> FloatArray:
    """Read y as relevance. A two-class model's positive class is 1, and its other class 0."""
    column = as_column(y, "y", n_rows)
    model = next((step for step in reversed(head) if isinstance(step, ScoreTransformer)), None)
    if model is None or len(classes := classes_of(model.estimator_)) != 2:
        return read_relevance(column)
    if column.values.dtype.kind in "iuf" and not np.isin(column.values, classes).all():
        return read_relevance(column)  # grades, to judge a model that was trained on two classes
    labels = read_labels(column)
    if not (known := labels.rows_of(classes)).all():
        problem = f"not one of the model's classes ({listed(classes)})"
        raise column.make_error(~known, problem, "Pass those classes, or relevance as numbers.")
    return labels.rows_of([model.pos_label_]).astype(np.float64)
