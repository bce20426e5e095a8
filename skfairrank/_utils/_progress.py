"""A progress bar for people, which stays out of logs."""

import sys
from typing import Any

QUIET_SECONDS = 1.0


def progress(total: int, title: str) -> Any:
    """Return a bar that shows once a run has proved long, in a terminal or a notebook."""
    from tqdm import tqdm

    # A notebook's stderr is not a terminal, but someone is watching it.
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "marimo"))
    watched = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(total=total, desc=title, disable=not watched, delay=QUIET_SECONDS, leave=False)
