"""Check bounds on blocks, windows and prefixes: each group's share, or a cap on every label.

The counts here share no code with the algorithms, nor with `_algorithms._violations`, which is
behind their warnings. A fault there therefore cannot hide from the audit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skfairrank._constraints._count_bounds import CountBounds, Counts, Spacing
from skfairrank._constraints._prefixes import BinomialRule
from skfairrank._constraints._share_spec import ShareBounds
from skfairrank._constraints._spans import SpanRule
from skfairrank._input._queries import ranks_within
from skfairrank._input._ranking import Ranking
from skfairrank._policy._shares import ShareConstraints
from skfairrank._policy._spacing import SpacingConstraints
from skfairrank._utils._text import clipped, counted, each_label_of, group_name
from skfairrank._utils._typing import Array, BoolArray, FloatArray, IntArray, Label
from skfairrank.inspection._audit._checker import (
    Checker,
    Miss,
    Spans,
    blank_unbounded,
    make_seat_table,
    pooled_name,
)

_COULD_HELP = " Lower in that list, {} could have taken a seat."


@dataclass(frozen=True)
class ShareChecker(Checker):
    """The checker of the re-rankers that put each row in one group."""

    constraints: ShareConstraints

    @cached_property
    def _groups(self) -> IntArray:
        return self.constraints.bounds.encode(self.rows.labels)

    @property
    def _applies_to_the_end(self) -> bool:
        """The block algorithm keeps filling blocks below `depth`, for as long as it has rows."""
        return self.constraints.count_bounds.items_per_block is not None

    def recount(self, ranking: Ranking, original: Ranking) -> Spans:
        groups, counts = ranking.in_order(self._groups), self.constraints.count_bounds
        depth = ranking.n_ranked if self._applies_to_the_end else counts.depth
        offsets, top = self.rows.queries.offsets, counts.top
        spans = _recount_groups(groups, offsets, self.constraints.bounds, counts, depth)
        return spans if top is None else _with_top(spans, _recount_top(groups, offsets, depth, top))

    def row_classes(self) -> IntArray:
        return self._groups

    def lacks_rows(self) -> BoolArray:
        counts = self.constraints.count_bounds
        if not counts.size:  # a prefix has the whole list to choose from
            return np.ones(len(counts.depth), dtype=bool)
        n_rows = self.rows.queries.count_codes(self._groups, counts.n_groups)

        def cannot_fill(lower: IntArray, upper: IntArray, n_ranks: IntArray) -> BoolArray:
            return (n_rows < lower).any(axis=1) | (np.minimum(n_rows, upper).sum(axis=1) < n_ranks)

        # The spans cover so many whole ones side by side, and the first ranks of one more.
        lower, upper = counts.lower[counts.first_row], counts.upper[counts.first_row]
        end = counts.depth // counts.step * counts.step
        n_whole, n_more = np.divmod(end[:, None], counts.size)
        least = lower * n_whole + np.maximum(lower - (counts.size - n_more), 0)
        lacks = cannot_fill(least, upper * n_whole + np.minimum(upper, n_more), end)
        lacks = (lacks | cannot_fill(lower, upper, np.array(counts.size))) & (end >= counts.size)
        return lacks if counts.top is None else lacks | cannot_fill(*counts.top, counts.depth)

    def names(self) -> tuple[str, str]:
        kind, size = self.constraints.count_bounds.kind, self.constraints.count_bounds.size
        return "The bounds", f"{kind} of {size} ranks" if size else kind

    def asks_nothing(self) -> str:
        text = "The bounds allow every group any share, so they ask for nothing."
        return "" if self.constraints.bounds.binding.any() else text

    def describe_miss(self, ranking: Ranking, spans: Spans, span: int) -> Miss:
        query, last = int(spans.query[span]), int(spans.last[span])
        counts, found = self.constraints.count_bounds, None
        if counts.top is not None and last == counts.depth[query]:
            found = self._miss(ranking, query, 0, last, counts.top.of_list(query))
        row = counts.first_row[query] + (0 if counts.size else last - 1)
        start, bounds = counts.size and last - counts.size, (counts.lower[row], counts.upper[row])
        found = found or self._miss(ranking, query, start, last, Counts(*bounds))
        assert found is not None, "the span misses its bounds"
        return found

    def _miss(
        self, ranking: Ranking, query: int, start: int, last: int, bounds: Counts
    ) -> Miss | None:
        """Describe how the ranks of one list after `start` and down to `last` miss, if they do.

        If several groups miss their bounds, this prefers one that a row further down could have
        helped, and then one that is short of its floor.
        """
        (lower, upper), offsets = bounds, self.rows.queries.offsets
        groups = self._groups[ranking.rows[offsets[query] : offsets[query + 1]]]
        counts = np.bincount(groups[start:last], minlength=len(lower))
        below = np.bincount(groups[last:], minlength=len(lower))
        n_could_help = np.where(is_short := counts < lower, below, below[counts < upper].sum())
        if not (misses := is_short | (counts > upper)).any():
            return None
        group = int(np.argmax(misses * (1 + is_short + 2 * (n_could_help > 0))))
        name, seats = clipped(self.constraints.bounds.name(group)), counted(counts[group], "seat")
        bound, remedy = f"may have {upper[group]}", " The other groups have run out."
        if is_short[group]:
            bound, remedy = f"needs {lower[group]}", " The group has run out."
        if n_could_help[group]:
            remedy = _COULD_HELP.format(counted(n_could_help[group], "row"))
        what = f"where group {name} has {seats} and {bound}."
        return Miss(f"at ranks {start + 1:,} to {last:,}", what, remedy)

    def top_k_misses(self, ranking: Ranking) -> tuple[int, str, str] | None:
        rule, index = self.constraints.rule, self.constraints.bounds_index
        k = rule.k
        if not isinstance(rule, SpanRule) or k is None or rule.bounds_top_k or k % rule.size == 0:
            return None
        asked = Counts(*(side[index] for side in rule.asked_of_top(self.constraints.bounds, k)))
        groups, offsets = ranking.in_order(self._groups), self.rows.queries.offsets
        # A list of k rows or fewer has none below its top k, so it has no avoidable miss.
        missed = _recount_top(groups, offsets, ranking.depths(k), asked).avoidable
        query = int(missed.argmax())
        if not missed.any() or not (miss := self._miss(ranking, query, 0, k, asked.of_list(query))):
            return None
        opening = f"The top {k:,} is not a whole number of {rule.kind}s, and misses its share"
        remedy = f"Fit again with {rule.parameter}=None to prevent that."
        return int(missed.sum()), opening, f"{miss.what.removeprefix('where ')} {remedy}"

    def shares_by_label(self, attribute: int) -> FloatArray:
        counts, shares = self.constraints.count_bounds, self.constraints.bounds
        ranks, index = counts.size or counts.depth[:, None], self.constraints.bounds_index
        floors = shares.lower[index], counts.lower[counts.last_row] / ranks
        caps = shares.upper[index], counts.upper[counts.last_row] / ranks
        # A list that lacks a group leaves its cap at 1, which is no share that anyone asked for.
        present = shares.present[index]
        by_code = np.column_stack([(side * present).mean(axis=0) for side in (*floors, *caps)])
        by_code[shares.upper.min(axis=0) >= 1, 2:] = 1
        return blank_unbounded(by_code[shares.codes_of([*self.rows.labels.names, None])])

    def only_rounds(self, attribute: int) -> bool:
        counts, shares = self.constraints.count_bounds, self.constraints.bounds
        ranks, index = counts.size or counts.depth[:, None], self.constraints.bounds_index
        sides = (counts.lower, shares.lower), (counts.upper, shares.upper)
        off = max(
            abs(seats[counts.last_row] - share[index] * ranks).max() for seats, share in sides
        )
        # FA*IR's floor is where its test rejects, however near to the share that is.
        return bool(off < 1) and not isinstance(self.constraints.rule, BinomialRule)

    def share_of_lists(self, attribute: int) -> FloatArray:
        shares = self.constraints.bounds
        present = shares.present[self.constraints.bounds_index].mean(axis=0)
        return present[shares.codes_of([*self.rows.labels.names, None])]

    def seat_table(self) -> pd.DataFrame:
        counts, shares = self.constraints.count_bounds, self.constraints.bounds
        query, code = shares.binding[self.constraints.bounds_index].nonzero()
        names = np.fromiter(map(pooled_name, shares.members), dtype=object)
        lower, upper = (side[counts.last_row[query], code] for side in (counts.lower, counts.upper))
        return make_seat_table(query, names[code], counts.size or counts.depth[query], lower, upper)

    def plotted_groups(self, attribute: int) -> list[list[Label]]:
        return self.constraints.bounds.members

    def plotted_bounds(self, group: int, depth: int, attribute: int) -> dict[str, Array] | None:
        counts, shares = self.constraints.count_bounds, self.constraints.bounds
        step = max(counts.size, 1)
        depth = depth if self._applies_to_the_end else min(depth, int(counts.depth.max()))
        ranks = np.arange(step, depth + 1, step)
        # A list has one row of counts for all its blocks or windows, and one for each prefix.
        n_rows = np.ones_like(counts.depth) if counts.size else np.minimum(counts.depth, depth)
        nth = np.arange(n_rows.sum()) - (n_rows.cumsum() - n_rows).repeat(n_rows)
        table_rows = counts.first_row.repeat(n_rows) + nth
        present = shares.present[self.constraints.bounds_index, group].repeat(n_rows)

        n_lists = np.bincount(nth)

        def mean_share(side: IntArray, is_bounded: np.bool_) -> Array:
            mean_count = np.bincount(nth, side[table_rows, group] * present) / n_lists
            return mean_count / (counts.size or ranks) * (1 if is_bounded else np.nan)

        lower = mean_share(counts.lower, shares.lower[:, group].max() > 0)
        upper = mean_share(counts.upper, shares.upper[:, group].min() < 1)
        weights = {"n_lists": n_lists, "with_group": np.bincount(nth, present) / n_lists}
        return {"rank": ranks, "lower": lower, "upper": upper} | ({} if counts.size else weights)


@dataclass(frozen=True)
class SpacingChecker(Checker):
    """The checker of ``OptimalReRanker(max_count=...)``."""

    constraints: SpacingConstraints

    # With labels a b c c, nothing is left to part the c's, and yet a c b c would have.
    recount_is_conclusive = False

    @cached_property
    def size(self) -> int:
        return self.constraints.spacing.window

    @property
    def _cap(self) -> float:
        """The cap as a share, or NaN if it lets one label fill a window."""
        max_count, window, *_ = self.constraints.spacing
        return max_count / window if max_count < window else np.nan

    @property
    def _spaces_combinations(self) -> bool:
        return isinstance(column := self.info.column(), list) and len(column) > 1

    def recount(self, ranking: Ranking, original: Ranking) -> Spans:
        labels = ranking.in_order(self.rows.labels.codes)
        return recount_spacing(labels, self.rows.queries.offsets, self.constraints.spacing)

    def worse_than(self, spans: Spans, reference: Spans) -> BoolArray:
        n_lists, missed, needed = len(self.rows.queries), spans.over[:, 0], reference.over[:, 0]
        could_be_met = ~reference.in_lists(needed > 0, n_lists)
        is_needless = could_be_met[spans.query] | spans.avoidable
        return spans.in_lists(is_needless & (missed > needed), n_lists)

    def row_classes(self) -> IntArray:
        return self.rows.labels.codes

    def lacks_rows(self) -> BoolArray:
        # The re-ranker spaces every list that can be spaced.
        return np.ones(len(self.rows.queries), dtype=bool)

    def names(self) -> tuple[str, str]:
        each = each_label_of(self.info.column()) if self._spaces_combinations else "each label"
        return f"The caps on {each}", f"window of {self.size} ranks"

    def asks_nothing(self) -> str:
        text = "max_count lets one label fill a window, so it asks for nothing."
        return text if np.isnan(self._cap) else ""

    def describe_miss(self, ranking: Ranking, spans: Spans, span: int) -> Miss:
        max_count, window, free, _ = self.constraints.spacing
        query, last = int(spans.query[span]), int(spans.last[span])
        start, stop = self.rows.queries.offsets[query : query + 2]
        labels = self.rows.labels.codes[ranking.rows[start:stop]]
        counts = np.bincount(labels[last - window : last], minlength=free + 1)
        counts[free] = 0
        name = clipped(group_name(self.rows.labels.names[counts.argmax()]))
        noun = "combination" if self._spaces_combinations else "label"
        what = f"where {noun} {name} has {counted(counts.max(), 'seat')} and may have {max_count}."
        remedy = f" The other {noun}s have run out by then."
        if n_could_help := int(np.count_nonzero(counts[labels[last:]] < max_count)):
            remedy = _COULD_HELP.format(counted(n_could_help, "row"))
        return Miss(f"at ranks {last - window + 1:,} to {last:,}", what, remedy)

    def shares_by_label(self, attribute: int) -> FloatArray:
        shares = np.full((self.constraints.spacing.free + 1, 4), np.nan)
        shares[:-1, 2:] = self._cap
        return shares

    def seat_table(self) -> pd.DataFrame:
        # As for a quota, the group None stands for each label.
        (max_count, window, *_), n_lists = self.constraints.spacing, len(self.rows.queries)
        return make_seat_table(np.arange(n_lists), np.full(n_lists, None), window, 0, max_count)


def _recount_groups(
    groups: IntArray, offsets: IntArray, shares: ShareBounds, bounds: CountBounds, depth: IntArray
) -> Spans:
    """Count every span down to each list's `depth`.

    `groups` has the group code at each rank, with the lists laid end to end between `offsets`.
    A span's count of a group is the difference of two running totals, so the cost is one pass over
    the rows for each group.

    A miss is avoidable if a group is short and has a row further down, or if a group is over its
    cap and another, with room to spare, has a row further down.
    """
    first_end = max(bounds.size, 1)
    n_spans = np.maximum((depth - first_end) // bounds.step + 1, 0)
    query = np.repeat(np.arange(len(depth)), n_spans)
    last = np.arange(first_end, first_end + len(query) * bounds.step, bounds.step)
    last -= ((n_spans.cumsum() - n_spans) * bounds.step).repeat(n_spans)
    begin, row = offsets[:-1].repeat(n_spans), bounds.first_row.repeat(n_spans)
    stop = begin + last
    if bounds.size:
        begin = stop - bounds.size
    else:
        row += last - 1
    # A window or prefix inherits an excess from the one before it, which it overlaps. It is to
    # blame only if its newest row adds to that excess. Blocks, and a first span, inherit nothing.
    inherits_nothing = (bounds.kind == "block") | (last == first_end)

    short, over = np.zeros((2, len(query)), dtype=np.int64)
    avoidable, to_blame, has_room = np.zeros((3, len(query)), dtype=bool)
    so_far: IntArray = np.zeros(len(groups) + 1, np.int32 if len(groups) < 2**31 else np.int64)
    any_cap, binding = (shares.upper < 1).any(), shares.binding.max(axis=0)
    for group in np.flatnonzero(binding | any_cap).tolist():
        np.cumsum(groups == group, out=so_far[1:], dtype=so_far.dtype)
        count = (until := so_far[stop]) - so_far[begin]
        has_row_below = so_far[offsets[1:]].repeat(n_spans) > until
        lacking = np.flatnonzero((lower := bounds.lower[:, group][row]) > count)
        short[lacking] += lower[lacking] - count[lacking]
        avoidable[lacking] |= has_row_below[lacking]
        if any_cap:
            excess = count - bounds.upper[:, group][row]
            over += np.maximum(excess, 0)
            to_blame |= (excess > 0) & (inherits_nothing | (groups[stop - 1] == group))
            has_room |= (excess < 0) & has_row_below
    return Spans(query, last, short[:, None], over[:, None], avoidable | (to_blame & has_room))


def _recount_top(groups: IntArray, offsets: IntArray, depth: IntArray, top: Counts) -> Spans:
    """Count each list's ranks from 1 to `depth` as one span, against its row of `top`."""
    short, over = np.zeros((2, len(depth)), dtype=np.int64)
    can_add, has_room = np.zeros((2, len(depth)), dtype=bool)
    for group in range(top.lower.shape[1]):
        so_far = np.append(0, np.cumsum(groups == group))
        count = so_far[offsets[:-1] + depth] - so_far[offsets[:-1]]
        has_row_below = so_far[offsets[1:]] > so_far[offsets[:-1] + depth]
        short += np.maximum(top.lower[:, group] - count, 0)
        over += np.maximum(count - top.upper[:, group], 0)
        can_add |= (count < top.lower[:, group]) & has_row_below
        has_room |= (count < top.upper[:, group]) & has_row_below
    avoidable = can_add | ((over > 0) & has_room)
    return Spans(np.arange(len(depth)), depth, short[:, None], over[:, None], avoidable)


def _with_top(spans: Spans, top: Spans) -> Spans:
    """Put each list's `top` span among its others, before any that ends at the same rank."""
    width = int(top.last.max()) + 1
    places = (spans.query * width + spans.last).searchsorted(top.query * width + top.last)
    parts = zip(vars(spans).values(), vars(top).values(), strict=True)
    return Spans(*(np.insert(own, places, more, axis=0) for own, more in parts))


def recount_spacing(labels: IntArray, offsets: IntArray, spacing: Spacing) -> Spans:
    """Count every window of a finished ranking against a cap on each label.

    `labels` has the label code at each rank, with the lists laid end to end between `offsets`.
    A table of windows by labels would be too large. But a row is the nth of its label in exactly
    the windows that end within one range of ranks, so it is enough to count ranges.

    As for caps on groups, a miss is avoidable if the window's newest row is over its cap, or any
    row of the first window is, while a label with room in that window has a row further down.
    """
    max_count, window, free, depth = spacing
    n_spans = np.maximum(depth - window + 1, 0)
    span_offsets = np.append(0, n_spans.cumsum())
    span_query = np.arange(len(depth)).repeat(n_spans)

    # Sort the rows by list, label and rank. A free row gets a label of its own.
    query, rank = np.arange(len(depth)).repeat(np.diff(offsets)), ranks_within(offsets)
    own_label = np.where(labels == free, free + rank.astype(np.int64), labels)
    by_label = np.lexsort((own_label, query))
    query, rank, own_label = query[by_label], rank[by_label], own_label[by_label]
    is_new = np.append(True, (np.diff(query) != 0) | (np.diff(own_label) != 0))
    label_offsets = np.append(np.flatnonzero(is_new), len(rank))
    nth = ranks_within(label_offsets)
    last_of_label = rank[label_offsets[1:] - 1].repeat(np.diff(label_offsets))

    def holds_until(n_before: int) -> IntArray:
        """Return the end of the last window with the label's row so many places before, or 0."""
        return np.where(nth > n_before, np.roll(rank, n_before) + window - 1, 0)

    def count_ranges(first: IntArray, last: IntArray) -> IntArray:
        """Count, for each window, the rows whose range from `first` to `last` holds its end."""
        first, last = np.maximum(first, window), np.minimum(last, depth[query])
        kept = first <= last
        shift = span_offsets[query[kept]] - window
        opened, closed = (
            np.bincount(shift + end[kept], minlength=len(span_query) + 1)
            for end in (first, last + 1)
        )
        return (opened - closed).cumsum()[:-1]

    over_until = holds_until(max_count)
    over = count_ranges(rank, over_until)
    to_blame = count_ranges(rank, np.minimum(over_until, np.maximum(rank, window))) > 0
    # Labels with a row below the window, and those of them that have a `max_count`-th row in it.
    n_with_more = count_ranges(np.zeros_like(rank), (last_of_label - 1) * is_new)
    n_full = count_ranges(
        np.maximum(rank, over_until + 1), np.minimum(holds_until(max_count - 1), last_of_label - 1)
    )
    last = np.arange(len(span_query)) - span_offsets[span_query] + window
    avoidable = to_blame & (n_with_more > n_full)
    return Spans(span_query, last, np.zeros_like(over)[:, None], over[:, None], avoidable)
