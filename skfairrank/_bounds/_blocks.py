"""Choose the size of the block algorithm's blocks."""

from typing import Any

import numpy as np

from skfairrank._bounds import _rounding
from skfairrank._bounds._shares import ROUND_OFF, Bounds
from skfairrank._bounds._target import Target
from skfairrank._input._labels import Labels
from skfairrank._input._params import check_positive

_LARGEST_BLOCK = 2**31 - 1


def choose_block(eps: Any, k: int, target: Target, labels: Labels) -> tuple[int, float]:
    """Return the ranks in a block, and the eps that gives them."""
    if isinstance(eps, str) and eps == "auto":
        eps = _auto_eps(target.bounds, labels, k)
    else:
        eps = check_positive("eps, unless 'auto',", eps)
    if not 1 <= eps * k / 2 + 1e-6 <= _LARGEST_BLOCK:
        raise ValueError(
            f"eps={eps:g} and k={k} give blocks of eps * k / 2 = {eps * k / 2:g} ranks. A "
            f"block needs from 1 to {_LARGEST_BLOCK:,}; eps=2 gives blocks of k."
        )
    return int(_rounding.floor(eps * k / 2)), eps


def _auto_eps(bounds: Bounds, labels: Labels, k: int) -> float:
    """Return the least eps at which the paper's window guarantee holds."""
    # The guarantee counts each free group apart, but for the rest beside `protected`.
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
