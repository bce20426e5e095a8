"""Fit XGBoost, search over delta, and explain the shortlist. `make demo` runs this."""

import argparse
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from sklearn.model_selection import GridSearchCV, StratifiedKFold, train_test_split
from sklearn.pipeline import Pipeline
from xgboost import XGBClassifier

from skfairrank import FairReRanker, ScoreTransformer
from skfairrank.datasets import fetch_german_credit, make_biased_ranking
from skfairrank.inspection import RankingDisplay, TradeoffDisplay, audit
from skfairrank.model_selection import make_ranking_scorer, refit_within

K, MIN_SHARE, MAX_UNDERRANKING = 40, 0.2, 1.3


def load(download: bool) -> tuple[pd.DataFrame, pd.Series, str]:
    """Return the features with a column `group`, the label, and the protected group."""
    try:
        frame = fetch_german_credit(download_if_missing=download).frame
    except OSError as error:
        if download:
            raise SystemExit(str(error)) from None
        print("Data: generated, since German Credit is not on disk. Group b is protected.")
        print("To download the real data, run: make demo DOWNLOAD=1")
        frame = make_biased_ranking(shares=(0.85, 0.15), random_state=0).frame
        return frame[["group", "x0", "x1", "x2"]], frame["relevance"] >= 2, "b"
    print("Data: German Credit, 1,000 loan applicants. Age under 25 is protected.")
    features = frame.drop(columns=["age", "age_group", "young", "sex", "risk", "score"])
    group = frame["young"].map({True: "under 25", False: "25 and over"})
    return pd.get_dummies(features).assign(group=group), frame["risk"] == "good", "under 25"


def print_tradeoff(search: GridSearchCV) -> None:
    results = search.cv_results_
    table = pd.DataFrame(
        {
            "delta": [params["fair__delta"] for params in results["params"]],
            "representation": results["mean_test_representation"],
            "underranking": -results["mean_test_neg_underranking"],
            "nDCG": results["mean_test_ndcg"],
        }
    )
    table[""] = ["<- chosen" if row == search.best_index_ else "" for row in table.index]
    print(f"\nThe trade-off in the top {K}, as means over {search.n_splits_} folds")
    print(table.round(3).to_string(index=False))
    print(f"Chosen: the least underranking that gives the group {MIN_SHARE:.0%} of the seats.")
    print(f"On any list at all, it is at most {MAX_UNDERRANKING}.")


def print_shortlists(ranked: pd.DataFrame, protected: str) -> None:
    sides = {}
    for title, rank in (("before", "original_rank"), ("after", "fair_rank")):
        top = ranked.nsmallest(K, rank).rename_axis("person").reset_index()
        sides[title] = top[["person", "group", "score"]].astype({"score": float}).round(3)
    sides["after"]["was"] = top["original_rank"]
    print(f"\nThe shortlist of {K}, from {len(ranked)} people whom the search never saw")
    print(pd.concat(sides, axis=1).set_axis(range(1, K + 1)).to_string())
    before, after = ((side["group"] == protected).sum() for side in sides.values())
    print(f"Group '{protected}' had {before} of the {K} places, and now has {after}.\n")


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
    cache = TemporaryDirectory()
    pipe = Pipeline(
        [
            ("model", ScoreTransformer(model, exclude=["group"])),
            ("fair", fair),
        ],
        memory=cache.name,  # fit the model once per fold, and not again for each delta
    )
    search = GridSearchCV(
        pipe,
        {"fair__delta": [-0.1, 0.0, 0.05, 0.1, 0.15, 0.2]},
        scoring=make_ranking_scorer(["underranking", "representation", "ndcg"], k=K),
        refit=refit_within(minimize="underranking", min_representation=MIN_SHARE),
        cv=list(StratifiedKFold(3).split(X_train, X_train["group"])),
        error_score="raise",
    )
    with cache, warnings.catch_warnings():
        # The largest deltas are there to show the limit at work.
        warnings.filterwarnings("ignore", "Keeping to max_underranking")
        search.fit(X_train, y_train)

    print_tradeoff(search)
    print_shortlists(search.transform(X_new), protected)
    print(audit(search, X_new, y_new))

    options.output.mkdir(parents=True, exist_ok=True)
    TradeoffDisplay.from_search(search).figure_.savefig(options.output / "tradeoff.png")
    RankingDisplay.from_estimator(search, X_new).figure_.savefig(options.output / "ranking.png")
    print(f"\nSaved tradeoff.png and ranking.png in {options.output}/")


if __name__ == "__main__":
    main()
