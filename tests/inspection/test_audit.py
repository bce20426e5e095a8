from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from skfairrank import CelisReRanker, FairReRanker, ScoreTransformer
from skfairrank.inspection import audit
from skfairrank.model_selection import make_ranking_scorer
from tests import oracles
from tests.helpers import (
    RERANKERS,
    best_first,
    each_reranker,
    fit_case,
    may_warn,
    order_of,
    people,
    published,
    rule_of_case,
)

X = people(bias=2)


@may_warn
@published(*(cls.__name__ for cls in RERANKERS))
@pytest.mark.slow
def test_equals_a_plain_recount(case):
    reranker, frame = fit_case(case)
    report, ranked = audit(reranker, frame, k=40), reranker.transform(frame)
    order, blocks = order_of(ranked), case["estimator"] == "FairReRanker"
    depth = len(frame) if blocks else reranker.k or len(frame)
    fair_depth = oracles.holds_to(frame["group"][order], rule_of_case(case, frame), depth)
    top = ranked[:40].assign(ratio=ranked["fair_rank"] / ranked["original_rank"])
    lost = top.query("ratio > 1").sort_values("ratio", ascending=False, kind="stable")
    gains = 2 ** frame["score"]
    found = report.lists.iloc[0]
    assert found["fair_depth"] == (fair_depth // 20 * 20 if blocks else fair_depth)
    assert found["underranking"] == top["ratio"].max()
    assert found["ndcg"] == pytest.approx(
        oracles.dcg_of(order, gains, 40) / oracles.dcg_of(range(40), gains, 40)
    )
    assert report.passed == (fair_depth >= (reranker.k or len(frame)))
    for group, row in report.groups.iterrows():
        member = frame["group"] == group
        expected = [
            member.mean(),
            member[:40].mean(),
            member[order[:40]].mean(),
            top["ratio"][member].max(),
        ]
        np.testing.assert_allclose(
            row[["share", "share_before", "share_after", "underranking"]], expected
        )
    assert report.demoted.index.tolist() == lost.index.tolist()[:20]


def broken(cls, change):
    class Broken(cls):
        def transform(self, X):
            ranked = super().transform(X)
            return ranked.assign(**change(ranked))

    return Broken("group", protected="b").fit(X)


@each_reranker
def test_catches_a_reranker_that_does_nothing(cls):
    assert audit(cls("group", protected="b").fit(X), X).passed
    report = audit(broken(cls, lambda ranked: {"fair_rank": ranked["original_rank"]}), X)
    assert not report.passed and not report.lists["bounds_met"].any()
    assert "The first miss is at ranks 1 to" in report.findings[0]
    assert "could have taken a seat" in report.findings[0]
    assert "The bounds changed nothing in the top 100." in report.findings


def test_catches_a_row_pushed_past_the_promise_and_its_own_group():
    def swap(ranked):
        return {"fair_rank": ranked["fair_rank"].replace({1: 3, 3: 1})}

    report = audit(broken(FairReRanker, swap), X)
    assert report.lists["bounds_met"].all() and not report.passed
    assert "WRONG: 1 row fell beyond the re-ranker's own bound of 1.429" in report.findings[1]
    assert "within" not in report._said("underranking")
    assert "same group with a worse score" in report.findings[3]


def test_rows_swapped_within_a_group_are_enough_to_fail():
    def swap(ranked):
        last_two = ranked["fair_rank"][ranked["group"] == "b"].nlargest(2).tolist()
        return {"fair_rank": ranked["fair_rank"].replace(last_two, last_two[::-1])}

    report = audit(broken(CelisReRanker, swap), X)
    assert report.lists["status"].item() == "met" and report._said("swapped").startswith("WRONG: 1")
    assert not report.passed and "FAILED" in str(report)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ranked: {"fair_rank": ranked["fair_rank"].replace(2, 1)}, "repeated rank"),
        (lambda ranked: {"fair_rank": ranked["fair_rank"] - 1}, "not a rank"),
        (lambda ranked: {"original_rank": ranked["fair_rank"]}, "not the order of the scores"),
    ],
)
def test_refuses_output_that_is_no_ranking(change, message):
    with pytest.raises(ValueError, match=f"output of Broken is wrong.*{message}"):
        audit(broken(FairReRanker, change), X)


def test_says_where_and_why_a_bound_first_fails():
    frame = pd.concat(
        [X.assign(query="fine"), best_first("a" * 93 + "b" * 7).assign(query="short")]
    )
    report = audit(
        FairReRanker("group", min_share={"b": 0.15}, query_col="query").fit(frame), frame
    )
    assert report.findings[0] == (
        "The bounds cannot be met in 1 of 2 lists, because there are too few suitable rows. The "
        "first miss is at ranks 41 to 60 of query 'short', where group 'b' has 1 seat and needs 3. "
        "The group has run out."
    )
    assert report.lists["fair_depth"].to_dict() == {"fine": 400, "short": 40}
    capped = audit(CelisReRanker("group", max_share={"a": 0.5}).fit(X), best_first("aaab"))
    assert (
        "ranks 1 to 3, where group 'a' has 2 seats and may have 1. The other" in capped.findings[0]
    )


@may_warn
@each_reranker
def test_many_lists_equal_each_alone(cls, tables):
    frame = people(600, n_queries=6)[["query", "group", "score"]].sample(frac=0.7, random_state=0)
    frame = frame[(frame["query"] > 0) | (frame.index < 9)]
    table = tables.make(frame)
    together = cls(tables.key("group"), protected="b", delta=0.1, query_col=tables.key("query"))
    report, alone = (
        audit(together.fit(table), table),
        cls("group", protected="b", delta=0.1).fit(frame),
    )
    for query, rows in frame.groupby("query"):
        assert report.lists.loc[query].to_dict() == pytest.approx(
            audit(alone, rows).lists.iloc[0].to_dict()
        )


def test_a_pipeline_with_text_labels():
    y = np.where(X["relevance"] > 1, "yes", "no")
    model = ScoreTransformer(LogisticRegression(), exclude=["group", "relevance", "score"])
    pipe = make_pipeline(model, FairReRanker("group", protected="b")).fit(X, y)
    assert audit(pipe, X, y, k=30).lists["ndcg"][0] == make_ranking_scorer("ndcg", k=30)(pipe, X, y)


def test_new_and_missing_labels_are_reported():
    odd = X.assign(group=X["group"].mask(X.index < 5, "new").mask(X.index < 2))
    report = audit(FairReRanker("group", delta=0.1).fit(X), odd)
    assert report.groups["n_rows"].tolist()[-2:] == [3, 2]
    assert "(no label)" in str(report) and "not seen at fit ('new')" in str(report)


def test_fits_one_screen_and_keeps_labels_as_text():
    frame = people(100_000, n_queries=10_000, shares=[0.05] * 20)
    frame["group"] = "<img src=x>$a$\n" + frame["group"] + "x" * 200
    frame["query"] = "<script>" + frame["query"].astype(str) + "y" * 200
    report = audit(
        FairReRanker("group", delta=0.2, k=10, eps=1, query_col="query").fit(frame), frame, k=3
    )
    lines = str(report).splitlines()
    assert len(lines) <= 40 and max(map(len, lines)) <= 100

    tags, text = [], []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.append(tag), text.append
    parser.feed(report._repr_html_())
    assert set(tags) <= {"div", "b", "ul", "li", "table", "tr", "th", "td", "span"}
    assert tags.count("tr") <= 19
    assert "<img src=x>$" in "".join(text) and "<script>" in "".join(text)
    assert all(piece == "$" for piece in text if "$" in piece)
