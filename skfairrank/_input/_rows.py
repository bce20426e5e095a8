"""Read all that a re-ranker needs of its input."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skfairrank._input._columns import Columns
from skfairrank._input._labels import Labels, as_members, intersect
from skfairrank._input._queries import Queries
from skfairrank._input._scores import Scores, read_scores
from skfairrank._input._spelling import (
    DASK_TEXT,
    canonicalize_labels,
    check_same_type,
    check_spelling,
)
from skfairrank._input._table import Table
from skfairrank._utils._typing import Array, Label

_NO_SCORE = " Name the scores in score_col, or put ScoreTransformer(model) before this step."
_BRACKETS = ("[]", "()", "{}")
ROUTING = (
    "A Pipeline or a search passes it on only after "
    "sklearn.set_config(enable_metadata_routing=True); after a search, call best_estimator_."
)


@dataclass(frozen=True)
class Rows:
    """The scores, labels and queries, and the numbers that settle equal scores, in row order."""

    scores: Scores
    attributes: list[Labels]  # one for each quota, or else just one
    queries: Queries
    ascending: bool
    ties: Array | None = None

    @property
    def labels(self) -> Labels:
        return self.attributes[0]

    def __len__(self) -> int:
        return len(self.scores.values)

    def signed_score(self) -> Array:
        """Return the scores as floats, higher being better."""
        values = self.scores.values.astype(np.float64, copy=False)
        return -values if self.ascending else values

    def tied(self, by_score: Array) -> Array | None:
        """Number each run of rows that only row order tells apart, in row order. None if no tie."""
        differs = np.zeros(len(by_score), dtype=bool)
        differs[self.queries.offsets[:-1]] = True
        for values in (self.scores.sortable, self.ties):
            if values is not None:
                ordered = values[by_score]
                differs[1:] |= ordered[1:] != ordered[:-1]
        if differs.all():
            return None
        runs = np.empty_like(by_score)
        runs[by_score] = differs.cumsum() - 1
        return runs


def read_lists(columns: Columns, qid: Any, query_col: Any, required: bool) -> Queries:
    queries = columns.queries(qid, query_col)
    if queries.codes is None and required:
        raise ValueError(
            "qid was given at fit but not now, and lists are never pooled silently. Pass "
            f"qid= again (one value throughout for a single list). {ROUTING}"
        )
    return queries


def read_score_column(columns: Columns, score_col: Any, used: list[int]) -> Scores:
    """Read the scores. `used` are the columns that hold something else."""
    table = columns.table
    if table.is_vector:
        position = 0
    elif score_col is not None or table.names or columns.names_at_fit:
        key = "score" if score_col is None else score_col
        position = columns.locate(key, "score_col", _NO_SCORE)
    elif (position := table.n_columns - 1) in used:
        raise ValueError(
            f"The array's last column (n_features={table.n_columns}) holds groups, queries or "
            f"ties, so it cannot also be the default score.{_NO_SCORE}"
        )
    return read_scores(table.column(position))


def match_labels(
    labels: Labels, known: dict[Label, Any], named: Any = None, multilabel: bool = False
) -> Labels:
    """Check that new labels are written as those at fit were.

    `named` is the parameter that names a group. `multilabel` is whether rows had several labels.
    """
    if multilabel and labels.row_index is None:
        as_text = [name for name in labels.names if str(name)[:1] + str(name)[-1:] in _BRACKETS]
        if as_text:
            raise ValueError(
                f"The cells held lists of labels at fit, and now hold text such as {as_text[0]!r}. "
                f"Parse that back into lists. {DASK_TEXT}"
            )
    if not known or all(name in known for name in labels.names):
        return labels
    if _width(next(iter(known))) == 1 and not any(map(_width, labels.names)):
        return match_labels(intersect([labels]), known, named)
    labels = replace(labels, names=canonicalize_labels(labels.names, known))
    if new := [name for name in labels.names if name not in known]:
        check_same_type(labels.names, known, [] if named is None else as_members(named, "group"))
        check_spelling([*known, *new])
    return labels


def check_not_ranks(table: Table) -> None:
    """Refuse an array whose last two columns hold the same run of ranks 1, 2, 3, ..."""
    if not table.is_array or table.n_columns < 3:
        return
    try:
        first, second = np.asarray(table.data[:, -2:], dtype=float).T
    except (TypeError, ValueError):
        return
    if not (first.min() == second.min() == 1 and 10 <= first.max() == second.max() <= len(first)):
        return
    counts = np.bincount(first.astype(np.int64))[1:]
    if (np.diff(counts) <= 0).all() and np.array_equal(np.sort(first), np.sort(second)):
        raise ValueError(
            "The array's last two columns look like another re-ranker's output, and would be "
            "ranked worst first. To chain, set score_col=-1 and ascending=True; if the last "
            "column is a score after all, set score_col=-1."
        )


def _width(label: Label) -> int:
    return len(label) if isinstance(label, tuple) else 0
