"""nDCG and mean relevance, which measure how much relevance a ranking puts near the top.

A row's *gain* is a function of its relevance, and a rank's *discount* is 1 / log2(rank + 1). A
list's DCG is the sum of gain times discount. Its nDCG is that over the DCG of the *ideal* order,
which is by relevance.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skfairrank._algorithms._lists import best_first
from skfairrank._input._cells import Ideal
from skfairrank._input._labels import Labels
from skfairrank._input._params import check_choice, check_depth
from skfairrank._input._queries import Queries, ranks_within
from skfairrank._input._ranking import Ranking
from skfairrank._input._scores import read_scores
from skfairrank._input._table import Column, as_column, check_aligned
from skfairrank._result import Problem
from skfairrank._utils._diagnostics import Diagnostic
from skfairrank._utils._typing import Array, ArrayLike, BoolArray, FloatArray, IntArray, Label

GAINS = ("linear", "exp_minus_one", "exp")
# Ties are split by the groups of a column that has at most this many. Where each label only has a
# cap, the order of the file still picks the labels, so they must be fewer.
_FEW_GROUPS, _FEW_CAPPED = 20, 3


def ndcg(
    fair_rank: ArrayLike,
    relevance: ArrayLike,
    *,
    k: int | None = None,
    gain: str = "linear",
    qid: ArrayLike | None = None,
    per_query: bool = False,
) -> "float | pd.Series":
    """Measure ranking quality by the normalised discounted cumulative gain (nDCG).

    Each row in the top k adds its gain over log2(rank + 1). The sum is divided by that of the best
    possible order, so the best value is 1. A list with no relevant row has 0, as in scikit-learn.

    Parameters
    ----------
    fair_rank : array-like of shape (n_rows,)
        Each row's rank within its list, from 1. It may be missing for rows below the top k.
    relevance : array-like of shape (n_rows,)
        Each row's relevance, y. Higher is better.
    k : int, default=None
        The number of top ranks that count. None is the whole list.
    gain : {"linear", "exp_minus_one", "exp"}, default="linear"
        A row's gain: y, as in scikit-learn; 2^y - 1, as in XGBoost; or 2^y, as in the underranking
        paper. Only "exp" takes a negative or infinite y.
    qid : array-like of shape (n_rows,), default=None
        Each row's query id. None makes all the rows one list.
    per_query : bool, default=False
        Whether to return each list's value, in a Series indexed by query id.

    Returns
    -------
    float or Series
        A value from 0 to 1. Over several lists, the mean.

    See Also
    --------
    underranking : The loss of the one row that lost most, which a sum hardly notices.
    sklearn.metrics.ndcg_score : nDCG from scores, for lists of equal length.

    Examples
    --------
    >>> from skfairrank.metrics import ndcg
    >>> ndcg([3, 1, 2], [1, 0, 0])
    0.5
    """
    ranking, values, k = _read(fair_rank, relevance, qid, k)
    gains = Gains(values, ranking.queries, k, check_choice("gain", gain, GAINS))
    return ranking.summary(gains.ndcg(ranking), "ndcg", per_query)


def ndcg_loss(
    fair_rank: ArrayLike,
    original_rank: ArrayLike,
    relevance: ArrayLike,
    *,
    k: int | None = None,
    gain: str = "linear",
    qid: ArrayLike | None = None,
    per_query: bool = False,
) -> "float | pd.Series":
    """Measure what re-ranking costs in quality: the original ranking's nDCG less the fair one's.

    The loss is negative where re-ranking improved the list, as it can if the scores are biased.

    Parameters
    ----------
    fair_rank, original_rank : array-like of shape (n_rows,)
        Each row's rank within its list, from 1, after and before re-ranking. They may be missing
        for rows below the top k.
    relevance, k, gain, qid, per_query
        As in :func:`ndcg`.

    Returns
    -------
    float or Series
        A value from -1 to 1. Over several lists, the mean.

    See Also
    --------
    ndcg : The quality itself. A model that ranks at random has a low nDCG, and little to lose.

    Examples
    --------
    >>> from skfairrank.metrics import ndcg_loss
    >>> ndcg_loss([3, 1, 2], [1, 2, 3], [1, 0, 0])
    0.5
    """
    check_aligned(fair_rank=fair_rank, original_rank=original_rank)
    fair, values, k = _read(fair_rank, relevance, qid, k)
    original = fair.other(original_rank, "original_rank", k)
    gains = Gains(values, fair.queries, k, check_choice("gain", gain, GAINS))
    return fair.summary(gains.ndcg(original) - gains.ndcg(fair), "ndcg_loss", per_query)


def mean_relevance(
    fair_rank: ArrayLike,
    relevance: ArrayLike,
    *,
    k: int | None,
    qid: ArrayLike | None = None,
    per_query: bool = False,
) -> "float | pd.Series":
    """Measure the mean relevance of the top k.

    For a yes-or-no relevance, this is the share of the shortlist that is good, which search
    engineers call precision at k.

    Parameters
    ----------
    fair_rank, relevance, k, qid, per_query
        As in :func:`ndcg`.

    Returns
    -------
    float or Series
        In the units of `relevance`. Over several lists, the mean.

    See Also
    --------
    ndcg : Quality that also counts the order within the top k.
    precision : The share of the original top k that is still in the top k.

    Examples
    --------
    >>> from skfairrank.metrics import mean_relevance
    >>> mean_relevance([1, 3, 4, 2], [1, 1, 0, 0], k=2)
    0.5
    """
    ranking, values, k = _read(fair_rank, relevance, qid, k)
    per_list = mean_per_list(ranking, values, ranking.top(k))
    return ranking.summary(per_list, "mean_relevance", per_query)


def _read(
    fair_rank: ArrayLike, relevance: ArrayLike, qid: ArrayLike | None, k: int | None
) -> tuple[Ranking, FloatArray, int | None]:
    check_aligned(fair_rank=fair_rank, relevance=relevance, qid=qid)
    ranking = Ranking.read(fair_rank, qid, k := check_depth(k))
    return ranking, read_relevance(as_column(relevance, "relevance", len(ranking.rank))), k


def read_relevance(column: Column) -> FloatArray:
    """Read a column of relevance as float64, or raise if a value is missing or not a number."""
    hint = (
        "nDCG needs numbers: pass, say, y == 'good', or score with "
        "make_ranking_scorer('ndcg', relevance='score'). The scorers, unlike the score method, "
        "also count a two-class ScoreTransformer's positive class as 1."
    )
    unjudged = "Keep those rows, since they hold ranks, and give them a relevance such as 0."
    values = read_scores(column, if_text=hint, if_missing=unjudged).values
    return values.astype(np.float64, copy=False)


class Gains:
    """Each row's gain and each list's ideal DCG, from which any ranking of the rows gets its nDCG.

    Parameters
    ----------
    relevance : float array of shape (n_rows,)
    queries : Queries
    k : int or None
    gain : str
    ideal : Ranking, Ideal or None
        A ranking of the rows by relevance, or None to sort them. A `ScoreMatrix` has an `Ideal`,
        which counts masked items too.
    tied : int array of shape (n_rows,) or None
        From `number_ties`. Rows with the same number each count their mean gain.
    """

    def __init__(
        self,
        relevance: FloatArray,
        queries: Queries,
        k: int | None,
        gain: str,
        ideal: Ranking | Ideal | None = None,
        tied: IntArray | None = None,
    ) -> None:
        check_takes(gain, relevance)
        if isinstance(ideal, Ideal):
            offsets, best = ideal.offsets, ideal.relevance[ideal.offsets[:-1]]
            gains = _relative_gain(relevance, queries.per_row(best), gain)
            top = _relative_gain(ideal.relevance, best.repeat(np.diff(offsets)), gain)
        else:
            order = best_first(relevance, False, queries.codes) if ideal is None else ideal.rows
            offsets, best = queries.offsets, relevance[order[queries.offsets[:-1]]]
            gains = _relative_gain(relevance, queries.per_row(best), gain)
            top = gains[order]
        self._k, self._gains = k, mean_over_ties(gains, tied)

        depths = np.minimum(np.diff(offsets), k or len(top))
        self._discount = 1 / np.log2(np.arange(depths.max() + 1).clip(1) + 1)  # by rank
        ranks = ranks_within(np.append(0, depths.cumsum()))
        if len(ranks) < len(top):
            top = top[(offsets[:-1] - 1).repeat(depths) + ranks]
        self._ideal_dcg = self._dcg(top, ranks, depths)

    def _dcg(self, gains: FloatArray, ranks: IntArray, counts: IntArray) -> FloatArray:
        """Sum each list's discounted gains, which are in ranked order. List q has ``counts[q]``."""
        dcg, starts = np.zeros(len(counts)), counts.cumsum() - counts
        dcg[counts > 0] = np.add.reduceat(gains * self._discount[ranks], starts[counts > 0])
        return dcg

    @classmethod
    def of_problems(
        cls,
        problems: list[Problem],
        original: Ranking,
        relevance: FloatArray | None,
        k: int | None,
        gain: str | None = None,
        ideal: Ideal | None = None,
        share_ties: bool = True,
    ) -> "Gains":
        """Return the gains by which `score`, the scorers and `audit` measure re-rankers.

        `problems` and `original` are as in `number_ties`. With no `relevance`, the scores take its
        place, so nDCG measures closeness to the original order. `gain` is then "exp" by default,
        since scores may be negative, and otherwise "linear".
        """
        if relevance is None:
            scores = problems[0].rows.signed_score()
            return cls(scores, original.queries, k, gain or "exp", original)
        tied = number_ties(problems, original) if share_ties else None
        return cls(relevance, original.queries, k, gain or "linear", ideal, tied)

    def ndcg(self, ranking: Ranking, selected: BoolArray | None = None) -> FloatArray:
        """Return each list's nDCG. `selected` marks the rows that count, by default the top k."""
        is_in = ranking.in_order(ranking.top(self._k) if selected is None else selected)
        gains, ranks = ranking.in_order(self._gains)[is_in], ranking.slot_rank[is_in]
        dcg = self._dcg(gains, ranks, ranking.reduce(np.add, is_in))
        return dcg / np.where(self._ideal_dcg > 0, self._ideal_dcg, np.inf)


def number_ties(problems: list[Problem], original: Ranking) -> IntArray | None:
    """Give one number to rows that only the order of the file tells apart. None if no rows tie.

    Such rows each count their mean relevance, or a model that gave every row the same score would
    get credit for the order of the file. They tie in the score that `original` ranks by, which is
    that of the first of the re-rankers' `problems`. They are also in the same groups, since a
    re-ranker picks within a tie by group: a mean over the whole tie would hide what that costs.
    """
    if (tied := problems[0].rows.tied(original.rows)) is None:
        return None
    for problem in problems:
        for in_group in _groups_that_split_ties(problem):
            tied = 2 * tied + in_group
            if tied.max() > 8 * len(tied):
                tied = pd.factorize(tied)[0]
    return tied


def _groups_that_split_ties(problem: Problem) -> Iterator[BoolArray]:
    """Yield a mask of each group's rows, on those columns whose groups are few and bounded.

    With a group for each seller, a tie would fall into parts too small to hide the file's order.
    """
    by_column: dict[str, list[tuple[Labels, list[Label]]]] = {}
    for attribute, labels in zip(problem.info.attributes, problem.rows.attributes, strict=False):
        groups = attribute.groups or [[name] for name in labels.names]
        if attribute.can_bind and (attribute.cap_on_each is None or len(groups) <= _FEW_CAPPED):
            by_column.setdefault(str(attribute.column), []).extend((labels, one) for one in groups)
    for on_column in by_column.values():
        if len(on_column) <= _FEW_GROUPS:
            yield from (labels.rows_of(members) for labels, members in on_column)


def mean_over_ties(values: FloatArray, tied: IntArray | None) -> FloatArray:
    """Replace each row's value with the mean of the rows that have its number in `tied`."""
    return values if tied is None else np.bincount(tied, values)[tied] / np.bincount(tied)[tied]


def mean_per_list(ranking: Ranking, values: Array, selected: BoolArray) -> FloatArray:
    """Return the mean of `values` over each list's `selected` rows, or 0 if it has none."""
    total = np.bincount(ranking.lists[selected], values[selected], len(ranking.sizes))
    return total / np.maximum(ranking.count(selected), 1)


@dataclass(frozen=True)
class SameRelevance(Diagnostic):
    """Every row that is scored has the relevance `value`."""

    value: float

    @classmethod
    def among(cls, relevance: FloatArray | None) -> list[Diagnostic]:
        """Return this diagnostic if several rows have a relevance, and all have the same."""
        if relevance is None or len(relevance) < 2 or relevance.min() < relevance.max():
            return []
        return [cls(float(relevance[0]))]

    def message(self) -> str:
        found = "Every test row has the same y" if self.value else "No test row is relevant"
        return (
            f"{found}, so every ranking of them scores alike. If the file is sorted by outcome, "
            "shuffle it, or set cv=StratifiedKFold(shuffle=True)."
        )


def check_takes(gain: str, relevance: FloatArray) -> None:
    """Raise if this gain is not defined for every relevance."""
    if gain != "exp" and (relevance.min() < 0 or relevance.max() == np.inf):
        raise Column(relevance, "The relevance").make_error(
            (relevance < 0) | np.isinf(relevance),
            "negative or infinite",
            f"gain={gain!r} cannot take that: use gain='exp', or shift the values to start at 0.",
        )


def _relative_gain(values: FloatArray, best: FloatArray, gain: str) -> FloatArray:
    """Return the gains of these relevance values, scaled so that none is above 1.

    `best` has, for each value, the highest relevance in its list. A linear gain is divided by
    `best`, and an exponential one by 2^best. One factor for a whole list cancels in nDCG, and
    without it 2^y would overflow from y = 1024.
    """
    if gain == "linear":
        return values / np.where(best > 0, best, 1)
    with np.errstate(over="ignore", invalid="ignore"):
        relative = np.subtract(values, best, dtype=np.float64)
        # fmin turns the NaN of inf - inf into 0, so a row that equals an infinite best has gain 1.
        np.exp2(np.fmin(relative, 0, out=relative), out=relative)
    if gain == "exp":
        return relative
    # 2^y - 1 is 2^y * (1 - 2^-y), and expm1 keeps the second factor accurate for y near 0.
    return relative * -np.expm1(-np.log(2) * values)
