"""Dask and Spark equal transform."""

import numpy as np
import pandas as pd
import pytest

from skfairrank.distributed import rank_dask, rank_spark
from tests.helpers import may_warn
from tests.models import D, fair

pytestmark = may_warn
X = D[["query", "group", "score"]].assign(row=np.arange(len(D))).round(1)
FITTED = fair(query_col="query").fit(X)
EXPECTED = FITTED.transform(X)["fair_rank"].tolist()


def from_spark(ranked):
    return [row[0] for row in ranked.orderBy("row").select("fair_rank").collect()]


def test_spark_passes_every_type_of_column_through(spark):
    from pyspark.ml.functions import array_to_vector
    from pyspark.sql.functions import array

    columns = [
        "timestamp_seconds(row * 3600)",
        "cast(timestamp_seconds(row) as timestamp_ntz)",
        "named_struct('at', array(timestamp_seconds(row)), 'n', if(row > 3, row, null))",
        "map('k', timestamp_seconds(row))",
        "date_add(date'2020-01-01', int(row))",
        "cast(row / 7 as decimal(30, 9))",
        "cast(string(row) as binary)",
        "make_dt_interval(row)",
        "make_ym_interval(0, int(row))",
        "array(make_ym_interval(int(row)))",
        "array(interval 1 year)",
        "map(interval 1 year, named_struct('n', 1, 'gap', make_interval(1)))",
        "make_interval(0, int(row), 0, 2)",
        "parse_json(string(row))",
        "collate(group, 'UNICODE_CI')",
        "null",
    ]
    spark.conf.set("spark.sql.session.timeZone", "Europe/Paris")
    try:
        frame = spark.createDataFrame(X).selectExpr(
            "*", *(f"{c} as e{n}" for n, c in enumerate(columns))
        )
        frame = frame.withColumn("vector", array_to_vector(array("score")))
        ranked = rank_spark(FITTED, frame, n_buckets=2)
        assert ranked.dtypes[:-2] == frame.dtypes

        def as_text(table):
            return (
                table.orderBy("row").selectExpr(*(f"string({c})" for c in frame.columns)).collect()
            )

        assert as_text(ranked) == as_text(frame) and from_spark(ranked) == EXPECTED
    finally:
        spark.conf.unset("spark.sql.session.timeZone")


def test_spark_takes_odd_column_names(spark):
    names = ["a.b", "g `x`", "score", "row"]
    reranker = (
        fair(query_col="a.b").set_params(sensitive_col=names[1]).fit(X.set_axis(names, axis=1))
    )
    frame = spark.createDataFrame(X).selectExpr("*", "1", "2", "3", "4")
    frame = frame.toDF(*names, "twice", "twice", "qid", "x.y")
    ranked = rank_spark(reranker, frame, n_buckets=2)
    assert ranked.columns == [*frame.columns, "original_rank", "fair_rank"]
    assert from_spark(ranked) == EXPECTED


def test_ids_that_a_collation_calls_equal_are_one_list(spark):
    frame = spark.createDataFrame(
        X.assign(query=np.resize(["q", "Q", "q"], len(X)) + X["query"].astype(str))
    )
    frame = frame.selectExpr("collate(query, 'UTF8_LCASE') as query", "group", "score", "row")
    assert from_spark(rank_spark(FITTED, frame, n_buckets=3)) == EXPECTED


def test_the_reranker_is_taken_as_it_was_at_the_call(spark, dask):
    reranker = fair(query_col="query").fit(X)
    on_dask = rank_dask(reranker, dask.from_pandas(X, 3))
    on_spark = rank_spark(reranker, spark.createDataFrame(X), n_buckets=2)
    reranker.set_params(delta=0.3).fit(X)
    assert on_dask.compute().sort_index()["fair_rank"].tolist() == from_spark(on_spark) == EXPECTED


@pytest.mark.parametrize(
    "types", [("datetime64[ms]", "datetime64[ns]"), ("int32", "int64"), ("float64", "int64")]
)
def test_ids_of_different_types_in_two_files_are_one_list(dask, tmp_path, types):
    ids = pd.to_datetime(X["query"], unit="D") if "date" in types[0] else X["query"]
    for number, rows in enumerate((slice(330), slice(330, None))):
        X.assign(query=ids.astype(types[number]))[rows].to_parquet(
            tmp_path / f"{number}.parquet", version="2.6"
        )
    ranked = rank_dask(FITTED, dask.read_parquet(tmp_path)).compute()
    assert ranked.sort_values("row")["fair_rank"].tolist() == EXPECTED


def test_a_tie_col_of_unknown_categories_ranks_by_value(dask):
    frame = X.assign(lot=[f"{n:03}" for n in np.random.default_rng(0).permutation(len(X))])
    lazy = dask.from_pandas(frame, 4).astype(
        {"lot": "category", "group": "category", "query": "category"}
    )
    ranked = rank_dask(FITTED, lazy, tie_col="lot").compute().sort_index()
    assert ranked["fair_rank"].equals(
        fair(query_col="query", tie_col="lot").fit_transform(frame)["fair_rank"]
    )


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(np.zeros(len(X), dtype=int), name="query"),
        pd.date_range("2020", periods=len(X), tz="Asia/Tokyo", name="when"),
        pd.Index([f"r{n:03}" for n in range(len(X))]),
        pd.MultiIndex.from_arrays([X["row"], X["row"] % 3], names=["a", None]),
    ],
    ids=["named as a column", "times", "text", "two levels"],
)
@pytest.mark.parametrize("objects", [None, "of pandas", "of Python"])
def test_dask_passes_any_index_and_any_column_through(dask, index, objects):
    from dask import config

    frame = X.assign(big=pd.array([2**60, None] * 300)).set_axis(index)
    frame[7], frame["a.b"] = pd.Timestamp("2020", tz="Asia/Tokyo"), pd.Timedelta(1)
    if objects == "of pandas":
        frame["span"], frame["month"] = pd.cut(X["score"].to_numpy(), 3), pd.Period("2020-01")
    elif objects:
        frame["things"] = [(1, "a"), {2}, None] * 200
    with config.set({"dataframe.convert-string": False}):
        lazy = dask.from_map(
            lambda start: frame[start : start + 200], [0, 200, 400], meta=frame[:0]
        )
        ranked = rank_dask(FITTED, lazy).compute().sort_values("row")
    pd.testing.assert_frame_equal(ranked, FITTED.transform(frame), check_freq=False)
