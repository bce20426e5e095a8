"""Tabulate what a re-ranker asked for, in shares and in seats."""

from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._labels import Labels
from skfairrank._quota._constraints import QuotaConstraint
from skfairrank._result import Problem
from skfairrank._utils._typing import Array, Label

SHARES = ["floor_asked", "floor_enforced", "cap_asked", "cap_enforced"]


def shares_by_label(problem: Problem, number: int = 0) -> Array:
    """Return `SHARES` for each label of one attribute and for none, as means over the lists."""
    labels, constraints = problem.rows.attributes[number], problem.constraints
    if problem.info.by_quota:
        shares = _of_demand(constraints.quotas[number], labels, constraints.k)
    else:
        seats, bounds = constraints.count_bounds, constraints.bounds
        ranks = seats.size or seats.depth[:, None]
        lower, upper = (side[seats.last_row] / ranks for side in (seats.lower, seats.upper))
        sides = (
            bounds.lower[constraints.bounds_index],
            lower,
            bounds.upper[constraints.bounds_index],
            upper,
        )
        by_code = np.column_stack([side.mean(axis=0) for side in sides])
        shares = by_code[bounds.codes_of([*labels.names, None])]
    shares[shares[:, 0] <= 0, :2] = np.nan
    shares[shares[:, 2] >= 1, 2:] = np.nan
    return shares


def _of_demand(quota: QuotaConstraint, labels: Labels, k: int) -> Array:
    by_cell = np.column_stack([quota.shares[0], quota.lower / k, quota.shares[1], quota.upper / k])
    shares = np.tile([0.0, 0.0, 1.0, 1.0], (len(labels.names) + 1, 1))
    if members := quota.fitted.members:
        is_member = np.append([name in members for name in labels.names], False).astype(bool)
        shares[is_member] = by_cell.mean(axis=0)
    elif labels.names:
        cells, first = np.unique(quota.cells, return_index=True)
        codes, cells = labels.codes[first[cells >= 0]], cells[cells >= 0]
        means = pd.DataFrame(by_cell[cells]).groupby(codes).mean()
        shares[means.index] = means.to_numpy()
    return shares


def seats_table(problem: Problem) -> pd.DataFrame:
    constraints, queries = problem.constraints, problem.rows.queries
    if problem.info.by_quota:
        each = enumerate(zip(constraints.quotas, problem.rows.attributes, strict=True))
        table = pd.concat([_quota_seats(problem, *one).assign(quota=n) for n, one in each])
    else:
        seats, (query, code) = (
            constraints.count_bounds,
            constraints.bounds.binding[constraints.bounds_index].nonzero(),
        )
        names = np.fromiter(map(_pooled, constraints.bounds.members), dtype=object)
        counts = (side[seats.last_row[query], code] for side in (seats.lower, seats.upper))
        table = _seats(query, names[code], seats.size or seats.depth[query], *counts)
    table = table.iloc[np.argsort(np.argsort(queries.by_id())[table["query"]], kind="stable")]
    if queries.ids is not None:
        table = table.assign(query=queries.ids[table["query"].to_numpy()])
    return table.reset_index(drop=True)


def _quota_seats(problem: Problem, quota: QuotaConstraint, labels: Labels) -> pd.DataFrame:
    fitted, queries, k = quota.fitted, problem.rows.queries, problem.constraints.k
    if fitted.mode != "band":
        names = np.fromiter([_pooled(fitted.members or [None])] * len(queries), dtype=object)
        lower = quota.total_floor if fitted.members else fitted.counts(k)[0]
        return _seats(np.arange(len(queries)), names, k, lower, fitted.counts(k)[1])
    held = {"query": labels.per_code(queries.of_rows()), "code": labels.codes, "cell": quota.cells}
    query, code, cell = pd.DataFrame(held)[quota.cells >= 0].drop_duplicates().to_numpy().T
    names = np.fromiter(labels.names, dtype=object)[code]
    return _seats(query, names, k, quota.lower[cell], quota.upper[cell])


def _seats(query: Array, group: Array, ranks: Any, lower: Any, upper: Any) -> pd.DataFrame:
    about = {"query": query, "group": pd.Series(group, dtype=object), "ranks": ranks}
    return pd.DataFrame({**about, "min_count": lower, "max_count": upper})


def _pooled(members: list[Any]) -> Label:
    return members[0] if len(members) == 1 else tuple(members)
