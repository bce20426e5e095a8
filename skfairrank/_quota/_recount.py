"""The audit's own count of the quotas on each page, which shares no code with the algorithms."""

import numpy as np
import pandas as pd

from skfairrank._constraints._protocol import Spans
from skfairrank._input._ranking import Ranking
from skfairrank._quota._counts import QuotaConstraint
from skfairrank._utils._typing import IntArray


def recount_quotas(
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
