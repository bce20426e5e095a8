"""Metrics of what a ranking gives each group: seats in the top k, and exposure."""

import numpy as np
import pandas as pd

from skfairrank._input._labels import Labels
from skfairrank._input._params import check_count, check_depth
from skfairrank._input._ranking import Ranking
from skfairrank._input._table import as_column, check_aligned
from skfairrank._utils._typing import ArrayLike, BoolArray, FloatArray, Group, TableLike
from skfairrank.metrics._by_group import find_pairs, read_group, read_ranking, summary_by_group
from skfairrank.metrics._utility import read_relevance


def representation(
    fair_rank: ArrayLike,
    sensitive_features: TableLike,
    group: Group,
    *,
    k: int | None = None,
    start: int = 1,
    qid: ArrayLike | None = None,
    per_query: bool = False,
) -> "float | pd.Series":
    """Measure one group's share of the top k, or of the ranks from ``start`` to k.

    Parameters
    ----------
    fair_rank : array-like of shape (n_rows,)
        Each row's rank within its list, from 1. It may be missing for rows below the top k.
    sensitive_features : array-like of shape (n_rows,) or (n_rows, n_attributes)
        Each row's group label. With several columns, a label is a tuple of their values.
    group : label or list of labels
        The group to measure. A list pools its labels. A label that no row has gives a warning.
    k : int, default=None
        The last rank that counts. None is the end of the list.
    start : int, default=1
        The first rank that counts. A list that ends before it has NaN, and is left out of the mean.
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
    parity : Compare every group's share of the top k with its share of the list.
    skew : Compare each group's share of the top k with a target.

    Examples
    --------
    >>> from skfairrank.metrics import representation
    >>> representation([1, 3, 4, 2], ["a", "a", "a", "b"], "b", k=2)
    0.5
    """
    check_aligned(fair_rank=fair_rank, sensitive_features=sensitive_features, qid=qid)
    k = check_depth(k)
    ranking, labels = read_ranking(fair_rank, sensitive_features, qid, k)
    start = check_count("start", start)
    if start > (deepest := ranking.depths(k).max()):
        raise ValueError(f"start={start} is past the last rank that counts, which is {deepest}.")
    n_seats = ranking.depths(k) - start + 1
    n_taken = ranking.count(read_group(group, labels) & ranking.top(k) & (ranking.rank >= start))
    shares = n_taken / np.where(n_seats > 0, n_seats, np.nan)
    return ranking.summary(shares, "representation", per_query, np.nanmean)


def parity(
    fair_rank: ArrayLike,
    sensitive_features: TableLike,
    *,
    k: int | None,
    qid: ArrayLike | None = None,
    per_query: bool = False,
) -> "float | pd.Series":
    """Measure how much of its proportional share of the top k the worst-off group gets.

    Each group's share of the top k is divided by its share of the list, and the smallest ratio is
    returned. A group with 40% of the list and 20% of the top k gives 0.5. At 1, every group has at
    least its share.

    Parameters
    ----------
    fair_rank : array-like of shape (n_rows,)
        Each row's rank within its list, from 1. It may be missing for rows below the top k.
    sensitive_features : array-like of shape (n_rows,) or (n_rows, n_attributes)
        Each row's group label. With several columns, a label is a tuple of their values.
    k : int or None
        The length of the shortlist. None is the whole list.
    qid : array-like of shape (n_rows,), default=None
        Each row's query id. None makes all the rows one list.
    per_query : bool, default=False
        Whether to return each list's value, in a Series indexed by query id.

    Returns
    -------
    float or Series
        The smallest ratio. Over several lists, the mean.

    See Also
    --------
    impact_ratio : Compare the worst-off group with the best-off one, as the four-fifths rule does.
    representation : One group's share of the top k.

    Notes
    -----
    Rows with no label take seats, but are not a group. So parity can be above 1, where they get
    less than their share. A list in which no row has a label has parity 1.

    Examples
    --------
    >>> from skfairrank.metrics import parity
    >>> parity([1, 2, 3, 4], ["a", "b", "a", "b"], k=2)
    1.0
    """
    check_aligned(fair_rank=fair_rank, sensitive_features=sensitive_features, qid=qid)
    k = check_depth(k)
    ranking, labels = read_ranking(fair_rank, sensitive_features, qid, k)
    return ranking.summary(parity_per_list(ranking, labels, ranking.top(k)), "parity", per_query)


def exposure(
    fair_rank: ArrayLike,
    sensitive_features: TableLike,
    *,
    k: int | None = None,
    qid: ArrayLike | None = None,
    per_query: bool = False,
    relevance: ArrayLike | None = None,
) -> "pd.Series | pd.DataFrame":
    """Measure the attention that each group's rows get, on average.

    A row's exposure is 1 / log2(rank + 1): 1 at the first rank, 0.63 at the second and 0.5 at the
    third. A group's exposure is the mean over its rows. Rows with no label are left out.

    Parameters
    ----------
    fair_rank : array-like of shape (n_rows,)
        Each row's rank within its list, from 1. It may be missing for rows below the top k.
    sensitive_features : array-like of shape (n_rows,) or (n_rows, n_attributes)
        Each row's group label. With several columns, a label is a tuple of their values.
    k : int, default=None
        Rows below rank k get no exposure. None is no cut-off.
    qid : array-like of shape (n_rows,), default=None
        Each row's query id. None makes all the rows one list.
    per_query : bool, default=False
        Whether to return each list's values, in a DataFrame of query ids by groups.
        It has NaN where a list lacks a group.
    relevance : array-like of shape (n_rows,), default=None
        Each row's relevance, 0 or more. If given, a group's mean exposure in a list is divided by
        its mean relevance there. Where that is 0 the value is NaN, and is left out of the mean.

    Returns
    -------
    Series or DataFrame
        Each group's exposure. Over several lists, its mean over the lists that have the group.

    See Also
    --------
    representation : A group's share of the top k, in which every seat counts the same.

    References
    ----------
    Singh and Joachims, "Fairness of Exposure in Rankings", KDD 2018.

    Examples
    --------
    >>> from skfairrank.metrics import exposure
    >>> exposure([1, 2, 3], ["a", "b", "a"]).round(3).to_dict()
    {'a': 0.75, 'b': 0.631}
    """
    check_aligned(
        fair_rank=fair_rank, sensitive_features=sensitive_features, qid=qid, relevance=relevance
    )
    k = check_depth(k)
    ranking, labels = read_ranking(fair_rank, sensitive_features, qid, k)
    pairs = find_pairs(ranking, labels)
    total = np.bincount(pairs.of_rows, ranking.discounts(k)[ranking.rank])
    if relevance is None:
        means = total / np.bincount(pairs.of_rows)
    else:
        column = as_column(relevance, "relevance", len(ranking.rank))
        values = read_relevance(column)
        if (bad := (values < 0) | np.isinf(values)).any():
            raise column.make_error(bad, "negative or infinite", "Shift the values to start at 0.")
        # The group's size cancels in mean exposure / mean relevance, which leaves the totals. Where
        # the total relevance would overflow, both are scaled by a power of two, which is exact.
        scale = np.where(np.isinf(np.bincount(pairs.of_rows, values)), 2.0**-64, 1.0)
        total_relevance = np.bincount(pairs.of_rows, values * scale[pairs.of_rows])
        means = total * scale / np.where(total_relevance, total_relevance, np.nan)
    return summary_by_group(ranking, labels, pairs, means, "exposure", per_query)


def parity_per_list(ranking: Ranking, labels: Labels, selected: BoolArray) -> FloatArray:
    """Return each list's `parity`. With multilabel data, a row counts for each of its labels."""
    pairs = find_pairs(ranking, labels)
    n_in_top = np.bincount(pairs.of_rows, labels.per_code(selected))
    share_of_top = n_in_top / np.maximum(ranking.count(selected), 1)[pairs.lists]
    share_of_list = np.bincount(pairs.of_rows) / ranking.sizes[pairs.lists]
    ratio = share_of_top / share_of_list
    ratio[pairs.groups == len(labels.names)] = np.inf  # unlabelled rows are not a group
    least = np.full(len(ranking.sizes), np.inf)
    np.minimum.at(least, pairs.lists, ratio)
    return np.where(np.isinf(least), 1.0, least)
