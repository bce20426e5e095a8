"""The re-ranker with the most utility."""

from skfairrank._constraints._prefixes import PrefixRule, check_prefixes
from skfairrank._input._labels import Labels
from skfairrank._policy._methods import MOST_UTILITY, check_utility_depth
from skfairrank.rerankers._base import shared_docs
from skfairrank.rerankers._groups import ShareReRanker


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

    _method = MOST_UTILITY

    def _fit_bounds(self, labels: Labels, longest: int) -> None:
        self._share_spec, self._rule = self._fit_share_spec(labels), PrefixRule(self._k)
        check_prefixes(self._share_spec.bounds)
        if self._share_spec.bounds.n_present > 2:
            check_utility_depth(type(self).__name__, self._k, self._k or 0)
