"""How far the groups' shares of each top stray from a target."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import rel_entr, xlogy

from skfairrank._constraints._rounding import floor
from skfairrank._input._alignment import check_aligned
from skfairrank._input._params import check_count, check_depth
from skfairrank._input._ranking import Ranking
from skfairrank._utils._text import counted
from skfairrank._utils._typing import Array
from skfairrank.exceptions import RankingWarning
from skfairrank.metrics._cells import by_group, find_cells, read_group, read_ranking, read_target


def skew(
    fair_rank: Any,
    sensitive_features: Any,
    *,
    k: int | None,
    target: Any = None,
    qid: Any = None,
    per_query: bool = False,
) -> Any:
    """Return each group's ln(share of the top k / target share) (Geyik et al., 2019).

    It is 0 on target, and minus infinity where the group has no seat.

    Parameters
    ----------
    fair_rank, sensitive_features, qid, per_query
        As in :func:`exposure`.
    k : int
        The size of the top.
    target : dict, default=None
        Shares by label, for the groups to measure. None is each list's own shares.

    Returns
    -------
    Series or DataFrame
        By group. Over several lists, the mean of those in which it has a target.

    Examples
    --------
    >>> from skfairrank.metrics import skew
    >>> skew([1, 2, 3, 4], ["a", "b", "a", "a"], k=2).round(3).to_dict()
    {'a': -0.405, 'b': 0.693}
    """
    check_aligned(fair_rank=fair_rank, sensitive_features=sensitive_features, qid=qid)
    ranking, labels = read_ranking(fair_rank, sensitive_features, qid, k := check_depth(k))
    if target is None:
        cell, lists, groups = find_cells(ranking, labels)
        wanted = np.bincount(cell) / ranking.sizes[lists]
    else:
        labels, shares = read_target(target, labels)
        width = len(shares) + 1
        cell = ranking.lists * width + labels.codes
        lists, groups = np.divmod(np.arange(len(ranking.sizes) * width), width)
        wanted = np.append(shares, np.nan)[groups]
    got = np.bincount(cell, ranking.top(k), len(lists)) / ranking.depths(k)[lists]
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.log(got / wanted)
    return by_group(ranking, labels, (lists, groups), values, "skew", per_query)


def infeasible_index(
    fair_rank: Any,
    sensitive_features: Any,
    *,
    k: int | None = None,
    target: Any = None,
    qid: Any = None,
    per_query: bool = False,
) -> Any:
    """Count the tops t in which a group has under floor(target share * t) (Geyik et al., 2019).

    Parameters
    ----------
    fair_rank, sensitive_features, qid, per_query
        As in :func:`representation`.
    k : int, default=None
        The longest top that counts. None is the whole list.
    target : dict, default=None
        Shares by label. None is each list's own shares.

    Returns
    -------
    float or Series
        Over several lists, the mean.

    Examples
    --------
    >>> from skfairrank.metrics import infeasible_index
    >>> infeasible_index([1, 2, 3, 4], ["a", "a", "b", "b"])
    1.0
    """
    check_aligned(fair_rank=fair_rank, sensitive_features=sensitive_features, qid=qid)
    ranking, labels = read_ranking(fair_rank, sensitive_features, qid, k := check_depth(k))
    if target is not None:
        labels, shares = read_target(target, labels)
    short = np.zeros(len(ranking.rank), dtype=bool)
    for group in range(len(labels.names)):
        member = labels.codes == group
        own = (ranking.count(member) / ranking.sizes).repeat(ranking.sizes)
        share = own if target is None else shares[group]
        short |= ranking.running(member) < floor(share * ranking.slot_rank)
    short &= ranking.slot_rank <= (k or len(short))
    counts = ranking.reduce(np.add, short.astype(np.int64))
    return ranking.summary(counts, "infeasible_index", per_query)


def ndkl(
    fair_rank: Any,
    sensitive_features: Any,
    *,
    k: int | None = None,
    qid: Any = None,
    per_query: bool = False,
    target: Any = None,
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
    target : dict, default=None
        Shares by label, in place of the list's own. All other rows are one group, with the share
        that is left.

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
    check_aligned(fair_rank=fair_rank, sensitive_features=sensitive_features, qid=qid)
    ranking, labels = read_ranking(fair_rank, sensitive_features, qid, k := check_depth(k))
    weight = ranking.discounts(k)[ranking.slot_rank]
    if target is not None:
        own, (labels, shares) = labels, read_target(target, labels)
        shares = np.append(shares, max(round(1 - shares.sum(), 9), 0))
        if (unwanted := (shares[labels.codes] == 0) & ranking.top(k)).any():
            name = [*own.names, None][own.codes[unwanted.argmax()]]
            raise ValueError(
                f"target leaves no share for the rows labelled {name!r}, so the divergence is "
                "infinite. Give them a share, or let the others add up to less than 1."
            )
    cell, lists, groups = find_cells(ranking, labels)
    cell = ranking.in_order(cell)
    share = (np.bincount(cell) / ranking.sizes[lists] if target is None else shares[groups])[cell]
    share[share == 0] = 1  # below k, where nothing counts
    # With c the counts in the top t, t * KL = sum(c log c) - sum(c log share) - t log t. Each
    # row changes one term of each sum.
    seen, rank = pd.Series(cell).groupby(cell).cumcount().to_numpy(), ranking.slot_rank
    change = xlogy(seen + 1, seen + 1) - xlogy(seen, seen) - np.log(share)
    change -= xlogy(rank, rank) - xlogy(rank - 1, rank - 1)
    divergence = pd.Series(change).groupby(lists[cell]).cumsum().to_numpy() / rank
    total = ranking.reduce(np.add, np.maximum(divergence, 0) * weight)
    return ranking.summary(total / ranking.reduce(np.add, weight), "ndkl", per_query)


def rnd(
    fair_rank: Any,
    sensitive_features: Any,
    group: Any,
    *,
    step: int = 10,
    qid: Any = None,
    per_query: bool = False,
) -> Any:
    """Return the normalised discounted difference (Yang and Stoyanovich, 2017). Lower is fairer.

    At t = step, 2 * step, ..., take the distance of the group's share of the top t from its share
    of the list, over log2(t). The sum is divided by the larger of its values with the group all
    first and all last.

    Parameters
    ----------
    fair_rank, sensitive_features, group, qid, per_query
        As in :func:`representation`.
    step : int, default=10
        2 or more. A list no longer than this has NaN, and is left out of the mean with a warning.

    Returns
    -------
    float or Series
        Over several lists, the mean. A list with all or none of its rows in the group has 0.

    Examples
    --------
    >>> from skfairrank.metrics import rnd
    >>> round(rnd([1, 2, 3, 4, 5, 6], list("aabbab"), "b", step=2), 3)
    0.8
    """
    check_aligned(fair_rank=fair_rank, sensitive_features=sensitive_features, qid=qid)
    ranking, labels = read_ranking(fair_rank, sensitive_features, qid, None)
    values = _discounted(ranking, read_group(group, labels), step, lambda a, b: np.abs(a - b))
    return ranking.summary(values, "rnd", per_query, _mean_of_known)


def rkl(
    fair_rank: Any,
    sensitive_features: Any,
    group: Any,
    *,
    step: int = 10,
    qid: Any = None,
    per_query: bool = False,
) -> Any:
    """Return the normalised discounted KL divergence of Yang and Stoyanovich (2017).

    It is :func:`rnd` with the KL divergence of the top's two shares from the list's.

    Parameters
    ----------
    fair_rank, sensitive_features, group, step, qid, per_query
        As in :func:`rnd`.

    Returns
    -------
    float or Series
        Over several lists, the mean.

    Examples
    --------
    >>> from skfairrank.metrics import rkl
    >>> round(rkl([1, 2, 3, 4, 5, 6], list("aabbab"), "b", step=2), 3)
    0.914
    """
    check_aligned(fair_rank=fair_rank, sensitive_features=sensitive_features, qid=qid)
    ranking, labels = read_ranking(fair_rank, sensitive_features, qid, None)
    values = _discounted(
        ranking,
        read_group(group, labels),
        step,
        lambda a, b: rel_entr(a, b) + rel_entr(1 - a, 1 - b),
    )
    return ranking.summary(values, "rkl", per_query, _mean_of_known)


def _discounted(
    ranking: Ranking, member: Array, step: Any, distance: Callable[[Array, Array], Array]
) -> Array:
    step = check_count("step", step, least=2)
    n_lists, slots = len(ranking.sizes), np.flatnonzero(ranking.slot_rank % step == 0)
    t, lists = ranking.slot_rank[slots], ranking.in_order(ranking.lists)[slots]
    size, held = ranking.sizes[lists], ranking.count(member)[lists]
    found, all_first, all_last = (
        np.bincount(lists, distance(count / t, held / size) / np.log2(t), n_lists)
        for count in (
            ranking.running(member)[slots],
            np.minimum(t, held),
            np.maximum(t - size + held, 0),
        )
    )
    worst = np.maximum(all_first, all_last)
    if (short := ranking.sizes <= step).any():
        warnings.warn(
            f"{int(short.sum()):,} of {counted(n_lists, 'list')} ended by rank {step}, so there "
            "was no top to compare with the whole. Those have NaN; lower step to measure them.",
            RankingWarning,
            stacklevel=3,
        )
    return np.where(short, np.nan, found / np.where(worst > 0, worst, 1))


def _mean_of_known(values: Array) -> float:
    return pd.Series(values).mean()
