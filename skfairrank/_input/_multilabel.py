"""Read columns with any number of labels, whose cells may each hold several."""

import math
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._columns import Columns
from skfairrank._input._labels import Labels, SeveralLabels, intersect, read_column, with_row_index
from skfairrank._input._quota import Quota
from skfairrank._input._table import Column, as_table

_SEVERAL = (list, tuple, set, frozenset, np.ndarray)


def features_as_columns(sensitive_features: Any, n_rows: int) -> Columns:
    if isinstance(sensitive_features, dict):
        sensitive_features = pd.DataFrame(sensitive_features)
    return Columns(as_table(sensitive_features, "sensitive_features", n_rows))


def read_attributes(columns: Columns, quotas: list[Quota]) -> tuple[list[Labels], list[int]]:
    """Return each quota's labels, and the positions of the columns that they came from."""
    keys = {repr(quota.column): quota.column for quota in quotas}
    table = columns.table
    if table.is_vector and table.name != "X" and len(keys) == 1:
        labels = read_cells(table.column(0))
        if isinstance(quotas[0].column, list):  # an intersection, as a vector of tuples
            labels = read_column(table.column(0), math.inf)
        return [labels] * len(quotas), []
    read = {text: read_multilabel(columns, key, "a Quota's column") for text, key in keys.items()}
    used = [position for _, positions in read.values() for position in positions]
    return [read[repr(quota.column)][0] for quota in quotas], used


def read_multilabel(columns: Columns, key: Any, parameter: str) -> tuple[Labels, list[int]]:
    """Read the column that `key` names, or a list's intersection. Return its positions too."""
    keys = key if isinstance(key, list) else [key]
    if not keys:
        raise ValueError(f"{parameter} needs at least one column; got none.")
    used = [columns.locate(one, parameter) for one in keys]
    parts = [read_cells(columns.table.column(position)) for position in used]
    return intersect(parts, math.inf) if isinstance(key, list) else parts[0], used


def read_cells(column: Column) -> Labels:
    try:
        labels = read_column(column, math.inf)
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
        labels = read_column(Column(flat, column.name), math.inf)
    except SeveralLabels:
        raise ValueError(
            f"{column.name} must hold a label or a flat list of them per row."
        ) from None
    return with_row_index(labels, np.repeat(np.arange(len(cells)), list(map(len, cells))))


def _holds_objects(column: Column) -> bool:
    return isinstance(column.values, np.ndarray) and column.values.dtype == object
