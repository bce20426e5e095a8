"""What the quotas ask of each list of a batch.

A *cell* is a set of rows with one floor and one cap on every page: a quota's group, or one of its
labels. Where the limits differ by list, each list has cells of its own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skfairrank._constraints import _rounding
from skfairrank._input._labels import Labels, entries_of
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
    cells: Array
    row_index: Array | None
    lower: Array
    upper: Array
    shares: tuple[Array, Array]
    total_floor: Array


class ConstraintMatrix(NamedTuple):
    """The quotas on some rows. Row r is in ``cells[starts[r]:starts[r + 1]]``.

    Each cell has a quota and a family. One row is in at most ``reach[f]`` cells of family f.
    """

    indptr: Any
    cells: Any
    lower: Any
    upper: Any
    quota: Any
    constraint_set: Any
    max_per_row: Any

    def pairs(self) -> tuple[Array, Array]:
        """Return each cell that a row is in, and that row."""
        rows = np.arange(len(self.indptr) - 1).repeat(self.indptr[1:] - self.indptr[:-1])
        return self.cells[self.cells >= 0], rows[self.cells >= 0]


def row_classes(n_rows: int, cells: Array, rows: Array) -> Array:
    """Give the same number to the rows that are in the same cells, as `ConstraintMatrix.pairs`
    lists them.
    """
    row_class, nth = (
        np.zeros(n_rows, dtype=np.int64),
        np.arange(len(rows)) - rows.searchsorted(rows),
    )
    n_constraints = int(cells.max(initial=0)) + 1
    # Rows differ by their first cell, then by their second, and so on.
    for step in range(nth.max(initial=-1) + 1):
        now = nth == step
        refined = np.unique(row_class[rows[now]] * n_constraints + cells[now], return_inverse=True)[
            1
        ]
        row_class[rows[now]] = row_class.max() + 1 + refined
    return row_class


@dataclass(frozen=True)
class QuotaConstraints:
    """The demands on each page of k ranks, down to each list's `depth`."""

    quotas: list[QuotaConstraint]
    k: int
    depth: Array

    def cells(self, rows: Array) -> ConstraintMatrix:
        """Return the quotas on these rows, which it numbers from 0."""
        parts, row_index, first = [], [], 0
        for one_quota in self.quotas:
            entries, own = entries_of(one_quota.row_index, rows)
            cells = one_quota.cells.take(entries).astype(np.int32, copy=False)
            parts.append(np.where(cells < 0, cells, cells + np.int32(first)))
            row_index.append(own)
            first += len(one_quota.lower)
        if all(own is None for own in row_index):
            indptr = np.arange(0, len(rows) * len(parts) + 1, len(parts))
            return ConstraintMatrix(indptr, np.column_stack(parts).ravel(), *self._by_constraint)
        every = np.concatenate([np.arange(len(rows)) if own is None else own for own in row_index])
        cells = np.concatenate(parts)[np.argsort(every, kind="stable")]
        return ConstraintMatrix(
            np.append(0, np.bincount(every).cumsum()), cells, *self._by_constraint
        )

    @cached_property
    def _by_constraint(self) -> tuple[Array, Array, Array, Array, Array]:
        quotas = self.quotas
        constraint_set, max_per_row = _constraint_sets(quotas)
        lower = np.concatenate([one_quota.lower for one_quota in quotas]).astype(np.int32)
        upper = np.concatenate([one_quota.upper for one_quota in quotas]).astype(np.int32)
        quota = np.arange(len(quotas)).repeat([len(one_quota.lower) for one_quota in quotas])
        return lower, upper, quota, constraint_set[quota], max_per_row


def _constraint_sets(quotas: list[QuotaConstraint]) -> tuple[Array, Array]:
    """Put together the quotas on one column whose groups share no row."""
    constraint_set: list[int] = []
    max_per_row: list[int] = []
    named: dict[str, tuple[int, set[Any]]] = {}
    for one_quota in quotas:
        members, column = one_quota.fitted.members, repr(one_quota.fitted.quota.column)
        if members and not one_quota.fitted.multilabel:
            number, taken = named.setdefault(column, (len(max_per_row), set()))
            if taken.isdisjoint(members):
                max_per_row += [1] * (not taken)
                taken.update(members)
                constraint_set.append(number)
                continue
        constraint_set.append(len(max_per_row))
        max_per_row.append(
            1 if one_quota.row_index is None else int(np.bincount(one_quota.row_index).max())
        )
    return np.array(constraint_set), np.array(max_per_row)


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
