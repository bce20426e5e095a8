"""Bring each query's rows to one Dask partition, and rank them there."""

from datetime import date
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._spelling import label_key
from skfairrank._input._table import Table
from skfairrank._utils._typing import Array
from skfairrank.distributed._worker import Job, make_job

_POSITION, _KEY = "__skfairrank_row", "__skfairrank_key"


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
    job = make_job(reranker, frame.columns, tie_col, strict)
    from dask.dataframe.utils import make_meta

    empty = make_meta(frame)
    by_query = frame.map_partitions(_label_rows, job.query, meta=_label_rows(empty, job.query))
    plain = all(map(_suits_arrow, make_meta(by_query).dtypes))
    by_query = by_query.shuffle(on=_KEY, shuffle_method=None if plain else "tasks")
    layout = empty.columns, empty.index.names
    meta = empty.assign(original_rank=np.empty(0, np.int64), fair_rank=np.empty(0, np.int64))
    return by_query.map_partitions(_rank, job, _Layout(*layout), meta=meta)


class _Layout:
    """The frame's own names, in a form that Dask does not take for data."""

    def __init__(self, columns: Any, index_names: Any) -> None:
        self.columns, self.index_names = columns, list(index_names)


def _suits_arrow(dtype: Any) -> bool:
    """The usual shuffle goes through Arrow, which changes or refuses Python objects."""
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = dtype.categories.dtype
    return dtype.kind in "biufmM" or isinstance(dtype, pd.StringDtype | pd.ArrowDtype)


def _label_rows(part: Any, query: int, partition_info: Any = None) -> Any:
    """Give the columns names that any shuffle takes, and add the index, position and key."""
    number = partition_info["number"] if partition_info else 0
    levels = {f"i{n}": part.index.get_level_values(n) for n in range(part.index.nlevels)}
    safe = part.set_axis([f"c{n}" for n in range(part.shape[1])], axis=1).reset_index(drop=True)
    position = (number << 40) + np.arange(len(part), dtype=np.int64)
    return safe.assign(**levels, **{_POSITION: position, _KEY: _keys(part.iloc[:, query])})


def _keys(ids: Any) -> Array:
    """Hash query ids so that equal ones agree, whatever type each partition gives them."""
    codes, uniques = pd.factorize(ids)
    if uniques.dtype.kind in "biuf":
        hashes = pd.util.hash_array(uniques.to_numpy(dtype=float) + 0.0)
    else:
        # Ids that share a hash only share a partition, so a coarse one does no harm.
        keys = [
            _coarse(label_key(value) if isinstance(value, date) else value) for value in uniques
        ]
        numbers = np.array([key if isinstance(key, float) else np.nan for key in keys], dtype=float)
        text = pd.util.hash_array(np.array(list(map(str, keys)), dtype=object))
        hashes = np.where(np.isnan(numbers), text, pd.util.hash_array(numbers))
    return np.append(hashes.view(np.int64), 0)[codes]


def _coarse(key: Any) -> float | str:
    if isinstance(key, pd.Timestamp):
        return key.timestamp() // 1
    if isinstance(key, Real | Decimal | np.bool_):
        return float(key) + 0.0
    return str([_coarse(part) for part in key]) if isinstance(key, tuple) else str(key)


def _rank(part: Any, job: Job, layout: _Layout) -> Any:
    part, width = part.sort_values(_POSITION), len(layout.columns)
    levels = [pd.Index(part[f"i{n}"]).rename(name) for n, name in enumerate(layout.index_names)]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    part = part.iloc[:, :width].set_axis(layout.columns, axis=1).set_axis(index)
    return Table(part).with_columns(job.rank(part))
