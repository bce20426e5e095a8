"""Find the best few items of each class in many lists, and sort only those."""

from typing import Any, NamedTuple

import numpy as np

from skfairrank._top_k._bucket_sort import make_buckets, sort_best_first
from skfairrank._top_k._select import Selection, count_masked, select_top
from skfairrank._utils._compile import Kernel, read_only
from skfairrank._utils._typing import Array

# In Fortran order, this many lists are read side by side, since they share their cache lines.
_TILE = 16


class GroupedColumns(NamedTuple):
    """The items of each list, class by class. One row serves all the lists, or each has its own.

    Attributes
    ----------
    columns : uint32 array
        The items, within a class in the order that settles their ties.
    turns : uint32 array
        Each one's place in that order, among all the classes.
    ends : int64 array
        Where each class ends.
    """

    columns: Any
    tie_ranks: Any
    ends: Any


class Candidates(NamedTuple):
    """The items kept, as places in the queue and merits, best first and list by list.

    Each list kept `sizes` of them, and has `n_in` items of each class that are not out.
    """

    places: Any
    signed_score: Any
    sizes: Any
    n_in: Any


def group_columns(classes: Array, n_classes: int, by_tie: Array | None) -> GroupedColumns:
    """`classes` and `by_tie`, the items in the order that settles ties, have one row or many."""
    if by_tie is not None:
        classes = np.take_along_axis(classes, by_tie, 1)
    tie_ranks = classes.astype(np.min_scalar_type(n_classes), copy=False).argsort(kind="stable")
    columns = tie_ranks if by_tie is None else np.take_along_axis(by_tie, tie_ranks, 1)
    cells = classes + np.arange(len(classes))[:, None] * n_classes
    sizes = np.bincount(cells.ravel(), minlength=len(classes) * n_classes).reshape(-1, n_classes)
    return GroupedColumns(
        columns.astype(np.uint32), tie_ranks.astype(np.uint32), sizes.cumsum(axis=1)
    )


def is_compiled(n_cells: int) -> bool:
    """Tell whether a matrix of this size is sifted by the kernel, which copies none of it."""
    return _top_k_per_group.compiles(n_cells)


def top_k_per_group(
    scores: Array, rows: Array, grouped: GroupedColumns, keep: int, ascending: bool
) -> Candidates | None:
    """Keep each class's best in these rows of a contiguous matrix. None if they have a NaN."""
    (n_rows, n_items), n_classes = scores.shape, grouped.ends.shape[1]
    if not _top_k_per_group.compiles(work := len(rows) * n_items):
        return _by_sorting(scores[rows], grouped, keep, ascending)
    most = int(np.minimum(np.diff(grouped.ends, prepend=0), keep).sum(axis=1).max())
    places, sizes = np.empty(len(rows) * most, np.int64), np.empty(len(rows), np.int64)
    candidates = Candidates(
        places, np.empty(len(places)), sizes, np.empty((len(rows), n_classes), np.int64)
    )
    starts, step, tile = rows * n_items, 1, 1
    if not scores.flags.c_contiguous:
        starts, step, tile = rows, n_rows, min(_TILE, n_rows // (4 * _TILE) + 1)
    runs = np.empty((tile, n_items), dtype=scores.dtype)
    flat = read_only(scores.ravel("K"))
    n_kept = _top_k_per_group(
        flat, starts, step, grouped, keep, ascending, runs, out=[candidates], work=work
    )
    return (
        None
        if n_kept < 0
        else Candidates(places[:n_kept], candidates.signed_score[:n_kept], *candidates[2:])
    )


@Kernel
def _top_k_per_group(
    scores: Any,
    starts: Any,
    step: int,
    grouped: GroupedColumns,
    keep: int,
    ascending: bool,
    runs: Any,
    candidates: Candidates,
) -> int:
    (tile, n_items), n_classes = runs.shape, grouped.ends.shape[1]
    selection = Selection(
        np.empty(n_items + 1), np.empty(n_items + 1, np.int64), np.empty_like(runs[0])
    )
    buckets, taken = make_buckets(n_items), np.empty(n_classes, np.int64)
    place_of, class_of = np.empty((2, n_items), np.uint32)
    n_kept = 0
    for query in range(len(starts)):
        own = query if len(grouped.ends) > 1 else 0
        if query % tile == 0:
            _gather(scores, starts[query : query + tile], step, grouped.columns, own, runs)
        size = first = 0
        for kind in range(n_classes):
            run = runs[query % tile, first : grouped.ends[own, kind]]
            gone = count_masked(run, ascending)
            if gone < 0:
                return -1
            before, size = size, select_top(run, keep, selection, size)
            for pick in range(before, size):
                place = first + selection.place[pick]
                selection.place[pick] = tie_rank = grouped.tie_ranks[own, place]
                place_of[tie_rank], class_of[tie_rank] = place, kind
            candidates.n_in[query, kind], taken[kind] = len(run) - gone, 0
            first += len(run)
        sort_best_first(selection.signed_score, selection.place, size, buckets)
        before = n_kept
        for pick in range(size):
            tie_rank = selection.place[pick]
            if taken[class_of[tie_rank]] < keep:
                taken[class_of[tie_rank]] += 1
                candidates.places[n_kept], candidates.signed_score[n_kept] = (
                    place_of[tie_rank],
                    selection.signed_score[pick],
                )
                n_kept += 1
        candidates.sizes[query] = n_kept - before
    return n_kept


def _gather(scores: Any, starts: Any, step: int, columns: Any, own: int, runs: Any) -> None:
    """Copy a few lists' scores, each in the order of its queue."""
    if step == 1:
        row, run, wanted = scores[starts[0] :], runs[0], columns[own]
        for place in range(len(run)):
            run[place] = row[wanted[place]]
        return
    apart = len(columns) > 1
    for place in range(runs.shape[1]):
        for which in range(len(starts)):
            column = columns[own + which * apart, place]
            runs[which, place] = scores[np.uint64(starts[which] + column * step)]


def _by_sorting(
    scores: Array, grouped: GroupedColumns, keep: int, ascending: bool
) -> Candidates | None:
    """Do the same with NumPy alone."""
    if np.isnan(scores).any():
        return None
    loss = np.take_along_axis(scores if ascending else -scores, grouped.columns, 1)
    if ascending:
        loss[loss == -np.inf] = np.inf
    sizes = np.broadcast_to(np.diff(grouped.ends, prepend=0), (len(loss), grouped.ends.shape[1]))
    cells = np.arange(sizes.size).repeat(sizes.ravel())
    places = np.lexsort((np.broadcast_to(grouped.tie_ranks, loss.shape), loss))
    flat = (places + np.arange(len(loss))[:, None] * loss.shape[1]).ravel()
    is_in, nth = loss.ravel() < np.inf, np.empty_like(flat)
    nth[cells[flat].argsort(kind="stable")] = (
        np.arange(loss.size) - (sizes.cumsum() - sizes.ravel())[cells]
    )
    kept = (is_in[flat] & (nth < keep)).reshape(loss.shape)
    n_in = np.bincount(cells[is_in], minlength=sizes.size).reshape(sizes.shape)
    return Candidates(
        places[kept], -loss.ravel()[flat][kept.ravel()].astype(float), kept.sum(axis=1), n_in
    )
