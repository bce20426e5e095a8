"""Check quotas, page by page. The count shares no code with the algorithms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skfairrank._input._labels import Labels
from skfairrank._input._queries import Queries
from skfairrank._input._ranking import Ranking
from skfairrank._quota._constraints import QuotaConstraint, QuotaConstraints
from skfairrank._quota._fitted import quota_in_words
from skfairrank._quota._matrix import row_classes
from skfairrank._utils._text import counted, group_name
from skfairrank._utils._typing import Array, BoolArray, FloatArray, IntArray
from skfairrank.inspection._audit._checker import (
    Checker,
    Miss,
    QuotaRow,
    Spans,
    blank_unbounded,
    make_seat_table,
    pooled_name,
)
from skfairrank.inspection._audit._padding import PaddedRanking
from skfairrank.inspection._audit._swaps import MissedPages, find_mending_swaps


@dataclass(frozen=True)
class QuotaChecker(Checker):
    """The checker of `QuotaReRanker`. Each quota is an attribute."""

    constraints: QuotaConstraints

    recount_is_conclusive = False

    def recount(self, ranking: Ranking, original: Ranking) -> Spans:
        rule, k, held = self.constraints, self.size, self.constraints.held
        spans = _recount_quotas(ranking, rule.quotas, k, rule.depth)
        if (misses := spans.misses).any() and not isinstance(ranking, PaddedRanking):
            is_searched = spans.in_lists(misses, len(rule.depth))
            searched = ranking.rows[is_searched.repeat(ranking.sizes)]
            offsets = np.append(0, (ranking.sizes * is_searched).cumsum())
            pages = MissedPages(spans.query[misses], spans.last[misses], k)
            deadline = rule.deadlines(original.rank[searched])
            if held is not None:
                deadline[held[searched]] = 1
            matrix = rule.matrix(searched)
            spans.avoidable[misses] = find_mending_swaps(matrix, offsets, pages, deadline)
        n_fewer = np.zeros_like(spans.last)
        if isinstance(ranking, PaddedRanking) and (own := ranking.reference) is not None:
            pages_so_far = spans.query, spans.last
            n_fewer = own.n_seated(*pages_so_far) - ranking.n_seated(*pages_so_far)
        n_lost = 0 if held is None else ranking.count(held & (ranking.rank > k))[spans.query]
        # Two more columns have the held rows that lost their seat, and the seats needlessly empty.
        more = np.column_stack([n_lost * (spans.last <= k), np.maximum(n_fewer, 0)])
        if not more.any():
            return spans
        short, over = np.hstack([spans.short, more]), np.hstack([spans.over, 0 * more])
        return Spans(spans.query, spans.last, short, over, spans.avoidable | more.any(axis=1))

    def worse_than(self, spans: Spans, reference: Spans) -> BoolArray:
        # A page may miss more because an earlier one has used the rows, so running totals count.
        # Earlier pages come first, so a later page cannot make up for one.
        more = spans.missed[:, : len(self.constraints.quotas)] - reference.missed
        running = pd.DataFrame(more).groupby(spans.query).cumsum().to_numpy()
        return spans.in_lists(spans.avoidable | (running.max(axis=1) > 0), len(self.rows.queries))

    def row_classes(self) -> IntArray:
        n_rows, held = len(self.rows), self.constraints.held
        classes = row_classes(n_rows, *self.constraints.matrix(np.arange(n_rows)).pairs())
        return classes if held is None else 2 * classes + held

    def n_empty(self, ranking: Ranking) -> IntArray | int:
        if not isinstance(ranking, PaddedRanking):
            return 0
        # Once all the rows have a seat, the ranks that follow are padding and no seats.
        end = np.minimum(self.constraints.depth, ranking.last_ranks)
        return end - ranking.n_seated(np.arange(len(end)), end)

    def names(self) -> tuple[str, str]:
        return "The quotas", f"page of {self.size:,} ranks"

    def describe_miss(self, ranking: Ranking, spans: Spans, span: int) -> Miss:
        missed, last, k = spans.missed[span], int(spans.last[span]), self.size
        n_lost, n_empty = missed[len(self.constraints.quotas) :].tolist() or (0, 0)
        if n_lost:
            return Miss(f"in the top {last:,}", f"which lacks {counted(n_lost, 'held row')}.")
        if n_empty:
            seats = counted(n_empty, "seat")
            return Miss(f"in the top {last:,}", f"where the re-ranker fills {seats} more.")
        what = f"is missed by {counted(missed.max(), 'seat')}."
        if spans.avoidable[span]:
            what += " A row from further down could have taken a seat there."
        ranks = f"at ranks {(last - 1) // k * k + 1:,} to {last:,}"
        return Miss(ranks, what, quota=int(missed.argmax()))

    def shares_by_label(self, attribute: int) -> FloatArray:
        quota, labels = self.constraints.quotas[attribute], self.rows.attributes[attribute]
        lower, upper = quota.lower / self.size, quota.upper / self.size
        by_constraint = np.column_stack([quota.shares[0], lower, quota.shares[1], upper])
        shares = np.tile([0.0, 0.0, 1.0, 1.0], (len(labels.names) + 1, 1))
        if members := quota.fitted.members:
            shares[[name in members for name in [*labels.names, None]]] = by_constraint.mean(axis=0)
        elif not quota.by_list:
            shares[:-1] = by_constraint
        elif labels.names:
            numbers, first = np.unique(quota.indices, return_index=True)
            codes, numbers = labels.codes[first[numbers >= 0]], numbers[numbers >= 0]
            sums = pd.DataFrame(by_constraint[numbers]).groupby(codes).sum()
            # A list that lacks a label has no constraint on it, and so adds 0 to its floor and cap.
            shares[sums.index] = sums.to_numpy() / len(quota.total_floor)
            is_capped = np.bincount(codes, quota.shares[1][numbers] < 1, len(shares)) > 0
            shares[~is_capped, 2:] = 1
        return blank_unbounded(shares)

    def only_rounds(self, attribute: int) -> bool:
        quota, k = self.constraints.quotas[attribute], self.size
        off = np.array([quota.lower, quota.upper]) - np.array(quota.shares) * k
        return bool((abs(off) < 1).all())

    def share_of_lists(self, attribute: int) -> FloatArray:
        quota, labels = self.constraints.quotas[attribute], self.rows.attributes[attribute]
        if quota.fitted.members is not None or not quota.by_list:
            return super().share_of_lists(attribute)
        code_of, counts = np.full(len(quota.lower), len(labels.names)), quota.indices >= 0
        code_of[quota.indices[counts]] = labels.codes[counts]
        return np.bincount(code_of, minlength=len(labels.names) + 1) / len(quota.total_floor)

    def seat_table(self) -> pd.DataFrame:
        numbers = range(len(self.constraints.quotas))
        return pd.concat(self._seats(number).assign(quota=number) for number in numbers)

    def _seats(self, number: int) -> pd.DataFrame:
        """Return one quota's part of `seat_table`. The group None is "each label"."""
        quota, labels = self.constraints.quotas[number], self.rows.attributes[number]
        fitted, lists, k = quota.fitted, np.arange(len(self.rows.queries)), self.size
        if fitted.mode != "band":
            names = np.fromiter([pooled_name(fitted.members or [None])] * len(lists), dtype=object)
            lower = quota.total_floor if fitted.members else fitted.counts(k)[0]
            return make_seat_table(lists, names, k, lower, fitted.counts(k)[1])
        if quota.by_list:
            entries = [labels.per_code(self.rows.queries.of_rows()), labels.codes, quota.indices]
            distinct = pd.DataFrame(np.column_stack(entries)[quota.indices >= 0]).drop_duplicates()
            query, code, index = distinct.to_numpy().T
        else:  # a list is asked even for the labels that it lacks
            query, code = np.divmod(np.arange(len(lists) * len(labels.names)), len(labels.names))
            index = code
        names = np.fromiter(labels.names, dtype=object)[code]
        return make_seat_table(query, names, k, quota.lower[index], quota.upper[index])

    def quota_table(self, spans: Spans, original: Ranking, ranking: Ranking) -> list[QuotaRow]:
        table, k, missed = [], self.size, spans.missed
        before, after = original.top(k), ranking.top(k)
        for number, quota in enumerate(self.constraints.quotas):
            labels = self.rows.attributes[number]
            label, seats = nearest_limit(quota, labels, self.rows.queries, before, after, k)
            n_lists = len(np.unique(spans.query[missed[:, number] > 0]))
            misses = n_lists, int(spans.short[:, number].sum()), int(spans.over[:, number].sum())
            # This orders batches as `nearest_limit` orders their lists.
            is_absent = not any(seats[2:]) and label not in map(group_name, labels.names)
            spare_before, spare_after = (spare_seats(*seats[:2], n, k).item() for n in seats[2:])
            words = _asked_in_words(quota, k), label, (spare_after, spare_before, is_absent)
            name, of_all = repr(quota.fitted.quota), quota_in_words(quota.fitted, k)
            table.append(QuotaRow(name, *misses, *seats, *words, of_all))
        return table


def _recount_quotas(
    ranking: Ranking, quotas: list[QuotaConstraint], k: int, depth: IntArray
) -> Spans:
    """Count the seats by which each page of k ranks misses each quota, down to `depth`."""
    n_pages = -(-depth // k)
    first_page, query = n_pages.cumsum() - n_pages, np.arange(len(n_pages)).repeat(n_pages)
    last = np.minimum((np.arange(len(query)) - first_page[query] + 1) * k, depth[query])
    short, over = np.zeros((2, len(query), len(quotas)), dtype=np.int64)
    on_a_page = ranking.rank <= ranking.queries.per_row(depth)
    for number, quota in enumerate(quotas):
        rows = np.arange(len(on_a_page)) if quota.row_index is None else quota.row_index
        kept = on_a_page[rows] & (quota.indices >= 0)
        page = first_page[ranking.lists[rows[kept]]] + (ranking.rank[rows[kept]] - 1) // k
        seated = pd.DataFrame({"page": page, "constraint": quota.indices[kept]})
        counts = seated.groupby(["page", "constraint"], sort=False).size().reset_index()
        page, constraint, count = counts.to_numpy(dtype=np.int64).T
        met = np.bincount(page, np.minimum(count, quota.lower[constraint]), len(query))
        short[:, number] = quota.total_floor[query] - met
        excess = np.maximum(count - quota.upper[constraint], 0)
        over[:, number] = np.bincount(page, excess, len(query))
    return Spans(query, last, short, over, np.zeros(len(query), dtype=bool))


def _asked_in_words(quota: QuotaConstraint, k: int) -> str:
    """Put a quota in words, with its seats if those are the same for all lists and labels."""
    lower, upper, fitted = quota.lower, quota.upper, quota.fitted
    if fitted.mode == "stated" or not len(lower) or np.ptp(lower) or np.ptp(upper):
        return quota_in_words(fitted, k)
    # With a band, a list may lack a label and be asked nothing for it.
    if fitted.mode == "band" and (quota.total_floor != len(fitted.base_shares) * lower[0]).any():
        return quota_in_words(fitted, k)
    return quota_in_words(fitted, k, (int(lower[0]), int(upper[0])))


def nearest_limit(
    quota: QuotaConstraint,
    labels: Labels,
    queries: Queries,
    before: BoolArray,
    after: BoolArray,
    k: int,
) -> tuple[str, tuple[int, int, int, int]]:
    """Find the list and label that are nearest to a quota's floor or cap, or furthest past it.

    `before` and `after` mark the seated rows. The seats after decide, and then the seats before.
    Return the label's name, which is empty for a quota on a group, and its floor, cap, seats before
    and seats after.
    """
    if quota.fitted.members is not None:
        is_member = quota.indices >= 0
        n_before, n_after = (
            np.bincount(queries.of_rows()[seated & is_member], minlength=len(queries))
            for seated in (before, after)
        )
        cells = np.column_stack(
            np.broadcast_arrays(quota.total_floor, quota.upper, n_before, n_after)
        )
        return "", _nearest(cells, k)[1]

    # A cell is one constraint in one list. Only those with a seat or a floor can be near a limit.
    width, counted = max(len(quota.lower), 1), quota.indices >= 0
    cell_of = labels.per_code(queries.of_rows()).astype(np.int64) * width + quota.indices
    seated = [np.sort(cell_of[counted & labels.per_code(one)]) for one in (before, after)]
    by_list = quota.by_list
    if by_list:
        floored = cell_of[counted]
    else:
        floored = (np.arange(len(queries))[:, None] * width + np.flatnonzero(quota.lower)).ravel()
    keys = np.sort(pd.unique(np.concatenate([*seated, floored])))
    constraint = keys % width
    counts = (one.searchsorted(keys, "right") - one.searchsorted(keys) for one in seated)
    cells = np.column_stack([quota.lower[constraint], quota.upper[constraint], *counts])

    least, most = quota.fitted.counts(k)
    absent = [] if by_list else labels.lacks(quota.fitted.base_shares)
    if absent and quota.fitted.mode == "band":
        # Of the labels that the batch lacks, only the floors' sum is known, so they are pooled.
        least = int(quota.total_floor[0] - quota.lower.sum())
    else:
        absent = absent[:1]
    if (absent and least) or not len(cells):
        cells = np.vstack([cells, [least, most, 0, 0]])
    position, seats = _nearest(cells, k)
    if position == len(keys):
        return " + ".join(map(group_name, absent)), seats
    code = constraint[position]  # unless each list has its own, a constraint is a label's code
    if by_list:
        code = labels.codes[(quota.indices == code).argmax()]
    return group_name(labels.names[code]), seats


def spare_seats(lower: IntArray | int, upper: IntArray | int, n: IntArray | int, k: int) -> Array:
    """Return how far `n` seats are within a floor and a cap, or k if neither binds."""
    return np.minimum(np.where(lower > 0, n - lower, k), np.where(upper < k, upper - n, k))


def _nearest(cells: IntArray, k: int) -> tuple[int, tuple[int, int, int, int]]:
    """Pick, from rows of floor, cap, seats before and seats after, the one with least to spare."""
    lower, upper, *counts = cells.T
    spare_before, spare_after = (spare_seats(lower, upper, n, k) for n in counts)
    tightest = np.flatnonzero(spare_after == spare_after.min())
    position = int(tightest[spare_before[tightest].argmin()])
    least, most, n_before, n_after = cells[position].tolist()
    return position, (least, most, n_before, n_after)
