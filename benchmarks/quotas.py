"""The rows of the benchmark for quotas, reserves and spacing."""

import os
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
from common import in_turns, timer
from report import bytes_per_row, memory, ratio, within
from tables import frame, pandas_rank, products

from skfairrank import OptimalReRanker, Quota, QuotaReRanker, Reserve, ReserveReRanker
from skfairrank.inspection import explain


def many_lists():
    shop = [Quota("seller", max_count=2), Quota("group", 1, min_count=3)]

    def ranking(X, quotas=shop, **params):
        return partial(QuotaReRanker(quotas, query_col="query", **params).fit(X).transform, X)

    X, work = products(10_000), "QuotaReRanker, 10,000 lists of 100, 50,000 sellers, one floor"
    ratio(work, usual := ranking(X), "pandas", partial(pandas_rank, X), 1)
    text = X.assign(seller="seller " + X["seller"].astype(str))
    ratio(f"{work}, text labels", ranking(text), "pandas", partial(pandas_rank, text), 1)
    large = ranking(products(100_000))
    ratio("QuotaReRanker, ten times the lists", large, "10,000 lists", usual, 12, rounds=3)
    memory("QuotaReRanker, ten times the lists, peak memory", bytes_per_row(large, 10**7), 100)
    del large

    # Each list's three protected rows share their sellers with the best rows.
    X = products(200, n_sellers=12).sort_values(["query", "score"], ascending=[True, False])
    place = np.tile(np.arange(100), 200)
    X = X.assign(group=place >= 97, genre=np.random.default_rng(2).integers(5, size=len(X)))
    X.loc[(place < 2) | (place == 99), "seller"] = 0
    for objective in ("underranking", "score"):
        call = ranking(X, [*shop, Quota("genre", max_count=3)], objective=objective)
        (took,) = in_turns(timer(call), rounds=3)
        within(f"QuotaReRanker, a list of 100 that needs the solver, {objective}", took / 200, 0.02)


def law_data():
    if not (folder := os.environ.get("SKFAIRRANK_DATA")):
        print("| QuotaReRanker, law data | not run: SKFAIRRANK_DATA is not set | | | | |")
        return
    law = pd.read_csv(Path(folder, "law.csv"))
    marks = law[["LSAT", "UGPA"]]
    law["score"] = ((marks - marks.mean()) / marks.std()).sum(axis=1)
    floors = ("sex", "female", 250), ("race", "Black", 30), ("race", "Hispanic", 15)
    floors = [Quota(column, group, min_count=seats) for column, group, seats in floors]
    for objective, most in (("underranking", 0.5), ("score", 2)):
        call = partial(QuotaReRanker(floors, k=500, objective=objective).fit_transform, law)
        (took,) = in_turns(timer(call), rounds=3)
        within(f"QuotaReRanker, law data, k = 500, three floors, {objective}", took, most)
    call = partial(explain, QuotaReRanker(floors, k=500).fit(law), law, 16402)
    within("`explain`, law data, three floors", *in_turns(timer(call), rounds=3), 0.5)


def long_lists():
    def every_page(quota, n_rows):
        random, sizes = np.random.default_rng(1), 1 / np.arange(1, 1001)
        X = frame(n_rows).assign(new=random.random(n_rows) < 0.1)
        X["seller"] = random.choice(1000, n_rows, p=sizes / sizes.sum())
        return partial(QuotaReRanker([quota], n_pages=None).fit(X).transform, X)

    for name, quota in (
        ("a floor of 2 in 10 with 10% eligible", Quota("new", True, min_count=2)),
        ("a cap of 1 on 1,000 sellers of very unequal size", Quota("seller", max_count=1)),
    ):
        large, small = every_page(quota, 10**6), every_page(quota, 10**5)
        ratio(f"QuotaReRanker, `n_pages=None`, 1M rows, {name}", large, "100,000 rows", small, 15)

    random = np.random.default_rng(1)
    X = frame(30_000).assign(seller=random.integers(1500, size=30_000))
    X["category"] = random.integers(30, size=30_000)
    # The best rows share a few sellers and categories, so that both caps bind.
    best = X.nlargest(30, "score").index
    X.loc[best, ["seller", "category"]] = random.integers(6, size=(30, 2))
    caps = [Quota("seller", max_count=2), Quota("category", max_count=3)]
    call = partial(QuotaReRanker(caps, k=20, objective="score").fit_transform, X)
    work = "QuotaReRanker, 30,000 items, 1,500 sellers and 30 categories capped, k = 20, score"
    within(work, *in_turns(timer(call), rounds=3), 1)


def dropped_seats():
    def every_page(n_items):
        random, sizes = np.random.default_rng(1), 1 / np.arange(1, 1001)
        items = {"seller": random.choice(1000, n_items, p=sizes / sizes.sum())}
        scores = random.standard_normal(n_items)
        reranker = QuotaReRanker([Quota("seller", max_count=1)], n_pages=None)
        reranker.fit(scores, sensitive_features=items)
        # The largest seller has 13% of the items and one seat in ten, so all fit in these ranks.
        return partial(reranker.top_k, scores, items, 2 * n_items, fill=-1, over_cap="drop")

    work = 'QuotaReRanker.top_k, `over_cap="drop"`, `n_pages=None`, 20,000 items, a cap of 1'
    ratio(work, every_page(20_000), "2,000 items", every_page(2000), 15)


def greedy_loop(scores, items):
    """Take ten items, with at most two from a seller and at least two that are new."""
    seller, is_new, top, seats, lacking = items["seller"], items["new"], [], {}, 2
    for item in np.argsort(-scores, kind="stable").tolist():
        if seats.get(seller[item], 0) < 2 and (is_new[item] or 10 - len(top) > lacking):
            top.append(item)
            seats[seller[item]] = seats.get(seller[item], 0) + 1
            lacking -= is_new[item]
            if len(top) == 10:
                break
    return top


def one_request():
    def request(n_items):
        sellers = random.choice(random.integers(50_000, size=n_items // 10), n_items)
        items = {"seller": sellers, "new": random.random(n_items) < 0.1}
        return random.standard_normal(n_items), items

    def serving(rank, requests):
        in_turn = cycle(requests)
        return lambda: rank(*next(in_turn))

    random = np.random.default_rng(1)
    scores, items = request(1000)
    quotas = [Quota("seller", max_count=2), Quota("new", True, min_count=2)]
    top_k = QuotaReRanker(quotas).fit(scores, sensitive_features=items).top_k
    for n_items, most in ((1000, 2), (200, 5)):
        requests = [request(n_items) for _ in range(1000)]
        assert all(top_k(*one).tolist() == greedy_loop(*one) for one in requests)
        work = (
            f"QuotaReRanker.top_k, k = 10, a cap and a floor, a new list of {n_items:,} each call"
        )
        ratio(work, serving(top_k, requests), "a Python loop", serving(greedy_loop, requests), most)


def reserves():
    random = np.random.default_rng(1)
    X = frame(10**6).assign(category=random.integers(5, size=10**6))
    floor = [Quota("group", 1, min_share=0.3)]
    five = [Reserve("open", 5000, quotas=floor)]
    five += [Reserve(f"for {n}", 1250, "category", n, quotas=floor) for n in range(1, 5)]
    call = partial(ReserveReRanker(five).fit(X).transform, X)
    sort = partial(np.argsort, X["score"].to_numpy(), kind="stable")
    work = "ReserveReRanker, 1M rows, 10,000 seats in five reserves with a floor each"
    ratio(work, call, "stable argsort", sort, 3)

    X = X.assign(query=np.repeat(np.arange(10_000), 100))
    three = [Reserve("open", 5), Reserve("group", 3, "group", 1), Reserve("0", 2, "category", 0)]
    call = partial(ReserveReRanker(three, query_col="query").fit(X).transform, X)
    work = "ReserveReRanker, 10,000 lists of 100, three reserves"
    ratio(work, call, "pandas", partial(pandas_rank, X), 1.5)


def spacing():
    X = products(10_000)
    reranker = OptimalReRanker("seller", max_count=1, window=3, k=20, query_col="query").fit(X)
    work = "Spacing, 1 in 3, k = 20, 10,000 lists of 100, 50,000 sellers"
    ratio(work, partial(reranker.transform, X), "pandas", partial(pandas_rank, X), 2)


def run():
    many_lists()
    law_data()
    long_lists()
    dropped_seats()
    one_request()
    reserves()
    spacing()
