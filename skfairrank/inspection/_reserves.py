"""What the audit and `explain` say about reserved seats."""

import numpy as np

from skfairrank._pipeline._trace import Stage
from skfairrank._quota._reserves import Seating
from skfairrank._utils._typing import Array, IntArray
from skfairrank.inspection._explanation import scores_in_words


def last_seated(stage: Stage, seating: Seating) -> IntArray:
    """Return each reserve's worst seated row, or -1, by list (rows) and reserve (columns)."""
    original = stage.original
    rows = original.rows[seating.reserve[original.rows] >= 0]
    slots = np.full(seating.filled.shape, -1)
    np.maximum.at(slots, (original.lists[rows], seating.reserve[rows]), original.slot[rows])
    return np.where(slots < 0, -1, original.rows[slots])


def reserves_in_words(stage: Stage, position: int, scores: Array, ascending: bool) -> list[str]:
    """Tell the row at `position` which reserve seated it, and the cut-off of each that it may take.

    There is nothing to say if the stage has no reserves.
    """
    if (seating := stage.result.seating) is None:
        return []
    rule, query = stage.problem.constraints, stage.original.lists[position]
    sentences, worst = [], "highest" if ascending else "lowest"
    if (own := seating.reserve[position]) >= 0:
        sentences.append(f'Your seat is one of the "{rule.reserves[own].name}" seats.')
    last = last_seated(stage, seating)[query]
    for number, reserve in enumerate(rule.reserves):
        if not seating.offered[query, number] or not rule.eligible(reserve)[position]:
            continue
        text = f'You were eligible for the "{reserve.name}" seats, '
        if last[number] < 0:
            text += "and none of them was filled."
        else:
            cutoff = scores_in_words(scores[position].item(), scores[last[number]].item())[1]
            text += f"where the {worst} score selected was {cutoff}."
        sentences.append(text + (" Quotas also apply to those seats." if reserve.quotas else ""))
    return sentences
