"""Find the best few items of each class in many lists, and sort only those.

The scores are a matrix with a row per list and a column per item. A *class* is a set of items that
the constraints cannot tell apart, such as a group. A re-ranker takes the items of a class in order
of score, so only the best few of each, the *candidates*, can reach the top k. A policy says
how many. `_select.py` defines masked items and signed scores.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from skfairrank._input._matrix import is_masked
from skfairrank._top_k._select import (
    Selection,
    count_masked,
    make_buckets,
    select_top,
    sort_best_first,
)
from skfairrank._top_k._two_classes import TwoClasses, select_in_place, two_classes
from skfairrank._utils._compile import Kernel, read_only
from skfairrank._utils._typing import Array, FloatArray, IntArray

# In a Fortran-ordered matrix, neighbouring lists share cache lines, so up to this many are copied
# out together.
_TILE = 16


class GroupedColumns(NamedTuple):
    """The columns of the score matrix, sorted by class.

    Each array has one row if all lists have the same classes and tie order, or else a row per list.

    Attributes
    ----------
    columns : uint32 array of shape (1 or n_lists, n_items)
        The column numbers, class by class. Within a class, the item that wins a tie comes first.
    tie_ranks : uint32 array of the same shape
        For each entry of `columns`, its position from 0 in the tie order of the whole list.
    sizes : int64 array of shape (1 or n_lists, n_classes)
        The number of columns in each class.
    """

    columns: IntArray
    tie_ranks: IntArray
    sizes: IntArray


class Candidates(NamedTuple):
    """The items kept, list after list, and best first within each list.

    Attributes
    ----------
    places : int array of shape (n_kept,)
        Each item's position in its list's row of `GroupedColumns.columns`.
    signed_score : float64 array of shape (n_kept,)
    sizes : int array of shape (n_lists,)
        How many items each list kept.
    n_in : int array of shape (n_lists, n_classes)
        How many unmasked items each list has of each class, whether kept or not.
    """

    places: IntArray
    signed_score: Array
    sizes: IntArray
    n_in: IntArray


def group_columns(classes: IntArray, n_classes: int, by_tie: IntArray | None) -> GroupedColumns:
    """Sort the columns by class.

    `classes` has each column's class. `by_tie` lists the columns in the order in which they win
    ties, and None means from left to right. Each has shape (1 or n_lists, n_items).

    >>> grouped = group_columns(np.array([[1, 0, 1, 0, 0]]), 2, None)
    >>> grouped.columns.tolist(), grouped.sizes.tolist()
    ([[1, 3, 4, 0, 2]], [[3, 2]])
    """
    if by_tie is not None:
        classes = np.take_along_axis(classes, by_tie, 1)
    tie_ranks = classes.astype(np.min_scalar_type(n_classes), copy=False).argsort(kind="stable")
    columns = tie_ranks if by_tie is None else np.take_along_axis(by_tie, tie_ranks, 1)
    pairs = classes + np.arange(len(classes))[:, None] * n_classes
    sizes = np.bincount(pairs.ravel(), minlength=len(classes) * n_classes).reshape(-1, n_classes)
    return GroupedColumns(columns.astype(np.uint32), tie_ranks.astype(np.uint32), sizes)


def kernel_for(dtype: DTypeLike) -> Kernel:
    """Return the kernel for scores of this type. Once compiled, it needs no copy of the matrix."""
    return _for_float32 if dtype == np.float32 else _for_float64


def top_k_per_group(
    scores: FloatArray, rows: IntArray, grouped: GroupedColumns, keep: int, ascending: bool
) -> Candidates | None:
    """Return the best `keep` unmasked items of each class, for these rows of `scores`.

    `scores` must be contiguous, in C or Fortran order. If `grouped` has a row per list, its rows
    match `rows`. Return None if any of the lists has a NaN.
    """
    (n_rows, n_items), n_classes = scores.shape, grouped.sizes.shape[1]
    kernel = kernel_for(scores.dtype)
    if not kernel.compiles(work := len(rows) * n_items):
        return _by_sorting(scores[rows], grouped, keep, ascending)
    most = int(np.minimum(grouped.sizes, keep).sum(axis=1).max())
    places, sizes = np.empty(len(rows) * most, np.int64), np.empty(len(rows), np.int64)
    candidates = Candidates(
        places, np.empty(len(places)), sizes, np.zeros((len(rows), n_classes), np.int64)
    )
    starts, step, tile = rows * n_items, 1, 1
    if not scores.flags.c_contiguous:
        starts, step, tile = rows, n_rows, min(_TILE, n_rows // (4 * _TILE) + 1)
    runs = np.empty((tile, n_items), dtype=scores.dtype)
    flat = read_only(scores.ravel("K"))
    two = two_classes(scores, len(rows), grouped.columns, grouped.sizes, keep)
    n_kept = kernel(
        flat, starts, step, grouped, two, keep, ascending, runs, out=[candidates], work=work
    )
    if n_kept < 0:
        return None
    return Candidates(places[:n_kept], candidates.signed_score[:n_kept], sizes, candidates.n_in)


def _top_k_per_group(
    scores: FloatArray,
    starts: IntArray,
    step: int,
    grouped: GroupedColumns,
    two: TwoClasses,
    keep: int,
    ascending: bool,
    runs: FloatArray,
    candidates: Candidates,
) -> int:
    """Fill `candidates`, and return the number of items kept, or -1 on meeting a NaN.

    `scores` is the flattened matrix: list q's score for column c is at ``starts[q] + c * step``.
    `runs` is scratch space, with a row for each list that is copied out at one time.
    Where there are `two` classes, `select_in_place` does most lists faster. For each other list:

    1. Copy its scores in the order of `grouped`, so that each class is one contiguous run.
    2. Select from each run its best `keep` items, and perhaps some more.
    3. Sort all those together by score. Each is known by its tie rank, so that settles ties too.
    4. Go down the sorted items, and keep each one unless its class has `keep` already.

    The selection always includes the best `keep` of each class so far, and any other item of a
    class sorts after those. So step 4 keeps what a sort of the whole list would, in the same order.
    A list takes about O(n_items) time. The oracle is the full sort in
    tests/top_k/test_per_group.py.
    """
    (tile, n_items), n_classes = runs.shape, grouped.sizes.shape[1]
    selection = Selection(
        np.empty(n_items + 1), np.empty(n_items + 1, np.int64), np.empty_like(runs[0])
    )
    buckets, taken = make_buckets(n_items), np.empty(n_classes, np.int64)
    place_of, class_of = np.empty((2, n_items), np.uint32)
    places, signed_score, sizes, n_in = candidates
    n_kept, is_done = 0, np.zeros(len(starts), np.bool_)
    if len(two.codes):
        select_in_place(scores, starts, two, keep, ascending, places, signed_score, n_in, is_done)
    for query in range(len(starts)):
        if is_done[query]:
            # Close the gap that is left if an earlier list had fewer items to keep.
            for written in range(2 * keep * query, 2 * keep * (query + 1)):
                places[n_kept], signed_score[n_kept] = places[written], signed_score[written]
                n_kept += 1
            sizes[query] = 2 * keep
            continue
        layout_row = query if len(grouped.sizes) > 1 else 0
        if query % tile == 0:
            _gather(scores, starts[query : query + tile], step, grouped.columns, layout_row, runs)
        size = first = 0
        for code in range(n_classes):
            run = runs[query % tile, first : first + grouped.sizes[layout_row, code]]
            n_masked = count_masked(run, ascending)
            if n_masked < 0:
                return -1
            before, size = size, select_top(run, keep, selection, size)
            for pick in range(before, size):
                place = first + selection.place[pick]
                selection.place[pick] = tie_rank = grouped.tie_ranks[layout_row, place]
                place_of[tie_rank], class_of[tie_rank] = place, code
            n_in[query, code], taken[code] = len(run) - n_masked, 0
            first += len(run)
        sort_best_first(selection.signed_score, selection.place, size, buckets)
        n_before = n_kept
        for pick in range(size):
            tie_rank = selection.place[pick]
            if taken[class_of[tie_rank]] < keep:
                taken[class_of[tie_rank]] += 1
                places[n_kept] = place_of[tie_rank]
                signed_score[n_kept] = selection.signed_score[pick]
                n_kept += 1
        sizes[query] = n_kept - n_before
    return n_kept


_for_float32 = Kernel(_top_k_per_group, "float32")
_for_float64 = Kernel(_top_k_per_group, "float64")


def _gather(
    scores: FloatArray,
    starts: IntArray,
    step: int,
    columns: IntArray,
    layout_row: int,
    runs: FloatArray,
) -> None:
    """Copy the scores of the lists at `starts` into the rows of `runs`, in the order of `columns`.

    `layout_row` is the first of those lists' row in `columns`. With a step of 1, the matrix is in C
    order and there is one list.
    """
    if step == 1:
        row, run, wanted = scores[starts[0] :], runs[0], columns[layout_row]
        for place in range(len(run)):
            run[place] = row[wanted[place]]
        return
    per_list = len(columns) > 1
    for place in range(runs.shape[1]):
        for which in range(len(starts)):
            column = columns[layout_row + which * per_list, place]
            runs[which, place] = scores[np.uint64(starts[which] + column * step)]


def _by_sorting(
    scores: FloatArray, grouped: GroupedColumns, keep: int, ascending: bool
) -> Candidates | None:
    """Do what `_top_k_per_group` does, by sorting whole lists with NumPy.

    This serves small input and machines without numba, where the kernel would be far slower as
    plain Python.
    """
    if np.isnan(scores).any():
        return None
    loss = np.where(is_masked(scores, ascending), np.inf, scores if ascending else -scores)
    loss = np.take_along_axis(loss, grouped.columns, 1)
    sizes = np.broadcast_to(grouped.sizes, (len(loss), grouped.sizes.shape[1]))
    # Number each pair of list and class, to count within all of them at once.
    pairs = np.arange(sizes.size).repeat(sizes.ravel())
    places = np.lexsort((np.broadcast_to(grouped.tie_ranks, loss.shape), loss))
    flat = (places + np.arange(len(loss))[:, None] * loss.shape[1]).ravel()
    is_in, rank_in_class = loss.ravel() < np.inf, np.empty_like(flat)
    rank_in_class[pairs[flat].argsort(kind="stable")] = (
        np.arange(loss.size) - (sizes.cumsum() - sizes.ravel())[pairs]
    )
    kept = (is_in[flat] & (rank_in_class < keep)).reshape(loss.shape)
    n_in = np.bincount(pairs[is_in], minlength=sizes.size).reshape(sizes.shape)
    return Candidates(
        places[kept], -loss.ravel()[flat][kept.ravel()].astype(float), kept.sum(axis=1), n_in
    )
