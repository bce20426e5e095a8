"""The score is the one that the model means."""

import numpy as np
import pytest
from sklearn.calibration import CalibratedClassifierCV
from sklearn.cluster import KMeans
from sklearn.ensemble import BaggingClassifier, StackingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge, RidgeClassifier
from sklearn.metrics import f1_score, make_scorer
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    TunedThresholdClassifierCV,
)
from sklearn.multiclass import OneVsRestClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from skfairrank import ScoreTransformer
from tests.models import D, F, Y, booster, each_library, queries_for

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
WRAPPERS = {
    "bare": lambda model, y: model,
    "pipeline": lambda model, y: make_pipeline(StandardScaler(), model),
    "search": lambda model, y: GridSearchCV(model, {}, cv=2),
    "frozen": lambda model, y: FrozenEstimator(model.fit(D[F], y)),
    "nested": lambda model, y: FrozenEstimator(
        GridSearchCV(make_pipeline(model), {}, cv=2).fit(D[F], y)
    ),
}
each_wrapper = pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
MARGINS = {"xgboost": "base_margin", "lightgbm": "init_score", "catboost": "baseline"}
MARGIN = 10 * D["score"]


@each_library
def test_a_margin_as_a_fit_parameter_warns(library):
    step = ScoreTransformer(booster(library, "Ranker"), query_col="query")
    with pytest.warns(UserWarning, match=r"residual alone.*margin_col"):
        step.fit(D[["query", *F]], Y, **{MARGINS[library]: MARGIN})


@each_library
@pytest.mark.parametrize("kind", ["Ranker", "Regressor", "Classifier"])
def test_a_margin_from_a_column_is_trained_on_and_added(library, kind):
    y, X = Y > 1 if kind == "Classifier" else Y, D[["query", *F]].assign(m=MARGIN)
    rows = X.sort_values("query", kind="stable")
    params = queries_for(library, rows) if kind == "Ranker" else {}
    model = booster(library, kind).fit(
        rows[F], y[rows.index], **params, **{MARGINS[library]: rows["m"].to_numpy()}
    )
    raw = {
        "xgboost": {"output_margin": True, "base_margin": np.zeros(len(D))},
        "lightgbm": {"raw_score": True},
        "catboost": {} if kind == "Ranker" else {"prediction_type": "RawFormulaVal"},
    }[library]
    expected = model.predict(D[F], **raw) + MARGIN
    for estimator in (booster(library, kind), FrozenEstimator(model)):
        step = ScoreTransformer(estimator, query_col="query", margin_col="m")
        np.testing.assert_allclose(
            step.fit(rows, y[rows.index]).transform(X)["score"], expected, atol=1e-4
        )
    if kind == "Classifier":
        step.set_params(pos_label=False).fit(X, y)
        np.testing.assert_allclose(step.transform(X)["score"], -expected, atol=1e-4)


def test_a_margin_needs_a_model_that_takes_one():
    with pytest.raises(ValueError, match="margin_col needs a model of XGBoost"):
        ScoreTransformer(Ridge(), margin_col="x0").fit(D[F], Y)


@each_wrapper
@pytest.mark.parametrize("inner", [LogisticRegression, RidgeClassifier])
@pytest.mark.parametrize("tuned", [False, True])
def test_a_threshold_classifiers_own_positive_class_ranks_first(wrap, inner, tuned):
    y = np.where(Y > 1, "hire", "reject")
    model = FixedThresholdClassifier(inner(), pos_label="hire")
    if tuned:
        scoring = make_scorer(f1_score, pos_label="hire")
        model = TunedThresholdClassifierCV(inner(), scoring=scoring, cv=2, thresholds=5)
    step = ScoreTransformer(wrap(model, y)).fit(D[F], y)
    assert step.pos_label_ == "hire" and step.transform(D[F])["score"].corr(Y) > 0.5


@pytest.mark.parametrize(
    "wrap",
    [
        *WRAPPERS.values(),
        lambda model, y: CalibratedClassifierCV(model, cv=2),
        lambda model, y: BaggingClassifier(model, 2),
        lambda model, y: StackingClassifier([("a", LogisticRegression())], model, cv=2),
    ],
)
def test_columns_for_pairs_of_classes_are_refused(wrap):
    y = Y.clip(upper=2)
    model = wrap(SVC(decision_function_shape="ovo"), y)
    method = "decision_function" if isinstance(model, BaggingClassifier) else "auto"
    with pytest.raises(ValueError, match=r"pairs of classes.*'ovr'"):
        ScoreTransformer(model, pos_label=2, response_method=method).fit(D[F], y)


def test_ovo_is_fine_where_no_pair_shows():
    pairs = SVC(decision_function_shape="ovo")
    for model, y, label in ((pairs, Y > 1, True), (OneVsRestClassifier(pairs), Y.clip(upper=2), 2)):
        assert (
            ScoreTransformer(model, pos_label=label).fit_transform(D[F], y)["score"].corr(Y) > 0.4
        )


@each_wrapper
@pytest.mark.parametrize(
    "make",
    [
        lambda: MLPClassifier(max_iter=5),
        RidgeClassifier,
        lambda: OneVsRestClassifier(LogisticRegression()),
        lambda: booster("xgboost", "Classifier"),
    ],
)
def test_two_targets_are_refused(wrap, make):
    y = np.column_stack([Y > 1, D["x1"] > 0]).astype(int)
    with pytest.raises(ValueError, match="several outputs"):
        ScoreTransformer(wrap(make(), y)).fit(D[F], y)


@pytest.mark.parametrize("model", [KMeans(2, n_init=1), make_pipeline(GaussianMixture(2))])
def test_a_clusters_number_is_no_score(model):
    with pytest.raises(ValueError, match="number of a cluster"):
        ScoreTransformer(model).fit(D[F])


@each_library
@pytest.mark.parametrize("kind", ["Ranker", "Regressor"])
def test_a_frozen_model_gets_its_columns_by_name(library, kind):
    rows = D.sort_values("query", kind="stable")
    X = rows[F].rename(columns={"x0": "first one"})
    params = queries_for(library, rows) if kind == "Ranker" else {}
    model = booster(library, kind).fit(X, rows["relevance"], **params)
    for given in (X.iloc[:, ::-1], X.assign(extra=1).iloc[:, ::-1]):
        found = ScoreTransformer(FrozenEstimator(model)).fit_transform(given)["score"]
        np.testing.assert_allclose(found, model.predict(X))
    with pytest.warns(UserWarning, match="'x1', which X does not give it"):
        ScoreTransformer(FrozenEstimator(model)).fit(X.rename(columns={"x1": "other"}))


@pytest.mark.filterwarnings("error:The trained model")
@each_library
def test_a_frozen_model_that_was_told_no_names_takes_positions(library):
    model = booster(library, "Regressor").fit(D[F].to_numpy(), Y)
    found = ScoreTransformer(FrozenEstimator(model)).fit_transform(D[F])["score"]
    np.testing.assert_allclose(found, model.predict(D[F].to_numpy()))
