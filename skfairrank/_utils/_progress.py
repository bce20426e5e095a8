"""A progress bar and a notice for people, which stay out of logs."""

import sys
from contextlib import nullcontext
from typing import Any

QUIET_SECONDS = 1.0


def progress(total: int, title: str) -> Any:
    """Return a bar that shows once a run has proved long, in a terminal or a notebook."""
    return _bar(total=total, desc=title, disable=not _is_watched(), delay=QUIET_SECONDS)


def notice(text: str, shown: bool = True) -> Any:
    """Return a context in which a line of text stands where a bar would, from the start."""
    return _bar(desc=text, bar_format="{desc}") if shown and _is_watched() else nullcontext()


def _bar(**options: Any) -> Any:
    from tqdm import tqdm

    return tqdm(leave=False, **options)


def _is_watched() -> bool:
    # A notebook's stderr is not a terminal, but someone is watching it.
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "marimo"))
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())
