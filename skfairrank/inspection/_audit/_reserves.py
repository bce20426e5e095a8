"""Check reserved seats.

A ranking does not say which reserve seated whom, and no count of its top can tell whether the rule
was followed. So unlike the other checks, this one uses the re-ranker's own code. It fills the
reserves again, and compares the rows that they seat with as many of the ranking's first rows.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skfairrank._algorithms._lists import best_first
from skfairrank._input._queries import Queries
from skfairrank._input._ranking import Ranking
from skfairrank._quota._constraints import make_quota_constraint
from skfairrank._quota._fitted import quota_in_words
from skfairrank._quota._reserves import ReserveConstraints, Seating, resized
from skfairrank._utils._text import clipped, counted
from skfairrank._utils._typing import Array, FloatArray, IntArray, Label
from skfairrank.inspection._audit._checker import (
    Checker,
    Miss,
    QuotaRow,
    Spans,
    make_seat_table,
    pooled_name,
)
from skfairrank.inspection._audit._quotas import nearest_limit, spare_seats

# A list's nearness to a quota's limit, the seats that it offers, and the result of `nearest_limit`.
_Nearest = tuple[tuple[float, ...], int, str, tuple[int, int, int, int]]


@dataclass(frozen=True)
class ReserveChecker(Checker):
    """The checker of `ReserveReRanker`.

    Each list is one span, which is short by the seated rows that the top lacks, and by the seats
    that the floors lack. A seat that stays empty is part of the rule, and is no miss.
    """

    constraints: ReserveConstraints

    @cached_property
    def seating(self) -> Seating:
        rows = self.rows
        by_score = best_first(rows.scores.sortable, rows.ascending, rows.queries.codes, rows.ties)
        return self.constraints.seat(by_score)

    def recount(self, ranking: Ranking, original: Ranking) -> Spans:
        in_top = ranking.rank <= self.rows.queries.per_row(self.seating.filled.sum(axis=1))
        left_out = ranking.count((self.seating.reserve >= 0) & ~in_top)
        short, lists = (
            (self.seating.short.sum(axis=1) + left_out)[:, None],
            np.arange(len(left_out)),
        )
        return Spans(lists, self.constraints.depth, short, np.zeros_like(short), left_out > 0)

    def row_classes(self) -> IntArray:
        return self.constraints.classes()

    def n_empty(self, ranking: Ranking) -> IntArray:
        return self.size - self.seating.filled.sum(axis=1)

    def names(self) -> tuple[str, str]:
        return "The reserves", "seat"

    def describe_miss(self, ranking: Ranking, spans: Spans, span: int) -> Miss:
        ranks, short = f"in the top {spans.last[span]:,}", self.seating.short[span]
        if spans.avoidable[span]:
            left_out = counted(spans.short[span, 0] - short.sum(), "row")
            return Miss(ranks, f"where the seats leave out {left_out} that the rule seats.")
        quota = clipped(self.constraints.quota_names()[int(short.argmax())], 90)
        return Miss(ranks, f"where {quota} is missed by {counted(short.max(), 'seat')}.")

    @cached_property
    def _floors(self) -> Counter[tuple[str, tuple[Label, ...]]]:
        """The seats that all the reserves keep for a group, by its column's repr and its labels."""
        floors: Counter[tuple[str, tuple[Label, ...]]] = Counter()
        fitted = self.constraints.fitted
        for reserve in self.constraints.reserves:
            seats = {} if reserve.group is None else {reserve.group: reserve.count}
            for number in reserve.quotas if reserve.count else []:
                seats[number] = resized(fitted[number], reserve.count).counts(reserve.count)[0]
            own: Counter[tuple[str, tuple[Label, ...]]] = Counter()
            for number, count in seats.items():
                if members := fitted[number].members:
                    # Two floors on one group in one reserve are met by the same seats.
                    own |= Counter({(repr(fitted[number].quota.column), (*members,)): count})
            floors.update(own)
        return floors

    def shares_by_label(self, attribute: int) -> FloatArray:
        # A cap binds only one reserve's seats, so it is no cap on a share of the top k.
        names, fitted = self.rows.attributes[attribute].names, self.constraints.fitted
        shares = np.full((len(names) + 1, 4), np.nan)
        if fitted and (members := fitted[attribute].members):
            seats = self._floors[repr(fitted[attribute].quota.column), (*members,)]
            shares[[name in members for name in [*names, None]], :2] = seats / self.size or np.nan
        return shares

    def seat_table(self) -> pd.DataFrame:
        names = np.fromiter((pooled_name([*group]) for _, group in self._floors), dtype=object)
        seats, k = np.fromiter(self._floors.values(), dtype=np.int64), self.size
        query, group = np.indices((len(self.rows.queries), len(names))).reshape(2, -1)
        return make_seat_table(query, names[group], k, seats[group], k)

    def reserve_table(self, scores: Array, ascending: bool) -> pd.DataFrame:
        """Tabulate each reserve's seats, and the worst of the `scores` that it seated."""
        seating, names = self.seating, [reserve.name for reserve in self.constraints.reserves]
        by_reserve = pd.Series(scores, dtype=float).groupby(seating.reserve)
        cutoff = (by_reserve.max() if ascending else by_reserve.min()).reindex(range(len(names)))
        seats = {"n_offered": seating.offered.sum(axis=0), "n_filled": seating.filled.sum(axis=0)}
        return pd.DataFrame({"reserve": names, **seats, "cutoff": cutoff})

    def quota_table(self, spans: Spans, original: Ranking, ranking: Ranking) -> list[QuotaRow]:
        table, names = [], self.constraints.quota_names()
        for position, reserve in enumerate(self.constraints.reserves):
            for number in reserve.quotas:
                nearness, k, label, seats = self._nearest_limit(position, number, original)
                asked = quota_in_words(resized(self.constraints.fitted[number], k), k)
                short = self.seating.short[:, number]
                misses = int(np.count_nonzero(short)), int(short.sum()), 0
                words = f"{reserve.name}: {asked}", label, nearness
                table.append(QuotaRow(names[number], *misses, *seats, *words))
        return table

    def _nearest_limit(self, position: int, number: int, original: Ranking) -> _Nearest:
        """Find the list that is nearest to the limit of one quota of a reserve.

        The seats "before" are those of the rows that the scores alone put in the top k, if they may
        take this reserve's seats and have none in another.
        """
        rule, seating, lists = self.constraints, self.seating, original.lists
        offered, after = seating.offered[:, position], seating.reserve == position
        is_eligible, has_none = rule.eligible(rule.reserves[position]), seating.reserve < 0
        is_candidate = is_eligible & (has_none | (seating.reserve >= position))
        before = is_eligible & (has_none | after) & original.top(self.size)
        # If no list offers a seat here, word the quota as if the reserve had them all.
        found: list[_Nearest] = [((np.inf, np.inf), self.size, "", (0, 0, 0, 0))]

        def add(k: int, label: str, seats: tuple[int, int, int, int], *tie_break: int) -> None:
            least, most, _, n = seats
            spare = min(n - least if least else np.inf, most - n if most < k else np.inf)
            found.append(((spare, k, *tie_break), k, label, seats))

        for k in np.unique(offered[offered > 0]).tolist():
            fitted = resized(rule.fitted[number], k)
            rows = np.flatnonzero(is_candidate & (offered[lists] == k))
            present, codes, sizes = np.unique(lists[rows], return_inverse=True, return_counts=True)
            if len(present) < np.count_nonzero(offered == k):  # some list has no candidates
                add(k, "", (*fitted.counts(k), 0, 0), 0)
            if len(rows):
                queries = Queries(codes, None, np.append(0, sizes.cumsum()))
                labels = rule.attributes[number].take(rows)
                # Labels that only other rows have must not be asked for a floor.
                labels = labels.recoded(
                    [labels.names[c] for c in labels.counts()[:-1].nonzero()[0]]
                )
                quota = make_quota_constraint(fitted, labels, queries, k, 0.0, False)
                label, seats = nearest_limit(quota, labels, queries, before[rows], after[rows], k)
                add(k, label, seats, 1, spare_seats(*seats[:3], k).item())
        return min(found)

    def _disjoint_groups(self, attribute: int) -> list[tuple[int, list[Label]]]:
        # Only floors are drawn, and only a named group has one.
        column, groups = self.info.attributes[attribute].column, list[tuple[int, list[Label]]]()
        for number, one in enumerate(self.info.attributes):
            for members in one.groups if one.column == column else []:
                is_new = not any(set(members) & set(other) for _, other in groups)
                if is_new and self._floors[repr(column), (*members,)]:
                    groups.append((number, members))
        return groups
