"""Queries, weights and validation data reach a model in that model's own form."""

import numpy as np
import pytest
from sklearn import config_context
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import GridSearchCV, PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import has_fit_parameter

from skfairrank import ScoreTransformer
from tests.helpers import people
from tests.models import D, F, Y, booster, each_library, queries_for

X = D[["query", "group", *F]]
MIXED = D.sample(frac=1, random_state=0)


def history(model):
    return getattr(model, "evals_result_", None) or model.evals_result()


@each_library
@pytest.mark.parametrize("kind", ["Ranker", "Regressor"])
@pytest.mark.parametrize("as_array", [False, True])
@pytest.mark.filterwarnings("ignore:.*eval_set.*deprecated")
def test_an_eval_set_is_prepared_as_x_is(library, kind, as_array):
    held = people(300, n_queries=6, random_state=1).sample(frac=1, random_state=0)
    train, valid = (rows.sort_values("query", kind="stable") for rows in (D, held))
    ready, params = (valid[F], valid["relevance"]), {}
    if kind == "Ranker":
        params = queries_for(library, train)
        ((name, lists),) = queries_for(library, valid).items()
        if library == "catboost":
            ready = pytest.importorskip("catboost").Pool(*ready, group_id=lists)
        else:
            params[f"eval_{name}"] = [lists]
    expected = booster(library, kind).fit(train[F], train["relevance"], eval_set=[ready], **params)

    def lay_out(rows):
        table = rows[["query", "score", *F]]
        return table.to_numpy() if as_array else table

    step = ScoreTransformer(booster(library, kind), exclude=1, query_col=0)
    step.fit(lay_out(train), train["relevance"], eval_set=[(lay_out(held), held["relevance"])])
    (metric, values), *_ = list(history(expected).values())[-1].items()
    np.testing.assert_allclose(
        list(history(step.estimator_).values())[-1][metric], values, rtol=1e-5
    )
    if not as_array:
        own = {name: value for name, value in params.items() if name.startswith("eval_")}
        step.fit(lay_out(train), train["relevance"], eval_set=[ready], **own)
        assert history(step.estimator_) == history(expected)


def test_other_forms_of_validation_data():
    held = MIXED[X.columns].iloc[:, ::-1], MIXED["relevance"]
    step = ScoreTransformer(
        HistGradientBoostingRegressor(max_iter=3, early_stopping=True), exclude=["group", "query"]
    )
    if has_fit_parameter(step.estimator, "X_val"):
        assert step.fit(X, Y, X_val=held[0], y_val=held[1]).estimator_.validation_score_[-1] > -1
    step = ScoreTransformer(booster("lightgbm", "Ranker"), exclude="group", query_col="query")
    if has_fit_parameter(step.estimator, "eval_X"):
        assert (
            step.fit(X, Y, eval_X=held[0], eval_y=held[1]).estimator_.best_score_["valid_0"][
                "ndcg@5"
            ]
            > 0.8
        )
    step.set_params(estimator=make_pipeline(StandardScaler(), booster("xgboost", "Regressor")))
    with pytest.raises(ValueError, match="would not pass through"):
        step.fit(X, Y, xgbregressor__eval_set=[held])


@pytest.mark.parametrize(
    ("library", "objective"), [("xgboost", "rank:pairwise"), ("lightgbm", "lambdarank")]
)
def test_a_regressor_that_is_set_to_rank_is_refused(library, objective):
    model = booster(library, "Regressor", objective=objective)
    for estimator in (model, make_pipeline(model), GridSearchCV(model, {})):
        with pytest.raises(ValueError, match=r"one long list. Use XGBRanker"):
            ScoreTransformer(estimator, query_col="query").fit(D[["query", *F]], Y)


def test_catboost_ranker_trains_as_by_hand():
    rows, weights = MIXED.sort_values("query", kind="stable"), 1.0 + MIXED["query"]
    by_hand = booster("catboost", "Ranker").fit(
        rows[F], rows["relevance"], group_id=rows["query"], group_weight=1.0 + rows["query"]
    )
    step = ScoreTransformer(booster("catboost", "Ranker"), query_col="query")
    data, y = MIXED[["query", *F]], MIXED["relevance"]
    found = step.fit_transform(data, y, sample_weight=weights)["score"]
    np.testing.assert_allclose(found, by_hand.predict(MIXED[F]))
    with pytest.raises(ValueError, match="one weight per query"):
        step.fit(data, y, sample_weight=1.0 + MIXED["relevance"])


def test_catboosts_pairs_follow_their_rows():
    data = MIXED[["query", *F]].reset_index(drop=True)
    pairs = np.array([rows.sort_values("x1").index[[-1, 0]] for _, rows in data.groupby("query")])
    step = ScoreTransformer(
        booster("catboost", "Ranker", loss_function="PairLogit"), query_col="query"
    )
    scores = step.fit_transform(data, np.zeros(len(data)), pairs=pairs)["score"].to_numpy()
    assert (scores[pairs[:, 0]] > scores[pairs[:, 1]]).all()


@each_library
def test_a_ranker_behind_a_wrapper_that_cannot_pass_queries_is_refused(library):
    model = booster(library, "Ranker")
    for estimator in (GridSearchCV(model, {}), TransformedTargetRegressor(model)):
        with pytest.raises(
            ValueError, match=r"cannot pass the queries.*search over the whole Pipeline"
        ):
            ScoreTransformer(estimator, query_col="query").fit(D[["query", *F]], Y)


def test_with_routing_an_inner_search_keeps_its_folds():
    seen = []

    def scoring(model, X, y):
        seen.append(set(MIXED["query"][X.index]))
        return 0.0

    folds = PredefinedSplit(MIXED["query"] % 2)
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(booster("xgboost", "Ranker"), {}, scoring=scoring, cv=folds)
        ScoreTransformer(search, query_col="query").fit(MIXED[["query", *F]], MIXED["relevance"])
    assert seen == [{0, 2, 4, 6, 8}, {1, 3, 5, 7, 9}]
