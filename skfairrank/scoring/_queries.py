"""Hand training rows to a learning-to-rank model in the form that it needs.

XGBRanker and LGBMRanker both need each query's rows together. The first takes sorted integer ids
as `qid` and one weight per query; the second takes the lists' sizes as `group` and one weight per
row.
"""

from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from skfairrank._input._queries import Queries
from skfairrank._input._table import Table
from skfairrank._text import shown
from skfairrank._typing import Array

# Fit parameters that may have as many entries as X has rows only by chance.
_NOT_PER_ROW = ("eval_", "feature_", "categorical_feature", "callbacks")


def routing_enabled() -> bool:
    return bool(get_config()["enable_metadata_routing"])


def last_step(estimator: Any) -> tuple[Any, str]:
    """Return the model at the end of nested Pipelines, and the prefix of its fit parameters."""
    prefix = ""
    while isinstance(estimator, Pipeline):
        name, estimator = estimator.steps[-1]
        prefix += f"{name}__"
    return estimator, prefix


def query_parameter(estimator: Any) -> str | None:
    """Return the name under which the model takes its queries, if it does."""
    model = last_step(estimator)[0]
    for name in ("qid", "group"):
        if has_fit_parameter(model, name):
            return name
    if routing_enabled() and get_routing_for_object(estimator).consumes("fit", ["qid"]):
        return "qid"
    return None


def request_queries(estimator: Any) -> Any:
    """Have the model ask for its queries, so that users need not. Changes `estimator`."""
    model = last_step(estimator)[0]
    name = query_parameter(estimator)
    if routing_enabled() and name and has_fit_parameter(model, name):
        model.set_fit_request(**{name: True})
    return estimator


def group_by_query(
    estimator: Any, X: Any, y: Any, params: dict[str, Any], queries: Queries
) -> tuple[Any, Any, dict[str, Any]]:
    """Sort X, y and the per-row fit parameters by query id, and add the query parameter."""
    model, prefix = last_step(estimator)
    prefix = "" if routing_enabled() else prefix
    if given := [name for name in ("qid", "group") if prefix + name in params]:
        raise ValueError(
            f"The queries are given twice: as the fit parameter {prefix + given[0]!r}, and by "
            "query_col or qid=. Drop the fit parameter; ScoreTransformer works it out."
        )
    by_id = queries.by_id()
    qid = queries.sorted_codes()
    rows = np.argsort(qid, kind="stable")
    sizes = queries.sizes[by_id]

    name = query_parameter(estimator)
    ordered = {key: _reorder(key, value, rows) for key, value in params.items()}
    weights = prefix + "sample_weight"
    if params.get(weights) is not None:
        per_row = np.asarray(params[weights], dtype=float)
        if per_row.shape != rows.shape:
            raise ValueError(
                f"sample_weight has shape {per_row.shape}, but needs one weight for each of the "
                f"{len(rows):,} rows, so that it follows them through sorting and cross-"
                "validation. To weigh whole queries, repeat each query's weight on its rows."
            )
        if name == "qid" and has_fit_parameter(model, "qid"):
            ordered[weights] = _per_query(per_row[rows], sizes, queries.ids[by_id], model)
    ordered[f"{prefix}{name}"] = qid[rows] if name == "qid" else sizes
    return Table(X).take(rows), None if y is None else Table(y, "y").take(rows), ordered


def _reorder(key: str, value: Any, rows: Array) -> Any:
    name = key.rpartition("__")[2]
    if name.startswith(_NOT_PER_ROW) or name.endswith("_eval_set"):
        return value
    shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
    return Table(value, key).take(rows) if tuple(shape[:1]) == rows.shape else value


def _per_query(weights: Array, sizes: Array, ids: Any, model: Any) -> Array:
    starts = np.cumsum(sizes) - sizes
    varies = np.minimum.reduceat(weights, starts) != np.maximum.reduceat(weights, starts)
    if varies.any():
        raise ValueError(
            f"{type(model).__name__} takes one weight per query, but sample_weight varies within "
            f"{varies.sum():,} of {len(sizes):,} queries, the first being "
            f"{shown(ids[np.argmax(varies)])}. Give all rows of a query the same weight, or use "
            "LGBMRanker, which weighs rows."
        )
    return weights[starts]
