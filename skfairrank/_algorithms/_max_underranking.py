"""Enforce ``max_underranking`` on any order, in one pass.

Under a limit, the item of original rank j has the *deadline* floor(limit * j): the last rank that
it may take. See "The limit on underranking" in docs/methods.md.
"""

from fractions import Fraction

import numpy as np

from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import BoolArray, IntArray


def enforce_max_underranking(
    order: IntArray, offsets: IntArray, limit: Fraction
) -> tuple[IntArray, BoolArray]:
    """Move items up just in time for their deadlines, and otherwise follow `order`.

    `order` and `offsets` are laid out as for `Lists`, and `limit` is 1 or more. Return the new
    order, and for each list whether it changed.

    Examples
    --------
    With a limit of 1.5, items 0, 1, 2 and 3 are due at ranks 1, 3, 4 and 6.

    >>> order = np.array([4, 5, 0, 1, 2, 3, 6, 7])
    >>> limited, changed = enforce_max_underranking(order, np.array([0, 8]), Fraction(3, 2))
    >>> limited.tolist(), changed.tolist()
    ([0, 4, 1, 2, 5, 3, 6, 7], [True])
    """
    limited, changed = np.empty_like(order), np.zeros(len(offsets) - 1, dtype=np.uint8)
    placed = np.zeros(len(order), dtype=np.uint8)
    _enforce_deadlines(
        order, offsets, as_mixed_number(limit), placed, out=[limited, changed], work=len(order)
    )
    return limited, changed.view(bool)


def as_mixed_number(limit: Fraction) -> tuple[int, int, int]:
    """Return the whole part, and the numerator and denominator of the rest.

    >>> as_mixed_number(Fraction(23, 20))
    (1, 3, 20)
    """
    return *divmod(limit.numerator, limit.denominator), limit.denominator


def enforce_deadlines(
    order: IntArray,
    offsets: IntArray,
    limit: tuple[int, int, int],
    placed: IntArray,
    limited: IntArray,
    changed: IntArray,
) -> None:
    """Write `order`, held to the limit, into `limited`. The kernel of `enforce_max_underranking`.

    At each rank, the item that is due there takes the seat if it has none yet. Otherwise the next
    unplaced item of `order` does.

    The invariant is that every item whose deadline has passed has a seat. One seat per rank is
    enough to keep it, because with a limit of 1 or more no two items have the same deadline. The
    cost is O(items). `literal_limit` in tests/oracles.py states the rule plainly.

    Parameters
    ----------
    order, offsets : int arrays
        Laid out as for `Lists`.
    limit : tuple of int
        From `as_mixed_number`.
    placed : int array of shape (n_items,)
        Working memory, all zero.
    limited : int array of shape (n_items,)
        The output.
    changed : int array of shape (n_lists,)
        Set to 1 for each list that changes, and otherwise left alone.
    """
    whole, numerator, denominator = limit
    # Most lists are well within the limit, which a quick pass in floats can show. The margin
    # leaves every close call to the exact pass.
    safe_ratio = (whole + numerator / denominator) * (1 - 1e-9)
    for query in range(len(changed)):
        start, stop = offsets[query], offsets[query + 1]
        given, copy, may_exceed = order[start:stop], limited[start:stop], False
        for seat in range(len(given)):
            copy[seat] = given[seat]
            may_exceed |= seat + 1 > safe_ratio * (given[seat] - start + 1)
        if not may_exceed:
            continue
        next_seat = due = start
        # `due` is the next item to fall due, at the seat `deadline`. That is a running sum with a
        # remainder, because the limit's numerator times a rank could overflow 64 bits.
        deadline, remainder = due + whole - 1, numerator
        for seat in range(start, stop):
            while placed[order[next_seat]]:
                next_seat += 1
            item = order[next_seat]
            if seat == deadline:
                if not placed[due] and due != item:
                    item, changed[query] = due, 1
                due += 1
                deadline, remainder = deadline + whole, remainder + numerator
                if remainder >= denominator:
                    deadline, remainder = deadline + 1, remainder - denominator
            limited[seat], placed[item] = item, 1


_enforce_deadlines = Kernel(enforce_deadlines)
