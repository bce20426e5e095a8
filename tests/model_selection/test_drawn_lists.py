"""`list_size` and `coverage`, against a plain loop that ranks one list at a time."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn import config_context
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import Pipeline, make_pipeline

from skfairrank import (
    CelisReRanker,
    FAIRReRanker,
    FairReRanker,
    OptimalReRanker,
    Quota,
    QuotaReRanker,
    Reserve,
    ReserveReRanker,
    ScoreMatrix,
    ScoreTransformer,
    metrics,
)
from skfairrank.inspection import TradeoffDisplay
from skfairrank.model_selection import _lists, make_ranking_scorer, refit_within, tradeoff_curve
from tests.helpers import may_warn, people, with_warnings

FRAME = people(300).assign(seller=np.arange(300) % 23, region=list("nse") * 100)
X, Y = FRAME[["group", "seller", "region", "x0", "x1"]], FRAME["relevance"]
ALL = ["underranking", "representation", "ndcg", "ndcg_loss", "mean_relevance", "precision"]
ALL += ["parity", "impact_ratio"]
SIZE, N_LISTS, K = 60, 12, 10
AFTER = {"score_col": "fair_rank", "ascending": True}
SELLERS = QuotaReRanker([Quota("group", "b"), Quota("seller", max_count=1)], k=K)
SPACED = OptimalReRanker("seller", max_count=1, window=4, k=K, **AFTER)


def pipeline(*rerankers):
    model = ScoreTransformer(LinearRegression(), exclude=["group", "seller", "region"])
    names = [*(f"step{n}" for n in range(len(rerankers) - 1)), "fair"]
    return Pipeline([("model", model), *zip(names, map(clone, rerankers), strict=True)])


def fair(cls=FairReRanker, **params):
    return cls("group", protected="b", **({"k": K} | params))


def by_loop(lists, coverage, column="group", group="b"):
    """Measure lists, each a frame with both ranks and y, with the public functions."""
    rows = []
    for one in lists:
        after, before, labels, y = one["fair_rank"], one["before"], one[column], one["y"]
        rows.append(
            {
                "neg_underranking": -metrics.underranking(after, before, k=K),
                "representation": (labels[after <= K] == group).mean(),
                "representation_before": (labels[before <= K] == group).mean(),
                "ndcg": metrics.ndcg(after, y, k=K),
                "ndcg_before": metrics.ndcg(before, y, k=K),
                "neg_ndcg_loss": -metrics.ndcg_loss(after, before, y, k=K),
                "mean_relevance": y[after <= K].mean(),
                "precision": metrics.precision(after, before, k=K),
                "parity": metrics.parity(after, labels, k=K),
            }
        )
    table, pooled = pd.DataFrame(rows), pd.concat(lists)
    rates = (pooled["fair_rank"] <= K).groupby(pooled[column].to_numpy()).mean()
    nth = math.ceil(coverage * len(lists)) - 1
    return table.mean().to_dict() | {
        "impact_ratio": rates.min() / rates.max(),
        "neg_underranking_low": sorted(table["neg_underranking"], reverse=True)[nth],
        "representation_low": sorted(table["representation"], reverse=True)[nth],
        "representation_high": sorted(table["representation"])[nth],
    }


def drawn_lists(pipe, with_replacement=True, seed=0):
    random, scored, lists = np.random.default_rng(seed), pipe[0].transform(X).assign(y=Y), []
    for _ in range(N_LISTS):
        one = scored.iloc[random.choice(len(X), SIZE, with_replacement)].reset_index(drop=True)
        ranked = pipe[1:].transform(one)
        lists.append(ranked.assign(before=one["score"].rank(ascending=False, method="first")))
    return lists


@may_warn
@pytest.mark.parametrize(
    ("rerankers", "with_replacement"),
    [
        ([fair(delta=0.1, max_underranking=1.4)], True),
        ([FairReRanker("group", k=K, base="list", tie_col="seller")], True),
        ([fair(FAIRReRanker, delta=0.3)], True),
        ([fair(CelisReRanker)], True),
        ([fair(OptimalReRanker)], True),
        ([OptimalReRanker("seller", max_count=1, window=4, k=K)], False),
        ([QuotaReRanker([Quota("group", "b"), Quota("region", "n", min_count=5)], k=K)], True),
        ([SELLERS], False),
        ([ReserveReRanker([Reserve("open", 7), Reserve("b", 3, "group", "b")])], True),
        ([FairReRanker("region", k=K), fair(**AFTER)], True),
        ([fair(), SPACED], False),
    ],
)
@pytest.mark.parametrize("lists_per_batch", [5, 100])
def test_equals_a_plain_loop(rerankers, with_replacement, lists_per_batch, monkeypatch):
    monkeypatch.setattr(_lists, "_BATCH_ROWS", lists_per_batch * SIZE)
    pipe = pipeline(*rerankers).fit(X, Y)
    lists = drawn_lists(pipe, with_replacement, seed=3)
    options = {"list_size": SIZE, "n_lists": N_LISTS, "random_state": 3, "coverage": 0.75}
    for column, group in (("group", "b"), ("region", "n")):
        scorer = make_ranking_scorer(ALL, column=column, group=group, **options)
        assert scorer(pipe, X, Y) == pytest.approx(by_loop(lists, 0.75, column, group))


def test_one_metric_is_its_plain_value_and_the_scorer_pickles():
    pipe, options = pipeline(fair()).fit(X, Y), {"list_size": SIZE, "n_lists": N_LISTS}
    expected = by_loop(drawn_lists(pipe), 0.9)
    assert make_ranking_scorer(ALL, **options)(pipe, X, Y) == pytest.approx(expected)
    scorer = pickle.loads(pickle.dumps(make_ranking_scorer("underranking", **options)))
    assert scorer(pipe, X, Y) == pytest.approx(expected["neg_underranking"])
    assert repr(scorer) == "make_ranking_scorer('underranking', list_size=60, n_lists=12)"


@pytest.mark.parametrize("is_chain", [False, True])
def test_routed_labels_and_any_table_give_the_same(is_chain, tables):
    if tables.kind == "pyarrow" and sklearn.__version__.startswith("1.6."):
        pytest.skip("scikit-learn 1.6 cannot split an Arrow table into folds")
    scorer = make_ranking_scorer(ALL, list_size=SIZE, n_lists=N_LISTS)
    steps = [fair(delta=-0.1), fair(**AFTER)] if is_chain else [fair()]
    expected = scorer(pipeline(*steps).fit(X, Y), X, Y)
    steps = [clone(step).set_params(sensitive_col=None) for step in steps]
    if is_chain:
        steps[1].set_params(score_col=-1 if tables.kind == "numpy" else "fair_rank")
    pipe = make_pipeline(ScoreTransformer(LinearRegression()), *steps)
    with config_context(enable_metadata_routing=True):
        pipe[0].estimator.set_fit_request(sample_weight=False)
        params = {"sensitive_features": X["group"].tolist(), "sample_weight": np.arange(300)}
        options = {"scoring": scorer, "params": params, "cv": [(np.arange(300),) * 2]}
        found = cross_validate(
            pipe, tables.make(X[["x0", "x1"]]), Y, **options, error_score="raise"
        )
    assert {key: found[f"test_{key}"][0] for key in expected} == pytest.approx(expected)


@may_warn
def test_coverage_on_real_queries_keeps_the_worst_underranking_and_obeys_weights():
    frame = people(1200, n_queries=20)
    reranker = fair(query_col="query").fit(frame)
    ranked = reranker.transform(frame).assign(y=frame["relevance"])
    lists = [one.assign(before=one["original_rank"]) for _, one in ranked.groupby("query")]
    scorer, repeats = make_ranking_scorer(ALL, coverage=0.8), np.arange(20) % 3
    for weights, repeated in (
        (None, lists),
        (repeats[frame["query"]], [lists[n] for n in np.arange(20).repeat(repeats)]),
    ):
        expected = by_loop(repeated, 0.8)
        expected["neg_underranking"] = by_loop(repeated, 1)["neg_underranking_low"]
        found = scorer(reranker, frame, frame["relevance"], sample_weight=weights)
        assert found == pytest.approx(expected)


@may_warn
def test_a_share_of_the_lists_is_not_rounded_up_by_floating_point():
    pipe = pipeline(fair(delta=-1)).fit(X, Y)
    scorers = [
        make_ranking_scorer(["representation"], k=SIZE, list_size=SIZE, coverage=share)
        for share in np.arange(1, 101) / 100
    ]
    random = np.random.default_rng(0)
    shares = (X["group"].to_numpy()[random.integers(300, size=(100, SIZE))] == "b").mean(axis=1)
    scored = pipe[0].transform(X)
    assert [one(pipe[1], scored)["representation_high"] for one in scorers] == sorted(shares)


def test_only_warnings_about_the_settings_remain():
    scorer = make_ranking_scorer(["representation"], list_size=SIZE)
    assert scorer(fair(delta=0.6, k=30).fit(FRAME), FRAME)["representation_high"] < 0.9
    assert scorer(fair(delta=0.2, max_underranking=1.1).fit(FRAME), FRAME)["representation"] < 0.5
    for rows, options, start in [
        (FRAME[:50], {}, "There are fewer test rows than list_size=60"),
        (FRAME, {"list_size": K}, "The top 10 is the whole of a list of 10"),
        (FRAME, {"n_lists": 9}, "coverage is a share of the lists"),
        (FRAME, {"list_size": None, "coverage": 0.9}, "coverage is a share of the lists"),
        (
            FRAME,
            {"list_size": 2, "k": 1},
            "The ranking is too short for any share to be enforced in 100 of",
        ),
    ]:
        scorer = make_ranking_scorer(["representation"], **({"list_size": SIZE} | options))
        (text,) = with_warnings(scorer, fair().fit(FRAME), rows)[1]
        assert text.startswith(start)


def test_warnings_and_errors_count_the_test_rows_and_not_the_drawn_ones():
    scorer, rows = make_ranking_scorer("ndcg", list_size=SIZE), FRAME.copy()
    rows.loc[[4, 9], "group"] = "c"
    (text,) = with_warnings(scorer, FairReRanker("group", k=K).fit(FRAME), rows)[1]
    assert "put 2 rows outside every group" in text
    with pytest.raises(ValueError, match="1 of 300 rows; the first is row 7"):
        scorer(fair().fit(FRAME), FRAME, Y.mask(Y.index == 7, -1))


def test_what_cannot_be_drawn_from_is_refused():
    scorer, by_query = make_ranking_scorer("ndcg", list_size=SIZE), fair(query_col="seller")
    matrix = ScoreMatrix(np.eye(40), list("ab") * 20)
    held = QuotaReRanker([Quota("group", "b")], k=K, held_col="held")
    in_model = pipeline(fair()).set_params(model__query_col="seller").fit(X, Y)
    for call, message in [
        (lambda: scorer(by_query.fit(FRAME), FRAME), "have queries"),
        (lambda: scorer(fair().fit(FRAME), FRAME, qid=FRAME["seller"]), "have queries"),
        (lambda: scorer(in_model, X, Y), "have queries"),
        (lambda: scorer(FairReRanker(protected="b", k=K).fit(matrix), matrix), "ScoreMatrix has"),
        (lambda: scorer(held.fit(rows := FRAME.assign(held=False)), rows), "held_col"),
        (lambda: scorer(clone(SELLERS).fit(FRAME), FRAME[:59]), "at least that many.*got 59"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_group_that_runs_out_in_a_short_fold_points_to_list_size_which_works():
    reranker, fold = fair(k=50, delta=0.1).fit(FRAME), FRAME[:60]
    short, (text,) = with_warnings(make_ranking_scorer("representation"), reranker, fold)
    assert "list_size=500" in text and "lower k" not in text
    drawn = with_warnings(make_ranking_scorer("representation", list_size=500), reranker, fold)[0]
    assert short < 0.4 and drawn == pytest.approx(0.4)


def test_memory_does_not_grow_with_the_number_of_lists(monkeypatch):
    monkeypatch.setattr(_lists, "_BATCH_ROWS", 10 * SIZE)
    sizes, draw = [], _lists.Draws.rows

    def recorded(*args):
        for rows in draw(*args):
            sizes.append(len(rows))
            yield rows

    monkeypatch.setattr(_lists.Draws, "rows", recorded)
    make_ranking_scorer("ndcg", list_size=SIZE, n_lists=35)(fair().fit(FRAME), FRAME)
    assert sizes == [600, 600, 600, 300]


@pytest.fixture(scope="module")
def search():
    scorer = make_ranking_scorer(ALL, list_size=SIZE, n_lists=20, gain="exp_minus_one")
    grid = {
        "fair__delta": [-0.1, 0, 0.1],
        "model__estimator": [DummyRegressor(), LinearRegression()],
    }
    rule = refit_within(maximize="ndcg", min_representation=0.3, max_underranking=2)
    return GridSearchCV(pipeline(fair()), grid, scoring=scorer, refit=rule, cv=3).fit(X, Y)


def test_the_curve_equals_a_search(search):
    curve = tradeoff_curve(search, X, Y, deltas=[-0.1, 0, 0.1], cv=3, scoring=search.scoring)
    names = {"underranking": "neg_underranking", "ndcg_loss": "neg_ndcg_loss"}
    names["underranking_high"] = "neg_underranking_low"
    keys = {names.get(column, column): column for column in curve.columns[2:]}
    assert set(keys) == set(search.scoring(search, X, Y))
    for key, column in keys.items():
        expected = [search.cv_results_[f"split{fold}_test_{key}"][1::2] for fold in range(3)]
        sign = -1 if key.startswith("neg_") else 1
        np.testing.assert_allclose(sign * curve[column], np.transpose(expected).ravel())


def test_the_curve_always_has_its_three_columns_and_refuses_a_second_k():
    scorer = make_ranking_scorer("parity", k=5, list_size=SIZE, column="region")
    curve = tradeoff_curve(fair(), FRAME, deltas=[0], scoring=scorer)
    assert list(curve) == ["delta", "underranking", "representation", "ndcg", "parity"]
    assert (curve.attrs["column"], curve.attrs["base_share"]) == ("region", None)
    assert curve.attrs["list_size"] == SIZE and "coverage" not in curve.attrs
    with pytest.raises(ValueError, match="k=6, but scoring has k=5"):
        tradeoff_curve(fair(), FRAME, deltas=[0], scoring=scorer, k=6)
    with pytest.raises(TypeError, match="scoring must be one scorer"):
        tradeoff_curve(fair(), FRAME, deltas=[0], scoring="ndcg")


def test_the_plot_shows_what_we_get_how_surely_and_what_doing_nothing_gets(search):
    assert search.best_params_["fair__delta"] == 0.1
    display = TradeoffDisplay.from_search(search)

    def mean(key):
        return search.cv_results_[f"mean_test_{key}"][1::2]

    expected = [
        {
            "90% of lists: this or more": mean("representation_low"),
            "90% of lists: this or less": mean("representation_high"),
            "no re-ranking": mean("representation_before")[0],
            "limit": 0.3,
        },
        {
            "90% of lists: this or less": -mean("neg_underranking_low"),
            "no re-ranking": 1,
            "limit": 2,
        },
        {"no re-ranking": mean("ndcg_before")[0]},
    ]
    for axis, lines in zip(display.ax_, expected, strict=True):
        drawn = {line.get_label(): line for line in axis.lines}
        assert drawn["no re-ranking"].get_linestyle() == "--"
        for label, values in lines.items():
            np.testing.assert_allclose(drawn[label].get_ydata(), values)
    assert f"chosen: {mean('ndcg')[2]:.3f} on average" in display.ax_[2].get_xlabel()
    assert [text.get_text() for text in display.figure_.texts] == [
        "LinearRegression. Lists of 60 rows"
    ]


def test_on_a_short_fold_spacing_keeps_its_own_cause_and_no_miss_is_called_certain():
    rows = pd.DataFrame({"group": list("bbaaaa"), "score": range(6, 0, -1)})
    for reranker, start in [
        (OptimalReRanker("group", max_count=1, window=2, k=6), "Spacing fails"),
        (FairReRanker("group", min_share={"b": 0.5}, k=6), "A group runs out, so the"),
    ]:
        (text,) = with_warnings(make_ranking_scorer("underranking"), reranker.fit(rows), rows)[1]
        assert text.startswith(start) and "list_size" in text and "cannot be met" not in text
