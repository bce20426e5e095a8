"""The pass that enforces max_underranking, alone and after each re-ranker."""

from fractions import Fraction

import numpy as np
import pytest
from sklearn.base import clone

from skfairrank import CelisReRanker, FairReRanker
from skfairrank._algorithms._max_underranking import enforce_max_underranking
from tests import oracles
from tests.helpers import (
    best_first,
    each_reranker,
    may_warn,
    order_of,
    people,
    random_labels,
    with_warnings,
)


def limited_order(order, limit):
    return enforce_max_underranking(np.array(order), np.array([0, len(order)]), limit)[0].tolist()


def test_the_worked_example():
    order = [rank - 1 for rank in (5, 6, 1, 2, 3, 4, 7, 8)]
    assert [item + 1 for item in limited_order(order, Fraction(3, 2))] == [1, 5, 2, 3, 6, 4, 7, 8]


@may_warn
@pytest.mark.parametrize("limit", [1.15, np.float32(1.15), Fraction(23, 20)])
def test_the_limit_is_read_by_its_digits(limit):
    X = best_first("a" * 200 + "b" * 200)
    ranked = CelisReRanker("group", protected="b", k=None, max_underranking=limit).fit_transform(X)
    assert ranked["fair_rank"][99] == 115


@each_reranker
@pytest.mark.slow
def test_it_is_the_literal_pass_on_every_list_and_counts_the_lists_that_give_way(cls):
    random, n_limited = np.random.default_rng(0), 0
    X = people(1200, n_queries=20, shares=(0.5, 0.3, 0.2), bias=1.5)
    X = X.sort_values(["query", "score"], ascending=[True, False])
    free = cls("group", protected="b", delta=-0.05, k=20, query_col="query")
    before = with_warnings(free.fit_transform, X)[0]
    for limit in ("1", "1.1", "1.25", f"{random.uniform(1, 2):.15f}", "2", "1000"):
        limited = clone(free).set_params(max_underranking=float(limit))
        after, warned = with_warnings(limited.fit_transform, X)
        alone, gave_way = clone(limited).set_params(query_col=None).fit(X), 0
        for query, rows in after.groupby("query"):
            order = order_of(rows)
            expected = order_of(before[before["query"] == query])
            assert order == oracles.literal_limit(expected, Fraction(limit))
            assert oracles.underranking_of(order) <= Fraction(limit)
            assert order == expected or oracles.underranking_of(expected) > Fraction(limit)
            is_b = (rows["group"] == "b").to_numpy()
            assert rows["fair_rank"][is_b].is_monotonic_increasing
            gave_way += any("Keeping to" in text for text in with_warnings(alone.predict, rows)[1])
        messages = [text for text in warned if "Keeping to" in text]
        assert len(messages) == (1 if gave_way else 0)
        assert all(f" in {gave_way} of 20 lists" in text for text in messages)
        n_limited += gave_way
    assert n_limited > 5


def test_it_warns_only_where_the_bounds_then_fail():
    X = best_first("aaaaaabb")
    reranker = FairReRanker("group", protected="b", k=8, eps=1)
    for limit, n_warnings in ((1.25, 0), (1.24, 1)):
        warned = with_warnings(reranker.set_params(max_underranking=limit).fit_transform, X)[1]
        assert len(warned) == n_warnings and reranker.underranking_bound_ == limit
    assert reranker.set_params(max_underranking=np.inf).fit(X).underranking_bound_ == 4 / 3


def test_with_two_groups_every_top_is_as_near_to_the_fair_order_as_the_limit_allows():
    random = np.random.default_rng(0)
    for _ in range(150):
        labels = random_labels(random, int(random.integers(3, 10)), 2)
        limit = Fraction(int(random.integers(10, 25)), 10)
        orders = oracles.deepest_orders(labels, lambda top: True, len(labels))[1]
        fair = orders[random.integers(len(orders))]

        def distance(order, labels=np.array(labels), fair=fair):  # noqa: B008
            return np.abs(np.cumsum(labels[order] - labels[fair]))

        allowed = [distance(other) for other in orders if oracles.underranking_of(other) <= limit]
        assert (distance(limited_order(fair, limit)) == np.min(allowed, axis=0)).all()


@each_reranker
@pytest.mark.parametrize("limit", [0.3, np.nan, "1.3", True])
def test_a_limit_that_makes_no_sense(cls, limit):
    with pytest.raises(ValueError, match=r"max_underranking must be .* 1 or more"):
        cls("group", protected="b", max_underranking=limit).fit(people())
