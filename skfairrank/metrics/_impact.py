"""The impact ratio of the four-fifths rule."""

from typing import Any

import numpy as np

from skfairrank._input._alignment import check_aligned
from skfairrank._input._labels import Labels
from skfairrank._input._params import check_depth
from skfairrank._input._ranking import Ranking
from skfairrank._utils._typing import Array
from skfairrank.metrics._cells import find_cells, read_ranking


def impact_ratio(
    fair_rank: Any,
    sensitive_features: Any,
    *,
    k: int | None,
    qid: Any = None,
    per_query: bool = False,
) -> Any:
    """Return the lowest group's selection rate over the highest. The four-fifths rule asks 0.8.

    A group's selection rate is its rows in the top k over all its rows. Rows with no label are not
    a group, and rows with no rank were not selected.

    Parameters
    ----------
    fair_rank, sensitive_features, qid, per_query
        As in :func:`representation`.
    k : int
        How many are selected from each list.

    Returns
    -------
    float or Series
        Over several lists, their rows are pooled. NaN if no row of any group is selected.

    Examples
    --------
    >>> from skfairrank.metrics import impact_ratio, parity
    >>> rank, groups = range(1, 11), list("aaabbaabbb")
    >>> round(impact_ratio(rank, groups, k=5), 3), parity(rank, groups, k=5)
    (0.667, 0.8)
    """
    check_aligned(fair_rank=fair_rank, sensitive_features=sensitive_features, qid=qid)
    (ranking, labels), k = read_ranking(fair_rank, sensitive_features, qid, 0), check_depth(k)
    if not per_query:
        return pooled_impact_ratio(ranking, labels, k)
    cell, lists, groups = find_cells(ranking, labels)
    named = groups < len(labels.names)
    chosen, rows = (np.bincount(cell, each)[named] for each in (selected(ranking, k), None))
    order = np.lexsort((chosen / rows, lists[named]))
    held, first, counts = np.unique(lists[named][order], return_index=True, return_counts=True)
    ratios = np.full(len(ranking.sizes), np.nan)
    ratios[held] = ratio_of_rates(chosen, rows, order[first], order[first + counts - 1])
    return ranking.summary(ratios, "impact_ratio", True)


def ratio_of_rates(chosen: Array, rows: Array, group: Any, reference: Any) -> Array:
    """Divide once, so that a ratio of exactly four fifths is not rounded to just under it."""
    below = rows[group] * chosen[reference]
    return chosen[group] * rows[reference] / np.where(below, below, np.nan)


def selected(ranking: Ranking, k: int | None) -> Array:
    return ranking.top(k) & ranking.is_ranked


def pooled_impact_ratio(
    ranking: Ranking, labels: Labels, k: int | None, weights: Array | None = None
) -> float:
    """`weights` goes by list."""
    weight = np.ones(len(ranking.rank)) if weights is None else weights[ranking.lists]
    rows, chosen = (
        np.bincount(labels.codes, labels.per_code(each), len(labels.names) + 1)[:-1]
        for each in (weight, weight * selected(ranking, k))
    )
    if not chosen.any():
        return np.nan
    chosen, rows = chosen[rows > 0], rows[rows > 0]
    return float(ratio_of_rates(chosen, rows, (chosen / rows).argmin(), (chosen / rows).argmax()))
