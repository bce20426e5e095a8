"""Which items of a list can reach its top k, so that the rest need not be sorted."""

from dataclasses import dataclass

import numpy as np

from skfairrank._quota._constraints import QuotaConstraints
from skfairrank._quota._counts import QuotaConstraint
from skfairrank._quota._matrix import ConstraintMatrix, row_classes
from skfairrank._quota._prune import rows_needed, rows_to_keep
from skfairrank._utils._typing import IntArray


@dataclass(frozen=True)
class CandidateSpec:
    """The rule for pruning: keep the best `keep` items of each class.

    Attributes
    ----------
    classes : int array
        Each item's class, from 0 to `n_classes` - 1.
    n_classes : int
    keep : int or None
        None keeps every item.
    counted : bool
        Whether the bounds depend on how many items of each class a list has, as with
        ``base="list"``. Those numbers then have to be carried past the pruning.
    caps : ConstraintMatrix or None
        Caps that were left out of the classes. `_quota._prune` explains these cross caps.
    min_feasible : int
        With cross caps, the items kept of a class are enough only if this many of them fit within
        those caps together.
    """

    classes: IntArray
    n_classes: int
    keep: int | None
    counted: bool
    caps: ConstraintMatrix | None = None
    min_feasible: int = 0


def quota_candidates(
    constraints: QuotaConstraints, n_items: int, depth: int, counted: bool
) -> CandidateSpec:
    """Return the rule that keeps every item that could be in the first `depth` ranks.

    `_quota._prune` proves that it does.
    """
    k, items = constraints.k, np.arange(n_items)
    across = [quota for quota in constraints.quotas if _is_cross_cap(quota, k)]
    within = [quota for quota in constraints.quotas if not _is_cross_cap(quota, k)]
    classes = np.zeros(n_items, dtype=np.int64)
    if within:
        pairs = QuotaConstraints(within, k, constraints.depth).matrix(items).pairs()
        classes = np.unique(row_classes(n_items, *pairs), return_inverse=True)[1]
    if constraints.held is not None:
        # Held items are classed apart. Keeping one more than a page shows if there are too many.
        classes = np.unique(2 * classes + constraints.held, return_inverse=True)[1]
        depth += 1
    n_classes = int(classes.max()) + 1
    if not across:
        return CandidateSpec(classes, n_classes, depth, counted)
    caps = QuotaConstraints(across, k, constraints.depth).matrix(items)
    min_feasible = rows_needed(caps, depth, k)
    # Twice the least number that could do is nearly always enough at the first try.
    return CandidateSpec(classes, n_classes, 2 * min_feasible, counted, caps, min_feasible)


def needs_more_candidates(
    items: IntArray, sizes: IntArray, keep: int, caps: ConstraintMatrix, min_feasible: int
) -> IntArray:
    """Return the classes that lost items to pruning, and kept too few that fit the cross caps.

    `items` has the best `keep` of each class in turn, and `sizes` how many each had before.
    """
    pruned = np.flatnonzero(sizes > keep)
    starts = np.minimum(sizes, keep).cumsum()[pruned] - keep
    return pruned[
        rows_to_keep(items, starts, np.full(len(pruned), keep), caps, min_feasible) > keep
    ]


def _is_cross_cap(quota: QuotaConstraint, k: int) -> bool:
    """Tell whether a quota only caps each label, and has labels enough to fill several pages.

    Either answer gives the same ranking. With few labels, classes by label are the faster way.
    """
    only_caps = quota.fitted.mode == "stated" and not quota.lower.any()
    return only_caps and quota.fitted.members is None and quota.upper.sum() >= 4 * k
