"""The impact ratio of the four-fifths rule.

A row is *selected* if it is in its list's top k. A group's *selection rate* is the share of its
rows that are selected, and its *impact ratio* is that rate over the highest rate of any group.
"""

import numpy as np
import pandas as pd

from skfairrank._input._labels import Labels
from skfairrank._input._params import check_depth
from skfairrank._input._queries import read_qid
from skfairrank._input._ranking import Ranking
from skfairrank._input._table import as_column, check_aligned
from skfairrank._utils._typing import Array, ArrayLike, BoolArray, FloatArray, IntArray, TableLike
from skfairrank.metrics._by_group import find_pairs, read_ranking


def impact_ratio(
    fair_rank: ArrayLike,
    sensitive_features: TableLike,
    *,
    k: int | None,
    qid: ArrayLike | None = None,
    per_query: bool = False,
) -> "float | pd.Series":
    """Measure adverse impact: the lowest group's selection rate over the highest group's.

    A group's selection rate is the share of its rows that are in the top k. Rates of 40% and 60%
    give a ratio of 0.67. The four-fifths rule asks for 0.8 or more.

    Parameters
    ----------
    fair_rank : array-like of shape (n_rows,)
        Each row's rank within its list, from 1. A row whose rank is missing was not selected. With
        ``k=None``, it may instead say whether each row was selected, as booleans or as 1 and 0.
    sensitive_features : array-like of shape (n_rows,) or (n_rows, n_attributes)
        Each row's group label. With several columns, a label is a tuple of their values.
        Rows with no label are not a group.
    k : int or None
        How many rows are selected from each list. None is every row that has a rank.
    qid : array-like of shape (n_rows,), default=None
        Each row's query id. None makes all the rows one list.
    per_query : bool, default=False
        Whether to return each list's value, in a Series indexed by query id.

    Returns
    -------
    float or Series
        A ratio from 0 to 1, or NaN if no row of any group is selected. Over several lists, the
        rates are those of all their rows together.

    See Also
    --------
    skfairrank.inspection.impact_report : Every group's rate and ratio, with significance tests.
    parity : Compare the worst-off group with all the rows, rather than with the best-off group.

    Examples
    --------
    >>> from skfairrank.metrics import impact_ratio, parity
    >>> rank, groups = range(1, 11), list("aaabbaabbb")
    >>> round(impact_ratio(rank, groups, k=5), 3), parity(rank, groups, k=5)
    (0.667, 0.8)
    """
    check_aligned(fair_rank=fair_rank, sensitive_features=sensitive_features, qid=qid)
    k = check_depth(k)
    ranks = as_ranks(fair_rank, "fair_rank", qid, k)
    ranking, labels = read_ranking(ranks, sensitive_features, qid, 0)
    if per_query:
        return ranking.summary(_impact_ratio_per_list(ranking, labels, k), "impact_ratio", True)
    return lowest_rate_ratio(*selection_counts(ranking, labels, k))


def as_ranks(rank: ArrayLike, name: str, qid: ArrayLike | None, k: int | None) -> ArrayLike:
    """Return ranks as they are. Given who was selected, rank those rows, and no others.

    Ones and zeros count as booleans only if there is no k and none is missing. Otherwise they may
    be ranks that start at 0, and `Ranking` refuses those.
    """
    values = pd.Series(as_column(rank, name).values)
    is_boolean = pd.api.types.infer_dtype(np.asarray(values.dropna())) == "boolean"
    if not is_boolean and not (k is None and set(values.drop_duplicates()[:3]) == {0, 1}):
        return rank
    chosen = values.isin([True])
    ranks = chosen.groupby(read_qid(qid, len(chosen)).of_rows()).cumsum().where(chosen)
    if k is not None and ranks.max() > k:
        raise ValueError(
            f"{name} holds booleans, which select {ranks.max():,.0f} rows of a list, and k={k:,} "
            "cannot choose among those. Pass k=None."
        )
    return ranks.to_numpy()


def selected(ranking: Ranking, k: int | None) -> BoolArray:
    """Return a mask of the rows in each list's top `k`, less any whose rank was missing."""
    return ranking.top(k) & ranking.is_ranked


def ratio_of_rates(
    n_selected: Array, n_rows: Array, group: int | IntArray, reference: int | IntArray
) -> FloatArray:
    """Return the selection rate of `group` over that of `reference`, or NaN if the latter is 0.

    `group` and `reference` are indices into the counts, which may be weighted. The counts are
    cross-multiplied and then divided once, since dividing two rounded rates can turn a ratio of
    exactly four fifths into 0.7999999999999999.
    """
    denominator = n_rows[group] * n_selected[reference]
    return n_selected[group] * n_rows[reference] / np.where(denominator, denominator, np.nan)


def selection_counts(
    ranking: Ranking, labels: Labels, k: int | None, weights: FloatArray | None = None
) -> tuple[Array, Array]:
    """Return each label's selected rows and all its rows, each row counting its list's weight."""
    row_weight = np.ones(len(ranking.rank)) if weights is None else weights[ranking.lists]

    def total_by_group(per_row: FloatArray) -> Array:
        return np.bincount(labels.codes, labels.per_code(per_row), len(labels.names) + 1)[:-1]

    return total_by_group(row_weight * selected(ranking, k)), total_by_group(row_weight)


def lowest_rate_ratio(n_selected: Array, n_rows: Array) -> float:
    """Return the lowest selection rate of any group over the highest."""
    if not n_selected.any():
        return np.nan
    n_selected, n_rows = n_selected[n_rows > 0], n_rows[n_rows > 0]
    rate = n_selected / n_rows
    return float(ratio_of_rates(n_selected, n_rows, int(rate.argmin()), int(rate.argmax())))


def _impact_ratio_per_list(ranking: Ranking, labels: Labels, k: int | None) -> FloatArray:
    """Return each list's impact ratio, or NaN where no labelled row is selected."""
    pairs = find_pairs(ranking, labels)
    labelled = pairs.groups < len(labels.names)
    lists = pairs.lists[labelled]
    n_rows = np.bincount(pairs.of_rows)[labelled]
    n_selected = np.bincount(pairs.of_rows, selected(ranking, k))[labelled]
    # Sorted by list and then by rate, each list's groups run from its lowest rate to its highest.
    order = np.lexsort((n_selected / n_rows, lists))
    present, first, n_groups = np.unique(lists[order], return_index=True, return_counts=True)
    lowest, highest = order[first], order[first + n_groups - 1]
    ratios = np.full(len(ranking.sizes), np.nan)
    ratios[present] = ratio_of_rates(n_selected, n_rows, lowest, highest)
    return ratios
