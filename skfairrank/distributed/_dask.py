"""Bring each query's rows to one Dask partition, and rank them there.

1. `_label_rows` adds two columns to each partition: the row's position in the frame, and a hash of
   its query id.
2. Dask shuffles the rows by that hash. A shuffle does not keep their order.
3. `_rank` sorts each new partition by position, so that ties break as they would in memory, and
   ranks it.

The shuffle sees only plain column names of our own and a default index. The frame's own names and
index are put back in step 3.
"""

from datetime import date
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skfairrank._input._spelling import label_key
from skfairrank._input._table import Table
from skfairrank._utils._typing import ColumnKey, IntArray
from skfairrank.distributed._worker import Job, make_job
from skfairrank.rerankers._base import BaseReRanker

if TYPE_CHECKING:
    import dask.dataframe as dd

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
    job = make_job(reranker, frame.columns, tie_col, strict)
    from dask.dataframe.utils import make_meta

    empty = make_meta(frame)
    by_query = frame.map_partitions(_label_rows, job.query, meta=_label_rows(empty, job.query))
    arrow_safe = all(map(_suits_arrow, make_meta(by_query).dtypes))
    by_query = by_query.shuffle(on=_KEY, shuffle_method=None if arrow_safe else "tasks")
    layout = _Layout(empty.columns, empty.index.names)
    meta = empty.assign(original_rank=np.empty(0, np.int64), fair_rank=np.empty(0, np.int64))
    if "reserve" in reranker._added_columns():
        meta = meta.assign(reserve=pd.Series(["text"]).array[:0])
    return by_query.map_partitions(_rank, job, layout, meta=meta)


class _Layout:
    """The names of the frame's columns and index levels.

    They travel in a plain object because Dask looks inside an argument that is a pandas object or
    a container, and may treat it as data to align or to compute.
    """

    def __init__(self, columns: pd.Index, index_names: list[ColumnKey]) -> None:
        self.columns, self.index_names = columns, list(index_names)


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
    """Reduce an id to a float or text that equal ids share. A time keeps its whole seconds."""
    if isinstance(key, pd.Timestamp):
        return key.timestamp() // 1
    if isinstance(key, Real | Decimal | np.bool_):
        return float(key) + 0.0
    return str([_coarse(part) for part in key]) if isinstance(key, tuple) else str(key)


def _rank(part: pd.DataFrame, job: Job, layout: _Layout) -> pd.DataFrame:
    """Restore a shuffled partition's row order, names and index, and add the ranks."""
    part, width = part.sort_values(_POSITION), len(layout.columns)
    levels = [pd.Index(part[f"i{n}"]).rename(name) for n, name in enumerate(layout.index_names)]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    part = part.iloc[:, :width].set_axis(layout.columns, axis=1).set_axis(index)
    return Table(part).with_columns(job.rank(part))
