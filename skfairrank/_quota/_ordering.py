"""Order a batch of lists under `QuotaConstraints`, with their limit or their held rows."""

from dataclasses import dataclass, replace

import numpy as np

from skfairrank._input._queries import ranks_within
from skfairrank._quota._constraints import QuotaConstraints
from skfairrank._quota._pages import NO_DEADLINES, Gap, PageOrder, page_order, seats_missed
from skfairrank._utils._typing import FloatArray, IntArray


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
