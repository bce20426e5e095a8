"""The re-ranker with the least underranking."""

from typing import Any

import numpy as np

from skfairrank._input._labels import Labels
from skfairrank._input._params import check_choice, check_count, check_positive
from skfairrank._text import counted
from skfairrank._typing import Array
from skfairrank.algorithms._deadline import deadline_order
from skfairrank.algorithms._integer_program import OutOfTime, solve
from skfairrank.algorithms._quota import Quota
from skfairrank.rerankers._base import Batch, ShareReRanker
from skfairrank.rerankers._counts import check_prefixes, prefix_quota, span_counts
from skfairrank.rerankers._docs import shared_docs

MAX_K = 10_000
MAX_K_WITH_SOLVER = 2000


@shared_docs
class OptimalReRanker(ShareReRanker):
    """Keep the bounds exactly in the top k, with the least underranking that any ranking can have.

    The result is proven optimal unless a warning says otherwise. Below rank k, rows follow in
    their original order.

    Parameters
    ----------
    {groups}
    {shares}
    constraint : {"window", "block", "prefix"}, default="window"
        Where the bounds hold: in every ``window`` consecutive ranks; in each full block of
        ``window`` ranks; or in every top t, rounded as in :class:`CelisReRanker`.
    window : int, default=20
        The ranks in a window or a block.
    k : int or None, default=100
        The number of top ranks constrained. None is the whole list. At most 10,000, or 2,000 for
        windows or blocks with more than two groups.
    time_limit : float, default=10.0
        The seconds that the integer solver may spend on each list. It is needed only for windows
        or blocks with more than two groups. At the limit, the best ranking found is returned,
        with a warning that gives the proven gap. If none was found, a RuntimeError is raised.
    {columns}

    Attributes
    ----------
    min_count_, max_count_ : dict or None
        By label, the least and most seats in a window or a block. None for prefixes.
    {attributes}

    Examples
    --------
    >>> import pandas as pd
    >>> from skfairrank import OptimalReRanker
    >>> X = pd.DataFrame({"group": list("aaaaaabb"), "score": [8, 7, 6, 5, 4, 3, 2, 1]})
    >>> reranker = OptimalReRanker("group", protected="b", window=4, k=8)
    >>> reranker.fit_transform(X)["fair_rank"].tolist()
    [1, 2, 3, 5, 6, 7, 4, 8]
    """

    def __init__(
        self,
        sensitive_col: Any = None,
        *,
        protected: Any = None,
        delta: float = 0.0,
        bound: str = "lower",
        min_share: Any = None,
        max_share: Any = None,
        constraint: str = "window",
        window: int = 20,
        k: int | None = 100,
        time_limit: float = 10.0,
        score_col: Any = None,
        query_col: Any = None,
        ascending: bool = False,
    ) -> None:
        self.sensitive_col = sensitive_col
        self.protected = protected
        self.delta = delta
        self.bound = bound
        self.min_share = min_share
        self.max_share = max_share
        self.constraint = constraint
        self.window = window
        self.k = k
        self.time_limit = time_limit
        self.score_col = score_col
        self.query_col = query_col
        self.ascending = ascending

    def _fit(self, labels: Labels, longest: int) -> None:
        self._kind = check_choice("constraint", self.constraint, ("window", "block", "prefix"))
        self._window = check_count("window", self.window)
        check_positive("time_limit", self.time_limit)
        self._bounds = self._resolve_bounds(labels)
        self._check_solver_depth(self._k or 0, self._bounds.n_fitted)
        self.min_count_ = self.max_count_ = None
        if self._kind == "prefix":
            check_prefixes(self._bounds)
            return
        if self._k is not None and self._k < self._window:
            raise ValueError(
                f"The top k={self._k} holds no full {self._kind} of window={self._window} ranks, "
                "so no bound would apply. Raise k, lower window, or use constraint='prefix'."
            )
        self._lower, self._upper = span_counts(
            self._bounds, self._window, seat_for_all=False, setting="window={}".format
        )
        self.min_count_, self.max_count_ = self._by_label(self._lower), self._by_label(self._upper)

    def _check_solver_depth(self, depth: int, n_groups: int) -> None:
        if self._kind != "prefix" and n_groups > 2:
            self._check_depth(depth, MAX_K_WITH_SOLVER, f"more than two groups in {self._kind}s")
        self._check_depth(depth, MAX_K, f"constraint={self._kind!r}")

    def _quota(self, sizes: Array) -> Quota:
        depth = self._depths(sizes)
        self._check_solver_depth(int(depth.max()), self._bounds.n_fitted)
        if self._kind == "prefix":
            return prefix_quota(self._bounds, depth)
        counts = np.array(self._lower), np.array(self._upper)
        return Quota.of_spans(self._kind, self._window, *counts, depth)

    def _order(self, batch: Batch) -> Array:
        # Free rows can make a third group, even where fit saw two.
        self._check_solver_depth(int(batch.quota.depth.max()), int(batch.groups.max()) + 1)
        seconds = check_positive("time_limit", self.time_limit)
        order, unsettled = deadline_order(batch.groups, batch.offsets, batch.quota)
        unproven = []
        for left in unsettled:
            part = slice(*batch.offsets[left.query : left.query + 2])
            try:
                solution = solve(batch.groups[part], batch.quota, left, seconds)
            except OutOfTime:
                raise RuntimeError(
                    f"No ranking that meets the bounds was found within time_limit={seconds:g} s. "
                    "Raise time_limit, loosen the bounds, or use constraint='prefix' or "
                    "FairReRanker, which need no solver."
                ) from None
            order[part] = part.start + solution.order
            if solution.bound < solution.ratio:
                unproven.append(solution)
        if unproven:
            worst = max(unproven, key=lambda solution: solution.ratio / solution.bound)
            batch.notes.append(
                f"The solver reached time_limit={seconds:g} s in {len(unproven):,} of "
                f"{counted(len(batch.quota.depth), 'list')}. The bounds hold, but the ranking is "
                f"not proven optimal: at the widest gap, underranking is {float(worst.ratio):.4f} "
                f"and no ranking has less than {float(worst.bound):.4f}. Raise time_limit."
            )
        return order

    def _advice_for_short_lists(self) -> str:
        if self._kind == "prefix":
            return super()._advice_for_short_lists()
        return f"Lower window, now {self._window}, or use constraint='prefix'."
