"""`RankingDisplay`, which plots one re-ranking: what each group got, and how far each row moved.

This module only draws. The tables that it draws are computed in `_plot._ranking_tables`.
"""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skfairrank._input._columns import feature_columns
from skfairrank._input._labels import read_labels
from skfairrank._input._params import check_depth
from skfairrank._input._ranking import Ranking
from skfairrank._input._score_matrix import ScoreMatrix
from skfairrank._input._table import check_aligned
from skfairrank._pipeline._steps import drop_none
from skfairrank._utils._text import clipped, counted
from skfairrank._utils._typing import Array, ArrayLike, ColumnKey, ColumnKeys, TableLike
from skfairrank.inspection._audit._input import ShownColumn, read_pieces
from skfairrank.inspection._audit._status import check_stages
from skfairrank.inspection._plot import (
    COLOURS,
    GREY,
    MARKERS,
    AxesLike,
    LegendEntry,
    make_axes,
    require_matplotlib,
    shared_legend,
)
from skfairrank.inspection._plot._ranking_tables import PlotCollector, PlotInput

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection
    from matplotlib.lines import Line2D


class RankingDisplay:
    """Plot of a re-ranking: each group's share of the top, and how far each row moved.

    The left panel shows each group's share of the top t, for every t up to k, before and after
    re-ranking. Where the shares asked for differ by list, as with ``base="list"``, it has a point
    for each list instead: a group's share of the top k against its share of the whole list. The
    right panel shows each row's fair rank against its original rank.

    Make one with :meth:`from_estimator` or :meth:`from_predictions`, rather than by calling the
    constructor. The parameters are stored as attributes.

    Parameters
    ----------
    before, after : DataFrame
        Each group's share of the top t, in the original and in the fair ranking. There is a column
        for each group, and the index is t.
    moves : DataFrame
        The points of the right panel, in the columns ``original_rank``, ``fair_rank`` and
        ``group``. A group is given as the position of its column in ``after``.
    bounds : DataFrame, default=None
        The columns ``group``, ``rank``, ``lower`` and ``upper``: a group's floor and cap, as shares
        of the top down to that rank. NaN is no bound.
    underranking_bound : float, default=None
        The most underranking that the re-ranker can cause, if it promises a figure.
    spread : pair of DataFrame, default=None
        The 10th and 90th percentile of ``after`` over the lists, each laid out like it.
    missed : pair of int, default=None
        The number of lists that miss their bounds, and the number of lists.
    by_list : DataFrame, default=None
        A row for each list and group, with the columns ``query``, ``group``, ``pool`` (the group's
        share of the whole list), ``before`` and ``after`` (its share of the top k), and ``missed``
        (whether the list misses its bounds). If it is given, the left panel draws these points in
        place of the lines, and crosses those of the lists that miss.
    column : str, default=None
        The name of the column that the groups come from, for the legend.

    Attributes
    ----------
    figure_ : Figure
        The figure that holds the panels.
    ax_ : ndarray of two Axes
        The left and the right panel.
    before_lines_, after_lines_, scatters_ : list
        Each group's two lines in the left panel, and its points in the right one.
    bound_lines_ : list of Line2D
        The floors and caps.
    bands_ : list of PolyCollection
        The shaded areas that show ``spread``.
    before_points_, after_points_ : list of PathCollection
        The points that show ``by_list``, for each group that is drawn. Where there are any, the
        left panel has no lines and no shaded areas, and the lists of those are empty.
    underranking_line_ : Line2D
        The line through the origin and the row that lost most. Its slope is the underranking.
    promise_line_ : Line2D or None
        The line whose slope is ``underranking_bound``.
    legend_ : Legend
        The legend of the groups and the line styles.

    See Also
    --------
    audit : The same ranking in numbers and words.
    TradeoffDisplay : Compare the rankings that different deltas give.

    Notes
    -----
    Over several lists, a share is the mean of the lists that reach that rank. A shaded area holds
    the middle 80% of the lists, for each group that has bounds, or for all if none has. The points
    by list are of the same groups, but of two that mirror each other only the smaller is drawn.

    Where seats stay empty, a share after re-ranking is that of the selected rows, as in
    :func:`audit`.

    With more than seven groups, the smallest are drawn as one. Where rows come from far below the
    top k, or fall far below it, that part of the axis is logarithmic.

    Examples
    --------
    >>> from skfairrank import FairReRanker
    >>> from skfairrank.datasets import make_biased_ranking
    >>> from skfairrank.inspection import RankingDisplay
    >>> X = make_biased_ranking(random_state=0).frame
    >>> display = RankingDisplay.from_estimator(FairReRanker("group", protected="b").fit(X), X)
    >>> display.after.loc[100].to_dict()
    {'a': 0.7, 'b': 0.3}
    """

    # A display that an earlier release pickled has neither of these.
    by_list: pd.DataFrame | None = None
    column: str | None = None

    def __init__(
        self,
        before: pd.DataFrame,
        after: pd.DataFrame,
        moves: pd.DataFrame,
        *,
        bounds: pd.DataFrame | None = None,
        underranking_bound: float | None = None,
        spread: tuple[pd.DataFrame, pd.DataFrame] | None = None,
        missed: tuple[int, int] | None = None,
        by_list: pd.DataFrame | None = None,
        column: str | None = None,
    ) -> None:
        self.before = before
        self.after = after
        self.moves = moves
        self.bounds = bounds
        self.underranking_bound = underranking_bound
        self.spread = spread
        self.missed = missed
        self.by_list = by_list
        self.column = column

    def plot(self, ax: "AxesLike | None" = None) -> "RankingDisplay":
        """Draw both panels.

        Parameters
        ----------
        ax : sequence of two Axes, default=None
            The axes to draw on. None makes a new figure.

        Returns
        -------
        RankingDisplay
            This display, with the artists as its attributes.
        """
        return self._draw(make_axes(ax, 2, (10.5, 4.8)), own_figure=ax is None)

    def _draw(self, axes: Array, own_figure: bool) -> "RankingDisplay":
        """Draw on two axes, without pyplot. In its `own_figure` the legend goes under them."""
        self.ax_ = axes
        self.figure_ = self.ax_[0].figure
        self.before_lines_: list[Line2D] = []
        self.after_lines_: list[Line2D] = []
        self.bound_lines_: list[Line2D] = []
        self.bands_: list[Collection] = []
        self.before_points_: list[Collection] = []
        self.after_points_: list[Collection] = []
        if self.by_list is None:
            styles = self._plot_shares(self.ax_[0])
        else:
            styles = self._plot_lists(self.ax_[0], self.by_list)
        self._plot_moves(self.ax_[1])
        groups: list[LegendEntry] = list(zip(self.scatters_, self._group_names(), strict=True))
        self.legend_ = shared_legend(self.ax_, groups + styles, own_figure)
        return self

    def _group_names(self) -> list[str]:
        """Name each group with its column, since a label such as True says little alone."""
        prefix = "" if self.column is None else f"{clipped(self.column, 16)}: "
        return [f"{prefix}{name}" for name in self.after.columns]

    def _plot_lists(self, axis: "Axes", by_list: pd.DataFrame) -> list[LegendEntry]:
        """Draw the left panel as points by list, and return a legend entry for each style."""
        from matplotlib.lines import Line2D

        n_groups, depth = self.after.shape[1], int(self.after.index[-1])
        groups = list(range(n_groups) if self.bounds is None else self.bounds["group"].unique())
        if len(groups) == n_groups == 2 and np.allclose(self.after.sum(axis=1), 1):
            # Each group's points mirror the other's, so only the smaller group's are drawn.
            groups = [by_list.groupby("group")["pool"].mean().idxmin()]
        drawn = by_list[by_list["group"].isin(groups)]
        is_crowded = len(drawn) > 500
        for group, own in drawn.groupby("group"):
            pool, before, after = (own[name].to_numpy() for name in ("pool", "before", "after"))
            colour = COLOURS[group]
            style: dict[str, Any] = {"marker": MARKERS[group], "rasterized": len(drawn) > 5000}
            style |= {"alpha": 0.3 if is_crowded else 0.85, "s": 10 if is_crowded else 22}
            if not is_crowded:
                axis.vlines(pool, before, after, color=colour, linewidth=0.6, alpha=0.4)
            # The ring is larger, so that it shows around the point of a list that did not change.
            ring = style | {"s": 2.2 * style["s"], "linewidths": 0.7, "facecolors": "none"}
            self.before_points_.append(axis.scatter(pool, before, edgecolors=colour, **ring))
            self.after_points_.append(
                axis.scatter(pool, after, color=colour, linewidths=0, zorder=3, **style)
            )
        ends = [0, drawn[["pool", "before", "after"]].to_numpy().max()]
        (diagonal,) = axis.plot(ends, ends, color=GREY, linewidth=0.8, zorder=0)
        axis.set(xlabel="share of the whole list", ylabel=f"share of the top {depth:,}")
        if drawn["pool"].median() < 0.1 and ends[1] > 0.5:
            _spread_small_shares(axis)
        whose = "Each group's share"
        if len(groups) == 1:
            whose = f'Share of "{clipped(self._group_names()[groups[0]], 30)}"'
        self._set_title(axis, f"{whose} in each list")
        point: dict[str, Any] = {"color": GREY, "marker": "o", "linestyle": ""}
        entries: list[LegendEntry] = [
            (Line2D([], [], markersize=4.5, **point), "after"),
            (Line2D([], [], markerfacecolor="none", **point), "before"),
            (diagonal, "same share as in the list"),
        ]
        if len(missed := drawn[drawn["missed"]]):
            cross: dict[str, Any] = {"marker": "x", "color": "black", "s": 30, "linewidths": 0.8}
            crosses = axis.scatter(missed["pool"], missed["after"], zorder=4, **cross)
            entries.append((crosses, "misses its bounds"))
        return entries

    def _set_title(self, axis: "Axes", title: str) -> None:
        """Title the left panel, and add the lists that miss their bounds and the empty seats."""
        n_missed, n_lists = self.missed or (0, 1)
        if n_lists > 1:
            title += f"\n{n_missed:,} of {n_lists:,} lists miss their bounds"
        elif n_missed:
            title += "\nThe list misses its bounds"
        if n_empty := self.moves.attrs.get("n_empty"):
            title += f"\nShares are of those selected: {counted(n_empty, 'seat')} stayed empty"
        axis.set_title(title, fontsize="medium", parse_math=False, usetex=False)

    def _plot_shares(self, axis: "Axes") -> list[LegendEntry]:
        """Draw the left panel, and return a legend entry for each style that it uses."""
        from matplotlib.lines import Line2D
        from matplotlib.patches import Patch

        styles: dict[str, dict[str, Any]] = {
            "after": {"linewidth": 1.8},
            "before": {"linewidth": 1.1, "linestyle": ":"},
            # Markers 6 and 7 are carets that point up and down, to the side that is allowed.
            "floor": {"linewidth": 0.8, "linestyle": "--", "marker": 6, "markersize": 6},
            "cap": {"linewidth": 0.8, "linestyle": "--", "marker": 7, "markersize": 6},
        }
        ranks, used = self.after.index.to_numpy(), {"after", "before"}
        for group, colour in enumerate(COLOURS[: self.after.shape[1]]):
            before = self.before.iloc[:, group].to_numpy()
            after = self.after.iloc[:, group].to_numpy()
            self.before_lines_ += axis.plot(ranks, before, color=colour, **styles["before"])
            end: dict[str, Any] = {"marker": MARKERS[group], "markevery": [-1], "markersize": 5}
            style = styles["after"] | end
            self.after_lines_ += axis.plot(ranks, after, color=colour, zorder=3, **style)
            shaded = self.bounds is None or group in set(self.bounds["group"])
            if self.spread is not None and shaded:
                low, high = (side.iloc[:, group].to_numpy() for side in self.spread)
                self.bands_.append(
                    axis.fill_between(ranks, low, high, color=colour, alpha=0.14, lw=0)
                )
            if self.bounds is None:
                continue
            own = self.bounds[self.bounds["group"] == group]
            for side, name in (("lower", "floor"), ("upper", "cap")):
                if own[side].notna().any():
                    style = styles[name] | {"markevery": max(1, len(own) // 5), "alpha": 0.7}
                    points = own["rank"].to_numpy(), own[side].to_numpy()
                    self.bound_lines_ += axis.plot(*points, color=colour, **style)
                    used.add(name)
        axis.set(xlabel="t, the number of top ranks counted", ylabel="share of the top t")
        axis.locator_params(axis="x", integer=True)
        self._set_title(axis, "Each group's share, before and after")
        entries: list[LegendEntry] = [
            (Line2D([], [], color=GREY, **styles[name]), name) for name in styles if name in used
        ]
        if self.bands_:
            entries.append((Patch(color=GREY, alpha=0.25), "middle 80% of lists"))
        return entries

    def _plot_moves(self, axis: "Axes") -> None:
        """Draw the right panel: the rows, and lines whose slopes are ratios of their ranks."""
        original, fair = (self.moves[name].to_numpy() for name in ("original_rank", "fair_rank"))
        self.scatters_ = []
        for group, colour in enumerate(COLOURS[: self.after.shape[1]]):
            own = self.moves["group"].to_numpy() == group
            style: dict[str, Any] = {
                "s": 16,
                "color": colour,
                "marker": MARKERS[group],
                "linewidths": 0,
            }
            self.scatters_.append(
                axis.scatter(original[own], fair[own], rasterized=len(fair) > 5000, **style)
            )
        depth = int(self.after.index[-1])
        worst = (fair / original)[original <= depth].max(initial=1)
        lowest = int(fair.max(initial=depth))
        near = min(round(depth * min(worst, 2)), lowest)
        # Where the axis is logarithmic, a line of constant ratio bends, and needs points along it.
        ends = np.linspace(0, depth, 200 if _is_far(near, lowest) else 2)
        axis.plot(ends, ends, color=GREY, linewidth=0.8, label="unmoved", zorder=0)
        # Rows of the original top k that were given no fair rank may have fallen further still.
        unknown = self.moves.attrs.get("n_unranked")
        label = f"underranking, {'at least ' if unknown else ''}{worst:.3f}"
        (self.underranking_line_,) = axis.plot(ends, ends * worst, "k--", lw=1, label=label)
        self.promise_line_ = None
        if (promise := self.underranking_bound) is not None:
            label = f"promised bound, {promise:.3f}"
            (self.promise_line_,) = axis.plot(ends, ends * promise, "k:", lw=1, label=label)
        _scale_ranks(axis, "x", "original rank", depth, original.max(initial=1))
        _scale_ranks(axis, "y", "fair rank", near, lowest)
        title = "Rows above the diagonal were pushed down"
        if np.array_equal(original, fair) and not unknown:
            title = "No row moved: this is the order of the scores"
        axis.set_title(title, fontsize="medium")
        axis.legend(fontsize="small", loc="upper left")

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: TableLike | ScoreMatrix,
        *,
        rank: ColumnKey | ArrayLike = None,
        top: ArrayLike | None = None,
        k: int | None = None,
        column: ColumnKeys = None,
        sensitive_features: TableLike | None = None,
        qid: ArrayLike | None = None,
        ax: "AxesLike | None" = None,
    ) -> "RankingDisplay":
        """Rank X, and plot the result with the re-ranker's bounds.

        A bound on blocks or windows of 20 ranks is drawn at the top 20, the top 40, and so on,
        since those are the prefixes that it bounds. Pooled labels are drawn as one group.

        Parameters
        ----------
        estimator : estimator
            A fitted re-ranker, or a Pipeline or search that ends in one.
        X : DataFrame or array of shape (n_rows, n_columns), or ScoreMatrix
            The estimator's input.
        rank : column name or array-like of shape (n_rows,), default=None
            A ranking made elsewhere, to plot in place of the estimator's own.
        top : array-like of shape (n_users, n_ranks), default=None
            The same for a ScoreMatrix: each user's item numbers, best first, as in :func:`audit`.
        k : int, default=None
            The number of top ranks to plot. None is the re-ranker's own k.
        column : str, int or list of them, default=None
            The column whose groups are drawn. It need not have bounds. None is the re-ranker's own,
            or its first quota's.
        sensitive_features : array-like of shape (n_rows,) or (n_rows, n_attributes), default=None
            Each row's group label, if X does not hold it.
        qid : array-like of shape (n_rows,), default=None
            Each row's query id, if X does not hold it.
        ax : sequence of two Axes, default=None
            The axes to draw on. None makes a new figure.

        Returns
        -------
        RankingDisplay
        """
        require_matplotlib()
        k, metadata = check_depth(k), drop_none(sensitive_features=sensitive_features, qid=qid)
        check_aligned(X=X, rank=rank, **metadata)
        pieces = read_pieces(estimator, X, None, metadata, rank, top, k)
        plot = PlotCollector(pieces)
        for data, _ in pieces:
            status = check_stages(data)[1]
            data.fair.known_to(k := k or data.trace.last.problem.info.k, "rank")
            plot.add(data, data.find(column), k, status)
        return cls(**plot.result()()).plot(ax)

    @classmethod
    def from_predictions(
        cls,
        fair_rank: ArrayLike,
        original_rank: ArrayLike,
        sensitive_features: TableLike,
        *,
        k: int | None = None,
        qid: ArrayLike | None = None,
        ax: "AxesLike | None" = None,
    ) -> "RankingDisplay":
        """Plot a ranking from its ranks alone. There is no re-ranker, so no bounds are drawn.

        Parameters
        ----------
        fair_rank, original_rank : array-like of shape (n_rows,)
            Each row's rank within its list, from 1, after and before re-ranking. They may be
            missing for rows below the top k.
        sensitive_features : array-like of shape (n_rows,) or (n_rows, n_attributes)
            Each row's group label. With several columns, a label is a tuple of their values.
        k : int, default=None
            The number of top ranks to plot. None is the whole list.
        qid : array-like of shape (n_rows,), default=None
            Each row's query id. None makes all the rows one list.
        ax : sequence of two Axes, default=None
            The axes to draw on. None makes a new figure.

        Returns
        -------
        RankingDisplay
        """
        ranks = {"fair_rank": fair_rank, "original_rank": original_rank}
        check_aligned(**ranks, sensitive_features=sensitive_features, qid=qid)
        k = check_depth(k)
        fair = Ranking.read(fair_rank, qid, k)
        original = fair.other(original_rank, "original_rank", k)
        labels = read_labels(feature_columns(sensitive_features, len(fair.rank)))
        shown = ShownColumn(_names_of(sensitive_features), labels, None, 0)
        return cls(**PlotInput(original, fair, shown, k, fair.top(k)).arguments()).plot(ax)


def _names_of(features: TableLike) -> ColumnKeys:
    """Return the name of a Series, or those of a dataframe's columns, if they are text."""
    names = list(getattr(features, "columns", [getattr(features, "name", None)]))
    return names if all(isinstance(one, str) and one for one in names) else None


def _is_far(near: int, far: int) -> bool:
    """Tell whether an axis of ranks that ends at `far` turns logarithmic past `near`."""
    return far > 1.5 * near


def _spread_small_shares(axis: "Axes") -> None:
    """Put both axes of shares on a square-root scale, which gives the small groups room."""
    root = (lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: np.sign(x) * np.square(x))
    ticks = [0, 0.01, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1]
    for side in "xy":
        getattr(axis, f"set_{side}scale")("function", functions=root)
        getattr(axis, f"set_{side}ticks")(ticks, [f"{tick:g}" for tick in ticks])
        label = getattr(axis, f"get_{side}label")() + " (square-root scale)"
        axis.set(**{f"{side}label": label, f"{side}lim": (-0.001, 1.06)})


def _scale_ranks(axis: "Axes", side: Literal["x", "y"], title: str, near: int, far: int) -> None:
    """Label and scale an axis of ranks, of which those up to `near` matter and `far` is the last.

    If `far` is much larger, the axis is linear up to `near` and logarithmic after it. One row from
    rank 10,000 then does not squeeze the top 100 into a corner.
    """
    from matplotlib.ticker import MaxNLocator

    if not _is_far(near, far):
        axis.set(**{f"{side}label": title, f"{side}lim": (0, 1.08 * max(near, far))})
        axis.locator_params(axis=side, integer=True)
        return
    # linscale is the length of the linear part in decades, so this gives it about 70% of the axis.
    decades = np.log10(1.15 * far / near)
    getattr(axis, f"set_{side}scale")("symlog", linthresh=near, linscale=2.5 * decades)
    ticks = [t for t in MaxNLocator(5, integer=True).tick_values(0, near) if 0 <= t <= near] + [far]
    getattr(axis, f"set_{side}ticks")(ticks, [f"{tick:,.0f}" for tick in ticks])
    getattr(axis, "axvline" if side == "x" else "axhline")(near, color=GREY, lw=0.5, zorder=0)
    label = f"{title} (logarithmic past {near:,})"
    axis.set(**{f"{side}label": label, f"{side}lim": (0, 1.15 * far)})
