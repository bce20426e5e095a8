"""The audit's tables of who got the seats: by label, and by combination of the floors' columns."""

from dataclasses import dataclass
from operator import add
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd

from skfairrank._constraints._protocol import SHARE_COLUMNS
from skfairrank._input._labels import Labels, intersect
from skfairrank._quota._words import column_name, group_in_words
from skfairrank._utils._text import clipped, counted
from skfairrank._utils._typing import BoolArray, ColumnKeys, FloatArray, IntArray, Label
from skfairrank.inspection._audit_input import AuditInput, ShownColumn
from skfairrank.inspection._bounds import BoundedAttribute, shares_of
from skfairrank.inspection._impact import cutoffs
from skfairrank.inspection._merging import SeatCounts, Tally, merge

SEAT_COLUMNS = ["n_before", "n_after"]
_MOST_NAMED = 2  # how many combinations with no seat get a finding of their own


@dataclass(frozen=True)
class ColumnTally(Tally):
    """The seats of one column's labels.

    Attributes
    ----------
    column : column key, list of them, or None
    names : list of labels
    seats : SeatCounts
        By label code, the columns of `_count_seats` and the worst ``underranking``, or 0.
    totals : int array
        The number of rows, of seats before and of seats after. A row may have several labels, so
        these are not the sums of `seats`.
    """

    column: ColumnKeys
    names: list[Label]
    seats: Annotated[SeatCounts, merge]
    totals: Annotated[IntArray, add]


def tally_columns(
    data: AuditInput, shown: ShownColumn, ratio: FloatArray, k: int | None
) -> list[ColumnTally]:
    """Tally the column shown, and then each other bounded column once.

    `ratio` is each row's underranking, or 0 for a row that was not in the original top k.
    """
    by_column = {repr(shown.key): (shown.key, shown.labels)}
    for column, labels in data.attributes:
        by_column.setdefault(repr(column), (column, labels))
    totals = np.array([len(ratio), data.fair.depths(k).sum(), np.count_nonzero(data.selected(k))])
    tallies = []
    for column, labels in by_column.values():
        seats, worst = _count_seats(data, labels, k), np.zeros(len(labels.names) + 1)
        np.maximum.at(worst, labels.codes.astype(np.intp), labels.per_code(ratio))
        seats.table["underranking"] = worst
        tallies.append(ColumnTally(column, labels.names, seats, totals))
    return tallies


def group_table(tally: ColumnTally, attributes: list[BoundedAttribute]) -> pd.DataFrame:
    """Build `AuditReport.groups` for one column, with the `SEAT_COLUMNS` added."""
    seats, (n_rows, n_before, n_after) = tally.seats.table, tally.totals
    shares = shares_of(attributes, tally.column, tally.names)
    table = pd.DataFrame(
        {
            "n_rows": seats["n_rows"],
            "share": seats["n_rows"] / n_rows,
            "share_before": seats["n_before"] / n_before,
            "share_after": seats["n_after"] / max(n_after, 1),
            "underranking": np.where(seats["underranking"] > 0, seats["underranking"], np.nan),
            **dict(zip(SHARE_COLUMNS, shares.T, strict=True)),
            **{name: seats[name] for name in ["cutoff", *SEAT_COLUMNS]},
        }
    )
    table.index = pd.Index([*tally.names, None], name="group", dtype=object, tupleize_cols=False)
    return table if seats["n_rows"].iloc[-1] else table.iloc[:-1]


def _count_seats(data: AuditInput, labels: Labels, k: int | None) -> SeatCounts:
    """Tabulate each label code's rows, seats before and after, and worst score admitted."""
    scored, counts = data.trace.origin.problem.rows, labels.counts()
    before, after = (
        np.bincount(labels.codes[labels.per_code(marked)], minlength=len(counts))
        for marked in (data.original.top(k), data.selected(k))
    )
    cutoff = cutoffs(labels, data.selected(k), scored.scores.values, scored.ascending)
    table = pd.DataFrame({"n_rows": counts, "n_before": before, "n_after": after, "cutoff": cutoff})
    return SeatCounts(table, scored.ascending)


class _ShutOut(NamedTuple):
    """A combination of labels that got none of the seats of a group that it is in.

    `n_by_score` is how many of those seats it would have had, if they had gone to the group's best
    rows. `sentence` says so.
    """

    n_by_score: int
    sentence: str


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
    def of(cls, attributes: list[BoundedAttribute]) -> "Floors":
        floors = {n: one for n, one in enumerate(attributes) if (one.shares[:, 0] > 0).any()}
        by_column = {repr(one.column): number for number, one in floors.items()}
        groups = (
            (list(by_column).index(repr(one.column)), tuple(one.group_of(one.names[code])))
            for one in floors.values()
            for code in np.flatnonzero(one.shares[:, 0] > 0)
        )
        return cls([*by_column.values()], [*dict.fromkeys(groups)] if len(by_column) > 1 else [])


@dataclass(frozen=True)
class Combinations(Tally):
    """The seats of each combination of labels, in the columns that have floors.

    Attributes
    ----------
    seats : SeatCounts
        Indexed by the label code in each column. Beside the columns of `_count_seats`, it has one
        for each of `Floors.groups`, named by its position. That holds the seats that a combination
        would have had if the group's had gone to its best rows, and is complete only for
        combinations that got no seat.
    n_seats : int array
        The seats of each of `Floors.groups`.
    """

    seats: Annotated[SeatCounts, merge]
    n_seats: Annotated[IntArray, add]


def tally_combinations(data: AuditInput, k: int | None, floors: Floors) -> Combinations | None:
    """Tally the combinations, or return None if fewer than two columns have floors."""
    if len(floors.attributes) < 2:
        return None
    columns = [data.attributes[number][1] for number in floors.attributes]
    # Each label is named by its code. `intersect` then keeps a row that lacks only some labels.
    numbered = [
        Labels(one.codes, list(range(len(one.names) + 1)), one.row_index) for one in columns
    ]
    combined = intersect(numbered, most=np.inf)
    codes = np.array(combined.names)  # of shape (n_combinations, n_columns)
    seats = _count_seats(data, combined, k)
    table = seats.table.iloc[:-1].set_axis(pd.MultiIndex.from_arrays(codes.T))
    has_no_seat, selected = table["n_after"].to_numpy() == 0, data.selected(k)
    seated = [one.take(np.flatnonzero(selected)) for one in columns]

    n_seats, n_by_score = [], np.zeros((len(codes), len(floors.groups)), dtype=np.int64)
    for number, (level, members) in enumerate(floors.groups):
        n_seats.append(np.count_nonzero(seated[level].rows_of(members)))
        if (_in_group(codes[:, level], columns[level].names, members) & has_no_seat).any():
            is_member, original = columns[level].rows_of(members), data.original
            by_list = data.fair.count(is_member & selected)
            place_in_group = original.running(is_member)[original.slot]
            is_best = combined.per_code(is_member & (place_in_group <= by_list[original.lists]))
            n_by_score[:, number] = np.bincount(combined.codes[is_best], minlength=len(codes))
    table = pd.concat([table, pd.DataFrame(n_by_score, table.index)], axis=1)
    return Combinations(SeatCounts(table, seats.ascending), np.array(n_seats))


def _in_group(codes: IntArray, names: list[Label], members: tuple[Label, ...]) -> BoolArray:
    return np.isin(codes, [names.index(one) for one in members if one in names])


def intersections(
    attributes: list[BoundedAttribute],
    combinations: Combinations | None,
    groups: list[tuple[ColumnKeys, pd.DataFrame]],
) -> tuple[pd.DataFrame, list[str]]:
    """Return `AuditReport.intersections`, and findings on the combinations that were shut out.

    `groups` has the `group_table` of each bounded column.
    """
    floors, names = Floors.of(attributes), ["n_rows", *SEAT_COLUMNS, "cutoff"]
    columns = [attributes[number] for number in floors.attributes]
    if not columns:
        return pd.DataFrame(columns=names), []
    if combinations is None:
        table = next(table for column, table in groups if column == columns[0].column)
        return table[names].rename_axis(index=[_level_name(columns[0].column)]), []

    codes = combinations.seats.table.index.to_frame().to_numpy()
    index = pd.MultiIndex(
        levels=[pd.Index(one.names, dtype=object, tupleize_cols=False) for one in columns],
        codes=np.where(codes < [len(one.names) for one in columns], codes, -1).T.tolist(),
        names=[_level_name(one.column) for one in columns],
    )
    table = combinations.seats.table.set_axis(index)
    n_after, found = table["n_after"].to_numpy(), []
    for number, (level, members) in enumerate(floors.groups):
        n_by_score, total = table[number].to_numpy(), int(combinations.n_seats[number])
        found += _shut_out(columns, level, members, codes, n_after, n_by_score, total)
    table = pd.DataFrame({name: table[name] for name in names})
    worst_first = sorted(found, reverse=True)
    findings = [one.sentence for one in worst_first[:_MOST_NAMED]]
    if (n_more := len(worst_first) - _MOST_NAMED) > 0:
        findings[-1] += f" The intersections show {counted(n_more, 'more such case')}."
    return table, findings


def _level_name(column: ColumnKeys) -> Label:
    return tuple(column) if isinstance(column, list) else "group" if column is None else column


def _shut_out(
    columns: list[BoundedAttribute],
    level: int,
    members: tuple[Label, ...],
    codes: IntArray,
    n_after: IntArray,
    n_by_score: IntArray,
    total: int,
) -> list[_ShutOut]:
    """Find the combinations that got none of one group's seats, though their scores earned some.

    The group is `members` of ``columns[level]``, and got `total` seats. For each combination,
    `codes` has its label code in every column, `n_after` its seats, and `n_by_score` the seats
    that its scores earned within the group.
    """
    in_group = _in_group(codes[:, level], columns[level].names, members)

    def who(combination: int) -> str:
        """Name a combination by the labels that set it apart within the group."""
        parts = []
        for number, (one, code) in enumerate(zip(columns, codes[combination], strict=True)):
            if code == len(one.names):
                parts.append(f"no {column_name(one.column)}")
            elif number != level or len(members) > 1:
                parts.append(group_in_words(one.column, [one.names[code]]))
        return clipped(" and ".join(parts), 48)

    group = clipped(group_in_words(columns[level].column, list(members)), 48)
    seats = f"{total:,} seats for {group}"
    winners, found = np.flatnonzero(in_group & (n_after > 0)), []
    for lost in np.flatnonzero(in_group & (n_after == 0) & (n_by_score > 0)).tolist():
        if len(winners) == 1 or total == 1:
            text = f"All {seats}" if total > 1 else f"The one seat for {group}"
            text += f" went to rows with {who(winners[0])}, and none to rows with {who(lost)}."
        else:
            text = f"None of the {seats} went to rows with {who(lost)}."
        text += (
            f" Had the group's seats gone to its best scores, rows with {who(lost)} would have had "
            f"{n_by_score[lost]:,}."
        )
        found.append(_ShutOut(int(n_by_score[lost]), text))
    return found
