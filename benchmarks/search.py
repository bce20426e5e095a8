"""The row of the benchmark for a search over delta with a model in the Pipeline."""

from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from report import ratio
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import Pipeline
from xgboost import XGBClassifier

from skfairrank import FairReRanker, ScoreTransformer
from skfairrank.model_selection import make_ranking_scorer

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
    scoring = make_ranking_scorer(["underranking", "representation", "ndcg"])

    def search():
        # A cache left by an earlier run would spare this one every fit. Neither side refits on all
        # the rows, so that both train the same five models.
        with TemporaryDirectory() as cache:
            pipe, grid = Pipeline(steps, memory=cache), {"fair__delta": DELTAS}
            options = {"scoring": scoring, "cv": cv, "refit": False, "error_score": "raise"}
            GridSearchCV(pipe, grid, **options).fit(X, y)

    def model_alone():
        cross_validate(model, features, y, scoring="roc_auc", cv=cv, error_score="raise")

    work = f"A search over {len(DELTAS)} deltas, XGBoost, {N_ROWS:,} rows, `Pipeline(memory=...)`"
    ratio(work, search, "one cross-validation of the model", model_alone, 1.5, rounds=3)
