"""A stable sort of many lists at once."""

import numpy as np

from skfairrank._algorithms._lists import batches
from skfairrank._input._queries import ranks_within
from skfairrank._utils._typing import Array

_SIGN = np.uint64(1 << 63)
_FEW_ROWS = 2048


def best_first(
    scores: Array,
    ascending: bool,
    lists: Array | None = None,
    ties: Array | None = None,
    offsets: Array | None = None,
) -> Array:
    """Return the row numbers by list code, then score, then `ties`, then row number.

    Pass `offsets` where each list's rows are together already, so that the sorts can be small.
    """
    if lists is not None and offsets is not None and len(runs := batches(offsets)) > 1:
        rows = np.empty(len(scores), dtype=np.int64)
        for first, part in runs:
            own = lists[part] - first.start if first.stop - first.start > 1 else None
            found = best_first(scores[part], ascending, own, None if ties is None else ties[part])
            np.add(found, part.start, out=rows[part])
        return rows
    if ties is None:
        return sort_lists(sort_keys(scores, ascending=ascending), lists)
    rows = sort_lists(sort_keys(ties, ascending=True))
    return rows[best_first(scores[rows], ascending, None if lists is None else lists[rows])]


def both_ranks(
    by_score: Array, order: Array, offsets: Array, in_place: bool = False
) -> tuple[Array, Array]:
    """Return each row's original rank and fair rank.

    Where each list's rows are together, they can be written over the first two, `in_place`. That
    spares the time that the system takes to hand out fresh memory.
    """
    original_rank, fair_rank = (x if in_place else np.empty_like(x) for x in (by_score, order))
    for lists, part in batches(offsets):
        ranks = ranks_within(offsets[lists.start : lists.stop + 1] - part.start)
        best = by_score[part].copy() if in_place else by_score[part]
        fair_rank[by_score[order[part]]] = ranks
        original_rank[best] = ranks
    return original_rank, fair_rank


def sort_keys(values: Array, *, ascending: bool) -> Array:
    """Return unsigned integers that are smallest for the best values, and tie where they do."""
    if values.dtype.kind == "f":
        # Adding zero makes -0.0 tie with 0.0, and gives us an array of our own.
        bits = np.add(values, 0.0, dtype=np.float64).view(np.int64)
        flip = bits >> 63
        flip |= np.iinfo(np.int64).min
        bits ^= flip
        keys = bits.view(np.uint64)
    elif values.dtype.kind == "i":
        keys = values.astype(np.int64).view(np.uint64)
        keys ^= _SIGN
    else:
        keys = values.astype(np.uint64)
    return keys if ascending else np.invert(keys, out=keys)


def sort_lists(keys: Array, lists: Array | None = None) -> Array:
    """Return the row numbers by list code, then key, then row number.

    NumPy sorts values many times faster than it sorts indices. So the list, the key's leading
    bits and the row number are packed into one word, and the words are sorted. The few rows that
    the dropped bits should have told apart are then sorted again.
    """
    n_rows = len(keys)
    row_bits = (n_rows - 1).bit_length()
    list_bits = 0 if lists is None or n_rows == 0 else int(lists.max()).bit_length()
    key_bits = 64 - row_bits - list_bits
    if n_rows <= _FEW_ROWS or key_bits < 8:
        return np.argsort(keys, kind="stable") if lists is None else np.lexsort((keys, lists))

    least = keys.min()
    dropped = max(0, int(keys.max() - least).bit_length() - key_bits)
    words = keys - least
    words >>= np.uint64(dropped)
    words <<= np.uint64(row_bits)
    words |= np.arange(n_rows, dtype=np.uint64)
    if lists is not None and list_bits:
        words |= lists.astype(np.int64, copy=False).view(np.uint64) << np.uint64(64 - list_bits)
    words.sort()

    row_mask = np.uint64((1 << row_bits) - 1)
    starts, stops = _unsorted_runs(words, keys, row_mask) if dropped else (words[:0], words[:0])
    words &= row_mask
    rows = words.view(np.int64)
    if len(starts):
        sizes = stops - starts
        places = np.repeat(stops - np.cumsum(sizes), sizes)
        places += np.arange(len(places))
        low_bits = keys[rows[places]]
        low_bits -= least
        low_bits &= np.uint64((1 << dropped) - 1)
        runs = np.repeat(np.arange(len(sizes)), sizes) if len(sizes) > 1 else None
        again = sort_lists(low_bits, runs)
        del low_bits, runs
        rows[places] = rows[places[again]]
    return rows


def _unsorted_runs(words: Array, keys: Array, row_mask: np.uint64) -> tuple[Array, Array]:
    """Find the runs of words that differ only in their row, and whose full keys are unsorted."""
    tied = np.flatnonzero((words[1:] ^ words[:-1]) <= row_mask)
    above = keys[(words[:-1][tied] & row_mask).view(np.int64)]
    wrong = tied[above > keys[(words[1:][tied] & row_mask).view(np.int64)]]
    runs = np.unique(words[wrong] & ~row_mask)
    return np.searchsorted(words, runs), np.searchsorted(words, runs | row_mask, side="right")
