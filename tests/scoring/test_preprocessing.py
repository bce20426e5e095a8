"""An encoder in the wrong place, or a missing one, leads to the form that works."""

import re

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from xgboost import XGBClassifier

from skfairrank import (
    FairReRanker,
    Quota,
    QuotaReRanker,
    ScoreTransformer,
)
from skfairrank.model_selection import ndcg_scorer
from tests.helpers import may_warn

RANDOM = np.random.default_rng(0)
X = pd.DataFrame({"city": RANDOM.choice(list("abcdefgh"), 300), "years": RANDOM.normal(size=300)})
X["sex"] = np.tile(["female", "male", "male", "female", "male"], 60)
Y = X["years"] + (X["sex"] == "male") + RANDOM.normal(size=300) > 1
MODEL = XGBClassifier(n_estimators=3, n_jobs=1)
FAIR = FairReRanker("sex", protected="female", k=20)
INSIDE = re.escape("ScoreTransformer(make_pipeline(preprocessor, model)).") + "$"
OUTPUTS = ["array", "sparse", "pandas", "short names"]


def preprocessor(output="array", encoded=("city", "sex"), remainder="drop"):
    encoder = OneHotEncoder(sparse_output=output == "sparse")
    step = ColumnTransformer(
        [("num", StandardScaler(), ["years"]), ("cat", encoder, list(encoded))],
        remainder=remainder,
        sparse_threshold=1,
        verbose_feature_names_out=output != "short names",
    )
    return step if output in ("array", "sparse") else step.set_output(transform="pandas")


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize("encoded", [["city", "sex"], ["city"]], ids=["encoded", "dropped"])
@pytest.mark.parametrize(
    ("exclude", "last"),
    [(None, FAIR), (["sex"], FAIR), (None, QuotaReRanker([Quota("sex", "female")]))],
)
def test_preprocessing_before_the_model_leads_to_the_working_form(output, encoded, exclude, last):
    steps = preprocessor(output, encoded), ScoreTransformer(MODEL, exclude=exclude), last
    with pytest.raises((ValueError, TypeError), match=INSIDE) as caught:
        make_pipeline(*steps).fit(X, Y)
    assert not re.search("position|set_output|sparse_output|Did you mean", str(caught.value))


@pytest.mark.parametrize("output", OUTPUTS)
def test_the_working_form_gives_the_group_its_share(output):
    pipe = make_pipeline(ScoreTransformer(make_pipeline(preprocessor(output), MODEL)), FAIR)
    is_female = (ranked := pipe.fit_transform(X, Y))["sex"] == "female"
    assert is_female[ranked["original_rank"] <= 20].sum() < 8
    assert is_female[ranked["fair_rank"] <= 20].sum() == 8


@pytest.mark.parametrize("output", ["array", "pandas", None])
def test_text_that_reaches_the_model_leads_to_the_working_form(output):
    first = preprocessor(output, ["city"], "passthrough") if output else "passthrough"
    with pytest.raises(ValueError, match=INSIDE):
        make_pipeline(first, ScoreTransformer(MODEL), FAIR).fit(X, Y)


def test_groups_that_are_the_only_text_are_to_be_excluded():
    with pytest.raises(ValueError, match=re.escape("ScoreTransformer(model, exclude=['sex'])")):
        ScoreTransformer(MODEL).fit(X[["years", "sex"]], Y)


def test_a_column_that_is_both_excluded_and_encoded():
    with pytest.raises(ValueError, match="Take 'sex' out of the ColumnTransformer"):
        ScoreTransformer(make_pipeline(preprocessor(), MODEL), exclude=["sex"]).fit(X, Y)


def test_the_models_other_errors_are_left_alone():
    with pytest.raises(ValueError, match=r"^Invalid classes"):
        ScoreTransformer(MODEL).fit(X[["years"]], Y + 5)


@may_warn
def test_a_search_with_memory_fits_the_model_once_per_fold(tmp_path, monkeypatch):
    sizes, fit = [], XGBClassifier.fit

    def counted_fit(self, X, y):
        sizes.append(len(y))
        return fit(self, X, y)

    monkeypatch.setattr(XGBClassifier, "fit", counted_fit)
    steps = [("model", ScoreTransformer(make_pipeline(preprocessor(), MODEL))), ("fair", FAIR)]
    grid, scores = {"fair__delta": [-0.1, 0, 0.1]}, []
    for memory, fits_per_fold in ((None, 3), (str(tmp_path), 1)):
        sizes.clear()
        search = GridSearchCV(Pipeline(steps, memory=memory), grid, scoring=ndcg_scorer, cv=2)
        scores.append(search.fit(X, Y).cv_results_["mean_test_score"].tolist())
        assert sizes == [150] * 2 * fits_per_fold + [300]  # the last is the refit
    assert scores[0] == scores[1]
