"""Hold any order to a limit on underranking, in one pass."""

from fractions import Fraction

import numpy as np

from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import Array, IntArray


def enforce_max_underranking(order: Array, offsets: Array, limit: Fraction) -> tuple[Array, Array]:
    """Return the nearest order within the limit, and whether that changed each list.

    The item of original rank j is due at rank floor(limit * j). At each rank, the item that is due
    takes the seat if it has none yet; otherwise the next unplaced item of `order` does.
    """
    limited, changed = np.empty_like(order), np.zeros(len(offsets) - 1, dtype=np.uint8)
    placed = np.zeros(len(order), dtype=np.uint8)
    _enforce_deadlines(
        order, offsets, as_mixed_number(limit), placed, out=[limited, changed], work=len(order)
    )
    return limited, changed.view(bool)


def as_mixed_number(limit: Fraction) -> tuple[int, int, int]:
    """Return the whole part, and the numerator and denominator of the rest."""
    return *divmod(limit.numerator, limit.denominator), limit.denominator


def enforce_deadlines(
    order: IntArray,
    offsets: IntArray,
    limit: tuple[int, int, int],
    placed: IntArray,
    limited: IntArray,
    changed: IntArray,
) -> None:
    whole, part, denominator = limit
    # Most lists are well within the limit, which a quick pass in floats can show.
    nearly = (whole + part / denominator) * (1 - 1e-9)
    for query in range(len(changed)):
        start, stop = offsets[query], offsets[query + 1]
        own, copy, may_fall = order[start:stop], limited[start:stop], False
        for seat in range(len(own)):
            copy[seat] = own[seat]
            may_fall |= seat + 1 > nearly * (own[seat] - start + 1)
        if not may_fall:
            continue
        following = due = start
        # The deadline is summed up with its remainder, since the product could overflow.
        deadline, remainder = due + whole - 1, part
        for seat in range(start, stop):
            while placed[order[following]]:
                following += 1
            item = order[following]
            if seat == deadline:
                if not placed[due] and due != item:
                    item, changed[query] = due, 1
                due += 1
                deadline, remainder = deadline + whole, remainder + part
                if remainder >= denominator:
                    deadline, remainder = deadline + 1, remainder - denominator
            limited[seat], placed[item] = item, 1


_enforce_deadlines = Kernel(enforce_deadlines)
