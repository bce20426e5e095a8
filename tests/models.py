"""A small table of applicants, and small models and a re-ranker to fit on it."""

import pytest

from skfairrank import FairReRanker
from tests.helpers import people

D = people(600, n_queries=10)
F, Y = ["x0", "x1", "x2"], D["relevance"]


def fair(**more):
    return FairReRanker("group", **{"protected": "b", "k": 20, "eps": 1, **more})


def booster(library, kind, **more):
    """Make a small, quiet Ranker, Regressor or Classifier."""
    prefix, options = {
        "xgboost": ("XGB", {"n_jobs": 1}),
        "lightgbm": ("LGBM", {"n_jobs": 1, "verbose": -1}),
        "catboost": ("CatBoost", {"thread_count": 1, "verbose": 0, "allow_writing_files": False}),
    }[library]
    return getattr(pytest.importorskip(library), prefix + kind)(
        **{"n_estimators": 8, **options, **more}
    )


def queries_for(library, rows):
    if library == "lightgbm":
        return {"group": rows.groupby("query").size().to_numpy()}
    return {"qid" if library == "xgboost" else "group_id": rows["query"].to_numpy()}


each_library = pytest.mark.parametrize("library", ["xgboost", "lightgbm", "catboost"])
