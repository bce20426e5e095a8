"""Read group labels as integer codes, much as scikit-learn's `LabelEncoder` does.

A *label* is any hashable value that names a group. A row whose value is missing or blank is
*unlabelled*. An *intersection* of several columns labels each row with a tuple, such as
("female", "Black"). In *multilabel* data a row may have several labels, as a film has genres.
"""

import math
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import Enum
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._columns import Columns
from skfairrank._input._queries import tally
from skfairrank._input._spelling import canonicalize_labels, check_spelling, label_key
from skfairrank._input._table import Column, plain_value
from skfairrank._utils._text import counted, listed
from skfairrank._utils._typing import Array, BoolArray, ColumnKeys, IntArray, Label
from skfairrank._utils._warn import warn

# A column with more distinct labels than this is taken to be continuous.
MAX_GROUPS = 1000
# How many of a long column's first rows are checked against that limit before the rest.
_N_FIRST_ROWS = 20_000
_COLLECTIONS = (list, tuple, set, frozenset, np.ndarray)


@dataclass(frozen=True)
class Labels:
    """The labels of some rows, encoded as integers.

    Attributes
    ----------
    codes : int array of shape (n_entries,)
        Indices into `names`. The code ``len(names)`` stands for "no label". There is one *entry*
        for each row, or in multilabel data one for each label of each row.
    names : list of labels
        The distinct labels. The readers in this module sort them.
    row_index : int array of shape (n_entries,) or None
        In multilabel data, the row of each entry. It never decreases, and every row appears: an
        unlabelled row has one entry, with the code for "no label". None if entry i is row i.

    Examples
    --------
    >>> from skfairrank._input._table import as_column
    >>> labels = read_labels(as_column(["m", "f", None, "m"], "sex"))
    >>> labels.names, labels.codes.tolist(), labels.counts().tolist()
    (['f', 'm'], [1, 0, 2, 1], [1, 2, 1])
    """

    codes: IntArray
    names: list[Label]
    row_index: IntArray | None = None

    @property
    def n_rows(self) -> int:
        return len(self.codes) if self.row_index is None else int(self.row_index[-1]) + 1

    def counts(self) -> IntArray:
        """Return the number of rows with each label, followed by the number of unlabelled rows."""
        return np.bincount(self.codes, minlength=len(self.names) + 1)

    def shares(self) -> dict[Label, float]:
        """Return each label's share of all the rows, the unlabelled ones included."""
        return dict(zip(self.names, (self.counts()[:-1] / self.n_rows).tolist(), strict=True))

    def per_code(self, per_row: Array) -> Array:
        """Expand an array with a value for each row to one with a value for each entry."""
        return per_row if self.row_index is None else per_row[self.row_index]

    def take(self, rows: IntArray) -> "Labels":
        """Return the labels of the rows at these indices. `names` and the codes' meaning stay."""
        entries, row_index = entries_of(self.row_index, rows)
        return Labels(self.codes.take(entries), self.names, row_index)

    def canonicalize(self, members: Iterable[Label]) -> list[Label]:
        """Convert labels from a parameter to the form that they have in `names`.

        For example, a ``datetime.date`` becomes the equal ``pd.Timestamp``. A label that matches
        no name is returned as it is.
        """
        return canonicalize_labels(list(members), self.names)

    def lacks(self, members: Iterable[Label]) -> list[Label]:
        """Return those of `members` that are not in `names`."""
        names = set(self.names)
        return [member for member in members if member not in names]

    def recoded(self, names: list[Label]) -> "Labels":
        """Encode the same rows against other `names`. A label not among them becomes "no label"."""
        code_of = {name: code for code, name in enumerate(names)}
        codes = np.array([code_of.get(name, len(names)) for name in [*self.names, None]])
        return replace(self, codes=codes[self.codes], names=names)

    def rows_of(self, members: Iterable[Label]) -> BoolArray:
        """Return a mask of the rows that have any of these labels."""
        members = set(members)
        marked = np.array([name in members for name in self.names] + [False])
        return self._rows(marked.take(self.codes))

    def rows_with(self, code: int) -> BoolArray:
        """Return a mask of the rows that have the label with this code."""
        return self._rows(self.codes == code)

    def _rows(self, marked: BoolArray) -> BoolArray:
        """Reduce a mask of entries to a mask of the rows that have a marked entry."""
        return marked if self.row_index is None else np.bincount(self.row_index, marked) > 0


@dataclass(frozen=True)
class WeightedLabels(Labels):
    """The labels of items, where item i stands for ``weights[i]`` rows: one for each user."""

    weights: IntArray = field(kw_only=True)

    @classmethod
    def of(cls, labels: Labels, weights: IntArray) -> "WeightedLabels":
        """Weigh the items, and drop those that stand for no row, and the labels only they have."""
        labels = labels.take(np.flatnonzero(weights))
        labels = labels.recoded([labels.names[i] for i in np.flatnonzero(labels.counts()[:-1])])
        return cls(labels.codes, labels.names, labels.row_index, weights=weights[weights > 0])

    @property
    def n_rows(self) -> int:
        return int(self.weights.sum())

    def counts(self) -> IntArray:
        return tally(self.codes, self.per_code(self.weights), len(self.names) + 1)


def share_of(labels: Labels, members: Iterable[Label]) -> float:
    """Return the share of the rows that have any of these labels."""
    marked = labels.rows_of(members)
    n_marked = labels.weights[marked].sum() if isinstance(labels, WeightedLabels) else marked.sum()
    return float(n_marked / labels.n_rows)


def entries_of(row_index: IntArray | None, rows: IntArray) -> tuple[IntArray, IntArray | None]:
    """Find the entries of `Labels.codes` that belong to the given rows.

    Returns
    -------
    entries : int array
        The indices of the entries of ``rows[0]``, then those of ``rows[1]``, and so on.
    new_row_index : int array or None
        For each of those, the position of its row in `rows`. None if `row_index` is None.

    Examples
    --------
    Row 2 has entries 3 and 4, and row 0 has entries 0 and 1:

    >>> entries, new_row_index = entries_of(np.array([0, 0, 1, 2, 2]), np.array([2, 0]))
    >>> entries.tolist(), new_row_index.tolist()
    ([3, 4, 0, 1], [0, 0, 1, 1])
    """
    if row_index is None:
        return rows, None
    starts = row_index.searchsorted(rows)
    sizes = row_index.searchsorted(rows, "right") - starts
    new_row_index = np.arange(len(rows)).repeat(sizes)
    new_starts = sizes.cumsum() - sizes
    entries = (starts - new_starts)[new_row_index] + np.arange(len(new_row_index))
    return entries, new_row_index


def read_labels(
    source: Column | list[Column], most: float = MAX_GROUPS, may_be_ids: bool = False
) -> Labels:
    """Read one label per row from a column, or the intersection of a list of columns.

    More than `most` distinct labels is an error, since the column is then probably continuous.
    `may_be_ids` is as in `check_spelling`. For a column that may give a row several labels, use
    `read_multilabel`.
    """
    columns = source if isinstance(source, list) else [source]
    if not columns:
        raise ValueError("The groups need at least one column; got none.")
    parts = [encode_column(column, most) for column in columns]
    for part in parts:
        check_spelling(part.names, may_be_ids)
    return intersect(parts, most) if isinstance(source, list) else parts[0]


def read_multilabel(source: Column | list[Column], may_be_ids: bool = False) -> Labels:
    """Read any number of labels per row from a column, or the intersection of a list of columns.

    A value that is a list, tuple, set or array gives its row all the labels in it. If the columns
    have no such value, the result has no `row_index`. `may_be_ids` is as in `check_spelling`.

    >>> from skfairrank._input._table import as_column
    >>> labels = read_multilabel(as_column([["war", "drama"], [], ["war"]], "genres"))
    >>> labels.names, labels.codes.tolist(), labels.row_index.tolist()
    (['drama', 'war'], [0, 1, 2, 1], [0, 0, 1, 2])
    """
    columns = source if isinstance(source, list) else [source]
    if not columns:
        raise ValueError("A list of columns needs at least one column; got none.")
    parts = [_read_multilabel_column(column) for column in columns]
    for part in parts:
        check_spelling(part.names, may_be_ids)
    return intersect(parts, math.inf) if isinstance(source, list) else parts[0]


def labels_by_column(
    columns: Columns, keys: list[ColumnKeys], may_be_ids: list[bool]
) -> tuple[list[Labels], list[int]]:
    """Read the labels for each quota. `keys` has each quota's `column`.

    `may_be_ids` says of each key whether its labels may be ids, as in `check_spelling`.

    Returns
    -------
    labels : list of Labels
        One for each key. Quotas with the same key get the same object, which is read once.
    used : list of int
        The positions of the columns that were read. Empty if the table is a bare vector.
    """
    # A key may be a list, which cannot be hashed.
    distinct = {repr(key): (key, ids) for key, ids in zip(keys, may_be_ids, strict=True)}
    table = columns.table
    if table.is_vector and table.name != "X" and len(distinct) == 1:
        # A bare `sensitive_features` vector is the one column that all the quotas name. If they
        # name an intersection, a tuple in it is one label, and not several.
        if isinstance(keys[0], list):
            labels = encode_column(table.column(0), math.inf)
            check_spelling(labels.names, may_be_ids[0])
        else:
            labels = read_multilabel(table.column(0), may_be_ids[0])
        return [labels] * len(keys), []
    read, used = {}, []
    for text, (key, ids) in distinct.items():
        source, positions = columns.get_one_or_many(key, "a Quota's column")
        read[text] = read_multilabel(source, ids)
        used += positions
    return [read[repr(key)] for key in keys], used


def intersect(parts: list[Labels], most: float = MAX_GROUPS) -> Labels:
    """Combine the labels of several columns into tuples, with one element from each column.

    Only the tuples that occur become names. A row that is unlabelled in any column is unlabelled
    in the result. In multilabel data, a row gets every combination of its labels. More than `most`
    distinct tuples is an error.
    """
    labels = replace(parts[0], names=[(name,) for name in parts[0].names])
    for more in parts[1:]:
        row_index, first, second = None, labels.codes, more.codes
        if labels.row_index is not None or more.row_index is not None:
            sides = (_entries_frame(part) for part in (labels, more))
            joined = pd.merge(*sides, on="row").sort_values("row", kind="stable")
            row_index, first, second = joined.to_numpy().T
        # The last name on each side stands for "no label". Each pair of codes is packed into one
        # integer, so that a tuple is built for each distinct pair rather than for each row.
        left: list[Any] = [*labels.names, (None,)]
        right = [*more.names, None]
        codes, pairs = pd.factorize(first.astype(np.int64) * len(right) + second)
        names = [(*left[pair // len(right)], right[pair % len(right)]) for pair in pairs.tolist()]
        labels = _from_factorized(codes, names)
        _check_n_groups(len(labels.names), most, "The intersection of the sensitive columns")
        labels = labels if row_index is None else with_row_index(labels, row_index)
    return labels


def _entries_frame(labels: Labels) -> pd.DataFrame:
    """Return the entries as a frame with the columns "row" and "code", to join on the row."""
    return pd.DataFrame({"row": labels.per_code(np.arange(labels.n_rows)), "code": labels.codes})


def with_row_index(labels: Labels, row_index: IntArray) -> Labels:
    """Build multilabel `Labels`, in which ``labels.codes[i]`` belongs to row ``row_index[i]``.

    The entries are sorted by row, and a label that a row has twice is kept once. An entry for
    "no label" is kept only if it is all that its row has.
    """
    width = len(labels.names) + 1
    row_index, codes = np.divmod(np.unique(row_index * width + labels.codes), width)
    # "No label" has the highest code, so it comes first in its row only if it is alone there.
    kept = (codes < width - 1) | (np.diff(row_index, prepend=-1) > 0)
    return Labels(codes[kept].astype(labels.codes.dtype), labels.names, row_index[kept])


def _read_multilabel_column(column: Column) -> Labels:
    """Read a column as one label per row if it is that, and otherwise as multilabel data."""
    try:
        labels = encode_column(column, math.inf)
        # Tuples and frozensets are hashable, so they were read as single labels. A tuple with a
        # missing element was read as no label, so look among the unlabelled rows as well.
        suspect = column.values[labels.codes == len(labels.names)] if _holds_objects(column) else ()
        if not {tuple, frozenset} & set(map(type, chain(labels.names, suspect))):
            return labels
    except SeveralLabels:
        pass
    # An empty collection becomes [None], so that its row still has an entry.
    per_row = [
        (list(value) or [None]) if isinstance(value, _COLLECTIONS) else [value]
        for value in column.values
    ]
    flat = np.fromiter(chain.from_iterable(per_row), dtype=object)
    try:
        labels = encode_column(Column(flat, column.name), math.inf)
    except SeveralLabels:
        raise ValueError(
            f"{column.name} must hold a label or a flat list of them per row."
        ) from None
    return with_row_index(labels, np.repeat(np.arange(len(per_row)), list(map(len, per_row))))


def _holds_objects(column: Column) -> bool:
    return isinstance(column.values, np.ndarray) and column.values.dtype == object


class SeveralLabels(ValueError):
    """A column holds unhashable values, such as lists, where one label per row was expected.

    `read_multilabel` catches this, and reads the column again as multilabel data.
    """


def encode_column(column: Column, most: float = MAX_GROUPS) -> Labels:
    """Read one column as one label per row, and check their number but not their spelling."""
    values = column.values
    if isinstance(values, np.ndarray) and values.dtype.kind == "b":
        # Booleans need no hashing. If only one of the two values occurs, its code is 0.
        n_true = int(np.count_nonzero(values))
        present = {False: n_true < len(values), True: n_true > 0}
        names: list[Label] = [name for name in present if present[name]]
        return Labels((values & (len(names) == 2)).astype(np.int16), names)
    if (labels := _read_small_integers(values)) is not None:
        _check_n_groups(len(labels.names), most, column.name)
        return labels
    try:
        # Two early checks refuse a continuous column before the costly work on it. They halve the
        # count, to leave room for values that turn out to be blank or forms of one label.
        if len(column) > _N_FIRST_ROWS > most:
            _check_n_groups(len(pd.unique(values[:_N_FIRST_ROWS])) // 2, most, column.name)
        codes, uniques = pd.factorize(values)
        _check_n_groups(len(uniques) // 2, most, column.name)
        labels = _from_factorized(codes, uniques)
    except (TypeError, NotImplementedError) as error:
        raise SeveralLabels(
            f"{column.name} must hold one label per row; {error}. QuotaReRanker takes a column "
            "whose cells are lists of labels."
        ) from None
    _check_n_groups(len(labels.names), most, column.name)
    return labels


def _read_small_integers(values: object) -> Labels | None:
    """Encode small non-negative integers through a lookup table, which is faster than hashing.

    Return None for any other values, including integers so large that the table would be more
    than about four times as long as the column.
    """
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


def _from_factorized(codes: IntArray, uniques: Any) -> Labels:
    """Turn the output of `pd.factorize` into `Labels`.

    `codes` are indices into `uniques`, with -1 for a missing value. Values that are forms of one
    label are merged, blank ones become "no label", and the rest are sorted.
    """
    dtype = _code_type(len(uniques))
    if isinstance(uniques, np.ndarray) and uniques.dtype.kind in "iu":
        by_value = uniques.argsort()
        return Labels(by_value.argsort().astype(dtype)[codes], uniques[by_value].tolist())
    plain = np.asarray(uniques, dtype=object).tolist() if _holds_text(uniques) else list(uniques)
    if set(map(type, plain)) == {str} and "".join(plain).isascii() and all(map(str.strip, plain)):
        # Non-blank ASCII text needs no normalising. Skipping that step matters for a column with
        # very many labels, such as sellers or authors.
        order = sorted(range(len(plain)), key=plain.__getitem__)
        recode: IntArray = np.append(np.argsort(order), len(plain)).astype(dtype)
        return Labels(recode[codes], list(map(plain.__getitem__, order)))
    plain = [plain_label(value) for value in plain]
    if len(set(map(type, plain)) - {type(None)}) > 1:
        # Values of different types may be forms of one label. The first form seen stands for all.
        first: dict[Label, Label] = {}
        plain = [first.setdefault(label_key(value), value) for value in plain]
    names = sorted_labels([name for name in dict.fromkeys(plain) if name is not None])
    code_of = {name: code for code, name in enumerate(names)}
    recode = np.array([code_of.get(name, len(names)) for name in [*plain, None]], dtype=dtype)
    return Labels(recode[codes], names)


def _holds_text(uniques: object) -> bool:
    """Return whether these are pandas strings or categories, best unpacked through NumPy."""
    dtype = getattr(uniques, "dtype", None)
    return isinstance(dtype, pd.StringDtype | pd.CategoricalDtype)


def sorted_labels(names: list[Any]) -> list[Label]:
    """Sort labels by value, or by their repr if they cannot be compared, as 1 and "a" cannot."""
    try:
        return sorted(names)
    except TypeError:
        return sorted(names, key=repr)


def _check_n_groups(n_groups: int, most: float, source: str) -> None:
    """Raise if there are more than `most` groups. `source` names the column in the message."""
    if n_groups > most:
        raise ValueError(
            f"{source} has more than {most:,} different values, so it looks continuous. Bin it "
            "into a few groups first, for example with pandas.cut. To cap each of any number of "
            "labels, use QuotaReRanker([Quota(column, max_count=...)]) for a cap on the top k, or "
            "OptimalReRanker(column, max_count=..., window=...) to space each label's rows apart."
        )


def plain_label(value: Any) -> Label:
    """Normalise a label, and return None if it, or any element of a tuple, is missing or blank.

    NumPy scalars become Python values, or pandas ones for times and durations.

    >>> plain_label(np.int64(3)), plain_label(" "), plain_label(("female", np.nan))
    (3, None, None)
    """
    value = plain_value(value)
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
        # Unicode can store an accented letter as one code point or two. Both are the same label.
        value = unicodedata.normalize("NFC", value)
    if isinstance(value, str | bytes):
        return value if value.strip() else None
    return None if pd.isna(value) is True else value


def as_members(value: Any, name: str) -> list[Label]:
    """Read a parameter that names a group, and return the group's labels without duplicates.

    A list, set, range or 1-D array pools its labels into one group. A tuple is a single label, of
    an intersection. `name` is the parameter's name, for the error message.

    >>> as_members(["Black", "Hispanic"], "protected")
    ['Black', 'Hispanic']
    >>> as_members(("female", "Black"), "protected")
    [('female', 'Black')]
    """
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


def check_known(
    members: Iterable[Label],
    labels: Labels,
    parameter: str,
    hint: str = "",
    may_be_absent: bool = False,
) -> Labels:
    """Raise if `parameter` names a label that is not in the data. `hint` ends the message.

    Only warn if the caller says that the group `may_be_absent`, or if the label cannot be a
    misspelling, because it is the other value of a column of booleans or of 0 and 1. Return
    the labels with any such group among their `names`, so that it keeps its bounds for later lists.
    """
    absent = labels.lacks(members)
    for member in absent:
        text = (
            f"{parameter} names {member!r}, which matches no label in "
            f"{counted(labels.n_rows, 'sample')}. The labels found are {listed(labels.names)}."
        )
        if not (may_be_absent or {member, *labels.names} == {False, True}):
            raise ValueError(
                f"{text} A list pools labels; a tuple is one intersectional label.{hint}"
            )
        warn(f"{text} It is taken to be a group that has no rows here.")
    return labels.recoded(sorted_labels([*labels.names, *absent])) if absent else labels
