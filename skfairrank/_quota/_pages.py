"""Fill the pages of many lists: by the greedy pass, and where that is stuck, by the solver."""

from dataclasses import dataclass, replace

import numpy as np

from skfairrank._algorithms._lists import batches
from skfairrank._algorithms._solver import OutOfTime
from skfairrank._input._queries import ranks_within
from skfairrank._quota._constraints import QuotaConstraints
from skfairrank._quota._exact import Gap, solve_page
from skfairrank._quota._greedy import Pages, Progress, greedy_pages
from skfairrank._quota._matrix import prune
from skfairrank._quota._milp import MAX_ROW_CLASSES, TooManyRowClasses
from skfairrank._utils._compile import scale_jit_work
from skfairrank._utils._progress import progress
from skfairrank._utils._typing import FloatArray, IntArray

NO_DEADLINES: IntArray = np.empty(0, dtype=np.int64)

# Setting up the solver takes a pass over the rows left. So while more than _LONG are left, they are
# first pruned to those that could be on the next _PAGES_AT_A_TIME pages.
_LONG, _PAGES_AT_A_TIME = 20_000, 64
# With more rows than this for each seat, it also pays to prune them for each single page.
_ROWS_PER_SEAT = 50


@dataclass(frozen=True)
class Ordering:
    """Lists to order page by page, each down to its depth in `constraints`.

    Attributes
    ----------
    by_score, offsets : int arrays
        The row numbers, list after list between `offsets`, each list best first. There need not be
        every row. The rows of a `Progress` are positions in `by_score`.
    constraints : QuotaConstraints
    seconds : float
        The time limit for each solve.
    signed_score : float array or None
        By row number. If it is given, the total score is the objective.
    drops : bool
        As in `Pages`.
    """

    by_score: IntArray
    offsets: IntArray
    constraints: QuotaConstraints
    seconds: float
    signed_score: FloatArray | None = None
    drops: bool = False

    def fill(self) -> tuple[Progress, dict[int, Gap]]:
        """Fill the pages. Also return a gap for each list on which the solver ran out of time."""
        constraints, held = self.constraints, self.constraints.held
        if constraints.max_underranking is not None:
            return self._fill(self.by_score, constraints.deadlines(ranks_within(self.offsets)))
        if held is None or not (is_held := held[self.by_score]).any():
            return self._fill(self.by_score, NO_DEADLINES)

        # Held rows go to the front of their list with a deadline of rank 1, so they are seated
        # before any other. The first page's shortlist is then put back in order of score.
        query = np.arange(len(self.offsets) - 1).repeat(np.diff(self.offsets))
        held_first = np.argsort(2 * query + ~is_held, kind="stable")
        deadline = np.where(is_held[held_first], 1, constraints.depth.max() + 1)
        found, gaps = self._fill(self.by_score[held_first], deadline)
        order = held_first[found.order]
        order[found.page == 1] = np.sort(order[found.page == 1])
        return found._replace(order=order), gaps

    def _fill(self, by_score: IntArray, deadline: IntArray) -> tuple[Progress, dict[int, Gap]]:
        """Run the greedy pass on every list, and then the solver on those that it left."""
        offsets, depth = self.offsets, self.constraints.depth
        page = np.empty(len(by_score), dtype=np.int32)
        found = Progress(np.empty_like(by_score), page, np.empty_like(depth), np.empty_like(depth))
        for lists, part in batches(offsets):
            own = offsets[lists.start : lists.stop + 1] - part.start
            with scale_jit_work(len(by_score) / max(own[-1], 1)):
                batch = self.greedy(by_score[part], own, depth[lists], deadline[part])
            found.order[part], page[part] = batch.order + part.start, batch.page
            found.n_placed[lists], found.n_pages[lists] = batch.n_placed, batch.n_pages

        gaps = {}
        is_stuck = (found.n_pages * self.constraints.k < depth) & (
            found.n_placed < np.diff(offsets)
        )
        if len(stuck := np.flatnonzero(is_stuck)):
            with progress(len(stuck), "Lists for the solver") as bar:
                for query in stuck.tolist():
                    one = _StuckList(replace(self, by_score=by_score), deadline, found, query)
                    while one.ends_before(depth[query]):
                        one.fill_more()
                        bar.update(0)
                    if one.gap:
                        gaps[query] = one.gap
                    bar.update()
        return found, gaps

    def greedy(
        self, rows: IntArray, offsets: IntArray, depth: IntArray, deadline: IntArray
    ) -> Progress:
        """Run the greedy pass on some of the rows. The other arguments are as in `Pages`."""
        by_total = self.signed_score is not None
        pages = Pages(
            offsets,
            depth,
            self.constraints.k,
            by_total,
            self.drops,
            deadline,
            self.constraints.quotas_in_set,
        )
        return greedy_pages(pages, self.constraints.matrix(rows))

    @property
    def page_offsets(self) -> IntArray:
        """Where each list's pages start, among all those that the depths allow."""
        return np.append(0, np.cumsum(-(-self.constraints.depth // self.constraints.k)))

    def seats_missed(self, found: Progress) -> IntArray:
        """Count the seats short of floors and over caps, by page (rows) and quota (columns).

        The pages are those of `page_offsets`. One for which no row was left misses nothing.
        """
        constraints, first_page = self.constraints, self.page_offsets
        # Start from every floor missed in full, and take off the seats that go toward a floor.
        floors = np.column_stack([quota.total_floor for quota in constraints.quotas])
        is_used = ranks_within(first_page) <= found.n_pages.repeat(np.diff(first_page))
        missed = floors.repeat(np.diff(first_page), axis=0) * is_used[:, None]
        for lists, _ in batches(self.offsets):
            n_placed = found.n_placed[lists]
            places = first_places(self.offsets[lists], n_placed)
            page = found.page[places] - 1
            if not self.drops:
                page = (places - self.offsets[lists].repeat(n_placed)) // constraints.k
            page = page + first_page[lists].repeat(n_placed)
            matrix = constraints.matrix(self.by_score[found.order[places]])
            (constraint, place), width = matrix.pairs(), max(len(matrix.lower), 1)
            pairs, count = np.unique(page[place] * width + constraint, return_counts=True)
            page, constraint = np.divmod(pairs, width)
            over = np.maximum(count - matrix.upper[constraint], 0)
            toward_floor = np.minimum(count, matrix.lower[constraint])
            own = missed[first_page[lists.start] : first_page[lists.stop]]
            cell = (page - first_page[lists.start]) * own.shape[1] + matrix.quota[constraint]
            change = np.bincount(cell, over - toward_floor, own.size)
            own += change.astype(np.int64).reshape(own.shape)
        return missed

    def ranks(self, found: Progress) -> IntArray:
        """Return the rank of each place in ``found.order``, where pages may have empty seats."""
        k, sizes, in_list = self.constraints.k, np.diff(self.offsets), ranks_within(self.offsets)
        starts_page = (in_list == 1) | (np.diff(found.page, prepend=0) != 0)
        on_page = ranks_within(np.append(np.flatnonzero(starts_page), len(in_list)))
        # The rows that are on no page follow the last one.
        pages_above = np.where(found.page > 0, found.page - 1, found.n_pages.repeat(sizes))
        return pages_above * k + on_page


def first_places(starts: IntArray, counts: IntArray) -> IntArray:
    """Return the positions of the first ``counts[q]`` items of the list at ``starts[q]``.

    >>> first_places(np.array([0, 3]), np.array([1, 2])).tolist()
    [0, 3, 4]
    """
    return (starts - 1).repeat(counts) + ranks_within(np.append(0, counts.cumsum()))


class _StuckList:
    """Finishes, in `found`, one list on which the greedy pass stopped."""

    def __init__(self, ordering: Ordering, deadline: IntArray, found: Progress, query: int) -> None:
        self._ordering, self._deadline, self._found, self._query = ordering, deadline, found, query
        self._k, self._matrix = ordering.constraints.k, ordering.constraints.matrix
        # Views of the places in `found` that are not final yet, and the pages that are.
        left = slice(ordering.offsets[query] + found.n_placed[query], ordering.offsets[query + 1])
        self._left, self._page = found.order[left], found.page[left]
        self._n_pages = int(found.n_pages[query])
        self.gap: Gap | None = None

    def ends_before(self, depth: int) -> bool:
        """Tell whether the pages so far end before this rank, although rows are left."""
        return self._n_pages * self._k < depth and len(self._left) > 0

    def fill_more(self) -> None:
        """Fill the pages left, or in a long list the next `_PAGES_AT_A_TIME`."""
        depth, n_pruned = int(self._ordering.constraints.depth[self._query]), 0
        if len(self._left) > _LONG:
            reach = _PAGES_AT_A_TIME * self._k
            kept = prune(self._matrix(self._ordering.by_score[self._left]), reach, self._k)
            _move_to_front(self._left, kept)
            depth, n_pruned = (
                min(depth, self._n_pages * self._k + reach),
                len(self._left) - len(kept),
            )
        while self.ends_before(depth):
            self._solve_one_page(self._left[: len(self._left) - n_pruned])
            if self.ends_before(depth):
                self._resume_greedy(self._left[: len(self._left) - n_pruned], depth)
        self._left.sort(kind="stable")

    def _deadlines(self, places: IntArray) -> IntArray:
        """Return these rows' deadlines, counted from the end of the pages so far."""
        if not len(self._deadline):
            return NO_DEADLINES
        return self._deadline[places] - self._n_pages * self._k

    def _advance(self, n_rows: int, n_pages: int) -> None:
        self._left, self._page = self._left[n_rows:], self._page[n_rows:]
        self._found.n_placed[self._query] += n_rows
        self._found.n_pages[self._query] = self._n_pages = self._n_pages + n_pages

    def _solve_one_page(self, places: IntArray) -> None:
        ordering, k = self._ordering, self._k
        rows, n_ranks = ordering.by_score[places], k if ordering.drops else min(k, len(places))
        kept: IntArray = np.arange(len(places))
        matrix = self._matrix(rows)
        # Which of two equal totals the solver takes depends on all the rows that it sees.
        if len(places) > _ROWS_PER_SEAT * k and ordering.signed_score is None:
            matrix = matrix.take(kept := prune(matrix, k, k))
        scores = None if ordering.signed_score is None else ordering.signed_score[rows]
        n_forced = int(np.count_nonzero(self._deadlines(places[:k]) <= n_ranks))
        try:
            chosen, gap = solve_page(matrix, scores, k, n_forced, ordering.seconds)
        except OutOfTime:
            raise RuntimeError(
                f"No shortlist known to meet the quotas as nearly as they can be met was found "
                f"within time_limit={ordering.seconds:g} s. Raise time_limit, or loosen the quotas."
            ) from None
        except TooManyRowClasses as error:
            raise ValueError(
                f"A list needs the solver, and has {error.args[0]:,} kinds of row that could get a "
                f"seat; the limit is {MAX_ROW_CLASSES:,}. Rows differ in kind if they count toward "
                "different limits. Pass only each list's best few thousand rows."
            ) from None
        self.gap = self.gap or gap
        _move_to_front(places, kept[chosen])
        self._page[: len(chosen)] = self._n_pages + 1
        self._advance(len(chosen) if ordering.drops else n_ranks, 1)

    def _resume_greedy(self, places: IntArray, depth: int) -> None:
        offsets, more = np.array([0, len(places)]), np.array([depth - self._n_pages * self._k])
        rows = self._ordering.by_score[places]
        found = self._ordering.greedy(rows, offsets, more, self._deadlines(places))
        places[:] = places[found.order]
        self._page[: len(places)] = np.where(found.page > 0, found.page + self._n_pages, 0)
        self._advance(int(found.n_placed[0]), int(found.n_pages[0]))


def _move_to_front(values: IntArray, places: IntArray) -> None:
    values[:] = np.concatenate([values[places], np.delete(values, places)])
