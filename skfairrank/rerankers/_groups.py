"""What the re-rankers that put each row in one group have in common."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skfairrank._algorithms._lists import Lists
from skfairrank._algorithms._max_underranking import enforce_max_underranking
from skfairrank._algorithms._violations import Violations, find_violations
from skfairrank._constraints._count_bounds import CountBounds
from skfairrank._constraints._share_constraints import ConstraintCache, CountRule, ShareConstraints
from skfairrank._constraints._share_spec import ShareSpec, fit_share_spec
from skfairrank._constraints._spans import SpanRule
from skfairrank._input._columns import Columns, feature_columns
from skfairrank._input._labels import Labels, read_labels
from skfairrank._input._queries import Queries
from skfairrank._input._rows import ROUTING, Rows, match_labels
from skfairrank._input._shares import read_base
from skfairrank._input._table import Table
from skfairrank._top_k._candidates import CandidateSpec
from skfairrank._top_k._single import Fitted, SingleListRanker
from skfairrank._utils import _diagnostics
from skfairrank._utils._compile import scale_jit_work
from skfairrank._utils._typing import Array, Label
from skfairrank.rerankers._base import BaseReRanker

_WORKED_OUT = ("_constraint_cache", "_single_list_ranker")


@dataclass(frozen=True)
class OrderResult:
    """An algorithm's order, and what it knows of how that falls short."""

    order: Array
    broken: Array | None = None  # as in `Violations.first`, where none is avoidable
    diagnostics: list[_diagnostics.Diagnostic] = field(default_factory=list)


class GroupReRanker(BaseReRanker):
    """A subclass writes `_fit_bounds` and `_order`."""

    sensitive_col: Any
    protected: Any
    _share_spec: ShareSpec
    _rule: CountRule
    _constraint_cache: ConstraintCache
    _single_list_ranker: SingleListRanker | None = None

    def _fit_bounds(self, labels: Labels, longest: int) -> None:
        """Check the parameters, and set `_share_spec`, `_rule` and the fitted attributes."""
        raise NotImplementedError

    def _order(
        self, lists: Lists, bounds: CountBounds, scores: Array, by_score: Array
    ) -> OrderResult:
        """Put the lists in fair order. The score at position i is ``scores[by_score[i]]``."""
        raise NotImplementedError

    def _read_labels(
        self, columns: Columns, sensitive_features: Any
    ) -> tuple[list[Labels], list[int]]:
        if not self._fitted:
            named = self.sensitive_col
            if sensitive_features is not None:
                named = Table(sensitive_features, "sensitive_features").names
            self._label_columns = list(named) if isinstance(named, list) else None
        used: list[int] = []
        if sensitive_features is not None:
            source = feature_columns(sensitive_features, columns.table.n_rows, self._label_columns)
        elif self.sensitive_col is not None:
            source, used = columns.get_one_or_many(self.sensitive_col, "sensitive_col")
        else:
            raise ValueError(
                "The re-ranker needs the groups: set sensitive_col, or pass sensitive_features= to "
                f"this call. {ROUTING}"
            )
        labels = read_labels(source)
        return [
            match_labels(labels, self.base_share_, self.protected) if self._fitted else labels
        ], used

    def _read_features(self, sensitive_features: Any, n_rows: int) -> list[Labels]:
        labels = read_labels(feature_columns(sensitive_features, n_rows, self._label_columns))
        return [match_labels(labels, self.base_share_, self.protected)]

    def _fit_rows(self, rows: Rows) -> list[_diagnostics.Diagnostic]:
        labels, self._single_list_ranker = rows.labels, None
        if not labels.names:
            raise ValueError(f"All {len(rows):,} rows lack a group label; fit needs some.")
        self._fit_bounds(labels, longest := int(rows.queries.sizes.max()))
        self._constraint_cache = ConstraintCache(self._share_spec, self._rule)
        if self._share_spec.source == "table":
            self._share_spec.rows_of(rows.queries)
        if not isinstance(self._rule, SpanRule):
            return []
        coarse = self._rule.coarse_rounding(self._share_spec.bounds, longest)
        return [coarse] if coarse else []

    def _bounded(self) -> list[tuple[Any, list[Label] | None]]:
        return [(self.sensitive_col, members) for members in self._share_spec.bounds.members]

    def _make_constraints(self, attributes: list[Labels], queries: Queries) -> ShareConstraints:
        return self._constraint_cache.get(attributes[0], queries)

    def _n_candidates(self, k: int) -> int | None:
        """Return the depth to which a list must be ordered for its top k to be settled.

        None is the whole list. An optimum over the re-ranker's own k needs all of that.
        """
        return self._k and max(self._k, k) + 1

    def _candidate_spec(self, attributes: list[Labels], k: int) -> CandidateSpec:
        spec, (labels,) = self._share_spec, attributes
        n_classes = len(spec.members(labels)) + 1
        return CandidateSpec(spec.encode(labels), n_classes, self._n_candidates(k), spec.varies)

    def _make_top_k_constraints(
        self, attributes: list[Labels], queries: Queries, k: int
    ) -> tuple[ShareConstraints, list[_diagnostics.Diagnostic]]:
        constraints, n_candidates = (
            self._make_constraints(attributes, queries),
            self._n_candidates(k),
        )
        n_cut = (
            constraints.n_unbounded(constraints.count_bounds.down_to(k)) - constraints.n_too_short
        )
        cut = _diagnostics.TopKBeforeFirstBound.among(n_cut, len(queries), k, self._k)
        return constraints if n_candidates is None else constraints.down_to(n_candidates), cut

    def _is_served(self) -> bool:
        """Tell whether the algorithm is one that `SingleListRanker` has."""
        return False

    def _rank_single_list(
        self, scores: Any, sensitive_features: Any, k: int | None, qid: Any, tie_breaker: Any
    ) -> Array | None:
        if not (k or SingleListRanker.kernel) or (self.tie_col is not None and tie_breaker is None):
            return None
        if (server := self._single_list_ranker) is None:
            if not self._is_served():
                return None
            fitted = Fitted(
                list(self.groups_),
                self._read_features,
                self._ask_for_server,
                self._share_spec.source,
                self._constraint_cache.saturation_length,
                self._ascending,
                self._max_underranking,
            )
            server = self._single_list_ranker = SingleListRanker(fitted)
        return server.rank(scores, sensitive_features, k, qid, tie_breaker)

    def _ask_for_server(
        self, labels: Labels, queries: Queries, k: int | None
    ) -> tuple[ShareConstraints, int, list[_diagnostics.Diagnostic]]:
        constraints, cut = (
            self._make_top_k_constraints([labels], queries, k)
            if k
            else (self._make_constraints([labels], queries), [])
        )
        return constraints, (k and self._n_candidates(k)) or 0, constraints.too_short() + cut

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return {name: value for name, value in state.items() if name not in _WORKED_OUT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self._fitted:
            self._constraint_cache = ConstraintCache(self._share_spec, self._rule)

    def _has_label_columns(self) -> bool:
        return isinstance(self.groups_[0], tuple)

    def _needs_ids(self) -> bool:
        return self._share_spec.source == "table"

    def _rerank(
        self, rows: Rows, constraints: ShareConstraints, by_score: Array
    ) -> tuple[Array, list[_diagnostics.Diagnostic]]:
        lists = Lists(constraints.bounds.encode(rows.labels)[by_score], rows.queries.offsets)
        bounds = constraints.count_bounds
        ordered = self._order(lists, bounds, rows.scores.values, by_score)
        diagnostics = list(ordered.diagnostics)
        order = ordered.order
        if ordered.broken is None:
            first, avoidable = find_violations(lists, order, bounds)
        else:
            first, avoidable = Violations(ordered.broken, np.zeros_like(ordered.broken))

        if self._max_underranking is not None:
            order, changed = enforce_max_underranking(order, lists.offsets, self._max_underranking)
            if changed.any():
                with scale_jit_work(1 / changed.mean()):
                    after = find_violations(
                        lists, order, replace(bounds, depth=bounds.depth * changed)
                    )
                is_new = (first == 0) | ((after.avoidable > 0) & (after.avoidable != avoidable))
                diagnostics += _diagnostics.LimitOverrodeBounds.among(
                    is_new & (after.first > 0), self._max_underranking
                )
                stands = ~changed | (after.first > 0)
                first, avoidable = first * stands, avoidable * stands

        if np.count_nonzero(first):
            ids = rows.queries.ids
            diagnostics += _earliest(_diagnostics.RanOut, first * (first != avoidable), bounds, ids)
            diagnostics += _earliest(_diagnostics.FloorBlocked, avoidable, bounds, ids)
        return order, diagnostics + constraints.too_short()

    def _new_labels(self, labels: Labels) -> list[_diagnostics.Diagnostic]:
        new, spec = (
            [name for name in labels.names if name not in self.base_share_],
            self._share_spec,
        )
        # Beside `protected`, a new label is one of the rest, unless all are new.
        if not new or (spec.bounds.kind == "protected" and len(new) < max(len(labels.names), 2)):
            return []
        members = spec.members(labels)
        free = [name for name in new if [name] not in members]
        return [_diagnostics.NewLabels(free, int(labels.rows_of(free).sum()))] if free else []

    def _check_depth(self, depth: int, limit: int, case: str) -> None:
        if depth > limit:
            raise ValueError(
                f"With {case}, {type(self).__name__} takes k up to {limit:,}, and this would "
                f"constrain {depth:,} ranks (k={self.k}). Lower k, or use FairReRanker, which "
                "takes lists of any length."
            )

    def _by_label(self, counts: Array | None) -> dict[Label, int] | None:
        if counts is None:
            return None
        names = list(self.groups_)
        return dict(
            zip(names, counts[0, self._share_spec.bounds.codes_of(names)].tolist(), strict=True)
        )


class ShareReRanker(GroupReRanker):
    """A re-ranker that takes floors, caps and bands."""

    delta: float
    bound: str
    min_share: Any
    max_share: Any

    def _fit_share_spec(self, labels: Labels) -> ShareSpec:
        base, shares = read_base(self.base, self.query_col), (self.min_share, self.max_share)
        return fit_share_spec(labels, base, self.protected, self.delta, self.bound, *shares)


def _earliest(
    kind: type[_diagnostics.BoundViolated], ends: Array, bounds: CountBounds, ids: Any
) -> list[_diagnostics.Diagnostic]:
    """Sum up the lists whose bounds fail, given where each first does, or 0."""
    if not (n_lists := np.count_nonzero(ends)):
        return []
    worst = int(np.argmin(np.where(ends > 0, ends, np.iinfo(np.int64).max)))
    query = None if ids is None else ids[worst]
    return [kind(int(n_lists), len(ends), int(ends[worst]), bounds.size, bounds.step, query)]
