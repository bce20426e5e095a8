"""Ranking under one cap, in every window, on each of any number of labels."""

from dataclasses import dataclass

import numpy as np

from skfairrank._algorithms._lists import Lists
from skfairrank._algorithms._max_underranking import enforce_max_underranking
from skfairrank._algorithms._optimal._spacing import (
    OPTIMAL,
    UNDECIDED,
    as_groups,
    find_crowding,
    spaced_order,
)
from skfairrank._constraints._count_bounds import Spacing
from skfairrank._input._labels import Labels
from skfairrank._input._queries import Queries
from skfairrank._input._rows import Rows
from skfairrank._policy import _methods
from skfairrank._policy._base import CandidateSpec, Policy, Reranked
from skfairrank._policy._shares import blame_limit, earliest
from skfairrank._quota._matrix import ConstraintMatrix
from skfairrank._utils import _diagnostics
from skfairrank._utils._compile import scale_jit_work
from skfairrank._utils._typing import IntArray

_REMEDY = "Raise time_limit, or lower k or window."


class TooShortToSpace(_diagnostics.TooShort):
    """Lists end before their first window does."""

    def message(self) -> str:
        return (
            f"The ranking is shorter than window={self.size} in {self.lists}, so max_count is not "
            "enforced there. Lower window to space such lists."
        )


@dataclass(frozen=True)
class SpacingConstraints:
    """The constraints of ``OptimalReRanker(max_count=...)``."""

    spacing: Spacing

    def too_short(self) -> list[_diagnostics.Diagnostic]:
        """Return the warning about lists that are shorter than a window, if there are any."""
        if not self.n_too_short:
            return []
        return [TooShortToSpace(self.n_too_short, len(self.depth), "window", self.spacing.window)]

    @property
    def depth(self) -> IntArray:
        return self.spacing.depth

    @property
    def n_too_short(self) -> int:
        is_binding = self.spacing.max_count < self.spacing.window
        return int(np.count_nonzero(self.depth == 0)) if is_binding else 0


@dataclass(frozen=True, eq=False)
class SpacingPolicy(Policy[SpacingConstraints]):
    """The policy of ``OptimalReRanker(max_count=...)``. The fields are its parameters."""

    max_count: int
    window: int
    time_limit: float

    def constraints(self, attributes: list[Labels], queries: Queries) -> SpacingConstraints:
        sizes, n_labels = queries.sizes, len(attributes[0].names)
        depth = np.where(sizes < self.window, 0, np.minimum(sizes, self.info.k or sizes))
        spacing = Spacing(self.max_count, self.window, n_labels, depth.astype(np.int64))
        return SpacingConstraints(spacing)

    def top_k_constraints(
        self, attributes: list[Labels], queries: Queries, k: int
    ) -> tuple[SpacingConstraints, list[_diagnostics.Diagnostic]]:
        beyond, own_k = [], self.info.k
        if own_k and k > own_k:
            beyond = _diagnostics.TopKBeyondBounds.among(queries.lengths, k, own_k, f"k={k}")
        return self.constraints(attributes, queries), beyond

    def candidates(self, attributes: list[Labels], k: int) -> CandidateSpec:
        """Keep every item that could be in the ranks that decide the top k.

        With few labels, each is a class, as groups are. With many, all items are one class, and its
        best few are enough if `depth` of them have no more than `max_count` of any label: the
        algorithm never looks further, as `_link` in `_algorithms._optimal._spacing` shows. Either
        way gives the same ranking.
        """
        (labels,), depth = attributes, _methods.own_k_and_one(self, k)
        n_items, n_labels = len(labels.codes), len(labels.names)
        if depth is None:
            return CandidateSpec.keep_all(n_items)
        if n_labels * self.max_count < 4 * depth:
            return CandidateSpec(labels.codes, n_labels + 1, depth, False)
        caps = ConstraintMatrix(
            indptr=np.arange(n_items + 1),
            indices=np.where(labels.codes < n_labels, labels.codes, -1).astype(np.int32),
            lower=np.zeros(n_labels, dtype=np.int32),
            upper=np.full(n_labels, self.max_count, dtype=np.int32),
            quota=np.zeros(n_labels, dtype=np.int64),
            constraint_set=np.zeros(n_labels, dtype=np.int64),
            max_per_row=np.ones(1, dtype=np.int64),
        )
        return CandidateSpec(np.zeros(n_items, dtype=np.int64), 1, 2 * depth, False, caps, depth)

    def rerank(self, rows: Rows, constraints: SpacingConstraints, by_score: IntArray) -> Reranked:
        spacing, depth = constraints.spacing, constraints.depth
        check_spacing_depth(self.layout.owner, self.info.k, int(depth.max()))
        codes = rows.labels.codes.astype(np.int32, copy=False)
        lists = Lists(codes[by_score], rows.queries.offsets)
        order, outcome = spaced_order(lists, spacing)
        diagnostics = []
        undecided = np.flatnonzero(outcome == UNDECIDED).tolist()
        with scale_jit_work(len(undecided)):
            for query in undecided:
                part = slice(*lists.offsets[query : query + 2])
                groups, bounds = as_groups(lists.groups[part], spacing, int(depth[query]))
                solved = _methods.least_underranking(self, groups, bounds, self.time_limit, _REMEDY)
                order[part] = part.start + solved.order
                diagnostics += solved.diagnostics
        diagnostics = _diagnostics.merge_diagnostics(diagnostics, len(depth))

        found = find_crowding(lists, order, spacing._replace(depth=depth * (outcome != OPTIMAL)))
        if (limit := self.info.max_underranking) is not None:
            order, changed = enforce_max_underranking(order, lists.offsets, limit)
            after = find_crowding(lists, order, spacing._replace(depth=depth * changed))
            found, overridden = blame_limit(changed, found, after)
            diagnostics += _diagnostics.OptimumAboveLimit.among(overridden, limit)
        where = self.window, 1, rows.queries.ids
        diagnostics += earliest(_diagnostics.CannotBeSpaced, found.first, *where)
        return Reranked(order, diagnostics + constraints.too_short())

    def last_rank_of_top(self, k: int) -> int | None:
        return _methods.own_k_plus_k(self, k)


def check_spacing_depth(owner: str, k: int | None, depth: int) -> None:
    _methods.check_max_depth(owner, k, depth, _methods.MAX_K, "max_count")
