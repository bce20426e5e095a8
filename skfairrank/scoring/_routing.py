"""With metadata routing on, get ScoreTransformer's own fit parameters to the innermost model.

A Pipeline or a search then passes on only what an estimator has requested. Users cannot be asked
to request what ScoreTransformer adds, such as the queries and the margin, so it requests those on
their behalf, for as long as the fit lasts.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from skfairrank._utils._typing import ArrayLike, Metadata, TableLike
from skfairrank.scoring._models import is_trained, layers, library_of, query_parameter

# The name under which a weight per query is routed to the ranker's sample_weight. The Pipeline's
# other steps can then still get a weight per row.
QUERY_WEIGHT = "skfairrank_query_weight"


def routing_enabled() -> bool:
    """Tell whether scikit-learn's metadata routing is switched on."""
    return bool(get_config()["enable_metadata_routing"])


def is_routed(model: BaseEstimator) -> bool:
    """Tell whether fit parameters reach the innermost model by routing, through a wrapper."""
    return routing_enabled() and len(layers(model)) > 1 and not is_trained(model)


def prefix_of(model: BaseEstimator) -> str:
    """Return the prefix that takes a fit parameter through any Pipelines to the innermost model.

    That is "ranker__" for a Pipeline whose last step is named "ranker". With metadata routing on,
    parameters go by their bare names, and the prefix is empty.
    """
    if routing_enabled():
        return ""
    pipelines = [layer for layer in layers(model) if isinstance(layer, Pipeline)]
    return "".join(f"{pipeline.steps[-1][0]}__" for pipeline in pipelines)


def weight_key(model: BaseEstimator) -> str | None:
    """Return the fit parameter that becomes the innermost model's `sample_weight`, if one does.

    Under routing that may be an alias, and it is None if the model has not requested weights.
    """
    if not is_routed(model):
        return prefix_of(model) + "sample_weight"
    routing = get_routing_for_object(layers(model)[-1])
    if not isinstance(routing, MetadataRequest):  # the model routes them on in its turn
        return "sample_weight"
    request = routing.fit.requests.get("sample_weight")
    return "sample_weight" if request is True else request or None


def fit_model(
    model: BaseEstimator,
    X: TableLike,
    y: ArrayLike | None,
    params: Metadata,
    added: Collection[str],
) -> None:
    """Fit the model. `added` names those of `params` that come from ScoreTransformer."""
    users_weights = weight_key(model)
    with requesting(model, added):
        if QUERY_WEIGHT in params:
            try:
                get_routing_for_object(model).validate_metadata(method="fit", params=params)
            except TypeError:  # only the ranker had a use for the weights, and it gets its own
                params = {key: value for key, value in params.items() if key != users_weights}
        model.fit(X, y, **params)


@contextmanager
def requesting(model: BaseEstimator, names: Collection[str] = ()) -> Iterator[None]:
    """Make the innermost model request its queries and these fit parameters, and then undo that.

    A request that stayed would keep skops from saving the fitted model: it refers back to the
    estimator that made it, and skops follows that cycle without end.
    """
    core = layers(model)[-1]
    requests: dict[str, bool | str] = {}
    if routing_enabled() and not is_trained(model):
        wanted = filter(None, [query_parameter(model), *names])
        requests = {name: True for name in wanted if has_fit_parameter(core, name)}
        if QUERY_WEIGHT in names:
            requests["sample_weight"] = QUERY_WEIGHT

    if requests and hasattr(core, "set_fit_request"):
        # scikit-learn has no call that takes a request back, so restore the attribute that it sets.
        attribute = "_metadata_request"
        before = vars(core).get(attribute)
        core.set_fit_request(**requests)
    elif requests and library_of(core) == "catboost":  # which knows nothing of routing
        attribute, before = "get_metadata_routing", None
        routing = MetadataRequest(owner=type(core).__name__)
        for name, alias in requests.items():
            routing.fit.add_request(param=name, alias=alias)
        core.get_metadata_routing = lambda: routing
    else:
        yield
        return
    yield
    for estimator in (core, layers(model)[-1]):  # a search has fitted a clone, requests and all
        vars(estimator).pop(attribute, None)
        if before is not None:
            setattr(estimator, attribute, before)
