"""On every route, `max_underranking` holds, and the top k has its shares or there is a warning."""

import math
import re
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from skfairrank import (
    CelisReRanker,
    FAIRReRanker,
    FairReRanker,
    OptimalReRanker,
    Quota,
    QuotaReRanker,
    ScoreMatrix,
)
from skfairrank.exceptions import InfeasibleBoundsError
from tests.helpers import best_first, random_labels, with_warnings

N_CASES = {"blocks": 70, "binomial": 15, "utility": 25, "optimal": 35, "spacing": 25, "quota": 30}
LIMITS = [None, None, None, 1, 1.1, 1.5, 2, 3.5]
UNRELATED = ("Rounding to whole seats", "You asked for the top")


def pick(random, options):
    return options[random.integers(len(options))]


def draw_items(random, k):
    """Return a list in no order, with ties, in which the groups often come one after another."""
    n_rows = int(random.integers(max(k - 2, 4), 6 * k + 8))
    labels = random_labels(random, n_rows, int(random.integers(2, 5)))
    X = pd.DataFrame(
        {"group": labels, "score": -np.arange(n_rows) // pick(random, [1, 1, 3]) * 1.0}
    )
    X = X.assign(seller=random.integers(0, k + 2, n_rows), lot=random.permutation(n_rows))
    return X.iloc[random.permutation(n_rows)].reset_index(drop=True)


def draw_shares(random, X, k, slack):
    """Return parameters that state shares, and by label the seats of the top k that they ask for.

    One floor or cap rounds inward. Several may round outward, and a band may be moved by under
    `slack` in each block, as the manual says.
    """
    own = {g: Fraction(int(n), len(X)) for g, n in X["group"].value_counts().items()}
    delta = Fraction(pick(random, [0, 0, 2, 5, 10, 30]), 100)
    parts = random.multinomial(pick(random, [10, 20, 100]), random.dirichlet([0.7] * len(own)))
    named = {g: Fraction(int(n), int(parts.sum())) for g, n in enumerate(parts)}
    as_floats = {g: float(share) for g, share in named.items()}
    base, shares = pick(
        random,
        [("fit", own), ("list", own), (as_floats, named), (pd.DataFrame([as_floats]), named)],
    )
    kind = pick(random, ["floor", "cap", "band", "band", "stated"])
    if kind == "stated":
        params = {"min_share": {0: as_floats[0]}, "max_share": {1: as_floats[1]}}
        return params, {0: (math.floor(named[0] * k), k), 1: (0, math.ceil(named[1] * k))}
    if kind == "band":
        seats = {g: (p - delta - slack, p + delta + slack) for g, p in shares.items()}
        seats = {g: (math.floor(low * k), math.ceil(high * k)) for g, (low, high) in seats.items()}
        return {"base": base, "delta": float(delta)}, seats
    params = {"protected": 0, "base": base}
    if kind == "floor":
        floor = math.ceil(min(shares[0] + delta, 1) * k)
        return params | {"delta": float(delta)}, {0: (floor, k)}
    cap = math.floor(max(shares[0] - delta, 0) * k)
    return params | {"delta": -float(delta), "bound": "upper"}, {0: (0, cap)}


def draw_reranker(random, kind, X, k):
    """Return a re-ranker, and by column and label the seats that it must give in the top k."""
    if kind == "quota":
        floor, cap = int(random.integers(k + 1)), int(random.integers(1, 3))
        quotas = [Quota("group", 0, min_count=floor), Quota("seller", max_count=cap)]
        objective = pick(random, ["underranking", "underranking", "score"])
        reranker = QuotaReRanker(quotas, n_pages=pick(random, [1, 2, None]), objective=objective)
        return reranker, {"group": {0: (floor, k)}, "seller": dict.fromkeys(X["seller"], (0, cap))}
    if kind == "spacing":
        window = int(random.integers(2, k + 1))
        seats = dict.fromkeys(X["seller"], (0, -(-k // window)))
        return OptimalReRanker("seller", max_count=1, window=window), {"seller": seats}
    if kind == "binomial":  # it promises no share, only to pass a test
        return FAIRReRanker("group", protected=0, delta=0.2, base=pick(random, ["fit", "list"])), {}
    params, seats = draw_shares(random, X, k, Fraction(49, 1000) * (k > 20))
    if kind == "blocks":
        reranker = FairReRanker(eps=pick(random, [None, None, None, 0.7, 1, 2]))
    elif kind == "utility":
        reranker = CelisReRanker()
    else:
        window = pick(random, [None, None, int(random.integers(2, k + 1))])
        constraint = pick(random, ["window", "block", "prefix"])
        reranker = OptimalReRanker(constraint=constraint, window=window)
    return reranker.set_params(sensitive_col="group", **params), {"group": seats}


def routes(reranker, X):
    """Yield the name of each route, and a call that gives its rows in fair order. -1 is no row."""
    has_quotas, n_rows = isinstance(reranker, QuotaReRanker), len(X)
    labels = X[["group", "seller"]] if has_quotas else X[reranker.sensitive_col].to_numpy()
    scores, k = X["score"].to_numpy(), reranker.k
    given = {"qid": 0, "tie_breaker": None if reranker.tie_col is None else X["lot"].to_numpy()}
    items = X.drop(columns="score")
    # Twice the candidates, and half of them masked or padding.
    padded = np.append(scores, [np.inf if reranker.ascending else -np.inf] * n_rows)[None]
    masked = ScoreMatrix(padded, pd.concat([items, items], ignore_index=True))
    ids = np.append(np.arange(n_rows), [-1] * n_rows)[None]

    def twice(**options):
        options = given | {"qid": [0, 0], "fill": -1} | options
        return reranker.top_k(np.array([scores, scores]), labels, **options)[1]

    yield "transform", lambda: reranker.transform(X, qid=[0] * n_rows)["fair_rank"].argsort()
    yield "argsort", lambda: reranker.argsort(scores, labels, **given)
    yield "one list", lambda: reranker.top_k(scores, labels, fill=-1, **given)
    yield "matrix", twice
    yield "beyond k", lambda: twice(k=2 * k + 1)
    yield "masked", lambda: reranker.top_k(masked, fill=-1)[0]
    yield "ids", lambda: reranker.top_k(ScoreMatrix(padded, items, ids=ids), fill=-1)[0]
    if has_quotas:
        yield "drop", lambda: twice(over_cap="drop")
        yield "drop, beyond k", lambda: twice(over_cap="drop", k=3 * k)


def check_case(random, kind):
    """Check one case on every route. Return how many of them warned, or None if fit refused."""
    k = int(pick(random, [3, 4, 5, 7, 10, 10, 12] + [20, 22, 30, 44] * (kind == "blocks")))
    X, limit, ascending = draw_items(random, k), pick(random, LIMITS), random.random() < 0.3
    reranker, seats = draw_reranker(random, kind, X, k)
    tie_col = pick(random, [None, "lot"])
    reranker.set_params(k=k, max_underranking=limit, ascending=ascending, tie_col=tie_col)
    by_score = X.sort_values(["score", *[tie_col] * bool(tie_col)], ascending=True, kind="stable")
    original = by_score.sort_values("score", ascending=False, kind="stable").index
    X["score"] *= -1 if ascending else 1
    try:
        at_fit = with_warnings(reranker.fit, X, qid=[0] * len(X))[1]
    except InfeasibleBoundsError:
        return None
    n_warned = 0
    for name, call in routes(reranker, X):
        order, texts = with_warnings(call)
        order, about = list(order), (name, reranker, X["group"][original].tolist())
        for rank, row in enumerate(original, 1):
            if limit and (due := math.floor(Fraction(str(limit)) * rank)) <= len(order):
                assert row in order[:due], about
        top = X.iloc[[row for row in order[:k] if row >= 0]]
        is_met = all(
            least <= (top[column] == label).sum() <= most
            for column, by_label in seats.items()
            for label, (least, most) in by_label.items()
        )
        # A list of k rows or fewer is its own top k, whatever the order.
        told = [text for text in at_fit + texts if not text.startswith(UNRELATED)]
        assert is_met or told or len(X) <= k, about
        n_warned += not is_met
    return n_warned


@pytest.mark.slow
@pytest.mark.parametrize("kind", N_CASES)
def test_the_limit_holds_and_the_top_k_has_its_shares_or_warns(kind, route):
    found = [check_case(np.random.default_rng(seed), kind) for seed in range(N_CASES[kind])]
    assert found.count(0) >= 5
    assert kind == "binomial" or sum(map(bool, found)) >= 2


@pytest.mark.parametrize(
    ("labels", "params", "miss"),
    [
        ("h" * 10 + "ab" * 20, {"base": {"a": 0.5, "b": 0.5, "h": 0}}, "'a' has 4 seats.* is 5"),
        ("h" + "ab" * 20, {"base": "list", "protected": "h", "bound": "upper"}, "1 seat.* is 0"),
        ("h" + "a" * 40, {"base": pd.DataFrame({"a": [1]}), "protected": "a"}, "9 seats.* is 10"),
        ("a" * 30 + "h" * 10, {"eps": 0.4}, "'a' has 5 seats.* is 7"),
    ],
)
def test_an_adjusted_count_warns_and_the_remedy_works(labels, params, miss, route):
    X, qid = best_first(labels), [0] * len(labels)
    reranker = FairReRanker("group", k=10, **params).fit(X, qid=qid)
    for name, call in routes(reranker, X):
        pattern = rf"{miss}.*OptimalReRanker\(constraint='prefix'\)"
        assert any(re.search(pattern, text) for text in with_warnings(call)[1]), name
    shares = {name: value for name, value in params.items() if name != "eps"}
    remedy = OptimalReRanker("group", constraint="prefix", k=10, **shares)
    top = remedy.fit_transform(X, qid=qid).nsmallest(10, "fair_rank")["group"]
    assert (top == "h").sum() == (2 if "eps" in params else 0)
