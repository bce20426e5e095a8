"""The impact ratio of the four-fifths rule, pooled over the lists or stratified by them.

A row is *selected* if it is in its list's top k. A group's *selection rate* is the share of its
rows that are selected, and its *impact ratio* is that rate over the highest rate of any group.

Pooling lists can hide a disparity or invent one (Simpson's paradox). If women apply mostly for the
jobs that hire few of their applicants, their pooled rate is low even where every job treats them
equally. A *stratified* comparison avoids that by comparing only rows of the same list.

Each list gives a 2 x 2 table for a group and the reference group, in which x of the group's n rows
and x0 of the reference's n0 rows are selected. With N = n + n0 and X = x + x0, and sums over the
lists that have both groups:

    Mantel-Haenszel rate ratio          sum(x n0 / N) / sum(x0 n / N)
    Cochran-Mantel-Haenszel statistic   sum(x - n X / N)^2 / sum(n n0 X (N - X) / (N^2 (N - 1)))

The statistic is chi-squared with one degree of freedom, approximately, if the groups are treated
alike in every list.
"""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from skfairrank._input._labels import Labels
from skfairrank._input._params import check_depth
from skfairrank._input._queries import read_qid
from skfairrank._input._ranking import Ranking
from skfairrank._input._table import as_column, check_aligned
from skfairrank._utils._typing import Array, ArrayLike, BoolArray, FloatArray, IntArray, TableLike
from skfairrank.metrics._by_group import Pairs, find_pairs, read_ranking

FOUR_FIFTHS = 0.8
# Sums over lists whose relative difference is below this are taken to differ only by rounding.
_TOLERANCE = 1e-10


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
    return lowest_rate_ratio(*count_selected(labels, selected(ranking, k)))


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


def count_selected(
    labels: Labels, chosen: BoolArray, row_weight: FloatArray | None = None
) -> tuple[Array, Array]:
    """Return each label's `chosen` rows and all its rows, with each row counting its weight."""
    weight = np.ones(len(chosen)) if row_weight is None else row_weight

    def total_by_group(per_row: FloatArray) -> Array:
        return np.bincount(labels.codes, labels.per_code(per_row), len(labels.names) + 1)[:-1]

    return total_by_group(weight * chosen), total_by_group(weight)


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


def stratified_comparison(
    ranking: Ranking, labels: Labels, chosen: BoolArray, compared: BoolArray
) -> tuple[FloatArray, FloatArray, int | None]:
    """Compare each group with the reference group, list by list.

    Parameters
    ----------
    ranking : Ranking
    labels : Labels
        One label for each row.
    chosen : bool array of shape (n_rows,)
        Which rows are selected.
    compared : bool array of shape (n_labels + 1,)
        By label code, the groups to compare. The reference is one of them.

    Returns
    -------
    ratio, p_value : float arrays of shape (n_labels + 1,)
        The Mantel-Haenszel ratio, and the two-sided p-value with no continuity correction. Both are
        NaN for a group that is not compared, that shares no list with the reference, or where
        neither has a selected row in the lists that they share. If only the group has one there,
        the ratio is infinite.
    reference : int or None
        The reference group's code. None if no compared group has a selected row.
    """
    pairs, n_codes = find_pairs(ranking, labels), len(compared)
    counts = np.bincount(pairs.of_rows), np.bincount(pairs.of_rows, chosen)
    reference = _reference_group(ranking, pairs, *counts, compared)
    if reference is None:
        return np.full(n_codes, np.nan), np.full(n_codes, np.nan), None

    # The symbols are those of the module's docstring, with an element for each table.
    is_reference = pairs.groups == reference
    n0, x0 = (np.bincount(pairs.lists, count * is_reference)[pairs.lists] for count in counts)
    has_table = (n0 > 0) & compared[pairs.groups]
    n, x, n0, x0 = (count[has_table] for count in (*counts, n0, x0))
    N, X = n + n0, x + x0

    def sum_over_lists(terms: FloatArray) -> Array:
        return np.bincount(pairs.groups[has_table], terms, n_codes)

    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = sum_over_lists(x * n0 / N) / sum_over_lists(x0 * n / N)
    # A ratio of exactly four fifths must not come out just under it.
    ratio[np.isclose(ratio, FOUR_FIFTHS, rtol=_TOLERANCE, atol=0)] = FOUR_FIFTHS

    excess = sum_over_lists(x - n * X / N)
    variance = sum_over_lists(n * n0 * X * (N - X) / (N**2 * (N - 1)))
    # With no variance, every list selected all of both groups or none, which is no evidence.
    statistic = np.divide(excess**2, variance, out=np.zeros(n_codes), where=variance > 0)
    return ratio, np.where(np.isnan(ratio), np.nan, chdtrc(1, statistic)), reference


def _reference_group(
    ranking: Ranking, pairs: Pairs, n_rows: Array, n_selected: Array, compared: BoolArray
) -> int | None:
    """Return the code of the group with the highest ratio of seats to expected seats.

    A group with 30% of a list's rows is expected to get 30% of its seats. Ties go to the larger
    group. Return None if no compared group has a seat. The two counts are by pair.
    """
    lists, groups, n_codes = pairs.lists, pairs.groups, len(compared)
    seats = np.bincount(groups, n_selected, n_codes) * compared
    if not seats.any():
        return None
    rate_of_list = np.bincount(lists, n_selected) / ranking.sizes
    expected = np.bincount(groups, n_rows * rate_of_list[lists], n_codes)
    advantage = np.divide(seats, expected, out=np.zeros(n_codes), where=seats > 0)
    best = advantage >= advantage.max() * (1 - _TOLERANCE)
    size = np.bincount(groups, n_rows, n_codes) * best
    tied = np.flatnonzero(size == size.max()).tolist()
    if len(tied) == 1:
        return tied[0]

    # Equally large groups may still be in different lists. Their counts then decide, with the lists
    # in order of query id, so that neither the labels' spelling nor the order of the rows does.
    position = np.argsort(ranking.queries.by_id())[lists]
    table = np.column_stack([position, n_rows, n_selected])
    return min(tied, key=lambda code: sorted(table[groups == code].tolist()))
