"""scikit-learn's own tools work with our estimators and scorers."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.frozen import FrozenEstimator
from sklearn.inspection import permutation_importance
from sklearn.linear_model import Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    HalvingRandomSearchCV,
    LearningCurveDisplay,
    ValidationCurveDisplay,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skfairrank import FairReRanker, Quota, QuotaReRanker, ScoreTransformer
from skfairrank.exceptions import RankingWarning
from skfairrank.inspection import audit
from skfairrank.metrics import ndcg
from skfairrank.model_selection import make_ranking_scorer, ndcg_scorer, refit_within
from tests.helpers import each_reranker, may_warn
from tests.models import D, F, Y, fair

X, QUERY = D[["group", *F]], D["query"]
GRID = {"fairreranker__delta": [0, 0.1]}


def pipeline(**more):
    return make_pipeline(ScoreTransformer(Ridge(), exclude="group"), fair(**more))


@pytest.fixture
def routing():
    with config_context(enable_metadata_routing=True):
        yield


@pytest.mark.parametrize("as_dict", [False, True])
@pytest.mark.parametrize(
    ("aim", "key"),
    [({"maximize": "ndcg"}, "ndcg"), ({"minimize": "underranking"}, "neg_underranking")],
)
def test_a_searchs_score_is_the_metric_aimed_at(aim, key, as_dict):
    names = ["ndcg", "neg_underranking"]
    scoring = (
        {name: make_ranking_scorer(name) for name in names}
        if as_dict
        else make_ranking_scorer(names)
    )
    search = GridSearchCV(pipeline(), GRID, scoring=scoring, refit=refit_within(**aim), cv=2)
    loaded = pickle.loads(pickle.dumps(search.fit(X, Y)))
    assert loaded.score(X, Y) == make_ranking_scorer(key)(search, X, Y)
    assert np.isfinite(cross_val_score(search, X, Y, cv=2, error_score="raise")).all()


def test_the_curve_displays_and_permutation_importance():
    options = {"scoring": ndcg_scorer, "cv": 2}
    display = ValidationCurveDisplay.from_estimator(
        pipeline(), X, Y, param_name="fairreranker__delta", param_range=[0, 0.1], **options
    )
    assert display.ax_.get_ylabel() == "Ndcg" and np.isfinite(display.test_scores).all()
    options["scoring"] = make_ranking_scorer("underranking")
    display = LearningCurveDisplay.from_estimator(
        pipeline(), X, Y, train_sizes=[0.5, 1.0], **options
    )
    assert display.ax_.get_ylabel() == "Negative underranking"
    found = permutation_importance(pipeline().fit(X, Y), X, Y, scoring=ndcg_scorer, random_state=0)
    assert found.importances_mean[1:].max() > 0.05


def test_a_refused_request_is_obeyed(routing):
    pipe = pipeline()
    pipe[0].set_fit_request(qid=True)
    pipe[-1].set_fit_request(qid=False).set_transform_request(qid=False)
    pooled = ndcg(pipe.fit(X, Y, qid=QUERY).transform(X)["fair_rank"], Y, k=20)
    assert ndcg_scorer(pipe, X, Y, qid=QUERY) == pooled
    assert len(audit(pipe, X, qid=QUERY).lists) == 1


def test_an_alias_is_obeyed(routing):
    pipe, options = pipeline(), {"cv": GroupKFold(2), "error_score": "raise"}
    expected = cross_val_score(
        pipe, X, Y, scoring=ndcg_scorer, params={"qid": QUERY, "groups": QUERY}, **options
    )
    pipe[-1].set_fit_request(qid="job").set_transform_request(qid="job")
    params = {"job": QUERY, "qid": QUERY % 2, "groups": QUERY}
    with pytest.raises(ValueError, match=r"set_score_request\(qid='job'\)"):
        cross_val_score(pipe, X, Y, scoring=ndcg_scorer, params=params, **options)
    scorer = ndcg_scorer.set_score_request(qid="job")
    assert (cross_val_score(pipe, X, Y, scoring=scorer, params=params, **options) == expected).all()
    assert ndcg_scorer.requests is None


METADATA = {"sensitive_features": D[["group"]], "qid": QUERY}


def check_frozen_gets_metadata(reranker):
    live = make_pipeline(ScoreTransformer(Ridge()), reranker)
    with config_context(enable_metadata_routing=True):
        live.fit(D[F], Y, **METADATA)
        stored = pickle.loads(pickle.dumps(reranker))
        frozen = make_pipeline(ScoreTransformer(Ridge()), FrozenEstimator(stored))
        frozen.fit(D[F], Y, **METADATA)
        assert frozen.transform(D[F], **METADATA).equals(live.transform(D[F], **METADATA))
        assert (frozen.predict(D[F], **METADATA) == live.predict(D[F], **METADATA)).all()
        assert frozen.score(D[F], Y, **METADATA) == live.score(D[F], Y, **METADATA)
        options = {"cv": [(D.index, D.index)], "params": METADATA, "error_score": "raise"}
        found = cross_val_score(frozen, D[F], Y, scoring=ndcg_scorer, **options)
        assert found == ndcg_scorer(live, D[F], Y, **METADATA)


@may_warn
@each_reranker
def test_a_frozen_reranker_gets_routed_metadata(cls):
    check_frozen_gets_metadata(cls(protected="b", k=20))


@may_warn
def test_a_frozen_quota_reranker_gets_routed_metadata():
    check_frozen_gets_metadata(QuotaReRanker([Quota("group", "b", min_count=4)]))


def test_requests_belong_to_one_reranker_and_are_saved(routing):
    io = pytest.importorskip("skops.io")
    reranker = clone(fair().set_transform_request(qid="job")).fit(D)
    stored = io.dumps(reranker)
    loaded = io.loads(stored, trusted=io.get_untrusted_types(data=stored))
    expected = reranker.transform(D, qid=QUERY)
    for step in (loaded, FrozenEstimator(loaded)):
        assert make_pipeline(step).transform(D, job=QUERY).equals(expected)
    assert fair().get_metadata_routing().transform.requests["qid"] is True
    assert vars(clone(fair())).keys() - {"_output"} == vars(fair()).keys()
    reranker.set_transform_request(qid=True)
    assert make_pipeline(reranker).transform(D, qid=QUERY).equals(expected)


@pytest.mark.parametrize("name", list(METADATA))
def test_tools_that_route_nothing_to_predict_are_named(name):
    pipe, params = pipeline(), {name: METADATA[name]}
    pipe[-1].set_params(sensitive_col="group" if name == "qid" else None)
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(pipe, {}, scoring=ndcg_scorer, cv=[(D.index, D.index)])
        search.fit(X, Y, **params)
        for call in (
            lambda: cross_val_predict(pipe, X, Y, params=params, cv=2),
            lambda: permutation_importance(search.best_estimator_, X, Y),
            lambda: search.predict(X),
        ):
            with pytest.raises(ValueError, match="cross_val_predict routes nothing") as caught:
                call()
            assert "set_config" not in str(caught.value)
    with pytest.raises(ValueError, match=r"set_config\(enable_metadata_routing=True\)"):
        search.predict(X)


def test_weights_weigh_the_lists():
    reranker, weights = fair(query_col="query").fit(D), QUERY % 3
    by_list = ndcg(-reranker.predict(D), Y, k=20, qid=QUERY, per_query=True)
    expected = np.average(by_list, weights=by_list.index % 3)
    assert reranker.score(D, Y, sample_weight=weights) == pytest.approx(expected)
    scorer = make_ranking_scorer(
        ["ndcg", "underranking", "representation", "precision", "parity", "impact_ratio"]
    )
    repeated = pd.concat([D[weights >= n].assign(query=QUERY + 10 * n) for n in (1, 2)])
    assert scorer(reranker, D, Y, sample_weight=weights) == pytest.approx(
        scorer(reranker, repeated, repeated["relevance"])
    )
    for call in (reranker.score, lambda *a, **k: scorer(reranker, *a, **k)):
        with pytest.raises(ValueError, match="same on all of a list's rows"):
            call(D, Y, sample_weight=Y + 1)


def test_routed_weights(routing):
    def score(weights, scoring, **more):
        params, cv = {"sample_weight": weights}, [(D.index, D.index)]
        return cross_val_score(
            reranker, D, Y, scoring=scoring, params=params, cv=cv, error_score="raise"
        )[0]

    reranker = fair(query_col="query").set_score_request(sample_weight=True)
    expected, plain = (clone(reranker).fit(D).score(D, Y, sample_weight=w) for w in (QUERY, None))
    assert score(QUERY, None) == score(QUERY, ndcg_scorer) == expected != plain
    assert (
        score(QUERY, make_ranking_scorer("ndcg").set_score_request(sample_weight=True)) == expected
    )
    with pytest.warns(RankingWarning, match="differs within a list, so it was not used"):
        assert score(Y + 1, ndcg_scorer) == plain


@may_warn
def test_halving_with_the_setting_that_the_docs_name():
    assert "`min_resources`" in (Path(__file__).parents[2] / "docs/tune.md").read_text("utf-8")
    options = {"scoring": ndcg_scorer, "cv": 2, "n_candidates": 2, "random_state": 0}
    search = HalvingRandomSearchCV(pipeline(), GRID, min_resources=400, **options).fit(X, Y)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()


def test_the_advice_on_sparse_input_can_be_followed_in_a_pipeline():
    coded, metadata = D[["query"]], {"fairreranker__sensitive_features": D["group"]}
    last = FairReRanker(protected="b")
    with pytest.raises(TypeError, match=r"sparse.*make_pipeline\(preprocessor, model\)"):
        make_pipeline(OneHotEncoder(), ScoreTransformer(Ridge()), last).fit(coded, Y, **metadata)
    inside = make_pipeline(ScoreTransformer(make_pipeline(OneHotEncoder(), Ridge())), last)
    dense = make_pipeline(OneHotEncoder(sparse_output=False), ScoreTransformer(Ridge()), last)
    assert all(pipe.fit_transform(coded, Y, **metadata).shape[0] == 600 for pipe in (inside, dense))


@pytest.mark.filterwarnings("error")
def test_multiindex_columns():
    wide = X.set_axis(
        pd.MultiIndex.from_tuples([("who", "group"), *(("x", name) for name in F)]), axis=1
    )
    step = ScoreTransformer(Ridge(), exclude=[("who", "group")])
    pipe = make_pipeline(step, fair().set_params(sensitive_col=("who", "group")))
    output = pipe.fit_transform(wide, Y)
    assert output["fair_rank"].tolist() == pipeline().fit_transform(X, Y)["fair_rank"].tolist()
    assert pipe.get_feature_names_out().tolist() == output.columns.tolist()
    assert audit(pipe, output, rank="fair_rank").passed


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize(
    "data",
    [
        D["x0"],
        D["x0"].to_numpy(),
        D[F].to_numpy(),
        D[F].set_axis([5, 6, 7], axis=1),
        D[F].assign(fair_rank=0),
    ],
    ids=["series", "vector", "array", "numbered", "ranked"],
)
def test_output_names_match_the_output(data, output):
    reranker = FairReRanker(protected="b", score_col=0).set_output(transform=output)
    found = reranker.fit_transform(data, sensitive_features=D["group"])
    names = reranker.get_feature_names_out().tolist()
    assert len(names) == found.shape[1] and names == list(getattr(found, "columns", names))
