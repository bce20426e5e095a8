"""How much relevance a ranking puts near the top."""

from typing import Any

import numpy as np

from skfairrank._algorithms._sort import sort_keys, sort_lists
from skfairrank._input._alignment import check_aligned
from skfairrank._input._params import check_choice, check_depth
from skfairrank._input._ranking import Ranking
from skfairrank._input._rows import Rows
from skfairrank._input._scores import read_scores
from skfairrank._input._table import Column, as_column
from skfairrank._utils._typing import Array

GAINS = ("linear", "exp_minus_one", "exp")


def ndcg(
    fair_rank: Any,
    relevance: Any,
    *,
    k: int | None = None,
    gain: str = "linear",
    qid: Any = None,
    per_query: bool = False,
) -> Any:
    """Return the normalised discounted cumulative gain. A list with nothing relevant has 0.

    Parameters
    ----------
    fair_rank, qid, per_query
        As in :func:`underranking`.
    relevance : array-like of shape (n_rows,)
        Each row's relevance y.
    k : int, default=None
        The number of top ranks that count. None is all.
    gain : {"linear", "exp_minus_one", "exp"}, default="linear"
        y, as in scikit-learn; 2^y - 1, as in XGBoost; or 2^y, as in the underranking paper. Only
        "exp" takes negative or infinite values.

    Returns
    -------
    float or Series
        Over several lists, the mean.

    Examples
    --------
    >>> from skfairrank.metrics import ndcg
    >>> ndcg([3, 1, 2], [1, 0, 0])
    0.5
    """
    check_aligned(fair_rank=fair_rank, relevance=relevance, qid=qid)
    ranking = Ranking.read(fair_rank, qid, k := check_depth(k))
    values = read_relevance(as_column(relevance, "relevance", len(ranking.rank)))
    per_list = ndcg_per_list(ranking, values, k, check_choice("gain", gain, GAINS))
    return ranking.summary(per_list, "ndcg", per_query)


def read_relevance(column: Column) -> Array:
    hint = (
        "nDCG needs numbers: pass, say, y == 'good', or score with "
        "make_ranking_scorer('ndcg', relevance='score'). The scorers, unlike the score method, "
        "also count a two-class ScoreTransformer's positive class as 1."
    )
    unjudged = "Keep those rows, since they hold ranks, and give them a relevance such as 0."
    return read_scores(column, if_text=hint, if_missing=unjudged).values.astype(
        np.float64, copy=False
    )


def ndcg_of_rows(
    fair: Ranking,
    original: Ranking,
    rows: Rows,
    relevance: Array | None,
    k: int | None,
    gain: str | None = None,
    share_ties: bool = True,
) -> Array:
    """Return each list's nDCG: of the relevance, or without it of the scores."""
    if relevance is None:
        return ndcg_per_list(fair, rows.signed_score(), k, gain or "exp", original)
    # Otherwise a model that ties every row is credited with the order of the file.
    tied = rows.tied(original.rows) if share_ties else None
    return ndcg_per_list(fair, relevance, k, gain or "linear", tied=tied)


def ndcg_per_list(
    ranking: Ranking,
    relevance: Array,
    k: int | None,
    gain: str,
    ideal: Ranking | None = None,
    tied: Array | None = None,
) -> Array:
    """Pass `ideal` where a ranking by relevance is at hand, to save a sort.

    Rows with the same number in `tied` each count their mean gain.
    """
    if gain != "exp" and (relevance.min() < 0 or relevance.max() == np.inf):
        raise Column(relevance, "The relevance").make_error(
            (relevance < 0) | np.isinf(relevance),
            "negative or infinite",
            f"gain={gain!r} cannot take that: use gain='exp', or shift the values to start at 0.",
        )
    if ideal is None:
        rows = sort_lists(sort_keys(relevance, ascending=False), ranking.queries.codes)
        ideal_order = relevance[rows]
    else:
        ideal_order = ideal.in_order(relevance)
    best = np.repeat(ideal_order[ranking.queries.offsets[:-1]], ranking.sizes)
    discount = ranking.discounts(k)[ranking.slot_rank]
    gains = _relative_gain(ranking.in_order(relevance), best, gain)
    if tied is not None:
        tied = ranking.in_order(tied)
        gains = (np.bincount(tied, gains) / np.bincount(tied))[tied]
    reached = ranking.reduce(np.add, gains * discount)
    possible = ranking.reduce(np.add, _relative_gain(ideal_order, best, gain) * discount)
    return np.divide(reached, possible, out=np.zeros_like(reached), where=possible > 0)


def _relative_gain(values: Array, best: Array, gain: str) -> Array:
    """Scale each list's gains by its best, which keeps the ratio and cannot overflow."""
    if gain == "linear":
        return values / np.where(best > 0, best, 1)
    with np.errstate(over="ignore", invalid="ignore"):
        # fmin turns the NaN of inf - inf into 0.
        relative = np.subtract(values, best, dtype=np.float64)
        np.exp2(np.fmin(relative, 0, out=relative), out=relative)
    return relative if gain == "exp" else relative * -np.expm1(-np.log(2) * values)
