"""Find the columns that an estimator's parameters name."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._queries import Queries, read_qid, read_queries
from skfairrank._input._table import Column, Table, as_table
from skfairrank._utils._text import listed


@dataclass(frozen=True)
class Columns:
    """A table, and the names that its columns had at fit."""

    table: Table
    names_at_fit: list[Any] | None = None

    def locate(self, key: Any, parameter: str, hint: str = "") -> int:
        """Find a column by name, else by the position that it had at fit."""
        table = self.table
        if isinstance(key, bool | np.bool_ | list | dict | set) or getattr(key, "ndim", 0) > 0:
            raise ValueError(
                f"{parameter} must be a column's name or position; got {type(key).__name__}. "
                "Values go to fit and transform, as sensitive_features= or qid=."
            )
        if table.is_vector:
            raise ValueError(
                f"{table.name} is a bare vector, with no column for {parameter}={key!r}. "
                "Reshape your data into a table, or pass sensitive_features= and qid= instead of "
                "columns."
            )
        names = table.names or self.names_at_fit or []
        if key not in names and names and isinstance(names[0], tuple):
            # Among MultiIndex columns, pandas files a plain name under blank lower levels.
            padded = (key, *[""] * (len(names[0]) - 1))
            key = padded if padded in names else key
        if key not in names and isinstance(key, Integral):
            width = len(self.names_at_fit) if self.names_at_fit else table.n_columns
            if -width <= int(key) < width:
                if not (table.names and self.names_at_fit):
                    return int(key) % width
                key = self.names_at_fit[int(key)]
        if names.count(key) == 1:
            return names.index(key)
        if key in names:
            raise ValueError(f"X has {names.count(key)} columns named {key!r}. Rename or drop one.")
        raise ValueError(
            f"{table.name} has no column {key!r} for {parameter}. {_columns_of(table)}{hint}"
        )

    def get(self, key: Any, parameter: str) -> Column:
        return self.table.column(self.locate(key, parameter))

    def get_one_or_many(self, key: Any, parameter: str) -> tuple[Column | list[Column], list[int]]:
        """Return the column that a key names, or those of a list of keys, and the positions."""
        if not isinstance(key, list):
            position = self.locate(key, parameter)
            return self.table.column(position), [position]
        positions = [self.locate(one, parameter) for one in key]
        return [self.table.column(position) for position in positions], positions

    def queries(self, qid: Any, query_col: Any) -> Queries:
        """Read the queries from `qid`, else from `query_col`. With neither, there is one list."""
        if qid is not None or not names_a_column(query_col):
            return read_qid(qid, self.table.n_rows)
        return read_queries(self.get(query_col, "query_col"), self.table.n_rows)


def names_a_column(key: Any) -> bool:
    """Tell whether a parameter such as `query_col` is set. Unlike False, 0 is a position."""
    return key is not None and key is not False


def feature_columns(
    sensitive_features: Any, n_rows: int, order: list[Any] | None = None
) -> Column | list[Column]:
    """Return the one column of a `sensitive_features` argument, or a list if it has several.

    A frame whose columns are those named in `order` is read in that order.
    """
    table = as_table(sensitive_features, "sensitive_features", n_rows)
    if table.n_columns == 1:
        return table.column(0)
    if order and table.names and len(order) == len(set(order)) and set(order) == set(table.names):
        return [table.column(table.names.index(name)) for name in order]
    return [table.column(position) for position in range(table.n_columns)]


def features_as_columns(sensitive_features: Any, n_rows: int) -> Columns:
    """Wrap a `sensitive_features` argument, so that quotas can look up their columns in it."""
    if isinstance(sensitive_features, dict):
        sensitive_features = pd.DataFrame(sensitive_features)
    return Columns(as_table(sensitive_features, "sensitive_features", n_rows))


def _columns_of(table: Table) -> str:
    if table.names is None:
        return (
            f"It is an array with n_features={table.n_columns}. Give a position, or "
            "keep the names through a Pipeline with set_output(transform='pandas')."
        )
    text = f"Its columns are {listed(table.names, 40)}."
    header = [str(name) for name in table.names]
    if any(";" in name or "\t" in name for name in header):
        text += " The file seems to use another separator: set sep in pandas, separator in polars."
    elif any(name.startswith(("Unnamed: ", "_duplicated_")) for name in header[1:]):
        text += " If the file has a title above its header, set skiprows (skip_rows in polars)."
    elif any(name != name.strip() for name in header):
        text += " Some names have outer spaces; strip them."
    return text
