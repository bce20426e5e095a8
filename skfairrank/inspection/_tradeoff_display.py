"""Plot what each delta gains and costs."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skfairrank._input._labels import as_members
from skfairrank._pipeline._steps import engine_of, leaf_steps, split_steps
from skfairrank._utils._diagnostics import ListsCut
from skfairrank._utils._messages import emit_warnings
from skfairrank._utils._text import clipped, group_name
from skfairrank.inspection._plotting import (
    COLOURS,
    GREY,
    MARKERS,
    make_axes,
    require_matplotlib,
    shared_legend,
)
from skfairrank.model_selection._refit import result_column
from skfairrank.model_selection._scorer import ranking_scorers
from skfairrank.model_selection._tradeoff import tradeoff_curve
from skfairrank.scoring._folds import splits_by_row

_PANELS = {"representation": "Representation", "underranking": "Underranking", "ndcg": "nDCG"}
_OWN_FIGURE, _CURVE = "skfairrank-tradeoff", "skfairrank-curve"


class TradeoffDisplay:
    """Representation, underranking and nDCG against delta.

    Make one with :meth:`from_estimator` or :meth:`from_search`. Lines are means over the folds,
    and bands run from the lowest fold to the highest.

    Parameters
    ----------
    curve : DataFrame
        As from :func:`~skfairrank.model_selection.tradeoff_curve`. There is a panel for each
        metric that it has.
    base_share : float, default=None
        Drawn across the representation panel. None takes it from the curve's ``attrs``.
    chosen_delta : float, default=None
        Marked in every panel.
    name : str, default=None
        The curve's name in the legend.

    Attributes
    ----------
    figure_ : Figure
    ax_ : ndarray of Axes
        Pass it as ``ax=`` to draw another re-ranker on the same panels.
    lines_, bands_ : dict
        The artists by metric. There are bands only where there are folds.
    base_line_ : Line2D or None
    chosen_lines_ : list of Line2D
    legend_ : Legend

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

    def plot(self, ax: Any = None, *, name: str | None = None, **line_kw: Any) -> "TradeoffDisplay":
        """Draw the curves.

        Parameters
        ----------
        ax : sequence of Axes, default=None
            One for each metric. None makes a figure.
        name : str, default=None
            Replaces the display's name in the legend.
        **line_kw
            For matplotlib's ``plot``.

        Returns
        -------
        self
        """
        metrics = [metric for metric in _PANELS if metric in self.curve]
        self.ax_ = make_axes(ax, len(metrics), (max(5, 3.5 * len(metrics)), 3.7))
        self.figure_ = self.ax_[0].figure
        if ax is None:
            self.figure_.set_gid(_OWN_FIGURE)
        drawn = sum(line.get_gid() == _CURVE for line in self.ax_[0].lines) % len(COLOURS)
        style = {"color": COLOURS[drawn], "marker": MARKERS[drawn], "markersize": 4} | line_kw
        style |= {"gid": _CURVE, "label": name or line_kw.get("label") or self.name or "re-ranker"}

        self.lines_: dict[str, Any] = {}
        self.bands_: dict[str, Any] = {}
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
        k, group = self.curve.attrs.get("k"), self.curve.attrs.get("group")
        title = _PANELS[metric] + (f" at {k}" if k else "")
        if metric == "representation" and group:
            title += f"\nof group {clipped(' + '.join(map(group_name, group)), 24)}"
        return title

    def _legend(self) -> Any:
        lines = sorted(self.ax_[0].lines, key=lambda line: line.get_gid() != _CURVE)
        curves = [(line, line.get_label()) for line in lines if line.get_gid() == _CURVE]
        marks = {line.get_label(): line for line in lines[len(curves) :]}
        if self.bands_:
            marks["range over folds"] = next(iter(self.bands_.values()))
        entries = curves + [(mark, text) for text, mark in marks.items() if text[:1] != "_"]
        return shared_legend(self.ax_, entries, self.figure_.get_gid() == _OWN_FIGURE)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        deltas: Any,
        k: int | None = None,
        cv: Any = None,
        n_jobs: int | None = None,
        group: Any = None,
        sensitive_features: Any = None,
        qid: Any = None,
        name: str | None = None,
        ax: Any = None,
        **line_kw: Any,
    ) -> "TradeoffDisplay":
        """Compute the curve, and plot it.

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
        metadata = {"sensitive_features": sensitive_features, "qid": qid}
        curve = tradeoff_curve(
            estimator, X, y, deltas=deltas, k=k, cv=cv, n_jobs=n_jobs, group=group, **metadata
        )
        name = name or type(split_steps(estimator)[1]).__name__
        return cls(curve, base_share=curve.attrs["base_share"], name=name).plot(ax, **line_kw)

    @classmethod
    def from_search(
        cls, search: Any, *, name: str | None = None, ax: Any = None, **line_kw: Any
    ) -> "TradeoffDisplay":
        """Plot a fitted search's results, and mark the delta that it chose.

        Where the search varied other parameters too, the curve holds them at their chosen values.
        If that leaves one delta, as in a random search, it pools all candidates and says so.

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
        curve = _curve_of(search, key, candidates)
        fitted = hasattr(search, "best_estimator_")
        reranker = split_steps(search)[1] if fitted else leaf_steps(search.estimator)[-1][0]

        scorers = list(ranking_scorers(search).values())
        depths = {scorer.k or getattr(reranker, "k", None) for scorer in scorers}
        named = [scorer.group for scorer in scorers if scorer.group is not None]
        group = as_members(named[0], "group") if named else None
        share = None
        if fitted:
            info = engine_of(reranker).info
            if len(info.lists_at_fit) > 1 and splits_by_row(search.cv):
                emit_warnings([ListsCut()])
            column = next((one.column for one in scorers if one.column is not None), None)
            group = group or info.group(column)
            if group and column in (None, info.bounded[0][0]):
                share = sum(reranker.base_share_.get(label, 0) for label in group)
        curve.attrs = {"group": group, "k": depths.pop() if len(depths) == 1 else None}

        chosen = getattr(search, "best_params_", {}).get(key)
        name = name or ("all candidates, pooled" if pooled else type(reranker).__name__)
        return cls(curve, base_share=share, chosen_delta=chosen, name=name).plot(ax, **line_kw)


def _candidates(search: Any) -> tuple[str, list[int], bool]:
    """Return delta's key, the candidates to draw, and whether they differ in more than delta."""
    settings = search.cv_results_["params"]
    keys = {key for setting in settings for key in setting if key.rpartition("__")[2] == "delta"}
    if len(keys) != 1:
        raise ValueError(f"The search must vary one parameter named delta; it varies {len(keys)}.")
    key = keys.pop()
    every = [i for i, setting in enumerate(settings) if key in setting]

    def others(setting: dict[str, Any]) -> str:
        return repr(sorted((name, repr(value)) for name, value in setting.items() if name != key))

    chosen = others(getattr(search, "best_params_", {}))
    alike = [i for i in every if others(settings[i]) == chosen]
    if len({settings[i][key] for i in alike}) > 1:
        return key, alike, False
    return key, every, len({others(settings[i]) for i in every}) > 1


def _curve_of(search: Any, key: str, candidates: list[int]) -> pd.DataFrame:
    results = dict(search.cv_results_)
    deltas = [float(results["params"][i][key]) for i in candidates]
    folds = []
    for fold in range(search.n_splits_):
        for name, scorer in ranking_scorers(search).items():
            if isinstance(scorer.metrics, str):  # stored under whatever name the user gave it
                results[f"split{fold}_test_{scorer.metrics}"] = results[f"split{fold}_test_{name}"]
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
