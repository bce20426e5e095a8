"""QuotaReRanker against brute force, and against the figures for the law data."""

import itertools
import re
from collections import Counter
from fractions import Fraction
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from numpy.random import default_rng

from skfairrank import Quota, QuotaReRanker
from skfairrank._quota import _milp, _pages
from skfairrank.exceptions import InfeasibleBoundsError
from tests import oracles
from tests.helpers import may_warn, order_of, with_warnings
from tests.quota.cases import COVER, LABELS, check_pages, random_cases, random_quota


@pytest.mark.parametrize("column", ["seller", "tags"])
@pytest.mark.slow
def test_fit_refuses_the_quotas_on_a_column_that_no_shortlist_meets(column):
    random, seen, labels = np.random.default_rng(0), Counter(), LABELS[column]
    sizes = (1,) if column == "seller" else (1, 2, 3)
    kinds = [set(kind) for size in sizes for kind in itertools.combinations(labels, size)]

    def meets(quota, rows):
        groups = labels if quota.group is None else [quota.group]
        most = 99 if quota.max_count is None else quota.max_count
        return all(quota.min_count <= sum(bool(r & set(g)) for r in rows) <= most for g in groups)

    while seen.total() < 300:
        k, quotas = int(random.integers(1, 5)), []
        for _ in range(random.integers(2, 4)):
            while (quota := random_quota(random, k)[0]).column != column:
                pass
            quotas.append(quota)
        each = (itertools.combinations_with_replacement(kinds, n) for n in range(k + 1))
        possible = any(all(meets(q, rows) for q in quotas) for rows in itertools.chain(*each))
        try:
            QuotaReRanker(quotas, k=k).fit(COVER)
        except InfeasibleBoundsError as error:
            assert not possible
            seen["caps" if "above the caps" in str(error) else "k"] += 1
        else:
            # With several labels a row, fit tries each floor alone.
            assert possible or (column == "tags" and sum(q.min_count > 0 for q in quotas) > 1)
            seen["fitted"] += 1
    assert min(seen["caps"], seen["fitted"]) > 30


@pytest.fixture
def seen(monkeypatch):
    """A counter, in which "solver" counts the pages that went to the solver."""
    seen, solve = Counter(), _pages.solve_page
    monkeypatch.setattr(_pages, "solve_page", lambda *a: seen.update(["solver"]) or solve(*a))
    return seen


each_objective = pytest.mark.parametrize("objective", ["underranking", "score"])


@each_objective
@pytest.mark.slow
def test_equals_brute_force(objective, seen):
    for reranker, drawn, X in islice(random_cases(default_rng(0), objective=objective), 250):
        ranked, warned = with_warnings(reranker.transform, X)
        missed = [check_pages(reranker, drawn, rows) for _, rows in ranked.groupby("query")]
        seen["short"] += np.any(missed, axis=1).sum()
        stated = Counter()
        for text in warned:
            for quota, seats in re.findall(r"[:;] (Quota\(.*?\)) is missed by (\d+) seat", text):
                stated[quota] += int(seats)
        for (quota, _), seats in zip(drawn, np.sum(missed, axis=0), strict=True):
            stated[str(quota)] -= seats
        assert not any(stated.values())
    assert seen["solver"] > 300 and 500 < seen["short"] < 2200


@each_objective
@pytest.mark.slow
def test_with_a_limit_it_equals_brute_force_over_the_shortlists_that_keep_it(objective, seen):
    random = default_rng(1)
    for reranker, drawn, X in islice(random_cases(random, objective=objective), 120):
        reranker.set_params(max_underranking=random.choice([1, 1.2, 1.5, 2, 3]))
        ranked, warned = with_warnings(reranker.fit(COVER.assign(query=0)).transform, X)
        missed = [check_pages(reranker, drawn, rows) for _, rows in ranked.groupby("query")]
        assert bool(warned) == np.any(missed)
        seen["limited"] += "max_underranking" in "".join(warned)
    assert seen["solver"] > 100 and seen["limited"] > 30


@may_warn
@pytest.mark.slow
def test_far_off_scores_do_not_blur_the_total(seen):
    random, far = default_rng(2), [1.7e38, 1e38, 1e30, -1e30, -2e30, 1e15, 1.5e308, -1e300]
    for reranker, drawn, X in islice(random_cases(random, objective="score"), 60):
        boosts = random.choice(random.choice(far, 3), len(X)) * (random.random(len(X)) < 0.3)
        X = X.assign(score=X["score"] + boosts).sort_values("score", ascending=False)
        for _, rows in reranker.transform(X).groupby("query"):
            check_pages(reranker, drawn, rows)
    assert seen["solver"] > 100


@may_warn
@each_objective
@pytest.mark.slow
def test_pruning_for_the_solver_changes_nothing(objective, monkeypatch):
    random = default_rng(3)
    quotas = [Quota("a", max_count=1), Quota("b", max_count=2), Quota("new", 1, min_count=2)]
    for limit in [None, 2.5] * 4:
        X = pd.DataFrame({"a": random.zipf(1.4, 300) % 40, "b": random.integers(8, size=300)})
        X["new"], X["score"] = random.random(300) < 0.1 + (X["a"] == 1), random.random(300)
        reranker = QuotaReRanker(quotas, k=4, n_pages=12, objective=objective)
        expected = reranker.set_params(max_underranking=limit).fit(X).predict(X)
        with monkeypatch.context() as patch:
            patch.setattr(_pages, "_LONG", 10)
            patch.setattr(_pages, "_PAGES_AT_A_TIME", 2)
            assert reranker.predict(X).tolist() == expected.tolist()
        with monkeypatch.context() as patch:
            patch.setattr(_pages, "_ROWS_PER_SEAT", np.inf)
            assert reranker.predict(X).tolist() == expected.tolist()
        with monkeypatch.context() as patch:
            patch.setattr(_milp, "MAX_ROW_CLASSES", 60)
            assert reranker.predict(X).tolist() == expected.tolist()


@pytest.mark.slow
def test_longer_lists_equal_a_search_over_all_shortlists():
    random = np.random.default_rng(1)
    quotas = [Quota("a", max_count=1), Quota("b", max_count=2), Quota("new", 1, min_count=2)]
    for _ in range(25):
        X = pd.DataFrame({name: random.integers(n, size=30) for name, n in (("a", 5), ("b", 3))})
        X["new"] = (np.arange(30) > 26) | ((X["a"] == X["a"][0]) & (random.random(30) < 0.3))
        X["score"] = -np.arange(30)
        rules = [
            ([set(X.index[X[name] == label]) for label in range(5)], 0, cap)
            for name, cap in (("a", 1), ("b", 2))
        ] + [([set(X.index[X["new"]])], 2, 4)]
        ranked = with_warnings(QuotaReRanker(quotas, k=4).fit_transform, X)[0]
        best = min(oracles.best_shortlists(range(30), rules, 4))
        assert tuple(order_of(ranked)[: len(best)]) == best


@pytest.mark.parametrize(
    ("objective", "first_out", "black_women"), [("underranking", 428, 30), ("score", 407, 21)]
)
def test_the_law_data(objective, first_out, black_women, law):
    floors = {("sex", "female"): 250, ("race", "Black"): 30, ("race", "Hispanic"): 15}
    quotas = [Quota(*group, min_count=seats) for group, seats in floors.items()]
    ranked = QuotaReRanker(quotas, k=500, objective=objective).fit_transform(law)
    top = ranked.nsmallest(500, "fair_rank")
    assert all((top[column] == label).sum() >= n for (column, label), n in floors.items())
    assert oracles.underranking_of(order_of(ranked.sort_values("original_rank"))) == Fraction(
        501, first_out
    )
    assert len(top.query("race == 'Black' and sex == 'female'")) == black_women


@pytest.mark.parametrize("objective", ["underranking", "score"])
def test_on_the_law_data_a_limit_that_the_quotas_allow_costs_no_seat(objective, law):
    floors = {("sex", "female"): 250, ("race", "Black"): 30, ("race", "Hispanic"): 15}
    quotas = [Quota(*group, min_count=seats) for group, seats in floors.items()]
    reranker = QuotaReRanker(quotas, k=500, objective=objective, max_underranking=1.2)
    ranked = reranker.fit_transform(law)
    top = ranked.nsmallest(500, "fair_rank")
    assert [(top[column] == label).sum() for column, label in floors] == [250, 30, 15]
    assert (ranked["fair_rank"] / ranked["original_rank"]).max() <= 1.2
