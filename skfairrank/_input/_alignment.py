"""Notice arguments that are matched by position, but whose indexes say otherwise."""

import warnings
from typing import Any

import pandas as pd

from skfairrank.exceptions import RankingWarning


def check_aligned(**arguments: Any) -> None:
    """Warn if two of a public function's arguments have the same index in another order."""
    indexes = [
        (name, value.index)
        for name, value in arguments.items()
        if isinstance(value, pd.Series | pd.DataFrame)
    ]
    for place, (name, index) in enumerate(indexes):
        for other_name, other in indexes[:place]:
            if len(index) == len(other) and not index.equals(other) and _same_labels(index, other):
                warnings.warn(
                    f"{other_name} and {name} have the same index in another order, and are "
                    f"matched by position. Reorder {name} with .loc[{other_name}.index]; if the "
                    "positions are right, pass it with .to_numpy().",
                    RankingWarning,
                    stacklevel=3,
                )
                return


def _same_labels(first: Any, second: Any) -> bool:
    return first.nlevels == second.nlevels and first.isin(second).all() and second.isin(first).all()
