"""Ranking under bounds on the shares of disjoint groups."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from skfairrank._algorithms._lists import Lists
from skfairrank._algorithms._max_underranking import enforce_max_underranking
from skfairrank._algorithms._violations import Violations, find_violations, misses_top
from skfairrank._constraints._count_bounds import CountBounds, Counts
from skfairrank._constraints._prefixes import BinomialRule, PrefixRule
from skfairrank._constraints._relax import group_sizes
from skfairrank._constraints._share_spec import ShareBounds, ShareSpec
from skfairrank._constraints._spans import SpanRule
from skfairrank._input._labels import Labels
from skfairrank._input._queries import Queries
from skfairrank._input._rows import Rows
from skfairrank._policy._base import CandidateSpec, Policy, Reranked
from skfairrank._policy._single import SingleListRanker
from skfairrank._utils import _diagnostics
from skfairrank._utils._compile import scale_jit_work
from skfairrank._utils._diagnostics import Diagnostic
from skfairrank._utils._text import counted
from skfairrank._utils._typing import Array, ArrayLike, BoolArray, IntArray, Label, TableLike

CountRule = SpanRule | PrefixRule | BinomialRule

_MAX_CACHED = 256  # lengths of a single list
_MAX_CACHED_COUNTS = 4096  # for one length


@dataclass(frozen=True)
class ShareConstraints:
    """The constraints of the re-rankers that put each row in one group.

    Attributes
    ----------
    bounds : ShareBounds
        The distinct share bounds in the batch, one per row of its arrays.
    bounds_index : int array
        For each list, its row of `bounds`.
    rule : CountRule
        What turned the shares into counts.
    count_bounds : CountBounds
        The counts, which are what the algorithm is given.
    k : int or None
        The top whose shares are checked: the re-ranker's own, or a shorter one for `top_k`.
    uncut_bounds : CountBounds or None
        The counts as they were before `for_top`, if that was called.
    """

    bounds: ShareBounds
    bounds_index: IntArray
    rule: CountRule
    count_bounds: CountBounds
    k: int | None
    uncut_bounds: CountBounds | None = None

    def for_top(self, k: int, depth: int | None) -> "ShareConstraints":
        """Narrow these to a top k, which has no need of the spans that end below rank `depth`."""
        cut = self.count_bounds if depth is None else self.count_bounds.down_to(depth)
        return replace(
            self, count_bounds=cut, k=min(k, self.k or k), uncut_bounds=self.count_bounds
        )

    @cached_property
    def left_open(self) -> Counts | None:
        """As `SpanRule.left_open`, with a row for each of `bounds`."""
        if self.k is None or not isinstance(self.rule, SpanRule):
            return None
        per_span = Counts(self.count_bounds.lower, self.count_bounds.upper)
        return self.rule.left_open(self.bounds, per_span, self.k)

    def n_unbounded(self, count_bounds: CountBounds) -> int:
        """Count the lists that have share bounds, and that these counts leave free."""
        has_bounds = self.bounds.binding.max(axis=1)[self.bounds_index]
        return int(np.count_nonzero(has_bounds & count_bounds.too_short()))

    def too_short(self) -> list[Diagnostic]:
        """Return the warning about lists that end before any bound applies, if there are any."""
        if not self.n_too_short:
            return []
        n_lists, size = len(self.bounds_index), self.count_bounds.size
        return [_diagnostics.TooShort(self.n_too_short, n_lists, self.rule.parameter, size)]

    @property
    def depth(self) -> IntArray:
        """For each list, the last rank at which the bounds are promised to hold."""
        return self.count_bounds.depth

    @cached_property
    def n_too_short(self) -> int:
        """The number of lists that have bounds, but end before any of them applies."""
        return self.n_unbounded(self.uncut_bounds or self.count_bounds)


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
    diagnostics: list[Diagnostic] = field(default_factory=list)


@dataclass(frozen=True)
class Method:
    """An algorithm for share bounds, and what it claims about the work that can be skipped.

    Only `order` is required, and by default nothing is skipped. Each function takes the
    `SharePolicy` first.

    Attributes
    ----------
    order : function of (policy, lists, bounds, scores, by_score)
        Puts the lists in fair order. `lists` has each item's group code, best item first. The score
        of the item at position i is ``scores[by_score[i]]``, for the few algorithms that need it.
    n_candidates : function of (policy, k)
        How many of each group's best items are sure to decide the top k. If this is d, `top_k`
        drops all other items unsorted, and ignores the constraints below rank d. The bounds are
        still those of the whole list, but the algorithm sees only the items kept. So this is right
        only if its top k never depends on the others, not even through a group's mean score. None
        keeps every item.
    last_rank_of_top : function of (policy, k)
        As `Policy.last_rank_of_top`.
    has_single_list_kernel : function of (policy)
        Whether the algorithm is one of the two that `SingleListRanker` has compiled.
    limit_diagnostic : class
        The warning that ``max_underranking`` overrode the bounds.
    """

    order: Callable[["SharePolicy", Lists, CountBounds, Array, IntArray], OrderResult]
    n_candidates: Callable[["SharePolicy", int], int | None] = lambda policy, k: None
    last_rank_of_top: Callable[["SharePolicy", int], int | None] = lambda policy, k: None
    has_single_list_kernel: Callable[["SharePolicy"], bool] = lambda policy: False
    limit_diagnostic: type[_diagnostics.LimitOverrodeBounds] = _diagnostics.LimitOverrodeBounds


@dataclass(frozen=True, eq=False)
class SharePolicy(Policy[ShareConstraints]):
    """Runs a `Method`, applies ``max_underranking`` to its order, and warns where bounds fail.

    Attributes
    ----------
    spec : ShareSpec
        The shares that the parameters ask for.
    rule : CountRule
        How shares become counts.
    method : Method
    base_shares : dict
        Each label's share of the rows seen at fit.
    span_is_set : bool
        Whether the user chose the size of a block or a window.
    time_limit : float or None
        The parameter of that name, where there is one.
    """

    spec: ShareSpec
    rule: CountRule
    method: Method
    base_shares: dict[Label, float]
    span_is_set: bool
    time_limit: float | None
    _by_length: dict[int, ShareConstraints] = field(default_factory=dict, init=False)

    def constraints(self, attributes: list[Labels], queries: Queries) -> ShareConstraints:
        # Rounding the shares is a good part of ranking one short list, so those counts are kept.
        is_reusable = len(queries.lengths) == 1 and not self.spec.varies
        length = min(int(queries.lengths[0]), self.saturation_length) if is_reusable else 0
        if (found := self._by_length.get(length)) is None:
            bounds, bounds_index = self.spec.for_lists(attributes[0], queries)
            counts = self.rule.count_bounds(bounds, bounds_index, queries.lengths)
            found = ShareConstraints(bounds, bounds_index, self.rule, counts, self.info.k)
            if (
                length
                and counts.lower.size <= _MAX_CACHED_COUNTS
                and len(self._by_length) < _MAX_CACHED
            ):
                self._by_length[length] = found
        return found

    @property
    def saturation_length(self) -> int:
        """With fixed shares, all lists this long or longer have the same counts."""
        return self.rule.k + getattr(self.rule, "size", 0) if self.rule.k else sys.maxsize

    def top_k_constraints(
        self, attributes: list[Labels], queries: Queries, k: int
    ) -> tuple[ShareConstraints, list[Diagnostic]]:
        constraints, own_k = self.constraints(attributes, queries), self.info.k
        counts = constraints.count_bounds
        n_cut = constraints.n_unbounded(counts.down_to(k)) - constraints.n_too_short
        cut = _diagnostics.TopKBeforeFirstBound.among(n_cut, len(queries), k, self._settings_for(k))
        if own_k and k > own_k and counts.items_per_block is None:
            cut += _diagnostics.TopKBeyondBounds.among(queries.lengths, k, own_k, f"k={k}")
        elif not cut and k != own_k and queries.lengths.max() > k:
            cut += self._top_k_can_miss(k)
        return constraints.for_top(k, self.n_candidates(k)), cut

    def candidates(self, attributes: list[Labels], k: int) -> CandidateSpec:
        spec, (labels,) = self.spec, attributes
        n_classes = len(spec.members(labels)) + 1
        return CandidateSpec(spec.encode(labels), n_classes, self.n_candidates(k), spec.varies)

    def rerank(self, rows: Rows, constraints: ShareConstraints, by_score: IntArray) -> Reranked:
        lists = Lists(constraints.bounds.encode(rows.labels)[by_score], rows.queries.offsets)
        bounds = constraints.count_bounds
        ordered = self.method.order(self, lists, bounds, rows.scores.values, by_score)
        order, diagnostics = ordered.order, list(ordered.diagnostics)
        if ordered.broken is None:
            first, avoidable = find_violations(lists, order, bounds)
        else:
            first, avoidable = Violations(ordered.broken, np.zeros_like(ordered.broken))

        overridden = np.zeros(len(first), dtype=bool)
        if (limit := self.info.max_underranking) is not None:
            order, changed = enforce_max_underranking(order, lists.offsets, limit)
            if changed.any():
                with scale_jit_work(1 / changed.mean()):
                    only_changed = replace(bounds, depth=bounds.depth * changed)
                    after = find_violations(lists, order, only_changed)
                before = Violations(first, avoidable)
                (first, avoidable), overridden = blame_limit(changed, before, after)
                overridden |= changed & misses_top(lists, order, bounds)[1]
                diagnostics += self.method.limit_diagnostic.among(overridden, limit)

        where = bounds.size, bounds.step, rows.queries.ids
        if np.count_nonzero(first):
            diagnostics += earliest(_diagnostics.RanOut, first * (first != avoidable), *where)
            diagnostics += earliest(_diagnostics.FloorBlocked, avoidable, *where)
        if bounds.top is not None:
            only_top = misses_top(lists, order, bounds)[0] & (first == 0) & ~overridden
            diagnostics += earliest(_diagnostics.RanOutInTopK, bounds.depth * only_top, *where)
        diagnostics += AdjustedCounts.among(constraints, lists, order, (first == 0) & ~overridden)
        return Reranked(order, diagnostics + constraints.too_short())

    def n_candidates(self, k: int) -> int | None:
        return self.method.n_candidates(self, k)

    def last_rank_of_top(self, k: int) -> int | None:
        return self.method.last_rank_of_top(self, k)

    def rank_one(
        self,
        scores: TableLike,
        sensitive_features: TableLike,
        k: int | None,
        qid: ArrayLike | None,
        tie_breaker: ArrayLike | None,
    ) -> IntArray | None:
        # Without the values of tie_col, ties need a warning, which only the usual route gives.
        if not SingleListRanker.kernel or (tie_breaker is None and self.reader.tie_col is not None):
            return None
        if (ranker := self._single_list_ranker) is None:
            return None
        return ranker.rank(scores, sensitive_features, k, qid, tie_breaker)

    @cached_property
    def _single_list_ranker(self) -> SingleListRanker | None:
        return SingleListRanker(self) if self.method.has_single_list_kernel(self) else None

    def check_fit(self, queries: Queries) -> list[Diagnostic]:
        if self.needs_ids:
            self.spec.rows_of(queries)  # raises for a query that the table lacks
        if not isinstance(self.rule, SpanRule):
            return []
        coarse = self.rule.coarse_rounding(self.spec.bounds, int(queries.sizes.max()))
        return [*([coarse] if coarse else []), *self._top_k_can_miss(self.info.k)]

    def new_labels(self, labels: Labels) -> list[Diagnostic]:
        if all(name in self.base_shares for name in labels.names):
            return []
        names = [name for name, n in zip(labels.names, labels.counts(), strict=False) if n]
        new = [name for name in names if name not in self.base_shares]
        # Beside `protected`, a new label is simply one of the other rows, and needs no warning. If
        # there are several labels and all are new, the column is probably the wrong one.
        is_protected = self.spec.bounds.kind == "protected"
        if not new or (is_protected and len(new) < max(len(names), 2)):
            return []
        members = self.spec.members(labels)
        free = [name for name in new if [name] not in members]
        return [_diagnostics.NewLabels(free, int(labels.rows_of(free).sum()))] if free else []

    @property
    def needs_ids(self) -> bool:
        return self.spec.source == "table"

    def _top_k_can_miss(self, k: int | None) -> list[Diagnostic]:
        """Warn if the blocks or windows can leave a group without its share of the top k."""
        rule, spec = self.rule, self.spec
        if k is None or not isinstance(rule, SpanRule) or k % rule.size == 0:
            return []
        if rule.bounds_top_k and k == self.info.k:
            return []
        if spec.may_be_any_share:
            spans = f"{rule.kind}s of {rule.size}"
            return [_diagnostics.TopKCanMiss(k, spans, self._settings_for(k))]
        found = rule.top_k_can_miss(spec.bounds, k, self._settings_for(k))
        return [found] if found else []

    def _settings_for(self, k: int) -> str:
        """Return the parameters, as code, with which the bounds would hold in the top k."""
        settings = [] if k == self.info.k else [f"k={k}"]
        if self.span_is_set:
            settings.append(f"{self.rule.parameter}=None")
        return " and ".join(settings) or "shares that are whole numbers of seats"


@dataclass(frozen=True)
class AdjustedCounts(_diagnostics.InLists):
    """Lists meet the counts in `spans`, such as "blocks of 8", yet their top `k` misses a share.

    In the first, `group` has so many `seats`, where its share is `asked`.
    """

    k: int
    spans: str
    group: str
    seats: int
    asked: int

    @classmethod
    def among(
        cls, constraints: ShareConstraints, lists: Lists, order: IntArray, meets_counts: BoolArray
    ) -> list[Diagnostic]:
        """Count the top k of the lists that meet their counts, if those leave a share open."""
        if (asked := constraints.left_open) is None or (k := constraints.k) is None:
            return []
        (groups, offsets), counts = lists, constraints.count_bounds
        lengths = np.diff(offsets)
        if not len(checked := np.flatnonzero(meets_counts & (lengths > k))):
            return []
        top = groups[order[(offsets[checked, None] + np.arange(k)).ravel()]]
        seats = group_sizes(top, np.arange(len(checked) + 1) * k, counts.n_groups)
        lower, upper = (side[constraints.bounds_index[checked]] for side in asked)
        missed = (seats < lower) | (seats > upper)
        if not missed.any():
            return []
        first = tuple(np.argwhere(missed)[0])
        share = int(np.clip(seats[first], lower[first], upper[first]))
        example = constraints.bounds.name(first[1]), int(seats[first]), share
        spans = f"{counts.kind}s of {counts.size}"
        return [cls(int(missed.any(axis=1).sum()), len(lengths), k, spans, *example)]

    def message(self) -> str:
        return (
            f"The top {self.k:,} misses a share in {self.lists}: group {self.group} has "
            f"{counted(self.seats, 'seat')}, where its share is {self.asked:,}. The counts had to "
            f"be adjusted to fit {self.spans}. Use "
            "OptimalReRanker(constraint='prefix'), which keeps such shares if a list has the rows."
        )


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
) -> list[Diagnostic]:
    """Make one warning for all the lists whose bounds fail, which names the earliest failure.

    `ends` has, by list, the last rank of the first span that fails, or 0. `size` and `step` are
    those of `CountBounds`.
    """
    if not (n_lists := np.count_nonzero(ends)):
        return []
    worst = int(np.argmin(np.where(ends > 0, ends, np.iinfo(np.int64).max)))
    query = None if ids is None else ids[worst]
    return [kind(int(n_lists), len(ends), int(ends[worst]), size, step, query)]
