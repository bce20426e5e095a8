"""The audit's tables of quotas and intersections, its screen of text, and its page."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from skfairrank import FairReRanker, Quota, QuotaReRanker
from skfairrank.inspection import AuditReport, RankingDisplay, audit
from tests.helpers import best_first, may_warn

SEATS = ["min_count", "max_count", "n_before", "n_after"]
TWO = best_first("aaabb").assign(sex=list("mmmmf"), town=list("xyxyx"))
FLOORS = [Quota("sex", "f", min_count=1), Quota("group", "b", min_count=1)]


def parse(html):
    tags, text = [], []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.append(tag), text.append
    parser.feed(html)
    return set(tags), text


def fits_a_screen(report):
    lines = str(report).splitlines()
    return len(lines) <= 40 and max(map(len, lines)) <= 100


def test_the_law_data(law):
    floors = [("sex", "female", 250), ("race", "Black", 30), ("race", "Hispanic", 15)]
    quotas = [Quota(column, group, min_count=n) for column, group, n in floors]
    reranker = QuotaReRanker(quotas, k=500).fit(law)
    report, ranked = audit(reranker, law), reranker.transform(law)
    ranked = ranked.assign(
        before=ranked["original_rank"] <= 500,
        after=ranked["fair_rank"] <= 500,
        admitted=ranked["score"].where(ranked["fair_rank"] <= 500),
    )
    expected = ranked.groupby(["sex", "race"]).agg(
        n_rows=("score", "size"),
        n_before=("before", "sum"),
        n_after=("after", "sum"),
        cutoff=("admitted", "min"),
    )
    pd.testing.assert_frame_equal(report.intersections, expected, check_index_type=False)
    assert report.quotas[SEATS].to_numpy().tolist() == [
        [250, 500, 210, 250],
        [30, 500, 0, 30],
        [15, 500, 5, 15],
    ]
    n_men = (ranked.query("race == 'Black'").nsmallest(30, "original_rank")["sex"] == "male").sum()
    (finding,) = (text for text in report.findings if "gone to its best scores" in text)
    assert finding.startswith("All 30 seats for race Black went to rows with sex female")
    assert finding.endswith(f"would have had {n_men}.")
    assert report.findings[:2] == [
        "All three quotas are met in the top 500.",
        "Underranking is 1.171: of the original top 500, the row that lost most fell from rank "
        "428 to 501.",
    ]
    text = str(report)
    assert "at least 250 with sex female" in text and "Groups by race" in text
    assert "Quota(" not in text and fits_a_screen(report)


def test_a_miss_below_the_top_does_not_read_as_a_failure():
    X = best_first("ab" * 6 + "a" * 8)
    report = audit(FairReRanker("group", min_share={"b": 0.5}, k=8, eps=1).fit(X), X)
    assert report.passed and report.findings[0] == (
        "The bounds are met in every block of 4 ranks within the top 8. Nothing is required below "
        "that. Lower ranks get the same shares until a group runs out, by rank 16."
    )


def test_a_combination_whose_scores_earned_no_seat_is_no_finding():
    X = TWO.assign(sex=list("mmmfm"))
    report = audit(QuotaReRanker(FLOORS, k=3).fit(X), X)
    assert report.intersections.loc[("m", "b"), "n_after"] == 0
    assert "went to rows with" not in str(report)


def test_intersections_keep_partly_labelled_rows_and_ignore_caps():
    X = TWO.assign(sex=["m", "m", "m", None, "f"])
    report = audit(QuotaReRanker([Quota("town", max_count=2), *FLOORS], k=3).fit(X), X)
    assert report.intersections.index.names == ["sex", "group"]
    assert report.intersections["n_rows"].tolist() == [1, 3, 1]
    assert "none to rows with no sex" in " ".join(report.findings)
    assert "(no label), b" in report.to_html()
    assert audit(QuotaReRanker([Quota("town", max_count=2)], k=3).fit(X), X).intersections.empty


def test_a_chain_has_intersections_and_every_column():
    first = FairReRanker("sex", protected="f", k=5)
    second = FairReRanker("group", protected="b", k=5, score_col="fair_rank", ascending=True)
    pipe = make_pipeline(first, second).fit(TWO)
    report = audit(pipe, TWO, column="sex")
    assert report.intersections.index.names == ["sex", "group"]
    assert report.groups.loc["f", "floor_asked"] == 0.2


def test_column_chooses_the_groups():
    reranker = QuotaReRanker(FLOORS, k=3).fit(TWO)
    assert audit(reranker, TWO).groups.index.tolist() == ["f", "m"]
    report = audit(reranker, TWO, column="group")
    assert report.groups.loc["b", "floor_asked"] == 1 / 3
    assert report.entered["group"].tolist() == ["b"]
    free = audit(reranker, TWO, column="town").groups
    assert free["n_rows"].to_dict() == {"x": 3, "y": 2} and free["floor_asked"].isna().all()
    with pytest.raises(ValueError, match="twon"):
        audit(reranker, TWO, column="twon")

    display = RankingDisplay.from_estimator(reranker, TWO, column="group")
    assert display.after.loc[3].to_dict() == {"a": 2 / 3, "b": 1 / 3}
    assert display.bounds[["group", "lower"]].to_numpy().tolist() == [[1, 1 / 3]]
    assert RankingDisplay.from_estimator(reranker, TWO, column="town").bounds is None


@may_warn
@pytest.mark.parametrize(
    ("quota", "base", "lists", "words", "seats"),
    [
        (Quota("group", max_count=2), "fit", ["aaaabbcc"], "at most 2 with each", [0, 2, 4, 2]),
        (Quota("group", min_count=1), "fit", ["aaabc"], "at least 1 with each", [1, 4, 0, 1]),
        (Quota("group", min_count=1), "fit", ["abab", "aaaa"], "1 short in 1 of 2", [1, 4, 0, 0]),
        (Quota("group", "b"), "fit", ["aaaabbbb"], "at least 2 with group b", [2, 4, 0, 2]),
        (Quota("group", "b"), "list", ["aaab", "aabb"], "a minimum share for", [1, 4, 1, 1]),
        (Quota("group", "b"), "list", ["aaab", "baaa"], "at least 1 with group b", [1, 4, 1, 1]),
        (Quota("group"), "fit", ["aaaabbbb"], "exactly 2 with each group", [2, 2, 4, 2]),
        (Quota("group"), "list", ["aaaa", "aaaabbbb"], "a proportional share", [2, 2, 4, 2]),
    ],
)
def test_quotas_in_words_and_seats(quota, base, lists, words, seats):
    frames = (best_first(labels).assign(job=job) for job, labels in enumerate(lists))
    X = pd.concat(frames, ignore_index=True)
    report = audit(QuotaReRanker([quota], k=4, base=base, query_col="job").fit(X), X)
    assert report.quotas.loc[repr(quota), SEATS].tolist() == seats
    assert words in str(report) and "Quota(" not in str(report) + report._repr_html_()


@may_warn
def test_a_label_that_the_rows_lack_is_nearest_its_floor():
    reranker = QuotaReRanker([Quota("group", min_count=1)], k=3).fit(best_first("abc"))
    assert audit(reranker, best_first("abab")).quotas[SEATS].iloc[0].tolist() == [1, 3, 0, 0]


@may_warn
def test_lists_of_labels_and_columns_with_none():
    X = TWO.assign(genres=[["p"], ["p", "q"], ["p"], [], ["q", "r"]], empty=None)
    quotas = [Quota("genres", min_count=1), Quota("empty", max_count=1), Quota(["sex", "town"])]
    report = audit(QuotaReRanker(quotas, k=3).fit(X), X)
    assert report.quotas[SEATS].to_numpy()[:2].tolist() == [[1, 3, 0, 1], [0, 1, 0, 0]]
    assert report.intersections["n_rows"].sum() == 7 and fits_a_screen(report)


@may_warn
@pytest.mark.slow
def test_every_column_is_on_one_screen_beside_50000_labels():
    random, n = np.random.default_rng(0), 100_000
    X = pd.DataFrame({"seller": np.arange(n) // 2, "job": np.arange(n) // 20})
    X["score"] = random.random(n)
    names = ["sex", "area", "a column with a very long name " * 3]
    for name in names:
        X[name] = random.choice(["x" * 90, "y", "z"], n)
    quotas = [Quota("seller", max_count=1), *(Quota(name, "y", min_count=2) for name in names)]
    reranker = QuotaReRanker(quotas, k=5, query_col="job").fit(X)
    report = audit(reranker, X)
    assert fits_a_screen(report) and str(report).count("Groups by") == 4


def test_the_page_stands_alone_and_keeps_labels_as_text():
    from matplotlib import pyplot, rcParams

    label = "<script>$a$ é漢"
    X = TWO.replace({"sex": {"f": label}})
    report = audit(QuotaReRanker([Quota("sex", label, min_count=1)], k=3).fit(X), X)
    figures, fonttype = pyplot.get_fignums(), rcParams["svg.fonttype"]
    html = report.to_html()
    assert (pyplot.get_fignums(), rcParams["svg.fonttype"]) == (figures, fonttype)
    tags, text = parse(html)
    assert html.startswith("<!DOCTYPE html>") and html.isascii() and "http:" not in html
    assert {"title", "svg", "table"} <= tags and "script" not in tags
    assert f"sex: {label}" in text  # in the plot's legend
    assert f"at least 1 with sex {label}" in "".join(text)
    assert not {"svg", "html", "style"} & parse(report._repr_html_())[0]

    stored = pickle.dumps(report)
    assert pickle.loads(stored).to_html() == html and stored.count(b"skfairrank.") == 1


@pytest.mark.slow
def test_pages_written_in_three_threads_are_equal_and_leave_matplotlib_as_it_was():
    from matplotlib import rcParams

    report = audit(QuotaReRanker(FLOORS, k=3).fit(TWO), TWO)
    alone, settings = report.to_html(), rcParams.copy()
    with ThreadPoolExecutor(3) as pool:
        pages = list(pool.map(AuditReport.to_html, [report] * 3))
    assert pages == [alone] * 3 and rcParams.copy() == settings


def test_the_page_needs_no_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    tags, _ = parse(audit(QuotaReRanker(FLOORS, k=3).fit(TWO), TWO).to_html())
    assert "table" in tags and "svg" not in tags


@pytest.mark.parametrize("n_fields", [7, 13])
def test_a_report_from_an_earlier_release_prints(n_fields):
    state = vars(audit(QuotaReRanker(FLOORS, k=3).fit(TWO), TWO))
    state = state | {"quotas": state["quotas"].drop(columns=SEATS)}
    old = AuditReport.__new__(AuditReport)
    old.__setstate__(dict(list(state.items())[:n_fields]))
    for text in (str(old), old.to_html(), old._repr_html_()):
        assert "passed" in text and "Groups" in text
    assert old.intersections.empty
