"""Scorers for ``scoring=`` in scikit-learn's searches and cross-validation.

`sklearn.metrics.make_scorer` passes a metric only y and the predictions. Ranking metrics also need
the original ranks, the groups and the lists, so these scorers take X through the Pipeline
themselves, and read all of that from the re-ranker at its end.
"""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import UNCHANGED, MetadataRequest

from skfairrank._input._alignment import check_aligned
from skfairrank._input._cells import user_weights
from skfairrank._input._labels import as_members
from skfairrank._input._params import check_choice, check_depth
from skfairrank._input._queries import UnevenWeights, list_weights
from skfairrank._input._ranking import Ranking
from skfairrank._input._score_matrix import ScoreMatrix, check_no_metadata
from skfairrank._pipeline._steps import drop_none, matrix_reranker, split_steps
from skfairrank._pipeline._trace import trace_batch, trace_steps
from skfairrank._utils import _diagnostics
from skfairrank._utils._diagnostics import Diagnostic, emit_warnings, merge_diagnostics
from skfairrank._utils._typing import ArrayLike, ColumnKeys, FloatArray, Group, TableLike
from skfairrank.metrics._utility import GAINS
from skfairrank.model_selection._measures import Combined, Measures
from skfairrank.rerankers._batches import ranked_batches
from skfairrank.scoring._folds import on_cut_lists

# Each metric's key in a search's results, which is also the name of its method in `Measures`.
KEYS = {
    "underranking": "neg_underranking",
    "representation": "representation",
    "ndcg": "ndcg",
    "precision": "precision",
    "parity": "parity",
    "impact_ratio": "impact_ratio",
}


def metric_name(name: object, parameter: str) -> str:
    """Validate a metric's name, and return it as a key of `KEYS`. "neg_underranking" is allowed."""
    name = "underranking" if name == "neg_underranking" else name
    return check_choice(parameter, name, KEYS)


@dataclass(frozen=True, repr=False)
class RankingScorer:
    """The callable that `make_ranking_scorer` returns.

    Attributes
    ----------
    metrics : str or tuple of str
        Keys of `KEYS`. With a string a call returns a number, and with a tuple a dict.
    k, group, relevance, gain, column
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
        if isinstance(X, ScoreMatrix):
            check_no_metadata(**metadata)
            given = any_weight if sample_weight is None else sample_weight
            scores, diagnostics = self.measure_matrix(estimator, X, y, user_weights(given, X))
            emit_warnings(diagnostics)
            return scores[KEYS[self.metrics]] if isinstance(self.metrics, str) else scores
        if routed := get_config()["enable_metadata_routing"]:
            # A step may ask for metadata under the same alias as the scorer, so offer both names.
            aliases = {k: v for k, v in (self.requests or {}).items() if isinstance(v, str)}
            metadata |= {aliases[name]: metadata[name] for name in aliases if name in metadata}
        trace = trace_steps(*split_steps(estimator), X, metadata, routed and bool(metadata))
        queries = trace.rows.queries
        diagnostics = [one for stage in trace.stages for one in stage.result.diagnostics]
        diagnostics = trace.pipeline_warnings() + on_cut_lists(trace.last.problem, diagnostics)
        weights = list_weights(sample_weight, queries)
        if weights is None and len(queries) > 1:
            try:
                weights = list_weights(any_weight, queries)
            except UnevenWeights:
                diagnostics.append(_diagnostics.WeightsIgnored())
        fair = Ranking(trace.last.result.fair_rank, queries)
        scores = self.measure(Measures(trace, fair, y, weights))
        emit_warnings(diagnostics)
        return scores[KEYS[self.metrics]] if isinstance(self.metrics, str) else scores

    def _wrong_call(self, options: dict[str, object]) -> str:
        """Return the error for a call that has unknown keywords, or lacks the estimator or X."""
        if unknown := sorted(options.keys() - {"k", "group", "relevance", "gain", "column"}):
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

    def measure(self, measures: Measures) -> dict[str, float]:
        """Compute this scorer's metrics with its own options, by their keys in a search."""
        own = self._with_options(measures)
        return {KEYS[name]: float(getattr(own, KEYS[name])()) for name in self.names}

    def _with_options(self, measures: Measures) -> Measures:
        return replace(
            measures,
            k=self.k,
            group=self.group,
            column=self.column,
            relevance=self.relevance,
            gain=self.gain,
        )

    def measure_matrix(
        self, estimator: BaseEstimator, X: ScoreMatrix, y: object, weights: FloatArray | None = None
    ) -> tuple[dict[str, float], list[Diagnostic]]:
        """Measure a ScoreMatrix piece by piece, and combine. Also return what to warn of."""
        reranker = matrix_reranker(estimator)
        # These two compare the top with the whole list, so they cannot do with a pruned one.
        top = None if {"parity", "impact_ratio"} & {*self.names} else self.k or reranker._info().k
        combined, diagnostics, n_lists = Combined([KEYS[name] for name in self.names]), [], 0
        for batch in ranked_batches(reranker, X, None if self.relevance == "score" else y, top):
            trace, own = (
                trace_batch(reranker, batch),
                None if weights is None else weights[batch.lists],
            )
            fair = Ranking(batch.result.fair_rank, trace.rows.queries)
            combined.add(self._with_options(Measures(trace, fair, batch.relevance, own)))
            diagnostics += batch.result.diagnostics
            n_lists += len(fair.sizes)
        return combined.scores(), merge_diagnostics(diagnostics, n_lists)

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

    def __getattr__(self, name: str) -> str:
        # scikit-learn's displays label their axes with a scorer's __name__.
        if name == "__name__":
            return ", ".join(KEYS[metric] for metric in self.names)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __repr__(self) -> str:
        metrics = self.metrics if isinstance(self.metrics, str) else list(self.metrics)
        relevance = None if self.relevance == "auto" else self.relevance
        options = drop_none(k=self.k, group=self.group, relevance=relevance, gain=self.gain)
        options |= drop_none(column=self.column)
        arguments = [repr(metrics), *(f"{name}={value!r}" for name, value in options.items())]
        return f"make_ranking_scorer({', '.join(arguments)})"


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
) -> RankingScorer:
    """Make a scorer of ranking metrics, for ``scoring=`` in a search or in cross-validation.

    Greater is better for every scikit-learn scorer, so underranking is negated. The estimator may
    be a re-ranker, or any nesting of Pipelines, searches and frozen estimators that ends in one.

    Parameters
    ----------
    metrics : str or list of str
        From "underranking", "representation", "ndcg", "precision", "parity" and "impact_ratio",
        which :mod:`skfairrank.metrics` defines. With one name, the scorer returns a number. With a
        list, it ranks once and returns a dict, in which underranking is "neg_underranking".
    k : int, default=None
        The number of top ranks to measure. None is the re-ranker's own k. Set it if the search
        varies that, so that all candidates are measured alike.
    group : label or list of labels, default=None
        The group whose representation is measured. None is the re-ranker's ``protected``, the only
        group that its shares name, or the group of the first quota on ``column``.
    relevance : {"auto", "y", "score"}, default="auto"
        What nDCG counts. "score" is the re-ranker's own score, as in the underranking paper.
        "auto" is y where there is one. After a two-class :class:`~skfairrank.ScoreTransformer`,
        the positive class in y counts as 1 and the other as 0.
    gain : {"linear", "exp_minus_one", "exp"}, default=None
        None is "linear" for y, and "exp" for the score.
    column : str, int or list of them, default=None
        The column whose groups are measured. None is the re-ranker's own, or its first quota's.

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
        raise ValueError(f"metrics is empty. Choose from {', '.join(KEYS)}.")
    if group is not None:
        as_members(group, "group")
    relevance = check_choice("relevance", relevance, ("auto", "y", "score"))
    gain = None if gain is None else check_choice("gain", gain, GAINS)
    return RankingScorer(metrics, check_depth(k), group, relevance, gain, column)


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
