"""Divide what is to be inspected into *pieces*, each of which has whole lists.

A table is a single piece. A `ScoreMatrix` has a piece for each batch of users, so that its long
table is never built whole.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from skfairrank._input._cells import (
    check_top_reaches,
    count_unmasked,
    ranks_from_top,
    read_top,
    without_unlisted_labels,
)
from skfairrank._input._score_matrix import ScoreMatrix, check_no_metadata
from skfairrank._input._table import Column
from skfairrank._pipeline._steps import matrix_reranker
from skfairrank._pipeline._trace import trace_batch
from skfairrank._utils._typing import ArrayLike, ColumnKey, Metadata, TableLike
from skfairrank.inspection._audit_input import AuditInput, read_audit_input, with_ranking
from skfairrank.rerankers._batches import ranked_batches


class Piece(NamedTuple):
    """Some whole lists, and their part of y."""

    data: AuditInput
    y: ArrayLike | None


class MatrixPieces:
    """The pieces of a `ScoreMatrix`. Each loop over them ranks the matrix again."""

    def __init__(
        self,
        estimator: BaseEstimator,
        matrix: ScoreMatrix,
        y: object,
        top: ArrayLike | None,
        k: int | None,
    ) -> None:
        self.reranker, self._y = matrix_reranker(estimator), y
        self._k = k or self.reranker._info().k
        self.ascending = self.reranker._ascending
        self._top = None if top is None else read_top(top, matrix, self.ascending)
        self.n_users_by_item = count_unmasked(matrix, self.ascending)[1]
        self.matrix = without_unlisted_labels(matrix, self.n_users_by_item > 0)

    def __iter__(self) -> Iterator[Piece]:
        for batch in ranked_batches(self.reranker, self.matrix, self._y):
            trace = trace_batch(self.reranker, batch)
            if self._top is None:
                yield Piece(with_ranking(trace, None), batch.relevance)
                continue
            ranks = ranks_from_top(self._top, batch.cells, batch.users)
            data = with_ranking(trace, Column(ranks, "top"))
            needed = np.maximum(data.fair.depths(self._k), trace.last.problem.constraints.depth)
            check_top_reaches(data.fair.n_ranked, needed, data.rows.queries)
            yield Piece(data, batch.relevance)


def read_pieces(
    estimator: BaseEstimator,
    X: TableLike | ScoreMatrix,
    y: ArrayLike | None,
    metadata: Metadata,
    rank: ColumnKey | ArrayLike,
    top: ArrayLike | None,
    k: int | None,
) -> list[Piece] | MatrixPieces:
    """Check the arguments of `audit` or of a display, and return the pieces of X."""
    if not isinstance(X, ScoreMatrix):
        if top is not None:
            raise ValueError(
                "top holds each user's item numbers, so it needs a ScoreMatrix as X. For a table, "
                "pass each row's rank as rank=."
            )
        return [Piece(read_audit_input(estimator, X, metadata, rank), y)]
    if rank is not None:
        raise ValueError(
            "rank holds a rank for each row of a table, so it cannot go with a ScoreMatrix. Pass "
            "top=, with a row of item numbers for each user, best first."
        )
    check_no_metadata(**metadata)
    return MatrixPieces(estimator, X, y, top, k)
