"""`explain`, against the law data's known answers and a literal recomputation."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skfairrank import (
    CelisReRanker,
    FairReRanker,
    Quota,
    QuotaReRanker,
    Reserve,
    ReserveReRanker,
    ScoreTransformer,
)
from skfairrank._policy._base import Policy
from skfairrank.inspection import explain
from tests.helpers import best_first, each_reranker, may_warn

ONE_B = Quota("group", "b", min_count=1)
LAW_QUOTAS = [
    Quota("sex", "female", min_count=250),
    Quota("race", "Black", min_count=30),
    Quota("race", "Hispanic", min_count=15),
]


def lines(explanation):
    return str(explanation).splitlines()


def n_counted(text, phrase):
    """Add up the numbers in the sentence that has this phrase."""
    sentence = "".join(line for line in text.splitlines() if phrase in line)
    return sum(map(int, re.findall(r"\d+", sentence.replace(",", ""))))


def check_literally(found, ranked, row, columns, k, ascending=False):
    """Work out each attribute but `decisive` from one list's output, a row at a time."""
    rows = ranked.to_dict("index")
    own = rows[row]

    def labels(one):
        return [set(one[c]) if isinstance(one[c], list) else str(one[c]) for c in columns]

    passed_by = [
        name
        for name in ranked.sort_values("fair_rank").index
        if rows[name]["original_rank"] > own["original_rank"]
        and rows[name]["fair_rank"] < own["fair_rank"]
    ]
    peers = [one for one in rows.values() if labels(one) == labels(own)]
    chosen = [one["score"] for one in peers if one["fair_rank"] <= k]
    tied = [one["fair_rank"] <= k for one in peers if one["score"] == own["score"]]
    assert (found.original_rank, found.fair_rank) == (own["original_rank"], own["fair_rank"])
    assert found.selected is (own["fair_rank"] <= k)
    assert found.passed_by.index.tolist() == passed_by
    np.testing.assert_equal(found.cutoff, (max if ascending else min)(chosen, default=np.nan))
    assert found.n_tied == (len(tied) if len(set(tied)) == 2 else 0)

    text = str(found)
    n_passed = sum(
        one["original_rank"] < own["original_rank"] and one["fair_rank"] > own["fair_rank"]
        for one in rows.values()
    )
    assert text.startswith("You were selected" if found.selected else "You were not selected")
    assert ("moved you up" in text) == (own["fair_rank"] < own["original_rank"])
    assert ("moved you down" in text) == (own["fair_rank"] > own["original_rank"])
    assert n_counted(text, "moved ahead of you.") == len(passed_by)
    assert n_counted(text, "You moved ahead of") == n_passed
    in_top = {one["original_rank"] <= k for one in rows.values() if one["score"] == own["score"]}
    alone = "By score and tie-break alone" if len(in_top) == 2 else "By score alone"
    changed = (own["original_rank"] <= k) != found.selected
    assert re.findall("By score.*alone", text) == ([alone] if changed else [])
    assert ("The tie was settled" in text) == bool(found.n_tied)
    assert not any(str(name) in text for name in rows if isinstance(name, str))


@pytest.mark.slow
def test_law_data(law):
    reranker = QuotaReRanker(LAW_QUOTAS, k=500).fit(law)
    found = explain(reranker, law, 16402)
    assert (found.original_rank, found.fair_rank, found.selected) == (428, 501, False)
    assert len(found.passed_by) == 73  # three of them tie with it, and came later in the file
    assert found.decisive == LAW_QUOTAS[:1]
    check_literally(found, reranker.transform(law), 16402, ["sex", "race"], 500)

    found = explain(reranker, law, 12937)
    assert (found.original_rank, found.fair_rank, found.decisive) == (490, 532, [])
    assert lines(found)[-1].startswith("Removing any one of the quotas would not")


@may_warn
@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25))
def test_quotas_equal_a_literal_recomputation(seed):
    random, n_rows, k = np.random.default_rng(seed), 22, 4
    X = pd.DataFrame(
        {
            "job": random.choice(["x", "y"], n_rows),
            "sex": random.choice(np.array(["f", "m", None]), n_rows, p=[0.35, 0.55, 0.1]),
            "tags": [list(random.choice(list("pq"), random.integers(3))) for _ in range(n_rows)],
            "lot": random.integers(3, size=n_rows),
            "score": random.integers(4, size=n_rows),
        },
        index=[f"id{number}" for number in random.permutation(n_rows)],
    )
    pool = [
        Quota("sex", "f", min_count=2),
        Quota("tags", "p", min_count=2),
        Quota("tags", max_count=2),
        Quota("sex"),
    ]
    quotas = [pool[i] for i in random.choice(3, 1 + seed % 3, replace=False)]
    quotas = pool[3:] if seed % 9 == 0 else quotas
    options = {
        "k": k,
        "query_col": "job",
        "ascending": bool(random.integers(2)),
        "tie_col": "lot" if random.integers(2) else None,
        "base": "list" if seed % 2 else "fit",
        "n_pages": 2 if seed % 4 == 0 else 1,
        "max_underranking": 2 if seed % 5 == 0 else None,
    }
    reranker = QuotaReRanker(quotas, **options).fit(X)
    ranked = reranker.transform(X)
    without = [
        QuotaReRanker(others, **options).fit_transform(X)["fair_rank"]
        if (others := [other for other in quotas if other is not quota])
        else ranked["original_rank"]
        for quota in quotas
    ]
    columns = [quota.column for quota in quotas]
    for row in X.index[:10]:
        found = explain(reranker, X, row)
        own_list = ranked[X["job"] == X.loc[row, "job"]]
        check_literally(found, own_list, row, columns, k, options["ascending"])
        pairs = zip(quotas, without, strict=True)
        assert found.decisive == [one for one, rank in pairs if (rank[row] <= k) != found.selected]


@may_warn
@each_reranker
def test_share_rerankers_equal_a_literal_recomputation(cls):
    X = best_first("a" * 19 + "babbabbbbbb").assign(score=np.arange(30, 0, -1) // 3)
    reranker = cls("group", protected="b", k=20).fit(X)
    ranked = reranker.transform(X)
    assert (ranked["fair_rank"] != ranked["original_rank"]).any()
    for row in X.index:
        found = explain(reranker, X, row)
        check_literally(found, ranked, row, ["group"], 20)
        assert found.decisive == [] and "quota" not in str(found)


def test_text_for_a_row_that_moved_up_and_one_that_stayed():
    X = best_first("aaab").assign(score=[9, 8, 7, 6.5])
    reranker = QuotaReRanker([ONE_B], k=2).fit(X)
    assert lines(explain(reranker, X, 3)) == [
        "You were selected. The selection took 2 of 4 candidates.",
        "Your score of 6.5 gave you rank 4, and the rules moved you up to rank 2.",
        "You moved ahead of 2 candidates with a better score.",
        "By score alone, you would not have been selected.",
        "Among candidates with group b, the lowest score selected was 6.5.",
        'Without the quota "at least 1 with group b", you would not have been selected.',
    ]
    assert lines(explain(reranker, X, 0))[1:] == [
        "Your score of 9 gave you rank 1, and that is also your final rank.",
        "Among candidates with group a, the lowest score selected was 9.",
        "Removing the quota would not have changed whether you were selected.",
    ]


@pytest.mark.parametrize(
    ("lot", "rule"),
    [
        (None, "the order in which the candidates were listed"),
        ([3, 2, 1, 0], "lot"),
        ([2, 1, 1, 0], "lot, then by the order in which the candidates were listed"),
    ],
)
def test_text_says_what_settled_a_tie(lot, rule):
    X = best_first("aaab").assign(score=[5, 5, 5, 1], lot=lot)
    found = explain(QuotaReRanker([ONE_B], k=2, tie_col=lot and "lot").fit(X), X, 0)
    assert (found.n_tied, found.selected) == (3, lot is None)
    tie = "3 such candidates had your score, you included, and 1 of them was selected."
    assert tie in str(found)
    assert f"The tie was settled by {rule}." in lines(found)


@pytest.mark.parametrize(
    ("quota", "words"),
    [
        (Quota("group", ["b", "c"], min_share=0.5), "at least 2 with group b or c"),
        (Quota("group", max_count=2), "at most 2 with each group"),
        (Quota("group", "a", min_count=1, max_count=3), "from 1 to 3 with group a"),
        (Quota("group", "b"), "a minimum share for group b"),
        (Quota("group"), "a proportional share for each group"),
    ],
)
def test_text_puts_the_quota_in_words(quota, words):
    X = best_first("aaaabbcc")
    found = explain(QuotaReRanker([quota], k=4).fit(X), X, 3)
    assert lines(found)[-1] == f'Without the quota "{words}", you would have been selected.'


def test_text_tells_a_near_miss_from_the_cutoff():
    X = best_first("aab").assign(score=[0.12345671, 0.12345678, 0.9])
    text = str(explain(QuotaReRanker([ONE_B], k=2, ascending=True).fit(X), X, 1))
    assert "Your score of 0.1234568 " in text
    assert "the highest score selected was 0.1234567. Lower scores are better." in text


def test_multilabel_and_missing_labels():
    X = pd.DataFrame({"tags": [["p"], [], ["q", "p"], ["q"]], "score": [4, 3, 2, 1]})
    reranker = QuotaReRanker([Quota("tags", "q", min_count=1)], k=2).fit(X)
    found = explain(reranker, X, 1)
    assert found.passed_by["tags"].tolist() == [("p", "q")]
    assert "Among candidates with no label for tags, nobody was selected." in lines(found)
    assert "with tags exactly q, nobody" in str(explain(reranker, X, 3))


@may_warn
def test_whole_list_has_no_cutoff():
    X = best_first("aaaabb")
    found = explain(CelisReRanker("group", protected="b", k=None).fit(X), X, 3)
    assert found.selected and "selected" not in str(found)


def test_every_kind_of_table(tables):
    X = tables.make({"job": list("xyxyxyxy"), "group": list("aaaaabbb"), "score": range(8, 0, -1)})
    quota = Quota(tables.key("group"), "b", min_count=1)
    found = explain(QuotaReRanker([quota], k=2, query_col=tables.key("job")).fit(X), X, 2)
    assert (found.original_rank, found.fair_rank, found.cutoff) == (2, 3, 8)
    assert found.passed_by.index.tolist() == [6]
    assert found.passed_by.to_numpy().tolist() == [["b", 2, 4, 2]]
    assert found.decisive == [quota]


@pytest.mark.parametrize("container", [list, np.array, pd.Series])
def test_labels_and_lists_as_arguments(container):
    scores = container(list(range(8, 0, -1)))
    given = {"sensitive_features": container([*"aaaaabbb"]), "qid": container([*"xyxyxyxy"])}
    found = explain(QuotaReRanker([ONE_B], k=2).fit(scores, **given), scores, 2, **given)
    assert (found.passed_by.index.tolist(), found.decisive) == ([6], [ONE_B])


def test_lists_named_by_a_multiindex():
    X, qid = best_first("aabb"), pd.MultiIndex.from_tuples([("x", 1), ("x", 2)] * 2)
    reranker = QuotaReRanker([ONE_B], k=1).fit(X, qid=qid)
    assert explain(reranker, X, 1, qid=qid).decisive == [ONE_B]


def test_decisive_keeps_the_fitted_quotas_and_leaves_the_estimator_alone():
    quotas = [Quota("group", "b"), Quota("group", "a", max_count=2)]
    reranker = QuotaReRanker(quotas, k=4).fit(best_first("abbb"))  # b's floor is 3
    before = pickle.dumps(reranker)
    # Fitted on these rows, b's floor would be 2, and row 1 would be selected.
    X = best_first("aaaaabbb")
    assert [explain(reranker, X, row).decisive for row in (1, 2)] == [quotas[:1], []]
    assert pickle.dumps(reranker) == before


def test_only_the_rows_own_list_is_ranked_again(monkeypatch):
    X = best_first("aaab" * 5).assign(job=np.arange(20) // 4)
    reranker = QuotaReRanker([ONE_B, Quota("group", max_count=2)], k=2, query_col="job").fit(X)
    sizes, solve = [], Policy.solve

    def counting_solve(self, problem):
        sizes.append(len(problem.rows))
        return solve(self, problem)

    monkeypatch.setattr(Policy, "solve", counting_solve)
    assert explain(reranker, X, 9).decisive == [ONE_B]
    assert sizes == [20, 4, 4, 4]  # then with no quota, with the floor alone, and without it


def test_pipeline_and_search():
    X = best_first("aaaaaabb").rename(columns={"score": "mark"}).set_axis(list("stuvwxyz"))
    model = make_pipeline(FunctionTransformer(lambda X: X[["mark"]]), LinearRegression())
    pipeline = make_pipeline(ScoreTransformer(model), QuotaReRanker([ONE_B], k=2))
    rows = np.arange(8)
    search = GridSearchCV(pipeline, {"quotareranker__k": [3]}, cv=[(rows, rows)])
    for estimator, row in ((pipeline, "t"), (search, "u")):
        found = explain(estimator.fit(X, X["mark"] + 10), X, row)
        assert (found.passed_by.index.tolist(), found.decisive) == (["y"], [ONE_B])
    assert found.cutoff == pytest.approx(9)


@may_warn
@pytest.mark.parametrize("first_lists", ["job", None])
def test_chained_rerankers(first_lists):
    X = best_first("aaaaaaaaabab").assign(new=[0] * 6 + [1] * 2 + [0] * 4, job=[0, 1] * 6)
    new = Quota("new", 1, min_count=1)

    def chain(first, second):
        options = {"score_col": "fair_rank", "ascending": True, "query_col": "job"}
        return make_pipeline(
            QuotaReRanker([first], k=3, query_col=first_lists),
            QuotaReRanker([second], k=3, **options),
        ).fit(X)

    idle = Quota("job", max_count=3)
    pipeline = chain(new, ONE_B)
    ranked = pipeline.transform(X)
    without = [(new, chain(idle, ONE_B).transform(X)), (ONE_B, chain(new, idle).transform(X))]
    seen = set()
    for row in X.index:
        found = explain(pipeline, X, row)
        flips = [q for q, out in without if (out["fair_rank"][row] <= 3) != found.selected]
        assert found.decisive == flips
        seen.update(flips)
        if first_lists:
            own_list = ranked.assign(original_rank=X.index // 2 + 1)[X["job"] == row % 2]
            check_literally(found, own_list, row, ["new", "group"], 3)
    assert seen == {new, ONE_B}


@pytest.mark.parametrize("row", ["z", 0, None, ["s"], slice(None)])
def test_unknown_label(row):
    X = best_first("aab").set_axis(list("stu"))
    with pytest.raises(ValueError, match="row must be one label of X's index"):
        explain(QuotaReRanker([ONE_B], k=2).fit(X), X, row)


def test_repeated_label():
    X = best_first("aab").set_axis([7, 5, 7])
    reranker = QuotaReRanker([ONE_B], k=2).fit(X)
    with pytest.raises(ValueError, match="2 rows of X have the index label 7"):
        explain(reranker, X, 7)
    assert explain(reranker, X, 5).fair_rank == 3
    X.index = pd.MultiIndex.from_tuples([("x", 1), ("x", 2), ("y", 1)])
    assert explain(reranker, X, ("x", 2)).passed_by.index.tolist() == [("y", 1)]


@pytest.mark.parametrize("row", [3, -1, 1.0, True, "a"])
def test_bad_position(row):
    X = best_first("aab").to_numpy()
    with pytest.raises(ValueError, match="position of one of its 3 rows"):
        explain(QuotaReRanker([Quota(0, "b", min_count=1)], k=2).fit(X), X, row)


def test_bad_estimators():
    X = best_first("aaab")
    with pytest.raises(NotFittedError):
        explain(FairReRanker("group"), X, 0)
    with pytest.raises(TypeError, match="Expected a skfairrank re-ranker"):
        explain(LinearRegression(), X, 0)
    dropping = make_pipeline(FunctionTransformer(lambda X: X[1:]), QuotaReRanker([ONE_B], k=2))
    with pytest.raises(ValueError, match="X has 4 rows, but 3 reach the re-ranker"):
        explain(dropping.fit(X), X, 1)


def test_an_equal_score_is_not_called_worse():
    X = pd.DataFrame({"group": list("aaabb"), "score": [9, 5, 5, 5, 1]})
    reranker = QuotaReRanker([Quota("group", "b", min_count=2)], k=3).fit(X)
    text = str(explain(reranker, X, 1))
    assert "1 candidate with a worse score and 1 with your score moved ahead of you." in text
    assert "By score and tie-break alone, you would have been selected." in text
    assert "You moved ahead of 2 candidates with your score." in str(explain(reranker, X, 3))


@pytest.mark.parametrize("k", [2, 3])
def test_a_tie_that_an_earlier_offer_won_is_not_put_down_to_the_lottery(k):
    X = pd.DataFrame({"group": list("aaab"), "score": [5, 5, 5, 1], "lot": [1, 2, 3, 4]})
    X["offer"] = [True, False, False, False]
    quotas = [Quota("group", "b", min_count=1)]
    text = str(explain(QuotaReRanker(quotas, k=k, held_col="offer", tie_col="lot").fit(X), X, 2))
    assert "1 of those selected already held an offer." in text
    assert ("The tie was settled by lot." in text) == (k == 3)  # only then is a seat left to draw


def test_reserves_that_read_no_column_name_no_group():
    X = pd.DataFrame({"score": [3, 2, 1]})
    text = " ".join(str(explain(ReserveReRanker([Reserve("open", 2)]).fit(X), X, 2)).split())
    assert "Among all candidates, the lowest score selected was 2." in text
