"""Which rows of a list can reach its top k, so that the rest need not be sorted."""

from dataclasses import dataclass

import numpy as np

from skfairrank._quota._constraints import QuotaConstraints
from skfairrank._quota._counts import QuotaConstraint
from skfairrank._quota._matrix import ConstraintMatrix, row_classes
from skfairrank._utils._typing import Array


@dataclass(frozen=True)
class CandidateSpec:
    """Only the best `keep` rows of each class can reach the top. None is all of them.

    Attributes
    ----------
    classes : int array
        Each row's class, below `n_classes`.
    counted : bool
        Whether the bounds depend on how many rows of each class a list has.
    caps : Cells or None
        Caps that cut across the classes. The rows kept of a class are then enough only if
        `min_feasible`
        of them can be had together within those caps.
    """

    classes: Array
    n_classes: int
    keep: int | None
    counted: bool
    caps: ConstraintMatrix | None = None
    min_feasible: int = 0


def quota_candidates(
    constraints: QuotaConstraints, n_rows: int, depth: int, counted: bool
) -> CandidateSpec:
    """Class the rows by every limit that they count toward, but for the caps on many labels.

    A row that is in at most p of those capped cells shuts out at most p others that fit together.
    So among more than p * (k - 1) such rows of its class, one can take the seat of any worse row
    on any page, and no count that a floor looks at changes.
    """
    k, rows = constraints.k, np.arange(n_rows)
    across = [quota for quota in constraints.quotas if _caps_many(quota, k)]
    within = [quota for quota in constraints.quotas if not _caps_many(quota, k)]
    classes = np.zeros(n_rows, dtype=np.int64)
    if within:
        kinds = row_classes(
            n_rows, *QuotaConstraints(within, k, constraints.depth).matrix(rows).pairs()
        )
        classes = np.unique(kinds, return_inverse=True)[1]
    n_classes = int(classes.max()) + 1
    if not across:
        return CandidateSpec(classes, n_classes, depth, counted)
    caps = QuotaConstraints(across, k, constraints.depth).matrix(rows)
    min_feasible = depth + (int(np.diff(caps.indptr).max()) - 1) * (k - 1)
    return CandidateSpec(classes, n_classes, 2 * min_feasible, counted, caps, min_feasible)


def _caps_many(quota: QuotaConstraint, k: int) -> bool:
    only_caps = quota.fitted.mode == "stated" and not quota.lower.any()
    return only_caps and quota.fitted.members is None and quota.upper.sum() >= 4 * k
