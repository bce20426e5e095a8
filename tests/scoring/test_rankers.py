"""The real XGBRanker and LGBMRanker, on text query ids that are unsorted and interleaved."""

import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from xgboost import XGBRanker

from skfairrank import FairReRanker, ScoreTransformer
from skfairrank.model_selection import make_ranking_scorer
from tests.helpers import may_warn, people

LGBMRanker = pytest.importorskip("lightgbm").LGBMRanker

FRAME = people(900, n_queries=15).sample(frac=0.9, random_state=0)
FRAME["query"] = "q" + FRAME["query"].astype(str)
FRAME["row_weight"] = np.linspace(0.1, 3, len(FRAME))
FRAME["query_weight"] = FRAME.groupby("query")["row_weight"].transform("first") ** 2
FEATURES = ["x0", "x1", "x2"]
X, Y = FRAME[["query", *FEATURES]], FRAME["relevance"]
XGB = XGBRanker(n_estimators=5, n_jobs=1)
LGBM = LGBMRanker(n_estimators=5, n_jobs=1, verbose=-1)
each_ranker = pytest.mark.parametrize("model", [XGB, LGBM], ids=["xgboost", "lightgbm"])


def by_hand(model, margin=False):
    """Train as each library's docs say, with weights, and predict."""
    rows = FRAME.sort_values("query", kind="stable")
    params = {"group": rows.groupby("query").size().to_numpy(), "sample_weight": rows["row_weight"]}
    if model is XGB:
        params["sample_weight"] = rows.groupby("query")["query_weight"].first()
    if margin:
        params["base_margin" if model is XGB else "init_score"] = rows["score"]
    return clone(model).fit(rows[FEATURES], rows["relevance"], **params).predict(FRAME[FEATURES])


def weights_for(model):
    return FRAME["query_weight" if model is XGB else "row_weight"]


@pytest.mark.filterwarnings("ignore:The model is trained on top of")
@each_ranker
def test_equals_training_by_hand(model, tables):
    if tables.kind == "pyarrow" or (tables.kind, model) == ("polars", LGBM):
        pytest.importorskip("lightgbm", minversion="4.7")
    table = tables.make(
        X.assign(query=X["query"].rank(method="dense")) if tables.kind == "numpy" else X
    )
    margin = {"base_margin" if model is XGB else "init_score": FRAME["score"].tolist()}
    step = ScoreTransformer(model, query_col=tables.key("query"))
    output = step.fit_transform(table, Y, sample_weight=weights_for(model), **margin)
    found = output[:, -1] if tables.kind == "numpy" else output["score"]
    np.testing.assert_allclose(np.asarray(found), by_hand(model, margin=True), rtol=1e-6)


@each_ranker
@pytest.mark.parametrize("routing", [False, True])
def test_a_ranker_at_the_end_of_a_pipeline(model, routing):
    with config_context(enable_metadata_routing=routing):
        ranker = clone(model).set_fit_request(sample_weight=True) if routing else model
        inner = Pipeline([("nothing", "passthrough"), ("ranker", ranker)])
        weights = {"sample_weight" if routing else "ranker__sample_weight": weights_for(model)}
        output = ScoreTransformer(inner).fit_transform(X[FEATURES], Y, qid=X["query"], **weights)
    np.testing.assert_allclose(output["score"], by_hand(model), rtol=1e-6)


def test_weights_that_cannot_mean_what_they_seem():
    with pytest.raises(ValueError, match=r"one weight per query.*15 of 15 queries.*'q0'"):
        ScoreTransformer(XGB, query_col="query").fit(X, Y, sample_weight=FRAME["row_weight"])
    for model in (XGB, LGBM):
        with pytest.raises(ValueError, match="repeat each query's weight"):
            ScoreTransformer(model, query_col="query").fit(X, Y, sample_weight=np.ones(15))


@each_ranker
def test_queries_are_needed_exactly_once(model):
    with pytest.raises(ValueError, match="Set query_col"):
        ScoreTransformer(model).fit(X[FEATURES], Y)
    with pytest.raises(ValueError, match="given twice"):
        ScoreTransformer(model, query_col="query").fit(X, Y, group=[len(X)])
    trained = ScoreTransformer(model, query_col="query").fit(X, Y)
    frozen = ScoreTransformer(FrozenEstimator(trained.estimator_)).fit_transform(X[FEATURES])
    assert frozen["score"].equals(trained.transform(X)["score"])


@may_warn
@each_ranker
def test_a_search_by_columns_equals_one_by_routing(model):
    def search(pipe, X, **params):
        grid = {
            "scoretransformer__estimator__n_estimators": [2, 5],
            "fairreranker__delta": [0, 0.1],
        }
        scoring = make_ranking_scorer(["ndcg", "representation"], k=10)
        found = GridSearchCV(
            pipe, grid, scoring=scoring, refit="ndcg", cv=GroupKFold(3), error_score="raise"
        )
        results = found.fit(X, Y, groups=FRAME["query"], **params).cv_results_
        return [results[f"mean_test_{name}"].tolist() for name in ("ndcg", "representation")]

    fair = FairReRanker(protected="b", k=10, eps=2)
    by_columns = make_pipeline(
        ScoreTransformer(model, exclude="group", query_col="query"),
        clone(fair).set_params(sensitive_col="group", query_col="query"),
    )
    expected = search(by_columns, X.assign(group=FRAME["group"]))
    assert expected[1][0] < expected[1][2]
    with config_context(enable_metadata_routing=True):
        routed = make_pipeline(
            StandardScaler(with_mean=False, with_std=False), ScoreTransformer(model), fair
        )
        assert (
            search(routed, X[FEATURES], qid=X["query"], sensitive_features=FRAME["group"])
            == expected
        )
