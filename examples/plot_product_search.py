"""
A product search: two per seller, three new items
=================================================

Each of the first two pages of every search has at most two results per seller and four per tag,
and at least three new items.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot

from skfairrank import Quota, QuotaReRanker
from skfairrank.inspection import RankingDisplay, audit

random, n_rows = np.random.default_rng(0), 200 * 100
tags = ["sale", "eco", "gift", "local", "bulk"]
X = pd.DataFrame({"search": np.arange(n_rows) // 100, "seller": random.zipf(1.3, n_rows)})
X["new"] = random.random(n_rows) < 0.25
X["tags"] = [[tag for tag in tags if random.random() < 0.2] for _ in range(n_rows)]
# Large sellers score higher, and new items lower.
X["score"] = random.standard_normal(n_rows) + 1.5 / X["seller"] - 0.7 * X["new"]

quotas = [Quota("new", True, min_count=3), Quota("seller", max_count=2), Quota("tags", max_count=4)]
reranker = QuotaReRanker(quotas, k=10, n_pages=2, query_col="search").fit(X)
ranked = reranker.transform(X)
print(ranked.query("search == 0").nsmallest(10, "fair_rank").round(2).to_string(index=False))

# %%
print(audit(reranker, X))

# %%
RankingDisplay.from_estimator(reranker, X, k=20)
pyplot.show()
