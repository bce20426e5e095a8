"""Fill the pages of many lists under quotas, and count what each quota got."""

import numpy as np

from skfairrank._algorithms._lists import batches
from skfairrank._quota._constraints import QuotaConstraints
from skfairrank._quota._exact import solve_page
from skfairrank._quota._greedy import Pages, greedy_pages
from skfairrank._utils._compile import scale_jit_work
from skfairrank._utils._progress import progress
from skfairrank._utils._typing import Array


def page_order(
    rows: Array,
    offsets: Array,
    constraints: QuotaConstraints,
    signed_score: Array | None,
    seconds: float,
) -> tuple[Array, dict[int, tuple[float, float]]]:
    """Return the order, and by list the gap that the solver left. `signed_score` goes by row."""
    k, by_score = constraints.k, signed_score is not None
    order, done = np.empty_like(rows), np.empty_like(constraints.depth)
    for lists, part in batches(offsets):
        own = offsets[lists.start : lists.stop + 1] - part.start
        pages = Pages(own, constraints.depth[lists], k, by_score)
        with scale_jit_work(len(rows) / own[-1]):
            found = greedy_pages(pages, constraints.matrix(rows[part]))
        order[part], done[lists] = found.order + part.start, found.done
    gaps: dict[int, tuple[float, float]] = {}
    if not len(stuck := np.flatnonzero(done < constraints.depth)):
        return order, gaps

    with progress(len(stuck), "Lists for the solver") as bar:
        for query in stuck.tolist():
            left = order[offsets[query] + done[query] : offsets[query + 1]]
            depth = int(constraints.depth[query] - done[query])
            while depth > 0:
                scores = None if signed_score is None else signed_score[rows[left]]
                page = solve_page(constraints.matrix(rows[left]), scores, k, seconds)
                if page.gap:
                    gaps.setdefault(query, page.gap)
                left[:] = np.concatenate([left[page.places], np.delete(left, page.places)])
                left, depth = left[k:], depth - k
                if depth > 0:
                    pages = Pages(np.array([0, len(left)]), np.array([depth]), k, by_score)
                    more, (filled,) = greedy_pages(pages, constraints.matrix(rows[left]))
                    left[:] = left[more]
                    left, depth = left[filled:], depth - filled
                bar.update(0)
            bar.update()
    return order, gaps


def seats_missed(rows: Array, order: Array, offsets: Array, constraints: QuotaConstraints) -> Array:
    """Count the seats short of floors and over caps, by list and quota."""
    k, n_quotas, n_pages = (
        constraints.k,
        len(constraints.quotas),
        -(-constraints.depth // constraints.k),
    )
    missed = np.column_stack([quota.total_floor for quota in constraints.quotas]) * n_pages[:, None]
    for lists, _ in batches(offsets):
        depth, own_pages = constraints.depth[lists], n_pages[lists]
        query = np.arange(len(depth)).repeat(depth)
        rank = np.arange(len(query)) - (depth.cumsum() - depth)[query]
        page = (own_pages.cumsum() - own_pages)[query] + rank // k
        cells = constraints.matrix(rows[order[offsets[lists][query] + rank]])
        (held, places), n_constraints = cells.pairs(), max(len(cells.lower), 1)
        pairs, count = np.unique(page[places] * n_constraints + held, return_counts=True)
        page, constraint = np.divmod(pairs, n_constraints)
        slot = np.arange(len(depth)).repeat(own_pages)[page] * n_quotas + cells.quota[constraint]
        change = np.maximum(count - cells.upper[constraint], 0) - np.minimum(
            count, cells.lower[constraint]
        )
        total = np.bincount(slot, change, len(depth) * n_quotas)
        missed[lists] += total.astype(np.int64).reshape(-1, n_quotas)
    return missed
