"""Run an estimator as a user would, and read back what it returned."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from skfairrank._input._table import Table
from skfairrank.exceptions import RankingWarning
from skfairrank.metrics._ranking import Ranking
from skfairrank.model_selection._steps import given, run_steps, split_steps
from skfairrank.rerankers._base import BaseReRanker, Rows


@dataclass(frozen=True)
class Observed:
    head: list[Any]
    reranker: BaseReRanker
    rows: Rows
    index: Any
    original: Ranking
    fair: Ranking
    warned: list[str]


def observe(estimator: Any, X: Any, sensitive_features: Any, qid: Any) -> Observed:
    head, reranker = split_steps(estimator)
    metadata = given(sensitive_features=sensitive_features, qid=qid)
    X = run_steps(head, X, metadata)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RankingWarning)
        output = Table(reranker.transform(X, **metadata))
    for other in caught:
        if not issubclass(other.category, RankingWarning):
            warnings.warn(other.message, stacklevel=3)
    warned = [str(one.message) for one in caught if issubclass(one.category, RankingWarning)]

    table = Table(X)
    rows = reranker._read(table, sensitive_features, qid)
    wrong = f"The output of {type(reranker).__name__} is wrong."
    if output.n_rows != table.n_rows:
        raise ValueError(f"{wrong} It has {output.n_rows:,} rows, and X has {table.n_rows:,}.")
    if not table.n_rows:
        raise ValueError("X has no rows, so there is nothing to inspect.")
    names = ["original_rank", "fair_rank"]
    positions = [output.names.index(name) for name in names] if output.names else [-2, -1]
    try:
        original, fair = (Ranking.check(output.column(i), rows.queries) for i in positions)
    except ValueError as error:
        raise ValueError(f"{wrong} {error}") from None
    if not _follows_scores(original, rows.scores.sortable, reranker._ascending):
        raise ValueError(f"{wrong} original_rank is not the order of the scores, then of the rows.")
    return Observed(head, reranker, rows, table.index, original, fair, warned)


def _follows_scores(original: Ranking, scores: Any, ascending: bool) -> bool:
    rows = original.in_order(np.arange(len(scores)))
    ordered = scores[rows]
    above, below = ordered[:-1], ordered[1:]
    right = (above < below) if ascending else (above > below)
    right |= (above == below) & (rows[:-1] < rows[1:])
    right[original.queries.offsets[1:-1] - 1] = True
    return bool(right.all())
