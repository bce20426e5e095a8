"""Prepare validation data as the training rows are: its columns, its queries and its margin."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skfairrank._input._queries import Queries
from skfairrank._input._table import Table
from skfairrank._utils._typing import Array
from skfairrank.scoring._models import layers, library_of, query_parameter, transformers_of
from skfairrank.scoring._queries import in_query_order, per_query, prefix_of

# The parameters that have an entry for each validation set: queries, weights and margins.
_NAMES = {
    "xgboost": ("eval_qid", "sample_weight_eval_set", "base_margin_eval_set"),
    "lightgbm": ("eval_group", "eval_sample_weight", "eval_init_score"),
}


@dataclass(frozen=True)
class Prepared:
    """The model's columns of a table, and what the hidden ones held if it had those."""

    features: Any
    had_hidden: bool = False
    queries: Queries | None = None
    margin: Array | None = None


def prepare_validation(
    model: Any, params: dict[str, Any], prepare: Callable[[Any], Prepared]
) -> dict[str, Any]:
    prefix, params = prefix_of(model), dict(params)

    def checked(X: Any, name: str) -> Prepared:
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
        both = zip(*_arrange(model, params, sets), strict=True)
        params[prefix + "eval_X"], params[prefix + "eval_y"] = both
    elif _has_pairs(given := params.get(prefix + "eval_set")) and given:
        pairs = [given] if isinstance(given, tuple) and not isinstance(given[0], tuple) else given
        sets = [(checked(X, "eval_set"), y) for X, y in pairs]
        params[prefix + "eval_set"] = _arrange(model, params, sets)
    return params


def _has_pairs(value: Any) -> bool:
    """Tell pairs of X and y from a library's own kind of data set, which is ready as it is."""
    if isinstance(value, tuple) and len(value) == 2 and not isinstance(value[0], tuple):
        return True
    return isinstance(value, list | tuple) and all(isinstance(one, tuple | list) for one in value)


def _arrange(model: Any, params: dict[str, Any], sets: list[tuple[Prepared, Any]]) -> list[Any]:
    """Return the sets with each query's rows together. Changes the `params` that go with them."""
    prefix, library = prefix_of(model), library_of(layers(model)[-1])
    lists, weights, margins = (prefix + name for name in _NAMES.get(library, _NAMES["xgboost"]))
    told = any(params.get(prefix + name) is not None for name in ("eval_qid", "eval_group"))
    ranks = bool(query_parameter(model)) and not told
    ranks = ranks and all(found.queries is not None for found, _ in sets)
    extra = {
        name: list(params.get(name) or [None] * len(sets)) for name in (lists, weights, margins)
    }
    arranged = []
    for number, (found, y) in enumerate(sets):
        X = found.features
        if found.margin is not None:
            extra[margins][number] = found.margin
        if ranks and found.queries is not None:
            rows, qid, sizes = in_query_order(found.queries)
            X, y = Table(X).take(rows), Table(y, "y").take(rows)
            extra[lists][number] = sizes if library == "lightgbm" else qid
            for name in (weights, margins):
                if np.shape(values := extra[name][number]) == rows.shape:
                    values = np.asarray(values)[rows]
                    by_query = name == weights and library == "xgboost"
                    extra[name][number] = (
                        per_query(values, found.queries, model) if by_query else values
                    )
        if library == "catboost":
            arranged.append(
                _pool(model, params, X, y, extra[lists][number], extra[margins][number])
            )
        else:
            arranged.append((X, y))
    if library in _NAMES:
        params.update({k: v for k, v in extra.items() if any(one is not None for one in v)})
    return arranged


def _pool(model: Any, params: dict[str, Any], X: Any, y: Any, qid: Any, margin: Any) -> Any:
    if qid is None and margin is None:
        return X, y
    from catboost import Pool

    own, prefix = layers(model)[-1].get_params(), prefix_of(model)
    kinds = ("cat_features", "text_features", "embedding_features")
    columns = {kind: params.get(prefix + kind, own.get(kind)) for kind in kinds}
    return Pool(X, y, group_id=qid, baseline=margin, **columns)
