"""Read the columns that quotas name.

Such a column may be *multilabel*: a row's value may be a list of labels, as a film has several
genres. There is also no limit on the number of distinct labels, so that a quota can cap each of
a million sellers.
"""

import math
from itertools import chain

import numpy as np

from skfairrank._input._columns import Columns
from skfairrank._input._labels import Labels, SeveralLabels, intersect, read_labels, with_row_index
from skfairrank._input._table import Column
from skfairrank._utils._typing import ColumnKeys

_COLLECTIONS = (list, tuple, set, frozenset, np.ndarray)


def read_multilabel(source: Column | list[Column]) -> Labels:
    """Read any number of labels per row from a column, or the intersection of a list of columns.

    A value that is a list, tuple, set or array gives its row all the labels in it. If the columns
    have no such value, the result has no `row_index`.

    >>> from skfairrank._input._table import as_column
    >>> labels = read_multilabel(as_column([["war", "drama"], [], ["war"]], "genres"))
    >>> labels.names, labels.codes.tolist(), labels.row_index.tolist()
    (['drama', 'war'], [0, 1, 2, 1], [0, 0, 1, 2])
    """
    if not isinstance(source, list):
        return _read_multilabel_column(source)
    if not source:
        raise ValueError("A list of columns needs at least one column; got none.")
    return intersect([_read_multilabel_column(column) for column in source], math.inf)


def labels_by_column(columns: Columns, keys: list[ColumnKeys]) -> tuple[list[Labels], list[int]]:
    """Read the labels for each quota. `keys` has each quota's `column`.

    Returns
    -------
    labels : list of Labels
        One for each key. Quotas with the same key get the same object, which is read once.
    used : list of int
        The positions of the columns that were read. Empty if the table is a bare vector.
    """
    # A key may be a list, which cannot be hashed.
    distinct = {repr(key): key for key in keys}
    table = columns.table
    if table.is_vector and table.name != "X" and len(distinct) == 1:
        # A bare `sensitive_features` vector is the one column that all the quotas name. If they
        # name an intersection, a tuple in it is one label, and not several.
        column, is_intersection = table.column(0), isinstance(keys[0], list)
        labels = read_labels(column, math.inf) if is_intersection else read_multilabel(column)
        return [labels] * len(keys), []
    read, used = {}, []
    for text, key in distinct.items():
        source, positions = columns.get_one_or_many(key, "a Quota's column")
        read[text] = read_multilabel(source)
        used += positions
    return [read[repr(key)] for key in keys], used


def _read_multilabel_column(column: Column) -> Labels:
    """Read a column as one label per row if it is that, and otherwise as multilabel data."""
    try:
        labels = read_labels(column, math.inf)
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
        labels = read_labels(Column(flat, column.name), math.inf)
    except SeveralLabels:
        raise ValueError(
            f"{column.name} must hold a label or a flat list of them per row."
        ) from None
    return with_row_index(labels, np.repeat(np.arange(len(per_row)), list(map(len, per_row))))


def _holds_objects(column: Column) -> bool:
    return isinstance(column.values, np.ndarray) and column.values.dtype == object
