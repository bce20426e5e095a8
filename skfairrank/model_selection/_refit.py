"""A rule for a search's ``refit=``, which picks the best candidate that is within limits.

A *candidate* is one setting of the parameters, and so one row of ``cv_results_``. A *limit* is
named for its side and its metric, such as "max_underranking" or "min_ndcg".
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import count, takewhile
from typing import Any

import numpy as np

from skfairrank._input._params import check_real
from skfairrank._utils._typing import BoolArray, FloatArray
from skfairrank._utils._warn import warn
from skfairrank.model_selection._measures import METRICS, Figure, metric_name
from skfairrank.rerankers._base import BaseReRanker

# Means over folds that differ by less than this are taken to differ only by rounding.
_ROUND_OFF = 1e-12
_ALL_FAILED = (
    "Every candidate scored NaN, so fitting or scoring failed for each. Run the search with "
    "error_score='raise' to see why."
)
# A candidate whose nDCG is higher by this much is clearly better.
_CLEAR_GAIN = 0.02
# The re-rankers' parameters that say how much fairness is asked for.
_FAIRNESS = ("delta", "p", "min_share", "max_share", "quotas", "reserves", "max_underranking")


def result_column(
    results: Mapping[str, Any], figure: Figure, split: str = "mean"
) -> FloatArray | None:
    """Return each candidate's test score from ``cv_results_``, or None if it was not scored.

    `split` is "mean" or one fold, such as "split0". A figure that scorers negate is returned as
    itself. It is found under its key, or under its name, which a dict of scorers may use.
    """
    for key in (figure.key, figure.name):
        if (values := results.get(f"{split}_test_{key}")) is not None:
            values = np.asarray(values, dtype=float)
            # A user's own scorer may leave underranking positive.
            return np.abs(values) if figure.metric == "underranking" else figure.sign * values
    return None


def limited_figure(limit: str) -> Figure:
    """Return the figure that could break a limit, such as representation's "low" for its minimum.

    For a metric that coverage does not apply to, that is the mean.
    """
    side, _, metric = limit.partition("_")
    part = "low" if side == "min" else "high"
    return Figure(metric, part if part in METRICS[metric].sides else "")


@dataclass(frozen=True, eq=False)
class RefitWithin:
    """The callable that `refit_within` returns. It maps ``cv_results_`` to a candidate's index.

    With several metrics, a search's ``score`` method looks up ``scores[search.refit]``, which
    scikit-learn expects to be a string. So that this finds the metric aimed at, the rule hashes and
    compares as equal to that metric's key, as the latest search that called it spelt that.

    Attributes
    ----------
    metric : str
        The metric to aim at, which is a key of `METRICS`.
    maximize : bool
        Whether to pick its largest value. For underranking, the value is the ratio itself.
    limits : dict
        The limits by name, such as ``{"max_underranking": 1.3}``.
    """

    metric: str
    maximize: bool
    limits: dict[str, float]

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, RefitWithin):
            return all(getattr(self, one.name) == getattr(other, one.name) for one in fields(self))
        return isinstance(other, str) and other == self._key

    @property
    def _key(self) -> str:
        return vars(self).get("_scored_as", Figure(self.metric).key)

    def excess(self, name: str, values: float | FloatArray) -> FloatArray:
        """Return how far `values` are outside the limit called `name`: 0 if within, NaN for NaN."""
        limit = self.limits[name]
        outside = values - limit if name.startswith("max_") else limit - values
        return np.maximum(outside - _ROUND_OFF, 0)

    def __call__(self, results: Mapping[str, Any]) -> int:
        aim = Figure(self.metric)
        objective = _column(results, aim)
        vars(self)["_scored_as"] = aim.key if f"mean_test_{aim.key}" in results else aim.name
        allowed = self._allowed(results, objective)
        best = _best_of(allowed, objective if self.maximize else -objective)
        for metric in ("underranking", "ndcg"):
            if (values := result_column(results, Figure(metric))) is not None:
                best = _best_of(best, Figure(metric).sign * values)
        winner = int(best.argmax())
        self._warn_of_missed_folds(results, winner)
        self._warn_of_quality(results, winner, allowed)
        return winner

    def _allowed(self, results: Mapping[str, Any], objective: FloatArray) -> BoolArray:
        """Mark the candidates that are within every limit, or raise if none is."""
        judged = {name: _judged(results, name) for name in self.limits}
        # Each candidate's total distance from the limits. It is NaN if any of its scores is.
        excess = np.where(np.isnan(objective), np.nan, 0.0)
        for name, (_, values) in judged.items():
            excess += self.excess(name, values)
        if np.isnan(excess).all():
            raise ValueError(_ALL_FAILED)
        if not (excess == 0).any():
            nearest = int(np.nanargmin(excess))
            found = ", ".join(
                f"{one.name} {values[nearest]:.4g}" for one, values in judged.values()
            )
            asked = ", ".join(f"{name}={limit:g}" for name, limit in self.limits.items())
            has_coverage = any(figure.part for figure, _ in judged.values())
            where = " in the share of lists that coverage sets" if has_coverage else ""
            raise ValueError(
                f"No candidate is within {asked}{where}. The nearest is "
                f"{results['params'][nearest]}, with {found}. Loosen the limits, or widen the grid."
            )
        return excess == 0

    def _warn_of_missed_folds(self, results: Mapping[str, Any], winner: int) -> None:
        """Warn of a limit that coverage could hold, and that only the mean of the folds meets."""
        for name, limit in self.limits.items():
            figure = limited_figure(name)
            if not figure.part or result_column(results, figure) is not None:
                continue
            folds = _by_fold(results, Figure(figure.metric))
            n_met = sum(self.excess(name, values[winner]) == 0 for values in folds)
            if 2 * n_met < len(folds):
                warn(
                    f"The chosen candidate meets {name}={limit:g} on average, but in only {n_met} "
                    f"of {len(folds)} folds, so most new lists may miss it. To hold it in 9 of 10 "
                    "lists, give their length: make_ranking_scorer([...], list_size=500). If the "
                    "rows have queries, set coverage=0.9 instead."
                )

    def _warn_of_quality(self, results: Mapping[str, Any], winner: int, allowed: BoolArray) -> None:
        """Warn if the rule passed over a clearly better model, or nDCG told it nothing."""
        used = {self.metric, *(limited_figure(name).metric for name in self.limits)}
        if (ndcg := result_column(results, Figure("ndcg"))) is None:
            return
        shares = result_column(results, Figure("representation"))
        is_flat = shares is not None and _spread(ndcg) <= _ROUND_OFF < _spread(shares)
        if is_flat and used & {"ndcg", "ndcg_loss"}:
            warn(
                f"Every candidate has an nDCG of {ndcg[winner]:.3f} although representation "
                "differs, so nDCG cannot show what fairness costs. The test folds are probably "
                "longer than your lists. Give their length: make_ranking_scorer([...], "
                "list_size=500)."
            )
        # The loss does not judge the model: one that ranks at random has nothing to lose.
        if used & {"ndcg", "mean_relevance"} or "params" not in results:
            return
        asked = [_fairness_asked(params) for params in results["params"]]
        rival = int(_best_of(allowed & [one == asked[winner] for one in asked], ndcg).argmax())
        if ndcg[rival] - ndcg[winner] >= _CLEAR_GAIN - _ROUND_OFF:
            warn(
                f"The rule does not weigh quality, and chose {results['params'][winner]}, whose "
                f"nDCG is {ndcg[winner]:.3f}. {results['params'][rival]} is within the limits too, "
                f"and has {ndcg[rival]:.3f}. To choose by quality, write "
                "refit_within(maximize='ndcg', min_representation=...)."
            )


def _column(results: Mapping[str, Any], figure: Figure) -> FloatArray:
    """Return each candidate's mean score, or raise an error that says why there is none."""
    if (values := result_column(results, figure)) is not None:
        return values
    # Where a scorer of several metrics always raises, the search records one NaN score.
    if np.isnan(results.get("mean_test_score", 0.0)).all():
        raise ValueError(_ALL_FAILED)
    scored = [key.removeprefix("mean_test_") for key in results if key.startswith("mean_test_")]
    raise ValueError(
        f"refit_within needs {figure.metric!r}, but the search scored only {scored}. Use "
        f"scoring=make_ranking_scorer([..., {figure.metric!r}])."
    )


def _by_fold(results: Mapping[str, Any], figure: Figure) -> list[Any]:
    columns = (result_column(results, figure, f"split{fold}") for fold in count())
    return list(takewhile(lambda values: values is not None, columns))


def _judged(results: Mapping[str, Any], limit: str) -> tuple[Figure, FloatArray]:
    """Return the figure that a limit is tested against, and each candidate's value of it.

    With coverage, the value is the worse of the mean over the folds and the value that half of them
    reach. Folds of 0.12, 0.16, 0.12, 0.12 and 0.12 average 0.128, but most lists would get 0.12.
    """
    figure = limited_figure(limit)
    if not figure.part or (values := result_column(results, figure)) is None:
        return Figure(figure.metric), _column(results, Figure(figure.metric))
    if folds := _by_fold(results, figure):
        sign = 1 if figure.part == "low" else -1
        half_reach = np.sort(sign * np.array(folds), axis=0)[len(folds) // 2]
        values = sign * np.minimum(sign * values, half_reach)
    return figure, values


def _best_of(among: BoolArray, values: FloatArray) -> BoolArray:
    """Mark those `among` the candidates that have the greatest value. NaN is the least."""
    values = np.where(np.isnan(values), -np.inf, values)
    return among & (values >= values[among].max() - _ROUND_OFF)


def _spread(values: FloatArray) -> float:
    return float(np.fmax.reduce(values) - np.fmin.reduce(values))


def _fairness_asked(params: Mapping[str, Any]) -> list[str]:
    """Return, as text, a candidate's delta and its other parameters that set the bounds."""
    found = []
    for key, value in sorted(params.items()):
        if isinstance(value, BaseReRanker):
            found += [repr(getattr(value, name, None)) for name in _FAIRNESS]
        elif key.rpartition("__")[2] in _FAIRNESS and "estimator__" not in key:
            found.append(f"{key}={value}")
    return found


def refit_within(
    *,
    maximize: str = "representation",
    minimize: str | None = None,
    max_underranking: float | None = None,
    min_representation: float | None = None,
    max_representation: float | None = None,
    min_ndcg: float | None = None,
    min_parity: float | None = None,
    min_impact_ratio: float | None = None,
    max_ndcg_loss: float | None = None,
) -> RefitWithin:
    """Make a rule for ``refit=`` that picks the best candidate within limits.

    A search for one metric alone picks an end of the grid: the largest ``delta`` has the most
    representation, and the smallest the least underranking. This rule aims at one metric while it
    keeps others within limits, as in "the best nDCG that gives the group a quarter of the seats".

    Parameters
    ----------
    maximize : str, default="representation"
        The metric to make largest, named as in :func:`make_ranking_scorer`.
    minimize : str, default=None
        The metric to make smallest. If given, it replaces ``maximize``.
    max_underranking : float, default=None
        The most underranking allowed. Give the ratio itself, such as 1.3, and not its negative.
    min_representation, max_representation : float, default=None
        The least and the greatest share of the top k that the group may have, from 0 to 1.
    min_ndcg, min_parity : float, default=None
        The least nDCG and the least parity allowed, from 0 to 1.
    min_impact_ratio : float, default=None
        The least impact ratio allowed, from 0 to 1. The four-fifths rule asks for 0.8.
    max_ndcg_loss : float, default=None
        The most nDCG that re-ranking may cost, such as 0.02.

    Returns
    -------
    callable
        Takes ``cv_results_`` and returns a candidate's index. The search must score every metric
        that the rule names. The search's ``score`` method then returns the metric aimed at.

    See Also
    --------
    make_ranking_scorer : Score several metrics from one ranking.
    tradeoff_curve : See what each delta gains and costs, before choosing limits.

    Notes
    -----
    If the scorer has ``list_size`` or ``coverage``, a limit on underranking or representation is
    tested against the value that this share of the lists keep to. A candidate must meet it as a
    mean over the folds, and also in at least half of them. Any other limit applies to the mean.

    Ties go to less underranking, then to the higher nDCG, and then to the earlier candidate. If no
    candidate is within the limits, the search raises a ValueError that shows the nearest.

    Without coverage, the rule warns if its choice meets such a limit in under half of the folds. It
    also warns if it passes over a model whose nDCG is higher by 0.02 at the same delta, and if it
    uses an nDCG that never differs.

    Examples
    --------
    >>> from skfairrank.model_selection import refit_within
    >>> results = {
    ...     "mean_test_representation": [0.1, 0.2, 0.3],
    ...     "mean_test_neg_underranking": [-1.0, -1.2, -1.5],
    ... }
    >>> refit_within(maximize="representation", max_underranking=1.3)(results)
    1
    """
    shares = {
        "min_representation": min_representation,
        "max_representation": max_representation,
        "min_ndcg": min_ndcg,
        "min_parity": min_parity,
        "min_impact_ratio": min_impact_ratio,
    }
    limits = {name: check_real(name, v, 0, 1) for name, v in shares.items() if v is not None}
    if max_underranking is not None:
        limits["max_underranking"] = check_real("max_underranking", max_underranking)
        if limits["max_underranking"] < 1:
            raise ValueError(
                f"max_underranking is the ratio itself, so 1 or more; got {max_underranking}."
            )
    if max_ndcg_loss is not None:
        limits["max_ndcg_loss"] = check_real("max_ndcg_loss", max_ndcg_loss, -1, 1)
    name, parameter = (maximize, "maximize") if minimize is None else (minimize, "minimize")
    metric, largest = metric_name(name, parameter), minimize is None
    if name != metric:  # a negated key, and the rule works on the value itself
        largest = not largest
    elif largest and METRICS[metric].lower_is_better:
        raise ValueError(f"More {metric} is worse. Use minimize={metric!r}.")
    return RefitWithin(metric, largest, limits)
