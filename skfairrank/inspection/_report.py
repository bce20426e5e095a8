"""An audit's result, and its one screen of text or HTML."""

import textwrap
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._constraints._protocol import SHARE_COLUMNS
from skfairrank._utils._text import clipped, counted, group_name
from skfairrank.inspection._status import STATUSES

_EXCUSES = {"exhausted": "the rows", "limited": "the limit"}
_SEVERITY = {status: number for number, status in enumerate(STATUSES)}
_WIDTH = 100
_CELL = "padding:1px 8px;white-space:nowrap;border-bottom:1px solid #8884;text-align:"
_HEADINGS = {
    "n_rows": "rows",
    "n_moved": "moved",
    "share_before": "top before",
    "share_after": "top after",
    "ndcg": "nDCG",
}


@dataclass(frozen=True, repr=False, eq=False)
class AuditReport:
    """What :func:`audit` found. It prints as one screen of text, or of HTML in a notebook.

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
        them, as means over the lists. Rows with no label are under None. With quotas, the labels
        are the first one's.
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
        caps.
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
    'The bounds hold in every block of 4 ranks down to rank 8.'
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

    def __repr__(self) -> str:
        lines = [*textwrap.wrap(self._title(), _WIDTH), ""]
        for finding in self.findings:
            lines += textwrap.wrap(finding, _WIDTH, initial_indent="- ", subsequent_indent="  ")
        for caption, rows in self._tables():
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines += ["", caption]
            for first, *rest in rows:
                cells = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))
                lines.append("  ".join([first.ljust(widths[0]), *cells]))
        return "\n".join(lines)

    def to_html(self) -> str:
        """Return the report as an HTML fragment, in which every label is plain text."""
        items = "".join(f"<li>{_html_text(finding)}</li>" for finding in self.findings)
        tables = ""
        for caption, (head, *body) in self._tables():
            rows = _html_row("th", head) + "".join(_html_row("td", row) for row in body)
            tables += (
                f'<div style="max-width:100%;overflow-x:auto"><b>{caption}</b>'
                f'<table style="border-collapse:collapse;font:inherit">{rows}</table></div>'
            )
        return (
            '<div class="tex2jax_ignore mathjax_ignore" style="font:13px/1.4 sans-serif">'
            f"<b>{_html_text(self._title())}</b>"
            f'<ul style="margin:4px 0 8px;max-width:60em">{items}</ul>'
            f'<div style="display:flex;flex-wrap:wrap;gap:8px 28px">{tables}</div></div>'
        )

    def _repr_html_(self) -> str:
        return self.to_html()

    def _title(self) -> str:
        size = f"{counted(self.lists['n_rows'].sum(), 'row')} in {counted(len(self.lists), 'list')}"
        depth = "over the whole list" if self.k is None else f"at k={self.k:,}"
        statuses = set(self.lists.get("status", ()))
        verdict = "passed" if self.passed else "FAILED"
        if not self.passed and statuses - {"met"} and "broken" not in statuses:
            causes = [text for status, text in _EXCUSES.items() if status in statuses]
            verdict = f"met as far as {' and '.join(causes)} allow"
            verdict += "s" if causes == ["the limit"] else ""
        verdict += f", but {self.caveat}" if self.caveat else ""
        return f"Audit of {self.subject}{self.name}: {verdict}. {size}, {depth}."

    def _tables(self) -> list[tuple[str, list[list[str]]]]:
        """Return each table's caption and cells, cut to the rows that matter most."""
        tables, many = [], len(self.lists) > 1
        if len(quotas := self.quotas):
            caption = "Quotas"
            if len(quotas) > 5:
                quotas = quotas.nlargest(5, "lists_missed")
                caption = f"Quotas: the 5 of {len(self.quotas):,} missed most often"
            tables.append((caption, _cells(quotas, "quota")))
        most = 4 if len(quotas) else 8
        groups = self.groups.drop(columns=SHARE_COLUMNS, errors="ignore")
        caption = "Groups"
        if len(groups) > most:
            change = (groups["share_after"] - groups["share_before"]).abs().to_numpy()
            groups = groups.iloc[np.argsort(-change, kind="stable")[:most]]
            caption = (
                f"Groups: the {most} of {len(self.groups):,} whose share of the top changed most"
            )
        tables.append((caption, _cells(groups, "group")))
        if many:
            severity = self.lists.get("status", self.lists["bounds_met"]).map(_SEVERITY)
            worst = self.lists.iloc[np.lexsort((-self.lists["underranking"], -severity))[:3]]
            hidden = ["underranking_bound", "bounds_met", "required_depth"]
            cells = _cells(worst.drop(columns=hidden, errors="ignore"), "query")
            tables.append((f"Lists: the worst {len(worst)}", cells))
        elif len(self.left):
            caption = f"Rows that left the top {self.k:,}: the best {min(len(self.left), 3)}"
            tables.append((f"{caption} of {len(self.left):,}", _cells(self.left.head(3), "row")))
        if len(self.demoted):
            tables.append(("Rows that lost most", _cells(self.demoted.head(3), "row")))
        return tables


def _cells(frame: pd.DataFrame, index_name: str) -> list[list[str]]:
    """Format a table as rows of text, with the headings first."""

    def label(value: object) -> str:
        return clipped(group_name(value), {"row": 20, "quota": 58}.get(index_name, 24))

    def figure(name: str, value: Any) -> str:
        if name in ("group", "query", "status"):
            return label(value)
        if pd.isna(value):
            return "-"
        if name.startswith("share"):
            return f"{value:.1%}"
        if name in ("score", "cutoff", "fair_rank"):
            return f"{value:,.{9 if name == 'fair_rank' else 5}g}"
        return f"{value:.3f}" if isinstance(value, float) else f"{value:,}"

    columns = [[index_name, *map(label, frame.index)]]
    for name in frame:
        heading = _HEADINGS.get(name, name.replace("_", " "))
        columns.append([heading, *(figure(name, value) for value in frame[name])])
    return [list(row) for row in zip(*columns, strict=True)]


def _html_text(text: str) -> str:
    # Some notebooks typeset $...$ whatever the class; they do not match across elements.
    return escape(text).replace("$", "<span>$</span>")


def _html_row(tag: str, cells: list[str]) -> str:
    parts = (
        f'<{tag} style="{_CELL}{"right" if position else "left"}">{_html_text(cell)}</{tag}>'
        for position, cell in enumerate(cells)
    )
    return f"<tr>{''.join(parts)}</tr>"
