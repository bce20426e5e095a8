"""Turn one fitted quota into floors and caps on a batch of lists.

A *constraint* is a set of rows with one floor and one cap on every page: a quota's group, or one
of its labels. Where the limits differ by list, each list has constraints of its own.
"""

from dataclasses import dataclass, replace

import numpy as np

from skfairrank._constraints import _rounding
from skfairrank._input._labels import Labels
from skfairrank._input._queries import Queries, tally
from skfairrank._quota._fitted import FittedQuota, band_counts
from skfairrank._utils._typing import Array


@dataclass(frozen=True)
class QuotaConstraint:
    """One quota on one batch.

    Attributes
    ----------
    cells, owners : int arrays
        Cells, or -1 for none, and the row that is in each. With no `row_index`, one per row.
    lower, upper : int arrays
        The seats of each cell.
    shares : pair of float arrays
        The shares that those were rounded from.
    total_floor : int array
        By list, the sum of its floors, with those of the groups that it lacks.
    """

    fitted: FittedQuota
    indices: Array
    row_index: Array | None
    lower: Array
    upper: Array
    shares: tuple[Array, Array]
    total_floor: Array


def make_quota_constraint(
    fitted: FittedQuota, labels: Labels, queries: Queries, k: int, delta: float, by_list: bool
) -> QuotaConstraint:
    by_list = by_list and fitted.mode != "stated"
    if fitted.members is not None:
        return _of_group(fitted, labels, queries, k, delta, by_list)
    if by_list:
        return _of_each_lists_labels(fitted, labels, queries, k, delta)
    n_labels = len(labels.names)
    cells = labels.codes
    if cells.max() == n_labels:
        cells = np.where(cells < n_labels, cells, -1)
    lower, upper = (np.full(n_labels, count) for count in fitted.counts(k))
    least, most = (np.full(n_labels, share) for share in fitted.shares)
    total = np.full(len(queries), len(fitted.base_shares) * fitted.counts(k)[0])
    if fitted.base_shares:
        place = dict(zip(fitted.base_shares, range(len(fitted.base_shares)), strict=True))
        base_shares = np.array([place.get(name, -1) for name in labels.names], dtype=np.int64)
        if fitted.mode == "band":
            # A label that fit did not see has a base share of 0.
            floors, caps = fitted.band(k, delta)
            lower = np.append(floors, 0)[base_shares]
            upper = np.append(caps, np.clip(_rounding.floor(delta * k), 1, k))[base_shares]
            least, most = _around(np.array([*fitted.base_shares.values(), 0])[base_shares], delta)
            total[:] = floors.sum()
        elif (new := np.append(base_shares < 0, False)[labels.codes]).any():
            held = np.unique(labels.per_code(queries.of_rows())[new] * n_labels + cells[new])
            total += np.bincount(held // n_labels, minlength=len(queries)) * lower[0]
    return QuotaConstraint(fitted, cells, labels.row_index, lower, upper, (least, most), total)


def _of_group(
    fitted: FittedQuota, labels: Labels, queries: Queries, k: int, delta: float, by_list: bool
) -> QuotaConstraint:
    member = labels.rows_of(fitted.members or [])
    fitted = replace(fitted, multilabel=labels.row_index is not None)
    least, most = (np.array([share]) for share in fitted.shares)
    lower, upper = (np.array([count]) for count in fitted.counts(k))
    cells = member.astype(np.int8) - 1
    if by_list:
        held = queries.count_codes(member, 2)[:, 1]
        least, most = np.clip(held / queries.lengths + delta, 0, 1) * (held > 0), np.ones(len(held))
        lower, upper = _rounding.ceil(least * k), np.full(len(held), k)
        lower = np.where(queries.lengths < k, np.minimum(lower, held), lower)
        cells = cells if queries.codes is None else np.where(member, queries.codes, -1)
    total = np.broadcast_to(lower, len(queries))
    return QuotaConstraint(fitted, cells, None, lower, upper, (least, most), total)


def _of_each_lists_labels(
    fitted: FittedQuota, labels: Labels, queries: Queries, k: int, delta: float
) -> QuotaConstraint:
    width = len(labels.names) + 1
    pairs = labels.per_code(queries.of_rows()) * width + labels.codes
    pairs, cells = np.unique(pairs, return_inverse=True)
    weights = None if queries.row_weight is None else labels.per_code(queries.row_weight)
    held = tally(cells, weights, len(pairs))
    query, code = np.divmod(pairs, width)
    # A list's row of the table has only the labels that it holds, and "none" last.
    column = np.arange(len(pairs)) - query.searchsorted(query)
    shares = np.zeros((len(queries), column.max() + 2))
    column[code == width - 1] = -1
    shares[query, column] = share = held / queries.lengths[query]
    counts = band_counts(
        shares, shares > 0, delta, k, fitted.multilabel or labels.row_index is not None
    )
    lower, upper = (side[query, column] for side in counts)
    lower = np.minimum(lower, held)
    total = np.bincount(query, lower).astype(np.int64)
    cells = np.where(labels.codes < width - 1, cells, -1)
    return QuotaConstraint(
        fitted, cells, labels.row_index, lower, upper, _around(share, delta), total
    )


def _around(shares: Array, delta: float) -> tuple[Array, Array]:
    return np.clip(shares - delta, 0, 1), np.clip(shares + delta, 0, 1)
