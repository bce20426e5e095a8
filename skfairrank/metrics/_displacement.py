"""How far a ranking strays from the original."""

from typing import Any

import numpy as np

from skfairrank._input._alignment import check_aligned
from skfairrank._input._params import check_depth
from skfairrank._input._ranking import Ranking
from skfairrank._utils._typing import Array


def underranking(
    fair_rank: Any,
    original_rank: Any,
    *,
    k: int | None = None,
    qid: Any = None,
    per_query: bool = False,
) -> Any:
    """Return the largest fair rank / original rank. At 1, nobody was pushed down.

    Parameters
    ----------
    fair_rank, original_rank : array-like of shape (n_rows,)
        Ranks from 1 within each list. Rows below a shortlist may have none, if the result does
        not depend on them.
    k : int, default=None
        Count the rows of *original* rank up to k, wherever they end up. None is every row.
    qid : array-like of shape (n_rows,), default=None
        Each row's list.
    per_query : bool, default=False
        Whether to return a Series by query id.

    Returns
    -------
    float or Series
        Over several lists, the worst.

    Examples
    --------
    >>> from skfairrank.metrics import underranking
    >>> underranking([1, 3, 4, 2], [1, 2, 3, 4])
    1.5
    """
    check_aligned(fair_rank=fair_rank, original_rank=original_rank, qid=qid)
    fair, k = Ranking.read(fair_rank, qid, 0), check_depth(k)
    original = fair.other(original_rank, "original_rank", k)
    if not fair.is_ranked[original.top(k)].all():
        fair.known_to(None, "fair_rank")
    worst = underranking_per_list(fair, original, k)
    return fair.summary(worst, "underranking", per_query, np.max)


def precision(
    fair_rank: Any, original_rank: Any, *, k: int | None, qid: Any = None, per_query: bool = False
) -> Any:
    """Return the share of the original top k that is still in the top k.

    Parameters
    ----------
    fair_rank, original_rank, qid, per_query
        As in :func:`underranking`.
    k : int
        The size of the top.

    Returns
    -------
    float or Series
        Over several lists, the mean.

    Examples
    --------
    >>> from skfairrank.metrics import precision
    >>> precision([1, 3, 4, 2], [1, 2, 3, 4], k=2)
    0.5
    """
    check_aligned(fair_rank=fair_rank, original_rank=original_rank, qid=qid)
    fair = Ranking.read(fair_rank, qid, k := check_depth(k))
    kept = precision_per_list(fair, fair.other(original_rank, "original_rank", k), k)
    return fair.summary(kept, "precision", per_query)


def underranking_per_list(fair: Ranking, original: Ranking, k: int | None) -> Array:
    ratio = fair.rank / original.rank
    ratio *= original.top(k)
    return fair.reduce(np.maximum, fair.in_order(ratio))


def precision_per_list(fair: Ranking, original: Ranking, k: int | None) -> Array:
    return fair.count(fair.top(k) & original.top(k)) / fair.depths(k)
