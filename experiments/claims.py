"""Count the evidence for each of the paper's claims, in the floor experiments."""

import pandas as pd

from experiments.runs import DEPTHS

_SAME = {"representation": 0.01, "underranking": 0.02, "ndcg": 0.002}


def evidence(results: pd.DataFrame) -> list[str]:
    floors = results.query("experiment == 'floors' and start == 1")
    index = ["depths", "data", "k", "method", "delta"]
    wide = floors.pivot(index=index, columns="metric", values="value").dropna().reset_index()
    lines = []
    for depths in DEPTHS:
        runs = wide[wide["depths"] == depths]
        steps = runs.groupby(["data", "k", "method"])["underranking"].diff().dropna()
        close = _pairs(runs, runs, "ndcg").query("delta == delta_other")
        worst = close.loc[(close["underranking_other"] / close["underranking"]).idxmax()]
        lines += [
            f"At {depths} depths:",
            f"  A step up in delta makes underranking {_tally(steps)}.",
            f"  At equal nDCG, underranking differs most on {worst['data']}, delta "
            f"{worst['delta']}, top {worst['k']}: {worst['method']} {worst['underranking']:.2f}, "
            f"{worst['method_other']} {worst['underranking_other']:.2f}.",
        ]
        ours = runs[runs["method"] == "FairReRanker"]
        for rival, equal, judged in (
            ("CelisReRanker", "representation", "underranking"),
            ("FAIRReRanker", "underranking", "representation"),
        ):
            pairs = _pairs(ours, runs[runs["method"] == rival], equal)
            tally = _tally(pairs[judged] - pairs[f"{judged}_other"])
            lines.append(f"  Against {rival} at equal {equal}, FairReRanker's {judged} is {tally}.")
    return lines


def _pairs(some: pd.DataFrame, others: pd.DataFrame, equal: str) -> pd.DataFrame:
    """Pair runs on the same data and top that are level on one metric, whatever their deltas."""
    pairs = some.merge(others, on=["data", "k"], suffixes=("", "_other"))
    return pairs[(pairs[equal] - pairs[f"{equal}_other"]).abs() <= _SAME[equal] + 1e-9]


def _tally(differences: pd.Series) -> str:
    higher, lower = (differences > 1e-9).sum(), (differences < -1e-9).sum()
    return f"higher in {higher}, equal in {len(differences) - higher - lower}, lower in {lower}"
