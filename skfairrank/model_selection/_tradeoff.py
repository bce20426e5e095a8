"""`tradeoff_curve`, which measures what each value of a re-ranker's delta gains and costs.

It gives the numbers of a grid search over delta with less work. The steps before the re-ranker do
not depend on delta, so they are fitted once for each fold. Only the re-ranker is fitted for each
*run*, which is one delta on one fold.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import BaseCrossValidator, GroupKFold, check_cv
from sklearn.utils.parallel import Parallel, delayed

from skfairrank._input._cells import Relevance
from skfairrank._input._columns import Columns, names_a_column
from skfairrank._input._labels import as_members
from skfairrank._input._params import check_depth, check_real
from skfairrank._input._score_matrix import ScoreMatrix, check_no_metadata
from skfairrank._input._spelling import canonicalize_labels
from skfairrank._input._table import Table, check_aligned
from skfairrank._pipeline._steps import (
    drop_none,
    is_sampler,
    leaf_steps,
    matrix_reranker,
    routed_params,
    split_steps,
)
from skfairrank._pipeline._trace import Run, Trace, trace_batch
from skfairrank._policy._base import policy_of
from skfairrank._utils._diagnostics import Diagnostic, ListsCut, emit_warnings
from skfairrank._utils._progress import progress
from skfairrank._utils._typing import (
    ArrayLike,
    ColumnKeys,
    Group,
    IntArray,
    Label,
    Metadata,
    TableLike,
)
from skfairrank._utils._warn import warn
from skfairrank.exceptions import InfeasibleBoundsError
from skfairrank.model_selection._measures import Figure
from skfairrank.model_selection._scorer import RankingScorer
from skfairrank.rerankers._base import BaseReRanker
from skfairrank.rerankers._batches import ranked_batches
from skfairrank.scoring._folds import cuts_lists, list_splits

_ALWAYS = ("underranking", "representation", "ndcg")

CrossValidation: TypeAlias = int | BaseCrossValidator | Iterable[tuple[ArrayLike, ArrayLike]]
T = TypeVar("T")


def tradeoff_curve(
    estimator: BaseEstimator,
    X: TableLike | ScoreMatrix,
    y: ArrayLike | None = None,
    *,
    deltas: ArrayLike,
    k: int | None = None,
    cv: CrossValidation | None = None,
    n_jobs: int | None = None,
    group: Group = None,
    sensitive_features: TableLike | None = None,
    qid: ArrayLike | None = None,
    scoring: RankingScorer | None = None,
) -> pd.DataFrame:
    """Measure underranking, representation and nDCG at each value of a re-ranker's delta.

    The steps before the re-ranker are cloned and fitted once per fold, not once per delta. Those
    in a ``FrozenEstimator`` are not fitted again. A long run shows a progress bar in a terminal
    or a notebook.

    Parameters
    ----------
    estimator : estimator
        A re-ranker, or a Pipeline or fitted search that ends in one. It is not changed.
    X : DataFrame or array of shape (n_rows, n_columns), or ScoreMatrix
        The estimator's input. The folds of a :class:`~skfairrank.ScoreMatrix` divide its users.
    y : array-like of shape (n_rows,), default=None
        The model's target, which is also the relevance for nDCG. Without it, the scores are the
        relevance.
    deltas : array-like of float
        The values to try. One whose bounds cannot be met gets NaN, and a warning.
    k : int, default=None
        The number of top ranks to measure. None is the re-ranker's own k.
    cv : int, splitter or iterable of splits, default=None
        None fits and measures on all of X. With queries, a number means ``GroupKFold`` on them,
        and a group splitter gets them as its groups.
    n_jobs : int, default=None
        The number of fits and rankings to run at once.
    group : label or list of labels, default=None
        The group whose representation is measured. None is the re-ranker's ``protected``, or the
        smallest of the groups that it bounds. Of equally small groups, it is the one that the
        scores rank lowest on average.
    sensitive_features : array-like of shape (n_rows,) or (n_rows, n_attributes), default=None
        Each row's group label, if X does not hold it. Metadata routing need not be switched on.
    qid : array-like of shape (n_rows,), default=None
        Each row's query id, if X does not hold it.
    scoring : scorer, default=None
        From :func:`make_ranking_scorer`, for its other metrics and options, such as ``list_size``.
        The values are then those of a search with that scorer on the same folds.

    Returns
    -------
    DataFrame
        The columns ``delta``, ``underranking``, ``representation`` and ``ndcg``, with a row for
        each delta. With ``cv``, there is a ``fold`` column too, and a row for each delta and fold.
        Each further key of ``scoring`` has a column. Nothing is negated, so "neg_underranking_low"
        becomes ``underranking_high``. The frame's ``attrs`` hold the ``group``, its ``column``
        and ``base_share``, ``k``, and the ``list_size`` and ``coverage`` if there are any.

    See Also
    --------
    skfairrank.inspection.TradeoffDisplay : Plot the curve.
    refit_within : Let a search choose delta.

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
    scorer, figures = _read_scoring(scoring, check_depth(k), group)
    reranker = split_steps(estimator)[1]
    if getattr(reranker, "p", None) is not None:
        raise ValueError("The re-ranker's p replaces delta, so the curve would be flat. Unset p.")
    data = drop_none(X=X, y=y, sensitive_features=sensitive_features, qid=qid)
    check_aligned(**data)
    splits = [(None, None)] if cv is None else _splits(cv, estimator, data)

    parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    with progress(len(splits) * (1 + 2 * len(deltas)), "Trade-off curve") as bar:

        def run(function: Callable[..., T], tasks: list[tuple[Any, ...]]) -> list[T]:
            results = []
            for result in parallel(delayed(function)(*task) for task in tasks):
                results.append(result)
                bar.update()
            return results

        folds: Sequence[Fold]
        if isinstance(X, ScoreMatrix):
            check_no_metadata(sensitive_features=sensitive_features, qid=qid)
            matrix_reranker(estimator)
            folds = run(_MatrixFold, [(X, y, *split) for split in splits])
        else:
            folds = run(_fit_model, [(estimator, data, *split) for split in splits])
        grid = [(delta, fold) for delta in deltas for fold in range(len(folds))]
        fitted = run(_fit_reranker, [(reranker, delta, folds[fold]) for delta, fold in grid])
        feasible = [result for result in fitted if isinstance(result, BaseReRanker)]
        if not feasible:
            raise next(error for error in fitted if isinstance(error, InfeasibleBoundsError))
        members = _shown_group(scorer, feasible[0], folds[0])
        scorer = replace(scorer, group=members)
        tasks = [(scorer, one, folds[fold]) for one, (_, fold) in zip(fitted, grid, strict=True)]
        measured = run(_measure, tasks)

    curve = pd.DataFrame(grid, columns=["delta", "fold"])
    for figure in figures:
        curve[figure.name] = [values.get(figure, np.nan) for values, _ in measured]
    _warn_once_per_cause([delta for delta, _ in grid], [causes for _, causes in measured])
    curve = curve.drop(columns="fold") if cv is None else curve
    info, share = policy_of(feasible[0]).info, None
    if info.attribute_of(scorer.column) == 0:
        shares = [sum(one.base_share_.get(name, 0) for name in members) for one in feasible]
        share = float(np.mean(shares))
    curve.attrs = {"group": members, "base_share": share, "k": scorer.k or info.k}
    curve.attrs |= {"column": info.column(scorer.column), **(scoring or scorer).lists_measured}
    return curve


def _read_scoring(
    scoring: RankingScorer | None, k: int | None, group: Group
) -> tuple[RankingScorer, list[Figure]]:
    """Return a scorer with the curve's own metrics and options added, and the figures to show."""
    scoring = RankingScorer(_ALWAYS) if scoring is None else scoring
    if not isinstance(scoring, RankingScorer):
        raise TypeError(
            "scoring must be one scorer, as in make_ranking_scorer(['ndcg', 'parity'], "
            f"list_size=500); got {scoring!r}."
        )
    given = drop_none(k=k, group=group)
    for name, value in given.items():
        if (own := getattr(scoring, name)) is not None and str(own) != str(value):
            raise ValueError(f"{name}={value!r}, but scoring has {name}={own!r}. Set only one.")
    figures = list(dict.fromkeys([*map(Figure, _ALWAYS), *scoring.figures]))
    metrics = tuple(dict.fromkeys(figure.metric for figure in figures))
    return replace(scoring, metrics=metrics, **given), figures


def _shown_group(scorer: RankingScorer, reranker: BaseReRanker, fold: "Fold") -> list[Label]:
    """Return the scorer's group, or else the one bounded group, or else the smallest."""
    info, shares = policy_of(reranker).info, reranker.base_share_
    if scorer.group is not None:
        return canonicalize_labels(as_members(scorer.group, "group"), reranker.groups_)
    if (members := info.group(scorer.column)) is not None:
        return members
    trace, groups = fold.trace(reranker), info.attributes[0].groups
    if info.attribute_of(scorer.column) != 0:
        shares, groups = trace.labels(scorer.column).shares(), []
    # A quota on each label has no groups of its own, and then every label is a candidate.
    candidates = [members[0] for members in groups] or list(shares)
    return [_smallest(candidates, shares, trace, scorer.column)]


def _smallest(
    candidates: list[Label], shares: dict[Label, float], trace: Trace, column: ColumnKeys
) -> Label:
    """Return the label with the least share, so far as possible whatever the labels' spelling.

    Ties go to the group with the worst mean original rank in `trace`, and then to the one whose
    best row is ranked worst.
    """
    least = min(shares.get(label, np.inf) for label in candidates)
    tied = [label for label in candidates if shares.get(label, np.inf) == least]
    if len(tied) == 1:
        return tied[0]
    labels = trace.labels(column).recoded(tied)
    ranks = pd.Series(labels.per_code(trace.last.original.rank)).groupby(labels.codes)
    table = ranks.agg(["mean", "min"]).reindex(range(len(tied)))
    return tied[table.sort_values(["mean", "min"], ascending=False).index[0]]


def _splits(cv: CrossValidation, estimator: BaseEstimator, data: Metadata) -> list[Any]:
    """Return the (train, test) row indices of each fold, and warn if they split a query.

    `data` has X, and those of y, sensitive_features and qid that were given.
    """
    head, reranker = split_steps(estimator)
    if isinstance(matrix := data["X"], ScoreMatrix):
        cv = GroupKFold(int(cv)) if isinstance(cv, int | np.integer) else check_cv(cv)
        return list_splits(cv, None, matrix.qid.argsort().argsort())
    named = (getattr(step, "query_col", None) for step in (*head, reranker))
    query_col = next((key for key in named if names_a_column(key)), None)
    table = Table(data["X"])
    queries = Columns(table).queries(data.get("qid"), query_col)
    if queries.codes is None:
        return list(check_cv(cv).split(np.empty((table.n_rows, 1)), data.get("y")))
    cv = GroupKFold(int(cv)) if isinstance(cv, int | np.integer) else check_cv(cv)
    splits = list_splits(cv, data.get("y"), queries.sorted_codes())
    if reranker.query_col is not False and cuts_lists(splits, queries.codes):
        emit_warnings([ListsCut()])
    return splits


class _TableFold(NamedTuple):
    """One fold, after the steps before the re-ranker have been fitted and applied.

    Attributes
    ----------
    train : dict
        The arguments of the re-ranker's ``fit``: the transformed training rows, and their metadata.
    test : Run
        The test rows, taken as far as the first re-ranker.
    y_test : array-like or None
    """

    train: Metadata
    test: Run
    y_test: ArrayLike | None

    def fit_arguments(self) -> Metadata:
        return self.train

    def test_input(self, reranker: BaseReRanker) -> tuple[Run, Any]:
        return replace(self.test, reranker=reranker), self.y_test

    def trace(self, reranker: BaseReRanker) -> Trace:
        return self.test_input(reranker)[0].trace()


class _MatrixFold(NamedTuple):
    """The same for a ScoreMatrix. It holds the users' numbers, and copies no scores until asked."""

    X: ScoreMatrix
    y: Any
    train: IntArray | None
    test: IntArray | None

    def fit_arguments(self) -> Metadata:
        return {"X": self.X if self.train is None else self.X[self.train]}

    def test_input(self, reranker: BaseReRanker) -> tuple[Run, Any]:
        X, y = self.X, self.y
        if self.test is not None:
            X, y = X[self.test], None if y is None else Relevance(y, X).values[self.test]
        return Run([], reranker, X, {}), y

    def trace(self, reranker: BaseReRanker) -> Trace:
        """Return the trace of the first few users."""
        return trace_batch(reranker, next(ranked_batches(reranker, self.X)))


Fold: TypeAlias = _TableFold | _MatrixFold


def _fit_model(
    estimator: BaseEstimator, data: Metadata, train: IntArray | None, test: IntArray | None
) -> _TableFold:
    """Fit the steps before the re-ranker on one fold. None, as `train` or `test`, is every row."""

    def take(rows: IntArray | None) -> tuple[TableLike, ArrayLike | None, Metadata]:
        part = {k: v if rows is None else Table(v, k).take(rows) for k, v in data.items()}
        return part.pop("X"), part.pop("y", None), part

    X, y, metadata = take(train)
    head = []
    for step, frozen in leaf_steps(estimator)[:-1]:
        head.append(step := step if frozen else clone(step))
        if is_sampler(step):
            X, y = (X, y) if frozen else step.fit_resample(X, y)
        elif not frozen and hasattr(step, "fit_transform"):
            X = step.fit_transform(X, y, **routed_params(step, "fit_transform", metadata))
        else:
            if not frozen:
                step.fit(X, y, **routed_params(step, "fit", metadata))
            X = step.transform(X, **routed_params(step, "transform", metadata))
    reranker = split_steps(estimator)[1]
    fit_arguments = {"X": X, **routed_params(reranker, "fit", metadata)}
    X, y, metadata = take(test)
    return _TableFold(fit_arguments, Run(head, reranker, X, metadata).to_first_reranker(), y)


def _fit_reranker(
    reranker: BaseReRanker, delta: float, fold: Fold
) -> BaseReRanker | InfeasibleBoundsError:
    """Fit a clone at this delta. Return the error for infeasible bounds, so other runs go on."""
    try:
        return clone(reranker).set_params(delta=delta).fit(**fold.fit_arguments())
    except InfeasibleBoundsError as error:
        return InfeasibleBoundsError(f"At delta={delta:g}: {error}")


def _measure(
    scorer: RankingScorer, reranker: BaseReRanker | InfeasibleBoundsError, fold: Fold
) -> tuple[dict[Figure, float], list[Any]]:
    """Rank a fold's test rows. Return the scorer's figures, and the causes for a warning.

    The causes are the ranking's diagnostics, or else the error from `_fit_reranker`.
    """
    if isinstance(reranker, InfeasibleBoundsError):
        return {}, [reranker]
    return scorer.measure(*fold.test_input(reranker))


def _warn_once_per_cause(deltas: list[float], causes_by_run: list[list[Any]]) -> None:
    """Give one warning for each type of cause, which counts the runs and quotes the first."""
    by_cause: dict[type, list[str]] = {}
    for delta, causes in zip(deltas, causes_by_run, strict=True):
        for cause in causes:
            if isinstance(cause, Diagnostic):
                text = f"{cause.message()} (At delta={delta:g}.)"
            else:
                text = f"Bounds that cannot be met show as NaN. {cause}"
            by_cause.setdefault(type(cause), []).append(text)
    for texts in by_cause.values():
        message = f"In {len(texts)} of {len(deltas)} runs, as in this one: {texts[0]}"
        warn(message)
