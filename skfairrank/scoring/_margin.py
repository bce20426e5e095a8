"""Boosted models that are trained on top of a margin, which their predictions leave out."""

import warnings
from typing import Any

import numpy as np

from skfairrank._utils._typing import Array
from skfairrank.scoring._models import is_passthrough, layers, library_of, transformers_of

_PARAMETERS = {"xgboost": "base_margin", "lightgbm": "init_score", "catboost": "baseline"}


def margin_parameter(model: Any) -> str:
    *wrappers, core = layers(model)
    if not library_of(core) or not all(map(is_passthrough, wrappers)):
        raise ValueError(
            "margin_col needs a model of XGBoost, LightGBM or CatBoost, bare or in a Pipeline or "
            f"search; got {type(model).__name__}."
        )
    return _PARAMETERS[library_of(core)]


def check_no_margin(params: dict[str, Any], margin_col: Any) -> None:
    given = [
        k
        for k, v in params.items()
        if k.rpartition("__")[2] in _PARAMETERS.values() and v is not None
    ]
    if given and margin_col is not None:
        raise ValueError(
            f"The margin is given twice: as {given[0]} and by margin_col. Drop the first."
        )
    if given:
        warnings.warn(
            f"The model is trained on top of {given[0]}, and its predictions leave that out, so "
            "rows will rank by the residual alone. Put the margin in a column of X, and name it in "
            "margin_col. If the residual is what you want, fit the model first and freeze it.",
            UserWarning,
            stacklevel=3,
        )


def raw_score(model: Any, features: Any, margin: Array) -> Array:
    """Return the margin plus what the model adds to it, before any link function."""
    *wrappers, core = layers(model)
    for layer in wrappers:
        for step in transformers_of(layer):
            features = step.transform(features)
    if (library := library_of(core)) == "xgboost":
        return np.asarray(core.predict(features, output_margin=True, base_margin=margin))
    if library == "lightgbm":
        return core.predict(features, raw_score=True) + margin
    is_ranker = "Ranker" in type(core).__name__  # which has no other kind of prediction
    return (
        core.predict(features, **({} if is_ranker else {"prediction_type": "RawFormulaVal"}))
        + margin
    )
