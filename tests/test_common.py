"""scikit-learn's conventions, for every estimator."""

import pickle
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.utils import estimator_checks

from skfairrank import (
    CelisReRanker,
    FAIRReRanker,
    FairReRanker,
    OptimalReRanker,
    Quota,
    QuotaReRanker,
    Reserve,
    ReserveReRanker,
    ScoreTransformer,
)
from tests.helpers import RERANKERS, may_warn, people


class FirstLabelFAIR(FAIRReRanker):
    """FA*IR must be told a label that occurs, and no one label occurs in all the checks' data."""

    def _fit_bounds(self, labels, longest):
        with mock.patch.object(self, "protected", labels.names[0]):
            super()._fit_bounds(labels, longest)


# The checks' data is random small integers, so any column will do as groups.
CHECKED = [
    FairReRanker(1, delta=0.1, k=10, eps=1, score_col=0),
    FirstLabelFAIR(1, score_col=0),
    CelisReRanker(1, delta=0.1, score_col=0),
    OptimalReRanker(1, delta=0.1, window=5, k=10, score_col=0),
    QuotaReRanker([Quota(0, max_share=0.5), Quota(1)], delta=0.1, score_col=0),
    ReserveReRanker(
        [Reserve("open", 4, quotas=[Quota(1, max_count=2)]), Reserve("rest", 2)], score_col=0
    ),
    ScoreTransformer(LinearRegression()),
]


def expected_failures(estimator):
    if isinstance(estimator, ScoreTransformer):
        return {}
    failures = {
        "check_methods_subset_invariance": "a row's rank depends on the other rows",
        "check_methods_sample_order_invariance": "tied scores rank in row order",
        "check_estimators_nan_inf": "an infinite score has a rank; a missing one is refused",
    }
    if sklearn.__version__ == "1.6.0":
        failures["check_positive_only_tag_during_fit"] = "the check itself fails on integer data"
    return failures


@may_warn
@estimator_checks.parametrize_with_checks(CHECKED, expected_failed_checks=expected_failures)
def test_common_checks(estimator, check):
    check(estimator)


@may_warn
@pytest.mark.parametrize("estimator", CHECKED, ids=lambda e: type(e).__name__)
@pytest.mark.parametrize(
    "check",
    [
        "check_set_output_transform",
        # The checks for pandas and polars expect one dtype throughout, as in an array. Ranks in a
        # frame are integers, so the tests below cover those two instead.
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_get_feature_names_out_error",
    ],
)
def test_output_checks(estimator, check):
    getattr(estimator_checks, check)(type(estimator).__name__, estimator)


X = people()[["group", "x0", "score"]]
Y = people()["relevance"] > 1
WORKING = [cls("group", protected="b") for cls in RERANKERS]
WORKING += [QuotaReRanker([Quota("group", "b")])]
WORKING += [ReserveReRanker([Reserve("open", 7), Reserve("b", 3, "group", "b")])]
WORKING += [ScoreTransformer(LogisticRegression(), exclude=["group", "score"], score_col="p")]
each_estimator = pytest.mark.parametrize("estimator", WORKING, ids=lambda e: type(e).__name__)


@each_estimator
def test_set_output_survives_clone_and_pickle(estimator):
    pl = pytest.importorskip("polars")
    expected = clone(estimator).fit_transform(X, Y)
    fitted = clone(clone(estimator).set_output(transform="polars")).fit(X, Y)
    output = pickle.loads(pickle.dumps(fitted)).transform(X)
    assert isinstance(output, pl.DataFrame)
    with_none = expected.astype(object).where(expected.notna(), None)
    assert output.to_dict(as_series=False) == with_none.to_dict("list")
    assert fitted.get_feature_names_out().tolist() == list(expected)


@each_estimator
def test_set_output_does_not_mislabel_reordered_columns(estimator):
    fitted, other = clone(estimator).fit(X, Y), X.iloc[:, ::-1].assign(extra=0)
    expected = fitted.transform(other)
    with config_context(transform_output="pandas"):
        pd.testing.assert_frame_equal(fitted.transform(other), expected)
    pd.testing.assert_frame_equal(fitted.set_output(transform="pandas").transform(other), expected)


@each_estimator
def test_an_array_after_a_frame_warns(estimator):
    fitted = clone(estimator).fit(X, Y)
    with pytest.warns(UserWarning, match="does not have valid feature names"):
        output = fitted.transform(X.to_numpy())
    expected = fitted.transform(X).iloc[:, -1]
    if isinstance(estimator, ReserveReRanker):
        expected = expected.map({"open": 0, "b": 1}).fillna(-1)
    np.testing.assert_allclose(output[:, -1].astype(float), expected)


@each_estimator
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_set_output_names_an_arrays_columns(estimator, library):
    position = (
        {"exclude": [0, 2]} if isinstance(estimator, ScoreTransformer) else {"sensitive_col": 0}
    )
    if isinstance(estimator, QuotaReRanker):
        position = {"quotas": [Quota(0, "b")]}
    if isinstance(estimator, ReserveReRanker):
        position = {"reserves": [Reserve("open", 7), Reserve("b", 3, 0, "b")]}
    estimator, array = clone(estimator).set_params(**position), X.to_numpy()
    expected = estimator.fit_transform(array, Y)
    output = estimator.set_output(transform=library).transform(array)
    assert type(output).__module__.startswith(library)
    assert list(output.columns) == estimator.get_feature_names_out().tolist()
    assert list(output.columns)[:3] == ["x0", "x1", "x2"]
    values = output.to_numpy().copy()
    if isinstance(estimator, ReserveReRanker):  # a frame has names where an array has positions
        values[:, -1] = [{"open": 0, "b": 1}.get(name, -1) for name in values[:, -1]]
    assert values.tolist() == expected.tolist()
    assert list(estimator.transform(X).columns) == list(output.columns)
