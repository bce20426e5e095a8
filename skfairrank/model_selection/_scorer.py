"""Scorers for searches and cross-validation."""

from dataclasses import dataclass, field, replace
from typing import Any

from sklearn import get_config
from sklearn.utils.metadata_routing import UNCHANGED, MetadataRequest

from skfairrank._input._alignment import check_aligned
from skfairrank._input._labels import as_members
from skfairrank._input._params import check_choice, check_depth
from skfairrank._input._queries import UnevenWeights, list_weights
from skfairrank._input._ranking import Ranking
from skfairrank._pipeline._steps import drop_none, split_steps
from skfairrank._pipeline._trace import trace_steps
from skfairrank._utils import _diagnostics
from skfairrank._utils._messages import emit_warnings
from skfairrank.metrics._utility import GAINS
from skfairrank.model_selection._measures import Measures
from skfairrank.scoring._folds import on_cut_lists

# Each metric's key in a search's results.
KEYS = {
    "underranking": "neg_underranking",
    "representation": "representation",
    "ndcg": "ndcg",
    "precision": "precision",
    "parity": "parity",
    "impact_ratio": "impact_ratio",
}


def metric_name(name: Any, parameter: str) -> str:
    name = "underranking" if name == "neg_underranking" else name
    return check_choice(parameter, name, KEYS)


@dataclass(frozen=True, repr=False)
class RankingScorer:
    """What `make_ranking_scorer` returns."""

    metrics: str | tuple[str, ...]
    k: int | None = None
    group: Any = None
    relevance: str = "auto"
    gain: str | None = None
    column: Any = None
    requests: dict[str, Any] | None = field(default=None, compare=False)

    def __call__(
        self,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        sensitive_features: Any = None,
        qid: Any = None,
        sample_weight: Any = None,
        any_weight: Any = None,
    ) -> Any:
        # `any_weight` is the sample_weight of a search that did not say whom it is for.
        metadata = drop_none(sensitive_features=sensitive_features, qid=qid)
        check_aligned(X=X, y=y, sample_weight=sample_weight, **metadata)
        if routed := get_config()["enable_metadata_routing"]:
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

    @property
    def names(self) -> tuple[str, ...]:
        return (self.metrics,) if isinstance(self.metrics, str) else self.metrics

    def measure(self, measures: Measures) -> dict[str, float]:
        own = replace(measures, k=self.k, group=self.group, column=self.column)
        own = replace(own, relevance=self.relevance, gain=self.gain)
        return {KEYS[name]: float(getattr(own, KEYS[name])()) for name in self.names}

    def set_score_request(
        self,
        *,
        sensitive_features: Any = UNCHANGED,
        qid: Any = UNCHANGED,
        sample_weight: Any = UNCHANGED,
    ) -> "RankingScorer":
        """Say, as for scikit-learn's scorers, which metadata to take and under what name.

        The ready-made scorers are shared, so they return a changed copy.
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
        changed.get_metadata_routing()  # which checks them
        if "__doc__" in vars(self):
            return changed
        object.__setattr__(self, "requests", requests)
        return self

    def get_metadata_routing(self) -> Any:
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


def ranking_scorers(search: Any) -> dict[str, RankingScorer]:
    """Return those of a fitted search's scorers that are ours, by their names in its results."""
    scorers = search.scorer_ if isinstance(search.scorer_, dict) else {"score": search.scorer_}
    return {key: scorer for key, scorer in scorers.items() if isinstance(scorer, RankingScorer)}


def make_ranking_scorer(
    metrics: Any,
    *,
    k: int | None = None,
    group: Any = None,
    relevance: str = "auto",
    gain: str | None = None,
    column: Any = None,
) -> RankingScorer:
    """Make a scorer for ``scoring=``. Greater is better, so underranking is negated.

    The scorer finds the re-ranker, bare or at the end of nested Pipelines, searches and frozen
    estimators. After a chain of re-rankers, it measures against the score that the first was
    given. It requests ``sensitive_features``, ``qid`` and ``sample_weight``, which
    ``set_score_request`` can change, and it pickles.

    Parameters
    ----------
    metrics : str or list of str
        From "underranking", "representation", "ndcg", "precision", "parity" and "impact_ratio".
        One name gives a number. A list gives a dict from a single ranking, where the first has
        the key "neg_underranking".
    k : int, default=None
        The depth to measure at. None is the re-ranker's own k; set it if you search over that.
    group : label or list of labels, default=None
        Whose representation. None is ``protected``, the only group that the shares name, or the
        group of the column's first quota.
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
        The weights, one per row and the same within a list, weigh the means over lists.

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
