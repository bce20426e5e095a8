"""What the audit and the plots ask of a re-ranker's constraints, whatever their kind."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skfairrank._input._ranking import Ranking
from skfairrank._input._rows import Rows
from skfairrank._result import FittedInfo
from skfairrank._utils._typing import Array, BoolArray, FloatArray, IntArray, Label

# The columns of `Checker.shares_by_label`.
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

    @cached_property
    def misses(self) -> BoolArray:
        return self.missed.max(axis=1) > 0

    def in_lists(self, marked: BoolArray, n_lists: int) -> BoolArray:
        """Mark the lists that have a marked span."""
        return np.bincount(self.query[marked], minlength=n_lists) > 0


class Miss(NamedTuple):
    """How one span misses its bounds, as the parts of "The first miss is ...".

    Attributes
    ----------
    ranks : str
        Such as "at ranks 1 to 4".
    what : str
        Such as "where group 'b' has 1 seat and needs 3."
    remedy : str
        A sentence on whether other rows could have helped, with a space before it, or nothing.
    quota : int or None
        The number of a quota that `what` goes on to speak of, as in "is missed by 1 seat." The
        words for a quota depend on all the lists, so the finding supplies them.
    """

    ranks: str
    what: str
    remedy: str = ""
    quota: int | None = None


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
    nearness : tuple of float
        Of two batches of lists, the one with the lower value has the list nearest to the limit.
    asked_of_all : str
        Words that hold for all lists, for when `asked` differs between batches. If it is empty,
        `asked` is about the nearest list alone.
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
    nearness: tuple[float, ...]
    asked_of_all: str = ""


@dataclass(frozen=True)
class Checker(ABC):
    """Counts rankings against the `constraints` on one batch of `rows`, and describes those."""

    constraints: Any  # each subclass names its own kind
    rows: Rows
    info: FittedInfo

    # Whether `recount` finds every miss that could have been avoided. If it may overlook some, the
    # audit also compares the ranking with the re-ranker's own.
    recount_is_conclusive = True

    @cached_property
    def size(self) -> int:
        """The ranks in a page, in all the reserves, or in a window of spacing."""
        return self.constraints.k

    @abstractmethod
    def recount(self, ranking: Ranking, original: Ranking) -> Spans:
        """Count a ranking's seats against the constraints.

        `original` is the order of the scores, from which the limit on underranking is measured.
        """

    def worse_than(self, spans: Spans, reference: Spans) -> BoolArray:
        """Mark the lists in which one recount misses by more than another shows to be needed."""
        promised = spans.last <= self.constraints.depth[spans.query]
        worse = spans.avoidable & promised & (spans.missed > reference.missed)[:, 0]
        return spans.in_lists(worse, len(self.rows.queries))

    @abstractmethod
    def row_classes(self) -> IntArray:
        """Number the rows, so that those which count toward the same bounds share a number.

        A re-ranker has no reason to reorder rows of one class, and the audit checks that.
        """

    def n_empty(self, ranking: Ranking) -> IntArray | int:
        """Count, by list, the seats that nobody got."""
        return 0

    def lacks_rows(self) -> BoolArray | None:
        """Mark the lists whose rows are too few for any order to meet the constraints.

        This is asked only of lists that miss where no row further down would have helped. None
        leaves the cause to the re-ranker's warnings.
        """
        return None

    # Words for the findings.

    @abstractmethod
    def names(self) -> tuple[str, str]:
        """Name the constraints and one span, as in "The bounds" and "block of 20 ranks"."""

    def asks_nothing(self) -> str:
        """Return a sentence if the constraints allow any ranking, and else an empty string."""
        return ""

    @abstractmethod
    def describe_miss(self, ranking: Ranking, spans: Spans, span: int) -> Miss:
        """Say how one of the `spans` of this ranking misses its bounds."""

    def top_k_misses(self, ranking: Ranking) -> tuple[int, str, str] | None:
        """Count the lists whose top k misses a share that only its spans were bound to keep.

        Also return the words before and after that count, which describe the first such list.
        """
        return None

    # Tables for the report and for the plots.

    @abstractmethod
    def shares_by_label(self, attribute: int) -> FloatArray:
        """Return the `SHARE_COLUMNS` for each label of ``rows.attributes[attribute]``.

        A last row is for rows with no label. Shares that differ by list are averaged over the
        lists, and one that lacks the label counts as 0 for both its floor and its cap. NaN means
        that the label has no floor, or no cap, in any list.
        """

    def only_rounds(self, attribute: int) -> bool:
        """Tell whether nothing but rounding sets the shares enforced apart from those asked."""
        return True

    def share_of_lists(self, attribute: int) -> FloatArray:
        """Return, by label code, the share of the lists whose bounds take that label in."""
        return np.ones(len(self.rows.attributes[attribute].names) + 1)

    @abstractmethod
    def seat_table(self) -> pd.DataFrame:
        """Return the seats of each bounded group in each list, as made by `make_seat_table`."""

    def quota_table(self, spans: Spans, original: Ranking, ranking: Ranking) -> list[QuotaRow]:
        """Return a row for each quota. `spans` is the recount of `ranking`."""
        return []

    def plotted_groups(self, attribute: int) -> list[list[Label]]:
        """Return the labels of each group on an attribute's column whose bounds a plot can show.

        The groups are disjoint.
        """
        return [members for _, members in self._disjoint_groups(attribute)]

    def plotted_bounds(self, group: int, depth: int, attribute: int) -> dict[str, Array] | None:
        """Return "rank", "lower" and "upper", as shares, for one of `plotted_groups`.

        A bound that is the same at every rank may be one number. Bounds that differ by rank come
        with "n_lists", the number of lists that each is the mean of, and "with_group", the share
        of those lists that have the group.
        """
        number, members = self._disjoint_groups(attribute)[group]
        names = self.rows.attributes[attribute].names
        if not (present := [names.index(name) for name in members if name in names]):
            return None
        _, lower, _, upper = self.shares_by_label(number)[present[0]]
        ranks = np.arange(self.size, min(depth, self.constraints.depth.max()) + 1, self.size)
        return {"rank": ranks, "lower": lower, "upper": upper}

    def _disjoint_groups(self, attribute: int) -> list[tuple[int, list[Label]]]:
        """List groups on an attribute's column that share no label, each with its own attribute."""
        first, groups = self.info.attributes[attribute], list[tuple[int, list[Label]]]()
        if not first.groups:
            return [(attribute, [name]) for name in self.rows.attributes[attribute].names]
        for number, one in enumerate(self.info.attributes):
            for members in one.groups if one.column == first.column else []:
                if not any(set(members) & set(other) for _, other in groups):
                    groups.append((number, members))
        return groups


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
