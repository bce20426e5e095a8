"""Read group labels as integer codes."""

import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._table import Column, as_table
from skfairrank._text import counted, listed
from skfairrank._typing import Array, Label

MAX_GROUPS = 1000
_SAMPLE = 20_000


@dataclass(frozen=True)
class Labels:
    """Each row's place in `names`, which is sorted. A row with no label has ``len(names)``."""

    codes: Array
    names: list[Label]

    def counts(self) -> Array:
        """Count the rows of each name, and last those with no label."""
        return np.bincount(self.codes, minlength=len(self.names) + 1)

    def rows_of(self, members: Iterable[Label]) -> Array:
        members = set(members)
        return np.array([name in members for name in self.names] + [False]).take(self.codes)


def read_features(sensitive_features: Any, n_rows: int, order: list[Any] | None = None) -> Labels:
    """Read a `sensitive_features` argument. A frame's columns are taken in `order`, if they can."""
    table = as_table(sensitive_features, "sensitive_features", n_rows)
    positions: Sequence[int] = range(table.n_columns)
    if order and table.names and len(order) == len(set(order)) and set(order) == set(table.names):
        positions = [table.names.index(name) for name in order]
    return read_labels([table.column(i) for i in positions], as_tuples=table.n_columns > 1)


def read_labels(columns: list[Column], *, as_tuples: bool) -> Labels:
    """Read one column of labels, or the intersection of several."""
    if not columns:
        raise ValueError("The groups need at least one column; got none.")
    labels = _read_column(columns[0])
    if as_tuples:
        labels = Labels(labels.codes, [(name,) for name in labels.names])
    for column in columns[1:]:
        more = _read_column(column)
        left: list[Any] = [*labels.names, (None,)]
        right = [*more.names, None]
        codes, pairs = pd.factorize(labels.codes.astype(np.int32) * len(right) + more.codes)
        names = [(*left[pair // len(right)], right[pair % len(right)]) for pair in pairs.tolist()]
        labels = _tidy(codes, names, "The intersection of the sensitive columns")
    return labels


def _read_column(column: Column) -> Labels:
    values = column.values
    if isinstance(values, np.ndarray) and values.dtype.kind == "b":
        # The commonest labels of all need no hashing.
        n_true = int(np.count_nonzero(values))
        present = {False: n_true < len(values), True: n_true > 0}
        names: list[Label] = [name for name in present if present[name]]
        return Labels((values & (len(names) == 2)).astype(np.int16), names)
    try:
        if len(column) > _SAMPLE:
            # A continuous column shows in its first rows, long before all of it is hashed.
            _check_count(len(pd.unique(column.values[:_SAMPLE])) // 2, column.name)
        codes, uniques = pd.factorize(column.values)
    except TypeError as error:
        raise ValueError(f"{column.name} must hold one label per row; {error}.") from None
    _check_count(len(uniques) // 2, column.name)
    labels = _tidy(codes, list(uniques), column.name)
    check_spelling(labels.names)
    return labels


def _tidy(codes: Array, uniques: list[Any], source: str) -> Labels:
    """Merge equal labels, drop blank ones and sort the rest. Code -1 is a missing label."""
    plain = [plain_label(value) for value in uniques]
    names = sorted_labels([name for name in dict.fromkeys(plain) if name is not None])
    _check_count(len(names), source)
    place = {name: code for code, name in enumerate(names)}
    recode = np.array([place.get(name, len(names)) for name in [*plain, None]], dtype=np.int16)
    return Labels(recode[codes], names)


def sorted_labels(names: list[Any]) -> list[Label]:
    try:
        return sorted(names)
    except TypeError:
        return sorted(names, key=repr)


def _check_count(n_groups: int, source: str) -> None:
    if n_groups > MAX_GROUPS:
        raise ValueError(
            f"{source} has more than {MAX_GROUPS:,} different values, so it looks continuous. "
            "Bin it into a few groups first, for example with pandas.cut."
        )


def plain_label(value: Any) -> Label:
    """Return a label as a built-in value, or None if it is missing or blank in any part."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, tuple):
        parts = tuple(plain_label(part) for part in value)
        return None if any(part is None for part in parts) else parts
    if isinstance(value, str):
        # An accent may be stored as one character or two. The label looks the same, and is.
        value = unicodedata.normalize("NFC", value)
    if isinstance(value, str | bytes):
        return value if value.strip() else None
    return None if pd.isna(value) is True else value


def as_members(value: Any, name: str) -> list[Label]:
    """Read one label, or a list of labels to pool. A tuple is one intersectional label."""
    pooled = isinstance(value, list | set | frozenset | range) or getattr(value, "ndim", 0) == 1
    members = [plain_label(member) for member in (value if pooled else [value])]
    try:
        members = list(dict.fromkeys(members))
    except TypeError:
        members = []
    if not members or any(member is None for member in members):
        raise ValueError(
            f"{name} must be a label or a list of labels, none of them missing; got {value!r}. "
            "An intersectional label is a tuple."
        )
    return members


def check_known(members: Iterable[Label], labels: Labels, parameter: str) -> None:
    known = set(labels.names)
    for member in members:
        if member not in known:
            raise ValueError(
                f"{parameter} names {member!r}, which matches no label in "
                f"{counted(len(labels.codes), 'sample')}. The labels found are "
                f"{listed(labels.names)}. A list pools labels; a tuple is one intersectional label."
            )


def check_spelling(names: Iterable[Label]) -> None:
    """Refuse labels that are one group written in two ways."""
    seen: dict[tuple[int, Any], Label] = {}
    numbers_as_text: dict[tuple[int, Any], Label] = {}
    for name in names:
        for position, part in enumerate(name if isinstance(name, tuple) else (name,)):
            key = part.strip().casefold() if isinstance(part, str) else part
            if seen.setdefault((position, key), part) != part:
                raise _spelling_error(seen[position, key], part, "case or outer spaces")
            if isinstance(key, str):
                with suppress(ValueError):
                    number = key == "true" if key in ("true", "false") else float(key)
                    numbers_as_text[position, number] = part
    for place, text in numbers_as_text.items():
        if place in seen:
            raise _spelling_error(seen[place], text, "type")


def _spelling_error(first: Label, second: Label, what: str) -> ValueError:
    return ValueError(
        f"The labels {first!r} and {second!r} differ only in {what}. Write each group one way, "
        "at fit and after it; for text, .str.strip().str.lower() does that."
    )
