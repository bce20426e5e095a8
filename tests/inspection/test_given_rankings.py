"""Audits of rankings made elsewhere, and of chains and searches."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import ndcg_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skfairrank import (
    CelisReRanker,
    FAIRReRanker,
    FairReRanker,
    OptimalReRanker,
    Quota,
    QuotaReRanker,
)
from skfairrank.exceptions import RankingWarning
from skfairrank.inspection import RankingDisplay, audit
from skfairrank.model_selection import make_ranking_scorer, refit_within
from tests import oracles
from tests.helpers import best_first, may_warn, people

MAKERS = {
    "Fair": lambda **more: FairReRanker("group", protected="b", k=20, **more),
    "FAIR": lambda **more: FAIRReRanker("group", protected="b", k=20, **more),
    "Celis": lambda **more: CelisReRanker("group", protected="b", k=20, **more),
    "Optimal": lambda **more: OptimalReRanker("group", protected="b", k=20, window=10, **more),
    "Quota": lambda **more: QuotaReRanker([Quota("group", "b")], k=20, **more),
}
each_of_five = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
EVEN = best_first("a" * 30 + "b" * 30)
AS_SCORED = np.arange(1, 61)


def status(reranker, X, rank):
    report = audit(reranker, X, rank=rank)
    assert report.passed == (report.lists["status"] == "met").all()
    return report.lists["status"].item()


@may_warn
@each_of_five
def test_each_status(make):
    free, limited = make().fit(EVEN), make(max_underranking=1.25).fit(EVEN)
    fair = -free.predict(EVEN)
    assert status(free, EVEN, None) == status(free, EVEN, fair) == "met"
    assert status(free, EVEN, AS_SCORED) == "broken"

    scarce = best_first("a" * 58 + "b" * 2)
    assert status(free, scarce, None) == status(free, scarce, np.roll(AS_SCORED, -2)) == "exhausted"
    assert status(free, scarce, np.roll(AS_SCORED, -1)) == "broken"

    assert status(limited, EVEN, None) == status(limited, EVEN, -limited.predict(EVEN)) == "limited"
    assert status(limited, EVEN, AS_SCORED) == "broken"  # it could have done more within the limit
    assert status(limited, EVEN, fair) == "broken"  # and this goes past the limit


@each_of_five
def test_a_given_ranking_may_reorder_a_groups_own_rows(make):
    reranker = make().fit(EVEN)
    rank = -reranker.predict(EVEN)
    rank[:30], rank[30:] = rank[:30][::-1].copy(), rank[30:][::-1].copy()
    assert audit(reranker, EVEN.assign(mine=rank), rank="mine").passed


@may_warn
@pytest.mark.parametrize("kind", ["block", "window", "prefix"])
@pytest.mark.slow
def test_broken_means_that_a_row_would_have_helped(kind):
    random, seen = np.random.default_rng(0), set()
    shares = {"min_share": {"a": 0, "c": 0.25}, "max_share": {"a": 0.5}}
    reranker = OptimalReRanker("group", constraint=kind, window=4, k=8, **shares)
    reranker.fit(best_first("abc"))
    for _ in range(150):
        labels = random.choice(list("abc"), 10, p=random.dirichlet([1, 1, 1])).tolist()
        X = best_first(labels)
        assert status(reranker, X, None) != "broken"
        size = (lambda rank: rank) if kind == "prefix" else (lambda rank: 4)
        lower = lambda g, rank, size=size: size(rank) // 4 * (g == "c")  # noqa: E731
        upper = lambda g, rank, size=size: -(-size(rank) // 2) if g == "a" else 99  # noqa: E731
        seen.add(found := status(reranker, X, np.arange(1, 11)))
        if found == "broken":
            assert oracles.run_out_faults(labels, kind, 4, lower, upper, 8)
        elif kind == "prefix":
            assert not oracles.run_out_faults(labels, kind, 4, lower, upper, 8)
    assert seen == {"met", "exhausted", "broken"}


def test_a_table_that_has_a_ranking_of_its_own(law):
    reranker = FairReRanker("race", min_share={"Black": 0.06}, k=500).fit(law)
    rank = (law["score"] - 100 * (law["race"] == "Black")).rank(method="first", ascending=False)
    table = law.assign(fair_rank=rank)
    report = audit(reranker, table, rank="fair_rank")
    assert not report.passed and report.groups.loc["Black", "share_after"] == 0
    with pytest.warns(RankingWarning, match="fair_rank of its own.*rank='fair_rank'"):
        assert "passed, but not X's own fair_rank" in str(audit(reranker, table))
    assert not audit(reranker, reranker.transform(law)).caveat


def test_a_shortlist_with_no_ranks_for_the_rest():
    reranker = MAKERS["Fair"]().fit(EVEN)
    rank = pd.Series(-reranker.predict(EVEN)).where(lambda rank: rank <= 20)
    report, whole = audit(reranker, EVEN, rank=rank), audit(reranker, EVEN)
    assert report.passed and report.lists["ndcg"].equals(whole.lists["ndcg"])
    assert report.left.index.equals(whole.left.index) and report.left["fair_rank"].isna().all()
    assert "Underranking is at least" in report.findings[1]
    with pytest.raises(ValueError, match=r"missing below rank 10.*Keep the rows"):
        audit(reranker, EVEN, rank=rank.where(rank <= 10), k=10)


def test_left_entered_and_cutoffs(law):
    law = law.set_axis(law.index * 7 + 3)
    reranker = FairReRanker("race", min_share={"Black": 0.06}, k=500).fit(law)
    report, ranked = audit(reranker, law), reranker.transform(law).sort_values("original_rank")
    before, after = ranked["original_rank"] <= 500, ranked["fair_rank"] <= 500
    assert report.left.index.equals(ranked.index[before & ~after]) and len(report.left) > 20
    assert report.entered["score"].equals(ranked["score"][after & ~before])
    assert (
        report.groups["cutoff"].dropna().to_dict()
        == ranked[after].groupby("race")["score"].min().to_dict()
    )
    assert f"{len(report.left)} rows left the top 500" in report.findings[2]


def test_a_pool_that_is_seated_in_full_does_not_read_as_failed(xing):
    reranker = FairReRanker("sex", min_share={"f": 0.4}, k=10, query_col="job").fit(xing)
    report = audit(reranker, xing)
    scarce = (xing["sex"] == "f").groupby(xing["job"]).sum() < 4
    assert set(report.lists["status"][scarce]) == {"exhausted"} and not report.passed
    assert "NOT MET" not in str(report) and "met as far as the rows allow" in str(report)


def test_a_chain_is_checked_against_every_bound_and_measured_against_the_score():
    X = people(2000, bias=1.5).assign(
        sex=lambda X: np.where(X["x0"].rank() % 9 < X["score"] + 2, "m", "f")
    )
    X["rare"] = (X["score"] < 0) & (X["group"] == "a")
    first = FairReRanker("group", protected="b")
    second = FairReRanker("rare", min_share={True: 0.25}, score_col="fair_rank", ascending=True)
    pipe = make_pipeline(first, second).fit(X)
    final, by_score = pipe.transform(X)["fair_rank"], X["score"].rank(ascending=False)
    truth = (final / by_score)[by_score <= 100].max()
    report = audit(pipe, X)
    assert (X["group"][final <= 100] == "b").sum() < 30 and not report.passed
    assert "NOT MET" in report.findings[0] and "are met" in report.findings[1]
    assert report.lists["underranking"].item() == truth > second.underranking_bound_
    assert make_ranking_scorer("underranking")(pipe, X) == -truth
    assert RankingDisplay.from_estimator(pipe, X).underranking_line_.get_ydata()[1] == 100 * truth


def test_it_says_when_the_share_enforced_is_not_the_share_asked():
    reranker = FairReRanker("group", min_share={"b": 0.149}, k=10).fit(EVEN)
    report = audit(reranker, EVEN)
    assert report.groups.loc["b", ["floor_asked", "floor_enforced"]].tolist() == [0.149, 0.2]
    asked = "and not the 14.9% that you asked for, delta included."
    assert f"Rounding to whole seats makes the floor on group b 20.0%, {asked}" in report.findings
    assert "Rounding to whole seats" not in str(audit(reranker.set_params(k=20).fit(EVEN), EVEN))


def test_it_says_when_a_searchs_limit_is_broken_on_this_data():
    mild, scoring = people(900, bias=0), make_ranking_scorer(["underranking", "representation"])
    search = GridSearchCV(
        FairReRanker("group", protected="b"), {"delta": [0]}, scoring=scoring, cv=2
    )
    search.set_params(refit=refit_within(max_underranking=1.3)).fit(mild)
    assert not audit(search, mild).caveat
    report = audit(search, people(900, bias=3))
    worst = report.lists["underranking"].item()
    assert "outside the search's limits" in str(report)
    assert any(
        f"max_underranking=1.3 is broken on this data, at {worst:.3f}" in f for f in report.findings
    )


@may_warn
def test_a_search_with_coverage_is_judged_by_the_share_of_real_lists_that_keep_a_limit():
    def lists(n_mild, n_skewed):
        each = [best_first("ab" * 10)] * n_mild + [best_first("a" * 10 + "b" * 10)] * n_skewed
        return pd.concat(each, keys=range(len(each)), names=["query"]).reset_index(0)

    search = GridSearchCV(
        FairReRanker("group", protected="b", k=10, query_col="query"),
        {"delta": [0]},
        scoring=make_ranking_scorer(["underranking", "representation"], coverage=0.9),
        refit=refit_within(max_underranking=1.2, min_representation=0.4),
        cv=[(np.arange(200), np.arange(200))],
    ).fit(lists(10, 0))
    report = audit(search, lists(17, 3))
    assert report.lists["underranking"].max() > 1.2 and not report.caveat
    assert "max_underranking=1.2 holds in 17 of 20 lists (85%)" in report._said("search_coverage")
    assert "min_representation=0.4 holds in 20 of 20" in report._said("search_coverage")
    report = audit(search, lists(10, 10))
    assert "holds in 10 of 20 lists (50%)" in report._said("search_limits")
    assert report.caveat == "outside the search's limits"


@may_warn
def test_a_search_that_drew_lists_is_audited_on_the_list_that_is_given():
    search = GridSearchCV(
        FairReRanker("group", protected="b", k=20),
        {"delta": [0]},
        scoring=make_ranking_scorer(["underranking", "ndcg_loss"], list_size=100, n_lists=10),
        refit=refit_within(minimize="ndcg_loss", max_underranking=1.3, max_ndcg_loss=0.05),
        cv=2,
    ).fit(people(900, bias=0))
    report = audit(search, people(900, bias=3))
    value = report.lists["underranking"].item()
    assert report._said("search_coverage") == (
        f"The search's limit max_underranking=1.3 does not hold in this list, at {value:.3f}. The "
        "search chose it to hold in 90% of lists of 100 rows."
    )
    assert not report.caveat
    # The search had no queries, so its folds cut none.
    assert not audit(search, people(900), qid=np.arange(900) // 100)._said("warnings")


def test_it_counts_a_tie_at_the_cut_off_that_row_order_settled():
    X = best_first("ab" * 10).assign(score=[9] * 3 + [5] * 12 + [1] * 5, lot=np.arange(20)[::-1])
    reranker = FairReRanker("group", protected="b", delta=-0.3, k=10)
    found = audit(reranker.fit(X), X).findings
    assert any("12 rows tied in score for 7 seats, and row order decided" in text for text in found)
    assert "tied" not in str(audit(reranker, X, k=15))
    found = audit(reranker.set_params(tie_col="lot").fit(X), X).findings[-1]
    assert found.endswith("12 rows tied in score for 7 seats, and tie_col (lot) decided.")
    found = audit(reranker, X.assign(lot=np.arange(20) // 4)).findings[-1]
    assert found.endswith("7 seats. Of those, 4 tied in tie_col (lot) too, and row order decided.")


def test_rows_that_were_never_at_risk_are_not_counted_in_a_tie():
    reranker = QuotaReRanker([Quota("group", "b", min_count=2)], k=3)
    X = best_first("baab").assign(score=[5, 5, 5, 1])
    assert "2 rows tied in score for 1 seat" in audit(reranker.fit(X), X).findings[-1]
    X = best_first("abab").assign(score=[9, 5, 5, 1])
    assert "tied" not in str(audit(reranker, X))


def test_rows_that_hold_an_offer_are_not_counted_in_a_tie():
    X = best_first("aaaab").assign(score=[5, 5, 5, 5, 1], offer=[True, False, False, True, False])
    reranker = QuotaReRanker([Quota("group", "b", min_count=1)], k=4, held_col="offer").fit(X)
    assert "At the cut-off, 2 rows tied in score for 1 seat" in audit(reranker, X).findings[-1]
    assert "tied" not in str(audit(reranker.set_params(k=3).fit(X), X))


def test_ties_at_the_cut_offs_of_two_groups_are_said_to_be_added_up():
    X = best_first("aaabb").assign(score=[5, 5, 5, 1, 1])
    report = audit(QuotaReRanker([Quota("group", "b", min_count=1)], k=3).fit(X), X)
    assert "At 2 different cut-offs, 5 rows in all tied in score for 3 seats" in report.findings[-1]


def test_rows_that_had_no_chance_are_not_counted_in_a_tie():
    X = best_first("aaaaaabb").assign(score=[9, 8, 7, 6, 1, 1, 1, 1])
    report = audit(QuotaReRanker([Quota("group", "b", min_count=1)], k=3).fit(X), X)
    assert "2 rows tied in score for 1 seat" in report.findings[-1]


@may_warn
def test_the_plot_shows_the_spread_and_counts_the_lists_that_miss(xing):
    reranker = FairReRanker("sex", min_share={"f": 0.4}, k=10, query_col="job").fit(xing)
    display, ranked = RankingDisplay.from_estimator(reranker, xing), reranker.transform(xing)
    shares = (ranked["sex"] == "f")[ranked["fair_rank"] <= 10].groupby(ranked["job"]).mean()
    assert [side.loc[10, "f"] for side in display.spread] == pytest.approx(
        shares.quantile([0.1, 0.9])
    )
    n_missed = (~audit(reranker, xing).lists["bounds_met"]).sum()
    assert f"{n_missed} of 57 lists miss" in display.ax_[0].get_title() and len(display.bands_) == 1


def test_the_plot_gives_the_demoted_rows_most_of_the_width(law):
    reranker = FairReRanker("race", min_share={"Black": 0.06}, k=500).fit(law)
    axis = RankingDisplay.from_estimator(reranker, law).ax_[1]
    assert axis.get_xlim()[1] > 3000
    assert (axis.transData + axis.transAxes.inverted()).transform((500, 500))[0] > 0.6


def test_with_y_the_audit_gives_the_quality_of_the_scores_own_order():
    X = people()
    y = np.arange(len(X)) % 3
    findings = audit(FairReRanker("group", protected="b", k=20).fit(X), X, y).findings
    before = ndcg_score([y], [X["score"]], k=20)
    assert f"where the order of the scores has {before:.4f} and the best" in findings[2]


def test_a_ranking_that_is_its_own_score_gets_no_praise_and_its_misses_are_marked():
    X = pd.DataFrame({"job": np.repeat(["x", "y"], 4), "sex": list("mmff" + "fmmm")})
    X["position"] = [1, 2, 3, 4] * 2
    columns = {"query_col": "job", "score_col": "position", "ascending": True}
    policy = FairReRanker("sex", protected="f", base="list", k=2, **columns).fit(X)
    findings = " ".join(audit(policy, X, rank="position").findings)
    assert "follows the scores" in findings
    assert "Underranking" not in findings and "nDCG" not in findings

    display = RankingDisplay.from_estimator(policy, X, rank="position")
    assert display.ax_[0].collections[-1].get_offsets().tolist() == [[0.5, 0]]
    assert display.legend_.get_texts()[-1].get_text() == "misses its bounds"
    assert display.ax_[1].get_title().startswith("No row moved")


def test_of_lists_that_fail_alike_the_one_that_misses_first_is_printed_first():
    X = pd.concat([best_first("babaaaaabbbb"), best_first("aaaaaaabbbbb")], ignore_index=True)
    X = X.assign(job=np.repeat(["fails late", "fails soon"], 12), rank=[*range(1, 13)] * 2)
    policy = CelisReRanker("group", min_share={"b": 0.5}, k=8, query_col="job").fit(X)
    table = str(audit(policy, X, rank="rank")).partition("\nLists")[2]
    assert 0 < table.index("fails soon") < table.index("fails late")
