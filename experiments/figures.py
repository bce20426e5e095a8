"""Draw the results: one grid of panels against delta for each experiment."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from experiments.runs import METHODS, STRETCHES, TOPS, UNMET, K

# Okabe and Ito's colours. Hollow markers of falling size keep lines that coincide visible.
_STYLES = zip(("#0072B2", "#D55E00", "#009E73", "#CC79A7"), "os^D", (9, 6.5, 5, 3), strict=True)
_STYLE = {
    method: {"color": colour, "marker": marker, "markersize": size, "markerfacecolor": "none"}
    for method, (colour, marker, size) in zip(METHODS, _STYLES, strict=True)
}
_NAMES = {"representation": "representation", "underranking": "underranking", "ndcg": "nDCG"}
_MATCHED = f"Every method constrains the top {K}"
_PUBLISHED = "FairReRanker and FAIRReRanker constrain the whole list, CelisReRanker the top 200"


def figures(results: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    for experiment, title in (("floors", "Floors"), ("caps", "Caps, with scores reversed")):
        runs = results[results["experiment"] == experiment]
        matched, published = (runs[runs["depths"] == name] for name in ("matched", "published"))
        for top in TOPS:
            rows = {f"{name} at {top}": (metric, 1, top) for metric, name in _NAMES.items()}
            yield f"{experiment}_top{top}", _by_data(matched, rows, f"{title}. {_MATCHED}")
        rows = {f"share of ranks {a} to {b}": ("representation", a, b) for a, b in STRETCHES}
        yield f"{experiment}_consecutive", _by_data(matched, rows, f"{title}. {_MATCHED}")
        rows = {f"{name} at {K}": (metric, 1, K) for metric, name in _NAMES.items()}
        yield f"{experiment}_published_depths", _by_data(published, rows, f"{title}. {_PUBLISHED}")

    bands = results.query("experiment == 'bands' and depths == 'matched' and k == @K")
    for data, runs in bands.groupby("data"):
        shares = runs[runs["metric"] == "representation"].groupby("group")
        panels = [(rows, group, f"share of the top {K}") for group, rows in shares]
        panels.append((runs[runs["metric"] == "underranking"], "everyone", f"underranking at {K}"))
        yield f"bands_{len(shares)}_groups", _grid(panels, f"Bands: {data}. {_MATCHED}")


def _by_data(runs: pd.DataFrame, rows: dict[str, tuple[str, int, int]], title: str) -> Figure:
    by_figure = runs.groupby(["metric", "start", "k"])
    panels = [
        (panel, data if number == 0 else "", label if column == 0 else "")
        for number, (label, key) in enumerate(rows.items())
        for column, (data, panel) in enumerate(by_figure.get_group(key).groupby("data", sort=False))
    ]
    return _grid(panels, title)


def _grid(panels: list[tuple[pd.DataFrame, str, str]], title: str) -> Figure:
    n_rows = -(-len(panels) // 4)
    figure = Figure(figsize=(12, 0.9 + 2.4 * n_rows), layout="constrained")
    legend: dict[str, Any] = {}
    for number, (runs, heading, label) in enumerate(panels, 1):
        axis = figure.add_subplot(n_rows, 4, number)
        _panel(axis, runs)
        axis.set_title(heading, fontsize="medium")
        axis.set(ylabel=label, xlabel="delta" if number > len(panels) - 4 else "")
        legend |= {line.get_label(): line for line in axis.lines}
    figure.suptitle(title, fontsize="medium")
    options: dict[str, Any] = {"loc": "outside lower center", "fontsize": "small", "frameon": False}
    figure.legend(
        legend.values(), legend.keys(), ncols=len(legend) if len(legend) < 7 else 4, **options
    )
    return figure


def _panel(axis: Any, runs: pd.DataFrame) -> None:
    for place, (method, rows) in enumerate(runs.groupby("method", sort=False)):
        style = _STYLE[method]
        axis.plot(rows["delta"], rows["value"], linewidth=1.2, label=method, **style)
        if len(unmet := rows.loc[rows["status"] == UNMET, "delta"]):
            # Above the panel's data, where it cannot be read as a value.
            edge = {"transform": axis.get_xaxis_transform(), "clip_on": False}
            heights = [1 - 0.06 * place] * len(unmet)
            axis.plot(unmet, heights, "x", color=style["color"], label=f"{method}: {UNMET}", **edge)
    first = runs.iloc[0]
    if first["metric"] == "representation":
        axis.axhline(first["base_share"], color="black", ls="--", lw=0.9, label="base share")
        axis.axhline(first["original"], color="grey", ls=":", lw=1.4, label="original ranking")
    axis.ticklabel_format(axis="y", useOffset=False)
    if runs["value"].max() > 10:  # a cap of 0 sends a whole group past the last bounded rank
        axis.set_yscale("log")
    axis.grid(alpha=0.2)
