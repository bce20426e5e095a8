"""What the re-rankers that put each row in one group have in common."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skfairrank._algorithms._lists import Lists
from skfairrank._algorithms._max_underranking import within_limit
from skfairrank._algorithms._violations import Breaches, find_breaches
from skfairrank._constraints._count_bounds import Seats
from skfairrank._constraints._share_constraints import Asked, Asker, Rule
from skfairrank._constraints._share_spec import Target, fit_target
from skfairrank._constraints._spans import SpanRule
from skfairrank._input._columns import Columns
from skfairrank._input._labels import Labels, read_features
from skfairrank._input._queries import Queries
from skfairrank._input._rows import Rows, match_labels, read_groups
from skfairrank._input._shares import read_base
from skfairrank._input._table import Table
from skfairrank._top_k._candidates import Contenders
from skfairrank._top_k._single import Fitted, Server
from skfairrank._utils import _diagnostics as short
from skfairrank._utils._compile import repeated
from skfairrank._utils._typing import Array, Label
from skfairrank.rerankers._base import BaseReRanker

_WORKED_OUT = ("_asker", "_server")


@dataclass(frozen=True)
class Ordered:
    """An algorithm's order, and what it knows of how that falls short."""

    order: Array
    broken: Array | None = None  # as in `Breaches.first`, where none is avoidable
    shortfalls: list[short.Shortfall] = field(default_factory=list)


class GroupReRanker(BaseReRanker):
    """A subclass writes `_fit` and `_order`."""

    sensitive_col: Any
    protected: Any
    _target: Target
    _rule: Rule
    _asker: Asker
    _server: Server | None = None

    def _fit(self, labels: Labels, longest: int) -> None:
        """Check the parameters, and set `_target`, `_rule` and the fitted attributes."""
        raise NotImplementedError

    def _order(self, lists: Lists, seats: Seats, scores: Array, by_score: Array) -> Ordered:
        """Put the lists in fair order. The score at position i is ``scores[by_score[i]]``."""
        raise NotImplementedError

    def _read_labels(
        self, columns: Columns, sensitive_features: Any
    ) -> tuple[list[Labels], list[int]]:
        if not self._fitted:
            named = self.sensitive_col
            if sensitive_features is not None:
                named = Table(sensitive_features, "sensitive_features").names
            self._label_columns = list(named) if isinstance(named, list) else None
        keys = self.sensitive_col
        labels, used = read_groups(columns, keys, sensitive_features, self._label_columns)
        return [
            match_labels(labels, self.base_share_, self.protected) if self._fitted else labels
        ], used

    def _read_features(self, sensitive_features: Any, n_rows: int) -> list[Labels]:
        labels = read_features(sensitive_features, n_rows, self._label_columns)
        return [match_labels(labels, self.base_share_, self.protected)]

    def _learn(self, rows: Rows) -> list[short.Shortfall]:
        labels, self._server = rows.labels, None
        if not labels.names:
            raise ValueError(f"All {len(rows):,} rows lack a group label; fit needs some.")
        self._fit(labels, longest := int(rows.queries.sizes.max()))
        self._asker = Asker(self._target, self._rule)
        if self._target.source == "table":
            self._target.rows_of(rows.queries)
        if not isinstance(self._rule, SpanRule):
            return []
        coarse = self._rule.coarse_rounding(self._target.bounds, longest)
        return [coarse] if coarse else []

    def _bounded(self) -> list[tuple[Any, list[Label] | None]]:
        return [(self.sensitive_col, members) for members in self._target.bounds.members]

    def _ask(self, attributes: list[Labels], queries: Queries) -> Asked:
        return self._asker.ask(attributes[0], queries)

    def _reach(self, k: int) -> int | None:
        """Return the depth to which a list must be ordered for its top k to be settled.

        None is the whole list. An optimum over the re-ranker's own k needs all of that.
        """
        return self._k and max(self._k, k) + 1

    def _contenders(self, attributes: list[Labels], k: int) -> Contenders:
        target, (labels,) = self._target, attributes
        n_classes = len(target.members(labels)) + 1
        return Contenders(target.encode(labels), n_classes, self._reach(k), target.varies)

    def _ask_of_top(
        self, attributes: list[Labels], queries: Queries, k: int
    ) -> tuple[Asked, list[short.Shortfall]]:
        asked, reach = self._ask(attributes, queries), self._reach(k)
        n_cut = asked.n_unbounded(asked.seats.down_to(k)) - asked.n_too_short
        cut = short.CutAboveBounds.among(n_cut, len(queries), k, self._k)
        return asked if reach is None else asked.down_to(reach), cut

    def _is_served(self) -> bool:
        """Tell whether the algorithm is one that `Server` has."""
        return False

    def _serve(
        self, scores: Any, sensitive_features: Any, k: int | None, qid: Any, tie_breaker: Any
    ) -> Array | None:
        if not (k or Server.kernel) or (self.tie_col is not None and tie_breaker is None):
            return None
        if (server := self._server) is None:
            if not self._is_served():
                return None
            fitted = Fitted(
                list(self.groups_),
                self._read_features,
                self._ask_for_server,
                self._target.source,
                self._asker.horizon,
                self._ascending,
                self._limit,
            )
            server = self._server = Server(fitted)
        return server.rank(scores, sensitive_features, k, qid, tie_breaker)

    def _ask_for_server(
        self, labels: Labels, queries: Queries, k: int | None
    ) -> tuple[Asked, int, list[short.Shortfall]]:
        asked, cut = (
            self._ask_of_top([labels], queries, k) if k else (self._ask([labels], queries), [])
        )
        return asked, (k and self._reach(k)) or 0, asked.too_short() + cut

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return {name: value for name, value in state.items() if name not in _WORKED_OUT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self._fitted:
            self._asker = Asker(self._target, self._rule)

    def _has_label_columns(self) -> bool:
        return isinstance(self.groups_[0], tuple)

    def _needs_ids(self) -> bool:
        return self._target.source == "table"

    def _arrange(
        self, rows: Rows, asked: Asked, by_score: Array
    ) -> tuple[Array, list[short.Shortfall]]:
        lists = Lists(asked.bounds.encode(rows.labels)[by_score], rows.queries.offsets)
        seats = asked.seats
        ordered = self._order(lists, seats, rows.scores.values, by_score)
        shortfalls = list(ordered.shortfalls)
        order = ordered.order
        if ordered.broken is None:
            first, avoidable = find_breaches(lists, order, seats)
        else:
            first, avoidable = Breaches(ordered.broken, np.zeros_like(ordered.broken))

        if self._limit is not None:
            order, changed = within_limit(order, lists.offsets, self._limit)
            if changed.any():
                with repeated(1 / changed.mean()):
                    after = find_breaches(lists, order, replace(seats, depth=seats.depth * changed))
                is_new = (first == 0) | ((after.avoidable > 0) & (after.avoidable != avoidable))
                shortfalls += short.Limited.among(is_new & (after.first > 0), self._limit)
                stands = ~changed | (after.first > 0)
                first, avoidable = first * stands, avoidable * stands

        if np.count_nonzero(first):
            ids = rows.queries.ids
            shortfalls += _earliest(short.RanOut, first * (first != avoidable), seats, ids)
            shortfalls += _earliest(short.Crowded, avoidable, seats, ids)
        return order, shortfalls + asked.too_short()

    def _new_labels(self, labels: Labels) -> list[short.Shortfall]:
        new, target = [name for name in labels.names if name not in self.base_share_], self._target
        # Beside `protected`, a new label is one of the rest, unless all are new.
        if not new or (target.bounds.kind == "protected" and len(new) < max(len(labels.names), 2)):
            return []
        members = target.members(labels)
        free = [name for name in new if [name] not in members]
        return [short.NewLabels(free, int(labels.rows_of(free).sum()))] if free else []

    def _check_depth(self, depth: int, limit: int, case: str) -> None:
        if depth > limit:
            raise ValueError(
                f"With {case}, {type(self).__name__} takes k up to {limit:,}, and this would "
                f"constrain {depth:,} ranks (k={self.k}). Lower k, or use FairReRanker, which "
                "takes lists of any length."
            )

    def _by_label(self, counts: Array | None) -> dict[Label, int] | None:
        if counts is None:
            return None
        names = list(self.groups_)
        return dict(
            zip(names, counts[0, self._target.bounds.codes_of(names)].tolist(), strict=True)
        )


class ShareReRanker(GroupReRanker):
    """A re-ranker that takes floors, caps and bands."""

    delta: float
    bound: str
    min_share: Any
    max_share: Any

    def _fit_target(self, labels: Labels) -> Target:
        base, shares = read_base(self.base, self.query_col), (self.min_share, self.max_share)
        return fit_target(labels, base, self.protected, self.delta, self.bound, *shares)


def _earliest(
    kind: type[short.Breach], ends: Array, seats: Seats, ids: Any
) -> list[short.Shortfall]:
    """Sum up the lists whose bounds fail, given where each first does, or 0."""
    if not (n_lists := np.count_nonzero(ends)):
        return []
    worst = int(np.argmin(np.where(ends > 0, ends, np.iinfo(np.int64).max)))
    query = None if ids is None else ids[worst]
    return [kind(int(n_lists), len(ends), int(ends[worst]), seats.size, seats.step, query)]
