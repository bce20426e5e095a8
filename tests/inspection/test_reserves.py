"""Reserved seats in `explain`, the audit and the plots."""

import cProfile
import pstats

import numpy as np
import pytest

from skfairrank import Quota, Reserve, ReserveReRanker
from skfairrank.inspection import RankingDisplay, audit, explain
from tests.helpers import best_first, may_warn
from tests.quota.reserve_cases import random_lists, random_reranker

X = best_first("GRGGGRGR").assign(score=np.arange(80, 0, -10), w=[0, 0, 0, 0, 1, 0, 0, 1])
RURAL = ReserveReRanker([Reserve("open", 3), Reserve("rural", 1, "group", "R")]).fit(X)
# Rows 0, 1, 5 and 7 are seated. Row 2 has rank 5 of k=6, and no seat.
WITH_EMPTY_SEATS = ReserveReRanker([Reserve("open", 1), Reserve("rural", 5, "group", "R")]).fit(X)


def test_explain_gives_the_cutoff_of_each_reserve_that_the_row_may_take():
    open_seats = 'You were eligible for the "open" seats, where the lowest score selected was 60.'
    rural = 'You were eligible for the "rural" seats, where the lowest score selected was 30.'
    town, seated, left_out = (str(explain(RURAL, X, row)).splitlines() for row in (3, 5, 7))
    assert [line for line in town if " seats" in line] == [open_seats]
    assert [line for line in left_out if " seats" in line] == [open_seats, rural]
    assert 'Your seat is one of the "rural" seats.' in seated


def test_explain_does_not_take_an_empty_seat_for_a_selection():
    found = explain(WITH_EMPTY_SEATS, X, 2)
    assert (found.fair_rank, found.selected, found.cutoff, found.decisive) == (5, False, 80, [])
    assert str(found).startswith("You were not selected. The selection took 4 of 8")


def test_the_audit_checks_that_a_given_top_is_the_set_seated():
    assert audit(RURAL, X).passed
    assert audit(RURAL, X, rank=[4, 3, 2, 5, 6, 1, 7, 8]).passed
    by_floor = audit(RURAL, X, rank=np.arange(1, 9))
    assert (by_floor.passed, by_floor.lists["status"].tolist()) == (False, ["broken"])
    assert "leave out 1 row that the rule seats" in by_floor.findings[0]
    # The same seats for each group, but not for the best rural row.
    assert not audit(RURAL, X, rank=[1, 2, 3, 5, 6, 7, 8, 4]).passed
    assert not audit(WITH_EMPTY_SEATS, X, rank=[1, 2, 3, 6, 7, 4, 8, 5]).passed


def test_a_floor_that_lacks_rows_is_no_fault_of_the_ranking():
    reranker = ReserveReRanker([Reserve("open", 4, quotas=[Quota("w", 1, min_count=3)])]).fit(X)
    report = audit(reranker, X)
    assert report.lists["status"].tolist() == ["exhausted"]
    assert report.quotas["seats_short"].tolist() == [1]


def test_the_plot_shows_the_reserved_share():
    pytest.importorskip("matplotlib")
    bounds = RankingDisplay.from_estimator(RURAL, X).bounds
    assert bounds[["rank", "lower"]].to_numpy().tolist() == [[4, 0.25]]


@may_warn
def test_reserves_that_read_no_column():
    reranker = ReserveReRanker([Reserve("first", 2), Reserve("second", 9)]).fit(X)
    assert audit(reranker, X).passed
    assert explain(reranker, X, 7).selected
    assert reranker.top_k(X["score"], X, 3).tolist() == [0, 1, 2]


def test_the_report_shows_each_reserve():
    rural = Reserve("rural", 4, "group", "R", unfilled_to="released")
    released = Reserve("released", 0, quotas=[Quota("w", 1, min_share=1)])
    report = audit(ReserveReRanker([Reserve("open", 1), rural, released]).fit(X), X)
    assert report.passed
    assert report.findings[0] == "The reserves are met in the top 5."
    assert report.reserves.to_dict("split") == {
        "index": ["open", "rural", "released"],
        "columns": ["n_offered", "n_filled", "cutoff"],
        "data": [[1, 1, 80], [4, 3, 10], [1, 1, 40]],
    }
    assert report.quotas[["min_count", "n_before", "n_after"]].to_numpy().tolist() == [[1, 1, 1]]
    for text in (str(report), report.to_html()):
        assert "seats offered" in text
        assert "released: at least 1 with w 1" in text


@pytest.mark.parametrize("rank", [None, [1, 2, None, None, None, 3, None, 4]])
def test_the_report_counts_only_seated_rows_as_selected(rank):
    report = audit(WITH_EMPTY_SEATS, X, rank=rank)
    assert report.passed
    assert (report.left.index.tolist(), report.entered.index.tolist()) == ([2, 3, 4], [7])
    assert report.groups[["share_after", "cutoff"]].to_numpy().tolist() == [[0.25, 80], [0.75, 10]]
    assert any("3 rows left the top 6, and 1 entered" in text for text in report.findings)


@may_warn
@pytest.mark.slow
def test_the_audit_agrees_with_the_output_on_random_lists():
    random = np.random.default_rng(0)
    for _ in range(25):
        reranker, rows = random_reranker(random), random_lists(random, 6)
        report, ranked = audit(reranker, rows), reranker.transform(rows)
        assert "broken" not in set(report.lists["status"])
        assert "WRONG" not in str(report)
        filled = report.reserves.query("n_filled > 0")
        by_reserve = ranked.groupby("reserve")["score"]
        assert filled["n_filled"].to_dict() == by_reserve.size().to_dict()
        assert filled["cutoff"].to_dict() == by_reserve.min().to_dict()
        quotas = report.quotas
        assert (quotas["n_after"] <= quotas["max_count"]).all()
        assert (quotas["n_after"] < quotas["min_count"]).equals(quotas["seats_short"] > 0)


def test_the_first_finding_says_that_seats_stayed_empty():
    rows = best_first("aabaa")
    reranker = ReserveReRanker([Reserve("open", 2), Reserve("b", 3, "group", "b")]).fit(rows)
    for rank in (None, [1, 2, 3, 4, 5]):
        report = audit(reranker, rows, rank=rank)
        assert report.findings[0].startswith("2 seats stayed empty. Apart from that, the reserves")
        assert len(report.left) == 2 and not report._said("unchanged")
    # Rows with no seat earn nothing: 1 + 1 / log2(3) + 1 / 2, over that with ranks 4 and 5.
    assert audit(reranker, rows, [1] * 5).lists["ndcg"].item() == pytest.approx(0.7227, abs=1e-4)


def test_a_reserves_seats_before_are_those_of_the_scores_alone():
    rows = best_first("ggss").assign(sex=list("mmff"))
    for_s = Reserve("s", 1, "group", "s", quotas=[Quota("sex", "f", min_count=1)])
    reranker = ReserveReRanker([Reserve("open", 1), for_s]).fit(rows)
    seats = ["n_before", "n_after"]
    assert audit(reranker, rows).quotas[seats].to_numpy().tolist() == [[0, 1]]
    assert audit(reranker, rows.assign(score=[9, 1, 8, 0])).quotas[seats].to_numpy().tolist() == [
        [1, 1]
    ]


def test_a_tie_that_a_reserve_settles_is_not_put_down_to_the_lot():
    rows = best_first("aba").assign(score=[5, 3, 3], lot=[1, 2, 3])
    reserves = [Reserve("open", 1), Reserve("b", 1, "group", "b")]
    reranker = ReserveReRanker(reserves, tie_col="lot", score_col="score").fit(rows)
    assert not audit(reranker, rows)._said("ties")
    rows = best_first("aabb").assign(score=[5, 3, 3, 3], lot=[1, 2, 3, 4])
    assert "2 rows tied in score for 1 seat" in audit(reranker, rows)._said("ties")


@may_warn
@pytest.mark.slow
def test_the_work_grows_with_the_reserves_and_not_with_their_square():
    def n_calls(n_reserves):
        rows = best_first(np.arange(3000) % n_reserves)
        reserves = [Reserve(f"r{label}", 2, "group", label) for label in range(n_reserves)]
        profile = cProfile.Profile()
        profile.runcall(audit, ReserveReRanker(reserves).fit(rows), rows)
        return pstats.Stats(profile).total_calls

    n_calls(30)  # the first call also imports modules
    assert n_calls(300) < 12 * n_calls(30)
