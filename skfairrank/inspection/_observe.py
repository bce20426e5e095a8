"""Run an estimator as a user would, and read back what it returned."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from skfairrank._input._rows import Rows
from skfairrank._input._table import Column, Table
from skfairrank._result import Problem
from skfairrank._shortfalls import Shortfall
from skfairrank._steps import engine_of, given, run_steps, split_steps
from skfairrank.exceptions import RankingWarning
from skfairrank.metrics._ranking import Ranking
from skfairrank.rerankers._base import BaseReRanker


@dataclass(frozen=True)
class Observed:
    head: list[Any]
    name: str
    problem: Problem
    original: Ranking
    fair: Ranking
    shortfalls: list[Shortfall]

    @property
    def rows(self) -> Rows:
        return self.problem.rows


def observe(estimator: Any, X: Any, sensitive_features: Any, qid: Any) -> Observed:
    head, reranker = split_steps(estimator)
    metadata = given(sensitive_features=sensitive_features, qid=qid)
    X = run_steps(head, X, metadata)
    result = engine_of(reranker).rank(X, **metadata)
    rows, name = result.problem.rows, type(reranker).__name__
    if not len(rows):
        raise ValueError("X has no rows, so there is nothing to inspect.")
    try:
        ranks = [Column(values, title) for title, values in result.columns.items()]
        if type(reranker).transform is not BaseReRanker.transform:
            ranks = _ranks_from_transform(reranker, X, metadata, len(rows))
        original, fair = (Ranking.check(column, rows.queries) for column in ranks)
        if not _follows_scores(original, rows):
            raise ValueError("original_rank is not the order of the scores, then of the ties.")
    except ValueError as error:
        raise ValueError(f"The output of {name} is wrong. {error}") from None
    return Observed(head, name, result.problem, original, fair, result.shortfalls)


def _ranks_from_transform(
    reranker: BaseReRanker, X: Any, metadata: dict[str, Any], n_rows: int
) -> list[Column]:
    """Read what a subclass with a `transform` of its own hands its users."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RankingWarning)
        output = Table(reranker.transform(X, **metadata))
    if output.n_rows != n_rows:
        raise ValueError(f"It has {output.n_rows:,} rows, and X has {n_rows:,}.")
    names = ["original_rank", "fair_rank"]
    positions = [output.names.index(name) for name in names] if output.names else [-2, -1]
    return [output.column(position) for position in positions]


def _follows_scores(original: Ranking, rows: Rows) -> bool:
    order = original.in_order(np.arange(len(rows)))
    above, below = order[:-1], order[1:]
    right = above < below
    for values, ascending in ((rows.ties, True), (rows.scores.sortable, rows.ascending)):
        if values is not None:
            first, second = values[above], values[below]
            right = np.where(first == second, right, (first < second) == ascending)
    right[original.queries.offsets[1:-1] - 1] = True
    return bool(right.all())
