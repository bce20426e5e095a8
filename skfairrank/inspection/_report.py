"""An audit's result, and its one screen of text. `_tables` chooses what is shown."""

import textwrap
from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any

import pandas as pd

from skfairrank._utils._text import clipped, counted
from skfairrank.inspection import _html, _tables
from skfairrank.inspection._tables import Table

_EXCUSES = {"exhausted": "the rows", "limited": "the limit"}
_WIDTH, _HEIGHT = 100, 40  # one screen, in characters and lines
_LINES_PER_TABLE = 3  # a blank line, the caption and the headings


@dataclass(frozen=True, repr=False, eq=False)
class AuditReport:
    """What :func:`audit` found. It prints as one screen of text, or of HTML in a notebook.

    :meth:`to_html` gives a longer version, as a page to send or print.

    Attributes
    ----------
    passed : bool
        Whether every list kept its bounds to the required depth, and no row fell further than
        promised. In a re-ranker's own ranking each group must also keep its order.
    findings : list of str
        The result in plain words.
    lists : DataFrame
        By query: ``n_rows``, ``n_moved``, ``underranking`` and ``ndcg`` at k; ``fair_depth``, the
        last rank of the last block, window, prefix or page before the first that breaks a bound;
        ``required_depth`` and ``bounds_met``; and ``underranking_bound`` where one is promised.
        ``status`` is "met"; "exhausted", where the list had no row that would have helped;
        "limited", where the bounds gave way to ``max_underranking``; or "broken".
    groups : DataFrame
        By label, with the rows of all lists pooled: ``n_rows``, ``share`` overall,
        ``share_before`` and ``share_after`` in the top k, the worst ``underranking`` of its rows in
        the original top k, and ``cutoff``, the worst score admitted. ``floor_asked`` and
        ``cap_asked`` are shares, and ``floor_enforced`` and ``cap_enforced`` what rounding made of
        them, as means over the lists. Rows with no label are under None. The labels are those of
        the audit's ``column``. A label with several quotas has its highest floor and lowest cap.
    intersections : DataFrame
        By each combination of labels that occurs in the columns that have floors, with an index
        level for each column in the order listed: ``n_rows``, its seats in the top k ``n_before``
        and ``n_after``, and ``cutoff``. The lists are pooled. It is empty if there is no floor.
    left, entered : DataFrame
        Every row that left or entered the top k, under X's index.
    demoted : DataFrame
        The rows of the original top k that lost most, worst first, under X's index.
    seats : DataFrame
        A row for each ``query`` and bounded ``group``: its ``min_count`` and ``max_count`` in so
        many ``ranks``, which are a block, a window, a page or the longest prefix. With quotas,
        ``quota`` numbers them, and the group None stands for each label.
    quotas : DataFrame
        By quota: ``lists_missed``, and in all the ``seats_short`` of floors and ``seats_over``
        caps. ``min_count`` and ``max_count`` are the seats asked for on a page, and ``n_before``
        and ``n_after`` those filled on the first page. With several lists, or a quota on each
        label, these four are of the list and label that end nearest the limit, or furthest past it.
    reserves : DataFrame
        By reserve, with all lists pooled: ``n_offered``, its seats and those passed on to it;
        ``n_filled``; and ``cutoff``, the worst score that it seated. These, and its rows in
        ``quotas``, are as the rule fills it, also for a given ranking. Where seats stay empty, the
        other tables count only seated rows as being in the top k.
    k : int or None
        The depth of the measures. None is the whole list.
    name : str
        The re-ranker's class.
    subject, caveat : str
        What the title says before the name and after the verdict.

    See Also
    --------
    audit : Make a report.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfairrank import FairReRanker
    >>> from skfairrank.inspection import audit
    >>> X = pd.DataFrame({"group": list("aaaaaabb"), "score": [8, 7, 6, 5, 4, 3, 2, 1]})
    >>> report = audit(FairReRanker("group", protected="b", k=8, eps=1).fit(X), X)
    >>> report.findings[0]
    'The bounds are met in every block of 4 ranks within the top 8.'
    >>> report.demoted.round(2)
      group  original_rank  fair_rank  underranking
    3     a              4          5          1.25
    4     a              5          6          1.20
    5     a              6          7          1.17
    """

    passed: bool
    findings: list[str]
    lists: pd.DataFrame
    groups: pd.DataFrame
    demoted: pd.DataFrame
    k: int | None
    name: str
    seats: pd.DataFrame = field(default_factory=pd.DataFrame)
    left: pd.DataFrame = field(default_factory=pd.DataFrame)
    entered: pd.DataFrame = field(default_factory=pd.DataFrame)
    quotas: pd.DataFrame = field(default_factory=pd.DataFrame)
    subject: str = ""
    caveat: str = ""
    intersections: pd.DataFrame = field(default_factory=pd.DataFrame)
    reserves: pd.DataFrame = field(default_factory=pd.DataFrame)
    # Only for printing: each column's name and table of groups, the "asked" and "nearest" of each
    # `QuotaRow`, and the arguments of `RankingDisplay` or a function that computes them.
    _by_column: list[tuple[str, pd.DataFrame]] = field(default_factory=list)
    _quota_words: pd.DataFrame | None = None
    _plot: Callable[[], dict[str, Any]] | dict[str, Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        # A pickle holds the plot's plain tables, and so names no private class.
        return vars(self) | {"_plot": self._plot_arguments()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A report from an earlier release lacks some fields. Plain defaults are class attributes.
        for one in fields(self):
            if one.default_factory is not MISSING:
                vars(self)[one.name] = one.default_factory()
        vars(self).update(state)

    def __repr__(self) -> str:
        lines = self._opening_lines()
        for table in self._tables_for_a_screen():
            lines += ["", clipped(table.title, _WIDTH), *_aligned(table.cells())]
        return "\n".join(lines)

    def to_html(self) -> str:
        """Return the report as a complete HTML page, to save, send or print.

        It has longer tables than the text, says what its terms mean, and includes the plot of
        :class:`RankingDisplay` if matplotlib is installed. It loads nothing from elsewhere, and
        every label in it is plain text. It names rows by their index in X.

        Returns
        -------
        str
        """
        tables, plot = self._all_tables(full=True), self._plot_arguments()
        return _html.page(self._verdict(), self._scope(), self.findings, tables, plot)

    def _repr_html_(self) -> str:
        return _html.fragment(self._title(), self.findings, self._tables_for_a_screen())

    def _plot_arguments(self) -> dict[str, Any] | None:
        return self._plot() if callable(self._plot) else self._plot

    def _title(self) -> str:
        return f"{self._verdict()}. {self._scope()}"

    def _verdict(self) -> str:
        statuses = set(self.lists.get("status", ()))
        verdict = "passed" if self.passed else "FAILED"
        if not self.passed and statuses - {"met"} and "broken" not in statuses:
            causes = [text for status, text in _EXCUSES.items() if status in statuses]
            verdict = f"met as far as {' and '.join(causes)} allow"
            verdict += "s" if causes == ["the limit"] else ""
        verdict += f", but {self.caveat}" if self.caveat else ""
        return f"Audit of {self.subject}{self.name}: {verdict}"

    def _scope(self) -> str:
        size = f"{counted(self.lists['n_rows'].sum(), 'row')} in {counted(len(self.lists), 'list')}"
        return f"{size}, measured {'in full' if self.k is None else f'in the top {self.k:,}'}."

    def _opening_lines(self) -> list[str]:
        lines = [*textwrap.wrap(self._title(), _WIDTH), ""]
        for finding in self.findings:
            lines += textwrap.wrap(finding, _WIDTH, initial_indent="- ", subsequent_indent="  ")
        return lines

    def _all_tables(self, full: bool = False) -> list[Table]:
        """Return the tables that have rows. `full` is for a page, which has room for more."""
        left = "Rows that left the top" + (f" {self.k:,}" if self.k else "")
        tables = [
            Table("Reserves, as the rule fills them", self.reserves, "reserve"),
            _tables.quota_table(self.quotas, self._quota_words, len(self.lists)),
            *(_tables.groups_table(*one, full) for one in self._by_column or [("", self.groups)]),
            _tables.intersections_table(self.intersections),
            _tables.lists_table(self.lists)
            if len(self.lists) > 1
            else _tables.rows_table(left, self.left, "the best {}"),
            _tables.rows_table("Rows that lost most", self.demoted),
        ]
        return [
            replace(one, n_shown=min(one.n_shown * (3 if full else 1), len(one.frame)))
            for one in tables
            if one is not None and len(one.frame)
        ]

    def _tables_for_a_screen(self) -> list[Table]:
        """Shorten the tables until they fit under the findings.

        Long tables are cut to four rows, then the optional ones go from the last up, and then the
        others are cut further. Each of those keeps a row, even if the report then needs more room.
        """
        tables, room = self._all_tables(), _HEIGHT - len(self._opening_lines())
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


def _aligned(rows: list[list[str]]) -> list[str]:
    """Lay out cells in columns. The first is clipped to the width that the others leave."""
    first_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    first_width = min(first_width, 58, max(_WIDTH - sum(widths) - 2 * len(widths), 9))
    return [
        "  ".join([clipped(first, first_width).ljust(first_width), *map(str.rjust, rest, widths)])
        for first, *rest in rows
    ]
