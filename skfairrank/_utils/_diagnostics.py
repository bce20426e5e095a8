"""The ways in which a ranking can be less than was asked for, as data. `_wording` words them."""

from dataclasses import dataclass, field, replace
from typing import Any

from skfairrank._utils._typing import Array, Label


class Diagnostic:
    """One call reports each kind at most once."""


@dataclass(frozen=True)
class InLists(Diagnostic):
    """A shortfall in `n_lists` of the `of` lists that were ranked."""

    n_lists: int
    of: int


@dataclass(frozen=True)
class BoundViolated(InLists):
    """Bounds that fail: at the earliest, in the span that ends at rank `end` of `query`."""

    end: int
    size: int
    step: int
    query: Any


class RanOut(BoundViolated):
    """The rows that would have met the bounds are not there."""


class FloorBlocked(BoundViolated):
    """Free rows that fit left no room for kept their seats, for the underranking bound's sake."""


@dataclass(frozen=True)
class LimitOverrodeBounds(InLists):
    """The bounds gave way to `limit` in the lists that `marked` marks."""

    limit: float
    marked: Array = field(compare=False, repr=False)

    @classmethod
    def among(cls, marked: Array, limit: Any) -> list[Diagnostic]:
        n_lists = int(marked.sum())
        return [cls(n_lists, len(marked), float(limit), marked)] if n_lists else []


@dataclass(frozen=True)
class QuotasGaveWay(InLists):
    """Each quota that was not met, with the seats by which and the lists in which."""

    quotas: list[tuple[Any, int, int]]


@dataclass(frozen=True)
class UnusedDelta(Diagnostic):
    """Every quota states its own limits."""

    delta: float


@dataclass(frozen=True)
class TooShort(InLists):
    """No bound applies. `parameter` is what the user would change, and `size` is the span."""

    parameter: str
    size: int


@dataclass(frozen=True)
class TopKBeforeFirstBound(InLists):
    """The top `k` that was asked for ends before any floor applies. The re-ranker has `own_k`."""

    k: int
    own_k: int | None

    @classmethod
    def among(cls, n_lists: int, of: int, k: int, own_k: int | None) -> list[Diagnostic]:
        return [cls(n_lists, of, k, own_k)] if n_lists else []


@dataclass(frozen=True)
class Unproven(InLists):
    """The solver ran out of time. At the widest gap it `found` one value, against a `bound`."""

    seconds: float
    found: float
    bound: float
    objective: str = "underranking"


@dataclass(frozen=True)
class NewLabels(Diagnostic):
    """Labels that fit did not see, and that no bound covers."""

    labels: list[Label]
    n_rows: int


@dataclass(frozen=True)
class CoarseRounding(Diagnostic):
    """Spans of `size` ranks enforce another share than was asked. `setting` would give `closer`."""

    group: str
    is_floor: bool
    asked: float
    enforced: float
    size: int
    parameter: str
    setting: float
    closer: float


@dataclass(frozen=True)
class TiesInRowOrder(Diagnostic):
    """Scores tie, and the call had no table to read `tie_col` from."""

    tie_col: Any


@dataclass(frozen=True)
class MaskedRowPromoted(InLists):
    """The bounds lifted rows whose score is `worst`, an infinity, over rows with a real score."""

    worst: float


@dataclass(frozen=True)
class QueriesPooled(Diagnostic):
    """The model has queries, and the re-ranker after it has none."""

    query_col: Any


@dataclass(frozen=True)
class ListsCut(Diagnostic):
    """Cross-validation has split the rows of one query between its two sides."""


@dataclass(frozen=True)
class WeightsIgnored(Diagnostic):
    """A scorer was routed weights that differ within a list."""


def pooled(diagnostics: list[Diagnostic], of: int) -> list[Diagnostic]:
    """Sum up the shortfalls of several batches, which had `of` lists in all."""
    by_kind: dict[type, list[Any]] = {}
    for diagnostic in diagnostics:
        by_kind.setdefault(type(diagnostic), []).append(diagnostic)
    return [_sum(alike, of) for alike in by_kind.values()]


def _sum(alike: list[Any], of: int) -> Diagnostic:
    first = alike[0]
    if isinstance(first, NewLabels):
        labels = dict.fromkeys(label for one in alike for label in one.labels)
        return NewLabels(list(labels), sum(one.n_rows for one in alike))
    if not isinstance(first, InLists):
        return first
    if isinstance(first, BoundViolated):
        first = min(alike, key=lambda one: one.end)
    elif isinstance(first, Unproven):
        first = max(alike, key=lambda one: abs(one.found - one.bound))
    elif isinstance(first, QuotasGaveWay):
        totals: dict[int, tuple[Any, int, int]] = {}
        for quota, seats, n_lists in (each for one in alike for each in one.quotas):
            _, more_seats, more_lists = totals.get(id(quota), (quota, 0, 0))
            totals[id(quota)] = quota, seats + more_seats, n_lists + more_lists
        first = replace(first, quotas=list(totals.values()))
    return replace(first, n_lists=sum(one.n_lists for one in alike), of=of)
