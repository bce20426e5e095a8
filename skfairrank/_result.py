"""What a re-ranker is asked and what it returns, as plain data that every caller reads."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from skfairrank._input._columns import Columns
from skfairrank._input._rows import Rows
from skfairrank._utils._diagnostics import Diagnostic
from skfairrank._utils._typing import Array, Label


@dataclass(frozen=True)
class FittedInfo:
    """What a fitted re-ranker holds to, on any input.

    Attributes
    ----------
    k : int or None
        Its depth. None is the whole list.
    promise : float or None
        The most underranking that it can cause.
    limit : Fraction or None
        Its ``max_underranking``.
    bounded : list of pairs
        For each quota, or each group that had bounds at fit: its column, and its labels. None
        stands for each label of the column.
    by_quota : bool
        Whether those are quotas.
    lists_at_fit : array
        As from `Queries.sample`.
    """

    k: int | None
    underranking_bound: float | None
    max_underranking: Fraction | None
    bounded: list[tuple[Any, list[Label] | None]]
    by_quota: bool
    lists_at_fit: Array

    def group(self, column: Any = None) -> list[Label] | None:
        """Return the labels of the one group that a column's bounds are about, if there is one."""
        groups = [members for own, members in self.bounded if column is None or own == column]
        return groups[0] if len(groups) == 1 or (groups and self.by_quota) else None


@dataclass(frozen=True)
class Problem:
    """The input as read, and what is asked of each of its lists: None if it has no rows."""

    columns: Columns
    rows: Rows
    constraints: Any
    info: FittedInfo


@dataclass(frozen=True)
class Result:
    """A problem, each row's two ranks, and all that fell short."""

    problem: Problem
    original_rank: Array
    fair_rank: Array
    diagnostics: list[Diagnostic]

    @property
    def columns(self) -> dict[str, Array]:
        return {"original_rank": self.original_rank, "fair_rank": self.fair_rank}


class Engine(NamedTuple):
    """All of a fitted re-ranker that the rest of the package may use."""

    info: FittedInfo
    make_problem: Callable[..., Problem]
    solve: Callable[[Problem], Result]
    finish: Callable[[Result], Any]

    def rank(self, X: Any, sensitive_features: Any = None, qid: Any = None) -> Result:
        return self.solve(self.make_problem(X, sensitive_features, qid))
