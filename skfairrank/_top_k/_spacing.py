"""Which items of a list can reach its top k under spacing."""

import numpy as np

from skfairrank._input._labels import Labels
from skfairrank._quota._matrix import ConstraintMatrix
from skfairrank._top_k._candidates import CandidateSpec


def spacing_candidates(labels: Labels, max_count: int, depth: int | None) -> CandidateSpec:
    """Return the rule that keeps every item that could be in the first `depth` ranks.

    With few labels, each is a class, as groups are. With many, all items are one class, and its
    best few are enough if `depth` of them have no more than `max_count` of any label: the algorithm
    never looks further, as `_link` in `_algorithms._optimal._spacing` shows. Either way gives the
    same ranking. A `depth` of None keeps every item.
    """
    n_items, n_labels = len(labels.codes), len(labels.names)
    one_class = np.zeros(n_items, dtype=np.int64)
    if depth is None:
        return CandidateSpec(one_class, 1, None, False)
    if n_labels * max_count < 4 * depth:
        return CandidateSpec(labels.codes, n_labels + 1, depth, False)
    caps = ConstraintMatrix(
        indptr=np.arange(n_items + 1),
        indices=np.where(labels.codes < n_labels, labels.codes, -1).astype(np.int32),
        lower=np.zeros(n_labels, dtype=np.int32),
        upper=np.full(n_labels, max_count, dtype=np.int32),
        quota=np.zeros(n_labels, dtype=np.int64),
        constraint_set=np.zeros(n_labels, dtype=np.int64),
        max_per_row=np.ones(1, dtype=np.int64),
    )
    return CandidateSpec(one_class, 1, 2 * depth, False, caps, depth)
