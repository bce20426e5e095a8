"""Find the re-ranker inside Pipelines, searches and frozen estimators, and bring data to it."""

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object

from skfairrank._input._columns import names_a_column
from skfairrank._utils._typing import ColumnKey, Metadata
from skfairrank.rerankers._base import BaseReRanker
from skfairrank.scoring._models import is_search, layers
from skfairrank.scoring._transformer import ScoreTransformer


def split_steps(estimator: BaseEstimator) -> tuple[list[BaseEstimator], BaseReRanker]:
    """Return the steps that come before the re-ranker, and the re-ranker."""
    *head, last = [step for step, _ in leaf_steps(estimator)] or [None]
    if not isinstance(last, BaseReRanker):
        raise TypeError(
            "Expected a skfairrank re-ranker, bare or as the last step of a Pipeline or search; "
            f"got {type(last).__name__}."
        )
    return head, last


def matrix_reranker(estimator: BaseEstimator) -> BaseReRanker:
    """Return the re-ranker for a ScoreMatrix, which can have no steps before it."""
    head, reranker = split_steps(estimator)
    if head:
        raise TypeError("A ScoreMatrix has its scores already. Pass the re-ranker alone.")
    return reranker


def leaf_steps(estimator: BaseEstimator, frozen: bool = False) -> list[tuple[BaseEstimator, bool]]:
    """Flatten Pipelines, searches and frozen wrappers into the steps that data goes through.

    Each step comes with whether it is frozen. "passthrough" steps are left out.
    """
    if isinstance(estimator, FrozenEstimator):
        return leaf_steps(estimator.estimator, True)
    if isinstance(estimator, Pipeline):
        return [leaf for _, step in estimator.steps for leaf in leaf_steps(step, frozen)]
    if hasattr(estimator, "best_estimator_"):
        return leaf_steps(estimator.best_estimator_, frozen)
    if is_search(estimator):
        raise NotFittedError("The search has no best_estimator_. Fit it, with refit set.")
    return [] if estimator is None or isinstance(estimator, str) else [(estimator, frozen)]


def drop_none(**metadata: Any) -> Metadata:
    """Return the keyword arguments that are not None."""
    return {name: value for name, value in metadata.items() if value is not None}


def searches_in(estimator: BaseEstimator) -> list[BaseEstimator]:
    """List the fitted searches that the re-ranker is inside."""
    return [one for one in layers(estimator) if "best_estimator_" in getattr(one, "__dict__", ())]


def routed_params(
    step: BaseEstimator, method: str, metadata: Metadata, routed: bool = False
) -> Metadata:
    """Return the metadata that a step asks for, whether or not routing is switched on.

    `routed` says that scikit-learn routed `metadata` to the caller. Its keys are then the names
    that the user passed it under, which may be aliases, as after ``set_fit_request(qid="job")``.
    """
    if not metadata:
        return {}
    routing = get_routing_for_object(step)
    if not isinstance(step, BaseReRanker):
        return {name: metadata[name] for name in routing.consumes(method, list(metadata))}
    requests = getattr(routing, method.removesuffix("_transform")).requests
    found = {}
    for name in ("sensitive_features", "qid"):
        alias = requests[name] if routed and isinstance(requests[name], str) else name
        if requests[name] is not False and alias in metadata:
            found[name] = metadata[alias]
        elif alias != name:
            raise ValueError(
                f"The re-ranker takes its {name} under the name {alias!r}, which the scorer did "
                f"not get. Use scoring=scorer.set_score_request({name}={alias!r})."
            )
    return found


def is_sampler(step: BaseEstimator) -> bool:
    """Tell whether a step is one of imbalanced-learn's samplers, which act only during fit."""
    return hasattr(step, "fit_resample")


def last_model(head: list[BaseEstimator]) -> ScoreTransformer | None:
    return next((step for step in reversed(head) if isinstance(step, ScoreTransformer)), None)


def models_query_col(head: list[BaseEstimator]) -> ColumnKey:
    """Return the query_col of the first ScoreTransformer among these steps that has one."""
    named = (step.query_col for step in head if isinstance(step, ScoreTransformer))
    return next((key for key in named if names_a_column(key)), None)
