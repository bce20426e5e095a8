"""Fair re-ranking for scikit-learn Pipelines, with bounded underranking."""

from skfairrank.rerankers._binomial import FAIRReRanker
from skfairrank.rerankers._block import FairReRanker

__version__ = "0.1.0"

__all__ = ["FAIRReRanker", "FairReRanker"]
