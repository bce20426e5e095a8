"""The re-ranker with the least underranking."""

import math
from typing import Any

import numpy as np

from skfairrank._algorithms._lists import Lists
from skfairrank._algorithms._max_underranking import enforce_max_underranking
from skfairrank._algorithms._optimal._bisection import deadline_order
from skfairrank._algorithms._optimal._milp import solve
from skfairrank._algorithms._optimal._spacing import (
    OPTIMAL,
    UNDECIDED,
    as_groups,
    find_crowding,
    spaced_order,
)
from skfairrank._algorithms._solver import OutOfTime
from skfairrank._constraints._count_bounds import CountBounds
from skfairrank._constraints._prefixes import PrefixRule, check_prefixes
from skfairrank._constraints._relax import group_sizes, relax_to_group_sizes
from skfairrank._constraints._share_constraints import ShareConstraints
from skfairrank._constraints._spacing import Spacing, SpacingConstraints
from skfairrank._constraints._spans import SpanRule
from skfairrank._input._labels import Labels, read_labels
from skfairrank._input._params import check_choice, check_count, check_positive
from skfairrank._input._queries import Queries
from skfairrank._input._rows import Rows
from skfairrank._input._table import Column
from skfairrank._result import Attribute
from skfairrank._top_k._candidates import CandidateSpec
from skfairrank._top_k._spacing import spacing_candidates
from skfairrank._utils._compile import scale_jit_work
from skfairrank._utils._diagnostics import (
    Diagnostic,
    OptimumAboveLimit,
    RanOut,
    TopKBeyondBounds,
    Unproven,
    merge_diagnostics,
)
from skfairrank._utils._typing import Array, Base, ColumnKey, ColumnKeys, Group, IntArray, Shares
from skfairrank.rerankers._docs import shared_docs
from skfairrank.rerankers._groups import OrderResult, ShareReRanker, blame_limit, earliest

MAX_K = 10_000
MAX_K_WITH_SOLVER = 2000
# The parameters that state other bounds than `max_count`, with the defaults that it needs.
_OTHER_BOUNDS = {
    "protected": None,
    "delta": 0,
    "bound": "lower",
    "min_share": None,
    "max_share": None,
    "constraint": "window",
    "base": "fit",
}


@shared_docs
class OptimalReRanker(ShareReRanker):
    """Give each group its share of the top, and push nobody further down than has to be.

    Of all rankings that meet the bounds in the top k, this returns one with the least
    underranking, which is the largest ratio of a row's fair rank to its original rank. The result
    is proven optimal unless a warning says otherwise. Below rank k, rows follow in their original
    order.

    With ``max_count``, it spaces the rows of each label apart instead, as in "no two of one seller
    in a row".

    Parameters
    ----------
    {groups}
    {shares}
    max_count : int or None, default=None
        The most rows that any one label may have in any ``window`` consecutive ranks of the top k.
        The column may have any number of labels, including ones that fit did not see. Rows with no
        label are free. It needs a ``window``, and goes with no other bound or ``constraint``.
    constraint : {"window", "block", "prefix"}, default="window"
        Where the bounds hold: in every ``window`` consecutive ranks; in each full block of
        ``window`` ranks; or in every top t, rounded as in :class:`CelisReRanker`.
    window : int or None, default=None
        The ranks in a window or a block. None is 20, or k if that is less, and also gives each
        group its share of the top k as a whole. A number bounds only the windows or blocks, and
        fit warns if the top k can then miss a share.
    k : int or None, default=100
        The number of top ranks constrained. None is the whole list. At most 10,000, or 2,000 for
        windows or blocks with more than two groups. With ``max_count``, the lower limit applies
        only to a list that needs the solver.
    time_limit : float, default=10.0
        The seconds that the integer solver may spend on each list. It is needed only for windows
        or blocks with more than two groups, and with ``max_count`` only for a list that nearly runs
        out of labels. At the limit, the best ranking found is returned, with a warning that gives
        the proven gap. If none was found, a RuntimeError is raised.
    {base}
    {limit}
    {columns}

    Attributes
    ----------
    min_count_, max_count_ : dict or None
        By label, the least and most seats in a window or a block. None for prefixes, and where
        the shares differ by list.
    {attributes}

    See Also
    --------
    FairReRanker : Faster, with a bound on underranking that holds for every input.
    CelisReRanker : Bounds on every prefix, with the most total value.
    QuotaReRanker : A cap on each label in the top k as a whole, among other quotas.

    Notes
    -----
    An underranking of at most u means that the row of original rank j is due by rank
    ``floor(u * j)``. The least u whose deadlines can be met is found by bisection.

    References
    ----------
    Underranking is defined by Gorantla, Deshpande and Louis, "On the Problem of Underranking in
    Group-Fair Ranking", arXiv:2010.06986. Their algorithm is that of :class:`FairReRanker`.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfairrank import OptimalReRanker
    >>> X = pd.DataFrame({"group": list("aaaaaabb"), "score": [8, 7, 6, 5, 4, 3, 2, 1]})
    >>> reranker = OptimalReRanker("group", protected="b", window=4, k=8)
    >>> reranker.fit_transform(X)["fair_rank"].tolist()
    [1, 2, 3, 5, 6, 7, 4, 8]

    No two of one seller in a row:

    >>> X = pd.DataFrame({"seller": list("aaabbc"), "score": [6, 5, 4, 3, 2, 1]})
    >>> spaced = OptimalReRanker("seller", max_count=1, window=2).fit_transform(X)
    >>> "".join(spaced.sort_values("fair_rank")["seller"])
    'ababac'
    """

    _limit_diagnostic = OptimumAboveLimit
    # `max_count` and `window` as checked at fit, or None where the bounds are shares.
    _spacing: tuple[int, int] | None = None

    def __init__(
        self,
        sensitive_col: ColumnKeys = None,
        *,
        protected: Group = None,
        delta: float = 0.0,
        bound: str = "lower",
        min_share: Shares | None = None,
        max_share: Shares | None = None,
        max_count: int | None = None,
        constraint: str = "window",
        window: int | None = None,
        k: int | None = 100,
        time_limit: float = 10.0,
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
        self.max_count = max_count
        self.constraint = constraint
        self.window = window
        self.k = k
        self.time_limit = time_limit
        self.base = base
        self.max_underranking = max_underranking
        self.score_col = score_col
        self.query_col = query_col
        self.tie_col = tie_col
        self.ascending = ascending

    def _fit_bounds(self, labels: Labels, longest: int) -> None:
        kind = check_choice("constraint", self.constraint, ("window", "block", "prefix"))
        is_default = self.window is None
        window = min(20, self._k or 20) if is_default else check_count("window", self.window)
        check_positive("time_limit", self.time_limit)
        self._share_spec = spec = self._fit_share_spec(labels)
        self._check_solver_depth(kind, self._k or 0, spec.bounds.n_present)
        self.min_count_ = self.max_count_ = None
        if kind == "prefix":
            check_prefixes(spec.bounds)
            self._rule = PrefixRule(self._k)
            return
        self._check_window_fits(kind, window, "Leave window at None, or lower it.")
        rule = SpanRule(kind, window, self._k, False, bounds_top_k=is_default)
        self._rule = rule = rule if spec.varies else rule.fixed(spec.bounds)
        self.min_count_, self.max_count_ = self._by_label(rule.lower), self._by_label(rule.upper)

    def _check_window_fits(self, kind: str, window: int, remedy: str) -> None:
        if self._k is not None and self._k < window:
            raise ValueError(
                f"The top k={self._k} holds no full {kind} of window={window} ranks, "
                f"so no bound would apply. {remedy}"
            )

    def _n_candidates(self, k: int) -> int | None:
        # The optimum is over the re-ranker's own k, however few ranks are returned. One more item
        # is kept because the best item left out counts toward the underranking.
        return self._k and max(self._k, k) + 1

    def _last_rank_of_top(self, k: int) -> int | None:
        return self._k and self._k + k  # below self.k, rows follow in their original order

    def _check_solver_depth(self, kind: str, depth: int, n_groups: int) -> None:
        if kind != "prefix" and n_groups > 2:
            self._check_depth(depth, MAX_K_WITH_SOLVER, f"more than two groups in {kind}s")
        self._check_depth(depth, MAX_K, f"constraint={kind!r}")

    def _order(
        self, lists: Lists, bounds: CountBounds, scores: Array, by_score: IntArray
    ) -> OrderResult:
        if (deep := bounds.depth > MAX_K_WITH_SOLVER).any():
            # Free rows can make a third group, even where fit saw two.
            n_groups = (group_sizes(*lists, bounds.n_groups)[deep] > 0).sum(axis=1).max()
            self._check_solver_depth(bounds.kind, int(bounds.depth.max()), n_groups)
        bounds = relax_to_group_sizes(*lists, bounds)
        seconds = check_positive("time_limit", self.time_limit)
        order, need_milp = deadline_order(lists, bounds)
        gaps = []
        for unsolved in need_milp:
            part = slice(*lists.offsets[unsolved.query : unsolved.query + 2])
            try:
                solution = solve(
                    lists.groups[part], bounds.of_list(unsolved.query), unsolved, seconds
                )
            except OutOfTime:
                remedy = (
                    "Raise time_limit, loosen the bounds, or use constraint='prefix' or "
                    "FairReRanker, which need no solver."
                )
                if self._spacing:
                    remedy = "Raise time_limit, or lower k or window."
                raise RuntimeError(
                    f"No ranking that meets the bounds was found within time_limit={seconds:g} s. "
                    + remedy
                ) from None
            if solution is None:  # no order meets the bounds, so the greedy one stands
                continue
            order[part] = part.start + solution.order
            if solution.bound < solution.ratio:
                gaps.append((float(solution.ratio), float(solution.bound)))
        if not gaps:
            return OrderResult(order)
        widest = max(gaps, key=lambda gap: gap[0] / gap[1])
        return OrderResult(order, None, [Unproven(len(gaps), len(bounds.depth), seconds, *widest)])

    # Spacing. It has no shares and no fixed groups, so it replaces each step that uses them. Where
    # the result is typed Any, it is `ShareConstraints` or `SpacingConstraints`.

    def _encode(self, source: Column | list[Column]) -> Labels:
        if (self._spacing if self._fitted else self.max_count) is None:
            return super()._encode(source)
        # Every label has the same cap, so none has to be matched with those seen at fit.
        return read_labels(source, math.inf, may_be_ids=True)

    def _fit_constraints(self, rows: Rows) -> list[Diagnostic]:
        if self.max_count is None:
            self._spacing = None
            return super()._fit_constraints(rows)
        max_count = check_count("max_count", self.max_count)
        for name, default in _OTHER_BOUNDS.items():
            value = getattr(self, name)
            if value is not default and not (np.isscalar(value) and value == default):
                raise ValueError(
                    f"max_count caps every label in every window, and does not go with {name}. "
                    f"Leave {name} at {default!r}, or leave out max_count."
                )
        if self.window is None:
            raise ValueError(
                f"max_count={max_count} needs a window, the number of consecutive ranks in which "
                f"to count. For no more than {max_count} in a row, set window={max_count + 1}."
            )
        window = check_count("window", self.window)
        self._check_window_fits("window", window, "Lower window, or raise k.")
        self._check_depth(self._k or 0, MAX_K, "max_count")
        check_positive("time_limit", self.time_limit)
        self._spacing = max_count, window
        self.min_count_ = dict.fromkeys(rows.labels.names, 0)
        self.max_count_ = dict.fromkeys(rows.labels.names, max_count)
        return []

    def _attributes(self) -> list[Attribute]:
        return [Attribute(self.sensitive_col, [])] if self._spacing else super()._attributes()

    def _needs_ids(self) -> bool:
        return not self._spacing and super()._needs_ids()

    def _new_labels(self, labels: Labels) -> list[Diagnostic]:
        return [] if self._spacing else super()._new_labels(labels)

    def _make_constraints(self, attributes: list[Labels], queries: Queries) -> Any:
        if not self._spacing:
            return super()._make_constraints(attributes, queries)
        (max_count, window), sizes = self._spacing, queries.sizes
        depth = np.where(sizes < window, 0, np.minimum(sizes, self._k or sizes)).astype(np.int64)
        return SpacingConstraints(Spacing(max_count, window, len(attributes[0].names), depth))

    def _candidate_spec(self, attributes: list[Labels], k: int) -> CandidateSpec:
        if not self._spacing:
            return super()._candidate_spec(attributes, k)
        return spacing_candidates(attributes[0], self._spacing[0], self._n_candidates(k))

    def _make_top_k_constraints(
        self, attributes: list[Labels], queries: Queries, k: int
    ) -> tuple[Any, list[Diagnostic]]:
        if not self._spacing:
            return super()._make_top_k_constraints(attributes, queries, k)
        beyond = []
        if self._k and k > self._k:
            beyond = TopKBeyondBounds.among(queries.lengths, k, self._k, f"k={k}")
        return self._make_constraints(attributes, queries), beyond

    def _rerank(
        self, rows: Rows, constraints: ShareConstraints | SpacingConstraints, by_score: IntArray
    ) -> tuple[IntArray, list[Diagnostic]]:
        if isinstance(constraints, ShareConstraints):
            return super()._rerank(rows, constraints, by_score)
        spacing, depth = constraints.spacing, constraints.depth
        self._check_depth(int(depth.max()), MAX_K, "max_count")
        codes = rows.labels.codes.astype(np.int32, copy=False)
        lists = Lists(codes[by_score], rows.queries.offsets)
        order, outcome = spaced_order(lists, spacing)
        diagnostics = []
        undecided = np.flatnonzero(outcome == UNDECIDED).tolist()
        with scale_jit_work(len(undecided)):
            for query in undecided:
                part = slice(*lists.offsets[query : query + 2])
                groups, bounds = as_groups(lists.groups[part], spacing, int(depth[query]))
                solved = self._order(groups, bounds, rows.scores.values, by_score[part])
                order[part] = part.start + solved.order
                diagnostics += solved.diagnostics
        diagnostics = merge_diagnostics(diagnostics, len(depth))

        found = find_crowding(lists, order, spacing._replace(depth=depth * (outcome != OPTIMAL)))
        if (limit := self._max_underranking) is not None:
            order, changed = enforce_max_underranking(order, lists.offsets, limit)
            after = find_crowding(lists, order, spacing._replace(depth=depth * changed))
            found, overridden = blame_limit(changed, found, after)
            diagnostics += self._limit_diagnostic.among(overridden, limit)
        diagnostics += earliest(RanOut, found.first, spacing.window, 1, rows.queries.ids)
        return order, diagnostics + constraints.too_short()
