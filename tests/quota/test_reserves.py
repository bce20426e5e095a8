"""`ReserveReRanker`, against known answers and a literal statement of its rule."""

import math
import pickle
import re
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from skfairrank import Quota, QuotaReRanker, Reserve, ReserveReRanker, ScoreTransformer
from skfairrank._input._score_matrix import ScoreMatrix
from skfairrank.exceptions import RankingWarning
from skfairrank.model_selection import make_ranking_scorer
from tests import oracles
from tests.helpers import best_first, may_warn, order_of, with_warnings
from tests.quota.reserve_cases import EVERYONE, LABELS, any_quotas, random_lists, random_reranker

OPEN, RURAL = Reserve("open", 3), Reserve("rural", 1, "group", "R")


def pooled(group):
    return group if isinstance(group, list) else [group]


def reserved_seats(rows, reserves):
    """Fill the reserves by brute force. `rows` are dicts, best first.

    Return the reserve of each seated row by position, the empty seats, and those short of floors.
    """
    seated, passed_on, n_empty, n_short = {}, {}, 0, 0
    for reserve in reserves:
        k = reserve.count + passed_on.get(reserve.name, 0)

        def is_eligible(row, reserve=reserve):
            return reserve.column is None or row[reserve.column] in pooled(reserve.group)

        items = [i for i, row in enumerate(rows) if i not in seated and is_eligible(row)]
        rules = []
        for quota in reserve.quotas:
            groups = [pooled(quota.group)]
            if quota.group is None:
                groups = [[label] for label in LABELS[quota.column]]
            sets = [{i for i in items if rows[i][quota.column] in group} for group in groups]
            floor = quota.min_count or math.ceil(Fraction(str(quota.min_share or 0)) * k)
            cap = math.floor(Fraction(str(quota.max_share or 1)) * k)
            rules.append((sets, floor, cap if quota.max_count is None else quota.max_count))
        chosen = min(oracles.best_shortlists(items, rules, k))
        seated |= dict.fromkeys(chosen, reserve.name)
        n_short += sum(oracles.seats_missed(chosen, *rule) for rule in rules)
        if reserve.unfilled_to is None:
            n_empty += k - len(chosen)
        else:
            passed_on[reserve.unfilled_to] = passed_on.get(reserve.unfilled_to, 0) + k - len(chosen)
    return seated, n_empty, n_short


def disjoint_floors(random, column_of_reserve):
    column = str(random.choice([*LABELS]))
    return [Quota(column, one, min_count=1) for one in LABELS[column] if random.random() < 0.5]


def disjoint_floors_and_caps(random, column_of_reserve):
    limits = [{"min_count": 1}, {"max_count": 1}, {"min_count": 1, "max_count": 2}]
    groups = disjoint_floors(random, column_of_reserve)
    return [Quota(one.column, one.group, **random.choice(limits)) for one in groups]


def seats_of(ranked):
    """Return the reserve of each seated row, by original rank."""
    seated = ranked[ranked["reserve"].notna()]
    return dict(zip(seated["original_rank"], seated["reserve"], strict=True))


def test_a_reserved_seat_comes_on_top_of_those_won():
    X = best_first("GRGGGRGR")
    ranked = ReserveReRanker([OPEN, RURAL]).fit_transform(X)
    assert seats_of(ranked) == {1: "open", 2: "open", 3: "open", 6: "rural"}
    assert order_of(ranked) == [0, 1, 2, 5, 3, 4, 6, 7]
    floor = QuotaReRanker([Quota("group", "R", min_count=1)], k=4)
    assert order_of(floor.fit_transform(X))[:4] == [0, 1, 2, 3]


def test_a_floor_within_the_open_seats():
    X, woman = best_first("GGRRG").assign(w=[0, 0, 0, 1, 1]), Quota("w", 1, min_count=1)
    ranked = ReserveReRanker([Reserve("open", 2, quotas=[woman]), RURAL]).fit_transform(X)
    assert seats_of(ranked) == {1: "open", 3: "rural", 4: "open"}
    assert order_of(ranked) == [0, 2, 3, 1, 4]
    floors = QuotaReRanker([woman, Quota("group", "R", min_count=1)], k=3)
    assert order_of(floors.fit_transform(X))[:3] == [0, 1, 3]


def test_law_data(law):
    reranker = ReserveReRanker([Reserve("open", 350), Reserve("women", 150, "sex", "female")])
    ranked = reranker.fit_transform(law)
    seated, is_woman = ranked["reserve"].notna(), law["sex"] == "female"
    assert (seated.sum(), (seated & is_woman).sum()) == (500, 294)
    assert reranker.underranking_bound_ == 501 / 351
    assert (ranked["fair_rank"] / ranked["original_rank"]).max() == 501 / 351
    floor = QuotaReRanker([Quota("sex", "female", min_count=150)], k=500)
    by_floor = floor.fit_transform(law)["fair_rank"] <= 500
    assert ((by_floor & is_woman).sum(), (seated & ~by_floor).sum()) == (210, 84)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_equals_the_literal_rule(seed):
    random = np.random.default_rng(seed)
    for _ in range(12):
        reranker, X = random_reranker(random), random_lists(random, 25)
        ranked, texts = with_warnings(reranker.transform, X)
        lists, missed = {}, []
        for row in ranked.sort_values("score", ascending=False, kind="stable").to_dict("records"):
            lists.setdefault(row["query"], []).append(row)
        for rows in lists.values():
            seated, *counts = reserved_seats(rows, reranker.reserves)
            found = {i: row["reserve"] for i, row in enumerate(rows) if pd.notna(row["reserve"])}
            assert found == seated, reranker
            order = sorted(range(len(rows)), key=lambda i, seated=seated: i not in seated)
            assert [rows[i]["fair_rank"] for i in order] == list(range(1, len(rows) + 1))
            missed.append(counts)
        n_empty, n_short = np.transpose(missed)
        stated = re.findall(r"Seats stay empty in (\d+) of 25 lists", "".join(texts))
        assert sum(map(int, stated)) == np.count_nonzero(n_empty)
        assert sum(map(int, re.findall(r"is missed by (\d+)", "".join(texts)))) == n_short.sum()


@may_warn
@pytest.mark.slow
def test_no_row_falls_beyond_the_bound():
    random, n_reached = np.random.default_rng(0), 0

    def first(random):
        return Reserve("open", int(random.integers(6)), quotas=any_quotas(random, None, caps=False))

    for _ in range(60):
        reranker = random_reranker(random, disjoint_floors, first)
        ranked = reranker.transform(random_lists(random, 30, longest=25))
        worst = (ranked["fair_rank"] / ranked["original_rank"]).max()
        assert worst <= reranker.underranking_bound_ < np.inf
        n_reached += worst == reranker.underranking_bound_ > 1
    assert n_reached


@pytest.mark.parametrize(
    ("first", "bound"),
    [
        (OPEN, 5 / 4),
        (Reserve("open", 3, quotas=[Quota("b", "p", min_share=0.5)]), 5 / 2),
        (
            Reserve("open", 3, quotas=[Quota("b", "p", min_count=3), Quota("c", "u", min_count=2)]),
            5,
        ),
        (Reserve("open", 3, quotas=[Quota("b", max_count=2)]), np.inf),
        (Reserve("p", 3, "b", "p"), np.inf),
    ],
)
def test_the_bound(first, bound):
    reranker = ReserveReRanker([first, Reserve("x", 1, "a", "x")]).fit(EVERYONE)
    assert reranker.underranking_bound_ == bound


def test_the_bound_allows_for_new_labels_under_a_floor_on_each():
    reranker = ReserveReRanker([Reserve("open", 4, quotas=[Quota("group", min_count=1)])])
    ranked = reranker.fit(best_first("ab")).transform(best_first("aabcd"))
    # Counting only the two floors seen at fit would promise 5 / 3.
    assert ranked["fair_rank"][1] / 2 == 2.5 <= reranker.underranking_bound_ == 5


@may_warn
@pytest.mark.slow
def test_removing_a_seated_row_unseats_nobody():
    random = np.random.default_rng(0)
    for _ in range(60):
        reranker = random_reranker(random, disjoint_floors_and_caps)
        X = random_lists(random, 30, longest=16)
        seated = reranker.transform(X).dropna()
        declined = seated.sample(frac=1, random_state=0).drop_duplicates("query").index
        again = reranker.transform(X.drop(declined))
        assert again.loc[seated.index.drop(declined), "reserve"].notna().all()


@may_warn
@pytest.mark.parametrize(
    ("labels", "reserves", "before", "after"),
    [
        # A cap on a group that overlaps a floor's: the next x is a p, and so is row 1.
        (
            ["xq", "yp", "xp", "yq"],
            [Reserve("r", 2, quotas=[Quota("a", "x", min_count=1), Quota("b", "p", max_count=1)])],
            [0, 1],
            [2, 3],
        ),
        # One seat passed on raises two floors that are shares, from 1 of 4 seats to 2 of 5.
        (
            ["xq", "xp", "xp", "yp", "zp", "yp", "zp"],
            [
                Reserve("q", 1, "b", "q", unfilled_to="r"),
                Reserve("r", 4, quotas=[Quota("a", one, min_share=0.25) for one in "yz"]),
            ],
            [0, 1, 2, 3, 4],
            [1, 3, 4, 5, 6],
        ),
    ],
)
def test_where_removing_a_row_does_unseat_another(labels, reserves, before, after):
    X = pd.DataFrame(map(list, labels), columns=["a", "b"]).assign(score=0)
    reranker = ReserveReRanker(reserves).fit(X)
    assert reranker.transform(X).dropna().index.tolist() == before
    assert reranker.transform(X.drop(0)).dropna().index.tolist() == after


def test_unfilled_seats_are_passed_on_or_stay_empty():
    X = best_first("GGGRG")
    reserves = [Reserve("open", 1), Reserve("rural", 3, "group", "R")]
    with pytest.warns(RankingWarning, match="Seats stay empty in 1 of 1 list.*2 seats of 'rural'"):
        ranked = ReserveReRanker(reserves).fit_transform(X)
    assert (seats_of(ranked), order_of(ranked)) == ({1: "open", 4: "rural"}, [0, 3, 1, 2, 4])
    reserves[1:] = [Reserve("rural", 3, "group", "R", unfilled_to="rest"), Reserve("rest", 0)]
    ranked = ReserveReRanker(reserves).fit_transform(X)
    assert seats_of(ranked) == {1: "open", 2: "rest", 3: "rest", 4: "rural"}


def test_a_floor_on_each_label_covers_only_the_eligible_labels():
    reserve = Reserve("r", 2, "group", ["b", "c"], quotas=[Quota("group", min_count=1)])
    assert seats_of(ReserveReRanker(reserve).fit_transform(best_first("abbcd"))) == {2: "r", 4: "r"}


def test_rows_with_several_labels_or_none():
    X = best_first([["a"], [], ["a", "b"], None, ["b"]])
    ranked = ReserveReRanker([Reserve("open", 1), Reserve("b", 2, "group", "b")]).fit_transform(X)
    assert seats_of(ranked) == {1: "open", 3: "b", 5: "b"}


@may_warn
@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_argsort_and_top_k_equal_transform(seed, route):
    random = np.random.default_rng(seed)
    for _ in range(3):
        reranker, items = random_reranker(random), random_lists(random, 80).drop(columns="score")
        scores = random.integers(200, size=(3, len(items))).astype(float)
        scores[0, 8:] = -np.inf
        orders = []
        for row in scores:
            kept = np.flatnonzero(row > -np.inf)
            order = reranker.argsort(row[kept], items.iloc[kept]).tolist()
            assert order == order_of(
                reranker.transform(items.assign(score=row, query=0).iloc[kept])
            )
            orders.append(kept[order].tolist() + [-1] * 20)
        for k in (None, 2, 15):
            depth = k or sum(reserve.count for reserve in reranker.reserves)
            top = reranker.top_k(scores, items, k, fill=-1)
            assert top.tolist() == [order[:depth] for order in orders]


@pytest.mark.parametrize(("k", "text"), [(2, "top 2 of 4 seats"), (6, "counts add up to 6")])
def test_top_k_warns_of_another_k(k, text):
    X = best_first("GRGGGRGR")
    with pytest.warns(RankingWarning, match=text):
        ReserveReRanker([OPEN, RURAL]).fit(X).top_k(X["score"], X["group"], k)


def test_top_k_adds_up_the_empty_seats_of_its_batches():
    reranker = ReserveReRanker([OPEN, RURAL]).fit(best_first("GR"))
    with pytest.warns(RankingWarning, match="in 6 of 6 lists.*6 seats of 'rural'"):
        reranker.top_k(np.ones((6, 5)), list("RGGGG"), n_jobs=2)


@may_warn
@pytest.mark.parametrize("library", ["polars", "pyarrow"])
@pytest.mark.parametrize(
    ("labels", "expected"), [("GRR", [None, "rural", None]), ("G", [None]), ("", [])]
)
def test_the_column_is_text_in_any_frame(library, labels, expected):
    module = pytest.importorskip(library)
    X = module.Table.from_pandas if library == "pyarrow" else module.from_pandas
    rows = X(best_first(labels + "G"))[: len(labels)]
    column = ReserveReRanker(RURAL).fit(best_first("GR")).transform(rows)["reserve"]
    if library == "pyarrow":
        assert (column.to_pylist(), column.type) == (expected, module.string())
    else:
        assert (column.to_list(), column.dtype) == (expected, module.String)


def test_an_array_has_positions():
    X = np.array([[0, 9], [0, 8], [1, 7]])
    reranker = ReserveReRanker([Reserve("open", 1), Reserve("ones", 1, 0, 1)])
    assert reranker.fit_transform(X)[:, 2:].tolist() == [[1, 1, 0], [2, 3, -1], [3, 2, 1]]


def test_a_later_reranker_does_not_take_an_arrays_reserves_for_scores():
    X = np.column_stack([np.arange(12) % 2, np.arange(12.0)])
    seated = ReserveReRanker([Reserve("open", 2), Reserve("ones", 2, 0, 1)]).fit_transform(X)
    later = QuotaReRanker([Quota(0, max_count=12)])
    with pytest.raises(ValueError, match="score_col=-2 and ascending=True"):
        later.fit(seated)
    again = later.set_params(score_col=-2, ascending=True).fit_transform(seated)
    assert again[:, -1].tolist() == seated[:, -2].tolist()


def test_labels_apart_from_the_scores_with_ties_and_ascending():
    X = pd.DataFrame({"score": [5, 1, 5, 3], "lot": [2, 0, 1, 0]})
    reranker = ReserveReRanker([Reserve("open", 1), RURAL], tie_col="lot", ascending=True)
    assert order_of(reranker.fit_transform(X, sensitive_features=list("RGRG"))) == [1, 2, 3, 0]


def test_in_a_pipeline_with_a_scorer():
    X = best_first("GRGGGRGR").rename(columns={"score": "x"})
    model = ScoreTransformer(LinearRegression(), exclude=["group"])
    pipeline = make_pipeline(model, ReserveReRanker([OPEN, RURAL])).fit(X, X["x"])
    assert order_of(pipeline.transform(X))[:4] == [0, 1, 2, 5]
    scores = make_ranking_scorer(["underranking", "representation"])(pipeline, X)
    assert scores == {"neg_underranking": -5 / 4, "representation": 0.5}


def test_a_score_matrix_is_scored_as_its_table_is():
    scores = np.random.default_rng(0).random((4, 60))
    items = pd.DataFrame({"group": np.resize(list("GGGGGR"), 60)})
    table = pd.concat(items.assign(score=row, query=n) for n, row in enumerate(scores))
    matrix, scorer = (
        ScoreMatrix(scores, items),
        make_ranking_scorer(["underranking", "representation"]),
    )
    by_matrix = ReserveReRanker([OPEN, RURAL]).fit(matrix)
    by_table = ReserveReRanker([OPEN, RURAL], query_col="query").fit(table)
    assert scorer(by_matrix, matrix) == pytest.approx(scorer(by_table, table))
    assert by_matrix.top_k(matrix).tolist() == by_table.top_k(scores, items).tolist()


@may_warn
def test_pickle_skops_and_clone():
    skops = pytest.importorskip("skops.io")
    random = np.random.default_rng(1)
    reranker, X = random_reranker(random), random_lists(random, 5)
    stored = skops.dumps(reranker)
    untrusted = skops.get_untrusted_types(data=stored)
    assert untrusted == ["skfairrank.rerankers._reserves.ReserveReRanker"]
    copies = [pickle.loads(pickle.dumps(reranker)), skops.loads(stored, trusted=untrusted)]
    for copy in [*copies, clone(reranker).fit(EVERYONE)]:
        assert copy.reserves == reranker.reserves
        pd.testing.assert_frame_equal(copy.transform(X), reranker.transform(X))


@pytest.mark.parametrize(
    ("reserves", "text"),
    [
        ([], "list of one or more Reserve"),
        ([Quota("a")], "list of one or more Reserve"),
        ([OPEN, OPEN], "2 reserves are named 'open'"),
        ([Reserve(3, "open")], "name must be text"),
        ([Reserve("r", -1)], "count of reserve 'r' must be a whole number, 0 or more"),
        ([Reserve("r", 0), Reserve("s", 0)], "no seats at all"),
        ([Reserve("r", 1, "a", "X")], "group of reserve 'r' names 'X', which matches no label"),
        ([Reserve("r", 1, "d", "x")], "no column 'd' for reserve 'r'"),
        ([Reserve("r", 1, "a")], "both a column and a group"),
        ([Reserve("r", 1, group="x")], "both a column and a group"),
        ([Reserve("r", 1, quotas=[Quota("a", "x")])], "states no limit"),
        ([Reserve("r", 1, quotas=["a"])], "list of one or more Quota"),
        ([Reserve("r", 1, "b", "p", quotas=[Quota("a", "X", min_count=1)])], "matches no label"),
        ([Reserve("r", 1, quotas=[Quota("a", "x", min_count=2)])], "'r', with count=1.*floor of 2"),
        ([Reserve("r", 2, quotas=[Quota("a", min_count=1)])], "'r', with count=2.*add up to 3"),
        ([OPEN, Reserve("r", 0, quotas=[Quota("a", "x", min_count=1)])], "'r', with count=0"),
        ([Reserve("r", 1, unfilled_to="s")], "must name a later reserve; got 's'"),
        ([Reserve("r", 1, unfilled_to="r")], "must name a later reserve"),
        ([OPEN, Reserve("r", 1, unfilled_to="open")], "must name a later reserve"),
        ([Reserve("r", 10_001, quotas=[Quota("a", max_count=9)])], "up to 10,000 seats"),
        ([Reserve("r", 1, "reserve", "x")], "the output would overwrite"),
    ],
)
def test_bad_reserves_are_refused_at_fit(reserves, text):
    with pytest.raises(ValueError, match=text):
        ReserveReRanker(reserves).fit(EVERYONE.assign(reserve="x"))


@pytest.mark.parametrize("labels", ["TTTT", [None] * 4])
@pytest.mark.parametrize(
    "quotas",
    [
        [],
        [Quota("sex", min_count=1)],
        [Quota("sex", "f", min_share=0.5), Quota("tags", max_count=1)],
    ],
)
def test_a_reserve_that_nobody_applied_for_warns_and_passes_its_seats_on(labels, quotas):
    X = best_first(labels).assign(sex=list("fmfm"), tags=[["x"], ["y"], ["x"], ["y"]])
    rural = Reserve("rural", 2, "group", "R", quotas=quotas, unfilled_to="rest")
    reranker = ReserveReRanker([Reserve("open", 1), rural, Reserve("rest", 0)])
    _, (text,) = with_warnings(reranker.fit, X)
    assert "reserve 'rural' names 'R'" in text and "The labels found are" in text
    ranked = with_warnings(reranker.transform, X)[0]
    assert ranked["reserve"].tolist()[:3] == ["open", "rest", "rest"]
    later = reranker.transform(X.assign(group=list("TTRR")))
    assert later["reserve"].dropna().to_dict() == {0: "open", 2: "rural", 3: "rural"}


@pytest.mark.parametrize(("labels", "group"), [(["town", "rural"], "Rural"), ([1, 2], "2")])
def test_passing_seats_on_is_no_excuse_for_a_misspelt_group(labels, group):
    reserves = [Reserve("few", 1, "group", group, unfilled_to="open"), Reserve("open", 1)]
    with pytest.raises(ValueError, match="differ only in"):
        ReserveReRanker(reserves).fit(best_first(labels))
