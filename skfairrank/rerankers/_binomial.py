"""The FA*IR re-ranker."""

from dataclasses import replace

from skfairrank._constraints._prefixes import MAX_ADJUSTED_K, BinomialRule
from skfairrank._constraints._share_spec import ShareSpec, fit_share_spec, protected_bounds
from skfairrank._input._labels import Labels
from skfairrank._input._params import check_flag, check_real, read_base
from skfairrank._input._rows import Rows
from skfairrank._policy._methods import MERGE
from skfairrank._utils._diagnostics import DeltaOverriddenByP, Diagnostic
from skfairrank._utils._typing import Base, ColumnKey, ColumnKeys, Group
from skfairrank.rerankers._base import shared_docs
from skfairrank.rerankers._groups import GroupReRanker


@shared_docs
class FAIRReRanker(GroupReRanker):
    """Lift one protected group wherever it has too few of the top ranks to be put down to chance.

    This is the FA*IR method. Suppose that each rank went to the protected group with probability
    p. For every t up to k, the top t gets enough protected rows to pass a one-sided binomial test
    of that. So the group may get less than the share p, most of all in a short prefix.

    Parameters
    ----------
    {groups}
    delta : float, default=0.0
        p is the base share of ``protected`` plus delta.
    p : float, default=None
        The probability itself, from 0 to 1. Where given, ``delta`` has no effect, and ``fit``
        warns if that is not 0.
    alpha : float, default=0.1
        The significance level, between 0 and 1. Higher is stricter.
    adjust_alpha : bool, default=True
        Whether alpha is the chance of failing at any of the k prefixes, computed exactly, or the
        level of each single test. Adjusting works to a depth of 100,000.
    k : int or None, default=100
        The number of top ranks constrained. None is the whole list. A shorter list uses the
        table of its own length.
    {base}
    {limit}
    {columns}

    Attributes
    ----------
    p_ : float or None
        The probability in use. This and the next two are None where it differs by list.
    alpha_ : float or None
        The level of each single test in ``mtable_``.
    mtable_ : ndarray of int or None
        The least protected rows in the top 1, 2, ..., k. With ``k=None`` or above 100,000, it is
        the table of the longest list seen at fit.
    {attributes}

    See Also
    --------
    FairReRanker : A different method, which gives each group its share and bounds underranking.
    CelisReRanker : A share of every prefix, with no allowance for chance.

    Notes
    -----
    ``protected`` is required. Equal scores stay in row order, where the published code gives ties
    to the protected group.

    References
    ----------
    Zehlike, Bonchi, Castillo, Hajian, Megahed and Baeza-Yates, "FA*IR: A Fair Top-k Ranking
    Algorithm", CIKM 2017.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfairrank import FAIRReRanker
    >>> X = pd.DataFrame({"group": list("aaaaaabb"), "score": [8, 7, 6, 5, 4, 3, 2, 1]})
    >>> reranker = FAIRReRanker("group", protected="b", p=0.5, k=8).fit(X)
    >>> reranker.mtable_.tolist()
    [0, 0, 0, 1, 1, 1, 2, 2]
    >>> reranker.transform(X)["fair_rank"].tolist()
    [1, 2, 3, 5, 6, 8, 4, 7]
    """

    _method = MERGE

    def __init__(
        self,
        sensitive_col: ColumnKeys = None,
        *,
        protected: Group = None,
        delta: float = 0.0,
        p: float | None = None,
        alpha: float = 0.1,
        adjust_alpha: bool = True,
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
        self.p = p
        self.alpha = alpha
        self.adjust_alpha = adjust_alpha
        self.k = k
        self.base = base
        self.max_underranking = max_underranking
        self.score_col = score_col
        self.query_col = query_col
        self.tie_col = tie_col
        self.ascending = ascending

    def _fit_rows(self, rows: Rows) -> list[Diagnostic]:
        diagnostics = super()._fit_rows(rows)
        if self.p is not None and self.delta:
            diagnostics.append(DeltaOverriddenByP(float(self.delta), float(self.p)))
        return diagnostics

    def _fit_bounds(self, labels: Labels, longest: int) -> None:
        if self.protected is None:
            raise ValueError(
                "FAIRReRanker needs protected, the label of the group to give a floor. For a band "
                "on every group, use FairReRanker."
            )
        alpha = check_real("alpha", self.alpha, 0, 1)
        if alpha in (0, 1):
            raise ValueError(f"alpha must be above 0 and below 1, such as 0.1; got {self.alpha!r}.")
        rule = BinomialRule(self._k, alpha, check_flag("adjust_alpha", self.adjust_alpha))
        base = read_base(self.base, self.query_col)
        self._share_spec = fit_share_spec(labels, base, self.protected, self.delta)
        if self.p is not None:
            if base != "fit":
                raise ValueError(
                    "p states the share in full, so it cannot go with a base other than 'fit'. "
                    "Drop one of the two."
                )
            members, p = self._share_spec.bounds.members[0], check_real("p", self.p, 0, 1)
            self._share_spec = ShareSpec(protected_bounds(members, p, "lower", True))
        self._rule = rule
        self.p_ = self.alpha_ = self.mtable_ = None
        if self._share_spec.varies:
            return
        length = self._k or longest
        if length > MAX_ADJUSTED_K:
            length = min(length, longest)
        self.p_ = p = float(self._share_spec.bounds.lower[0, 0])
        self.alpha_ = rule.level(length, p)
        self.mtable_ = rule.counts(length, p).copy()
        self._rule = replace(rule, table=self.mtable_)
