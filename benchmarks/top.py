"""The rows of the benchmark for `top_k` and for serving."""

import time
from functools import partial

import numpy as np
import pandas as pd
from common import candidates, in_turns, lists, on_each, timer
from report import bytes_per_row, compare, duration, ratio, row
from scipy import sparse

from skfairrank import FAIRReRanker, FairReRanker, Quota, QuotaReRanker, ScoreMatrix
from skfairrank.model_selection import make_ranking_scorer, tradeoff_curve


def fitted(cls, protected, **params):
    return cls(protected=True, **params).fit(np.zeros(len(protected)), sensitive_features=protected)


def plain_top(scores):
    best = np.argpartition(scores, -10, axis=1)[:, -10:]
    return np.take_along_axis(best, np.argsort(-np.take_along_axis(scores, best, 1), axis=1), 1)


def against_plain(work, call, scores, most):
    ratio(work, partial(call, scores), "argpartition", partial(plain_top, scores), most)


def matrices():
    for shape, most in (((2000, 10_000), 0.6), ((10_000, 1000), 1.2)):
        scores, protected = lists(*shape)
        scores, size = scores.astype(np.float32), "{:,} x {:,}".format(*shape)
        rising = np.sort(scores)
        for cls in (FairReRanker, FAIRReRanker):
            for own_k in (100, 10):
                reranker = fitted(cls, protected, k=own_k)
                call = partial(reranker.top_k, sensitive_features=protected, k=10)
                work = f"`{cls.__name__}(k={own_k}).top_k`, {size}"
                against_plain(work, call, scores, most)
            against_plain(f"{work}, rising", call, rising, 5)
            one, two = in_turns(*(timer(partial(call, scores, n_jobs=n)) for n in (1, 2)))
            against = f"one thread, {duration(one)}"
            row(f"{work}, `n_jobs=2`", duration(two), against, f"{two / one:.2f}x", "", None)
            share = bytes_per_row(partial(call, scores), scores.nbytes)
            row(f"{work}, peak memory", "", "the matrix", f"{share:.3f}x", "0.1x", share <= 0.1)

    scores, protected = lists(2000, 10_000)
    sellers = np.random.default_rng(2).integers(500, size=10_000)
    items = pd.DataFrame({"seller": sellers, "new": protected})
    shop = QuotaReRanker([Quota("seller", max_count=2), Quota("new", True, min_count=3)])
    call = partial(shop.fit(scores[0], sensitive_features=items).top_k, sensitive_features=items)
    work = "`QuotaReRanker.top_k`, 2,000 x 10,000, 500 sellers, one floor"
    against_plain(work, call, scores.astype(np.float32), 2)


def against_faiss(peers):
    """faiss's heap is the fastest plain top 10 that we know of. `peers.py` has the same scores."""
    for shape, most in (((2000, 10_000), 1.3), ((10_000, 1000), 1.2)):
        scores, protected = lists(*shape)
        scores, size = scores.astype(np.float32), "{:,} x {:,}".format(*shape)

        def heap(size=size):
            print(f"faiss, {size}", file=peers.stdin, flush=True)
            return float(peers.stdout.readline())

        call = partial(fitted(FairReRanker, protected, k=10).top_k, scores, protected, k=10)
        ours, theirs = in_turns(timer(call), heap)
        compare(f"`FairReRanker(k=10).top_k`, {size}", ours, "faiss's heap", theirs, most)


def measured():
    scores, protected = lists(2000, 10_000)
    matrix = ScoreMatrix(scores.astype(np.float32), protected)
    random = np.random.default_rng(2)
    items = np.concatenate([random.choice(10_000, 20, replace=False) for _ in range(2000)])
    y = sparse.csr_matrix((np.ones(len(items)), (np.arange(2000).repeat(20), items)), matrix.shape)
    reranker = FairReRanker(protected=True, k=10).fit(matrix)
    scorer = make_ranking_scorer(["underranking", "representation", "ndcg"])
    work = "Underranking, representation and nDCG of a ScoreMatrix, 2,000 x 10,000"
    ratio(work, partial(scorer, reranker, matrix, y), "`top_k`", partial(reranker.top_k, matrix), 4)
    curve = partial(tradeoff_curve, reranker, matrix, y, deltas=[0, 0.1, 0.2])
    share = bytes_per_row(curve, matrix.scores.nbytes)
    work = "`tradeoff_curve` on that matrix, peak memory"
    row(work, "", "the matrix", f"{share:.3f}x", "0.5x", share <= 0.5)


def retrieved():
    """Each of 20,000 users has 200 candidates of 100,000 items, and 20 relevant items."""
    n_users, n_items, random = 20_000, 100_000, np.random.default_rng(0)
    protected = candidates(n_items)[1]
    drawn = np.array([random.choice(n_items, 210, replace=False) for _ in range(n_users)], np.int32)
    ids, relevant = drawn[:, :200].copy(), drawn[:, 190:]  # half of those are candidates
    scores = (random.standard_normal(ids.shape) - 0.5 * protected[ids]).astype(np.float32)
    cells = np.arange(n_users).repeat(20), relevant.ravel()
    y = sparse.csr_matrix((np.ones(relevant.size), cells), (n_users, n_items))

    def curve():
        matrix = ScoreMatrix(scores, protected, ids=ids)
        tradeoff_curve(FairReRanker(protected=True, k=10), matrix, y, deltas=[0, 0.1, 0.2])

    curve()  # loading the kernels is not measured
    share = bytes_per_row(curve, scores.nbytes + ids.nbytes)
    work = "`tradeoff_curve`, 20,000 users x 200 candidates of 100,000 items, peak memory"
    row(work, "", "the scores and ids", f"{share:.2f}x", "2x", share <= 2)


def served():
    scores, protected = lists(500, 1000)
    sort = partial(np.argsort, kind="stable")
    for cls in (FairReRanker, FAIRReRanker):
        calls = {
            "top_k": (
                partial(fitted(cls, protected, k=10).top_k, sensitive_features=protected),
                0.5,
            ),
            "argsort": (partial(fitted(cls, protected).argsort, sensitive_features=protected), 1.5),
        }
        for method, (call, most) in calls.items():
            work = f"`{cls.__name__}.{method}`, one list of 1,000"
            ours, times = on_each(call, scores), []
            ratio(work, ours, "stable argsort", on_each(sort, scores), most)
            for _ in range(20_000):
                start = time.perf_counter()
                ours()
                times.append(time.perf_counter() - start)
            median, slow = map(duration, np.percentile(times, [50, 99]))
            row(f"{work}, 99th percentile", slow, f"the median, {median}", "", "", None)


def run():
    served()
    matrices()
    measured()
    retrieved()
