"""The result of `explain`, and the sentences that it prints.

The sentences speak to the applicant, and name nobody else. The functions from `outcome` to
`decisive` each word one fact. Where there may be nothing to say, they return a list of sentences.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfairrank._input._quota import Quota
from skfairrank._quota._constraints import QuotaConstraint
from skfairrank._quota._fitted import quota_in_words
from skfairrank._utils._text import column_name, counted, group_name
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


class QuotaEffect(NamedTuple):
    """A quota on so many `seats`, perhaps those of a `reserve`, and what it did.

    `number` is that of its attribute. It `binds` if it may have changed who was selected, and
    `decides` if the row's own result changes without it.
    """

    number: int
    quota: QuotaConstraint
    seats: int
    reserve: str | None = None
    binds: bool = False
    decides: bool = False

    def __str__(self) -> str:
        return f'"{quota_in_words(self.quota.fitted, self.seats)}"'


def score_writer(score: float, cutoffs: list[float | None]) -> Callable[[float | None], str]:
    """Return a function that writes scores to six digits, or enough to tell `score` from `cutoffs`.

    It writes None, which stands for no cut-off, as "".

    >>> score_writer(2 / 3, [0.75])(2 / 3), score_writer(0.12345671, [0.12345678])(0.12345671)
    ('0.666667', '0.1234567')
    """
    others, digits = {one for one in cutoffs if one not in (None, score)}, 6
    while digits < 17 and f"{score:.{digits}g}" in {f"{one:.{digits}g}" for one in others}:
        digits += 1

    def written(value: float | None) -> str:
        if value is None:
            return ""
        is_whole = isinstance(value, int) or (value.is_integer() and abs(value) < 2**53)
        return str(int(value)) if is_whole else f"{value:.{digits}g}"

    return written


def outcome(selected: bool, n_selected: int, n_rows: int, k: int | None) -> list[str]:
    """Say whether the row was selected, and how many of its list were."""
    if k is None:
        return [f"You are in a ranking of {counted(n_rows, 'candidate')}, with no cut-off."]
    sentences = [
        f"You were {'selected' if selected else 'not selected'}. The selection took "
        f"{n_selected:,} of {counted(n_rows, 'candidate')}."
    ]
    if not selected and n_selected < k:
        empty = counted(k - n_selected, "seat")
        sentences.append(f"{empty} stayed empty, which the rules did not let you take.")
    return sentences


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


def own_seat(name: str) -> str:
    return f'Your seat is one of the "{name}" seats.'


def reserve(name: str, cutoff: str, ascending: bool, quotas: list[QuotaEffect]) -> str:
    """Give the cut-off of a reserve that the row may take, and name the quotas that bind in it."""
    text = f'You were eligible for the "{name}" seats, '
    if cutoff:
        text += f"where the {'highest' if ascending else 'lowest'} score selected was {cutoff}."
    else:
        text += "and none of them was filled."
    if own := [str(one) for one in quotas if one.binds and one.reserve == name]:
        text += f" Those seats have the quota{'s' * (len(own) > 1)} {' and '.join(own)}."
    return text


def offers(is_held: bool, n_held: int) -> list[str]:
    """Say that offers already made were kept, since they can explain a seat that no score does."""
    if is_held:
        return ["You already held an offer, so your seat was kept."]
    seats = counted(n_held, "seat")
    return [f"Earlier offers kept {seats}, whatever their holders' scores."] if n_held else []


def cutoff(labels: dict[str, Any], multilabel: set[str], score: str, ascending: bool) -> list[str]:
    """Give the worst score selected among the rows with these labels, or "" if there is none.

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
    peers = f"Among candidates with {' and '.join(parts)}" if parts else "Among all candidates"
    if not score:
        return [f"{peers}, nobody was selected."]
    if ascending:
        return [f"{peers}, the highest score selected was {score}. Lower scores are better."]
    return [f"{peers}, the lowest score selected was {score}."]


def tie(selected: BoolArray, held: BoolArray, are_peers: bool) -> list[str]:
    """Count the rows in a tie. `selected` and `held`, for an earlier offer, cover those rows."""
    n_selected = int(np.count_nonzero(selected))
    sentences = [
        f"{len(selected):,} {'such ' if are_peers else ''}candidates had your score, you included, "
        f"and {n_selected:,} of them {'was' if n_selected == 1 else 'were'} selected."
    ]
    if n_held := int(np.count_nonzero(held)):
        sentences.append(f"{n_held:,} of those selected already held an offer.")
    return sentences


def tie_rule(selected: BoolArray, ties: Array | None, tie_col: ColumnKey) -> str:
    """Name what ordered a tie. `selected` and `ties`, the keys from `tie_col`, cover its rows."""
    row_order = "the order in which the candidates were listed"
    if ties is None:
        return row_order
    # Row order had a say unless tie_col tells each winner from each loser. Under a limit or blocks,
    # the order can also matter among rows that all won or all lost.
    had_say = bool(np.isin(ties[selected], ties[~selected]).any())
    if selected.all() or not selected.any():
        had_say = len(np.unique(ties)) < len(ties)
    return f"{column_name(tie_col)}, then by {row_order}" if had_say else column_name(tie_col)


def tie_settled(selected: bool, rule: str, are_peers: bool) -> str:
    """Say that a tie decided the row's result. Among rows with other labels, that is less plain."""
    if are_peers:
        return f"The tie was settled by {rule}."
    return (
        f"You {'won' if selected else 'lost'} that tie, which was settled by {rule}. Had you come "
        f"{'last' if selected else 'first'} in it, {_opposite(selected)}."
    )


def decisive(selected: bool, quotas: list[QuotaEffect], with_offers: bool) -> list[str]:
    """Name the decisive quotas, or say that there is none. `with_offers`: some seats were held."""
    sentences = []
    for quota in (one for one in quotas if one.decides):
        where = "" if quota.reserve is None else f' on the "{quota.reserve}" seats'
        sentences.append(f"Without the quota {quota}{where}, {_opposite(selected)}.")
    if sentences or not quotas:
        return sentences
    removed = "the quota" if len(quotas) == 1 else "any one of the quotas"
    no_change = f"{removed} would not have changed whether you were selected"
    if not with_offers:
        return [f"Removing {no_change}."]
    return [
        f"With the earlier offers kept, removing {no_change}. But a quota may have decided who "
        "got those offers."
    ]


def _opposite(selected: bool) -> str:
    return f"you would {'not have' if selected else 'have'} been selected"
