"""`top_k(..., over_cap="drop")`: seats that only an item over a cap could take stay empty."""

from fractions import Fraction
from itertools import islice

import numpy as np
import pandas as pd
import pytest

from skfairrank import Quota, QuotaReRanker, ScoreMatrix
from tests import oracles
from tests.helpers import may_warn, with_warnings
from tests.quota.cases import literal, random_cases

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
        last_rank = len(top) + min(k, len(left))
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


@may_warn
@pytest.mark.parametrize("n_pages", [1, 3])
def test_pruning_changes_nothing(n_pages):
    class Unpruned(QuotaReRanker):
        def _n_candidates(self, k):
            return None

    random = np.random.default_rng(0)
    sellers = random.choice(7, 400, p=[0.7, 0.2, 0.08, 0.005, 0.005, 0.005, 0.005])
    items = pd.DataFrame({"seller": sellers, "new": random.random(400) < 0.1})
    scores = np.where(random.random((10, 400)) < 0.3, -np.inf, random.random((10, 400)))
    quotas = [Quota("seller", max_count=1), Quota("new", True, min_count=2)]
    pruned, whole = (
        cls(quotas, k=6, n_pages=n_pages)
        .fit(scores[0], sensitive_features=items)
        .top_k(scores, items, 20, fill=-1, over_cap="drop")
        for cls in (QuotaReRanker, Unpruned)
    )
    assert pruned.tolist() == whole.tolist() and (whole == -1).any()
