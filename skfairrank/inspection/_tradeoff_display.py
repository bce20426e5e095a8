"""`TradeoffDisplay`, which plots what each value of a re-ranker's delta gains and costs.

The curve comes from `tradeoff_curve`, or is read from a fitted search's ``cv_results_``.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skfairrank._input._labels import as_members
from skfairrank._input._score_matrix import ScoreMatrix
from skfairrank._pipeline._steps import leaf_steps, split_steps
from skfairrank._utils._diagnostics import ListsCut, emit_warnings
from skfairrank._utils._text import clipped, group_name
from skfairrank._utils._typing import ArrayLike, Group, Metadata, TableLike
from skfairrank.inspection._plotting import (
    COLOURS,
    GREY,
    MARKERS,
    AxesLike,
    make_axes,
    require_matplotlib,
    shared_legend,
)
from skfairrank.model_selection._refit import result_column
from skfairrank.model_selection._scorer import KEYS, RankingScorer, ranking_scorers
from skfairrank.model_selection._tradeoff import CrossValidation, tradeoff_curve
from skfairrank.scoring._folds import splits_by_row

if TYPE_CHECKING:
    from matplotlib.collections import PolyCollection
    from matplotlib.legend import Legend
    from matplotlib.lines import Line2D

# The title of each metric's panel, from left to right.
_PANELS = {"representation": "Representation", "underranking": "Underranking", "ndcg": "nDCG"}
# matplotlib group ids, by which a display that is given an earlier one's axes knows its artists.
_OWN_FIGURE, _CURVE = "skfairrank-tradeoff", "skfairrank-curve"


class TradeoffDisplay:
    """Plot of representation, underranking and nDCG against a re-ranker's delta.

    There is a panel for each metric. With cross-validation, a line is the mean over the folds, and
    a shaded area runs from the lowest fold to the highest.

    Make one with :meth:`from_estimator` or :meth:`from_search`, rather than by calling the
    constructor. The parameters are stored as attributes.

    Parameters
    ----------
    curve : DataFrame
        A table like that of :func:`~skfairrank.model_selection.tradeoff_curve`. It needs ``delta``
        and at least one of the metrics.
    base_share : float, default=None
        The group's share of the population, drawn across the representation panel. None takes it
        from the curve's ``attrs``.
    chosen_delta : float, default=None
        A delta to mark in every panel.
    name : str, default=None
        The curve's name in the legend.

    Attributes
    ----------
    figure_ : Figure
        The figure that holds the panels.
    ax_ : ndarray of Axes
        The panels. Pass it as ``ax=`` to draw another re-ranker on them.
    lines_ : dict of Line2D
        The line of each metric, by its name.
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
        chosen_delta: float | None = None,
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
        self.ax_ = make_axes(ax, len(metrics), (max(5, 3.5 * len(metrics)), 3.7))
        self.figure_ = self.ax_[0].figure
        if ax is None:
            self.figure_.set_gid(_OWN_FIGURE)
        # Each curve that is added to the same panels takes the next colour and marker.
        turn = sum(line.get_gid() == _CURVE for line in self.ax_[0].lines) % len(COLOURS)
        style = {"color": COLOURS[turn], "marker": MARKERS[turn], "markersize": 4} | line_kw
        style |= {"gid": _CURVE, "label": name or line_kw.get("label") or self.name or "re-ranker"}

        self.lines_: dict[str, Line2D] = {}
        self.bands_: dict[str, PolyCollection] = {}
        self.chosen_lines_ = []
        for axis, metric in zip(self.ax_, metrics, strict=True):
            values = self.curve.groupby("delta")[metric]
            # A delta that fails in one fold has no mean, as in a search.
            mean = values.mean().where(values.count() == values.size())
            deltas = mean.index.to_numpy()
            (line,) = axis.plot(deltas, mean.to_numpy(), **style)
            self.lines_[metric], colour = line, line.get_color()
            if values.size().max() > 1:
                spread = values.min().to_numpy(), values.max().to_numpy()
                band = axis.fill_between(deltas, *spread, color=colour, alpha=0.15, linewidth=0)
                self.bands_[metric] = band
            if self.chosen_delta is not None:
                label = f"chosen delta, {self.chosen_delta:g}"
                mark = axis.axvline(self.chosen_delta, color=colour, linestyle=":", label=label)
                self.chosen_lines_.append(mark)
            axis.set_xlabel("delta")
            axis.set_title(self._title(metric), fontsize="medium", parse_math=False)
            axis.ticklabel_format(axis="y", useOffset=False)
            axis.locator_params(axis="x", nbins=6)
            axis.grid(alpha=0.25)

        share = self.curve.attrs.get("base_share") if self.base_share is None else self.base_share
        self.base_line_ = None
        if share is not None and "representation" in metrics:
            label = f"base share, {share:.3f}"
            self.base_line_ = self.ax_[0].axhline(share, color=GREY, linestyle="--", label=label)
        self.legend_ = self._legend()
        return self

    def _title(self, metric: str) -> str:
        """Return a panel's title, with k and the group if the curve's ``attrs`` have them."""
        k, group = self.curve.attrs.get("k"), self.curve.attrs.get("group")
        title = _PANELS[metric] + (f" at {k}" if k else "")
        if metric == "representation" and group:
            title += f"\nof group {clipped(' + '.join(map(group_name, group)), 24)}"
        return title

    def _legend(self) -> "Legend":
        """Add a legend of the curves and then the other lines, an earlier display's included."""
        lines = self.ax_[0].lines
        curves = [(line, line.get_label()) for line in lines if line.get_gid() == _CURVE]
        # By label, so that a line that two displays both draw is listed once.
        marks = {line.get_label(): line for line in lines if line.get_gid() != _CURVE}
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
        name: str | None = None,
        ax: "AxesLike | None" = None,
        **line_kw: Any,
    ) -> "TradeoffDisplay":
        """Measure an estimator at each delta, and plot the curve.

        Parameters
        ----------
        estimator, X, y, deltas, k, cv, n_jobs, group, sensitive_features, qid
            As in :func:`~skfairrank.model_selection.tradeoff_curve`.
        name, ax, **line_kw
            As in :meth:`plot`. The name defaults to the re-ranker's class.

        Returns
        -------
        TradeoffDisplay
        """
        require_matplotlib()
        metadata: Metadata = {"sensitive_features": sensitive_features, "qid": qid}
        curve = tradeoff_curve(
            estimator, X, y, deltas=deltas, k=k, cv=cv, n_jobs=n_jobs, group=group, **metadata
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
        """Plot a fitted search's results, and mark the delta that it chose.

        Where the search varied other parameters too, the curve holds them at their chosen values.
        If that leaves only one delta, as in a random search, the curve is of all the candidates,
        and the legend says so. If the search has several scorers of one metric, the one that it
        calls by that metric's name is drawn, or else the first.

        Parameters
        ----------
        search : GridSearchCV or RandomizedSearchCV
            Fitted over delta, and scored by
            :func:`~skfairrank.model_selection.make_ranking_scorer`.
        name, ax, **line_kw
            As in :meth:`plot`.

        Returns
        -------
        TradeoffDisplay
        """
        require_matplotlib()
        check_is_fitted(search, "cv_results_")
        key, candidates, pooled = _candidates(search)
        drawn = _drawn_scorers(search)
        curve = _curve_of(search, key, candidates, drawn)
        fitted = hasattr(search, "best_estimator_")
        reranker = split_steps(search)[1] if fitted else leaf_steps(search.estimator)[-1][0]

        # A scorer with no k measures each candidate at that candidate's own.
        k_key, settings = key.removesuffix("delta") + "k", search.cv_results_["params"]
        own_depths = {settings[i].get(k_key, getattr(reranker, "k", None)) for i in candidates}
        depths = {scorer.k or k for _, scorer in drawn.values() for k in own_depths}
        # The group and column in the title are those of the scorer whose representation is drawn.
        scorers = [scorer for metric, (_, scorer) in drawn.items() if metric == "representation"]
        named = [scorer.group for scorer in scorers if scorer.group is not None]
        group = as_members(named[0], "group") if named else None
        share = None
        if fitted:
            info = reranker._info()
            if len(info.lists_at_fit) > 1 and splits_by_row(search.cv):
                emit_warnings([ListsCut()])
            column = next((one.column for one in scorers if one.column is not None), None)
            group = group or info.group(column)
            if group and info.attribute_of(column) == 0:
                share = sum(reranker.base_share_.get(label, 0) for label in group)
        curve.attrs = {"group": group, "k": depths.pop() if len(depths) == 1 else None}

        chosen = getattr(search, "best_params_", {}).get(key)
        name = name or ("all candidates, pooled" if pooled else type(reranker).__name__)
        return cls(curve, base_share=share, chosen_delta=chosen, name=name).plot(ax, **line_kw)


def _candidates(search: BaseEstimator) -> tuple[str, list[int], bool]:
    """Choose the candidates of a search that make up the curve.

    Returns
    -------
    key : str
        The name of the delta parameter in the search, such as "fair__delta".
    candidates : list of int
        Rows of ``cv_results_``: those that differ from the best candidate only in delta, if they
        have more than one delta between them, and otherwise all that set delta.
    pooled : bool
        Whether those candidates differ in another parameter too.
    """
    settings = search.cv_results_["params"]
    keys = {key for setting in settings for key in setting if key.rpartition("__")[2] == "delta"}
    if len(keys) != 1:
        raise ValueError(f"The search must vary one parameter named delta; it varies {len(keys)}.")
    key = keys.pop()
    every = [i for i, setting in enumerate(settings) if key in setting]

    def others(setting: dict[str, Any]) -> str:
        """Return the other parameters as text, since estimators and arrays do not compare."""
        return repr(sorted((name, repr(value)) for name, value in setting.items() if name != key))

    chosen = others(getattr(search, "best_params_", {}))
    alike = [i for i in every if others(settings[i]) == chosen]
    if len({settings[i][key] for i in alike}) > 1:
        return key, alike, False
    return key, every, len({others(settings[i]) for i in every}) > 1


def _drawn_scorers(search: BaseEstimator) -> dict[str, tuple[str, RankingScorer]]:
    """Return, by metric, the scorer whose values to draw and their key in the search's results."""
    drawn: dict[str, tuple[str, RankingScorer]] = {}
    for name, scorer in ranking_scorers(search).items():
        for metric in set(scorer.names) & set(_PANELS):
            # A scorer of one metric is stored under whatever name the user gave it.
            stored_as = name if isinstance(scorer.metrics, str) else KEYS[metric]
            if metric not in drawn or stored_as in (metric, KEYS[metric]):
                drawn[metric] = stored_as, scorer
    return drawn


def _curve_of(
    search: BaseEstimator,
    key: str,
    candidates: list[int],
    drawn: dict[str, tuple[str, RankingScorer]],
) -> pd.DataFrame:
    """Lay out the candidates' test scores as `tradeoff_curve` does: a row per delta and fold.

    `drawn` is from `_drawn_scorers`. A metric that it lacks is looked for under its usual name,
    where a user's own scorer may have put it.
    """
    results = dict(search.cv_results_)
    deltas = [float(results["params"][i][key]) for i in candidates]
    folds = []
    for fold in range(search.n_splits_):
        prefix = f"split{fold}_test_"
        for metric, (stored_as, _) in drawn.items():
            results[prefix + KEYS[metric]] = search.cv_results_[prefix + stored_as]
        columns = {metric: result_column(results, metric, f"split{fold}") for metric in _PANELS}
        found = {
            name: row[np.array(candidates)] for name, row in columns.items() if row is not None
        }
        if not found:
            raise ValueError(
                "The search scored nothing to plot. Use scoring=make_ranking_scorer("
                "['underranking', 'representation', 'ndcg'])."
            )
        folds.append(pd.DataFrame({"delta": deltas, "fold": fold, **found}))
    return pd.concat(folds, ignore_index=True)
