"""Scorers for ``scoring=`` in scikit-learn's searches and cross-validation.

`sklearn.metrics.make_scorer` passes a metric only y and the predictions. Ranking metrics also need
the original ranks, the groups and the lists, so these scorers take X through the Pipeline
themselves, and read all of that from the re-ranker at its end.
"""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from numbers import Integral
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import UNCHANGED, MetadataRequest

from skfairrank._input._labels import as_members
from skfairrank._input._params import check_choice, check_count, check_depth, check_real
from skfairrank._input._score_matrix import ScoreMatrix, check_no_metadata
from skfairrank._input._table import check_aligned
from skfairrank._pipeline._steps import drop_none, matrix_reranker, split_steps
from skfairrank._pipeline._trace import Run
from skfairrank._policy._base import policy_of
from skfairrank._utils._diagnostics import Diagnostic, emit_warnings
from skfairrank._utils._text import counted
from skfairrank._utils._typing import ArrayLike, ColumnKeys, FloatArray, Group, TableLike
from skfairrank.metrics._utility import GAINS
from skfairrank.model_selection._lists import Draws, matrix_lists, table_lists
from skfairrank.model_selection._measures import (
    METRICS,
    Figure,
    Measures,
    RankedLists,
    figures_of,
    largest,
    mean,
    metric_name,
    reached_by,
)

_DEFAULT_COVERAGE = 0.9  # with list_size
_FEW_LISTS = 10


@dataclass(frozen=True, repr=False)
class RankingScorer:
    """The callable that `make_ranking_scorer` returns.

    Attributes
    ----------
    metrics : str or tuple of str
        Keys of `METRICS`. With a string a call returns a number, and with a tuple a dict.
    k, group, relevance, gain, column, list_size, n_lists, coverage, random_state
        As in `make_ranking_scorer`.
    requests : dict or None
        What `set_score_request` has set, by the name of the metadata.
    """

    metrics: str | tuple[str, ...]
    k: int | None = None
    group: Group = None
    relevance: str = "auto"
    gain: str | None = None
    column: ColumnKeys = None
    requests: dict[str, bool | str | None] | None = field(default=None, compare=False)
    list_size: int | None = None
    n_lists: int = 100
    coverage: float | None = None
    random_state: int = 0

    def __call__(
        self,
        estimator: BaseEstimator | None = None,
        X: TableLike | ScoreMatrix | None = None,
        y: ArrayLike | None = None,
        *,
        sensitive_features: TableLike | None = None,
        qid: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        any_weight: ArrayLike | None = None,
        **options: object,
    ) -> float | dict[str, float]:
        """Rank X with a fitted estimator, and measure the result.

        `any_weight` is how routing delivers ``sample_weight`` if the user has not said whether the
        scorer should take it. Such weights may be meant for the model alone. So if they vary within
        a list they are ignored, where the same `sample_weight` would be an error.

        `estimator` and `X` are required, and no `options` are allowed. The signature lets a call
        such as ``ndcg_scorer(k=50)`` through only so that its error can show what to write.
        """
        if options or estimator is None or X is None:
            raise TypeError(self._wrong_call(options))
        metadata = drop_none(sensitive_features=sensitive_features, qid=qid)
        check_aligned(X=X, y=y, sample_weight=sample_weight, **metadata)
        if routed := get_config()["enable_metadata_routing"]:
            # A step may ask for metadata under the same alias as the scorer, so offer both names.
            aliases = {k: v for k, v in (self.requests or {}).items() if isinstance(v, str)}
            metadata |= {aliases[name]: metadata[name] for name in aliases if name in metadata}
        if isinstance(X, ScoreMatrix):
            check_no_metadata(sensitive_features=sensitive_features, qid=qid)
            matrix_reranker(estimator)
        run = Run(*split_steps(estimator), X, metadata, routed and bool(metadata))
        values, diagnostics = self.measure(run, y, sample_weight, any_weight)
        emit_warnings(diagnostics)
        scores = {figure.key: figure.sign * value for figure, value in values.items()}
        return scores[Figure(self.metrics).key] if isinstance(self.metrics, str) else scores

    def _wrong_call(self, options: dict[str, object]) -> str:
        """Return the error for a call that has unknown keywords, or lacks the estimator or X."""
        if unknown := sorted(options.keys() - _DEFAULTS.keys()):
            return (
                f"The scorer got an unexpected keyword argument {unknown[0]!r}. Its options, such "
                f"as k, are set when it is made: scoring={replace(self, k=self.k or 10)!r}."
            )
        wanted = copy.copy(self)
        vars(wanted).update(options)
        return (
            "This is a scorer already, which a search calls as scorer(estimator, X, y). To make "
            f"one with the options that you want, write scoring={wanted!r}."
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The metrics, as a tuple even if there is one."""
        return (self.metrics,) if isinstance(self.metrics, str) else self.metrics

    @property
    def share_of_lists(self) -> float | None:
        """The coverage in force, or None if there is none."""
        if isinstance(self.metrics, str):
            return None
        return self.coverage or (_DEFAULT_COVERAGE if self.list_size else None)

    @property
    def lists_measured(self) -> dict[str, Any]:
        """The `list_size` and the coverage, where there are any, for a curve's ``attrs``."""
        return drop_none(list_size=self.list_size, coverage=self.share_of_lists)

    @property
    def figures(self) -> list[Figure]:
        """What a call returns."""
        if self.share_of_lists is None:
            return [Figure(name) for name in self.names]
        return [figure for name in self.names for figure in figures_of(name)]

    def measures(self, lists: RankedLists) -> Measures:
        """Return the measures of one batch, with this scorer's options."""
        if self.relevance == "score":
            lists = lists._replace(relevance=None, ideal=None)
        k = self.k or lists.trace.last.problem.info.k
        return Measures(lists, k, self.group, self.column, self.gain)

    def measure(
        self,
        run: Run,
        y: ArrayLike | None,
        sample_weight: ArrayLike | None = None,
        any_weight: ArrayLike | None = None,
    ) -> tuple[dict[Figure, float], list[Diagnostic]]:
        """Return the `figures`, none of them negated, and what to warn of."""
        notes: list[Diagnostic] = []
        values: dict[Any, list[Any]] = {figure.measure: [] for figure in self.figures}
        weights = []
        for lists in self._batches(run, y, sample_weight, any_weight, notes):
            own, measures = lists.weights, self.measures(lists)
            weights.append(np.ones(len(lists.fair.sizes)) if own is None else own)
            for measure, batches in values.items():
                batches.append(measure(measures))
        weight = np.concatenate(weights)
        if self.share_of_lists and (n_lists := np.count_nonzero(weight)) < _FEW_LISTS:
            notes.append(_FewLists(int(n_lists), self.list_size is not None))
        return {one: self._combine(one, values[one.measure], weight) for one in self.figures}, notes

    def _batches(
        self,
        run: Run,
        y: ArrayLike | None,
        sample_weight: ArrayLike | None,
        any_weight: ArrayLike | None,
        notes: list[Diagnostic],
    ) -> Iterator[RankedLists]:
        """Choose the source of the lists to measure."""
        metrics = [METRICS[name] for name in self.names]
        if self.relevance == "score" or not any(one.of_relevance for one in metrics):
            y = None
        elif y is None and self.relevance == "y":
            raise ValueError("relevance='y' needs y. Pass it, or use relevance='score'.")
        k = self.k or policy_of(run.reranker).info.k
        if isinstance(run.X, ScoreMatrix):
            if self.list_size:
                raise ValueError(
                    "list_size draws lists from rows that have none, and a ScoreMatrix has one for "
                    "each user. To measure on those, replace list_size with coverage=0.9."
                )
            top = None if any(one.needs_whole_lists for one in metrics) else k
            weights = any_weight if sample_weight is None else sample_weight
            return matrix_lists(run.reranker, run.X, y, weights, top, notes)
        if self.list_size:
            of_shares = {"representation", "parity", "impact_ratio"} & {*self.names}
            if of_shares and k and self.list_size <= k:
                notes.append(_AllSelected(self.list_size, k))
            gain = self.gain or "linear" if {"ndcg", "ndcg_loss"} & set(self.names) else None
            return Draws(self.list_size, self.n_lists, self.random_state).lists(run, y, gain, notes)
        return table_lists(run, y, sample_weight, any_weight, notes)

    def _combine(self, figure: Figure, batches: list[Any], weights: FloatArray) -> float:
        """Make a figure from its values in each batch."""
        metric = METRICS[figure.metric]
        if figure.part in metric.sides:
            sign, share = 1 if figure.part == "low" else -1, self.share_of_lists or 1
            return sign * reached_by(sign * np.concatenate(batches), weights, share)
        # The worst of the drawn lists would only grow with n_lists.
        by_mean = self.list_size and metric.combine is largest
        return (mean if by_mean else metric.combine)(batches, weights)

    def set_score_request(
        self,
        *,
        sensitive_features: bool | str | None = UNCHANGED,
        qid: bool | str | None = UNCHANGED,
        sample_weight: bool | str | None = UNCHANGED,
    ) -> "RankingScorer":
        """Say which metadata the scorer takes when routing is on, as for scikit-learn's scorers.

        Parameters
        ----------
        sensitive_features, qid, sample_weight : bool, str or None
            True takes the metadata and False does not. A string takes the metadata that is passed
            under that name. None makes passing it an error.

        Returns
        -------
        RankingScorer
            This scorer. The ready-made ones, such as ``ndcg_scorer``, are shared by all their
            users, so they stay as they are and return a changed copy.
        """
        if not get_config()["enable_metadata_routing"]:
            raise RuntimeError(
                "set_score_request needs sklearn.set_config(enable_metadata_routing=True)."
            )
        asked = {
            "sensitive_features": sensitive_features,
            "qid": qid,
            "sample_weight": sample_weight,
        }
        requests = (self.requests or {}) | {k: v for k, v in asked.items() if v != UNCHANGED}
        changed = replace(self, requests=requests)
        changed.get_metadata_routing()  # raises if a request is not valid
        if "__doc__" in vars(self):  # only a ready-made scorer has a docstring of its own
            return changed
        object.__setattr__(self, "requests", requests)
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """Tell scikit-learn which metadata to route here. See `__call__` for `any_weight`."""
        requests = {"sensitive_features": True, "qid": True} | (self.requests or {})
        weights = {} if "sample_weight" in requests else {"any_weight": "sample_weight"}
        request = MetadataRequest(owner=repr(self))
        for name, alias in (requests | weights).items():
            request.score.add_request(param=name, alias=alias)
        return request

    def _accept_sample_weight(self) -> bool:
        # With routing off, scikit-learn asks this of each scorer in a dict.
        return True

    def __getattr__(self, name: str) -> str:
        # scikit-learn's displays label their axes with a scorer's __name__.
        if name == "__name__":
            return ", ".join(Figure(metric).key for metric in self.names)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __repr__(self) -> str:
        metrics = self.metrics if isinstance(self.metrics, str) else list(self.metrics)
        options = {name: getattr(self, name) for name in _DEFAULTS}
        options = {name: v for name, v in options.items() if repr(v) != repr(_DEFAULTS[name])}
        arguments = [repr(metrics), *(f"{name}={value!r}" for name, value in options.items())]
        return f"make_ranking_scorer({', '.join(arguments)})"


_DEFAULTS = {
    one.name: one.default
    for one in fields(RankingScorer)
    if one.name not in ("metrics", "requests")
}


@dataclass(frozen=True)
class _FewLists(Diagnostic):
    n_lists: int
    are_drawn: bool

    def message(self) -> str:
        remedy = "Use fewer folds, so that each has more lists."
        if self.are_drawn:
            remedy = "Set n_lists=100."
        elif self.n_lists == 1:
            remedy = "To draw many from the test rows, give their length: list_size=500."
        return (
            f"coverage is a share of the lists, and cannot be estimated from "
            f"{counted(self.n_lists, 'list')}. {remedy}"
        )


@dataclass(frozen=True)
class _AllSelected(Diagnostic):
    list_size: int
    k: int

    def message(self) -> str:
        return (
            f"The top {self.k:,} is the whole of a list of {self.list_size:,}, so re-ranking "
            "cannot change any group's share of it. Set list_size to the number of rows that you "
            "choose from, and k to the number that you choose."
        )


def ranking_scorers(search: BaseEstimator) -> dict[str, RankingScorer]:
    """Return a fitted search's `RankingScorer`s, by the names that the search gave them."""
    scorers = search.scorer_ if isinstance(search.scorer_, dict) else {"score": search.scorer_}
    return {key: scorer for key, scorer in scorers.items() if isinstance(scorer, RankingScorer)}


def make_ranking_scorer(
    metrics: str | Iterable[str],
    *,
    k: int | None = None,
    group: Group = None,
    relevance: str = "auto",
    gain: str | None = None,
    column: ColumnKeys = None,
    list_size: int | None = None,
    n_lists: int = 100,
    coverage: float | None = None,
    random_state: int = 0,
) -> RankingScorer:
    """Make a scorer of ranking metrics, for ``scoring=`` in a search or in cross-validation.

    Greater is better for every scikit-learn scorer, so underranking and the loss are negated. The
    estimator may be a re-ranker, or any nesting of Pipelines, searches and frozen estimators that
    ends in one.

    Parameters
    ----------
    metrics : str or list of str
        From "underranking", "representation", "ndcg", "ndcg_loss", "mean_relevance", "precision",
        "parity" and "impact_ratio", which :mod:`skfairrank.metrics` defines. With one name, the
        scorer returns a number. With a list, it ranks once and returns a dict, in which
        underranking is "neg_underranking" and the loss is "neg_ndcg_loss".
    k : int, default=None
        The number of top ranks to measure. None is the re-ranker's own k. Set it if the search
        varies that, so that all candidates are measured alike.
    group : label or list of labels, default=None
        The group whose representation is measured. None is the re-ranker's ``protected``, the only
        group that its shares name, or the group of the first quota on ``column``.
    relevance : {"auto", "y", "score"}, default="auto"
        What nDCG and mean relevance count. "score" is the re-ranker's own score, as in the
        underranking paper. "auto" is y where there is one. After a two-class
        :class:`~skfairrank.ScoreTransformer`, the positive class in y counts as 1 and the other 0.
    gain : {"linear", "exp_minus_one", "exp"}, default=None
        None is "linear" for y, and "exp" for the score.
    column : str, int or list of them, default=None
        The column whose groups are measured. None is the re-ranker's own, or its first quota's.
    list_size : int, default=None
        The length of the lists that you will rank. The model scores the test rows once, lists of
        this length are drawn from them, and each metric is its mean over those lists. None measures
        the test rows as they are: by query, or else as one list. Input that has lists already,
        which is queries or a ``ScoreMatrix``, is refused, and so is ``held_col``.
    n_lists : int, default=100
        The number of lists to draw.
    coverage : float, default=None
        The share of lists, above 0 and at most 1, in which :func:`refit_within` is to hold its
        limits on underranking and representation. None is 0.9 with ``list_size``, and otherwise
        off. It adds the keys under Notes, so a scorer of one name, as in a dict of scorers, has
        none. It is an estimate: only the re-ranker's ``max_underranking`` is a promise.
    random_state : int, default=0
        The seed of the draws. Every candidate of a search is measured on the same lists.

    Returns
    -------
    callable
        ``scorer(estimator, X, y=None, *, sensitive_features=None, qid=None, sample_weight=None)``.
        ``sample_weight`` weights the mean over lists. It has a value for each row, which must be
        the same throughout a list. X may be a :class:`~skfairrank.ScoreMatrix`.

    See Also
    --------
    refit_within : Pick the best candidate of a search that scores several metrics.
    tradeoff_curve : Measure a range of deltas without fitting the model again for each.

    Notes
    -----
    With coverage, over n lists, these keys join those of their metrics:

    - "neg_underranking_low" and "representation_low": the ceil(coverage * n)-th largest value.
    - "representation_high": the ceil(coverage * n)-th smallest value.
    - "representation_before" and "ndcg_before": the mean with no re-ranking.

    Rows are drawn with replacement, and ``sample_weight`` plays no part. Under a cap on each label,
    as for sellers or spacing, they are drawn without, since a row's copies would share its label.
    A drawn list that misses its bounds gives no warning, since the figures count it.

    With metadata routing on, the scorer requests ``sensitive_features``, ``qid`` and
    ``sample_weight``. Its ``set_score_request`` method changes that. After a chain of re-rankers,
    the original ranking is that of the score which the first was given. The scorer can be pickled.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfairrank import FairReRanker
    >>> from skfairrank.model_selection import make_ranking_scorer
    >>> X = pd.DataFrame({"group": list("aaaaaabb"), "score": [8, 7, 6, 5, 4, 3, 2, 1]})
    >>> reranker = FairReRanker("group", protected="b", k=8, eps=1).fit(X)
    >>> make_ranking_scorer(["underranking", "representation"], k=4)(reranker, X)
    {'neg_underranking': -1.25, 'representation': 0.25}
    """
    if isinstance(metrics, str):
        metrics = metric_name(metrics, "metrics")
    elif not (metrics := tuple(metric_name(name, "metrics") for name in metrics)):
        raise ValueError(f"metrics is empty. Choose from {', '.join(METRICS)}.")
    if group is not None:
        as_members(group, "group")
    relevance = check_choice("relevance", relevance, ("auto", "y", "score"))
    gain = None if gain is None else check_choice("gain", gain, GAINS)
    if coverage is not None:
        if not (coverage := check_real("coverage", coverage, 0, 1)):
            raise ValueError("coverage must be above 0: it is a share of the lists, such as 0.9.")
        if isinstance(metrics, str):
            raise ValueError(
                "coverage adds further keys, and a scorer of one name returns one number. Pass a "
                f"list: make_ranking_scorer([{metrics!r}], coverage={coverage:g})."
            )
    if not isinstance(random_state, Integral) or isinstance(random_state, bool) or random_state < 0:
        raise ValueError(
            "random_state must be an integer, 0 or more, so that every candidate is measured on "
            f"the same lists; got {random_state!r}."
        )
    return RankingScorer(
        metrics,
        check_depth(k),
        group,
        relevance,
        gain,
        column,
        list_size=None if list_size is None else check_count("list_size", list_size),
        n_lists=check_count("n_lists", n_lists),
        coverage=coverage,
        random_state=int(random_state),
    )


def _ready_made(metric: str, summary: str, value: str) -> RankingScorer:
    """Make a scorer with default options and its own docstring, whose example prints `value`."""
    scorer = RankingScorer(metric)
    doc = f"""{summary}, at the re-ranker's own k.

    The same as ``make_ranking_scorer("{metric}")``.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfairrank import FairReRanker
    >>> from skfairrank.model_selection import {metric}_scorer
    >>> X = pd.DataFrame({{"group": list("aaaaaabb"), "score": [8, 7, 6, 5, 4, 3, 2, 1]}})
    >>> reranker = FairReRanker("group", protected="b", k=4, eps=2).fit(X)
    >>> round({metric}_scorer(reranker, X), 2)
    {value}
    """
    object.__setattr__(scorer, "__doc__", doc)
    return scorer


underranking_scorer = _ready_made("underranking", "Score by negated underranking", "-1.25")
representation_scorer = _ready_made("representation", "Score by the protected share", "0.25")
ndcg_scorer = _ready_made("ndcg", "Score by nDCG", "0.97")
