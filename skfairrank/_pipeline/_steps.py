"""Find the re-ranker inside Pipelines, searches and frozen estimators, and bring data to it."""

from typing import Any

from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object

from skfairrank._input._columns import names_a_column
from skfairrank._result import Engine
from skfairrank.rerankers._base import BaseReRanker
from skfairrank.scoring._models import is_search, layers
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
    if is_search(estimator):
        raise NotFittedError("The search has no best_estimator_. Fit it, with refit set.")
    return [] if estimator is None or isinstance(estimator, str) else [(estimator, frozen)]


def drop_none(**metadata: Any) -> dict[str, Any]:
    return {name: value for name, value in metadata.items() if value is not None}


def searches_in(estimator: Any) -> list[Any]:
    """List the fitted searches that the re-ranker is inside."""
    return [one for one in layers(estimator) if "best_estimator_" in getattr(one, "__dict__", ())]


def routed_params(
    step: Any, method: str, metadata: dict[str, Any], routed: bool = False
) -> dict[str, Any]:
    """Return the metadata that a step asks for, whether or not routing is switched on.

    If it was `routed`, it goes by the names that the user gave it, which may be aliases.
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


def run_steps(head: list[Any], X: Any, metadata: dict[str, Any]) -> Any:
    for step in head:
        X = step.transform(X, **routed_params(step, "transform", metadata))
    return X


def models_query_col(head: list[Any]) -> Any:
    named = (step.query_col for step in head if isinstance(step, ScoreTransformer))
    return next((key for key in named if names_a_column(key)), None)
