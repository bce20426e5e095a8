"""A real LocalCluster and a real SparkSession, against the same rows ranked in memory."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from skfairrank import FairReRanker, Quota, QuotaReRanker, Reserve, ReserveReRanker
from skfairrank.distributed import _keys, _make_job, rank_dask, rank_spark
from skfairrank.exceptions import RankingWarning
from tests.helpers import each_reranker, may_warn, people

pytestmark = may_warn

# Text queries spread over every partition, many ties, and some rows with no label.
X = (
    people(1500, n_queries=25)[["query", "group", "score"]]
    .sample(frac=0.9, random_state=0)
    .round(1)
)
X = X.assign(query="q" + X["query"].astype(str), group=X["group"].mask(X.index % 17 == 0, ""))
X = X.assign(id=np.random.default_rng(0).permutation(len(X))).reset_index(drop=True)
RANKS = ["original_rank", "fair_rank"]


@pytest.fixture(params=["dask", "spark"])
def rank(request):
    engine = request.getfixturevalue(request.param)

    def on_dask(reranker, frame, **options):
        return rank_dask(reranker, engine.from_pandas(frame, npartitions=40), **options).compute()

    def on_spark(reranker, frame, **options):
        spread = engine.createDataFrame(frame)
        assert spread.rdd.getNumPartitions() > 1
        return rank_spark(reranker, spread, n_buckets=5, **options).toPandas()

    return on_dask if request.param == "dask" else on_spark


def fitted(cls=FairReRanker, **params):
    return cls("group", protected="b", delta=0.1, k=40, query_col="query", **params).fit(X)


def ranks_by_id(ranked):
    return ranked.sort_values("id")[RANKS].to_numpy().tolist()


@each_reranker
def test_equals_ranking_in_memory_with_ties_in_frame_order(rank, cls):
    ranked = rank(fitted(cls), X)
    assert list(ranked) == [*X, *RANKS]
    assert ranks_by_id(ranked) == ranks_by_id(fitted(cls).transform(X))


def test_ties_by_a_column_and_old_ranks_replaced(rank):
    reranker = fitted(ascending=True)
    ranked = rank(reranker, fitted().transform(X), tie_col="id")
    assert ranks_by_id(ranked) == ranks_by_id(reranker.transform(X.sort_values("id")))


@pytest.mark.parametrize("base", ["list", "table"])
def test_a_base_a_limit_and_the_rerankers_own_tie_col(rank, base):
    if base == "table":
        base = pd.DataFrame({"b": np.linspace(0.1, 0.4, 25)}, index=X["query"].unique())
    reranker = fitted(base=base, max_underranking=1.5, tie_col="id")
    assert ranks_by_id(rank(reranker, X)) == ranks_by_id(reranker.transform(X))


def test_quotas(rank):
    frame = X.assign(seller=X["id"] % 7)
    quotas = [Quota("seller", max_count=2), Quota("group")]
    reranker = QuotaReRanker(quotas, base="list", n_pages=2, query_col="query").fit(frame)
    assert ranks_by_id(rank(reranker, frame)) == ranks_by_id(reranker.transform(frame))


def test_reserves(rank):
    reserves = [Reserve("open", 5), Reserve("for b", 20, "group", "b")]
    reranker = ReserveReRanker(reserves, query_col="query").fit(X)
    expected = reranker.transform(X).sort_values("id")
    for frame in (X, X.assign(reserve=0)):
        ranked = rank(reranker, frame).sort_values("id")
        assert ranks_by_id(ranked) == ranks_by_id(expected)
        assert ranked["reserve"].fillna("-").tolist() == expected["reserve"].fillna("-").tolist()


def test_list_columns(spark, dask):
    from dask import config

    frame = X.assign(tags=[[f"t{n}" for n in range(5) if id_ >> n & 1] for id_ in X["id"]])
    reranker = QuotaReRanker([Quota("tags", max_count=4)], query_col="query").fit(frame)
    expected = ranks_by_id(reranker.transform(frame))
    assert (
        ranks_by_id(rank_spark(reranker, spark.createDataFrame(frame), n_buckets=3).toPandas())
        == expected
    )
    with config.set({"dataframe.convert-string": False}):
        assert ranks_by_id(rank_dask(reranker, dask.from_pandas(frame, 4)).compute()) == expected
    with pytest.raises(ValueError, match="convert-string"):
        rank_dask(reranker, dask.from_pandas(frame, 4)).compute()


def test_strict_brings_a_workers_warning_to_the_caller(rank):
    with pytest.raises(Exception, match="A group runs out"):
        rank(fitted(), X.assign(group="a"), strict=True)


@pytest.mark.parametrize(("one", "other"), [("3", "3 "), ("q", "\tq")])
def test_strict_sees_a_query_id_that_is_written_in_two_ways(rank, one, other):
    frame = X.assign(query=np.resize([one, other], len(X)))
    with pytest.raises(Exception, match="differ only in type or outer spaces"):
        rank(fitted(), frame, strict=True)


def test_dask_sends_ids_that_look_alike_to_one_partition():
    ids = pd.Series([3, 3.0, "3", " 3\n", "q", "q\xa0", "r"], dtype=object)
    assert pd.factorize(_keys(ids))[0].tolist() == [0, 0, 0, 0, 1, 1, 2]


def test_spark_with_large_types_for_text(spark):
    if spark.version == "4.0.0":
        pytest.skip("its applyInArrow refuses the large types that it sends")
    reranker = ReserveReRanker([Reserve("open", 5)], query_col="query").fit(X)
    spark.conf.set("spark.sql.execution.arrow.useLargeVarTypes", "true")
    try:
        ranked = rank_spark(reranker, spark.createDataFrame(X), n_buckets=2)
        assert ranked.where("reserve = 'open'").count() == 5 * 25
    finally:
        spark.conf.unset("spark.sql.execution.arrow.useLargeVarTypes")


def test_mistakes_fail_before_any_work(rank):
    with pytest.raises(ValueError, match="needs sensitive_col and query_col"):
        rank(FairReRanker("group").fit(X), X)
    with pytest.raises(ValueError, match="no column 'score'"):
        rank(fitted(), X.drop(columns="score"))
    with pytest.raises(TypeError, match="pass the last step"):
        rank(make_pipeline(fitted()), X)


def test_dask_keeps_the_index_and_takes_a_selection(dask):
    frame = dask.from_pandas(X, npartitions=4)
    expected = fitted().transform(X[X["id"] > 99]).query("fair_rank <= 3")["fair_rank"]
    ranked = rank_dask(fitted(), frame[frame["id"] > 99])
    found = ranked[ranked["fair_rank"] <= 3]["fair_rank"].compute()
    pd.testing.assert_series_equal(found.sort_index(), expected)


def test_spark_passes_large_integers_and_nulls_through(spark):
    rows = [("q", "a", 1.0, 2**60 + 1), ("q", None, 2.0, None)]
    frame = spark.createDataFrame(rows, "query string, group string, score double, id long")
    ranked = rank_spark(fitted(), frame).orderBy("fair_rank").collect()
    assert [tuple(row) for row in ranked] == [(*rows[1], 1, 1), (*rows[0], 2, 2)]


@pytest.mark.parametrize(("column", "bad"), [("query", None), ("query", " "), ("score", np.nan)])
def test_a_bad_value_names_its_column_and_no_row_number(rank, column, bad):
    frame = X.astype({"query": object})
    frame.loc[[700, 900], column] = bad
    with pytest.raises(Exception, match=f"Column '{column}' is missing in some rows") as caught:
        rank(fitted(), frame)
    assert "counting from 0" not in str(caught.value)


def test_a_count_says_that_it_is_one_batchs(rank):
    with pytest.raises(Exception, match=r"runs out in \d+ of \d+ list.*Counted in one batch"):
        rank(fitted(), X.assign(group="a"), strict=True)


def test_a_workers_warnings_and_errors_say_what_they_counted():
    job = _make_job(fitted(), X.columns, None, strict=False)
    with pytest.warns(RankingWarning, match=r"25 of 25 lists.*Counted in one batch"):
        job.rank(X.assign(group="a"))
    base = pd.DataFrame({"b": 0.3}, index=X["query"].unique())
    job = _make_job(fitted(base=base), X.columns, None, strict=False)
    with pytest.raises(ValueError, match=r"no row for query.*20 more.*count is of one batch"):
        job.rank(X.assign(query="new " + X["query"]))
