"""Spacing on one batch of lists: one cap, in every window, on each of any number of labels."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from skfairrank._constraints._protocol import QuotaRow, Spans, blank_unbounded, make_seat_table
from skfairrank._input._queries import ranks_within
from skfairrank._input._ranking import Ranking
from skfairrank._input._rows import Rows
from skfairrank._utils._diagnostics import Diagnostic, TooShort
from skfairrank._utils._text import clipped, counted, group_name
from skfairrank._utils._typing import Array, BoolArray, FloatArray, IntArray, Label


class Spacing(NamedTuple):
    """No label may have more than `max_count` rows in any `window` consecutive ranks.

    Attributes
    ----------
    max_count, window : int
    free : int
        The code of the rows with no label, which have no cap. Every other code is lower.
    depth : int64 array of shape (n_lists,)
        The last rank of each list's last window, or 0 if the list is shorter than a window.
    """

    max_count: int
    window: int
    free: int
    depth: IntArray


class TooShortToSpace(TooShort):
    """Lists end before their first window does."""

    def message(self) -> str:
        return (
            f"The ranking is shorter than window={self.size} in {self.lists}, so max_count is not "
            "enforced there. Lower window to space such lists."
        )


@dataclass(frozen=True)
class SpacingConstraints:
    """The `Constraints` of ``OptimalReRanker(max_count=...)``."""

    spacing: Spacing

    subject = "The caps on each label"
    # With labels a b c c, nothing is left to part the c's, and yet a c b c would have.
    recount_is_conclusive = False

    @property
    def _is_binding(self) -> bool:
        return self.spacing.max_count < self.spacing.window

    @property
    def _cap_as_share(self) -> float:
        return min(self.spacing.max_count / self.spacing.window, 1)

    def too_short(self) -> list[Diagnostic]:
        """Return the warning about lists that are shorter than a window, if there are any."""
        if not self.n_too_short:
            return []
        return [TooShortToSpace(self.n_too_short, len(self.depth), "window", self.spacing.window)]

    # The rest is the `Constraints` protocol, which has the docstrings.

    @property
    def depth(self) -> IntArray:
        return self.spacing.depth

    @property
    def n_too_short(self) -> int:
        return int(np.count_nonzero(self.depth == 0)) if self._is_binding else 0

    def recount(self, ranking: Ranking, rows: Rows, original: Ranking) -> Spans:
        labels = ranking.in_order(rows.labels.codes)
        return recount_spacing(labels, rows.queries.offsets, self.spacing)

    def worse_than(self, spans: Spans, reference: Spans) -> BoolArray:
        n_lists, missed, needed = len(self.depth), spans.over[:, 0], reference.over[:, 0]
        could_be_met = ~reference.in_lists(needed > 0, n_lists)
        is_needless = could_be_met[spans.query] | spans.avoidable
        return spans.in_lists(is_needless & (missed > needed), n_lists)

    def row_classes(self, rows: Rows) -> IntArray:
        return rows.labels.codes

    @property
    def span_name(self) -> str:
        return f"window of {self.spacing.window} ranks"

    def why_unchecked(self) -> str | None:
        if not self._is_binding:
            return "max_count lets one label fill a window, so it asks for nothing."
        if not self.depth.any():
            return f"No list fills a {self.span_name}, so nothing was checked."
        return None

    def describe_miss(
        self, ranking: Ranking, rows: Rows, spans: Spans, span: int, query_name: str, cause: bool
    ) -> str:
        max_count, window, free, _ = self.spacing
        query, last = int(spans.query[span]), int(spans.last[span])
        start, stop = rows.queries.offsets[query : query + 2]
        labels = ranking.in_order(rows.labels.codes)[start:stop]
        counts = np.bincount(labels[last - window : last], minlength=free + 1)
        counts[free] = 0
        name = clipped(group_name(rows.labels.names[counts.argmax()]))
        text = (
            f"at ranks {last - window + 1:,} to {last:,}{query_name}, where label {name} has "
            f"{counted(int(counts.max()), 'seat')} and may have {max_count}."
        )
        if not cause:
            return text
        if n_could_help := int(np.count_nonzero(counts[labels[last:]] < max_count)):
            helpers = counted(n_could_help, "row")
            return f"{text} Lower in that list, {helpers} could have taken a seat."
        return f"{text} The other labels have run out by then."

    def shares_by_label(self, rows: Rows, attribute: int = 0) -> FloatArray:
        shares = np.tile([0.0, 0.0, 1.0, 1.0], (self.spacing.free + 1, 1))
        shares[:-1, 2:] = self._cap_as_share
        return blank_unbounded(shares)

    def seat_table(self, rows: Rows) -> pd.DataFrame:
        # As for a quota, the group None stands for each label.
        query, each_label = np.arange(len(self.depth)), np.full(len(self.depth), None)
        return make_seat_table(query, each_label, self.spacing.window, 0, self.spacing.max_count)

    def quota_table(
        self, spans: Spans, rows: Rows, original: Ranking, ranking: Ranking
    ) -> list[QuotaRow]:
        return []

    def plotted_groups(self, rows: Rows, attribute: int = 0) -> list[list[Label]]:
        return [[name] for name in rows.labels.names]

    def plotted_bounds(
        self, rows: Rows, group: int, depth: int, attribute: int = 0
    ) -> dict[str, Array] | None:
        window = self.spacing.window
        ranks = np.arange(window, min(depth, self.depth.max()) + 1, window)
        upper = np.full(len(ranks), self._cap_as_share if self._is_binding else np.nan)
        return {"rank": ranks, "lower": np.full(len(ranks), np.nan), "upper": upper}


def recount_spacing(labels: IntArray, offsets: IntArray, spacing: Spacing) -> Spans:
    """Count every window of a finished ranking, sharing no code with the algorithms.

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
