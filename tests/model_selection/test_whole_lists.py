"""Scorers measure whole lists, and give no credit for the order of rows that tie."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Lasso, Ridge
from sklearn.metrics import ndcg_score
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

from skfairrank import (
    FairReRanker,
    OptimalReRanker,
    Quota,
    QuotaReRanker,
    ScoreTransformer,
    metrics,
)
from skfairrank.exceptions import RankingWarning
from skfairrank.inspection import RankingDisplay, TradeoffDisplay, audit
from skfairrank.model_selection import make_ranking_scorer, ndcg_scorer, tradeoff_curve
from tests.helpers import may_warn, with_warnings
from tests.models import D, F, Y, fair

X = D[["query", "group", *F]]
MIXED = D.sample(frac=1, random_state=0)


def pipeline(model=None, **more):
    step = ScoreTransformer(model or Ridge(), exclude="group", query_col="query")
    return make_pipeline(step, fair(**more))


@pytest.mark.parametrize(
    "call",
    [
        lambda pipe: audit(pipe, X),
        lambda pipe: ndcg_scorer(pipe, X, Y),
        lambda pipe: tradeoff_curve(pipe, X, Y, deltas=[0]),
        lambda pipe: RankingDisplay.from_estimator(pipe, X),
    ],
)
def test_queries_on_the_model_alone(call):
    with pytest.warns(RankingWarning, match=r"ranked as one list.*set it to False"):
        call(pipeline().fit(X, Y))
    for query_col in (False, "query"):
        assert not with_warnings(call, pipeline(query_col=query_col).fit(X, Y))[1]


def test_folds_that_cut_lists_are_blamed_and_no_group_is():
    data, y, pipe = MIXED[X.columns], MIXED["relevance"], pipeline(query_col="query")
    search = GridSearchCV(pipe, {"fairreranker__delta": [0, 0.1]}, scoring=ndcg_scorer, cv=5)
    warned = with_warnings(search.fit, data, y)[1]
    assert warned and all("GroupKFold" in text for text in warned)
    assert "GroupKFold" in str(audit(search, data))
    assert "GroupKFold" in with_warnings(TradeoffDisplay.from_search, search)[1][0]
    assert (
        "GroupKFold" in with_warnings(tradeoff_curve, pipe, data, y, deltas=[0], cv=KFold(2))[1][0]
    )
    search.set_params(cv=GroupKFold(5)).fit(data, y, groups=data["query"])
    assert "GroupKFold" not in str(audit(search, data))


@may_warn
def test_a_constant_model_gets_no_credit_for_the_order_of_the_file():
    rows = D.sort_values(["query", "relevance"], ascending=[True, False])
    grid = {"scoretransformer__estimator__alpha": [0.01, 100]}
    for scoring in (ndcg_scorer, None):
        search = GridSearchCV(
            pipeline(Lasso(), query_col="query"), grid, scoring=scoring, cv=GroupKFold(2)
        )
        assert search.fit(rows[X.columns], rows["relevance"], groups=rows["query"]).best_index_ == 0


def test_with_no_bound_in_force_ndcg_is_scikit_learns():
    tied = D.sort_values("query", kind="stable").round(0)
    reranker, y = fair(delta=-1, query_col="query").fit(tied), tied["relevance"]
    expected = ndcg_score(
        y.to_numpy().reshape(10, -1), tied["score"].to_numpy().reshape(10, -1), k=20
    )
    found = (
        reranker.score(tied, y),
        ndcg_scorer(reranker, tied, y),
        audit(reranker, tied, y).lists["ndcg"].mean(),
    )
    assert found == pytest.approx([expected] * 3)
    settled = reranker.set_params(tie_col="lot").fit(tied := tied.assign(lot=-y))
    assert settled.score(tied, y) > expected + 0.01


@pytest.mark.parametrize(("floor", "over_shuffles"), [(0, 0.629), (0.1, 0.596), (0.3, 0.543)])
def test_ties_do_not_hide_what_a_floor_costs(floor, over_shuffles, law):
    rows = law[:3000]
    marks, y = rows[["LSAT", "UGPA"]], rows["ZFYA"] > 0
    rows = rows.assign(
        score=DecisionTreeClassifier(max_depth=2).fit(marks, y).predict_proba(marks)[:, 1]
    )
    reranker = FairReRanker("race", min_share={"Black": floor}, k=100).fit(rows)
    found = [ndcg_scorer(reranker, rows, y), reranker.score(rows, y)]
    found.append(audit(reranker, rows, y).lists["ndcg"].mean())
    assert found == pytest.approx([over_shuffles] * 3, abs=0.005)


@pytest.mark.parametrize(
    "reranker",
    [
        FairReRanker("group", min_share={"b": 0.6}, k=10),
        QuotaReRanker([Quota("group", "b", min_count=6)], k=10),
        QuotaReRanker([Quota("group", max_count=5)], k=10),  # which owes each of two labels 5
    ],
)
def test_with_one_score_for_all_quality_is_the_mean_over_shuffles(reranker):
    rows = pd.DataFrame({"group": list("aaab") * 25, "score": 1.0})
    y = pd.Series([1, 1, 1, 0] * 20 + [0, 0, 0, 1] * 5)
    shuffles = [rows.sample(frac=1, random_state=seed) for seed in range(200)]
    many = pd.concat(shuffles)
    qid = np.arange(200).repeat(100)
    ranks = -reranker.fit(rows).predict(many, qid=qid)
    expected = metrics.mean_relevance(ranks, y[many.index].to_numpy(), k=10, qid=qid)
    assert make_ranking_scorer("mean_relevance")(reranker, rows, y) == pytest.approx(
        expected, abs=0.02
    )
    assert expected < y.mean() - 0.1


@pytest.mark.parametrize("n_sellers", [8, 50])
@pytest.mark.parametrize(
    "reranker",
    [
        QuotaReRanker([Quota("seller", max_count=2)], k=10),
        OptimalReRanker("seller", max_count=1, window=2, k=10),
    ],
)
def test_under_a_cap_on_each_seller_a_constant_model_gains_nothing(reranker, n_sellers):
    half = np.arange(50) % (n_sellers // 2)
    rows = pd.DataFrame({"seller": np.append(half, half + n_sellers), "score": 1.0})
    y = np.arange(100) < 50
    assert ndcg_scorer(reranker.fit(rows), rows, y) == pytest.approx(0.5)


def test_a_chains_own_score_warns_that_it_cannot_see_ties_and_the_scorer_sees_them():
    rows, y = pd.DataFrame({"group": list("ab") * 50, "score": 1.0}), np.arange(100) < 50
    chain = make_pipeline(fair(), fair(score_col="fair_rank", ascending=True)).fit(rows)
    with pytest.warns(RankingWarning, match="rewards the order of the file"):
        chain.score(rows, y)
    assert ndcg_scorer(chain, rows, y) == pytest.approx(0.5)
    assert chain.score(rows.assign(score=-np.arange(100)), y) == 1
