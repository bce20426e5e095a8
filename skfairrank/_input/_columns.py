"""Find the columns that an estimator's parameters name.

A *key* is the value of a parameter such as `score_col`: a column's name or its position. Functions
here also take the `parameter`'s own name, to use in error messages.
"""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd

from skfairrank._input._queries import Queries, read_qid, read_queries
from skfairrank._input._table import Column, Table, as_table
from skfairrank._utils._text import listed
from skfairrank._utils._typing import ColumnKey


@dataclass(frozen=True)
class Columns:
    """A table in which to look up columns by key.

    Attributes
    ----------
    table : Table
    names_at_fit : list or None
        The column names that the estimator saw at fit, if there were any. With them, a key finds
        the same column when a later table has its columns in another order, or is an array.
    """

    table: Table
    names_at_fit: list[ColumnKey] | None = None

    def locate(self, key: object, parameter: str, hint: str = "") -> int:
        """Return the position in the table of the column that `key` names, or raise ValueError.

        A key is tried as a name first. An array has no names, so it borrows those from fit. An
        integer that is no column's name is a position, and counts from the end if it is negative.
        If the columns had names at fit and have names here, it means the position at fit.

        `hint` is appended to the error for a column that is not found.
        """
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
            # In a frame with MultiIndex columns, pandas stores X["score"] as ("score", "").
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
            f"{table.name} has no column {key!r} for {parameter}. {_describe_columns(table)}{hint}"
        )

    def get(self, key: object, parameter: str) -> Column:
        """Return the column that `key` names."""
        return self.table.column(self.locate(key, parameter))

    def get_one_or_many(
        self, key: object, parameter: str
    ) -> tuple[Column | list[Column], list[int]]:
        """Return the column that a key names, or a list of columns for a list of keys.

        The second result has the columns' positions in the table, and is a list in both cases.
        """
        if not isinstance(key, list):
            position = self.locate(key, parameter)
            return self.table.column(position), [position]
        positions = [self.locate(one, parameter) for one in key]
        return [self.table.column(position) for position in positions], positions

    def queries(self, qid: object, query_col: object) -> Queries:
        """Read the queries from `qid`, else from `query_col`. With neither, there is one list."""
        if qid is not None or not names_a_column(query_col):
            return read_qid(qid, self.table.n_rows)
        return read_queries(self.get(query_col, "query_col"), self.table.n_rows)


def names_a_column(key: object) -> bool:
    """Return whether a parameter such as `query_col` is set: it is neither None nor False.

    Testing its truth would not do, since 0 is the position of the first column.
    """
    return key is not None and key is not False


def feature_columns(
    sensitive_features: object, n_rows: int, order: list[ColumnKey] | None = None
) -> Column | list[Column]:
    """Return the one column of a `sensitive_features` argument, or a list if it has several.

    `order` has the names of the sensitive columns at fit. A frame with exactly those columns is
    read in that order, so that ("female", "Black") does not come back as ("Black", "female").
    """
    table = as_table(sensitive_features, "sensitive_features", n_rows)
    if table.n_columns == 1:
        return table.column(0)
    if order and table.names and len(order) == len(set(order)) and set(order) == set(table.names):
        return [table.column(table.names.index(name)) for name in order]
    return [table.column(position) for position in range(table.n_columns)]


def features_as_columns(sensitive_features: object, n_rows: int) -> Columns:
    """Wrap a `sensitive_features` argument, so that quotas can look up their columns in it."""
    if isinstance(sensitive_features, dict):
        sensitive_features = pd.DataFrame(sensitive_features)
    return Columns(as_table(sensitive_features, "sensitive_features", n_rows))


def _describe_columns(table: Table) -> str:
    """List a table's columns for an error message, with a hint if a CSV file seems misread."""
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
