"""What Dask and Spark share: checking the call, and ranking a batch on a worker.

A *batch* is the rows that one task gets: some whole queries, in the order of the frame.
"""

import copy
import re
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd
from pandas.api.extensions import ExtensionArray

from skfairrank._input._columns import names_a_column
from skfairrank._utils._typing import ColumnKey, IntArray, TableLike
from skfairrank._utils._warn import warn
from skfairrank.exceptions import RankingWarning
from skfairrank.rerankers._base import BaseReRanker
from skfairrank.rerankers._reserves import ReserveReRanker

# How `Column.make_error` points to a row, and how other messages count what they were given.
_ROW_NUMBER = re.compile(
    r"in [\d,]+ of [\d,]+ rows; the first is row \d+ \(counting from 0\), with"
)
_COUNT = re.compile(r"\d (rows?|lists?|more)\b")


@dataclass(frozen=True)
class Job:
    """All that a worker needs to rank a batch. It is pickled and sent with each task.

    Attributes
    ----------
    reranker : BaseReRanker
        A copy of the user's. The frame is ranked lazily, and fitting the original again in the
        meantime must not change the result.
    tie_col, strict
        As in `rank_dask`.
    query : int
        The position of the query column in the frame.
    """

    reranker: BaseReRanker
    tie_col: ColumnKey
    strict: bool
    query: int

    def rank(self, table: TableLike) -> dict[str, IntArray | ExtensionArray]:
        """Return the columns to add to a batch: the two ranks, and the reserve if there is one."""
        try:
            result = self.reranker._solve(self.reranker._make_problem(table, tie_col=self.tie_col))
        except ValueError as error:
            error.args = (_for_a_batch(str(error)),)
            raise
        messages = [_for_a_batch(diagnostic.message()) for diagnostic in result.diagnostics]
        if self.strict and messages:
            raise RankingWarning(" ".join(messages))
        for message in messages:
            warn(message)
        if isinstance(self.reranker, ReserveReRanker):
            return {**result.columns, "reserve": self.reranker._reserve_names(result)}
        return result.columns


def _for_a_batch(message: str) -> str:
    """Reword a message about a batch, so that its numbers are not taken for the whole frame's.

    A row's position in a batch is of no use to anyone, so it goes. A count stays, with a note.
    """
    message = _ROW_NUMBER.sub("in some rows, one of them with", message)
    if _COUNT.search(message):
        message += " (Counted in one batch of queries, not in the whole frame.)"
    return message


def make_job(
    reranker: object, columns: Iterable[ColumnKey], tie_col: ColumnKey, strict: bool
) -> Job:
    """Check the call against the frame's column names, and return the job for the workers.

    A mistake such as a missing column thus fails at once, rather than later on a worker.
    """
    if not isinstance(reranker, BaseReRanker):
        raise TypeError(
            f"Expected a fitted re-ranker; got {type(reranker).__name__}. For a Pipeline, score "
            "the frame first, and pass the last step."
        )
    by_query = names_a_column(reranker.query_col)
    # Quotas and reserves name their own columns, so their re-rankers have no sensitive_col.
    lacks_labels = hasattr(reranker, "sensitive_col") and reranker.sensitive_col is None
    if not by_query or lacks_labels:
        raise ValueError(
            "A distributed frame is ranked by its columns, so the re-ranker needs sensitive_col "
            "and query_col. One list must fit on one worker: collect it, and call transform."
        )
    # Reading a table with no rows checks that the re-ranker is fitted, and finds its columns.
    found = reranker._make_problem(pd.DataFrame(columns=columns), tie_col=tie_col).columns
    query = found.locate(reranker.query_col, "query_col")
    return Job(copy.deepcopy(reranker), tie_col, strict, query)
