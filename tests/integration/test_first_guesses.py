"""What someone with scikit-learn habits tries first either works, or says what to write instead."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from xgboost import XGBClassifier

from skfairrank import (
    CelisReRanker,
    FAIRReRanker,
    FairReRanker,
    Quota,
    QuotaReRanker,
    ScoreTransformer,
)
from skfairrank.inspection import TradeoffDisplay
from skfairrank.model_selection import make_ranking_scorer, ndcg_scorer
from tests.helpers import best_first, may_warn, people, with_warnings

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


@pytest.mark.parametrize("typed", ["Group", "groups", "gruop"])
def test_a_misspelt_column_is_not_blamed_on_preprocessing(typed):
    with pytest.raises(ValueError, match=r"Did you mean 'group'\?$"):
        FairReRanker(typed).fit(best_first("ab"))


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"k": 50}, "make_ranking_scorer('ndcg', k=50)"),
        ({"k": 5, "gain": "exp"}, "make_ranking_scorer('ndcg', k=5, gain='exp')"),
        ({}, "make_ranking_scorer('ndcg')"),
        ({"top": 50}, "make_ranking_scorer('ndcg', k=10)"),
    ],
)
def test_options_for_a_ready_made_scorer_lead_to_make_ranking_scorer(options, code):
    with pytest.raises(TypeError, match=re.escape(f"scoring={code}")):
        ndcg_scorer(**options)
    assert ndcg_scorer.k is None


@pytest.mark.parametrize(("p", "delta", "n_warnings"), [(0.4, 0.1, 1), (0.4, 0, 0), (None, 0.1, 0)])
def test_delta_beside_p_warns(p, delta, n_warnings):
    reranker = FAIRReRanker("group", protected="b", p=p, delta=delta)
    warned = with_warnings(reranker.fit, people(300))[1]
    assert len(warned) == n_warnings
    assert all(re.match(r"delta=0.1 has no effect.*p=0.4.*set p=None", text) for text in warned)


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


BLOCK, PREFIX = (cls("group", protected="b", k=20) for cls in (FairReRanker, CelisReRanker))
QUOTAS = [[Quota("group", "b", min_count=seats)] for seats in (8, 10, 12)]
BY_QUOTA = QuotaReRanker(QUOTAS[0], k=20)


def drawn(grid, last=BLOCK):
    """Search a grid. Return its display, each line's points by name, and the search's means."""
    scoring = make_ranking_scorer(["representation", "underranking", "ndcg"])
    search = GridSearchCV(Pipeline([("fair", last)]), grid, scoring=scoring, cv=KFold(2))
    search.set_params(refit="representation", error_score="raise").fit(people(600))
    display = TradeoffDisplay.from_search(search)
    pyplot.close(display.figure_)
    lines = {
        line.get_label(): dict(zip(line.get_xdata(), line.get_ydata(), strict=True))
        for line in display.ax_[0].lines
        if not line.get_label().startswith(("chosen", "base share"))
    }
    return display, lines, search.cv_results_["mean_test_representation"].tolist()


def test_a_grid_over_quotas_is_drawn():
    display, lines, _ = drawn({"fair__quotas": QUOTAS}, BY_QUOTA)
    expected = {"min_count=8": 0.4, "min_count=10": 0.5, "min_count=12": 0.6}
    assert lines == {"QuotaReRanker": expected}
    assert display.ax_[0].get_xlabel() == "quotas"
    assert display.chosen_lines_[0].get_xdata()[0] == 2
    assert display.ax_[0].get_title() == "Representation at 20\nof group b"


@may_warn
@pytest.mark.parametrize(
    ("values", "x"),
    [([1.1, 3], [1.1, 3.0]), ([1.1, None], ["1.1", "None"])],
    ids=["numbers", "None"],
)
def test_a_grid_over_another_parameter_is_drawn(values, x):
    display, lines, means = drawn({"fair__max_underranking": values, "fair__delta": [0.2]})
    assert lines == {"FairReRanker": dict(zip(x, means, strict=True))}
    assert means[0] < means[1] and display.ax_[0].get_xlabel() == "max_underranking"


@pytest.mark.parametrize("last", [BLOCK, "passthrough"])
def test_two_rerankers_get_a_line_each(last):
    _, lines, means = drawn({"fair": [BLOCK, PREFIX], "fair__delta": [0.1, 0.2]}, last)
    assert lines == {
        "FairReRanker": {0.1: means[0], 0.2: means[1]},
        "CelisReRanker": {0.1: means[2], 0.2: means[3]},
    }


def test_rerankers_with_nothing_else_varied_get_a_point_each():
    others = [FairReRanker("group", protected="b", k=20, delta=0.2), PREFIX]
    _, lines, means = drawn({"fair": [BLOCK, *others]})
    names = ["FairReRanker, delta=0.0", "FairReRanker, delta=0.2", "CelisReRanker"]
    assert lines == {name: {name: mean} for name, mean in zip(names, means, strict=True)}


def test_rerankers_that_vary_different_parameters():
    grids = [
        {"fair": [BLOCK], "fair__delta": [0.1, 0.2]},
        {"fair": [BY_QUOTA], "fair__quotas": QUOTAS[1:]},
    ]
    display, lines, means = drawn(grids)
    assert lines == {
        "FairReRanker": {"delta=0.1": means[0], "delta=0.2": means[1]},
        "QuotaReRanker": {"min_count=10": 0.5, "min_count=12": 0.6},
    }
    assert display.lines_["ndcg"].get_label() == "QuotaReRanker"


def test_candidates_that_protect_different_groups_name_none_in_the_title():
    display, _, _ = drawn({"fair__protected": ["a", "b"]})
    assert display.ax_[0].get_title() == "Representation at 20" and display.base_line_ is None
