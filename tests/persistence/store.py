"""Store fitted objects in the current format. Run it on the oldest versions allowed, once."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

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
from skfairrank._base import FORMAT_VERSION
from skfairrank.model_selection import make_ranking_scorer, refit_within

ROW = np.arange(120)
X = pd.DataFrame({"query": ROW % 2, "group": np.resize(list("aaabbc"), 120), "sex": ROW // 6 % 2})
X["score"] = ROW * 37 % 101 - 30 * (X["group"] != "a")
OFFERS = X.assign(held=ROW % 40 == 3)


def behaviour(stored):
    """Return, in built-in types, all that a user could see of the stored objects."""
    seen = []
    for estimator in stored["estimators"]:
        fitted = {k: v for k, v in vars(estimator).items() if k.endswith("_") and k != "estimator_"}
        seen.append({name: np.asarray(value).tolist() for name, value in fitted.items()})
        # A missing reserve is NaN, which does not equal itself.
        seen.append(estimator.transform(X).round(6).fillna({"reserve": ""}).to_dict("list"))
    if "refill" in stored:
        seen.append(stored["refill"].transform(OFFERS)["fair_rank"].tolist())
    scores = stored["scorer"](stored["estimators"][0], X)
    results = {"mean_test_ndcg": [0.9, 0.8], "mean_test_neg_underranking": [-2, -1]}
    return [
        *seen,
        {name: round(value, 9) for name, value in scores.items()},
        stored["refit"](results),
    ]


if __name__ == "__main__":
    by_query = pd.DataFrame({1: [0.4, 0.6]})
    estimators = [
        FairReRanker("group", protected=["b", "c"], k=20, eps=1, query_col="query"),
        FAIRReRanker("group", protected="b", k=20, ascending=True),
        CelisReRanker(["group", "sex"], delta=0.05, k=20).set_output(transform="pandas"),
        OptimalReRanker("group", min_share={"c": 0.2}, max_share={"a": 0.6}, window=10, k=30),
        OptimalReRanker("group", protected="b", constraint="prefix", k=30),
        FairReRanker("group", base="list", k=10, query_col="query", tie_col="sex"),
        FAIRReRanker("sex", protected=1, base=by_query, k=20, query_col="query"),
        CelisReRanker("group", protected="b", base={"b": 0.2}, k=20, max_underranking=9.5),
        QuotaReRanker([Quota("group"), Quota("sex", 1, min_share=0.4)], k=12, n_pages=2, delta=0.1),
        QuotaReRanker([Quota(["group", "sex"], max_count=3)], objective="score", query_col="query"),
        OptimalReRanker("group", max_count=2, window=4, k=12),
        ReserveReRanker(
            [
                Reserve("open", 8, quotas=[Quota("sex", 1, min_share=0.5)]),
                Reserve("c", 12, "group", "c", unfilled_to="released"),
                Reserve("released", 0),
            ],
            query_col="query",
        ),
        ScoreTransformer(LinearRegression(), exclude=["group"], score_col="fitted"),
    ]
    stored = {
        "estimators": [estimator.fit(X, ROW % 7) for estimator in estimators],
        "refill": QuotaReRanker([Quota("group", max_count=4)], held_col="held").fit(OFFERS),
        "scorer": make_ranking_scorer(["underranking", "ndcg"], k=10),
        "refit": refit_within(maximize="ndcg", max_underranking=1.5),
    }
    with open(Path(__file__).with_name(f"format_{FORMAT_VERSION}.pkl"), "xb") as file:
        pickle.dump((stored, behaviour(stored)), file, protocol=4)
