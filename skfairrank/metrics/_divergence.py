"""Metrics of how far the groups' shares near the top are from target shares.

The *prefix* t is the top t rows of a list. A group's *target* is the share that it should have,
which by default is its share of the whole list.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import rel_entr, xlogy

from skfairrank._constraints._rounding import floor
from skfairrank._input._params import check_count, check_depth
from skfairrank._input._ranking import Ranking
from skfairrank._input._table import check_aligned
from skfairrank._utils._text import counted
from skfairrank._utils._typing import (
    ArrayLike,
    BoolArray,
    FloatArray,
    Group,
    IntArray,
    Shares,
    TableLike,
)
from skfairrank._utils._warn import warn
from skfairrank.metrics._by_group import (
    Pairs,
    find_pairs,
    read_group,
    read_ranking,
    read_target,
    summary_by_group,
)


def skew(
    fair_rank: ArrayLike,
    sensitive_features: TableLike,
    *,
    k: int | None,
    target: Shares | None = None,
    qid: ArrayLike | None = None,
    per_query: bool = False,
) -> "pd.Series | pd.DataFrame":
    """Measure how far each group's share of the top k is from its target, as a log ratio.

    Skew is ln(share of the top k / target share). It is 0 on target, negative for a group that is
    under-represented, and minus infinity for one with no seat. A group whose target is 0 has plus
    infinity if it has a seat, and otherwise NaN.

    Parameters
    ----------
    fair_rank : array-like of shape (n_rows,)
        Each row's rank within its list, from 1. It may be missing for rows below the top k.
    sensitive_features : array-like of shape (n_rows,) or (n_rows, n_attributes)
        Each row's group label. With several columns, a label is a tuple of their values.
    k : int or None
        The length of the shortlist. None is the whole list.
    target : dict, default=None
        The target share of each label to measure. None is every label's share of its own list.
    qid : array-like of shape (n_rows,), default=None
        Each row's query id. None makes all the rows one list.
    per_query : bool, default=False
        Whether to return each list's values, in a DataFrame of query ids by groups.

    Returns
    -------
    Series or DataFrame
        Each group's skew. Over several lists, the mean. With no ``target``, that leaves out the
        lists that lack the group.

    See Also
    --------
    ndkl : One number for all the groups and every prefix.
    infeasible_index : The number of prefixes in which a group is short of its target.

    References
    ----------
    Geyik, Ambler and Kenthapadi, "Fairness-Aware Ranking in Search & Recommendation Systems with
    Application to LinkedIn Talent Search", KDD 2019.

    Examples
    --------
    >>> from skfairrank.metrics import skew
    >>> skew([1, 2, 3, 4], ["a", "b", "a", "a"], k=2).round(3).to_dict()
    {'a': -0.405, 'b': 0.693}
    """
    check_aligned(fair_rank=fair_rank, sensitive_features=sensitive_features, qid=qid)
    k = check_depth(k)
    ranking, labels = read_ranking(fair_rank, sensitive_features, qid, k)
    if target is None:
        pairs = find_pairs(ranking, labels)
        target_share = np.bincount(pairs.of_rows) / ranking.sizes[pairs.lists]
    else:
        # A group has its target even in a list that lacks it, so every pair gets a number.
        labels, shares = read_target(target, labels)
        n_codes = len(shares) + 1
        lists, groups = np.divmod(np.arange(len(ranking.sizes) * n_codes), n_codes)
        pairs = Pairs(ranking.lists * n_codes + labels.codes, lists, groups)
        target_share = np.append(shares, np.nan)[groups]
    n_in_top = np.bincount(pairs.of_rows, ranking.top(k), len(pairs.lists))
    share_of_top = n_in_top / ranking.depths(k)[pairs.lists]
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.log(share_of_top / target_share)
    return summary_by_group(ranking, labels, pairs, values, "skew", per_query)


def infeasible_index(
    fair_rank: ArrayLike,
    sensitive_features: TableLike,
    *,
    k: int | None = None,
    target: Shares | None = None,
    qid: ArrayLike | None = None,
    per_query: bool = False,
) -> "float | pd.Series":
    """Count the prefixes of a ranking in which some group is short of its target.

    A group is short in the top t if it has fewer than floor(target share * t) rows there. With a
    target of 0.5, it needs one row in the top 2 and two in the top 4. The best value is 0.

    Parameters
    ----------
    fair_rank : array-like of shape (n_rows,)
        Each row's rank within its list, from 1. It may be missing for rows below the top k.
    sensitive_features : array-like of shape (n_rows,) or (n_rows, n_attributes)
        Each row's group label. With several columns, a label is a tuple of their values.
    k : int, default=None
        The longest prefix that counts. None is the whole list.
    target : dict, default=None
        The target share of each label to check. None is every label's share of its own list.
    qid : array-like of shape (n_rows,), default=None
        Each row's query id. None makes all the rows one list.
    per_query : bool, default=False
        Whether to return each list's value, in a Series indexed by query id.

    Returns
    -------
    float or Series
        The number of prefixes, from 0 to k. Over several lists, the mean.

    See Also
    --------
    skew : How far each group is from its target in the top k.
    prefix_p_value : Whether chance could explain a group's shortage.

    References
    ----------
    Geyik, Ambler and Kenthapadi, "Fairness-Aware Ranking in Search & Recommendation Systems with
    Application to LinkedIn Talent Search", KDD 2019.

    Examples
    --------
    >>> from skfairrank.metrics import infeasible_index
    >>> infeasible_index([1, 2, 3, 4], ["a", "a", "b", "b"])
    1.0
    """
    check_aligned(fair_rank=fair_rank, sensitive_features=sensitive_features, qid=qid)
    k = check_depth(k)
    ranking, labels = read_ranking(fair_rank, sensitive_features, qid, k)
    if target is not None:
        labels, shares = read_target(target, labels)
    # One element for each prefix of each list, with the lists laid end to end.
    infeasible = np.zeros(len(ranking.rank), dtype=bool)
    for code in range(len(labels.names)):
        in_group = labels.codes == code
        if target is None:
            share = (ranking.count(in_group) / ranking.sizes).repeat(ranking.sizes)
        else:
            share = shares[code]
        infeasible |= ranking.running(in_group) < floor(share * ranking.slot_rank)
    if k is not None:
        infeasible &= ranking.slot_rank <= k
    counts = ranking.reduce(np.add, infeasible.astype(np.int64))
    return ranking.summary(counts, "infeasible_index", per_query)


def ndkl(
    fair_rank: ArrayLike,
    sensitive_features: TableLike,
    *,
    k: int | None = None,
    qid: ArrayLike | None = None,
    per_query: bool = False,
    target: Shares | None = None,
) -> "float | pd.Series":
    """Measure how far the groups' shares of every prefix are from their targets (NDKL).

    For each t up to k, take the Kullback-Leibler divergence, in nats, of the groups' shares of the
    top t from their target shares. The normalised discounted KL divergence is the mean of those,
    weighted by 1 / log2(t + 1). Lower is fairer. Rows with no label count as one more group.

    Parameters
    ----------
    fair_rank : array-like of shape (n_rows,)
        Each row's rank within its list, from 1. It may be missing for rows below the top k.
    sensitive_features : array-like of shape (n_rows,) or (n_rows, n_attributes)
        Each row's group label. With several columns, a label is a tuple of their values.
    k : int, default=None
        The longest prefix that counts. None is the whole list.
    qid : array-like of shape (n_rows,), default=None
        Each row's query id. None makes all the rows one list.
    per_query : bool, default=False
        Whether to return each list's value, in a Series indexed by query id.
    target : dict, default=None
        The target share of each label. The rows of all other labels are one group, whose target is
        the share that is left. None is every label's share of its own list.

    Returns
    -------
    float or Series
        The divergence, 0 or more. Over several lists, the mean.

    See Also
    --------
    skew : Which groups are over or under their targets in the top k.
    rkl : A similar measure for one group, scaled by that of the most extreme rankings.

    References
    ----------
    Geyik, Ambler and Kenthapadi, "Fairness-Aware Ranking in Search & Recommendation Systems with
    Application to LinkedIn Talent Search", KDD 2019.

    Examples
    --------
    >>> from skfairrank.metrics import ndkl
    >>> round(ndkl([1, 2], ["a", "b"]), 3)
    0.425
    """
    check_aligned(fair_rank=fair_rank, sensitive_features=sensitive_features, qid=qid)
    k = check_depth(k)
    ranking, labels = read_ranking(fair_rank, sensitive_features, qid, k)
    target_share: FloatArray
    if target is None:
        pairs = find_pairs(ranking, labels)
        target_share = np.bincount(pairs.of_rows) / ranking.sizes[pairs.lists]
    else:
        recoded, shares = read_target(target, labels)
        shares = np.append(shares, max(round(1 - shares.sum(), 9), 0))
        if (no_share := (shares[recoded.codes] == 0) & ranking.top(k)).any():
            name = [*labels.names, None][labels.codes[no_share.argmax()]]
            raise ValueError(
                f"target leaves no share for the rows labelled {name!r}, so the divergence is "
                "infinite. Give them a share, or let the others add up to less than 1."
            )
        pairs = find_pairs(ranking, recoded)
        target_share = shares[pairs.groups]
        # Any such group is below rank k, where the weight is 0, but log(0) * 0 would be NaN.
        target_share[target_share == 0] = 1

    # With c each group's count in the top t, and q its target share,
    #     t * KL = sum(c log c) - sum(c log q) - t log t.
    # The row at rank t raises one count by 1, so it changes one term of each sum. Adding up those
    # changes gives every prefix's divergence in O(rows), however many groups there are.
    pair, t = ranking.in_order(pairs.of_rows), ranking.slot_rank
    n_above = pd.Series(pair).groupby(pair).cumcount().to_numpy()  # rows of its group above each
    change = xlogy(n_above + 1, n_above + 1) - xlogy(n_above, n_above) - np.log(target_share[pair])
    change -= xlogy(t, t) - xlogy(t - 1, t - 1)
    divergence = pd.Series(change).groupby(pairs.lists[pair]).cumsum().to_numpy() / t
    weight = ranking.discounts(k)[t]
    total = ranking.reduce(np.add, np.maximum(divergence, 0) * weight)  # below 0 only by rounding
    return ranking.summary(total / ranking.reduce(np.add, weight), "ndkl", per_query)


def rnd(
    fair_rank: ArrayLike,
    sensitive_features: TableLike,
    group: Group,
    *,
    step: int = 10,
    qid: ArrayLike | None = None,
    per_query: bool = False,
) -> "float | pd.Series":
    """Measure how unevenly one group is spread down a ranking, by differences of shares (rND).

    At t = step, 2 * step, ..., take the absolute difference between the group's share of the top t
    and its share of the list, and divide it by log2(t). The normalised discounted difference is the
    sum of those, over the larger of the sums with the group all first and all last. Lower is
    fairer.

    Parameters
    ----------
    fair_rank : array-like of shape (n_rows,)
        Each row's rank within its list, from 1. None may be missing.
    sensitive_features : array-like of shape (n_rows,) or (n_rows, n_attributes)
        Each row's group label. With several columns, a label is a tuple of their values.
    group : label or list of labels
        The group to measure. A list pools its labels. A label that no row has gives a warning.
    step : int, default=10
        The distance between the prefixes that are measured, 2 or more. A list no longer than this
        has NaN, and is left out of the mean with a warning.
    qid : array-like of shape (n_rows,), default=None
        Each row's query id. None makes all the rows one list.
    per_query : bool, default=False
        Whether to return each list's value, in a Series indexed by query id.

    Returns
    -------
    float or Series
        Over several lists, the mean. A list with all or none of its rows in the group has 0.

    See Also
    --------
    rkl : The same, with the KL divergence in place of the difference.

    References
    ----------
    Yang and Stoyanovich, "Measuring Fairness in Ranked Outputs", SSDBM 2017.

    Examples
    --------
    >>> from skfairrank.metrics import rnd
    >>> round(rnd([1, 2, 3, 4, 5, 6], list("aabbab"), "b", step=2), 3)
    0.8
    """
    check_aligned(fair_rank=fair_rank, sensitive_features=sensitive_features, qid=qid)
    ranking, labels = read_ranking(fair_rank, sensitive_features, qid, None)
    values = _normalised_distance(ranking, read_group(group, labels), step, _absolute_difference)
    return ranking.summary(values, "rnd", per_query, _mean_of_known)


def rkl(
    fair_rank: ArrayLike,
    sensitive_features: TableLike,
    group: Group,
    *,
    step: int = 10,
    qid: ArrayLike | None = None,
    per_query: bool = False,
) -> "float | pd.Series":
    """Measure how unevenly one group is spread down a ranking, by KL divergence (rKL).

    This is :func:`rnd` with another distance: the Kullback-Leibler divergence of the top t's split
    between the group and everyone else from the whole list's split. Lower is fairer.

    Parameters
    ----------
    fair_rank : array-like of shape (n_rows,)
        Each row's rank within its list, from 1. None may be missing.
    sensitive_features : array-like of shape (n_rows,) or (n_rows, n_attributes)
        Each row's group label. With several columns, a label is a tuple of their values.
    group : label or list of labels
        The group to measure. A list pools its labels. A label that no row has gives a warning.
    step : int, default=10
        The distance between the prefixes that are measured, 2 or more. A list no longer than this
        has NaN, and is left out of the mean with a warning.
    qid : array-like of shape (n_rows,), default=None
        Each row's query id. None makes all the rows one list.
    per_query : bool, default=False
        Whether to return each list's value, in a Series indexed by query id.

    Returns
    -------
    float or Series
        Over several lists, the mean. A list with all or none of its rows in the group has 0.

    See Also
    --------
    rnd : The same, with the absolute difference of the shares.
    ndkl : A similar measure for any number of groups.

    References
    ----------
    Yang and Stoyanovich, "Measuring Fairness in Ranked Outputs", SSDBM 2017.

    Examples
    --------
    >>> from skfairrank.metrics import rkl
    >>> round(rkl([1, 2, 3, 4, 5, 6], list("aabbab"), "b", step=2), 3)
    0.914
    """
    check_aligned(fair_rank=fair_rank, sensitive_features=sensitive_features, qid=qid)
    ranking, labels = read_ranking(fair_rank, sensitive_features, qid, None)
    values = _normalised_distance(ranking, read_group(group, labels), step, _binary_kl)
    return ranking.summary(values, "rkl", per_query, _mean_of_known)


def _absolute_difference(share: FloatArray, target: FloatArray) -> FloatArray:
    return np.abs(share - target)


def _binary_kl(share: FloatArray, target: FloatArray) -> FloatArray:
    return rel_entr(share, target) + rel_entr(1 - share, 1 - target)


def _normalised_distance(
    ranking: Ranking,
    in_group: BoolArray,
    step: object,
    distance: Callable[[FloatArray, FloatArray], FloatArray],
) -> FloatArray:
    """Return each list's rND or rKL, or NaN for a list of `step` rows or fewer.

    `distance` takes the group's share of a prefix, and its share of the list.
    """
    step = check_count("step", step, least=2)
    n_lists = len(ranking.sizes)
    # These have an element for each prefix that is measured, of every list.
    slots = np.flatnonzero(ranking.slot_rank % step == 0)
    t, lists = ranking.slot_rank[slots], ranking.in_order(ranking.lists)[slots]
    list_size, group_size = ranking.sizes[lists], ranking.count(in_group)[lists]

    def discounted_sum(count_in_top: IntArray) -> FloatArray:
        terms = distance(count_in_top / t, group_size / list_size) / np.log2(t)
        return np.bincount(lists, terms, n_lists).astype(np.float64, copy=False)

    observed = discounted_sum(ranking.running(in_group)[slots])
    all_first = discounted_sum(np.minimum(t, group_size))
    all_last = discounted_sum(np.maximum(t - list_size + group_size, 0))
    worst = np.maximum(all_first, all_last)
    if (short := ranking.sizes <= step).any():
        warn(
            f"{int(short.sum()):,} of {counted(n_lists, 'list')} ended by rank {step}, so there "
            "was no top to compare with the whole. Those have NaN; lower step to measure them."
        )
    return np.where(short, np.nan, observed / np.where(worst > 0, worst, 1))


def _mean_of_known(values: FloatArray) -> float:
    """Average the values that are not NaN. Unlike `np.nanmean`, do not warn if there are none."""
    return pd.Series(values).mean()
