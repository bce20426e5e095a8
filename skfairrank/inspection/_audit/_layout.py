"""Choose and format the tables of a report, for its text and its HTML alike.

To show one more table, add a line to `AuditReport._all_tables`.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._utils._text import clipped, group_name
from skfairrank._utils._typing import Array
from skfairrank.inspection._audit._checker import SHARE_COLUMNS
from skfairrank.inspection._audit._groups import SEAT_COLUMNS
from skfairrank.inspection._audit._status import STATUSES

WIDTH, HEIGHT = 100, 40  # one screen, in characters and lines
_LINES_PER_TABLE = 3  # a blank line, the caption and the headings
_SEVERITY = {status: number for number, status in enumerate(STATUSES)}
_HEADINGS = {
    "n_rows": "rows",
    "n_offered": "seats offered",
    "n_filled": "seats filled",
    "n_moved": "moved",
    "n_before": "seats before",
    "n_after": "seats after",
    "share_before": "% of top before",
    "share_after": "% of top after",
    "fair_depth": "met to rank",
    "ndcg": "nDCG",
    "cutoff": "cut-off",
}


@dataclass(frozen=True)
class Table:
    """One table of a report, of which only some rows may fit.

    Attributes
    ----------
    caption : str
    frame : DataFrame
    index_name : str
        The heading of the first column, which holds the index.
    importance : array of shape (len(frame),) or None
        The rows with the highest values are kept. With None, the first rows are.
    chosen_by : str
        What the caption says if rows are left out, with {} for "3 of 40". It may be empty.
    n_shown : int
        The most rows to show.
    is_optional : bool
        Whether the whole table may be left out, to fit a screen.
    """

    caption: str
    frame: pd.DataFrame
    index_name: str
    importance: Array | None = None
    chosen_by: str = "the first {}"
    n_shown: int = 8
    is_optional: bool = False

    @property
    def title(self) -> str:
        if self.n_shown >= len(self.frame) or not self.chosen_by:
            return self.caption
        return (
            f"{self.caption} ({self.chosen_by.format(f'{self.n_shown:,} of {len(self.frame):,}')})"
        )

    def cells(self, label_width: int = 24) -> list[list[str]]:
        """Return the rows shown as text, headings first. Only the first column is not clipped."""
        if self.importance is None:
            frame = self.frame.head(self.n_shown)
        else:
            kept = np.argsort(-self.importance, kind="stable")[: self.n_shown]
            frame = self.frame.iloc[np.sort(kept)]
        columns = [[self.index_name, *map(group_name, frame.index)]]
        for name in frame:
            heading = _HEADINGS.get(name, name.replace("_", " "))
            columns.append([heading, *(_figure(name, value, label_width) for value in frame[name])])
        return [list(row) for row in zip(*columns, strict=True)]

    def lines(self) -> list[str]:
        """Lay the table out as text. The first column is clipped to the width that others leave."""
        rows = self.cells()
        width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        width = min(width, 58, max(WIDTH - sum(widths) - 2 * len(widths), 9))
        cells = (
            [clipped(a, width).ljust(width), *map(str.rjust, rest, widths)] for a, *rest in rows
        )
        return [clipped(self.title, WIDTH), *map("  ".join, cells)]


def shortened(tables: list[Table], room: int) -> list[Table]:
    """Shorten the tables until they fit in so many lines.

    Long tables are cut to four rows, then the optional ones go from the last up, and then the
    others are cut further. Each of those keeps a row, even if the report then needs more room.
    """
    while (excess := sum(one.n_shown + _LINES_PER_TABLE for one in tables) - room) > 0:
        optional = [number for number, one in enumerate(tables) if one.is_optional]
        longest = max(reversed(range(len(tables))), key=lambda number: tables[number].n_shown)
        if tables[longest].n_shown > 4 or (not optional and tables[longest].n_shown > 1):
            tables[longest] = replace(tables[longest], n_shown=tables[longest].n_shown - 1)
        elif not optional:
            break
        elif (last := tables[optional[-1]]).n_shown > excess:
            tables[optional[-1]] = replace(last, n_shown=last.n_shown - excess)
        else:
            del tables[optional[-1]]
    return tables


def quota_table(quotas: pd.DataFrame, words: pd.DataFrame | None, n_lists: int) -> Table:
    """Show each quota in words, with the seats that it got and whether those were enough."""
    if words is None or not len(quotas):  # a report from an earlier release has only the misses
        return Table("Quotas", quotas, "quota")
    many, missed = n_lists > 1, quotas["lists_missed"].to_numpy()

    def result(n_missed: int, n_short: int, n_over: int) -> str:
        parts = [f"{n:,} {side}" for n, side in ((n_short, "short"), (n_over, "over")) if n]
        where = f" in {n_missed:,} of {n_lists:,} lists" if many else ""
        return ", ".join(parts) + where if parts else "met"

    frame = quotas[SEAT_COLUMNS].set_axis(pd.Index(words["asked"]))
    shown_for = ["list"] if many else []
    if words["nearest"].any():
        frame.insert(0, "name of that group", words["nearest"].to_numpy())
        shown_for.append("group")
    frame["result"] = list(map(result, missed, quotas["seats_short"], quotas["seats_over"]))
    caption = "Quotas"
    if shown_for:
        caption += f", in the {' and the '.join(shown_for)} nearest each limit"
    return Table(caption, frame, "seats asked for", missed, "the {} missed most often")


def groups_table(name: str, groups: pd.DataFrame, full: bool) -> Table:
    """Show one column's groups. With `full`, show their seats and the shares asked too."""
    asked = ["floor_asked", "cap_asked"]
    bounds = ["floor_asked", "floor_shared_with", "cap_asked", "cap_shared_with"]
    order = ["n_rows", "share", *bounds, *SEAT_COLUMNS, "share_before", "share_after"]
    frame = groups[[one for one in [*order, "underranking", "cutoff"] if one in groups]]
    hidden = [one for one in asked if one in frame and frame[one].isna().all()]
    frame = frame.drop(columns=hidden if full else bounds + SEAT_COLUMNS, errors="ignore")
    is_bounded = np.zeros(len(groups), dtype=bool)
    if "floor_asked" in groups:
        is_bounded = groups[asked].notna().to_numpy().any(axis=1)
    change = (groups["share_after"] - groups["share_before"]).abs().to_numpy()
    caption = f"Groups by {clipped(name)}" if name not in ("", "group") else "Groups"
    # A change of share is at most 1, so a group with a bound comes before any without.
    chosen_by = (
        "the {} that changed most"
        if is_bounded.all() or not is_bounded.any()
        else "{}, favouring those with bounds"
    )
    return Table(caption, frame, clipped(name or "group"), change + is_bounded, chosen_by)


def intersections_table(table: pd.DataFrame) -> Table | None:
    """Show the combinations of the floors' columns, if there are several columns."""
    if table.index.nlevels < 2:  # one column's labels are in its table of groups
        return None
    change = (table["n_after"] - table["n_before"]).abs().to_numpy()
    labels = [tuple("(no label)" if pd.isna(x) is True else x for x in key) for key in table.index]
    frame = table.set_axis(pd.Index(labels, dtype=object, tupleize_cols=False))
    heading = clipped(", ".join(map(group_name, table.index.names)), 40)
    return Table(
        "Intersections", frame, heading, change, "the {} that changed most", is_optional=True
    )


def lists_table(lists: pd.DataFrame) -> Table:
    """Show the lists with the worst status, then the most underranking, then the earliest miss."""
    severity = lists.get("status", lists["bounds_met"]).map(_SEVERITY)
    hidden = ["underranking_bound", "bounds_met", "required_depth"]
    frame = lists.iloc[np.lexsort((lists["fair_depth"], -lists["underranking"], -severity))]
    frame = frame.drop(columns=hidden, errors="ignore")
    return Table(
        "Lists",
        frame,
        "query",
        None,
        "the worst {}, by status and underranking",
        3,
        is_optional=True,
    )


def rows_table(caption: str, rows: pd.DataFrame, chosen_by: str = "") -> Table:
    """Show the first few of some rows of X."""
    heading = "user, item" if rows.index.names == ["user", "item"] else "row"
    return Table(caption, rows, heading, None, chosen_by, 3, is_optional=True)


def _figure(name: str, value: Any, label_width: int) -> str:
    """Format one cell of the column `name`."""
    if name == "result":
        return str(value)
    if name in ("group", "query") or isinstance(value, str | tuple):
        return clipped(group_name(value), label_width)
    if pd.isna(value):
        return "-"
    value += 0  # -0.0 becomes 0.0
    if name.startswith("share") or name in SHARE_COLUMNS:
        return f"{value:.1%}"
    if name in ("score", "cutoff", "fair_rank"):
        return f"{value:,.{9 if name == 'fair_rank' else 5}g}"
    return f"{value:.3f}" if isinstance(value, float) else f"{value:,}"
