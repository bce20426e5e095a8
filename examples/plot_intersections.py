"""
Keep six groups within a band
=============================

Region and sex make six groups. Each stays within five points of its base share in every 20
consecutive ranks of the top 100.
"""

import numpy as np
from matplotlib import pyplot

from skfairrank import OptimalReRanker
from skfairrank.datasets import make_biased_ranking
from skfairrank.inspection import RankingDisplay, audit

X = make_biased_ranking(2000, shares=(0.5, 0.3, 0.2), random_state=0).frame
X["region"] = X["group"].map({"a": "north", "b": "south", "c": "east"})
X["sex"] = np.random.default_rng(0).choice(["female", "male"], len(X), p=[0.4, 0.6])

reranker = OptimalReRanker(["region", "sex"], delta=0.05, window=20, k=100).fit(X)
print(audit(reranker, X))

# %%
RankingDisplay.from_estimator(reranker, X)
pyplot.show()
