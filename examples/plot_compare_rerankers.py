"""
Compare the four re-rankers
===========================

The same floor costs each method something different. nDCG barely tells them apart; underranking
does.
"""

from matplotlib import pyplot

from skfairrank import CelisReRanker, FAIRReRanker, FairReRanker, OptimalReRanker
from skfairrank.datasets import make_biased_ranking
from skfairrank.inspection import TradeoffDisplay

X = make_biased_ranking(2000, random_state=0).frame

axes = None
for method in (FairReRanker, FAIRReRanker, CelisReRanker, OptimalReRanker):
    reranker = method("group", protected="b", k=100)
    deltas = [-0.2, -0.1, 0, 0.1, 0.2]
    axes = TradeoffDisplay.from_estimator(reranker, X, deltas=deltas, ax=axes).ax_
pyplot.show()
