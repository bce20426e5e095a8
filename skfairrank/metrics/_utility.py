"""nDCG, which measures how much relevance a ranking puts near the top.

A row's *gain* is a function of its relevance, and a rank's *discount* is 1 / log2(rank + 1). A
list's DCG is the sum of gain times discount. Its nDCG is that over the DCG of the *ideal* order,
which is by relevance.
"""

import numpy as np
import pandas as pd

from skfairrank._algorithms._sort import sort_keys, sort_lists
from skfairrank._input._alignment import check_aligned
from skfairrank._input._params import check_choice, check_depth
from skfairrank._input._ranking import Ranking
from skfairrank._input._rows import Rows
from skfairrank._input._scores import read_scores
from skfairrank._input._table import Column, as_column
from skfairrank._utils._typing import ArrayLike, FloatArray, IntArray

GAINS = ("linear", "exp_minus_one", "exp")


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
    check_aligned(fair_rank=fair_rank, relevance=relevance, qid=qid)
    k = check_depth(k)
    ranking = Ranking.read(fair_rank, qid, k)
    values = read_relevance(as_column(relevance, "relevance", len(ranking.rank)))
    per_list = ndcg_per_list(ranking, values, k, check_choice("gain", gain, GAINS))
    return ranking.summary(per_list, "ndcg", per_query)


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


def ndcg_of_rows(
    fair: Ranking,
    original: Ranking,
    rows: Rows,
    relevance: FloatArray | None,
    k: int | None,
    gain: str | None = None,
    share_ties: bool = True,
) -> FloatArray:
    """Return each list's nDCG for a re-ranker's output, as `score`, the scorers and `audit` do.

    Parameters
    ----------
    fair, original : Ranking
        The ranking to measure, and the ranking by score.
    rows : Rows
        The re-ranker's input.
    relevance : float array of shape (n_rows,) or None
        With None, the scores are the relevance, so nDCG measures closeness to the original order.
    k : int or None
    gain : str or None
        None is "linear" for `relevance`, and "exp" for the scores, which may be negative.
    share_ties : bool
        Whether rows that tie in score each count their mean gain. Without that, a model that gives
        every row the same score would get credit for the order of the file.
    """
    if relevance is None:
        return ndcg_per_list(fair, rows.signed_score(), k, gain or "exp", original)
    tied = rows.tied(original.rows) if share_ties else None
    return ndcg_per_list(fair, relevance, k, gain or "linear", tied=tied)


def ndcg_per_list(
    ranking: Ranking,
    relevance: FloatArray,
    k: int | None,
    gain: str,
    ideal: Ranking | None = None,
    tied: IntArray | None = None,
) -> FloatArray:
    """Return each list's nDCG at `k`.

    `ideal` is a ranking by relevance, which saves a sort if the caller has one. `tied` numbers the
    rows as `Rows.tied` does: those with the same number each count their mean gain.
    """
    if gain != "exp" and (relevance.min() < 0 or relevance.max() == np.inf):
        raise Column(relevance, "The relevance").make_error(
            (relevance < 0) | np.isinf(relevance),
            "negative or infinite",
            f"gain={gain!r} cannot take that: use gain='exp', or shift the values to start at 0.",
        )
    # From here on, arrays are in ranked order, with the lists laid end to end.
    if ideal is None:
        ideal_rows = sort_lists(sort_keys(relevance, ascending=False), ranking.queries.codes)
        ideal_relevance = relevance[ideal_rows]
    else:
        ideal_relevance = ideal.in_order(relevance)
    best = np.repeat(ideal_relevance[ranking.queries.offsets[:-1]], ranking.sizes)
    discount = ranking.discounts(k)[ranking.slot_rank]
    gains = _relative_gain(ranking.in_order(relevance), best, gain)
    if tied is not None:
        tied = ranking.in_order(tied)
        gains = (np.bincount(tied, gains) / np.bincount(tied))[tied]
    dcg = ranking.reduce(np.add, gains * discount)
    ideal_dcg = ranking.reduce(np.add, _relative_gain(ideal_relevance, best, gain) * discount)
    return np.divide(dcg, ideal_dcg, out=np.zeros_like(dcg), where=ideal_dcg > 0)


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
