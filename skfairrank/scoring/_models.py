"""See through wrappers to a model: its classes, its features, and how it takes queries."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

# Where a wrapper keeps its model: the fitted one first.
_HOLDERS = (
    "best_estimator_",
    "final_estimator_",
    "regressor_",
    "estimator_",
    "final_estimator",
    "regressor",
    "estimator",
)
# These make their own output, from many models that each tell two classes apart or only vote.
_COMBINERS = (
    "OneVsRestClassifier",
    "OneVsOneClassifier",
    "OutputCodeClassifier",
    "AdaBoostClassifier",
)
_RANKING = re.compile(
    r"rank:|lambdarank|rank_xendcg|xendcg|xe_ndcg|YetiRank|PairLogit|Query|Stochastic|LambdaMart|Group"
)
_MADE_UP_NAME = re.compile(r"(Column_|f)?\d+")


def is_search(estimator: Any) -> bool:
    return {"refit", "estimator"} <= set(getattr(estimator, "__dict__", ()))


def layers(model: Any) -> list[Any]:
    """Return the model and each one inside it, outermost first."""
    inner = model.steps[-1][1] if isinstance(model, Pipeline) else None
    if isinstance(model, FrozenEstimator):
        inner = model.estimator
    elif inner is None and not isinstance(model, str):
        held = (getattr(model, "__dict__", {}).get(name) for name in _HOLDERS)
        inner = next((one for one in held if hasattr(one, "fit")), None)
    return [model] if inner is None else [model, *layers(inner)]


def is_passthrough(layer: Any) -> bool:
    """Tell whether a wrapper's output is just that of the model inside."""
    return isinstance(layer, Pipeline | FrozenEstimator) or is_search(layer)


def transformers_of(layer: Any) -> list[Any]:
    """Return the steps through which a wrapper takes X to the model inside."""
    steps = [step for _, step in layer.steps[:-1]] if isinstance(layer, Pipeline) else []
    return [step for step in steps if step is not None and not isinstance(step, str)]


def library_of(model: Any) -> str:
    """Return the gradient boosting library that a model comes from, or ""."""
    packages = {cls.__module__.partition(".")[0] for cls in type(model).__mro__}
    return next((name for name in ("xgboost", "lightgbm", "catboost") if name in packages), "")


def classes_of(model: Any) -> list[Any]:
    """Return a fitted model's classes; none unless it is a classifier."""
    try:
        classifies = is_classifier(model) if hasattr(model, "__sklearn_tags__") else True
    except AttributeError:  # a wrapper around a model that has no tags
        classifies = True
    classes = getattr(model, "classes_", None) if classifies else None
    if classes is not None and len(classes) and isinstance(classes[0], np.ndarray):
        raise several_outputs()
    return [] if classes is None else np.asarray(classes).tolist()


def several_outputs() -> ValueError:
    return ValueError(
        "The model has several outputs, but a ranking needs one score per row. Fit it on the one "
        "column of y that should rank."
    )


def own_pos_label(model: Any, classes: list[Any]) -> Any:
    """Return the class that the model was told is the positive one, or None."""
    from sklearn.model_selection import TunedThresholdClassifierCV  # slow to import

    for layer in layers(model):
        if (label := getattr(layer, "__dict__", {}).get("pos_label")) is not None:
            return label
        if isinstance(layer, TunedThresholdClassifierCV):
            # A scorer shows its options only in its repr.
            for label in classes:
                if re.search(rf"pos_label={re.escape(str(label))}[,)]", repr(layer.scoring)):
                    return label
    return None


def check_response(model: Any, method: str, n_classes: int, sample: Any) -> None:
    """Refuse a fitted model whose `method` does not give a score, or one for each class."""
    from sklearn.calibration import CalibratedClassifierCV  # slow to import

    inside = layers(model)
    with suppress(AttributeError):
        kind = get_tags(inside[-1]).estimator_type
        if method == "predict" and kind in ("clusterer", "density_estimator", "DensityEstimator"):
            raise ValueError(
                f"{type(inside[-1]).__name__} predicts the number of a cluster, which is no score. "
                "Use a classifier, a regressor or a ranker."
            )
    for layer in inside if n_classes > 2 else ():
        if type(layer).__name__ in _COMBINERS:
            break
        if isinstance(layer, CalibratedClassifierCV):
            method = "decision_function"
        if method == "decision_function" and vars(layer).get("decision_function_shape") == "ovo":
            raise ValueError(
                "With decision_function_shape='ovo' the model scores pairs of classes, but a "
                "ranking needs one score per row and class. Set it to 'ovr'."
            )
    # A model of two labels at once has the classes 0 and 1 too. Only its predictions tell.
    predicted = None
    with suppress(Exception):
        predicted = np.asarray(model.predict(sample)) if n_classes and sample is not None else None
    if predicted is not None and predicted.ndim == 2 and predicted.shape[1] > 1:
        raise several_outputs()


def feature_names(model: Any) -> list[str] | None:
    """Return the names of the columns that a fitted model takes, if it was told any."""
    for layer in layers(model):
        for attribute in ("feature_names_in_", "feature_name_", "feature_names_"):
            with suppress(AttributeError, TypeError):
                names = [str(name) for name in getattr(layer, attribute)]
                in_order = names == [re.sub(r"\d+$", str(i), n) for i, n in enumerate(names)]
                made_up = in_order and all(map(_MADE_UP_NAME.fullmatch, names))
                return None if made_up else names
        if transformers_of(layer):
            break
    return None


def query_parameter(model: Any) -> str | None:
    """Return the name under which the innermost model's `fit` takes queries, if it does."""
    core = layers(model)[-1]
    return next((n for n in ("qid", "group", "group_id") if has_fit_parameter(core, n)), None)


def ranking_objective(model: Any) -> str | None:
    """Return the innermost model's objective, if that compares the rows of a query."""
    core = layers(model)[-1]
    params = core.get_params() if library_of(core) else {}
    named = (params.get(name) for name in ("objective", "loss_function", "application"))
    return next((one for one in named if isinstance(one, str) and _RANKING.match(one)), None)
