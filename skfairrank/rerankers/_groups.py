"""What the re-rankers that put each row in one group have in common."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skfairrank import _shortfalls as short
from skfairrank._bounds._asked import Asked, Rule
from skfairrank._bounds._seats import Seats
from skfairrank._bounds._target import Target, fit_target
from skfairrank._input._columns import Columns
from skfairrank._input._labels import Labels, read_features
from skfairrank._input._rows import Rows, match_labels, read_groups
from skfairrank._input._table import Table
from skfairrank._typing import Array, Label
from skfairrank.algorithms._breaches import first_broken
from skfairrank.algorithms._lists import Lists
from skfairrank.rerankers._base import BaseReRanker


@dataclass(frozen=True)
class Ordered:
    """An algorithm's order, and what it knows of how that falls short."""

    order: Array
    broken: Array | None = None  # as from `first_broken`
    shortfalls: list[short.Shortfall] = field(default_factory=list)


class GroupReRanker(BaseReRanker):
    """A subclass writes `_fit` and `_order`."""

    sensitive_col: Any
    _target: Target
    _rule: Rule

    def _fit(self, labels: Labels, longest: int) -> None:
        """Check the parameters, and set `_target`, `_rule` and the fitted attributes."""
        raise NotImplementedError

    def _order(self, lists: Lists, seats: Seats, scores: Array, by_score: Array) -> Ordered:
        """Put the lists in fair order. The score at position i is ``scores[by_score[i]]``."""
        raise NotImplementedError

    def _read_labels(self, columns: Columns, sensitive_features: Any) -> tuple[Labels, list[int]]:
        if not self._fitted:
            named = self.sensitive_col
            if sensitive_features is not None:
                named = Table(sensitive_features, "sensitive_features").names
            self._label_columns = list(named) if isinstance(named, list) else None
        keys = self.sensitive_col
        labels, used = read_groups(columns, keys, sensitive_features, self._label_columns)
        return match_labels(labels, self.base_share_) if self._fitted else labels, used

    def _read_features(self, sensitive_features: Any, n_rows: int) -> Labels:
        labels = read_features(sensitive_features, n_rows, self._label_columns)
        return match_labels(labels, self.base_share_)

    def _learn(self, rows: Rows) -> list[short.Shortfall]:
        labels = rows.labels
        if not labels.names:
            raise ValueError(f"All {len(rows):,} rows lack a group label; fit needs some.")
        self.groups_ = np.fromiter(labels.names, dtype=object)
        shares = (labels.counts()[:-1] / len(rows)).tolist()
        self.base_share_: dict[Label, float] = dict(zip(labels.names, shares, strict=True))
        self._fit(labels, int(rows.queries.sizes.max()))
        return []

    def _bounded(self) -> list[list[Label]]:
        return self._target.bounds.members

    def _ask(self, rows: Rows) -> Asked:
        bounds, mix = self._target.for_lists(rows.labels, rows.queries)
        return Asked(bounds, mix, self._rule, self._rule.seats(bounds, mix, rows.queries.sizes))

    def _arrange(
        self, rows: Rows, asked: Asked, by_score: Array
    ) -> tuple[Array, list[short.Shortfall]]:
        lists = Lists(asked.bounds.encode(rows.labels)[by_score], rows.queries.offsets)
        seats = asked.seats
        ordered = self._order(lists, seats, rows.scores.values, by_score)
        shortfalls = [*self._new_labels(rows.labels, asked), *ordered.shortfalls]
        if (broken := ordered.broken) is None:
            broken = first_broken(lists, ordered.order, seats)
        shortfalls += _earliest(short.RanOut, broken, seats, rows.queries.ids)
        if asked.n_too_short:
            counts = asked.n_too_short, len(broken)
            shortfalls.append(short.TooShort(*counts, asked.rule.parameter, seats.size))
        return ordered.order, shortfalls

    def _new_labels(self, labels: Labels, asked: Asked) -> list[short.Shortfall]:
        new = [name for name in labels.names if name not in self.base_share_]
        if not new or asked.bounds.kind == "protected":
            return []
        return [short.NewLabels(new, int(labels.rows_of(new).sum()))]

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

    protected: Any
    delta: float
    bound: str
    min_share: Any
    max_share: Any

    def _fit_target(self, labels: Labels) -> Target:
        shares = self.min_share, self.max_share
        return fit_target(labels, self.protected, self.delta, self.bound, *shares)


def _earliest(
    kind: type[short.Breach], ends: Array, seats: Seats, ids: Any
) -> list[short.Shortfall]:
    """Sum up the lists whose bounds fail, given where each first does, or 0."""
    if not (n_lists := np.count_nonzero(ends)):
        return []
    worst = int(np.argmin(np.where(ends > 0, ends, np.iinfo(np.int64).max)))
    query = None if ids is None else ids[worst]
    return [kind(int(n_lists), len(ends), int(ends[worst]), seats.size, seats.step, query)]
