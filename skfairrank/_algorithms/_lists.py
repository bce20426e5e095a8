"""The layout in which the algorithms take many lists at once, and the ways into it and out of it.

`best_first` sorts the user's rows into `Lists`, and `both_ranks` turns an order back into a rank
for each row. A *row number* is a row's place in the user's input. A *list code* numbers its list,
from 0.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skfairrank._input._queries import ranks_within
from skfairrank._utils._typing import Array, IntArray

# A batch's arrays stay in the processor's cache, and their memory is used again for the next.
_BATCH_ROWS = 2**16
_FEW_ROWS = 2048  # up to here, packing the sort keys costs more than it saves
_SIGN = np.uint64(1 << 63)


class Lists(NamedTuple):
    """Lists laid end to end, each sorted best first.

    For example, ``Lists(groups=[0, 0, 1, 1, 0], offsets=[0, 3, 5])`` holds two lists, of items
    0 to 2 and of items 3 and 4.

    Attributes
    ----------
    groups : int array of shape (n_items,)
        Each item's group code, from 0.
    offsets : int array of shape (n_lists + 1,)
        List q holds the items ``offsets[q]:offsets[q + 1]``.
    """

    groups: IntArray
    offsets: IntArray


def batches(offsets: IntArray) -> list[tuple[slice, slice]]:
    """Split the lists into batches of about `_BATCH_ROWS` items, without splitting any list.

    Return two slices for each batch: one of the list numbers, and one of the items.
    """
    cuts = [0, len(offsets) - 1]
    if offsets[-1] > _BATCH_ROWS:
        inner = offsets.searchsorted(np.arange(0, offsets[-1], _BATCH_ROWS))
        cuts = np.unique(np.append(inner, cuts)).tolist()
    return [(slice(a, b), slice(int(offsets[a]), int(offsets[b]))) for a, b in pairwise(cuts)]


def best_first(
    scores: Array, ascending: bool, lists: IntArray | None = None, ties: Array | None = None
) -> IntArray:
    """Return the row numbers sorted by list code, then score, then `ties`, then row number.

    Parameters
    ----------
    scores : numeric array of shape (n_rows,)
    ascending : bool
        Whether a lower score is better.
    lists : int array of shape (n_rows,), optional
        Each row's list code. None means a single list.
    ties : numeric array of shape (n_rows,), optional
        Among equal scores, the lower value goes first.

    Examples
    --------
    >>> best_first(np.array([1.0, 3.0, 2.0, 3.0]), ascending=False).tolist()
    [1, 3, 2, 0]
    """
    if ties is None:
        return sort_lists(sort_keys(scores, ascending=ascending), lists)
    # The sort by score is stable, so it keeps the order of an earlier sort by `ties`.
    rows = sort_lists(sort_keys(ties, ascending=True))
    return rows[best_first(scores[rows], ascending, None if lists is None else lists[rows])]


def best_first_in_batches(
    scores: Array, ascending: bool, lists: IntArray, ties: Array | None, offsets: IntArray
) -> IntArray:
    """Do as `best_first` for lists that lie end to end, a cache-sized batch at a time."""
    rows = np.empty(len(scores), dtype=np.int64)
    for batch, part in batches(offsets):
        own_ties = None if ties is None else ties[part]
        rows[part] = best_first(scores[part], ascending, lists[part] - batch.start, own_ties)
        rows[part] += part.start
    return rows


def both_ranks(by_score: IntArray, order: IntArray, offsets: IntArray) -> tuple[IntArray, IntArray]:
    """Return each row's original rank and fair rank within its list, from 1.

    `by_score` comes from `best_first`, and maps each item to its row number. `order` and `offsets`
    are laid out as for `Lists`.
    """
    original_rank, fair_rank = np.empty_like(by_score), np.empty_like(order)
    original_rank[by_score] = fair_rank[by_score[order]] = ranks_within(offsets)
    return original_rank, fair_rank


def sort_keys(values: Array, *, ascending: bool) -> IntArray:
    """Return uint64 keys that are smallest for the best values, and tie where the values do."""
    if values.dtype.kind == "f":
        # Adding zero makes -0.0 tie with 0.0, and gives us an array of our own.
        bits = np.add(values, 0.0, dtype=np.float64).view(np.int64)
        # A float's bits sort as an unsigned integer once the sign bit of a positive number is
        # flipped, and every bit of a negative one.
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


def sort_lists(keys: IntArray, lists: IntArray | None = None) -> IntArray:
    """Return the row numbers sorted by list code, then key, then row number.

    This equals ``np.lexsort((keys, lists))``, for keys from `sort_keys`. But NumPy sorts values
    many times faster than it sorts indices, so each row is packed into one 64-bit word, and the
    words are sorted::

        | list code | leading bits of the key | row number |

    Rows whose words differ only in the row number form a run. The few runs that the key's dropped
    bits would have put in another order are then sorted again, by those bits.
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
        # Every index from a start up to its stop, for all the runs at once.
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


def _unsorted_runs(
    words: IntArray, keys: IntArray, row_mask: np.uint64
) -> tuple[IntArray, IntArray]:
    """Return the starts and stops, in the sorted `words`, of the runs that need sorting again.

    Those are the runs of words that differ only in their row number, and whose full keys are out of
    order.
    """
    tied = np.flatnonzero((words[1:] ^ words[:-1]) <= row_mask)
    above = keys[(words[:-1][tied] & row_mask).view(np.int64)]
    wrong = tied[above > keys[(words[1:][tied] & row_mask).view(np.int64)]]
    runs = np.unique(words[wrong] & ~row_mask)
    return np.searchsorted(words, runs), np.searchsorted(words, runs | row_mask, side="right")
