"""Clone a model, even one of CatBoost's.

scikit-learn's ``clone`` checks that ``get_params`` returns the very objects that the constructor
got. CatBoost returns copies, so ``clone`` refuses any of its models that has a list or a dict as a
parameter, such as ``cat_features=["group"]``, and any Pipeline or search with such a model inside.
"""

import copy
from functools import partial
from inspect import signature
from typing import Any

from sklearn.base import BaseEstimator, clone

from skfairrank.scoring._models import library_of


def clone_model(model: BaseEstimator) -> BaseEstimator:
    """Return an unfitted copy of the model, or a frozen model itself, as ``clone`` does."""
    return clone(cloneable(model))


def cloneable(value: Any) -> Any:
    """Return a model, or one of its parameters, in a form that ``clone`` accepts.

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
