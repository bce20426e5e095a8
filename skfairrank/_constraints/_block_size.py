"""Choose how many ranks `FairReRanker` puts in a block.

The paper sets the block size to floor(eps * k / 2), and its experiments use eps = 0.4. Each group
gets a whole number of seats in a block, so a small block can round a share far from what was asked.
And a block that does not divide k can leave a group short in the top k.
"Shares and seats" in docs/methods.md states the default that avoids this.
"""

import numpy as np

from skfairrank._constraints import _rounding
from skfairrank._constraints._share_bounds import ROUND_OFF, ShareBounds
from skfairrank._constraints._share_spec import ShareSpec
from skfairrank._constraints._spans import FAR, SpanRule, divisors
from skfairrank._constraints._top_counts import Counts, asked_of_top, ensured_in_top
from skfairrank._input._labels import Labels
from skfairrank._input._params import check_positive
from skfairrank._utils._typing import IntArray

_PAPERS_EPS = 0.4
_LARGEST_BLOCK = 2**31 - 1  # counts are stored as int32


def choose_block(eps: object, k: int, spec: ShareSpec, labels: Labels) -> tuple[int, float]:
    """Return the block size, and the eps that gives it.

    `eps` is the user's parameter, not yet validated: None, "auto" or a positive number. `labels`
    are those of the rows seen at fit.
    """
    if eps is None:
        size = _block_for_top_k(_closely_rounding_block(k, spec), k, spec)
        return size, _PAPERS_EPS if size == k // 5 else 2 * size / k
    if isinstance(eps, str) and eps == "auto":
        if spec.varies:
            raise ValueError(
                "eps='auto' is worked out from the shares, and with this base they differ by list. "
                "Leave eps at None, or give it as a number."
            )
        eps = _auto_eps(spec.bounds, labels, k)
    else:
        eps = check_positive("eps, unless None or 'auto',", eps)
    if not 1 <= eps * k / 2 + 1e-6 <= _LARGEST_BLOCK:
        raise ValueError(
            f"eps={eps:g} and k={k} give blocks of eps * k / 2 = {eps * k / 2:g} ranks. A "
            f"block needs from 1 to {_LARGEST_BLOCK:,}; eps=2 gives blocks of k."
        )
    return int(_rounding.floor(eps * k / 2)), eps


def _closely_rounding_block(k: int, spec: ShareSpec) -> int:
    """Return the paper's block size, k // 5, unless that would round a share too far.

    If it gives invalid counts, or moves a floor or cap by `FAR` or more, return the smallest larger
    divisor of k that does neither, or else k.
    """
    papers, bounds = k // 5, spec.bounds
    if spec.varies:
        # The shares of later lists are unknown, but blocks of 20 or more move none by `FAR`.
        return papers if papers >= 20 else divisors(k, min(20, k))[0]
    rule = SpanRule("block", k, k, True)
    for size in [papers] * (papers > 0) + divisors(k, papers + 1):
        if (counts := rule.valid_counts(bounds, size)) and _is_close(counts, size, bounds):
            return size
    return k


def _is_close(counts: tuple[IntArray, IntArray], size: int, bounds: ShareBounds) -> bool:
    """Tell whether these counts per block move no floor or cap by `FAR` or more."""
    moved = np.abs(np.array(counts) / size - (bounds.lower, bounds.upper))
    return bool(moved.max() < FAR - ROUND_OFF)


def _block_for_top_k(size: int, k: int, spec: ShareSpec) -> int:
    """Return `size` if such blocks give each group its share of the top k on every input.

    Otherwise return the smallest larger size that does, is valid, and rounds closely; or else k.
    """
    if k % size == 0:
        return size
    bounds = spec.bounds
    if spec.may_be_any_share:
        return divisors(k, size)[0]  # any other size fails for some share
    counts = Counts(*SpanRule("block", size, k, True).counts(bounds))
    asked = asked_of_top(bounds, counts, size, k)
    if ensured_in_top(counts, size, k, True).within(asked).all():
        return size

    # Sizes are sifted in bulk by their counts rounded inward, which are the strictest possible.
    n_at_a_time = max(2**16 // bounds.lower.size, 1)
    for first in range(size + 1, k, n_at_a_time):
        sizes = np.arange(first, min(first + n_at_a_time, k))[:, None, None]
        inward = Counts(_rounding.ceil(bounds.lower * sizes), _rounding.floor(bounds.upper * sizes))
        might_do = ensured_in_top(inward, sizes, k, True).within(asked).all(axis=(1, 2))
        for larger in sizes[might_do].ravel().tolist():
            rule = SpanRule("block", larger, k, True)
            found = rule.counts(bounds) if spec.varies else rule.valid_counts(bounds, larger)
            if (
                found
                and _is_close(found, larger, bounds)
                and ensured_in_top(Counts(*found), larger, k, True).within(asked).all()
            ):
                return larger
    # Where even k gives no valid counts, the shares cannot all be met in the top k, and fit warns.
    return k if spec.varies or SpanRule("block", k, k, True).valid_counts(bounds, k) else size


def _auto_eps(bounds: ShareBounds, labels: Labels, k: int) -> float:
    """Return the least eps at which the paper's guarantee for every k consecutive ranks holds.

    The formula is under "FairReRanker" in docs/methods.md.
    """
    # The formula depends on the number of groups. With `protected`, all the other rows are one
    # group. Otherwise each label without bounds is a group, although they share one code.
    n_free = int(bounds.present[0, -1])
    if bounds.kind != "protected":
        free = bounds.codes_of([*labels.names, None]) == len(bounds.members)
        n_free = int(np.count_nonzero(labels.counts()[free]))
    lower = np.append(bounds.lower[0, :-1], [0.0] * n_free)
    upper = np.append(bounds.upper[0, :-1], [1.0] * n_free)
    above, below, width = upper.sum() - 1, 1 - lower.sum(), (upper - lower).min()
    if min(above, below, width) < ROUND_OFF:
        raise ValueError(
            "eps='auto' needs each upper share above its lower share, the upper shares to add "
            "up to more than 1 and the lower to less; got "
            f"{bounds.describe(lower, upper)}. Widen the bounds, or give eps as a number."
        )
    return float(2 * (1 + max(len(lower) / above, len(lower) / below, 2 / width)) / k)
