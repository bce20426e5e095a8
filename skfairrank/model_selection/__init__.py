"""Tools for tuning a re-ranker: scorers, a rule for ``refit=``, and a trade-off curve.

The parameter most often tuned is ``delta``, which moves a group's bounds from its base share.
"""

# The modules, in the order to read them:
#
#   _measures   the metrics of a re-ranker's output, with defaults taken from the re-ranker
#   _scorer     scorers for `scoring=`, which run a Pipeline and then take those measures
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
