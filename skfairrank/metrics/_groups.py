"""What a ranking gives each group."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from skfairrank._input._labels import Labels, as_members, check_spelling, read_features
from skfairrank._input._params import check_count, check_depth
from skfairrank._text import listed
from skfairrank._typing import Array
from skfairrank.exceptions import RankingWarning
from skfairrank.metrics._ranking import Ranking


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
    ranking, labels = _read(fair_rank, sensitive_features, qid)
    k, start = check_depth(k), check_count("start", start)
    if start > (deepest := ranking.depths(k).max()):
        raise ValueError(f"start={start} is past the last rank that counts, which is {deepest}.")
    members = as_members(group, "group")
    if absent := [member for member in members if member not in labels.names]:
        check_spelling([*labels.names, *absent])
        message = f"No row has the label {listed(absent)}. The labels are {listed(labels.names)}."
        warnings.warn(message, RankingWarning, stacklevel=2)
    shares = representation_per_list(ranking, labels.rows_of(members), k, start)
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
    ranking, labels = _read(fair_rank, sensitive_features, qid)
    return ranking.summary(parity_per_list(ranking, labels, check_depth(k)), "parity", per_query)


def exposure(
    fair_rank: Any,
    sensitive_features: Any,
    *,
    k: int | None = None,
    qid: Any = None,
    per_query: bool = False,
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
    ranking, labels = _read(fair_rank, sensitive_features, qid)
    cell, lists, groups = _cells(ranking, labels)
    means = np.bincount(cell, ranking.discounts(check_depth(k))[ranking.rank]) / np.bincount(cell)
    names = pd.Index(labels.names, name="group", tupleize_cols=False)
    if per_query:
        table = np.full((len(ranking.sizes), len(names) + 1), np.nan)
        table[lists, groups] = means
        return ranking.queries.label(pd.DataFrame(table[:, :-1], columns=names))
    overall = np.bincount(groups, means)[: len(names)] / np.bincount(groups)[: len(names)]
    return pd.Series(overall, index=names, name="exposure")


def ndkl(
    fair_rank: Any,
    sensitive_features: Any,
    *,
    k: int | None = None,
    qid: Any = None,
    per_query: bool = False,
) -> Any:
    """Return the normalised discounted KL divergence (Geyik et al., 2019). Lower is fairer.

    It is the mean over each top t, weighted by 1 / log2(t + 1), of the divergence in nats of that
    prefix's group shares from the list's. Rows with no label count as one more group.

    Parameters
    ----------
    fair_rank, sensitive_features, qid, per_query
        As in :func:`representation`.
    k : int, default=None
        The longest prefix that counts. None is the whole list.

    Returns
    -------
    float or Series
        Over several lists, the mean.

    Examples
    --------
    >>> from skfairrank.metrics import ndkl
    >>> round(ndkl([1, 2], ["a", "b"]), 3)
    0.425
    """
    ranking, labels = _read(fair_rank, sensitive_features, qid)
    weight = ranking.discounts(check_depth(k))[ranking.slot_rank]
    cell, lists, _ = _cells(ranking, labels)
    cell = ranking.in_order(cell)
    share = (np.bincount(cell) / ranking.sizes[lists])[cell]
    # With c the counts in the top t, t * KL = sum(c log c) - sum(c log share) - t log t. Each
    # row changes one term of each sum.
    seen, rank = pd.Series(cell).groupby(cell).cumcount().to_numpy(), ranking.slot_rank
    change = xlogy(seen + 1, seen + 1) - xlogy(seen, seen) - np.log(share)
    change -= xlogy(rank, rank) - xlogy(rank - 1, rank - 1)
    divergence = pd.Series(change).groupby(lists[cell]).cumsum().to_numpy() / rank
    total = ranking.reduce(np.add, np.maximum(divergence, 0) * weight)
    return ranking.summary(total / ranking.reduce(np.add, weight), "ndkl", per_query)


def representation_per_list(ranking: Ranking, member: Array, k: int | None, start: int) -> Array:
    seats = ranking.depths(k) - start + 1
    taken = ranking.count(member & ranking.top(k) & (ranking.rank >= start))
    return taken / np.where(seats > 0, seats, np.nan)


def parity_per_list(ranking: Ranking, labels: Labels, k: int | None) -> Array:
    cell, lists, groups = _cells(ranking, labels)
    of_top = np.bincount(cell, labels.per_code(ranking.top(k))) / ranking.depths(k)[lists]
    ratio = of_top / (np.bincount(cell) / ranking.sizes[lists])
    ratio[groups == len(labels.names)] = np.inf
    least = np.full(len(ranking.sizes), np.inf)
    np.minimum.at(least, lists, ratio)
    return np.where(np.isinf(least), 1.0, least)


def _read(fair_rank: Any, sensitive_features: Any, qid: Any) -> tuple[Ranking, Labels]:
    ranking = Ranking.read(fair_rank, qid)
    return ranking, read_features(sensitive_features, len(ranking.rank))


def _cells(ranking: Ranking, labels: Labels) -> tuple[Array, Array, Array]:
    """Number the (list, group) pairs that occur: each row's pair, and each pair's two codes."""
    width = len(labels.names) + 1
    cell, pairs = pd.factorize(labels.per_code(ranking.lists) * width + labels.codes)
    return cell, pairs // width, pairs % width
