"""Plot one re-ranking: what each group got, and how far each row moved."""

from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._alignment import check_aligned
from skfairrank._input._columns import feature_columns
from skfairrank._input._labels import read_labels
from skfairrank._input._params import check_depth
from skfairrank._input._ranking import Ranking
from skfairrank._pipeline._steps import drop_none
from skfairrank.inspection._audit_input import read_audit_input
from skfairrank.inspection._plot_data import (
    bounded_groups,
    bounds_table,
    drawn_groups,
    share_tables,
)
from skfairrank.inspection._plotting import (
    COLOURS,
    GREY,
    MARKERS,
    make_axes,
    require_matplotlib,
    shared_legend,
)
from skfairrank.inspection._status import check_stages


class RankingDisplay:
    """Each group's share down the ranking, and fair rank against original rank.

    Make one with :meth:`from_estimator` or :meth:`from_predictions`. Over several lists, a share
    is the mean of the lists that reach that rank, and a band holds the middle 80% of them for each
    group that has bounds. Past
    seven groups, the smallest are pooled. Where rows come from or fall far below the top, that
    part of the axis is logarithmic.

    Parameters
    ----------
    before, after : DataFrame
        Each group's share (columns) of the top t (index), by original and by fair rank.
    moves : DataFrame
        ``group`` (a column's position in ``after``), ``original_rank`` and ``fair_rank``.
    bounds : DataFrame, default=None
        ``group``, ``rank``, and the ``lower`` and ``upper`` share of the top down to that rank,
        with NaN for no bound.
    underranking_bound : float, default=None
        The promised bound, where there is one.
    spread : pair of DataFrame, default=None
        The 10th and 90th percentile over lists, laid out like ``after``.
    missed : pair of int, default=None
        How many lists miss their bounds, and of how many.

    Attributes
    ----------
    figure_ : Figure
    ax_ : ndarray of two Axes
    before_lines_, after_lines_, scatters_ : list
        The artists of each group.
    bound_lines_ : list of Line2D
    bands_ : list of PolyCollection
    underranking_line_ : Line2D
        Through the origin and the row that lost most.
    promise_line_ : Line2D or None
    legend_ : Legend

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
    ) -> None:
        self.before = before
        self.after = after
        self.moves = moves
        self.bounds = bounds
        self.underranking_bound = underranking_bound
        self.spread = spread
        self.missed = missed

    def plot(self, ax: Any = None) -> "RankingDisplay":
        """Draw both panels.

        Parameters
        ----------
        ax : sequence of two Axes, default=None
            None makes a figure.

        Returns
        -------
        self
        """
        self.ax_ = make_axes(ax, 2, (10.5, 4.8))
        self.figure_ = self.ax_[0].figure
        keys = self._plot_shares(self.ax_[0])
        self._plot_moves(self.ax_[1])
        groups = list(zip(self.scatters_, self.after.columns, strict=True))
        self.legend_ = shared_legend(self.ax_, groups + keys, own_figure=ax is None)
        return self

    def _plot_shares(self, axis: Any) -> list[tuple[Any, str]]:
        from matplotlib.lines import Line2D
        from matplotlib.patches import Patch

        styles: dict[str, dict[str, Any]] = {
            "after": {"linewidth": 1.8},
            "before": {"linewidth": 1.1, "linestyle": ":"},
            "floor": {"linewidth": 0.8, "linestyle": "--", "marker": 6, "markersize": 6},
            "cap": {"linewidth": 0.8, "linestyle": "--", "marker": 7, "markersize": 6},
        }
        self.before_lines_, self.after_lines_, self.bound_lines_, self.bands_ = [], [], [], []
        ranks, used = self.after.index.to_numpy(), {"after", "before"}
        for group, colour in enumerate(COLOURS[: self.after.shape[1]]):
            before, after = (
                shares.iloc[:, group].to_numpy() for shares in (self.before, self.after)
            )
            self.before_lines_ += axis.plot(ranks, before, color=colour, **styles["before"])
            end = {"marker": MARKERS[group], "markevery": [-1], "markersize": 5, "zorder": 3}
            self.after_lines_ += axis.plot(ranks, after, color=colour, **styles["after"], **end)
            if self.spread is not None and (
                self.bounds is None or group in set(self.bounds["group"])
            ):
                low, high = (side.iloc[:, group].to_numpy() for side in self.spread)
                self.bands_.append(
                    axis.fill_between(ranks, low, high, color=colour, alpha=0.14, lw=0)
                )
            if self.bounds is None:
                continue
            own = self.bounds[self.bounds["group"] == group]
            for side, kind in (("lower", "floor"), ("upper", "cap")):
                if own[side].notna().any():
                    style = styles[kind] | {"markevery": max(1, len(own) // 5), "alpha": 0.7}
                    points = own["rank"].to_numpy(), own[side].to_numpy()
                    self.bound_lines_ += axis.plot(*points, color=colour, **style)
                    used.add(kind)
        axis.set(xlabel="top t", ylabel="share of the top t")
        axis.locator_params(axis="x", integer=True)
        title = "Each group's share, before and after"
        if self.missed is not None and self.missed[1] > 1:
            title += "\n{:,} of {:,} lists miss their bounds".format(*self.missed)
        elif self.missed is not None and self.missed[0]:
            title += "\nThe list misses its bounds"
        axis.set_title(title, fontsize="medium")
        keys = [
            (Line2D([], [], color=GREY, **s), kind) for kind, s in styles.items() if kind in used
        ]
        return keys + [(Patch(color=GREY, alpha=0.25), "middle 80% of lists")] * bool(self.bands_)

    def _plot_moves(self, axis: Any) -> None:
        original, fair = (self.moves[name].to_numpy() for name in ("original_rank", "fair_rank"))
        self.scatters_ = []
        for group, colour in enumerate(COLOURS[: self.after.shape[1]]):
            own = self.moves["group"].to_numpy() == group
            style = {"s": 16, "color": colour, "marker": MARKERS[group], "linewidths": 0}
            self.scatters_.append(
                axis.scatter(original[own], fair[own], rasterized=len(fair) > 5000, **style)
            )
        depth = int(self.after.index[-1])
        worst = (fair / original)[original <= depth].max(initial=1)
        ends = np.array([0, depth])
        axis.plot(ends, ends, color=GREY, linewidth=0.8, label="unmoved", zorder=0)
        unknown = self.moves.attrs.get("n_unranked")
        label = f"underranking, {'at least ' if unknown else ''}{worst:.3f}"
        (self.underranking_line_,) = axis.plot(ends, ends * worst, "k--", lw=1, label=label)
        self.promise_line_ = None
        if (promise := self.underranking_bound) is not None:
            label = f"promised bound, {promise:.3f}"
            (self.promise_line_,) = axis.plot(ends, ends * promise, "k:", lw=1, label=label)
        _scale_ranks(axis, "x", "original rank", depth, original.max(initial=1))
        _scale_ranks(axis, "y", "fair rank", round(depth * min(worst, 2)), fair.max(initial=1))
        axis.set_title("Rows above the diagonal were pushed down", fontsize="medium")
        axis.legend(fontsize="small", loc="upper left")

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        rank: Any = None,
        k: int | None = None,
        sensitive_features: Any = None,
        qid: Any = None,
        ax: Any = None,
    ) -> "RankingDisplay":
        """Rank X, and plot the result with the re-ranker's bounds.

        Bounds on blocks or windows are drawn at every whole number of them, which is where they
        bound the top. Where they differ by list, their mean is drawn. Pooled labels are drawn as
        one group. With quotas, the groups are those of the first one's column.

        Parameters
        ----------
        estimator, X, rank, k, sensitive_features, qid
            As in :func:`audit`.
        ax : sequence of two Axes, default=None

        Returns
        -------
        RankingDisplay
        """
        require_matplotlib()
        k, metadata = check_depth(k), drop_none(sensitive_features=sensitive_features, qid=qid)
        check_aligned(X=X, rank=rank, **metadata)
        data = read_audit_input(estimator, X, metadata, rank)
        problem, status = data.trace.last.problem, check_stages(data)[1]
        fair = data.fair.known_to(k := k or problem.info.k, "rank")
        drawn, place = drawn_groups(data.rows.labels, bounded_groups(problem))
        before, after, moves, spread = share_tables(data.original, fair, drawn, k)
        return cls(
            before,
            after,
            moves,
            bounds=bounds_table(problem, place, len(after)),
            underranking_bound=data.limit,
            spread=spread,
            missed=(int(np.count_nonzero(status)), len(status)),
        ).plot(ax)

    @classmethod
    def from_predictions(
        cls,
        fair_rank: Any,
        original_rank: Any,
        sensitive_features: Any,
        *,
        k: int | None = None,
        qid: Any = None,
        ax: Any = None,
    ) -> "RankingDisplay":
        """Plot any ranking, without bounds.

        Parameters
        ----------
        fair_rank, original_rank, sensitive_features, k, qid
            As in :mod:`skfairrank.metrics`.
        ax : sequence of two Axes, default=None

        Returns
        -------
        RankingDisplay
        """
        ranks = {"fair_rank": fair_rank, "original_rank": original_rank}
        check_aligned(**ranks, sensitive_features=sensitive_features, qid=qid)
        fair = Ranking.read(fair_rank, qid, k := check_depth(k))
        original = fair.other(original_rank, "original_rank", k)
        drawn, _ = drawn_groups(
            read_labels(feature_columns(sensitive_features, len(fair.rank))), []
        )
        before, after, moves, spread = share_tables(original, fair, drawn, k)
        return cls(before, after, moves, spread=spread).plot(ax)


def _scale_ranks(axis: Any, side: str, title: str, near: int, far: int) -> None:
    """Give the ranks up to `near` most of the axis, however `far` the others go."""
    from matplotlib.ticker import MaxNLocator

    if far <= 1.5 * near:
        axis.set(**{f"{side}label": title, f"{side}lim": (0, 1.08 * max(near, far))})
        axis.locator_params(axis=side, integer=True)
        return
    decades = np.log10(1.15 * far / near)
    getattr(axis, f"set_{side}scale")("symlog", linthresh=near, linscale=2.5 * decades)
    ticks = [t for t in MaxNLocator(5, integer=True).tick_values(0, near) if 0 <= t <= near] + [far]
    getattr(axis, f"set_{side}ticks")(ticks, [f"{tick:,.0f}" for tick in ticks])
    getattr(axis, "axvline" if side == "x" else "axhline")(near, color=GREY, lw=0.5, zorder=0)
    label = f"{title} (logarithmic past {near:,})"
    axis.set(**{f"{side}label": label, f"{side}lim": (0, 1.15 * far)})
