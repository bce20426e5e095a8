"""Count each group in each span of a finished ranking.

This shares no code with the algorithms, nor with the check behind their warnings, so that a fault
there cannot hide here.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skfairrank._constraints._share_constraints import ShareConstraints
from skfairrank._input._labels import Labels
from skfairrank._input._ranking import Ranking
from skfairrank._quota._constraints import QuotaConstraints
from skfairrank._utils._typing import Array


@dataclass(frozen=True)
class Spans:
    """Every block, window, prefix or page that was counted, list by list.

    Attributes
    ----------
    query, last : int arrays
        Each span's list, and its last rank.
    short, over : int arrays
        The seats by which it misses floors and caps: a column for each quota, or just one.
    avoidable : bool array
        Whether it misses where a row further down might have helped.
    """

    query: Array
    last: Array
    short: Array
    over: Array
    avoidable: Array

    @property
    def missed(self) -> Array:
        return self.short + self.over


@dataclass(frozen=True)
class ViolationDetail:
    """The ranks `first` to `last` of one list hold `count` of a group, outside its bounds."""

    query: int
    first: int
    last: int
    group: int
    count: int
    lower: int
    upper: int
    could_help: int  # rows further down that would have mended it


def recount_groups(
    ranking: Ranking, labels: Labels, constraints: ShareConstraints, depth: Array
) -> Spans:
    seats, offsets = constraints.count_bounds, ranking.queries.offsets
    groups = ranking.in_order(constraints.bounds.encode(labels))
    first_end = max(seats.size, 1)
    n_spans = np.maximum((depth - first_end) // seats.step + 1, 0)
    query = np.repeat(np.arange(len(depth)), n_spans)
    last = np.arange(first_end, first_end + len(query) * seats.step, seats.step)
    last -= ((n_spans.cumsum() - n_spans) * seats.step).repeat(n_spans)
    begin, row = offsets[:-1].repeat(n_spans), seats.first_row.repeat(n_spans)
    stop = begin + last
    if seats.size:
        begin = stop - seats.size
    else:
        row += last - 1
    # Spans that overlap inherit an excess. Only the row that adds to it is to blame.
    is_fresh = (seats.kind == "block") | (last == first_end)

    short, over = np.zeros((2, len(query)), dtype=np.int64)
    avoidable, to_blame, has_room = np.zeros((3, len(query)), dtype=bool)
    so_far: Array = np.zeros(len(groups) + 1, dtype=np.int32 if len(groups) < 2**31 else np.int64)
    any_cap, binding = (constraints.bounds.upper < 1).any(), constraints.bounds.binding.max(axis=0)
    for group in np.flatnonzero(binding | any_cap).tolist():
        np.cumsum(groups == group, out=so_far[1:], dtype=so_far.dtype)
        count = (until := so_far[stop]) - so_far[begin]
        is_below = so_far[offsets[1:]].repeat(n_spans) > until
        lacking = np.maximum(seats.lower[:, group][row] - count, 0)
        short += lacking
        avoidable |= (lacking > 0) & is_below
        if any_cap:
            excess = count - seats.upper[:, group][row]
            over += np.maximum(excess, 0)
            to_blame |= (excess > 0) & (is_fresh | (groups[stop - 1] == group))
            has_room |= (excess < 0) & is_below
    return Spans(query, last, short[:, None], over[:, None], avoidable | (to_blame & has_room))


def violation_at(
    ranking: Ranking, labels: Labels, constraints: ShareConstraints, query: int, last: int
) -> ViolationDetail:
    """Describe a span that misses its bounds: by a group that a row could have helped, if any."""
    seats, (start, stop) = constraints.count_bounds, ranking.queries.offsets[query : query + 2]
    groups = ranking.in_order(constraints.bounds.encode(labels))[start:stop]
    first = last - seats.size if seats.size else 0
    counts, below = (
        np.bincount(g, minlength=seats.n_groups) for g in (groups[first:last], groups[last:])
    )
    row = seats.first_row[query] + (0 if seats.size else last - 1)
    lower, upper = seats.lower[row], seats.upper[row]
    could_help = np.where(counts < lower, below, below[counts < upper].sum())
    misses = (counts < lower) | (counts > upper)
    group = int(np.argmax(misses * (1 + (counts < lower) + 2 * (could_help > 0))))
    numbers = counts[group], lower[group], upper[group], could_help[group]
    return ViolationDetail(query, first + 1, last, group, *map(int, numbers))


def recount_quotas(ranking: Ranking, constraints: QuotaConstraints) -> Spans:
    n_pages = -(-constraints.depth // constraints.k)
    first_page, query = n_pages.cumsum() - n_pages, np.arange(len(n_pages)).repeat(n_pages)
    last = np.minimum(
        (np.arange(len(query)) - first_page[query] + 1) * constraints.k, constraints.depth[query]
    )
    short, over = np.zeros((2, len(query), len(constraints.quotas)), dtype=np.int64)
    on_a_page = ranking.rank <= ranking.queries.per_row(constraints.depth)
    for number, quota in enumerate(constraints.quotas):
        rows = np.arange(len(on_a_page)) if quota.row_index is None else quota.row_index
        kept = on_a_page[rows] & (quota.cells >= 0)
        page = (
            first_page[ranking.lists[rows[kept]]] + (ranking.rank[rows[kept]] - 1) // constraints.k
        )
        seated = pd.DataFrame({"page": page, "cell": quota.cells[kept]})
        counts = seated.groupby(["page", "cell"], sort=False).size().reset_index()
        page, cell, count = counts.to_numpy(dtype=np.int64).T
        met = np.bincount(page, np.minimum(count, quota.lower[cell]), len(query))
        short[:, number] = quota.total_floor[query] - met
        over[:, number] = np.bincount(page, np.maximum(count - quota.upper[cell], 0), len(query))
    return Spans(query, last, short, over, (short + over).max(axis=1) > 0)
