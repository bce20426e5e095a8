"""Read query ids, which divide the rows into lists that are ranked separately.

The rows of a list need not be adjacent in the input. Most of the package works on the lists *laid
end to end*: all the rows of list 0, then all those of list 1, and so on. As with `indptr` in a CSR
matrix, list i then takes the positions from ``offsets[i]`` up to ``offsets[i + 1]``.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._scores import read_scores
from skfairrank._input._table import Column, as_column
from skfairrank._utils._typing import Array, BoolArray, FloatArray, IntArray
from skfairrank._utils._warn import warn

# Up to this many rows, `read_queries` hashes every id without looking for runs of equal ones.
_FEW_ROWS = 1000
# The most lists in the fingerprint that `Queries.sample` returns.
_N_SAMPLED_LISTS = 256


@dataclass(frozen=True)
class Queries:
    """Which list each row is in. Its ``len`` is the number of lists.

    Attributes
    ----------
    codes : int64 array of shape (n_rows,) or None
        Each row's list, numbered from 0 in order of first appearance. None if no ids were given
        by row, so that all the rows are one list.
    ids : pandas.Index of shape (n_lists,) or None
        The query id of each list. None for a single list with no id.
    offsets : int64 array of shape (n_lists + 1,)
        Where each list starts once the lists are laid end to end, and last the number of rows.
    together : bool
        True if the rows are known to be laid end to end already, so need no grouping by list.
    full_lengths : int64 array of shape (n_lists,) or None
        Set where the rows are only a part of each list, as when `top_k` keeps just the best
        candidates: the length of each list before that pruning.
    row_weight : int or float array of shape (n_rows,) or None
        Set with `full_lengths` if the bounds depend on a list's own shares: how many rows of the
        full list each row stands for. If 10 of a group's 50 rows are kept, each has weight 5.

    Examples
    --------
    >>> queries = read_qid(["b", "a", "b", "b"], 4)
    >>> list(queries.ids), queries.codes.tolist(), queries.offsets.tolist()
    (['b', 'a'], [0, 1, 0, 0], [0, 3, 4])
    """

    codes: IntArray | None
    ids: pd.Index  # or None, for a single list with no id
    offsets: IntArray
    together: bool = False
    full_lengths: IntArray | None = None
    row_weight: IntArray | FloatArray | None = None

    @property
    def sizes(self) -> IntArray:
        """The number of rows held for each list."""
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def lengths(self) -> IntArray:
        """The length of each list before `top_k` pruned it. Without pruning, this is `sizes`."""
        return self.sizes if self.full_lengths is None else self.full_lengths

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def per_row(self, values: Array) -> Array:
        """Expand an array with a value for each list to one with a value for each row.

        Without `codes`, the one list's value is returned in an array of length 1, to broadcast.
        """
        return values if self.codes is None else values[self.codes]

    def of_rows(self) -> IntArray:
        """Return each row's list code, as an array even where `codes` is None."""
        return np.zeros(self.offsets[-1], dtype=np.int64) if self.codes is None else self.codes

    def sample(self) -> IntArray:
        """Return a fingerprint of the lists: a row of (hash of the id, size) for up to 256 of them.

        Comparing the fingerprints from fit and from scoring shows whether cross-validation split
        a query between train and test. The lists with the smallest hashes are taken, so that two
        sets of rows with the same queries pick the same ones.
        """
        if self.ids is None:
            return np.empty((0, 2), dtype=np.int64)
        ids = self.ids if self.ids.dtype.kind in "iu" else self.ids.map(str)
        hashes = pd.util.hash_array(np.asarray(ids)).view(np.int64)
        return np.column_stack([hashes, self.sizes])[np.argsort(hashes)[:_N_SAMPLED_LISTS]]

    def count_codes(self, codes: IntArray | BoolArray, width: int) -> IntArray:
        """Count the rows by list and code, into an array of shape (n_lists, width).

        `codes` has an integer from 0 to ``width - 1`` for each row. Rows count by `row_weight`,
        so the result describes the lists as they were before any pruning.
        """
        bins: Array = codes
        if self.codes is not None:
            bins = self.codes * width
            bins += codes
        return tally(bins, self.row_weight, len(self) * width).reshape(-1, width)

    def by_id(self) -> IntArray:
        """Return the list codes sorted by query id, or 0, 1, ... if the ids cannot be sorted."""
        if self.ids is not None:
            try:
                return self.ids.argsort()
            except TypeError:
                pass
        return np.arange(len(self))

    def sorted_codes(self) -> IntArray:
        """Return each row's list, numbered by sorted query id rather than by first appearance."""
        return self.per_row(np.argsort(self.by_id()))

    def label(self, per_list: "pd.Series | pd.DataFrame") -> "pd.Series | pd.DataFrame":
        """Index a Series or DataFrame, which has a row per list code, by query id, and sort it."""
        ids = pd.RangeIndex(1) if self.ids is None else self.ids
        return per_list.set_axis(ids.rename("query")).iloc[self.by_id()]


def tally(cells: IntArray, weights: IntArray | FloatArray | None, n_cells: int) -> IntArray:
    """Count how often each integer from 0 to ``n_cells - 1`` occurs in `cells`.

    This is `np.bincount` with integer results. The `weights` of each bin must add up to a whole
    number, as `Queries.row_weight` does, so that rounding removes only floating-point error.
    """
    counts = np.bincount(cells, weights, n_cells)
    return counts if weights is None else np.rint(counts).astype(np.int64)


def ranks_within(offsets: IntArray) -> IntArray:
    """Return the rank within its list of each position, with the lists laid end to end.

    >>> ranks_within(np.array([0, 3, 5])).tolist()
    [1, 2, 3, 1, 2]
    """
    ranks = np.arange(1, offsets[-1] + 1, dtype=np.int64)
    if len(offsets) > 2:
        ranks -= np.repeat(offsets[:-1], np.diff(offsets))
    return ranks


def one_list(n_rows: int, qid: Any = None) -> Queries:
    """Put all the rows in a single list. `qid` is its id, given once or repeated for each row."""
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


def read_qid(qid: object, n_rows: int) -> Queries:
    """Read a `qid` argument, which has an id for each row. None makes all the rows one list."""
    return read_queries(None if qid is None else as_column(qid, "qid", n_rows), n_rows)


def read_queries(column: Column | None, n_rows: int) -> Queries:
    """Read a column of query ids. None makes all the rows one list.

    A missing or blank id is an error, since its row would belong to no list.
    """
    if column is None:
        return one_list(n_rows)
    values = column.values
    if isinstance(values, np.ndarray) and values.dtype.kind in "iu" and n_rows > _FEW_ROWS:
        # Integer ids usually come with each query's rows adjacent. If each run of equal ids has a
        # different id, the runs are the lists, and only one id per run has to be hashed.
        changes = values[1:] != values[:-1]
        if np.count_nonzero(changes) < n_rows // 4:
            offsets = np.concatenate([[0], np.flatnonzero(changes) + 1, [n_rows]])
            if (ids := pd.Index(values[offsets[:-1]])).is_unique:
                codes = np.arange(len(ids)).repeat(np.diff(offsets))
                return Queries(codes, ids, offsets, together=True)
    try:
        codes, uniques = pd.factorize(values)
    except TypeError as error:
        raise ValueError(f"{column.name} must hold one query id per row; {error}.") from None
    if isinstance(uniques, pd.Categorical):
        uniques = np.asarray(uniques)
    ids = pd.Index(uniques, tupleize_cols=False)

    # Which ids are NaN or blank. The extra last element is for -1, the code of a missing value.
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


def _check_one_spelling(ids: pd.Index, as_text: pd.Index, name: str) -> None:
    """Warn of ids that differ only in type or outer spaces, such as 7 and "7".

    `as_text` has the ids as stripped strings. Unlike labels, ids that differ in case are not
    suspect, since generated ids are often case-sensitive.
    """
    if as_text.has_duplicates:
        first, second = ids[as_text == as_text[as_text.duplicated()][0]][:2]
        warn(
            f"{name} has query ids that differ only in type or outer spaces, such as {first!r} and "
            f"{second!r}, and each makes a list of its own. If they are one query, write it one "
            "way: .astype(str).str.strip() does that."
        )


def list_weights(sample_weight: object, queries: Queries) -> FloatArray | None:
    """Convert `sample_weight`, which has a weight for each row, to a weight for each list.

    Scores are averaged over lists, so all the rows of a list must have the same weight. If they do
    not, this raises `UnevenWeights`. It returns None if `sample_weight` is None.
    """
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
    # Only their ratios matter. With the largest near 1, no sum or product of them overflows, and
    # scaling by a power of two rounds nothing.
    return np.ldexp(per_list, -np.frexp(per_list.max())[1])


class UnevenWeights(ValueError):
    """The rows of one list have different weights."""
