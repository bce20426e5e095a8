"""What holds for every re-ranker: tables in and out, queries, and other libraries' known faults."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from skfairrank import FairReRanker
from skfairrank.exceptions import InfeasibleBoundsError
from tests.helpers import (
    best_first,
    each_reranker,
    each_with_shares,
    may_warn,
    order_of,
    people,
    with_warnings,
)

X = people()[["query", "group", "score"]]


def ragged():
    """Interleaved lists with text ids and tied scores, from one row up."""
    random = np.random.default_rng(0)
    ids = random.permutation(
        np.repeat([f"q{n}" for n in range(9)], [1, 1, 2, 7, 20, 33, 64, 101, 171])
    )
    return people(shares=(0.5, 0.3, 0.2))[["query", "group", "score"]].assign(query=ids).round(1)


@each_reranker
def test_every_table_type_gives_the_same_ranks_and_comes_back_as_it_came(cls, tables):
    frame = ragged()
    expected, warned = with_warnings(
        cls("group", protected="c", query_col="query").fit_transform, frame
    )
    table = tables.make(frame)
    reranker = cls(tables.key("group"), protected="c", query_col=tables.key("query"))
    output, also_warned = with_warnings(reranker.fit_transform, table)
    assert type(output) is type(table)
    assert (table.shape, output.shape) == ((400, 3), (400, 5))
    for name in ("original_rank", "fair_rank"):
        assert tables.ranks(output, name) == expected[name].tolist()
    assert len(also_warned) == len(warned)


@may_warn
@each_reranker
@pytest.mark.parametrize(
    "params", [{"protected": "c", "delta": 0.1}, {"protected": "b", "k": 40}, {}]
)
def test_a_batch_equals_each_list_alone(cls, params):
    frame = ragged()
    params = params or (
        {"delta": 0.1} if "bound" in cls().get_params() else {"protected": "a", "k": None}
    )
    batch = cls("group", query_col="query", **params).fit_transform(frame)
    alone = cls("group", **params).fit(frame)
    for _, rows in frame.groupby("query"):
        pd.testing.assert_frame_equal(batch.loc[rows.index], alone.transform(rows))
        assert sorted(batch.loc[rows.index, "fair_rank"]) == list(range(1, len(rows) + 1))
    by_score = frame.groupby("query")["score"].rank(method="first", ascending=False)
    assert (batch["original_rank"] == by_score).all()


@may_warn
@each_reranker
def test_arguments_stand_in_for_columns(cls):
    frame = ragged()
    by_column = cls("group", protected="c", query_col="query").fit(frame)
    given = {"sensitive_features": frame["group"].tolist(), "qid": frame["query"].to_numpy()}
    reranker = cls(protected="c").fit(frame["score"].to_numpy(), **given)
    ranks = by_column.transform(frame)["fair_rank"]
    assert (reranker.transform(frame["score"].tolist(), **given)[:, -1] == ranks).all()
    assert reranker.transform(frame["score"], **given)["fair_rank"].equals(ranks)
    assert (reranker.predict(frame["score"], **given) == -ranks).all()
    assert reranker.score(frame["score"], **given) == by_column.score(frame)


@each_reranker
def test_argsort_is_the_order_of_transform(cls):
    reranker = cls("group", protected="b", delta=0.1).fit(X)
    assert reranker.argsort(X["score"], X["group"]).tolist() == order_of(reranker.transform(X))
    assert reranker.argsort([], []).tolist() == []


@each_reranker
def test_ascending_ranks_low_scores_first_with_ties_in_row_order(cls):
    tied = X.round(1)
    low_first = cls("group", protected="b", ascending=True).fit_transform(
        tied.assign(score=-tied["score"])
    )
    assert order_of(low_first) == order_of(cls("group", protected="b").fit_transform(tied))


@each_reranker
def test_x_is_never_changed_and_rerankers_chain(cls):
    before = X.copy()
    first = cls("group", protected="b").fit_transform(X)
    second = cls(
        "group", protected="b", delta=0.1, score_col="fair_rank", ascending=True
    ).fit_transform(first)
    assert list(second) == [*X, "original_rank", "fair_rank"]
    assert second["original_rank"].equals(first["fair_rank"].rename("original_rank"))
    first.iloc[0, 2] = 99.0
    pd.testing.assert_frame_equal(X, before)


def test_chained_arrays_are_not_ranked_backwards():
    first = FairReRanker(1, protected="b").fit_transform(X.to_numpy())
    with pytest.raises(ValueError, match="score_col=-1 and ascending=True"):
        FairReRanker(1, protected="b").fit(first)
    second = FairReRanker(1, protected="b", score_col=-1, ascending=True).fit_transform(first)
    assert (second[:, -2] == first[:, -1]).all()


@pytest.mark.parametrize("dtype", ["i1", "u1", "f2", "u8", "U1", "?"])
def test_an_array_is_widened_to_hold_its_ranks(dtype):
    array = (np.arange(6000).reshape(-1, 2) // 2 % 2).astype(dtype)
    output = FairReRanker(0, delta=1).fit_transform(array)
    assert sorted(output[:, -1]) == list(range(1, 3001))
    assert output[:, :2].tolist() == array.tolist()


@may_warn
@each_reranker
def test_intersections(cls):
    frame = X.assign(sex=np.resize(["f", "m", "m", None], len(X)))
    joined = frame.assign(group=frame["group"] + frame["sex"])
    expected = cls("group", protected="bf", delta=0.05).fit(joined).predict(joined)
    reranker = cls(["group", "sex"], protected=("b", "f"), delta=0.05).fit(frame)
    assert reranker.groups_.tolist() == [("a", "f"), ("a", "m"), ("b", "f"), ("b", "m")]
    assert (reranker.predict(frame) == expected).all()
    pairs = list(zip(frame["group"], frame["sex"], strict=True))
    for features in (
        frame[["sex", "group"]],
        frame[["group", "sex"]].to_numpy(),
        pairs,
        pd.Series(pairs),
    ):
        assert (reranker.predict(frame["score"], sensitive_features=features) == expected).all()
    with pytest.raises(ValueError, match="same sensitive columns"):
        reranker.argsort(frame["score"], frame["group"])


@each_reranker
def test_a_fitted_reranker_holds_no_rows(cls):
    small, large = (cls("group", protected="b").fit(people(n)) for n in (100, 10_000))
    assert len(pickle.dumps(small)) == len(pickle.dumps(large))
    assert large.base_share_ == {"a": 0.7, "b": 0.3}


@each_reranker
def test_numpy_scalars_work_as_parameters(cls):
    frame = X.assign(group=(X["group"] == "b").astype(int))
    plain = cls("group", protected=1, delta=0.1, k=60)
    numpy = clone(plain)
    types = {int: np.int16, float: np.float32, bool: np.bool_, str: np.str_}
    given = {name: value for name, value in plain.get_params().items() if value is not None}
    numpy.set_params(**{name: types[type(value)](value) for name, value in given.items()})
    assert (numpy.fit(frame).predict(frame) == plain.fit(frame).predict(frame)).all()


@each_reranker
def test_a_protected_item_with_a_high_score_keeps_its_place(cls):
    frame = best_first("bbbbbbbbba" + "ab" * 100)
    assert order_of(cls("group", protected="b", delta=-0.3).fit_transform(frame)) == list(
        range(210)
    )


@may_warn
@each_reranker
@pytest.mark.parametrize("delta", [-1, 1])
def test_a_share_of_0_or_1_ends(cls, delta):
    reranker = cls("group", protected="b", delta=delta)
    if cls is FairReRanker and delta == 1:
        with pytest.raises(InfeasibleBoundsError, match="no seat"):
            reranker.fit(X)
        return
    ranked = reranker.fit_transform(X).sort_values("fair_rank")
    assert (
        (ranked["group"][:100] == "b").all()
        if delta == 1
        else ranked["score"].is_monotonic_decreasing
    )


@each_with_shares
def test_a_cap_holds(cls):
    ranked = cls("group", protected="a", bound="upper", delta=-0.2).fit_transform(X)
    assert (ranked.nsmallest(100, "fair_rank")["group"] == "a").sum() == 50


@may_warn
@each_reranker
def test_one_group_alone_is_left_as_it_is(cls):
    assert order_of(cls("group", protected="a").fit_transform(best_first("a" * 30))) == list(
        range(30)
    )
