"""The lists that an algorithm orders."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from skfairrank._utils._typing import Array

# A batch's arrays stay in the processor's cache, and their memory is used again for the next.
_BATCH_ROWS = 2**16


class Lists(NamedTuple):
    """Lists laid end to end, each best first. List q is ``offsets[q]:offsets[q + 1]``."""

    groups: Any
    offsets: Any


def batches(offsets: Array) -> list[tuple[slice, slice]]:
    """Cut the lists into runs of a handy size. Return each run's lists and its positions."""
    cuts = [0, len(offsets) - 1]
    if offsets[-1] > _BATCH_ROWS:
        inner = offsets.searchsorted(np.arange(0, offsets[-1], _BATCH_ROWS))
        cuts = np.unique(np.append(inner, cuts)).tolist()
    return [(slice(a, b), slice(int(offsets[a]), int(offsets[b]))) for a, b in pairwise(cuts)]
