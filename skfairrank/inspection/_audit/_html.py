"""Write a report as HTML: a fragment for a notebook, or a page that stands alone.

Every piece of text may come from the data, so all of it goes through `_text`.
"""

import io
import re
import threading
import warnings
from html import escape
from typing import Any

from skfairrank._utils._text import clipped
from skfairrank.inspection._audit._layout import Table
from skfairrank.inspection._ranking_display import RankingDisplay

# matplotlib reads its settings for SVG from the global rcParams, so pages are drawn one at a time.
_DRAWING = threading.Lock()

_CELL = "padding:1px 8px;white-space:nowrap;border-bottom:1px solid #8884;text-align:"
_PAGE_STYLE = """
@page { margin: 16mm }
body { font: 15px/1.45 system-ui, sans-serif; color: #111; background: #fff;
       max-width: 58em; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.5em; margin: 0 }
h1 + p { margin: .2em 0; color: #444 }
h2 { font-size: 1.05em; margin: 1.6em 0 .4em; break-after: avoid }
li, dd { margin-bottom: .3em }
dt { font-weight: 600 }
section { overflow-x: auto; break-inside: avoid }
table { border-collapse: collapse; width: 100%; font-size: .92em;
        font-variant-numeric: tabular-nums }
th, td { padding: .2em .6em; text-align: right; border-bottom: 1px solid #ddd }
th { border-bottom-color: #111; vertical-align: bottom }
th:first-child, td:first-child { text-align: left; padding-left: 0; overflow-wrap: anywhere;
                                 min-width: 7em }
tr { break-inside: avoid }
svg { width: 100%; height: auto }
@media print { body { font-size: 10pt; max-width: none; margin: 0; padding: 0 }
               section { overflow: visible }
               table { font-size: 8.5pt }
               th, td { padding: .2em .35em } }
"""
_TERMS = {
    "Before and after": "The order of the scores alone, and the ranking that was audited.",
    "Seat, top": "A seat is a place among the top k. A group's % of top is its share of "
    "those seats, and its share is of all the rows.",
    "Floor and cap": "The least and the most that a group should get.",
    "Cut-off": "The worst score that got a seat. It is not a pass mark: the women's cut-off may be "
    "the score of a rural woman who got in under a rural quota, while city women with better "
    "scores did not get in.",
    "Underranking": "A row's rank after, divided by its rank before, for the row of the original "
    "top k that lost most. Falling from rank 10 to rank 15 gives 1.5.",
    "nDCG": "The quality of the top k, from 0 to 1. The best possible order has 1.",
}


def fragment(title: str, findings: list[str], tables: list[Table]) -> str:
    """Return the report for a notebook. Its styles are inline, so that they affect nothing else."""
    parts = ""
    for table in tables:
        head, *body = table.cells()
        rows = _row("th", head, inline=True) + "".join(_row("td", row, inline=True) for row in body)
        parts += (
            f'<div style="max-width:100%;overflow-x:auto"><b>{_text(table.title)}</b>'
            f'<table style="border-collapse:collapse;font:inherit">{rows}</table></div>'
        )
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="font:13px/1.4 sans-serif">'
        f"<b>{_text(title)}</b>"
        f'<ul style="margin:4px 0 8px;max-width:60em">{_items(findings)}</ul>'
        f'<div style="display:flex;flex-wrap:wrap;gap:8px 28px">{parts}</div></div>'
    )


def page(
    verdict: str, scope: str, findings: list[str], tables: list[Table], plot: dict[str, Any] | None
) -> str:
    """Return the report as a whole document. `plot` has the arguments of `RankingDisplay`."""
    sections = []
    for table in tables:
        head, *body = table.cells(label_width=60)
        rows = "\n".join(_row("td", row) for row in body)
        content = f"<table><thead>{_row('th', head)}</thead><tbody>\n{rows}</tbody></table>"
        sections.append((table.title, content))
    if plot is not None and (svg := _svg(plot)):
        sections.insert(1, ("The ranking, before and after", svg))  # after the main table
    terms = "".join(f"<dt>{term}</dt><dd>{_text(text)}</dd>" for term, text in _TERMS.items())
    sections.append(("Terms", f"<dl>{terms}</dl>"))
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(verdict)}</title><style>{_PAGE_STYLE}</style></head>",
        '<body class="tex2jax_ignore mathjax_ignore">',
        f"<h1>{_text(verdict)}</h1><p>{_text(scope)}</p>",
        f"<h2>Findings</h2><ul>{_items(findings)}</ul>",
        *(f"<section><h2>{_text(title)}</h2>{content}</section>" for title, content in sections),
        "</body></html>\n",
    ]
    # In ASCII, the page is right in whichever encoding the user's `open` writes it.
    return "\n".join(lines).encode("ascii", "xmlcharrefreplace").decode()


def _svg(plot: dict[str, Any]) -> str | None:
    """Draw a `RankingDisplay` as an SVG element, or return None if matplotlib is not installed."""
    try:
        from matplotlib import rcParams
        from matplotlib.figure import Figure
    except ImportError:
        return None
    # The labels stay text, and a fixed salt makes the same ids each time.
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "skfairrank", "text.usetex": False}
    settings["svg.image_inline"], stream = True, io.StringIO()
    with _DRAWING, warnings.catch_warnings():
        # The browser draws the text, in fonts that matplotlib need not have.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        # rc_context would restore every setting, and so undo what another thread set meanwhile.
        before = {name: rcParams[name] for name in settings}
        try:
            rcParams.update(settings)
            figure = Figure(figsize=(9.5, 4.6), layout="constrained")  # pyplot never learns of it
            axes = figure.subplots(1, 2, squeeze=False)[0]
            RankingDisplay(**plot)._draw(axes, own_figure=True)  # noqa: SLF001
            metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
            figure.savefig(stream, format="svg", metadata=metadata)
        finally:
            rcParams.update(before)
    svg = stream.getvalue()
    # Inside HTML, SVG needs neither the XML header nor its two namespaces.
    return re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg[svg.index("<svg") :], count=2)


def _text(text: str) -> str:
    # Some notebooks typeset $...$ whatever the class; they do not match across elements.
    return escape(text).replace("$", "<span>$</span>")


def _items(findings: list[str]) -> str:
    return "".join(f"<li>{_text(finding)}</li>" for finding in findings)


def _row(tag: str, cells: list[str], inline: bool = False) -> str:
    """Return a table's row. With `inline`, each cell carries its own style and does not wrap."""
    parts = []
    for position, cell in enumerate(cells):
        style = f' style="{_CELL}{"right" if position else "left"}"' if inline else ""
        parts.append(f"<{tag}{style}>{_text(clipped(cell, 58 if inline else 200))}</{tag}>")
    return f"<tr>{''.join(parts)}</tr>"
