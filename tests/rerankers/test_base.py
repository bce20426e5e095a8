"""Whose shares delta starts from."""

import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from skfairrank import CelisReRanker, FAIRReRanker, FairReRanker, OptimalReRanker
from skfairrank._constraints._binomial import adjusted_level, many_tables, minimum_counts
from skfairrank._utils import _compile
from skfairrank.exceptions import RankingWarning
from skfairrank.inspection import audit
from tests.helpers import (
    best_first,
    each_reranker,
    each_with_shares,
    may_warn,
    order_of,
    people,
)

X = people(600, n_queries=6)[["query", "group", "score"]]


def mixed_lists(n_lists=40, labels=("a", "b", "c", "d", None), longest=45):
    """Interleaved lists with ties, each of a make-up of its own."""
    random = np.random.default_rng(0)
    lists = [
        random.choice(labels, random.integers(1, longest), p=random.dirichlet([0.5] * len(labels)))
        for _ in range(n_lists)
    ]
    query = np.repeat(np.arange(n_lists), list(map(len, lists)))
    frame = pd.DataFrame({"query": query, "group": np.concatenate(lists)})
    frame["score"] = random.integers(15, size=len(frame)) + 6 * (frame["group"] == "a")
    return frame.sample(frac=1, random_state=0)


BOUNDS = [
    {"protected": "b", "delta": 0.1},
    {"protected": ["b", "c"]},
    {"protected": "a", "bound": "upper", "delta": -0.1},
    {},
    {"delta": 0.1},
]
CASES = [
    method.set_params(sensitive_col="group", k=20, **bounds)
    for bounds in BOUNDS
    for method in (
        FairReRanker(eps=1),
        CelisReRanker(),
        OptimalReRanker(window=7),
        OptimalReRanker(window=10, constraint="block"),
        OptimalReRanker(constraint="prefix"),
    )
] + [FAIRReRanker("group", k=20, adjust_alpha=flag, **BOUNDS[0]) for flag in (True, False)]


@may_warn
@pytest.mark.parametrize("reranker", CASES, ids=repr)
@pytest.mark.slow
def test_each_list_ranks_as_if_fitted_on_alone(reranker):
    frame, n_compared = mixed_lists(), 0
    batch = clone(reranker).set_params(base="list", query_col="query").fit(frame)
    ranked = batch.transform(frame)
    worst = (ranked["fair_rank"] / ranked["original_rank"]).max()
    assert worst <= getattr(batch, "underranking_bound_", np.inf)
    for _, rows in frame.groupby("query"):
        try:
            alone = clone(reranker).fit(rows)
        except ValueError:
            continue
        assert alone.predict(rows).tolist() == (-ranked["fair_rank"][rows.index]).tolist()
        n_compared += 1
    assert n_compared >= 10


@may_warn
@pytest.mark.parametrize("reranker", CASES, ids=repr)
def test_a_table_of_each_lists_own_shares_equals_list(reranker):
    frame = mixed_lists(labels=("a", "b", "c"))
    table = pd.crosstab(frame["query"], frame["group"], normalize="index").iloc[::-1, ::-1]
    if reranker.protected and reranker.delta:  # there, only "list" lets an absent group off
        frame = frame[frame.groupby("query")["group"].transform("nunique") == 3]
    by_table, by_list = (
        clone(reranker).set_params(base=base, query_col="query").fit(frame)
        for base in (table, "list")
    )
    assert (by_table.predict(frame) == by_list.predict(frame)).all()


@each_reranker
def test_a_named_population(cls):
    named = cls("group", protected="b", delta=0.05, base={"b": 0.35, "unseen": 0.1}).fit(X)
    assert (named.predict(X) == cls("group", protected="b", delta=0.1).fit(X).predict(X)).all()
    assert named.base_share_ == {"a": 0.7, "b": 0.3}


def test_labels_that_a_population_leaves_out_are_free():
    frame = people(shares=(0.5, 0.3, 0.2))
    band = FairReRanker("group", delta=0.05, base=pd.Series({"c": 0.3, "a": 0.4})).fit(frame)
    assert band.min_count_ == {"a": 7, "b": 0, "c": 5}
    assert band.max_count_ == {"a": 9, "b": 20, "c": 7}


@each_reranker
def test_a_table_gives_each_query_its_own_mix(cls):
    table = pd.DataFrame({"b": [0.2, 0.3, 0.4, 0.5, 0.6, 0.25]})
    reranker = cls("group", protected="b", k=20, base=table, query_col="query").fit(X)
    ranked = reranker.transform(X)
    for query, rows in X.groupby("query"):
        alone = cls("group", protected="b", k=20, base={"b": table["b"][query]})
        alone.set_params(**({"eps": 2} if cls is FairReRanker else {}))
        expected = order_of(alone.fit_transform(rows))
        assert order_of(ranked.loc[rows.index]) == expected
        assert reranker.argsort(rows["score"], rows["group"], qid=query).tolist() == expected
    with pytest.raises(ValueError, match="no row for query 6"):
        reranker.transform(X.assign(query=X["query"] + 1))
    with pytest.raises(ValueError, match="needs its id"):
        reranker.argsort(X["score"], X["group"])


def test_a_table_without_an_index_has_a_query_column():
    pl = pytest.importorskip("polars")
    columns = {"b": [0.5, 0.4, 0.3] * 2, "query": [5, 4, 3, 2, 1, 0]}
    ranks = [
        FairReRanker("group", protected="b", k=20, base=base, query_col="query").fit(X).predict(X)
        for base in (pl.DataFrame(columns), pd.DataFrame(columns).set_index("query"))
    ]
    assert (ranks[0] == ranks[1]).all()


def test_the_audit_has_each_lists_counts():
    frame = pd.concat([best_first("a" * (20 - n) + "b" * n).assign(query=n) for n in (8, 0, 3)])
    reranker = FairReRanker("group", protected="b", base="list", k=10, query_col="query").fit(frame)
    assert audit(reranker, frame).seats.to_numpy().tolist() == [
        [3, "b", 10, 2, 10],
        [8, "b", 10, 4, 10],
    ]


def test_fitted_counts_are_none_where_shares_differ():
    fair, fa_ir, optimal = (
        cls("group", protected="b", base="list").fit(X)
        for cls in (FairReRanker, FAIRReRanker, OptimalReRanker)
    )
    assert fair.min_count_ is fair.max_count_ is optimal.min_count_ is None
    assert fa_ir.mtable_ is fa_ir.p_ is fa_ir.alpha_ is None
    assert fair.base_share_ == {"a": 0.7, "b": 0.3}


@each_with_shares
def test_with_list_a_new_label_is_an_ordinary_group(cls):
    reranker = cls("group", base="list", k=20).fit(X)
    top = order_of(reranker.transform(best_first("x" * 20 + "y" * 20)))[:20]
    assert sum(item >= 20 for item in top) == 10


@each_reranker
def test_with_list_an_absent_group_has_no_floor(cls):
    reranker = cls("group", protected="b", delta=0.3, base="list", k=20).fit(X)
    for label in ("a", None):
        assert order_of(reranker.transform(best_first([label] * 30))) == list(range(30))


def test_with_list_counts_that_fit_would_refuse_become_the_nearest():
    reranker = FairReRanker("group", protected="b", delta=0.2, base="list", k=10).fit(X)
    with pytest.warns(RankingWarning, match="'b' has 9 seats, where its share is 10"):
        assert order_of(reranker.transform(best_first("aa" + "b" * 18)))[:10] == [0, *range(2, 11)]
    assert reranker.underranking_bound_ == 10


@pytest.mark.parametrize("cls", [FairReRanker, CelisReRanker, OptimalReRanker])
def test_every_xing_top_10_is_less_than_a_seat_off_its_pool(cls, xing):
    reranker = cls("sex", base="list", query_col="job", k=10, score_col="position", ascending=True)
    ranked = reranker.set_params(**({"window": 10} if cls is OptimalReRanker else {}))
    ranked = ranked.fit_transform(xing)
    pool = pd.crosstab(xing["job"], xing["sex"], normalize="index")
    seats = pd.crosstab(xing["job"], xing["sex"], ranked["fair_rank"] <= 10, aggfunc="sum")
    assert pool.shape == (57, 3) and (seats.fillna(0) - 10 * pool).abs().max().max() < 1
    assert audit(reranker, xing).passed


@may_warn
@pytest.mark.parametrize("reranker", [CASES[15], CASES[16], CASES[19], CASES[-2]], ids=repr)
@pytest.mark.slow
def test_no_python_call_is_made_per_list(reranker, monkeypatch):
    monkeypatch.setattr(_compile, "WORK_TO_COMPILE", 0)
    calls, cases = [], []
    # Both sizes run once first, so that numba is in the same state for both counts.
    for frame in map(mixed_lists, (400, 2000)):
        fitted = clone(reranker).set_params(base="list", query_col="query").fit(frame)
        fitted.predict(frame)
        cases.append((fitted, frame))
    for fitted, frame in cases:
        events = []
        sys.setprofile(lambda *_, events=events: events.append(1))
        try:
            fitted.predict(frame)
        finally:
            sys.setprofile(None)
        calls.append(len(events))
    assert calls[1] < calls[0] + 400


@pytest.mark.parametrize("adjust", [True, False])
@pytest.mark.slow
def test_binomial_tables_made_together_equal_those_made_alone(adjust):
    random = np.random.default_rng(0)
    lengths = random.integers(1, 130, 200)
    p = np.append([0, 1, 0.5, 0.5, 0.25, 0.75], random.random(194))
    for alpha in (0.1, 0.125):
        alone = [
            minimum_counts(n, share, adjusted_level(n, share, alpha) if adjust else alpha)
            for n, share in zip(lengths.tolist(), p.tolist(), strict=True)
        ]
        assert (many_tables(lengths, p, alpha, adjust) == np.concatenate(alone)).all()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"base": "query"}, "base must be 'fit', 'list'"),
        ({"base": {}}, "one label or more"),
        ({"base": {"a": 70, "b": 30}}, "from 0 to 1; got 70"),
        ({"base": {"a": 0.7, "b": 0.4}}, "add up to 1.1"),
        ({"base": {"a": 0.5, "b": 0.3}}, "add up to 0.8.*shares of base"),
        ({"base": {"a": 0.5, "z": 0.3}}, "base names 'z', which matches no label"),
        ({"base": {"A": 0.5, "b": 0.3}}, "differ only in case"),
        ({"base": {"a": 0.5}, "protected": "b"}, "no share for 'b'"),
        ({"base": "list", "min_share": {"b": 0.3}}, "cannot go with a base"),
        ({"base": "list", "eps": "auto"}, "differ by list"),
        ({"base": pd.DataFrame({"b": [0.3] * 5})}, "no row for query 5"),
        ({"base": pd.DataFrame({"b": [0.3, np.nan]})}, "'b' of base is missing"),
        ({"base": pd.DataFrame({"b": [3, 4]})}, "not a share"),
        ({"base": pd.DataFrame({"b": [0.3, 0.4]}, index=[1, 1])}, "several rows for query 1"),
        ({"base": pd.DataFrame({"a": [0.3, 0.8], "b": 0.3})}, "1.1 for query 1"),
        ({"base": pd.DataFrame({"z": [0.3] * 6})}, "matches no label"),
    ],
)
def test_a_base_that_makes_no_sense(params, message):
    with pytest.raises(ValueError, match=message):
        FairReRanker("group", query_col="query", **params).fit(X)


def test_p_cannot_go_with_a_base():
    with pytest.raises(ValueError, match="cannot go with a base"):
        FAIRReRanker("group", protected="b", p=0.3, base="list").fit(X)
