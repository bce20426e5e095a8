"""Take data through a Pipeline's steps, and keep what each re-ranker was asked and did."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from skfairrank._algorithms._sort import best_first, both_ranks
from skfairrank._input._columns import features_as_columns
from skfairrank._input._labels import Labels, read_labels
from skfairrank._input._multilabel import read_multilabel
from skfairrank._input._ranking import Ranking
from skfairrank._input._rows import Rows
from skfairrank._input._table import as_column
from skfairrank._pipeline._steps import engine_of, models_query_col, routed_params
from skfairrank._result import Problem, Result
from skfairrank._utils import _diagnostics
from skfairrank._utils._text import listed
from skfairrank._utils._typing import Array
from skfairrank.metrics._utility import read_relevance
from skfairrank.rerankers._base import BaseReRanker
from skfairrank.scoring._models import classes_of
from skfairrank.scoring._transformer import ScoreTransformer


@dataclass
class Stage:
    """One re-ranker with its input. It ranks only if its result is asked for."""

    reranker: BaseReRanker
    X: Any
    metadata: dict[str, Any]

    @cached_property
    def problem(self) -> Problem:
        return engine_of(self.reranker).make_problem(self.X, **self.metadata)

    @cached_property
    def result(self) -> Result:
        return engine_of(self.reranker).solve(self.problem)

    @cached_property
    def original(self) -> Ranking:
        rows = self.problem.rows
        if "result" in vars(self):
            return Ranking(self.result.original_rank, rows.queries)
        order = best_first(rows.scores.sortable, rows.ascending, rows.queries.codes, rows.ties)
        rank = both_ranks(order, np.arange(len(order)), rows.queries.offsets)[0]
        return Ranking(rank, rows.queries)

    @property
    def has_own_transform(self) -> bool:
        return type(self.reranker).transform is not BaseReRanker.transform

    def has_lists_of(self, other: "Stage") -> bool:
        ours, theirs = self.problem.rows.queries, other.problem.rows.queries
        return np.array_equal(ours.of_rows(), theirs.of_rows())


@dataclass
class Trace:
    """The steps before the last re-ranker, and a stage for every re-ranker."""

    head: list[Any]
    stages: list[Stage] = field(default_factory=list)

    @property
    def last(self) -> Stage:
        return self.stages[-1]

    @property
    def rows(self) -> Rows:
        return self.last.problem.rows

    @cached_property
    def origin(self) -> Stage:
        """The stage that was given the score: later ones were given the ranks before them."""
        stage = self.last
        for before in self.stages[-2::-1]:
            if not before.has_lists_of(stage):
                break
            if np.array_equal(before.result.fair_rank, stage.original.rank):
                stage = before
        return stage

    def pipeline_warnings(self) -> list[_diagnostics.Diagnostic]:
        """Find what only a caller who sees all the steps can."""
        pooled = self.rows.queries.codes is None and self.last.reranker.query_col is None
        key = models_query_col(self.head)
        return [_diagnostics.QueriesPooled(key)] if pooled and key is not None else []

    def labels(self, column: Any) -> Labels:
        """Return the labels in a column: one of the re-ranker's, of the features, or of X."""
        problem = self.last.problem
        if column is None:
            return self.rows.labels
        for number, (own, _) in enumerate(problem.info.bounded):
            if own == column:
                return self.rows.attributes[number if problem.info.by_quota else 0]
        columns = problem.columns
        if (given := self.last.metadata.get("sensitive_features")) is not None:
            features = features_as_columns(given, len(self.rows))
            keys = column if isinstance(column, list) else [column]
            columns = features if set(keys) <= set(features.table.names or []) else columns
        return read_multilabel(columns.get_one_or_many(column, "column")[0])


def trace_steps(
    head: list[Any], reranker: BaseReRanker, X: Any, metadata: dict[str, Any], routed: bool = False
) -> Trace:
    trace = Trace(head)
    for step in [*head, reranker]:
        own = routed_params(step, "transform", metadata, routed)
        if isinstance(step, BaseReRanker):
            trace.stages.append(Stage(step, X, own))
        if step is reranker:
            break
        if isinstance(step, BaseReRanker) and not trace.last.has_own_transform:
            X = engine_of(step).finish(trace.last.result)
        else:
            X = step.transform(X, **own)
    return trace


def relevance_of(head: list[Any], y: Any, n_rows: int) -> Array:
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
