"""Read the columns that quotas name.

Such a column may be *multilabel*: a row's value may be a list of labels, as a film has several
genres. There is also no limit on the number of distinct labels, so that a quota can cap each of
a million sellers.
"""

import math
from itertools import chain

import numpy as np

from skfairrank._input._columns import Columns
from skfairrank._input._labels import (
    Labels,
    SeveralLabels,
    encode_column,
    intersect,
    with_row_index,
)
from skfairrank._input._spelling import check_spelling
from skfairrank._input._table import Column
from skfairrank._utils._typing import ColumnKeys

_COLLECTIONS = (list, tuple, set, frozenset, np.ndarray)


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
