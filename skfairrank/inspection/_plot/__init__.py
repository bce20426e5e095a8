"""What the two displays are drawn with. Here are their colours, axes and legends.

`_ranking_tables` computes what `RankingDisplay` draws, and `_search_curve` reads the curve of
`TradeoffDisplay` from a search. The displays themselves are one folder up, where pickles name them.

matplotlib is an optional dependency, so it is imported only inside functions.
"""

import math
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from skfairrank._utils._text import clipped
from skfairrank._utils._typing import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

AxesLike: TypeAlias = "Axes | Sequence[Axes] | Array"  # an `ax` argument
LegendEntry: TypeAlias = "tuple[Artist, str]"  # what to draw in a legend, and its label

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart. Each has
# a marker of its own too, so that a plot can be read in black and white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
GREY = "#666666"

# Legends are measured in characters: the longest label shown, the room for an entry's symbol and
# padding, and roughly how many fit in an inch.
_MAX_LABEL_CHARS = 36
_SYMBOL_CHARS = 8
_CHARS_PER_INCH = 14


def require_matplotlib() -> ModuleType:
    """Return `matplotlib.pyplot`, or raise an ImportError that says how to install it."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which is skfairrank's 'plot' extra. In a checkout, run "
            "pip install '.[plot]'; or run pip install matplotlib."
        ) from error
    return pyplot


def make_axes(ax: "AxesLike | None", count: int, size: tuple[float, float]) -> Array:
    """Return an array of `count` Axes: those in `ax`, or a row in a new figure of `size` inches."""
    pyplot = require_matplotlib()
    if ax is None:
        _, grid = pyplot.subplots(1, count, figsize=size, layout="constrained", squeeze=False)
        return grid[0]
    axes = np.asarray(ax, dtype=object).ravel()
    if len(axes) != count:
        raise ValueError(f"ax must hold {count} axes, such as a display's ax_; got {len(axes)}.")
    return axes


def plain_legend(owner: "Axes | Figure", entries: list[LegendEntry], **options: Any) -> "Legend":
    """Add a legend that shows its labels literally, since they may come from the data.

    matplotlib would read "$5 to $10" as mathematics, and may hide a label that starts with "_". So
    the legend is made with placeholders, and its texts are set afterwards.
    """
    handles = [handle for handle, _ in entries]
    legend = owner.legend(handles, ["-"] * len(entries), fontsize="small", **options)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=clipped(label, _MAX_LABEL_CHARS), parse_math=False, usetex=False)
    return legend


def shared_legend(axes: Array, entries: list[LegendEntry], own_figure: bool) -> "Legend":
    """Add one legend for all of a display's panels.

    If the display made the figure (`own_figure`), the legend goes under the panels, in as few rows
    as fit, and replaces any earlier one. In a user's figure it goes inside the first panel.
    """
    if not own_figure:
        return plain_legend(axes[0], entries)
    figure = axes[0].figure
    figure.legends.clear()
    entry_chars = min(max(len(label) for _, label in entries), _MAX_LABEL_CHARS) + _SYMBOL_CHARS
    most_per_row = max(1, int(figure.get_figwidth() * _CHARS_PER_INCH // entry_chars))
    n_rows = math.ceil(len(entries) / most_per_row)
    n_columns = math.ceil(len(entries) / n_rows)
    return plain_legend(figure, entries, ncols=n_columns, loc="outside lower center", frameon=False)
