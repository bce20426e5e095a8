"""Bring each query's rows to one worker, and rank them there."""

from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._params import check_count
from skfairrank._steps import engine_of
from skfairrank._wording import warn_of, word
from skfairrank.exceptions import RankingWarning
from skfairrank.rerankers._base import BaseReRanker

_POSITION, _BUCKET = "__skfairrank_row", "__skfairrank_bucket"


def rank_dask(reranker: Any, frame: Any, *, tie_col: Any = None, strict: bool = False) -> Any:
    """Rank a Dask DataFrame lazily with a fitted re-ranker.

    Rows are shuffled by query, so a query spread over partitions is still one list. Each list,
    and each partition after the shuffle, must fit on one worker.

    Parameters
    ----------
    reranker : re-ranker
        Fitted on a frame, with ``sensitive_col`` and ``query_col``.
    frame : dask.dataframe.DataFrame
    tie_col : str, default=None
        In place of the re-ranker's own ``tie_col``. Scores that still tie rank in the frame's
        order: by partition, then by row.
    strict : bool, default=False
        Whether a :class:`~skfairrank.exceptions.RankingWarning` is raised as an error. Otherwise
        it goes to the worker's log.

    Returns
    -------
    dask.dataframe.DataFrame
        With ``original_rank`` and ``fair_rank``. Rows keep their index, but not their order.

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
    query_col = _check(reranker, list(frame.columns), tie_col)
    from dask.dataframe.utils import make_meta

    no_ranks = np.empty(0, dtype=np.int64)
    meta = make_meta(frame).assign(original_rank=no_ranks, fair_rank=no_ranks)
    by_query = frame.map_partitions(_number_rows).shuffle(on=query_col)
    return by_query.map_partitions(_rank_pandas, reranker, tie_col, strict, meta=meta)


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
    from pyspark.sql import functions

    query_col = _check(reranker, frame.columns, tie_col)
    null = functions.lit(None).cast("long")
    schema = frame.withColumns({"original_rank": null, "fair_rank": null}).schema
    query = functions.col("`" + query_col.replace("`", "``") + "`")
    bucket = functions.pmod(functions.xxhash64(query), check_count("n_buckets", n_buckets))
    keyed = frame.withColumns({_POSITION: functions.monotonically_increasing_id(), _BUCKET: bucket})

    # Arrow, not pandas, which would turn a column of integers with a null into floats.
    def rank(table: Any) -> Any:
        table = table.sort_by(_POSITION).drop_columns([_POSITION, _BUCKET])
        return _rank(table, reranker, tie_col, strict)

    return keyed.groupBy(_BUCKET).applyInArrow(rank, schema)


def _check(reranker: Any, columns: list[Any], tie_col: Any) -> Any:
    """Fail here rather than on a worker. Return the query's column."""
    if not isinstance(reranker, BaseReRanker):
        raise TypeError(
            f"Expected a fitted re-ranker; got {type(reranker).__name__}. For a Pipeline, score "
            "the frame first, and pass the last step."
        )
    if (
        reranker.query_col is None
        or reranker.query_col is False
        or getattr(reranker, "sensitive_col", "in the quotas") is None
    ):
        raise ValueError(
            "A distributed frame is ranked by its columns, so the re-ranker needs sensitive_col "
            "and query_col. One list must fit on one worker: collect it, and call transform."
        )
    found = engine_of(reranker).pose(pd.DataFrame(columns=columns), tie_col=tie_col).columns
    return columns[found.locate(reranker.query_col, "query_col")]


def _number_rows(part: Any, partition_info: Any = None) -> Any:
    number = partition_info["number"] if partition_info else 0
    return part.assign(**{_POSITION: (number << 40) + np.arange(len(part), dtype=np.int64)})


def _rank_pandas(part: Any, reranker: BaseReRanker, tie_col: Any, strict: bool) -> Any:
    return _rank(part.sort_values(_POSITION).drop(columns=_POSITION), reranker, tie_col, strict)


def _rank(data: Any, reranker: BaseReRanker, tie_col: Any, strict: bool) -> Any:
    engine = engine_of(reranker)
    result = engine.solve(engine.pose(data, tie_col=tie_col))
    if strict and result.shortfalls:
        raise RankingWarning(" ".join(map(word, result.shortfalls)))
    warn_of(result.shortfalls)
    return result.problem.columns.table.with_columns(result.columns)
