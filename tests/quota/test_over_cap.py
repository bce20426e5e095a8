"""`top_k(..., over_cap="drop")`: seats that only an item over a cap could take stay empty."""

from fractions import Fraction
from itertools import islice

import numpy as np
import pandas as pd
import pytest

from skfairrank import Quota, QuotaReRanker, ScoreMatrix
from skfairrank._policy._base import CandidateSpec
from skfairrank._policy._quotas import QuotaPolicy
from skfairrank._quota import _pages
from tests import oracles
from tests.helpers import may_warn, with_warnings
from tests.quota.cases import COVER, literal, random_cases

ITEMS, SCORES = pd.DataFrame({"seller": list("aaaaaabbc")}), np.arange(9.0, 0, -1)


def one_each(**params):
    reranker = QuotaReRanker([Quota("seller", max_count=1)], **params)
    return reranker.fit(SCORES, sensitive_features=ITEMS)


def test_a_seat_over_the_cap_holds_fill_and_gives_no_warning():
    reranker = one_each(k=5)
    assert reranker.top_k(SCORES, ITEMS, fill=-1, over_cap="drop").tolist() == [0, 6, 8, -1, -1]
    matrix = ScoreMatrix(np.stack([SCORES, SCORES[::-1]]), ITEMS)
    top = reranker.top_k(matrix, fill=99, over_cap="drop")
    assert top.tolist() == [[0, 6, 8, 99, 99], [8, 7, 5, 99, 99]]

    kept, (warning,) = with_warnings(reranker.top_k, SCORES, ITEMS)
    assert kept.tolist() == [0, 6, 8, 1, 2] and "not all met" in warning


def test_a_dropped_item_can_have_a_seat_on_a_later_page():
    top = one_each(k=4, n_pages=None).top_k(SCORES, ITEMS, 12, fill=-1, over_cap="drop")
    assert top.reshape(3, 4).tolist() == [[0, 6, 8, -1], [1, 7, -1, -1], [2, -1, -1, -1]]


def test_a_page_is_k_long_for_the_limit_even_when_fewer_rows_are_left():
    scores, items = np.array([3.0, 2, 1]), pd.DataFrame({"seller": list("abb")})
    reranker = one_each(k=4, n_pages=2, max_underranking=1.5)
    top, (text,) = with_warnings(reranker.top_k, scores, items, 8, fill=-1, over_cap="drop")
    assert top.tolist() == [0, 1, 2, -1, -1, -1, -1, -1] and "max_underranking=1.5" in text


def test_a_dropped_item_that_comes_back_below_the_last_page_gives_a_warning():
    scores, items = np.array([3.0, 2, 1]), pd.DataFrame({"seller": list("bbb")})
    options = {"k": 8, "fill": -1, "over_cap": "drop"}
    top, (text,) = with_warnings(one_each(k=4).top_k, scores, items, **options)
    assert top.tolist() == [0, -1, -1, -1, 1, 2, -1, -1] and "fit with n_pages=2" in text
    top = one_each(k=4, n_pages=2).top_k(scores, items, **options)
    assert top.tolist() == [0, -1, -1, -1, 1, -1, -1, -1]


def test_a_page_that_seats_nobody_misses_its_floor():
    quotas = [Quota("seller", "a", max_count=0), Quota("seller", "b", min_count=1)]
    reranker = QuotaReRanker(quotas, k=2).fit(SCORES, sensitive_features=ITEMS)
    top, (text,) = with_warnings(reranker.top_k, SCORES[:3], ITEMS[:3], fill=-1, over_cap="drop")
    assert top.tolist() == [-1, -1] and "'b', min_count=1) is missed by 1 seat" in text


def test_all_the_pages_of_a_long_list_take_one_pass(monkeypatch):
    passes, greedy = [], _pages.greedy_pages
    monkeypatch.setattr(_pages, "greedy_pages", lambda *a: passes.append(1) or greedy(*a))
    items = pd.DataFrame({"seller": np.random.default_rng(0).zipf(1.5, 600) % 50})
    reranker = one_each(k=10, n_pages=None)
    top = reranker.top_k(-np.arange(600), items, 6000, fill=-1, over_cap="drop")
    assert sorted(top[top >= 0]) == list(range(600)) and len(passes) == 1


def test_bad_arguments():
    with pytest.raises(ValueError, match="Pass fill=-1"):
        one_each().top_k(SCORES, ITEMS, over_cap="drop")
    with pytest.raises(ValueError, match=r"over_cap.*'keep'.*'drop'"):
        one_each().top_k(SCORES, ITEMS, fill=-1, over_cap="skip")


def literal_pages(reranker, rules, n_items, depth):
    """Fill each page with the best shortlist of the items left, and pad it with -1."""
    k, limit = reranker.k, Fraction(str(reranker.max_underranking or 999))
    left, top = list(range(n_items)), []
    while left and len(top) < min(depth, k * (reranker.n_pages or depth)):
        last_rank = len(top) + k
        forced = [i for i in left if limit * (i + 1) // 1 <= last_rank]
        page = min(oracles.best_shortlists(left, rules, k, forced))
        top += [*page, *[-1] * (k - len(page))]
        left = [i for i in left if i not in page]
    return [*top, *left, *[-1] * depth][:depth]


@may_warn
@pytest.mark.slow
@pytest.mark.parametrize("limit", [None, 1.5])
def test_equals_brute_force(limit):
    random, n_empty = np.random.default_rng(0), 0
    for reranker, drawn, X in islice(random_cases(random, max_underranking=limit), 60):
        for _, rows in X.groupby("query"):
            rules = [literal(*one, rows.to_dict("records")) for one in drawn]
            depth = int(random.integers(1, 13))
            top = reranker.top_k(rows["score"], rows, depth, fill=-1, over_cap="drop").tolist()
            assert top == literal_pages(reranker, rules, len(rows), depth)
            n_empty += -1 in top[: len(rows)]
    assert n_empty > 20


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["underranking", "score"])
def test_the_limit_holds_and_a_quota_that_is_missed_gives_a_warning(objective):
    random, n_warned = np.random.default_rng(1), 0
    for reranker, drawn, X in islice(random_cases(random, objective=objective), 12):
        limit, k = Fraction(int(random.integers(4, 13)), 4), reranker.k
        reranker.set_params(max_underranking=float(limit)).fit(COVER.assign(query=0))
        depth = k * (reranker.n_pages or 30)
        for _, rows in X.groupby("query"):
            options = {"k": 30 * k, "fill": -1, "over_cap": "drop"}
            top, warned = with_warnings(reranker.top_k, rows["score"], rows, **options)
            ranks = [top.tolist().index(item) + 1 for item in range(len(rows))]
            assert all(rank <= limit * (item + 1) for item, rank in enumerate(ranks))

            rules = [literal(*one, rows.to_dict("records")) for one in drawn]
            pages = [top[start : start + k] for start in range(0, min(depth, max(ranks)), k)]
            misses = any(oracles.seats_missed(page, *rule) for page in pages for rule in rules)
            assert misses == any("the top" not in text for text in warned)
            n_warned += misses
    assert 30 < n_warned < 115


@may_warn
@pytest.mark.parametrize(("n_pages", "limit"), [(1, None), (3, None), (3, 2.5)])
def test_pruning_changes_nothing(n_pages, limit, monkeypatch):
    random = np.random.default_rng(0)
    sellers = random.choice(7, 400, p=[0.7, 0.2, 0.08, 0.005, 0.005, 0.005, 0.005])
    items = pd.DataFrame({"seller": sellers, "new": random.random(400) < 0.1})
    scores = np.where(random.random((10, 400)) < 0.3, -np.inf, random.random((10, 400)))
    quotas = [Quota("seller", max_count=1), Quota("new", True, min_count=2)]
    reranker = QuotaReRanker(quotas, k=6, n_pages=n_pages, max_underranking=limit)
    reranker.fit(scores[0], sensitive_features=items)
    pruned = reranker.top_k(scores, items, 20, fill=-1, over_cap="drop")
    assert (pruned == -1).any()

    monkeypatch.setattr(QuotaPolicy, "candidates", lambda *_: CandidateSpec.keep_all(400))
    assert reranker.top_k(scores, items, 20, fill=-1, over_cap="drop").tolist() == pruned.tolist()
    # The solver prunes too, a few pages at a time.
    monkeypatch.setattr(_pages, "_LONG", 10)
    monkeypatch.setattr(_pages, "_PAGES_AT_A_TIME", 2)
    assert reranker.top_k(scores, items, 20, fill=-1, over_cap="drop").tolist() == pruned.tolist()
