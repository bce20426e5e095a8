"""Measures of any ranking: how far rows drop, what groups get, and what relevance is kept."""

from skfairrank.metrics._displacement import precision, underranking
from skfairrank.metrics._groups import exposure, ndkl, parity, representation
from skfairrank.metrics._utility import ndcg

__all__ = ["exposure", "ndcg", "ndkl", "parity", "precision", "representation", "underranking"]
