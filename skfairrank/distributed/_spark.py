"""Bring each query's rows to one Spark task, and rank them there.

Each row gets its position in the frame, and a *bucket*: the hash of its query id, modulo
`n_buckets`. Spark groups the rows by bucket, and hands each bucket to Python as an Arrow table.
That is sorted by position, so that ties break as they would in memory, and ranked. Grouping by
bucket rather than by query lets one call rank many short lists.
"""

from typing import TYPE_CHECKING

from skfairrank._input._params import check_count
from skfairrank._utils._typing import ColumnKey
from skfairrank.distributed._worker import make_job
from skfairrank.rerankers._base import BaseReRanker

if TYPE_CHECKING:
    import pyarrow
    from pyspark.sql import DataFrame
    from pyspark.sql.types import DataType

_ADDED_TYPES = {"original_rank": "long", "fair_rank": "long", "reserve": "string"}


def rank_spark(
    reranker: BaseReRanker,
    frame: "DataFrame",
    *,
    tie_col: ColumnKey = None,
    strict: bool = False,
    n_buckets: int = 1024,
) -> "DataFrame":
    """Rank a Spark DataFrame lazily with a fitted re-ranker.

    Rows are grouped by a hash of the query, so a query spread over partitions is still one list.
    The workers need skfairrank installed.

    Parameters
    ----------
    reranker, tie_col, strict
        As in :func:`rank_dask`. Spark does not repeat a frame's order after a join or a shuffle,
        so give a unique ``tie_col`` there.
    frame : pyspark.sql.DataFrame
        The rows to rank, with the columns that the re-ranker names.
    n_buckets : int, default=1024
        The queries are ranked in this many batches, each of which must fit on one worker.

    Returns
    -------
    pyspark.sql.DataFrame
        With the columns that ``transform`` adds. Rows do not keep their order.

    See Also
    --------
    rank_dask : The same for a Dask DataFrame.

    Examples
    --------
    With a SparkSession called ``spark``:

    >>> from skfairrank import FairReRanker
    >>> from skfairrank.datasets import make_biased_ranking
    >>> from skfairrank.distributed import rank_spark
    >>> X = make_biased_ranking(400, n_queries=4, random_state=0).frame
    >>> reranker = FairReRanker("group", protected="b", query_col="query").fit(X)
    >>> rank_spark(reranker, spark.createDataFrame(X)).where("fair_rank <= 10").count()
    40
    """
    from pyspark.sql import Window, functions

    names, job = frame.columns, make_job(reranker, frame.columns, tie_col, strict)
    # Work under plain names, since Spark parses dots and backticks in a name, and ignores its case.
    own = [f"c{position}" for position in range(len(names))]
    fields, query = frame.schema.fields, functions.col(own[job.query])
    keyed = frame.toDF(*own).withColumn("row", functions.monotonically_increasing_id())
    if "collate" in fields[job.query].dataType.simpleString():
        # Under a collation, "q1" and "Q1" may be one id to Spark, but would be two in Python. Give
        # each id the spelling of its first row. The trip through bytes drops the collation.
        first = functions.min_by(query, "row").over(Window.partitionBy(query))
        query = functions.decode(functions.encode(first, "UTF-8"), "UTF-8")
    keyed = keyed.withColumn("qid", query)
    bucket = functions.pmod(functions.xxhash64("qid"), check_count("n_buckets", n_buckets))

    carried = [_stand_in_type(field.dataType) for field in fields]
    sent = [
        functions.col(c).cast(as_type).alias(c) if as_type else c
        for c, as_type in zip(own, carried, strict=True)
    ]
    keyed = keyed.select(*sent, "row", "qid", bucket.alias("bucket"))
    added = reranker._added_columns()
    nulls = [functions.lit(None).cast(_ADDED_TYPES[name]).alias(name) for name in added]
    schema = keyed.select(*own, *nulls).schema

    # Arrow, not pandas, which would turn a column of integers with a null into floats.
    def rank(table: "pyarrow.Table") -> "pyarrow.Table":
        import pyarrow

        rows = table.column("row").to_numpy().argsort()
        table = table.take(rows)
        batch = table.select(own).set_column(job.query, own[job.query], table.column("qid"))
        ranks = job.rank(_named(batch, names))
        if "reserve" in ranks:
            ranks["reserve"] = pyarrow.array(ranks["reserve"], pyarrow.string(), from_pandas=True)
        columns = [column.cast(_in_utc(column.type)) for column in table.select(own).columns]
        return pyarrow.table([*columns, *ranks.values()], names=[*own, *ranks])

    ranked = keyed.groupBy("bucket").applyInArrow(rank, schema)
    # Restore each column's name, type and metadata. Old ranks are replaced where they stand.
    output = []
    for name, column, field, as_type in zip(names, own, fields, carried, strict=True):
        back = functions.col(column).cast(field.dataType) if as_type else functions.col(column)
        output.append(name if name in added else back.alias(name, metadata=field.metadata))
    return ranked.select(*output, *(name for name in added if name not in names))


def _named(table: "pyarrow.Table", names: list[str]) -> "pyarrow.Table":
    """Give the columns their names back, for the re-ranker to find them by.

    Spark allows a name twice, and narwhals does not, so such columns get their position as a
    suffix. The re-ranker does not use them, or `make_job` would have refused the call.
    """
    return table.rename_columns(
        [name if names.count(name) == 1 else f"{name} {i}" for i, name in enumerate(names)]
    )


def _stand_in_type(dtype: "DataType") -> "DataType | None":
    """Return the type to cast a column to for the trip through Arrow, or None if it needs no cast.

    Spark cannot send year-month and calendar intervals to Python. They travel as text, also inside
    arrays, the values of maps, and structs, and are cast back afterwards.
    """
    from pyspark.sql import types

    if isinstance(dtype, types.YearMonthIntervalType | types.CalendarIntervalType):
        return types.StringType()
    if isinstance(dtype, types.ArrayType) and (inner := _stand_in_type(dtype.elementType)):
        return types.ArrayType(inner)
    if isinstance(dtype, types.MapType) and (inner := _stand_in_type(dtype.valueType)):
        return types.MapType(dtype.keyType, inner)
    if isinstance(dtype, types.StructType) and any(
        _stand_in_type(f.dataType) for f in dtype.fields
    ):
        parts = [
            types.StructField(f.name, _stand_in_type(f.dataType) or f.dataType)
            for f in dtype.fields
        ]
        return types.StructType(parts)
    return None


def _in_utc(dtype: "pyarrow.DataType") -> "pyarrow.DataType":
    """Return an Arrow type with every time zone in it, however deeply nested, changed to UTC.

    Spark sends timestamps in the session's zone, and takes them back only in UTC.
    """
    import pyarrow

    def convert(field: "pyarrow.Field") -> "pyarrow.Field":
        return field.with_type(_in_utc(field.type))

    if pyarrow.types.is_timestamp(dtype) and dtype.tz:
        return pyarrow.timestamp(dtype.unit, "UTC")
    if pyarrow.types.is_map(dtype):
        return pyarrow.map_(convert(dtype.key_field), convert(dtype.item_field))
    if pyarrow.types.is_list(dtype):
        return pyarrow.list_(convert(dtype.value_field))
    if pyarrow.types.is_struct(dtype):
        return pyarrow.struct([convert(field) for field in dtype])
    return dtype
