"""All the quotas on one batch of lists."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._constraints._protocol import Spans
from skfairrank._input._labels import entries_of
from skfairrank._input._ranking import Ranking
from skfairrank._input._rows import Rows
from skfairrank._quota._counts import QuotaConstraint
from skfairrank._quota._matrix import ConstraintMatrix, row_classes
from skfairrank._quota._recount import recount_quotas
from skfairrank._quota._summary import disjoint_groups, seat_table, shares_by_label
from skfairrank._utils._text import clipped, counted
from skfairrank._utils._typing import Array, BoolArray, FloatArray, IntArray, Label


@dataclass(frozen=True)
class QuotaConstraints:
    """The demands on each page of k ranks, down to each list's `depth`."""

    quotas: list[QuotaConstraint]
    k: int
    depth: Array

    def matrix(self, rows: Array) -> ConstraintMatrix:
        """Return the quotas on these rows, which it numbers from 0."""
        parts, row_index, first = [], [], 0
        for one_quota in self.quotas:
            entries, own = entries_of(one_quota.row_index, rows)
            cells = one_quota.indices.take(entries).astype(np.int32, copy=False)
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

    # The rest is the `Constraints` protocol, which has the docstrings.

    subject = "The quotas"
    n_too_short = 0  # a page that is not full still has to keep the quotas
    recount_is_conclusive = False

    def recount(self, ranking: Ranking, rows: Rows) -> Spans:
        return recount_quotas(ranking, self.quotas, self.k, self.depth)

    def worse_than(self, spans: Spans, reference: Spans) -> BoolArray:
        excess = np.zeros((len(self.depth), len(self.quotas)), dtype=np.int64)
        np.add.at(excess, spans.query, spans.missed - reference.missed)
        return excess.max(axis=1) > 0

    def row_classes(self, rows: Rows) -> IntArray:
        return row_classes(len(rows), *self.matrix(np.arange(len(rows))).pairs())

    @property
    def span_name(self) -> str:
        return f"page of {self.k:,} ranks"

    def why_unchecked(self) -> str | None:
        return None

    def describe_miss(
        self, ranking: Ranking, rows: Rows, spans: Spans, span: int, query_name: str, cause: bool
    ) -> str:
        number, last = int(spans.missed[span].argmax()), int(spans.last[span])
        first = (last - 1) // self.k * self.k + 1
        quota = clipped(repr(self.quotas[number].fitted.quota), 60)
        seats = counted(spans.missed[span, number], "seat")
        return f"at ranks {first:,} to {last:,}{query_name}: {quota}, by {seats}."

    def shares_by_label(self, rows: Rows, attribute: int = 0) -> FloatArray:
        return shares_by_label(self.quotas[attribute], rows.attributes[attribute], self.k)

    def seat_table(self, rows: Rows) -> pd.DataFrame:
        return pd.concat(
            seat_table(quota, rows.attributes[number], rows.queries, self.k).assign(quota=number)
            for number, quota in enumerate(self.quotas)
        )

    def quota_table(self, spans: Spans) -> list[tuple[str, int, int, int]]:
        return [
            (
                repr(quota.fitted.quota),
                len(np.unique(spans.query[spans.missed[:, number] > 0])),
                spans.short[:, number].sum(),
                spans.over[:, number].sum(),
            )
            for number, quota in enumerate(self.quotas)
        ]

    def plotted_groups(self, rows: Rows) -> list[list[Label]]:
        return [members for _, members in disjoint_groups(self.quotas, rows.labels)]

    def plotted_bounds(self, rows: Rows, group: int, depth: int) -> dict[str, Array] | None:
        number, members = disjoint_groups(self.quotas, rows.labels)[group]
        names = rows.labels.names
        if not (present := [names.index(name) for name in members if name in names]):
            return None
        _, lower, _, upper = self.shares_by_label(rows, number)[present[0]]
        ranks = np.arange(self.k, min(depth, self.depth.max()) + 1, self.k)
        return {"rank": ranks, "lower": lower, "upper": upper}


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
