"""What a ranking gives each group."""

from typing import Any

import numpy as np

from skfairrank._input._alignment import check_aligned
from skfairrank._input._labels import Labels
from skfairrank._input._params import check_count, check_depth
from skfairrank._input._ranking import Ranking
from skfairrank._input._table import as_column
from skfairrank._utils._typing import Array
from skfairrank.metrics._cells import by_group, find_cells, read_group, read_ranking
from skfairrank.metrics._utility import read_relevance


def representation(
    fair_rank: Any,
    sensitive_features: Any,
    group: Any,
    *,
    k: int | None = None,
    start: int = 1,
    qid: Any = None,
    per_query: bool = False,
) -> Any:
    """Return a group's share of the fair ranks from ``start`` to k.

    Parameters
    ----------
    fair_rank, qid, per_query
        As in :func:`underranking`.
    sensitive_features : array-like of shape (n_rows,) or (n_rows, n_attributes)
        Each row's label. Several columns make tuples.
    group : label or list of labels
        The group; a list is pooled. A label that no row has counts as 0, with a warning.
    k : int, default=None
        The last rank that counts. None is the end of the list.
    start : int, default=1
        The first rank that counts. A list that ends before it has NaN, and is left out of the mean.

    Returns
    -------
    float or Series
        Over several lists, the mean.

    Examples
    --------
    >>> from skfairrank.metrics import representation
    >>> representation([1, 3, 4, 2], ["a", "a", "a", "b"], "b", k=2)
    0.5
    """
    check_aligned(fair_rank=fair_rank, sensitive_features=sensitive_features, qid=qid)
    ranking, labels = read_ranking(fair_rank, sensitive_features, qid, k := check_depth(k))
    start = check_count("start", start)
    if start > (deepest := ranking.depths(k).max()):
        raise ValueError(f"start={start} is past the last rank that counts, which is {deepest}.")
    shares = representation_per_list(ranking, read_group(group, labels), k, start)
    return ranking.summary(shares, "representation", per_query, np.nanmean)


def parity(
    fair_rank: Any,
    sensitive_features: Any,
    *,
    k: int | None,
    qid: Any = None,
    per_query: bool = False,
) -> Any:
    """Return the smallest, over a list's groups, of share of the top k / share of the list.

    Rows with no label take seats but are not a group. A list with no group has 1.

    Parameters
    ----------
    fair_rank, sensitive_features, qid, per_query
        As in :func:`representation`.
    k : int
        The size of the top.

    Returns
    -------
    float or Series
        Over several lists, the mean.

    Examples
    --------
    >>> from skfairrank.metrics import parity
    >>> parity([1, 2, 3, 4], ["a", "b", "a", "b"], k=2)
    1.0
    """
    check_aligned(fair_rank=fair_rank, sensitive_features=sensitive_features, qid=qid)
    ranking, labels = read_ranking(fair_rank, sensitive_features, qid, k := check_depth(k))
    return ranking.summary(parity_per_list(ranking, labels, k), "parity", per_query)


def exposure(
    fair_rank: Any,
    sensitive_features: Any,
    *,
    k: int | None = None,
    qid: Any = None,
    per_query: bool = False,
    relevance: Any = None,
) -> Any:
    """Return each group's mean of 1 / log2(rank + 1) (Singh and Joachims, 2018).

    Parameters
    ----------
    fair_rank, sensitive_features, qid
        As in :func:`representation`. Rows with no label are left out.
    k : int, default=None
        Rows below rank k get no exposure. None is no cut-off.
    per_query : bool, default=False
        Whether to return a DataFrame of queries by groups, with NaN where a list lacks a group.
    relevance : array-like of shape (n_rows,), default=None
        With it, a group's mean exposure in a list is divided by its mean relevance there. Where
        that is 0 the value is NaN, and is left out of the mean.

    Returns
    -------
    Series or DataFrame
        By group. Over several lists, the mean of the lists that have the group.

    Examples
    --------
    >>> from skfairrank.metrics import exposure
    >>> exposure([1, 2, 3], ["a", "b", "a"]).round(3).to_dict()
    {'a': 0.75, 'b': 0.631}
    """
    check_aligned(
        fair_rank=fair_rank, sensitive_features=sensitive_features, qid=qid, relevance=relevance
    )
    ranking, labels = read_ranking(fair_rank, sensitive_features, qid, k := check_depth(k))
    cell, *cells = find_cells(ranking, labels)
    divisor = np.bincount(cell)
    if relevance is not None:
        column = as_column(relevance, "relevance", len(cell))
        values = read_relevance(column)
        if (bad := (values < 0) | np.isinf(values)).any():
            raise column.make_error(bad, "negative or infinite", "Shift the values to start at 0.")
        divisor = np.bincount(cell, values)
    total = np.bincount(cell, ranking.discounts(k)[ranking.rank])
    means = total / np.where(divisor, divisor, np.nan)
    return by_group(ranking, labels, cells, means, "exposure", per_query)


def representation_per_list(ranking: Ranking, member: Array, k: int | None, start: int) -> Array:
    seats = ranking.depths(k) - start + 1
    taken = ranking.count(member & ranking.top(k) & (ranking.rank >= start))
    return taken / np.where(seats > 0, seats, np.nan)


def parity_per_list(ranking: Ranking, labels: Labels, k: int | None) -> Array:
    cell, lists, groups = find_cells(ranking, labels)
    of_top = np.bincount(cell, labels.per_code(ranking.top(k))) / ranking.depths(k)[lists]
    ratio = of_top / (np.bincount(cell) / ranking.sizes[lists])
    ratio[groups == len(labels.names)] = np.inf
    least = np.full(len(ranking.sizes), np.inf)
    np.minimum.at(least, lists, ratio)
    return np.where(np.isinf(least), 1.0, least)
