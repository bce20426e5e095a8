"""Hand training rows to a learning-to-rank model in the form that it needs.

All need each query's rows together. XGBRanker takes sorted integer ids as `qid` and one weight per
query. LGBMRanker takes the lists' sizes as `group` and one weight per row. CatBoostRanker takes ids
as `group_id`, and a query's weight on each of its rows as `group_weight`.
"""

from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object

from skfairrank._input._queries import Queries
from skfairrank._input._table import Table
from skfairrank._utils._diagnostics import ListsCut
from skfairrank._utils._messages import emit_warnings
from skfairrank._utils._text import shown
from skfairrank._utils._typing import Array
from skfairrank.scoring._folds import cuts_lists, list_splits
from skfairrank.scoring._models import is_search, layers, query_parameter, ranking_objective

QUERY_PARAMETERS = ("qid", "group", "group_id")
# Fit parameters that may have as many entries as X has rows only by chance.
_NOT_PER_ROW = ("eval_", "feature_", "categorical_feature", "callbacks", "pairs", "graph")
_NOT_PER_ROW_ENDINGS = ("_eval_set", "_features", "_val")


def routing_enabled() -> bool:
    return bool(get_config()["enable_metadata_routing"])


def prefix_of(model: Any) -> str:
    """Return what the innermost model's fit parameters must start with."""
    pipelines = [
        one for one in layers(model) if isinstance(one, Pipeline) and not routing_enabled()
    ]
    return "".join(f"{pipeline.steps[-1][0]}__" for pipeline in pipelines)


def is_trained(model: Any) -> bool:
    """Tell whether the innermost model is frozen, so that fitting leaves it alone."""
    return any(isinstance(layer, FrozenEstimator) for layer in layers(model))


def request_queries(model: Any) -> Any:
    """Have the innermost model ask for its queries, so that users need not. Changes `model`."""
    core, name = layers(model)[-1], query_parameter(model)
    if routing_enabled() and name and not is_trained(model) and hasattr(core, "set_fit_request"):
        core.set_fit_request(**{name: True})
    return model


def how_to_pass(model: Any, params: dict[str, Any], has_queries: bool) -> str | None:
    """Return the fit parameter to give the queries as; None if there is nothing to give."""
    if is_trained(model):
        return None
    name, (*wrappers, core) = query_parameter(model), layers(model)
    given = [key for key in params if key.rpartition("__")[2] in QUERY_PARAMETERS]
    if name is None:
        if has_queries and (objective := ranking_objective(model)):
            raise ValueError(
                f"{type(core).__name__} has the objective {objective!r} but takes no queries, so "
                "it would train on one long list. Use XGBRanker, LGBMRanker or CatBoostRanker."
            )
        if not (routing_enabled() and get_routing_for_object(model).consumes("fit", ["qid"])):
            return None
        name = "qid"
    hidden = [one for one in wrappers if not isinstance(one, Pipeline)]
    if given and (not has_queries or hidden or name == "group_id"):
        return None
    if not has_queries:
        if name == "group_id" and not ranking_objective(model):
            return None
        raise ValueError(
            "The model is a ranker, and needs to know the queries. Set query_col on "
            "ScoreTransformer, or pass qid= (one value throughout for a single list)."
        )
    if given:
        raise ValueError(
            f"The queries are given twice: as the fit parameter {given[0]!r}, and by query_col or "
            "qid=. Drop the fit parameter; ScoreTransformer works it out."
        )
    # Only ids that are routed along with the rows survive a wrapper's own splitting of them.
    weighs = any(key.endswith("sample_weight") and params[key] is not None for key in params)
    if hidden and query_parameter(model) and (name != "qid" or not routing_enabled() or weighs):
        raise ValueError(
            f"{type(hidden[0]).__name__} cannot pass the queries and their weights on to "
            f"{type(core).__name__}. Give ScoreTransformer the ranker itself, and to tune it, "
            "search over the whole Pipeline with cv=GroupKFold()."
        )
    return name


def in_query_order(queries: Queries) -> tuple[Array, Array, Array]:
    """Return the rows by query id, their lists numbered in that order, and the lists' sizes."""
    qid = queries.sorted_codes()
    rows = np.argsort(qid, kind="stable")
    return rows, qid[rows], queries.sizes[queries.by_id()]


def group_by_query(
    model: Any, name: str, X: Any, y: Any, params: dict[str, Any], queries: Queries
) -> tuple[Any, Any, dict[str, Any]]:
    """Sort X, y and all that refers to their rows by query id, and add the parameter `name`."""
    from sklearn.model_selection import check_cv  # slow to import

    prefix, (rows, qid, sizes) = prefix_of(model), in_query_order(queries)
    new_place = np.argsort(rows)
    ordered = {key: _reorder(key, value, rows) for key, value in params.items()}
    if params.get(prefix + "pairs") is not None:
        ordered[prefix + "pairs"] = new_place[np.asarray(params[prefix + "pairs"], dtype=np.int64)]
    for search in filter(is_search, layers(model)):
        if "groups" not in params:
            splits = list_splits(check_cv(search.cv), y, queries.sorted_codes())
            emit_warnings([ListsCut()] * cuts_lists(splits, queries.sorted_codes()), stacklevel=4)
            search.cv = [tuple(np.sort(new_place[side]) for side in split) for split in splits]

    if params.get(weights := prefix + "sample_weight") is not None:
        per_row = np.asarray(params[weights], dtype=float)
        if per_row.shape != rows.shape:
            raise ValueError(
                f"sample_weight has shape {per_row.shape}, but needs one weight for each of the "
                f"{len(rows):,} rows, so that it follows them through sorting and cross-"
                "validation. To weigh whole queries, repeat each query's weight on its rows."
            )
        loss = ranking_objective(model) or "YetiRank"
        if query_parameter(model) == "qid":
            ordered[weights] = per_query(per_row[rows], queries, model)
        elif name == "group_id" and not loss.startswith(("Query", "Group")):
            del ordered[weights]  # losses on pairs take no notice of it
            ordered[prefix + "group_weight"] = per_query(per_row[rows], queries, model).repeat(
                sizes
            )
    ordered[prefix + name] = sizes if name == "group" else qid
    return Table(X).take(rows), None if y is None else Table(y, "y").take(rows), ordered


def _reorder(key: str, value: Any, rows: Array) -> Any:
    name = key.rpartition("__")[2]
    if name.startswith(_NOT_PER_ROW) or (
        name.endswith(_NOT_PER_ROW_ENDINGS) and name != "sensitive_features"
    ):
        return value
    shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
    return Table(value, key).take(rows) if tuple(shape[:1]) == rows.shape else value


def per_query(weights: Array, queries: Queries, model: Any) -> Array:
    """Return each query's one weight, from those of its rows in query order."""
    by_id = queries.by_id()
    starts = queries.sizes[by_id].cumsum() - queries.sizes[by_id]
    varies = np.minimum.reduceat(weights, starts) != np.maximum.reduceat(weights, starts)
    if varies.any():
        raise ValueError(
            f"{type(layers(model)[-1]).__name__} takes one weight per query, but sample_weight "
            f"varies within {varies.sum():,} of {len(starts):,} queries, the first being "
            f"{shown(queries.ids[by_id[np.argmax(varies)]])}. Give all rows of a query the same "
            "weight, or use LGBMRanker, which weighs rows."
        )
    return weights[starts]
