"""The reserves on one batch of lists."""

from dataclasses import dataclass

import numpy as np

from skfairrank._quota._constraints import QuotaConstraints
from skfairrank._quota._counts import make_quota_constraint
from skfairrank._quota._matrix import row_classes
from skfairrank._quota._reserves import ReserveRule
from skfairrank._utils._typing import IntArray


@dataclass(frozen=True)
class ReserveConstraints(ReserveRule):
    """The constraints of `ReserveReRanker`."""

    @property
    def depth(self) -> IntArray:
        return np.minimum(self.queries.sizes, self.k)

    @property
    def k(self) -> int:
        return sum(reserve.count for reserve in self.reserves)

    def classes(self) -> IntArray:
        """Number the rows, so that those which no reserve or quota tells apart share a number."""
        n_rows = int(self.queries.offsets[-1])
        if not self.fitted:
            return np.zeros(n_rows, dtype=np.int64)
        quotas = [
            make_quota_constraint(fitted, labels, self.queries, 1, 0.0, False)
            for fitted, labels in zip(self.fitted, self.attributes, strict=True)
        ]
        matrix = QuotaConstraints(quotas, 1, self.depth).matrix(np.arange(n_rows))
        return row_classes(n_rows, *matrix.pairs())

    def quota_names(self) -> dict[int, str]:
        """Name each quota and its reserve, by the number of its attribute."""
        return {
            number: f"{self.fitted[number].quota} in reserve {reserve.name!r}"
            for reserve in self.reserves
            for number in reserve.quotas
        }
