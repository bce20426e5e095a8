"""tie_col."""

import numpy as np
import pandas as pd
import pytest

from skfairrank import FairReRanker
from skfairrank.exceptions import RankingWarning
from skfairrank.inspection import audit
from tests.helpers import best_first, each_reranker, may_warn, order_of, people

X = people(3000, n_queries=3)[["query", "group", "score"]].round(0)
X["lot"] = np.random.default_rng(0).integers(300, size=len(X))


@each_reranker
@pytest.mark.parametrize("ascending", [False, True])
def test_it_equals_sorting_the_table_first(cls, ascending, tables):
    params = {"protected": "b", "ascending": ascending}
    in_order = X.sort_values("lot", kind="stable")
    expected = cls("group", query_col="query", **params).fit_transform(in_order).sort_index()
    table = tables.make(X)
    keys = {f"{name}_col": tables.key(name) for name in ("query", "score")}
    reranker = cls(tables.key("group"), tie_col=tables.key("lot"), **keys, **params).fit(table)
    for name in ("original_rank", "fair_rank"):
        assert tables.ranks(reranker.transform(table), name) == expected[name].tolist()
    assert audit(reranker, table).passed


@may_warn
@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
@pytest.mark.parametrize(
    "ties",
    [
        [2.5, None, -1.0, 2.5, 0.0],
        [2**60 + 1, None, 3, 2**60 + 1, 2**60],
        ["b", None, "", "b", "a"],
        pd.Categorical(["b", None, "1", "b", "a"], categories=["b", "a", "1"]),
        pd.to_datetime(["2021-01-01", None, "1969-01-01", "2021-01-01", "2020-01-01"]),
    ],
    ids=["floats", "integers", "text", "categories", "dates"],
)
def test_values_ascend_with_missing_ones_last(ties, library):
    frame = best_first("aaaaa").assign(score=1, tie=pd.array(ties))
    if library != "pandas":
        frame = pytest.importorskip("pyarrow").table(frame)
        frame = pytest.importorskip("polars").from_arrow(frame) if library == "polars" else frame
    ranks = -FairReRanker("group", tie_col="tie").fit(frame).predict(frame)
    assert ranks.tolist() == [3, 5, 1, 4, 2]


@may_warn
def test_ordered_categories_keep_their_order():
    grade = pd.Categorical(["low", "high", "mid"], ["high", "mid", "low"], ordered=True)
    frame = best_first("aaa").assign(score=1, grade=grade)
    assert order_of(FairReRanker("group", tie_col="grade").fit_transform(frame)) == [1, 2, 0]


def test_argsort_takes_the_values_and_says_when_it_needs_them():
    reranker = FairReRanker("group", protected="b", tie_col="lot").fit(X)
    order = reranker.argsort(X["score"], X["group"], tie_breaker=X["lot"])
    assert order.tolist() == order_of(reranker.transform(X))
    with pytest.warns(RankingWarning, match="row order.*tie_breaker="):
        reranker.argsort(X["score"], X["group"])


def test_with_a_lottery_the_order_of_the_file_does_not_matter(law):
    law["lot"] = np.random.default_rng(0).permutation(len(law))

    def women(tie_col):
        reranker = FairReRanker("sex", delta=1, score_col="LSAT", tie_col=tie_col)
        files = (law.sort_values("sex", ascending=flag, kind="stable") for flag in (False, True))
        tops = (reranker.fit_transform(file).nsmallest(500, "fair_rank") for file in files)
        return [(top["sex"] == "female").sum() for top in tops]

    assert women(None) == [106, 210]
    assert len(set(women("lot"))) == 1
