"""The least and greatest share that each group should get, before any rounding to seats.

The algorithms know a group by its *code*, a number from 0. A code stands for one label, or for
several that `protected` pools. Rows whose label has no bounds, or that have no label, are *free*,
and share the last code.

A group's *base share* is the share that `delta` is measured from. The `base` parameter says where
it comes from: the rows seen at fit, a dict, each list itself, or a table with a row per query. With
the last two the bounds differ by list, so `fit_share_spec` returns a `ShareSpec`, which can work
them out for any batch of lists.
"""

import os
import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skfairrank._input._labels import Labels, as_members, check_known, share_of, sorted_labels
from skfairrank._input._params import TWO_COLUMNS, ShareTable, check_choice, check_real, read_shares
from skfairrank._input._queries import Queries
from skfairrank._input._spelling import canonicalize_labels, check_spelling
from skfairrank._utils._text import listed
from skfairrank._utils._typing import (
    Array,
    ArrayLike,
    BoolArray,
    FloatArray,
    Group,
    IntArray,
    Label,
)
from skfairrank.exceptions import InfeasibleBoundsError

ROUND_OFF = 1e-9  # shares that differ by less than this are equal

# A pandas Index builds its hash table on first use, and another thread may find it half built.
_LOOKUP = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child must not inherit the lock while a thread holds it
    os.register_at_fork(
        before=_LOOKUP.acquire, after_in_parent=_LOOKUP.release, after_in_child=_LOOKUP.release
    )


@dataclass(frozen=True)
class ShareBounds:
    """Lower and upper shares by group code.

    No bound tells one free row from another, so pooling them in one code never changes a ranking.

    Attributes
    ----------
    kind : {"protected", "stated", "band"}
        How the user gave the bounds: as a floor or a cap on the group in `protected`, in
        `min_share` and `max_share`, or as `delta` either side of every group's base share.
    members : list of lists
        The labels of each code but the last.
    lower, upper : float arrays of shape (n_rows, len(members) + 1)
        The shares, from 0 to 1. One row serves all lists, unless base shares differ by list. Then
        there are several, and an array named `bounds_index` gives each list's row.
    present : bool array of the same shape
        The groups that need room in the lists with these shares. The others have shares of 0 to 1.
    """

    kind: str
    members: list[list[Label]]
    lower: FloatArray
    upper: FloatArray
    present: BoolArray

    @property
    def n_present(self) -> int:
        """The most groups that any list needs room for, counting the free rows as one."""
        return int(self.present.sum(axis=1).max())

    @cached_property
    def binding(self) -> BoolArray:
        """Where there is a floor above 0 or a cap below 1, in the shape of `lower`."""
        return (self.lower > 0) | (self.upper < 1)

    @cached_property
    def _code(self) -> dict[Label, int]:
        return {name: code for code, members in enumerate(self.members) for name in members}

    def codes_of(self, names: list[Label]) -> IntArray:
        """Return each label's group code. An unknown label, or None, is free."""
        code, free = self._code, len(self.members)
        return np.array([code.get(name, free) for name in names], dtype=np.int16)

    def encode(self, labels: Labels) -> IntArray:
        """Return the group code of each row of the data."""
        return self.codes_of([*labels.names, None]).take(labels.codes)

    def name(self, code: int) -> str:
        """Return a group's name as messages print it."""
        if code == len(self.members):
            return "the other rows"
        return " + ".join(map(repr, self.members[code]))

    def describe(self, lower: Array, upper: Array) -> str:
        """Format shares or seats by code for a message, as in "'a': 2 to 5, 'b': 0 to 3"."""
        codes = range(min(len(self.members), 8))
        ranges = ", ".join(f"{self.name(i)}: {lower[i]:.10g} to {upper[i]:.10g}" for i in codes)
        return ranges + (", ..." if len(self.members) > 8 else "")


def make_bounds(
    kind: str,
    members: list[list[Label]],
    lower: ArrayLike,
    upper: ArrayLike,
    present: BoolArray | bool,
    has_free: BoolArray | np.bool_ | bool,
) -> ShareBounds:
    """Build `ShareBounds`, clipping the shares to [0, 1] and adding the column for free rows.

    `lower`, `upper` and `present` broadcast to shape (n_rows, len(members)). `has_free` broadcasts
    to (n_rows,), and says whether free rows need room.
    """
    shape = (max(len(np.atleast_2d(side)) for side in (lower, upper)), len(members) + 1)
    bounds = ShareBounds(
        kind, members, np.zeros(shape), np.ones(shape), np.empty(shape, dtype=bool)
    )
    bounds.present[:, :-1], bounds.present[:, -1] = present, has_free
    bounds.lower[:, :-1] = np.where(present, np.clip(lower, 0, 1), 0)
    bounds.upper[:, :-1] = np.where(present, np.clip(upper, 0, 1), 1)
    return bounds


def check_consistent(bounds: ShareBounds, to_raise: str = "max_share") -> None:
    """Refuse shares that no list can meet. `to_raise` names the parameter that sets the caps."""
    crossed = bounds.lower > bounds.upper
    floors, caps = bounds.lower.sum(axis=1), (bounds.upper * bounds.present).sum(axis=1)
    if crossed.any():
        row, code = np.argwhere(crossed)[0].tolist()
        raise InfeasibleBoundsError(
            f"The lower share of {bounds.name(code)}, {bounds.lower[row, code]:g}, is above its "
            f"upper share, {bounds.upper[row, code]:g}. Lower min_share or raise max_share."
        )
    if floors[row := floors.argmax()] > 1 + ROUND_OFF:
        raise InfeasibleBoundsError(
            f"The lower shares add up to {floors[row]:.10g}, above 1 "
            f"({bounds.describe(bounds.lower[row], bounds.upper[row])}). Lower min_share until "
            "they add up to 1 or less."
        )
    if caps[row := caps.argmin()] < 1 - ROUND_OFF:
        raise InfeasibleBoundsError(
            f"The upper shares add up to {caps[row]:.10g}, below 1 "
            f"({bounds.describe(bounds.lower[row], bounds.upper[row])}). Raise {to_raise} until "
            "they add up to 1 or more."
        )


@dataclass(frozen=True)
class ShareSpec:
    """What a fitted re-ranker needs to find the share bounds of any list.

    Attributes
    ----------
    bounds : ShareBounds
        If `source` is "fixed", the bounds of every list. For "list", those of the rows seen at fit
        taken as one list. For "table", a row for each query in `ids`.
    source : {"fixed", "list", "table"}
        Whether the base shares are the same for all lists, each list's own, or from a table.
    delta : float
    bound : {"lower", "upper"}
        The re-ranker's parameters, to apply to each list's base shares. Unused for "fixed".
    ids : pandas.Index or None
        For "table", the query ids.
    shares : float array of shape (len(ids), len(bounds.members)), or None
        For "table", the base shares.
    """

    bounds: ShareBounds
    source: str = "fixed"
    delta: float = 0.0
    bound: str = "lower"
    ids: pd.Index | None = None
    shares: FloatArray | None = None

    @property
    def varies(self) -> bool:
        """Whether the bounds can differ from one list to the next."""
        return self.source != "fixed"

    @property
    def may_be_any_share(self) -> bool:
        """Whether later lists may have bounds that are not among those in `bounds`."""
        return self.source == "list" or (self.varies and self.bounds.kind == "band")

    def members(self, labels: Labels) -> list[list[Label]]:
        """Return the labels of each bounded group, by code, for data with these labels."""
        return (
            [[name] for name in labels.names]
            if self._bounds_every_label(labels)
            else self.bounds.members
        )

    def encode(self, labels: Labels) -> IntArray:
        """Return each row's group code: its index in `members`, or ``len(members)`` if free."""
        return labels.codes if self._bounds_every_label(labels) else self.bounds.encode(labels)

    def _bounds_every_label(self, labels: Labels) -> bool:
        """Tell whether each label in the data is a bounded group, even one that fit never saw."""
        return self.source == "list" and self.bounds.kind == "band" and bool(labels.names)

    def for_lists(self, labels: Labels, queries: Queries) -> tuple[ShareBounds, IntArray]:
        """Return the share bounds of a batch, and `bounds_index`, which is each list's row in them.

        Lists with the same base shares and the same groups present get the same row, so that it is
        rounded only once.
        """
        if not self.varies:
            return self.bounds, np.zeros(len(queries), dtype=np.int64)
        members, is_band = self.members(labels), self.bounds.kind == "band"
        shares: FloatArray
        if self.source == "list":
            counts = queries.count_codes(self.encode(labels), len(members) + 1)
            shares, present = counts[:, :-1] / queries.lengths[:, None], counts > 0
        else:
            assert self.shares is not None
            shares = self.shares[self.rows_of(queries)]
            present = np.ones((len(queries), len(members) + 1), dtype=bool)
            if is_band:
                # A group with no share needs room only in the lists that have some of it.
                present = queries.count_codes(self.bounds.encode(labels), len(members) + 1) > 0
                present[:, :-1] |= shares > 0
        first, bounds_index = _distinct_rows(np.column_stack([shares, present]))
        shares, present, has_free = shares[first], present[first, :-1], present[first, -1]
        if is_band:
            return _band_bounds(members, shares, self.delta, present, has_free), bounds_index
        bounds = protected_bounds(members[0], shares + self.delta, self.bound, has_free, present)
        return bounds, bounds_index

    def rows_of(self, queries: Queries) -> IntArray:
        """Return each list's row in the table of base shares. Raise if a query has none."""
        if queries.ids is None:
            raise ValueError(
                "base is a table by query, so each list needs its id: set query_col, or pass qid=."
            )
        assert self.ids is not None
        with _LOOKUP:
            rows = self.ids.get_indexer(queries.ids)
        if (rows < 0).any():
            # An id may have another form here, such as a date where the table has a Timestamp.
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
        """Return bounds whose rows include the strictest that any list can get.

        The guarantee on underranking is worked out from them. Return None for a band that differs
        by list, since its strictest bounds depend on which groups a list turns out to have.
        """
        if self.varies and self.bounds.kind == "band":
            return None
        if self.source != "list":
            return self.bounds
        shares = np.array([0.0, 1.0]) + self.delta
        return protected_bounds(self.bounds.members[0], shares, self.bound, True)


def fit_share_spec(
    labels: Labels,
    base: str | dict[Label, float] | ShareTable,
    protected: Group | None,
    delta: float,
    bound: str = "lower",
    min_share: object = None,
    max_share: object = None,
) -> ShareSpec:
    """Validate a re-ranker's parameters against the labels seen at fit, and return their meaning.

    `base` is as `read_base` returns it. The other parameters are as the user gave them, and ask
    for one of three kinds of bounds:

    - "stated": `min_share` and `max_share` give the shares outright.
    - "protected": that group gets a floor, or with ``bound="upper"`` a cap, of its base share plus
      `delta`.
    - "band": with none of those, every group stays within `delta` of its base share.
    """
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
        return ShareSpec(_stated_bounds(labels, min_share, max_share))
    if protected is None and bound == "upper":
        raise ValueError("bound='upper' caps one group. Name it in protected, or use max_share.")
    if protected is None and delta < 0:
        raise InfeasibleBoundsError(
            f"Without protected, delta is the half-width of a band, so delta={delta} puts each "
            "floor above its cap. Use a delta of 0 or more, or name a group in protected."
        )

    if isinstance(base, dict):
        base = _canonicalize_keys(base, labels)
    if protected is None:
        names, shares = _base_shares(base, labels)
        if isinstance(base, dict):
            check_known([name for name in base if base[name]], labels, "base")
        has_free = not labels.rows_of(names).all()
        bounds = _band_bounds([[name] for name in names], shares, delta, True, has_free)
        if isinstance(base, dict):
            check_consistent(bounds, "delta or the shares of base")
    else:
        members = labels.canonicalize(as_members(protected, "protected"))
        names, shares = _base_shares(base, check_known(members, labels, "protected"))
        if unnamed := [member for member in members if member not in names]:
            raise ValueError(
                f"base gives no share for {listed(unnamed)}, which protected names. It has shares "
                f"for {listed(names)}."
            )
        seen = share_of(labels, members)
        pooled = shares[:, [names.index(member) for member in members]].sum(axis=1, keepdims=True)
        shares = np.array([[seen]]) if isinstance(base, str) else pooled
        bounds = protected_bounds(members, shares + delta, bound, seen < 1 or base != "fit")
    if isinstance(base, ShareTable):
        return ShareSpec(bounds, "table", delta, bound, base.ids, shares)
    return ShareSpec(bounds, "list", delta, bound) if base == "list" else ShareSpec(bounds)


def _base_shares(
    base: str | dict[Label, float] | ShareTable, labels: Labels
) -> tuple[list[Label], FloatArray]:
    """Return the sorted labels that have base shares, and the shares, with a column per label.

    There is a row for each query if `base` is a table, and otherwise one row.
    """
    if isinstance(base, str):
        return labels.names, labels.counts()[None, :-1] / labels.n_rows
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
    """Rewrite the keys in the form that the same labels have in the data."""
    return dict(zip(labels.canonicalize(shares), shares.values(), strict=True))


def _distinct_rows(table: FloatArray) -> tuple[IntArray, IntArray]:
    """Return the index of one copy of each distinct row, and which of those each row equals."""
    if len(table) == 1:
        return np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64)
    # Viewing each row as one string of bytes is faster than np.unique(axis=0).
    rows = np.ascontiguousarray(table).view(f"V{table.shape[1] * table.itemsize}")[:, 0]
    return np.unique(rows, return_index=True, return_inverse=True)[1:]


def protected_bounds(
    members: list[Label],
    share: FloatArray | float,
    bound: str,
    has_rest: BoolArray | np.bool_ | bool,
    present: BoolArray | bool = True,
) -> ShareBounds:
    """Return a floor, or if `bound` is "upper" a cap, on the one group that pools `members`.

    The result has a row for each value in `share`. `has_rest` says whether there are rows outside
    the group, and `present` whether there are any in it.
    """
    share = np.reshape(share, (-1, 1))
    lower, upper = (share, 1.0) if bound == "lower" else (0.0, share)
    # Other rows may turn up later, so they get room even if none was seen, unless the floor is 1.
    has_rest = has_rest | np.ravel(np.less(lower, 1))
    return make_bounds("protected", [members], lower, upper, present, has_rest)


def _band_bounds(
    members: list[list[Label]],
    shares: FloatArray,
    delta: float,
    present: BoolArray | bool,
    has_free: BoolArray | bool,
) -> ShareBounds:
    """Return bounds of `delta` either side of each group's base share."""
    return make_bounds("band", members, shares - delta, shares + delta, present, has_free)


def _stated_bounds(labels: Labels, min_share: object, max_share: object) -> ShareBounds:
    """Validate `min_share` and `max_share`, and return bounds on the labels that they name."""
    floors = _canonicalize_keys(read_shares("min_share", min_share), labels)
    caps = _canonicalize_keys(read_shares("max_share", max_share), labels)
    labels = check_known(floors, labels, "min_share", TWO_COLUMNS)
    labels = check_known(caps, labels, "max_share", TWO_COLUMNS)
    named = [name for name in labels.names if name in floors or name in caps]
    if not named:
        raise ValueError("min_share and max_share name no group. Name one, or leave both at None.")
    lower, upper = [floors.get(n, 0.0) for n in named], [caps.get(n, 1.0) for n in named]
    has_free = not labels.rows_of(named).all()
    bounds = make_bounds("stated", [[name] for name in named], lower, upper, True, has_free)
    check_consistent(bounds)
    return bounds
