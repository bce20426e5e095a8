"""The re-ranker with a bound on underranking."""

from skfairrank._constraints._block_size import choose_block
from skfairrank._constraints._rounding import items_per_block
from skfairrank._constraints._spans import SpanRule
from skfairrank._input._labels import Labels
from skfairrank._input._params import check_count
from skfairrank._policy._methods import BLOCKS
from skfairrank._utils._typing import Base, ColumnKey, ColumnKeys, Group, Shares
from skfairrank.rerankers._docs import shared_docs
from skfairrank.rerankers._groups import ShareReRanker


@shared_docs
class FairReRanker(ShareReRanker):
    """Give each group its share of the top, with a bound on how far anyone is pushed down.

    The ranking is cut into blocks of consecutive ranks, and each group gets its share of every
    block. Within those bounds, better scores come first. This is the re-ranker to try first: it
    takes any number of groups and lists of any length, and its bound on underranking is known
    as soon as it is fitted.

    Parameters
    ----------
    {groups}
    {shares}
    k : int, default=100
        The length of the shortlist. The block size follows from it. The scorers measure the top k,
        and a group that runs out within the top k gives a warning.
    eps : float, "auto" or None, default=None
        A block has ``floor(eps * k / 2)`` ranks. Smaller blocks spread a group more evenly, and
        round its share more coarsely. None is the paper's 0.4, unless that would move a share by
        0.05 or more, or could leave a group without its share of the top k; then the block is
        larger. "auto" is the least value at which the paper's guarantee holds for every k
        consecutive ranks. With "auto" or a number, fit warns if the top k can miss a share.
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

    See Also
    --------
    OptimalReRanker : The least possible underranking on each list, at more cost in time.
    QuotaReRanker : Quotas on several columns at once.
    FAIRReRanker : FA*IR, a different method despite the similar name.

    Notes
    -----
    A row's *underranking* is its fair rank divided by its original rank: a fall from rank 4 to
    rank 5 is 1.25. After the sort, the algorithm takes O(rows x groups) time. It goes on filling
    blocks below rank k, to the end of the list.

    References
    ----------
    Gorantla, Deshpande and Louis, "On the Problem of Underranking in Group-Fair Ranking",
    arXiv:2010.06986.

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

    _method = BLOCKS

    def __init__(
        self,
        sensitive_col: ColumnKeys = None,
        *,
        protected: Group = None,
        delta: float = 0.0,
        bound: str = "lower",
        min_share: Shares | None = None,
        max_share: Shares | None = None,
        k: int = 100,
        eps: float | str | None = None,
        base: Base = "fit",
        max_underranking: float | None = None,
        score_col: ColumnKey = None,
        query_col: ColumnKey = None,
        tie_col: ColumnKey = None,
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
        # An item stays in the block that its original rank assigns it to, or moves up. So the fewer
        # items a block is assigned, the further one can fall.
        fewest_items = 1
        if (strictest := spec.strictest_bounds()) is not None:
            counts = rule.counts(strictest)
            fewest_items = int(items_per_block(*counts, strictest.present, size).min())
        self.underranking_bound_ = min(size / fewest_items, float(self._max_underranking or size))
