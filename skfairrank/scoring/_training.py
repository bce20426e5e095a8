"""Train the model, giving it the queries, weights, margin and validation data in its own form.

The user gives a query id and a weight for each row, in any order. Every learning-to-rank model
needs each query's rows to be adjacent. They differ in how they take the rest:

==============  ================================  ===============================================
Model           Queries                           Weights
==============  ================================  ===============================================
XGBRanker       `qid`: a sorted integer per row   `sample_weight`: one per query
LGBMRanker      `group`: the size of each query   `sample_weight`: one per row
CatBoostRanker  `group_id`: an id per row         `group_weight`: the query's, on each of its rows
==============  ================================  ===============================================

A *margin* is a starting score for each row, such as that of an earlier model, to which boosted
trees learn a correction. `params` is always the keyword arguments for the model's ``fit``.
`_models` defines the terms wrapper, layer and innermost model.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from skfairrank._input._queries import Queries
from skfairrank._input._scores import read_scores
from skfairrank._input._table import Table, as_column
from skfairrank._utils._diagnostics import ListsCut, emit_warnings
from skfairrank._utils._text import shown
from skfairrank._utils._typing import (
    ArrayLike,
    ColumnKey,
    FloatArray,
    IntArray,
    Metadata,
    TableLike,
)
from skfairrank._utils._warn import warn
from skfairrank.scoring._folds import cuts_lists, list_splits
from skfairrank.scoring._models import (
    is_passthrough,
    is_search,
    is_trained,
    layers,
    library_of,
    needs_queries,
    query_parameter,
    ranking_objective,
    transformers_of,
)

QUERY_PARAMETERS = ("qid", "group", "group_id")
# How the names of fit parameters begin or end that are not to be sorted with the rows, even if they
# happen to have as many entries as X has rows.
_NOT_PER_ROW = ("eval_", "feature_", "categorical_feature", "callbacks", "pairs", "graph")
_NOT_PER_ROW_ENDINGS = ("_eval_set", "_features", "_val")
# The name under which a weight per query is routed to the ranker's sample_weight. The Pipeline's
# other steps can then still get a weight per row.
QUERY_WEIGHT = "skfairrank_query_weight"
# What each library's fit calls the margin.
_PARAMETERS = {"xgboost": "base_margin", "lightgbm": "init_score", "catboost": "baseline"}
# The fit parameters that have an entry for each validation set: its queries, weights and margins.
# CatBoost has none, and takes them inside a Pool.
_NAMES = {
    "xgboost": ("eval_qid", "sample_weight_eval_set", "base_margin_eval_set"),
    "lightgbm": ("eval_group", "eval_sample_weight", "eval_init_score"),
}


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
        per_row = read_scores(as_column(params[weights], "sample_weight")).values.astype(float)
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
            "margin_col. If the residual is what you want, fit the model first and freeze it."
        )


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
                    values = read_scores(as_column(values, name)).values[rows]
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


def fit_model(
    model: BaseEstimator,
    X: TableLike,
    y: ArrayLike | None,
    params: Metadata,
    added: Collection[str],
) -> None:
    """Fit the model. `added` names those of `params` that come from ScoreTransformer."""
    users_weights = weight_key(model)
    with requesting(model, added):
        if QUERY_WEIGHT in params:
            try:
                get_routing_for_object(model).validate_metadata(method="fit", params=params)
            except TypeError:  # only the ranker had a use for the weights, and it gets its own
                params = {key: value for key, value in params.items() if key != users_weights}
        model.fit(X, y, **params)


@contextmanager
def requesting(model: BaseEstimator, names: Collection[str] = ()) -> Iterator[None]:
    """Make the innermost model request its queries and these fit parameters, and then undo that.

    A request that stayed would keep skops from saving the fitted model: it refers back to the
    estimator that made it, and skops follows that cycle without end.
    """
    core = layers(model)[-1]
    requests: dict[str, bool | str] = {}
    if routing_enabled() and not is_trained(model):
        wanted = filter(None, [query_parameter(model), *names])
        requests = {name: True for name in wanted if has_fit_parameter(core, name)}
        if QUERY_WEIGHT in names:
            requests["sample_weight"] = QUERY_WEIGHT

    if requests and hasattr(core, "set_fit_request"):
        # scikit-learn has no call that takes a request back, so restore the attribute that it sets.
        attribute = "_metadata_request"
        before = vars(core).get(attribute)
        core.set_fit_request(**requests)
    elif requests and library_of(core) == "catboost":  # which knows nothing of routing
        attribute, before = "get_metadata_routing", None
        routing = MetadataRequest(owner=type(core).__name__)
        for name, alias in requests.items():
            routing.fit.add_request(param=name, alias=alias)
        core.get_metadata_routing = lambda: routing
    else:
        yield
        return
    yield
    for estimator in (core, layers(model)[-1]):  # a search has fitted a clone, requests and all
        vars(estimator).pop(attribute, None)
        if before is not None:
            setattr(estimator, attribute, before)


def routing_enabled() -> bool:
    """Tell whether scikit-learn's metadata routing is switched on."""
    return bool(get_config()["enable_metadata_routing"])


def is_routed(model: BaseEstimator) -> bool:
    """Tell whether fit parameters reach the innermost model by routing, through a wrapper."""
    return routing_enabled() and len(layers(model)) > 1 and not is_trained(model)


def prefix_of(model: BaseEstimator) -> str:
    """Return the prefix that takes a fit parameter through any Pipelines to the innermost model.

    That is "ranker__" for a Pipeline whose last step is named "ranker". With metadata routing on,
    parameters go by their bare names, and the prefix is empty.
    """
    if routing_enabled():
        return ""
    pipelines = [layer for layer in layers(model) if isinstance(layer, Pipeline)]
    return "".join(f"{pipeline.steps[-1][0]}__" for pipeline in pipelines)


def weight_key(model: BaseEstimator) -> str | None:
    """Return the fit parameter that becomes the innermost model's `sample_weight`, if one does.

    Under routing that may be an alias, and it is None if the model has not requested weights.
    """
    if not is_routed(model):
        return prefix_of(model) + "sample_weight"
    routing = get_routing_for_object(layers(model)[-1])
    if not isinstance(routing, MetadataRequest):  # the model routes them on in its turn
        return "sample_weight"
    request = routing.fit.requests.get("sample_weight")
    return "sample_weight" if request is True else request or None
