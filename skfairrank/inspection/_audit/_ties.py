"""Count the rows with equal scores of which some made the top k and others did not."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skfairrank._input._ranking import Ranking
from skfairrank._input._scores import Scores
from skfairrank._policy._base import policy_of
from skfairrank._utils._typing import BoolArray, IntArray
from skfairrank.inspection._audit._input import AuditInput
from skfairrank.inspection._audit._status import Check


def count_ties(data: AuditInput, checks: list[Check], k: int | None) -> dict[str, int]:
    """Return the counts below, given each re-ranker's check.

    - n_tied, n_tied_seats, n_tied_lists: the tied rows, the seats that they got, and their lists.
    - n_cutoffs: the scores at which they tie, summed over the lists. Groups can have different
      cut-offs, so one list can have several.
    - n_still_tied: the rows that tie in ``tie_col`` too.
    - against_order: 1 if, in any tie, a row got a seat although one before it did not.
    """
    scored, by_score = data.trace.origin.problem.rows, data.original.rows
    runs = replace(scored, ties=None).tied(by_score)
    tied, against_order = _tied_for_a_seat(data, checks, k, runs)
    still_tied = None if scored.ties is None or not tied.any() else scored.tied(by_score)
    return {
        "n_tied": int(tied.sum()),
        "n_tied_seats": int((tied & data.selected(k)).sum()),
        "n_tied_lists": int(np.count_nonzero(data.fair.count(tied))),
        "n_cutoffs": 0 if runs is None else len(np.unique(runs[tied])),
        "n_still_tied": int(_tied_for_a_seat(data, checks, k, still_tied)[0].sum()),
        "against_order": int(against_order),
    }


def _tied_for_a_seat(
    data: AuditInput, checks: list[Check], k: int | None, runs: IntArray | None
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
    classes = np.zeros(len(by_score), dtype=np.int64)
    for own in (check.checker.row_classes() for check in checks):
        classes = pd.factorize(classes * (int(own.max()) + 1) + own)[0]
    contests = _contests(data, is_in, runs, classes)

    # Line up each contest's rows in original order, and compare each row with the next.
    rows = by_score[np.argsort(contests[by_score], kind="stable")]
    above, below = rows[:-1], rows[1:]
    same = contests[above] == contests[below]
    last_winners = above[same & is_in[above] & ~is_in[below]]
    against_order = bool((same & ~is_in[above] & is_in[below]).any())

    tied = np.isin(contests, contests[last_winners])
    # Only a re-ranker's own ranking can be made again.
    if tied.any() and not data.given:
        tied &= ~_settled_by_bounds(data, k, tied, runs, contests, classes)
        tied &= np.isin(contests, contests[tied & is_in]) & np.isin(
            contests, contests[tied & ~is_in]
        )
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


def _settled_by_bounds(
    data: AuditInput,
    k: int | None,
    tied: BoolArray,
    runs: IntArray,
    contests: IntArray,
    classes: IntArray,
) -> BoolArray:
    """Mark the `tied` rows whose result does not depend on the order within their tie.

    Where a winner and a loser are of one class, swapping them swaps their results. For the other
    rows, the lists are ranked again with the losers first. The bounds settled it for a loser that
    is then still passed over, and for a winner that keeps its seat from the end of the tie.
    """
    is_in, by_score = data.selected(k), data.original.rows
    rows = by_score[tied[by_score]]
    won = pd.Series(is_in[rows]).groupby([contests[rows], classes[rows]])
    in_doubt = np.zeros_like(tied)
    in_doubt[rows] = won.transform("all") | ~won.transform("any")
    if not in_doubt.any():
        return in_doubt
    # Of those in doubt, the losers go to the very front of their tie and the winners to the end.
    place = np.where(is_in, 1, -1) * (1 + in_doubt) * np.isin(runs, runs[in_doubt])
    order = by_score[np.lexsort((place[by_score], runs[by_score]))]
    rows = order[tied[order]]
    wins, contest = pd.Series(_selected_in_order(data, order, k)[rows]), contests[rows]
    none_won_yet = wins.groupby(contest).cumsum() == 0
    none_lost_since = (~wins[::-1]).groupby(contest[::-1]).cumsum()[::-1] == 0
    in_doubt[rows] &= np.where(is_in[rows], none_lost_since, none_won_yet)
    return in_doubt


def _selected_in_order(data: AuditInput, order: IntArray, k: int | None) -> BoolArray:
    """Return who is selected if the rows come in this order, which moves them only within ties."""
    ranking = Ranking(data.original.slot_rank[np.argsort(order)], data.rows.queries)
    first = next(n for n, stage in enumerate(data.stages) if stage is data.trace.origin)
    for stage in data.stages[first:]:
        # Each rank keeps its score, which in a chain is the rank from the re-ranker before.
        rows, source = stage.problem.rows, stage.original.rows[ranking.slot]
        scores = Scores(rows.scores.values[source], rows.scores.sortable[source])
        problem = replace(stage.problem, rows=replace(rows, scores=scores, ties=ranking.rank))
        result = policy_of(stage.reranker).solve(problem)
        ranking = Ranking(result.fair_rank, ranking.queries)
    return result.selected(k)
