"""Queries and rows stay together."""

import numpy as np
import pytest
from sklearn import config_context
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Lasso, Ridge
from sklearn.metrics import ndcg_score
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import has_fit_parameter

from skfairrank import Quota, QuotaReRanker, ScoreTransformer, metrics
from skfairrank.exceptions import RankingWarning
from skfairrank.inspection import RankingDisplay, TradeoffDisplay, audit, impact_report
from skfairrank.model_selection import ndcg_scorer, tradeoff_curve
from tests.helpers import best_first, each_reranker, may_warn, people, with_warnings
from tests.integration.common import D, F, Y, booster, each_library, fair, queries_for

X = D[["query", "group", *F]]
MIXED = D.sample(frac=1, random_state=0)


def pipeline(model=None, **more):
    step = ScoreTransformer(model or Ridge(), exclude="group", query_col="query")
    return make_pipeline(step, fair(**more))


@pytest.mark.parametrize(
    "call",
    [
        lambda pipe: audit(pipe, X),
        lambda pipe: ndcg_scorer(pipe, X, Y),
        lambda pipe: tradeoff_curve(pipe, X, Y, deltas=[0]),
        lambda pipe: RankingDisplay.from_estimator(pipe, X),
    ],
)
def test_queries_on_the_model_alone(call):
    with pytest.warns(RankingWarning, match=r"ranked as one list.*set it to False"):
        call(pipeline().fit(X, Y))
    for query_col in (False, "query"):
        assert not with_warnings(call, pipeline(query_col=query_col).fit(X, Y))[1]


def test_folds_that_cut_lists_are_blamed_and_no_group_is():
    data, y, pipe = MIXED[X.columns], MIXED["relevance"], pipeline(query_col="query")
    search = GridSearchCV(pipe, {"fairreranker__delta": [0, 0.1]}, scoring=ndcg_scorer, cv=5)
    warned = with_warnings(search.fit, data, y)[1]
    assert warned and all("GroupKFold" in text for text in warned)
    assert "GroupKFold" in str(audit(search, data))
    assert "GroupKFold" in with_warnings(TradeoffDisplay.from_search, search)[1][0]
    assert (
        "GroupKFold" in with_warnings(tradeoff_curve, pipe, data, y, deltas=[0], cv=KFold(2))[1][0]
    )
    search.set_params(cv=GroupKFold(5)).fit(data, y, groups=data["query"])
    assert "GroupKFold" not in str(audit(search, data))


RANK = D["score"].rank(ascending=False)[MIXED.index]
FITTED = fair().fit(D)
OLD = D["group"]


@pytest.mark.parametrize(
    "call",
    [
        lambda g: fair().fit(MIXED, sensitive_features=g),
        lambda g: FITTED.transform(MIXED, sensitive_features=g),
        lambda g: FITTED.predict(MIXED, qid=g),
        lambda g: FITTED.score(MIXED, g == "a"),
        lambda g: FITTED.argsort(MIXED["score"], g),
        lambda g: ScoreTransformer(Ridge()).fit(MIXED[F], g == "a"),
        lambda g: ScoreTransformer(Ridge()).fit(MIXED[F], RANK, sample_weight=1.0 + (g == "a")),
        lambda g: ndcg_scorer(FITTED, MIXED, sensitive_features=g),
        lambda g: audit(FITTED, MIXED, sensitive_features=g),
        lambda g: tradeoff_curve(FITTED, MIXED, deltas=[0], sensitive_features=g),
        lambda g: RankingDisplay.from_estimator(FITTED, MIXED, sensitive_features=g),
        lambda g: RankingDisplay.from_predictions(RANK, RANK, g),
        lambda g: impact_report(RANK, g, k=10),
        lambda g: metrics.ndcg(RANK, g == "a"),
        lambda g: metrics.underranking(RANK, RANK, qid=g != ""),
        lambda g: metrics.precision(RANK, RANK, k=5, qid=g != ""),
        *(
            lambda g, f=f: f(RANK, g, "b")
            for f in (metrics.representation, metrics.rnd, metrics.rkl, metrics.prefix_p_value)
        ),
        *(
            lambda g, f=f: f(RANK, g, k=10)
            for f in (
                metrics.parity,
                metrics.exposure,
                metrics.ndkl,
                metrics.skew,
                metrics.impact_ratio,
                metrics.infeasible_index,
            )
        ),
    ],
)
def test_the_same_index_in_another_order(call):
    def complaints(labels):
        return [text for text in with_warnings(call, labels)[1] if "another order" in text]

    assert complaints(OLD)
    assert not complaints(OLD[MIXED.index]) and not complaints(OLD.set_axis(OLD.index + 9))


@may_warn
def test_a_constant_model_gets_no_credit_for_the_order_of_the_file():
    rows = D.sort_values(["query", "relevance"], ascending=[True, False])
    grid = {"scoretransformer__estimator__alpha": [0.01, 100]}
    for scoring in (ndcg_scorer, None):
        search = GridSearchCV(
            pipeline(Lasso(), query_col="query"), grid, scoring=scoring, cv=GroupKFold(2)
        )
        assert search.fit(rows[X.columns], rows["relevance"], groups=rows["query"]).best_index_ == 0


def test_with_no_bound_in_force_ndcg_is_scikit_learns():
    tied = D.sort_values("query", kind="stable").round(0)
    reranker, y = fair(delta=-1, query_col="query").fit(tied), tied["relevance"]
    expected = ndcg_score(
        y.to_numpy().reshape(10, -1), tied["score"].to_numpy().reshape(10, -1), k=20
    )
    found = (
        reranker.score(tied, y),
        ndcg_scorer(reranker, tied, y),
        audit(reranker, tied, y).lists["ndcg"].mean(),
    )
    assert found == pytest.approx([expected] * 3)
    settled = reranker.set_params(tie_col="lot").fit(tied := tied.assign(lot=-y))
    assert settled.score(tied, y) > expected + 0.01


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


@each_reranker
@pytest.mark.parametrize("ascending", [False, True])
def test_a_masked_row_that_is_lifted(cls, ascending):
    frame = best_first("a" * 30 + "b" * 30)
    masked = frame.assign(score=frame["score"].where(frame["group"] == "a", -np.inf))
    masked["score"] *= -1 if ascending else 1
    for reranker in (cls("group", protected="b", k=20), QuotaReRanker([Quota("group", "b")])):
        reranker.set_params(ascending=ascending).fit(frame)
        with pytest.warns(RankingWarning, match=r"whose score is -?inf in 1 of 1 list.*top_k"):
            reranker.transform(masked)
        with pytest.warns(RankingWarning, match="drop those rows"):
            reranker.argsort(masked["score"], masked[["group"]])
        reranker.transform(masked.assign(group=list("ab" * 30)))
