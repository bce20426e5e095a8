"""What Dask and Spark share: the job as it was at the call, and ranking a batch on a worker."""

import copy
from dataclasses import dataclass
from typing import Any

import pandas as pd

from skfairrank._input._columns import names_a_column
from skfairrank._pipeline._steps import engine_of
from skfairrank._utils._messages import emit_warnings, format_message
from skfairrank._utils._typing import Array
from skfairrank.exceptions import RankingWarning
from skfairrank.rerankers._base import BaseReRanker


@dataclass(frozen=True)
class Job:
    """A copy of the re-ranker, which a later fit cannot change, and its query column's position."""

    reranker: BaseReRanker
    tie_col: Any
    strict: bool
    query: int

    def rank(self, table: Any, qid: Any = None) -> dict[str, Array]:
        engine = engine_of(self.reranker)
        result = engine.solve(engine.make_problem(table, qid=qid, tie_col=self.tie_col))
        if self.strict and result.diagnostics:
            raise RankingWarning(" ".join(map(format_message, result.diagnostics)))
        emit_warnings(result.diagnostics)
        return result.columns


def make_job(reranker: Any, columns: Any, tie_col: Any, strict: bool) -> Job:
    """Check the call, so that it fails here rather than on a worker."""
    if not isinstance(reranker, BaseReRanker):
        raise TypeError(
            f"Expected a fitted re-ranker; got {type(reranker).__name__}. For a Pipeline, score "
            "the frame first, and pass the last step."
        )
    by_query = names_a_column(reranker.query_col)
    if not by_query or getattr(reranker, "sensitive_col", "in the quotas") is None:
        raise ValueError(
            "A distributed frame is ranked by its columns, so the re-ranker needs sensitive_col "
            "and query_col. One list must fit on one worker: collect it, and call transform."
        )
    found = engine_of(reranker).make_problem(pd.DataFrame(columns=columns), tie_col=tie_col).columns
    query = found.locate(reranker.query_col, "query_col")
    return Job(copy.deepcopy(reranker), tie_col, strict, query)
