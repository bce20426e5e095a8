"""The data that each plot draws."""

import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from sklearn.model_selection import GridSearchCV

from skfairrank import CelisReRanker, FairReRanker, Quota, QuotaReRanker
from skfairrank.inspection import RankingDisplay, TradeoffDisplay
from skfairrank.model_selection import (
    make_ranking_scorer,
    refit_within,
    tradeoff_curve,
    underranking_scorer,
)
from tests.helpers import each_reranker, may_warn, people

X, DELTAS = people(900), [0.1, -0.1, 0.0]
METRICS = ["underranking", "representation", "ndcg"]
RERANKER = FairReRanker("group", protected="b")


def legend_of(display):
    return [text.get_text() for text in display.legend_.get_texts()]


@each_reranker
def test_tradeoff_draws_the_mean_and_range_of_the_curve(cls):
    reranker = cls("group", protected="b", k=40)
    display = TradeoffDisplay.from_estimator(reranker, X, deltas=DELTAS, cv=3)
    by_delta = tradeoff_curve(reranker, X, deltas=DELTAS, cv=3).groupby("delta")
    for metric in METRICS:
        np.testing.assert_allclose(
            display.lines_[metric].get_xydata(), by_delta[metric].mean().reset_index()
        )
        corners = {*by_delta[metric].min().items(), *by_delta[metric].max().items()}
        assert set(map(tuple, display.bands_[metric].get_paths()[0].vertices)) == corners
    assert display.base_line_.get_ydata()[0] == pytest.approx(0.3)
    assert display.figure_ is display.ax_[0].figure


def test_several_rerankers_share_the_axes():
    first = TradeoffDisplay.from_estimator(RERANKER, X, deltas=DELTAS)
    second = TradeoffDisplay.from_estimator(
        CelisReRanker("group", protected="b"), X, deltas=DELTAS, ax=first.ax_
    )
    assert second.figure_ is first.figure_ and len(first.figure_.legends) == 1
    assert first.lines_["ndcg"].get_color() != second.lines_["ndcg"].get_color()
    assert legend_of(second) == ["FairReRanker", "CelisReRanker", "base share, 0.300"]
    assert not first.bands_
    with pytest.raises(ValueError, match="3 axes"):
        first.plot(pyplot.subplots()[1])


@may_warn
def test_a_search_shows_the_ratio_and_its_choice_with_other_parameters_held():
    grid, refit = {"delta": DELTAS, "eps": [0.2, 0.4]}, refit_within(max_underranking=1.5)
    search = GridSearchCV(
        RERANKER, grid, scoring=make_ranking_scorer(METRICS), refit=refit, cv=2
    ).fit(X)
    display, results = TradeoffDisplay.from_search(search), search.cv_results_
    held = [
        i
        for i, params in enumerate(results["params"])
        if params["eps"] == search.best_params_["eps"]
    ]
    expected = sorted(
        (results["params"][i]["delta"], -results["mean_test_neg_underranking"][i]) for i in held
    )
    np.testing.assert_allclose(display.lines_["underranking"].get_xydata(), expected)
    assert [line.get_xdata()[0] for line in display.chosen_lines_] == [
        search.best_params_["delta"]
    ] * 3
    assert display.base_line_.get_ydata()[0] == 0.3
    assert set(display.bands_) == set(METRICS)


def test_a_search_with_one_metric_and_no_refit():
    search = GridSearchCV(
        RERANKER, {"delta": sorted(DELTAS)}, scoring=underranking_scorer, refit=False, cv=2
    )
    display = TradeoffDisplay.from_search(search.fit(X))
    assert len(display.ax_) == 1
    np.testing.assert_allclose(
        display.lines_["underranking"].get_ydata(), -search.cv_results_["mean_test_score"]
    )
    display = TradeoffDisplay.from_search(search.set_params(param_grid={"eps": [0.4]}).fit(X))
    assert display.ax_[0].get_xlabel() == "eps"


@may_warn
@each_reranker
@pytest.mark.parametrize("query_col", [None, "query"])
@pytest.mark.slow
def test_ranking_draws_each_groups_share_and_each_move(cls, query_col):
    frame = people(300, n_queries=6).sample(frac=0.8, random_state=0)
    reranker = cls("group", protected="b", query_col=query_col).fit(frame)
    display, ranked = (
        RankingDisplay.from_estimator(reranker, frame, k=40),
        reranker.transform(frame),
    )
    lists = [rows for _, rows in ranked.groupby("query")] if query_col else [ranked]
    for place, group in enumerate("ab"):
        for lines, rank in (
            (display.before_lines_, "original_rank"),
            (display.after_lines_, "fair_rank"),
        ):
            expected = [
                (
                    t,
                    np.mean(
                        [
                            (rows.nsmallest(t, rank)["group"] == group).mean()
                            for rows in lists
                            if len(rows) >= t
                        ]
                    ),
                )
                for t in range(1, 41)
            ]
            np.testing.assert_allclose(lines[place].get_xydata(), expected)
        near = ranked.query("group == @group and (original_rank <= 40 or fair_rank <= 40)")
        drawn = set(map(tuple, display.scatters_[place].get_offsets().tolist()))
        assert drawn == set(zip(near["original_rank"], near["fair_rank"], strict=True))
    worst = ranked.query("original_rank <= 40").eval("fair_rank / original_rank").max()
    np.testing.assert_allclose(display.underranking_line_.get_xydata(), [[0, 0], [40, 40 * worst]])
    other = RankingDisplay.from_predictions(
        ranked["fair_rank"], ranked["original_rank"], frame["group"], k=40, qid=frame.get(query_col)
    )
    assert other.after.equals(display.after) and not other.bound_lines_


def test_ranking_draws_the_bounds():
    band = RankingDisplay.from_estimator(FairReRanker("group", delta=0.1).fit(X), X, k=40)
    expected = [[[20, share], [40, share]] for share in (0.6, 0.8, 0.2, 0.4)]
    np.testing.assert_allclose([line.get_xydata() for line in band.bound_lines_], expected)
    assert band.promise_line_.get_ydata()[-1] == 40 * 20 / 8
    (floor,) = RankingDisplay.from_estimator(
        CelisReRanker("group", protected="b").fit(X), X, k=4
    ).bound_lines_
    np.testing.assert_allclose(floor.get_ydata(), [1, 1 / 2, 1 / 3, 2 / 4])


@may_warn
def test_past_seven_groups_the_smallest_are_pooled():
    frame = people(1000, shares=[0.2] * 4 + [0.06, 0.05, 0.04, 0.03, 0.02])
    display = RankingDisplay.from_estimator(FairReRanker("group", protected="i").fit(frame), frame)
    assert list(display.after) == [*"abcdei", "3 other groups"]
    np.testing.assert_allclose(display.after.sum(axis=1), 1)


def test_labels_stay_text():
    frame = X.replace({"group": {"a": "_<b>a</b>", "b": r"$\frac{$"}})
    reranker = FairReRanker("group", protected=r"$\frac{$").fit(frame)
    ranking = RankingDisplay.from_estimator(reranker, frame)
    tradeoff = TradeoffDisplay.from_estimator(reranker, frame, deltas=DELTAS, name=r"_$\frac{$")
    assert legend_of(ranking)[:2] == [r"group: $\frac{$", "group: _<b>a</b>"]
    assert legend_of(tradeoff)[0] == r"_$\frac{$"
    for display in (ranking, tradeoff):
        display.figure_.canvas.draw()  # as maths, these labels do not parse


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"'\.\[plot\]'"):
        RankingDisplay.from_estimator(RERANKER, X)
    with pytest.raises(ImportError, match=r"'\.\[plot\]'"):
        TradeoffDisplay.from_estimator(RERANKER, X, deltas=DELTAS)


@may_warn
@pytest.mark.parametrize(
    "reranker",
    [
        FairReRanker(r"$\new{$", protected=True, k=4, base="list", query_col="query"),
        CelisReRanker(r"$\new{$", delta=0.1, k=4, base="list", query_col="query"),
        QuotaReRanker([Quota(r"$\new{$", True)], k=4, base="list", query_col="query"),
    ],
)
def test_shares_that_differ_by_list_are_a_point_for_each(reranker):
    rng = np.random.default_rng(0)
    query = np.arange(5).repeat([3, 12, 16, 20, 24])
    new = pd.Series(rng.random(len(query)) < 0.3, name=r"$\new{$")
    frame = pd.DataFrame({"query": query, new.name: new, "score": rng.random(len(query)) - new})
    display = RankingDisplay.from_estimator(reranker.fit(frame), frame)
    ranked, pool = reranker.transform(frame), new.groupby(query).mean()
    sides = {"original_rank": display.before_points_, "fair_rank": display.after_points_}
    for rank, (points,) in sides.items():
        top = new[ranked[rank] <= 4].groupby(frame["query"]).mean()
        np.testing.assert_allclose(points.get_offsets(), np.column_stack([pool, top]))
    assert not display.bands_ and len(display.after) == 4
    assert legend_of(display)[:2] == [r"$\new{$: False", r"$\new{$: True"]
    display.figure_.canvas.draw()  # as maths, the column's name does not parse


def test_the_legend_names_the_column_only_if_it_has_a_name():
    ranks, labels = [1, 2], pd.Series([True, False], name="new")
    assert legend_of(RankingDisplay.from_predictions(ranks, ranks, labels))[0] == "new: False"
    assert legend_of(RankingDisplay.from_predictions(ranks, ranks, [True, False]))[0] == "False"


def test_which_equal_groups_are_pooled_does_not_depend_on_their_names():
    ranks = np.arange(1, 10)
    for labels in ([*"abcdefghi"], [*"ihgfedcba"]):
        display = RankingDisplay.from_predictions(ranks, ranks, labels)
        assert list(display.after) == [*sorted(labels[:6]), "3 other groups"]


def test_the_underranking_line_meets_the_row_that_lost_most_on_a_logarithmic_axis():
    fair = np.array([1, 2, 3, 4, 90, *range(5, 90)])
    display = RankingDisplay.from_predictions(fair, np.arange(1, 91), ["a"] * 90, k=10)
    to_screen = display.ax_[1].transData.transform
    line, row = to_screen(display.underranking_line_.get_xydata()), to_screen((5, 90))
    assert display.ax_[1].get_yscale() == "symlog"
    assert np.interp(row[0], *line.T) == pytest.approx(row[1], abs=0.5)
