"""The FA*IR re-ranker."""

from functools import lru_cache
from typing import Any

import numpy as np

from skfairrank._input._labels import Labels
from skfairrank._input._params import check_flag, check_real
from skfairrank._typing import Array
from skfairrank.algorithms._binomial import adjusted_level, minimum_counts
from skfairrank.algorithms._merge import merge_order
from skfairrank.algorithms._quota import Quota
from skfairrank.rerankers._base import BaseReRanker, Batch
from skfairrank.rerankers._bounds import protected_bounds, protected_share
from skfairrank.rerankers._docs import shared_docs

MAX_ADJUSTED_K = 100_000

# A server sees the same few lengths again and again, and a table takes longer than a ranking.
_remembered_counts = lru_cache(maxsize=1024)(minimum_counts)


@shared_docs
class FAIRReRanker(BaseReRanker):
    """Keep a protected group's count in every prefix from falling significantly below a share.

    This is FA*IR (Zehlike et al., CIKM 2017). The top t holds at least as many protected rows as
    a binomial test with t draws and probability p accepts. It needs ``protected``.

    Parameters
    ----------
    {groups}
    delta : float, default=0.0
        p is the base share of ``protected`` plus delta.
    p : float, default=None
        The probability itself, from 0 to 1. Where given, ``delta`` has no effect.
    alpha : float, default=0.1
        The significance level, between 0 and 1. Higher is stricter.
    adjust_alpha : bool, default=True
        Whether alpha is the chance of failing at any of the k prefixes, computed exactly, or the
        level of each single test. Adjusting works to a depth of 100,000.
    k : int or None, default=100
        The number of top ranks constrained. None is the whole list. A shorter list uses the
        table of its own length.
    {columns}

    Attributes
    ----------
    p_ : float
        The probability in use.
    alpha_ : float
        The level of each single test in ``mtable_``.
    mtable_ : ndarray of int
        The least protected rows in the top 1, 2, ..., k. With ``k=None`` or above 100,000, it is
        the table of the longest list seen at fit.
    {attributes}

    Examples
    --------
    >>> import pandas as pd
    >>> from skfairrank import FAIRReRanker
    >>> X = pd.DataFrame({"group": list("aaaaaabb"), "score": [8, 7, 6, 5, 4, 3, 2, 1]})
    >>> reranker = FAIRReRanker("group", protected="b", p=0.5, k=8).fit(X)
    >>> reranker.mtable_.tolist()
    [0, 0, 0, 1, 1, 1, 2, 2]
    >>> reranker.transform(X)["fair_rank"].tolist()
    [1, 2, 3, 5, 6, 8, 4, 7]
    """

    def __init__(
        self,
        sensitive_col: Any = None,
        *,
        protected: Any = None,
        delta: float = 0.0,
        p: float | None = None,
        alpha: float = 0.1,
        adjust_alpha: bool = True,
        k: int | None = 100,
        score_col: Any = None,
        query_col: Any = None,
        ascending: bool = False,
    ) -> None:
        self.sensitive_col = sensitive_col
        self.protected = protected
        self.delta = delta
        self.p = p
        self.alpha = alpha
        self.adjust_alpha = adjust_alpha
        self.k = k
        self.score_col = score_col
        self.query_col = query_col
        self.ascending = ascending

    def _fit(self, labels: Labels, longest: int) -> None:
        if self.protected is None:
            raise ValueError(
                "FAIRReRanker needs protected, the label of the group to give a floor. For a band "
                "on every group, use FairReRanker."
            )
        self._alpha = check_real("alpha", self.alpha, 0, 1)
        if self._alpha in (0, 1):
            raise ValueError(f"alpha must be above 0 and below 1, such as 0.1; got {self.alpha!r}.")
        self._adjust = check_flag("adjust_alpha", self.adjust_alpha)
        members, share = protected_share(self.protected, labels, check_real("delta", self.delta))
        self.p_ = share if self.p is None else check_real("p", self.p, 0, 1)
        self._bounds = protected_bounds(members, labels, self.p_, 1.0)
        length = self._k or longest
        if length > MAX_ADJUSTED_K:
            length = min(length, longest)
        self.alpha_ = self._level(length)
        self.mtable_ = minimum_counts(length, self.p_, self.alpha_)

    def _level(self, length: int) -> float:
        if not self._adjust:
            return self._alpha
        if length > MAX_ADJUSTED_K:
            raise ValueError(
                f"alpha can be adjusted to a depth of {MAX_ADJUSTED_K:,}, and this is {length:,}. "
                "Lower k, set adjust_alpha=False, or use FairReRanker."
            )
        return adjusted_level(length, self.p_, self._alpha)

    def _table(self, length: int) -> Array:
        if length == len(self.mtable_) or (length < len(self.mtable_) and not self._adjust):
            return self.mtable_[:length]
        counts = _remembered_counts if length <= 1000 else minimum_counts
        return counts(length, self.p_, self._level(length))

    def _quota(self, sizes: Array) -> Quota:
        depth = self._depths(sizes)
        # Unadjusted, a short list's table is the start of a long one's.
        lengths = np.unique(depth) if self._adjust and len(depth) > 1 else depth.max(keepdims=True)
        ends = lengths.cumsum()
        starts = ends - lengths
        lower, upper = np.zeros((2, ends[-1], 2), dtype=np.int32)
        for start, length in zip(starts.tolist(), lengths.tolist(), strict=True):
            lower[start : start + length, 0] = self._table(length)
            upper[start : start + length] = np.arange(1, length + 1)[:, None]
        return Quota.of_prefixes(lower, upper, depth, starts[lengths.searchsorted(depth)])

    def _order(self, batch: Batch) -> Array:
        order, batch.broken = merge_order(batch.groups, batch.offsets, batch.quota)
        return order

    def _advice_for_short_lists(self) -> str:
        return "Raise delta, p or alpha, or raise k if it is below the lists' length."
