"""
A recommender: a fair top 10 for every user
===========================================

From a model's factors to a tuned and audited top 10. Each user gets ten items that they have not
seen, with at most two from any seller, and a share from small sellers that a search chooses.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy import sparse
from sklearn.model_selection import GridSearchCV

from skfairrank import Quota, QuotaReRanker, ScoreMatrix
from skfairrank.inspection import TradeoffDisplay, audit
from skfairrank.model_selection import make_ranking_scorer, refit_within

random, n_users, n_items = np.random.default_rng(0), 300, 1000
items = pd.DataFrame({"seller": random.zipf(1.3, n_items) % 300})
items["small"] = items.groupby("seller")["seller"].transform("size") < 4
user_factors, item_factors = random.normal(size=(n_users, 8)), random.normal(size=(n_items, 8))
seen = random.random((n_users, n_items)) < 0.02
taste = user_factors @ item_factors.T
held_out = sparse.csr_matrix((taste + random.normal(size=taste.shape) > 6) & ~seen)


def score_matrix(users: slice) -> ScoreMatrix:
    """Score these users. The model underrates small sellers, and seen items are masked."""
    scores = user_factors[users] @ item_factors.T - 2 * items["small"].to_numpy()
    return ScoreMatrix(np.where(seen[users], -np.inf, scores), items)


matrix = score_matrix(slice(None))

# %%
# The first quota has no limit of its own, so small sellers get their share of the unseen items
# plus delta. The search takes the delta that gives them most, while nDCG stays at 0.78 or more. The
# quotas apply to each of two pages.
quotas = [Quota("small", True), Quota("seller", max_count=2)]
search = GridSearchCV(
    QuotaReRanker(quotas, k=10, n_pages=2),
    {"delta": [-0.2, -0.1, 0, 0.1, 0.2, 0.3]},
    scoring=make_ranking_scorer(["underranking", "representation", "ndcg"]),
    refit=refit_within(maximize="representation", min_ndcg=0.78),
    cv=3,
    error_score="raise",
).fit(matrix, held_out)
TradeoffDisplay.from_search(search)

# %%
# Did every user's pages meet the quotas, and what did that cost?
print(audit(search, matrix, held_out))

# %%
# Serve both pages, 100 users at a time, as you would if the whole matrix did not fit in memory.
batches = (score_matrix(slice(first, first + 100)) for first in range(0, n_users, 100))
pages = np.concatenate([search.best_estimator_.top_k(batch, k=20) for batch in batches])
print("The first user's page 2:", items.iloc[pages[0, 10:]], sep="\n")

# %%
# What the users got on page 1, with and without the quotas.
tops = {"By score": np.argsort(-matrix.scores)[:, :10], "With the quotas": pages[:, :10]}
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
