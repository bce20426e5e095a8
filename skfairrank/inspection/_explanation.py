"""The result of `explain`, and the sentences that it prints.

The sentences speak to the applicant, and name nobody else. The functions from `outcome` to
`quotas` each word one fact, as a list of sentences that is empty where there is nothing to say.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._quota import Quota
from skfairrank._quota._words import column_name
from skfairrank._utils._text import counted, group_name
from skfairrank._utils._typing import Array, BoolArray, ColumnKey


@dataclass(frozen=True, repr=False, eq=False)
class Explanation:
    """Why one row got its result. `explain` describes the attributes."""

    original_rank: int
    fair_rank: int
    selected: bool
    passed_by: pd.DataFrame
    cutoff: float
    n_tied: int
    decisive: list[Quota]
    _sentences: list[str]

    def __repr__(self) -> str:
        return "\n".join(self._sentences)


def scores_in_words(score: float, cutoff: float | None) -> tuple[str, str | None]:
    """Write a score and a cut-off to six digits, or to as many as it takes to tell them apart.

    >>> scores_in_words(2 / 3, 0.75), scores_in_words(0.12345671, 0.12345678)
    (('0.666667', '0.75'), ('0.1234567', '0.1234568'))
    """

    def written(value: float, digits: int) -> str:
        is_whole = isinstance(value, int) or (value.is_integer() and abs(value) < 2**53)
        return str(int(value)) if is_whole else f"{value:.{digits}g}"

    digits = 6
    if cutoff is None:
        return written(score, digits), None
    while score != cutoff and f"{score:.{digits}g}" == f"{cutoff:.{digits}g}" and digits < 17:
        digits += 1
    return written(score, digits), written(cutoff, digits)


def outcome(selected: bool, n_selected: int, n_rows: int, k: int | None) -> list[str]:
    """Say whether the row was selected, and how many of its list were."""
    if k is None:
        return [f"You are in a ranking of {counted(n_rows, 'candidate')}, with no cut-off."]
    return [
        f"You were {'selected' if selected else 'not selected'}. The selection took "
        f"{n_selected:,} of {counted(n_rows, 'candidate')}."
    ]


def move(
    score: str, original_rank: int, fair_rank: int, passed_by: BoolArray, passed: BoolArray
) -> list[str]:
    """Give the row's two ranks, and count the rows that it changed places with.

    `passed_by` has an element for each row that moved ahead of it, and `passed` for each that it
    moved ahead of. The element is true if that row has the same score.
    """
    if fair_rank == original_rank:
        change = "that is also your final rank"
    else:
        direction = "down" if fair_rank > original_rank else "up"
        change = f"the rules moved you {direction} to rank {fair_rank:,}"
    sentences = [f"Your score of {score} gave you rank {original_rank:,}, and {change}."]
    if len(passed_by):
        sentences.append(f"{_candidates(passed_by, 'worse')} moved ahead of you.")
    if len(passed):
        sentences.append(f"You moved ahead of {_candidates(passed, 'better')}.")
    return sentences


def _candidates(has_same_score: BoolArray, better_or_worse: str) -> str:
    """Count some candidates, keeping those with the row's own score apart from the others."""
    n_same = int(np.count_nonzero(has_same_score))
    n_other = len(has_same_score) - n_same
    if not n_other:
        return f"{counted(n_same, 'candidate')} with your score"
    text = f"{counted(n_other, 'candidate')} with a {better_or_worse} score"
    return f"{text} and {n_same:,} with your score" if n_same else text


def by_score_alone(selected: bool, in_original_top: bool, is_tied: bool) -> list[str]:
    """Say so if re-ranking changed whether the row was selected.

    `is_tied` tells whether only some of the rows with its score were in the original top.
    """
    if selected == in_original_top:
        return []
    return [f"By score {'and tie-break ' if is_tied else ''}alone, {_opposite(selected)}."]


def offers(is_held: bool, n_held: int) -> list[str]:
    """Say that offers already made were kept, since they can explain a seat that no score does."""
    if is_held:
        return ["You already held an offer, so your seat was kept."]
    seats = counted(n_held, "seat")
    return [f"Earlier offers kept {seats}, whatever their holders' scores."] if n_held else []


def cutoff(
    labels: dict[str, Any], multilabel: set[str], score: str | None, ascending: bool
) -> list[str]:
    """Give the worst score selected among the rows with these labels, or None if there is none.

    `labels` has the row's label by column, and a tuple of them for the columns in `multilabel`.
    """
    parts = []
    for column, value in labels.items():
        if value is None or value == ():
            parts.append(f"no label for {column}")
        elif column in multilabel:
            parts.append(f"{column} exactly {' + '.join(map(group_name, value))}")
        else:
            parts.append(f"{column} {group_name(value)}")
    peers = f"Among candidates with {' and '.join(parts)}"
    if score is None:
        return [f"{peers}, nobody was selected."]
    if ascending:
        return [f"{peers}, the highest score selected was {score}. Lower scores are better."]
    return [f"{peers}, the lowest score selected was {score}."]


def tie(selected: BoolArray, held: BoolArray, ties: Array | None, tie_col: ColumnKey) -> list[str]:
    """Describe a tie in which only some rows were selected. If their order settled it, say so.

    `selected`, `held` and `ties` cover the tied rows in original order. `held` marks those that
    hold an earlier offer, and `ties` has the sort keys from `tie_col`.
    """
    n_selected = int(np.count_nonzero(selected))
    sentences = [
        f"{len(selected):,} such candidates had your score, you included, and {n_selected:,} of "
        f"them {'was' if n_selected == 1 else 'were'} selected."
    ]
    if n_held := int(np.count_nonzero(held)):
        sentences.append(f"{n_held:,} of those selected already held an offer.")
        # Only the others competed for a seat.
        selected, ties = selected[~held], None if ties is None else ties[~held]
        n_selected -= n_held
    if not n_selected or not selected[:n_selected].all():
        return sentences  # the original order did not choose among them
    rules = [] if ties is None else [column_name(tie_col)]
    # Row order had a say unless tie_col tells the last winner from the first loser.
    if ties is None or ties[n_selected - 1] == ties[n_selected]:
        rules.append("the order in which the candidates were listed")
    return [*sentences, f"The tie was settled by {', then by '.join(rules)}."]


def quotas(selected: bool, decisive: list[str], n_quotas: int) -> list[str]:
    """Name the decisive quotas, which come in words, or say that none of `n_quotas` is."""
    if decisive:
        return [f'Without the quota "{quota}", {_opposite(selected)}.' for quota in decisive]
    if not n_quotas:
        return []
    removed = "the quota" if n_quotas == 1 else "any one of the quotas"
    return [f"Removing {removed} would not have changed whether you were selected."]


def _opposite(selected: bool) -> str:
    return f"you would {'not have' if selected else 'have'} been selected"
