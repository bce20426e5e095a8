"""`TradeoffDisplay`, which plots what each value of a re-ranker's delta gains and costs.

The curve comes from `tradeoff_curve`, or `_search_curve` reads it from a fitted search.
"""

import textwrap
from typing import TYPE_CHECKING, Any

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skfairrank._input._score_matrix import ScoreMatrix
from skfairrank._pipeline._steps import split_steps
from skfairrank._utils._text import clipped, group_in_words
from skfairrank._utils._typing import ArrayLike, Group, Metadata, TableLike
from skfairrank.inspection._plot import (
    COLOURS,
    GREY,
    MARKERS,
    AxesLike,
    make_axes,
    require_matplotlib,
    shared_legend,
)
from skfairrank.inspection._plot._search_curve import search_curve
from skfairrank.model_selection._scorer import RankingScorer
from skfairrank.model_selection._tradeoff import CrossValidation, tradeoff_curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import PolyCollection
    from matplotlib.legend import Legend
    from matplotlib.lines import Line2D

# The title of each metric's panel, from left to right.
_PANELS = {"representation": "Representation", "underranking": "Underranking", "ndcg": "nDCG"}
# matplotlib group ids, by which a display that is given an earlier one's axes knows its artists.
_OWN_FIGURE, _CURVE = "skfairrank-tradeoff", "skfairrank-curve"


class TradeoffDisplay:
    """Plot of representation, underranking and nDCG against delta, or another parameter.

    There is a panel for each metric. With cross-validation, a line is the mean over the folds, and
    a shaded area runs from the lowest fold to the highest.

    If the scorer has ``list_size`` or ``coverage``, a dashed line shows the value with no
    re-ranking, and thin lines show the values that this share of the lists keep to. After a search,
    red lines are the limits of :func:`~skfairrank.model_selection.refit_within`, and the chosen
    candidate's figures stand under each panel.

    Make one with :meth:`from_estimator` or :meth:`from_search`, rather than by calling the
    constructor. The parameters are stored as attributes.

    Parameters
    ----------
    curve : DataFrame
        A table like that of :func:`~skfairrank.model_selection.tradeoff_curve`. It needs ``delta``
        and at least one of the metrics. To draw another column on the x axis, name it in
        ``curve.attrs["parameter"]``. A column "name" gives a line for each of its values.
    base_share : float, default=None
        The group's share of the population, drawn across the representation panel. None takes it
        from the curve's ``attrs``.
    chosen_delta : float or str, default=None
        A delta, or other value on the x axis, to mark in every panel.
    name : str, default=None
        The curve's name in the legend.

    Attributes
    ----------
    figure_ : Figure
        The figure that holds the panels.
    ax_ : ndarray of Axes
        The panels. Pass it as ``ax=`` to draw another re-ranker on them.
    lines_ : dict of Line2D
        The line of each metric, by its name. Of several re-rankers, this and ``bands_`` are for
        the first, which after a search is the one that it chose.
    bands_ : dict of PolyCollection
        The shaded area of each metric. It is empty if there is one value for each delta.
    base_line_ : Line2D or None
        The horizontal line at ``base_share``.
    chosen_lines_ : list of Line2D
        The vertical line at ``chosen_delta`` in each panel.
    legend_ : Legend
        The legend of all the curves on the panels.

    See Also
    --------
    skfairrank.model_selection.tradeoff_curve : The numbers behind the plot.
    RankingDisplay : Plot the ranking at one delta.

    Examples
    --------
    >>> from skfairrank import CelisReRanker, FairReRanker
    >>> from skfairrank.datasets import make_biased_ranking
    >>> from skfairrank.inspection import TradeoffDisplay
    >>> X, deltas = make_biased_ranking(random_state=0).frame, [-0.1, 0, 0.1]
    >>> block, prefix = FairReRanker("group", protected="b"), CelisReRanker("group", protected="b")
    >>> first = TradeoffDisplay.from_estimator(block, X, deltas=deltas)
    >>> second = TradeoffDisplay.from_estimator(prefix, X, deltas=deltas, ax=first.ax_)
    >>> first.lines_["representation"].get_ydata().tolist()
    [0.2, 0.3, 0.4]
    """

    def __init__(
        self,
        curve: pd.DataFrame,
        *,
        base_share: float | None = None,
        chosen_delta: float | str | None = None,
        name: str | None = None,
    ) -> None:
        self.curve = curve
        self.base_share = base_share
        self.chosen_delta = chosen_delta
        self.name = name

    def plot(
        self, ax: "AxesLike | None" = None, *, name: str | None = None, **line_kw: Any
    ) -> "TradeoffDisplay":
        """Draw the curves.

        Parameters
        ----------
        ax : sequence of Axes, default=None
            The axes to draw on, one for each metric. None makes a new figure.
        name : str, default=None
            Replaces the display's name in the legend.
        **line_kw
            Passed to matplotlib's ``plot`` for each metric's line.

        Returns
        -------
        TradeoffDisplay
            This display, with the artists as its attributes.
        """
        metrics = [metric for metric in _PANELS if metric in self.curve]
        height = 5.2 if "coverage" in self.curve.attrs else 3.7
        self.ax_ = make_axes(ax, len(metrics), (max(5, 3.5 * len(metrics)), height))
        self.figure_ = self.ax_[0].figure
        if ax is None:
            self.figure_.set_gid(_OWN_FIGURE)
        curves = [(self.name, self.curve)]
        if "name" in self.curve:
            curves = list(self.curve.groupby("name", sort=False))
        name = name or line_kw.get("label") or self.name

        self.lines_: dict[str, Line2D] = {}
        self.bands_: dict[str, PolyCollection] = {}
        for own_name, curve in curves:
            label = f"{name}: {own_name}" if name and len(curves) > 1 else name or own_name
            # Each curve that is added to the same panels takes the next colour and marker.
            turn = sum(line.get_gid() == _CURVE for line in self.ax_[0].lines) % len(COLOURS)
            style = {"color": COLOURS[turn], "marker": MARKERS[turn], "markersize": 4} | line_kw
            style |= {"gid": _CURVE, "label": label or "re-ranker"}
            for axis, metric in zip(self.ax_, metrics, strict=True):
                self._draw_curve(axis, curve, metric, style)
        self.chosen_lines_: list[Line2D] = []
        for axis, metric in zip(self.ax_, metrics, strict=True):
            self._annotate(axis, metric)
            self._draw_limits(axis, curves[0][1], metric)
            axis.set_xlabel(self._parameter + self._chosen_figures(curves[0][1], metric))

        share = self.curve.attrs.get("base_share") if self.base_share is None else self.base_share
        self.base_line_ = None
        if share is not None and "representation" in metrics:
            label = f"base share, {share:.3f}"
            self.base_line_ = self.ax_[0].axhline(share, color=GREY, linestyle="-.", label=label)
        self.legend_ = self._legend()
        if ax is None and (heading := self._heading()):
            self.figure_.suptitle(heading, parse_math=False, wrap=True)
        return self

    @property
    def _parameter(self) -> str:
        """The name of the curve's column that goes on the x axis."""
        return str(self.curve.attrs.get("parameter", "delta"))

    @property
    def _is_numeric(self) -> bool:
        return bool(pd.api.types.infer_dtype(self.curve[self._parameter]) != "string")

    def _draw_curve(
        self, axis: "Axes", curve: pd.DataFrame, metric: str, style: dict[str, Any]
    ) -> None:
        """Draw one re-ranker's mean of a metric, and shade its range over the folds."""
        by_x = curve.groupby(self._parameter, sort=self._is_numeric)

        def mean_of(column: str) -> pd.Series:
            # A value that fails in one fold has no mean, as in a search.
            return by_x[column].mean().where(by_x[column].count() == by_x.size())

        values, mean = by_x[metric], mean_of(metric)
        x = mean.index.to_numpy() if self._is_numeric else [_tick(text) for text in mean.index]
        (line,) = axis.plot(x, mean.to_numpy(), **style)
        self.lines_.setdefault(metric, line)
        share = self.curve.attrs.get("coverage")
        for side, words, marker in (("low", "this or more", "2"), ("high", "this or less", "1")):
            if (column := f"{metric}_{side}") in curve:
                label = f"{share:.0%} of lists: {words}" if share else side
                thin = {"color": line.get_color(), "lw": 0.6, "marker": marker, "label": label}
                axis.plot(x, mean_of(column).to_numpy(), **thin)
        dashed = {"color": "black", "linestyle": "--", "lw": 1, "label": "no re-ranking"}
        if (column := f"{metric}_before") in curve:
            # It varies only along a parameter such as the model's, or k.
            if (before := mean_of(column)).round(12).nunique() == 1:
                axis.axhline(before.mean(), **dashed)
            else:
                axis.plot(x, before.to_numpy(), **dashed)
        elif metric == "underranking" and share:
            axis.axhline(1, **dashed)
        if values.size().max() > 1:
            spread = values.min().to_numpy(), values.max().to_numpy()
            # At a single point the area has no width, so only its outline can show.
            width = 6 if len(mean) == 1 else 0
            band = axis.fill_between(x, *spread, color=line.get_color(), alpha=0.15, lw=width)
            self.bands_.setdefault(metric, band)

    def _draw_limits(self, axis: "Axes", curve: pd.DataFrame, metric: str) -> None:
        """Draw the search's limits on a metric. One on the loss is that far below no re-ranking."""
        for name, limit in self.curve.attrs.get("limits", {}).items():
            if name == f"max_{metric}_loss" and "ndcg_before" in curve:
                limit = curve["ndcg_before"].mean() - limit
            elif name.partition("_")[2] != metric:
                continue
            axis.axhline(limit, color="firebrick", lw=1, label="limit")

    def _chosen_figures(self, curve: pd.DataFrame, metric: str) -> str:
        """Say what the chosen value gets, how surely, and what no re-ranking gets, if known."""
        chosen = curve[curve[self._parameter] == self.chosen_delta]
        share = self.curve.attrs.get("coverage")
        if not share or chosen.empty:
            return ""
        means = {"underranking_before": 1, **chosen.mean(numeric_only=True)}
        form = {"representation": ".1%", "underranking": ".2f"}.get(metric, ".3f")
        lines = {
            metric: "\n\nchosen: {} on average",
            f"{metric}_low": f"at least {{}} in about {share:.0%} of lists",
            f"{metric}_high": f"at most {{}} in about {share:.0%} of lists",
            f"{metric}_before": "no re-ranking: {}",
        }
        known = (text.format(f"{means[key]:{form}}") for key, text in lines.items() if key in means)
        return "\n".join(known)

    def _heading(self) -> str:
        """Say which model the curve is of, and on what lists, if the curve's ``attrs`` know."""
        size = self.curve.attrs.get("list_size")
        parts = [self.curve.attrs.get("model"), size and f"Lists of {size:,} rows"]
        return ". ".join(filter(None, parts))

    def _annotate(self, axis: "Axes", metric: str) -> None:
        """Mark the chosen value in a panel, and give the panel its title, ticks and grid."""
        if (chosen := self.chosen_delta) is not None:
            if isinstance(chosen, str):
                (x,), label = axis.convert_xunits([_tick(chosen)]), f"chosen: {chosen}"
            else:
                x, label = chosen, f"chosen {self._parameter}, {chosen:g}"
            colour = self.lines_[metric].get_color()
            self.chosen_lines_.append(axis.axvline(x, color=colour, linestyle=":", label=label))
        axis.set_title(self._title(metric), fontsize="medium", parse_math=False)
        axis.ticklabel_format(axis="y", useOffset=False)
        axis.grid(alpha=0.25)
        if self._is_numeric:
            axis.locator_params(axis="x", nbins=6)
            return
        axis.margins(x=0.15)
        for tick in axis.get_xticklabels():
            tick.set(rotation=30, ha="right", rotation_mode="anchor", size="small")
            tick.set_parse_math(False)

    def _title(self, metric: str) -> str:
        """Return a panel's title, with k and the group if the curve's ``attrs`` have them."""
        k, group = self.curve.attrs.get("k"), self.curve.attrs.get("group")
        title = _PANELS[metric] + (f" at {k}" if k else "")
        if metric == "representation" and group:
            title += f"\nof {clipped(group_in_words(self.curve.attrs.get('column'), group), 30)}"
        return title

    def _legend(self) -> "Legend":
        """Add a legend of the curves and then the other lines, an earlier display's included."""
        lines = self.ax_[0].lines
        curves = [(line, line.get_label()) for line in lines if line.get_gid() == _CURVE]
        # By label, so that a line that two displays both draw is listed once.
        every = (line for axis in self.ax_ for line in axis.lines)
        marks = {line.get_label(): line for line in every if line.get_gid() != _CURVE}
        if self.bands_:
            marks["range over folds"] = next(iter(self.bands_.values()))
        # matplotlib gives an unlabelled line a label that starts with an underscore.
        entries = curves + [(mark, text) for text, mark in marks.items() if text[:1] != "_"]
        return shared_legend(self.ax_, entries, self.figure_.get_gid() == _OWN_FIGURE)

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: TableLike | ScoreMatrix,
        y: ArrayLike | None = None,
        *,
        deltas: ArrayLike,
        k: int | None = None,
        cv: CrossValidation | None = None,
        n_jobs: int | None = None,
        group: Group = None,
        sensitive_features: TableLike | None = None,
        qid: ArrayLike | None = None,
        scoring: RankingScorer | None = None,
        name: str | None = None,
        ax: "AxesLike | None" = None,
        **line_kw: Any,
    ) -> "TradeoffDisplay":
        """Measure an estimator at each delta, and plot the curve.

        Parameters
        ----------
        estimator, X, y, deltas, k, cv, n_jobs, group, sensitive_features, qid, scoring
            As in :func:`~skfairrank.model_selection.tradeoff_curve`.
        name, ax, **line_kw
            As in :meth:`plot`. The name defaults to the re-ranker's class.

        Returns
        -------
        TradeoffDisplay
        """
        require_matplotlib()
        data: Metadata = {"sensitive_features": sensitive_features, "qid": qid, "group": group}
        curve = tradeoff_curve(
            estimator, X, y, deltas=deltas, k=k, cv=cv, n_jobs=n_jobs, scoring=scoring, **data
        )
        name = name or type(split_steps(estimator)[1]).__name__
        return cls(curve, base_share=curve.attrs["base_share"], name=name).plot(ax, **line_kw)

    @classmethod
    def from_search(
        cls,
        search: BaseEstimator,
        *,
        name: str | None = None,
        ax: "AxesLike | None" = None,
        **line_kw: Any,
    ) -> "TradeoffDisplay":
        """Plot a fitted search's results, and mark the candidate that it chose.

        The x axis is delta if the search varied it, and otherwise another parameter that it varied,
        such as ``quotas``. If the search tried several re-rankers as a step of a Pipeline, each
        gets a line.

        Where the search varied other parameters too, such as the model, a line holds them at their
        chosen values, which the plot names. If that leaves only one point, as in a random search,
        the line is of all the candidates, and the legend says "pooled".

        If the search has several scorers of one metric, the one that it calls by that metric's name
        is drawn, or else the first.

        Parameters
        ----------
        search : GridSearchCV or RandomizedSearchCV
            Fitted, and scored by :func:`~skfairrank.model_selection.make_ranking_scorer`.
        name, ax, **line_kw
            As in :meth:`plot`.

        Returns
        -------
        TradeoffDisplay
        """
        require_matplotlib()
        check_is_fitted(search, "cv_results_")
        curve, chosen = search_curve(search)
        if ax is not None:  # the user's figure gets no heading, so the legend names the model
            name = name or curve.attrs.get("model")
        if curve["name"].nunique() == 1:
            name = name or curve["name"].iloc[0]
        share = curve.attrs["base_share"]
        return cls(curve, base_share=share, chosen_delta=chosen, name=name).plot(ax, **line_kw)


def _tick(text: str) -> str:
    """Break a long label into lines. It is not clipped, since two labels might then be equal."""
    return textwrap.fill(text, 28)
