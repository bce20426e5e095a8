"""Issue a warning that points at the user's own line of code."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from skfairrank.exceptions import RankingWarning

# A user's call reaches this package directly, or through a Pipeline or a search.
_LIBRARIES = ("skfairrank.", "sklearn.", "joblib.")

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(text: str) -> None:
    """Warn from the nearest caller that is not in one of the `_LIBRARIES`.

    A fixed ``stacklevel`` cannot do that, since one function is reached by paths of many lengths.
    """
    if (texts := _collected.get()) is not None:
        texts.append(text)
        return
    frame, stacklevel = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frame, stacklevel = frame.f_back, stacklevel + 1
    warnings.warn(text, RankingWarning, stacklevel=stacklevel)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list, to which `warn` adds its texts in place of issuing them.

    Unlike `warnings.catch_warnings`, this leaves other threads alone.
    """
    texts: list[str] = []
    token = _collected.set(texts)
    try:
        yield texts
    finally:
        _collected.reset(token)
