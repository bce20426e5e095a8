"""Scorers, a refit rule and a curve, for choosing delta."""

from skfairrank.model_selection._refit import refit_within
from skfairrank.model_selection._scorer import (
    make_ranking_scorer,
    ndcg_scorer,
    representation_scorer,
    underranking_scorer,
)
from skfairrank.model_selection._tradeoff import tradeoff_curve

__all__ = [
    "make_ranking_scorer",
    "ndcg_scorer",
    "refit_within",
    "representation_scorer",
    "tradeoff_curve",
    "underranking_scorer",
]
