"""Small pieces of wording for messages and reports."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from skfairrank._utils._typing import ColumnKeys, Label


def counted(number: int | np.integer[Any], noun: str) -> str:
    """Return "1 list" or "2,000 lists"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def shown(value: object) -> str:
    """Return a value as a user would type it."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    return repr(value)


def listed(values: Sequence[Any], most: int = 20) -> str:
    """Return values as in "'a', 'b' and 3 more"."""
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return (", ".join(shown(value) for value in values[:most]) or "none") + more


def clipped(text: str, most: int = 28) -> str:
    """Return text as one line of at most `most` characters."""
    line = "".join(char if char.isprintable() else " " for char in text)
    # Ids and intersections often differ only at the end, so the middle goes.
    tail = most // 3
    return line if len(line) <= most else f"{line[: most - tail - 3]}...{line[-tail:]}"


def group_name(label: object) -> str:
    """Return a label for a table or a legend: ("f", "Black") becomes "f, Black"."""
    if isinstance(label, tuple):
        return ", ".join(map(str, label))
    return "(no label)" if label is None else str(label)


def column_name(column: ColumnKeys) -> str:
    """Name a column. It is None for labels that came as ``sensitive_features``."""
    if isinstance(column, list):
        return ", ".join(map(column_name, column))
    if isinstance(column, Integral):
        return f"column {column}"
    return "group" if column is None else group_name(column)


def group_in_words(column: ColumnKeys, members: list[Label]) -> str:
    """Return a group as in "race Black or Hispanic"."""
    return f"{column_name(column)} {' or '.join(map(group_name, members))}"


def each_label_of(column: ColumnKeys) -> str:
    """Return "each seller", or for several columns "each combination of seller and genre"."""
    if isinstance(column, list) and len(column) > 1:
        return f"each combination of {column_name(column[:-1])} and {column_name(column[-1])}"
    return f"each {column_name(column)}"
