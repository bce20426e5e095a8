"""A re-ranker's input and output as plain data, which the scorers, audit and plots all read."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Generic, TypeVar

import numpy as np

from skfairrank._input._columns import Columns
from skfairrank._input._ranking import Ranking
from skfairrank._input._rows import Rows
from skfairrank._quota._reserves import Seating
from skfairrank._utils._diagnostics import Diagnostic
from skfairrank._utils._typing import BoolArray, ColumnKeys, IntArray, Label

ConstraintsT = TypeVar("ConstraintsT")


@dataclass(frozen=True)
class Attribute:
    """A sensitive attribute: its column, and the labels of each group that is bounded on it.

    A re-ranker with share bounds has one attribute. `QuotaReRanker` has one for each quota, with
    either one group or, where the quota applies to each label separately, none. `cap_on_each`
    is the cap in seats that a quota, or spacing, states for each label. `can_bind` is False where
    the bounds ask nothing of any list.
    """

    column: ColumnKeys
    groups: list[list[Label]]
    cap_on_each: int | None = None
    can_bind: bool = True


@dataclass(frozen=True)
class FittedInfo:
    """What is known about a fitted re-ranker before it sees any input.

    Attributes
    ----------
    k : int or None
        The number of top ranks that it constrains. None is the whole list.
    underranking_bound : float or None
        The most underranking that it can cause on any input, if it promises a figure.
    max_underranking : Fraction or None
        The user's limit on underranking.
    attributes : list of Attribute
        In the order of `Rows.attributes`.
    lists_at_fit : int array
        The sizes of some lists seen at fit, from `Queries.sample`. A scorer compares them with its
        own lists, to notice cross-validation that has split a query.
    """

    k: int | None
    underranking_bound: float | None
    max_underranking: Fraction | None
    attributes: list[Attribute]
    lists_at_fit: IntArray

    def attribute_of(self, column: ColumnKeys) -> int | None:
        """Return the number of the first attribute on this column. No column means the first."""
        numbers = range(len(self.attributes))
        return next((n for n in numbers if column in (None, self.attributes[n].column)), None)

    def column(self, column: ColumnKeys = None) -> ColumnKeys:
        """Return this column, or if it is None, that of the first attribute."""
        return self.attributes[0].column if column is None else column

    def group(self, column: ColumnKeys = None) -> list[Label] | None:
        """Return the labels of the bounded group on a column, if there is exactly one."""
        number = self.attribute_of(column)
        groups = [] if number is None else self.attributes[number].groups
        return groups[0] if len(groups) == 1 else None


@dataclass(frozen=True)
class Problem(Generic[ConstraintsT]):
    """The input as read, and the constraints on its lists. With no rows, there are none."""

    columns: Columns
    rows: Rows
    constraints_or_none: ConstraintsT | None
    info: FittedInfo

    @property
    def constraints(self) -> ConstraintsT:
        if self.constraints_or_none is None:
            raise ValueError("X has no rows, so there is nothing to inspect.")
        return self.constraints_or_none


@dataclass(frozen=True)
class Result(Generic[ConstraintsT]):
    """A problem's solution: each row's two ranks, and the warnings that go with them.

    `seating` says which reserve seated each row. `n_seated` is, by list, the number of rows with a
    seat, where seats can stay empty. Those rows rank first. Both are None for other re-rankers.
    """

    problem: Problem[ConstraintsT]
    original_rank: IntArray
    fair_rank: IntArray
    diagnostics: list[Diagnostic]
    seating: Seating | None = None
    n_seated: IntArray | None = None

    @property
    def columns(self) -> dict[str, IntArray]:
        """The two columns of ranks that `transform` adds."""
        return {"original_rank": self.original_rank, "fair_rank": self.fair_rank}

    def n_selected(self, k: int | None, fair: Ranking | None = None) -> IntArray:
        """Count, by list, the rows that are `selected`."""
        n_ranked = self.problem.rows.queries.sizes if fair is None else fair.n_ranked
        if k is None:
            return n_ranked
        if self.n_seated is not None and k <= (self.problem.info.k or 0):
            n_ranked = np.minimum(n_ranked, self.n_seated)
        return np.minimum(n_ranked, k)

    def selected(self, k: int | None, fair: Ranking | None = None) -> BoolArray:
        """Mark the rows of the top k, less those whose rank stands for a seat that stayed empty.

        This is the one definition of who was selected. A k that goes past the seats, or is None,
        asks about ranks alone. `fair` is a ranking made elsewhere, to take in place of the own. A
        row that it gives no rank, as after ``over_cap="drop"``, is never selected.
        """
        rank = self.fair_rank if fair is None else fair.rank
        return rank <= self.problem.rows.queries.per_row(self.n_selected(k, fair))
