"""Tools for tuning a re-ranker: scorers, a rule for ``refit=``, and a trade-off curve.

The parameter most often tuned is ``delta``, which moves a group's bounds from its base share.
"""

# The modules, in the order to read them:
#
#   _measures   the table of metrics, and how each is measured on a batch of lists
#   _lists      where the batches come from: a table, lists drawn from it, or a ScoreMatrix
#   _scorer     scorers for `scoring=`, with the one loop that measures the batches
#   _refit      `refit_within`, which picks a search's best candidate within limits
#   _tradeoff   `tradeoff_curve`, a sweep over delta that fits the model once for each fold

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
