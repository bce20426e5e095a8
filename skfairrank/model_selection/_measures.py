"""Compute the scorers' metrics from a re-ranker's input and output.

The arithmetic is in `skfairrank.metrics`. This module supplies what a caller of those functions
would pass: the original ranking, the labels, and by default the re-ranker's own k and group.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skfairrank._input._labels import as_members, check_known
from skfairrank._input._ranking import Ranking
from skfairrank._input._spelling import canonicalize_labels
from skfairrank._pipeline._trace import Trace, relevance_of
from skfairrank._utils._typing import Array, ArrayLike, ColumnKeys, FloatArray, Group
from skfairrank.metrics._displacement import precision_per_list, underranking_per_list
from skfairrank.metrics._groups import parity_per_list, representation_per_list
from skfairrank.metrics._impact import lowest_rate_ratio, selection_counts
from skfairrank.metrics._utility import ndcg_of_rows


@dataclass(frozen=True)
class Measures:
    """A ranking to measure, and the options for measuring it.

    Each metric, of which greater is better, is the method that is named as its key in a search's
    results.

    Attributes
    ----------
    trace : Trace
        The data as it went through the Pipeline, which has the scores, labels and lists.
    fair : Ranking
        The ranking to measure. It is the last re-ranker's, unless an audit was given another.
    y : array-like of shape (n_rows,) or None
    weights : float array of shape (n_lists,) or None
        The weight of each list.
    k, group, column, relevance, gain
        As in `make_ranking_scorer`.
    """

    trace: Trace
    fair: Ranking
    y: ArrayLike | None = None
    weights: FloatArray | None = None
    k: int | None = None
    group: Group = None
    column: ColumnKeys = None
    relevance: str = "auto"
    gain: str | None = None

    @property
    def _depth(self) -> int | None:
        return self.k or self.trace.last.problem.info.k

    def _mean(self, per_list: FloatArray) -> float:
        return float(np.average(per_list, weights=self.weights))

    def neg_underranking(self) -> float:
        """Return minus the largest underranking of any list whose weight is above 0."""
        worst = underranking_per_list(self.fair, self.trace.origin.original, self._depth)
        return -(worst if self.weights is None else worst[self.weights > 0]).max()

    def precision(self) -> float:
        return self._mean(precision_per_list(self.fair, self.trace.origin.original, self._depth))

    def parity(self) -> float:
        return self._mean(parity_per_list(self.fair, self.trace.labels(self.column), self._depth))

    def impact_ratio(self) -> float:
        return lowest_rate_ratio(*self.selection_counts())

    def selection_counts(self) -> tuple[Array, Array]:
        """Return what `impact_ratio` is made of, which adds up over the pieces of a table."""
        labels = self.trace.labels(self.column)
        return selection_counts(self.fair, labels, self._depth, self.weights)

    def representation(self) -> float:
        """Return the mean share of the top k that goes to `group`, or to the bounded group."""
        last, labels = self.trace.last, self.trace.labels(self.column)
        info = last.problem.info
        members = info.group(self.column) if self.group is None else as_members(self.group, "group")
        if members is None:
            raise ValueError(
                "Representation is one group's share, and the re-ranker bounds several. Use "
                "make_ranking_scorer('representation', group=...), or score 'parity'."
            )
        # A fold may lack the group. A label that fit did not see either is a mistake.
        on_column = (one for one in info.attributes if one.column == self.column)
        seen = {name for one in on_column for members in one.groups for name in members}
        if info.attribute_of(self.column) == 0:
            seen.update(last.reranker.groups_)
        members = canonicalize_labels(members, seen.union(labels.names))
        check_known(set(members) - seen, labels, "group")
        in_group = labels.rows_of(members)
        return self._mean(representation_per_list(self.fair, in_group, self._depth, start=1))

    def ndcg(self) -> float:
        """Return the mean nDCG: of y if there is one and `relevance` allows, else of the scores."""
        if self.relevance == "y" and self.y is None:
            raise ValueError("relevance='y' needs y. Pass it, or use relevance='score'.")
        origin, relevance = self.trace.origin, None
        if self.relevance != "score" and self.y is not None:
            relevance = relevance_of(self.trace.head, self.y, len(self.fair.rank))
        rows = origin.problem.rows
        per_list = ndcg_of_rows(self.fair, origin.original, rows, relevance, self._depth, self.gain)
        return self._mean(per_list)


class Combined:
    """The metrics of a table that is measured in pieces, each of which has whole lists."""

    def __init__(self, keys: list[str]) -> None:
        self._parts: dict[str, list[Any]] = {key: [] for key in keys}
        self._weights: list[float] = []

    def add(self, piece: Measures) -> None:
        weight = len(piece.fair.sizes) if piece.weights is None else piece.weights.sum()
        if weight:
            self._weights.append(weight)
            for key, parts in self._parts.items():
                method = piece.selection_counts if key == "impact_ratio" else getattr(piece, key)
                parts.append(method())

    def scores(self) -> dict[str, float]:
        return {key: float(self._combine(key, parts)) for key, parts in self._parts.items()}

    def _combine(self, key: str, parts: list[Any]) -> float:
        if key == "impact_ratio":
            return lowest_rate_ratio(*np.sum(parts, axis=0))
        return min(parts) if key == "neg_underranking" else np.average(parts, weights=self._weights)
