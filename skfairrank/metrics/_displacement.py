"""Metrics that compare a re-ranking, the *fair* ranking, with the *original* one by score."""

import numpy as np
import pandas as pd

from skfairrank._input._params import check_depth
from skfairrank._input._ranking import Ranking
from skfairrank._input._table import check_aligned
from skfairrank._utils._typing import ArrayLike, BoolArray, FloatArray


def underranking(
    fair_rank: ArrayLike,
    original_rank: ArrayLike,
    *,
    k: int | None = None,
    qid: ArrayLike | None = None,
    per_query: bool = False,
) -> "float | pd.Series":
    """Measure how far any row was pushed down: the largest fair rank / original rank.

    A row that falls from rank 2 to rank 3 has a ratio of 1.5, as does one that falls from 100 to
    150. The best value is 1, which means that no row was pushed down.

    Parameters
    ----------
    fair_rank : array-like of shape (n_rows,)
        Each row's rank within its list after re-ranking, from 1. It may be missing for rows
        outside the original top k.
    original_rank : array-like of shape (n_rows,)
        Each row's rank before re-ranking. It may be missing for rows below the top k.
    k : int, default=None
        Count only the rows whose *original* rank is k or better, wherever they end up. None counts
        every row.
    qid : array-like of shape (n_rows,), default=None
        Each row's query id. None makes all the rows one list.
    per_query : bool, default=False
        Whether to return each list's value, in a Series indexed by query id.

    Returns
    -------
    float or Series
        The ratio. Over several lists, the largest.

    See Also
    --------
    precision : The share of the original top k that is still in the top k.

    References
    ----------
    Gorantla, Deshpande and Louis, "On the Problem of Underranking in Group-Fair Ranking",
    arXiv:2010.06986.

    Examples
    --------
    >>> from skfairrank.metrics import underranking
    >>> underranking([1, 3, 4, 2], [1, 2, 3, 4])
    1.5
    """
    check_aligned(fair_rank=fair_rank, original_rank=original_rank, qid=qid)
    fair = Ranking.read(fair_rank, qid, 0)
    k = check_depth(k)
    original = fair.other(original_rank, "original_rank", k)
    if not fair.is_ranked[original.top(k)].all():
        # A row that counts has no fair rank, so its ratio is unknown. This raises the error.
        fair.known_to(None, "fair_rank")
    worst = underranking_per_list(fair, original, k)
    return fair.summary(worst, "underranking", per_query, np.max)


def precision(
    fair_rank: ArrayLike,
    original_rank: ArrayLike,
    *,
    k: int | None,
    qid: ArrayLike | None = None,
    per_query: bool = False,
) -> "float | pd.Series":
    """Measure the share of the original top k that is still in the top k.

    This is precision at k, with the original top k as the relevant rows. The best value is 1.

    Parameters
    ----------
    fair_rank, original_rank : array-like of shape (n_rows,)
        Each row's rank within its list, from 1, after and before re-ranking. They may be missing
        for rows below the top k.
    k : int or None
        The length of the shortlist. None is the whole list.
    qid : array-like of shape (n_rows,), default=None
        Each row's query id. None makes all the rows one list.
    per_query : bool, default=False
        Whether to return each list's value, in a Series indexed by query id.

    Returns
    -------
    float or Series
        A share from 0 to 1. Over several lists, the mean.

    See Also
    --------
    underranking : How far the row that lost most was pushed down.
    ndcg : How much relevance is near the top.

    Examples
    --------
    >>> from skfairrank.metrics import precision
    >>> precision([1, 3, 4, 2], [1, 2, 3, 4], k=2)
    0.5
    """
    check_aligned(fair_rank=fair_rank, original_rank=original_rank, qid=qid)
    k = check_depth(k)
    fair = Ranking.read(fair_rank, qid, k)
    original = fair.other(original_rank, "original_rank", k)
    return fair.summary(precision_per_list(original, fair.top(k), k), "precision", per_query)


def underranking_per_list(fair: Ranking, original: Ranking, k: int | None) -> FloatArray:
    """Return each list's largest fair rank / original rank, over its original top `k`."""
    ratio = fair.rank / original.rank
    ratio *= original.top(k)  # the other rows get 0, which is never the largest
    return fair.reduce(np.maximum, fair.in_order(ratio))


def precision_per_list(original: Ranking, selected: BoolArray, k: int | None) -> FloatArray:
    """Return the share of each list's original top `k` that is `selected`."""
    return original.count(selected & original.top(k)) / original.depths(k)
