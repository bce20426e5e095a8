"""Figures and sentences of the audit that are easy to get subtly wrong."""

import numpy as np
import pandas as pd
import pytest

from skfairrank import (
    CelisReRanker,
    FAIRReRanker,
    FairReRanker,
    OptimalReRanker,
    Quota,
    QuotaReRanker,
    Reserve,
    ReserveReRanker,
)
from skfairrank.inspection import RankingDisplay, audit
from skfairrank.metrics import ndcg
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


def test_held_seats_are_named_as_the_cause():
    X = best_first("mmfff").assign(offer=[True, True, False, False, False])
    reranker = QuotaReRanker([Quota("group", "f", min_count=1)], k=2, held_col="offer").fit(X)
    report = audit(reranker, X)
    assert "are not met in the list, because rows that hold an offer" in report._said("verdict")
    assert "met as far as the held seats allow" in str(report) and "too few" not in str(report)


@pytest.mark.parametrize(
    "reranker",
    [
        QuotaReRanker([Quota("group", "b", min_count=1)], k=2, n_pages=2),
        FairReRanker("group", min_share={"b": 0.5}, k=4, eps=1),
    ],
)
def test_bounds_that_another_order_meets_are_not_called_impossible(reranker):
    X = best_first("bbaa")
    assert audit(reranker.fit(X), X, rank=[1, 3, 2, 4]).passed
    report = audit(reranker, X)
    assert report.lists["status"].item() == "exhausted" and "used up" in report._said("verdict")
    assert "cannot be met" not in str(report) and "as far as the rows left allow" in str(report)


@pytest.mark.parametrize(
    "reranker",
    [
        QuotaReRanker([Quota("group", ["b", "c"], min_count=2)], k=4),
        CelisReRanker("group", protected=["b", "c"], k=4),
        ReserveReRanker([Reserve("open", 2), Reserve("kept", 2, "group", ["b", "c"])]),
    ],
)
def test_the_table_shows_that_labels_share_a_floor(reranker):
    X = best_first("aaaabbcc")
    report = audit(reranker.fit(X), X)
    np.testing.assert_array_equal(report.groups["floor_asked"], [np.nan, 0.5, 0.5])
    assert report.groups["floor_shared_with"].tolist() == [None, ("c",), ("b",)]
    assert "cap_shared_with" not in report.groups


def test_a_label_shares_only_the_bound_that_its_row_shows():
    X = best_first("aaaabbcc")
    quotas = [
        Quota("group", "b", min_count=2),
        Quota("group", ["b", "c"], min_count=2, max_count=3),
    ]
    report = audit(QuotaReRanker(quotas, k=4).fit(X), X)
    assert report.groups["floor_shared_with"].tolist() == [None, None, ("b",)]
    assert report.groups["cap_shared_with"].tolist() == [None, ("c",), ("b",)]
    assert "floor shared with" in report.to_html()


def test_spacing_on_two_columns_is_said_to_space_their_combinations():
    X = best_first("abab").assign(genre="x")
    reranker = OptimalReRanker(["group", "genre"], max_count=1, window=2, k=4).fit(X)
    verdict = audit(reranker, X)._said("verdict")
    assert verdict.startswith("The caps on each combination of group and genre are met")
    assert "where combination a, x has 2" in audit(reranker, X, rank=[1, 3, 2, 4])._said("verdict")


def test_rounding_is_not_blamed_for_what_a_test_or_a_short_list_does():
    X = best_first("ab" * 20)
    said = audit(FAIRReRanker("group", protected="b", p=0.5, k=20).fit(X), X)._said("rounding")
    assert "not the 50.0% that you asked for" in said and "Rounding" not in said
    X = jobs("ab")
    reranker = QuotaReRanker([Quota("group", "b")], **BY_LIST | {"k": 10}).fit(X)
    said = audit(reranker, X)._said("rounding")
    assert "10.0%, and not the 50.0%" in said and "Rounding" not in said


def test_nobody_knows_what_decided_a_tie_in_a_ranking_made_elsewhere():
    X = best_first("aaab").assign(score=[5, 5, 5, 1])
    reranker = QuotaReRanker([Quota("group", max_count=2)], k=2).fit(X)
    assert audit(reranker, X, rank=[1, 2, 3, 4])._said("ties").endswith("which went in row order.")
    assert "something other than" in audit(reranker, X, rank=[3, 1, 4, 2])._said("ties")


@pytest.mark.parametrize("gain", ["linear", "exp_minus_one", "exp"])
def test_gain_is_that_of_the_metric(gain):
    X, y = jobs("aab", "aab"), [3, 2, 1, 0, 0, 0]
    reranker = QuotaReRanker([Quota("group", max_count=1)], k=2, query_col="job").fit(X)
    report = audit(reranker, X, y, gain=gain)
    expected = ndcg(-reranker.predict(X), y, k=2, gain=gain, qid=X["job"], per_query=True)
    np.testing.assert_allclose(report.lists["ndcg"], expected)
    assert bool(report._said("no_relevant_rows")) == (expected[1] == 0)


def test_the_gain_that_the_error_advises_takes_negative_relevance():
    X, y = best_first("aab"), [1, -1, 0]
    reranker = QuotaReRanker([Quota("group", max_count=1)], k=2).fit(X)
    with pytest.raises(ValueError, match="use gain='exp'"):
        audit(reranker, X, y)
    assert audit(reranker, X, y, gain="exp").lists["ndcg"].item() == 1
    with pytest.raises(ValueError, match=r"gain.*'square'"):
        audit(reranker, X, gain="square")


@may_warn
def test_the_title_says_when_adjusted_counts_cost_a_group_its_share():
    X = best_first("h" * 10 + "ab" * 20)
    report = audit(FairReRanker("group", base={"a": 0.5, "b": 0.5, "h": 0}, k=10).fit(X), X)
    assert report.caveat == "the top k misses its share"
    assert "where its share is 5" in report._said("top_k_share") and not report._said("warnings")
