"""What the audit and the plots need to know about the constraints on a batch of lists.

Share bounds (`ShareConstraints`), quotas (`QuotaConstraints`) and reserves (`ReserveConstraints`)
all implement `Constraints`, so the code that checks a ranking never asks which of them it has.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skfairrank._input._ranking import Ranking
from skfairrank._input._rows import Rows
from skfairrank._utils._typing import Array, BoolArray, FloatArray, IntArray, Label

# The columns of `Constraints.shares_by_label`.
SHARE_COLUMNS = ["floor_asked", "floor_enforced", "cap_asked", "cap_enforced"]


@dataclass(frozen=True)
class Spans:
    """The result of a recount: one entry for each block, window, prefix or page of every list.

    Attributes
    ----------
    query, last : int arrays
        The span's list, in rising order, and its last rank.
    short, over : int arrays of shape (n_spans, n_quotas)
        The seats by which the span falls short of floors, and exceeds caps. Share bounds have a
        single column, summed over the groups.
    avoidable : bool array
        Whether the span misses although the recount found a row further down that would help.
    """

    query: IntArray
    last: IntArray
    short: IntArray
    over: IntArray
    avoidable: BoolArray

    @property
    def missed(self) -> IntArray:
        return self.short + self.over

    def in_lists(self, marked: BoolArray, n_lists: int) -> BoolArray:
        """Mark the lists that have a marked span."""
        return np.bincount(self.query[marked], minlength=n_lists) > 0


class QuotaRow(NamedTuple):
    """One quota in the audit's report.

    Attributes
    ----------
    quota : str
        Its entry in the index of `AuditReport.quotas`.
    lists_missed, seats_short, seats_over, min_count, max_count, n_before, n_after : int
        The columns of that table, which `AuditReport` describes.
    asked : str
        The quota in words, such as "at least 250 with sex female".
    nearest : str
        For a quota on each label, the label whose seats are counted. Otherwise empty.
    """

    quota: str
    lists_missed: int
    seats_short: int
    seats_over: int
    min_count: int
    max_count: int
    n_before: int
    n_after: int
    asked: str
    nearest: str


class Constraints(Protocol):
    """The constraints on one batch of lists. Each method takes the `Rows` of that same batch."""

    @property
    def depth(self) -> IntArray:
        """For each list, the last rank at which the constraints are promised to hold."""

    @property
    def n_too_short(self) -> int:
        """The number of lists that have bounds, but end before any of them applies."""

    @property
    def recount_is_conclusive(self) -> bool:
        """Whether `recount` finds every miss that could have been avoided.

        If it may overlook some, the audit also compares the ranking with the re-ranker's own.
        """

    def recount(self, ranking: Ranking, rows: Rows, original: Ranking) -> Spans:
        """Count a ranking's seats against the constraints, sharing no code with the algorithms.

        `original` is the order of the scores, from which the limit on underranking is measured.
        """

    def worse_than(self, spans: Spans, reference: Spans) -> BoolArray:
        """Mark the lists in which one recount misses by more than another shows to be needed."""

    def row_classes(self, rows: Rows) -> IntArray:
        """Number the rows, so that those which count toward the same bounds share a number.

        A re-ranker has no reason to reorder rows of one class, and the audit checks that.
        """

    # Words for the audit's findings.

    @property
    def subject(self) -> str:
        """What a sentence calls the constraints, such as "The quotas"."""

    @property
    def span_name(self) -> str:
        """What a sentence calls one span, such as "block of 20 ranks"."""

    def why_unchecked(self) -> str | None:
        """Return a sentence that says why there was nothing to check, if that is so."""

    def top_k_miss(self, ranking: Ranking, rows: Rows) -> str | None:
        """Return a sentence if the top k misses a share that only its spans were bound to keep."""

    def describe_miss(
        self, ranking: Ranking, rows: Rows, spans: Spans, span: int, query_name: str, cause: bool
    ) -> str:
        """Finish the sentence "The first miss is ..." for one span, with its `cause` if asked."""

    # Tables for the audit's report and for the plots.

    def shares_by_label(self, rows: Rows, attribute: int = 0) -> FloatArray:
        """Return the `SHARE_COLUMNS` for each label of ``rows.attributes[attribute]``.

        A last row is for rows with no label. Shares that differ by list are averaged over the
        lists, and one that lacks the label counts as 0 for both its floor and its cap. NaN means
        that the label has no floor, or no cap, in any list.
        """

    def seat_table(self, rows: Rows) -> pd.DataFrame:
        """Return the seats of each bounded group in each list, as made by `make_seat_table`."""

    def quota_table(
        self, spans: Spans, rows: Rows, original: Ranking, ranking: Ranking
    ) -> list[QuotaRow]:
        """Return a row for each quota, or none for share bounds. `spans` recounts `ranking`."""

    def plotted_groups(self, rows: Rows, attribute: int = 0) -> list[list[Label]]:
        """Return the labels of each group on an attribute's column whose bounds a plot can show.

        The groups are disjoint.
        """

    def plotted_bounds(
        self, rows: Rows, group: int, depth: int, attribute: int = 0
    ) -> dict[str, Array] | None:
        """Return "rank", "lower" and "upper", as shares, for one of `plotted_groups`."""


def blank_unbounded(shares: FloatArray) -> FloatArray:
    """Write NaN over the floors of 0 and the caps of 1 in a table of `SHARE_COLUMNS`."""
    shares[shares[:, 0] <= 0, :2] = np.nan
    shares[shares[:, 2] >= 1, 2:] = np.nan
    return shares


def make_seat_table(
    query: IntArray, group: Array, ranks: ArrayLike, lower: ArrayLike, upper: ArrayLike
) -> pd.DataFrame:
    """Tabulate that in list `query`, `group` gets `lower` to `upper` of so many `ranks`."""
    about = {"query": query, "group": pd.Series(group, dtype=object), "ranks": ranks}
    return pd.DataFrame({**about, "min_count": lower, "max_count": upper})


def pooled_name(members: list[Label]) -> Label:
    """Name a group by its one label, or by the tuple of the labels that it pools."""
    return members[0] if len(members) == 1 else tuple(members)
