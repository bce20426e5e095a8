"""The audit's tables of who got the seats: by label, and by combination of the floors' columns."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skfairrank._constraints._protocol import SHARE_COLUMNS
from skfairrank._input._labels import Labels, intersect
from skfairrank._quota._words import column_name, group_in_words
from skfairrank._utils._text import clipped, counted
from skfairrank._utils._typing import ColumnKeys, FloatArray, IntArray, Label
from skfairrank.inspection._audit_input import AuditInput, BoundedAttribute
from skfairrank.inspection._impact import cutoffs

SEAT_COLUMNS = ["n_before", "n_after"]
_MOST_NAMED = 2  # how many combinations with no seat get a finding of their own


def group_table(
    data: AuditInput, column: ColumnKeys, labels: Labels, ratio: FloatArray, k: int | None
) -> pd.DataFrame:
    """Build `AuditReport.groups` for one column, with the `SEAT_COLUMNS` added.

    `ratio` is each row's underranking, or 0 for a row that was not in the original top k.
    """
    seats, n_seats = _count_seats(data, labels, k), data.fair.depths(k).sum()
    worst = np.zeros(len(seats))
    np.maximum.at(worst, labels.codes.astype(np.intp), labels.per_code(ratio))
    table = pd.DataFrame(
        {
            "n_rows": seats["n_rows"],
            "share": seats["n_rows"] / len(ratio),
            "share_before": seats["n_before"] / n_seats,
            "share_after": seats["n_after"] / max(data.selected(k).sum(), 1),
            "underranking": np.where(worst > 0, worst, np.nan),
            **dict(zip(SHARE_COLUMNS, data.shares_of(column, labels).T, strict=True)),
            **{name: seats[name] for name in ["cutoff", *SEAT_COLUMNS]},
        }
    )
    table.index = pd.Index([*labels.names, None], name="group", dtype=object, tupleize_cols=False)
    return table if seats["n_rows"].iloc[-1] else table.iloc[:-1]


def _count_seats(data: AuditInput, labels: Labels, k: int | None) -> pd.DataFrame:
    """Tabulate each label code's rows, seats before and after, and worst score admitted."""
    scored, counts = data.trace.origin.problem.rows, labels.counts()
    before, after = (
        np.bincount(labels.codes[labels.per_code(marked)], minlength=len(counts))
        for marked in (data.original.top(k), data.selected(k))
    )
    cutoff = cutoffs(labels, data.selected(k), scored.scores.values, scored.ascending)
    return pd.DataFrame({"n_rows": counts, "n_before": before, "n_after": after, "cutoff": cutoff})


class _ShutOut(NamedTuple):
    """A combination of labels that got none of the seats of a group that it is in.

    `n_by_score` is how many of those seats it would have had, if they had gone to the group's best
    rows. `sentence` says so.
    """

    n_by_score: int
    sentence: str


def intersections(
    data: AuditInput, k: int | None, groups: list[tuple[ColumnKeys, pd.DataFrame]]
) -> tuple[pd.DataFrame, list[str]]:
    """Return `AuditReport.intersections`, and findings on the combinations that were shut out.

    `groups` has the `group_table` of each bounded column.
    """
    floors = [one for one in data.attributes if (one.shares[:, 0] > 0).any()]
    by_column = {repr(one.column): one for one in floors}
    columns, names = list(by_column.values()), ["n_rows", *SEAT_COLUMNS, "cutoff"]
    if not columns:
        return pd.DataFrame(columns=names), []
    if len(columns) == 1:
        table = next(table for column, table in groups if column == columns[0].column)
        return table[names].rename_axis(index=[_level_name(columns[0].column)]), []

    # Each label is named by its code. `intersect` then keeps a row that lacks only some labels.
    numbered = [
        Labels(labels.codes, list(range(len(labels.names) + 1)), labels.row_index)
        for labels in (one.labels for one in columns)
    ]
    combined = intersect(numbered, most=np.inf)
    codes = np.array(combined.names)  # of shape (n_combinations, n_columns)
    table = _count_seats(data, combined, k).iloc[:-1]
    table.index = pd.MultiIndex(
        levels=[pd.Index(one.labels.names, dtype=object, tupleize_cols=False) for one in columns],
        codes=np.where(codes < [len(one.labels.names) for one in columns], codes, -1).T.tolist(),
        names=[_level_name(one.column) for one in columns],
    )

    found = {}
    for floor in floors:
        level = list(by_column).index(repr(floor.column))
        with_floor = (floor.labels.names[code] for code in np.flatnonzero(floor.shares[:, 0] > 0))
        for members in dict.fromkeys(tuple(floor.group_of(label)) for label in with_floor):
            found[level, members] = _shut_out(
                data, k, columns, level, list(members), combined, codes, table["n_after"].to_numpy()
            )
    worst_first = sorted((one for each in found.values() for one in each), reverse=True)
    findings = [one.sentence for one in worst_first[:_MOST_NAMED]]
    if (n_more := len(worst_first) - _MOST_NAMED) > 0:
        findings[-1] += f" The intersections show {counted(n_more, 'more such case')}."
    return table, findings


def _level_name(column: ColumnKeys) -> Label:
    return tuple(column) if isinstance(column, list) else "group" if column is None else column


def _shut_out(
    data: AuditInput,
    k: int | None,
    columns: list[BoundedAttribute],
    level: int,
    members: list[Label],
    combined: Labels,
    codes: IntArray,
    n_after: IntArray,
) -> list[_ShutOut]:
    """Find the combinations that got none of one group's seats, though their scores earned some.

    The group is `members` of ``columns[level]``. `combined` labels each row by its combination.
    `codes` has each combination's label code in every column, and `n_after` its seats.
    """
    own = columns[level].labels
    in_group = np.isin(codes[:, level], [own.names.index(m) for m in members if m in own.names])
    if not (in_group & (n_after == 0)).any():
        return []
    is_member, original = own.rows_of(members), data.original
    n_seats = data.fair.count(is_member & data.selected(k))  # by list
    place_in_group = original.running(is_member)[original.slot]
    is_best = is_member & (place_in_group <= n_seats[original.lists])
    n_by_score = np.bincount(combined.codes[combined.per_code(is_best)], minlength=len(codes))

    def who(combination: int) -> str:
        """Name a combination by the labels that set it apart within the group."""
        parts = []
        for number, (one, code) in enumerate(zip(columns, codes[combination], strict=True)):
            if code == len(one.labels.names):
                parts.append(f"no {column_name(one.column)}")
            elif number != level or len(members) > 1:
                parts.append(group_in_words(one.column, [one.labels.names[code]]))
        return clipped(" and ".join(parts), 48)

    group, total = clipped(group_in_words(columns[level].column, members), 48), int(n_seats.sum())
    seats = f"{total:,} seats for {group}"
    winners, found = np.flatnonzero(in_group & (n_after > 0)), []
    for lost in np.flatnonzero(in_group & (n_after == 0) & (n_by_score > 0)).tolist():
        if len(winners) == 1 or total == 1:
            text = f"All {seats}" if total > 1 else f"The one seat for {group}"
            text += f" went to rows with {who(winners[0])}, and none to rows with {who(lost)}."
        else:
            text = f"None of the {seats} went to rows with {who(lost)}."
        text += f" By score within that group, they would have had {n_by_score[lost]:,}."
        found.append(_ShutOut(int(n_by_score[lost]), text))
    return found
