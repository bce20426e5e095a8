"""Find the best few items of each class in many lists, and sort only those."""

from typing import Any, NamedTuple

import numpy as np

from skfairrank._top_k._bucket_sort import make_buckets, sort_best_first
from skfairrank._top_k._select import Picks, count_out, pick_best
from skfairrank._utils._compile import Kernel, read_only
from skfairrank._utils._typing import Array

# In Fortran order, this many lists are read side by side, since they share their cache lines.
_TILE = 16


class Queue(NamedTuple):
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
    turns: Any
    ends: Any


class Sifted(NamedTuple):
    """The items kept, as places in the queue and merits, best first and list by list.

    Each list kept `sizes` of them, and has `n_in` items of each class that are not out.
    """

    places: Any
    merit: Any
    sizes: Any
    n_in: Any


def line_up(classes: Array, n_classes: int, by_tie: Array | None) -> Queue:
    """`classes` and `by_tie`, the items in the order that settles ties, have one row or many."""
    if by_tie is not None:
        classes = np.take_along_axis(classes, by_tie, 1)
    turns = classes.astype(np.min_scalar_type(n_classes), copy=False).argsort(kind="stable")
    columns = turns if by_tie is None else np.take_along_axis(by_tie, turns, 1)
    cells = classes + np.arange(len(classes))[:, None] * n_classes
    sizes = np.bincount(cells.ravel(), minlength=len(classes) * n_classes).reshape(-1, n_classes)
    return Queue(columns.astype(np.uint32), turns.astype(np.uint32), sizes.cumsum(axis=1))


def is_compiled(n_cells: int) -> bool:
    """Tell whether a matrix of this size is sifted by the kernel, which copies none of it."""
    return _sift.compiles(n_cells)


def sift(scores: Array, rows: Array, queue: Queue, keep: int, ascending: bool) -> Sifted | None:
    """Keep each class's best in these rows of a contiguous matrix. None if they have a NaN."""
    (n_rows, n_items), n_classes = scores.shape, queue.ends.shape[1]
    if not _sift.compiles(work := len(rows) * n_items):
        return _by_sorting(scores[rows], queue, keep, ascending)
    most = int(np.minimum(np.diff(queue.ends, prepend=0), keep).sum(axis=1).max())
    places, sizes = np.empty(len(rows) * most, np.int64), np.empty(len(rows), np.int64)
    sifted = Sifted(
        places, np.empty(len(places)), sizes, np.empty((len(rows), n_classes), np.int64)
    )
    starts, step, tile = rows * n_items, 1, 1
    if not scores.flags.c_contiguous:
        starts, step, tile = rows, n_rows, min(_TILE, n_rows // (4 * _TILE) + 1)
    runs = np.empty((tile, n_items), dtype=scores.dtype)
    flat = read_only(scores.ravel("K"))
    n_kept = _sift(flat, starts, step, queue, keep, ascending, runs, out=[sifted], work=work)
    return None if n_kept < 0 else Sifted(places[:n_kept], sifted.merit[:n_kept], *sifted[2:])


@Kernel
def _sift(
    scores: Any,
    starts: Any,
    step: int,
    queue: Queue,
    keep: int,
    ascending: bool,
    runs: Any,
    sifted: Sifted,
) -> int:
    (tile, n_items), n_classes = runs.shape, queue.ends.shape[1]
    picks = Picks(np.empty(n_items + 1), np.empty(n_items + 1, np.int64), np.empty_like(runs[0]))
    buckets, taken = make_buckets(n_items), np.empty(n_classes, np.int64)
    place_of, class_of = np.empty((2, n_items), np.uint32)
    n_kept = 0
    for query in range(len(starts)):
        own = query if len(queue.ends) > 1 else 0
        if query % tile == 0:
            _gather(scores, starts[query : query + tile], step, queue.columns, own, runs)
        size = first = 0
        for kind in range(n_classes):
            run = runs[query % tile, first : queue.ends[own, kind]]
            gone = count_out(run, ascending)
            if gone < 0:
                return -1
            before, size = size, pick_best(run, keep, picks, size)
            for pick in range(before, size):
                place = first + picks.place[pick]
                picks.place[pick] = turn = queue.turns[own, place]
                place_of[turn], class_of[turn] = place, kind
            sifted.n_in[query, kind], taken[kind] = len(run) - gone, 0
            first += len(run)
        sort_best_first(picks.merit, picks.place, size, buckets)
        before = n_kept
        for pick in range(size):
            turn = picks.place[pick]
            if taken[class_of[turn]] < keep:
                taken[class_of[turn]] += 1
                sifted.places[n_kept], sifted.merit[n_kept] = place_of[turn], picks.merit[pick]
                n_kept += 1
        sifted.sizes[query] = n_kept - before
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


def _by_sorting(scores: Array, queue: Queue, keep: int, ascending: bool) -> Sifted | None:
    """Do the same with NumPy alone."""
    if np.isnan(scores).any():
        return None
    loss = np.take_along_axis(scores if ascending else -scores, queue.columns, 1)
    if ascending:
        loss[loss == -np.inf] = np.inf
    sizes = np.broadcast_to(np.diff(queue.ends, prepend=0), (len(loss), queue.ends.shape[1]))
    cells = np.arange(sizes.size).repeat(sizes.ravel())
    places = np.lexsort((np.broadcast_to(queue.turns, loss.shape), loss))
    flat = (places + np.arange(len(loss))[:, None] * loss.shape[1]).ravel()
    is_in, nth = loss.ravel() < np.inf, np.empty_like(flat)
    nth[cells[flat].argsort(kind="stable")] = (
        np.arange(loss.size) - (sizes.cumsum() - sizes.ravel())[cells]
    )
    kept = (is_in[flat] & (nth < keep)).reshape(loss.shape)
    n_in = np.bincount(cells[is_in], minlength=sizes.size).reshape(sizes.shape)
    return Sifted(
        places[kept], -loss.ravel()[flat][kept.ravel()].astype(float), kept.sum(axis=1), n_in
    )
