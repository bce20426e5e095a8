"""An exact test of whether a group is too scarce somewhere near the top."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skfairrank._input._alignment import check_aligned
from skfairrank._input._params import check_depth, check_real
from skfairrank._utils._typing import Array
from skfairrank.metrics._cells import read_group, read_ranking

# Probabilities this close, relatively, are equal, whatever the round-off.
_TOLERANCE = 1e-9
_CELLS_AT_ONCE = 2**15


def prefix_p_value(
    fair_rank: Any,
    sensitive_features: Any,
    group: Any,
    *,
    k: int | None = None,
    p: float | None = None,
    qid: Any = None,
) -> Any:
    """Return the chance that a fair draw leaves the group as scarce in some top as it is here.

    Let z be the least, over the tops t down to k, of the chance of a count no higher than the
    group's. The result is the exact chance of a z that small, so it allows for testing every t.
    It takes time in proportion to k times the group's size.

    Parameters
    ----------
    fair_rank, sensitive_features, group, qid
        As in :func:`representation`.
    k : int, default=None
        The longest top that counts. None is the whole list.
    p : float, default=None
        With None, a fair draw is a shuffle of the list. With a number, each rank goes to the group
        with that probability, as in FA*IR.

    Returns
    -------
    float or Series
        With ``qid``, a Series by query id.

    Examples
    --------
    >>> from skfairrank.metrics import prefix_p_value
    >>> groups = list("00000100100101101011")
    >>> round(prefix_p_value(range(1, 21), groups, "1", k=10), 4)
    0.0642
    """
    check_aligned(fair_rank=fair_rank, sensitive_features=sensitive_features, qid=qid)
    ranking, labels = read_ranking(fair_rank, sensitive_features, qid, k := check_depth(k))
    p = None if p is None else check_real("p", p, 0, 1)
    member = read_group(group, labels)
    running, held, depths = ranking.running(member), ranking.count(member), ranking.depths(k)
    values = np.empty(len(depths))
    # Lists of like depth go through the ranks together.
    waiting = np.argsort(-depths, kind="stable")
    while len(waiting):
        some, waiting = np.split(waiting, [1 + _CELLS_AT_ONCE // depths[waiting[0]]])
        draw = held[some], ranking.sizes[some], depths[some], p
        z, starts = np.ones(len(some)), ranking.queries.offsets[some]
        for t, n_lists, chances, _ in _distributions(*draw):
            count = running[starts[:n_lists] + t - 1]
            z[:n_lists] = np.minimum(z[:n_lists], chances[count, np.arange(n_lists)])
        total = np.zeros(len(some))
        for _, n_lists, chances, unseen in _distributions(*draw):
            as_small = chances <= z[:n_lists] * (1 + _TOLERANCE)
            total[:n_lists] += (unseen * as_small).sum(axis=0)
            unseen[as_small] = 0
        values[some] = np.minimum(total, 1)
    return ranking.summary(values, "prefix_p_value", qid is not None)


def _distributions(
    held: Array, sizes: Array, depths: Array, p: float | None
) -> Iterator[tuple[int, int, Array, Array]]:
    """Carry the count's distribution down the ranks, with a column for each list, deepest first.

    Yields t, the number of lists that reach it, P(count <= row), and a second copy of the
    distribution, from which the caller may take mass.
    """
    most = int(depths[0] if p is not None else min(depths[0], held.max()))
    both = np.zeros((2, most + 2, len(held)))
    both[:, 0] = 1
    left = np.maximum(held - np.arange(most + 1.0)[:, None], 0)
    reaching = np.searchsorted(-depths, -np.arange(1, depths[0] + 1), side="right")
    for t, n_lists in enumerate(reaching.tolist(), 1):
        width = min(t, most + 1)
        live = both[:, : width + 1, :n_lists]
        joins = (
            np.minimum(left[:width, :n_lists] / (sizes[:n_lists] - t + 1), 1) if p is None else p
        )
        moved = live[:, :-1] * joins
        live[:, :-1] *= 1 - joins
        live[:, 1:] += moved
        yield t, n_lists, live[0].cumsum(axis=0), live[1]
