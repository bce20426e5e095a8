"""Offers already made: `held_col`."""

from itertools import islice

import numpy as np
import pandas as pd
import pytest

from skfairrank import Quota, QuotaReRanker
from skfairrank.inspection import audit, explain
from tests.helpers import may_warn, order_of, with_warnings
from tests.quota.cases import COVER, check_pages, random_cases

FLOORS = [Quota("f", 1, min_count=1), Quota("b", 1, min_count=1)]
PEOPLE = pd.DataFrame({"f": [1, 0, 0, 0, 1], "b": [1, 0, 1, 1, 0], "score": [5, 4, 3, 2, 1]})


def test_an_offer_survives_a_refill():
    reranker = QuotaReRanker(FLOORS, k=2, held_col="held").fit(PEOPLE.assign(held=False))
    assert order_of(reranker.transform(PEOPLE.assign(held=False)))[:2] == [0, 1]
    left = PEOPLE.drop(0).assign(held=[True, False, False, False])
    ranked, (text,) = with_warnings(reranker.transform, left)
    assert ranked.nsmallest(2, "fair_rank").index.tolist() == [1, 4] and "'b'" in text
    report = audit(reranker, left)
    assert report.lists["status"].tolist() == ["exhausted"]
    seats = "1 seat went to rows that already held an offer, and 1 to rows that held none."
    assert seats in " ".join(report.findings)

    unheld = reranker.transform(left.assign(held=False))["fair_rank"]
    report = audit(reranker, left, rank=unheld)
    assert report.lists["status"].tolist() == ["broken"] and "1 held row" in report.findings[0]
    assert "offers" in str(explain(reranker, left, 2))


@may_warn
@pytest.mark.slow
@pytest.mark.parametrize("objective", ["underranking", "score"])
def test_equals_brute_force(objective):
    random = np.random.default_rng(0)
    for reranker, drawn, X in islice(random_cases(random, objective=objective), 110):
        marked = pd.Series(random.random(len(X)) < 0.3, X.index)
        X["held"] = marked & (marked.groupby(X["query"]).cumsum() <= reranker.k)
        reranker.set_params(held_col="held").fit(COVER.assign(query=0, held=False))
        for _, rows in reranker.transform(X).groupby("query"):
            check_pages(reranker, drawn, rows, held=np.flatnonzero(rows["held"]))


@may_warn
def test_top_k_keeps_a_held_item_however_low_it_scores():
    random = np.random.default_rng(0)
    items = pd.DataFrame({"seller": random.integers(60, size=300), "held": np.arange(300) >= 297})
    scores = random.random((20, 300)) - items["held"].to_numpy()
    reranker = QuotaReRanker([Quota("seller", max_count=1)], k=5, held_col="held")
    top = reranker.fit(scores[0], sensitive_features=items).top_k(scores, items)
    assert top.tolist() == [reranker.argsort(row, items)[:5].tolist() for row in scores]
    assert (np.sort(top[:, 2:]) == [297, 298, 299]).all()
    with pytest.raises(ValueError, match="List 0 has more held rows"):
        reranker.top_k(scores, items.assign(held=np.arange(300) >= 294))


def test_held_rows_over_a_cap_keep_their_seats_with_one_warning():
    X = pd.DataFrame({"seller": list("abaac"), "score": [5, 4, 3, 2, 1]})
    X["held"] = [False, False, True, True, False]
    reranker = QuotaReRanker([Quota("seller", max_count=1)], k=3, held_col="held")
    ranked, (text,) = with_warnings(reranker.fit_transform, X)
    assert order_of(ranked) == [1, 2, 3, 0, 4] and "hold an offer keep their seats" in text


def test_too_many_held_rows_name_the_list():
    X = PEOPLE.assign(job=list("xxyyy"), held=[False, False, True, True, True])
    with pytest.raises(ValueError, match="List 'y' has more held rows than the k=2"):
        QuotaReRanker(FLOORS, k=2, held_col="held", query_col="job").fit_transform(X)


@pytest.mark.parametrize(
    ("held", "params", "message"),
    [
        ([0, 1, 0, 0, 0], {}, "boolean column"),
        (list("ynnnn"), {}, "boolean column"),
        ([True, None, False, False, False], {}, "missing in 1 of 5"),
        ([False] * 5, {"max_underranking": 2}, "cannot go with max_underranking"),
    ],
)
def test_bad_input_fails_at_fit(held, params, message):
    with pytest.raises(ValueError, match=message):
        QuotaReRanker(FLOORS, k=2, held_col="held", **params).fit(PEOPLE.assign(held=held))


@may_warn
def test_every_table_type(tables):
    X = tables.make(PEOPLE.assign(held=[False] * 3 + [True, False])[["f", "b", "held", "score"]])
    quotas = [Quota(tables.key("f"), 1, min_count=1)]
    reranker = QuotaReRanker(quotas, k=2, held_col=tables.key("held"))
    assert tables.ranks(reranker.fit_transform(X)) == [1, 3, 4, 2, 5]
