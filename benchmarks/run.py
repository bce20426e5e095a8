"""Print the benchmark as Markdown tables. `make bench` runs this."""

import argparse
import json
import os
import platform
import subprocess
import sys
import time
import warnings
from functools import partial
from importlib.metadata import version
from pathlib import Path

import calibration
import numpy as np
import pandas as pd
import quotas
import search
import start
import top
from common import SHARE, candidates, in_turns, lists, on_each, timer
from report import HEADER, bytes_per_row, faster, memory, ratio, summary, table_of, update, within
from tables import frame, pandas_rank, products

import skfairrank
from skfairrank import (
    CelisReRanker,
    FAIRReRanker,
    FairReRanker,
    OptimalReRanker,
    Reserve,
    ReserveReRanker,
)
from skfairrank._constraints._binomial import adjusted_level
from skfairrank.exceptions import RankingWarning
from skfairrank.inspection import audit, impact_report
from skfairrank.metrics import prefix_p_value

BOTH = (FairReRanker, FAIRReRanker)


def transform(cls, X, **params):
    return partial(cls("group", **({"protected": 1} | params)).fit(X).transform, X)


def against_peers(python):
    command = [python, str(Path(__file__).with_name("peers.py"))]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as peers:
        versions = peers.stdout.readline().strip()
        before_numba(peers)
        skfairrank.warm_up()
        serving(peers, FairReRanker, 100, 1000, ", after `warm_up`")
        top.against_faiss(peers)
    print(f"\nThe peers are {versions}.")


def before_numba(peers):
    X = frame(10_000)
    for cls, params in ((FairReRanker, {}), (FAIRReRanker, {"k": None})):
        for name in ("DetConstSort", "AIF360"):
            work = f"{cls.__name__}, 10,000 rows, whole list"
            faster(work, transform(cls, X, **params), peers, name, 100)
    serving(peers, FAIRReRanker, 100, 100)
    serving(peers, FAIRReRanker, 1000, 1000)
    serving(peers, FairReRanker, 100, 1000)
    scores, protected = candidates(1000)

    def table():
        adjusted_level.cache_clear()
        FAIRReRanker(protected=True, p=SHARE, k=1000).fit(scores, sensitive_features=protected)

    faster("Adjusted table, k = 1,000", table, peers, "LensKit", 1)


def serving(peers, cls, k, depth, note=""):
    scores, protected = lists(500, 1000)
    reranker = top.fitted(cls, protected, k=k)
    call = on_each(partial(reranker.argsort, sensitive_features=protected), scores)
    work = f"{cls.__name__} `argsort`, 1,000 rows, bounds to rank {depth:,}{note}"
    faster(work, call, peers, f"LensKit, n = {depth:,}", 1)


def exact_rerankers():
    if not (folder := os.environ.get("SKFAIRRANK_PUBLISHED")):
        print("| Exact re-rankers | not run: SKFAIRRANK_PUBLISHED is not set | | | | |")
        return
    slowest = {}
    for line in Path(folder, "cases.jsonl").read_text().splitlines():
        case = json.loads(line)
        X, params = pd.read_csv(Path(folder, "lists", case["list"] + ".csv")), case["params"]
        two_groups = "protected" in params
        if case["estimator"] == "CelisReRanker":
            runs = [("CelisReRanker, k = 100", 100, 0.02)]
            runs += [("CelisReRanker, two groups, k = 1,000", 1000, 0.1)] * two_groups
        elif case["estimator"] != "OptimalReRanker":
            continue
        elif two_groups or params["constraint"] == "prefix":
            runs = [("OptimalReRanker, two groups or prefixes, k = 100", 100, 0.05)]
        else:
            runs = [("OptimalReRanker, three or six groups, windows or blocks, k = 100", 100, 5)]
        for work, k, most in runs:
            reranker = getattr(skfairrank, case["estimator"])("group", **(params | {"k": k}))
            (took,) = in_turns(timer(partial(reranker.fit_transform, X)), rounds=3)
            slowest[work, most] = max(took, slowest.get((work, most), 0))
    for (work, most), took in slowest.items():
        within(f"{work}: slowest published list", took, most)


def many_lists():
    X = frame(1_000_000).assign(query=np.repeat(np.arange(10_000), 100))
    text = X.assign(group=np.where(X["group"], "young", "old"))
    cases = [
        ("", X, 1, 0.5),
        (", text labels", text, "young", 1),
        (", shuffled", X.sample(frac=1, random_state=0), 1, 1),
        (", text labels, shuffled", text.sample(frac=1, random_state=0), "young", 1),
    ]
    for name, data, protected, most in cases:
        pandas = partial(pandas_rank, data)
        for cls in BOTH:
            ours = transform(cls, data, protected=protected, query_col="query")
            ratio(f"{cls.__name__}, 10,000 lists of 100{name}", ours, "pandas", pandas, most)
    for cls in (*BOTH, CelisReRanker, OptimalReRanker):
        work, usual = f"{cls.__name__}, 10,000 lists of 100", transform(cls, X, query_col="query")
        own = transform(cls, X, query_col="query", base="list")
        ratio(f'{work}, `base="list"`', own, "pandas", partial(pandas_rank, X), 0.5)
        limited = transform(cls, X, query_col="query", max_underranking=1.05)
        ratio(f"{work}, `max_underranking=1.05`", limited, "no limit", usual, 1.3)
    four = X.assign(group=np.random.default_rng(1).integers(4, size=len(X)))
    ours = transform(CelisReRanker, four, protected=None, k=20, query_col="query")
    work = "CelisReRanker, four groups, k = 20, 10,000 lists of 100"
    ratio(work, ours, "pandas", partial(pandas_rank, X), 2)


def audits():
    X = frame(1_000_000).assign(query=np.repeat(np.arange(10_000), 100))
    for cls in BOTH:
        reranker = cls("group", protected=1, query_col="query").fit(X)
        ours, ranking = (partial(call, reranker, X) for call in (audit, cls.transform))
        ratio(f"`audit` of {cls.__name__}, 10,000 lists of 100", ours, "`transform`", ranking, 5)
    X = products(10_000)
    rank = X.groupby("query")["score"].rank(ascending=False)
    call = partial(impact_report, rank, X["group"], k=10, qid=X["query"])
    ratio("`impact_report`, 10,000 lists of 100", call, "pandas", partial(pandas_rank, X), 1)
    protected = candidates(20_000)[1]
    for name, p in (("shuffles", None), ("p = 0.15", SHARE)):
        call = partial(prefix_p_value, np.arange(1, 20_001), protected, True, k=1000, p=p)
        within(f"`prefix_p_value`, k = 1,000, {name}", *in_turns(timer(call)), 0.2)
    many, few = audit_of_reserves(300), audit_of_reserves(30)
    ratio("`audit` of 300 reserves, 30,000 rows", many, "30 reserves", few, 20, rounds=3)


def audit_of_reserves(n_reserves):
    X = frame(30_000).assign(group=np.arange(30_000) % n_reserves)
    reserves = [Reserve(f"r{label}", 10, "group", label) for label in range(n_reserves)]
    return partial(audit, ReserveReRanker(reserves).fit(X), X)


def one_list(n_rows):
    X, size = frame(n_rows), f"{n_rows // 10**6}M rows"
    sort = partial(np.argsort, X["score"].to_numpy(), kind="stable")
    rounds = 5 if n_rows < 10**7 else 3
    on_top = X.assign(score=X["score"] - 100 * X["group"])
    fifty = X.assign(group=np.random.default_rng(1).integers(50, size=n_rows))
    hard = {
        "one group on top": (on_top, {}, {}),
        "all ties": (X.assign(score=1.0), {}, {}),
        "one seat kept per block": (X, {"delta": 0.95 - SHARE}, None),
        "50 groups": (fifty, {"protected": None}, {"protected": list(range(8))}),
    }
    for which, cls in enumerate(BOTH):
        calls = [transform(cls, X)]
        usual = calls[0]
        ratio(f"{cls.__name__}, {size}", usual, "stable argsort", sort, 2, rounds)
        for name, (data, *params) in hard.items():
            if params[which] is not None:
                calls.append(transform(cls, data, **params[which]))
                ratio(f"{cls.__name__}, {size}, {name}", calls[-1], "usual", usual, 3, rounds)
        if n_rows == 10**7:
            peak = max(bytes_per_row(call, n_rows) for call in calls)  # of the worst case
            work = f"{cls.__name__}, {size}, peak memory"
            memory(work, peak, 80)


def long_lists():
    one_list(10**6)
    one_list(10**7)


# Small input goes first. Once a kernel is loaded, small input runs compiled too.
SECTIONS = {
    "exact": ("The exact re-rankers", exact_rerankers),
    "peers": ("Other libraries", against_peers),
    "start": ("A new process, and a new machine", start.run),
    "many": ("Many lists", many_lists),
    "long": ("One long list", long_lists),
    "top": ("Single lists and score matrices", top.run),
    "quotas": ("Quotas, reserves and spacing", quotas.run),
    "audit": ("Audits", audits),
    "search": ("Searches", search.run),
    "calibration": ("Does a search hold on new lists?", partial(table_of, calibration.run)),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"from {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--peers", default=sys.executable, help="the peers' Python")
    parser.add_argument("--update", type=Path, help="a page whose rows get the new figures")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section is called {unknown.pop()}. Choose from {', '.join(SECTIONS)}")
    warnings.simplefilter("ignore", RankingWarning)
    ours = ", ".join(f"{n} {version(n)}" for n in ("numpy", "pandas", "scikit-learn", "numba"))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print(ours)
    for name, (title, run) in SECTIONS.items():
        if options.sections and name not in options.sections:
            continue
        began = time.monotonic()
        if name not in ("exact", "peers", "start"):
            skfairrank.warm_up()
        print(f"\n## {title}\n", "" if name == "calibration" else HEADER, sep="\n", flush=True)
        run(options.peers) if name == "peers" else run()
        print(f"\nSection {name} took {time.monotonic() - began:.0f} s.", flush=True)
        if options.update:
            update(options.update)
    summary()


if __name__ == "__main__":
    main()
