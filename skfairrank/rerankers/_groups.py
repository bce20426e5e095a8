"""The base classes of the re-rankers that put each row in one group, and bound groups' shares."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._algorithms._lists import Lists
from skfairrank._algorithms._max_underranking import enforce_max_underranking
from skfairrank._algorithms._violations import Violations, find_violations, misses_top
from skfairrank._constraints._cache import ConstraintCache
from skfairrank._constraints._count_bounds import CountBounds
from skfairrank._constraints._share_constraints import CountRule, ShareConstraints
from skfairrank._constraints._share_spec import ShareSpec, fit_share_spec
from skfairrank._constraints._spans import SpanRule
from skfairrank._input._columns import Columns, feature_columns
from skfairrank._input._labels import Labels, read_labels
from skfairrank._input._queries import Queries
from skfairrank._input._rows import Rows, match_labels, routing_advice
from skfairrank._input._shares import read_base
from skfairrank._input._table import Column, Table
from skfairrank._result import Attribute
from skfairrank._top_k._candidates import CandidateSpec
from skfairrank._top_k._single import SingleListRanker
from skfairrank._utils import _diagnostics
from skfairrank._utils._compile import scale_jit_work
from skfairrank._utils._typing import (
    Array,
    ArrayLike,
    Base,
    BoolArray,
    ColumnKey,
    ColumnKeys,
    Group,
    IntArray,
    Label,
    Shares,
    TableLike,
)
from skfairrank.rerankers._base import BaseReRanker

# Attributes that are rebuilt when needed, and so are left out of pickles.
_CACHES = ("_constraint_cache", "_single_list_ranker")


@dataclass(frozen=True)
class OrderResult:
    """What an algorithm returns.

    Attributes
    ----------
    order : int array
        For each fair rank of each list, the position in `Lists` of the item that takes it.
    broken : int array or None
        By list, the first rank at which the bounds fail, or 0. An algorithm that knows this, and
        fails only where a group has run out, can save the pass that would find out.
    diagnostics : list of Diagnostic
        Anything else to warn of.
    """

    order: IntArray
    broken: IntArray | None = None
    diagnostics: list[_diagnostics.Diagnostic] = field(default_factory=list)


class GroupReRanker(BaseReRanker[ShareConstraints]):
    """A re-ranker with bounds on disjoint groups. A subclass writes `_fit_bounds` and `_order`.

    This class reads the labels, applies ``max_underranking`` to the algorithm's order, checks the
    result against the bounds, and warns where they fail.
    """

    sensitive_col: ColumnKeys
    protected: Group
    base: Base
    _share_spec: ShareSpec
    _rule: CountRule
    _constraint_cache: ConstraintCache
    _single_list_ranker: SingleListRanker | None = None
    _limit_diagnostic = _diagnostics.LimitOverrodeBounds

    @abstractmethod
    def _fit_bounds(self, labels: Labels, longest: int) -> None:
        """Check the parameters, and set `_share_spec`, `_rule` and any fitted attributes.

        `labels` are those of the rows seen at fit, and `longest` is the size of their longest list.
        """

    @abstractmethod
    def _order(
        self, lists: Lists, bounds: CountBounds, scores: Array, by_score: IntArray
    ) -> OrderResult:
        """Put the lists in fair order.

        `lists` has each item's group code, best item first. The score of the item at position i is
        ``scores[by_score[i]]``, which is left to the few algorithms that need it to look up.
        """

    def _read_labels(
        self, columns: Columns, sensitive_features: TableLike | None
    ) -> tuple[list[Labels], list[int]]:
        if not self._fitted:
            # Remember the order of an intersection's columns, which is that of its tuples.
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
                f"this call. {routing_advice()}"
            )
        return [self._encode(source)], used

    def _read_features(self, sensitive_features: TableLike, n_rows: int) -> list[Labels]:
        return [self._encode(feature_columns(sensitive_features, n_rows, self._label_columns))]

    def _encode(self, source: Column | list[Column]) -> Labels:
        """Read the labels in these columns. After fit, give them the form that they had then."""
        labels = read_labels(source)
        return match_labels(labels, self.base_share_, self.protected) if self._fitted else labels

    def _fit_rows(self, rows: Rows) -> list[_diagnostics.Diagnostic]:
        labels, self._single_list_ranker = rows.labels, None
        if not labels.names:
            raise ValueError(f"All {len(rows):,} rows lack a group label; fit needs some.")
        return self._fit_constraints(rows)

    def _fit_constraints(self, rows: Rows) -> list[_diagnostics.Diagnostic]:
        """Fit the bounds on rows of which some have labels. Return what to warn of."""
        self._fit_bounds(rows.labels, longest := int(rows.queries.sizes.max()))
        self._constraint_cache = ConstraintCache(self._share_spec, self._rule)
        if self._share_spec.source == "table":
            self._share_spec.rows_of(rows.queries)  # raises for a query that the table lacks
        if not isinstance(self._rule, SpanRule):
            return []
        coarse = self._rule.coarse_rounding(self._share_spec.bounds, longest)
        return [*([coarse] if coarse else []), *self._top_k_can_miss(self._k)]

    def _top_k_can_miss(self, k: int | None) -> list[_diagnostics.Diagnostic]:
        """Warn if the blocks or windows can leave a group without its share of the top k."""
        rule, spec = self._rule, self._share_spec
        if k is None or not isinstance(rule, SpanRule) or k % rule.size == 0:
            return []
        if rule.bounds_top_k and k == self._k:
            return []
        if spec.may_be_any_share:
            spans = f"{rule.kind}s of {rule.size}"
            return [_diagnostics.TopKCanMiss(k, spans, self._settings_for(k))]
        found = rule.top_k_can_miss(spec.bounds, k, self._settings_for(k))
        return [found] if found else []

    def _settings_for(self, k: int) -> str:
        """Return the parameters, as code, with which the bounds would hold in the top k."""
        settings = [] if k == self._k else [f"k={k}"]
        parameter = self._rule.parameter
        if isinstance(self._rule, SpanRule) and getattr(self, parameter, None) is not None:
            settings.append(f"{parameter}=None")
        return " and ".join(settings) or "shares that are whole numbers of seats"

    def _attributes(self) -> list[Attribute]:
        return [Attribute(self.sensitive_col, self._share_spec.bounds.members)]

    def _make_constraints(self, attributes: list[Labels], queries: Queries) -> ShareConstraints:
        return self._constraint_cache.get(attributes[0], queries)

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
        settings = self._settings_for(k)
        cut = _diagnostics.TopKBeforeFirstBound.among(n_cut, len(queries), k, settings)
        if self._k and k > self._k and constraints.count_bounds.items_per_block is None:
            cut += _diagnostics.TopKBeyondBounds.among(queries.lengths, k, self._k, f"k={k}")
        elif not cut and k != self._k and queries.lengths.max() > k:
            cut += self._top_k_can_miss(k)
        return constraints if n_candidates is None else constraints.down_to(n_candidates), cut

    def _rank_single_list(
        self,
        scores: TableLike,
        sensitive_features: TableLike,
        k: int | None,
        qid: ArrayLike | None,
        tie_breaker: ArrayLike | None,
    ) -> IntArray | None:
        # Without the values of tie_col, ties need a warning, which only the usual route gives.
        if not SingleListRanker.kernel or (self.tie_col is not None and tie_breaker is None):
            return None
        if (ranker := self._single_list_ranker) is None:
            if not self._has_single_list_kernel():
                return None
            ranker = self._single_list_ranker = SingleListRanker(self)
        return ranker.rank(scores, sensitive_features, k, qid, tie_breaker)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return {name: value for name, value in state.items() if name not in _CACHES}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self._fitted and "_share_spec" in vars(self):
            self._constraint_cache = ConstraintCache(self._share_spec, self._rule)

    def _has_label_columns(self) -> bool:
        return isinstance(self.groups_[0], tuple)

    def _needs_ids(self) -> bool:
        return self._share_spec.source == "table"

    def _rerank(
        self, rows: Rows, constraints: ShareConstraints, by_score: IntArray
    ) -> tuple[IntArray, list[_diagnostics.Diagnostic]]:
        lists = Lists(constraints.bounds.encode(rows.labels)[by_score], rows.queries.offsets)
        bounds = constraints.count_bounds
        ordered = self._order(lists, bounds, rows.scores.values, by_score)
        diagnostics = list(ordered.diagnostics)
        order = ordered.order
        if ordered.broken is None:
            first, avoidable = find_violations(lists, order, bounds)
        else:
            first, avoidable = Violations(ordered.broken, np.zeros_like(ordered.broken))

        overridden = np.zeros(len(first), dtype=bool)
        if (limit := self._max_underranking) is not None:
            order, changed = enforce_max_underranking(order, lists.offsets, limit)
            if changed.any():
                with scale_jit_work(1 / changed.mean()):
                    only_changed = replace(bounds, depth=bounds.depth * changed)
                    after = find_violations(lists, order, only_changed)
                before = Violations(first, avoidable)
                (first, avoidable), overridden = blame_limit(changed, before, after)
                overridden |= changed & misses_top(lists, order, bounds)[1]
                diagnostics += self._limit_diagnostic.among(overridden, limit)

        where = bounds.size, bounds.step, rows.queries.ids
        if np.count_nonzero(first):
            diagnostics += earliest(_diagnostics.RanOut, first * (first != avoidable), *where)
            diagnostics += earliest(_diagnostics.FloorBlocked, avoidable, *where)
        if bounds.top is not None:
            only_top = misses_top(lists, order, bounds)[0] & (first == 0) & ~overridden
            diagnostics += earliest(_diagnostics.RanOutInTopK, bounds.depth * only_top, *where)
        return order, diagnostics + constraints.too_short()

    def _new_labels(self, labels: Labels) -> list[_diagnostics.Diagnostic]:
        new, spec = (
            [name for name in labels.names if name not in self.base_share_],
            self._share_spec,
        )
        # Beside `protected`, a new label is simply one of the other rows, and needs no warning. If
        # there are several labels and all are new, the column is probably the wrong one.
        if not new or (spec.bounds.kind == "protected" and len(new) < max(len(labels.names), 2)):
            return []
        members = spec.members(labels)
        free = [name for name in new if [name] not in members]
        return [_diagnostics.NewLabels(free, int(labels.rows_of(free).sum()))] if free else []

    def _check_depth(self, depth: int, limit: int, case: str) -> None:
        """Refuse to constrain more than `limit` ranks. `case` says when that limit applies."""
        if depth > limit:
            raise ValueError(
                f"With {case}, {type(self).__name__} takes k up to {limit:,}, and this would "
                f"constrain {depth:,} ranks (k={self.k}). Lower k, or use FairReRanker, which "
                "takes lists of any length."
            )

    def _by_label(self, counts: IntArray | None) -> dict[Label, int] | None:
        """Turn one row of counts by group code into a dict by label, for a fitted attribute."""
        if counts is None:
            return None
        names = list(self.groups_)
        return dict(
            zip(names, counts[0, self._share_spec.bounds.codes_of(names)].tolist(), strict=True)
        )


class ShareReRanker(GroupReRanker):
    """A re-ranker that takes floors, caps and bands.

    A subclass with no parameter of its own needs no constructor.
    """

    def __init__(
        self,
        sensitive_col: ColumnKeys = None,
        *,
        protected: Group = None,
        delta: float = 0.0,
        bound: str = "lower",
        min_share: Shares | None = None,
        max_share: Shares | None = None,
        k: int | None = 100,
        base: Base = "fit",
        max_underranking: float | None = None,
        score_col: ColumnKey = None,
        query_col: ColumnKey = None,
        tie_col: ColumnKey = None,
        ascending: bool = False,
    ) -> None:
        self.sensitive_col = sensitive_col
        self.protected = protected
        self.delta = delta
        self.bound = bound
        self.min_share = min_share
        self.max_share = max_share
        self.k = k
        self.base = base
        self.max_underranking = max_underranking
        self.score_col = score_col
        self.query_col = query_col
        self.tie_col = tie_col
        self.ascending = ascending

    def _fit_share_spec(self, labels: Labels) -> ShareSpec:
        """Check the parameters that state the shares, and work the shares out."""
        base, shares = read_base(self.base, self.query_col), (self.min_share, self.max_share)
        return fit_share_spec(labels, base, self.protected, self.delta, self.bound, *shares)


def blame_limit(
    changed: BoolArray, before: Violations, after: Violations
) -> tuple[Violations, BoolArray]:
    """Tell the failures that ``max_underranking`` caused from those that were there without it.

    `after` is a second check of the lists that the limit `changed`. Return those of `before` that
    have not gone, and a mask of the lists with a new failure, which is the limit's doing.
    """
    is_new = (before.first == 0) | ((after.avoidable > 0) & (after.avoidable != before.avoidable))
    stands = ~changed | (after.first > 0)
    return Violations(before.first * stands, before.avoidable * stands), is_new & (after.first > 0)


def earliest(
    kind: type[_diagnostics.BoundViolated],
    ends: IntArray,
    size: int,
    step: int,
    ids: pd.Index | None,
) -> list[_diagnostics.Diagnostic]:
    """Make one warning for all the lists whose bounds fail, which names the earliest failure.

    `ends` has, by list, the last rank of the first span that fails, or 0. `size` and `step` are
    those of `CountBounds`.
    """
    if not (n_lists := np.count_nonzero(ends)):
        return []
    worst = int(np.argmin(np.where(ends > 0, ends, np.iinfo(np.int64).max)))
    query = None if ids is None else ids[worst]
    return [kind(int(n_lists), len(ends), int(ends[worst]), size, step, query)]
