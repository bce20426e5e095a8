"""What the audit and the plots need to know about the reserves on one batch of lists."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from skfairrank._algorithms._sort import best_first
from skfairrank._constraints._protocol import (
    QuotaRow,
    Spans,
    blank_unbounded,
    make_seat_table,
    pooled_name,
)
from skfairrank._input._queries import Queries
from skfairrank._input._ranking import Ranking
from skfairrank._input._rows import Rows
from skfairrank._quota._constraints import QuotaConstraints
from skfairrank._quota._counts import make_quota_constraint
from skfairrank._quota._matrix import row_classes
from skfairrank._quota._reserve_fit import resized
from skfairrank._quota._reserves import ReserveRule, Seating
from skfairrank._quota._summary import nearest_limit
from skfairrank._quota._words import quota_in_words
from skfairrank._utils._text import clipped, counted
from skfairrank._utils._typing import Array, BoolArray, FloatArray, IntArray, Label


@dataclass(frozen=True)
class ReserveConstraints(ReserveRule):
    """The `Constraints` of `ReserveReRanker`.

    A ranking does not say which reserve seated whom, and no count of its top can tell whether the
    rule was followed. So unlike the other recounts, this one fills the reserves again, and compares
    the rows that they seat with as many of the ranking's first rows.

    Each list is one span, which is short by the seated rows that the top lacks, and by the seats
    that the floors lack. A seat that stays empty is part of the rule, and is no miss.
    """

    _seatings: list[Seating] = field(default_factory=list, repr=False, compare=False)

    def seating(self, rows: Rows) -> Seating:
        """Fill the reserves with this batch's rows. The result is kept for later calls."""
        if not self._seatings:
            by_score = best_first(
                rows.scores.sortable, rows.ascending, rows.queries.codes, rows.ties
            )
            self._seatings.append(self.seat(by_score))
        return self._seatings[0]

    @property
    def k(self) -> int:
        return sum(reserve.count for reserve in self.reserves)

    def classes(self) -> IntArray:
        """Number the rows, so that those which no reserve or quota tells apart share a number."""
        n_rows = int(self.queries.offsets[-1])
        if not self.fitted:
            return np.zeros(n_rows, dtype=np.int64)
        quotas = [
            make_quota_constraint(fitted, labels, self.queries, 1, 0.0, False)
            for fitted, labels in zip(self.fitted, self.attributes, strict=True)
        ]
        matrix = QuotaConstraints(quotas, 1, self.depth).matrix(np.arange(n_rows))
        return row_classes(n_rows, *matrix.pairs())

    def quota_names(self) -> dict[int, str]:
        """Name each quota and its reserve, by the number of its attribute."""
        return {
            number: f"{self.fitted[number].quota} in reserve {reserve.name!r}"
            for reserve in self.reserves
            for number in reserve.quotas
        }

    @cached_property
    def _floors(self) -> Counter[tuple[str, tuple[Label, ...]]]:
        """The seats that all the reserves keep for a group, by its column's repr and its labels."""
        floors: Counter[tuple[str, tuple[Label, ...]]] = Counter()
        for reserve in self.reserves:
            seats = {} if reserve.group is None else {reserve.group: reserve.count}
            for number in reserve.quotas if reserve.count else []:
                seats[number] = resized(self.fitted[number], reserve.count).counts(reserve.count)[0]
            own: Counter[tuple[str, tuple[Label, ...]]] = Counter()
            for number, count in seats.items():
                if members := self.fitted[number].members:
                    # Two floors on one group in one reserve are met by the same seats.
                    own |= Counter({(repr(self.fitted[number].quota.column), (*members,)): count})
            floors += own
        return floors

    def _floors_on(self, attribute: int) -> dict[tuple[Label, ...], int]:
        """Return the seats kept for each group on one attribute's column."""
        column = repr(self.fitted[attribute].quota.column) if self.fitted else None
        return {group: seats for (own, group), seats in self._floors.items() if own == column}

    # The rest is the `Constraints` protocol, which has the docstrings.

    subject = "The reserves"
    n_too_short = 0
    recount_is_conclusive = True

    @property
    def depth(self) -> IntArray:
        return np.minimum(self.queries.sizes, self.k)

    def recount(self, ranking: Ranking, rows: Rows, original: Ranking) -> Spans:
        seating = self.seating(rows)
        in_top = ranking.rank <= self.queries.per_row(seating.filled.sum(axis=1))
        left_out = ranking.count((seating.reserve >= 0) & ~in_top)
        short = (seating.short.sum(axis=1) + left_out)[:, None]
        return Spans(np.arange(len(short)), self.depth, short, np.zeros_like(short), left_out > 0)

    def worse_than(self, spans: Spans, reference: Spans) -> BoolArray:
        return spans.avoidable

    def row_classes(self, rows: Rows) -> IntArray:
        return self.classes()

    @property
    def span_name(self) -> str:
        return "seat"

    def why_unchecked(self) -> str | None:
        return None

    def top_k_miss(self, ranking: Ranking, rows: Rows) -> str | None:
        return None

    def describe_miss(
        self, ranking: Ranking, rows: Rows, spans: Spans, span: int, query_name: str, cause: bool
    ) -> str:
        where, short = (
            f"in the top {spans.last[span]:,}{query_name}",
            self.seating(rows).short[span],
        )
        if spans.avoidable[span]:
            left_out = counted(spans.short[span, 0] - short.sum(), "row")
            return f"{where}, where the seats leave out {left_out} that the rule seats."
        quota = clipped(self.quota_names()[int(short.argmax())], 90)
        return f"{where}, where {quota} is missed by {counted(short.max(), 'seat')}."

    def shares_by_label(self, rows: Rows, attribute: int = 0) -> FloatArray:
        # A cap binds only one reserve's seats, so it is no cap on a share of the top k.
        names = rows.attributes[attribute].names
        shares = np.tile([0.0, 0.0, 1.0, 1.0], (len(names) + 1, 1))
        for members, seats in self._floors_on(attribute).items():
            codes = [code for code, name in enumerate(names) if name in members]
            shares[codes, :2] = np.maximum(shares[codes, :2], seats / self.k)
        return blank_unbounded(shares)

    def seat_table(self, rows: Rows) -> pd.DataFrame:
        names = np.fromiter((pooled_name([*group]) for _, group in self._floors), dtype=object)
        seats = np.fromiter(self._floors.values(), dtype=np.int64)
        query, group = np.indices((len(self.queries), len(names))).reshape(2, -1)
        return make_seat_table(query, names[group], self.k, seats[group], self.k)

    def quota_table(
        self, spans: Spans, rows: Rows, original: Ranking, ranking: Ranking
    ) -> list[QuotaRow]:
        table, seating, names = [], self.seating(rows), self.quota_names()
        for position, reserve in enumerate(self.reserves):
            for number in reserve.quotas:
                k, nearest, seats = self._nearest_limit(position, number, seating, original)
                words = f"{reserve.name}: {quota_in_words(resized(self.fitted[number], k), k)}"
                short = seating.short[:, number]
                misses = int(np.count_nonzero(short)), int(short.sum()), 0
                table.append(QuotaRow(names[number], *misses, *seats, words, nearest))
        return table

    def _nearest_limit(
        self, position: int, number: int, seating: Seating, original: Ranking
    ) -> tuple[int, str, tuple[int, int, int, int]]:
        """Return a list's seats offered, and `nearest_limit` there, for one quota of a reserve.

        The seats "before" are those that the reserve would have filled if it had no quotas.
        """
        reserve, offered, lists = (
            self.reserves[position],
            seating.offered[:, position],
            original.lists,
        )
        was_free = (seating.reserve < 0) | (seating.reserve >= position)
        is_candidate = was_free & self.eligible(reserve)
        before = is_candidate & (original.running(is_candidate)[original.slot] <= offered[lists])
        after, found = seating.reserve == position, []
        for k in np.unique(offered[offered > 0]).tolist():
            fitted = resized(self.fitted[number], k)
            rows = np.flatnonzero(is_candidate & (offered[lists] == k))
            present, codes, sizes = np.unique(lists[rows], return_inverse=True, return_counts=True)
            if len(present) < np.count_nonzero(offered == k):  # some list has no candidates
                found.append((k, "", (*fitted.counts(k), 0, 0)))
            if len(rows):
                queries = Queries(codes, None, np.append(0, sizes.cumsum()))
                labels = self.attributes[number].take(rows)
                # Labels that only other rows have must not be asked for a floor.
                labels = labels.recoded(
                    [labels.names[c] for c in np.flatnonzero(labels.counts()[:-1])]
                )
                quota = make_quota_constraint(fitted, labels, queries, k, 0.0, False)
                found.append(
                    (k, *nearest_limit(quota, labels, queries, before[rows], after[rows], k))
                )

        def to_spare(one: tuple[int, str, tuple[int, int, int, int]]) -> float:
            k, _, (least, most, _, seats) = one
            return min(seats - least if least else np.inf, most - seats if most < k else np.inf)

        # If no list offers a seat here, word the quota as if the reserve had them all.
        return min(found, key=to_spare, default=(self.k, "", (0, 0, 0, 0)))

    def plotted_groups(self, rows: Rows, attribute: int = 0) -> list[list[Label]]:
        groups: list[list[Label]] = []
        for members in self._floors_on(attribute):
            if not any(set(members) & set(other) for other in groups):
                groups.append([*members])
        return groups

    def plotted_bounds(
        self, rows: Rows, group: int, depth: int, attribute: int = 0
    ) -> dict[str, Array] | None:
        seats = self._floors_on(attribute)[(*self.plotted_groups(rows, attribute)[group],)]
        ranks = np.arange(self.k, min(depth, self.depth.max()) + 1, self.k)
        return {"rank": ranks, "lower": np.array(seats / self.k), "upper": np.array(np.nan)}
