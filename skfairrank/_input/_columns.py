"""Find the columns that an estimator's parameters name.

A *key* is the value of a parameter such as `score_col`: a column's name or its position. Functions
here also take the `parameter`'s own name, to use in error messages.
"""

from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Integral

import numpy as np
import pandas as pd

from skfairrank._input._queries import Queries, read_qid, read_queries
from skfairrank._input._table import PREPROCESS_INSIDE, Column, Table, as_table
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

    def locate(self, key: object, parameter: str, remedy: str = "") -> int:
        """Return the position in the table of the column that `key` names, or raise ValueError.

        A key is tried as a name first. An array has no names, so it borrows those from fit. An
        integer that is no column's name is a position, and counts from the end if it is negative.
        If the columns had names at fit and have names here, it means the position at fit.

        `remedy` replaces the usual advice in the error for a column that is not found.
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
        advice = _csv_advice(table) or remedy or _likeliest_remedy(table, key, parameter)
        raise ValueError(
            f"{table.name} has no column {key!r} for {parameter}. {_describe(table)}{advice}"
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


def _describe(table: Table) -> str:
    """Say which columns a table has, for an error message."""
    if table.names is None:
        return f"It is an array with n_features={table.n_columns}, and has no column names."
    return f"Its columns are {listed(table.names, 40)}."


def _csv_advice(table: Table) -> str:
    """Return advice if the column names show that a CSV file was misread, and else ""."""
    header = [str(name) for name in table.names or ()]
    if any(";" in name or "\t" in name for name in header):
        return " The file seems to use another separator: set sep in pandas, separator in polars."
    if any(name.startswith(("Unnamed: ", "_duplicated_")) for name in header[1:]):
        return " If the file has a title above its header, set skiprows (skip_rows in polars)."
    if any(name != name.strip() for name in header):
        return " Some names have outer spaces; strip them."
    return ""


def _likeliest_remedy(table: Table, key: object, parameter: str) -> str:
    """Return advice for a name that the table lacks: it is misspelt, or preprocessing removed it.

    The advice is never to use a position or an encoded column. After one-hot encoding, any column
    of zeros and ones passes for two groups, so a wrong choice would go unnoticed.
    """
    if not isinstance(key, str) or parameter == "the model":
        return ""
    names = [name for name in table.names or () if isinstance(name, str)]
    # ColumnTransformer turns "sex" into "remainder__sex", and OneHotEncoder into "sex_female".
    is_encoded = any("__" in name or name.startswith(f"{key}_") for name in names)
    by_lower_case = {name.lower(): name for name in names}
    if not is_encoded and (close := get_close_matches(key.lower(), by_lower_case, 1, 0.75)):
        return f" Did you mean {by_lower_case[close[0]]!r}?"
    if table.name != "X":
        return "" if table.names else f" Pass a DataFrame that has the column {key!r}."
    return (
        " This step needs the DataFrame with its original columns. If an earlier step encodes or "
        f"drops them, move that step inside the model: {PREPROCESS_INSIDE}."
    )
