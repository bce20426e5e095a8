import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.ensemble import IsolationForest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import SVC, LinearSVC

from skfairrank import ScoreTransformer
from tests.helpers import people

FRAME = people()
X, FEATURES, GRADE = FRAME[["group", "x0", "x1"]], FRAME[["x0", "x1"]], FRAME["relevance"]
GOOD = GRADE.gt(1).map({True: "yes", False: "no"})


def scores(model, y, **params):
    return (
        ScoreTransformer(model, exclude="group", **params).fit_transform(X, y)["score"].to_numpy()
    )


@pytest.mark.filterwarnings("ignore:The model's predict gives only class labels")
@pytest.mark.parametrize(
    ("model", "y", "params", "expected"),
    [
        (LogisticRegression(), GOOD, {}, lambda m, X: m.predict_proba(X)[:, 1]),
        (LogisticRegression(), GOOD, {"pos_label": "no"}, lambda m, X: m.predict_proba(X)[:, 0]),
        (LogisticRegression(), GRADE, {"pos_label": 3}, lambda m, X: m.predict_proba(X)[:, 3]),
        (
            LogisticRegression(),
            GOOD,
            {"response_method": "predict"},
            lambda m, X: m.predict(X) == "yes",
        ),
        (LogisticRegression(), GRADE, {"response_method": "predict"}, lambda m, X: m.predict(X)),
        (LinearSVC(), GOOD, {}, lambda m, X: m.decision_function(X)),
        (LinearSVC(), GOOD, {"pos_label": "no"}, lambda m, X: -m.decision_function(X)),
        (LinearSVC(), GRADE, {"pos_label": 0}, lambda m, X: m.decision_function(X)[:, 0]),
        (LinearRegression(), GRADE, {}, lambda m, X: m.predict(X)),
        (LinearRegression(), GRADE.to_frame(), {}, lambda m, X: m.predict(X)[:, 0]),
        (
            IsolationForest(n_estimators=5, random_state=0),
            None,
            {},
            lambda m, X: m.decision_function(X),
        ),
    ],
)
def test_the_score_is_the_models_own(model, y, params, expected):
    found = scores(model, y, **params)
    assert not hasattr(model, "n_features_in_")
    np.testing.assert_allclose(found, expected(model.fit(FEATURES, y), FEATURES))


@pytest.mark.parametrize(
    ("model", "y", "params", "message"),
    [
        (LogisticRegression(), GRADE, {}, "5 classes.*Set pos_label"),
        (LogisticRegression(), GOOD, {"pos_label": "Yes"}, "not among.*'no', 'yes'"),
        (LinearRegression(), GRADE, {"response_method": "predict_proba"}, "offers: 'predict'"),
        (LinearRegression(), FEATURES, {}, "one score per row"),
        (SVC(decision_function_shape="ovo"), GRADE % 3, {"pos_label": 1}, "one score per row"),
        (LinearRegression(), GRADE, {"query_col": "typo"}, "no column 'typo'"),
    ],
)
def test_what_cannot_give_one_score_is_refused(model, y, params, message):
    with pytest.raises(ValueError, match=message):
        scores(model, y, **params)


def test_every_table_type(tables):
    table = tables.make(X)
    step = ScoreTransformer(LinearRegression(), exclude=[tables.key("group")]).fit(table, GRADE)
    output = step.transform(table)
    assert type(output) is type(table)
    found = output[:, -1] if tables.kind == "numpy" else output["score"]
    np.testing.assert_allclose(np.asarray(found).astype(float), scores(LinearRegression(), GRADE))
    assert step.transform(table[:0]).shape == (0, 4)


def test_columns_are_found_by_name_and_pass_through():
    step = ScoreTransformer(LinearRegression(), exclude=["group"], score_col="s").fit(X, GRADE)
    other = X.iloc[:, ::-1].assign(extra="text").set_axis([0] * len(X))
    output = step.transform(other)
    pd.testing.assert_frame_equal(output.drop(columns="s"), other)
    np.testing.assert_allclose(output["s"], scores(LinearRegression(), GRADE))
    with pytest.raises(ValueError, match="no column 'x1' for the model"):
        step.transform(X[["group", "x0"]])


def test_a_whole_pipeline_with_fit_parameters():
    encode = make_column_transformer((OneHotEncoder(), ["group"]), remainder="passthrough")
    model, weights = (
        make_pipeline(encode, LogisticRegression()),
        {"logisticregression__sample_weight": 1 + GRADE},
    )
    found = ScoreTransformer(model).fit_transform(X, GOOD, **weights)["score"]
    np.testing.assert_allclose(found, model.fit(X, GOOD, **weights).predict_proba(X)[:, 1])


def test_a_frozen_model_is_not_fitted_again():
    model = LogisticRegression().fit(FEATURES[:50], GOOD[:50])
    expected = model.predict_proba(FEATURES)[:, 1]
    for y in (None, GOOD):
        np.testing.assert_array_equal(scores(FrozenEstimator(model), y), expected)
