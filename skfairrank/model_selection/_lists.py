"""The three sources of the lists that a scorer measures: a table, draws from it, and a matrix.

Each yields batches of ranked lists, and by the time it ends has added what to warn of to `notes`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skfairrank._input._cells import Ideal, user_weights
from skfairrank._input._columns import names_a_column
from skfairrank._input._queries import Queries, UnevenWeights, list_weights
from skfairrank._input._ranking import Ranking
from skfairrank._input._score_matrix import ScoreMatrix
from skfairrank._input._table import Table
from skfairrank._pipeline._steps import last_model, models_query_col
from skfairrank._pipeline._trace import Run, Trace, relevance_of, trace_batch
from skfairrank._policy._base import policy_of
from skfairrank._utils import _diagnostics
from skfairrank._utils._diagnostics import Diagnostic, merge_diagnostics
from skfairrank._utils._typing import ArrayLike, FloatArray, IntArray
from skfairrank.metrics._utility import SameRelevance, check_takes
from skfairrank.model_selection._measures import RankedLists
from skfairrank.rerankers._base import BaseReRanker
from skfairrank.rerankers._batches import ranked_batches
from skfairrank.scoring._folds import on_cut_lists

# A batch of drawn lists has about this many rows, or fewer where the table is wide.
_BATCH_ROWS, _BATCH_CELLS = 2**15, 2**22
# The figures count the drawn lists that miss their bounds, but show none of these.
_NOT_COUNTED = (_diagnostics.TooShort, _diagnostics.Unproven, _diagnostics.MaskedRowPromoted)


def table_lists(
    run: Run,
    y: ArrayLike | None,
    sample_weight: ArrayLike | None,
    any_weight: ArrayLike | None,
    notes: list[Diagnostic],
) -> Iterator[RankedLists]:
    """Yield a table's own lists, in one batch. The weights are those of a scorer's call."""
    trace = run.trace()
    queries = trace.rows.queries
    found = [one for stage in trace.stages for one in stage.result.diagnostics]
    if queries.codes is None and not _holds_offers(trace.last.reranker):
        found = [_OnShortFold.of(one, len(trace.rows)) for one in found]
    notes += trace.pipeline_warnings() + on_cut_lists(trace.last.problem, found)
    weights = list_weights(sample_weight, queries)
    if weights is None and len(queries) > 1:
        try:
            weights = list_weights(any_weight, queries)
        except UnevenWeights:
            notes.append(_diagnostics.WeightsIgnored())
    yield _ranked(trace, _read_y(trace, y, notes))._replace(weights=weights)


def matrix_lists(
    reranker: BaseReRanker,
    X: ScoreMatrix,
    y: object,
    sample_weight: ArrayLike | None,
    top: int | None,
    notes: list[Diagnostic],
) -> Iterator[RankedLists]:
    """Yield a matrix's lists. With `top`, only measures of that many ranks hold on them."""
    weights, found, n_lists, best = user_weights(sample_weight, X), [], 0, 0.0
    for batch in ranked_batches(reranker, X, y, top):
        lists = _ranked(trace_batch(reranker, batch), batch.relevance, batch.ideal)
        yield lists if weights is None else lists._replace(weights=weights[batch.lists])
        found += batch.result.diagnostics
        n_lists += len(lists.fair.sizes)
        best = max(best, 1.0 if batch.ideal is None else batch.ideal.relevance.max())
    notes += merge_diagnostics(found, n_lists) + ([] if best else [SameRelevance(0)])


@dataclass(frozen=True)
class Draws:
    """How lists are drawn from test rows. The fields are as in `make_ranking_scorer`."""

    list_size: int
    n_lists: int
    random_state: int

    def rows(self, n_rows: int, with_replacement: bool, per_batch: int) -> Iterator[IntArray]:
        """Yield the row numbers of `per_batch` lists at a time, laid end to end."""
        random = np.random.default_rng(self.random_state)
        for first in range(0, self.n_lists, per_batch):
            count = min(per_batch, self.n_lists - first)
            if with_replacement:
                yield random.integers(n_rows, size=count * self.list_size)
            else:
                drawn = [random.choice(n_rows, self.list_size, False) for _ in range(count)]
                yield np.concatenate(drawn)

    def lists(
        self, run: Run, y: ArrayLike | None, gain: str | None, notes: list[Diagnostic]
    ) -> Iterator[RankedLists]:
        """Yield lists drawn from the first re-ranker's input. `gain` is None without nDCG."""
        run = run.to_first_reranker()
        _check_no_lists(run)
        # Read these first, so that an error gives the user's own row numbers.
        test = run.stage(run.rerankers[0], run.X)
        n_rows, table = len(test.problem.rows), Table(run.X)
        attributes = [each for one in run.rerankers for each in policy_of(one).info.attributes]
        with_replacement = all(one.cap_on_each is None for one in attributes)
        if n_rows < self.list_size:
            if not (with_replacement and n_rows):
                raise ValueError(
                    f"list_size={self.list_size} needs at least that many test rows; got {n_rows}. "
                    "Under a cap on each label, no row is drawn twice for one list, since its "
                    "copies would share the label. Use fewer folds, or a smaller list_size."
                )
            notes.append(_FewTestRows(self.list_size))
        relevance = _read_y(trace := Trace(run.head, [test]), y, notes)
        if gain and relevance is not None:
            check_takes(gain, relevance)
        notes += trace.pipeline_warnings()

        by_stage: list[list[Diagnostic]] = [[] for _ in run.rerankers]
        per_batch = max(1, min(_BATCH_ROWS, _BATCH_CELLS // table.n_columns) // self.list_size)
        for rows in self.rows(n_rows, with_replacement, per_batch):
            offsets = np.arange(0, len(rows) + 1, self.list_size)
            qid = np.arange(len(offsets) - 1).repeat(self.list_size)
            if len(run.rerankers) > 1:  # a later re-ranker reads the table that the first writes
                trace = run.take(rows).trace(qid=qid)
            else:
                queries = Queries(qid, pd.RangeIndex(len(offsets) - 1), offsets, together=True)
                trace = Trace(run.head, [test.draw(rows, queries)])
            if relevance is None:
                yield _ranked(trace)
            else:
                best_first = np.sort(relevance[rows].reshape(-1, self.list_size))[:, ::-1]
                yield _ranked(trace, relevance[rows], Ideal(best_first.ravel(), offsets))
            for found, stage in zip(by_stage, trace.stages, strict=True):
                found += filter(_is_about_settings, stage.result.diagnostics)
        notes += policy_of(test.reranker).new_labels(test.problem.rows.labels)
        notes += [one for found in by_stage for one in merge_diagnostics(found, self.n_lists)]


def _ranked(
    trace: Trace, relevance: FloatArray | None = None, ideal: Ideal | None = None
) -> RankedLists:
    result = trace.last.result
    fair = Ranking(result.fair_rank, trace.rows.queries)
    return RankedLists(trace, fair, result.selected, relevance, ideal)


def _read_y(trace: Trace, y: ArrayLike | None, notes: list[Diagnostic]) -> FloatArray | None:
    """Read y as relevance, and note if it cannot tell a good ranking from a bad one."""
    if y is None:
        return None
    rows = trace.stages[0].problem.rows
    relevance = relevance_of(trace.head, y, len(rows))
    notes += SameRelevance.among(relevance)
    if rows.ascending and last_model(trace.head) is not None:
        lower_half, upper_half = np.array_split(relevance[rows.scores.sortable.argsort()], 2)
        if len(upper_half) and upper_half.mean() > lower_half.mean():
            notes.append(_RelevanceRunsBackwards())
    return relevance


def _holds_offers(reranker: BaseReRanker) -> bool:
    return getattr(reranker, "held_col", None) is not None


def _check_no_lists(run: Run) -> None:
    """Refuse to draw lists from input that has lists, or offers made from one, already."""
    has_queries = any(names_a_column(one.query_col) for one in run.rerankers)
    in_model = run.reranker.query_col is None and models_query_col(run.head) is not None
    if has_queries or in_model or any("qid" in run.metadata_of(one) for one in run.rerankers):
        raise ValueError(
            "list_size draws lists from rows that have none, and these rows have queries. To "
            "measure on the queries themselves, replace list_size with coverage=0.9."
        )
    if any(map(_holds_offers, run.rerankers)):
        raise ValueError(
            "list_size cannot go with held_col, since offers are held in one real list. Tune "
            "with held_col=None, and set it when you refill the shortlist."
        )


def _is_about_settings(diagnostic: Diagnostic) -> bool:
    if isinstance(diagnostic, _diagnostics.InLists):
        return isinstance(diagnostic, _NOT_COUNTED)
    return not isinstance(diagnostic, _diagnostics.NewLabels)  # counted in the test rows instead


@dataclass(frozen=True)
class _FewTestRows(Diagnostic):
    list_size: int

    def message(self) -> str:
        return (
            f"There are fewer test rows than list_size={self.list_size}, so each drawn list "
            "repeats rows and the figures are rough. Use fewer folds, or more data."
        )


class _RelevanceRunsBackwards(Diagnostic):
    def message(self) -> str:
        return (
            "With ascending=True the rows with a high y rank last, but the scorer takes a high y "
            "as good, so the worst model scores best. Have the model predict the good outcome, as "
            "with ScoreTransformer(model, pos_label=0), and set ascending=False."
        )


@dataclass(frozen=True)
class _OnShortFold(Diagnostic):
    """One list of `n_rows` test rows misses its bounds, as `text` says, for lack of rows."""

    text: str
    n_rows: int

    @classmethod
    def of(cls, cause: Diagnostic, n_rows: int) -> Diagnostic:
        """Add the scorer's own remedy to a diagnostic that a short test fold can cause."""
        if isinstance(cause, _diagnostics.CannotBeSpaced | _diagnostics.QuotasGaveWay):
            return cls(cause.message(), n_rows)
        if isinstance(cause, _diagnostics.RanOut):  # whose own remedy is a lower k
            return cls(f"A group runs out, so the bounds are not met {cause.where}.", n_rows)
        return cause

    def message(self) -> str:
        return (
            f"{self.text} The scorer ranked all {self.n_rows:,} test rows as one list. If your "
            "real lists are longer, give their length: make_ranking_scorer(..., list_size=500)."
        )
