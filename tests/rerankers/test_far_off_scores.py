"""Scores that are far from the others do not blur the differences between those."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from skfairrank import (
    CelisReRanker,
)
from tests import oracles
from tests.helpers import may_warn

F8 = float(np.finfo("f8").max)

# What is added to the highest few of a list's ordinary scores, and to the lowest few.
FAR_OFF = {
    "none": ([], []),
    "pinned": ([1.7e38], []),
    "high": ([1e30, 1e30], []),
    "low": ([], [-1e30]),
    "boosted": ([1e9] * 4, []),
    "boosted further": ([2e15, 1e15, 1e15, 1e15], []),
    "infinite": ([np.inf], [-np.inf]),
    "infinite and pinned": ([np.inf, 1e30], []),
    "several magnitudes": ([1.7e38, 1e18], [-1e30]),
    "the whole range": ([1.7e308], [-1e100, -F8]),
}
SHARES = dict(enumerate(Fraction(n, 12) for n in (5, 4, 2, 1)))


def exact_utilities(orders, scores, k):
    """Return each order's utility exactly, with an infinite score as one far beyond any float."""
    exact = [Fraction(s) if math.isfinite(s) else int(np.sign(s)) * 10**400 for s in scores]
    terms = [[score * Fraction(1 / math.log2(seat + 2)) for score in exact] for seat in range(k)]
    # In a common unit the fractions are integers, which add up much faster.
    unit = math.lcm(*(term.denominator for row in terms for term in row))
    terms = [[int(term * unit) for term in row] for row in terms]
    return [sum(terms[seat][order[seat]] for seat in range(k)) for order in orders]


@pytest.fixture(scope="module")
def lists():
    """Lists of 12 with these shares: the labels, and every top 10 that keeps them."""
    random, rule = np.random.default_rng(0), oracles.prefix_rule(SHARES, SHARES, inward=False)
    by_group, found = np.arange(4).repeat([5, 4, 2, 1]), []
    depth, orders = oracles.deepest_orders(by_group.tolist(), rule, 10)
    assert depth == 10
    for _ in range(40):
        # The same sequences of groups keep the shares, whichever items those groups have.
        labels = random.permutation(by_group)
        tops = labels.argsort(kind="stable")[np.array(orders)[:, :10]]
        found.append((labels, tops.tolist()))
    return found


@may_warn
@pytest.mark.slow
@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("far_off", FAR_OFF)
def test_celis_has_the_most_utility_beside_far_off_scores(far_off, lists):
    random, (high, low) = np.random.default_rng(1), FAR_OFF[far_off]
    for number, (labels, orders) in enumerate(lists):
        scores = -np.sort(-(random.exponential(size=12) ** 2))
        scores += [*high, *[0] * (12 - len(high) - len(low)), *low]
        ascending = number % 2 == 1
        reranker = CelisReRanker(min_share=SHARES, max_share=SHARES, k=10, ascending=ascending)
        given = -scores if ascending else scores
        order = reranker.fit(given, sensitive_features=labels).argsort(given, labels).tolist()
        utilities = exact_utilities(orders, scores, 10)
        assert utilities[orders.index(order[:10])] == max(utilities)


@may_warn
@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("far", [1e12, 1e30, 1.7e38, np.inf])
def test_celis_ranks_long_lists_the_same_however_far_off_a_score_is(far):
    random = np.random.default_rng(2)
    groups = random.choice(4, 1200, p=[0.4, 0.3, 0.2, 0.1])
    X = pd.DataFrame({"group": groups, "query": np.arange(1200) // 60})
    X["score"] = random.standard_normal(1200) - groups / 2
    reranker = CelisReRanker("group", base="list", k=40, query_col="query").fit(X)
    ranks = []
    # 1e5 outweighs all the other scores together, and is too near to blur them.
    for pin in (1e5, far):
        X.loc[::60, "score"] = pin
        ranks.append(reranker.predict(X).tolist())
    assert ranks[0] == ranks[1]
