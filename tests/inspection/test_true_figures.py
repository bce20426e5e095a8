"""Figures and sentences of the audit that are easy to get subtly wrong."""

import numpy as np
import pandas as pd
import pytest

from skfairrank import CelisReRanker, FairReRanker, OptimalReRanker, Quota, QuotaReRanker
from skfairrank.inspection import RankingDisplay, audit
from tests.helpers import best_first, may_warn

SHARES = ["floor_asked", "floor_enforced", "cap_asked", "cap_enforced"]
BY_LIST = {"base": "list", "k": 2, "query_col": "job"}


def jobs(*lists):
    frames = (best_first(labels).assign(job=job) for job, labels in enumerate(lists))
    return pd.concat(frames, ignore_index=True)


@pytest.mark.parametrize(
    "reranker",
    [
        QuotaReRanker([Quota("group")], **BY_LIST),
        FairReRanker("group", **BY_LIST),
        CelisReRanker("group", **BY_LIST),
        OptimalReRanker("group", **BY_LIST),
    ],
)
def test_a_list_that_lacks_a_group_asks_nothing_for_it(reranker):
    X = jobs("fmfm", "mmmm")
    groups = audit(reranker.fit(X), X).groups
    assert groups[SHARES].to_numpy().tolist() == [[0.25] * 4, [0.75] * 4]
    bounds = RankingDisplay.from_estimator(reranker, X).bounds
    assert bounds.query("group == 0 and rank == 2")[["lower", "upper"]].to_numpy().tolist() == [
        [0.25, 0.25]
    ]


def test_a_floor_gains_no_cap_from_a_list_that_lacks_the_group():
    X = jobs("fmfm", "mmmm")
    groups = audit(CelisReRanker("group", protected="f", **BY_LIST).fit(X), X).groups
    np.testing.assert_array_equal(groups.loc["f", SHARES], [0.25, 0.25, np.nan, np.nan])


@may_warn
def test_a_list_that_lacks_a_group_is_still_asked_for_its_fitted_share():
    X = jobs("ffff", "mmmm")
    report = audit(QuotaReRanker([Quota("group")], k=2, query_col="job").fit(X), X)
    assert report.groups[SHARES].to_numpy().tolist() == [[0.5] * 4] * 2
    assert report.seats["min_count"].tolist() == [1, 1, 1, 1]


def test_groups_has_every_quota_on_its_column():
    X = best_first("aaaabbcc")
    quotas = [Quota("group", "b", min_count=1), Quota("group", "c", min_count=2)]
    report = audit(QuotaReRanker([*quotas, Quota("group", max_count=3)], k=4).fit(X), X)
    np.testing.assert_array_equal(report.groups["floor_asked"], [np.nan, 0.25, 0.5])
    assert report.groups["cap_asked"].tolist() == [0.75] * 3


def test_a_pooled_floor_is_one_bound():
    X = best_first("aaaabbcc")
    report = audit(QuotaReRanker([Quota("group", ["b", "c"], min_share=0.3)], k=4).fit(X), X)
    assert "b or c" in report.findings[-1] and "other bound" not in report.findings[-1]


@may_warn
def test_a_list_too_short_to_check_is_not_said_to_meet_the_bounds():
    X = jobs("abababab", "abababab", "ab")
    reranker = FairReRanker("group", protected="b", k=8, eps=1, query_col="job").fit(X)
    assert "in 2 lists" in audit(reranker, X).findings[0]


def test_lists_with_no_relevant_row_are_counted():
    X = jobs("ab", "ab", "ab", "ab")
    reranker = QuotaReRanker([Quota("group", max_count=1)], k=2, query_col="job").fit(X)
    report = audit(reranker, X, [1, 0, 0, 0, 0, 0, 1, 0])
    assert report.lists["ndcg"].tolist() == [1, 0, 0, 1]
    (finding,) = (text for text in report.findings if "no relevant" in text)
    assert finding.startswith("2 of 4 lists have") and finding.endswith("the rest is 1.0000.")
    assert "No row is relevant" in str(audit(reranker, X, [0] * 8))
    assert "relevant" not in str(audit(reranker, X, [0, 1] * 4)) + str(audit(reranker, X))


@may_warn
def test_it_says_when_the_top_k_misses_its_share():
    X = best_first("a" * 40 + "b" * 40)
    reranker = OptimalReRanker("group", min_share={"b": 0.5}, k=30, window=20).fit(X)
    report = audit(reranker, X)
    assert "passed, but the top k misses its share" in str(report)
    assert any("group 'b' has 10 seats and needs 15" in text for text in report.findings)
    assert not audit(reranker.set_params(window=None).fit(X), X).caveat
