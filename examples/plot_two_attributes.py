"""
A shortlist with floors on two attributes
=========================================

Half of 100 places go to women and a quarter to group b, each floor on its own.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot

from skfairrank import Quota, QuotaReRanker
from skfairrank.datasets import make_biased_ranking
from skfairrank.inspection import RankingDisplay, audit

X = make_biased_ranking(3000, random_state=0).frame
X["sex"] = np.random.default_rng(0).choice(["female", "male"], len(X))
X["score"] -= 0.5 * (X["sex"] == "female")

quotas = [Quota("group", "b", min_share=0.25), Quota("sex", "female", min_share=0.5)]
reranker = QuotaReRanker(quotas, k=100).fit(X)
print(audit(reranker, X))

# %%
# A row that counts toward both floors frees a seat, so group b's seats go mostly to women. A
# quota on the intersection keeps some for its men.
for more in ([], [Quota(["group", "sex"], ("b", "male"), min_count=10)]):
    top = QuotaReRanker(quotas + more, k=100).fit_transform(X).nsmallest(100, "fair_rank")
    print(pd.crosstab(top["group"], top["sex"]), end="\n\n")

# %%
RankingDisplay.from_estimator(reranker, X)
pyplot.show()
