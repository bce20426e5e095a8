"""Who got the seats, and what was asked for them: by label, and by combination of labels."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from skfairrank._input._labels import Labels, intersect
from skfairrank._utils._typing import BoolArray, ColumnKeys, FloatArray, IntArray, Label
from skfairrank.inspection._audit._checker import SHARE_COLUMNS
from skfairrank.inspection._audit._input import AuditInput
from skfairrank.inspection._audit._status import Check
from skfairrank.inspection._impact import cutoffs

SEAT_COLUMNS = ["n_before", "n_after"]
# The columns that name the labels with which a bound is shared, by its place in `SHARE_COLUMNS`.
SHARED_COLUMNS = {0: "floor_shared_with", 2: "cap_shared_with"}


@dataclass(frozen=True)
class Asked:
    """The shares that one attribute of one re-ranker asks for its labels.

    A re-ranker with share bounds has one attribute, and `QuotaReRanker` has one for each quota.

    Attributes
    ----------
    column : column key, list of them, or None
    names : list of labels
    pools : list of lists
        The labels of each group that pools several, and so has one floor and one cap for them all.
    shares, share_of_lists : float arrays
        From the `Checker` methods `shares_by_label` and `share_of_lists`.
    n_lists : int
        The lists that those are means over.
    only_rounds : bool
        From the `Checker` method.
    """

    column: ColumnKeys
    names: list[Label]
    pools: list[list[Label]]
    shares: FloatArray
    share_of_lists: FloatArray
    n_lists: int
    only_rounds: bool

    def group_of(self, label: Label) -> list[Label]:
        """Return the labels that share this label's floor and cap, itself included."""
        return next((members for members in self.pools if label in members), [label])

    def mean_with(self, other: "Asked") -> "Asked":
        """Return the means over these lists and the `other` ones."""
        n_lists = self.n_lists + other.n_lists
        # A floor that only the other lists have is 0 here. A cap is 1 where the label occurs.
        ours, theirs = (
            np.where(np.isnan(one.shares), np.outer(one.share_of_lists, [0, 0, 1, 1]), one.shares)
            for one in (self, other)
        )
        shares, share_of_lists = (
            first + (second - first) * (other.n_lists / n_lists)  # exact if the two are equal
            for first, second in ((ours, theirs), (self.share_of_lists, other.share_of_lists))
        )
        shares[np.isnan(self.shares) & np.isnan(other.shares)] = np.nan
        only_rounds = self.only_rounds and other.only_rounds
        return Asked(
            self.column, self.names, self.pools, shares, share_of_lists, n_lists, only_rounds
        )


def shares_asked(checks: list[Check]) -> list[Asked]:
    """Return what each attribute of each re-ranker asks, in the order listed."""
    found = []
    for check in checks:
        for number, attribute in enumerate(check.stage.problem.info.attributes):
            checker, pools = (
                check.checker,
                [members for members in attribute.groups if len(members) > 1],
            )
            shares = checker.shares_by_label(number), checker.share_of_lists(number)
            names = checker.rows.attributes[number].names
            about = len(check.status), checker.only_rounds(number)
            found.append(Asked(attribute.column, names, pools, *shares, *about))
    return found


def count_seats(data: AuditInput, labels: Labels, k: int | None) -> pd.DataFrame:
    """Tabulate each label code's rows, seats before and after, and worst score admitted."""
    scored, counts, selected = data.trace.origin.problem.rows, labels.counts(), data.selected(k)
    before, after = (
        np.bincount(labels.codes[labels.per_code(marked)], minlength=len(counts))
        for marked in (data.original.top(k), selected)
    )
    cutoff = cutoffs(labels, selected, scored.scores.values, scored.ascending)
    return pd.DataFrame({"n_rows": counts, "n_before": before, "n_after": after, "cutoff": cutoff})


def group_table(
    column: ColumnKeys,
    names: list[Label],
    seats: pd.DataFrame,
    totals: pd.Series,
    asked: list[Asked],
) -> pd.DataFrame:
    """Build `AuditReport.groups` for one column, with the `SEAT_COLUMNS` added.

    `seats` is from `count_seats`, with the worst ``underranking`` or 0. A row may have several
    labels, so its columns need not add up to the `totals`.
    """
    shares = np.full((len(names) + 1, 4), np.nan)
    asked = [one for one in asked if one.column == column and one.names == names]
    for one in asked:
        shares[:, :2] = np.fmax(shares[:, :2], one.shares[:, :2])
        shares[:, 2:] = np.fmin(shares[:, 2:], one.shares[:, 2:])
    columns = {
        "n_rows": seats["n_rows"],
        "share": seats["n_rows"] / totals["n_rows"],
        "share_before": seats["n_before"] / totals["n_before"],
        "share_after": seats["n_after"] / max(totals["n_after"], 1),
        "underranking": np.where(seats["underranking"] > 0, seats["underranking"], np.nan),
        **dict(zip(SHARE_COLUMNS, shares.T, strict=True)),
        **{name: seats[name] for name in ["cutoff", *SEAT_COLUMNS]},
    }
    for side, name in SHARED_COLUMNS.items() if any(one.pools for one in asked) else ():
        others = np.full(len(shares), None)
        # Of equal bounds, one that a label has to itself says most, so it is written last.
        for one in sorted(asked, key=lambda one: not one.pools):
            for code in np.flatnonzero(one.shares[:, side] == shares[:, side]):
                others[code] = (
                    *(x for x in one.group_of(names[code]) if x != names[code]),
                ) or None
        if any(others):
            columns[name] = others
    index = pd.Index([*names, None], name="group", dtype=object, tupleize_cols=False)
    return pd.DataFrame(columns).set_axis(index).iloc[: None if seats["n_rows"].iloc[-1] else -1]


class Floors(NamedTuple):
    """Which groups have a floor.

    Attributes
    ----------
    attributes : list of int
        For each column that has floors, the number of one attribute on it.
    groups : list of (int, tuple)
        For each group with a floor, its column's position in `attributes`, and its labels. They
        are listed only if several columns have floors.
    """

    attributes: list[int]
    groups: list[tuple[int, tuple[Label, ...]]]

    @classmethod
    def of(cls, asked: list[Asked]) -> "Floors":
        floors = {n: one for n, one in enumerate(asked) if (one.shares[:, 0] > 0).any()}
        by_column = {repr(one.column): number for number, one in floors.items()}
        groups = (
            (list(by_column).index(repr(one.column)), tuple(one.group_of(one.names[code])))
            for one in floors.values()
            for code in np.flatnonzero(one.shares[:, 0] > 0)
        )
        return cls([*by_column.values()], [*dict.fromkeys(groups)] if len(by_column) > 1 else [])


def count_combinations(data: AuditInput, k: int | None, floors: Floors) -> dict[str, pd.DataFrame]:
    """Count the seats of each combination of labels, if several columns have floors.

    The frame "combinations" is indexed by the label code in each column. Beside the columns of
    `count_seats`, it has one for each of ``floors.groups``, named by its position. That holds the
    seats that a combination would have had if the group's had gone to its best rows, and is
    complete only for combinations that got no seat. "floors" has the ``n_seats`` of each group.
    """
    if len(floors.attributes) < 2:
        return {}
    columns = [data.attributes[number][1] for number in floors.attributes]
    # Each label is named by its code. `intersect` then keeps a row that lacks only some labels.
    numbered = [replace(one, names=list(range(len(one.names) + 1))) for one in columns]
    combined = intersect(numbered, most=np.inf)
    codes = np.array(combined.names)  # of shape (n_combinations, n_columns)
    table = count_seats(data, combined, k).iloc[:-1].set_axis(pd.MultiIndex.from_arrays(codes.T))
    has_no_seat, selected = table["n_after"].to_numpy() == 0, data.selected(k)
    seated = [one.take(np.flatnonzero(selected)) for one in columns]

    n_seats, n_by_score = [], np.zeros((len(codes), len(floors.groups)), dtype=np.int64)
    for number, (level, members) in enumerate(floors.groups):
        n_seats.append(np.count_nonzero(seated[level].rows_of(members)))
        if (in_group(codes[:, level], columns[level].names, members) & has_no_seat).any():
            is_member, original = columns[level].rows_of(members), data.original
            by_list = data.fair.count(is_member & selected)
            place_in_group = original.running(is_member)[original.slot]
            is_best = combined.per_code(is_member & (place_in_group <= by_list[original.lists]))
            n_by_score[:, number] = np.bincount(combined.codes[is_best], minlength=len(codes))
    table = pd.concat([table, pd.DataFrame(n_by_score, table.index)], axis=1)
    return {"combinations": table, "floors": pd.DataFrame({"n_seats": n_seats})}


def in_group(codes: IntArray, names: list[Label], members: tuple[Label, ...]) -> BoolArray:
    """Mark the label codes that stand for one of `members`."""
    return np.isin(codes, [names.index(one) for one in members if one in names])


def intersection_table(
    asked: list[Asked],
    combinations: pd.DataFrame | None,
    groups: list[tuple[ColumnKeys, pd.DataFrame]],
) -> pd.DataFrame:
    """Build `AuditReport.intersections`. `groups` has the `group_table` of each bounded column."""
    names = ["n_rows", *SEAT_COLUMNS, "cutoff"]
    if not (columns := [asked[number] for number in Floors.of(asked).attributes]):
        return pd.DataFrame(columns=names)
    keys = ("group" if one.column is None else one.column for one in columns)
    level_names = [tuple(key) if isinstance(key, list) else key for key in keys]
    if combinations is None:
        table = next(table for column, table in groups if column == columns[0].column)
        return table[names].rename_axis(index=level_names)
    codes = combinations.index.to_frame().to_numpy()
    index = pd.MultiIndex(
        levels=[pd.Index(one.names, dtype=object, tupleize_cols=False) for one in columns],
        codes=np.where(codes < [len(one.names) for one in columns], codes, -1).T.tolist(),
        names=level_names,
    )
    return pd.DataFrame({name: combinations[name] for name in names}).set_axis(index)
