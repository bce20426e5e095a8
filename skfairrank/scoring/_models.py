"""Look inside a model: clone it, and learn its classes, its features, and how it takes queries.

A *wrapper* is an estimator that holds another, such as a Pipeline, a search, FrozenEstimator or
CalibratedClassifierCV. A model's *layers* are its wrappers from the outside in, and last the
*innermost model*, which the code calls `core`. A model need not inherit from scikit-learn's
classes, so most checks here go by attributes rather than by type.
"""

import copy
import re
from ast import literal_eval
from contextlib import suppress
from functools import partial
from inspect import signature
from itertools import takewhile
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from skfairrank._input._table import Table
from skfairrank._utils._text import listed
from skfairrank._utils._typing import FloatArray, Label, TableLike
from skfairrank._utils._warn import warn

# In the order in which response_method="auto" tries them.
METHODS = ("predict_proba", "decision_function", "predict")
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
# CatBoost's parameters that take a tuple in place of a list.
_TAKE_TUPLES = re.compile("(cat|text|embedding|ignored)_features|class_(weights|names)")
# A scorer shows its options only in its repr, and shows text there without its quotes.
_POS_LABEL_IN_REPR = re.compile(r"pos_label=(?!None[,)])(.*?)(, \w+=|\)$|\), )")
_FREEZE = "ScoreTransformer(FrozenEstimator(model)), from sklearn.frozen"
_CLUSTERERS = ("clusterer", "density_estimator", "DensityEstimator")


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
    """Return the steps of a Pipeline that new rows go through before the last.

    That leaves out "passthrough" and imbalanced-learn's samplers. Other layers have none.
    """
    steps = layer.steps[:-1] if isinstance(layer, Pipeline) else []
    return [step for _, step in steps if hasattr(step, "transform")]


def library_of(model: object) -> str:
    """Return "xgboost", "lightgbm" or "catboost" for a model of that library, and else ""."""
    packages = {cls.__module__.partition(".")[0] for cls in type(model).__mro__}
    return next((name for name in ("xgboost", "lightgbm", "catboost") if name in packages), "")


def kind_of(model: BaseEstimator) -> str | None:
    """Return the model's type by its tags, such as "classifier", or None if they do not say.

    They do not for ``class M(BaseEstimator, ClassifierMixin)``, whose mixin comes too late to set
    them, nor for a model that has no tags, or a wrapper around one.
    """
    with suppress(AttributeError):
        return model.__sklearn_tags__().estimator_type
    return None


def check_usable(model: BaseEstimator) -> None:
    """Raise TypeError for a model that gives scores only if frozen, or loaded in another form."""
    core = layers(model)[-1]
    if library_of(core) == "xgboost" and not hasattr(core, "fit"):
        raise TypeError(
            "An XGBoost Booster predicts only from a DMatrix. Load it into the XGBRanker, "
            "XGBRegressor or XGBClassifier that suits its objective, and freeze that: "
            "model = XGBRanker(); model.load_model(booster.save_raw()); "
            "ScoreTransformer(FrozenEstimator(model))."
        )
    if not (is_trained(model) or hasattr(core, "get_params") or hasattr(core, "__sklearn_clone__")):
        raise TypeError(
            f"{type(core).__name__} has no get_params, so it cannot be cloned and fitted. If it is "
            f"trained already, use {_FREEZE}."
        )


def check_not_fitted(model: BaseEstimator) -> None:
    """Warn if a part of the model is trained and not frozen, since a clone forgets its training."""
    for layer in takewhile(lambda one: not isinstance(one, FrozenEstimator), layers(model)):
        for part in filter(_has_learned, [layer, *transformers_of(layer)]):
            warn(
                f"This {type(part).__name__} is trained already, but ScoreTransformer trains a new "
                f"copy of it. To keep the whole model as it is, use {_FREEZE}. If it should be "
                "trained again, pass clone(model)."
            )
            return


def _has_learned(part: BaseEstimator) -> bool:
    """Tell whether an estimator was fitted. Unlike check_is_fitted, a stateless one never was."""
    if library := library_of(part):
        return part.is_fitted() if library == "catboost" else part.__sklearn_is_fitted__()
    names = getattr(part, "__dict__", ())
    return any(name.endswith("_") and not name.startswith("_") for name in names)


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
    # A worker gets a pickle, without the method below. A tuple is its own copy, and clones there.
    for name in filter(_TAKE_TUPLES.fullmatch, params):
        if isinstance(params[name], list | np.ndarray):
            params[name] = tuple(np.asarray(params[name], dtype=object))
    # The general class, CatBoost, takes its parameters as one dict.
    new = cls(params) if list(signature(cls).parameters) == ["params"] else cls(**params)
    new.__sklearn_clone__ = partial(_clone_catboost, new)
    return new


def classes_of(model: BaseEstimator) -> list[Any]:
    """Return a fitted classifier's classes, or an empty list for any other model.

    A model whose tags do not say what it is counts as a classifier if it has ``classes_``. A
    classifier of several targets raises ValueError.
    """
    classes = getattr(model, "classes_", None) if kind_of(model) in ("classifier", None) else None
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
            if stated := _POS_LABEL_IN_REPR.search(repr(layer.scoring)):
                return _label_shown_as(stated[1], classes)
            if classes[0] == 1:
                warn(
                    f"The class {classes[1]!r} ranks first, but scikit-learn's metrics take 1 as "
                    "the positive class. Say which is meant: ScoreTransformer(model, pos_label=1)."
                )
    return None


def _label_shown_as(text: str, classes: list[Label]) -> Label:
    """Return the value that `text` shows, so that "0" equals the classes 0, 0.0 and False."""
    if text not in classes:
        with suppress(ValueError, SyntaxError):
            return literal_eval(text)
    return text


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
    if method == "predict" and kind_of(inside[-1]) in _CLUSTERERS:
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
    if str(getattr(inside[-1], "objective", "")).startswith("multi:"):
        return  # XGBoost predicts two columns for two classes, though it has one target
    # A model of two labels at once has the classes 0 and 1 too. Only its predictions tell.
    predicted = None
    with suppress(Exception):
        predicted = np.asarray(model.predict(sample)) if n_classes and sample is not None else None
    if predicted is not None and predicted.ndim == 2 and predicted.shape[1] > 1:
        raise several_outputs()


def offered_methods(model: BaseEstimator, sample: TableLike) -> list[str]:
    """Return those of `METHODS` that can give the fitted model's score.

    With no classes, ``predict_proba`` counts only if it gives one or two columns for the rows in
    `sample`, and the model is of no other kind: a mixture model's columns are its components.
    """
    offered = [name for name in METHODS if hasattr(model, name)]
    if "predict_proba" in offered and not classes_of(model):
        may_classify = kind_of(layers(model)[-1]) in ("classifier", None)
        if not may_classify or np.shape(model.predict_proba(sample))[1:] > (2,):
            offered.remove("predict_proba")
    return offered


def check_not_labels(model: BaseEstimator, method: str, sample: TableLike) -> None:
    """Warn if the scores are only class labels, by which the rows of a class all tie.

    A model may not say that it classifies, or may be sure of every row, as a full-grown tree is. So
    this also looks at its output for `sample`, which has some of the rows passed to ``fit``.
    """
    labels = classes_of(model) if method == "predict" else []
    # Some forests and neighbours repeat y on their training rows, and give finer scores elsewhere.
    memorises = any(
        hasattr(layer, "estimators_") or str(getattr(layer, "weights", "")) == "distance"
        for layer in layers(model)
    )
    if not (labels or memorises or kind_of(model) == "regressor"):
        with suppress(Exception):  # an error is for transform to raise
            response = np.asarray(getattr(model, method)(sample), dtype=float)
            values = np.unique(response)
            if len(response) >= 20 and 2 <= len(values) <= 5 and not (values % 1).any():
                labels = values.astype(int).tolist()
    if labels:
        finer = [name for name in METHODS[:2] if name != method and hasattr(model, name)]
        remedy = f"Set response_method={finer[0]!r}" if finer else "Use a model with finer scores"
        warn(
            f"The model's {method} gives only class labels ({listed(labels)}), so the rows of each "
            f"class tie. {remedy}."
        )


def check_not_saturated(model: BaseEstimator, features: TableLike, scores: FloatArray) -> None:
    """Warn if the highest probabilities tie only because they were rounded to 1."""
    near_one = scores > 1 - 1e-6
    if not near_one.any() or len(best := np.flatnonzero(scores == scores.max())) < 2:
        return
    if hasattr(model, "decision_function"):
        finer = np.asarray(model.decision_function(Table(features).take(best)))
        rounded, remedy = (finer != finer[0]).any(), "Set response_method='decision_function'"
    else:
        # Votes and leaves reach 1 in large steps, and those ties are real.
        rounded = scores.max() == 1 and np.count_nonzero(near_one) > len(best)
        remedy = "The model has no decision_function to use instead, so regularise it"
    if rounded:
        warn(
            f"The probabilities of the best {len(best):,} rows round to 1, so those rows tie "
            f"though the model tells them apart. {remedy}."
        )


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
