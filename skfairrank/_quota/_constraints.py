"""Turn the fitted quotas into floors and caps on one batch of lists.

A *constraint* is a set of rows with one floor and one cap on every page: a quota's group, or one
of its labels. Where the limits differ by list, each list has constraints of its own.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from skfairrank._constraints import _rounding
from skfairrank._input._labels import Labels, entries_of
from skfairrank._input._queries import Queries, tally
from skfairrank._quota._fitted import FittedQuota, band_counts
from skfairrank._quota._matrix import ConstraintMatrix
from skfairrank._utils._typing import BoolArray, FloatArray, IntArray, Label


@dataclass(frozen=True)
class QuotaConstraint:
    """One quota's constraints on one batch.

    Attributes
    ----------
    fitted : FittedQuota
    indices, row_index : int arrays
        An entry for each label of each row: its constraint, or -1 for none, and its row. Where
        every row has just one entry, `row_index` is None.
    lower, upper : int arrays
        By constraint, its floor and its cap in seats.
    shares : pair of float arrays
        By constraint, the shares that those were rounded from.
    total_floor : int array
        By list, the sum of its floors. That includes the floors of labels that the batch lacks,
        which have no constraint and still count as missed.
    by_list : bool
        Whether each list has constraints of its own.
    """

    fitted: FittedQuota
    indices: IntArray
    row_index: IntArray | None
    lower: IntArray
    upper: IntArray
    shares: tuple[FloatArray, FloatArray]
    total_floor: IntArray
    by_list: bool = False


@dataclass(frozen=True)
class QuotaConstraints:
    """The constraints of `QuotaReRanker`.

    Attributes
    ----------
    quotas : list of QuotaConstraint
        In the order listed, which is their floors' order of priority.
    k : int
        The ranks in a page.
    depth : int array
        By list, the last rank of its last page.
    max_underranking : Fraction or None
        The limit on underranking, which comes before the quotas.
    held : bool array or None
        The rows that keep a seat on the first page in any case.
    """

    quotas: list[QuotaConstraint]
    k: int
    depth: IntArray
    max_underranking: Fraction | None = None
    held: BoolArray | None = None

    def matrix(self, rows: IntArray) -> ConstraintMatrix:
        """Return the constraints of these rows, which it numbers from 0."""
        parts, part_rows, first = [], [], 0
        for quota in self.quotas:
            entries, entry_rows = entries_of(quota.row_index, rows)
            indices = quota.indices.take(entries).astype(np.int32, copy=False)
            parts.append(np.where(indices < 0, indices, indices + np.int32(first)))
            part_rows.append(entry_rows)
            first += len(quota.lower)
        if all(own is None for own in part_rows):  # each row has one entry for each quota
            indptr = np.arange(0, len(rows) * len(parts) + 1, len(parts))
            return ConstraintMatrix(indptr, np.column_stack(parts).ravel(), *self._by_constraint)
        every = np.concatenate([np.arange(len(rows)) if own is None else own for own in part_rows])
        indices = np.concatenate(parts)[np.argsort(every, kind="stable")]
        indptr = np.append(0, np.bincount(every).cumsum())
        return ConstraintMatrix(indptr, indices, *self._by_constraint)

    @cached_property
    def _by_constraint(self) -> tuple[IntArray, IntArray, IntArray, IntArray, IntArray]:
        """The fields of `ConstraintMatrix` that are the same for any rows."""
        set_of_quota, max_per_row = _constraint_sets(self.quotas)
        lower = np.concatenate([one.lower for one in self.quotas]).astype(np.int32)
        upper = np.concatenate([one.upper for one in self.quotas]).astype(np.int32)
        quota = np.arange(len(self.quotas)).repeat([len(one.lower) for one in self.quotas])
        return lower, upper, quota, set_of_quota[quota], max_per_row

    @cached_property
    def quotas_in_set(self) -> IntArray:
        return np.bincount(_constraint_sets(self.quotas)[0])

    def deadlines(self, original_rank: IntArray) -> IntArray:
        """Return the rank by which the limit needs each of these rows, or any below the pages."""
        limit, deepest = self.max_underranking, int(self.depth.max())
        if limit is None:
            return np.full(len(original_rank), deepest + 1)
        fits_int64 = limit.numerator * (deepest + 1) < 2**63
        ranks = np.arange(deepest + 2, dtype=np.int64 if fits_int64 else object)
        table = np.minimum(ranks * limit.numerator // limit.denominator, deepest + 1)
        return table.astype(np.int64).take(original_rank, mode="clip")


def make_quota_constraint(
    fitted: FittedQuota, labels: Labels, queries: Queries, k: int, delta: float, by_list: bool
) -> QuotaConstraint:
    """Work out a quota's seats on pages of k. `by_list` is for ``base="list"``."""
    by_list = by_list and fitted.mode != "stated"
    if fitted.members is not None:
        return _on_group(fitted, labels, queries, k, delta, by_list)
    if by_list:
        return _on_each_label_by_list(fitted, labels, queries, k, delta)
    return _on_each_label(fitted, labels, queries, k, delta)


def _on_group(
    fitted: FittedQuota, labels: Labels, queries: Queries, k: int, delta: float, by_list: bool
) -> QuotaConstraint:
    """Make one constraint for the quota's group, or with `by_list` one for each list."""
    is_member = labels.rows_of(fitted.members or [])
    fitted = replace(fitted, multilabel=labels.row_index is not None)
    least, most = (np.array([share]) for share in fitted.shares)
    lower, upper = (np.array([count]) for count in fitted.counts(k))
    indices: IntArray = is_member.astype(np.int8) - 1
    if by_list:
        n_members = queries.count_codes(is_member, 2)[:, 1]
        least = np.clip(n_members / queries.lengths + delta, 0, 1) * (n_members > 0)
        most, upper = np.ones(len(queries)), np.full(len(queries), k)
        lower = _rounding.ceil(least * k)
        lower = np.where(queries.lengths < k, np.minimum(lower, n_members), lower)
        indices = indices if queries.codes is None else np.where(is_member, queries.codes, -1)
    total = np.broadcast_to(lower, len(queries))
    return QuotaConstraint(fitted, indices, None, lower, upper, (least, most), total, by_list)


def _on_each_label(
    fitted: FittedQuota, labels: Labels, queries: Queries, k: int, delta: float
) -> QuotaConstraint:
    """Make a constraint for each label in the batch, the same in every list."""
    n_labels, indices = len(labels.names), labels.codes
    if indices.max() == n_labels:  # some rows have no label
        indices = np.where(indices < n_labels, indices, -1)
    lower, upper = (np.full(n_labels, count) for count in fitted.counts(k))
    least, most = (np.full(n_labels, share) for share in fitted.shares)
    total = np.full(len(queries), fitted.total_floor(k))
    if fitted.mode == "band" or fitted.shares[0]:
        # Each label's position among those seen at fit. -1, for a new label, picks the value that
        # is appended to each table below.
        position = {name: number for number, name in enumerate(fitted.base_shares)}
        at_fit = np.array([position.get(name, -1) for name in labels.names], dtype=np.int64)
        if fitted.mode == "band":
            # A new label has a base share of 0.
            floors, caps = fitted.band(k, delta)
            lower = np.append(floors, 0)[at_fit]
            upper = np.append(caps, np.clip(_rounding.floor(delta * k), 1, k))[at_fit]
            least, most = _band_around(np.array([*fitted.base_shares.values(), 0])[at_fit], delta)
            total[:] = floors.sum()
        elif (is_new := np.append(at_fit < 0, False)[labels.codes]).any():
            # A new label has a floor only in the lists where it occurs.
            query = labels.per_code(queries.of_rows())[is_new]
            pairs = np.unique(query * n_labels + indices[is_new])
            total += np.bincount(pairs // n_labels, minlength=len(queries)) * lower[0]
    return QuotaConstraint(fitted, indices, labels.row_index, lower, upper, (least, most), total)


def _on_each_label_by_list(
    fitted: FittedQuota, labels: Labels, queries: Queries, k: int, delta: float
) -> QuotaConstraint:
    """Make a constraint for each label of each list: a band around its share of that list."""
    width = len(labels.names) + 1
    pairs = labels.per_code(queries.of_rows()) * width + labels.codes
    pairs, indices = np.unique(pairs, return_inverse=True)
    weights = None if queries.row_weight is None else labels.per_code(queries.row_weight)
    n_rows = tally(indices, weights, len(pairs))
    query, code = np.divmod(pairs, width)
    # The shares are rounded in a table with a row for each list. To keep it narrow, a row has only
    # that list's labels, and the share of rows with no label last.
    column = np.arange(len(pairs)) - query.searchsorted(query)
    shares = np.zeros((len(queries), column.max() + 2))
    column[code == width - 1] = -1
    shares[query, column] = share = n_rows / queries.lengths[query]
    multilabel = fitted.multilabel or labels.row_index is not None
    counts = band_counts(shares, shares > 0, delta, k, multilabel)
    lower, upper = (side[query, column] for side in counts)
    lower = np.minimum(lower, n_rows)
    total = np.bincount(query, lower).astype(np.int64)
    indices = np.where(labels.codes < width - 1, indices, -1)
    band = _band_around(share, delta)
    return QuotaConstraint(fitted, indices, labels.row_index, lower, upper, band, total, True)


def _band_around(shares: FloatArray, delta: float) -> tuple[FloatArray, FloatArray]:
    return np.clip(shares - delta, 0, 1), np.clip(shares + delta, 0, 1)


def _constraint_sets(quotas: list[QuotaConstraint]) -> tuple[IntArray, IntArray]:
    """Return the constraint set of each quota, and the `max_per_row` of each set.

    Quotas on disjoint groups of one column share a set, so that the greedy pass adds up the seats
    that their floors need. Every other quota is a set of its own.
    """
    set_of_quota: list[int] = []
    max_per_row: list[int] = []
    shared: dict[str, tuple[int, set[Label]]] = {}  # by column: its set, and the labels in that
    for quota in quotas:
        members, column = quota.fitted.members, repr(quota.fitted.quota.column)
        if members and not quota.fitted.multilabel:
            if column not in shared:
                shared[column] = len(max_per_row), set()
                max_per_row.append(1)
            number, taken = shared[column]
            if taken.isdisjoint(members):
                taken.update(members)
                set_of_quota.append(number)
                continue
        set_of_quota.append(len(max_per_row))
        row_index = quota.row_index
        max_per_row.append(1 if row_index is None else int(np.bincount(row_index).max()))
    return np.array(set_of_quota), np.array(max_per_row)
