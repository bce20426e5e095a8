"""The layout in which the algorithms take many lists at once."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skfairrank._utils._typing import IntArray

# A batch's arrays stay in the processor's cache, and their memory is used again for the next.
_BATCH_ROWS = 2**16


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
