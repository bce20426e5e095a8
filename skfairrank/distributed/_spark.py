"""Bring each query's rows to one Spark task, and rank them there."""

from typing import Any

from skfairrank._input._params import check_count
from skfairrank.distributed._worker import make_job

_RANKS = ("original_rank", "fair_rank")


def rank_spark(
    reranker: Any, frame: Any, *, tie_col: Any = None, strict: bool = False, n_buckets: int = 1024
) -> Any:
    """Rank a Spark DataFrame lazily with a fitted re-ranker.

    Rows are grouped by a hash of the query, so a query spread over partitions is still one list.
    The workers need skfairrank installed.

    Parameters
    ----------
    reranker, tie_col, strict
        As in :func:`rank_dask`. Spark does not repeat a frame's order after a join or a shuffle,
        so give a unique ``tie_col`` there.
    frame : pyspark.sql.DataFrame
    n_buckets : int, default=1024
        The queries are ranked in this many batches, each of which must fit on one worker.

    Returns
    -------
    pyspark.sql.DataFrame
        With ``original_rank`` and ``fair_rank``. Rows do not keep their order.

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
    # Plain names of our own, since Spark reads dots and backticks, and ignores case.
    own = [f"c{position}" for position in range(len(names))]
    fields, query = frame.schema.fields, functions.col(own[job.query])
    keyed = frame.toDF(*own).withColumn("row", functions.monotonically_increasing_id())
    if "collate" in fields[job.query].dataType.simpleString():
        # Spark knows which spellings are one id. They all take that of their first row.
        first = functions.min_by(query, "row").over(Window.partitionBy(query))
        query = functions.decode(functions.encode(first, "UTF-8"), "UTF-8")
    keyed = keyed.withColumn("qid", query)
    bucket = functions.pmod(functions.xxhash64("qid"), check_count("n_buckets", n_buckets))

    carried = [_carried(field.dataType) for field in fields]
    sent = [
        functions.col(c).cast(as_type).alias(c) if as_type else c
        for c, as_type in zip(own, carried, strict=True)
    ]
    keyed = keyed.select(*sent, "row", "qid", bucket.alias("bucket"))
    null = functions.lit(None).cast("long")
    schema = keyed.select(*own, *(null.alias(name) for name in _RANKS)).schema

    # Arrow, not pandas, which would turn a column of integers with a null into floats.
    def rank(table: Any) -> Any:
        import pyarrow

        rows = table.column("row").to_numpy().argsort()
        table = table.take(rows)
        ranks = job.rank(_named(table.select(own), names), table.column("qid"))
        columns = [column.cast(_in_utc(column.type)) for column in table.select(own).columns]
        return pyarrow.table([*columns, *ranks.values()], names=[*own, *ranks])

    ranked = keyed.groupBy("bucket").applyInArrow(rank, schema)
    output = []
    for name, column, field, as_type in zip(names, own, fields, carried, strict=True):
        back = functions.col(column).cast(field.dataType) if as_type else functions.col(column)
        output.append(name if name in _RANKS else back.alias(name, metadata=field.metadata))
    return ranked.select(*output, *(name for name in _RANKS if name not in names))


def _named(table: Any, names: list[str]) -> Any:
    """Give the columns their names back. Of those that share one, none is needed but as a place."""
    return table.rename_columns(
        [n if names.count(n) == 1 else f"{n} {i}" for i, n in enumerate(names)]
    )


def _carried(kind: Any) -> Any:
    """Return a type in which values of a type that Arrow lacks can ride along, or else None."""
    from pyspark.sql import types

    if isinstance(kind, types.YearMonthIntervalType | types.CalendarIntervalType):
        return types.StringType()
    if isinstance(kind, types.ArrayType) and (inner := _carried(kind.elementType)):
        return types.ArrayType(inner)
    if isinstance(kind, types.MapType) and (inner := _carried(kind.valueType)):
        return types.MapType(kind.keyType, inner)
    if isinstance(kind, types.StructType) and any(_carried(f.dataType) for f in kind.fields):
        parts = [types.StructField(f.name, _carried(f.dataType) or f.dataType) for f in kind.fields]
        return types.StructType(parts)
    return None


def _in_utc(kind: Any) -> Any:
    """Spark sends times in the session's zone, and takes them back only in UTC."""
    import pyarrow

    def within(field: Any) -> Any:
        return field.with_type(_in_utc(field.type))

    if pyarrow.types.is_timestamp(kind) and kind.tz:
        return pyarrow.timestamp(kind.unit, "UTC")
    if pyarrow.types.is_map(kind):
        return pyarrow.map_(within(kind.key_field), within(kind.item_field))
    if pyarrow.types.is_list(kind):
        return pyarrow.list_(within(kind.value_field))
    return pyarrow.struct(list(map(within, kind))) if pyarrow.types.is_struct(kind) else kind
