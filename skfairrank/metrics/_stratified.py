"""Compare groups' selection rates within each list, and combine the lists' evidence.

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

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from skfairrank._input._labels import Labels
from skfairrank._input._ranking import Ranking
from skfairrank._utils._typing import Array, BoolArray, FloatArray
from skfairrank.metrics._by_group import Pairs, find_pairs

FOUR_FIFTHS = 0.8
# Sums over lists whose relative difference is below this are taken to differ only by rounding.
_TOLERANCE = 1e-10


class _Counts(NamedTuple):
    """The number of rows, and of selected rows, in each (list, group) pair."""

    pairs: Pairs
    n_rows: Array
    n_selected: Array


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
    counts = _Counts(pairs, np.bincount(pairs.of_rows), np.bincount(pairs.of_rows, chosen))
    reference = _reference_group(ranking, counts, compared)
    if reference is None:
        return np.full(n_codes, np.nan), np.full(n_codes, np.nan), None

    # The symbols are those of the module's docstring, with an element for each table.
    is_reference = pairs.groups == reference
    n0, x0 = (
        np.bincount(pairs.lists, count * is_reference)[pairs.lists]
        for count in (counts.n_rows, counts.n_selected)
    )
    has_table = (n0 > 0) & compared[pairs.groups]
    n, x, n0, x0 = (count[has_table] for count in (counts.n_rows, counts.n_selected, n0, x0))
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


def _reference_group(ranking: Ranking, counts: _Counts, compared: BoolArray) -> int | None:
    """Return the code of the group with the highest ratio of seats to expected seats.

    A group with 30% of a list's rows is expected to get 30% of its seats. Ties go to the larger
    group. Return None if no compared group has a seat.
    """
    lists, groups, n_codes = counts.pairs.lists, counts.pairs.groups, len(compared)
    seats = np.bincount(groups, counts.n_selected, n_codes) * compared
    if not seats.any():
        return None
    rate_of_list = np.bincount(lists, counts.n_selected) / ranking.sizes
    expected = np.bincount(groups, counts.n_rows * rate_of_list[lists], n_codes)
    advantage = np.divide(seats, expected, out=np.zeros(n_codes), where=seats > 0)
    best = advantage >= advantage.max() * (1 - _TOLERANCE)
    size = np.bincount(groups, counts.n_rows, n_codes) * best
    tied = np.flatnonzero(size == size.max()).tolist()
    if len(tied) == 1:
        return tied[0]

    # Equally large groups may still be in different lists. Their counts then decide, with the lists
    # in order of query id, so that neither the labels' spelling nor the order of the rows does.
    position = np.argsort(ranking.queries.by_id())[lists]
    table = np.column_stack([position, counts.n_rows, counts.n_selected])
    return min(tied, key=lambda code: sorted(table[groups == code].tolist()))
