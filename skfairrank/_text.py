"""Small pieces of wording for messages and reports."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def counted(number: Any, noun: str) -> str:
    """Return "1 list" or "2,000 lists"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def shown(value: Any) -> str:
    """Return a value as a user would type it."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    return repr(value)


def listed(values: Sequence[Any], most: int = 20) -> str:
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return (", ".join(shown(value) for value in values[:most]) or "none") + more
