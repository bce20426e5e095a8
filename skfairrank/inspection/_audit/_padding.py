"""Read a top in which seats may be empty, as ``top_k(over_cap="drop")`` leaves them."""

from dataclasses import replace

import numpy as np

from skfairrank._input._ranking import Ranking
from skfairrank._input._rows import Rows
from skfairrank._input._scores import Scores
from skfairrank._pipeline._trace import Stage
from skfairrank._policy._base import policy_of
from skfairrank._policy._quotas import QuotaPolicy
from skfairrank._utils._typing import FloatArray, IntArray


class PaddedRanking(Ranking):
    """A ranking whose ranks skip the empty seats. Its slots skip nothing.

    `ranks` is NaN for the rows that are not in the top. Those follow its `width` ranks, in the
    `original` order. `reference` is the re-ranker's own such top, to compare with.
    """

    def __init__(
        self,
        ranks: FloatArray,
        width: int,
        original: Ranking,
        reference: "PaddedRanking | None" = None,
    ) -> None:
        self.is_ranked, self.reference = ~np.isnan(ranks), reference
        below = width + original.running(~self.is_ranked)[original.slot]
        super().__init__(np.where(self.is_ranked, ranks, below).astype(np.int64), original.queries)
        self.slot = np.lexsort((self.rank, self.lists)).argsort()
        self.last_ranks = self.rank[self.rows[self.queries.offsets[1:] - 1]]

    def n_seated(self, query: IntArray, last: IntArray) -> IntArray:
        """Count the rows of each list in `query`, down to the rank beside it in `last`."""
        step = int(max(self.rank.max(), last.max())) + 1
        keys = self.in_order(self.lists * step + self.rank)
        return keys.searchsorted(query * step + last, "right") - self.queries.offsets[query]


def has_empty_seats(top: IntArray, sizes: IntArray, policy: QuotaPolicy, k: int | None) -> bool:
    """Tell whether `top` has padding above an item, or in a rank that is checked or measured."""
    is_empty, depth = top < 0, max(policy.size * (policy.n_pages or np.inf), k or 0)
    counts = np.arange(top.shape[1]) < np.minimum(sizes, depth)[:, None]
    return bool((is_empty & counts).any() or (is_empty[:, :-1] & ~is_empty[:, 1:]).any())


def read_padded(stage: Stage, ranks: FloatArray, width: int) -> PaddedRanking:
    """Read a top of `width` ranks, and give the `stage` the pages and the warnings to match."""
    rows, original, policy = stage.problem.rows, stage.original, policy_of(stage.reranker)
    assert isinstance(policy, QuotaPolicy)
    k, width, by_score = policy.size, max(width, policy.size), original.rows
    scores = Scores(rows.scores.values[by_score], rows.scores.sortable[by_score])
    labels = [one.take(by_score) for one in rows.attributes]
    best_first = Rows(scores, labels, rows.queries, rows.ascending)
    own = replace(policy, drops=True).rerank_top_k(best_first, width)
    own_ranks, (query, place) = np.full(len(rows), np.nan), np.nonzero(own.items >= 0)
    own_ranks[by_score[own.items[query, place]]] = place + 1
    fair = PaddedRanking(ranks, width, original, PaddedRanking(own_ranks, width, original))

    # A list's pages go on for as long as it has rows left, and as far as whole pages were given.
    n_pages = np.minimum(-(-fair.last_ranks // k), min(width // k, policy.n_pages or width))
    constraints = stage.problem.constraints
    constraints = replace(constraints, depth=np.maximum(k * n_pages, constraints.depth))
    stage.problem = replace(stage.problem, constraints_or_none=constraints)
    stage.result = replace(stage.result, diagnostics=own.diagnostics)
    return fair
