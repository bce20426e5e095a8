"""Find the re-ranker inside Pipelines, searches and frozen estimators, and bring data to it."""

from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object

from skfairrank._input._labels import Labels, read_labels
from skfairrank._input._table import as_column
from skfairrank._input._tags import features_as_columns, read_tags
from skfairrank._models import classes_of
from skfairrank._result import Engine, Problem
from skfairrank._text import listed
from skfairrank._typing import Array
from skfairrank.metrics._utility import read_relevance
from skfairrank.rerankers._base import BaseReRanker
from skfairrank.scoring._transformer import ScoreTransformer


def split_steps(estimator: Any) -> tuple[list[Any], BaseReRanker]:
    """Return the steps that come before the re-ranker, and the re-ranker."""
    *head, last = [step for step, _ in leaf_steps(estimator)] or [None]
    if not isinstance(last, BaseReRanker):
        raise TypeError(
            "Expected a skfairrank re-ranker, bare or as the last step of a Pipeline or search; "
            f"got {type(last).__name__}."
        )
    return head, last


def engine_of(reranker: BaseReRanker) -> Engine:
    return reranker.__skfairrank_engine__()


def leaf_steps(estimator: Any, frozen: bool = False) -> list[tuple[Any, bool]]:
    """List the steps that data goes through, each with whether it is frozen."""
    if isinstance(estimator, FrozenEstimator):
        return leaf_steps(estimator.estimator, True)
    if isinstance(estimator, Pipeline):
        return [leaf for _, step in estimator.steps for leaf in leaf_steps(step, frozen)]
    if hasattr(estimator, "best_estimator_"):
        return leaf_steps(estimator.best_estimator_, frozen)
    if hasattr(estimator, "refit") and hasattr(estimator, "estimator"):
        raise NotFittedError("The search has no best_estimator_. Fit it, with refit set.")
    return [] if estimator is None or isinstance(estimator, str) else [(estimator, frozen)]


def given(**metadata: Any) -> dict[str, Any]:
    return {name: value for name, value in metadata.items() if value is not None}


def wanted(step: Any, method: str, metadata: dict[str, Any]) -> dict[str, Any]:
    """Return the metadata that a step asks for, whether or not routing is switched on."""
    names = get_routing_for_object(step).consumes(method, list(metadata)) if metadata else ()
    return {name: metadata[name] for name in names}


def run_steps(head: list[Any], X: Any, metadata: dict[str, Any]) -> Any:
    for step in head:
        X = step.transform(X, **wanted(step, "transform", metadata))
    return X


def labels_of(problem: Problem, column: Any, sensitive_features: Any) -> Labels:
    """Return the labels in any column: one of the re-ranker's, of the features, or of X."""
    for number, (own, _) in enumerate(problem.terms.bounded):
        if own == column:
            return problem.rows.attributes[number if problem.terms.by_quota else 0]
    columns = problem.columns
    if sensitive_features is not None:
        features = features_as_columns(sensitive_features, len(problem.rows))
        keys = column if isinstance(column, list) else [column]
        columns = features if set(keys) <= set(features.table.names or []) else columns
    return read_tags(columns, column, "column")[0]


def relevance_of(head: list[Any], y: Any, n_rows: int) -> Array:
    """Read y as relevance. A two-class model's positive class is 1, and its other class 0."""
    column = as_column(y, "y", n_rows)
    model = next((step for step in reversed(head) if isinstance(step, ScoreTransformer)), None)
    if model is None or len(classes := classes_of(model.estimator_)) != 2:
        return read_relevance(column)
    if column.values.dtype.kind in "iuf" and not np.isin(column.values, classes).all():
        return read_relevance(column)  # grades, to judge a model that was trained on two classes
    labels = read_labels([column], as_tuples=False)
    if not (known := labels.rows_of(classes)).all():
        problem = f"not one of the model's classes ({listed(classes)})"
        raise column.fault(~known, problem, "Pass those classes, or relevance as numbers.")
    return labels.rows_of([model.pos_label_]).astype(np.float64)
