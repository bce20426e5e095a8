"""Rank Dask and Spark frames, one whole query at a time.

Lists are ranked independently, so the work is to bring all the rows of a query to one worker, in
their original order, and to call the fitted re-ranker there. A *batch* is the rows that one task
gets: some whole queries.
"""

# Both engines take the same three steps:
#
# 1. Each row gets its position in the frame, and a hash of its query id.
# 2. The engine groups the rows by that hash, which does not keep their order.
# 3. A worker sorts its batch by position, so that ties break as they would in memory, and gives it
#    to `_Job.rank`.

import copy
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skfairrank._input._columns import names_a_column
from skfairrank._input._params import check_count
from skfairrank._input._spelling import label_key
from skfairrank._input._table import BadRows, Table
from skfairrank._policy._base import policy_of
from skfairrank._utils._typing import ColumnKey, IntArray, TableLike
from skfairrank._utils._warn import collected_warnings, warn
from skfairrank.exceptions import RankingWarning
from skfairrank.rerankers._base import BaseReRanker

if TYPE_CHECKING:
    import dask.dataframe as dd
    import pyarrow
    from pyspark.sql import DataFrame
    from pyspark.sql.types import DataType

__all__ = ["rank_dask", "rank_spark"]


@dataclass(frozen=True)
class _Job:
    """All that a worker needs to rank a batch. It is pickled and sent with each task.

    Attributes
    ----------
    reranker : BaseReRanker
        A copy of the user's. The frame is ranked lazily, and fitting the original again in the
        meantime must not change the result.
    tie_col, strict
        As in `rank_dask`.
    query : int
        The position of the query column in the frame.
    """

    reranker: BaseReRanker
    tie_col: ColumnKey
    strict: bool
    query: int

    def rank(self, table: TableLike) -> dict[str, Any]:
        """Return the columns to add to a batch: the two ranks, and the reserve if there is one."""
        policy = policy_of(self.reranker)
        # A row's position in a batch is of no use to anyone, and a count in one needs a note.
        try:
            with collected_warnings() as messages:
                result = policy.solve(policy.read(table, tie_col=self.tie_col))
        except BadRows as error:
            where = f"in some rows, one of them with {error.value!r}"
            raise ValueError(f"{error.name} is {error.problem} {where}. {error.hint}") from None
        except ValueError as error:
            error.args = (f"{error} (Any count is of one batch of queries, not the whole frame.)",)
            raise
        note = "(Counted in one batch of queries, not in the whole frame.)"
        messages += [f"{diagnostic.message()} {note}" for diagnostic in result.diagnostics]
        if self.strict and messages:
            raise RankingWarning(" ".join(messages))
        for message in messages:
            warn(message)
        return policy.pandas_columns(result)


def _make_job(
    reranker: object, columns: Iterable[ColumnKey], tie_col: ColumnKey, strict: bool
) -> _Job:
    """Check the call against the frame's column names, and return the job for the workers.

    A mistake such as a missing column thus fails at once, rather than later on a worker.
    """
    if not isinstance(reranker, BaseReRanker):
        raise TypeError(
            f"Expected a fitted re-ranker; got {type(reranker).__name__}. For a Pipeline, score "
            "the frame first, and pass the last step."
        )
    by_query = names_a_column(reranker.query_col)
    # Quotas and reserves name their own columns, so their re-rankers have no sensitive_col.
    lacks_labels = hasattr(reranker, "sensitive_col") and reranker.sensitive_col is None
    if not by_query or lacks_labels:
        raise ValueError(
            "A distributed frame is ranked by its columns, so the re-ranker needs sensitive_col "
            "and query_col. One list must fit on one worker: collect it, and call transform."
        )
    # Reading a table with no rows finds the re-ranker's columns.
    found = policy_of(reranker).read(pd.DataFrame(columns=columns), tie_col=tie_col).columns
    query = found.locate(reranker.query_col, "query_col")
    return _Job(copy.deepcopy(reranker), tie_col, strict, query)


# Dask. Its shuffle sees only plain column names of our own and a default index. The frame's own
# names and index are put back on the worker.

_POSITION, _KEY = "__skfairrank_row", "__skfairrank_key"


def rank_dask(
    reranker: BaseReRanker,
    frame: "dd.DataFrame",
    *,
    tie_col: ColumnKey = None,
    strict: bool = False,
) -> "dd.DataFrame":
    """Rank a Dask DataFrame lazily with a fitted re-ranker.

    Rows are shuffled by query, so a query spread over partitions is still one list. Each list,
    and each partition after the shuffle, must fit on one worker.

    Parameters
    ----------
    reranker : re-ranker
        Fitted on a frame, with ``sensitive_col`` and ``query_col``.
    frame : dask.dataframe.DataFrame
        The rows to rank, with the columns that the re-ranker names.
    tie_col : str, default=None
        A column that orders rows of equal score, in place of the re-ranker's own ``tie_col``. Rows
        that still tie rank in the frame's order: by partition, then by row.
    strict : bool, default=False
        Whether a :class:`~skfairrank.exceptions.RankingWarning` is raised as an error. Otherwise
        it goes to the worker's log.

    Returns
    -------
    dask.dataframe.DataFrame
        With the columns that ``transform`` adds. Rows keep their index, but not their order.

    See Also
    --------
    rank_spark : The same for a Spark DataFrame.

    Notes
    -----
    The ranks are those that ``transform`` would give the whole frame, with the re-ranker as it is
    at this call. The workers need skfairrank installed.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> from skfairrank import FairReRanker
    >>> from skfairrank.datasets import make_biased_ranking
    >>> from skfairrank.distributed import rank_dask
    >>> X = make_biased_ranking(400, n_queries=4, random_state=0).frame
    >>> reranker = FairReRanker("group", protected="b", query_col="query").fit(X)
    >>> ranked = rank_dask(reranker, dd.from_pandas(X, npartitions=3)).compute()
    >>> ranked["fair_rank"].sort_index().equals(reranker.transform(X)["fair_rank"])
    True
    """
    job = _make_job(reranker, frame.columns, tie_col, strict)
    from dask.dataframe.utils import make_meta

    empty = make_meta(frame)
    by_query = frame.map_partitions(_label_rows, job.query, meta=_label_rows(empty, job.query))
    arrow_safe = all(map(_suits_arrow, make_meta(by_query).dtypes))
    by_query = by_query.shuffle(on=_KEY, shuffle_method=None if arrow_safe else "tasks")
    meta = empty.assign(original_rank=np.empty(0, np.int64), fair_rank=np.empty(0, np.int64))
    if "reserve" in policy_of(reranker).added_columns:
        meta = meta.assign(reserve=pd.Series(["text"]).array[:0])
    # Dask looks inside the arguments that it passes on, and may align or compute a pandas object.
    return by_query.map_partitions(partial(_rank, job, empty), meta=meta)


def _suits_arrow(dtype: np.dtype[Any] | pd.api.extensions.ExtensionDtype) -> bool:
    """Tell whether a column of this dtype comes through Dask's default shuffle unchanged.

    On a cluster that shuffle goes through Arrow, which changes or refuses Python objects. The
    "tasks" shuffle takes any dtype.
    """
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = dtype.categories.dtype
    return dtype.kind in "biufmM" or isinstance(dtype, pd.StringDtype | pd.ArrowDtype)


def _label_rows(
    part: pd.DataFrame, query: int, partition_info: dict[str, Any] | None = None
) -> pd.DataFrame:
    """Prepare a partition for the shuffle. `query` is the position of its query column.

    The columns are renamed c0, c1, ..., and the index levels become the columns i0, i1, ... Then
    come the row's position and its key. Dask fills in `partition_info`.
    """
    number = partition_info["number"] if partition_info else 0
    levels = {f"i{n}": part.index.get_level_values(n) for n in range(part.index.nlevels)}
    safe = part.set_axis([f"c{n}" for n in range(part.shape[1])], axis=1).reset_index(drop=True)
    # With the partition's number in the high bits, no partition needs the others' lengths.
    position = (number << 40) + np.arange(len(part), dtype=np.int64)
    return safe.assign(**levels, **{_POSITION: position, _KEY: _keys(part.iloc[:, query])})


def _keys(ids: pd.Series) -> IntArray:
    """Hash query ids so that equal ones agree, whatever type each partition gives them.

    Two files of one data set may store the id 7 as int32 and as float64, and Dask's own hash
    would send those rows to different partitions. A missing id gets the key 0.
    """
    codes, uniques = pd.factorize(ids)
    if uniques.dtype.kind in "biuf":
        hashes = pd.util.hash_array(uniques.to_numpy(dtype=float) + 0.0)  # -0.0 becomes 0.0
    else:
        # Ids that share a hash only share a partition, so a coarse one does no harm.
        keys = [
            _coarse(label_key(value) if isinstance(value, date) else value) for value in uniques
        ]
        numbers = np.array([key if isinstance(key, float) else np.nan for key in keys], dtype=float)
        text = pd.util.hash_array(np.array(list(map(str, keys)), dtype=object))
        hashes = np.where(np.isnan(numbers), text, pd.util.hash_array(numbers))
    return np.append(hashes.view(np.int64), 0)[codes]  # a missing id has the code -1


def _coarse(key: object) -> float | str:
    """Reduce an id to a float or text that equal ids share. A time keeps its whole seconds.

    So do ids such as 3, "3" and "3 ". They are different lists, but a worker must see them together
    to warn that they may be meant as one.
    """
    if isinstance(key, pd.Timestamp):
        return key.timestamp() // 1
    if isinstance(key, Real | Decimal | np.bool_ | str):
        with suppress(ValueError):
            return float(key) + 0.0
    return str([_coarse(part) for part in key]) if isinstance(key, tuple) else str(key).strip()


def _rank(job: _Job, empty: pd.DataFrame, part: pd.DataFrame) -> pd.DataFrame:
    """Restore a shuffled partition's row order, names and index, and add the ranks.

    `empty` is the user's frame with no rows.
    """
    part, width = part.sort_values(_POSITION), empty.shape[1]
    levels = [pd.Index(part[f"i{n}"]).rename(name) for n, name in enumerate(empty.index.names)]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    part = part.iloc[:, :width].set_axis(empty.columns, axis=1).set_axis(index)
    return Table(part).with_columns(job.rank(part))


# Spark. A batch is a *bucket*: the rows whose hashes are equal modulo `n_buckets`. Grouping by
# bucket rather than by query lets one call rank many short lists.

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

    names, job = frame.columns, _make_job(reranker, frame.columns, tie_col, strict)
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
    hashed = functions.col("qid")
    if fields[job.query].dataType.typeName() == "string":
        # A worker must see "3" and "3 " together, to warn that they may be meant as one id.
        hashed = functions.regexp_replace(hashed, r"(?U)^\s+|\s+$", "")
    bucket = functions.pmod(functions.xxhash64(hashed), check_count("n_buckets", n_buckets))

    carried = [_as_carried(field.dataType) for field in fields]
    # Cast only where needed: in Spark 4.0, even a cast to a column's own type drops its collation.
    sent = [
        c if to == field.dataType else functions.col(c).cast(to).alias(c)
        for c, to, field in zip(own, carried, fields, strict=True)
    ]
    added = policy_of(reranker).added_columns
    nulls = [functions.lit(None).cast(_ADDED_TYPES[name]).alias(name) for name in added]
    keyed = keyed.select(*sent, *nulls, "row", "qid", bucket.alias("bucket"))

    # Spark allows a name twice, and narwhals does not. The re-ranker reads no such column, or
    # `_make_job` would have refused the call.
    distinct = [name if names.count(name) == 1 else f"{name} {i}" for i, name in enumerate(names)]

    # Arrow, not pandas, which would turn a column of integers with a null into floats.
    def rank(table: "pyarrow.Table") -> "pyarrow.Table":
        import pyarrow

        table = table.sort_by("row")
        batch = table.select(own).set_column(job.query, own[job.query], table.column("qid"))
        ranks = job.rank(batch.rename_columns(distinct))
        columns = [column.cast(_in_utc(column.type)) for column in table.select(own).columns]
        # The Arrow type of text depends on Spark's settings, so take each from what Spark sent.
        for name in added:
            columns.append(pyarrow.array(ranks[name], table[name].type, from_pandas=True))
        return pyarrow.table(columns, names=[*own, *added])

    ranked = keyed.groupBy("bucket").applyInArrow(rank, keyed.select(*own, *added).schema)
    # Restore each column's name, type and metadata. Old ranks are replaced where they stand.
    output, nullable = [], frame.schema.toNullable()
    for position, (name, field) in enumerate(zip(names, fields, strict=True)):
        back = functions.col(own[position])
        if carried[position] != field.dataType:  # Spark casts text only to types that may be null
            back = back.cast(nullable[position].dataType)
        output.append(name if name in added else back.alias(name, metadata=field.metadata))
    return ranked.select(*output, *(name for name in added if name not in names))


def _as_carried(dtype: "DataType") -> "DataType":
    """Return the type that a column has on its trip through Arrow, which is usually its own.

    Spark cannot send year-month and calendar intervals to Python. They travel as text, also inside
    arrays, maps and structs, and are cast back afterwards.
    """
    from pyspark.sql import types

    if isinstance(dtype, types.YearMonthIntervalType | types.CalendarIntervalType):
        return types.StringType()
    if isinstance(dtype, types.ArrayType):
        return types.ArrayType(_as_carried(dtype.elementType), dtype.containsNull)
    if isinstance(dtype, types.MapType):
        key, value = _as_carried(dtype.keyType), _as_carried(dtype.valueType)
        return types.MapType(key, value, dtype.valueContainsNull)
    if isinstance(dtype, types.StructType):
        parts = [(f.name, _as_carried(f.dataType), f.nullable, f.metadata) for f in dtype.fields]
        return types.StructType([types.StructField(*part) for part in parts])
    return dtype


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
