"""Look inside a model: clone it, and learn its classes, its features, and how it takes queries.

A *wrapper* is an estimator that holds another, such as a Pipeline, a search, FrozenEstimator or
CalibratedClassifierCV. A model's *layers* are its wrappers from the outside in, and last the
*innermost model*, which the code calls `core`. A model need not inherit from scikit-learn's
classes, so most checks here go by attributes rather than by type.
"""

import copy
import re
from contextlib import suppress
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from skfairrank._utils._typing import FloatArray, Label, TableLike

# The attributes in which a wrapper may keep its model. A fitted model is preferred.
_MODEL_ATTRIBUTES = (
    "best_estimator_",
    "final_estimator_",
    "regressor_",
    "estimator_",
    "final_estimator",
    "regressor",
    "estimator",
)
# These wrappers build a score per class from many inner models, each of which has two classes or
# only votes. The shape of an inner model's decision_function therefore never reaches the output.
_COMBINERS = (
    "OneVsRestClassifier",
    "OneVsOneClassifier",
    "OutputCodeClassifier",
    "AdaBoostClassifier",
)
# The names that the objective goes by. Most are LightGBM's aliases for it.
_OBJECTIVE_PARAMETERS = (
    "objective",
    "loss_function",
    "objective_type",
    "application",
    "app",
    "loss",
)
# How the names of ranking objectives begin, in XGBoost, LightGBM and CatBoost.
_RANKING_OBJECTIVE = re.compile(
    r"rank:|lambdarank|rank_xendcg|xendcg|xe_ndcg|YetiRank|PairLogit|Query|Stochastic|LambdaMart|Group"
)
# What those libraries call the columns of an array: "f0", "Column_0" and "0".
_MADE_UP_NAME = re.compile(r"(Column_|f)?\d+")


def is_search(estimator: object) -> bool:
    """Tell whether this is a search such as GridSearchCV: it has `estimator` and `refit`.

    Only its own attributes count, since FrozenEstimator forwards those of the model inside.
    """
    return {"refit", "estimator"} <= set(getattr(estimator, "__dict__", ()))


def layers(model: BaseEstimator) -> list[BaseEstimator]:
    """Return the model and each one inside it, outermost first. A Pipeline holds its last step.

    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.model_selection import GridSearchCV
    >>> search = GridSearchCV(Pipeline([("scale", "passthrough"), ("model", Ridge())]), {})
    >>> [type(layer).__name__ for layer in layers(search)]
    ['GridSearchCV', 'Pipeline', 'Ridge']
    """
    inner = model.steps[-1][1] if isinstance(model, Pipeline) else None
    if isinstance(model, FrozenEstimator):
        inner = model.estimator
    elif inner is None and not isinstance(model, str):
        held = (getattr(model, "__dict__", {}).get(name) for name in _MODEL_ATTRIBUTES)
        inner = next((one for one in held if hasattr(one, "fit")), None)
    return [model] if inner is None else [model, *layers(inner)]


def is_passthrough(layer: BaseEstimator) -> bool:
    """Tell whether a wrapper's output is just that of the model inside."""
    return isinstance(layer, Pipeline | FrozenEstimator) or is_search(layer)


def is_trained(model: BaseEstimator) -> bool:
    """Tell whether the innermost model is frozen, so that fitting leaves it alone."""
    return any(isinstance(layer, FrozenEstimator) for layer in layers(model))


def transformers_of(layer: BaseEstimator) -> list[BaseEstimator]:
    """Return a Pipeline's steps before the last, less "passthrough". Other layers have none."""
    steps = [step for _, step in layer.steps[:-1]] if isinstance(layer, Pipeline) else []
    return [step for step in steps if step is not None and not isinstance(step, str)]


def library_of(model: object) -> str:
    """Return "xgboost", "lightgbm" or "catboost" for a model of that library, and else ""."""
    packages = {cls.__module__.partition(".")[0] for cls in type(model).__mro__}
    return next((name for name in ("xgboost", "lightgbm", "catboost") if name in packages), "")


def check_booster(model: BaseEstimator) -> None:
    """Raise TypeError for a Booster, which ``train`` returns, in a form that cannot give scores.

    A Booster has no ``fit``, so it must be frozen. XGBoost's also predicts only from a DMatrix.
    """
    core = layers(model)[-1]
    if hasattr(core, "fit"):
        return
    if library_of(core) == "xgboost":
        raise TypeError(
            "An XGBoost Booster predicts only from a DMatrix. Load it into the XGBRanker, "
            "XGBRegressor or XGBClassifier that suits its objective, and freeze that: "
            "model = XGBRanker(); model.load_model(booster.save_raw()); "
            "ScoreTransformer(FrozenEstimator(model))."
        )
    if library_of(core) == "lightgbm" and not is_trained(model):
        raise TypeError(
            "A LightGBM Booster is trained already, and cannot be fitted again. Use "
            "ScoreTransformer(FrozenEstimator(booster)), from sklearn.frozen."
        )


def clone_model(model: BaseEstimator) -> BaseEstimator:
    """Return an unfitted copy of the model, or a frozen model itself, as ``clone`` does."""
    return clone(cloneable(model))


def cloneable(value: Any) -> Any:
    """Return a model, or one of its parameters, in a form that ``clone`` accepts.

    ``clone`` checks that ``get_params`` returns the very objects that the constructor got. CatBoost
    returns copies, so any of its models with a list as a parameter, such as `cat_features`, fails.

    Each CatBoost model in it is replaced, and the wrappers around that are shallow copies, so the
    user's objects do not change. A value with no such model is returned as it is.
    """
    if _is_catboost_model(value):
        return _clone_catboost(value)
    if type(value) in (list, tuple):  # such as the steps of a Pipeline
        return type(value)(map(cloneable, value))
    # A class with its own way of cloning, such as FrozenEstimator, is left to it.
    if getattr(type(value), "__sklearn_clone__", None) is not BaseEstimator.__sklearn_clone__:
        return value
    if not any(map(_is_catboost_model, value.get_params(deep=True).values())):
        return value
    wrapper = copy.copy(value)
    for name, parameter in value.get_params(deep=False).items():
        setattr(wrapper, name, cloneable(parameter))
    return wrapper


def _is_catboost_model(value: object) -> bool:
    return library_of(value) == "catboost" and hasattr(value, "fit")


def _clone_catboost(model: BaseEstimator) -> BaseEstimator:
    """Return an unfitted copy that can clone itself, as it must inside a search or a calibrator."""
    cls, params = type(model), model.get_params()
    # The general class, CatBoost, takes its parameters as one dict.
    new = cls(params) if list(signature(cls).parameters) == ["params"] else cls(**params)
    new.__sklearn_clone__ = partial(_clone_catboost, new)  # CatBoost's pickles leave this out
    return new


def classes_of(model: BaseEstimator) -> list[Any]:
    """Return a fitted classifier's classes, or an empty list for any other model.

    A model without scikit-learn's tags is a classifier if it has ``classes_``. A classifier of
    several targets raises ValueError.
    """
    try:
        classifies = is_classifier(model) if hasattr(model, "__sklearn_tags__") else True
    except AttributeError:  # a wrapper around a model that has no tags
        classifies = True
    classes = getattr(model, "classes_", None) if classifies else None
    if classes is not None and len(classes) and isinstance(classes[0], np.ndarray):
        raise several_outputs()
    return [] if classes is None else np.asarray(classes).tolist()


def several_outputs() -> ValueError:
    """Build the error for a model that predicts several targets."""
    return ValueError(
        "The model has several outputs, but a ranking needs one score per row. Fit it on the one "
        "column of y that should rank."
    )


def own_pos_label(model: BaseEstimator, classes: list[Label]) -> Label:
    """Return the class that the model was told is the positive one, or None.

    That is a layer's `pos_label`, as on FixedThresholdClassifier, or the `pos_label` of the scorer
    that a TunedThresholdClassifierCV tunes for.
    """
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


def check_response(
    model: BaseEstimator, method: str, n_classes: int, sample: TableLike | None
) -> None:
    """Raise ValueError unless the fitted model's `method` gives a score, or one for each class.

    Three kinds of output have the right shape and the wrong meaning: the number of a cluster, the
    decision values of pairs of classes (three classes make three pairs), and the probabilities of
    several labels at once. `n_classes` is 0 for a model that is no classifier. `sample` has a few
    rows of features with which to test for the last kind; None skips that test.
    """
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
            method = "decision_function"  # what it calibrates, whichever method we call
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


def raw_score(model: BaseEstimator, features: TableLike, margin: FloatArray) -> FloatArray:
    """Return the margin plus what the fitted model adds to it, before any link function.

    Each library has its own argument for raw output, which a search's ``predict`` would not pass
    on. So this applies the wrappers' transformers itself, and calls the innermost model directly.
    """
    *wrappers, core = layers(model)
    for layer in wrappers:
        for step in transformers_of(layer):
            features = step.transform(features)
    if (library := library_of(core)) == "xgboost":
        return np.asarray(core.predict(features, output_margin=True, base_margin=margin))
    if library == "lightgbm":
        return core.predict(features, raw_score=True) + margin
    if "Ranker" in type(core).__name__:  # CatBoostRanker.predict is always raw, and has no option
        return core.predict(features) + margin
    return core.predict(features, prediction_type="RawFormulaVal") + margin


def feature_names(model: BaseEstimator) -> list[str] | None:
    """Return the names of the columns that a model was fitted on, or None if they had none.

    The outermost layer that has names decides. Names that a library made up count as none.
    """
    for layer in layers(model):
        for attribute in ("feature_names_in_", "feature_name_", "feature_names_", "feature_name"):
            with suppress(AttributeError, TypeError):
                found = getattr(layer, attribute)  # a method, on a LightGBM Booster
                names = [str(name) for name in (found() if callable(found) else found)]
                in_order = names == [re.sub(r"\d+$", str(i), n) for i, n in enumerate(names)]
                made_up = in_order and all(map(_MADE_UP_NAME.fullmatch, names))
                return None if made_up else names
        if transformers_of(layer):
            break  # the layers inside know the transformers' output, not X
    return None


def query_parameter(model: BaseEstimator) -> str | None:
    """Return the name under which the innermost model's `fit` takes queries, or None."""
    core = layers(model)[-1]
    return next((n for n in ("qid", "group", "group_id") if has_fit_parameter(core, n)), None)


def needs_queries(model: BaseEstimator) -> bool:
    """Tell whether a model whose `fit` takes queries is a ranker, which cannot do without them.

    LGBMModel and CatBoost's classes take queries whatever their objective, so that decides.
    """
    core = layers(model)[-1]
    if library_of(core) not in ("lightgbm", "catboost"):
        return True
    is_lgbm_ranker = any(cls.__name__ == "LGBMRanker" for cls in type(core).__mro__)
    return is_lgbm_ranker or ranking_objective(model) is not None


def ranking_objective(model: BaseEstimator) -> str | None:
    """Return the innermost model's objective, if it is set to one that compares a query's rows.

    A ranker that is left at its library's default may give None too.
    """
    core = layers(model)[-1]
    params = core.get_params() if library_of(core) else {}
    named = (params.get(name) for name in _OBJECTIVE_PARAMETERS)
    return next(
        (one for one in named if isinstance(one, str) and _RANKING_OBJECTIVE.match(one)), None
    )
