"""Count the rows with equal scores of which some made the top k and others did not."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skfairrank._utils._typing import BoolArray, IntArray
from skfairrank.inspection._audit._input import AuditInput
from skfairrank.inspection._audit._status import Check


def count_ties(data: AuditInput, check: Check, k: int | None) -> dict[str, int]:
    """Return the counts below, given the last re-ranker's check.

    - n_tied, n_tied_seats, n_tied_lists: the tied rows, the seats that they got, and their lists.
    - n_cutoffs: the scores at which they tie, summed over the lists. Groups can have different
      cut-offs, so one list can have several.
    - n_still_tied: the rows that tie in ``tie_col`` too.
    - against_order: 1 if, in any tie, a row got a seat although one before it did not.
    """
    scored, by_score = data.trace.origin.problem.rows, data.original.rows
    runs = replace(scored, ties=None).tied(by_score)
    tied, against_order = _tied_for_a_seat(data, check, k, runs)
    still_tied = None if scored.ties is None or not tied.any() else scored.tied(by_score)
    return {
        "n_tied": int(tied.sum()),
        "n_tied_seats": int((tied & data.selected(k)).sum()),
        "n_tied_lists": int(np.count_nonzero(data.fair.count(tied))),
        "n_cutoffs": 0 if runs is None else len(np.unique(runs[tied])),
        "n_still_tied": int(_tied_for_a_seat(data, check, k, still_tied)[0].sum()),
        "against_order": int(against_order),
    }


def _tied_for_a_seat(
    data: AuditInput, check: Check, k: int | None, runs: IntArray | None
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
    classes = check.checker.row_classes().astype(np.int64)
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
