"""Choose a search's best candidate within limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from skfairrank._input._params import check_real
from skfairrank._utils._typing import Array
from skfairrank.model_selection._scorer import KEYS, metric_name

# Means over folds that differ by less than this are equal.
_ROUND_OFF = 1e-12


def result_column(results: Mapping[str, Any], metric: str, split: str = "mean") -> Array | None:
    """Return a metric by candidate, with underranking as the ratio itself; None if not scored."""
    for key in (KEYS[metric], metric):
        if (values := results.get(f"{split}_test_{key}")) is not None:
            values = np.asarray(values, dtype=float)
            return np.abs(values) if metric == "underranking" else values
    return None


@dataclass(frozen=True, eq=False)
class RefitWithin:
    """What `refit_within` returns.

    A search's `score` looks its `refit` up among the scores, so this equals its metric's key.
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

    def excess(self, name: str, values: Any) -> Any:
        """Return how far values are outside one of the limits, or 0."""
        over = (values - self.limits[name]) * (1 if name.startswith("max_") else -1)
        return np.maximum(over - _ROUND_OFF, 0)

    def __call__(self, results: Mapping[str, Any]) -> int:
        target = self._column(results, self.metric)
        limited = {name: self._column(results, name[4:]) for name in self.limits}
        excess = np.where(np.isnan(target), np.nan, 0.0)
        for name, values in limited.items():
            excess += self.excess(name, values)
        if np.isnan(excess).all():
            raise ValueError(_ALL_FAILED)
        if not (allowed := excess == 0).any():
            nearest = int(np.nanargmin(excess))
            found = ", ".join(f"{name[4:]} {row[nearest]:.4g}" for name, row in limited.items())
            asked = ", ".join(f"{name}={limit:g}" for name, limit in self.limits.items())
            raise ValueError(
                f"No candidate is within {asked}. The nearest is {results['params'][nearest]}, "
                f"with {found}. Loosen the limits, or widen the grid."
            )
        merit = target if self.maximize else -target
        best = np.flatnonzero(allowed & (merit >= merit[allowed].max() - _ROUND_OFF))
        underranking = result_column(results, "underranking")
        return int(
            best[0 if underranking is None else underranking[best].argsort(kind="stable")[0]]
        )

    @staticmethod
    def _column(results: Mapping[str, Any], metric: str) -> Array:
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


_ALL_FAILED = (
    "Every candidate scored NaN, so fitting or scoring failed for each. Run the search with "
    "error_score='raise' to see why."
)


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

    Any one metric alone just picks an end of the delta grid. Limits apply to the mean over the
    folds. Ties go to less underranking, then to the earlier candidate. If no candidate qualifies,
    the search raises a ValueError that shows the nearest. The search's ``score`` is then the
    metric aimed at.

    Parameters
    ----------
    maximize : str, default="representation"
        The metric to make largest, named as in :func:`make_ranking_scorer`.
    minimize : str, default=None
        The metric to make smallest. Where given, it replaces ``maximize``.
    max_underranking : float, default=None
        A limit on the ratio itself, such as 1.3.
    min_representation, max_representation, min_ndcg, min_parity : float, default=None
        Limits from 0 to 1.
    min_impact_ratio : float, default=None
        The same; the four-fifths rule is 0.8.

    Returns
    -------
    callable
        Takes ``cv_results_`` and returns a candidate's index.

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
    upward = (minimize is None) != (name == "neg_underranking")
    return RefitWithin(metric_name(name, parameter), upward, limits)
