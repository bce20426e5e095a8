"""
Tune XGBRanker and delta together
=================================

One search picks the depth of the trees and the fairness level, over 200 queries.
"""

from tempfile import TemporaryDirectory

from matplotlib import pyplot
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline
from xgboost import XGBRanker

from skfairrank import FairReRanker, ScoreTransformer
from skfairrank.datasets import make_biased_ranking
from skfairrank.inspection import TradeoffDisplay, audit
from skfairrank.model_selection import make_ranking_scorer, refit_within

frame = make_biased_ranking(10_000, n_queries=200, random_state=0).frame
frame = frame.sample(frac=1, random_state=0)  # the rows may come in any order
X, y = frame[["query", "group", "x0", "x1", "x2"]], frame["relevance"]

# %%
# Both steps need the queries. ``k=10`` is one page of results. With ``memory``, each model is
# fitted once per fold, and not again for each delta.
cache = TemporaryDirectory()
model = XGBRanker(n_estimators=30, n_jobs=1)
pipe = Pipeline(
    [
        ("model", ScoreTransformer(model, exclude=["group"], query_col="query")),
        ("fair", FairReRanker("group", protected="b", query_col="query", k=10)),
    ],
    memory=cache.name,
)
search = GridSearchCV(
    pipe,
    {"model__estimator__max_depth": [2, 4], "fair__delta": [-0.25, -0.15, -0.05, 0.05, 0.15]},
    scoring=make_ranking_scorer(["underranking", "representation", "ndcg"]),
    refit=refit_within(maximize="ndcg", min_representation=0.3),
    cv=GroupKFold(3),
    error_score="raise",
).fit(X, y, groups=X["query"])
cache.cleanup()
print(search.best_params_)

# %%
# The features understate group b and the relevance does not, so a floor can raise nDCG.
TradeoffDisplay.from_search(search)
pyplot.show()

# %%
print(audit(search, X, y))
