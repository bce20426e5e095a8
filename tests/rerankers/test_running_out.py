"""A group that runs out costs only its own floor."""

import math
from fractions import Fraction

import numpy as np
import pytest

from skfairrank import CelisReRanker, FAIRReRanker, FairReRanker, OptimalReRanker
from skfairrank.exceptions import InfeasibleBoundsError
from tests import oracles
from tests.helpers import best_first, each_with_shares, may_warn, order_of, with_warnings

pytestmark = may_warn
METHODS = {
    "blocks": lambda size, k: FairReRanker("group", k=k, eps=2 * size / k),
    "celis": lambda size, k: CelisReRanker("group", k=k),
    "prefix": lambda size, k: OptimalReRanker("group", k=k, constraint="prefix"),
    "window": lambda size, k: OptimalReRanker("group", k=k, window=size),
    "block": lambda size, k: OptimalReRanker("group", k=k, window=size, constraint="block"),
}


def top_labels(reranker, labels, k):
    return "".join(labels[i] for i in order_of(reranker.transform(best_first(labels)))[:k])


@each_with_shares
def test_an_absent_group_lifts_no_cap(cls):
    window = {"window": 10} if cls is OptimalReRanker else {}
    reranker = cls("group", min_share={"c": 0.2}, max_share={"a": 0.5}, k=10, **window)
    top, warned = with_warnings(
        top_labels, reranker.fit(best_first("abc")), "a" * 10 + "b" * 10, 10
    )
    assert top.count("a") == 5
    assert len(warned) == 1 and warned[0].startswith("A group runs out")


def test_a_scarce_group_is_seated_in_full():
    reranker = OptimalReRanker("group", min_share={"f": 0.4}, k=10, window=10).fit(best_first("fm"))
    assert top_labels(reranker, "m" * 10 + "fff", 10) == "mmmmmmmfff"


def test_a_scarce_group_is_not_spread_out():
    X = best_first("bbb" + "a" * 97)
    ranked = OptimalReRanker("group", min_share={"b": 0.05}).fit_transform(X)
    assert order_of(ranked) == list(range(100))


def test_a_group_used_up_early_lifts_no_cap():
    reranker = FairReRanker("group", min_share={"c": 0.25}, max_share={"a": 0.5}, k=8, eps=1)
    assert top_labels(reranker.fit(best_first("abc")), "ccaaaaaabbb", 8) == "ccaaaabb"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_floors_fail_and_caps_break_only_when_no_row_would_help(method):
    random, n_short = np.random.default_rng(0), 0
    for _ in range(400):
        n_groups, size = int(random.integers(2, 6)), int(random.integers(2, 8))
        k = size * int(random.integers(1, 5))
        lower = [Fraction(int(random.integers(1 + 14 // n_groups)), 16) for _ in range(n_groups)]
        upper = [Fraction(int(random.integers(16 * low + 1, 17)), 16) for low in lower]
        reranker = METHODS[method](size, k)
        reranker.set_params(min_share=dict(enumerate(lower)), max_share=dict(enumerate(upper)))
        try:
            reranker.fit(best_first(range(n_groups)))
        except InfeasibleBoundsError:
            continue
        mix = random.dirichlet([0.6] * n_groups)
        labels = random.choice(n_groups, random.integers(size, 40), p=mix).tolist()
        ranked, warned = with_warnings(reranker.transform, best_first(labels))
        order, depth = order_of(ranked), min(k, len(labels))
        kind = {"blocks": "block", "celis": "prefix"}.get(method, method)

        def seats(shares, rounded, kind=kind, size=size):
            inward = {math.floor: math.ceil, math.ceil: math.floor}[rounded]
            if kind == "prefix":
                return lambda g, rank: rounded(shares[g] * rank)
            return lambda g, rank: inward(shares[g] * size)

        bounds = seats(lower, math.floor), seats(upper, math.ceil)
        depth -= depth % size * (kind == "block")
        assert not oracles.run_out_faults([labels[i] for i in order], kind, size, *bounds, depth)
        assert all(text.startswith(("A group runs out", "The ranking is too")) for text in warned)
        if method == "blocks":
            assert oracles.underranking_of(order) <= reranker.underranking_bound_ + 1e-12
        n_short += bool(warned)
    assert n_short > 60


@pytest.mark.parametrize("method", [*METHODS, "fa*ir"])
@pytest.mark.slow
def test_under_a_single_floor_no_row_of_a_scarce_group_moves_down(method):
    random, n_short = np.random.default_rng(0), 0
    for _ in range(200):
        size = int(random.integers(3, 8))
        k = size * int(random.integers(1, 6))
        reranker = METHODS.get(method, lambda _, k: FAIRReRanker("group", k=k))(size, k)
        reranker.set_params(protected=True, delta=random.uniform(-0.3, 0.1))
        labels = random.random(40) < random.uniform(0, 0.5) * np.linspace(1, 0, 40) ** 2
        reranker.fit(best_first([True, False]))
        ranked, warned = with_warnings(reranker.transform, best_first(labels))
        if any("runs out" in text for text in warned):
            assert (ranked["fair_rank"] <= ranked["original_rank"])[labels].all()
            n_short += 1
    assert n_short > 20


def test_free_rows_that_fit_never_saw_are_not_blamed_on_a_group():
    reranker = FairReRanker("group", k=4, eps=2).fit(best_first("ab"))
    (text,) = with_warnings(reranker.transform, best_first([None, *"aabbab"]))[1]
    assert text.startswith("Rows with a missing or new label took seats")
