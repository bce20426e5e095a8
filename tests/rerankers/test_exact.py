"""CelisReRanker and OptimalReRanker against brute force."""

import itertools
import re
from collections import Counter
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from skfairrank import CelisReRanker, OptimalReRanker
from skfairrank._algorithms._optimal import _bisection, _milp
from skfairrank.exceptions import InfeasibleBoundsError, RankingWarning
from tests import oracles
from tests.helpers import (
    best_first,
    hard_problems,
    may_warn,
    order_of,
    people,
    random_labels,
    with_warnings,
)


def random_problems(count, seed=0):
    """Yield labels, scores with ties, parameters, and the shares that those stand for."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        n_groups = int(random.integers(2, 5))
        labels = random_labels(random, int(random.integers(5, 18 - 2 * n_groups)), n_groups)
        scores = np.sort(random.integers(-3, random.choice([-1, 4, 100]), len(labels)))[::-1]
        named = range(random.integers(1, n_groups + 1))
        lower = {g: Fraction(int(random.integers(0, 1 + 12 // len(named))), 12) for g in named}
        upper = {g: Fraction(int(random.integers(12 * lower[g], 13)), 12) for g in named}
        if len(named) == 1:
            lower, upper = (lower, {0: 1}) if random.random() < 0.5 else ({0: 0}, upper)
        params = {"min_share": lower, "max_share": upper, "k": int(random.integers(4, 11))}
        if random.random() < 0.25:
            delta = Fraction(int(random.integers(3)), 10)
            share = {g: Fraction(labels.count(g), len(labels)) for g in range(n_groups)}
            lower, upper = ({g: p + side * delta for g, p in share.items()} for side in (-1, 1))
            params = {"delta": delta, "k": params["k"]}
        yield labels, scores, params, lower, upper


def rank(reranker, labels, scores):
    X = best_first(labels).assign(score=scores)
    ranked, warned = with_warnings(reranker.fit_transform, X)
    of_settings = "too short|Rounding|had to be adjusted"
    return order_of(ranked), [text for text in warned if not re.search(of_settings, text)]


def reachable(labels, rule, k, lower, upper):
    """Return whether a list can meet prefix bounds, and the orders that do with its floors cut."""
    depth = min(k, len(labels))
    cut = oracles.prefix_rule(lower, upper, inward=len(lower) == 1, supply=Counter(labels))
    reached, orders = oracles.deepest_orders(labels, cut, k)
    can_meet = reached == depth and rule_holds(orders[0], labels, rule, k)
    return can_meet, orders if reached == depth else []


def rule_holds(order, labels, rule, k):
    return oracles.holds_to([labels[i] for i in order], rule, k) == min(k, len(labels))


def check_warning(order, warned, labels, rule, k, can_meet, step=1):
    depth = oracles.holds_to([labels[i] for i in order], rule, k)
    assert rule_holds(order, labels, rule, k) == can_meet
    assert len(warned) == (not can_meet)
    assert all(f"from rank {depth + 2 - step} " in text for text in warned)
    assert order[k:] == sorted(order[k:])


@pytest.mark.slow
def test_celis_has_the_most_utility():
    seen = set()
    for labels, scores, params, lower, upper in random_problems(500):
        if len(upper) == len(set(labels)) and sum(upper.values()) < 1:
            with pytest.raises(InfeasibleBoundsError, match="upper shares add up"):
                rank(CelisReRanker("group", **params), labels, scores)
            continue
        order, warned = rank(CelisReRanker("group", **params), labels, scores)
        k, rule = params["k"], oracles.prefix_rule(lower, upper, inward=len(lower) == 1)
        can_meet, orders = reachable(labels, rule, k, lower, upper)
        check_warning(order, warned, labels, rule, k, can_meet)
        if not orders:
            continue
        best = max(oracles.dcg_of(other, scores, k) for other in orders)
        assert oracles.dcg_of(order, scores, k) == pytest.approx(best, abs=1e-9)
        assert order in orders  # so each group keeps its own order
        assert order == sorted(order) or sorted(order) not in orders  # ties do not move for nothing
        seen.add((len(set(labels)), bool(warned)))
    assert len(seen) == 6


@pytest.mark.parametrize("kind", ["prefix", "block", "window"])
@pytest.mark.slow
def test_optimal_has_the_least_underranking(kind):
    assert len(check_optimal(kind, 500, nearest=True)) == 6


@may_warn
@pytest.mark.parametrize("kind", ["prefix", "block", "window"])
@pytest.mark.slow
def test_the_method_for_two_groups_agrees_with_that_for_any_number(kind):
    """Lists of the first two groups take the one, and lists of the last two the other."""
    random, moved = np.random.default_rng(0), 0
    for _ in range(40):
        lists = [random_labels(random, int(size), 2) for size in random.integers(5, 90, 4)]
        X = pd.concat([best_first(one).assign(query=i) for i, one in enumerate(lists)])
        floors = random.integers(0, 5, 2) / 10
        caps = random.integers(6, 11, 2) / 10
        params = {"constraint": kind, "window": int(random.integers(4, 21)), "k": 60}
        ranks = []
        for first in (0, 1):
            lower, upper = dict.fromkeys(range(3), 0), dict.fromkeys(range(3), 1)
            lower.update(enumerate(floors, first))
            upper.update(enumerate(caps, first))
            reranker = OptimalReRanker(
                "group", min_share=lower, max_share=upper, query_col="query", **params
            ).fit(best_first(range(3)).assign(query=0))
            ranks.append(
                reranker.transform(X.assign(group=X["group"] + first))["fair_rank"].tolist()
            )
        assert ranks[0] == ranks[1]
        moved += ranks[0] != (X.index + 1).tolist()
    assert moved > 30


def take_the_shortcuts_away(monkeypatch):
    def unsettled(lists, quota):
        left = [_bisection.NeedsMILP(0, Fraction(1))]
        return _bisection.deadline_order(lists, quota)[0], left * bool(quota.depth[0])

    def only_deadlines(groups, quota, depth, ratio):
        least = np.zeros((depth + 1, quota.n_groups), dtype=int)
        for item, group in enumerate(groups, 1):
            least[int(ratio * item) :, group] += 1
        return least, np.tile(np.bincount(groups, minlength=quota.n_groups), (depth + 1, 1)), None

    monkeypatch.setattr("skfairrank._policy._methods.deadline_order", unsettled)
    monkeypatch.setattr(_milp, "attempt", only_deadlines)


@pytest.mark.parametrize("kind", ["block", "window"])
@pytest.mark.slow
def test_the_integer_program_alone_finds_the_least_underranking(kind, monkeypatch):
    take_the_shortcuts_away(monkeypatch)
    assert len(check_optimal(kind, 120, nearest=False)) >= 5


@pytest.mark.parametrize(("labels", "reranker"), list(hard_problems()))
def test_lists_past_brute_force_agree_with_the_integer_program_alone(labels, reranker, monkeypatch):
    solved, milp = [], _milp.milp
    monkeypatch.setattr(_milp, "milp", lambda *a, **k: solved.append(1) or milp(*a, **k))
    order, warned = rank(reranker, labels, 0)
    assert solved
    take_the_shortcuts_away(monkeypatch)
    plain, also_warned = rank(reranker, labels, 0)
    assert oracles.underranking_of(order) == oracles.underranking_of(plain)
    assert warned == also_warned


def check_optimal(kind, count, nearest):
    seen = set()
    for number, (labels, scores, params, lower, upper) in enumerate(random_problems(count, 1)):
        k, size, groups = params["k"], 2 + number % 3, set(labels)
        reranker = OptimalReRanker("group", constraint=kind, window=size, **params)
        least = {g: -(-size * lower.get(g, 0) // 1) for g in groups}
        most = {g: size * upper.get(g, 1) // 1 for g in groups}
        try:
            order, warned = rank(reranker, labels, scores)
        except InfeasibleBoundsError:
            rule = oracles.span_rule(kind, size, least, most)
            fillings = itertools.combinations_with_replacement(groups, size)
            assert sum(upper.values()) < 1 if kind == "prefix" else not any(map(rule, fillings))
            continue
        if kind == "prefix":
            rule = oracles.prefix_rule(lower, upper, inward=len(lower) == 1)
        elif "delta" in params:
            rule = oracles.span_rule(kind, size, reranker.min_count_, reranker.max_count_)
        else:
            rule = oracles.span_rule(kind, size, least, most)
        if kind == "prefix":
            can_meet, orders = reachable(labels, rule, k, lower, upper)
        else:
            depth, orders = oracles.deepest_orders(labels, rule, k)
            can_meet = depth == min(k, len(labels))
            orders *= can_meet
        # The window is given, so fit warns if it does not ensure the shares of the whole top k.
        warned = [text for text in warned if not (k % size and "not a whole number of" in text)]
        check_warning(order, warned, labels, rule, k, can_meet, size if kind == "block" else 1)
        seen.add((len(groups), bool(warned)))
        if not orders:
            continue
        best = min(orders, key=lambda other: (oracles.underranking_of(other), other))
        assert oracles.underranking_of(order) == oracles.underranking_of(best)
        if nearest and (kind == "prefix" or len(groups) == 2):
            assert order == best
        assert order in orders
    return seen


@pytest.fixture
def slow_solver(monkeypatch):
    """Use a solver that never answers, and quick attempts that succeed only from `ratio` up."""

    def install(ratio):
        def attempt(groups, quota, depth, goal):
            least, most, order = _bisection.attempt(groups, quota, depth, goal)
            return least, most, order if goal >= ratio else None

        def unsettled(lists, quota):
            groups = lists.groups
            return np.arange(len(groups)), [_bisection.NeedsMILP(0, Fraction(1))]

        monkeypatch.setattr("skfairrank._policy._methods.deadline_order", unsettled)
        monkeypatch.setattr(_milp, "attempt", attempt)
        monkeypatch.setattr(_milp, "milp", lambda *a, **k: SimpleNamespace(status=1, x=None))
        clock = itertools.count()
        monkeypatch.setattr(_milp, "time", SimpleNamespace(monotonic=lambda: next(clock) / 10))

    return install


def test_at_the_time_limit_the_best_ranking_comes_with_its_proven_gap(slow_solver):
    X = people(shares=(0.4, 0.3, 0.3), bias=0, random_state=0).sort_values("score", ascending=False)
    reranker = OptimalReRanker("group", delta=0.05).fit(X)
    least = oracles.underranking_of(order_of(reranker.transform(X)))
    slow_solver(least + 1)
    with pytest.warns(RankingWarning, match="time_limit=10 s in 1 of 1.*not proven") as caught:
        order = order_of(reranker.transform(X))
    found, bound = map(float, re.findall(r"\d\.\d{4}", str(caught[0].message)))
    assert found == pytest.approx(float(oracles.underranking_of(order)), abs=1e-4)
    assert 1 < bound <= least + 1e-4 < found
    rule = oracles.span_rule("window", 20, reranker.min_count_, reranker.max_count_)
    assert oracles.holds_to(X["group"].iloc[order], rule, 100) == 100


def test_at_the_time_limit_with_no_ranking_it_raises(slow_solver):
    slow_solver(10**6)
    with pytest.raises(RuntimeError, match=r"No ranking.*time_limit=10 s.*FairReRanker"):
        OptimalReRanker("group", delta=0.05).fit_transform(people(shares=(0.4, 0.3, 0.3)))


@pytest.mark.parametrize(
    ("reranker", "limit"),
    [
        (CelisReRanker("group"), 2000),
        (OptimalReRanker("group"), 2000),
        (OptimalReRanker("group", constraint="prefix"), 10_000),
        (OptimalReRanker("group", protected="a"), 10_000),
    ],
)
def test_k_past_the_limit_is_refused(reranker, limit):
    X, message = people(limit + 1, shares=(0.4, 0.3, 0.3)), f"up to {limit:,}.*FairReRanker"
    reranker.set_params(k=limit).fit(X)
    with pytest.raises(ValueError, match=message):
        reranker.set_params(k=10**9).fit(X)
    with pytest.raises(ValueError, match=message):
        reranker.set_params(k=None).fit(X).transform(X)


@pytest.mark.parametrize("cls", [CelisReRanker, OptimalReRanker])
def test_a_floor_and_a_cap_on_one_group_cannot_both_round_inward(cls):
    params = {"max_share": {"b": 0.5}} | (
        {"constraint": "prefix"} if cls is OptimalReRanker else {}
    )
    with pytest.raises(InfeasibleBoundsError, match="name a second group"):
        cls("group", min_share={"b": 0.2}, **params).fit(people())
    ranked = cls("group", min_share={"a": 0, "b": 0.2}, **params).fit_transform(people())
    assert 20 <= (ranked.nsmallest(100, "fair_rank")["group"] == "b").sum() <= 50


def test_celis_ignores_the_scale_and_direction_of_scores():
    X = people(shares=(0.4, 0.3, 0.3)).assign(score=lambda X: (X["score"] * 1e4).astype("int64"))
    expected = CelisReRanker("group", delta=0.02).fit(X).predict(X)
    for scores, ascending in (
        (-X["score"], True),
        (X["score"] * 1e303, False),
        (X["score"] - 10**9, False),
    ):
        other = X.assign(score=scores)
        reranker = CelisReRanker("group", delta=0.02, ascending=ascending).fit(other)
        assert (reranker.predict(other) == expected).all()


def test_celis_takes_a_third_group_of_free_rows_after_fit():
    labels, half = (
        ["a", None, "a", "a", None, "b", "b", "a"],
        {"a": Fraction(1, 4), "b": Fraction(1, 4)},
    )
    reranker = CelisReRanker("group", min_share=half, k=8).fit(best_first("ab"))
    X = best_first(labels)
    _, orders = oracles.deepest_orders(
        labels, oracles.prefix_rule(half, {"a": 1, "b": 1}, False), 8
    )
    assert order_of(reranker.transform(X)) == max(
        orders, key=lambda o: oracles.dcg_of(o, X["score"], 8)
    )


@pytest.mark.parametrize(
    "params",
    [
        {"constraint": "all"},
        {"window": 0},
        {"time_limit": 0},
        {"time_limit": np.nan},
        {"k": 10, "window": 11},
    ],
)
def test_bad_parameters(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        OptimalReRanker("group", **params).fit(people())
