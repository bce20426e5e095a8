"""What each delta gains and costs."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.utils.parallel import Parallel, delayed

from skfairrank._input._alignment import check_aligned
from skfairrank._input._columns import Columns, names_a_column
from skfairrank._input._labels import as_members
from skfairrank._input._params import check_depth, check_real
from skfairrank._input._ranking import Ranking
from skfairrank._input._spelling import canonicalize_labels
from skfairrank._input._table import Table
from skfairrank._pipeline._steps import (
    drop_none,
    engine_of,
    leaf_steps,
    routed_params,
    run_steps,
    split_steps,
)
from skfairrank._pipeline._trace import Trace, trace_steps
from skfairrank._utils._diagnostics import Diagnostic, ListsCut
from skfairrank._utils._messages import emit_warnings, format_message
from skfairrank._utils._progress import progress
from skfairrank._utils._typing import Array, Label
from skfairrank.exceptions import InfeasibleBoundsError, RankingWarning
from skfairrank.model_selection._measures import Measures
from skfairrank.model_selection._scorer import RankingScorer
from skfairrank.rerankers._base import BaseReRanker
from skfairrank.scoring._folds import cuts_lists, list_splits

METRICS = ("underranking", "representation", "ndcg")


def tradeoff_curve(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    deltas: Any,
    k: int | None = None,
    cv: Any = None,
    n_jobs: int | None = None,
    group: Any = None,
    sensitive_features: Any = None,
    qid: Any = None,
) -> pd.DataFrame:
    """Measure underranking, representation and nDCG at each delta.

    The steps before the re-ranker are cloned and fitted once per fold, not once per delta. Those
    in a ``FrozenEstimator`` are not fitted again. A long run shows a progress bar in a terminal
    or a notebook.

    Parameters
    ----------
    estimator : estimator
        A re-ranker, or a Pipeline or fitted search that ends in one. It is not changed.
    X : DataFrame or array
    y : array-like of shape (n_rows,), default=None
        The model's target and nDCG's relevance. Without it, nDCG is of the scores.
    deltas : array-like of float
        A delta whose bounds cannot be met gets NaN, and a warning.
    k : int, default=None
        The depth to measure at. None is the re-ranker's own k.
    cv : int, splitter or iterable of splits, default=None
        None fits and measures on all of X. With queries, a number means ``GroupKFold`` on them,
        and a group splitter gets them as its groups.
    n_jobs : int, default=None
        The number of fits and rankings to run at once.
    group : label or list of labels, default=None
        Whose representation. None is ``protected``; for a band, the smallest group.
    sensitive_features, qid : array-like, default=None
        In place of the re-ranker's columns. Metadata routing need not be switched on.

    Returns
    -------
    DataFrame
        A row per delta, and with ``cv`` per ``fold``: ``delta``, ``underranking``,
        ``representation`` and ``ndcg``. Its ``attrs`` hold the ``group``, that group's
        ``base_share``, and ``k``.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfairrank import FairReRanker
    >>> from skfairrank.model_selection import tradeoff_curve
    >>> X = pd.DataFrame({"group": list("aaaaaabb"), "score": [8, 7, 6, 5, 4, 3, 2, 1]})
    >>> reranker = FairReRanker("group", protected="b", k=4, eps=2)
    >>> tradeoff_curve(reranker, X, deltas=[-0.25, 0, 0.25]).round(2)
       delta  underranking  representation  ndcg
    0  -0.25          1.00            0.00  1.00
    1   0.00          1.25            0.25  0.97
    2   0.25          1.67            0.50  0.89
    """
    deltas = [check_real("Each delta", delta) for delta in np.atleast_1d(deltas)]
    if not deltas:
        raise ValueError("deltas is empty. Give at least one.")
    k = check_depth(k)
    reranker = split_steps(estimator)[1]
    if getattr(reranker, "p", None) is not None:
        raise ValueError("The re-ranker's p replaces delta, so the curve would be flat. Unset p.")
    data = drop_none(X=X, y=y, sensitive_features=sensitive_features, qid=qid)
    check_aligned(**data)
    splits = [(None, None)] if cv is None else _splits(cv, estimator, data)

    parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    with progress(len(splits) * (1 + 2 * len(deltas)), "Trade-off curve") as bar:

        def run(function: Any, tasks: list[tuple[Any, ...]]) -> list[Any]:
            results = []
            for result in parallel(delayed(function)(*task) for task in tasks):
                results.append(result)
                bar.update()
            return results

        folds = run(_fit_model, [(estimator, data, *split) for split in splits])
        grid = [(delta, fold) for delta in deltas for fold in range(len(folds))]
        fitted = run(_fit_reranker, [(reranker, delta, folds[fold][1]) for delta, fold in grid])
        feasible = [result for result in fitted if isinstance(result, BaseReRanker)]
        if not feasible:
            raise fitted[0]
        members = shown_group(feasible[0]) if group is None else as_members(group, "group")
        members = canonicalize_labels(members, feasible[0].groups_)
        scorer = RankingScorer(METRICS, k, members)
        tasks = [(scorer, one, *folds[fold]) for one, (_, fold) in zip(fitted, grid, strict=True)]
        measured = run(_measure, tasks)

    curve = pd.DataFrame(grid, columns=["delta", "fold"])
    curve[list(METRICS)] = [values for values, _ in measured]
    _warn_once_per_cause([delta for delta, _ in grid], [causes for _, causes in measured])
    shares = [sum(one.base_share_.get(name, 0) for name in members) for one in feasible]
    curve = curve.drop(columns="fold") if cv is None else curve
    curve.attrs = {"group": members, "base_share": float(np.mean(shares)), "k": k or reranker.k}
    return curve


def shown_group(reranker: BaseReRanker) -> list[Label]:
    """Return the group whose representation to show where none is named."""
    info, shares = engine_of(reranker).info, reranker.base_share_
    bounded = shares if info.by_quota else [members[0] for _, members in info.bounded if members]
    return info.group() or [min(bounded, key=lambda label: shares.get(label, np.inf))]


def _splits(cv: Any, estimator: Any, data: dict[str, Any]) -> list[Any]:
    head, reranker = split_steps(estimator)
    named = (getattr(step, "query_col", None) for step in (*head, reranker))
    query_col = next((key for key in named if names_a_column(key)), None)
    table = Table(data["X"])
    queries = Columns(table).queries(data.get("qid"), query_col)
    if queries.codes is None:
        return list(check_cv(cv).split(np.empty((table.n_rows, 1)), data.get("y")))
    cv = GroupKFold(int(cv)) if isinstance(cv, int | np.integer) else check_cv(cv)
    splits = list_splits(cv, data.get("y"), queries.sorted_codes())
    if reranker.query_col is not False and cuts_lists(splits, queries.codes):
        emit_warnings([ListsCut()], stacklevel=4)
    return splits


def _fit_model(
    estimator: Any, data: dict[str, Any], train: Array | None, test: Array | None
) -> tuple[Trace, dict[str, Any], Any]:
    """Fit the steps before the re-ranker. Return the test rows' trace, the others, and their y."""

    def take(rows: Array | None) -> tuple[Any, Any, dict[str, Any]]:
        part = {k: v if rows is None else Table(v, k).take(rows) for k, v in data.items()}
        return part.pop("X"), part.pop("y", None), part

    X, y, metadata = take(train)
    head = []
    for step, frozen in leaf_steps(estimator)[:-1]:
        if frozen:
            X = run_steps([step], X, metadata)
        elif hasattr(step := clone(step), "fit_transform"):
            X = step.fit_transform(X, y, **routed_params(step, "fit_transform", metadata))
        else:
            X = run_steps([step.fit(X, y, **routed_params(step, "fit", metadata))], X, metadata)
        head.append(step)
    reranker = split_steps(estimator)[1]
    trained = {"X": X, **routed_params(reranker, "fit", metadata)}
    X, y, metadata = take(test)
    return trace_steps(head, reranker, X, metadata), trained, y


def _fit_reranker(reranker: BaseReRanker, delta: float, train: dict[str, Any]) -> Any:
    try:
        return clone(reranker).set_params(delta=delta).fit(**train)
    except InfeasibleBoundsError as error:
        return InfeasibleBoundsError(f"At delta={delta:g}: {error}")


def _measure(
    scorer: RankingScorer, reranker: Any, trace: Trace, _: Any, y: Any
) -> tuple[list[float], list[Any]]:
    """Return the metrics, and the shortfalls or the error."""
    if isinstance(reranker, InfeasibleBoundsError):
        return [np.nan] * len(METRICS), [reranker]
    trace = Trace(trace.head, [*trace.stages[:-1], replace(trace.last, reranker=reranker)])
    result = trace.last.result
    scores = scorer.measure(Measures(trace, Ranking(result.fair_rank, trace.rows.queries), y))
    diagnostics = trace.pipeline_warnings() + result.diagnostics
    return [-scores["neg_underranking"], scores["representation"], scores["ndcg"]], diagnostics


def _warn_once_per_cause(deltas: list[float], causes_by_run: list[list[Any]]) -> None:
    by_cause: dict[type, list[str]] = {}
    for delta, causes in zip(deltas, causes_by_run, strict=True):
        for cause in causes:
            if isinstance(cause, Diagnostic):
                text = f"{format_message(cause)} (At delta={delta:g}.)"
            else:
                text = f"Bounds that cannot be met show as NaN. {cause}"
            by_cause.setdefault(type(cause), []).append(text)
    for texts in by_cause.values():
        message = f"In {len(texts)} of {len(deltas)} runs, as in this one: {texts[0]}"
        warnings.warn(message, RankingWarning, stacklevel=3)
