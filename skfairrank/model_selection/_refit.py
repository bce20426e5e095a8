"""A rule for a search's ``refit=``, which picks the best candidate that is within limits.

A *candidate* is one setting of the parameters, and so one row of ``cv_results_``. A *limit* is
named for its side and its metric, such as "max_underranking" or "min_ndcg".
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from skfairrank._input._params import check_real
from skfairrank._utils._typing import FloatArray
from skfairrank.model_selection._scorer import KEYS, metric_name

# Means over folds that differ by less than this are taken to differ only by rounding.
_ROUND_OFF = 1e-12
_ALL_FAILED = (
    "Every candidate scored NaN, so fitting or scoring failed for each. Run the search with "
    "error_score='raise' to see why."
)


def result_column(
    results: Mapping[str, Any], metric: str, split: str = "mean"
) -> FloatArray | None:
    """Return each candidate's test score from ``cv_results_``, or None if it was not scored.

    `split` is "mean" or one fold, such as "split0". Underranking is returned as the ratio itself,
    though scorers negate it. It is found under "neg_underranking", or under "underranking", as a
    user may call it in a dict of scorers.
    """
    for key in (KEYS[metric], metric):
        if (values := results.get(f"{split}_test_{key}")) is not None:
            values = np.asarray(values, dtype=float)
            return np.abs(values) if metric == "underranking" else values
    return None


@dataclass(frozen=True, eq=False)
class RefitWithin:
    """The callable that `refit_within` returns. It maps ``cv_results_`` to a candidate's index.

    With several metrics, a search's ``score`` method looks up ``scores[search.refit]``, which
    scikit-learn expects to be a string. So that this finds the metric aimed at, the rule hashes and
    compares as equal to that metric's key.

    Attributes
    ----------
    metric : str
        The metric to aim at, which is a key of `KEYS`.
    maximize : bool
        Whether to pick its largest value. For underranking, the value is the ratio itself.
    limits : dict
        The limits by name, such as ``{"max_underranking": 1.3}``.
    """

    metric: str
    maximize: bool
    limits: dict[str, float]

    def __hash__(self) -> int:
        return hash(KEYS[self.metric])

    def __eq__(self, other: object) -> bool:
        if isinstance(other, RefitWithin):
            return vars(self) == vars(other)
        return isinstance(other, str) and other == KEYS[self.metric]

    def excess(self, name: str, values: float | FloatArray) -> FloatArray:
        """Return how far `values` are outside the limit called `name`: 0 if within, NaN for NaN."""
        limit = self.limits[name]
        outside = values - limit if name.startswith("max_") else limit - values
        return np.maximum(outside - _ROUND_OFF, 0)

    def __call__(self, results: Mapping[str, Any]) -> int:
        objective = self._column(results, self.metric)
        limited = {name: self._column(results, _metric_of(name)) for name in self.limits}
        # Each candidate's total distance from the limits. It is NaN if any of its scores is.
        excess = np.where(np.isnan(objective), np.nan, 0.0)
        for name, values in limited.items():
            excess += self.excess(name, values)
        if np.isnan(excess).all():
            raise ValueError(_ALL_FAILED)
        if not (allowed := excess == 0).any():
            nearest = int(np.nanargmin(excess))
            found = ", ".join(
                f"{_metric_of(name)} {values[nearest]:.4g}" for name, values in limited.items()
            )
            asked = ", ".join(f"{name}={limit:g}" for name, limit in self.limits.items())
            raise ValueError(
                f"No candidate is within {asked}. The nearest is {results['params'][nearest]}, "
                f"with {found}. Loosen the limits, or widen the grid."
            )
        signed = objective if self.maximize else -objective
        best = np.flatnonzero(allowed & (signed >= signed[allowed].max() - _ROUND_OFF))
        underranking = result_column(results, "underranking")
        if underranking is not None:
            best = best[underranking[best].argsort(kind="stable")]
        return int(best[0])

    @staticmethod
    def _column(results: Mapping[str, Any], metric: str) -> FloatArray:
        """Return each candidate's mean score, or raise an error that says why there is none."""
        if (values := result_column(results, metric)) is not None:
            return values
        # Where a scorer of several metrics always raises, the search records one NaN score.
        if np.isnan(results.get("mean_test_score", 0.0)).all():
            raise ValueError(_ALL_FAILED)
        scored = [key.removeprefix("mean_test_") for key in results if key.startswith("mean_test_")]
        raise ValueError(
            f"refit_within needs {metric!r}, but the search scored only {scored}. Use "
            f"scoring=make_ranking_scorer([..., {metric!r}])."
        )


def _metric_of(limit: str) -> str:
    """Return the metric that a limit is on, such as "ndcg" for "min_ndcg"."""
    return limit.partition("_")[2]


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
) -> RefitWithin:
    """Make a rule for ``refit=`` that picks the best candidate within limits.

    A search for one metric alone picks an end of the grid: the largest ``delta`` has the most
    representation, and the smallest the least underranking. This rule aims at one metric while it
    keeps others within limits, as in "the most representation with underranking of at most 1.3".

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
    Limits apply to the mean over the folds, so they promise nothing about new data. Ties go to the
    candidate with less underranking, and then to the earlier one. If no candidate is within the
    limits, the search raises a ValueError that shows the nearest.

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
    name, parameter = (maximize, "maximize") if minimize is None else (minimize, "minimize")
    if name == "underranking" and minimize is None:
        raise ValueError("More underranking is worse. Use minimize='underranking'.")
    largest = minimize is None
    if name == "neg_underranking":  # the rule works on the ratio itself, which runs the other way
        largest = not largest
    return RefitWithin(metric_name(name, parameter), largest, limits)
