"""Ranking under reserved seats."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from skfairrank._input._columns import Columns
from skfairrank._input._labels import Labels
from skfairrank._input._params import check_positive
from skfairrank._input._queries import Queries, one_list
from skfairrank._input._rows import Rows
from skfairrank._policy._base import CandidateSpec, Policy, Reranked
from skfairrank._quota._fitted import FittedQuota
from skfairrank._quota._labels import QuotaLabels
from skfairrank._quota._reserves import FittedReserve, ReserveConstraints, Seating, seated_first
from skfairrank._result import Result
from skfairrank._utils import _diagnostics
from skfairrank._utils._text import counted
from skfairrank._utils._typing import IntArray


@dataclass(frozen=True)
class ReserveLabels(QuotaLabels):
    """The `LabelReader` for reserves. It has the `reserves` only while fitting."""

    reserves: Sequence[FittedReserve] = ()

    def from_table(self, columns: Columns) -> tuple[list[Labels], list[int]]:
        labels, used = super().from_table(columns)
        if (names := columns.table.names) and "reserve" in [names[position] for position in used]:
            raise ValueError(
                "The labels are in a column named 'reserve', which the output would overwrite. "
                "Rename it, for example with X.rename(columns={'reserve': 'category'})."
            )
        return labels, used

    def _read(self, columns: Columns) -> tuple[list[Labels], list[int]]:
        # Look for the groups' columns first, so that an error names the reserve.
        for reserve in [] if columns.table.is_vector else self.reserves:
            if self.quotas and reserve.group is not None:
                column = self.quotas[reserve.group].column
                columns.get_one_or_many(column, f"reserve {reserve.name!r}")
        labels, used = super()._read(columns)
        # Every re-ranker has an attribute. Open reserves with no quotas put all rows in one group.
        return labels or [Labels(np.zeros(columns.table.n_rows, dtype=np.int16), ["all"])], used


@dataclass(frozen=True, eq=False)
class ReservePolicy(Policy[ReserveConstraints]):
    """The policy of `ReserveReRanker`. `quotas` is by attribute, and `n_seats` is its k."""

    reserves: list[FittedReserve]
    quotas: list[FittedQuota]
    n_seats: int
    time_limit: float

    added_columns: ClassVar = [*Policy.added_columns, "reserve"]
    leaves_seats_empty: ClassVar = True

    def constraints(self, attributes: list[Labels], queries: Queries) -> ReserveConstraints:
        seconds = check_positive("time_limit", self.time_limit)
        return ReserveConstraints(self.reserves, self.quotas, attributes, queries, seconds)

    def top_k_constraints(
        self, attributes: list[Labels], queries: Queries, k: int
    ) -> tuple[ReserveConstraints, list[_diagnostics.Diagnostic]]:
        cut: list[_diagnostics.Diagnostic] = []
        if k > self.n_seats:
            remedy = f"reserves whose counts add up to {k:,}"
            cut = _diagnostics.TopKBeyondBounds.among(queries.lengths, k, self.n_seats, remedy)
        elif k < self.n_seats and self.quotas:
            n_cut = int(np.count_nonzero(queries.lengths > k))
            cut = [TopKCutsSeats(n_cut, len(queries), k, self.n_seats)] if n_cut else []
        return self.constraints(attributes, queries), cut

    def candidates(self, attributes: list[Labels], k: int) -> CandidateSpec:
        # Of rows that nothing tells apart, each reserve takes the best that are left.
        n_rows, depth = attributes[0].n_rows, max(k, self.n_seats)
        found = self.constraints(attributes, one_list(n_rows)).classes()
        distinct, classes = np.unique(found, return_inverse=True)
        if len(distinct) * depth > n_rows:  # there is little or nothing to drop
            return CandidateSpec.keep_all(n_rows)
        return CandidateSpec(classes, len(distinct), depth, False)

    def rerank(self, rows: Rows, constraints: ReserveConstraints, by_score: IntArray) -> Reranked:
        seating = constraints.seat(by_score)
        order = seated_first(seating, by_score, rows.queries.offsets)
        return Reranked(order, _warnings(constraints, seating, by_score), seating)

    def last_rank_of_top(self, k: int) -> int | None:
        # Only seated rows move ahead of others.
        return self.n_seats + k

    def pandas_columns(self, result: Result[ReserveConstraints]) -> dict[str, Any]:
        names = pd.Series([reserve.name for reserve in self.reserves])  # in pandas' type for text
        return result.columns | {"reserve": names.array.take(positions(result), allow_fill=True)}


def positions(result: Result[ReserveConstraints]) -> IntArray:
    """Return the ``reserve`` column of an array. With no rows, there is no seating."""
    return np.empty(0, dtype=np.int64) if result.seating is None else result.seating.reserve


def _warnings(
    constraints: ReserveConstraints, seating: Seating, by_score: IntArray
) -> list[_diagnostics.Diagnostic]:
    """Warn of seats left empty, of floors missed, and of a solver that ran out of time."""
    is_last = [reserve.unfilled_to is None for reserve in constraints.reserves]
    names = [reserve.name for reserve in constraints.reserves]
    found = SeatsLeftEmpty.among(names, (seating.offered - seating.filled) * is_last)
    if seating.short.any():
        by_number = constraints.quota_names()
        numbers, quotas = list(by_number), list(by_number.values())
        short, anyway = seating.short, constraints.short_if_first(by_score, seating)
        lacking = np.minimum(short, anyway)
        found += _diagnostics.QuotasGaveWay.among(quotas, lacking[:, numbers])
        found += _diagnostics.EarlierReservesTookRows.among(quotas, (short - lacking)[:, numbers])
    gaps, n_lists = seating.gaps.values(), len(constraints.queries)
    return found + _diagnostics.Unproven.among(gaps, n_lists, constraints.seconds)


@dataclass(frozen=True)
class SeatsLeftEmpty(_diagnostics.InLists):
    """Reserves had seats that they could neither fill nor pass on: `seats`, by their name."""

    seats: dict[str, int]

    @classmethod
    def among(cls, names: list[str], empty: IntArray) -> list[_diagnostics.Diagnostic]:
        """Return this diagnostic if any seats are `empty`, by list (rows) and reserve (columns)."""
        seats = dict(zip(names, empty.sum(axis=0).tolist(), strict=True))
        return [cls(int(empty.any(axis=1).sum()), len(empty), seats)] if empty.any() else []

    @classmethod
    def merged(cls, alike: Sequence[Any], n_lists: int) -> _diagnostics.Diagnostic:
        seats = {name: sum(one.seats[name] for one in alike) for name in alike[0].seats}
        return cls(sum(one.n_lists for one in alike), n_lists, seats)

    def message(self) -> str:
        each = "; ".join(f"{counted(n, 'seat')} of {name!r}" for name, n in self.seats.items() if n)
        return (
            f"Seats stay empty in {self.lists}, because too few rows may take them: {each}. A row "
            "with no reserve is not selected, whatever its rank. To pass seats on, set unfilled_to."
        )


@dataclass(frozen=True)
class TopKCutsSeats(_diagnostics.InLists):
    """`top_k` was asked for `k` items, which is fewer than the reserves' `n_seats`."""

    k: int
    n_seats: int

    def message(self) -> str:
        return (
            f"You asked for the top {self.k:,} of {self.n_seats:,} seats. Seated items are in "
            f"order of score, so in {self.lists} those in reserved seats may be cut off. Leave k "
            "out to get them all."
        )
