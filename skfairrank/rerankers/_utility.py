"""The re-ranker with the most utility."""

import numpy as np

from skfairrank._algorithms._assignment_batch import assign_lists
from skfairrank._algorithms._lists import Lists
from skfairrank._algorithms._merge import merge_order
from skfairrank._constraints._count_bounds import CountBounds
from skfairrank._constraints._prefixes import PrefixRule, check_prefixes
from skfairrank._constraints._relax import relax_to_group_sizes
from skfairrank._input._labels import Labels
from skfairrank._utils._typing import Array, IntArray
from skfairrank.rerankers._docs import shared_docs
from skfairrank.rerankers._groups import OrderResult, ShareReRanker

MAX_K = 2000


@shared_docs
class CelisReRanker(ShareReRanker):
    """Give each group its share of every prefix, and keep as much of the ranking's value as can be.

    The bounds hold in the top 1, the top 2, and so on down to the top k. Among the rankings that
    meet them, this returns one with the largest sum of score / log2(rank + 1) over the top k.
    Below rank k, rows follow in their original order.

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

    See Also
    --------
    OptimalReRanker : With ``constraint="prefix"``, the same bounds with the least underranking.
    FAIRReRanker : A looser floor on every prefix, which allows for chance.

    Notes
    -----
    Bounds on a single group round inward: a floor of 25% is 0.25 of a seat in the top 1, which
    rounds up, so any floor gives that group rank 1. Two groups cannot both have rank 1, so a band,
    and bounds on several groups, round outward.

    References
    ----------
    Celis, Straszak and Vishnoi, "Ranking with Fairness Constraints", ICALP 2018.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfairrank import CelisReRanker
    >>> X = pd.DataFrame({"group": list("aaaaaabb"), "score": [8, 7, 6, 5, 4, 3, 2, 1]})
    >>> CelisReRanker("group", protected="b", k=8).fit_transform(X)["fair_rank"].tolist()
    [2, 3, 4, 6, 7, 8, 1, 5]
    """

    def _fit_bounds(self, labels: Labels, longest: int) -> None:
        self._share_spec, self._rule = self._fit_share_spec(labels), PrefixRule(self._k)
        check_prefixes(self._share_spec.bounds)
        if self._share_spec.bounds.n_present > 2:
            self._check_depth(self._k or 0, MAX_K, "more than two groups")

    @property
    def _has_two_groups(self) -> bool:
        """Whether one group is bounded against all other rows, whatever labels a list has."""
        return self._share_spec.bounds.kind != "band" and len(self._share_spec.bounds.members) == 1

    def _n_candidates(self, k: int) -> int | None:
        # A merge decides rank by rank. An assignment is an optimum over the re-ranker's own k, so
        # it needs all those ranks however few are returned.
        return k if self._has_two_groups else self._k and max(self._k, k) + 1

    def _last_rank_of_top(self, k: int) -> int | None:
        return self._k and self._k + k  # below self.k, rows follow in their original order

    def _has_single_list_kernel(self) -> bool:
        return self._has_two_groups

    def _order(
        self, lists: Lists, bounds: CountBounds, scores: Array, by_score: IntArray
    ) -> OrderResult:
        # Lists with two groups are merged. Those with more go to the assignment solver.
        groups, offsets = lists
        if bounds.n_groups > 3:
            to_assign, order = np.arange(len(bounds.depth)), np.empty(len(groups), dtype=np.int64)
        else:
            # Free rows can make a third group in some lists, even where fit saw two.
            to_assign = np.flatnonzero(np.maximum.reduceat(groups, offsets[:-1]) > 1)
            order, broken = merge_order(lists, bounds)
            if not len(to_assign):
                return OrderResult(order, broken)
        self._check_depth(int(bounds.depth[to_assign].max()), MAX_K, "more than two groups")
        assign_lists(
            lists, relax_to_group_sizes(*lists, bounds), scores[by_score], to_assign, order
        )
        return OrderResult(order)
