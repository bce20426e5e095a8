"""An exact test of whether a group is under-represented in some prefix of a ranking.

The *prefix* t is the top t rows. Its *tail probability* is the chance, in a fair ranking, that the
group's count there is no higher than the one observed. The test statistic is the smallest tail
probability of any prefix. That is no p-value itself, since the smallest of many is often small by
chance. The p-value is the chance that a fair ranking has a statistic at least as small.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from skfairrank._input._params import check_depth, check_real
from skfairrank._input._table import check_aligned
from skfairrank._utils._typing import ArrayLike, FloatArray, Group, IntArray, TableLike
from skfairrank.metrics._by_group import read_group, read_ranking

# Probabilities whose relative difference is below this are taken to differ only by rounding.
_TOLERANCE = 1e-9
# Lists are tested in batches, whose tables of counts by lists have about this many elements.
_BATCH_ELEMENTS = 2**15


def prefix_p_value(
    fair_rank: ArrayLike,
    sensitive_features: TableLike,
    group: Group,
    *,
    k: int | None = None,
    p: float | None = None,
    qid: ArrayLike | None = None,
) -> "float | pd.Series":
    """Test whether a group has fewer rows near the top than chance would explain.

    The test looks at the top 1, the top 2, and so on down to the top k, and corrects exactly for
    having made k comparisons. A small p-value says that the group is under-represented in at least
    one of those prefixes.

    Parameters
    ----------
    fair_rank : array-like of shape (n_rows,)
        Each row's rank within its list, from 1. It may be missing for rows below the top k.
    sensitive_features : array-like of shape (n_rows,) or (n_rows, n_attributes)
        Each row's group label. With several columns, a label is a tuple of their values.
    group : label or list of labels
        The group to measure. A list pools its labels. A label that no row has gives a warning.
    k : int, default=None
        The longest prefix that is tested. None is the whole list.
    p : float, default=None
        The null hypothesis. With None, a fair ranking is a random shuffle of the list. With a
        number, each rank goes to the group independently with that probability, as in FA*IR.
    qid : array-like of shape (n_rows,), default=None
        Each row's query id. None makes all the rows one list.

    Returns
    -------
    float or Series
        The one-sided p-value. With ``qid``, a Series of them, indexed by query id.

    See Also
    --------
    skfairrank.inspection.impact_report : Tests of the top k as a whole.
    skfairrank.FAIRReRanker : Re-rank so that a group passes a test of every prefix.

    Notes
    -----
    For each t up to k, take the chance that a fair ranking has no more of the group in its top t
    than this ranking has. Let z be the smallest of those chances. The p-value is the chance that a
    fair ranking's own z is as small. The time taken is in proportion to k times the smaller of k
    and the group's size, or with ``p`` to k squared.

    References
    ----------
    Zehlike, Bonchi, Castillo, Hajian, Megahed and Baeza-Yates, "FA*IR: A Fair Top-k Ranking
    Algorithm", CIKM 2017.

    Examples
    --------
    >>> from skfairrank.metrics import prefix_p_value
    >>> groups = list("00000100100101101011")
    >>> round(prefix_p_value(range(1, 21), groups, "1", k=10), 4)
    0.0642
    """
    check_aligned(fair_rank=fair_rank, sensitive_features=sensitive_features, qid=qid)
    k = check_depth(k)
    ranking, labels = read_ranking(fair_rank, sensitive_features, qid, k)
    p = None if p is None else check_real("p", p, 0, 1)
    in_group = read_group(group, labels)
    prefix_counts, group_sizes = ranking.running(in_group), ranking.count(in_group)
    depths = ranking.depths(k)
    p_values = np.empty(len(depths))
    waiting = np.argsort(-depths, kind="stable")  # so that a batch has lists of similar depth
    while len(waiting):
        batch, waiting = np.split(waiting, [1 + _BATCH_ELEMENTS // depths[waiting[0]]])
        null_model = group_sizes[batch], ranking.sizes[batch], depths[batch], p
        starts = ranking.queries.offsets[batch]

        # The first pass finds each list's statistic.
        statistic = np.ones(len(batch))
        for t, n_lists, cdf, _ in _count_distributions(*null_model):
            observed = prefix_counts[starts[:n_lists] + t - 1]
            statistic[:n_lists] = np.minimum(statistic[:n_lists], cdf[observed, np.arange(n_lists)])

        # The second adds up the fair rankings that are as extreme. Each is removed at the first
        # prefix where it is, so that it counts once.
        total = np.zeros(len(batch))
        for _, n_lists, cdf, surviving in _count_distributions(*null_model):
            as_extreme = cdf <= statistic[:n_lists] * (1 + _TOLERANCE)
            total[:n_lists] += (surviving * as_extreme).sum(axis=0)
            surviving[as_extreme] = 0
        p_values[batch] = np.minimum(total, 1)
    return ranking.summary(p_values, "prefix_p_value", qid is not None)


def _count_distributions(
    group_sizes: IntArray, list_sizes: IntArray, depths: IntArray, p: float | None
) -> Iterator[tuple[int, int, FloatArray, FloatArray]]:
    """Yield the distribution of the group's count in the top t of a fair ranking, for t = 1, 2, ...

    The count is a Markov chain. From c, it rises by one with probability `p`, or in a shuffle with
    probability (the group's rows left) / (all rows left). The arrays have an element for each list,
    and `depths`, the last t of each, must not increase.

    Yields
    ------
    t : int
    n_lists : int
        How many lists have a depth of t or more. They are the first ones.
    cdf : float array of shape (n_counts, n_lists)
        ``cdf[c, i]`` is the chance that list i has a count of c or less.
    surviving : float array of shape (n_counts, n_lists)
        The chance of each count, in a second copy of the chain. It is a view: what the caller sets
        to 0 stays out of this copy at every later t.
    """
    max_count = int(depths[0] if p is not None else min(depths[0], group_sizes.max()))
    chains = np.zeros((2, max_count + 2, len(group_sizes)))  # by copy, count and list
    chains[:, 0] = 1
    group_left = np.maximum(group_sizes - np.arange(max_count + 1.0)[:, None], 0)
    n_lists_at = np.searchsorted(-depths, -np.arange(1, depths[0] + 1), side="right")
    for t, n_lists in enumerate(n_lists_at.tolist(), 1):
        n_counts = min(t, max_count + 1)  # those that the top t - 1 can have
        active = chains[:, : n_counts + 1, :n_lists]
        p_rise: float | FloatArray
        if p is None:
            rows_left = list_sizes[:n_lists] - t + 1
            p_rise = np.minimum(group_left[:n_counts, :n_lists] / rows_left, 1)
        else:
            p_rise = p
        risen = active[:, :-1] * p_rise
        active[:, :-1] *= 1 - p_rise
        active[:, 1:] += risen
        yield t, n_lists, active[0].cumsum(axis=0), active[1]
