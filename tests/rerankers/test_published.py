"""Gorantla, Deshpande and Louis's published rankings, and optima solved apart from this library."""

from fractions import Fraction

import pytest

from skfairrank.metrics import ndcg, representation, underranking
from tests import oracles
from tests.helpers import fit_case, may_warn, order_of, published, rule_of_case


@may_warn
@published("FairReRanker", "FAIRReRanker")
def test_order_and_metrics(case):
    reranker, X = fit_case(case)
    ranked = reranker.transform(X)
    assert [item + 1 for item in order_of(ranked)] == case["order"]
    # The FA*IR cases come without metrics.
    metrics = case["metrics"] if case["estimator"] == "FairReRanker" else {}
    for k, expected in metrics.items():
        fair, k = ranked["fair_rank"], int(k)
        found = {
            "underranking": underranking(fair, ranked["original_rank"], k=k),
            "representation": representation(fair, X["group"], 1, k=k),
            "ndcg": ndcg(fair, X["score"], k=k, gain="exp"),
        }
        assert found == pytest.approx(expected, abs=1e-8)


@published("CelisReRanker", "OptimalReRanker")
def test_optimum_and_bounds(case):
    reranker, X = fit_case(case)
    order, k = order_of(reranker.transform(X)), case["params"]["k"]
    if "best_dcg" in case:
        assert oracles.dcg_of(order, X["score"], k) == pytest.approx(case["best_dcg"], abs=1e-6)
    else:
        assert oracles.underranking_of(order) == Fraction(case["least_underranking"])
    assert oracles.holds_to(X["group"][order], rule_of_case(case, X), k) == k
    assert order[k:] == sorted(order[k:])
