"""`top_k` equals `argsort` on the remaining items, cut to k."""

from unittest import mock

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
)
from skfairrank._policy._single import SingleListRanker
from skfairrank.exceptions import InfeasibleBoundsError
from tests.helpers import may_warn

pytestmark = [may_warn, pytest.mark.usefixtures("route")]


def draw_scores(random, n_lists, labels):
    """Draw lists with ties, a group that scores low, rising runs, and few or many masks."""
    shape = n_lists, labels.shape[-1]
    scores = random.standard_normal(shape) - random.choice([0, 1, 9], (n_lists, 1)) * labels
    scores = (scores * random.choice([0.5, 3, 1000], (n_lists, 1))).round()
    scores[0].sort()
    masked = random.random(shape) < random.choice([0, 0, 0.1, 0.6, 0.97], (n_lists, 1))
    return np.where(masked, -np.inf, scores)


def by_argsort(reranker, scores, features, qid=None, ties=None, per_cell=False):
    orders = []
    for row, own in enumerate(scores):
        left = np.flatnonzero(own > -np.inf)
        labels = features[row] if per_cell else features
        labels = labels.iloc[left] if isinstance(labels, pd.DataFrame) else labels[left]
        options = {
            "qid": None if qid is None else qid[row],
            "tie_breaker": None if ties is None else np.broadcast_to(ties, scores.shape)[row, left],
        }
        order = reranker.argsort(own[left], labels, **options)
        with mock.patch.object(SingleListRanker, "kernel", None):
            assert order.tolist() == reranker.argsort(own[left], labels, **options).tolist()
        orders.append(left[order].tolist())
    return orders


def cut(orders, k):
    return [(order + [-1] * k)[:k] for order in orders]


def draw_reranker(random, cls, n_groups, n_items):
    def pick(*choices):
        return choices[random.integers(len(choices))]

    params = {"k": pick(4, 6, 10), "ascending": pick(False, False, True)}
    params |= {"max_underranking": pick(None, None, 1.2, 2), "delta": pick(0, 0.1, 0.3)}
    table = pd.DataFrame(random.dirichlet([1] * n_groups, 3), index=list("xyz"))
    params["base"] = pick("fit", "fit", "list", table)
    params["protected"] = pick(1, n_groups - 1, 1 if cls is FAIRReRanker else None)
    if cls is FAIRReRanker:
        params |= {"alpha": pick(0.1, 0.5), "adjust_alpha": pick(True, False)}
    elif params["protected"] and pick(True, False, False):
        params |= {"bound": "upper", "delta": pick(0, -0.1)}
    elif not pick(0, 1, 2, 3):
        params |= {"protected": None, "delta": 0, "base": "fit"}
        params |= {"min_share": {1: 0.25}, "max_share": {0: 0.75}}
    if cls is FairReRanker:
        params["eps"] = pick(None, 0.8, 1.5, 3)
    elif n_items < 100:
        params["k"] = pick(*[params["k"]] * 5, None)
    if cls is OptimalReRanker:
        params |= {"constraint": pick("window", "block", "prefix"), "window": pick(3, 4)}
    return cls(**params)


@pytest.mark.parametrize("cls", [FairReRanker, FAIRReRanker, CelisReRanker, OptimalReRanker])
@pytest.mark.slow
def test_groups(cls, n_cases=40):
    random, n_checked = np.random.default_rng(0), 0
    for _ in range(n_cases):
        n_groups, n_items = random.integers(2, 5), random.choice([8, 30, 70, 300])
        per_cell = random.random() < 0.25
        shares = random.dirichlet([1] * n_groups)
        labels = random.choice(n_groups, (6, n_items) if per_cell else n_items, p=shares)
        reranker, known = draw_reranker(random, cls, n_groups, n_items), np.arange(12) % n_groups
        try:
            reranker.fit(np.arange(12), sensitive_features=known, qid=["x"] * 12)
        except InfeasibleBoundsError:
            continue
        scores = draw_scores(random, 6, labels)
        qid = random.choice(list("xyz"), 6)
        ties = [None, None, random.integers(9, size=n_items), random.random(scores.shape)]
        ties = ties[random.integers(4)]
        orders = by_argsort(reranker, scores, labels, qid, ties, per_cell)
        given = np.asarray(scores, order=random.choice(["C", "F"]))
        for k in range(1, 19):
            top = reranker.top_k(given, labels, k, qid=qid, fill=-1, tie_breaker=ties)
            assert top.tolist() == cut(orders, k), (reranker, k)
            row = k % 6
            own = {"qid": qid[row], "fill": -1}
            if ties is not None:
                own["tie_breaker"] = np.broadcast_to(ties, scores.shape)[row]
            alone = reranker.top_k(scores[row], labels[row] if per_cell else labels, k, **own)
            assert alone.tolist() == top[row].tolist(), (reranker, k)
        n_checked += 1
    assert n_checked > n_cases * 0.7


def draw_items(random, n_items):
    sellers = random.zipf(1.3, n_items) % 40
    tags = [list(random.choice(25, random.integers(3), replace=False)) for _ in range(n_items)]
    items = {"seller": sellers, "new": random.random(n_items) < 0.15, "tags": tags}
    return pd.DataFrame(items | {"genre": random.integers(3, size=n_items)})


QUOTAS = [
    Quota("seller", max_count=1),
    Quota("seller", max_count=2),
    Quota("seller", 1, max_count=1),
    Quota("new", True, min_count=2),
    Quota("new", True),
    Quota("genre"),
    Quota("genre", max_count=2),
    Quota("genre", min_count=1),
    Quota("tags", max_count=1),
    Quota("tags", [0, 1, 2], min_count=1),
    Quota(["genre", "new"], max_count=2),
]


@pytest.mark.slow
def test_quotas(n_cases=30):
    random, n_checked = np.random.default_rng(0), 0
    for _ in range(n_cases):
        items = draw_items(random, random.choice([25, 150]))
        reranker = QuotaReRanker(
            [QUOTAS[i] for i in random.choice(len(QUOTAS), random.integers(1, 4), replace=False)],
            k=int(random.choice([3, 5])),
            n_pages=[1, 1, 2, 3][random.integers(4)],
            base=random.choice(["fit", "list"]),
            objective=random.choice(["underranking"] * 4 + ["score"]),
            max_underranking=[None, None, 1.5][random.integers(3)],
        )
        try:
            reranker.fit(np.zeros(200), sensitive_features=draw_items(random, 200))
        except InfeasibleBoundsError:
            continue
        # One seller may fill the top, so that the first items kept are not enough.
        lean = items["new"].to_numpy() - 2.0 * (items["seller"].to_numpy() == 1)
        scores = draw_scores(random, 4, lean)
        orders = by_argsort(reranker, scores, items)
        for k in range(1, 13):
            assert reranker.top_k(scores, items, k, fill=-1).tolist() == cut(orders, k), reranker
        n_checked += 1
    assert n_checked > n_cases * 0.7


def test_a_seller_who_fills_the_top_does_not_hide_the_others():
    items = pd.DataFrame({"seller": np.maximum(np.arange(900) - 700, 0)})
    scores = np.array([-np.arange(900.0), np.arange(900.0)])
    reranker = QuotaReRanker([Quota("seller", max_count=2)], k=4)
    top = reranker.fit(scores[0], sensitive_features=items).top_k(scores, items)
    assert top.tolist() == [[0, 1, 701, 702], [899, 898, 897, 896]]
