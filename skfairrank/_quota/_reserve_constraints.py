"""What the audit and the plots need to know about the reserves on one batch of lists."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skfairrank._constraints._protocol import Spans, blank_unbounded, make_seat_table, pooled_name
from skfairrank._input._ranking import Ranking
from skfairrank._input._rows import Rows
from skfairrank._quota._constraints import QuotaConstraints
from skfairrank._quota._counts import make_quota_constraint
from skfairrank._quota._matrix import row_classes
from skfairrank._quota._reserve_fit import resized
from skfairrank._quota._reserves import ReserveRule
from skfairrank._utils._text import clipped, counted
from skfairrank._utils._typing import Array, BoolArray, FloatArray, IntArray, Label


@dataclass(frozen=True)
class ReserveConstraints(ReserveRule):
    """The `Constraints` of `ReserveReRanker`.

    A ranking does not say which reserve seated whom, and no count of its top can tell whether the
    rule was followed. So unlike the other recounts, this one fills the reserves again, and compares
    the rows that they seat with as many of the ranking's first rows.

    Each list is one span. Its `Spans` have a column for each attribute, with the seats by which
    that quota's floors are short, and a last column for the seated rows that the top lacks.
    """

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
        seating = self.seat(original.rows)
        in_top = ranking.rank <= self.queries.per_row(seating.filled.sum(axis=1))
        left_out = ranking.count((seating.reserve >= 0) & ~in_top)
        short = np.column_stack([seating.short, left_out])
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
        where, short = f"in the top {spans.last[span]:,}{query_name}", spans.short[span]
        if spans.avoidable[span]:
            return f"{where}: the seats leave out {counted(short[-1], 'row')} that the rule seats."
        quota = clipped(self.quota_names()[int(short.argmax())], 90)
        return f"{where}: {quota}, by {counted(short.max(), 'seat')}."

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

    def quota_table(self, spans: Spans) -> list[tuple[str, int, int, int]]:
        return [
            (name, int(np.count_nonzero(spans.short[:, number])), spans.short[:, number].sum(), 0)
            for number, name in self.quota_names().items()
        ]

    def plotted_groups(self, rows: Rows) -> list[list[Label]]:
        groups: list[list[Label]] = []
        for members in self._floors_on(0):
            if not any(set(members) & set(other) for other in groups):
                groups.append([*members])
        return groups

    def plotted_bounds(self, rows: Rows, group: int, depth: int) -> dict[str, Array] | None:
        seats = self._floors_on(0)[(*self.plotted_groups(rows)[group],)]
        ranks = np.arange(self.k, min(depth, self.depth.max()) + 1, self.k)
        return {"rank": ranks, "lower": np.array(seats / self.k), "upper": np.array(np.nan)}
