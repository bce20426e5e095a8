"""The re-ranker for several quotas at once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skfairrank._algorithms._max_underranking import enforce_max_underranking
from skfairrank._algorithms._optimal._milp import OutOfTime
from skfairrank._input._columns import Columns, features_as_columns
from skfairrank._input._labels import Labels
from skfairrank._input._multilabel import labels_by_column
from skfairrank._input._params import check_choice, check_count, check_positive, check_real
from skfairrank._input._queries import Queries, one_list
from skfairrank._input._quota import Quota
from skfairrank._input._rows import Rows, match_labels
from skfairrank._quota._conflicts import check_together
from skfairrank._quota._constraints import QuotaConstraints
from skfairrank._quota._counts import make_quota_constraint
from skfairrank._quota._fitted import fit_quota, read_quotas
from skfairrank._quota._milp import MAX_ROW_CLASSES, TooManyRowClasses
from skfairrank._quota._pages import page_order, seats_missed
from skfairrank._result import Attribute
from skfairrank._top_k._candidates import CandidateSpec, quota_candidates
from skfairrank._utils import _diagnostics
from skfairrank._utils._typing import (
    ColumnKey,
    IntArray,
    TableLike,
)
from skfairrank.rerankers._base import BaseReRanker
from skfairrank.rerankers._docs import shared_docs

MAX_K = 10_000


@shared_docs
class QuotaReRanker(BaseReRanker[QuotaConstraints]):
    """Pick a shortlist of k that meets several quotas at once, on any columns.

    The shortlist is ordered by score, and the rest follow in their original order. Caps hold
    first, then the floors in the order listed, then the objective. A list that cannot meet the
    quotas is still ranked, with a warning. The result is exact unless a warning says otherwise.

    Parameters
    ----------
    quotas : list of Quota
        In place of their columns in X, ``sensitive_features=`` may be a frame that has them.
    k : int, default=10
        The seats of the shortlist, up to 10,000.
    n_pages : int or None, default=1
        How many times to pick a shortlist, each from the rows left. None goes to the list's end.
    delta : float, default=0.0
        For each quota that has no limit of its own: a group's floor is its base share plus delta,
        and without a group each label stays within delta of its base share.
    base : {"fit", "list"}, default="fit"
        Whose shares ``delta`` starts from: the rows seen at fit, or each list's own rows.
    objective : {"underranking", "score"}, default="underranking"
        "underranking" takes the best row that the quotas allow, then the next, so that the first
        row left out is as far down as it can be. "score" takes the largest total score. Across
        columns, the first favours rows that count toward two floors.
    {limit}
    time_limit : float, default=10.0
        The seconds that the integer solver may spend on each shortlist that a greedy pass cannot
        prove. At the limit, the best one found is returned, with a warning that gives the proven
        gap. If none was found, a RuntimeError is raised. The solver takes up to 5,000 kinds of
        row in a list, where rows differ in kind if they count toward different limits.
    {columns}

    Attributes
    ----------
    min_count_, max_count_ : list
        By quota, the least and most seats: a number, or a dict by label for a band. None where
        they differ by list.
    {attributes}

    Notes
    -----
    ``groups_`` and ``base_share_`` describe the first quota's column.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfairrank import Quota, QuotaReRanker
    >>> X = pd.DataFrame({"seller": list("aaabbc"), "new": [0, 0, 0, 0, 1, 0]})
    >>> X["score"] = [6, 5, 4, 3, 2, 1]
    >>> quotas = [Quota("seller", max_count=2), Quota("new", 1, min_count=1)]
    >>> QuotaReRanker(quotas, k=3).fit_transform(X)["fair_rank"].tolist()
    [1, 2, 4, 5, 3, 6]
    """

    def __init__(
        self,
        quotas: Quota | Sequence[Quota],
        *,
        k: int = 10,
        n_pages: int | None = 1,
        delta: float = 0.0,
        base: str = "fit",
        objective: str = "underranking",
        max_underranking: float | None = None,
        time_limit: float = 10.0,
        score_col: ColumnKey = None,
        query_col: ColumnKey = None,
        tie_col: ColumnKey = None,
        ascending: bool = False,
    ) -> None:
        self.quotas = quotas
        self.k = k
        self.n_pages = n_pages
        self.delta = delta
        self.base = base
        self.objective = objective
        self.max_underranking = max_underranking
        self.time_limit = time_limit
        self.score_col = score_col
        self.query_col = query_col
        self.tie_col = tie_col
        self.ascending = ascending

    def _read_labels(
        self, columns: Columns, sensitive_features: TableLike | None
    ) -> tuple[list[Labels], list[int]]:
        if sensitive_features is None:
            return self._read_attributes(columns)
        return self._read_features(sensitive_features, columns.table.n_rows), []

    def _read_features(self, sensitive_features: TableLike, n_rows: int) -> list[Labels]:
        return self._read_attributes(features_as_columns(sensitive_features, n_rows))[0]

    def _read_attributes(self, columns: Columns) -> tuple[list[Labels], list[int]]:
        if not self._fitted:
            return labels_by_column(columns, [quota.column for quota in read_quotas(self.quotas)])
        found, used = labels_by_column(
            columns, [fitted.quota.column for fitted in self._fitted_quotas]
        )
        pairs = zip(found, self._fitted_quotas, strict=True)
        return [
            match_labels(labels, one.base_shares, one.quota.group, one.multilabel)
            for labels, one in pairs
        ], used

    def _fit_rows(self, rows: Rows) -> list[_diagnostics.Diagnostic]:
        self._size = k = check_count("k", self.k)
        if k > MAX_K:
            raise ValueError(
                f"QuotaReRanker takes k up to {MAX_K:,}; got {self.k}. Pick it in smaller pages, "
                "with n_pages."
            )
        self._n_pages = None if self.n_pages is None else check_count("n_pages", self.n_pages)
        self._delta = delta = check_real("delta", self.delta)
        self._by_list = check_choice("base", self.base, ("fit", "list")) == "list"
        self._objective = check_choice("objective", self.objective, ("underranking", "score"))
        check_positive("time_limit", self.time_limit)
        pairs = zip(read_quotas(self.quotas), rows.attributes, strict=True)
        self._fitted_quotas = [fit_quota(quota, labels, k, delta) for quota, labels in pairs]

        fixed = [not self._by_list or fitted.mode == "stated" for fitted in self._fitted_quotas]
        for labels in {id(labels): labels for labels in rows.attributes}.values():
            each = zip(self._fitted_quotas, rows.attributes, fixed, strict=True)
            if column := [fitted for fitted, own, is_fixed in each if own is labels and is_fixed]:
                check_together(column, labels, k, delta)
        counts = [fitted.by_label(k, delta) for fitted in self._fitted_quotas]
        self.min_count_, self.max_count_ = (
            [pair[side] if is_fixed else None for pair, is_fixed in zip(counts, fixed, strict=True)]
            for side in (0, 1)
        )
        unused = delta and all(fitted.mode == "stated" for fitted in self._fitted_quotas)
        return [_diagnostics.UnusedDelta(delta)] if unused else []

    def _attributes(self) -> list[Attribute]:
        return [
            Attribute(fitted.quota.column, [fitted.members] if fitted.members else [])
            for fitted in self._fitted_quotas
        ]

    def _make_constraints(self, attributes: list[Labels], queries: Queries) -> QuotaConstraints:
        k, sizes = self._size, queries.sizes
        quotas = [
            make_quota_constraint(fitted, labels, queries, k, self._delta, self._by_list)
            for fitted, labels in zip(self._fitted_quotas, attributes, strict=True)
        ]
        depth = sizes if self._n_pages is None else np.minimum(sizes, k * self._n_pages)
        return QuotaConstraints(quotas, k, depth)

    def _last_rank_needed(self, k: int) -> int:
        """Return the last rank of the pages that settle the top k."""
        n_pages = -(-k // self._size)
        return self._size * min(n_pages, self._n_pages or n_pages)

    def _n_candidates(self, k: int) -> int | None:
        return max(k, self._last_rank_needed(k))

    def _candidate_spec(self, attributes: list[Labels], k: int) -> CandidateSpec:
        n_rows, depth = attributes[0].n_rows, self._n_candidates(k)
        # Which of two equal totals the solver takes depends on all the rows that it sees.
        if depth is None or self._objective == "score":
            return CandidateSpec(np.zeros(n_rows, dtype=np.int64), 1, None, False)
        constraints = self._make_constraints(attributes, one_list(n_rows))
        return quota_candidates(constraints, n_rows, depth, self._by_list)

    def _make_top_k_constraints(
        self, attributes: list[Labels], queries: Queries, k: int
    ) -> tuple[QuotaConstraints, list[_diagnostics.Diagnostic]]:
        constraints = self._make_constraints(attributes, queries)
        has_floor = sum(quota.total_floor for quota in constraints.quotas) > 0
        n_cut = np.count_nonzero(has_floor & (k < np.minimum(constraints.depth, self._size)))
        cut = _diagnostics.TopKBeforeFirstBound.among(int(n_cut), len(queries), k, self._size)
        if self._n_candidates(k) is None:
            return constraints, cut
        depth = np.minimum(constraints.depth, self._last_rank_needed(k))
        return replace(constraints, depth=depth), cut

    def _rerank(
        self, rows: Rows, constraints: QuotaConstraints, by_score: IntArray
    ) -> tuple[IntArray, list[_diagnostics.Diagnostic]]:
        offsets, n_lists = rows.queries.offsets, len(rows.queries)
        order, diagnostics = self._order(rows, constraints, by_score)
        missed = seats_missed(by_score, order, offsets, constraints)
        if self._max_underranking is not None:
            order, changed = enforce_max_underranking(order, offsets, self._max_underranking)
            if changed.any():
                after = seats_missed(by_score, order, offsets, constraints)
                diagnostics += _diagnostics.LimitOverrodeBounds.among(
                    (after > missed).max(axis=1), self._max_underranking
                )
                missed = np.minimum(missed, after)
        if missed.any():
            totals = zip(
                self._fitted_quotas, missed.sum(axis=0), (missed > 0).sum(axis=0), strict=True
            )
            each = [(fitted.quota, int(seats), int(n)) for fitted, seats, n in totals if seats]
            diagnostics.append(
                _diagnostics.QuotasGaveWay(int(missed.any(axis=1).sum()), n_lists, each)
            )
        return order, diagnostics

    def _order(
        self, rows: Rows, constraints: QuotaConstraints, by_score: IntArray
    ) -> tuple[IntArray, list[_diagnostics.Diagnostic]]:
        seconds = check_positive("time_limit", self.time_limit)
        signed_score = rows.signed_score() if self._objective == "score" else None
        try:
            order, gaps = page_order(
                by_score, rows.queries.offsets, constraints, signed_score, seconds
            )
        except OutOfTime:
            raise RuntimeError(
                f"No shortlist known to meet the quotas as nearly as they can be met was found "
                f"within time_limit={seconds:g} s. Raise time_limit, or loosen the quotas."
            ) from None
        except TooManyRowClasses as error:
            raise ValueError(
                f"A list needs the solver, and has {error.args[0]:,} kinds of row; the limit is "
                f"{MAX_ROW_CLASSES:,}. Rows differ in kind if they count toward different "
                f"limits. Pass "
                "only each list's best few thousand rows, or use fewer quotas."
            ) from None
        if not gaps:
            return order, []
        widest = max(gaps.values(), key=lambda gap: abs(gap[0] - gap[1]))
        if signed_score is not None and rows.ascending:
            widest = -widest[0], -widest[1]
        counts = len(gaps), len(rows.queries)
        return order, [_diagnostics.Unproven(*counts, seconds, *widest, self._objective)]
