"""Read the labels in the quotas' columns, at fit and after it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skfairrank._input._columns import Columns, features_as_columns
from skfairrank._input._labels import Labels, labels_by_column
from skfairrank._input._quota import Quota
from skfairrank._input._rows import match_labels, routing_advice
from skfairrank._input._spelling import DASK_TEXT, is_list_as_text
from skfairrank._quota._fitted import FittedQuota, only_caps
from skfairrank._utils._diagnostics import Diagnostic
from skfairrank._utils._text import shown
from skfairrank._utils._typing import ColumnKey, ColumnKeys, Label, TableLike


@dataclass(frozen=True)
class QuotaLabels:
    """The `LabelReader` for quotas: each one's labels, and last those of `held_col` if it is set.

    While fitting there are only `quotas`, and afterwards only `fitted`. `fitted_on_features` says
    that fit was given ``sensitive_features``.
    """

    quotas: list[Quota] | None = None
    fitted: list[FittedQuota] | None = None
    fitted_on_features: bool = False
    held_col: ColumnKey = None

    takes_columns = True

    def from_table(self, columns: Columns) -> tuple[list[Labels], list[int]]:
        if self.fitted_on_features:
            _check_named_in_table(columns, self.fitted or [])
        return self._read(columns)

    def from_features(self, sensitive_features: TableLike, n_rows: int) -> list[Labels]:
        return self._read(features_as_columns(sensitive_features, n_rows))[0]

    def _read(self, columns: Columns) -> tuple[list[Labels], list[int]]:
        quotas = self.quotas or [one.quota for one in self.fitted or []]
        # The labels of a column that is only capped are often sellers or authors.
        with_floors = [quota.column for quota in quotas if not only_caps(quota)]
        may_be_ids = [quota.column not in with_floors for quota in quotas]
        labels, used = labels_by_column(columns, [quota.column for quota in quotas], may_be_ids)
        if self.fitted is not None:
            labels = [
                match_labels(own, one.base_shares, one.quota.group, one.multilabel, are_ids)
                for own, one, are_ids in zip(labels, self.fitted, may_be_ids, strict=True)
            ]
        if self.held_col is None:
            return labels, used
        held = _read_held(columns, self.held_col)
        return [*labels, held], [*used, columns.locate(self.held_col, "held_col")]


def _check_named_in_table(columns: Columns, fitted: list[FittedQuota]) -> None:
    """Raise unless X has the quotas' columns by name, where fit had them in `sensitive_features`.

    A position would now mean some other column of X, which would be read as the labels.
    """
    names = {name for name in columns.table.names or () if isinstance(name, str)}
    for one in fitted:
        keys = one.quota.column if isinstance(one.quota.column, list) else [one.quota.column]
        if not names.issuperset(keys):
            raise ValueError(
                f"X has no column named {one.quota.column!r}. At fit the quotas' columns were in "
                f"sensitive_features, so pass that to this call too. {routing_advice()}"
            )


def _read_held(columns: Columns, held_col: ColumnKey) -> Labels:
    """Read the column as labels, so that it can travel with the quotas'. Code 1 is a held row."""
    column = columns.get(held_col, "held_col")
    values = np.asarray(column.values)
    if values.dtype != bool:
        if (is_missing := np.asarray(pd.isna(column.values))).any():
            raise column.make_error(is_missing, "missing", "Mark rows with no offer as False.")
        values = np.asarray(values.tolist())
        # An array of numbers has no other way to hold a boolean column.
        is_numeric = columns.table.is_array and values.dtype.kind in "iuf"
        if (
            len(values)
            and values.dtype != bool
            and not (is_numeric and np.isin(values, (0, 1)).all())
        ):
            raise ValueError(
                f"held_col must name a boolean column, which is True for each row that holds an "
                f"offer. {column.name} has values such as {shown(values[0])}. Make one with a "
                "comparison, such as X['status'] == 'offered'."
            )
    return Labels(values.astype(np.int8), [False, True])


@dataclass(frozen=True)
class ListsAsText(Diagnostic):
    """Every label in a column looks like a list that was turned into text, as `example` does."""

    column: ColumnKeys
    example: Label

    def message(self) -> str:
        return (
            f"Column {self.column!r} holds text such as {self.example!r}. Each whole text counts "
            "as one label, so the quota does not see the labels inside it. Parse the text back "
            f"into lists. {DASK_TEXT}"
        )


def lists_as_text(fitted: list[FittedQuota], attributes: list[Labels]) -> list[Diagnostic]:
    """Warn of the first column whose lists have become text, as they do in Dask or a CSV file."""
    for one, labels in zip(fitted, attributes, strict=True):
        by_column = [(one.quota.column, labels.names)]
        if isinstance(one.quota.column, list):
            tuples = [name for name in labels.names if isinstance(name, tuple)]
            by_column = list(
                zip(one.quota.column, map(list, zip(*tuples, strict=False)), strict=False)
            )
        for column, names in by_column:
            if names and all(map(is_list_as_text, names)):
                return [ListsAsText(column, names[0])]
    return []
