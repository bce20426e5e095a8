"""The warnings of this package, as data.

A diagnostic records one way in which a result is less than was asked for. Keeping it as data lets
`top_k` add up the diagnostics of many batches, and lets the audit and the scorers react to their
kind. `emit_warnings` turns them into `RankingWarning` at the end of a public call.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from skfairrank._utils._text import counted, listed, shown
from skfairrank._utils._typing import BoolArray, ColumnKey, IntArray, Label
from skfairrank._utils._warn import warn

_DETAILS = "For details, print skfairrank.inspection.audit(estimator, X)."


class Diagnostic(ABC):
    """Something to warn of. One call reports each kind at most once."""

    @abstractmethod
    def message(self) -> str:
        """Say what happened, and what to do about it."""

    @classmethod
    def merged(cls, alike: Sequence[Any], n_lists: int) -> "Diagnostic":
        """Make one diagnostic of several of this kind, from batches with `n_lists` lists in all."""
        return alike[0]


def emit_warnings(diagnostics: Iterable[Diagnostic]) -> None:
    """Issue a `RankingWarning` for each."""
    for diagnostic in diagnostics:
        warn(diagnostic.message())


def merge_diagnostics(diagnostics: list[Diagnostic], n_lists: int) -> list[Diagnostic]:
    """Return one diagnostic of each kind, given those of batches with `n_lists` lists in all."""
    by_kind: dict[type[Diagnostic], list[Diagnostic]] = {}
    for diagnostic in diagnostics:
        by_kind.setdefault(type(diagnostic), []).append(diagnostic)
    return [kind.merged(alike, n_lists) for kind, alike in by_kind.items()]


@dataclass(frozen=True)
class InLists(Diagnostic):
    """Something that happened in `n_lists` of the `of` lists that were ranked."""

    n_lists: int
    of: int

    @property
    def lists(self) -> str:
        return f"{self.n_lists:,} of {counted(self.of, 'list')}"

    @classmethod
    def merged(cls, alike: Sequence[Any], n_lists: int) -> Any:
        worst = max(alike, key=lambda one: one.severity)
        return replace(worst, n_lists=sum(one.n_lists for one in alike), of=n_lists)

    @property
    def severity(self) -> float:
        """Of several batches' diagnostics, the most severe gives its details to the message."""
        return 0


@dataclass(frozen=True)
class BoundViolated(InLists):
    """The bounds fail. The earliest span that fails ends at rank `end` of the list `query`.

    `size` and `step` are those of `CountBounds`.
    """

    end: int
    size: int
    step: int
    query: Hashable

    @property
    def severity(self) -> float:
        return -self.end

    @property
    def where(self) -> str:
        first = self.end - self.size + 1
        span = f"ranks {first} to {self.end}" if self.size else f"the top {self.end}"
        query = "" if self.query is None else f" of query {shown(self.query)}"
        start = self.end - self.step + 1
        earliest = " at the earliest" if self.n_lists > 1 else ""
        return (
            f"from rank {start} on{earliest}, where a group has too few or too many seats in "
            f"{span}{query}"
        )


class RanOut(BoundViolated):
    """By some rank, no row is left that would meet the bounds.

    Another order may have met them, by keeping a row back for a later block or window.
    """

    @property
    def remedy(self) -> str:
        # No value of k is offered, since the block size, the window and FA*IR's table depend on k.
        if self.end <= max(self.size, 1):
            return "Ask for a smaller share of the group that is short of rows."
        return "A shorter top needs fewer rows, so lower k."

    def message(self) -> str:
        return (
            f"A group runs out in {self.lists}, so the shares that you asked for are not "
            f"met {self.where}. Every row is still ranked. {self.remedy} {_DETAILS}"
        )


class RanOutInTopK(RanOut):
    """The same, where every span holds, and only the top k as a whole misses its bounds."""

    @property
    def where(self) -> str:
        query = "" if self.query is None else f" of query {shown(self.query)}"
        return f"in the top {self.end}{query} as a whole"


class CannotBeSpaced(RanOut):
    """No order keeps each label to ``max_count`` rows in every window of `size` ranks."""

    @property
    def remedy(self) -> str:
        if self.end <= self.size:
            return "Raise max_count, or give the list more rows with other labels."
        return f"The top {self.end - 1:,} can be spaced, so set k={self.end - 1}."

    def message(self) -> str:
        query = "" if self.query is None else f" of query {shown(self.query)}"
        return (
            f"Spacing fails in {self.lists}, since the list runs out of rows with other labels. "
            f"The first window in which a label has more than max_count rows is ranks "
            f"{self.end - self.size + 1} to {self.end}{query}. {self.remedy} {_DETAILS}"
        )


class FloorBlocked(BoundViolated):
    """A floor was missed although its group has rows left.

    Fit saw only bounded groups, so the blocks leave no room for other rows. When such rows turn up,
    they keep their seats, since moving them further down would break the underranking bound.
    """

    def message(self) -> str:
        return (
            f"Rows with a missing or new label took seats that a group needed in {self.lists}, so "
            f"the shares are not met {self.where}. No room was left for such rows, since fit saw "
            "none. Call fit(X) on data that has some."
        )


@dataclass(frozen=True)
class LimitOverrodeBounds(InLists):
    """The bounds fail because of ``max_underranking``, which is `limit`, in the `marked` lists."""

    limit: float
    marked: BoolArray = field(compare=False, repr=False)

    # The limit is applied to a finished order, so some other order may well meet both.
    remedy = (
        "Another ranking may meet both the shares and the limit. OptimalReRanker finds the one "
        "with the least underranking, so try that class."
    )

    @classmethod
    def among(cls, marked: BoolArray, limit: Fraction) -> list[Diagnostic]:
        """Return this diagnostic if any list is marked, and else none."""
        n_lists = int(marked.sum())
        return [cls(n_lists, len(marked), float(limit), marked)] if n_lists else []

    def message(self) -> str:
        return (
            f"Keeping to max_underranking={self.limit:g} left a group with too few or too many "
            f"seats in {self.lists}. Giving it the share that you asked for would have moved a "
            f"row down to more than {self.limit:g} times its original rank. {self.remedy}"
        )


class OptimumAboveLimit(LimitOverrodeBounds):
    """The same, from a re-ranker whose order already had the least possible underranking."""

    remedy = f"No ranking meets both, so raise max_underranking. {_DETAILS}"


class QuotasGaveWayToLimit(LimitOverrodeBounds):
    """The same, for quotas. Each page is the best that keeps the limit."""

    remedy = f"To put the quotas first, raise max_underranking. {_DETAILS}"


@dataclass(frozen=True)
class QuotasMissed(InLists):
    """Quotas were not met in the `marked` lists. Each subclass stands for one `cause`.

    `quotas` has each such Quota, its seats missed and its lists missed.
    """

    quotas: Sequence[tuple[object, int, int]]
    marked: BoolArray = field(compare=False, repr=False)

    cause: ClassVar[str]
    remedy: ClassVar[str] = _DETAILS

    @classmethod
    def among(cls, quotas: Sequence[object], missed: IntArray) -> list[Diagnostic]:
        """Return this diagnostic if any seats were `missed`, by list (rows) and quota (columns)."""
        totals = zip(quotas, missed.sum(axis=0), (missed > 0).sum(axis=0), strict=True)
        each = [(quota, int(seats), int(n_lists)) for quota, seats, n_lists in totals if seats]
        marked = np.any(missed, axis=1)
        return [cls(int(marked.sum()), len(marked), each, marked)] if each else []

    @classmethod
    def merged(cls, alike: Sequence[Any], n_lists: int) -> Diagnostic:
        totals: dict[str, tuple[object, int, int]] = {}
        for quota, seats, lists in (each for one in alike for each in one.quotas):
            _, more_seats, more_lists = totals.get(str(quota), (quota, 0, 0))
            totals[str(quota)] = quota, seats + more_seats, lists + more_lists
        return replace(super().merged(alike, n_lists), quotas=list(totals.values()))

    def message(self) -> str:
        each = "; ".join(
            f"{quota} is missed by {counted(seats, 'seat')} in {counted(n_lists, 'list')}"
            for quota, seats, n_lists in self.quotas
        )
        return (
            f"The quotas are not all met in {self.lists}, because {self.cause}: {each}. "
            f"{self.remedy}"
        )


class QuotasGaveWay(QuotasMissed):
    """Not even the first page, which has the whole list to choose from, can meet the quotas."""

    cause = "there are too few suitable rows"
    remedy = f"Every row is still ranked. {_DETAILS}"


class EarlierPagesTookRows(QuotasGaveWay):
    """The first page meets a quota, and a later one does not."""

    cause = "earlier pages used up the suitable rows"
    remedy = f"Each page takes the best rows left, so lower n_pages. {_DETAILS}"


class EarlierReservesTookRows(QuotasGaveWay):
    """A reserve misses a floor by more than it would if it were filled first."""

    cause = "earlier reserves took the suitable rows"
    remedy = f"A reserve that is listed earlier chooses from more rows. {_DETAILS}"


class HeldRowsTookSeats(QuotasMissed):
    """The same lists would miss by less if no row held an offer."""

    cause = "rows that hold an offer keep their seats"


@dataclass(frozen=True)
class UnusedDelta(Diagnostic):
    """Delta was set, but every quota states its own limits."""

    delta: float

    def message(self) -> str:
        return (
            f"delta={self.delta:g} has no effect, since every Quota has a minimum or a maximum of "
            "its own. To have delta set a group's minimum, write Quota(column, group) with neither."
        )


@dataclass(frozen=True)
class DeltaOverriddenByP(UnusedDelta):
    """Delta was set on a FAIRReRanker that has `p`."""

    p: float

    def message(self) -> str:
        return (
            f"delta={self.delta:g} has no effect, since p={self.p:g} sets the protected group's "
            "share by itself. To use the group's share of the data plus delta, set p=None."
        )


@dataclass(frozen=True)
class TooShort(InLists):
    """Lists end before any bound applies.

    `parameter` is the one that the user would change, and `size` the ranks in a block or window.
    """

    parameter: str
    size: int

    def message(self) -> str:
        advice = {
            "eps": (
                f"Seats are counted in blocks of {self.size} ranks, a size that eps sets. Set k to "
                "no more than the length of a list, with eps=None."
            ),
            "window": (
                f"Seats are counted in every window={self.size} ranks in a row. To count them from "
                "the top of the list instead, set constraint='prefix'."
            ),
            "alpha": (
                "With this alpha and k, a top with no protected row could still be due to chance. "
                "Ask for a larger share: raise delta, or p if you have set it."
            ),
            "delta": (
                "In so few ranks (k, or the list's length if that is less), the shares do not "
                "require or forbid a single seat. Ask for stricter shares through delta."
            ),
        }[self.parameter]
        return f"The ranking is too short for any share to be enforced in {self.lists}. {advice}"


@dataclass(frozen=True)
class TopKBeforeFirstBound(InLists):
    """`top_k` was asked for `k` items, and no floor applies so early. `remedy` is parameters."""

    k: int
    remedy: str

    @classmethod
    def among(cls, n_lists: int, of: int, k: int, remedy: str) -> list[Diagnostic]:
        """Return this diagnostic if `n_lists` is above 0, and else none."""
        return [cls(n_lists, of, k, remedy)] if n_lists else []

    def message(self) -> str:
        return (
            f"The top {self.k:,} ends before any group is owed a seat in {self.lists}, since the "
            f"re-ranker counts seats over more ranks than that. Fit it with {self.remedy} to give "
            "each group its share of the items returned."
        )


@dataclass(frozen=True)
class TopKCanMiss(Diagnostic):
    """The bounds hold in `spans`, such as "blocks of 8", which is not enough for the top `k`.

    If the shares are known, `group` can get as few or as many as ``seats[0]``, where its share is
    ``seats[1]``.
    """

    k: int
    spans: str
    remedy: str
    group: str = ""
    seats: tuple[int, int] | None = None

    def message(self) -> str:
        outcome = "a group can miss its share of it"
        if self.seats is not None:
            extreme = "few" if self.seats[0] < self.seats[1] else "many"
            outcome = (
                f"group {self.group} can get as {extreme} as {counted(self.seats[0], 'seat')} in "
                f"it, where its share is {self.seats[1]:,}"
            )
        return (
            f"The top {self.k:,} is not a whole number of {self.spans} ranks, in which seats are "
            f"counted, so {outcome}. To prevent that, fit with {self.remedy}."
        )


@dataclass(frozen=True)
class TopKBeyondBounds(InLists):
    """`top_k` was asked for `k` items, and nothing is bounded below `last_rank`."""

    k: int
    last_rank: int
    remedy: str

    @classmethod
    def among(cls, lengths: IntArray, k: int, last_rank: int, remedy: str) -> list[Diagnostic]:
        """Return this diagnostic if a list with one of these lengths goes past `last_rank`."""
        n_lists = int((lengths > last_rank).sum())
        return [cls(n_lists, len(lengths), k, last_rank, remedy)] if n_lists else []

    def message(self) -> str:
        return (
            f"You asked for the top {self.k:,}, but the re-ranker constrains only the top "
            f"{self.last_rank:,}. In {self.lists}, the items after those are simply in order of "
            f"score. To constrain them too, fit with {self.remedy}."
        )


@dataclass(frozen=True)
class Unproven(InLists):
    """The solver ran out of time before it proved its result optimal.

    In the list with the widest gap, the objective is `found`, and none can be better than `bound`.
    """

    seconds: float
    found: float
    bound: float
    objective: str = "underranking"

    @classmethod
    def among(
        cls,
        gaps: Collection[tuple[float, float]],
        of: int,
        seconds: float,
        objective: str = "underranking",
    ) -> list[Diagnostic]:
        """Return this diagnostic if there are any `gaps`: one list's `found` and `bound` each."""
        widest = max(gaps, key=lambda gap: abs(gap[0] - gap[1]), default=None)
        return [cls(len(gaps), of, seconds, *widest, objective)] if widest else []

    @property
    def severity(self) -> float:
        return abs(self.found - self.bound)

    def message(self) -> str:
        gap = f"underranking is {self.found:.4f} and no ranking has less than {self.bound:.4f}"
        if self.objective == "score":
            gap = f"the total score is {self.found:.8g} and none is better than {self.bound:.8g}"
        return (
            f"The solver reached time_limit={self.seconds:g} s in {self.lists}, so the ranking is "
            f"not proven optimal. In the list with the most room to improve, {gap}. To search for "
            f"longer, set time_limit={10 * self.seconds:g}."
        )


@dataclass(frozen=True)
class NewLabels(Diagnostic):
    """`n_rows` rows have labels that fit did not see, and that no bound covers."""

    labels: list[Label]
    n_rows: int

    @classmethod
    def merged(cls, alike: Sequence[Any], n_lists: int) -> Diagnostic:
        labels = dict.fromkeys(label for one in alike for label in one.labels)
        return cls(list(labels), sum(one.n_rows for one in alike))

    def message(self) -> str:
        return (
            f"Labels not seen at fit ({listed(self.labels, 5)}) put {counted(self.n_rows, 'row')} "
            "outside every group. Such rows are ranked, but no minimum or maximum share applies to "
            "them. Call fit(X) on data that has every group."
        )


@dataclass(frozen=True)
class CoarseRounding(Diagnostic):
    """Rounding to whole seats in `size` ranks turns the share `asked` into the share `enforced`.

    With `parameter` at the value `setting`, the share enforced would be `closer`.
    """

    group: str
    is_floor: bool
    asked: float
    enforced: float
    size: int
    parameter: str
    setting: float
    closer: float

    def message(self) -> str:
        side = "minimum" if self.is_floor else "maximum"
        return (
            f"Rounding to whole seats in every {self.size} ranks turns the {side} share of "
            f"{self.group} from {self.asked:.3g} into {self.enforced:.3g}. Set "
            f"{self.parameter}={self.setting:.12g} to make it {self.closer:.3g}."
        )


@dataclass(frozen=True)
class TiesInRowOrder(Diagnostic):
    """Scores tie, and the call had no table to read `tie_col` from."""

    tie_col: ColumnKey

    def message(self) -> str:
        return (
            "Equal scores were ranked in row order, since this call has no table with "
            f"tie_col={self.tie_col!r}. Pass that column's values as tie_breaker=."
        )


@dataclass(frozen=True)
class MaskedRowPromoted(InLists):
    """The bounds lifted rows whose score is `worst`, a mask, over rows with a real score."""

    worst: float

    def message(self) -> str:
        return (
            f"To give a group its share, the re-ranker moved up rows whose score is {self.worst:g} "
            f"in {self.lists}. If that score marks rows that must never be chosen, drop those rows "
            "before ranking, as top_k does."
        )


@dataclass(frozen=True)
class QueriesPooled(Diagnostic):
    """The model in a Pipeline has queries, and the re-ranker after it has none."""

    query_col: ColumnKey

    def message(self) -> str:
        return (
            f"ScoreTransformer has query_col={self.query_col!r} and the re-ranker has none, so "
            f"all queries are ranked as one list. Set query_col={self.query_col!r} on the "
            "re-ranker too. (If you do want one list, set it to False there.)"
        )


@dataclass(frozen=True)
class ListsCut(Diagnostic):
    """Cross-validation has split the rows of one query between train and test."""

    def message(self) -> str:
        return (
            "Cross-validation put rows of one query in both train and test, so shares and scores "
            "are measured on parts of lists. Keep each query whole: set cv=GroupKFold(), and pass "
            "the query ids to fit as groups=."
        )


@dataclass(frozen=True)
class WeightsIgnored(Diagnostic):
    """A scorer was routed weights that differ within a list."""

    def message(self) -> str:
        return (
            "The scorer takes one weight for each list, and sample_weight differs within a list, "
            "so it was not used. If the weights are only for the model, write "
            "scoring=scorer.set_score_request(sample_weight=False)."
        )
