"""Read query ids as list codes and offsets."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._scores import read_scores
from skfairrank._input._table import Column, as_column
from skfairrank._utils._typing import Array
from skfairrank.exceptions import RankingWarning

_FEW_ROWS = 1000
_SAMPLE = 256


@dataclass(frozen=True)
class Queries:
    """Which list each row is in.

    Attributes
    ----------
    codes : int64 array or None
        Each row's list, numbered by first appearance. None where all rows are one list.
    ids : pandas.Index or None
        The id of each list.
    offsets : int64 array
        Where each list starts and ends, once the lists are laid end to end.
    together : bool
        Whether the rows are known to be laid out like that already.
    full_lengths : int64 array or None
        Where the rows are only the best of longer lists, the lengths of those.
    row_weight : float array or None
        There, how many rows of its list each row stands for, if the lists' make-up matters.
    """

    codes: Array | None
    ids: Any
    offsets: Array
    together: bool = False
    full_lengths: Array | None = None
    row_weight: Array | None = None

    @property
    def sizes(self) -> Array:
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def lengths(self) -> Array:
        """The sizes, with the rows that were left out."""
        return self.sizes if self.full_lengths is None else self.full_lengths

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def per_row(self, values: Array) -> Array:
        """Give each row its list's value, in a form that broadcasts."""
        return values if self.codes is None else values[self.codes]

    def of_rows(self) -> Array:
        """Return each row's list code."""
        return np.zeros(self.offsets[-1], dtype=np.int64) if self.codes is None else self.codes

    def sample(self) -> Array:
        """Return a few lists' sizes under hashes of their ids, the same few in any batch."""
        if self.ids is None:
            return np.empty((0, 2), dtype=np.int64)
        ids = self.ids if self.ids.dtype.kind in "iu" else self.ids.map(str)
        hashes = pd.util.hash_array(np.asarray(ids)).view(np.int64)
        return np.column_stack([hashes, self.sizes])[np.argsort(hashes)[:_SAMPLE]]

    def count_codes(self, codes: Array, width: int) -> Array:
        """Count each list's rows (rows) with each of `width` codes (columns)."""
        cells = codes
        if self.codes is not None:
            cells = self.codes * width
            cells += codes
        return tally(cells, self.row_weight, len(self) * width).reshape(-1, width)

    def by_id(self) -> Array:
        """Return the list codes in order of their ids, or as they are if those do not compare."""
        if self.ids is not None:
            try:
                return self.ids.argsort()
            except TypeError:
                pass
        return np.arange(len(self))

    def sorted_codes(self) -> Array:
        """Return each row's list, numbered in order of the ids."""
        return self.per_row(np.argsort(self.by_id()))

    def label(self, per_list: Any) -> Any:
        """Index a Series or DataFrame, which has a row per list, by sorted query id."""
        ids = pd.RangeIndex(1) if self.ids is None else self.ids
        return per_list.set_axis(ids.rename("query")).iloc[self.by_id()]


def tally(cells: Array, weights: Array | None, n_cells: int) -> Array:
    """Count the rows in each cell, where a cell's weights add up to a whole number."""
    counts = np.bincount(cells, weights, n_cells)
    return counts if weights is None else np.rint(counts).astype(np.int64)


def ranks_within(offsets: Array) -> Array:
    """Return 1, 2, ... for each list, laid end to end."""
    ranks = np.arange(1, offsets[-1] + 1, dtype=np.int64)
    if len(offsets) > 2:
        ranks -= np.repeat(offsets[:-1], np.diff(offsets))
    return ranks


def one_list(n_rows: int, qid: Any = None) -> Queries:
    """Return a single list, which may have an id."""
    offsets = np.array([0, n_rows], dtype=np.int64)
    if qid is None:
        return Queries(None, None, offsets)
    if isinstance(qid, tuple) or not np.ndim(qid):
        qid = pd.Series([qid])
    column = as_column(qid, "qid")
    ids = read_queries(column, len(column)).ids
    if len(ids) != 1:
        raise ValueError(f"qid must be the id of the one list; got {len(ids):,} different ids.")
    return Queries(None, ids, offsets)


def read_qid(qid: Any, n_rows: int) -> Queries:
    return read_queries(None if qid is None else as_column(qid, "qid", n_rows), n_rows)


def read_queries(column: Column | None, n_rows: int) -> Queries:
    if column is None:
        return one_list(n_rows)
    values = column.values
    if isinstance(values, np.ndarray) and values.dtype.kind in "iu" and n_rows > _FEW_ROWS:
        # Numbered queries mostly come in runs, and then only the runs need hashing.
        changes = values[1:] != values[:-1]
        if np.count_nonzero(changes) < n_rows // 4:
            offsets = np.concatenate([[0], np.flatnonzero(changes) + 1, [n_rows]])
            if (ids := pd.Index(values[offsets[:-1]])).is_unique:
                return Queries(np.arange(len(ids)).repeat(np.diff(offsets)), ids, offsets, True)
    try:
        codes, uniques = pd.factorize(values)
    except TypeError as error:
        raise ValueError(f"{column.name} must hold one query id per row; {error}.") from None
    if isinstance(uniques, pd.Categorical):
        uniques = np.asarray(uniques)
    ids = pd.Index(uniques, tupleize_cols=False)

    no_id = np.zeros(len(ids) + 1, dtype=bool)
    no_id[-1] = True
    if ids.dtype.kind == "f":
        no_id[:-1] = np.isnan(ids.to_numpy(dtype=float))
    elif ids.dtype.kind in "OU":
        as_text = ids.astype(str).str.strip()
        no_id[:-1] = as_text == ""
        if not no_id[:-1].any():
            _check_one_spelling(ids, as_text, column.name)
    if n_rows and (codes.min() < 0 or no_id[:-1].any()):
        raise column.make_error(
            no_id[codes], "missing", "Drop those rows, or give them a query id."
        )

    offsets = np.zeros(len(ids) + 1, dtype=np.int64)
    np.cumsum(np.bincount(codes, minlength=len(ids)), out=offsets[1:])
    together = bool((codes[1:] >= codes[:-1]).all())
    return Queries(codes.astype(np.int64, copy=False), ids, offsets, together)


def _check_one_spelling(ids: Any, as_text: Any, name: str) -> None:
    """Warn of ids that look like one. Case is left alone: in generated ids it is part of the id."""
    if as_text.has_duplicates:
        first, second = ids[as_text == as_text[as_text.duplicated()][0]][:2]
        warnings.warn(
            f"{name} has query ids that differ only in type or outer spaces, such as {first!r} and "
            f"{second!r}, and each makes a list of its own. If they are one query, write it one "
            "way: .astype(str).str.strip() does that.",
            RankingWarning,
            stacklevel=2,
        )


def list_weights(sample_weight: Any, queries: Queries) -> Array | None:
    """Read a weight for each row as a weight for each list."""
    if sample_weight is None:
        return None
    column = as_column(sample_weight, "sample_weight", int(queries.offsets[-1]))
    weights = read_scores(column, if_missing="Give them a weight.").values.astype(np.float64)
    if (bad := (weights < 0) | np.isinf(weights)).any():
        raise column.make_error(bad, "negative or infinite", "Give finite weights of 0 or more.")
    per_list = np.empty(len(queries))
    per_list[queries.of_rows()] = weights
    if (weights != queries.per_row(per_list)).any():
        raise UnevenWeights(
            "sample_weight weighs whole lists here, so it must be the same on all of a list's "
            "rows, and it is not."
        )
    if not per_list.any():
        raise ValueError("sample_weight is 0 for every list. Give some list a weight.")
    return per_list


class UnevenWeights(ValueError):
    """The rows of one list have different weights."""
