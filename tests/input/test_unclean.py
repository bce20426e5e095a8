"""Input that is not clean: one test for each row of the table in the docs."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

from skfairrank import FairReRanker
from skfairrank.exceptions import InfeasibleBoundsError, RankingWarning
from tests.helpers import (
    best_first,
    each_reranker,
    each_with_shares,
    order_of,
    people,
    with_warnings,
)

X = people()[["group", "score"]]
IS_B = X["group"] == "b"


def ranks(cls, frame=X, protected="b", **params):
    return cls("group", protected=protected, **params).fit(frame).predict(frame).tolist()


@each_reranker
@pytest.mark.parametrize(
    "dtype",
    [
        "bool",
        "int8",
        "uint64",
        "float32",
        "boolean",
        "Int64",
        "Float64",
        "category",
        "object",
        "int64[pyarrow]",
        "bool[pyarrow]",
    ],
)
@pytest.mark.parametrize("one", [1, 1.0, True])
def test_label_types(cls, dtype, one):
    assert ranks(cls, X.assign(group=IS_B.astype(int).astype(dtype)), one) == ranks(cls)


@each_reranker
def test_text_label_types_and_unused_categories(cls):
    for dtype in ("object", "string", "string[pyarrow]", pd.CategoricalDtype(["z", "b", "B", "a"])):
        frame = X.astype({"group": dtype})
        assert ranks(cls, frame) == ranks(cls)
        assert cls("group", protected="b").fit(frame).groups_.tolist() == ["a", "b"]


@each_reranker
def test_one_true_and_one_point_zero_are_one_label(cls):
    mixed = [[[0, 0.0, False], [1, 1.0, True]][flag][i % 3] for i, flag in enumerate(IS_B)]
    assert ranks(cls, X.assign(group=pd.Series(mixed, dtype=object)), True) == ranks(cls)
    assert ranks(cls, X.assign(group=~IS_B), False) == ranks(cls)


@pytest.mark.parametrize("kind", ["String", "Categorical", "Enum", "Boolean", "Int64", "Float64"])
def test_polars_labels_with_nulls(kind):
    pl = pytest.importorskip("polars")
    a, b = {"Boolean": (False, True), "Int64": (2**60, 2**60 + 1), "Float64": (0.0, 1.0)}.get(
        kind, "ab"
    )
    labels = [None if i % 9 == 0 else b if flag else a for i, flag in enumerate(IS_B)]
    dtype = pl.Enum(["z", "b", "a"]) if kind == "Enum" else getattr(pl, kind)
    frame = pl.DataFrame({"group": pl.Series(labels, dtype=dtype), "score": X["score"].to_numpy()})
    expected = ranks(FairReRanker, X.assign(group=X["group"].mask(X.index % 9 == 0)))
    assert ranks(FairReRanker, frame, b) == expected


@each_reranker
def test_index_and_column_order_do_not_matter(cls):
    reranker = cls("group", protected="b").fit(X)
    odd = (
        X.set_axis(np.random.default_rng(0).integers(9, size=len(X))).assign(extra=1).iloc[:, ::-1]
    )
    for fitted in (reranker, cls(0, protected="b", score_col=1).fit(X)):
        output = fitted.transform(odd)
        pd.testing.assert_frame_equal(output.iloc[:, :3], odd)
        assert (-output["fair_rank"]).tolist() == ranks(cls)


@each_with_shares
@pytest.mark.parametrize("missing", [np.nan, None, pd.NA, "", "  "])
def test_a_missing_label_is_in_a_free_group(cls, missing):
    labels = X["group"].astype(object).to_numpy(copy=True)
    labels[::5] = "free"
    shares = {"min_share": {"b": 0.3}, "max_share": {"a": 0.5}, "k": 60}
    expected = ranks(cls, X.assign(group=labels), None, **shares)
    labels[::5] = missing
    reranker = cls(**shares).fit(X["score"], sensitive_features=labels.tolist())
    assert reranker.predict(X["score"], sensitive_features=labels).tolist() == expected
    assert reranker.groups_.tolist() == ["a", "b"]
    assert sum(reranker.base_share_.values()) == pytest.approx(0.8)


@each_reranker
def test_with_protected_a_new_or_missing_label_is_one_of_the_rest(cls):
    reranker = cls("group", protected="b").fit(X)
    for other in ("new", None):
        assert reranker.predict(X.assign(group=X["group"].where(IS_B, other))).tolist() == ranks(
            cls
        )


@each_with_shares
def test_otherwise_a_new_label_is_free_and_warns_once(cls):
    reranker, group = cls("group", delta=0.1).fit(X), X["group"].astype(object)
    new = X.assign(group=group.mask(X.index < 4, "y").mask(X.index < 1, "x"))
    found, warned = with_warnings(reranker.predict, new)
    assert len(warned) == 1 and "('x', 'y') put 4 rows" in warned[0]
    assert (found == reranker.predict(X.assign(group=group.mask(X.index < 4)))).all()


@each_reranker
@pytest.mark.parametrize("other", ["B", " b", "b\u00a0"])
def test_two_spellings(cls, other):
    mixed = X.assign(group=X["group"].mask(X.index == 3, other))
    reranker = cls("group", protected="b").fit(X)
    for call, frame in ((reranker.transform, X.replace("b", other)), (reranker.fit, mixed)):
        with pytest.raises(ValueError, match="differ only in case or outer spaces") as error:
            call(frame)
        assert "'b'" in str(error.value) and repr(other) in str(error.value)


def test_an_accent_is_the_same_however_it_is_stored():
    one, two = "S\u00fcd", "Su\u0308d"
    mixed = X.assign(group=np.where(IS_B, np.resize([one, two], len(X)), "Nord"))
    assert ranks(FairReRanker, mixed, one) == ranks(FairReRanker, mixed, two) == ranks(FairReRanker)


def test_two_spellings_in_an_intersection():
    frame = X.assign(sex="f")
    with pytest.raises(ValueError, match="'f' and 'F'"):
        FairReRanker(["group", "sex"]).fit(frame).transform(frame.assign(sex="F"))


@pytest.mark.parametrize("labels", [IS_B, IS_B.astype(int)])
def test_labels_that_became_text_after_fit(labels):
    reranker = FairReRanker("group", protected=1).fit(X.assign(group=labels))
    with pytest.raises(ValueError, match="differ only in type"):
        reranker.transform(X.assign(group=labels.astype(str)))


@each_reranker
@pytest.mark.parametrize("protected", ["c", ["b", "c"], ("a", "b"), 1])
def test_protected_matches_no_label(cls, protected):
    with pytest.raises(ValueError, match="labels found are 'a', 'b'"):
        cls("group", protected=protected).fit(X)


@each_with_shares
@pytest.mark.parametrize("name", ["min_share", "max_share"])
def test_a_shares_key_matches_no_label(cls, name):
    with pytest.raises(ValueError, match=f"{name} names 'c'.*'a', 'b'"):
        cls("group", **{name: {"c": 0.5}}).fit(X)


RISING = {
    "negative and infinite": np.array([-np.inf, -2.5, -1e-300, 0, 3, np.inf]),
    "unsigned": np.array([0, 1, 2**63, 2**64 - 2, 2**64 - 1], dtype="u8"),
    "past 2**53": np.array([-(2**63), 2**53, 2**53 + 1, 2**63 - 2, 2**63 - 1]),
    "nullable": pd.array([2**53, 2**53 + 1, 2**53 + 2], dtype="Int64"),
    "python": [-(10**400), 0.5, Fraction(2, 3), Decimal("0.7"), 2**64, 2**64 + 1, 10**400, np.inf],
    "mixed list": [0.5, 2**53, 2**53 + 1],
    "text": [
        "-inf",
        "-10",
        "-9",
        " 2",
        "10",
        "1e2",
        "9007199254740992",
        "9007199254740993",
        "1e999",
        "inf",
    ],
    "long text": pd.array(
        ["0.1", "0.10000000000000000001", "0.10000000000000000002"], dtype="string"
    ),
    "categories": pd.Categorical([1, 2, 10], categories=[10, 1, 2]),
    "long double": 1 + np.arange(3) * np.finfo(np.longdouble).eps,
}


@pytest.mark.filterwarnings("ignore:The ranking is too short")
@each_reranker
@pytest.mark.parametrize("name", RISING)
def test_scores_are_ordered_by_their_true_value(cls, name):
    scores, labels = RISING[name], ["a"] * len(RISING[name])
    for ascending in (True, False):
        reranker = cls(protected="a", delta=-1, ascending=ascending).fit(
            scores, sensitive_features=labels
        )
        assert (
            reranker.argsort(scores, labels).tolist()
            == list(range(len(labels)))[:: 1 if ascending else -1]
        )


def test_equal_scores_written_differently_tie():
    reranker = FairReRanker("group", delta=1).fit(X)
    assert reranker.argsort(["1.0", "1", "1.00", "-0", "0"], list("aaaaa")).tolist() == [
        0,
        1,
        2,
        3,
        4,
    ]


@each_with_shares
def test_infinite_scores_with_three_groups(cls):
    frame = people(shares=(0.4, 0.3, 0.3))
    frame.loc[:3, "score"] = [np.inf, -np.inf, np.inf, -np.inf]
    found = cls("group", delta=0.1).fit_transform(frame)["fair_rank"]
    assert found[0] == 1 and found[2] <= 3
    assert found[[1, 3]].tolist() == [399, 400]


@each_reranker
@pytest.mark.parametrize(
    ("column", "value", "problem"),
    [
        ("score", np.nan, "missing"),
        ("score", None, "missing"),
        ("score", " ", "missing"),
        ("score", "NaN", "missing"),
        ("score", "0,5", "not a number"),
        ("query", None, "missing"),
        ("query", "", "missing"),
    ],
)
def test_a_missing_score_or_query(cls, column, value, problem):
    frame = X.assign(query="q")
    reranker = cls("group", protected="b", query_col="query").fit(frame)
    frame = frame.astype({column: object})
    frame.loc[[7, 9], column] = value
    for call in (reranker.transform, reranker.fit):
        with pytest.raises(
            ValueError, match=f"'{column}' is {problem} in 2 of 400 rows; the first is row 7"
        ):
            call(frame)


@pytest.mark.parametrize(
    ("ids", "n_warnings"), [(["nurse", "nurse "], 1), ([1, "1"], 1), (["aB3", "Ab3"], 0)]
)
@pytest.mark.parametrize("dtype", [object, "category"])
def test_query_ids_that_look_like_one(ids, n_warnings, dtype):
    reranker = FairReRanker("group", protected="b", k=20, query_col="query").fit(X.assign(query=0))
    frame = X.assign(query=pd.array(ids * 200, dtype=dtype))
    ranked, warned = with_warnings(reranker.transform, frame)
    assert ranked["fair_rank"].max() == 200
    assert [f"such as {ids[0]!r} and {ids[1]!r}" in text for text in warned] == [True] * n_warnings


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
@pytest.mark.parametrize(
    "scores", [[1, None], [1.0, None], [1.0, np.nan], ["1", None], [None, None]]
)
def test_a_missing_score_in_arrow_memory(library, scores):
    module = pytest.importorskip(library)
    table = (module.DataFrame if library == "polars" else module.table)(
        {"group": ["a", "b"], "score": scores}
    )
    with pytest.raises(ValueError, match="'score' is missing"):
        FairReRanker("group").fit(table)


def test_a_masked_score_is_missing():
    with pytest.raises(ValueError, match="missing in 1 of 2"):
        FairReRanker().fit(np.ma.array([1.0, 2.0], mask=[0, 1]), sensitive_features=["a", "b"])


@each_reranker
def test_a_column_that_is_not_there(cls):
    with pytest.raises(ValueError, match=r"no column 'sex' for sensitive_col.*'group', 'score'"):
        cls("sex", protected="b").fit(X)
    with pytest.raises(ValueError, match=r"no column 'q' for query_col.*'group', 'score'"):
        cls("group", protected="b", query_col="q").fit(X)
    with pytest.raises(ValueError, match=r"no column 'score'.*'group'.*ScoreTransformer"):
        cls("group", protected="b").fit(X[["group"]])
    with pytest.raises(ValueError, match=r"an array with n_features=2"):
        cls("group", protected="b").fit(X.to_numpy())
    with pytest.raises(ValueError, match=r"last column.*cannot also be the default score"):
        cls(1, protected=1).fit(np.eye(2))
    with pytest.raises(ValueError, match="2 columns named 'score'"):
        cls("group", protected="b").fit(X[["group", "score", "score"]])
    with pytest.raises(ValueError, match="set sensitive_col, or pass sensitive_features"):
        cls(protected="b").fit(X)


@pytest.mark.parametrize(
    ("names", "hint"),
    [
        (["group;score"], "separator"),
        (["Title", "Unnamed: 1"], "skiprows"),
        (["group ", "x"], "outer spaces"),
    ],
)
def test_a_misread_file_gets_a_hint(names, hint):
    with pytest.raises(ValueError, match=hint):
        FairReRanker("group").fit(pd.DataFrame([range(len(names))], columns=names))


@each_reranker
@pytest.mark.parametrize("n_rows", [1001, 50_000])
def test_a_continuous_column(cls, n_rows):
    with pytest.raises(ValueError, match=r"more than 1,000.*looks continuous. Bin it"):
        cls("score", protected=0).fit(pd.DataFrame({"score": np.arange(n_rows)}))


def test_a_thousand_groups_are_allowed_but_not_more_by_intersection():
    frame = best_first(list(range(1000)) * 2).assign(half=np.repeat([0, 1], 1000))
    assert len(FairReRanker("group").fit(frame).groups_) == 1000
    with pytest.raises(ValueError, match=r"intersection.*more than 1,000"):
        FairReRanker(["group", "half"]).fit(frame)


@each_with_shares
@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"min_share": {"a": 0.7, "b": 0.6}}, "add up to 1.3.*Lower min_share"),
        ({"max_share": {"a": 0.5, "b": 0.4}}, "add up to 0.9.*Raise max_share"),
        ({"min_share": {"a": 0.6}, "max_share": {"a": 0.5}}, "0.6, is above.*0.5. Lower"),
        ({"delta": -0.1}, "delta=-0.1.*0 or more"),
    ],
)
def test_bounds_that_contradict(cls, params, message):
    with pytest.raises(InfeasibleBoundsError, match=message):
        cls("group", **params).fit(X)


@each_with_shares
@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"min_share": {"a": np.nan}}, "from 0 to 1; got nan"),
        ({"max_share": {"a": 30}}, "from 0 to 1; got 30"),
        ({"min_share": 0.3}, "dict of shares"),
        ({"min_share": {}}, "name no group"),
        ({"min_share": {"a": 0.1}, "delta": 0.1}, "cannot go with"),
        ({"min_share": {"a": 0.1}, "protected": "a"}, "cannot go with"),
        ({"bound": "upper"}, "Name it in protected"),
        ({"bound": "both"}, "'lower', 'upper'"),
    ],
)
def test_bounds_that_make_no_sense(cls, params, message):
    with pytest.raises(ValueError, match=message):
        cls("group", **params).fit(X)


@each_reranker
@pytest.mark.parametrize(
    "params",
    [
        {"delta": np.nan},
        {"delta": "0.1"},
        {"k": np.nan},
        {"k": 0},
        {"k": 2.5},
        {"k": True},
        {"protected": np.nan},
        {"protected": []},
        {"ascending": "no"},
    ],
)
def test_a_bad_parameter_fails_at_fit_and_leaves_it_unfitted(cls, params):
    reranker = cls("group", protected="b").fit(X).set_params(**params)
    with pytest.raises(ValueError, match=f"{next(iter(params))} must be"):
        reranker.fit(X)
    with pytest.raises(NotFittedError):
        reranker.transform(X)


@each_reranker
def test_a_group_that_runs_out(cls):
    reranker = cls("group", protected="b", query_col="query").fit(X.assign(query=0))
    scarce = best_first("a" * 108 + "b" * 12)
    frame = pd.concat([X.assign(query="fine"), scarce.assign(query="x"), scarce.assign(query="y")])
    ranked, warned = with_warnings(reranker.transform, frame)
    table = getattr(reranker, "mtable_", None)
    rank = 41 if table is None else np.argmax(table > 12) + 1
    rank = 55 if cls.__name__ == "OptimalReRanker" else rank  # 6 in 20 can wait for 14 more ranks
    assert len(warned) == 1 and "2 of 3 lists" in warned[0] and f"from rank {rank} " in warned[0]
    assert "query 'x'" in warned[0]
    assert sorted(ranked["fair_rank"][-120:]) == list(range(1, 121))
    assert ranked[-120:].query("group == 'b'")["fair_rank"].max() < rank


@each_reranker
def test_a_list_too_short_for_any_bound(cls):
    params = {"protected": "b"} if cls.__name__ != "CelisReRanker" else {"delta": 0.2}
    frame = best_first("aab")
    if "delta" in params:
        frame = frame[:1]
    with pytest.warns(
        RankingWarning, match=r"too short.*1 of 1 list.*(eps|delta|window)"
    ) as caught:
        ranked = cls("group", **params).fit(X).transform(frame)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert order_of(ranked) == list(range(len(frame)))


@each_reranker
def test_no_rows(cls, tables):
    table = tables.make({"query": np.zeros(400), **X})
    reranker = cls(tables.key("group"), protected="b", query_col=tables.key("query")).fit(table)
    output = reranker.transform(table[:0])
    assert type(output) is type(table) and output.shape == (0, 5)
    with pytest.raises(ValueError, match="no rows"):
        reranker.fit(table[:0])


@each_reranker
def test_qid_at_fit_but_not_later(cls):
    reranker = cls("group", protected="b").fit(X, qid=X.index % 2)
    for call in (reranker.transform, reranker.predict, reranker.score):
        with pytest.raises(ValueError, match="never pooled"):
            call(X)


@each_reranker
def test_relevance_that_ndcg_cannot_take(cls):
    reranker = cls("group", protected="b").fit(X)
    with pytest.raises(ValueError, match=r"negative.*gain='exp'"):
        reranker.score(X, X["score"])
    with pytest.raises(ValueError, match=r"not a number.*relevance='score'"):
        reranker.score(X, X["group"])


def test_arguments_of_another_length():
    for name in ("sensitive_features", "qid"):
        with pytest.raises(ValueError, match=f"{name} has 3 rows, but the ranking has 400"):
            FairReRanker("group").fit(X, **{name: [1, 2, 3]})


def test_a_lazy_frame():
    pl = pytest.importorskip("polars")
    with pytest.raises(TypeError, match="Collect it first"):
        FairReRanker("group").fit(pl.LazyFrame({"group": ["a"], "score": [1]}))


@each_with_shares
@pytest.mark.parametrize("dtype", [bool, "boolean", int])
@pytest.mark.parametrize(
    "params", [{"min_share": {True: 0.2}}, {"protected": True, "delta": 0.2}], ids=repr
)
def test_a_boolean_that_nobody_has_keeps_its_floor_for_later_lists(cls, dtype, params):
    nobody = best_first([False] * 40).astype({"group": dtype})
    reranker = cls("group", k=10, **params)
    ranked, warned = with_warnings(reranker.fit_transform, nobody)
    assert order_of(ranked) == list(range(40)) and "True, which matches no label" in warned[0]
    later = best_first([False] * 30 + [True] * 10).astype({"group": dtype})
    assert later["group"][order_of(reranker.transform(later))[:10]].sum() == 2


@pytest.mark.parametrize(("labels", "named"), [([0, 2], 1), (["False"], True), ([False], "True")])
def test_any_other_label_that_nobody_has_is_refused(labels, named):
    with pytest.raises(ValueError, match="matches no label"):
        FairReRanker("group", min_share={named: 0.2}).fit(best_first(labels * 20))
