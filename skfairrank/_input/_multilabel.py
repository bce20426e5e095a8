"""Read columns with any number of labels, whose cells may each hold several."""

import math
from itertools import chain
from typing import Any

import numpy as np

from skfairrank._input._columns import Columns
from skfairrank._input._labels import Labels, SeveralLabels, intersect, read_labels, with_row_index
from skfairrank._input._table import Column

_SEVERAL = (list, tuple, set, frozenset, np.ndarray)


def read_multilabel(source: Column | list[Column]) -> Labels:
    """Read any number of labels per row: from one column, or as tuples from a list of columns."""
    if not isinstance(source, list):
        return _read_cells(source)
    if not source:
        raise ValueError("A list of columns needs at least one column; got none.")
    return intersect([_read_cells(column) for column in source], math.inf)


def labels_by_column(columns: Columns, keys: list[Any]) -> tuple[list[Labels], list[int]]:
    """Return the labels under each of the quotas' column keys, and those columns' positions.

    A column that several quotas name is read once, and they get the same `Labels` object.
    """
    distinct = {repr(key): key for key in keys}
    table = columns.table
    if table.is_vector and table.name != "X" and len(distinct) == 1:
        column, is_intersection = table.column(0), isinstance(keys[0], list)
        labels = read_labels(column, math.inf) if is_intersection else read_multilabel(column)
        return [labels] * len(keys), []
    read, used = {}, []
    for text, key in distinct.items():
        source, positions = columns.get_one_or_many(key, "a Quota's column")
        read[text] = read_multilabel(source)
        used += positions
    return [read[repr(key)] for key in keys], used


def _read_cells(column: Column) -> Labels:
    try:
        labels = read_labels(column, math.inf)
        # A tuple with a missing part reads as no label, so the names alone may not show it.
        suspect = column.values[labels.codes == len(labels.names)] if _holds_objects(column) else ()
        if not {tuple, frozenset} & set(map(type, chain(labels.names, suspect))):
            return labels
    except SeveralLabels:
        pass
    cells = [
        (list(cell) or [None]) if isinstance(cell, _SEVERAL) else [cell] for cell in column.values
    ]
    flat = np.fromiter(chain.from_iterable(cells), dtype=object)
    try:
        labels = read_labels(Column(flat, column.name), math.inf)
    except SeveralLabels:
        raise ValueError(
            f"{column.name} must hold a label or a flat list of them per row."
        ) from None
    return with_row_index(labels, np.repeat(np.arange(len(cells)), list(map(len, cells))))


def _holds_objects(column: Column) -> bool:
    return isinstance(column.values, np.ndarray) and column.values.dtype == object
