"""The re-ranker with the most utility."""

from typing import Any

import numpy as np

from skfairrank._algorithms._assignment_batch import assign_lists
from skfairrank._algorithms._lists import Lists
from skfairrank._algorithms._merge import merge_order
from skfairrank._constraints._count_bounds import CountBounds
from skfairrank._constraints._prefixes import PrefixRule, check_prefixes
from skfairrank._constraints._relax import relax_to_group_sizes
from skfairrank._input._labels import Labels
from skfairrank._utils._typing import Array
from skfairrank.rerankers._docs import shared_docs
from skfairrank.rerankers._groups import OrderResult, ShareReRanker

MAX_K = 2000


@shared_docs
class CelisReRanker(ShareReRanker):
    """Maximise the sum of score / log2(rank + 1) over the top k, with bounds on every prefix.

    This is the optimum of Celis, Straszak and Vishnoi (ICALP 2018). Bounds stated on one group
    round inward, so any floor gives that group rank 1. A band, and bounds on several groups,
    round outward. Below rank k, rows follow in their original order.

    Parameters
    ----------
    {groups}
    {shares}
    k : int or None, default=100
        The number of top ranks constrained. None is the whole list. Two groups are merged in one
        pass, to any depth. More go to an assignment solver, which takes k up to 2,000.
    {base}
    {limit}
    {columns}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> import pandas as pd
    >>> from skfairrank import CelisReRanker
    >>> X = pd.DataFrame({"group": list("aaaaaabb"), "score": [8, 7, 6, 5, 4, 3, 2, 1]})
    >>> CelisReRanker("group", protected="b", k=8).fit_transform(X)["fair_rank"].tolist()
    [2, 3, 4, 6, 7, 8, 1, 5]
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
        k: int | None = 100,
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
        self.base = base
        self.max_underranking = max_underranking
        self.score_col = score_col
        self.query_col = query_col
        self.tie_col = tie_col
        self.ascending = ascending

    def _fit_bounds(self, labels: Labels, longest: int) -> None:
        self._share_spec, self._rule = self._fit_share_spec(labels), PrefixRule(self._k)
        check_prefixes(self._share_spec.bounds)
        if self._share_spec.bounds.n_present > 2:
            self._check_depth(self._k or 0, MAX_K, "more than two groups")

    def _n_candidates(self, k: int) -> int | None:
        return k if self._is_served() else super()._n_candidates(k)

    def _is_served(self) -> bool:
        # One group against the rest is a merge, whatever labels a list has.
        return self._share_spec.bounds.kind != "band" and len(self._share_spec.bounds.members) == 1

    def _order(
        self, lists: Lists, bounds: CountBounds, scores: Array, by_score: Array
    ) -> OrderResult:
        groups, offsets = lists
        if bounds.n_groups > 3:
            several, order = np.arange(len(bounds.depth)), np.empty(len(groups), dtype=np.int64)
        else:
            # Free rows can make a third group in some lists, even where fit saw two.
            several = np.flatnonzero(np.maximum.reduceat(groups, offsets[:-1]) > 1)
            order, broken = merge_order(lists, bounds)
            if not len(several):
                return OrderResult(order, broken)
        self._check_depth(int(bounds.depth[several].max()), MAX_K, "more than two groups")
        assign_lists(lists, relax_to_group_sizes(*lists, bounds), scores[by_score], several, order)
        return OrderResult(order)
