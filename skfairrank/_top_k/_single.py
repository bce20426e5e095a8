"""Serve single lists: work out the seats once, and rank each list in one compiled call."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple

import numpy as np

from skfairrank._algorithms._max_underranking import as_mixed_number
from skfairrank._constraints._count_bounds import FlatCountBounds
from skfairrank._constraints._share_constraints import ShareConstraints
from skfairrank._input._labels import Labels
from skfairrank._input._matrix import is_out
from skfairrank._input._queries import Queries, one_list
from skfairrank._input._table import Table, as_column
from skfairrank._input._ties import read_ties
from skfairrank._input._values import floats_round
from skfairrank._top_k._single_kernel import GAVE_UP, CachedBounds, rank_one, serve_plainly
from skfairrank._utils._compile import compile_for, read_only
from skfairrank._utils._diagnostics import Diagnostic
from skfairrank._utils._messages import format_message, warn_with
from skfairrank._utils._typing import Array, Label

_MOST_PLANS = 1024
_MOST_PLANNED_SEATS = 2**22
_OTHER = 255  # the byte of every label that has none of its own
_BOOL, _FLOATS = np.dtype(bool), (np.dtype(np.float64), np.dtype(np.float32))


class Fitted(NamedTuple):
    """What a server needs of its re-ranker. All lists from `saturation_length` on have the same
    seats.
    """

    names: list[Label]
    read: Callable[[Any, int], list[Labels]]
    ask: Callable[[Labels, Queries, int | None], tuple[ShareConstraints, int, list[Diagnostic]]]
    source: str  # as in `ShareSpec`
    saturation_length: int
    ascending: bool
    limit: Fraction | None


class SingleListRanker:
    """Ranks one list at a time, or returns None to leave it to the usual route.

    Threads may share one: a plan never changes, and at worst two of them make the same.
    """

    kernel: ClassVar[Any] = None

    @classmethod
    def load(cls) -> None:
        if cls.kernel is None:
            counts, rows = np.zeros(2, dtype=np.int32), np.zeros(1, dtype=np.int64)
            bounds = FlatCountBounds(counts, counts, rows, rows, 2, 0, 1)
            plan = CachedBounds(
                np.zeros(1, dtype=np.int16), tuple(bounds), 0, 0, 0, False, (0, 0, 1)
            )
            given = read_only(np.zeros(2)), read_only(np.zeros(2, dtype=np.uint8))
            cls.kernel = compile_for(rank_one, *given, tuple(plan), rows)

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self._plans: dict[Any, tuple[Any, list[str]]] = {}
        self._planned_seats = 0
        self._place = place = {name: code for code, name in enumerate(fitted.names)}
        # Labels come as bytes: small numbers and booleans as themselves, others as their place.
        numbers = [place.get(number, -1) for number in range(_OTHER)] + [-1]
        places = [code if code <= len(place) else -1 for code in range(_OTHER)] + [-1]
        self._byte_to_code = np.array([places, numbers])
        self._has_numbers = max(numbers) >= 0

    def rank(self, scores: Any, features: Any, k: int | None, qid: Any, ties: Any) -> Array | None:
        """Do what `top_k` does, or with no k what `argsort` does."""
        if type(scores) is not np.ndarray:
            table = Table(scores, "scores") if np.ndim(scores) == 1 else None
            scores = table and table.column(0).values
            if type(scores) is not np.ndarray:
                return None
        if scores.ndim != 1 or not (n_items := len(scores)) or (k or 0) > n_items:
            return None
        if scores.dtype not in _FLOATS and (scores.dtype.kind not in "iu" or floats_round(scores)):
            return None
        scores = np.ascontiguousarray(scores, np.float64)
        labels, labels_are_ints = self._as_bytes(features, n_items)
        if ties is not None:
            by_tie = read_ties(as_column(ties, "tie_breaker", n_items)).argsort(kind="stable")
            scores, labels = scores[by_tie], labels[by_tie]

        top, length = (
            np.empty(k or n_items, dtype=np.int64),
            min(n_items, self._fitted.saturation_length),
        )
        counts = None
        if self._fitted.source != "fixed":
            left = labels[~is_out(scores, self._fitted.ascending)] if k else labels
            counts, length = np.bincount(left).tobytes(), len(left)
        if qid is not None:
            if not isinstance(qid, int | str | np.integer):
                return None
            qid = qid if self._fitted.source == "table" else None
        while length > 0:
            key = labels_are_ints, k, length, counts, qid
            if (planned := self._plans.get(key) or self._plan(*key)) is None:
                return None
            plan, texts = planned
            if (
                n_in := (SingleListRanker.kernel or serve_plainly)(scores, labels, plan, top)
            ) >= length:
                for text in texts:
                    warn_with(text, 5)
                return top if ties is None else by_tie[top]
            length = n_in if n_in != GAVE_UP else 0
        return None

    def _as_bytes(self, features: Any, n_items: int) -> tuple[Array, int]:
        if type(features) is np.ndarray and features.shape == (n_items,) and self._has_numbers:
            if features.dtype == _BOOL:
                return np.ascontiguousarray(features).view(np.uint8), 1
            if features.dtype.kind in "iu":
                # Seen as unsigned, a negative number is a large one.
                unsigned = features.astype(np.int64, copy=False).view(np.uint64)
                return np.minimum(unsigned, _OTHER).astype(np.uint8), 1
        (labels,) = self._fitted.read(features, n_items)
        places = [self._place.get(name, _OTHER) for name in labels.names] + [len(self._place)]
        return np.minimum(places, _OTHER).astype(np.uint8).take(labels.codes), 0

    def _plan(
        self, labels_are_ints: int, k: int | None, length: int, counts: bytes | None, qid: Any
    ) -> tuple[Any, list[str]] | None:
        fitted, meaning = self._fitted, self._byte_to_code[labels_are_ints]
        codes, weights = np.zeros(1, dtype=np.int64), None
        if counts:
            held = np.frombuffer(counts, dtype=np.intp)
            codes, weights = meaning[held.nonzero()], held[held > 0]
            if codes.min() < 0:
                return None
        alone = one_list(len(codes), qid)
        queries = Queries(None, alone.ids, alone.offsets, True, np.array([length]), weights)
        constraints, n_candidates, diagnostics = fitted.ask(Labels(codes, fitted.names), queries, k)
        bounds = constraints.count_bounds
        code = np.where(
            meaning < 0, -1, constraints.bounds.codes_of([*fitted.names, None])[meaning]
        )
        plan = CachedBounds(
            code.astype(np.int16),
            tuple(bounds.flat),
            length,
            0 if bounds.items_per_block is None else int(bounds.items_per_block[0]),
            n_candidates,
            fitted.ascending,
            as_mixed_number(fitted.limit or Fraction(0)),
        )
        self._planned_seats += bounds.lower.size
        if len(self._plans) >= _MOST_PLANS or self._planned_seats > _MOST_PLANNED_SEATS:
            self._plans, self._planned_seats = {}, bounds.lower.size
        planned = self._plans[labels_are_ints, k, length, counts, qid] = (
            tuple(plan),
            list(map(format_message, diagnostics)),
        )
        return planned
