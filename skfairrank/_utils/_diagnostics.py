"""The ways in which a ranking can be less than was asked for, as data. `_wording` words them."""

from dataclasses import dataclass, field, replace
from typing import Any

from skfairrank._utils._typing import Array, Label


class Shortfall:
    """One call reports each kind at most once."""


@dataclass(frozen=True)
class InLists(Shortfall):
    """A shortfall in `n_lists` of the `of` lists that were ranked."""

    n_lists: int
    of: int


@dataclass(frozen=True)
class Breach(InLists):
    """Bounds that fail: at the earliest, in the span that ends at rank `end` of `query`."""

    end: int
    size: int
    step: int
    query: Any


class RanOut(Breach):
    """The rows that would have met the bounds are not there."""


class Crowded(Breach):
    """Free rows that fit left no room for kept their seats, for the underranking bound's sake."""


@dataclass(frozen=True)
class Limited(InLists):
    """The bounds gave way to `limit` in the lists that `marked` marks."""

    limit: float
    marked: Array = field(compare=False, repr=False)

    @classmethod
    def among(cls, marked: Array, limit: Any) -> list[Shortfall]:
        n_lists = int(marked.sum())
        return [cls(n_lists, len(marked), float(limit), marked)] if n_lists else []


@dataclass(frozen=True)
class QuotasGaveWay(InLists):
    """Each quota that was not met, with the seats by which and the lists in which."""

    quotas: list[tuple[Any, int, int]]


@dataclass(frozen=True)
class UnusedDelta(Shortfall):
    """Every quota states its own limits."""

    delta: float


@dataclass(frozen=True)
class TooShort(InLists):
    """No bound applies. `parameter` is what the user would change, and `size` is the span."""

    parameter: str
    size: int


@dataclass(frozen=True)
class CutAboveBounds(InLists):
    """The top `k` that was asked for ends before any floor applies. The re-ranker has `own_k`."""

    k: int
    own_k: int | None

    @classmethod
    def among(cls, n_lists: int, of: int, k: int, own_k: int | None) -> list[Shortfall]:
        return [cls(n_lists, of, k, own_k)] if n_lists else []


@dataclass(frozen=True)
class Unproven(InLists):
    """The solver ran out of time. At the widest gap it `found` one value, against a `bound`."""

    seconds: float
    found: float
    bound: float
    objective: str = "underranking"


@dataclass(frozen=True)
class NewLabels(Shortfall):
    """Labels that fit did not see, and that no bound covers."""

    labels: list[Label]
    n_rows: int


@dataclass(frozen=True)
class CoarseRounding(Shortfall):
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
class TiesInRowOrder(Shortfall):
    """Scores tie, and the call had no table to read `tie_col` from."""

    tie_col: Any


@dataclass(frozen=True)
class MaskedSeated(InLists):
    """The bounds lifted rows whose score is `worst`, an infinity, over rows with a real score."""

    worst: float


@dataclass(frozen=True)
class QueriesPooled(Shortfall):
    """The model has queries, and the re-ranker after it has none."""

    query_col: Any


@dataclass(frozen=True)
class ListsCut(Shortfall):
    """Cross-validation has split the rows of one query between its two sides."""


@dataclass(frozen=True)
class WeightsIgnored(Shortfall):
    """A scorer was routed weights that differ within a list."""


def pooled(shortfalls: list[Shortfall], of: int) -> list[Shortfall]:
    """Sum up the shortfalls of several batches, which had `of` lists in all."""
    by_kind: dict[type, list[Any]] = {}
    for shortfall in shortfalls:
        by_kind.setdefault(type(shortfall), []).append(shortfall)
    return [_sum(alike, of) for alike in by_kind.values()]


def _sum(alike: list[Any], of: int) -> Shortfall:
    first = alike[0]
    if isinstance(first, NewLabels):
        labels = dict.fromkeys(label for one in alike for label in one.labels)
        return NewLabels(list(labels), sum(one.n_rows for one in alike))
    if not isinstance(first, InLists):
        return first
    if isinstance(first, Breach):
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
