"""Issue a warning that points at the user's own line of code."""

import inspect
import warnings

from skfairrank.exceptions import RankingWarning

# A user's call reaches this package directly, or through a Pipeline or a search.
_LIBRARIES = ("skfairrank.", "sklearn.", "joblib.")


def warn(text: str, category: type[Warning] = RankingWarning) -> None:
    """Warn from the nearest caller that is not in one of the `_LIBRARIES`.

    A fixed ``stacklevel`` cannot do that, since one function is reached by paths of many lengths.
    """
    frame, stacklevel = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frame, stacklevel = frame.f_back, stacklevel + 1
    warnings.warn(text, category, stacklevel=stacklevel)
