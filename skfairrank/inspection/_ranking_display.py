"""Plot one re-ranking: what each group got, and how far each row moved."""

from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._labels import Labels, read_features
from skfairrank._input._params import check_depth
from skfairrank._text import group_name
from skfairrank._typing import Array
from skfairrank.inspection._observe import Observed, observe
from skfairrank.inspection._plotting import (
    COLOURS,
    GREY,
    MARKERS,
    make_axes,
    require_matplotlib,
    shared_legend,
)
from skfairrank.metrics._ranking import Ranking


class RankingDisplay:
    """Each group's share down the ranking, and fair rank against original rank.

    Make one with :meth:`from_estimator` or :meth:`from_predictions`. Over several lists, a share
    is the mean of the lists that reach that rank. Past seven groups, the smallest are pooled.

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

    Attributes
    ----------
    figure_ : Figure
    ax_ : ndarray of two Axes
    before_lines_, after_lines_, scatters_ : list
        The artists of each group.
    bound_lines_ : list of Line2D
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
    ) -> None:
        self.before = before
        self.after = after
        self.moves = moves
        self.bounds = bounds
        self.underranking_bound = underranking_bound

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

        styles: dict[str, dict[str, Any]] = {
            "after": {"linewidth": 1.8},
            "before": {"linewidth": 1.1, "linestyle": ":"},
            "floor": {"linewidth": 0.8, "linestyle": "--", "marker": 6, "markersize": 6},
            "cap": {"linewidth": 0.8, "linestyle": "--", "marker": 7, "markersize": 6},
        }
        self.before_lines_, self.after_lines_, self.bound_lines_ = [], [], []
        ranks, used = self.after.index.to_numpy(), {"after", "before"}
        for group, colour in enumerate(COLOURS[: self.after.shape[1]]):
            before, after = (
                shares.iloc[:, group].to_numpy() for shares in (self.before, self.after)
            )
            self.before_lines_ += axis.plot(ranks, before, color=colour, **styles["before"])
            end = {"marker": MARKERS[group], "markevery": [-1], "markersize": 5, "zorder": 3}
            self.after_lines_ += axis.plot(ranks, after, color=colour, **styles["after"], **end)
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
        axis.set_title("Each group's share, before and after", fontsize="medium")
        return [
            (Line2D([], [], color=GREY, **s), kind) for kind, s in styles.items() if kind in used
        ]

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
        worst = (fair / original)[original <= depth].max()
        ends = np.array([0, depth])
        axis.plot(ends, ends, color=GREY, linewidth=0.8, label="unmoved", zorder=0)
        label = f"underranking, {worst:.3f}"
        (self.underranking_line_,) = axis.plot(ends, ends * worst, "k--", lw=1, label=label)
        self.promise_line_ = None
        if (promise := self.underranking_bound) is not None:
            label = f"promised bound, {promise:.3f}"
            (self.promise_line_,) = axis.plot(ends, ends * promise, "k:", lw=1, label=label)
        axis.set(xlabel="original rank", ylabel="fair rank", ylim=(0, 1.25 * fair.max()), xlim=0)
        axis.set_title("Rows above the diagonal were pushed down", fontsize="medium")
        axis.legend(fontsize="small", loc="best")

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        k: int | None = None,
        sensitive_features: Any = None,
        qid: Any = None,
        ax: Any = None,
    ) -> "RankingDisplay":
        """Rank X, and plot the result with the re-ranker's bounds.

        Bounds on blocks or windows are drawn at every whole number of them, which is where they
        bound the top. Pooled protected labels are drawn as one group.

        Parameters
        ----------
        estimator, X, k, sensitive_features, qid
            As in :func:`audit`.
        ax : sequence of two Axes, default=None

        Returns
        -------
        RankingDisplay
        """
        require_matplotlib()
        k = check_depth(k)
        seen = observe(estimator, X, sensitive_features, qid)
        k, members = k or seen.problem.terms.k, seen.problem.asked.bounds.members
        codes, names, place = _drawn_groups(seen.rows.labels, members)
        before, after, moves = _tables(seen.original, seen.fair, codes, names, k)
        promise = seen.problem.terms.promise
        bounds = _bounds(seen, place, len(after))
        return cls(before, after, moves, bounds=bounds, underranking_bound=promise).plot(ax)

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
        fair = Ranking.read(fair_rank, qid)
        original = fair.other(original_rank, "original_rank")
        codes, names, _ = _drawn_groups(read_features(sensitive_features, len(fair.rank)), [])
        return cls(*_tables(original, fair, codes, names, check_depth(k))).plot(ax)


def _drawn_groups(
    labels: Labels, bounded: list[list[Any]]
) -> tuple[Array, list[str], dict[int, int]]:
    """Return each row's drawn group, those groups' names, and the place of each bounded group."""
    sizes = dict(zip([*labels.names, None], labels.counts().tolist(), strict=True))
    taken = {label for members in bounded for label in members}
    groups = bounded + [[label] for label in sizes if sizes[label] and label not in taken]
    position = {label: i for i, label in enumerate(sizes)}
    kept = sorted(range(len(groups)), key=lambda i: position.get(groups[i][0], len(sizes)))
    if len(groups) > len(COLOURS):
        size = [sum(sizes.get(label, 0) for label in members) for members in groups]
        first = sorted(kept, key=lambda i: (i >= len(bounded), -size[i]))[: len(COLOURS) - 1]
        kept = [i for i in kept if i in first]
    names = [" + ".join(map(group_name, groups[i])) for i in kept]
    names += [f"{len(groups) - len(kept)} other groups"] * (len(kept) < len(groups))
    drawn = {label: place for place, i in enumerate(kept) for label in groups[i]}
    codes = np.array([drawn.get(label, len(kept)) for label in sizes])[labels.codes]
    return codes, names, {i: place for place, i in enumerate(kept) if i < len(bounded)}


def _tables(
    original: Ranking, fair: Ranking, codes: Array, names: list[str], k: int | None
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    depth = int(fair.depths(k).max())
    ranks = pd.RangeIndex(1, depth + 1, name="rank")

    def shares(ranking: Ranking) -> pd.DataFrame:
        # A row counts from its own rank to the end of its list.
        top = ranking.top(k)
        ends = np.minimum(ranking.sizes, depth)[ranking.lists[top]]
        change = np.zeros((depth + 1, len(names)), dtype=np.int64)
        np.add.at(change, (ranking.rank[top] - 1, codes[top]), 1)
        np.add.at(change, (ends, codes[top]), -1)
        counts = change.cumsum(axis=0)[:-1]
        return pd.DataFrame(counts / counts.sum(axis=1, keepdims=True), ranks, names)

    moves = pd.DataFrame({"group": codes, "original_rank": original.rank, "fair_rank": fair.rank})
    moves = moves[original.top(k) | fair.top(k)].drop_duplicates(ignore_index=True)
    return shares(original), shares(fair), moves


def _bounds(seen: Observed, place: dict[int, int], depth: int) -> pd.DataFrame:
    """Return the bounds of the longest list, as shares of the top."""
    asked, longest = seen.problem.asked, int(seen.fair.sizes.argmax())
    quota, shares = asked.seats.of_list(longest), asked.bounds.take(asked.mix[longest])
    depth = depth if asked.to_the_end else min(depth, int(quota.depth[0]))
    step = max(quota.size, 1)
    ranks = np.arange(step, depth + 1, step)
    rows, seats = (np.zeros_like(ranks), step) if quota.size else (ranks - 1, ranks)
    tables = []
    for code, group in place.items():
        lower = quota.lower[rows, code] / seats if shares.lower[code] > 0 else np.nan
        upper = quota.upper[rows, code] / seats if shares.upper[code] < 1 else np.nan
        tables.append(pd.DataFrame({"group": group, "rank": ranks, "lower": lower, "upper": upper}))
    return pd.concat(tables, ignore_index=True)
