"""`Policy`, and the steps of ranking that are the same under every kind of rule.

`transform` goes from a table to a `Problem` (`read`), and from that to a `Result` (`solve`).
`argsort` and `top_k` take bare arrays, and join in at `rerank`.
"""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, NamedTuple

import numpy as np

from skfairrank._algorithms._lists import best_first, best_first_in_batches, both_ranks
from skfairrank._base import Layout
from skfairrank._input._columns import Columns
from skfairrank._input._labels import Labels
from skfairrank._input._matrix import check_not_matrix, hinting_at_matrix, is_masked
from skfairrank._input._queries import Queries, ranks_within
from skfairrank._input._rows import Rows
from skfairrank._input._score_matrix import ScoreMatrix
from skfairrank._policy._reading import Reader
from skfairrank._quota._matrix import ConstraintMatrix
from skfairrank._quota._reserves import Seating
from skfairrank._result import ConstraintsT, FittedInfo, Problem, Result
from skfairrank._utils._diagnostics import Diagnostic, MaskedRowPromoted
from skfairrank._utils._typing import ArrayLike, ColumnKey, IntArray, TableLike


def policy_of(reranker: Any) -> "Policy":
    """Return a re-ranker's policy, or raise NotFittedError."""
    return reranker._fitted_policy()  # noqa: SLF001


def with_policy(reranker: Any, policy: "Policy") -> Any:
    """Return a copy of a fitted re-ranker that ranks by `policy`, until a parameter is set."""
    other = copy(reranker)
    vars(other)["_policy"] = policy
    return other


class Reranked(NamedTuple):
    """What `Policy.rerank` returns.

    Attributes
    ----------
    order : int array
        Positions in `by_score`, so that ``by_score[order]`` is the row at each fair rank.
    diagnostics : list of Diagnostic
        What to warn of.
    seating : Seating or None
        Under reserves, who got which seat.
    """

    order: IntArray
    diagnostics: list[Diagnostic]
    seating: Seating | None = None

    @property
    def n_seated(self) -> IntArray | None:
        """As in `Result`."""
        return None if self.seating is None else self.seating.filled.sum(axis=1)


@dataclass(frozen=True)
class CandidateSpec:
    """The rule for pruning: keep the best `keep` items of each class.

    Attributes
    ----------
    classes : int array
        Each item's class, from 0 to `n_classes` - 1.
    n_classes : int
    keep : int or None
        None keeps every item.
    counted : bool
        Whether the bounds depend on how many items of each class a list has, as with
        ``base="list"``. Those numbers then have to be carried past the pruning.
    caps : ConstraintMatrix or None
        Caps that were left out of the classes. `rows_needed` explains these cross caps.
    min_feasible : int
        With cross caps, the items kept of a class are enough only if this many of them fit within
        those caps together.
    """

    classes: IntArray
    n_classes: int
    keep: int | None
    counted: bool
    caps: ConstraintMatrix | None = None
    min_feasible: int = 0

    @classmethod
    def keep_all(cls, n_items: int) -> "CandidateSpec":
        return cls(np.zeros(n_items, dtype=np.int64), 1, None, False)


class Top(NamedTuple):
    """The top k of some lists.

    Attributes
    ----------
    items : int array with a row for each list
        Its items at ranks 1, 2, ... From a policy these are candidates, with -1 at an empty rank.
    diagnostics : list of Diagnostic
    n_seated : int array or None
        As in `Result`.
    """

    items: IntArray
    diagnostics: list[Diagnostic]
    n_seated: IntArray | None = None


@dataclass(frozen=True, eq=False)
class Policy(ABC, Generic[ConstraintsT]):
    """A fitted re-ranker's rule, and ranking by it.

    It never changes, and is not stored: the estimator builds it again when it is unpickled, and
    when a parameter is set. To try another rule on the same input, use `dataclasses.replace`.

    Attributes
    ----------
    layout : Layout
        The columns that fit saw.
    reader : Reader
    info : FittedInfo
    """

    layout: Layout
    reader: Reader
    info: FittedInfo

    added_columns: ClassVar = ["original_rank", "fair_rank"]
    leaves_seats_empty: ClassVar = False  # whether its results have `n_seated`

    # What a subclass must write.

    @abstractmethod
    def constraints(self, attributes: list[Labels], queries: Queries) -> ConstraintsT:
        """Work out what each of these lists has to meet."""

    @abstractmethod
    def top_k_constraints(
        self, attributes: list[Labels], queries: Queries, k: int
    ) -> tuple[ConstraintsT, list[Diagnostic]]:
        """Return the constraints that bear on the top k, and a warning if it ends before them."""

    @abstractmethod
    def candidates(self, attributes: list[Labels], k: int) -> CandidateSpec:
        """Sort the items into classes, and say how many of each are sure to decide the top k."""

    @abstractmethod
    def rerank(self, rows: Rows, constraints: ConstraintsT, by_score: IntArray) -> Reranked:
        """Put every list in fair order. `by_score` has the rows, list after list, best first."""

    # What a subclass may write.

    def last_rank_of_top(self, k: int) -> int | None:
        """Return a rank that the whole original top k is sure to stay within, on every list.

        It also has to be at least the last rank with promised bounds. The scorers then rank a
        `ScoreMatrix` only that far. None has them rank whole lists.
        """
        return None

    def rank_one(
        self,
        scores: TableLike,
        sensitive_features: TableLike,
        k: int | None,
        qid: ArrayLike | None,
        tie_breaker: ArrayLike | None,
    ) -> IntArray | None:
        """Answer `top_k`, or `argsort` if k is None, by a faster route. None declines."""
        return None

    def check_fit(self, queries: Queries) -> list[Diagnostic]:
        """Check the rule against the lists seen at fit. Return what to warn of."""
        return []

    def new_labels(self, labels: Labels) -> list[Diagnostic]:
        """Return a warning about labels that fit did not see, if they need one."""
        return []

    @property
    def needs_ids(self) -> bool:
        """Whether a list's constraints depend on its query id."""
        return False

    def pandas_columns(self, result: Result[ConstraintsT]) -> dict[str, Any]:
        """Return the `added_columns`, as a pandas frame holds them."""
        return result.columns

    # The steps that all policies share.

    def read(
        self,
        X: TableLike,
        sensitive_features: TableLike | None = None,
        qid: ArrayLike | None = None,
        tie_col: ColumnKey = None,
    ) -> Problem[ConstraintsT]:
        """Read the input and work out its constraints. `tie_col` overrides the parameter."""
        if isinstance(X, ScoreMatrix):
            raise TypeError(
                "This takes a table with a row for each item to rank. For a ScoreMatrix, call "
                "reranker.top_k(matrix), which returns each user's items in fair order."
            )
        reader = self.reader if tie_col is None else replace(self.reader, tie_col=tie_col)
        check_not_matrix(X, sensitive_features, reader.score_col, self.layout.is_vector)
        with hinting_at_matrix(X):
            columns = self.layout.columns(X)
            rows = reader.rows(columns, sensitive_features, qid)
        return self.problem(columns, rows)

    def problem(self, columns: Columns, rows: Rows) -> Problem[ConstraintsT]:
        """Work out the constraints on rows that have been read already."""
        constraints = self.constraints(rows.attributes, rows.queries) if len(rows) else None
        return Problem(columns, rows, constraints, self.info)

    def solve(self, problem: Problem[ConstraintsT]) -> Result[ConstraintsT]:
        """Sort each list by score, re-rank it, and give each row its two ranks."""
        rows = problem.rows
        if not len(rows):
            return Result(problem, np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64), [])
        queries, scores = rows.queries, rows.scores.sortable
        if queries.together and queries.codes is not None:
            by_score = best_first_in_batches(
                scores, rows.ascending, queries.codes, rows.ties, queries.offsets
            )
        else:
            by_score = best_first(scores, rows.ascending, queries.codes, rows.ties)
        found = self.rerank_whole(rows, problem.constraints, by_score)
        ranks = both_ranks(by_score, found.order, queries.offsets)
        return Result(problem, *ranks, found.diagnostics, found.seating, found.n_seated)

    def rerank_whole(self, rows: Rows, constraints: ConstraintsT, by_score: IntArray) -> Reranked:
        """Re-rank whole lists, and add the warnings that only whole lists can give."""
        order, diagnostics, seating = self.rerank(rows, constraints, by_score)
        masked = _masked_rows_promoted(rows, by_score, order, self.info.k)
        return Reranked(order, [*self.new_labels(rows.labels), *diagnostics, *masked], seating)

    def rerank_top_k(self, rows: Rows, k: int) -> Top:
        """Re-rank the candidates that `top_k` kept, which are sorted. Return the first k ranks."""
        constraints, cut = self.top_k_constraints(rows.attributes, rows.queries, k)
        found = self.rerank(rows, constraints, np.arange(len(rows)))
        offsets, sizes = rows.queries.offsets, rows.queries.sizes
        places = offsets[:-1, None] + np.arange(min(k, sizes.max()))
        top = found.order.take(places, mode="clip")
        if sizes.min() < k:
            top[places >= offsets[1:, None]] = -1
        return Top(top, found.diagnostics + cut, found.n_seated)


def _masked_rows_promoted(
    rows: Rows, by_score: IntArray, order: IntArray, k: int | None
) -> list[Diagnostic]:
    """Warn if the bounds lifted a masked row, such as one scored -inf, into the top k."""
    values, offsets = rows.scores.values, rows.queries.offsets
    if not np.count_nonzero(masked := is_masked(values, rows.ascending)):
        return []
    if rows.ascending:
        masked &= values > 0  # -inf comes first here by its score, and not by the bounds
    ranked = by_score[order]
    masked, ranks = masked[ranked], ranks_within(offsets)
    last_real = np.maximum.reduceat(ranks * ~masked, offsets[:-1]).repeat(rows.queries.sizes)
    lifted = masked & (ranks < last_real) & (ranks <= (k or np.inf))
    if not (n_lists := int(np.count_nonzero(np.add.reduceat(lifted, offsets[:-1])))):
        return []
    return [MaskedRowPromoted(n_lists, len(rows.queries), float(values[ranked[lifted][0]]))]
