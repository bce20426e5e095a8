"""Pass training rows to a learning-to-rank model in the form that it needs.

Every ranker needs each query's rows to be adjacent. They differ in how they take the rest:

==============  ================================  ===============================================
Model           Queries                           Weights
==============  ================================  ===============================================
XGBRanker       `qid`: a sorted integer per row   `sample_weight`: one per query
LGBMRanker      `group`: the size of each query   `sample_weight`: one per row
CatBoostRanker  `group_id`: an id per row         `group_weight`: the query's, on each of its rows
==============  ================================  ===============================================

The user gives a query id and a weight for each row, in any order, and this module converts them.
`params` is always the keyword arguments for the model's ``fit``. `_models` defines the terms
wrapper, layer and innermost model.
"""

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object

from skfairrank._input._queries import Queries
from skfairrank._input._table import Table
from skfairrank._utils._diagnostics import ListsCut, emit_warnings
from skfairrank._utils._text import shown
from skfairrank._utils._typing import ArrayLike, FloatArray, IntArray, Metadata, TableLike
from skfairrank.scoring._folds import cuts_lists, list_splits
from skfairrank.scoring._models import (
    is_search,
    is_trained,
    layers,
    needs_queries,
    query_parameter,
    ranking_objective,
)
from skfairrank.scoring._routing import (
    QUERY_WEIGHT,
    is_routed,
    prefix_of,
    routing_enabled,
    weight_key,
)

QUERY_PARAMETERS = ("qid", "group", "group_id")
# How the names of fit parameters begin or end that are not to be sorted with the rows, even if they
# happen to have as many entries as X has rows.
_NOT_PER_ROW = ("eval_", "feature_", "categorical_feature", "callbacks", "pairs", "graph")
_NOT_PER_ROW_ENDINGS = ("_eval_set", "_features", "_val")


def how_to_pass(model: BaseEstimator, params: Metadata, has_queries: bool) -> str | None:
    """Return the name of the fit parameter in which to pass the queries, or None to pass none.

    `has_queries` says whether ScoreTransformer has query ids, from `query_col` or `qid`. None is
    for a model that is frozen, that is no ranker, or whose queries the user passes in `params`.

    This raises ValueError where a ranker would otherwise train on the wrong lists: it has no
    queries, has them twice, or is inside a wrapper that cannot pass them on.
    """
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
        name = "qid"  # some other part of the model, such as an inner scorer, requests it
    # Unlike a Pipeline, these wrappers may split or resample the rows before the ranker sees them.
    opaque = [one for one in wrappers if not isinstance(one, Pipeline)]
    if given and (not has_queries or opaque or name == "group_id"):
        return None
    if query_parameter(model) and not needs_queries(model) and (opaque or not has_queries):
        return None
    if not has_queries:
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
    weighs = any(
        value is not None and (key.endswith("sample_weight") or key == weight_key(model))
        for key, value in params.items()
    )
    if opaque and query_parameter(model) and (name != "qid" or not routing_enabled() or weighs):
        raise ValueError(
            f"{type(opaque[0]).__name__} cannot pass the queries and their weights on to "
            f"{type(core).__name__}. Give ScoreTransformer the ranker itself, and to tune it, "
            "search over the whole Pipeline with cv=GroupKFold()."
        )
    return name


def in_query_order(queries: Queries) -> tuple[IntArray, IntArray, IntArray]:
    """Sort the rows by query id, keeping their order within a query.

    Return the rows' positions in sorted order, the number of each sorted row's query (from 0), and
    the size of each query.

    >>> from skfairrank._input._queries import read_qid
    >>> [part.tolist() for part in in_query_order(read_qid(["b", "a", "b"], 3))]
    [[1, 0, 2], [0, 1, 1], [1, 2]]
    """
    qid = queries.sorted_codes()
    rows = np.argsort(qid, kind="stable")
    return rows, qid[rows], queries.sizes[queries.by_id()]


def group_by_query(
    model: BaseEstimator,
    name: str,
    X: TableLike,
    y: ArrayLike | None,
    params: Metadata,
    queries: Queries,
) -> tuple[TableLike, ArrayLike | None, Metadata]:
    """Return X, y and the fit parameters sorted by query id, with the queries added as `name`.

    Whatever refers to rows by position is renumbered to match: CatBoost's `pairs`, and the folds
    of a search inside the model, whose `cv` is replaced in place. Weights are converted to the
    ranker's form.
    """
    from sklearn.model_selection import check_cv  # slow to import

    prefix, (rows, qid, sizes) = prefix_of(model), in_query_order(queries)
    new_place = np.argsort(rows)  # where each row of X goes
    ordered = {key: _reorder(key, value, rows) for key, value in params.items()}
    if params.get(prefix + "pairs") is not None:
        ordered[prefix + "pairs"] = new_place[np.asarray(params[prefix + "pairs"], dtype=np.int64)]
    for search in filter(is_search, layers(model)):
        if "groups" not in params:
            splits = list_splits(check_cv(search.cv), y, queries.sorted_codes())
            if cuts_lists(splits, queries.sorted_codes()):
                emit_warnings([ListsCut()])
            search.cv = [tuple(np.sort(new_place[side]) for side in split) for split in splits]

    if (weights := weight_key(model)) and params.get(weights) is not None:
        per_row = np.asarray(params[weights], dtype=float)
        if per_row.shape != rows.shape:
            raise ValueError(
                f"sample_weight has shape {per_row.shape}, but needs one weight for each of the "
                f"{len(rows):,} rows, so that it follows them through sorting and cross-"
                "validation. To weigh whole queries, repeat each query's weight on its rows."
            )
        loss = ranking_objective(model) or "YetiRank"
        if query_parameter(model) == "qid":
            key = QUERY_WEIGHT if is_routed(model) else weights
            ordered[key] = per_query(per_row[rows], queries, model)
        elif name == "group_id" and not loss.startswith(("Query", "Group")):
            del ordered[weights]  # CatBoost's pairwise losses ignore sample_weight
            query_weights = per_query(per_row[rows], queries, model)
            ordered[prefix + "group_weight"] = query_weights.repeat(sizes)
    ordered[prefix + name] = sizes if name == "group" else qid
    return Table(X).take(rows), None if y is None else Table(y, "y").take(rows), ordered


def _reorder(key: str, value: object, rows: IntArray) -> object:
    """Return a fit parameter in the order `rows` if it has a value per row, and else as it is."""
    name = key.rpartition("__")[2]
    if name.startswith(_NOT_PER_ROW) or (
        name.endswith(_NOT_PER_ROW_ENDINGS) and name != "sensitive_features"
    ):
        return value
    shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
    return Table(value, key).take(rows) if tuple(shape[:1]) == rows.shape else value


def per_query(weights: FloatArray, queries: Queries, model: BaseEstimator) -> FloatArray:
    """Reduce a weight per row, sorted by query id, to a weight per query.

    Raise ValueError if the rows of a query differ. `model` is only named in that error.
    """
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
