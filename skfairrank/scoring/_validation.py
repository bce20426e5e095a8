"""Prepare validation data in the same way as the training rows.

A model that stops early takes validation data as a fit parameter: `eval_set` (XGBoost, LightGBM and
CatBoost), `eval_X` with `eval_y` (LightGBM), or `X_val` (scikit-learn). Users pass it laid out like
X, so it has the *hidden* columns that the model must not see: those in `exclude`, `query_col` and
`margin_col`. This module drops them, sorts the rows by query, and passes on the queries and the
margins under each library's names.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skfairrank._input._queries import Queries
from skfairrank._input._table import Table
from skfairrank._utils._typing import ArrayLike, FloatArray, IntArray, Metadata, TableLike
from skfairrank.scoring._models import layers, library_of, query_parameter, transformers_of
from skfairrank.scoring._queries import in_query_order, per_query
from skfairrank.scoring._routing import prefix_of

# The fit parameters that have an entry for each validation set: its queries, weights and margins.
# CatBoost has none, and takes them inside a Pool.
_NAMES = {
    "xgboost": ("eval_qid", "sample_weight_eval_set", "base_margin_eval_set"),
    "lightgbm": ("eval_group", "eval_sample_weight", "eval_init_score"),
}


@dataclass(frozen=True)
class Prepared:
    """One validation table, split into the model's input and what its hidden columns held.

    Attributes
    ----------
    features : table
        The columns that the model takes. A table that is not laid out like X is kept as it came.
    had_hidden : bool
        Whether the table had any of X's hidden columns, which shows that it is untransformed.
    queries : Queries or None
        From `query_col`, if the table had that column.
    margin : float array of shape (n_rows,) or None
        From `margin_col`, if the table had that column.
    """

    features: TableLike
    had_hidden: bool = False
    queries: Queries | None = None
    margin: FloatArray | None = None


def prepare_validation(
    model: BaseEstimator, params: Metadata, prepare: Callable[[TableLike], Prepared]
) -> Metadata:
    """Return a copy of the fit parameters in which all validation data is ready for the model.

    `prepare` splits one table. It comes from ScoreTransformer, which knows the columns.
    """
    prefix, params = prefix_of(model), dict(params)

    def checked(X: TableLike, name: str) -> Prepared:
        """Prepare X. Refuse untransformed data that would skip a Pipeline's transformers."""
        found = prepare(X)
        for layer in layers(model) if found.had_hidden else ():
            if transformers_of(layer) and name not in (layer.transform_input or ()):
                raise ValueError(
                    f"{name} is laid out like X, but would not pass through the model's Pipeline. "
                    f"Set its transform_input=[{name!r}], or transform the data yourself."
                )
        return found

    if params.get(prefix + "X_val") is not None:
        params[prefix + "X_val"] = checked(params[prefix + "X_val"], "X_val").features
    if (tables := params.get(prefix + "eval_X")) is not None:
        several, targets = isinstance(tables, tuple), params.get(prefix + "eval_y")
        pairs = zip(tables, targets or (), strict=True) if several else [(tables, targets)]
        sets = [(checked(X, "eval_X"), y) for X, y in pairs]
        all_X, all_y = zip(*_arrange(model, params, sets), strict=True)
        params[prefix + "eval_X"], params[prefix + "eval_y"] = all_X, all_y
    elif _has_pairs(given := params.get(prefix + "eval_set")) and given:
        pairs = [given] if isinstance(given, tuple) and not isinstance(given[0], tuple) else given
        sets = [(checked(X, "eval_set"), y) for X, y in pairs]
        params[prefix + "eval_set"] = _arrange(model, params, sets)
    return params


def _has_pairs(value: object) -> bool:
    """Tell whether an `eval_set` is one (X, y) pair or several, and not, say, a CatBoost Pool."""
    if isinstance(value, tuple) and len(value) == 2 and not isinstance(value[0], tuple):
        return True
    return isinstance(value, list | tuple) and all(isinstance(one, tuple | list) for one in value)


def _arrange(model: BaseEstimator, params: Metadata, sets: list[tuple[Prepared, Any]]) -> list[Any]:
    """Turn each pair of a prepared table and its y into an entry of `eval_set`.

    For a ranker the rows are sorted by query, unless the user has passed the validation queries
    or some table has no query column. The sets' queries, weights and margins are written to
    `params` in place, in the same row order.
    """
    prefix, library = prefix_of(model), library_of(layers(model)[-1])
    lists, weights, margins = (prefix + name for name in _NAMES.get(library, _NAMES["xgboost"]))
    queries_given = any(
        params.get(prefix + name) is not None for name in ("eval_qid", "eval_group")
    )
    all_have_queries = all(found.queries is not None for found, _ in sets)
    sort_by_query = bool(query_parameter(model)) and all_have_queries and not queries_given
    per_set = {
        name: list(params.get(name) or [None] * len(sets)) for name in (lists, weights, margins)
    }
    arranged = []
    for number, (found, y) in enumerate(sets):
        X = found.features
        if found.margin is not None:
            per_set[margins][number] = found.margin
        if sort_by_query and found.queries is not None:
            rows, qid, sizes = in_query_order(found.queries)
            X, y = Table(X).take(rows), Table(y, "y").take(rows)
            per_set[lists][number] = sizes if library == "lightgbm" else qid
            for name in (weights, margins):
                values = per_set[name][number]
                if values is not None and np.shape(values) == rows.shape:
                    values = np.asarray(values)[rows]
                    if name == weights and library == "xgboost":
                        values = per_query(values, found.queries, model)
                    per_set[name][number] = values
        if library == "catboost":
            arranged.append(
                _pool(model, params, X, y, per_set[lists][number], per_set[margins][number])
            )
        else:
            arranged.append((X, y))
    if library in _NAMES:
        params.update({k: v for k, v in per_set.items() if any(one is not None for one in v)})
    return arranged


def _pool(
    model: BaseEstimator,
    params: Metadata,
    X: TableLike,
    y: ArrayLike,
    qid: IntArray | None,
    margin: FloatArray | None,
) -> object:
    """Return one validation set for CatBoost: a Pool if it has queries or a margin, else (X, y).

    A Pool has to declare the same categorical, text and embedding columns as the training data.
    """
    if qid is None and margin is None:
        return X, y
    from catboost import Pool

    own, prefix = layers(model)[-1].get_params(), prefix_of(model)
    options = ("cat_features", "text_features", "embedding_features")
    columns = {name: params.get(prefix + name, own.get(name)) for name in options}
    return Pool(X, y, group_id=qid, baseline=margin, **columns)
