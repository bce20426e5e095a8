"""Ranking under several quotas at once."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skfairrank._input._columns import Columns, features_as_columns
from skfairrank._input._labels import Labels
from skfairrank._input._params import check_positive
from skfairrank._input._queries import Queries, one_list
from skfairrank._input._quota import Quota
from skfairrank._input._rows import Rows
from skfairrank._policy._base import CandidateSpec, Policy, Reranked, Top
from skfairrank._quota._constraints import QuotaConstraints
from skfairrank._quota._counts import QuotaConstraint, make_quota_constraint
from skfairrank._quota._fitted import FittedQuota
from skfairrank._quota._held import HeldOverCap, check_held_fit, held_over_caps, read_held
from skfairrank._quota._labels import check_named_in_table, read_quota_labels, reread_quota_labels
from skfairrank._quota._matrix import row_classes, rows_needed
from skfairrank._quota._pages import Gap, Ordering, seats_missed
from skfairrank._result import Attribute
from skfairrank._utils import _diagnostics
from skfairrank._utils._typing import ColumnKey, IntArray, TableLike


@dataclass(frozen=True)
class QuotaLabels:
    """The `LabelReader` for quotas: each one's labels, and last those of `held_col` if it is set.

    While fitting there are only `quotas`, and afterwards only `fitted`. `fitted_on_features` says
    that fit was given ``sensitive_features``.
    """

    quotas: list[Quota] | None = None
    fitted: list[FittedQuota] | None = None
    fitted_on_features: bool = False
    held_col: ColumnKey = None

    takes_columns = True

    def from_table(self, columns: Columns) -> tuple[list[Labels], list[int]]:
        if self.fitted_on_features:
            check_named_in_table(columns, self.fitted or [])
        return self._read(columns)

    def from_features(self, sensitive_features: TableLike, n_rows: int) -> list[Labels]:
        return self._read(features_as_columns(sensitive_features, n_rows))[0]

    def _read(self, columns: Columns) -> tuple[list[Labels], list[int]]:
        if self.fitted is None:
            labels, used = read_quota_labels(columns, self.quotas or [])
        else:
            labels, used = reread_quota_labels(columns, self.fitted)
        if self.held_col is None:
            return labels, used
        held = read_held(columns, self.held_col)
        return [*labels, held], [*used, columns.locate(self.held_col, "held_col")]


def quota_attribute(fitted: FittedQuota, k: int) -> Attribute:
    """Describe the column and the group of a quota on k seats."""
    if fitted.members:
        return Attribute(fitted.quota.column, [fitted.members])
    has_cap = fitted.quota.max_count is not None or fitted.quota.max_share is not None
    return Attribute(fitted.quota.column, [], fitted.counts(k)[1] if has_cap else None)


@dataclass(frozen=True, eq=False)
class QuotaPolicy(Policy[QuotaConstraints]):
    """The policy of `QuotaReRanker`.

    Attributes
    ----------
    quotas : list of FittedQuota
    size : int
        The length of a page, which is the re-ranker's k.
    by_list : bool
        Whether the base shares are each list's own.
    has_held : bool
        Whether the last of the rows' attributes marks those that hold an offer.
    n_pages, delta, objective, time_limit
        The parameters of those names.
    drops : bool
        Whether `top_k` leaves empty the seats that only rows over a cap could take.
    """

    quotas: list[FittedQuota]
    size: int
    by_list: bool
    has_held: bool
    n_pages: int | None
    delta: float
    objective: str
    time_limit: float
    drops: bool = False

    def constraints(self, attributes: list[Labels], queries: Queries) -> QuotaConstraints:
        k, sizes, held = self.size, queries.sizes, None
        if self.has_held:
            attributes, held = attributes[:-1], attributes[-1].codes == 1
        quotas = [
            make_quota_constraint(fitted, labels, queries, k, self.delta, self.by_list)
            for fitted, labels in zip(self.quotas, attributes, strict=True)
        ]
        depth = sizes if self.n_pages is None else np.minimum(sizes, k * self.n_pages)
        return QuotaConstraints(quotas, k, depth, self.info.max_underranking, held)

    def top_k_constraints(
        self, attributes: list[Labels], queries: Queries, k: int
    ) -> tuple[QuotaConstraints, list[_diagnostics.Diagnostic]]:
        constraints = self.constraints(attributes, queries)
        has_floor = sum(quota.total_floor for quota in constraints.quotas) > 0
        n_cut = np.count_nonzero(has_floor & (k < np.minimum(constraints.depth, self.size)))
        cut = _diagnostics.TopKBeforeFirstBound.among(int(n_cut), len(queries), k, f"k={k}")
        if self.n_pages and k > (last_rank := self.n_pages * self.size):
            remedy = f"n_pages={-(-k // self.size)}"
            cut += _diagnostics.TopKBeyondBounds.among(queries.lengths, k, last_rank, remedy)
        depth = np.minimum(constraints.depth, self._last_rank_needed(k))
        return replace(constraints, depth=depth), cut

    def candidates(self, attributes: list[Labels], k: int) -> CandidateSpec:
        n_rows, depth = attributes[0].n_rows, max(k, self._last_rank_needed(k))
        # Which of two equal totals the solver takes depends on all the rows that it sees.
        if self.objective == "score":
            return CandidateSpec.keep_all(n_rows)
        constraints = self.constraints(attributes, one_list(n_rows))
        return _candidates(constraints, n_rows, depth, self.by_list)

    def rerank(self, rows: Rows, constraints: QuotaConstraints, by_score: IntArray) -> Reranked:
        offsets = rows.queries.offsets
        order, _, gaps = self._ordering(rows, constraints, by_score).pages()

        def missed_under(other: QuotaConstraints) -> IntArray:
            again = self._ordering(rows, other, by_score).pages().order
            return seats_missed(by_score, again, offsets, other)

        missed = seats_missed(by_score, order, offsets, constraints)
        misses = self._misses(rows, constraints, missed, missed_under)
        return Reranked(order, self._unproven(rows, gaps) + misses)

    def rerank_top_k(self, rows: Rows, k: int) -> Top:
        if not self.drops:
            return super().rerank_top_k(rows, k)
        constraints, cut = self.top_k_constraints(rows.attributes, rows.queries, k)
        last_rank, by_score = self.n_pages and self.n_pages * self.size, np.arange(len(rows))
        top, missed, gaps = self._ordering(rows, constraints, by_score).within_caps(k, last_rank)

        def missed_under(other: QuotaConstraints) -> IntArray:
            return self._ordering(rows, other, by_score).within_caps(k, last_rank)[1]

        misses = self._misses(rows, constraints, missed, missed_under)
        return Top(top, self._unproven(rows, gaps) + misses + cut)

    def last_rank_of_top(self, k: int) -> int | None:
        # Below the last page, rows follow in their original order.
        return self.n_pages and self.n_pages * self.size + k

    def _last_rank_needed(self, k: int) -> int:
        """Return the last rank of the pages that settle the top k."""
        n_pages = -(-k // self.size)
        return self.size * min(n_pages, self.n_pages or n_pages)

    def _ordering(self, rows: Rows, constraints: QuotaConstraints, by_score: IntArray) -> Ordering:
        if constraints.held is not None:
            check_held_fit(constraints.held, rows.queries, constraints.k)
        seconds = check_positive("time_limit", self.time_limit)
        signed_score = rows.signed_score() if self.objective == "score" else None
        return Ordering(by_score, rows.queries.offsets, constraints, seconds, signed_score)

    def _misses(
        self,
        rows: Rows,
        constraints: QuotaConstraints,
        missed: IntArray,
        missed_under: Callable[[QuotaConstraints], IntArray],
    ) -> list[_diagnostics.Diagnostic]:
        """Warn of the seats `missed`, by list and quota, with the cause.

        That is the limit on underranking, held rows, or too few suitable rows. `missed_under` ranks
        the lists again under other constraints, and returns the seats missed then.
        """
        if not (misses := missed.any(axis=1)).any():
            return []
        quotas = [fitted.quota for fitted in self.quotas]
        if (limit := constraints.max_underranking) is not None:
            unlimited = replace(
                constraints, depth=constraints.depth * misses, max_underranking=None
            )
            missed_anyway = missed_under(unlimited)
            overridden = (missed > missed_anyway).max(axis=1)
            return [
                *_diagnostics.QuotasGaveWayToLimit.among(overridden, limit),
                *_diagnostics.QuotasGaveWay.among(quotas, np.minimum(missed, missed_anyway)),
            ]
        if constraints.held is None or not constraints.held.any():
            return _diagnostics.QuotasGaveWay.among(quotas, missed)
        over = held_over_caps(constraints, constraints.held, rows.queries)
        diagnostics = _diagnostics.QuotasGaveWay.among(quotas, missed - over)
        if n_lists := int(over.any(axis=1).sum()):
            diagnostics.append(HeldOverCap(n_lists, len(over), quotas[over.sum(axis=0).argmax()]))
        return diagnostics

    def _unproven(self, rows: Rows, gaps: dict[int, Gap]) -> list[_diagnostics.Diagnostic]:
        if not gaps:
            return []
        found, bound = max(gaps.values(), key=lambda gap: abs(gap[0] - gap[1]))
        if self.objective == "score" and rows.ascending:
            found, bound = -found, -bound
        counts = len(gaps), len(rows.queries)
        return [_diagnostics.Unproven(*counts, self.time_limit, found, bound, self.objective)]


def _candidates(
    constraints: QuotaConstraints, n_items: int, depth: int, counted: bool
) -> CandidateSpec:
    """Return the rule that keeps every item that could be in the first `depth` ranks.

    The docstring of `rows_needed` proves that it does.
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


def _is_cross_cap(quota: QuotaConstraint, k: int) -> bool:
    """Tell whether a quota only caps each label, and has labels enough to fill several pages.

    Either answer gives the same ranking. With few labels, classes by label are the faster way.
    """
    only_caps = quota.fitted.mode == "stated" and not quota.lower.any()
    return only_caps and quota.fitted.members is None and quota.upper.sum() >= 4 * k
