"""`top_k` on one list, whose fast path must give what the usual route does."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from skfairrank import Quota, QuotaReRanker
from skfairrank._policy._single_quotas import SingleQuotaRanker
from tests.helpers import with_warnings

SHOP = [Quota("seller", max_count=2), Quota("new", True, min_count=2)]
OTHERS = [
    Quota("genre", max_share=0.5),
    Quota("genre", [0, 1], min_count=1, max_count=3),
    Quota("genre", 2, min_count=1),
    Quota("genre", 3),
    Quota(["genre", "new"], max_count=2),
    Quota("genre", min_count=1),
]


def request(random, n_items):
    return {
        "seller": random.zipf(1.3, n_items) % random.choice([4, 50, 10**9]) - 2,
        "new": random.random(n_items) < random.choice([0.02, 0.3]),
        "genre": random.integers(5, size=n_items, dtype=np.uint8),
    }


def random_scores(random, n_items, ascending):
    dtype = random.choice(["f8", "f4", "f2", "i8", "u1"])
    scores = random.integers(random.choice([3, 250]), size=n_items).astype(dtype)
    if dtype[0] == "f":
        mask = (1 if ascending else -1) * np.finfo(dtype).max
        is_far = random.random(n_items) < random.choice([0, 0.3, 0.95])
        scores[is_far] = random.choice([mask, -np.inf, np.inf], is_far.sum(), p=[0.5, 0.45, 0.05])
    return scores


@pytest.fixture
def answers(monkeypatch):
    """A list that gets, for each call of the fast path, whether it answered."""
    answers, rank = [], SingleQuotaRanker.rank

    def recorded(*args):
        top = rank(*args)
        answers.append(top is not None)
        return top

    monkeypatch.setattr(SingleQuotaRanker, "rank", recorded)
    return answers


@pytest.mark.slow
def test_equals_the_usual_route(route, answers):
    random, seen = np.random.default_rng(0), Counter()
    for _ in range(80):
        quotas = [*SHOP, *random.choice(OTHERS, random.integers(3), replace=False)]
        params = {
            "n_pages": [1, 2, None][random.integers(3)],
            "objective": ["underranking", "score"][random.integers(2)],
            "base": ["fit", "list"][random.integers(2)],
            "max_underranking": [None, None, 2.5][random.integers(3)],
            "ascending": bool(random.integers(2)),
        }
        reranker = QuotaReRanker(random.permutation(quotas).tolist(), k=6, **params)
        reranker.fit(np.zeros(1000), sensitive_features=request(random, 1000))
        for _ in range(6):
            n_items = random.choice([6, 40, 64, 300])
            scores = random_scores(random, n_items, params["ascending"])
            items = request(random, n_items)
            if random.random() < 0.3:
                text = np.char.add("s", items["seller"].astype(str))
                items["seller"] = np.where(random.random(n_items) < 0.2, None, text)
            items = pd.DataFrame(items) if random.random() < 0.3 else items
            options = {"k": random.choice([6, 6, 6, 12, 4]), "fill": -1}
            options["over_cap"] = random.choice(["keep", "drop"])

            answers.clear()
            top, warned = with_warnings(reranker.top_k, scores, items, **options)
            seen[any(answers)] += 1
            usual, expected = with_warnings(reranker.top_k, scores[None], items, **options)
            assert (top.tolist(), top.dtype, warned) == (usual[0].tolist(), usual.dtype, expected)
    assert min(seen[True], seen[False]) > 40


@pytest.fixture
def shop():
    items = {"seller": np.arange(500) // 3, "new": np.arange(500) % 200 == 199}
    scores = -np.arange(500.0)
    return QuotaReRanker(SHOP, k=6).fit(scores, sensitive_features=items), scores, items


@pytest.mark.parametrize("table", [dict, pd.DataFrame])
@pytest.mark.parametrize("dtype", [int, str])
def test_it_answers_though_the_floor_reaches_far_down(table, dtype, shop, answers):
    reranker, scores, items = shop
    items = table(items | {"seller": items["seller"].astype(dtype)})
    assert reranker.top_k(scores, items).tolist() == [0, 1, 3, 4, 199, 399] and answers == [True]


def test_bad_input_far_down_the_list_is_still_refused(shop):
    reranker, scores, items = shop
    with pytest.raises(ValueError, match="missing in 1 of 500"):
        reranker.top_k(np.append(scores[:-1], np.nan), items)
    with pytest.raises(ValueError, match="has 500 rows, but the ranking has 499"):
        reranker.top_k(scores[:-1], items)
    with pytest.raises(ValueError, match="no column 'new'"):
        reranker.top_k(scores, {"seller": items["seller"]})
    with pytest.raises(ValueError, match="differ only in type"):
        reranker.top_k(scores, items | {"new": items["new"].astype(str)})


def test_a_warning_about_the_labels_comes_once(shop):
    reranker, scores, items = shop
    sellers = np.array([*map(str, range(498)), "x", "X"])
    _, (text,) = with_warnings(reranker.top_k, scores, items | {"seller": sellers})
    assert "differ only in case" in text


def test_it_follows_a_new_fit_and_a_tie_breaker(shop):
    reranker, scores, items = shop
    reranker.top_k(scores, items)
    reranker.set_params(quotas=[Quota("seller", max_count=1)], k=2)
    assert reranker.fit(scores, sensitive_features=items).top_k(scores, items).tolist() == [0, 3]
    assert reranker.top_k(0 * scores, items, tie_breaker=scores).tolist() == [499, 497]
