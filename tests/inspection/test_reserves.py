"""Reserved seats in `explain`, the audit and the plots."""

import numpy as np
import pytest

from skfairrank import Quota, Reserve, ReserveReRanker
from skfairrank.inspection import RankingDisplay, audit, explain
from tests.helpers import best_first, may_warn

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
