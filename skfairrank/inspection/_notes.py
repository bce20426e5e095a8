"""What a reader of an audit should know, beyond whether the bounds held."""

from dataclasses import dataclass, replace
from operator import add, or_
from typing import Annotated

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skfairrank._input._cells import Cells
from skfairrank._input._table import Table
from skfairrank._pipeline._steps import searches_in
from skfairrank._quota._words import column_name, group_in_words
from skfairrank._utils import _diagnostics
from skfairrank._utils._text import clipped, counted
from skfairrank._utils._typing import ArrayLike, BoolArray, FloatArray, IntArray, TableLike
from skfairrank.inspection._audit_input import AuditInput
from skfairrank.inspection._bounds import BoundedAttribute
from skfairrank.inspection._merging import Tally, merge
from skfairrank.model_selection._measures import Combined, Measures
from skfairrank.model_selection._refit import RefitWithin
from skfairrank.model_selection._scorer import KEYS, ranking_scorers
from skfairrank.scoring._folds import splits_by_row

_IN_THE_VERDICT = (
    _diagnostics.BoundViolated,
    _diagnostics.TooShort,
    _diagnostics.LimitOverrodeBounds,
    _diagnostics.QuotasGaveWay,
)


def other_ranking(data: AuditInput, X: TableLike) -> list[str]:
    """Note a fair_rank column in X that differs from the ranking audited.

    The user then probably meant to audit that column, and must pass it as ``rank=``.
    """
    if data.given or data.trace.stages[0].reranker.score_col == "fair_rank":
        return []
    if "fair_rank" not in list(getattr(X, "column_names", getattr(X, "columns", []))):
        return []
    table = Table(X)
    held = table.column((table.names or []).index("fair_rank")).values
    numbers = pd.to_numeric(pd.Series(held), errors="coerce").to_numpy(float, na_value=np.nan)
    if len(numbers) != len(data.fair.rank) or not (
        n_rows := int((numbers != data.fair.rank).sum())
    ):
        return []
    return [
        f"X has a fair_rank of its own, which differs in {counted(n_rows, 'row')} from the ranking "
        "that was made and audited here. To audit that one, pass rank='fair_rank'."
    ]


class SearchLimits:
    """Measures a ranking, piece by piece, against the limits that a search chose by."""

    def __init__(self, estimator: BaseEstimator, has_y: bool) -> None:
        self._limits = []
        for search in searches_in(estimator):
            rule, scorers = search.refit, ranking_scorers(search).values()
            for name in rule.limits if isinstance(rule, RefitWithin) else ():
                metric = name[4:]
                scorer = next((one for one in scorers if metric in one.names), None)
                if scorer and (metric != "ndcg" or has_y or scorer.relevance == "score"):
                    self._limits.append((rule, name, scorer, Combined([KEYS[metric]])))

    def add(self, data: AuditInput, y: ArrayLike | None) -> None:
        for _, _, scorer, combined in self._limits:
            combined.add(scorer._with_options(Measures(data.trace, data.fair, y)))  # noqa: SLF001

    def findings(self) -> list[str]:
        """Return a sentence for each limit that is broken."""
        findings = []
        for rule, name, _, combined in self._limits:
            (score,) = combined.scores().values()
            if rule.excess(name, value := abs(score)) > 0:
                hint = " To make it a promise, set max_underranking on the re-ranker."
                findings.append(
                    f"The search's limit {name}={rule.limits[name]:g} is broken on this data, at "
                    f"{value:.3f}: it held only on average over the folds."
                    + (hint if name[4:] == "underranking" else "")
                )
        return findings


def no_relevant_rows(has_relevant: BoolArray | None, ndcg: FloatArray) -> list[str]:
    """Count the lists whose nDCG is 0 only because nothing in them is relevant."""
    if has_relevant is None or has_relevant.all():
        return []
    if not has_relevant.any():
        return ["No row is relevant (y is 0 throughout), so nDCG is 0 for any ranking."]
    n_empty = int((~has_relevant).sum())
    return [
        f"{n_empty:,} of {len(ndcg):,} lists {'has' if n_empty == 1 else 'have'} no relevant row. "
        f"Such a list counts as nDCG 0 in any order. The mean of the rest is "
        f"{ndcg[has_relevant].mean():.4f}."
    ]


@dataclass(frozen=True)
class _Ties(Tally):
    """The rows with equal scores of which some made the top k and others did not.

    Attributes
    ----------
    tie_col : str or None
        The name of the column that breaks ties.
    n_rows, n_seats, n_lists : int
        Those rows, the seats that they got, and the lists that they are in.
    n_cutoffs : int
        The number of scores at which they tie, summed over the lists. Groups can have different
        cut-offs, so one list can have several.
    n_still_tied : int
        Those that tie in `tie_col` too.
    against_order : bool
        Whether, in any tie, a row got a seat although one before it did not.
    """

    tie_col: str | None
    n_rows: Annotated[int, add]
    n_seats: Annotated[int, add]
    n_lists: Annotated[int, add]
    n_cutoffs: Annotated[int, add]
    n_still_tied: Annotated[int, add]
    against_order: Annotated[bool, or_]


@dataclass(frozen=True)
class Notes(Tally):
    """What `others` needs of the rows.

    Attributes
    ----------
    of_pipeline, of_rerankers : list of Diagnostic
        The warnings about steps that disagree, and those of the re-rankers that the verdict omits.
    n_skipped : int
        The re-rankers whose lists are not those of the last one.
    """

    of_pipeline: list[_diagnostics.Diagnostic]
    n_skipped: int
    is_matrix: bool
    of_rerankers: Annotated[list[_diagnostics.Diagnostic], add]
    ties: Annotated[_Ties, merge]


def tally_notes(data: AuditInput, k: int | None) -> Notes:
    trace = data.trace
    ran = [] if data.given else trace.stages
    every = (one for stage in ran for one in stage.result.diagnostics)
    omitted = [one for one in every if not isinstance(one, _IN_THE_VERDICT)]
    n_skipped = len(trace.stages) - len(data.stages)
    is_matrix = isinstance(trace.last.X, Cells)
    return Notes(trace.pipeline_warnings(), n_skipped, is_matrix, omitted, _tally_ties(data, k))


def others(
    notes: Notes,
    attributes: list[BoundedAttribute],
    estimator: BaseEstimator,
    n_lists: int,
    given: bool,
) -> list[str]:
    """Return notes on rounding and ties, and the re-rankers' warnings that the verdict omits."""
    diagnostics = list(notes.of_pipeline)
    cvs = [getattr(search, "cv", ()) for search in searches_in(estimator)]
    # A splitter divides a ScoreMatrix by user, which keeps its lists whole.
    if n_lists > 1 and not notes.is_matrix and any(map(splits_by_row, cvs)):
        diagnostics.append(_diagnostics.ListsCut())
    if notes.is_matrix:  # it has one re-ranker, whose warnings come once from each piece
        diagnostics += _diagnostics.merge_diagnostics(notes.of_rerankers, n_lists)
    else:
        diagnostics += notes.of_rerankers
    findings = _rounding(attributes, n_lists) + _ties(notes.ties, n_lists, given)
    findings += [clipped(one.message(), 280) for one in diagnostics]
    if notes.n_skipped:
        findings.append(
            f"This audit skips {counted(notes.n_skipped, 're-ranker')} of the Pipeline, whose "
            "lists are not those of the last one."
        )
    return findings


def _rounding(attributes: list[BoundedAttribute], n_lists: int) -> list[str]:
    """Name the bound whose share in force is furthest from the share asked, if that is notable."""
    worst, n_moved = (0.0, ""), 0
    for attribute in attributes:
        names = attribute.names
        asked, enforced = attribute.shares[:, ::2], attribute.shares[:, 1::2]
        moved = np.nan_to_num(np.abs(enforced - asked))
        moved[~(moved > np.minimum(0.005, asked / 4) + 1e-9)] = 0
        for members in attribute.pools:  # a pool's labels have one bound between them
            moved[[code for code, name in enumerate(names) if name in members][1:]] = 0
        n_moved += int(np.count_nonzero(moved))
        moved = moved.round(12)  # so that no rounding error in a mean decides between equals
        code, side = np.unravel_index(moved.argmax(), moved.shape)
        if moved[code, side]:
            group = group_in_words(attribute.column, attribute.group_of(names[code]))
            text = (
                f"Rounding to whole seats makes the {('floor', 'cap')[side]} on {clipped(group)} "
                f"{enforced[code, side]:.1%}, and not the {asked[code, side]:.1%} that you asked "
                "for, delta included"
            )
            worst = max(worst, (moved[code, side], text))
    if not n_moved:
        return []
    mean = " (means over the lists)" if n_lists > 1 else ""
    more = f" The two also differ for {counted(n_moved - 1, 'other bound')}." if n_moved > 1 else ""
    return [f"{worst[1]}{mean}.{more}"]


def _tally_ties(data: AuditInput, k: int | None) -> _Ties:
    origin, by_score = data.trace.origin, data.original.rows
    scored = origin.problem.rows
    runs = replace(scored, ties=None).tied(by_score)
    tied, against_order = _tied_for_a_seat(data, k, runs)
    tie_col = None if scored.ties is None else column_name(origin.reranker.tie_col)
    if runs is None or not tied.any():
        return _Ties(tie_col, 0, 0, 0, 0, 0, against_order)
    n_seats = int((tied & data.selected(k)).sum())
    n_lists = int(np.count_nonzero(data.fair.count(tied)))
    n_still = (
        0 if tie_col is None else int(_tied_for_a_seat(data, k, scored.tied(by_score))[0].sum())
    )
    n_cutoffs = len(np.unique(runs[tied]))
    return _Ties(tie_col, int(tied.sum()), n_seats, n_lists, n_cutoffs, n_still, against_order)


def _ties(ties: _Ties, n_lists: int, given: bool) -> list[str]:
    """Say how many rows tied at the cut-off, and what decided between them."""
    if not ties.n_rows:
        return []
    where = f" in {counted(ties.n_lists, 'list')}" if n_lists > 1 else ""
    cutoff, rows = "the cut-off", counted(ties.n_rows, "row")
    if ties.n_cutoffs > ties.n_lists:
        cutoff, rows = f"{ties.n_cutoffs:,} different cut-offs", f"{rows} in all"
    text = f"At {cutoff}{where}, {rows} tied in score for {counted(ties.n_seats, 'seat')}"
    if given and ties.against_order:
        return [f"{text}, so something other than the score decided."]
    if ties.tie_col is None:
        advice = "" if given else " Set tie_col to decide by a rule."
        return [f"{text}, and row order decided.{advice}"]
    tie_col = f"tie_col ({clipped(ties.tie_col)})"
    if n_left := ties.n_still_tied:
        return [f"{text}. Of those, {n_left:,} tied in {tie_col} too, and row order decided."]
    return [f"{text}, and {tie_col} decided."]


def _tied_for_a_seat(
    data: AuditInput, k: int | None, runs: IntArray | None
) -> tuple[BoolArray, bool]:
    """Mark the rows of each contest for seats in which a row won and the next in order lost.

    Also tell whether, in any tie, a row got a seat although one before it did not.

    `runs` comes from `Rows.tied`: tied rows share a number, below ``len(runs)``, that no other list
    uses. In each list a higher number means a worse score. It is None if no rows tie.
    """
    by_score = data.original.rows
    if runs is None:
        return np.zeros(len(by_score), dtype=bool), False
    is_in = data.selected(k)
    classes = data.trace.last.problem.constraints.row_classes(data.rows).astype(np.int64)
    contests = _contests(data, is_in, runs, classes)

    # Line up each contest's rows in original order, and compare each row with the next.
    rows = by_score[np.argsort(contests[by_score], kind="stable")]
    above, below = rows[:-1], rows[1:]
    same = contests[above] == contests[below]
    last_winners = above[same & is_in[above] & ~is_in[below]]
    against_order = bool((same & ~is_in[above] & is_in[below]).any())

    tied = np.isin(contests, contests[last_winners])
    # Only a re-ranker's own ranking is sure to seat the rows of a class in order of score.
    if tied.any() and not data.given:
        tied[_never_at_risk(data, is_in, runs, classes)] = False
        tied &= np.isin(contests, contests[tied & is_in])  # drop contests with no winner left
    return tied, against_order


def _contests(data: AuditInput, is_in: BoolArray, runs: IntArray, classes: IntArray) -> IntArray:
    """Give one number to the tied rows that competed for the same seats.

    In each list, all who tie with the best row left out are one contest. Further down, rows got in
    only through the bounds, so they competed only with tied rows of their own class: those that
    count toward the same bounds. A row that holds an offer competed with nobody.
    """
    n_out_so_far = data.original.running(~is_in)[data.original.slot]  # by row, itself included
    best_left_out = ~is_in & (n_out_so_far == 1)
    by_class_and_run = pd.factorize(classes * len(runs) + runs)[0]  # one number for each pair
    # The three kinds of contest take their numbers from ranges that do not overlap.
    contests = np.where(np.isin(runs, runs[best_left_out]), runs, len(runs) + by_class_and_run)
    contests[data.held] = -1 - np.flatnonzero(data.held)
    return contests


def _never_at_risk(
    data: AuditInput, is_in: BoolArray, runs: IntArray, classes: IntArray
) -> IntArray:
    """Return the seated rows whose class, in their list, also seated a row with a worse score.

    Rows that hold an offer have classes of their own, so they make no other row look safe.
    """
    seated = np.flatnonzero(is_in)
    by_class = pd.Series(runs[seated]).groupby([classes[seated], data.fair.lists[seated]])
    worst_seated = by_class.transform("max").to_numpy()
    return seated[runs[seated] < worst_seated]
