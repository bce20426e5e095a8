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
from skfairrank._quota._fitted import Limits, band_counts
from skfairrank._utils._typing import Array


@dataclass(frozen=True)
class Demand:
    """One quota on one batch.

    Attributes
    ----------
    cells, owners : int arrays
        Cells, or -1 for none, and the row that is in each. With no `owners`, one per row.
    lower, upper : int arrays
        The seats of each cell.
    shares : pair of float arrays
        The shares that those were rounded from.
    total_floor : int array
        By list, the sum of its floors, with those of the groups that it lacks.
    """

    limits: Limits
    cells: Array
    owners: Array | None
    lower: Array
    upper: Array
    shares: tuple[Array, Array]
    total_floor: Array


class Cells(NamedTuple):
    """The quotas on some rows. Row r is in ``cells[starts[r]:starts[r + 1]]``.

    Each cell has a quota and a family. One row is in at most ``reach[f]`` cells of family f.
    """

    starts: Any
    cells: Any
    lower: Any
    upper: Any
    quota: Any
    family: Any
    reach: Any

    def pairs(self) -> tuple[Array, Array]:
        """Return each cell that a row is in, and that row."""
        rows = np.arange(len(self.starts) - 1).repeat(self.starts[1:] - self.starts[:-1])
        return self.cells[self.cells >= 0], rows[self.cells >= 0]


def tell_apart(n_rows: int, cells: Array, rows: Array) -> Array:
    """Give the same number to the rows that are in the same cells, as `Cells.pairs` lists them."""
    kind, nth = np.zeros(n_rows, dtype=np.int64), np.arange(len(rows)) - rows.searchsorted(rows)
    n_cells = int(cells.max(initial=0)) + 1
    # Rows differ by their first cell, then by their second, and so on.
    for step in range(nth.max(initial=-1) + 1):
        now = nth == step
        refined = np.unique(kind[rows[now]] * n_cells + cells[now], return_inverse=True)[1]
        kind[rows[now]] = kind.max() + 1 + refined
    return kind


@dataclass(frozen=True)
class QuotasAsked:
    """The demands on each page of k ranks, down to each list's `depth`."""

    demands: list[Demand]
    k: int
    depth: Array

    def cells(self, rows: Array) -> Cells:
        """Return the quotas on these rows, which it numbers from 0."""
        parts, owners, first = [], [], 0
        for demand in self.demands:
            entries, own = entries_of(demand.owners, rows)
            cells = demand.cells.take(entries).astype(np.int32, copy=False)
            parts.append(np.where(cells < 0, cells, cells + np.int32(first)))
            owners.append(own)
            first += len(demand.lower)
        if all(own is None for own in owners):
            starts = np.arange(0, len(rows) * len(parts) + 1, len(parts))
            return Cells(starts, np.column_stack(parts).ravel(), *self._by_cell)
        every = np.concatenate([np.arange(len(rows)) if own is None else own for own in owners])
        cells = np.concatenate(parts)[np.argsort(every, kind="stable")]
        return Cells(np.append(0, np.bincount(every).cumsum()), cells, *self._by_cell)

    @cached_property
    def _by_cell(self) -> tuple[Array, Array, Array, Array, Array]:
        demands = self.demands
        family, reach = _families(demands)
        lower = np.concatenate([demand.lower for demand in demands]).astype(np.int32)
        upper = np.concatenate([demand.upper for demand in demands]).astype(np.int32)
        quota = np.arange(len(demands)).repeat([len(demand.lower) for demand in demands])
        return lower, upper, quota, family[quota], reach


def _families(demands: list[Demand]) -> tuple[Array, Array]:
    """Put together the quotas on one column whose groups share no row."""
    family: list[int] = []
    reach: list[int] = []
    named: dict[str, tuple[int, set[Any]]] = {}
    for demand in demands:
        members, column = demand.limits.members, repr(demand.limits.quota.column)
        if members and not demand.limits.several:
            number, taken = named.setdefault(column, (len(reach), set()))
            if taken.isdisjoint(members):
                reach += [1] * (not taken)
                taken.update(members)
                family.append(number)
                continue
        family.append(len(reach))
        reach.append(1 if demand.owners is None else int(np.bincount(demand.owners).max()))
    return np.array(family), np.array(reach)


def make_demand(
    limits: Limits, labels: Labels, queries: Queries, k: int, delta: float, by_list: bool
) -> Demand:
    by_list = by_list and limits.mode != "stated"
    if limits.members is not None:
        return _of_group(limits, labels, queries, k, delta, by_list)
    if by_list:
        return _of_each_lists_labels(limits, labels, queries, k, delta)
    n_labels = len(labels.names)
    cells = labels.codes
    if cells.max() == n_labels:
        cells = np.where(cells < n_labels, cells, -1)
    lower, upper = (np.full(n_labels, count) for count in limits.counts(k))
    least, most = (np.full(n_labels, share) for share in limits.shares)
    total = np.full(len(queries), len(limits.known) * limits.counts(k)[0])
    if limits.known:
        place = dict(zip(limits.known, range(len(limits.known)), strict=True))
        known = np.array([place.get(name, -1) for name in labels.names], dtype=np.int64)
        if limits.mode == "band":
            # A label that fit did not see has a base share of 0.
            floors, caps = limits.band(k, delta)
            lower = np.append(floors, 0)[known]
            upper = np.append(caps, np.clip(_rounding.floor(delta * k), 1, k))[known]
            least, most = _around(np.array([*limits.known.values(), 0])[known], delta)
            total[:] = floors.sum()
        elif (new := np.append(known < 0, False)[labels.codes]).any():
            held = np.unique(labels.per_code(queries.of_rows())[new] * n_labels + cells[new])
            total += np.bincount(held // n_labels, minlength=len(queries)) * lower[0]
    return Demand(limits, cells, labels.owners, lower, upper, (least, most), total)


def _of_group(
    limits: Limits, labels: Labels, queries: Queries, k: int, delta: float, by_list: bool
) -> Demand:
    member = labels.rows_of(limits.members or [])
    limits = replace(limits, several=labels.owners is not None)
    least, most = (np.array([share]) for share in limits.shares)
    lower, upper = (np.array([count]) for count in limits.counts(k))
    cells = member.astype(np.int8) - 1
    if by_list:
        held = queries.count_codes(member, 2)[:, 1]
        least, most = np.clip(held / queries.lengths + delta, 0, 1) * (held > 0), np.ones(len(held))
        lower, upper = _rounding.ceil(least * k), np.full(len(held), k)
        lower = np.where(queries.lengths < k, np.minimum(lower, held), lower)
        cells = cells if queries.codes is None else np.where(member, queries.codes, -1)
    total = np.broadcast_to(lower, len(queries))
    return Demand(limits, cells, None, lower, upper, (least, most), total)


def _of_each_lists_labels(
    limits: Limits, labels: Labels, queries: Queries, k: int, delta: float
) -> Demand:
    width = len(labels.names) + 1
    pairs = labels.per_code(queries.of_rows()) * width + labels.codes
    pairs, cells = np.unique(pairs, return_inverse=True)
    weights = None if queries.stands_for is None else labels.per_code(queries.stands_for)
    held = tally(cells, weights, len(pairs))
    query, code = np.divmod(pairs, width)
    # A list's row of the table has only the labels that it holds, and "none" last.
    column = np.arange(len(pairs)) - query.searchsorted(query)
    shares = np.zeros((len(queries), column.max() + 2))
    column[code == width - 1] = -1
    shares[query, column] = share = held / queries.lengths[query]
    counts = band_counts(shares, shares > 0, delta, k, limits.several or labels.owners is not None)
    lower, upper = (side[query, column] for side in counts)
    lower = np.minimum(lower, held)
    total = np.bincount(query, lower).astype(np.int64)
    cells = np.where(labels.codes < width - 1, cells, -1)
    return Demand(limits, cells, labels.owners, lower, upper, _around(share, delta), total)


def _around(shares: Array, delta: float) -> tuple[Array, Array]:
    return np.clip(shares - delta, 0, 1), np.clip(shares + delta, 0, 1)
