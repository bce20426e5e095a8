"""QuotaReRanker as its users meet it."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

from skfairrank import Quota, QuotaReRanker, ScoreTransformer
from skfairrank._algorithms import _lists
from skfairrank._quota import _milp
from skfairrank.exceptions import InfeasibleBoundsError, RankingWarning
from skfairrank.inspection import RankingDisplay, TradeoffDisplay, audit
from skfairrank.model_selection import make_ranking_scorer, refit_within, tradeoff_curve
from tests.helpers import best_first, each_with_shares, may_warn, order_of, people, with_warnings

X = people(1200, n_queries=12, bias=2)
X = X.assign(
    seller=np.random.default_rng(0).zipf(1.5, len(X)) % 50, sex=np.resize(["f", "m"], len(X))
)
SHOP = [Quota("seller", max_count=2), Quota("group", "b", min_count=3)]
TAGS = [[tag for bit, tag in enumerate("xyz") if n * 7 % 11 >> bit & 1] for n in range(len(X))]


def top(ranked, k=10):
    return ranked[ranked["fair_rank"] <= k]


def test_every_list_meets_every_quota_in_every_table_type(tables):
    expected = QuotaReRanker(SHOP, query_col="query").fit_transform(X)
    assert top(expected).groupby(["query", "seller"]).size().max() == 2
    assert (top(expected).query("group == 'b'").groupby("query").size() >= 3).sum() == 12
    table = tables.make(X[["query", "seller", "group", "score"]])
    quotas = [
        Quota(tables.key("seller"), max_count=2),
        Quota(tables.key("group"), "b", min_count=3),
    ]
    output = QuotaReRanker(quotas, query_col=tables.key("query")).fit_transform(table)
    assert tables.ranks(output) == expected["fair_rank"].tolist()


def test_a_seller_first_seen_after_fit_is_capped():
    reranker = QuotaReRanker([Quota("group", max_count=2)], k=4).fit(best_first("ab"))
    assert order_of(reranker.transform(best_first("zzzzab"))) == [0, 1, 4, 5, 2, 3]


@pytest.mark.parametrize(
    "kind", ["list", "set", "tuple", "array", "arrow dtype", "polars", "arrow"]
)
def test_rows_with_several_labels(kind):
    pa = pytest.importorskip("pyarrow")
    cells = [*TAGS[:-1], None]
    frame = X[["score"]].assign(tags=cells)
    if kind in ("polars", "arrow"):
        frame = pa.table(frame)
        frame = pytest.importorskip("polars").from_arrow(frame) if kind == "polars" else frame
    elif kind == "arrow dtype":
        frame["tags"] = pd.array(cells, dtype=pd.ArrowDtype(pa.list_(pa.string())))
    else:
        make = {"list": list, "set": set, "tuple": tuple, "array": np.array}[kind]
        frame["tags"] = [None if cell is None else make(cell * 2) for cell in cells]
    reranker = QuotaReRanker([Quota("tags", max_count=3)]).fit(frame)
    chosen = []
    for row in np.argsort(-X["score"].to_numpy()):
        if all(sum(tag in TAGS[other] for other in chosen) < 3 for tag in TAGS[row]):
            chosen.append(row)
    assert np.argsort(-reranker.predict(frame))[:10].tolist() == chosen[:10]
    assert reranker.groups_.tolist() == ["x", "y", "z"]


def test_shares_round_inward_and_delta_sets_what_is_not_stated():
    quotas = [Quota("sex", "f", min_share=0.25, max_share=0.75), Quota("group", "b"), Quota("sex")]
    reranker = QuotaReRanker(quotas, delta=0.1).fit(X)
    assert reranker.min_count_ == [3, 4, {"f": 4, "m": 4}]
    assert reranker.max_count_ == [7, 10, {"f": 6, "m": 6}]
    assert (top(reranker.transform(X))["group"] == "b").sum() == 4
    with pytest.warns(RankingWarning, match="delta=0.1 has no effect"):
        QuotaReRanker(SHOP, delta=0.1).fit(X)


@may_warn
@pytest.mark.parametrize("quota", [Quota("group", "b"), Quota("group"), Quota("tags")], ids=repr)
def test_with_list_each_list_ranks_as_if_fitted_on_alone(quota, monkeypatch):
    monkeypatch.setattr(_lists, "_BATCH_ROWS", 200)
    frame = X.assign(tags=TAGS, group=X["group"].mask(X.index % 13 == 0))
    frame = frame.sample(frac=0.5, random_state=0)
    reranker = QuotaReRanker([quota, SHOP[0]], delta=0.02, n_pages=2)
    ranked = clone(reranker).set_params(base="list", query_col="query").fit_transform(frame)
    for _, rows in frame.groupby("query"):
        assert reranker.fit_transform(rows)["fair_rank"].equals(ranked["fair_rank"][rows.index])


def test_every_xing_top_10_is_less_than_a_seat_off_its_pool(xing):
    ranked = QuotaReRanker([Quota("sex")], base="list", query_col="job").fit_transform(xing)
    seats = pd.crosstab(xing["job"], xing["sex"], ranked["fair_rank"] <= 10, aggfunc="sum")
    pool = pd.crosstab(xing["job"], xing["sex"], normalize="index")
    assert (seats.fillna(0) - 10 * pool).abs().max().max() < 1


def test_the_warning_names_the_quota_the_seats_and_the_lists():
    frame = pd.concat(
        [best_first(labels).assign(query=labels) for labels in ("aaaa", "aaab", "abb")]
    )
    reranker = QuotaReRanker([Quota("group", "b", min_count=2)], k=3, query_col="query")
    (text,) = with_warnings(reranker.fit_transform, frame)[1]
    assert (
        "2 of 3 lists" in text
        and "Quota('group', 'b', min_count=2) is missed by 3 seats in 2 lists" in text
    )


def test_a_floor_on_each_label_covers_those_seen_at_fit_and_those_in_the_list():
    reranker = QuotaReRanker([Quota("group", min_count=1)], k=3).fit(best_first("ab"))
    ranked, (text,) = with_warnings(reranker.transform, best_first("aaaaz"))
    assert order_of(ranked)[:3] == [0, 1, 4] and "by 1 seat in 1 list" in text


def test_the_limit_holds_and_is_blamed():
    reranker = QuotaReRanker(SHOP, query_col="query", max_underranking=1.2)
    ranked, (text,) = with_warnings(reranker.fit_transform, X)
    assert (ranked["fair_rank"] / ranked["original_rank"]).max() <= 1.2
    assert text.startswith("Keeping to max_underranking=1.2")


@pytest.mark.parametrize("objective", ["underranking", "score"])
def test_ties_follow_tie_col_in_the_solver_too(objective):
    frame = pd.DataFrame(
        {"a": list("xxyzw"), "b": list("pqprr"), "new": [0, 1, 0, 0, 0], "score": 1}
    )
    quotas = [Quota("a", max_count=1), Quota("b", max_count=1), Quota("new", 1, min_count=1)]
    reranker = QuotaReRanker(quotas, k=3, objective=objective, tie_col="lot")
    for lot, expected in (([0, 1, 2, 3, 4], [1, 2, 3]), ([0, 1, 2, 4, 3], [1, 2, 4])):
        assert order_of(reranker.fit_transform(frame.assign(lot=lot)))[:3] == expected


@may_warn
@pytest.mark.parametrize("ascending", [False, True])
def test_the_total_score_with_infinite_and_huge_scores(ascending):
    frame = pd.DataFrame({"a": list("xxyy"), "b": list("pqpq")})
    reranker = QuotaReRanker([Quota("a", max_count=1), Quota("b", max_count=1)], k=2)
    reranker.set_params(objective="score", ascending=ascending)
    for scores, best in (
        ([np.inf, 9, 8, 0], {0, 3}),
        ([10, 1, 1, -np.inf], {1, 2}),
        ([1.7e308, 1.6e308, 1.5e308, 1e308], {1, 2}),
        ([1 + 3e-9, 1 + 2e-9, 1 + 2e-9, 1], {1, 2}),
    ):
        scores = np.array(scores) * (-1 if ascending else 1)
        assert set(order_of(reranker.fit_transform(frame.assign(score=scores)))[:2]) == best


def test_features_in_place_of_columns_and_argsort():
    reranker = QuotaReRanker(SHOP).fit(X["score"], sensitive_features=X[["group", "seller"]])
    expected = order_of(QuotaReRanker(SHOP).fit_transform(X))
    assert reranker.argsort(X["score"], X[["seller", "group"]]).tolist() == expected
    assert pickle.loads(pickle.dumps(reranker)).argsort(X["score"], X).tolist() == expected
    with pytest.raises(ValueError, match="sensitive_features has no column 'seller'"):
        reranker.argsort(X["score"], X[["group"]])


def test_a_search_over_delta_and_its_plots():
    model = ScoreTransformer(Ridge(), exclude=["group", "sex", "seller"], query_col="query")
    quotas = [Quota("group", "b"), Quota("sex", "f", min_share=0.5), SHOP[0]]
    pipe = make_pipeline(model, QuotaReRanker(quotas, query_col="query"))
    data, y = X.drop(columns=["score", "relevance"]), X["relevance"]
    scoring = make_ranking_scorer(["representation", "underranking", "ndcg"])
    grid, refit = {"quotareranker__delta": [0, 0.1, 0.2]}, refit_within(max_representation=0.45)
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(pipe, grid, scoring=scoring, refit=refit, cv=GroupKFold(3))
        search.fit(data, y, groups=X["query"])
    curve = tradeoff_curve(pipe, data, y, deltas=[0, 0.1, 0.2], cv=3).groupby("delta").mean()
    np.testing.assert_allclose(
        search.cv_results_["mean_test_representation"], curve["representation"]
    )
    np.testing.assert_allclose(curve["representation"], [0.3, 0.4, 0.5], atol=0.07)
    assert TradeoffDisplay.from_search(search).base_line_.get_ydata()[0] == 0.3
    (point,) = RankingDisplay.from_estimator(search, data).bound_lines_[0].get_xydata()
    assert point == pytest.approx([10, search.best_estimator_[-1].min_count_[0] / 10])
    women = make_ranking_scorer("representation", column="sex")(search, data)
    assert women == pytest.approx((top(search.transform(data))["sex"] == "f").mean())


@may_warn
def test_scorers_the_audit_and_the_plot_count_each_of_a_rows_labels():
    frame = X.assign(tags=TAGS)
    reranker = QuotaReRanker([Quota("tags", max_count=5)], query_col="query").fit(frame)
    held = top(reranker.transform(frame))["tags"].explode().value_counts() / 120
    scorer = make_ranking_scorer(["representation", "parity", "impact_ratio"], group="y")
    assert scorer(reranker, frame)["representation"] == pytest.approx(held["y"])
    assert audit(reranker, frame).groups["share_after"][:3].to_dict() == pytest.approx(dict(held))
    assert RankingDisplay.from_estimator(reranker, frame).after.loc[10, "x"] == pytest.approx(
        held["x"]
    )


def test_the_audit_reports_each_quota_on_one_screen_with_50000_sellers():
    frame = people(100_000, n_queries=5000).assign(seller=np.arange(100_000) // 2)
    frame["seller"] = "seller " + frame["seller"].astype(str)
    reranker = QuotaReRanker([SHOP[0], Quota("group", "b", min_count=5)], query_col="query")
    report = audit(reranker.fit(frame), frame)
    lacking = (5 - (frame["group"] == "b").groupby(frame["query"]).sum()).clip(lower=0)
    misses = report.quotas[["lists_missed", "seats_short", "seats_over"]]
    assert misses.to_numpy().tolist() == [[0, 0, 0], [(lacking > 0).sum(), lacking.sum(), 0]]
    assert len(report.groups) == 50_000
    lines = str(report).splitlines()
    assert len(lines) <= 40 and max(map(len, lines)) <= 100


@pytest.mark.parametrize(
    ("quotas", "params", "message"),
    [
        ([Quota("sex", "f", min_count=4, max_count=3)], {}, "floor of 4 seats, above its cap of 3"),
        ([Quota("sex", "f", min_share=0.31, max_share=0.39)], {}, "above its cap"),
        ([Quota("sex", "f", min_count=11)], {}, "floor of 11 seats, above k=10"),
        ([Quota("sex", min_count=6)], {}, "'sex' add up to 12 seats"),
        ([Quota("sex", "f", min_count=6), Quota("sex", "m")], {}, "add up to 11 seats"),
        ([Quota("sex", max_count=2), Quota("sex", "f", min_count=3)], {}, "above the caps"),
        ([Quota("sex", "f", max_count=2), Quota("sex", "f")], {}, "above the caps"),
        ([Quota("sex", max_share=0.3), Quota("sex")], {"delta": 0.1}, "above the caps"),
        ([Quota("sex", "x", min_count=1)], {}, "'x', which matches no label"),
        ([Quota("age", max_count=1)], {}, "no column 'age'"),
        ([Quota("sex", min_count=1, min_share=0.1)], {}, "both min_count and min_share"),
        ([Quota("sex", max_share=30)], {}, "from 0 to 1; got 30"),
        ([Quota("sex", max_count=0.5)], {}, "whole number"),
        ([Quota("score")], {}, "floor to each of 1,200 labels"),
        ([Quota("sex")], {"delta": -0.1}, "it is a band"),
        ([], {}, "one or more Quota"),
        ([{"column": "sex"}], {}, "one or more Quota"),
        (SHOP, {"k": 10_001}, "k up to 10,000"),
        (SHOP, {"k": None}, "k must be"),
        (SHOP, {"n_pages": 0}, "n_pages must be"),
        (SHOP, {"base": {"a": 1}}, "base must be one of"),
        (SHOP, {"objective": "dcg"}, "objective must be"),
    ],
)
def test_bad_input_fails_at_fit(quotas, params, message):
    with pytest.raises(ValueError, match=message):
        QuotaReRanker(quotas, **params).fit(X)


def test_floors_on_groups_that_overlap_may_add_up_to_more_than_k():
    quotas = [Quota("sex", ["f", "m"], min_count=9), Quota("sex", "f", min_count=8)]
    assert (top(QuotaReRanker(quotas).fit_transform(X))["sex"] == "f").sum() >= 8
    with pytest.raises(InfeasibleBoundsError, match="add up to 11"):
        QuotaReRanker([*quotas, Quota("sex", "m", min_count=3)]).fit(X)


@pytest.mark.parametrize("objective", ["underranking", "score"])
def test_at_the_time_limit(objective, monkeypatch):
    frame = pd.DataFrame({"a": list("xxyy"), "b": list("pqpp"), "score": [4, 3, 2, 1]})
    quotas = [Quota("a", max_count=1), Quota("b", max_count=1)]
    reranker, milp = QuotaReRanker(quotas, k=2, objective=objective).fit(frame), _milp.milp
    gave_up, answers = SimpleNamespace(success=False, x=None), [milp]
    monkeypatch.setattr(_milp, "milp", lambda **k: answers.pop()(**k) if answers else gave_up)
    with pytest.warns(RankingWarning, match="time_limit=10 s in 1 of 1 list.*not proven optimal"):
        assert order_of(reranker.transform(frame))[:2] == [1, 2]
    with pytest.raises(RuntimeError, match=r"No shortlist.*time_limit=10 s"):
        reranker.transform(frame)


@each_with_shares
@pytest.mark.parametrize(
    "params",
    [
        {"sensitive_col": "seller", "max_share": 0.2},
        {"sensitive_col": "score"},
        {"sensitive_col": "tags"},
        {"sensitive_col": ["sex", "group"], "min_share": {"f": 0.5, "b": 0.3}},
        {"sensitive_col": "sex", "min_share": {"f": 0.5, "b": 0.3}},
        {"sensitive_col": ["sex", "group"], "min_share": {"sex": {"f": 0.5}}},
    ],
)
def test_the_other_rerankers_lead_here(cls, params):
    with pytest.raises(ValueError, match="QuotaReRanker"):
        cls(**params).fit(X.assign(tags=TAGS))


def test_under_a_limit_caps_still_come_before_floors():
    frame = pd.DataFrame({"seller": list("aabc"), "new": [0, 1, 0, 0], "score": [4, 3, 2, 1]})
    quotas = [Quota("seller", max_count=1), Quota("new", 1, min_count=1)]
    reranker = QuotaReRanker(quotas, k=2, max_underranking=2)
    ranked, (text,) = with_warnings(reranker.fit_transform, frame)
    assert order_of(ranked) == [0, 2, 1, 3] and "max_underranking=2" in text
    assert audit(reranker, frame).lists["status"].tolist() == ["limited"]


@pytest.mark.parametrize("far", [(9, -1e30), (1.7e38, 0), (1.7e38, -1e30), (np.inf, -1e30)])
def test_a_far_off_score_does_not_blur_the_others(far):
    frame = pd.DataFrame({"a": [0, 0, 1, 0, 1, 0], "b": [0, 0, 0, 1, 1, 0]})
    frame["score"] = [far[0], 8, 7, 6, 1, far[1]]
    quotas = [Quota("a", 1, min_count=1), Quota("b", 1, min_count=1)]
    ranked = QuotaReRanker(quotas, k=3, objective="score").fit_transform(frame)
    assert order_of(ranked)[:3] == [0, 2, 3]


@pytest.mark.parametrize("column", ["seller", ["seller", "size"]])
def test_ids_that_differ_in_case_are_two_sellers_where_the_column_is_only_capped(column):
    frame = pd.DataFrame({"seller": ["0Xk7q", "0Xk7Q", "z"], "size": 1, "score": [3, 2, 1]})
    with pytest.warns(RankingWarning, match="each gets a cap of its own"):
        ranked = QuotaReRanker([Quota(column, max_count=1)], k=2).fit_transform(frame)
    assert order_of(ranked) == [0, 1, 2]
    with pytest.raises(ValueError, match="differ only in case"):
        QuotaReRanker([Quota(column, max_count=1), Quota(column)], k=3).fit(frame)


@pytest.mark.parametrize("blank", [None, np.nan, "", []])
def test_a_capped_column_with_no_label_leaves_the_order(blank):
    frame = pd.DataFrame({"seller": [blank] * 3, "score": [3.0, 2, 1]})
    reranker = QuotaReRanker([Quota("seller", max_count=1)], k=2).fit(frame)
    assert order_of(reranker.transform(frame)) == [0, 1, 2] and audit(reranker, frame).passed
    assert reranker.top_k(frame["score"], frame[["seller"]]).tolist() == [0, 1]
    assert order_of(reranker.transform(frame.assign(seller=list("aab")))) == [0, 2, 1]
    with pytest.raises(ValueError, match="lack a label"):
        QuotaReRanker([Quota("seller", min_count=1)], k=2).fit(frame)


def test_top_k_past_the_last_page_names_n_pages():
    reranker = QuotaReRanker([SHOP[0]], k=10).fit(X)
    with pytest.warns(RankingWarning, match="only the top 10.*n_pages=2"):
        reranker.top_k(X["score"], X, k=20)
    assert len(reranker.set_params(n_pages=2).fit(X).top_k(X["score"], X, k=20)) == 20


@pytest.mark.parametrize("column", ["tags", ["sex", "tags"]])
def test_lists_that_dask_turned_into_text_get_a_warning_at_fit(column):
    dask = pytest.importorskip("dask.dataframe")
    frame = dask.from_pandas(X.assign(tags=TAGS), npartitions=1).compute(scheduler="sync")
    with pytest.warns(RankingWarning, match="Column 'tags' holds text.*convert-string"):
        QuotaReRanker([Quota(column, max_count=5)]).fit(frame)


def test_a_position_in_the_features_is_not_read_from_x_when_they_are_left_out():
    scores = X[["seller", "score"]].to_numpy()
    reranker = QuotaReRanker([Quota(0, max_count=6)]).fit(scores, sensitive_features=X[["sex"]])
    with pytest.raises(ValueError, match="pass that to this call too"):
        reranker.transform(scores)


def test_a_boolean_group_with_no_rows_at_fit_warns_once_and_keeps_its_floor():
    X = pd.DataFrame({"new": [False] * 4, "score": [4, 3, 2, 1]})
    quotas = [Quota("new", value, min_count=1) for value in (True, False)]
    reranker = QuotaReRanker([*quotas, Quota("new", True, max_count=1)], k=2)
    _, (text,) = with_warnings(reranker.fit, X)
    assert "names True" in text
    assert order_of(reranker.transform(X.assign(new=[False, False, True, True])))[:2] == [0, 2]
