"""The re-ranker with a bound on underranking."""

import math
from typing import Any

import numpy as np

from skfairrank._input._labels import Labels
from skfairrank._input._params import check_count, check_positive
from skfairrank._typing import Array
from skfairrank.algorithms import _seats
from skfairrank.algorithms._block import auto_block_seats, block_order
from skfairrank.algorithms._quota import Quota
from skfairrank.rerankers._base import Batch, ShareReRanker
from skfairrank.rerankers._counts import span_counts
from skfairrank.rerankers._docs import shared_docs

_LARGEST_BLOCK = 2**31 - 1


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
    eps : float or "auto", default=0.4
        Sets the block size. Smaller blocks spread a group more evenly, and round its share more
        coarsely. "auto" is the least value at which the paper's window guarantee holds.
    {columns}

    Attributes
    ----------
    block_size_ : int
        The ranks in a block.
    eps_ : float
        The value of ``eps`` in use.
    min_count_, max_count_ : dict
        By label, the least and most seats in a block. Pooled labels each show their pool's count.
    underranking_bound_ : float
        No row's fair rank is more than this many times its original rank, on any input.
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

    _bounds_whole_list = True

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
        eps: float | str = 0.4,
        score_col: Any = None,
        query_col: Any = None,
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
        self.score_col = score_col
        self.query_col = query_col
        self.ascending = ascending

    def _fit(self, labels: Labels, longest: int) -> None:
        k = check_count("k", self.k)
        self._bounds = self._resolve_bounds(labels)
        auto = isinstance(self.eps, str) and self.eps == "auto"
        eps = self._auto_eps(k) if auto else check_positive("eps, unless 'auto',", self.eps)
        if not 1 <= eps * k / 2 + 1e-6 <= _LARGEST_BLOCK:
            raise ValueError(
                f"eps={eps:g} and k={k} give blocks of eps * k / 2 = {eps * k / 2:g} ranks. A "
                f"block needs from 1 to {_LARGEST_BLOCK:,}; eps=2 gives blocks of k."
            )
        size = int(_seats.floor(eps * k / 2))
        self._lower, self._upper = span_counts(
            self._bounds, size, seat_for_all=True, setting=lambda seats: _setting(seats, k)
        )
        fitted = slice(self._bounds.n_fitted)
        self._kept_per_block = _seats.kept_per_block(
            np.array(self._lower[fitted]), np.array(self._upper[fitted]), size
        )
        self.eps_ = eps
        self.block_size_ = size
        self.min_count_ = self._by_label(self._lower)
        self.max_count_ = self._by_label(self._upper)
        self.underranking_bound_ = size / self._kept_per_block

    def _auto_eps(self, k: int) -> float:
        bounds = self._bounds
        lower = np.array(bounds.lower[:-1] + [0.0] * bounds.n_free)
        upper = np.array(bounds.upper[:-1] + [1.0] * bounds.n_free)
        if min(upper.sum() - 1, 1 - lower.sum(), (upper - lower).min()) < 1e-9:
            raise ValueError(
                "eps='auto' needs each upper share above its lower share, the upper shares to add "
                "up to more than 1 and the lower to less; got "
                f"{bounds.describe(lower, upper)}. Widen the bounds, or give eps as a number."
            )
        return float(2 * auto_block_seats(lower, upper) / k)

    def _quota(self, sizes: Array) -> Quota:
        size = self.block_size_
        # Every block that begins within the top k is promised.
        depth = np.minimum(sizes, -(-(self._k or 0) // size) * size)
        return Quota.of_spans("block", size, np.array(self._lower), np.array(self._upper), depth)

    def _order(self, batch: Batch) -> Array:
        return block_order(batch.groups, batch.offsets, batch.quota, self._kept_per_block)

    def _advice_for_short_lists(self) -> str:
        return f"A block has eps * k / 2 = {self.block_size_} ranks: lower k or eps."


def _setting(seats: int, k: int) -> str:
    """Word the eps that gives blocks of this size, rounded up so that it works as printed."""
    scale = 10 ** len(str(k))
    return f"eps={math.ceil(2 * seats * scale / k) / scale}"
