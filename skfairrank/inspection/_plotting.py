"""What the displays share: axes, colours and a legend."""

from typing import Any

import numpy as np

from skfairrank._utils._text import clipped

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart. Each
# goes with a marker of its own, so that none has to.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
GREY = "#666666"


def require_matplotlib() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which is skfairrank's 'plot' extra. In a checkout, run "
            "pip install '.[plot]'; or run pip install matplotlib."
        ) from error
    return pyplot


def make_axes(ax: Any, count: int, size: tuple[float, float]) -> Any:
    pyplot = require_matplotlib()
    if ax is None:
        return pyplot.subplots(1, count, figsize=size, layout="constrained", squeeze=False)[1][0]
    axes = np.asarray(ax, dtype=object).ravel()
    if len(axes) != count:
        raise ValueError(f"ax must hold {count} axes, such as a display's ax_; got {len(axes)}.")
    return axes


def plain_legend(owner: Any, entries: list[tuple[Any, str]], **options: Any) -> Any:
    """Add a legend whose labels stay text: not maths for a $, nor hidden for a leading _."""
    handles = [handle for handle, _ in entries]
    legend = owner.legend(handles, ["-"] * len(entries), fontsize="small", **options)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=clipped(label, 36), parse_math=False, usetex=False)
    return legend


def shared_legend(axes: Any, entries: list[tuple[Any, str]], own_figure: bool) -> Any:
    """Put the legend under a figure of our own, or inside the first of someone else's axes."""
    if not own_figure:
        return plain_legend(axes[0], entries)
    figure = axes[0].figure
    figure.legends.clear()
    per_row = max(1, int(figure.get_figwidth() * 14 // (max(len(t[:36]) for _, t in entries) + 8)))
    n_rows = -(-len(entries) // per_row)
    options = {"loc": "outside lower center", "frameon": False}
    return plain_legend(figure, entries, ncols=-(-len(entries) // n_rows), **options)
