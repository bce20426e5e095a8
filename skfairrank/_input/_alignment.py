"""Warn when pandas arguments seem to hold the same rows in different orders.

As in scikit-learn, arguments are matched by position and their indexes are ignored. A user who
sorts X but not `sensitive_features` would otherwise give the rows the wrong labels without notice.
"""

import pandas as pd

from skfairrank._utils._warn import warn


def check_aligned(**arguments: object) -> None:
    """Warn if two pandas arguments have the same index values in different orders.

    Pass each argument under the name that the user knows it by. Those that are not a Series or a
    DataFrame are skipped. Call this directly from the public function, so that the warning points
    at the user's line.
    """
    indexes = [
        (name, value.index)
        for name, value in arguments.items()
        if isinstance(value, pd.Series | pd.DataFrame)
    ]
    for position, (name, index) in enumerate(indexes):
        for other_name, other in indexes[:position]:
            if len(index) == len(other) and not index.equals(other) and _same_values(index, other):
                warn(
                    f"{other_name} and {name} have the same index in another order, and are "
                    f"matched by position. Reorder {name} with .loc[{other_name}.index]; if the "
                    "positions are right, pass it with .to_numpy()."
                )
                return


def _same_values(first: pd.Index, second: pd.Index) -> bool:
    """Return whether two indexes hold the same set of values."""
    return first.nlevels == second.nlevels and first.isin(second).all() and second.isin(first).all()
