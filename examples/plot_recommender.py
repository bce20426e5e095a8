"""
A recommender: a fair top 10 for every user
===========================================

From a matrix of scores, each user gets ten items that they have not seen, with at most two per
seller and at least three from small sellers.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot

from skfairrank import Quota, QuotaReRanker

random, n_users, n_items = np.random.default_rng(0), 1000, 2000
items = pd.DataFrame({"seller": random.zipf(1.3, n_items) % 300})
items["small"] = items.groupby("seller")["seller"].transform("size") < 10
tastes, traits = random.standard_normal((n_users, 16)), random.standard_normal((16, n_items))
# The model has seen less of the small sellers' items, and scores them lower.
scores = tastes @ traits - 3 * items["small"].to_numpy()
scores[random.random(scores.shape) < 0.02] = -np.inf  # already seen

quotas = [Quota("small", True, min_count=3), Quota("seller", max_count=2)]
reranker = QuotaReRanker(quotas, k=10).fit(scores[0], sensitive_features=items)
fair = reranker.top_k(scores, items)
print(items.iloc[fair[0]])

# %%
# What the users got, with and without the quotas.
tops = {"By score": np.argsort(-scores)[:, :10], "With the quotas": fair}
small = [items["small"].to_numpy()[top].sum(axis=1) for top in tops.values()]
most = [
    [np.bincount(sellers).max() for sellers in items["seller"].to_numpy()[top]]
    for top in tops.values()
]
_, axes = pyplot.subplots(1, 2, figsize=(9, 3.5), sharey=True, layout="constrained")
titles = "Items from small sellers", "Most items from one seller"
for ax, counts, title in zip(axes, (small, most), titles, strict=True):
    ax.hist(counts, bins=np.arange(10) - 0.5, label=list(tops))
    ax.set(xlabel=title)
axes[0].set(ylabel="Users")
axes[0].legend()
pyplot.show()
