"""With metadata routing on, each part of a model gets its fit parameters, and can be saved."""

import numpy as np
import pytest
from sklearn import config_context
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.metadata_routing import get_routing_for_object

from skfairrank import ScoreTransformer
from tests.models import D, F, booster, each_library, queries_for

MIXED = D.sample(frac=1, random_state=0)
SORTED = MIXED.sort_values("query", kind="stable")
X, Y, WEIGHTS = MIXED[["query", *F]], MIXED["relevance"], 1.0 + MIXED["query"] ** 2


@pytest.fixture(autouse=True)
def _routing():
    with config_context(enable_metadata_routing=True):
        yield


def scaled(ranker, scaler_request):
    scaler = StandardScaler().set_fit_request(sample_weight=scaler_request)
    return ScoreTransformer(make_pipeline(scaler, ranker), query_col="query")


@pytest.mark.parametrize("library", ["xgboost", "lightgbm"])
@pytest.mark.parametrize("name", ["sample_weight", "alias"])
@pytest.mark.parametrize(("to_scaler", "to_ranker"), [(True, True), (False, True), (True, False)])
def test_a_scaler_and_a_ranker_each_get_their_form_of_weights(library, name, to_scaler, to_ranker):
    request = True if name == "sample_weight" else name
    ranker = booster(library, "Ranker").set_fit_request(sample_weight=to_ranker and request)
    step = scaled(ranker, to_scaler and request).fit(X, Y, **{name: WEIGHTS})

    per_row = WEIGHTS[SORTED.index]
    scaler = StandardScaler().fit(SORTED[F], sample_weight=per_row if to_scaler else None)
    params = queries_for(library, SORTED)
    if to_ranker:
        params["sample_weight"] = per_row if library == "lightgbm" else per_row.unique()
    by_hand = booster(library, "Ranker")
    by_hand.fit(scaler.transform(SORTED[F]), SORTED["relevance"], **params)
    np.testing.assert_allclose(step.estimator_[0].mean_, scaler.mean_)
    np.testing.assert_allclose(step.transform(X)["score"], by_hand.predict(scaler.transform(X[F])))
    kept, given = (get_routing_for_object(one).fit.requests for one in (step.estimator_[1], ranker))
    assert kept == given


def test_a_scaler_must_still_say_whether_it_wants_the_weights():
    ranker = booster("xgboost", "Ranker").set_fit_request(sample_weight=True)
    with pytest.raises(UnsetMetadataPassedError, match="StandardScaler"):
        scaled(ranker, None).fit(X, Y, sample_weight=WEIGHTS)


def test_aliased_weights_cannot_pass_a_search_either():
    ranker = booster("xgboost", "Ranker").set_fit_request(sample_weight="w")
    with pytest.raises(ValueError, match="cannot pass the queries and their weights"):
        ScoreTransformer(GridSearchCV(ranker, {}), query_col="query").fit(X, Y, w=WEIGHTS)


@each_library
@pytest.mark.parametrize("kind", ["Ranker", "Regressor"])
def test_queries_and_a_margin_pass_a_pipeline_as_without_routing(library, kind):
    model, data = (
        make_pipeline(StandardScaler(), booster(library, kind)),
        X.assign(m=MIXED["score"]),
    )
    step = ScoreTransformer(model, query_col="query", margin_col="m")
    found = step.fit_transform(data, Y)["score"]
    with config_context(enable_metadata_routing=False):
        np.testing.assert_allclose(found, step.fit_transform(data, Y)["score"])


def test_the_queries_of_an_eval_set_pass_a_pipeline():
    def history(model):
        step = ScoreTransformer(model, query_col="query")
        fitted = step.fit(X, Y, eval_set=[(X[:300], Y[:300])]).estimator_
        return (fitted[-1] if hasattr(fitted, "steps") else fitted).evals_result()

    ranker = booster("xgboost", "Ranker").set_fit_request(eval_set=True)
    assert history(make_pipeline(ranker)) == history(ranker)


def after_skops(step):
    io = pytest.importorskip("skops.io")
    stored = io.dumps(step)
    return io.loads(stored, trusted=io.get_untrusted_types(data=stored))


@each_library
@pytest.mark.parametrize("wrap", [lambda model: model, make_pipeline], ids=["bare", "pipeline"])
def test_skops_saves_a_ranker_fitted_with_routing_on(library, wrap):
    step = ScoreTransformer(wrap(booster(library, "Ranker")), query_col="query").fit(X, Y)
    assert after_skops(step).transform(X).equals(step.transform(X))


def test_skops_saves_a_search_around_a_ranker():
    folds = list(GroupKFold(2).split(X, groups=X["query"]))
    search = GridSearchCV(booster("xgboost", "Ranker"), {}, scoring="r2", cv=folds)
    step = ScoreTransformer(search, query_col="query").fit(X, Y)
    assert after_skops(step).transform(X).equals(step.transform(X))
