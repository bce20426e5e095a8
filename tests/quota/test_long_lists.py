"""Long lists, many pages and many labels."""

import numpy as np
import pandas as pd
import pytest

from skfairrank import Quota, QuotaReRanker
from skfairrank._quota import _greedy, _milp
from skfairrank._utils import _compile
from tests.helpers import may_warn, order_of

NEW, SELLER = Quota("new", True, min_count=2), Quota("seller", max_count=1)


def shop(n_rows, n_sellers, seed=0):
    random = np.random.default_rng(seed)
    weights = 1 / np.arange(1, n_sellers + 1) ** 1.2
    seller = random.choice(n_sellers, n_rows, p=weights / weights.sum())
    frame = pd.DataFrame({"seller": seller, "new": random.random(n_rows) < 0.1})
    return frame.assign(score=-np.arange(n_rows), tier=random.integers(3, size=n_rows))


@may_warn
@pytest.mark.parametrize(
    "quotas", [[NEW], [SELLER], [Quota("seller", max_count=2), Quota("tier", 0, min_count=5)]]
)
def test_every_page_looks_at_a_few_rows_however_long_the_list(quotas, monkeypatch):
    looked_at, unseat = [], _greedy._unseat
    monkeypatch.setattr(_compile, "WORK_TO_COMPILE", np.inf)
    monkeypatch.setattr(_greedy._greedy_select, "_compiled", None)
    monkeypatch.setattr(_greedy, "_unseat", lambda *a: looked_at.append(1) or unseat(*a))
    # The last pages, where rows run out, may need the solver.
    QuotaReRanker(quotas, k=10, n_pages=200).fit_transform(shop(5000, 500))
    assert 2000 < len(looked_at) < 4 * 2000


@may_warn
@pytest.mark.parametrize("quotas", [[NEW], [SELLER], [NEW, SELLER], [Quota("tier"), SELLER]])
def test_many_pages_equal_one_page_at_a_time(quotas, route):
    X = shop(240, 30)
    one_page, left, expected = QuotaReRanker(quotas, k=6).fit(X), X, []
    while len(left):
        page = left.index[one_page.argsort(left["score"], left)[:6]]
        expected, left = [*expected, *page], left.drop(page)
    assert order_of(QuotaReRanker(quotas, k=6, n_pages=None).fit_transform(X)) == expected


@pytest.mark.parametrize("objective", ["underranking", "score"])
def test_a_list_with_a_class_for_each_row_or_two_is_pruned_on_every_route(objective):
    row = np.arange(12_000)
    X = pd.DataFrame({"seller": row // 2, "new": row == 1, "score": -row.astype(float)})
    reranker = QuotaReRanker([SELLER, Quota("new", True, min_count=1)], k=2, objective=objective)
    assert order_of(reranker.fit_transform(X))[:2] == [1, 2]
    assert reranker.argsort(X["score"], X)[:2].tolist() == [1, 2]
    assert reranker.top_k(X["score"], X).tolist() == [1, 2]


def test_two_capped_columns_with_30000_items_equal_the_best_thousand_alone():
    random = np.random.default_rng(0)
    X = pd.DataFrame({"score": np.sort(random.standard_normal(30_000))[::-1]})
    X["seller"], X["category"] = random.zipf(1.2, 30_000) % 1500, random.zipf(1.3, 30_000) % 30
    quotas = [Quota("seller", max_count=2), Quota("category", max_count=3)]
    reranker = QuotaReRanker(quotas, k=20, objective="score").fit(X)
    expected = reranker.argsort(X["score"][:1000], X[:1000])[:20].tolist()
    assert order_of(reranker.transform(X))[:20] == expected
    assert reranker.top_k(X["score"], X).tolist() == expected


def test_too_many_classes_even_after_pruning_are_refused(monkeypatch):
    monkeypatch.setattr(_milp, "MAX_ROW_CLASSES", 10)
    row = np.arange(400)
    frame = pd.DataFrame({"a": row // 20, "b": row % 20, "score": -row})
    reranker = QuotaReRanker([Quota("a", max_count=1), Quota("b", max_count=1)], objective="score")
    with pytest.raises(ValueError, match="kinds of row that could get a seat"):
        reranker.fit_transform(frame)
