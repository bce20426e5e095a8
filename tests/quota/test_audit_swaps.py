"""The audit decides for itself whether a missed quota could have been met."""

from collections import Counter
from dataclasses import fields
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from skfairrank import Quota, QuotaReRanker
from skfairrank._policy._base import Reranked, policy_of, with_policy
from skfairrank._policy._quotas import QuotaPolicy
from skfairrank.inspection import audit
from tests import oracles
from tests.helpers import best_first, may_warn
from tests.quota.cases import COVER, literal, random_cases

pytestmark = may_warn


class ScoreOrderPolicy(QuotaPolicy):
    def rerank(self, rows, constraints, by_score):
        return Reranked(np.arange(len(by_score)), [])


def idle(reranker):
    """Return a copy of a fitted re-ranker that leaves every list in the order of the scores."""
    policy = policy_of(reranker)
    state = {one.name: getattr(policy, one.name) for one in fields(policy)}
    return with_policy(reranker, ScoreOrderPolicy(**state))


def test_a_later_page_does_not_make_up_for_an_earlier_one():
    X = pd.DataFrame({"new": [0, 0, 0, 1], "score": [4, 3, 2, 1]})
    reranker = QuotaReRanker([Quota("new", 1, min_count=1)], k=2, n_pages=2).fit(X)
    assert audit(reranker, X, rank=[1, 2, 3, 4]).lists["status"].tolist() == ["broken"]
    assert audit(reranker, X).lists["status"].tolist() == ["exhausted"]


@pytest.mark.parametrize("quota", [Quota("group", "b", min_count=1), Quota("group", max_count=3)])
def test_a_reranker_that_does_nothing_is_caught(quota, route):
    X = best_first("aaaaaabb")
    report = audit(idle(QuotaReRanker([quota], k=4).fit(X)), X)
    assert report.lists["status"].tolist() == ["broken"]
    assert "could have taken a seat" in report.findings[0]


@pytest.mark.parametrize("limit", [None, 1.5])
@pytest.mark.slow
def test_broken_is_never_said_of_a_best_shortlist_and_nearly_always_of_a_worse(limit):
    seen = Counter()
    cases = random_cases(np.random.default_rng(0), max_underranking=limit)
    for reranker, drawn, X in islice(cases, 80):
        assert "broken" not in set(audit(reranker, X).lists["status"])
        one_page = clone(reranker).set_params(n_pages=1).fit(COVER.assign(query=0))
        statuses = audit(idle(one_page), X).lists["status"]
        for query, rows in X.groupby("query"):
            rules = [literal(*one, rows.to_dict("records")) for one in drawn]
            page = range(min(reranker.k, len(rows)))
            forced = [i for i in page if limit and (i + 1) * limit // 1 <= len(page)]
            best = oracles.best_shortlists(range(len(rows)), rules, reranker.k, forced)
            is_best = any(set(shortlist) <= set(page) for shortlist in best)
            assert not (is_best and statuses[query] == "broken")
            seen[is_best, statuses[query]] += 1
    # One swap cannot show a miss that takes two to mend, or one that trades floor for floor.
    assert seen[False, "broken"] > 3 * seen[False, "exhausted"] and seen[True, "exhausted"] > 100
