"""Tabulate what a quota asks for, in shares and in seats, for the audit and the plots."""

import numpy as np
import pandas as pd

from skfairrank._constraints._protocol import blank_unbounded, make_seat_table, pooled_name
from skfairrank._input._labels import Labels
from skfairrank._input._queries import Queries
from skfairrank._quota._counts import QuotaConstraint
from skfairrank._utils._typing import FloatArray, Label


def shares_by_label(quota: QuotaConstraint, labels: Labels, k: int) -> FloatArray:
    """Return one quota's part of `Constraints.shares_by_label`."""
    by_constraint = np.column_stack(
        [quota.shares[0], quota.lower / k, quota.shares[1], quota.upper / k]
    )
    shares = np.tile([0.0, 0.0, 1.0, 1.0], (len(labels.names) + 1, 1))
    if members := quota.fitted.members:
        is_member = np.append([name in members for name in labels.names], False).astype(bool)
        shares[is_member] = by_constraint.mean(axis=0)
    elif labels.names:
        constraints, first = np.unique(quota.indices, return_index=True)
        codes, constraints = labels.codes[first[constraints >= 0]], constraints[constraints >= 0]
        sums = pd.DataFrame(by_constraint[constraints]).groupby(codes).sum()
        # A list that lacks a label has no constraint on it, and so adds 0 to its floor and cap.
        n_lists = len(quota.total_floor) if differs_by_list(quota, labels) else 1
        shares[sums.index] = sums.to_numpy() / n_lists
        is_capped = np.bincount(codes, quota.shares[1][constraints] < 1, len(shares)) > 0
        shares[~is_capped, 2:] = 1
    return blank_unbounded(shares)


def differs_by_list(quota: QuotaConstraint, labels: Labels) -> bool:
    """Tell whether a quota on each label has separate constraints for each list.

    Otherwise it has one constraint for each label, and every list has all of their floors.
    """
    return len(quota.lower) != len(labels.names) or bool(quota.total_floor[0] < quota.lower.sum())


def seat_table(quota: QuotaConstraint, labels: Labels, queries: Queries, k: int) -> pd.DataFrame:
    """Return one quota's part of `Constraints.seat_table`. The group None is "each label"."""
    fitted = quota.fitted
    if fitted.mode != "band":
        names = np.fromiter([pooled_name(fitted.members or [None])] * len(queries), dtype=object)
        lower = quota.total_floor if fitted.members else fitted.counts(k)[0]
        return make_seat_table(np.arange(len(queries)), names, k, lower, fitted.counts(k)[1])
    if not differs_by_list(quota, labels):  # a list is asked even for the labels that it lacks
        query, code = np.divmod(np.arange(len(queries) * len(labels.names)), len(labels.names))
        names = np.fromiter(labels.names, dtype=object)[code]
        return make_seat_table(query, names, k, quota.lower[code], quota.upper[code])
    entries = pd.DataFrame(
        {"query": labels.per_code(queries.of_rows()), "code": labels.codes, "index": quota.indices}
    )
    query, code, constraint = entries[quota.indices >= 0].drop_duplicates().to_numpy().T
    names = np.fromiter(labels.names, dtype=object)[code]
    return make_seat_table(query, names, k, quota.lower[constraint], quota.upper[constraint])


def disjoint_groups(quotas: list[QuotaConstraint], labels: Labels) -> list[tuple[int, list[Label]]]:
    """List groups on the first quota's column that share no label, each with its quota's number."""
    first = quotas[0].fitted
    if first.members is None:
        return [(0, [name]) for name in labels.names]
    groups: list[tuple[int, list[Label]]] = []
    for number, quota in enumerate(quotas):
        members = quota.fitted.members
        if quota.fitted.quota.column != first.quota.column or not members:
            continue
        if not any(set(members) & set(other) for _, other in groups):
            groups.append((number, members))
    return groups
