"""Fill the pages of many lists: by the greedy pass, and where that is stuck, by the solver."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skfairrank._algorithms._lists import batches
from skfairrank._algorithms._solver import OutOfTime
from skfairrank._input._queries import ranks_within
from skfairrank._quota._constraints import QuotaConstraints
from skfairrank._quota._exact import solve_page
from skfairrank._quota._greedy import Pages, greedy_pages
from skfairrank._quota._matrix import prune
from skfairrank._quota._milp import MAX_ROW_CLASSES, TooManyRowClasses
from skfairrank._utils._compile import scale_jit_work
from skfairrank._utils._progress import progress
from skfairrank._utils._typing import BoolArray, FloatArray, IntArray

NO_DEADLINES: IntArray = np.empty(0, dtype=np.int64)

# Setting up the solver takes a pass over the rows left. So while more than _LONG are left, they are
# first pruned to those that could be on the next _PAGES_AT_A_TIME pages.
_LONG, _PAGES_AT_A_TIME = 20_000, 64

Gap = tuple[float, float]


class PageOrder(NamedTuple):
    """The result of `page_order`.

    Attributes
    ----------
    order : int array
        For each rank of each list, a position in `by_score`.
    over_cap : bool array
        For each rank, whether its row only fills a seat that no row within the caps could take.
    gaps : dict
        For each list on which the solver ran out of time, the objective and its proven bound.
    """

    order: IntArray
    over_cap: BoolArray
    gaps: dict[int, Gap]


@dataclass(frozen=True)
class Ordering:
    """The lists to order and the settings for it. The fields are as `page_order` takes them."""

    by_score: IntArray
    offsets: IntArray
    constraints: QuotaConstraints
    seconds: float
    signed_score: FloatArray | None

    def pages(self) -> PageOrder:
        """Fill every page. A seat that the caps leave empty goes to the best row left."""
        return self._fill(slice(None), self.offsets, self.constraints, 0)

    def within_caps(
        self, n_ranks: int, last_rank: int | None
    ) -> tuple[IntArray, IntArray, dict[int, Gap]]:
        """Fill the first `n_ranks`, but leave such a seat empty, so its row can have a later page.

        `last_rank` is that of the last page, if the pages have an end.

        Return a row of positions in `by_score` for each list, with -1 for an empty seat; the seats
        missed, as from `seats_missed`; and the solver's gaps.
        """
        k, n_lists = self.constraints.k, len(self.offsets) - 1
        depth = min(n_ranks, last_rank or n_ranks)
        top = np.full((n_lists, max(n_ranks, -(-depth // k) * k)), -1)
        missed = np.zeros((n_lists, len(self.constraints.quotas)), dtype=np.int64)
        left, done = np.arange(len(self.by_score)), 0
        gaps: dict[int, Gap] = {}
        while done < depth and len(left):
            offsets = left.searchsorted(self.offsets)
            one_page = replace(self.constraints, depth=np.minimum(np.diff(offsets), k))
            page = self._fill(left, offsets, one_page, done)
            query, rank = np.arange(n_lists).repeat(np.diff(offsets)), ranks_within(offsets)
            seated = (rank <= k) & ~page.over_cap
            top[query[seated], done + rank[seated] - 1] = left[page.order[seated]]
            one_page = replace(one_page, depth=np.bincount(query[seated], minlength=n_lists))
            missed += seats_missed(self.by_score[left], page.order, offsets, one_page)
            left, gaps, done = np.delete(left, page.order[seated]), page.gaps | gaps, done + k
        # Below the last page nothing is constrained, and the rows left follow in order.
        offsets = left.searchsorted(self.offsets)
        query, rank = np.arange(n_lists).repeat(np.diff(offsets)), done + ranks_within(offsets)
        top[query[rank <= n_ranks], rank[rank <= n_ranks] - 1] = left[rank <= n_ranks]
        return top[:, :n_ranks], missed, gaps

    def _fill(
        self, left: IntArray | slice, offsets: IntArray, constraints: QuotaConstraints, done: int
    ) -> PageOrder:
        """Order the positions `left`, in lists between `offsets`, after `done` final ranks."""
        rows, deadline = self.by_score[left], NO_DEADLINES
        if constraints.max_underranking is not None:
            deadline = constraints.deadlines(ranks_within(self.offsets)[left], done) - done
        if constraints.held is None or not (is_held := constraints.held[rows]).any():
            return page_order(rows, offsets, constraints, self.seconds, self.signed_score, deadline)

        query = np.arange(len(offsets) - 1).repeat(np.diff(offsets))
        held_first = np.argsort(2 * query + ~is_held, kind="stable")
        deadline = np.where(is_held[held_first], 1, len(rows) + 1)
        found = page_order(
            rows[held_first], offsets, constraints, self.seconds, self.signed_score, deadline
        )
        order = held_first[found.order]
        shortlist = (ranks_within(offsets) <= constraints.k) & ~found.over_cap
        order[shortlist] = np.sort(order[shortlist])
        return found._replace(order=order)


def page_order(
    by_score: IntArray,
    offsets: IntArray,
    constraints: QuotaConstraints,
    seconds: float,
    signed_score: FloatArray | None = None,
    deadline: IntArray = NO_DEADLINES,
) -> PageOrder:
    """Order each list page by page, down to its depth in `constraints`.

    `by_score` has the row numbers, list after list between `offsets`, each list best first. It need
    not have every row. `signed_score` goes by row number, and makes the total score the objective.
    `deadline` goes by position in `by_score`, as in `Pages`. `seconds` is for each solve.
    """
    k, depth = constraints.k, constraints.depth
    order, over_cap = np.empty_like(by_score), np.empty(len(by_score), dtype=bool)
    done = np.empty_like(depth)
    for lists, part in batches(offsets):
        own = offsets[lists.start : lists.stop + 1] - part.start
        pages = Pages(own, depth[lists], k, signed_score is not None, deadline[part])
        with scale_jit_work(len(by_score) / max(own[-1], 1)):
            found = greedy_pages(pages, constraints.matrix(by_score[part]))
        order[part], over_cap[part] = found.order + part.start, found.over_cap
        done[lists] = found.done

    result = PageOrder(order, over_cap, {})
    if len(stuck := np.flatnonzero(done < depth)):
        solver = _StuckLists(by_score, constraints, seconds, signed_score, deadline, result)
        with progress(len(stuck), "Lists for the solver") as bar:
            for query in stuck.tolist():
                start, stop = offsets[query : query + 2].tolist()
                while done[query] < depth[query]:
                    done[query] = solver.fill(query, start, stop, int(done[query]))
                    bar.update(0)
                bar.update()
    return result


@dataclass(frozen=True)
class _StuckLists:
    """Finishes, in `result`, the lists on which the greedy pass stopped."""

    by_score: IntArray
    constraints: QuotaConstraints
    seconds: float
    signed_score: FloatArray | None
    deadline: IntArray
    result: PageOrder

    def fill(self, query: int, start: int, stop: int, done: int) -> int:
        """Fill more pages of a list, of which `done` ranks are final. Return the new `done`."""
        k, depth = self.constraints.k, int(self.constraints.depth[query])
        left = self.result.order[start + done : stop]
        if len(left) > _LONG:
            reach = _PAGES_AT_A_TIME * k
            kept = prune(self.constraints.matrix(self.by_score[left]), reach, k)
            _move_to_front(left, kept)
            depth, stop = min(depth, done + reach), start + done + len(kept)
        first_done = done
        while done < depth:
            done = self._solve_one_page(query, start, stop, done)
            if done < depth:
                done = self._resume_greedy(start, stop, done, depth)
        left[done - first_done :].sort(kind="stable")
        return done

    def _deadlines(self, places: IntArray, done: int) -> IntArray:
        """Return these rows' deadlines, counted from the end of the ranks that are final."""
        return self.deadline[places] - done if len(self.deadline) else NO_DEADLINES

    def _solve_one_page(self, query: int, start: int, stop: int, done: int) -> int:
        left, k = self.result.order[start + done : stop], self.constraints.k
        rows, size = self.by_score[left], min(k, len(left))
        scores = None if self.signed_score is None else self.signed_score[rows]
        n_forced = int(np.count_nonzero(self._deadlines(left[:size], done) <= size))
        try:
            page = solve_page(self.constraints.matrix(rows), scores, k, n_forced, self.seconds)
        except OutOfTime:
            raise RuntimeError(
                f"No shortlist known to meet the quotas as nearly as they can be met was found "
                f"within time_limit={self.seconds:g} s. Raise time_limit, or loosen the quotas."
            ) from None
        except TooManyRowClasses as error:
            raise ValueError(
                f"A list needs the solver, and has {error.args[0]:,} kinds of row that could get a "
                f"seat; the limit is {MAX_ROW_CLASSES:,}. Rows differ in kind if they count toward "
                "different limits. Pass only each list's best few thousand rows."
            ) from None
        if page.gap:
            self.result.gaps.setdefault(query, page.gap)
        _move_to_front(left, page.places)
        self.result.over_cap[start + done + len(page.places) : start + done + size] = True
        return done + size

    def _resume_greedy(self, start: int, stop: int, done: int, depth: int) -> int:
        left = self.result.order[start + done : stop]
        offsets, more = np.array([0, len(left)]), np.array([depth - done])
        by_total, deadline = self.signed_score is not None, self._deadlines(left, done)
        pages = Pages(offsets, more, self.constraints.k, by_total, deadline)
        found = greedy_pages(pages, self.constraints.matrix(self.by_score[left]))
        left[:], self.result.over_cap[start + done : stop] = left[found.order], found.over_cap
        return done + int(found.done[0])


def _move_to_front(values: IntArray, places: IntArray) -> None:
    values[:] = np.concatenate([values[places], np.delete(values, places)])


def seats_missed(
    by_score: IntArray, order: IntArray, offsets: IntArray, constraints: QuotaConstraints
) -> IntArray:
    """Count the seats short of floors and over caps, by list (rows) and quota (columns)."""
    k, n_quotas = constraints.k, len(constraints.quotas)
    n_pages = -(-constraints.depth // k)
    # Start from every floor missed in full, and take off the seats that go toward a floor.
    missed = np.column_stack([quota.total_floor for quota in constraints.quotas]) * n_pages[:, None]
    for lists, _ in batches(offsets):
        depth, own_pages = constraints.depth[lists], n_pages[lists]
        query = np.arange(len(depth)).repeat(depth)
        rank = np.arange(len(query)) - (depth.cumsum() - depth)[query]
        page_of_rank = (own_pages.cumsum() - own_pages)[query] + rank // k
        matrix = constraints.matrix(by_score[order[offsets[lists][query] + rank]])
        (constraint, place), width = matrix.pairs(), max(len(matrix.lower), 1)
        pairs, count = np.unique(page_of_rank[place] * width + constraint, return_counts=True)
        page, constraint = np.divmod(pairs, width)
        over = np.maximum(count - matrix.upper[constraint], 0)
        toward_floor = np.minimum(count, matrix.lower[constraint])
        cell = np.arange(len(depth)).repeat(own_pages)[page] * n_quotas + matrix.quota[constraint]
        change = np.bincount(cell, over - toward_floor, len(depth) * n_quotas)
        missed[lists] += change.astype(np.int64).reshape(-1, n_quotas)
    return missed
