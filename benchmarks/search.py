"""The rows of the benchmark for a search over delta with a model in the Pipeline."""

from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from report import bytes_per_row, ratio, row
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import Pipeline
from xgboost import XGBClassifier

from skfairrank import FairReRanker, ScoreTransformer
from skfairrank.model_selection import make_ranking_scorer, tradeoff_curve

N_ROWS, N_FEATURES = 20_000, 20
DELTAS = [-0.15, -0.1, -0.05, 0, 0.05, 0.1, 0.15, 0.2]


def applicants():
    """Return numeric features, whether each row is protected, and a label with two classes."""
    random = np.random.default_rng(0)
    features = pd.DataFrame(random.standard_normal((N_ROWS, N_FEATURES))).add_prefix("x")
    protected = random.random(N_ROWS) < 0.3
    features["x0"] -= 0.5 * protected
    merit = features["x0"] + features["x1"] * features["x2"] + random.standard_normal(N_ROWS)
    return features, protected, merit > 0


def run():
    features, protected, y = applicants()
    X, model, cv = features.assign(group=protected), XGBClassifier(n_jobs=1), KFold(5)
    steps = [
        ("model", ScoreTransformer(model, exclude=["group"])),
        ("fair", FairReRanker("group", protected=True)),
    ]

    def scorer(n_lists=100):
        scored = ["underranking", "representation", "ndcg"]
        return make_ranking_scorer(scored, list_size=500, n_lists=n_lists)

    def curve():
        tradeoff_curve(Pipeline(steps), X, y, deltas=DELTAS, cv=cv, scoring=scorer())

    def search():
        # A cache left by an earlier run would spare this one every fit. Neither side refits on all
        # the rows, so that both train the same five models.
        with TemporaryDirectory() as cache:
            pipe, grid = Pipeline(steps, memory=cache), {"fair__delta": DELTAS}
            options = {"scoring": scorer(), "cv": cv, "refit": False, "error_score": "raise"}
            GridSearchCV(pipe, grid, **options).fit(X, y)

    def model_alone():
        cross_validate(model, features, y, scoring="roc_auc", cv=cv, error_score="raise")

    work = f"{len(DELTAS)} deltas, XGBoost, {N_ROWS:,} rows, `list_size=500`"
    against = "one cross-validation of the model"
    ratio(f"`tradeoff_curve`, {work}", curve, against, model_alone, 1.3, rounds=3)
    ratio("The same as a search, with `memory=`", search, against, model_alone, 1.8, rounds=3)

    pipe, fold = Pipeline(steps).fit(X, y), slice(N_ROWS // 5)
    few, many = (
        bytes_per_row(lambda n=n: scorer(n)(pipe, X[fold], y[fold]), 1e6) for n in (100, 1000)
    )
    work, against = "Peak memory of that scorer, `n_lists=1000`", f"`n_lists=100`, {few:.1f} MB"
    row(work, f"{many:.1f} MB", against, f"{many / few:.2f}x", "1.5x", many < 1.5 * few)
