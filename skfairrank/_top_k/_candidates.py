"""Which rows of a list can reach its top k, so that the rest need not be sorted."""

from dataclasses import dataclass

import numpy as np

from skfairrank._quota._constraints import Cells, Demand, QuotasAsked, tell_apart
from skfairrank._utils._typing import Array


@dataclass(frozen=True)
class Contenders:
    """Only the best `keep` rows of each class can reach the top. None is all of them.

    Attributes
    ----------
    classes : int array
        Each row's class, below `n_classes`.
    counted : bool
        Whether the bounds depend on how many rows of each class a list has.
    caps : Cells or None
        Caps that cut across the classes. The rows kept of a class are then enough only if `variety`
        of them can be had together within those caps.
    """

    classes: Array
    n_classes: int
    keep: int | None
    counted: bool
    caps: Cells | None = None
    variety: int = 0


def under_quotas(asked: QuotasAsked, n_rows: int, depth: int, counted: bool) -> Contenders:
    """Class the rows by every limit that they count toward, but for the caps on many labels.

    A row that is in at most p of those capped cells shuts out at most p others that fit together.
    So among more than p * (k - 1) such rows of its class, one can take the seat of any worse row
    on any page, and no count that a floor looks at changes.
    """
    k, rows = asked.k, np.arange(n_rows)
    across = [demand for demand in asked.demands if _caps_many(demand, k)]
    within = [demand for demand in asked.demands if not _caps_many(demand, k)]
    classes = np.zeros(n_rows, dtype=np.int64)
    if within:
        kinds = tell_apart(n_rows, *QuotasAsked(within, k, asked.depth).cells(rows).pairs())
        classes = np.unique(kinds, return_inverse=True)[1]
    n_classes = int(classes.max()) + 1
    if not across:
        return Contenders(classes, n_classes, depth, counted)
    caps = QuotasAsked(across, k, asked.depth).cells(rows)
    variety = depth + (int(np.diff(caps.starts).max()) - 1) * (k - 1)
    return Contenders(classes, n_classes, 2 * variety, counted, caps, variety)


def _caps_many(demand: Demand, k: int) -> bool:
    only_caps = demand.limits.mode == "stated" and not demand.lower.any()
    return only_caps and demand.limits.members is None and demand.upper.sum() >= 4 * k
