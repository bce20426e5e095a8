"""Fit XGBoost, search over delta, and check the choice on held-out lists. `make demo` runs this."""

import argparse
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV, StratifiedKFold, train_test_split
from sklearn.pipeline import Pipeline
from xgboost import XGBClassifier

from skfairrank import FairReRanker, ScoreTransformer, metrics
from skfairrank.datasets import fetch_german_credit, make_biased_ranking
from skfairrank.exceptions import RankingWarning
from skfairrank.inspection import RankingDisplay, TradeoffDisplay, audit
from skfairrank.model_selection import make_ranking_scorer, refit_within

K, LIST_SIZE, MIN_SHARE, MAX_UNDERRANKING, N_HELD_OUT = 20, 150, 0.2, 1.5, 200


def load(download: bool) -> tuple[pd.DataFrame, pd.Series, str]:
    """Return the features with a column `group`, the label, and the protected group."""
    try:
        frame = fetch_german_credit(download_if_missing=download).frame
    except OSError as error:
        if download:
            raise SystemExit(str(error)) from None
        print("Data: generated, since German Credit is not on disk. Group b is protected.")
        print("To download the real data, run: make demo DOWNLOAD=1")
        frame = make_biased_ranking(6000, shares=(0.85, 0.15), random_state=0).frame
        return frame[["group", "x0", "x1", "x2"]], frame["relevance"] >= 2, "b"
    print("Data: German Credit, 1,000 loan applicants. Age under 25 is protected.")
    features = frame.drop(columns=["age", "age_group", "young", "sex", "risk", "score"])
    group = frame["young"].map({True: "under 25", False: "25 and over"})
    return pd.get_dummies(features).assign(group=group), frame["risk"] == "good", "under 25"


def searched(search: GridSearchCV) -> pd.DataFrame:
    """Return what the search says of each delta."""
    results = search.cv_results_
    columns = {
        "share": results["mean_test_representation"],
        "share, low": results["mean_test_representation_low"],
        "underranking": -results["mean_test_neg_underranking"],
        "underranking, high": -results["mean_test_neg_underranking_low"],
        "nDCG": results["mean_test_ndcg"],
        "share before": results["mean_test_representation_before"],
        "nDCG before": results["mean_test_ndcg_before"],
    }
    return pd.DataFrame(columns, pd.Index(results["param_fair__delta"], name="delta"))


def check_on_new_lists(search: GridSearchCV, X: pd.DataFrame, y: pd.Series, group: str) -> None:
    """Rank lists of people whom the search never saw, and count what they get."""
    random = np.random.default_rng(1)
    rows = np.concatenate([random.permutation(len(X))[:LIST_SIZE] for _ in range(N_HELD_OUT)])
    qid, y = np.arange(N_HELD_OUT).repeat(LIST_SIZE), y.iloc[rows].reset_index(drop=True)
    model, fair = search.best_estimator_
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RankingWarning)  # the lists that miss are counted below
        ranked = fair.transform(model.transform(X).iloc[rows].reset_index(drop=True), qid=qid)
    after, before = ranked["fair_rank"], ranked["original_rank"]
    share = metrics.representation(after, ranked["group"], group, k=K, qid=qid, per_query=True)
    fall = metrics.underranking(after, before, k=K, qid=qid, per_query=True)
    got = {
        "share": np.mean(share),
        "share, low": np.quantile(share, 0.1, method="higher"),
        "underranking": np.mean(fall),
        "underranking, high": np.quantile(fall, 0.9, method="lower"),
        "nDCG": metrics.ndcg(after, y, k=K, qid=qid),
        "share before": metrics.representation(before, ranked["group"], group, k=K, qid=qid),
        "nDCG before": metrics.ndcg(before, y, k=K, qid=qid),
    }
    table = pd.DataFrame({"the search said": searched(search).iloc[search.best_index_]})
    print(f"\nThe choice, checked on {N_HELD_OUT} lists from {len(X):,} held-out people")
    print(table.assign(**{"they got": pd.Series(got)}).round(3).to_string())
    print("The search's figures are estimates, and rough if it had only a few hundred rows.")
    kept = np.mean(share >= MIN_SHARE)
    print(f"The group had at least {MIN_SHARE:.0%} of the seats in {kept:.0%} of those lists.")
    print(f"The worst underranking in any was {np.max(fall):.2f}, of {MAX_UNDERRANKING} allowed.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--download", action="store_true", help="download German Credit")
    parser.add_argument("--output", type=Path, default=Path("output"), help="the plots' folder")
    options = parser.parse_args()

    X, y, protected = load(options.download)
    X_train, X_new, y_train, y_new = train_test_split(
        X, y, test_size=0.4, stratify=X["group"], random_state=0
    )
    model = XGBClassifier(n_estimators=100, max_depth=2, learning_rate=0.1, n_jobs=1)
    fair = FairReRanker("group", protected=protected, k=K, max_underranking=MAX_UNDERRANKING)
    steps = [("model", ScoreTransformer(model, exclude=["group"])), ("fair", fair)]
    scored = ["underranking", "representation", "ndcg"]
    with TemporaryDirectory() as cache:  # fit the model once per fold, and not for each delta
        search = GridSearchCV(
            Pipeline(steps, memory=cache),
            {"fair__delta": [-0.1, -0.05, 0.0, 0.05, 0.1, 0.15]},
            scoring=make_ranking_scorer(scored, list_size=LIST_SIZE),
            refit=refit_within(maximize="ndcg", min_representation=MIN_SHARE),
            cv=list(StratifiedKFold(3).split(X_train, X_train["group"])),
            error_score="raise",
        ).fit(X_train, y_train)

    table = searched(search).round(3)
    table[""] = ["<- chosen" if row == search.best_index_ else "" for row in range(len(table))]
    print(f"\nThe top {K} of lists of {LIST_SIZE}. 'Share' is the protected group's.")
    print("'Low' and 'high' hold in about 9 of 10 lists, and 'before' is with no re-ranking.")
    print(table.reset_index().to_string(index=False))
    print(f"Chosen: the best nDCG that gives the group {MIN_SHARE:.0%} in 9 of 10 lists.\n")

    one_list = X_new[:LIST_SIZE]
    print(audit(search, one_list, y_new[:LIST_SIZE]))
    options.output.mkdir(parents=True, exist_ok=True)
    TradeoffDisplay.from_search(search).figure_.savefig(options.output / "tradeoff.png")
    RankingDisplay.from_estimator(search, one_list).figure_.savefig(options.output / "ranking.png")
    print(f"\nSaved tradeoff.png and ranking.png in {options.output}/")
    check_on_new_lists(search, X_new, y_new, protected)


if __name__ == "__main__":
    main()
