import io
import sys

import numpy as np
import pytest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline

from skfairrank import FAIRReRanker, FairReRanker, ScoreTransformer
from skfairrank._utils import _progress
from skfairrank.exceptions import InfeasibleBoundsError
from skfairrank.inspection import TradeoffDisplay
from skfairrank.model_selection import make_ranking_scorer, tradeoff_curve
from tests.helpers import best_first, each_reranker, may_warn, people, with_warnings

FRAME = people(1200, n_queries=6).sample(frac=1, random_state=0)
X, Y, DELTAS = FRAME[["query", "group", "x0", "x1"]], FRAME["relevance"], [-0.1, 0, 0.1]


class Counting(LinearRegression):
    fits = 0

    def fit(self, X, y):
        Counting.fits += 1
        return super().fit(X, y)


def pipeline(cls=FairReRanker):
    model = ScoreTransformer(Counting(), exclude="group", query_col="query")
    return Pipeline(
        [("model", model), ("fair", cls("group", protected="b", query_col="query", k=40))]
    )


@each_reranker
def test_equals_a_grid_search_with_one_model_per_fold(cls):
    scoring = make_ranking_scorer(["underranking", "representation", "ndcg"], k=20)
    search = GridSearchCV(
        pipeline(cls), {"fair__delta": DELTAS}, scoring=scoring, cv=GroupKFold(3), refit=False
    )
    results = search.fit(X, Y, groups=X["query"]).cv_results_
    Counting.fits = 0
    curve = tradeoff_curve(pipeline(cls), X, Y, deltas=DELTAS, k=20, cv=3)
    assert Counting.fits == 3
    assert list(curve) == ["delta", "fold", "underranking", "representation", "ndcg"]
    for fold, rows in curve.groupby("fold"):
        assert rows["delta"].tolist() == DELTAS
        np.testing.assert_allclose(
            -rows["underranking"], results[f"split{fold}_test_neg_underranking"]
        )
        for name in ("representation", "ndcg"):
            np.testing.assert_allclose(rows[name], results[f"split{fold}_test_{name}"])


@pytest.mark.slow
def test_parallel_runs_and_metadata_give_the_same_curve(tables):
    expected = tradeoff_curve(pipeline(), X, Y, deltas=DELTAS, cv=2)
    pipe = Pipeline(
        [
            ("model", ScoreTransformer(LinearRegression())),
            ("fair", FairReRanker(protected="b", k=40)),
        ]
    )
    metadata = {"sensitive_features": X["group"].to_numpy(), "qid": X["query"].tolist()}
    curve = tradeoff_curve(
        pipe, tables.make(X[["x0", "x1"]]), Y.to_numpy(), deltas=DELTAS, cv=2, n_jobs=2, **metadata
    )
    np.testing.assert_allclose(curve, expected)


def test_a_frozen_model_and_the_estimator_itself_are_left_alone():
    pipe = pipeline().fit(X, Y)
    Counting.fits = 0
    curve = tradeoff_curve(FrozenEstimator(pipe), X, deltas=DELTAS)
    assert (Counting.fits, pipe[-1].delta) == (0, 0)
    assert curve["representation"].tolist() == pytest.approx([0.2, 0.3, 0.4])
    assert curve.attrs == {"group": ["b"], "column": "group", "base_share": 0.3, "k": 40}


def test_bounds_that_cannot_be_met_are_nan_with_one_warning_per_cause():
    reranker = FairReRanker("group", protected="b", query_col="query")
    curve, warned = with_warnings(tradeoff_curve, reranker, FRAME, deltas=[0, 0.5, 0.6, 0.8, 0.9])
    assert curve["underranking"].isna().tolist() == [False, False, False, True, True]
    assert [text[:11] for text in warned] == ["In 2 of 5 r"] * 2
    assert "runs out" in warned[0] and "delta=0.8" in warned[1]
    with pytest.raises(InfeasibleBoundsError, match=r"At delta=0\.9"):
        tradeoff_curve(reranker, FRAME, deltas=[0.9])


@may_warn
def test_a_band_shows_its_smallest_group_unless_told():
    assert tradeoff_curve(FairReRanker("group"), FRAME, deltas=[0])["representation"][0] == 0.3
    assert (
        tradeoff_curve(FairReRanker("group"), FRAME, deltas=[0], group="a")["representation"][0]
        == 0.7
    )


def test_a_curve_that_delta_cannot_move_is_refused():
    with pytest.raises(ValueError, match="Unset p"):
        tradeoff_curve(FAIRReRanker("group", protected="b", p=0.3), FRAME, deltas=DELTAS)


class Terminal(io.StringIO):
    def isatty(self):
        return True


Notebook = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})


@pytest.mark.parametrize(
    ("stream", "quiet", "shown"),
    [(Terminal, 0, True), (Notebook, 0, True), (io.StringIO, 0, False), (Terminal, 1e6, False)],
)
def test_progress_shows_only_on_a_long_run_that_someone_watches(stream, quiet, shown, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(_progress, "QUIET_SECONDS", quiet)
    tradeoff_curve(pipeline(), X, Y, deltas=DELTAS)
    assert ("Trade-off curve" in sys.stderr.getvalue()) == shown


@pytest.mark.parametrize(("first", "second"), ["ab", "ba"])
@pytest.mark.parametrize("pattern", [[0] * 20 + [1] * 20, [0, 1, 1, 0] * 10])
def test_of_equally_small_groups_the_curve_shows_the_one_ranked_lower(pattern, first, second):
    frame = best_first([(first, second)[code] for code in pattern])
    assert tradeoff_curve(FairReRanker("group", k=10), frame, deltas=[0.1]).attrs["group"] == [
        second
    ]


@pytest.mark.parametrize(("names", "shown"), [("AB", "a"), (["A", "representation"], "b")])
def test_a_plot_of_a_search_names_the_group_and_k_that_it_draws(names, shown):
    scoring = {"parity": make_ranking_scorer("parity", k=5, column="query")}
    for name, group in zip(names, "ab", strict=True):
        scoring[name] = make_ranking_scorer("representation", group=group)
    grid = {"delta": [0, 0.1], "k": [20]}
    search = GridSearchCV(FairReRanker("group", protected="b"), grid, scoring=scoring, refit=False)
    display = TradeoffDisplay.from_search(search.fit(FRAME))
    assert display.ax_[0].get_title() == f"Representation at 20\nof group {shown}"
    expected = search.cv_results_[f"mean_test_{names['ab'.index(shown)]}"]
    np.testing.assert_allclose(display.lines_["representation"].get_ydata(), expected)
