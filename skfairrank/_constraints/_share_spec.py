"""From the user's parameters and the base shares to each list's bounds."""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from skfairrank._constraints._share_bounds import ShareBounds, check_consistent, make_bounds
from skfairrank._input._labels import Labels, as_members, check_known, sorted_labels
from skfairrank._input._params import check_choice, check_real
from skfairrank._input._queries import Queries
from skfairrank._input._shares import TWO_COLUMNS, ShareTable, read_shares
from skfairrank._input._spelling import canonicalize_labels, check_spelling
from skfairrank._utils._text import listed
from skfairrank._utils._typing import Array, Label
from skfairrank.exceptions import InfeasibleBoundsError

# An index builds its hash table on first use, and another thread may find it half built.
_LOOKUP = threading.Lock()


@dataclass(frozen=True)
class ShareSpec:
    """The shares that a fitted re-ranker aims at.

    Attributes
    ----------
    bounds : Bounds
        Those of every list if `source` is "fixed". For "list", those of the rows seen at fit taken
        as one list. For "table", those of each query in `ids`.
    source : {"fixed", "list", "table"}
    delta, bound
        The parameters, where they are still to be applied.
    ids, shares
        The table of base shares, with a column for each bounded code.
    """

    bounds: ShareBounds
    source: str = "fixed"
    delta: float = 0.0
    bound: str = "lower"
    ids: Any = None
    shares: Any = None

    @property
    def varies(self) -> bool:
        return self.source != "fixed"

    def members(self, labels: Labels) -> list[list[Label]]:
        """Return the groups that have bounds in lists with these labels."""
        return [[name] for name in labels.names] if self._each(labels) else self.bounds.members

    def encode(self, labels: Labels) -> Array:
        """Return each row's place in `members`, or one more if it is free."""
        return labels.codes if self._each(labels) else self.bounds.encode(labels)

    def _each(self, labels: Labels) -> bool:
        return self.source == "list" and self.bounds.kind == "band" and bool(labels.names)

    def for_lists(self, labels: Labels, queries: Queries) -> tuple[ShareBounds, Array]:
        """Return the bounds of these lists, and each list's mix in them."""
        if not self.varies:
            return self.bounds, np.zeros(len(queries), dtype=np.int64)
        members, is_band = self.members(labels), self.bounds.kind == "band"
        if self.source == "list":
            counts = queries.count_codes(self.encode(labels), len(members) + 1)
            shares, present = counts[:, :-1] / queries.lengths[:, None], counts > 0
        else:
            shares = self.shares[self.rows_of(queries)]
            present = np.ones((len(queries), len(members) + 1), dtype=bool)
            if is_band:
                # A group with no share needs room only in the lists that have some of it.
                present = queries.count_codes(self.bounds.encode(labels), len(members) + 1) > 0
                present[:, :-1] |= shares > 0
        first, bounds_index = _distinct(np.column_stack([shares, present]))
        shares, present, has_free = shares[first], present[first, :-1], present[first, -1]
        if is_band:
            return _band(members, shares, self.delta, present, has_free), bounds_index
        return protected_bounds(
            members[0], shares + self.delta, self.bound, has_free, present
        ), bounds_index

    def rows_of(self, queries: Queries) -> Array:
        """Find each list's row of the table."""
        if queries.ids is None:
            raise ValueError(
                "base is a table by query, so each list needs its id: set query_col, or pass qid=."
            )
        with _LOOKUP:
            rows = self.ids.get_indexer(queries.ids)
        if (rows < 0).any():
            place = dict(zip(self.ids, range(len(self.ids)), strict=True))
            rows = np.array(
                [place.get(one, -1) for one in canonicalize_labels(list(queries.ids), place)]
            )
        if (rows < 0).any():
            raise ValueError(
                f"base has no row for query {listed(queries.ids[rows < 0], 5)}. Its query ids are "
                f"{listed(self.ids, 5)}. Add the rows, or use base='list'."
            )
        return rows

    def strictest_bounds(self) -> ShareBounds | None:
        """Return mixes that include the strictest of any list; None if any groups may turn up."""
        if self.varies and self.bounds.kind == "band":
            return None
        if self.source != "list":
            return self.bounds
        shares = np.array([0.0, 1.0]) + self.delta
        return protected_bounds(self.bounds.members[0], shares, self.bound, True)


def fit_share_spec(
    labels: Labels,
    base: str | dict[Label, float] | ShareTable,
    protected: Any,
    delta: Any,
    bound: Any = "lower",
    min_share: Any = None,
    max_share: Any = None,
) -> ShareSpec:
    delta = check_real("delta", delta)
    bound = check_choice("bound", bound, ("lower", "upper"))
    if min_share is not None or max_share is not None:
        if protected is not None or delta != 0:
            raise ValueError(
                "min_share and max_share state the bounds in full, so they cannot go with "
                f"protected={protected!r} and delta={delta}. Drop the shares, or leave protected "
                "at None and delta at 0."
            )
        if base != "fit":
            raise ValueError(
                "min_share and max_share state the bounds in full, so they cannot go with a base "
                "other than 'fit'. Drop base, or use protected and delta in place of the shares."
            )
        return ShareSpec(_stated(labels, min_share, max_share))
    if protected is None and bound == "upper":
        raise ValueError("bound='upper' caps one group. Name it in protected, or use max_share.")
    if protected is None and delta < 0:
        raise InfeasibleBoundsError(
            f"Without protected, delta is the half-width of a band, so delta={delta} puts each "
            "floor above its cap. Use a delta of 0 or more, or name a group in protected."
        )

    if isinstance(base, dict):
        base = _canonicalize_keys(base, labels)
    names, shares = _base_shares(base, labels)
    if protected is None:
        if isinstance(base, dict):
            check_known([name for name in base if base[name]], labels, "base")
        has_free = not labels.rows_of(names).all()
        bounds = _band([[name] for name in names], shares, delta, True, has_free)
        if isinstance(base, dict):
            check_consistent(bounds, "delta or the shares of base")
    else:
        members = labels.canonicalize(as_members(protected, "protected"))
        check_known(members, labels, "protected")
        if unnamed := [member for member in members if member not in names]:
            raise ValueError(
                f"base gives no share for {listed(unnamed)}, which protected names. It has shares "
                f"for {listed(names)}."
            )
        seen = labels.rows_of(members).mean()
        pooled = shares[:, [names.index(member) for member in members]].sum(axis=1, keepdims=True)
        shares = np.array([[seen]]) if isinstance(base, str) else pooled
        bounds = protected_bounds(members, shares + delta, bound, seen < 1 or base != "fit")
    if isinstance(base, ShareTable):
        return ShareSpec(bounds, "table", delta, bound, base.ids, shares)
    return ShareSpec(bounds, "list", delta, bound) if base == "list" else ShareSpec(bounds)


def _base_shares(base: Any, labels: Labels) -> tuple[list[Label], Array]:
    """Return the labels that have base shares, in order, and a row of those for each mix."""
    if isinstance(base, str):
        return labels.names, labels.counts()[None, :-1] / len(labels.codes)
    if isinstance(base, dict):
        given, shares = list(base), np.array([list(base.values())])
    else:
        given, shares = labels.canonicalize(base.names), base.shares
    check_spelling([*labels.names, *given])
    if not set(given) & set(labels.names):
        check_known(given, labels, "base")
    names = sorted_labels(given)
    return names, shares[:, [given.index(name) for name in names]]


def _canonicalize_keys(shares: dict[Label, float], labels: Labels) -> dict[Label, float]:
    return dict(zip(labels.canonicalize(shares), shares.values(), strict=True))


def _distinct(table: Array) -> tuple[Array, Array]:
    """Return the first of each distinct row, and which of those each row is."""
    if len(table) == 1:
        return np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64)
    rows = np.ascontiguousarray(table).view(f"V{table.shape[1] * table.itemsize}")[:, 0]
    return np.unique(rows, return_index=True, return_inverse=True)[1:]


def protected_bounds(
    members: list[Label], share: Any, bound: str, has_rest: Any, present: Any = True
) -> ShareBounds:
    share = np.reshape(share, (-1, 1))
    lower, upper = (share, 1.0) if bound == "lower" else (0.0, share)
    # The rest are a group even if none was seen, unless the floor leaves them no seat.
    has_rest = has_rest | np.ravel(np.less(lower, 1))
    return make_bounds("protected", [members], lower, upper, present, has_rest)


def _band(
    members: list[list[Label]], shares: Array, delta: float, present: Any, has_free: Any
) -> ShareBounds:
    return make_bounds("band", members, shares - delta, shares + delta, present, has_free)


def _stated(labels: Labels, min_share: Any, max_share: Any) -> ShareBounds:
    floors = _canonicalize_keys(read_shares("min_share", min_share), labels)
    caps = _canonicalize_keys(read_shares("max_share", max_share), labels)
    check_known(floors, labels, "min_share", TWO_COLUMNS)
    check_known(caps, labels, "max_share", TWO_COLUMNS)
    named = [name for name in labels.names if name in floors or name in caps]
    if not named:
        raise ValueError("min_share and max_share name no group. Name one, or leave both at None.")
    lower, upper = [floors.get(n, 0.0) for n in named], [caps.get(n, 1.0) for n in named]
    has_free = not labels.rows_of(named).all()
    bounds = make_bounds("stated", [[name] for name in named], lower, upper, True, has_free)
    check_consistent(bounds)
    return bounds
