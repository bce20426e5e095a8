"""The share bounds on one batch of lists, and the counts that they became."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from skfairrank._constraints._count_bounds import CountBounds
from skfairrank._constraints._prefixes import BinomialRule, PrefixRule
from skfairrank._constraints._protocol import (
    QuotaRow,
    Spans,
    blank_unbounded,
    make_seat_table,
    pooled_name,
)
from skfairrank._constraints._recount import (
    ViolationDetail,
    recount_groups,
    recount_top,
    violation_at,
    with_top,
)
from skfairrank._constraints._share_bounds import ShareBounds
from skfairrank._constraints._spans import SpanRule
from skfairrank._constraints._top_counts import Counts
from skfairrank._input._ranking import Ranking
from skfairrank._input._rows import Rows
from skfairrank._utils._diagnostics import Diagnostic, TooShort
from skfairrank._utils._text import clipped, counted
from skfairrank._utils._typing import Array, BoolArray, FloatArray, IntArray, Label

CountRule = SpanRule | PrefixRule | BinomialRule


@dataclass(frozen=True)
class TopKMiss:
    """In `n_missed` lists, the top `k` misses its share because it ends inside a span.

    `kind` and `parameter` are those of the `SpanRule`, and `first` describes the first such list.
    """

    n_missed: int
    k: int
    kind: str
    parameter: str
    first: str

    def merge(self, later: "TopKMiss") -> "TopKMiss":
        return replace(self, n_missed=self.n_missed + later.n_missed)

    def in_words(self, n_lists: int) -> str:
        where = f" in {self.n_missed:,} of {n_lists:,} lists. In the first" if n_lists > 1 else ""
        return (
            f"The top {self.k:,} is not a whole number of {self.kind}s, and misses its share"
            f"{where}: {self.first} Fit again with {self.parameter}=None to prevent that."
        )


@dataclass(frozen=True)
class ShareConstraints:
    """The `Constraints` of the re-rankers that put each row in one group.

    Attributes
    ----------
    bounds : ShareBounds
        The distinct share bounds in the batch, one per row of its arrays.
    bounds_index : int array
        For each list, its row of `bounds`.
    rule : CountRule
        What turned the shares into counts.
    count_bounds : CountBounds
        The counts, which are what the algorithm is given.
    uncut_bounds : CountBounds or None
        The counts as they were before `down_to`, if that was called.
    """

    bounds: ShareBounds
    bounds_index: IntArray
    rule: CountRule
    count_bounds: CountBounds
    uncut_bounds: CountBounds | None = None

    subject = "The bounds"
    recount_is_conclusive = True

    def down_to(self, depth: int) -> "ShareConstraints":
        """Drop the spans that end below rank `depth`, which `top_k` has no need of."""
        cut = self.count_bounds.down_to(depth)
        return replace(self, count_bounds=cut, uncut_bounds=self.count_bounds)

    def n_unbounded(self, count_bounds: CountBounds) -> int:
        """Count the lists that have share bounds, and that these counts leave free."""
        has_bounds = self.bounds.binding.max(axis=1)[self.bounds_index]
        return int(np.count_nonzero(has_bounds & count_bounds.too_short()))

    def too_short(self) -> list[Diagnostic]:
        """Return the warning about lists that end before any bound applies, if there are any."""
        if not self.n_too_short:
            return []
        n_lists, size = len(self.bounds_index), self.count_bounds.size
        return [TooShort(self.n_too_short, n_lists, self.rule.parameter, size)]

    def top_k_miss(self, ranking: Ranking, rows: Rows) -> TopKMiss | None:
        """Find the lists whose top k misses a share that only its spans were bound to keep."""
        rule, k = self.rule, self.rule.k
        if not isinstance(rule, SpanRule) or k is None or rule.bounds_top_k or k % rule.size == 0:
            return None
        asked = Counts(*(side[self.bounds_index] for side in rule.asked_of_top(self.bounds, k)))
        groups, offsets = ranking.in_order(self.row_classes(rows)), rows.queries.offsets
        # A list of k rows or fewer has none below its top k, so it has no avoidable miss.
        missed = recount_top(groups, offsets, ranking.depths(k), asked).avoidable
        query = int(missed.argmax())
        own, bounds = groups[offsets[query] : offsets[query + 1]], asked.of_list(query)
        if not missed.any() or (found := violation_at(own, 0, k, bounds)) is None:
            return None
        return TopKMiss(int(missed.sum()), k, rule.kind, rule.parameter, self._in_words(found))

    @property
    def _applies_to_the_end(self) -> bool:
        """The block algorithm keeps filling blocks below `depth`, for as long as it has rows."""
        return self.count_bounds.items_per_block is not None

    # The rest is the `Constraints` protocol, which has the docstrings.

    @property
    def depth(self) -> IntArray:
        return self.count_bounds.depth

    @cached_property
    def n_too_short(self) -> int:
        return self.n_unbounded(self.uncut_bounds or self.count_bounds)

    def recount(self, ranking: Ranking, rows: Rows, original: Ranking) -> Spans:
        groups = ranking.in_order(self.row_classes(rows))
        depth = ranking.n_ranked if self._applies_to_the_end else self.depth
        offsets, top = rows.queries.offsets, self.count_bounds.top
        spans = recount_groups(groups, offsets, self.bounds, self.count_bounds, depth)
        return spans if top is None else with_top(spans, recount_top(groups, offsets, depth, top))

    def _in_words(self, found: ViolationDetail) -> str:
        bound = f"needs {found.lower}" if found.count < found.lower else f"may have {found.upper}"
        group = clipped(self.bounds.name(found.group))
        return f"group {group} has {counted(found.count, 'seat')} and {bound}."

    def worse_than(self, spans: Spans, reference: Spans) -> BoolArray:
        promised = spans.last <= self.depth[spans.query]
        worse = spans.avoidable & promised & (spans.missed > reference.missed)[:, 0]
        return spans.in_lists(worse, len(self.depth))

    def row_classes(self, rows: Rows) -> IntArray:
        return self.bounds.encode(rows.labels)

    @property
    def span_name(self) -> str:
        kind, size = self.count_bounds.kind, self.count_bounds.size
        return f"{kind} of {size} ranks" if size else kind

    def why_unchecked(self) -> str | None:
        if not self.bounds.binding.any():
            return "The bounds allow every group any share, so they ask for nothing."
        if not self.depth.any():
            return f"No list fills a {self.span_name}, so nothing was checked."
        return None

    def describe_miss(
        self, ranking: Ranking, rows: Rows, spans: Spans, span: int, query_name: str, cause: bool
    ) -> str:
        query, last = int(spans.query[span]), int(spans.last[span])
        start, stop = rows.queries.offsets[query : query + 2]
        groups = ranking.in_order(self.row_classes(rows))[start:stop]
        counts, found = self.count_bounds, None
        if counts.top is not None and last == counts.depth[query]:
            found = violation_at(groups, 0, last, counts.top.of_list(query))
        if found is None:
            row = counts.first_row[query] + (0 if counts.size else last - 1)
            per_span = Counts(counts.lower[row], counts.upper[row])
            found = violation_at(groups, last - counts.size if counts.size else 0, last, per_span)
        assert found is not None, "the span misses its bounds"
        is_short = found.count < found.lower
        text = f"at ranks {found.first:,} to {last:,}{query_name}, where {self._in_words(found)}"
        if not cause:
            return text
        if found.n_could_help:
            helpers = counted(found.n_could_help, "row")
            return f"{text} Lower in that list, {helpers} could have taken a seat."
        return text + (" The group has run out." if is_short else " The other groups have run out.")

    def shares_by_label(self, rows: Rows, attribute: int = 0) -> FloatArray:
        counts, shares, index = self.count_bounds, self.bounds, self.bounds_index
        ranks = counts.size or counts.depth[:, None]
        floors = shares.lower[index], counts.lower[counts.last_row] / ranks
        caps = shares.upper[index], counts.upper[counts.last_row] / ranks
        # A list that lacks a group leaves its cap at 1, which is no share that anyone asked for.
        present = shares.present[index]
        by_code = np.column_stack([(side * present).mean(axis=0) for side in (*floors, *caps)])
        by_code[shares.upper.min(axis=0) >= 1, 2:] = 1
        return blank_unbounded(by_code[shares.codes_of([*rows.labels.names, None])])

    def seat_table(self, rows: Rows) -> pd.DataFrame:
        counts = self.count_bounds
        query, code = self.bounds.binding[self.bounds_index].nonzero()
        names = np.fromiter(map(pooled_name, self.bounds.members), dtype=object)
        lower, upper = (side[counts.last_row[query], code] for side in (counts.lower, counts.upper))
        return make_seat_table(query, names[code], counts.size or counts.depth[query], lower, upper)

    def quota_table(
        self, spans: Spans, rows: Rows, original: Ranking, ranking: Ranking
    ) -> list[QuotaRow]:
        return []

    def plotted_groups(self, rows: Rows, attribute: int = 0) -> list[list[Label]]:
        return self.bounds.members

    def plotted_bounds(
        self, rows: Rows, group: int, depth: int, attribute: int = 0
    ) -> dict[str, Array] | None:
        counts = self.count_bounds
        step = max(counts.size, 1)
        depth = depth if self._applies_to_the_end else min(depth, int(counts.depth.max()))
        ranks = np.arange(step, depth + 1, step)
        # A list has one row of counts for all its blocks or windows, and one for each prefix.
        n_rows = np.ones_like(counts.depth) if counts.size else np.minimum(counts.depth, depth)
        nth = np.arange(n_rows.sum()) - (n_rows.cumsum() - n_rows).repeat(n_rows)
        table_rows = counts.first_row.repeat(n_rows) + nth
        present = self.bounds.present[self.bounds_index, group].repeat(n_rows)

        n_lists = np.bincount(nth)

        def mean_share(side: IntArray, is_bounded: np.bool_) -> Array:
            mean_count = np.bincount(nth, side[table_rows, group] * present) / n_lists
            return mean_count / (counts.size or ranks) * (1 if is_bounded else np.nan)

        lower = mean_share(counts.lower, self.bounds.lower[:, group].max() > 0)
        upper = mean_share(counts.upper, self.bounds.upper[:, group].min() < 1)
        weights = {"n_lists": n_lists, "with_group": np.bincount(nth, present) / n_lists}
        return {"rank": ranks, "lower": lower, "upper": upper} | ({} if counts.size else weights)
