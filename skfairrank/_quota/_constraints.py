"""All the quotas on one batch of lists."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
import pandas as pd

from skfairrank._constraints._protocol import QuotaRow, Spans
from skfairrank._input._labels import entries_of
from skfairrank._input._ranking import Ranking
from skfairrank._input._rows import Rows
from skfairrank._quota._counts import QuotaConstraint
from skfairrank._quota._matrix import ConstraintMatrix, row_classes
from skfairrank._quota._recount import recount_quotas
from skfairrank._quota._summary import (
    asked_in_words,
    disjoint_groups,
    nearest_limit,
    seat_table,
    shares_by_label,
)
from skfairrank._quota._swaps import MissedPages, find_mending_swaps
from skfairrank._utils._text import clipped, counted
from skfairrank._utils._typing import Array, BoolArray, FloatArray, IntArray, Label


@dataclass(frozen=True)
class QuotaConstraints:
    """The `Constraints` of `QuotaReRanker`.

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

    def deadlines(self, original_rank: IntArray, done: int = 0) -> IntArray:
        """Return the rank by which the limit needs each of these rows, or any below the pages.

        `done` is the number of ranks that come before the pages.
        """
        limit, deepest = self.max_underranking, done + int(self.depth.max())
        if limit is None:
            return np.full(len(original_rank), deepest + 1)
        fits_int64 = limit.numerator * (deepest + 1) < 2**63
        ranks = np.arange(deepest + 2, dtype=np.int64 if fits_int64 else object)
        table = np.minimum(ranks * limit.numerator // limit.denominator, deepest + 1)
        return table.astype(np.int64).take(original_rank, mode="clip")

    # The rest is the `Constraints` protocol, which has the docstrings.

    subject = "The quotas"
    n_too_short = 0  # a page that is not full still has to keep the quotas
    recount_is_conclusive = False

    def recount(self, ranking: Ranking, rows: Rows, original: Ranking) -> Spans:
        spans = recount_quotas(ranking, self.quotas, self.k, self.depth)
        if (misses := spans.missed.max(axis=1) > 0).any():
            is_searched = spans.in_lists(misses, len(self.depth))
            searched = ranking.rows[is_searched.repeat(ranking.sizes)]
            offsets = np.append(0, (ranking.sizes * is_searched).cumsum())
            pages = MissedPages(spans.query[misses], spans.last[misses], self.k)
            deadline = self.deadlines(original.rank[searched])
            if self.held is not None:
                deadline[self.held[searched]] = 1
            matrix = self.matrix(searched)
            spans.avoidable[misses] = find_mending_swaps(matrix, offsets, pages, deadline)
        if self.held is None or not (unseated := self.held & (ranking.rank > self.k)).any():
            return spans
        # Held rows that lost their seat are the shortfall of one more quota, on the first page.
        n_lost = ranking.count(unseated)[spans.query] * (spans.last <= self.k)
        short, over = np.column_stack([spans.short, n_lost]), np.pad(spans.over, [(0, 0), (0, 1)])
        return Spans(spans.query, spans.last, short, over, spans.avoidable | (n_lost > 0))

    def worse_than(self, spans: Spans, reference: Spans) -> BoolArray:
        # A page may miss more because an earlier one has used the rows, so running totals count.
        # Earlier pages come first, so a later page cannot make up for one.
        running = (
            pd.DataFrame(spans.missed[:, : len(self.quotas)] - reference.missed)
            .groupby(spans.query)
            .cumsum()
        )
        return spans.in_lists(
            spans.avoidable | (running.to_numpy().max(axis=1) > 0), len(self.depth)
        )

    def row_classes(self, rows: Rows) -> IntArray:
        classes = row_classes(len(rows), *self.matrix(np.arange(len(rows))).pairs())
        return classes if self.held is None else 2 * classes + self.held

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
        if n_lost := spans.missed[span, len(self.quotas) :].sum():
            return f"in the top {last:,}{query_name}, which lacks {counted(n_lost, 'held row')}."
        quota = clipped(asked_in_words(self.quotas[number], self.k), 60)
        seats = counted(spans.missed[span, number], "seat")
        text = f'at ranks {first:,} to {last:,}{query_name}, where "{quota}" is missed by {seats}.'
        could_help = " A row from further down could have taken a seat there."
        return text + could_help if spans.avoidable[span] else text

    def shares_by_label(self, rows: Rows, attribute: int = 0) -> FloatArray:
        return shares_by_label(self.quotas[attribute], rows.attributes[attribute], self.k)

    def seat_table(self, rows: Rows) -> pd.DataFrame:
        return pd.concat(
            seat_table(quota, rows.attributes[number], rows.queries, self.k).assign(quota=number)
            for number, quota in enumerate(self.quotas)
        )

    def quota_table(
        self, spans: Spans, rows: Rows, original: Ranking, ranking: Ranking
    ) -> list[QuotaRow]:
        table, before, after = [], original.top(self.k), ranking.top(self.k)
        for number, quota in enumerate(self.quotas):
            labels = rows.attributes[number]
            nearest, seats = nearest_limit(quota, labels, rows.queries, before, after, self.k)
            table.append(
                QuotaRow(
                    repr(quota.fitted.quota),
                    len(np.unique(spans.query[spans.missed[:, number] > 0])),
                    int(spans.short[:, number].sum()),
                    int(spans.over[:, number].sum()),
                    *seats,
                    asked_in_words(quota, self.k),
                    nearest,
                )
            )
        return table

    def plotted_groups(self, rows: Rows, attribute: int = 0) -> list[list[Label]]:
        return [members for _, members in disjoint_groups(self.quotas, rows, attribute)]

    def plotted_bounds(
        self, rows: Rows, group: int, depth: int, attribute: int = 0
    ) -> dict[str, Array] | None:
        number, members = disjoint_groups(self.quotas, rows, attribute)[group]
        names = rows.attributes[attribute].names
        if not (present := [names.index(name) for name in members if name in names]):
            return None
        _, lower, _, upper = self.shares_by_label(rows, number)[present[0]]
        ranks = np.arange(self.k, min(depth, self.depth.max()) + 1, self.k)
        return {"rank": ranks, "lower": lower, "upper": upper}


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
