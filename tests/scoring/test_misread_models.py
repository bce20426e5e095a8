"""A model that departs from the usual is read as it means, or gives a warning."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import (
    ExtraTreesClassifier,
    RandomForestClassifier,
    StackingRegressor,
    VotingClassifier,
    VotingRegressor,
)
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import f1_score, make_scorer
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    TunedThresholdClassifierCV,
)
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeClassifier

from skfairrank import ScoreTransformer
from skfairrank.exceptions import RankingWarning
from skfairrank.model_selection import make_ranking_scorer
from tests.helpers import with_warnings
from tests.models import D, F, Y, booster, each_library, fair

X, GOOD = D[["group", *F]], Y > 1
TRAINED = LogisticRegression().fit(D[F], GOOD)
PROBABILITY = TRAINED.predict_proba(D[F])[:, 1]


def scores(model, y=None, **params):
    return ScoreTransformer(model, **params).fit_transform(D[F], y)["score"].to_numpy()


def tuned(scoring):
    return TunedThresholdClassifierCV(LogisticRegression(), scoring=scoring, cv=2, thresholds=5)


@pytest.mark.parametrize("dtype", [int, float, bool])
@pytest.mark.parametrize(
    "model",
    [
        *(tuned(make_scorer(f1_score, pos_label=label)) for label in (0, 0.0, False, np.int8(0))),
        tuned(make_scorer(f1_score, pos_label=0, zero_division=0)),
        FixedThresholdClassifier(LogisticRegression(), pos_label=0),
    ],
)
def test_a_positive_class_is_matched_by_value(model, dtype):
    np.testing.assert_allclose(scores(model, GOOD.astype(dtype)), 1 - PROBABILITY)


@pytest.mark.parametrize(
    "labels", [("0", "1"), ("a", "a, b"), ("a (b)", "c"), ("None yet", "Some")]
)
def test_a_positive_class_of_any_text(labels):
    for positive, expected in zip(labels, (1 - PROBABILITY, PROBABILITY), strict=True):
        model = tuned(make_scorer(f1_score, pos_label=positive))
        np.testing.assert_allclose(scores(model, np.array(labels)[GOOD * 1]), expected)


def test_a_positive_class_in_a_partial():
    model = tuned(make_scorer(partial(f1_score, pos_label=0)))
    try:
        repr(model.scoring)
    except AttributeError:
        pytest.skip("This scikit-learn cannot show a scorer that is made from a partial")
    np.testing.assert_allclose(scores(model, GOOD), 1 - PROBABILITY)


def test_a_positive_class_that_matches_none_is_refused():
    model = tuned("f1").fit(D[F], GOOD).set_params(scoring=make_scorer(f1_score, pos_label=7))
    with pytest.raises(ValueError, match="pos_label=7 is not among"):
        scores(FrozenEstimator(model))


def test_the_classes_1_and_2_leave_the_positive_one_in_doubt():
    with pytest.warns(RankingWarning, match=r"class 2 ranks first.*pos_label=1"):
        scores(tuned("f1"), GOOD + 1)
    np.testing.assert_allclose(scores(tuned("f1"), GOOD + 1, pos_label=1), 1 - PROBABILITY)


@pytest.mark.parametrize("y", [1 - GOOD, ~GOOD], ids=["integers", "booleans"])
def test_a_search_for_the_first_class_needs_a_scorer(y):
    pipe = make_pipeline(ScoreTransformer(LogisticRegression(), pos_label=0), fair())
    grid = {"scoretransformer__exclude": [["group", "x0", "x1"], ["group"]]}
    with pytest.warns(RankingWarning, match=r"no scoring.*scoring=make_ranking_scorer\('ndcg'\)"):
        GridSearchCV(pipe, grid, cv=2).fit(X, y)
    search = GridSearchCV(pipe, grid, cv=2, scoring=make_ranking_scorer("ndcg")).fit(X, y)
    assert search.best_index_ == 1
    usual = clone(search).set_params(scoring=None, estimator__scoretransformer__pos_label=None)
    np.testing.assert_allclose(search.best_score_, usual.fit(X, GOOD).best_score_)


def test_so_does_one_for_the_first_of_three_classes():
    y = 3 - Y.clip(1, 3)
    step = ScoreTransformer(LogisticRegression(), exclude="group", pos_label=0)
    pipe = make_pipeline(step, fair()).fit(X, y)
    with pytest.warns(RankingWarning, match="class 0 ranks first"):
        pipe.score(X, y)
    expected = pipe[-1].score(step.transform(X), y == 0)
    assert make_ranking_scorer("ndcg")(pipe, X, y) == pytest.approx(expected)


def test_a_score_that_feeds_another_model_may_favour_any_class():
    pipe = make_pipeline(ScoreTransformer(LogisticRegression(), pos_label=0), LogisticRegression())
    assert pipe.fit(D[F], GOOD).score(D[F], GOOD) > 0.6


class Labeller(BaseEstimator):
    def fit(self, X, y):
        self.model_ = LogisticRegression().fit(X, y)
        return self

    def predict(self, X):
        return self.model_.predict(X)


class NamesNoClasses(Labeller, ClassifierMixin):
    def predict_proba(self, X):
        return self.model_.predict_proba(X)


class MixinLast(NamesNoClasses):
    @property
    def classes_(self):
        return self.model_.classes_


@pytest.mark.parametrize("cls", [MixinLast, NamesNoClasses])
def test_a_classifier_whose_tags_do_not_say_so_gives_its_probabilities(cls):
    for model in (cls(), make_pipeline(cls()), FrozenEstimator(cls().fit(D[F], GOOD))):
        np.testing.assert_allclose(scores(model, GOOD), PROBABILITY)
    np.testing.assert_allclose(scores(MixinLast(), GOOD, pos_label=0), 1 - PROBABILITY)


@pytest.mark.parametrize(
    ("model", "y", "method"),
    [
        (Labeller(), GOOD, "auto"),
        (Labeller(), Y, "auto"),
        (VotingClassifier([("only", LogisticRegression())]), GOOD, "auto"),
        (DecisionTreeClassifier(), GOOD, "auto"),
        (KNeighborsClassifier(1), GOOD, "auto"),
        (LogisticRegression(), GOOD, "predict"),
    ],
)
def test_scores_that_are_only_labels_warn(model, y, method):
    remedy = "response_method='predict_proba'" if method == "predict" else "finer scores"
    with pytest.warns(RankingWarning, match=f"only class labels.*{remedy}"):
        ScoreTransformer(model, response_method=method).fit(D[F], y)


@pytest.mark.parametrize(
    "model",
    [
        ExtraTreesClassifier(5, random_state=0),
        RandomForestClassifier(5, random_state=0),
        KNeighborsClassifier(weights="distance"),
        DecisionTreeClassifier(max_depth=4),
    ],
)
def test_real_ties_at_1_do_not_warn(model):
    found, warned = with_warnings(scores, model, GOOD)
    assert np.count_nonzero(found == 1) > 1 and not warned


SKEWED = pd.DataFrame({"income": np.exp(np.linspace(-3, 6, 400))})
RICH = SKEWED["income"] * np.random.default_rng(0).lognormal(0, 0.5, 400) > 1


@pytest.mark.parametrize("pos_label", [True, False])
def test_probabilities_that_round_to_1_lead_to_decision_function(pos_label):
    step = ScoreTransformer(make_pipeline(LogisticRegression()), pos_label=pos_label)
    y = pos_label == RICH
    with pytest.warns(RankingWarning, match=r"round to 1.*response_method='decision_function'"):
        step.fit_transform(SKEWED, y)
    assert not with_warnings(step.transform, SKEWED.iloc[[-1, -1, 0]])[1]  # a real tie
    found = step.set_params(response_method="decision_function").fit_transform(SKEWED, y)
    assert found["score"].nlargest(10).index.tolist() == list(range(399, 389, -1))


def test_so_they_warn_without_a_decision_function():
    with pytest.warns(RankingWarning, match=r"round to 1.*no decision_function"):
        ScoreTransformer(GaussianNB()).fit_transform(SKEWED, RICH)


class Untagged:
    """Stands in for a MAPIE regressor, which has fit and predict, and no tags or get_params."""

    def fit(self, X, y):
        self._model = Ridge().fit(X, y)
        return self

    def predict(self, X):
        return self._model.predict(X)


def test_a_model_with_no_tags_can_be_frozen():
    model = Untagged().fit(D[F], Y)
    with pytest.raises(TypeError, match=r"no get_params.*FrozenEstimator\(model\)"):
        scores(model, Y)
    pipe = make_pipeline(ScoreTransformer(FrozenEstimator(model), exclude="group"), fair())
    np.testing.assert_allclose(pipe.fit_transform(X)["score"], model.predict(D[F]))
    search = GridSearchCV(pipe, {}, cv=2, scoring=make_ranking_scorer("ndcg"), error_score="raise")
    assert search.fit(X, Y).best_score_ > 0.7


@pytest.mark.parametrize(
    ("library", "options"),
    [
        ("xgboost", {"objective": "multi:softprob", "num_class": 2}),
        ("xgboost", {"objective": "multi:softmax", "num_class": 2}),
        ("lightgbm", {"objective": "multiclass", "num_class": 2}),
        ("catboost", {"loss_function": "MultiClass"}),
    ],
)
def test_two_classes_under_an_objective_for_many(library, options):
    make = partial(booster, library, "Classifier", **options)
    model = make().fit(D[F], GOOD * 1)
    for given in (make(), FrozenEstimator(model)):
        np.testing.assert_allclose(scores(given, GOOD * 1), model.predict_proba(D[F])[:, 1])


def test_a_sampler_inside_the_model_touches_only_its_training_rows():
    sampler = pytest.importorskip("imblearn.over_sampling").RandomOverSampler(random_state=0)
    make = pytest.importorskip("imblearn.pipeline").make_pipeline
    model = make(sampler, booster("xgboost", "Classifier"))
    step = ScoreTransformer(model, exclude="group")
    step.fit(X, GOOD, xgbclassifier__eval_set=[(X, GOOD)], xgbclassifier__verbose=False)
    model.fit(D[F], GOOD)
    np.testing.assert_allclose(step.transform(X)["score"], model.predict_proba(D[F])[:, 1])
    found = ScoreTransformer(FrozenEstimator(model), margin_col="score").fit_transform(D)["score"]
    expected = model[-1].predict(D[F], output_margin=True, base_margin=D["score"])
    np.testing.assert_allclose(found, expected)


@pytest.mark.slow
def test_catboost_is_cloned_in_a_worker():
    model = booster("catboost", "Regressor", cat_features=["group"])
    members = [("cat", TransformedTargetRegressor(model))]
    for ensemble in (VotingRegressor(members), StackingRegressor([("cat", model)], cv=2)):
        here, there = (
            ScoreTransformer(ensemble.set_params(n_jobs=n_jobs)).fit_transform(X, Y)["score"]
            for n_jobs in (1, 2)
        )
        np.testing.assert_allclose(here, there)
    assert model.get_params()["cat_features"] == ["group"]


@pytest.mark.parametrize(
    "model",
    [
        TRAINED,
        make_pipeline(StandardScaler(), LogisticRegression()).fit(D[F], GOOD),
        GridSearchCV(LogisticRegression(), {}, cv=2).fit(D[F], GOOD),
        make_pipeline(
            StandardScaler().set_output(transform="pandas").fit(D[F]), FrozenEstimator(TRAINED)
        ),
    ],
)
def test_a_trained_model_is_not_trained_again_without_a_word(model):
    with pytest.warns(RankingWarning, match=r"trained already.*FrozenEstimator\(model\).*clone"):
        scores(model, ~GOOD)
    expected = model.predict_proba(D[F])[:, 1]
    np.testing.assert_allclose(scores(FrozenEstimator(model), ~GOOD), expected)
    assert not with_warnings(scores, clone(model), GOOD)[1]


@each_library
def test_nor_is_a_trained_booster(library):
    with pytest.warns(RankingWarning, match="trained already"):
        scores(booster(library, "Regressor").fit(D[F], Y), Y)


def test_a_step_that_needs_no_training_is_not_taken_for_trained():
    model = make_pipeline(FunctionTransformer(), FrozenEstimator(TRAINED))
    np.testing.assert_allclose(scores(model), PROBABILITY)


@pytest.mark.filterwarnings("ignore:X has feature names")
def test_a_frozen_model_that_knows_no_names_is_told_to_skip_the_groups():
    step = ScoreTransformer(FrozenEstimator(LogisticRegression().fit(D[F].to_numpy(), GOOD)))
    for given in (X, X.assign(group=0)):
        with pytest.raises(ValueError, match=r"exclude=\["):
            step.fit_transform(given)
    found = step.set_params(exclude=["group"]).fit_transform(X)["score"]
    np.testing.assert_allclose(found, PROBABILITY)
