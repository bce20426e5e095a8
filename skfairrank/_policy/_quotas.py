"""Ranking under several quotas at once."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skfairrank._input._labels import Labels
from skfairrank._input._params import check_positive
from skfairrank._input._queries import Queries, one_list
from skfairrank._input._rows import Rows
from skfairrank._policy._base import CandidateSpec, Policy, Reranked, Top
from skfairrank._policy._single_quotas import SingleQuotaRanker, fit_template
from skfairrank._quota._constraints import QuotaConstraint, QuotaConstraints, make_quota_constraint
from skfairrank._quota._fitted import FittedQuota, has_cap
from skfairrank._quota._greedy import Progress
from skfairrank._quota._matrix import row_classes, rows_needed
from skfairrank._quota._pages import Ordering
from skfairrank._result import Attribute
from skfairrank._utils import _diagnostics
from skfairrank._utils._text import shown
from skfairrank._utils._typing import ArrayLike, BoolArray, IntArray, TableLike


def quota_attribute(fitted: FittedQuota, k: int) -> Attribute:
    """Describe the column and the group of a quota on k seats."""
    least, most = fitted.counts(k)
    cap_on_each = most if has_cap(fitted.quota) and not fitted.members else None
    can_bind = fitted.mode != "stated" or least > 0 or most < k
    groups = [fitted.members] if fitted.members else []
    return Attribute(fitted.quota.column, groups, cap_on_each, can_bind)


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
        depth = np.full(len(queries), self._last_rank_needed(k))
        if self.drops:  # pages may be part empty, so a list's length says nothing of where it ends
            return replace(constraints, depth=depth), cut
        cut += self._beyond_pages(queries.lengths, k)
        return replace(constraints, depth=np.minimum(constraints.depth, depth)), cut

    def candidates(self, attributes: list[Labels], k: int) -> CandidateSpec:
        n_rows, depth = attributes[0].n_rows, max(k, self._last_rank_needed(k))
        # Which of two equal totals the solver takes depends on all the rows that it sees.
        if self.objective == "score":
            return CandidateSpec.keep_all(n_rows)
        constraints = self.constraints(attributes, one_list(n_rows))
        return _candidates(constraints, n_rows, depth, self.by_list)

    def rerank(self, rows: Rows, constraints: QuotaConstraints, by_score: IntArray) -> Reranked:
        found, diagnostics = self._fill(rows, self._ordering(rows, constraints, by_score))
        return Reranked(found.order, diagnostics)

    def rerank_top_k(self, rows: Rows, k: int) -> Top:
        if not self.drops:
            return super().rerank_top_k(rows, k)
        constraints, cut = self.top_k_constraints(rows.attributes, rows.queries, k)
        ordering = replace(self._ordering(rows, constraints, np.arange(len(rows))), drops=True)
        found, diagnostics = self._fill(rows, ordering)
        ranks, top = ordering.ranks(found), np.full((len(rows.queries), k), -1)
        in_top = np.flatnonzero(ranks <= k)
        top[rows.queries.of_rows()[in_top], ranks[in_top] - 1] = found.order[in_top]
        cut += self._beyond_pages(ranks[rows.queries.offsets[1:] - 1], k)
        return Top(top, diagnostics + cut)

    def rank_one(
        self,
        scores: TableLike,
        sensitive_features: TableLike,
        k: int | None,
        qid: ArrayLike | None,
        tie_breaker: ArrayLike | None,
    ) -> IntArray | None:
        if k is None or k != self._last_rank_needed(k) or not self._single_ranker:
            return None
        if qid is not None or tie_breaker is not None:
            return None
        return self._single_ranker.rank(scores, sensitive_features, k)

    @cached_property
    def _single_ranker(self) -> SingleQuotaRanker | None:
        if self.has_held or self.reader.tie_col is not None:
            return None
        return SingleQuotaRanker(self) if fit_template(self.quotas, self.by_list) else None

    @cached_property
    def dropping(self) -> "QuotaPolicy":
        """This policy with `drops` set."""
        return replace(self, drops=True)

    def last_rank_of_top(self, k: int) -> int | None:
        # Below the last page, rows follow in their original order.
        return self.n_pages and self.n_pages * self.size + k

    def _last_rank_needed(self, k: int) -> int:
        """Return the last rank of the pages that settle the top k."""
        n_pages = -(-k // self.size)
        return self.size * min(n_pages, self.n_pages or n_pages)

    def _beyond_pages(self, last_ranks: IntArray, k: int) -> list[_diagnostics.Diagnostic]:
        """Warn if the top k takes in rows below the last page. `last_ranks` is by list."""
        if not self.n_pages or k <= (end := self.n_pages * self.size):
            return []
        remedy = f"n_pages={-(-k // self.size)}"
        return _diagnostics.TopKBeyondBounds.among(last_ranks, k, end, remedy)

    def _ordering(self, rows: Rows, constraints: QuotaConstraints, by_score: IntArray) -> Ordering:
        if constraints.held is not None:
            _check_held_fit(constraints.held, rows.queries, constraints.k)
        seconds = check_positive("time_limit", self.time_limit)
        signed_score = rows.signed_score() if self.objective == "score" else None
        return Ordering(by_score, rows.queries.offsets, constraints, seconds, signed_score)

    def _fill(
        self, rows: Rows, ordering: Ordering
    ) -> tuple[Progress, list[_diagnostics.Diagnostic]]:
        """Fill the pages, and warn of a solver that ran out of time and of quotas missed."""
        found, gaps = ordering.fill()
        if self.objective == "score" and rows.ascending:
            gaps = {query: (-total, -bound) for query, (total, bound) in gaps.items()}
        unproven = _diagnostics.Unproven.among(
            gaps.values(), len(rows.queries), self.time_limit, self.objective
        )
        return found, unproven + _causes(ordering, ordering.seats_missed(found))


def _causes(ordering: Ordering, missed: IntArray) -> list[_diagnostics.Diagnostic]:
    """Give a warning for each cause of the seats `missed`, which are by page and quota.

    A cause is found by taking it away. If there is a limit on underranking, or there are held rows,
    the lists are ranked again without, and whatever a page then misses less is due to them. The
    rest is a lack of rows. The first page has the whole list to choose from, so if it meets a quota
    that a later page misses, the earlier pages used the rows up. Otherwise there were too few.
    """
    if not missed.any():
        return []
    constraints, first_page = ordering.constraints, ordering.page_offsets[:-1]
    quotas = [one.fitted.quota for one in constraints.quotas]
    limit, held, anyway = constraints.max_underranking, constraints.held, missed
    if limit is not None or (held is not None and held.any()):
        misses = np.add.reduceat(missed, first_page).any(axis=1)
        depth = constraints.depth * misses
        free = replace(constraints, depth=depth, max_underranking=None, held=None)
        again, anyway = replace(ordering, constraints=free), np.zeros_like(missed)
        anyway[misses.repeat(np.diff(ordering.page_offsets))] = again.seats_missed(again.fill()[0])

    lacking = np.add.reduceat(np.minimum(missed, anyway), first_page)
    forced, too_few = np.add.reduceat(missed, first_page) - lacking, anyway[first_page] > 0
    if limit is None:
        found = _diagnostics.HeldRowsTookSeats.among(quotas, forced)
    else:
        found = _diagnostics.QuotasGaveWayToLimit.among(np.any(forced, axis=1), limit)
    found += _diagnostics.QuotasGaveWay.among(quotas, lacking * too_few)
    return found + _diagnostics.EarlierPagesTookRows.among(quotas, lacking * ~too_few)


def _check_held_fit(held: BoolArray, queries: Queries, k: int) -> None:
    """Raise if a list has more held rows than its first page has seats."""
    n_held = np.bincount(queries.of_rows()[held], minlength=len(queries))
    if n_held.max() > k:
        query = int((n_held > k).argmax())
        name = "The list" if queries.ids is None else f"List {shown(queries.ids[query])}"
        raise ValueError(
            f"{name} has more held rows than the k={k:,} seats. Set held_col to False for those "
            "who have declined, or raise k."
        )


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
