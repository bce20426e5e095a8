"""The base classes of the re-rankers that put each row in one group, and bound groups' shares."""

from abc import abstractmethod

from skfairrank._constraints._share_spec import ShareSpec, fit_share_spec
from skfairrank._constraints._spans import SpanRule
from skfairrank._input._labels import Labels
from skfairrank._input._params import read_base
from skfairrank._input._rows import Rows
from skfairrank._input._table import Table
from skfairrank._policy._base import Policy
from skfairrank._policy._reading import GroupLabels
from skfairrank._policy._shares import CountRule, Method, SharePolicy
from skfairrank._result import Attribute
from skfairrank._utils._diagnostics import Diagnostic
from skfairrank._utils._typing import (
    Base,
    ColumnKey,
    ColumnKeys,
    Group,
    IntArray,
    Label,
    Shares,
    TableLike,
)
from skfairrank.rerankers._base import BaseReRanker


class GroupReRanker(BaseReRanker[Policy]):
    """A re-ranker with bounds on disjoint groups. A subclass gives `_fit_bounds` and `_method`."""

    sensitive_col: ColumnKeys
    protected: Group
    base: Base
    _share_spec: ShareSpec
    _rule: CountRule

    @property
    @abstractmethod
    def _method(self) -> Method:
        """The algorithm. A class attribute will do."""

    @abstractmethod
    def _fit_bounds(self, labels: Labels, longest: int) -> None:
        """Check the parameters, and set `_share_spec`, `_rule` and any fitted attributes.

        `labels` are those of the rows seen at fit, and `longest` is the size of their longest list.
        """

    def _labels_to_fit(self, sensitive_features: TableLike | None) -> GroupLabels:
        named = self.sensitive_col
        if sensitive_features is not None:
            named = Table(sensitive_features, "sensitive_features").names
        self._label_columns = list(named) if isinstance(named, list) else None
        return GroupLabels(self.sensitive_col, self.protected, self._label_columns)

    def _fit_rows(self, rows: Rows) -> list[Diagnostic]:
        if not rows.labels.names:
            raise ValueError(f"All {len(rows):,} rows lack a group label; fit needs some.")
        self._fit_bounds(rows.labels, int(rows.queries.sizes.max()))
        return []

    def _make_policy(self) -> Policy:
        column, spec, rule = self.sensitive_col, self._share_spec, self._rule
        labels = GroupLabels(column, self.protected, self._label_columns, self.base_share_)
        strictest = spec.strictest_bounds()
        can_bind = strictest is None or bool(strictest.binding.any())
        return SharePolicy(
            *self._policy_parts(labels, [Attribute(column, spec.bounds.members, None, can_bind)]),
            spec=spec,
            rule=rule,
            method=self._method,
            base_shares=self.base_share_,
            span_is_set=isinstance(rule, SpanRule)
            and getattr(self, rule.parameter, None) is not None,
            time_limit=getattr(self, "time_limit", None),
        )

    def _by_label(self, counts: IntArray | None) -> dict[Label, int] | None:
        """Turn one row of counts by group code into a dict by label, for a fitted attribute."""
        if counts is None:
            return None
        bounds = self._share_spec.bounds
        # A floor or a cap may be on the value that a boolean column lacked at fit.
        named = [] if bounds.kind == "band" else [name for one in bounds.members for name in one]
        names = list(dict.fromkeys([*self.groups_, *named]))
        return dict(zip(names, counts[0, bounds.codes_of(names)].tolist(), strict=True))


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
