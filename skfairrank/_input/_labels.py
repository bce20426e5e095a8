"""Read group labels as integer codes."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._spelling import canonicalize_labels, check_spelling, label_key
from skfairrank._input._table import Column
from skfairrank._utils._text import counted, listed
from skfairrank._utils._typing import Array, Label

MAX_GROUPS = 1000
_SAMPLE = 20_000


@dataclass(frozen=True)
class Labels:
    """Each row's place in `names`, which is sorted. A row with no label has ``len(names)``.

    Where rows have several labels, there is a code for each, and `row_index` has its row. Those
    rise,
    and every row is among them.
    """

    codes: Array
    names: list[Label]
    row_index: Array | None = None

    @property
    def n_rows(self) -> int:
        return len(self.codes) if self.row_index is None else int(self.row_index[-1]) + 1

    def counts(self) -> Array:
        """Count the rows of each name, and last those with no label."""
        return np.bincount(self.codes, minlength=len(self.names) + 1)

    def shares(self) -> dict[Label, float]:
        return dict(zip(self.names, (self.counts()[:-1] / self.n_rows).tolist(), strict=True))

    def per_code(self, per_row: Array) -> Array:
        """Give each entry of `codes` its row's value."""
        return per_row if self.row_index is None else per_row[self.row_index]

    def take(self, rows: Array) -> "Labels":
        entries, row_index = entries_of(self.row_index, rows)
        return Labels(self.codes.take(entries), self.names, row_index)

    def canonicalize(self, members: Iterable[Label]) -> list[Label]:
        """Return labels that a user named in the form that they have here."""
        return canonicalize_labels(list(members), self.names)

    def lacks(self, members: Iterable[Label]) -> list[Label]:
        names = set(self.names)
        return [member for member in members if member not in names]

    def recoded(self, names: list[Label]) -> "Labels":
        """Code the rows by other names. A label that is not among them counts as none."""
        place = {name: code for code, name in enumerate(names)}
        codes = np.array([place.get(name, len(names)) for name in [*self.names, None]])
        return Labels(codes[self.codes], names, self.row_index)

    def rows_of(self, members: Iterable[Label]) -> Array:
        members = set(members)
        marked = np.array([name in members for name in self.names] + [False])
        return self._rows(marked.take(self.codes))

    def rows_with(self, code: int) -> Array:
        return self._rows(self.codes == code)

    def _rows(self, marked: Array) -> Array:
        return marked if self.row_index is None else np.bincount(self.row_index, marked) > 0


def entries_of(row_index: Array | None, rows: Array) -> tuple[Array, Array | None]:
    """Return these rows' places in `row_index`, and which of the rows each is, unless one each."""
    if row_index is None:
        return rows, None
    starts = row_index.searchsorted(rows)
    sizes = row_index.searchsorted(rows, "right") - starts
    which = np.arange(len(rows)).repeat(sizes)
    return (starts - sizes.cumsum() + sizes)[which] + np.arange(len(which)), which


def read_labels(source: Column | list[Column], most: float = MAX_GROUPS) -> Labels:
    """Read one label per row: from one column, or as tuples from a list of columns.

    More than `most` different labels is an error. For cells that may hold several labels, use
    `read_multilabel`.
    """
    if not isinstance(source, list):
        return _read_column(source, most)
    if not source:
        raise ValueError("The groups need at least one column; got none.")
    return intersect([_read_column(column, most) for column in source], most)


def intersect(parts: list[Labels], most: float = MAX_GROUPS) -> Labels:
    """Label each row with the tuples that take one of its labels from each part."""
    labels = replace(parts[0], names=[(name,) for name in parts[0].names])
    for more in parts[1:]:
        row_index, first, second = None, labels.codes, more.codes
        if labels.row_index is not None or more.row_index is not None:
            sides = (_pairs(part) for part in (labels, more))
            joined = pd.merge(*sides, on="row").sort_values("row", kind="stable")
            row_index, first, second = joined.to_numpy().T
        left: list[Any] = [*labels.names, (None,)]
        right = [*more.names, None]
        codes, pairs = pd.factorize(first.astype(np.int64) * len(right) + second)
        names = [(*left[pair // len(right)], right[pair % len(right)]) for pair in pairs.tolist()]
        labels = _tidy(codes, names)
        _check_count(len(labels.names), most, "The intersection of the sensitive columns")
        labels = labels if row_index is None else with_row_index(labels, row_index)
    return labels


def _pairs(labels: Labels) -> pd.DataFrame:
    return pd.DataFrame({"row": labels.per_code(np.arange(labels.n_rows)), "code": labels.codes})


def with_row_index(labels: Labels, row_index: Array) -> Labels:
    """Give the codes to these rows. A row has each label once, and "none" only if it has none."""
    width = len(labels.names) + 1
    row_index, codes = np.divmod(np.unique(row_index * width + labels.codes), width)
    kept = (codes < width - 1) | (np.diff(row_index, prepend=-1) > 0)
    return Labels(codes[kept].astype(labels.codes.dtype), labels.names, row_index[kept])


class SeveralLabels(ValueError):
    """A cell holds a list where one label was expected."""


def _read_column(column: Column, most: float = MAX_GROUPS) -> Labels:
    values = column.values
    if isinstance(values, np.ndarray) and values.dtype.kind == "b":
        # The commonest labels of all need no hashing.
        n_true = int(np.count_nonzero(values))
        present = {False: n_true < len(values), True: n_true > 0}
        names: list[Label] = [name for name in present if present[name]]
        return Labels((values & (len(names) == 2)).astype(np.int16), names)
    if (labels := _read_small_integers(values)) is not None:
        _check_count(len(labels.names), most, column.name)
        return labels
    try:
        if len(column) > _SAMPLE > most:
            # A continuous column shows in its first rows, long before all of it is hashed.
            _check_count(len(pd.unique(values[:_SAMPLE])) // 2, most, column.name)
        codes, uniques = pd.factorize(values)
        _check_count(len(uniques) // 2, most, column.name)
        labels = _tidy(codes, uniques)
    except (TypeError, NotImplementedError) as error:
        raise SeveralLabels(
            f"{column.name} must hold one label per row; {error}. QuotaReRanker takes a column "
            "whose cells are lists of labels."
        ) from None
    _check_count(len(labels.names), most, column.name)
    check_spelling(labels.names)
    return labels


def _read_small_integers(values: Any) -> Labels | None:
    """Look up numbers that are small next to their count, which is faster than hashing them."""
    if not isinstance(values, np.ndarray) or values.dtype.kind != "i" or not len(values):
        return None
    if values.min() < 0 or (highest := int(values.max())) > 4 * len(values):
        return None
    present = np.zeros(highest + 1, dtype=bool)
    present[values] = True
    names: list[Any] = np.flatnonzero(present).tolist()
    return Labels((present.cumsum() - 1).astype(_code_type(len(names)))[values], names)


def _code_type(n_names: int) -> type:
    return np.int16 if n_names < 2**15 else np.int32


def _tidy(codes: Array, uniques: Any) -> Labels:
    """Merge equal labels, drop blank ones and sort the rest. Code -1 is a missing label."""
    dtype = _code_type(len(uniques))
    if isinstance(uniques, np.ndarray) and uniques.dtype.kind in "iu":
        by_value = uniques.argsort()
        return Labels(by_value.argsort().astype(dtype)[codes], uniques[by_value].tolist())
    plain = np.asarray(uniques, dtype=object).tolist() if _holds_text(uniques) else list(uniques)
    if set(map(type, plain)) == {str} and "".join(plain).isascii() and all(map(str.strip, plain)):
        # Such text is tidy as it is, and there may be very many sellers or authors.
        order = sorted(range(len(plain)), key=plain.__getitem__)
        recode: Array = np.append(np.argsort(order), len(plain)).astype(dtype)
        return Labels(recode[codes], list(map(plain.__getitem__, order)))
    plain = [plain_label(value) for value in plain]
    if len(set(map(type, plain)) - {type(None)}) > 1:
        first: dict[Label, Label] = {}
        plain = [first.setdefault(label_key(value), value) for value in plain]
    names = sorted_labels([name for name in dict.fromkeys(plain) if name is not None])
    place = {name: code for code, name in enumerate(names)}
    recode = np.array([place.get(name, len(names)) for name in [*plain, None]], dtype=dtype)
    return Labels(recode[codes], names)


def _holds_text(uniques: Any) -> bool:
    dtype = getattr(uniques, "dtype", None)
    return isinstance(dtype, pd.StringDtype | pd.CategoricalDtype)


def sorted_labels(names: list[Any]) -> list[Label]:
    try:
        return sorted(names)
    except TypeError:
        return sorted(names, key=repr)


def _check_count(n_groups: int, most: float, source: str) -> None:
    if n_groups > most:
        raise ValueError(
            f"{source} has more than {most:,} different values, so it looks continuous. Bin it "
            "into a few groups first, for example with pandas.cut. To cap each of any number of "
            "labels, use QuotaReRanker([Quota(column, max_count=...)])."
        )


def plain_label(value: Any) -> Label:
    """Return a label as a built-in value, or None if it is missing or blank in any part."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.timedelta64):
        value = pd.Timedelta(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, tuple):
        parts = tuple(plain_label(part) for part in value)
        return None if any(part is None for part in parts) else parts
    if isinstance(value, str) and not isinstance(value, Enum):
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


def check_known(members: Iterable[Label], labels: Labels, parameter: str, hint: str = "") -> None:
    known = set(labels.names)
    for member in members:
        if member not in known:
            raise ValueError(
                f"{parameter} names {member!r}, which matches no label in "
                f"{counted(labels.n_rows, 'sample')}. The labels found are "
                f"{listed(labels.names)}. A list pools labels; a tuple is one intersectional label."
                + hint
            )
