"""The fast path for one list at a time, as a web server sends them.

On a short list, nearly all the time of the usual route goes on Python and NumPy calls. This route
caches all that does not depend on the scores, and does the rest in one compiled call. It is used
once `warm_up` has loaded that call, and gives the same results.

That call, `rank_one`, covers the block algorithm and the merge of two groups. It gives up on a
list that needs an error or a warning, and the usual route then ranks that list again.
"""

import warnings
from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from skfairrank._algorithms._block import Queues, fill_blocks, link
from skfairrank._algorithms._lists import Lists
from skfairrank._algorithms._max_underranking import as_mixed_number, enforce_deadlines
from skfairrank._algorithms._violations import Violations, scan_violations
from skfairrank._constraints._count_bounds import Counts, FlatCountBounds
from skfairrank._input._labels import Labels
from skfairrank._input._matrix import is_masked
from skfairrank._input._queries import Queries, one_list
from skfairrank._input._scores import read_ties
from skfairrank._input._table import Table, as_column, floats_round
from skfairrank._top_k._select import (
    Selection,
    count_masked,
    make_buckets,
    select_top,
    sort_best_first,
)
from skfairrank._utils._compile import compile_for, read_only
from skfairrank._utils._typing import ArrayLike, FloatArray, IntArray, TableLike
from skfairrank.exceptions import RankingWarning

if TYPE_CHECKING:
    from skfairrank._policy._shares import SharePolicy

_MAX_CACHE_ENTRIES = 1024
_MAX_CACHED_COUNTS = 2**22  # in all entries together
_OTHER = 255  # the byte of every label that has none of its own
_BOOL, _FLOATS = np.dtype(bool), (np.dtype(np.float64), np.dtype(np.float32))
GAVE_UP = -1
_MOST_SORTED = 2**16  # items; the usual route sorts more than this faster
_FEW_GROUPS = 8  # pruning takes a pass over the items for each group


class _Entry(NamedTuple):
    """`CachedBounds` as a plain tuple, and the warnings that every such list gets.

    `left_open` and `k` are those of `ShareConstraints`.
    """

    bounds: tuple[Any, ...]
    warnings: list[str]
    left_open: Counts | None
    k: int | None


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
        self._saturation_length = policy.saturation_length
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
                if (asked := entry.left_open) is not None:
                    groups = CachedBounds(*entry.bounds).code[labels[top[: entry.k]]]
                    seats = np.bincount(groups, minlength=asked.lower.size)
                    if not Counts(seats, seats).within(asked).all():
                        return None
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
        entry = _Entry(tuple(cached), warnings, constraints.left_open, constraints.k)
        self._cache[labels_are_ints, k, length, counts, qid] = entry
        return entry


class CachedBounds(NamedTuple):
    """All that `rank_one` needs and that does not depend on the scores.

    Attributes
    ----------
    code : int16 array
        The group code of each byte that a label may come as, or -1 for an unknown label.
    bounds : tuple
        The fields of `FlatCountBounds`.
    length : int
        The bounds are those of a list with this many unmasked items, or more.
    items_per_block : int
        That of the block algorithm, or 0 to merge two groups.
    n_candidates : int
        The items to keep of each group. 0 means `argsort`, which ranks every item.
    ascending : bool
    limit : tuple of three ints
        ``max_underranking`` from `as_mixed_number`. A whole part of 0 means no limit.
    """

    code: IntArray
    bounds: tuple[Any, ...]
    length: int
    items_per_block: int
    n_candidates: int
    ascending: bool
    limit: tuple[int, int, int]


def rank_one(scores: FloatArray, labels: IntArray, fields: tuple[Any, ...], top: IntArray) -> int:
    """Fill `top` with the items of one list in fair order, and return how many are unmasked.

    If that is less than the `length` that the bounds were made for, `top` is not filled. `GAVE_UP`
    means that the usual route has to take the list. `fields` is a `CachedBounds` as a plain tuple,
    which numba unpacks in a third of the time.

    The steps are those of the usual route: keep each group's best candidates, sort them, order
    them, apply the limit and check the bounds. All but the merge use the same functions. The cost
    is one pass over the items for each group, and a sort of the candidates. The tests in
    tests/top_k/test_single_list.py compare it with the usual route.
    """
    cached, n_items = CachedBounds(*fields), len(scores)
    bounds = FlatCountBounds(*cached.bounds)
    prune = (
        cached.n_candidates > 0
        and bounds.n_groups <= _FEW_GROUPS
        and cached.n_candidates * bounds.n_groups < n_items
    )
    if n_items > _MOST_SORTED and not prune:
        return GAVE_UP
    codes, any_negative = np.empty(n_items, dtype=np.int16), 0
    for place in range(n_items):
        codes[place] = cached.code[labels[place]]
    # The sign bit survives an OR, and this loop vectorises where an early exit would not.
    for place in range(n_items):
        any_negative = np.int16(any_negative | codes[place])  # type: ignore[assignment]
    if any_negative < 0:
        return GAVE_UP

    signed_score, item = np.empty(n_items + 1), np.empty(n_items + 1, dtype=np.int64)
    run, members = np.empty(n_items), np.empty(n_items + 1, dtype=np.uint32)
    selection, size, n_unmasked = Selection(signed_score, item, np.empty(n_items)), 0, 0
    # Without pruning, a single pass takes all the items, whatever their group.
    for group in range(bounds.n_groups if prune else 1):
        # Collect the group's items. Writing each and advancing only on a match avoids a branch.
        at = np.uint64(0)
        for place in range(n_items):
            members[at] = place
            at += np.uint64((codes[place] == group) | (not prune))
        own = run[: np.int64(at)]
        for place in range(len(own)):
            own[place] = scores[members[place]]
        n_masked = count_masked(own, cached.ascending)
        if n_masked < 0 or (n_masked and not cached.n_candidates):
            return GAVE_UP
        before, size = (
            size,
            select_top(own, cached.n_candidates if prune else n_items, selection, size),
        )
        for pick in range(before, size):
            item[pick] = members[item[pick]]
        n_unmasked += len(own) - n_masked
    if n_unmasked < cached.length:
        return n_unmasked
    if n_unmasked < len(top):
        return GAVE_UP
    sort_best_first(signed_score, item, size, make_buckets(size))
    return n_unmasked if _order_candidates(codes, item[:size], cached, bounds, top) else GAVE_UP


def _order_candidates(
    codes: IntArray, item: IntArray, cached: CachedBounds, bounds: FlatCountBounds, top: IntArray
) -> bool:
    """Fill `top` from items that are best first. Return False if they break the bounds."""
    size = len(item)
    groups, offsets = np.empty(size, dtype=np.uint16), np.array([0, size])
    for place in range(size):
        groups[place] = codes[item[place]]
    lists, order = Lists(groups, offsets), np.empty(size, dtype=np.int64)
    # One allocation serves all the small arrays, since each one shows in the time of a short list.
    space = np.zeros(3 * bounds.n_groups + 3, dtype=np.int64)
    head, by_group, scalars = space[: bounds.n_groups], space[bounds.n_groups : -3], space[-3:]
    following = np.empty(size, dtype=np.int64)
    queues = Queues(head, following, by_group[: bounds.n_groups], by_group[bounds.n_groups :])
    if cached.items_per_block:
        scalars[2] = cached.items_per_block
        fill_blocks(lists, bounds, scalars[2:], queues, order)
    else:
        link(groups, queues)
        _merge_two_groups(groups, bounds, head, following, order)
    if cached.limit[0]:
        unlimited, order = order, following
        enforce_deadlines(
            unlimited, offsets, cached.limit, np.zeros(size, dtype=np.uint8), order, scalars[2:]
        )
    scan_violations(lists, order, bounds, by_group, Violations(scalars[:1], scalars[1:2]))
    for place in range(len(top)):
        top[place] = item[order[place]]
    return scalars[0] == 0


def _merge_two_groups(
    groups: IntArray, bounds: FlatCountBounds, head: IntArray, following: IntArray, order: IntArray
) -> None:
    """Merge two groups rank by rank, which is the plain statement of `merge_order`.

    That function is a closed form in NumPy, which is fast without compiling and cannot be called
    from compiled code. Here each rank takes the better of the two groups' best items left, unless
    a bound forces or forbids group 0. After each rank, `count` is group 0's items so far, and
    `ours` and `theirs` are each group's best unplaced item. It takes one step per item.
    """
    ours, theirs, size, count = head[0], head[1], len(order), 0
    for rank in range(1, bounds.depth[0] + 1):
        row = 2 * rank - 2
        must = count < max(bounds.lower[row], rank - bounds.upper[row + 1])
        may = count < min(bounds.upper[row], rank - bounds.lower[row + 1])
        if ours < size and (must or theirs == size or (may and ours < theirs)):
            order[rank - 1], ours, count = ours, following[ours], count + 1
        else:
            order[rank - 1], theirs = theirs, following[theirs]
    seat = bounds.depth[0]
    for place in range(min(ours, theirs), size):
        if place >= (theirs if groups[place] else ours):
            order[seat] = place
            seat += 1
