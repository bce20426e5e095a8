"""The audit's tables of single rows: those that left the top k, entered it, or lost most."""

from dataclasses import dataclass
from operator import add
from typing import Annotated

import numpy as np
import pandas as pd

from skfairrank._input._labels import Labels
from skfairrank._utils._typing import Array, BoolArray, FloatArray, IntArray
from skfairrank.inspection._audit_input import AuditInput
from skfairrank.inspection._merging import Tally


@dataclass(frozen=True)
class MovedRows(Tally):
    """Some rows of X. Each field has an element for every piece, to be joined once.

    The columns stay arrays until then, so that their types do not depend on the pieces.
    """

    indexes: Annotated[list[pd.Index], add]
    columns: Annotated[list[dict[str, Array | pd.Index]], add]

    def table(self, worst: int | None = None) -> pd.DataFrame:
        """Tabulate the rows under the index of X, or only the `worst` so many by underranking."""
        index = _joined(self.indexes)
        columns = {name: _joined([one[name] for one in self.columns]) for name in self.columns[0]}
        if worst is not None:
            kept = np.argsort(-columns["underranking"], kind="stable")[:worst]
            index, columns = index[kept], {name: one[kept] for name, one in columns.items()}
        if not (is_ranked := columns.pop("is_ranked")).all():
            columns["fair_rank"] = np.where(is_ranked, columns["fair_rank"], np.nan)
        return pd.DataFrame(columns).set_axis(index)


def _joined(parts: list[Array | pd.Index]) -> Array | pd.Index:
    first, *rest = parts
    if not rest:
        return first
    return first.append(rest) if isinstance(first, pd.Index) else np.concatenate(parts)


def most_demoted(data: AuditInput, labels: Labels, ratio: FloatArray, most: int) -> MovedRows:
    """Describe the `most` rows with the highest underranking, which is `ratio`."""
    rows = np.flatnonzero(ratio > 1)
    if len(rows) > most:
        rows = rows[ratio[rows] >= np.partition(ratio[rows], -most)[-most]]
    rows = rows[np.argsort(-ratio[rows], kind="stable")[:most]]
    return _describe(data, labels, rows, underranking=ratio[rows])


def moved_rows(data: AuditInput, labels: Labels, marked: BoolArray) -> MovedRows:
    """Describe the marked rows, in original order, for `AuditReport.left` or `entered`."""
    rows = np.flatnonzero(marked)
    rows = rows[np.argsort(data.original.slot[rows])]
    return _describe(data, labels, rows, score=data.trace.origin.problem.rows.scores.values[rows])


def _describe(data: AuditInput, labels: Labels, rows: IntArray, **more: Array) -> MovedRows:
    """Collect these rows' query, labels and ranks, followed by `more` columns."""
    queries, fair = data.rows.queries, data.fair
    names = np.fromiter([*labels.names, None], dtype=object)
    if labels.row_index is None:
        groups = names[labels.codes[rows]]
    else:
        ends = (labels.row_index.searchsorted(rows + side).tolist() for side in (0, 1))
        held = (tuple(names[labels.codes[a:b]]) for a, b in zip(*ends, strict=True))
        groups = np.fromiter(held, dtype=object)
    columns = {
        **({} if queries.codes is None else {"query": queries.ids[queries.codes[rows]]}),
        "group": groups,
        "original_rank": data.original.rank[rows],
        "fair_rank": fair.rank[rows],
        "is_ranked": fair.is_ranked[rows],
    }
    return MovedRows([data.trace.last.problem.columns.table.index[rows]], [columns | more])
