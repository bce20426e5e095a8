"""Scorers for searches and cross-validation."""

from dataclasses import dataclass
from typing import Any

from sklearn.utils.metadata_routing import MetadataRequest

from skfairrank._input._labels import as_members, check_known
from skfairrank._input._params import check_choice, check_depth
from skfairrank._result import Terms
from skfairrank._shortfalls import Shortfall
from skfairrank._steps import engine_of, given, labels_of, relevance_of, run_steps, split_steps
from skfairrank._typing import Label
from skfairrank._wording import warn_of
from skfairrank.metrics._displacement import precision_per_list, underranking_per_list
from skfairrank.metrics._groups import parity_per_list, representation_per_list
from skfairrank.metrics._ranking import Ranking
from skfairrank.metrics._utility import GAINS, ndcg_per_list
from skfairrank.rerankers._base import BaseReRanker

# Each metric's key in a search's results.
KEYS = {
    "underranking": "neg_underranking",
    "representation": "representation",
    "ndcg": "ndcg",
    "precision": "precision",
    "parity": "parity",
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

    def __call__(
        self,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        sensitive_features: Any = None,
        qid: Any = None,
    ) -> Any:
        head, reranker = split_steps(estimator)
        X = run_steps(head, X, given(sensitive_features=sensitive_features, qid=qid))
        scores, shortfalls = self.measure(head, reranker, X, y, sensitive_features, qid)
        warn_of(shortfalls)
        return scores[KEYS[self.metrics]] if isinstance(self.metrics, str) else scores

    def measure(
        self,
        head: list[Any],
        reranker: BaseReRanker,
        X: Any,
        y: Any,
        sensitive_features: Any = None,
        qid: Any = None,
    ) -> tuple[dict[str, float], list[Shortfall]]:
        """Rank X, which has been through `head` already. Return the scores and the shortfalls."""
        result = engine_of(reranker).rank(X, sensitive_features, qid)
        rows = result.problem.rows
        fair = Ranking(result.fair_rank, rows.queries)
        original = Ranking(result.original_rank, rows.queries)
        terms, labels = result.problem.terms, rows.labels
        k = self.k or terms.k
        if self.column is not None:
            labels = labels_of(result.problem, self.column, sensitive_features)

        def representation() -> Any:
            members = self._members(terms)
            # A fold may lack the group. A label that fit did not see either is a mistake.
            seen = {name for _, named in terms.bounded for name in named or []}
            check_known(set(members) - seen - set(reranker.groups_), labels, "group")
            return representation_per_list(fair, labels.rows_of(members), k, 1).mean()

        def ndcg() -> Any:
            if self.relevance == "y" and y is None:
                raise ValueError("relevance='y' needs y. Pass it, or use relevance='score'.")
            if self.relevance == "score" or y is None:
                return ndcg_per_list(fair, rows.merit(), k, self.gain or "exp", original).mean()
            relevance = relevance_of(head, y, len(fair.rank))
            return ndcg_per_list(fair, relevance, k, self.gain or "linear").mean()

        measures = {
            "underranking": lambda: -underranking_per_list(fair, original, k).max(),
            "representation": representation,
            "ndcg": ndcg,
            "precision": lambda: precision_per_list(fair, original, k).mean(),
            "parity": lambda: parity_per_list(fair, labels, k).mean(),
        }
        names = [self.metrics] if isinstance(self.metrics, str) else self.metrics
        return {KEYS[name]: float(measures[name]()) for name in names}, result.shortfalls

    def _members(self, terms: Terms) -> list[Label]:
        if self.group is not None:
            return as_members(self.group, "group")
        if (members := terms.group(self.column)) is None:
            raise ValueError(
                "Representation is one group's share, and the re-ranker bounds several. Use "
                "make_ranking_scorer('representation', group=...), or score 'parity'."
            )
        return members

    def get_metadata_routing(self) -> Any:
        request = MetadataRequest(owner=repr(self))
        for name in ("sensitive_features", "qid"):
            request.score.add_request(param=name, alias=True)
        return request

    def __repr__(self) -> str:
        metrics = self.metrics if isinstance(self.metrics, str) else list(self.metrics)
        relevance = None if self.relevance == "auto" else self.relevance
        options = given(k=self.k, group=self.group, relevance=relevance, gain=self.gain)
        options |= given(column=self.column)
        arguments = [repr(metrics), *(f"{name}={value!r}" for name, value in options.items())]
        return f"make_ranking_scorer({', '.join(arguments)})"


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
    estimators. It requests ``sensitive_features`` and ``qid``, and it pickles.

    Parameters
    ----------
    metrics : str or list of str
        From "underranking", "representation", "ndcg", "precision" and "parity". One name gives a
        number. A list gives a dict from a single ranking, where the first has the key
        "neg_underranking".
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
        ``scorer(estimator, X, y=None, *, sensitive_features=None, qid=None)``.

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
