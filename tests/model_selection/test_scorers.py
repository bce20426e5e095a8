import pickle

import numpy as np
import pytest
import sklearn
from sklearn import config_context
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.inspection import permutation_importance
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    RandomizedSearchCV,
    StratifiedKFold,
    cross_validate,
)
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from skfairrank import FairReRanker, Reserve, ReserveReRanker, ScoreTransformer, metrics
from skfairrank.inspection import audit
from skfairrank.model_selection import (
    make_ranking_scorer,
    ndcg_scorer,
    refit_within,
    representation_scorer,
    tradeoff_curve,
    underranking_scorer,
)
from tests.helpers import best_first, each_reranker, may_warn, people, with_warnings

FRAME = people(900, n_queries=3).sample(frac=1, random_state=0)
X, Y = FRAME[["group", "x0", "x1"]], FRAME["relevance"].gt(1).map({True: "good", False: "bad"})
ALL = ["underranking", "representation", "ndcg", "precision", "parity"]


def pipeline(cls=FairReRanker, **params):
    model = ScoreTransformer(LogisticRegression(), exclude=["group"], **params)
    return Pipeline([("model", model), ("fair", cls("group", protected="b"))])


def by_metrics(ranked, relevance, k, qid=None):
    fair, original, options = ranked["fair_rank"], ranked["original_rank"], {"k": k, "qid": qid}
    return {
        "neg_underranking": -metrics.underranking(fair, original, **options),
        "representation": metrics.representation(fair, ranked["group"], "b", **options),
        "ndcg": metrics.ndcg(fair, relevance, **options),
        "precision": metrics.precision(fair, original, **options),
        "parity": metrics.parity(fair, ranked["group"], **options),
    }


@each_reranker
def test_scores_are_the_metrics_wherever_the_reranker_is(cls):
    pipe = pipeline(cls).fit(X, Y)
    expected = by_metrics(pipe.transform(X), Y == "good", 40)
    scorer = pickle.loads(pickle.dumps(make_ranking_scorer(ALL, k=40)))
    search = GridSearchCV(pipe, {}, scoring=ndcg_scorer, cv=2).fit(X, Y)
    nested = Pipeline([("a", "passthrough"), ("b", FrozenEstimator(search)), ("c", None)])
    for estimator in (pipe, search, FrozenEstimator(pipe), nested):
        assert scorer(estimator, X, Y) == expected
    assert scorer(pipe[-1], pipe[0].transform(X), Y == "good") == expected

    own_k = by_metrics(pipe.transform(X), Y == "good", 100)
    assert underranking_scorer(pipe, X, Y) == own_k["neg_underranking"]
    assert representation_scorer(pipe, X) == own_k["representation"]
    assert ndcg_scorer(pipe, X, Y) == pipe.score(X, Y == "good") == own_k["ndcg"]


@pytest.mark.parametrize(
    ("classes", "pos_label"), [((-1, 1), None), ((1, 2), None), ((1, 0), 0), (("z", "a"), "a")]
)
def test_the_positive_class_counts_as_one(classes, pos_label):
    y = np.where(Y == "good", classes[1], classes[0])
    pipe = pipeline(pos_label=pos_label).fit(X, y)
    assert ndcg_scorer(pipe, X, y) == pytest.approx(ndcg_scorer(pipeline().fit(X, Y), X, Y))


def test_grades_and_strange_labels_after_a_two_class_model():
    pipe = pipeline().fit(X, Y == "good")
    assert (
        ndcg_scorer(pipe, X, FRAME["relevance"])
        == by_metrics(pipe.transform(X), FRAME["relevance"], 100)["ndcg"]
    )
    with pytest.raises(ValueError, match="not one of the model's classes"):
        ndcg_scorer(pipe, X, Y)


@pytest.mark.parametrize("ascending", [False, True])
def test_ndcg_of_the_score(ascending):
    frame = FRAME.assign(score=-FRAME["score"]) if ascending else FRAME
    reranker = FairReRanker("group", protected="b", ascending=ascending).fit(frame)
    expected = metrics.ndcg(-reranker.predict(frame), FRAME["score"], k=100, gain="exp")
    assert ndcg_scorer(reranker, frame) == reranker.score(frame) == expected < 1
    assert make_ranking_scorer("ndcg", relevance="score")(reranker, frame, Y) == expected
    with pytest.raises(ValueError, match="needs y"):
        make_ranking_scorer("ndcg", relevance="y")(reranker, frame)


@pytest.mark.parametrize("n_jobs", [None, 2])
@pytest.mark.slow
def test_searches_and_cross_validation_give_each_folds_metrics(n_jobs):
    deltas, cv = [-0.1, 0.0, 0.1, 0.2], KFold(2)
    expected = [
        [
            by_metrics(
                pipeline()
                .set_params(fair__delta=delta)
                .fit(X.iloc[a], Y.iloc[a])
                .transform(X.iloc[b]),
                Y.iloc[b] == "good",
                100,
            )
            for a, b in cv.split(X)
        ]
        for delta in deltas
    ]
    ready = {
        "neg_underranking": underranking_scorer,
        "representation": representation_scorer,
        "ndcg": ndcg_scorer,
    }
    options = {"cv": cv, "n_jobs": n_jobs, "error_score": "raise"}
    grid, refit = {"fair__delta": deltas}, refit_within(max_underranking=1.7)
    for search in (
        GridSearchCV(pipeline(), grid, scoring=make_ranking_scorer(ALL), refit=refit, **options),
        RandomizedSearchCV(pipeline(), grid, n_iter=4, scoring=ready, refit=refit, **options),
    ):
        search.fit(X, Y)
        for key in ready:
            assert search.cv_results_[f"split1_test_{key}"].tolist() == [
                row[1][key] for row in expected
            ]
        within = [np.mean([f["neg_underranking"] for f in row]) >= -1.7 for row in expected]
        assert not all(within)
        assert search.best_params_ == {"fair__delta": max(np.compress(within, deltas))}
        assert pickle.loads(pickle.dumps(search)).transform(X).equals(search.transform(X))
    found = cross_validate(pipeline(), X, Y, scoring=make_ranking_scorer(ALL), **options)
    assert found["test_parity"].tolist() == [fold["parity"] for fold in expected[1]]


@may_warn
@each_reranker
@pytest.mark.parametrize("n_jobs", [None, 2])
@pytest.mark.slow
def test_metadata_is_routed_past_a_scaler_and_into_the_scorers(cls, n_jobs):
    features, y = X[["x0", "x1"]], Y == "good"
    metadata = {"sensitive_features": X["group"], "qid": FRAME["query"]}
    pipe = make_pipeline(
        StandardScaler(), ScoreTransformer(LogisticRegression()), cls(protected="b")
    )
    scored = clone(pipe[:2]).fit_transform(features, y)[:, -1]
    ranked = cls("group", protected="b", query_col="query").fit_transform(
        FRAME.assign(score=scored)
    )
    expected = by_metrics(ranked, y, 100, FRAME["query"])
    everything = [(np.arange(len(X)),) * 2] * 2

    with config_context(enable_metadata_routing=True):
        assert (pipe.fit_transform(features, y, **metadata)[:, -1] == ranked["fair_rank"]).all()
        assert (
            pipe.fit(features, y, **metadata).predict(features, **metadata) == -ranked["fair_rank"]
        ).all()
        assert (pipe.transform(features, **metadata)[:, -1] == ranked["fair_rank"]).all()
        assert pipe.score(features, y, **metadata) == expected["ndcg"]
        options = {"cv": everything, "n_jobs": n_jobs, "error_score": "raise"}
        # scikit-learn 1.6 routes nothing to a Pipeline's own score method in a search.
        own_score = [] if sklearn.__version__.startswith("1.6.") else [None]
        for scoring in (ndcg_scorer, *own_score):
            search = GridSearchCV(pipe, {}, scoring=scoring, **options).fit(features, y, **metadata)
            assert search.best_score_ == expected["ndcg"]
        for scoring in (make_ranking_scorer(ALL), {"representation": representation_scorer}):
            found = cross_validate(pipe, features, y, scoring=scoring, params=metadata, **options)
            assert found["test_representation"][0] == expected["representation"]


@may_warn
def test_a_fold_without_the_group_scores_zero_but_a_mistyped_group_raises():
    reranker, fold = FairReRanker("group", protected="b").fit(FRAME), FRAME[FRAME["group"] == "a"]
    assert representation_scorer(reranker, fold) == 0
    with pytest.raises(ValueError, match="group names 'c'"):
        make_ranking_scorer("representation", group="c")(reranker, fold)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "scoring", [make_ranking_scorer(ALL), {"representation": representation_scorer}]
)
def test_a_scorer_that_always_raises_stops_the_search(scoring):
    search = GridSearchCV(
        FairReRanker("group"), {"delta": [0.1, 0.2]}, scoring=scoring, refit=refit_within()
    )
    with pytest.raises(ValueError, match=r"Every candidate scored NaN.*error_score='raise'"):
        search.fit(FRAME)
    with pytest.raises(ValueError, match="bounds several"):
        search.set_params(error_score="raise").fit(FRAME)


@pytest.mark.parametrize(
    "params",
    [
        {"metrics": "dcg"},
        {"metrics": []},
        {"k": 0},
        {"gain": "x"},
        {"relevance": "x"},
        {"group": np.nan},
        {"list_size": 0},
        {"list_size": 2.5},
        {"list_size": True},
        {"n_lists": -1},
        {"coverage": 0.9},  # one name returns one number
        {"coverage": 90, "metrics": ["ndcg"]},
        {"coverage": 0, "metrics": ["ndcg"]},
        {"random_state": None},
        {"random_state": np.random.RandomState(0)},
    ],
)
def test_a_bad_scorer_fails_before_any_search(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        make_ranking_scorer(**({"metrics": "ndcg"} | params))


def test_no_reranker():
    with pytest.raises(TypeError, match="got ScoreTransformer"):
        ndcg_scorer(pipeline()[:1], X, Y)


@pytest.mark.parametrize("pos_label", [0, 1, 2])
def test_of_three_classes_the_scored_one_is_relevant_unless_it_is_the_top_grade(pos_label):
    y = FRAME["relevance"].clip(upper=2)
    pipe = pipeline(pos_label=pos_label).set_params(fair__delta=-0.1).fit(X, y)
    relevance = y if pos_label == 2 else y == pos_label
    assert ndcg_scorer(pipe, X, y) == by_metrics(pipe.transform(X), relevance, 100)["ndcg"]


def test_a_model_of_risk_ranked_in_ascending_order_warns_and_the_remedy_works():
    is_bad = (Y == "bad").astype(int)
    ascending = pipeline().set_params(fair__ascending=True).fit(X, is_bad)
    low, (text,) = with_warnings(ndcg_scorer, ascending, X, is_bad)
    assert "pos_label=0" in text
    assert ndcg_scorer(pipeline(pos_label=0).fit(X, is_bad), X, is_bad) > 0.7 > low


@may_warn
def test_a_seat_that_stays_empty_counts_in_no_figure():
    frame = best_first("aaaaab")
    reserves = [Reserve("open", 1), Reserve("b", 3, "group", "b")]
    scorer = make_ranking_scorer([*ALL, "impact_ratio", "mean_relevance"], group="b")
    found = scorer(ReserveReRanker(reserves).fit(frame), frame, [1, 1, 1, 1, 0, 0])
    ideal = (1 / np.log2([2, 3, 4, 5])).sum()
    del found["neg_underranking"]
    assert found == pytest.approx(
        {
            "representation": 1 / 2,
            "ndcg": 1 / ideal,
            "precision": 1 / 4,
            "parity": (1 / 2) / (5 / 6),
            "impact_ratio": 1 / 5,
            "mean_relevance": 1 / 2,
        }
    )


def test_a_list_of_weight_zero_counts_in_no_figure():
    frame = best_first("aabb" + "abab").assign(query=[0] * 4 + [1] * 4)
    reranker = FairReRanker("group", protected="b", k=2, query_col="query").fit(frame)
    assert underranking_scorer(reranker, frame) == -1.5
    assert underranking_scorer(reranker, frame, sample_weight=frame["query"]) == -1


def test_a_dict_of_scorers_takes_weights_with_routing_off():
    frame = FRAME[["query", "group", "score"]]
    reranker = FairReRanker("group", protected="b", query_col="query", k=20).fit(frame)
    options = {"sample_weight": np.ones(len(frame)), "n_repeats": 1, "random_state": 0}
    in_dict, alone = (
        permutation_importance(reranker, frame, Y == "good", scoring=scoring, **options)
        for scoring in ({"ndcg": ndcg_scorer}, ndcg_scorer)
    )
    assert in_dict["ndcg"].importances.tolist() == alone.importances.tolist()


@pytest.mark.parametrize("key", ["underranking", "neg_underranking"])
def test_a_searchs_score_finds_the_aim_under_either_name(key):
    rule, grid = refit_within(minimize="underranking"), {"delta": [0, 0.1]}
    reranker = FairReRanker("group", protected="b", k=20)
    search = GridSearchCV(reranker, grid, scoring={key: underranking_scorer}, refit=rule, cv=2)
    search = pickle.loads(pickle.dumps(search.fit(FRAME)))
    assert search.score(FRAME) == underranking_scorer(search, FRAME) < -1
    assert search.refit == refit_within(minimize="underranking")


def test_a_file_sorted_by_outcome_warns_and_the_remedy_works():
    order, pipe = np.argsort(Y.to_numpy(), kind="stable"), pipeline().set_params(fair__k=10)
    data = pipe, X.iloc[order], Y.iloc[order]
    for scoring in (ndcg_scorer, make_ranking_scorer("mean_relevance", list_size=100)):
        warned = with_warnings(cross_validate, *data, scoring=scoring, cv=5)[1]
        assert warned[0].startswith("No test row is relevant") and "StratifiedKFold" in warned[0]
        shuffled = StratifiedKFold(shuffle=True, random_state=0)
        assert cross_validate(*data, scoring=scoring, cv=shuffled)["test_score"].min() > 0


def test_a_sampler_is_skipped_and_named():
    imbalanced = pytest.importorskip("imblearn.pipeline")
    sampler = pytest.importorskip("imblearn.under_sampling").RandomUnderSampler(random_state=0)
    y = FRAME["relevance"] > 2
    pipe = imbalanced.Pipeline([("sampler", sampler), *pipeline().steps]).fit(X, y)
    found, (text,) = with_warnings(make_ranking_scorer(ALL), pipe, X, y)
    assert found == by_metrics(pipe.transform(X), y, 100)
    assert text.startswith("RandomUnderSampler changed the base shares")
    curve, _ = with_warnings(tradeoff_curve, pipe, X, y, deltas=[0])
    assert curve["ndcg"][0] == found["ndcg"] and curve.attrs["base_share"] != 0.3
    assert "changed the base shares" in str(with_warnings(audit, pipe, X, y)[0])

    inside = pipeline().set_params(
        model__estimator=imbalanced.make_pipeline(sampler, LogisticRegression())
    )
    assert representation_scorer(inside.fit(X, y), X, y) == 0.3
