"""The fast path for one list at a time, as a web server sends them.

On a short list, nearly all the time of the usual route goes on Python and NumPy calls. This route
caches all that does not depend on the scores, and does the rest in one compiled call. It is used
once `warm_up` has loaded that call, and gives the same results.
"""

import warnings
from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from skfairrank._algorithms._max_underranking import as_mixed_number
from skfairrank._constraints._count_bounds import FlatCountBounds
from skfairrank._input._labels import Labels
from skfairrank._input._matrix import is_masked
from skfairrank._input._queries import Queries, one_list
from skfairrank._input._scores import read_ties
from skfairrank._input._table import Table, as_column, floats_round
from skfairrank._top_k._single_kernel import GAVE_UP, CachedBounds, rank_one
from skfairrank._utils._compile import compile_for, read_only
from skfairrank._utils._typing import ArrayLike, IntArray, TableLike
from skfairrank.exceptions import RankingWarning

if TYPE_CHECKING:
    from skfairrank._policy._shares import SharePolicy

_MAX_CACHE_ENTRIES = 1024
_MAX_CACHED_COUNTS = 2**22  # in all entries together
_OTHER = 255  # the byte of every label that has none of its own
_BOOL, _FLOATS = np.dtype(bool), (np.dtype(np.float64), np.dtype(np.float32))


class _Entry(NamedTuple):
    """`CachedBounds` as a plain tuple, and the warnings that every such list gets."""

    bounds: tuple[object, ...]
    warnings: list[str]


class SingleListRanker:
    """Ranks one list at a time, or returns None to leave it to the usual route.

    It leaves anything unusual, such as a new label or a group that runs out, since only the usual
    route can word an error or a warning about the scores and labels.

    Threads may share one. A cache entry never changes, so at worst two threads make the same one.
    """

    kernel: ClassVar[Callable[..., int] | None] = None

    @classmethod
    def load(cls) -> None:
        """Compile `rank_one`, or load it from numba's cache, for the one signature in use."""
        if cls.kernel is None:
            counts, rows = np.zeros(2, dtype=np.int32), np.zeros(1, dtype=np.int64)
            bounds = FlatCountBounds(counts, counts, rows, rows, 2, 0, 1)
            codes = np.zeros(1, dtype=np.int16)
            cached = CachedBounds(codes, tuple(bounds), 0, 0, 0, False, (0, 0, 1))
            given = read_only(np.zeros(2)), read_only(np.zeros(2, dtype=np.uint8))
            cls.kernel = compile_for(rank_one, *given, tuple(cached), rows)

    def __init__(self, policy: "SharePolicy") -> None:
        self._policy, self._names = policy, list(policy.base_shares)
        self._source, self._ascending = policy.spec.source, policy.reader.ascending
        self._saturation_length = policy.cache.saturation_length
        self._cache: dict[tuple[object, ...], _Entry] = {}
        self._n_cached_counts = 0
        self._code = code = {name: code for code, name in enumerate(self._names)}
        # The kernel takes each item's label as one byte. Booleans and small integers are their own
        # byte, which spares hashing them (row 1 below). For other labels the byte is their code,
        # their position in `groups_` (row 0). -1 marks a byte that is no label seen at fit.
        from_ints = [code.get(number, -1) for number in range(_OTHER)] + [-1]
        from_codes = [byte if byte <= len(code) else -1 for byte in range(_OTHER)] + [-1]
        self._byte_to_code = np.array([from_codes, from_ints])
        self._has_int_labels = max(from_ints) >= 0

    def rank(
        self,
        given: TableLike,
        features: TableLike,
        k: int | None,
        qid: ArrayLike | None,
        ties: ArrayLike | None,
    ) -> IntArray | None:
        """Do what `top_k` does with the scores `given`, or with no k what `argsort` does."""
        if type(given) is np.ndarray:
            scores: Any = given
        else:
            is_vector = np.ndim(given) == 1  # type: ignore[arg-type]
            scores = Table(given, "scores").column(0).values if is_vector else None
            if type(scores) is not np.ndarray:
                return None
        if scores.ndim != 1 or not (n_items := len(scores)) or (k or 0) > n_items:
            return None
        if scores.dtype not in _FLOATS and (scores.dtype.kind not in "iu" or floats_round(scores)):
            return None
        scores = np.ascontiguousarray(scores, np.float64)
        labels, labels_are_ints = self._as_bytes(features, n_items)
        if ties is not None:
            # The kernel ranks equal scores by position, so put the items in tie-breaking order.
            by_tie = read_ties(as_column(ties, "tie_breaker", n_items)).argsort(kind="stable")
            scores, labels = scores[by_tie], labels[by_tie]

        top = np.empty(k or n_items, dtype=np.int64)
        length, counts = min(n_items, self._saturation_length), None
        if self._source != "fixed":
            unmasked = labels[~is_masked(scores, self._ascending)] if k else labels
            counts, length = np.bincount(unmasked).tobytes(), len(unmasked)
        if qid is not None:
            if not isinstance(qid, int | str | np.integer):
                return None
            qid = qid if self._source == "table" else None
        # The bounds depend on the number of unmasked items, which the kernel is the first to count.
        # If there are fewer than `length`, it says how many, and gets a second call.
        while length > 0 and (kernel := SingleListRanker.kernel):
            key = labels_are_ints, k, length, counts, qid
            if (entry := self._cache.get(key) or self._make_entry(*key)) is None:
                return None
            if (n_unmasked := kernel(scores, labels, entry.bounds, top)) >= length:
                for text in entry.warnings:
                    # `_utils._warn` would add a sixth to the call's time, so count the calls up to
                    # the user's line. Only `top_k`, which has a k, and `argsort` lead here: both
                    # through `rank_one`, and the first through `_top_k` as well.
                    warnings.warn(text, RankingWarning, stacklevel=5 if k else 4)
                return top if ties is None else by_tie[top]
            length = n_unmasked if n_unmasked != GAVE_UP else 0
        return None

    def _as_bytes(self, features: TableLike, n_items: int) -> tuple[IntArray, int]:
        """Return each item's label as a byte, and the row of `_byte_to_code` that decodes it."""
        if type(features) is np.ndarray and features.shape == (n_items,) and self._has_int_labels:
            if features.dtype == _BOOL:
                return np.ascontiguousarray(features).view(np.uint8), 1
            if features.dtype.kind in "iu":
                # Seen as unsigned, a negative number is a large one.
                unsigned = features.astype(np.int64, copy=False).view(np.uint64)
                return np.minimum(unsigned, _OTHER).astype(np.uint8), 1
        (labels,) = self._policy.reader.labels.from_features(features, n_items)
        codes = [self._code.get(name, _OTHER) for name in labels.names] + [len(self._code)]
        return np.minimum(codes, _OTHER).astype(np.uint8).take(labels.codes), 0

    def _make_entry(
        self,
        labels_are_ints: int,
        k: int | None,
        length: int,
        counts: bytes | None,
        qid: ArrayLike | None,
    ) -> _Entry | None:
        """Work out and cache the bounds of a list of this length, with these counts by byte."""
        policy, byte_to_code = self._policy, self._byte_to_code[labels_are_ints]
        # A stand-in for the list: one row for each label, weighted by that label's count.
        codes, weights = np.zeros(1, dtype=np.int64), None
        if counts:
            by_byte = np.frombuffer(counts, dtype=np.intp)
            codes, weights = byte_to_code[by_byte.nonzero()], by_byte[by_byte > 0]
            if codes.min() < 0:
                return None
        alone, labels = one_list(len(codes), qid), [Labels(codes, self._names)]
        queries = Queries(None, alone.ids, alone.offsets, True, np.array([length]), weights)
        if k:
            constraints, diagnostics = policy.top_k_constraints(labels, queries, k)
        else:
            constraints, diagnostics = policy.constraints(labels, queries), []

        bounds = constraints.count_bounds
        group_of_code = constraints.bounds.codes_of([*self._names, None])
        cached = CachedBounds(
            np.where(byte_to_code < 0, -1, group_of_code[byte_to_code]).astype(np.int16),
            tuple(bounds.flat),
            length,
            0 if bounds.items_per_block is None else int(bounds.items_per_block[0]),
            (k and policy.n_candidates(k)) or 0,
            self._ascending,
            as_mixed_number(policy.info.max_underranking or Fraction(0)),
        )
        self._n_cached_counts += bounds.lower.size
        if len(self._cache) >= _MAX_CACHE_ENTRIES or self._n_cached_counts > _MAX_CACHED_COUNTS:
            self._cache, self._n_cached_counts = {}, bounds.lower.size
        warnings = [one.message() for one in constraints.too_short() + diagnostics]
        entry = _Entry(tuple(cached), warnings)
        self._cache[labels_are_ints, k, length, counts, qid] = entry
        return entry
