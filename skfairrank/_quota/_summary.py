"""Tabulate what a quota asks for, in shares and in seats, for the audit and the plots."""

import numpy as np
import pandas as pd

from skfairrank._constraints._protocol import (
    QuotaRow,
    blank_unbounded,
    make_seat_table,
    pooled_name,
)
from skfairrank._input._labels import Labels
from skfairrank._input._queries import Queries
from skfairrank._input._rows import Rows
from skfairrank._quota._counts import QuotaConstraint
from skfairrank._quota._words import quota_in_words
from skfairrank._utils._text import group_name
from skfairrank._utils._typing import Array, BoolArray, FloatArray, IntArray, Label


def shares_by_label(quota: QuotaConstraint, labels: Labels, k: int) -> FloatArray:
    """Return one quota's part of `Constraints.shares_by_label`."""
    by_constraint = np.column_stack(
        [quota.shares[0], quota.lower / k, quota.shares[1], quota.upper / k]
    )
    shares = np.tile([0.0, 0.0, 1.0, 1.0], (len(labels.names) + 1, 1))
    if members := quota.fitted.members:
        is_member = np.append([name in members for name in labels.names], False).astype(bool)
        shares[is_member] = by_constraint.mean(axis=0)
    elif not quota.by_list:
        shares[:-1] = by_constraint
    elif labels.names:
        constraints, first = np.unique(quota.indices, return_index=True)
        codes, constraints = labels.codes[first[constraints >= 0]], constraints[constraints >= 0]
        sums = pd.DataFrame(by_constraint[constraints]).groupby(codes).sum()
        # A list that lacks a label has no constraint on it, and so adds 0 to its floor and cap.
        shares[sums.index] = sums.to_numpy() / len(quota.total_floor)
        is_capped = np.bincount(codes, quota.shares[1][constraints] < 1, len(shares)) > 0
        shares[~is_capped, 2:] = 1
    return blank_unbounded(shares)


def lists_with_label(quota: QuotaConstraint, labels: Labels) -> FloatArray:
    """Return, by label code, the share of the lists in which the quota applies to that label."""
    if quota.fitted.members is not None or not quota.by_list:
        return np.ones(len(labels.names) + 1)
    code_of, counted = np.full(len(quota.lower), len(labels.names)), quota.indices >= 0
    code_of[quota.indices[counted]] = labels.codes[counted]
    return np.bincount(code_of, minlength=len(labels.names) + 1) / len(quota.total_floor)


def seat_table(quota: QuotaConstraint, labels: Labels, queries: Queries, k: int) -> pd.DataFrame:
    """Return one quota's part of `Constraints.seat_table`. The group None is "each label"."""
    fitted = quota.fitted
    if fitted.mode != "band":
        names = np.fromiter([pooled_name(fitted.members or [None])] * len(queries), dtype=object)
        lower = quota.total_floor if fitted.members else fitted.counts(k)[0]
        return make_seat_table(np.arange(len(queries)), names, k, lower, fitted.counts(k)[1])
    if not quota.by_list:  # a list is asked even for the labels that it lacks
        query, code = np.divmod(np.arange(len(queries) * len(labels.names)), len(labels.names))
        names = np.fromiter(labels.names, dtype=object)[code]
        return make_seat_table(query, names, k, quota.lower[code], quota.upper[code])
    entries = pd.DataFrame(
        {"query": labels.per_code(queries.of_rows()), "code": labels.codes, "index": quota.indices}
    )
    query, code, constraint = entries[quota.indices >= 0].drop_duplicates().to_numpy().T
    names = np.fromiter(labels.names, dtype=object)[code]
    return make_seat_table(query, names, k, quota.lower[constraint], quota.upper[constraint])


def asked_in_words(quota: QuotaConstraint, k: int) -> str:
    """Put a quota in words, with its seats if those are the same for all lists and labels."""
    lower, upper, fitted = quota.lower, quota.upper, quota.fitted
    if fitted.mode == "stated" or not len(lower) or np.ptp(lower) or np.ptp(upper):
        return quota_in_words(fitted, k)
    # With a band, a list may lack a label and be asked nothing for it.
    if fitted.mode == "band" and (quota.total_floor != len(fitted.base_shares) * lower[0]).any():
        return quota_in_words(fitted, k)
    return quota_in_words(fitted, k, (int(lower[0]), int(upper[0])))


def nearest_limit(
    quota: QuotaConstraint,
    labels: Labels,
    queries: Queries,
    before: BoolArray,
    after: BoolArray,
    k: int,
) -> tuple[str, tuple[int, int, int, int]]:
    """Find the list and label that are nearest to a quota's floor or cap, or furthest past it.

    `before` and `after` mark the seated rows. The seats after decide, and then the seats before.
    Return the label's name, which is empty for a quota on a group, and its floor, cap, seats before
    and seats after.
    """
    if quota.fitted.members is not None:
        is_member = quota.indices >= 0
        n_before, n_after = (
            np.bincount(queries.of_rows()[seated & is_member], minlength=len(queries))
            for seated in (before, after)
        )
        cells = np.column_stack(
            np.broadcast_arrays(quota.total_floor, quota.upper, n_before, n_after)
        )
        return "", _nearest(cells, k)[1]

    # A cell is one constraint in one list. Only those with a seat or a floor can be near a limit.
    width, counted = max(len(quota.lower), 1), quota.indices >= 0
    cell_of = labels.per_code(queries.of_rows()).astype(np.int64) * width + quota.indices
    seated = [np.sort(cell_of[counted & labels.per_code(one)]) for one in (before, after)]
    by_list = quota.by_list
    if by_list:
        floored = cell_of[counted]
    else:
        floored = (np.arange(len(queries))[:, None] * width + np.flatnonzero(quota.lower)).ravel()
    keys = np.sort(pd.unique(np.concatenate([*seated, floored])))
    constraint = keys % width
    counts = (one.searchsorted(keys, "right") - one.searchsorted(keys) for one in seated)
    cells = np.column_stack([quota.lower[constraint], quota.upper[constraint], *counts])

    least, most = quota.fitted.counts(k)
    absent = [] if by_list else labels.lacks(quota.fitted.base_shares)
    if absent and quota.fitted.mode == "band":
        # Of the labels that the batch lacks, only the floors' sum is known, so they are pooled.
        least = int(quota.total_floor[0] - quota.lower.sum())
    else:
        absent = absent[:1]
    if (absent and least) or not len(cells):
        cells = np.vstack([cells, [least, most, 0, 0]])
    position, seats = _nearest(cells, k)
    if position == len(keys):
        return " + ".join(map(group_name, absent)), seats
    code = constraint[position]  # unless each list has its own, a constraint is a label's code
    if by_list:
        code = labels.codes[(quota.indices == code).argmax()]
    return group_name(labels.names[code]), seats


def spare_seats(lower: IntArray | int, upper: IntArray | int, n: IntArray | int, k: int) -> Array:
    """Return how far `n` seats are within a floor and a cap, or k if neither binds."""
    return np.minimum(np.where(lower > 0, n - lower, k), np.where(upper < k, upper - n, k))


def nearness(row: QuotaRow, labels: Labels, k: int) -> tuple[float, ...]:
    """Return `QuotaRow.nearness`, which orders batches as `nearest_limit` orders their lists."""
    seats = row.n_after, row.n_before
    is_absent = not any(seats) and row.nearest not in map(group_name, labels.names)
    return *(spare_seats(row.min_count, row.max_count, n, k).item() for n in seats), is_absent


def _nearest(cells: IntArray, k: int) -> tuple[int, tuple[int, int, int, int]]:
    """Pick, from rows of floor, cap, seats before and seats after, the one with least to spare."""
    lower, upper, *counts = cells.T
    spare_before, spare_after = (spare_seats(lower, upper, n, k) for n in counts)
    tightest = np.flatnonzero(spare_after == spare_after.min())
    position = int(tightest[spare_before[tightest].argmin()])
    least, most, n_before, n_after = cells[position].tolist()
    return position, (least, most, n_before, n_after)


def disjoint_groups(
    quotas: list[QuotaConstraint], rows: Rows, attribute: int
) -> list[tuple[int, list[Label]]]:
    """List groups on one quota's column that share no label, each with its quota's number."""
    first = quotas[attribute].fitted
    if first.members is None:
        return [(attribute, [name]) for name in rows.attributes[attribute].names]
    groups: list[tuple[int, list[Label]]] = []
    for number, quota in enumerate(quotas):
        members = quota.fitted.members
        if quota.fitted.quota.column != first.quota.column or not members:
            continue
        if not any(set(members) & set(other) for _, other in groups):
            groups.append((number, members))
    return groups
