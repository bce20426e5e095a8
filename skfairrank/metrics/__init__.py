"""Metrics of any ranking: how far rows drop, what each group gets, and how much relevance is kept.

Each takes ranks that count from 1 within each list, and ``qid`` if there are several lists.
"""

# The modules, in the order to read them. All build on `_input._ranking.Ranking`.
#
#   _displacement   underranking and precision, which compare two rankings
#   _utility        nDCG, its loss, and mean relevance
#   _by_group       helpers that read groups, and count rows by list and group
#   _groups         representation, parity and exposure
#   _impact         the impact ratio of the four-fifths rule
#   _divergence     skew, infeasible index, NDKL, rND and rKL
#   _significance   an exact test of a group's count in every prefix
#
# A public function validates its arguments. Where the scorers or the audit need the same metric,
# its arithmetic is in a function of its own, such as `parity_per_list`, that takes checked input.

from skfairrank.metrics._displacement import precision, underranking
from skfairrank.metrics._divergence import infeasible_index, ndkl, rkl, rnd, skew
from skfairrank.metrics._groups import exposure, parity, representation
from skfairrank.metrics._impact import impact_ratio
from skfairrank.metrics._significance import prefix_p_value
from skfairrank.metrics._utility import mean_relevance, ndcg, ndcg_loss

__all__ = [
    "exposure",
    "impact_ratio",
    "infeasible_index",
    "mean_relevance",
    "ndcg",
    "ndcg_loss",
    "ndkl",
    "parity",
    "precision",
    "prefix_p_value",
    "representation",
    "rkl",
    "rnd",
    "skew",
    "underranking",
]
