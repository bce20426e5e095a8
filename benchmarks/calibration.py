"""Whether what a search reports holds on lists from rows that it never saw."""

import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skfairrank import FairReRanker, ScoreTransformer, metrics
from skfairrank.datasets import make_biased_ranking
from skfairrank.exceptions import RankingWarning
from skfairrank.model_selection import make_ranking_scorer, refit_within

K, LIST_SIZE, N_FRESH, N_SPLITS = 50, 500, 200, 10
DELTAS = [-0.1, -0.05, 0, 0.05, 0.1]


def datasets():
    """Yield each name, X, y, the re-ranker, and the share of the seats to give its group."""
    fair = partial(FairReRanker, "group", k=K)
    law = Path(os.environ.get("SKFAIRRANK_DATA", ""), "law.csv")
    if law.exists():
        frame = pd.read_csv(law).rename(columns={"sex": "group"})
        X, y = frame[["group", "LSAT", "UGPA"]], frame["ZFYA"] > 0
        yield "Law", X, y, fair(protected="female"), 0.45
    else:
        print("The law data is left out, since SKFAIRRANK_DATA names no folder with law.csv.\n")
    frame = make_biased_ranking(22_000, random_state=0).frame
    X, y = frame[["group", "x0", "x1"]], frame["relevance"] >= 3
    yield "Generated", X, y, fair(protected="b"), 0.3
    # Group b has 30% of the rows, so the share that each fit learns rounds up to 15 seats or to 16.
    yield "Generated, `base` stated", X, y, fair(protected="b", base={"a": 0.7, "b": 0.3}), 0.3


def search_and_recount(X, y, fair, floor, n_train, list_size, seed):
    """Return the error of the winner's nDCG, and the share of fresh lists within its figures."""
    random = np.random.default_rng(seed)
    train, rest = np.split(random.permutation(len(X)), [n_train])
    model = ScoreTransformer(LogisticRegression(), exclude=["group"])
    search = GridSearchCV(
        make_pipeline(model, fair),
        {"fairreranker__delta": DELTAS},
        scoring=make_ranking_scorer(
            ["underranking", "representation", "ndcg"], list_size=list_size
        ),
        refit=refit_within(maximize="ndcg", min_representation=floor),
        error_score="raise",
    ).fit(X.iloc[train], y.iloc[train])
    said = pd.DataFrame(search.cv_results_).iloc[search.best_index_]
    most = -said["mean_test_neg_underranking_low" if list_size else "mean_test_neg_underranking"]

    rows = np.concatenate([random.choice(rest, LIST_SIZE, replace=False) for _ in range(N_FRESH)])
    lists = {"k": K, "qid": np.arange(N_FRESH).repeat(LIST_SIZE)}
    model, fair = search.best_estimator_
    ranked = fair.transform(model.transform(X.iloc[rows].reset_index(drop=True)), qid=lists["qid"])
    rank = ranked["fair_rank"]
    fall = metrics.underranking(rank, ranked["original_rank"], per_query=True, **lists)
    share = metrics.representation(rank, ranked["group"], fair.protected, per_query=True, **lists)
    error = said["mean_test_ndcg"] - metrics.ndcg(rank, y.to_numpy()[rows], **lists)
    return error, np.mean(fall <= most + 1e-12), np.mean(share >= floor)


def run():
    rows = [
        "| Data, training rows | Error of nDCG, whole folds | With `list_size` "
        "| Lists within the underranking, whole folds | With `list_size` "
        "| Lists that meet the floor, with `list_size` | Targets met |",
        "|---|---|---|---|---|---|---|",
    ]
    for name, *data in datasets():
        for n_train in (12_000, 1_000):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RankingWarning)  # of the very folds that this tests
                found = np.array(
                    [
                        [search_and_recount(*data, n_train, size, seed) for seed in range(N_SPLITS)]
                        for size in (None, LIST_SIZE)
                    ]
                )
            error = np.sqrt(np.mean(found[..., 0] ** 2, axis=1))
            within, floor = found[..., 1].mean(axis=1), found[1, :, 2].mean()
            met = error[1] <= 0.02 and 0.85 <= within[1] <= 0.95
            verdict = "" if n_train < 12_000 else "yes" if met else "**no**"
            rows.append(
                f"| {name}, {n_train:,} | {error[0]:.3f} | {error[1]:.3f} | {within[0]:.0%} "
                f"| {within[1]:.0%} | {floor:.0%} | {verdict} |"
            )
    print(*rows, sep="\n")
