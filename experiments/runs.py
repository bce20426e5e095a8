"""Which rankings to make, and what to measure of each."""

import statistics
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skfairrank import CelisReRanker, FAIRReRanker, FairReRanker, OptimalReRanker
from skfairrank.exceptions import InfeasibleBoundsError, RankingWarning
from skfairrank.inspection import audit
from skfairrank.metrics import ndcg, representation, underranking

K = 100
DELTAS = [step / 20 for step in range(-3, 5)]
TOPS = (20, 40, 100)
STRETCHES = ((1, 20), (21, 60), (61, 100))
METHODS = ("FairReRanker", "FAIRReRanker", "CelisReRanker", "OptimalReRanker")
UNMET = "bounds cannot be met"

# How deep each method's bounds go; None is the whole list. Underranking at 100 depends on it.
DEPTHS: dict[str, dict[str, int | None]] = {
    "matched": dict.fromkeys(METHODS, K),
    "published": {"FairReRanker": None, "FAIRReRanker": None, "CelisReRanker": 200},
}


@dataclass(frozen=True)
class Run:
    experiment: str  # "floors", "caps" or "bands"
    data: str
    depths: str
    method: str
    delta: float
    X: pd.DataFrame


def plan(german: pd.DataFrame, compas: pd.DataFrame) -> list[Run]:
    def lists(frame: pd.DataFrame, group: pd.Series) -> pd.DataFrame:
        return pd.DataFrame({"group": group, "score": frame["score"]})

    floors = {
        "German Credit, under 25": lists(german, german["age"] < 25),
        "German Credit, under 35": lists(german, german["age"] < 35),
        "COMPAS, African American": lists(compas, compas["race"] == "African American"),
        "COMPAS, female": lists(compas, compas["sex"] == "female"),
    }
    experiments = {
        "floors": floors,
        "caps": {name: X.assign(score=1 - X["score"]) for name, X in floors.items()},
        "bands": {
            "German Credit, age": lists(german, german["age_group"]),
            "German Credit, age and sex": lists(german, german["age_group"] + ", " + german["sex"]),
        },
    }
    return [
        Run(experiment, data, depths, method, delta, X)
        for experiment, frames in experiments.items()
        for data, X in frames.items()
        for depths, methods in DEPTHS.items()
        for method in methods
        for delta in DELTAS
        if experiment != "bands" or (delta > 0 and method != "FAIRReRanker")
    ]


def make_reranker(method: str, experiment: str, delta: float, k: int | None) -> Any:
    if method == "FAIRReRanker":
        # FA*IR has floors only. With two groups, a cap on one is a floor on the other.
        protected, delta = (False, -delta) if experiment == "caps" else (True, delta)
        return FAIRReRanker(
            "group", protected=protected, delta=delta, alpha=0.1, adjust_alpha=False, k=k
        )
    bounds: dict[str, Any] = {"delta": delta}
    if experiment != "bands":
        bounds |= {"protected": True, "bound": "upper" if experiment == "caps" else "lower"}
    if method == "FairReRanker":
        return FairReRanker("group", k=k or K, eps=0.4, **bounds)
    if method == "CelisReRanker":
        return CelisReRanker("group", k=k, **bounds)
    return OptimalReRanker("group", constraint="window", window=20, k=k, **bounds)


def measure(run: Run) -> Iterator[dict[str, Any]]:
    """Yield a row for each figure of one run. Where the bounds are not met, it has no value."""
    X, depth = run.X, DEPTHS[run.depths][run.method]
    original = X["score"].rank(method="first", ascending=False).astype(int)
    fair, status = _rank(run, depth)
    about = {name: value for name, value in vars(run).items() if name != "X"}
    about |= {"depth": depth or len(X), "status": status}

    def row(metric: str, group: Any, start: int, k: int, of: Any) -> dict[str, Any]:
        where = {"metric": metric, "group": group, "start": start, "k": k}
        value = np.nan if fair is None else of(fair, k=k)
        share = np.nan if group is None else (X["group"] == group).mean()
        return about | where | {"value": value, "original": of(original, k=k), "base_share": share}

    def share_of(group: Any, start: int) -> Any:
        return lambda rank, k: representation(rank, X["group"], group, start=start, k=k)

    for top in TOPS:
        yield row("underranking", None, 1, top, lambda rank, k: underranking(rank, original, k=k))
        yield row("ndcg", None, 1, top, lambda rank, k: ndcg(rank, X["score"], k=k, gain="exp"))
    if run.experiment == "bands":
        for group in sorted(X["group"].unique()):
            yield row("representation", group, 1, K, share_of(group, 1))
    else:
        for start, end in sorted({*STRETCHES, *((1, top) for top in TOPS)}):
            yield row("representation", True, start, end, share_of(True, start))


def _rank(run: Run, depth: int | None) -> tuple[pd.Series | None, str]:
    try:
        with warnings.catch_warnings():
            # The paper's blocks of 20 are part of the experiment, however they round.
            warnings.filterwarnings("ignore", "Rounding to whole seats")
            reranker = make_reranker(run.method, run.experiment, run.delta, depth).fit(run.X)
    except InfeasibleBoundsError:
        return None, UNMET
    if audit(reranker, run.X).lists["fair_depth"].iloc[0] < K:
        return None, UNMET
    with warnings.catch_warnings():
        # A group that runs out far below the top 100 is expected. Any other warning is not.
        warnings.simplefilter("error", RankingWarning)
        warnings.filterwarnings("ignore", "A group runs out|The ranking is too short")
        ranked = reranker.transform(run.X)
    fair = ranked["fair_rank"]
    if depth is not None:
        # FairReRanker always works down the whole list. Cut off here, it is like the others.
        fair = fair.where(fair <= depth, depth + ranked["original_rank"]).rank().astype(int)
    return fair, "ok"


def running_times(X: pd.DataFrame) -> pd.DataFrame:
    """Return the median milliseconds of fit_transform, by method and k."""

    def milliseconds(method: str, k: int) -> float:
        times = []
        for _ in range(6):
            start = time.perf_counter()
            make_reranker(method, "floors", 0.0, k).fit_transform(X)
            times.append(1000 * (time.perf_counter() - start))
        return round(statistics.median(times[1:]), 1)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RankingWarning)  # the group runs out before rank 1,000
        table = {k: {m: milliseconds(m, k) for m in METHODS} for k in (100, 300, 500, 1000)}
    return pd.DataFrame(table).rename_axis(index="method", columns="k")
