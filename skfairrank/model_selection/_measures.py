"""The scorers' metrics: how each is measured on a batch of lists, and summed up over all batches.

The arithmetic is in `skfairrank.metrics`. `Measures` supplies what a caller of those functions
would pass: the original ranking, the labels, and by default the re-ranker's own k and group. To add
a metric, give `Measures` a method that returns a value for each list, and `METRICS` a row.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfairrank._input._cells import Ideal
from skfairrank._input._labels import as_members, check_known
from skfairrank._input._params import check_choice
from skfairrank._input._ranking import Ranking
from skfairrank._input._spelling import canonicalize_labels
from skfairrank._pipeline._trace import Trace
from skfairrank._result import Problem
from skfairrank._utils._typing import Array, BoolArray, ColumnKeys, FloatArray, Group
from skfairrank.metrics._displacement import precision_per_list, underranking_per_list
from skfairrank.metrics._groups import parity_per_list
from skfairrank.metrics._impact import count_selected, lowest_rate_ratio
from skfairrank.metrics._utility import Gains, mean_over_ties, mean_per_list, number_ties


class RankedLists(NamedTuple):
    """A batch of whole lists, and the ranking of them to measure.

    Attributes
    ----------
    trace : Trace
        The data as it went through the Pipeline, which has the scores, labels and lists.
    fair : Ranking
        It is the last re-ranker's, unless an audit was given another.
    selected : callable
        Takes k, and returns a mask of the rows that have a seat in the top k of `fair`.
    relevance : float array of shape (n_rows,) or None
    ideal : Ideal or None
        The ideal rankings, where they count items that are not among the rows.
    weights : float array of shape (n_lists,) or None
    """

    trace: Trace
    fair: Ranking
    selected: Callable[[int | None], BoolArray]
    relevance: FloatArray | None = None
    ideal: Ideal | None = None
    weights: FloatArray | None = None


@dataclass(frozen=True)
class Measures:
    """Measures a batch of lists, with the options of `make_ranking_scorer`.

    Each public method returns a value for each list, but for `selection_counts`.
    """

    lists: RankedLists
    k: int | None
    group: Group
    column: ColumnKeys
    gain: str | None

    def underranking(self) -> FloatArray:
        return underranking_per_list(self.lists.fair, self._original, self.k)

    def precision(self) -> FloatArray:
        return precision_per_list(self._original, self._selected, self.k)

    def representation(self) -> FloatArray:
        return mean_per_list(self._original, self._in_group, self._selected)

    def representation_before(self) -> FloatArray:
        return mean_per_list(self._original, self._in_group, self._original.top(self.k))

    def parity(self) -> FloatArray:
        labels = self.lists.trace.labels(self.column)
        return parity_per_list(self.lists.fair, labels, self._selected)

    def selection_counts(self) -> pd.DataFrame:
        """Return each label's selected rows and all its rows, which add up over the batches."""
        labels, weights = self.lists.trace.labels(self.column), self.lists.weights
        by_row = None if weights is None else weights[self.lists.fair.lists]
        counts = np.column_stack(count_selected(labels, self._selected, by_row))
        return pd.DataFrame(counts, pd.Index(labels.names, dtype=object, tupleize_cols=False))

    def ndcg(self) -> FloatArray:
        return self._gains.ndcg(self.lists.fair, self._selected)

    def ndcg_before(self) -> FloatArray:
        return self._gains.ndcg(self._original)

    def ndcg_loss(self) -> FloatArray:
        return self.ndcg_before() - self.ndcg()

    def mean_relevance(self) -> FloatArray:
        if self.lists.relevance is None:
            values = self._problems[0].rows.signed_score()
        else:
            tied = number_ties(self._problems, self._original)
            values = mean_over_ties(self.lists.relevance, tied)
        return mean_per_list(self._original, values, self._selected)

    @cached_property
    def _original(self) -> Ranking:
        return self.lists.trace.origin.original

    @cached_property
    def _selected(self) -> BoolArray:
        return self.lists.selected(self.k)

    @property
    def _problems(self) -> list[Problem]:
        return self.lists.trace.problems

    @cached_property
    def _gains(self) -> Gains:
        relevance, ideal = self.lists.relevance, self.lists.ideal
        return Gains.of_problems(
            self._problems, self._original, relevance, self.k, self.gain, ideal
        )

    @cached_property
    def _in_group(self) -> BoolArray:
        """A mask of the rows of `group`, or of the one group that the re-ranker bounds."""
        last, labels = self.lists.trace.last, self.lists.trace.labels(self.column)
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
        return labels.rows_of(members)


def mean(batches: list[Array], weights: FloatArray) -> float:
    return float(np.average(np.concatenate(batches), weights=weights))


def largest(batches: list[Array], weights: FloatArray) -> float:
    return float(np.concatenate(batches)[weights > 0].max())


def _pooled_ratio(batches: list[pd.DataFrame], weights: FloatArray) -> float:
    totals = pd.concat(batches).groupby(level=0, sort=False).sum()
    return lowest_rate_ratio(*totals.to_numpy().T)


def reached_by(values: Array, weights: FloatArray, share: float) -> float:
    """Return the largest value that at least this `share` of the lists reach, by weight.

    >>> reached_by(np.array([3, 1, 4, 2]), np.ones(4), 0.75)
    2.0
    """
    order = np.argsort(-values, kind="stable")
    covered = weights[order].cumsum()
    # Without the margin, 7% of 100 lists would be 7.000000000000001 of them, and so 8.
    return float(values[order[covered.searchsorted(share * covered[-1] * (1 - 1e-12))]])


class Metric(NamedTuple):
    """A metric that the scorers know.

    Attributes
    ----------
    measure : callable
        The method of `Measures` that gives one batch's values.
    combine : callable
        Makes one figure from the values of every batch, and the weights of all their lists.
    lower_is_better : bool
        If so, the scorers negate it, and its key starts with "neg_".
    of_relevance : bool
        Whether it reads y.
    needs_whole_lists : bool
        Whether it looks at more than the original and the fair top k, and so cannot do with the
        pruned lists of a `ScoreMatrix`.
    sides : tuple of {"low", "high"}
        With coverage, the ends of its spread over the lists that the scorers give as well.
    before : callable or None
        The method that gives its value with no re-ranking, which coverage adds too.
    """

    measure: Callable[[Measures], Any]
    combine: Callable[[list[Any], FloatArray], float] = mean
    lower_is_better: bool = False
    of_relevance: bool = False
    needs_whole_lists: bool = False
    sides: tuple[str, ...] = ()
    before: Callable[[Measures], FloatArray] | None = None


METRICS = {
    "underranking": Metric(Measures.underranking, largest, lower_is_better=True, sides=("high",)),
    "representation": Metric(
        Measures.representation, sides=("low", "high"), before=Measures.representation_before
    ),
    "ndcg": Metric(Measures.ndcg, of_relevance=True, before=Measures.ndcg_before),
    "ndcg_loss": Metric(Measures.ndcg_loss, lower_is_better=True, of_relevance=True),
    "mean_relevance": Metric(Measures.mean_relevance, of_relevance=True),
    "precision": Metric(Measures.precision),
    "parity": Metric(Measures.parity, needs_whole_lists=True),
    "impact_ratio": Metric(Measures.selection_counts, _pooled_ratio, needs_whole_lists=True),
}


class Figure(NamedTuple):
    """One number that a scorer can give: a metric, or its "low", "high" or "before" `part`."""

    metric: str
    part: str = ""

    @property
    def name(self) -> str:
        """Its column in a curve, which holds the value itself, such as "underranking_high"."""
        return f"{self.metric}_{self.part}" if self.part else self.metric

    @property
    def measure(self) -> Callable[[Measures], Any]:
        """The method that gives the values of which it is made."""
        row = METRICS[self.metric]
        return row.before if row.before and self.part == "before" else row.measure

    @property
    def sign(self) -> int:
        """What a scorer multiplies it by, so that greater is better."""
        return -1 if METRICS[self.metric].lower_is_better else 1

    @property
    def key(self) -> str:
        """Its key in a scorer's results, such as "neg_underranking_low"."""
        if self.sign > 0:
            return self.name
        opposite = {"low": "high", "high": "low"}.get(self.part, self.part)
        return f"neg_{Figure(self.metric, opposite).name}"


def figures_of(metric: str) -> list[Figure]:
    """Return the figures of a metric that a scorer gives with coverage."""
    row = METRICS[metric]
    return [Figure(metric, part) for part in ("", *row.sides, *(["before"] if row.before else []))]


def metric_name(name: object, parameter: str) -> str:
    """Validate a metric's name or key, such as "neg_underranking", and return its name."""
    named = (metric for metric in METRICS if isinstance(name, str) and name == Figure(metric).key)
    return check_choice(parameter, next(named, name), METRICS)
