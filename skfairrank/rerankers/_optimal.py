"""The re-ranker with the least underranking."""

from dataclasses import replace

import numpy as np

from skfairrank._constraints._prefixes import PrefixRule, check_prefixes
from skfairrank._constraints._spans import SpanRule
from skfairrank._input._labels import Labels
from skfairrank._input._params import check_choice, check_count, check_positive
from skfairrank._policy._base import Policy
from skfairrank._policy._methods import LEAST_UNDERRANKING, check_optimal_depth
from skfairrank._policy._reading import GroupLabels
from skfairrank._policy._spacing import SpacingPolicy, check_spacing_depth
from skfairrank._result import Attribute
from skfairrank._utils._typing import Base, ColumnKey, ColumnKeys, Group, Shares, TableLike
from skfairrank.rerankers._base import shared_docs
from skfairrank.rerankers._groups import ShareReRanker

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

    _method = LEAST_UNDERRANKING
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

    def _labels_to_fit(self, sensitive_features: TableLike | None) -> GroupLabels:
        labels = super()._labels_to_fit(sensitive_features)
        return replace(labels, are_ids=self.max_count is not None)

    def _fit_bounds(self, labels: Labels, longest: int) -> None:
        self._spacing = None
        if self.max_count is not None:
            self._fit_spacing(labels)
            return
        kind = check_choice("constraint", self.constraint, ("window", "block", "prefix"))
        is_default = self.window is None
        window = min(20, self._k or 20) if is_default else check_count("window", self.window)
        check_positive("time_limit", self.time_limit)
        self._share_spec = spec = self._fit_share_spec(labels)
        check_optimal_depth(type(self).__name__, self._k, self._k or 0, kind, spec.bounds.n_present)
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

    def _fit_spacing(self, labels: Labels) -> None:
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
        check_spacing_depth(type(self).__name__, self._k, self._k or 0)
        check_positive("time_limit", self.time_limit)
        self._spacing = max_count, window
        self.min_count_ = dict.fromkeys(labels.names, 0)
        self.max_count_ = dict.fromkeys(labels.names, max_count)

    def _make_policy(self) -> Policy:
        if self._spacing is None:
            return super()._make_policy()
        (max_count, window), column = self._spacing, self.sensitive_col
        labels = GroupLabels(column, None, self._label_columns, self.base_share_, are_ids=True)
        parts = self._policy_parts(labels, [Attribute(column, [], max_count)])
        return SpacingPolicy(*parts, max_count, window, self.time_limit)
