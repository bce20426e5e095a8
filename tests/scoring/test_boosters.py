"""The models of the boosting libraries that depart from scikit-learn's conventions."""

import pickle

import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

from skfairrank import ScoreTransformer
from skfairrank.model_selection import ndcg_scorer
from tests.helpers import may_warn
from tests.models import D, F, Y, booster, fair

catboost, lightgbm, xgboost = map(pytest.importorskip, ["catboost", "lightgbm", "xgboost"])

X, FEATURES = D[["query", "group", *F]], D[["group", *F]]


def cat(kind, **more):
    return booster("catboost", kind, cat_features=["group"], **more)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("wrap", [lambda model: model, make_pipeline], ids=["bare", "pipeline"])
def test_catboost_ranker_with_categorical_features(wrap, routing):
    expected = cat("Ranker").fit(FEATURES, Y, group_id=D["query"]).predict(FEATURES)
    ranker = cat("Ranker")
    with config_context(enable_metadata_routing=routing):
        step = ScoreTransformer(wrap(ranker), query_col="query")
        for fitted in (step.fit(X, Y), clone(step).fit(X, Y), pickle.loads(pickle.dumps(step))):
            np.testing.assert_allclose(fitted.transform(X)["score"], expected)
    assert not ranker.is_fitted() and vars(ranker).keys() == vars(cat("Ranker")).keys()


@may_warn
def test_a_search_over_catboosts_parameters():
    step = ScoreTransformer(cat("Ranker"), query_col="query").set_output(transform="pandas")
    grid = {"scoretransformer__estimator__depth": [1, 3]}
    options = {"scoring": ndcg_scorer, "cv": GroupKFold(2), "error_score": "raise"}
    search = GridSearchCV(make_pipeline(step, fair(query_col="query")), grid, **options)
    best = search.fit(X, Y, groups=X["query"]).best_estimator_[0]
    assert (
        best.estimator_.get_params()["depth"]
        == search.best_params_["scoretransformer__estimator__depth"]
    )
    assert best._output == "pandas" and "depth" not in step.estimator.get_params()


@pytest.mark.parametrize(
    "make",
    [
        lambda: cat("Classifier", class_weights={0: 1, 1: 2}),
        lambda: CalibratedClassifierCV(cat("Classifier"), cv=2),
        lambda: GridSearchCV(cat("Regressor"), {"depth": [2]}, cv=2),
        lambda: TransformedTargetRegressor(cat("Regressor")),
        lambda: catboost.CatBoost(cat("Regressor").get_params()),
    ],
    ids=["dict", "calibrated", "search", "target", "general class"],
)
def test_catboost_in_other_forms(make):
    step = clone(ScoreTransformer(make()))
    assert step.fit_transform(FEATURES, (Y > 1).astype(int))["score"].corr(Y) > 0.5


def test_a_frozen_catboost_model_stays_trained():
    model = cat("Regressor").fit(FEATURES, Y)
    step = clone(ScoreTransformer(make_pipeline(FrozenEstimator(model))))
    np.testing.assert_allclose(step.fit_transform(FEATURES)["score"], model.predict(FEATURES))


@pytest.mark.parametrize("query_col", [None, "query"])
@pytest.mark.parametrize("wrapped", [False, True])
def test_lgbm_model_with_a_regression_objective_is_no_ranker(query_col, wrapped):
    model = lightgbm.LGBMModel(objective="regression", n_estimators=8, n_jobs=1, verbose=-1)
    expected = clone(model).fit(D[F], Y).predict(D[F])
    if wrapped:
        model = GridSearchCV(model, {}, scoring="r2", cv=2)
    step = ScoreTransformer(model, exclude=["query", "group"], query_col=query_col)
    np.testing.assert_allclose(step.fit_transform(X, Y)["score"], expected)


@pytest.mark.parametrize(
    "model",
    [
        lightgbm.LGBMModel(objective="lambdarank"),
        lightgbm.LGBMModel(app="lambdarank"),
        lightgbm.LGBMRanker(objective="regression"),
    ],
)
def test_lightgbm_models_that_do_need_queries(model):
    with pytest.raises(ValueError, match="needs to know the queries"):
        ScoreTransformer(model).fit(D[F], Y)


@pytest.mark.parametrize("routing", [False, True])
def test_a_frozen_lightgbm_booster(routing):
    trained = lightgbm.train({"verbose": -1, "num_threads": 1}, lightgbm.Dataset(D[F], Y), 8)
    expected = trained.predict(D[F])
    with config_context(enable_metadata_routing=routing):
        pipe = clone(make_pipeline(ScoreTransformer(FrozenEstimator(trained)), fair()))
        reordered = X.iloc[:, ::-1]
        np.testing.assert_allclose(pipe.fit(reordered).transform(reordered)["score"], expected)
        step = ScoreTransformer(FrozenEstimator(trained), margin_col="query")
        np.testing.assert_allclose(step.fit_transform(X)["score"], expected + X["query"])
        with pytest.raises(TypeError, match=r"FrozenEstimator\(model\)"):
            ScoreTransformer(trained).fit(D[F], Y)


def test_an_xgboost_booster_is_refused_with_advice_that_works():
    data = xgboost.DMatrix(D[F], Y, qid=D["query"])
    trained = xgboost.train({"objective": "rank:ndcg", "nthread": 1}, data, 8)
    for estimator in (trained, FrozenEstimator(trained)):
        with pytest.raises(TypeError, match=r"model.load_model\(booster.save_raw\(\)\)"):
            ScoreTransformer(estimator).fit(D[F], Y)
    model = xgboost.XGBRanker()
    model.load_model(trained.save_raw())
    found = ScoreTransformer(FrozenEstimator(model)).fit_transform(X)["score"]
    np.testing.assert_allclose(found, trained.predict(data))
