"""Train a boosted model on top of an existing score, and add that score back.

A *margin* is a starting score for each row, such as that of an earlier model. The trees then learn
only a correction to it, and ``predict`` returns only that correction. Ranking by it would be
wrong, so with `margin_col` the score is the margin plus the correction.
"""

import numpy as np
from sklearn.base import BaseEstimator

from skfairrank._utils._typing import ColumnKey, FloatArray, Metadata, TableLike
from skfairrank._utils._warn import warn
from skfairrank.scoring._models import is_passthrough, layers, library_of, transformers_of

# What each library's fit calls the margin.
_PARAMETERS = {"xgboost": "base_margin", "lightgbm": "init_score", "catboost": "baseline"}


def margin_parameter(model: BaseEstimator) -> str:
    """Return the name of the innermost model's fit parameter for a margin, or raise ValueError."""
    *wrappers, core = layers(model)
    if not library_of(core) or not all(map(is_passthrough, wrappers)):
        raise ValueError(
            "margin_col needs a model of XGBoost, LightGBM or CatBoost, bare or in a Pipeline or "
            f"search; got {type(model).__name__}."
        )
    return _PARAMETERS[library_of(core)]


def check_no_margin(params: Metadata, margin_col: ColumnKey) -> None:
    """Warn of a margin among the fit parameters, which ``transform`` could not add back.

    If `margin_col` is set as well, raise ValueError.
    """
    given = [
        key
        for key, value in params.items()
        if key.rpartition("__")[2] in _PARAMETERS.values() and value is not None
    ]
    if given and margin_col is not None:
        raise ValueError(
            f"The margin is given twice: as {given[0]} and by margin_col. Drop the first."
        )
    if given:
        warn(
            f"The model is trained on top of {given[0]}, and its predictions leave that out, so "
            "rows will rank by the residual alone. Put the margin in a column of X, and name it in "
            "margin_col. If the residual is what you want, fit the model first and freeze it.",
            UserWarning,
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
