"""With default parameters the top k has the share that was asked for, whatever k is."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from skfairrank import CelisReRanker, FAIRReRanker, FairReRanker, OptimalReRanker
from skfairrank.exceptions import InfeasibleBoundsError, RankingWarning
from skfairrank.inspection import audit
from tests import oracles
from tests.helpers import best_first, may_warn, order_of, random_labels, with_warnings

BASES = ["stated", "fit", "list", "dict", "table"]


def hard_lists(random, k, bound):
    """Return three lists, in which group b is all on the wrong side, mostly there, or mixed."""
    lists = []
    for query, lean in enumerate([10, 0.5, 0]):
        is_b = np.repeat([True, False], k + random.integers(0, k + 1, size=2))
        order = np.argsort(random.random(len(is_b)) + lean * (is_b == (bound == "lower")))
        lists.append(best_first(np.where(is_b[order], "b", "a")).assign(query=query))
    return pd.concat(lists, ignore_index=True)


def parameters(random, base, bound, X):
    """Return parameters that bound group b, and the share that they ask of each list."""
    share, delta = (
        Fraction(int(random.integers(34, 67)), 100),
        Fraction(int(random.integers(9)), 100),
    )
    is_b = X["group"] == "b"
    if base == "stated":
        return {"min_share" if bound == "lower" else "max_share": {"b": float(share)}}, [share] * 3
    own = [Fraction(int(rows.sum()), len(rows)) for _, rows in is_b.groupby(X["query"])]
    by_query = [share, share - Fraction(1, 1000), share + Fraction(7, 100)]
    given, shares = {
        "fit": ("fit", [Fraction(int(is_b.sum()), len(X))] * 3),
        "list": ("list", own),
        "dict": ({"b": float(share)}, [share] * 3),
        "table": (pd.DataFrame({"b": map(float, by_query)}), by_query),
    }[base]
    delta = delta + Fraction(1, 100) if bound == "upper" else -delta
    params = {"protected": "b", "bound": bound, "delta": float(delta), "base": given}
    return params, [one + delta for one in shares]


@may_warn
@pytest.mark.slow
@pytest.mark.parametrize("cls", [FairReRanker, OptimalReRanker, CelisReRanker, "blocks"])
def test_every_k_with_floors_and_caps_and_each_base(cls):
    random, n_checked = np.random.default_rng(0), 0
    for k, bound, base in itertools.product(range(3, 131), ["lower", "upper"], BASES):
        X = hard_lists(random, k, bound)
        params, shares = parameters(random, base, bound, X)
        reranker = OptimalReRanker(constraint="block") if cls == "blocks" else cls()
        reranker.set_params(sensitive_col="group", k=k, query_col="query", **params)
        ranked = reranker.fit_transform(X)
        seats = ((ranked["fair_rank"] <= k) & (X["group"] == "b")).groupby(X["query"]).sum()
        for n_seats, share in zip(seats, shares, strict=True):
            if bound == "lower":
                assert n_seats >= math.ceil(share * k), (k, params)
            else:
                assert n_seats <= math.floor(share * k), (k, params)
            n_checked += 1
        promised = getattr(reranker, "underranking_bound_", np.inf)
        assert (ranked["fair_rank"] / ranked["original_rank"]).max() <= promised + 1e-12
    assert n_checked == 128 * 2 * 5 * 3


@may_warn
@pytest.mark.slow
@pytest.mark.parametrize("cls", [FairReRanker, OptimalReRanker])
def test_bounds_on_several_groups(cls):
    random, n_checked = np.random.default_rng(1), 0
    for k in range(21, 70):
        floors = {0: Fraction(int(random.integers(5, 35)), 100), 1: Fraction(1, 4)}
        cap = Fraction(int(random.integers(25, 50)), 100)
        labels = np.repeat(random.permutation(4), 80)
        X = best_first(
            labels[np.argsort(np.arange(320) + random.choice([1, 200]) * random.random(320))]
        )
        shares = {
            "min_share": {g: float(p) for g, p in floors.items()},
            "max_share": {2: float(cap)},
        }
        try:
            reranker = cls("group", k=k, **shares).fit(X)
        except InfeasibleBoundsError:
            continue
        top = X["group"][order_of(reranker.transform(X))[:k]].tolist()
        assert all(top.count(g) >= p * k for g, p in floors.items()) and top.count(2) <= cap * k
        assert audit(reranker, X).passed
        n_checked += 1
    assert n_checked > 45


@pytest.mark.parametrize(
    ("cls", "k", "seats"),
    [
        (FairReRanker, 44, 22),
        (OptimalReRanker, 30, 15),
        (OptimalReRanker, 50, 25),
        (OptimalReRanker, 10, 5),
    ],
)
def test_the_law_data(cls, k, seats, law):
    reranker = cls("race", min_share={"Black": 0.5}, k=k).fit(law)
    assert (reranker.transform(law).nsmallest(k, "fair_rank")["race"] == "Black").sum() >= seats
    assert (law["race"][reranker.top_k(law["score"], law["race"])] == "Black").sum() >= seats
    assert audit(reranker, law).passed


@may_warn
@pytest.mark.parametrize("kind", ["window", "block"])
def test_the_bound_on_the_top_k_changes_only_rankings_that_break_it(kind, route):
    random, n_changed = np.random.default_rng(2), 0
    for _ in range(40):
        X, k = (
            best_first(random_labels(random, 90, int(random.integers(2, 4)))),
            int(random.integers(21, 40)),
        )
        params = {"min_share": {0: 0.3}, "k": k, "constraint": kind}
        literal, default = (
            order_of(OptimalReRanker("group", window=window, **params).fit_transform(X))
            for window in (20, None)
        )
        needed = min(math.ceil(3 * k / 10), (X["group"] == 0).sum())
        assert (X["group"][default[:k]] == 0).sum() >= needed
        assert (literal == default) == ((X["group"][literal[:k]] == 0).sum() >= needed)
        n_changed += literal != default
    assert 5 < n_changed < 35


@pytest.mark.parametrize("kind", ["window", "block"])
@pytest.mark.slow
def test_it_is_still_the_least_underranking(kind):
    random, k = np.random.default_rng(3), 23
    for _ in range(15):
        labels = ["a"] * 22 + random.permutation(list("a" * 4 + "b" * 6)).tolist()
        labels[random.integers(22)] = "b"
        reranker = OptimalReRanker("group", min_share={"b": 0.1}, k=k, constraint=kind)
        members = [[i for i, label in enumerate(labels) if label == g] for g in "ab"]
        best = np.inf
        for seats in itertools.chain(*(itertools.combinations(range(k), n) for n in (3, 4))):
            starts = range(k - 19) if kind == "window" else [0]
            if all(sum(start <= seat < start + 20 for seat in seats) >= 2 for start in starts):
                queues = list(map(iter, members))
                top = [next(queues[rank in seats]) for rank in range(k)]
                best = min(best, oracles.underranking_of(top + sorted(itertools.chain(*queues))))
        assert oracles.underranking_of(order_of(reranker.fit_transform(best_first(labels)))) == best


def test_counts_that_cannot_all_be_met_round_outward():
    X = best_first("a" * 40 + "b" * 40)
    for k in (11, 31):
        reranker = OptimalReRanker("group", min_share={"a": 0.5, "b": 0.5}, k=k)
        assert (
            reranker.fit_transform(X).nsmallest(k, "fair_rank")["group"].value_counts().min()
            == k // 2
        )


def test_a_top_k_that_lacks_the_rows_warns_and_is_not_called_broken():
    X = best_first("a" * 40 + "b" * 12)
    reranker = OptimalReRanker("group", min_share={"b": 0.5}, k=30).fit(X)
    ranked, (text,) = with_warnings(reranker.transform, X)
    assert (ranked.nsmallest(30, "fair_rank")["group"] == "b").sum() == 12 and "top 30" in text
    assert audit(reranker, X).lists["status"].tolist() == ["exhausted"]


def test_the_audit_fails_a_given_ranking_that_keeps_the_windows_and_not_the_top_k():
    X, params = best_first("a" * 40 + "b" * 40), {"min_share": {"b": 0.5}, "k": 30}
    with pytest.warns(RankingWarning, match="as few as 10 seats in it, where its share is 15"):
        rank = OptimalReRanker("group", window=20, **params).fit_transform(X)["fair_rank"]
    report = audit(OptimalReRanker("group", **params).fit(X), X, rank=rank)
    assert not report.passed and "has 10 seats and needs 15" in report.findings[0]


@pytest.mark.parametrize("base", ["fit", "list"])
def test_a_block_that_is_given_stays_and_fit_warns(base):
    X = best_first("a" * 60 + "b" * 60)
    with pytest.warns(RankingWarning, match="not a whole number of blocks of 8.*eps=None"):
        reranker = FairReRanker("group", protected="b", k=44, eps=0.4, base=base).fit(X)
    assert reranker.block_size_ == 8


def test_top_k_says_so_where_another_k_can_miss_the_share():
    X = best_first("a" * 200 + "b" * 200)
    given = X["score"], X["group"]
    with pytest.warns(RankingWarning, match="as few as 10 seats.*fit with k=30"):
        FairReRanker("group", protected="b").fit(X).top_k(*given, k=30)
    for cls in (OptimalReRanker, CelisReRanker, FAIRReRanker):
        with pytest.warns(RankingWarning, match="constrains only the top 20.*fit with k=40"):
            cls("group", protected="b", k=20).fit(X).top_k(*given, k=40)
    reranker = with_warnings(FairReRanker("group", protected="b", k=5, eps=3).fit, X)[0]
    with pytest.warns(RankingWarning, match="Fit it with eps=None"):
        reranker.top_k(*given)


@pytest.mark.parametrize(
    ("cls", "advice"),
    [
        (FairReRanker, "OptimalReRanker finds"),
        (CelisReRanker, "OptimalReRanker finds"),
        (OptimalReRanker, "No ranking meets both"),
    ],
)
def test_only_an_optimum_claims_that_the_limit_and_the_bounds_conflict(cls, advice):
    reranker = cls("group", protected="b", k=20, max_underranking=1.1)
    with pytest.warns(RankingWarning, match=advice):
        reranker.fit_transform(best_first("a" * 30 + "b" * 30))
