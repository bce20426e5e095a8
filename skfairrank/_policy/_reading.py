"""Read a table as `Rows`, at fit and after it."""

import math
from dataclasses import dataclass
from typing import Protocol

from skfairrank._input._columns import Columns, feature_columns, names_a_column
from skfairrank._input._labels import Labels, read_labels
from skfairrank._input._rows import (
    Rows,
    match_labels,
    read_lists,
    read_score_column,
    routing_advice,
)
from skfairrank._input._scores import read_ties
from skfairrank._input._table import Column, Table
from skfairrank._utils._typing import ArrayLike, ColumnKey, ColumnKeys, Group, Label, TableLike


class LabelReader(Protocol):
    """Reads a re-ranker's sensitive attributes. After fit, it gives them the form they had then."""

    @property
    def takes_columns(self) -> bool:
        """Whether one item's labels may take several columns of ``sensitive_features``."""

    def from_table(self, columns: Columns) -> tuple[list[Labels], list[int]]:
        """Read each attribute from X. Also return the positions of the columns that were used."""

    def from_features(self, sensitive_features: TableLike, n_rows: int) -> list[Labels]:
        """Read each attribute from ``sensitive_features``."""


@dataclass(frozen=True)
class GroupLabels:
    """The `LabelReader` of the re-rankers that put each row in one group.

    Attributes
    ----------
    column, protected
        The parameters ``sensitive_col`` and ``protected``.
    order : list or None
        The columns of an intersection as fit saw them, which is the order of its tuples.
    known : dict or None
        The base shares from fit, whose keys are the labels seen. None while fitting.
    are_ids : bool
        Whether all labels have the same cap. There may then be any number of them, and none has to
        be matched with those seen at fit.
    """

    column: ColumnKeys
    protected: Group
    order: list[ColumnKey] | None
    known: dict[Label, float] | None = None
    are_ids: bool = False

    @property
    def takes_columns(self) -> bool:
        return isinstance(next(iter(self.known or [None])), tuple)

    def from_table(self, columns: Columns) -> tuple[list[Labels], list[int]]:
        if self.column is None:
            raise ValueError(
                "The re-ranker needs the groups: set sensitive_col, or pass sensitive_features= to "
                f"this call. {routing_advice()}"
            )
        source, used = columns.get_one_or_many(self.column, "sensitive_col")
        return self._encode(source), used

    def from_features(self, sensitive_features: TableLike, n_rows: int) -> list[Labels]:
        return self._encode(feature_columns(sensitive_features, n_rows, self.order))

    def _encode(self, source: Column | list[Column]) -> list[Labels]:
        if self.are_ids:
            return [read_labels(source, math.inf, may_be_ids=True)]
        return [match_labels(read_labels(source), self.known or {}, self.protected)]


@dataclass(frozen=True)
class Reader:
    """Where a re-ranker finds the labels, scores, queries and ties.

    `has_queries` says that fit saw queries. The other fields are the parameters of those names.
    """

    labels: LabelReader
    score_col: ColumnKey
    query_col: ColumnKey
    tie_col: ColumnKey
    ascending: bool
    has_queries: bool

    def rows(
        self, columns: Columns, sensitive_features: TableLike | None, qid: ArrayLike | None
    ) -> Rows:
        """Read a table. `sensitive_features` and `qid` take the place of its columns."""
        if sensitive_features is None:
            labels, used = self.labels.from_table(columns)
        else:
            labels, used = self.labels.from_features(sensitive_features, columns.table.n_rows), []
        queries = read_lists(columns, qid, self.query_col, self.has_queries)
        if qid is None and names_a_column(self.query_col):
            used.append(columns.locate(self.query_col, "query_col"))
        ties = None
        if self.tie_col is not None:
            used.append(columns.locate(self.tie_col, "tie_col"))
            ties = read_ties(columns.table.column(used[-1]))
        scores = read_score_column(columns, self.score_col, used)
        return Rows(scores, labels, queries, self.ascending, ties)

    def items(self, items: TableLike) -> tuple[TableLike, list[Labels]]:
        """Read a `ScoreMatrix`'s items. Return them as `top_k` takes them, and their labels."""
        table = Table(items, "items")
        if not has_labels_in_column(table, getattr(self.labels, "column", None)):
            return items, self.labels.from_features(items, table.n_rows)
        labels, used = self.labels.from_table(Columns(table))
        return table.select(used), labels


def has_labels_in_column(items: Table, sensitive_col: ColumnKeys) -> bool:
    """Tell whether a `ScoreMatrix`'s items stand for X, and not for ``sensitive_features``."""
    return sensitive_col is not None and not items.is_vector
