"""The re-ranker with a bound on underranking."""

from typing import Any

from skfairrank._algorithms._block import block_order
from skfairrank._algorithms._lists import Lists
from skfairrank._constraints._block_size import choose_block
from skfairrank._constraints._count_bounds import CountBounds
from skfairrank._constraints._rounding import items_per_block
from skfairrank._constraints._spans import SpanRule
from skfairrank._input._labels import Labels
from skfairrank._input._params import check_count
from skfairrank._utils._typing import Array
from skfairrank.rerankers._docs import shared_docs
from skfairrank.rerankers._groups import OrderResult, ShareReRanker


@shared_docs
class FairReRanker(ShareReRanker):
    """Give each group its share of every block of ranks, and bound how far anyone drops.

    This is the algorithm of Gorantla, Deshpande and Louis (arXiv:2010.06986). It works down the
    whole list in blocks of ``floor(eps * k / 2)`` ranks, in O(rows x groups) after the sort.

    Parameters
    ----------
    {groups}
    {shares}
    k : int, default=100
        The paper's window. It sets the block size, the depth at which the scorers measure, and
        the depth within which a group that runs out gives a warning.
    eps : float, "auto" or None, default=None
        Sets the block size. Smaller blocks spread a group more evenly, and round its share more
        coarsely. None is the paper's 0.4, unless that would move a share by 0.05 or more; then
        the block is the smallest divisor of k that does not. "auto" is the least value at which
        the paper's window guarantee holds.
    {base}
    {limit}
    {columns}

    Attributes
    ----------
    block_size_ : int
        The ranks in a block.
    eps_ : float
        The value of ``eps`` in use.
    min_count_, max_count_ : dict or None
        By label, the least and most seats in a block. Pooled labels each show their pool's count.
        None where the shares differ by list.
    underranking_bound_ : float
        No row's fair rank is more than this many times its original rank, on any input. It is
        at most ``max_underranking``.
    {attributes}

    Examples
    --------
    >>> import pandas as pd
    >>> from skfairrank import FairReRanker
    >>> X = pd.DataFrame({"group": list("aaaaaabb"), "score": [8, 7, 6, 5, 4, 3, 2, 1]})
    >>> reranker = FairReRanker("group", protected="b", k=8, eps=1).fit(X)
    >>> reranker.transform(X)["fair_rank"].tolist()
    [1, 2, 3, 5, 6, 7, 4, 8]
    >>> reranker.block_size_, reranker.min_count_, round(reranker.underranking_bound_, 2)
    (4, {'a': 0, 'b': 1}, 1.33)
    """

    def __init__(
        self,
        sensitive_col: Any = None,
        *,
        protected: Any = None,
        delta: float = 0.0,
        bound: str = "lower",
        min_share: Any = None,
        max_share: Any = None,
        k: int = 100,
        eps: float | str | None = None,
        base: Any = "fit",
        max_underranking: float | None = None,
        score_col: Any = None,
        query_col: Any = None,
        tie_col: Any = None,
        ascending: bool = False,
    ) -> None:
        self.sensitive_col = sensitive_col
        self.protected = protected
        self.delta = delta
        self.bound = bound
        self.min_share = min_share
        self.max_share = max_share
        self.k = k
        self.eps = eps
        self.base = base
        self.max_underranking = max_underranking
        self.score_col = score_col
        self.query_col = query_col
        self.tie_col = tie_col
        self.ascending = ascending

    def _fit_bounds(self, labels: Labels, longest: int) -> None:
        k = check_count("k", self.k)
        self._share_spec = spec = self._fit_share_spec(labels)
        size, self.eps_ = choose_block(self.eps, k, spec, labels)
        rule = SpanRule("block", size, k, True)
        self._rule = rule = rule if spec.varies else rule.fixed(spec.bounds)
        self.block_size_ = size
        self.min_count_, self.max_count_ = self._by_label(rule.lower), self._by_label(rule.upper)
        kept = 1
        if (strictest := spec.strictest_bounds()) is not None:
            kept = int(items_per_block(*rule.counts(strictest), strictest.present, size).min())
        self.underranking_bound_ = min(size / kept, float(self._max_underranking or size))

    def _underranking_bound(self) -> float:
        return self.underranking_bound_

    def _n_candidates(self, k: int) -> int:
        size = self.block_size_
        full_blocks = -(-k // size) * size
        # Below the blocks that are promised, one may close up, and the next begin at any rank.
        return full_blocks if full_blocks - size < (self._k or 0) else k + size

    def _is_served(self) -> bool:
        return True

    def _order(
        self, lists: Lists, bounds: CountBounds, scores: Array, by_score: Array
    ) -> OrderResult:
        return OrderResult(block_order(lists, bounds))
