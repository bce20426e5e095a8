"""Take data through a Pipeline's steps, and keep what each re-ranker was asked and did."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skfairrank._algorithms._lists import best_first, both_ranks
from skfairrank._input._cells import Cells
from skfairrank._input._columns import Columns, features_as_columns
from skfairrank._input._labels import Labels, read_labels, read_multilabel
from skfairrank._input._queries import Queries
from skfairrank._input._ranking import Ranking
from skfairrank._input._rows import Rows
from skfairrank._input._scores import Scores
from skfairrank._input._table import Table, as_column
from skfairrank._pipeline._steps import is_sampler, last_model, models_query_col, routed_params
from skfairrank._policy._base import policy_of
from skfairrank._result import Problem, Result
from skfairrank._utils import _diagnostics
from skfairrank._utils._text import listed
from skfairrank._utils._typing import (
    ArrayLike,
    BoolArray,
    ColumnKeys,
    FloatArray,
    IntArray,
    Metadata,
    TableLike,
)
from skfairrank.metrics._utility import read_relevance
from skfairrank.rerankers._base import BaseReRanker
from skfairrank.rerankers._batches import Batch
from skfairrank.scoring._models import classes_of


@dataclass
class Stage:
    """One re-ranker with its input. It ranks only if its result is asked for.

    If it ranks lists that were drawn from X, `drawn` has the position in X of each of their rows.
    """

    reranker: BaseReRanker
    X: Any  # a table, or the `Cells` of a ScoreMatrix
    metadata: Metadata
    drawn: IntArray | None = None

    @cached_property
    def problem(self) -> Problem:
        return policy_of(self.reranker).read(self.X, **self.metadata)

    @cached_property
    def result(self) -> Result:
        return policy_of(self.reranker).solve(self.problem)

    @cached_property
    def original(self) -> Ranking:
        """The order of the scores, taken from the result if that has been worked out."""
        rows = self.problem.rows
        if "result" in vars(self):
            return Ranking(self.result.original_rank, rows.queries)
        order = best_first(rows.scores.sortable, rows.ascending, rows.queries.codes, rows.ties)
        rank = both_ranks(order, np.arange(len(order)), rows.queries.offsets)[0]
        return Ranking(rank, rows.queries)

    @cached_property
    def held(self) -> BoolArray:
        """A mask of the rows that hold an earlier offer, by the re-ranker's ``held_col``."""
        held = getattr(self.problem.constraints, "held", None)
        return np.zeros(len(self.problem.rows), dtype=bool) if held is None else held

    @property
    def has_own_transform(self) -> bool:
        """Whether a subclass overrides ``transform``, so that `result` may not be its output."""
        overrides = type(self.reranker).transform is not BaseReRanker.transform
        return overrides and not isinstance(self.X, Cells)

    def draw(self, drawn: IntArray, queries: Queries) -> "Stage":
        """Return the stage that ranks these lists of its rows, without reading X again."""
        rows, stage = self.problem.rows, replace(self, drawn=drawn)
        scores = Scores(rows.scores.values[drawn], rows.scores.sortable[drawn])
        attributes = [labels.take(drawn) for labels in rows.attributes]
        ties = None if rows.ties is None else rows.ties[drawn]
        rows = Rows(scores, attributes, queries, rows.ascending, ties)
        stage.problem = policy_of(self.reranker).problem(self.problem.columns, rows)
        return stage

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

    @property
    def problems(self) -> list[Problem]:
        """The problem of `origin`, and then those of the re-rankers after it."""
        first = next(n for n, stage in enumerate(self.stages) if stage is self.origin)
        return [stage.problem for stage in self.stages[first:]]

    def pipeline_warnings(self) -> list[_diagnostics.Diagnostic]:
        """Warn of steps that do not fit together, such as a query_col set on the model only."""
        found: list[_diagnostics.Diagnostic] = []
        pooled = self.rows.queries.codes is None and self.last.reranker.query_col is None
        if pooled and (key := models_query_col(self.head)) is not None:
            found.append(_diagnostics.QueriesPooled(key))
        bases = [getattr(stage.reranker, "base", None) for stage in self.stages]
        if any(isinstance(base, str) and base == "fit" for base in bases):
            found += [Resampled(type(step).__name__) for step in self.head if is_sampler(step)]
        return found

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
            features = features_as_columns(given, columns.table.n_rows)
            keys = column if isinstance(column, list) else [column]
            columns = features if set(keys) <= set(features.table.names or []) else columns
        labels = read_multilabel(columns.get_one_or_many(column, "column")[0])
        return labels if self.last.drawn is None else labels.take(self.last.drawn)


@dataclass(frozen=True)
class Resampled(_diagnostics.Diagnostic):
    """A sampler comes before a re-ranker that learns its base shares at fit."""

    sampler: str

    def message(self) -> str:
        return (
            f"{self.sampler} changed the base shares, since the re-ranker learned them from the "
            "resampled rows. Resample for the model alone: "
            "ScoreTransformer(imblearn.pipeline.make_pipeline(sampler, model))."
        )


@dataclass(frozen=True)
class Run:
    """Rows on their way through a Pipeline's fitted steps.

    Attributes
    ----------
    head, reranker
        From `split_steps`.
    X : table
        The rows, as the first `n_done` steps of `head` left them.
    metadata : dict
        ``sensitive_features`` and ``qid``, if they were given.
    routed : bool
        As in `routed_params`.
    n_done : int
    """

    head: list[BaseEstimator]
    reranker: BaseReRanker
    X: TableLike
    metadata: Metadata
    routed: bool = False
    n_done: int = 0

    @property
    def rerankers(self) -> list[BaseReRanker]:
        return [step for step in [*self.head, self.reranker] if isinstance(step, BaseReRanker)]

    def metadata_of(self, step: BaseEstimator) -> Metadata:
        return routed_params(step, "transform", self.metadata, self.routed)

    def to_first_reranker(self) -> "Run":
        """Apply the steps that come before any re-ranker, such as the model."""
        X, n_done = self.X, self.n_done
        for step in self.head[n_done:]:
            if isinstance(step, BaseReRanker):
                break
            X, n_done = self._transform(step, X), n_done + 1
        return replace(self, X=X, n_done=n_done)

    def take(self, rows: IntArray) -> "Run":
        """Keep the rows at these positions, of X and of the metadata."""
        metadata = {name: Table(one, name).take(rows) for name, one in self.metadata.items()}
        return replace(self, X=Table(self.X).take(rows), metadata=metadata)

    def stage(self, reranker: BaseReRanker, X: TableLike, **metadata: Any) -> Stage:
        return Stage(reranker, X, self.metadata_of(reranker) | metadata)

    def trace(self, **metadata: Any) -> Trace:
        """Go on until just before the last re-ranker ranks. Each re-ranker also gets `metadata`."""
        trace, X = Trace(self.head), self.X
        for step in self.head[self.n_done :]:
            if not isinstance(step, BaseReRanker):
                X = self._transform(step, X)
                continue
            trace.stages.append(stage := self.stage(step, X, **metadata))
            if stage.has_own_transform:
                X = step.transform(X, **stage.metadata)
            else:
                X = step._to_frame(stage.result)
        trace.stages.append(self.stage(self.reranker, X, **metadata))
        return trace

    def _transform(self, step: BaseEstimator, X: TableLike) -> TableLike:
        return X if is_sampler(step) else step.transform(X, **self.metadata_of(step))


def trace_batch(reranker: BaseReRanker, batch: Batch) -> Trace:
    """Return the trace of a piece of a ScoreMatrix, which is ranked already."""
    stage = Stage(reranker, batch.cells, {})
    stage.problem, stage.result = batch.result.problem, batch.result
    return Trace([], [stage])


def relevance_of(head: list[BaseEstimator], y: ArrayLike, n_rows: int) -> FloatArray:
    """Read y as relevance. The class that a classifier scores is 1, and any other class 0."""
    column = as_column(y, "y", n_rows)
    if (model := last_model(head)) is None or model.pos_label_ is None:
        return read_relevance(column)
    classes, is_numeric = classes_of(model.estimator_), column.values.dtype.kind in "iuf"
    if is_numeric and len(classes) > 2 and model.pos_label_ == max(classes):
        return read_relevance(column)  # grades, of which the model scores the highest
    if is_numeric and not np.isin(column.values, classes).all():
        return read_relevance(column)  # grades, to judge a model that was trained on two classes
    labels = read_labels(column)
    if not (known := labels.rows_of(classes)).all():
        problem = f"not one of the model's classes ({listed(classes)})"
        raise column.make_error(~known, problem, "Pass those classes, or relevance as numbers.")
    return labels.rows_of([model.pos_label_]).astype(np.float64)
