"""Labels of which each row stands for many, so that fit need not see a matrix as a long table."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from skfairrank._input._labels import Labels
from skfairrank._input._queries import tally
from skfairrank._utils._typing import IntArray, Label


@dataclass(frozen=True)
class WeightedLabels(Labels):
    """The labels of items, where item i stands for ``weights[i]`` rows: one for each user."""

    weights: IntArray = field(kw_only=True)

    @classmethod
    def of(cls, labels: Labels, weights: IntArray) -> "WeightedLabels":
        """Weigh the items, and drop those that stand for no row, and the labels only they have."""
        labels = labels.take(np.flatnonzero(weights))
        labels = labels.recoded([labels.names[i] for i in np.flatnonzero(labels.counts()[:-1])])
        return cls(labels.codes, labels.names, labels.row_index, weights=weights[weights > 0])

    @property
    def n_rows(self) -> int:
        return int(self.weights.sum())

    def counts(self) -> IntArray:
        return tally(self.codes, self.per_code(self.weights), len(self.names) + 1)


def share_of(labels: Labels, members: Iterable[Label]) -> float:
    """Return the share of the rows that have any of these labels."""
    marked = labels.rows_of(members)
    n_marked = labels.weights[marked].sum() if isinstance(labels, WeightedLabels) else marked.sum()
    return float(n_marked / labels.n_rows)
