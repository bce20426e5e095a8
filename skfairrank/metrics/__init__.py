"""Measures of any ranking: how far rows drop, what groups get, and what relevance is kept."""

from skfairrank.metrics._displacement import precision, underranking
from skfairrank.metrics._divergence import infeasible_index, ndkl, rkl, rnd, skew
from skfairrank.metrics._groups import exposure, parity, representation
from skfairrank.metrics._impact import impact_ratio
from skfairrank.metrics._significance import prefix_p_value
from skfairrank.metrics._utility import ndcg

__all__ = [
    "exposure",
    "impact_ratio",
    "infeasible_index",
    "ndcg",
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
