"""Fair re-ranking for scikit-learn Pipelines, with bounded underranking."""

from skfairrank._input._quota import Quota
from skfairrank._warm_up import warm_up
from skfairrank.rerankers._binomial import FAIRReRanker
from skfairrank.rerankers._block import FairReRanker
from skfairrank.rerankers._optimal import OptimalReRanker
from skfairrank.rerankers._quotas import QuotaReRanker
from skfairrank.rerankers._utility import CelisReRanker
from skfairrank.scoring._transformer import ScoreTransformer

__version__ = "0.2.0"

__all__ = [
    "CelisReRanker",
    "FAIRReRanker",
    "FairReRanker",
    "OptimalReRanker",
    "Quota",
    "QuotaReRanker",
    "ScoreTransformer",
    "warm_up",
]
