"""Random quotas and lists, and a check of a ranking against brute force."""

import itertools
from fractions import Fraction

import numpy as np
import pandas as pd

from skfairrank import Quota, QuotaReRanker
from skfairrank.exceptions import InfeasibleBoundsError
from tests import oracles
from tests.helpers import order_of

LABELS = {"sex": "fm", "seller": "abcd", "tags": "xyz"}
COVER = pd.DataFrame(
    {"sex": list("fmfmfmfm"), "seller": list("aabbccdd"), "tags": [["x", "y", "z"]] * 8, "score": 0}
)


def random_quota(random, k):
    column = ["sex", "seller", "tags", ["sex", "seller"], ["tags", "sex"]][random.integers(5)]
    each = list(LABELS[column]) if isinstance(column, str) else None
    each = each or list(itertools.product(*(LABELS[name] for name in column)))
    picked = [each[i] for i in random.permutation(len(each))[:2]]
    group = [None, picked[0], picked][random.integers(3)]
    floor = int(random.integers(1, 2 if group is None else 4)) * (random.random() < 0.6)
    cap = floor + int(random.integers(3)) if not floor or random.random() < 0.3 else None
    return Quota(column, group, min_count=min(floor, k), max_count=cap), each


def random_lists(random, n_lists):
    sizes = random.integers(1, 10, n_lists)
    n_rows = sizes.sum()
    frame = pd.DataFrame({"query": np.arange(n_lists).repeat(sizes)})
    frame["sex"] = random.choice(["f", "m", None], n_rows, p=[0.35, 0.6, 0.05])
    frame["seller"] = random.choice(list("abcd"), n_rows, p=[0.4, 0.3, 0.2, 0.1])
    frame["tags"] = [[tag for tag in "xyz" if random.random() < 0.4] for _ in range(n_rows)]
    frame["score"] = random.integers(-3, random.choice([2, 50]), n_rows)
    return frame.sort_values(["query", "score"], ascending=[True, False], kind="stable")


def literal(quota, each, rows):
    """State a quota as sets of rows, with its floor and its cap."""

    def labels(row):
        if isinstance(quota.column, str):
            return row[quota.column] if quota.column == "tags" else [row[quota.column]]
        parts = (row[name] if name == "tags" else [row[name]] for name in quota.column)
        return list(itertools.product(*parts))

    groups = [quota.group if isinstance(quota.group, list) else [quota.group]]
    groups = [[label] for label in each] if quota.group is None else groups
    sets = [{i for i, row in enumerate(rows) if set(labels(row)) & set(one)} for one in groups]
    return sets, quota.min_count, 99 if quota.max_count is None else quota.max_count


def random_cases(random, **params):
    """Yield fitted re-rankers with random quotas, each with those quotas and ten small lists."""
    while True:
        k, n_pages = int(random.integers(1, 6)), [1, 1, 2, None][random.integers(4)]
        drawn = [random_quota(random, k) for _ in range(random.integers(1, 5))]
        reranker = QuotaReRanker([quota for quota, _ in drawn], k=k, n_pages=n_pages, **params)
        try:
            reranker.set_params(query_col="query").fit(COVER.assign(query=0))
        except InfeasibleBoundsError:
            continue
        yield reranker, drawn, random_lists(random, 10)


def check_pages(reranker, drawn, rows, held=()):
    """Check one ranked list against every shortlist of every page. Return its seats missed."""
    rules, k = [literal(*one, rows.to_dict("records")) for one in drawn], reranker.k
    order, scores = order_of(rows), [Fraction(score) for score in rows["score"]]
    depth, missed = min(len(order), k * (reranker.n_pages or 99)), np.zeros(len(rules), dtype=int)
    limit = Fraction(str(reranker.max_underranking or 99))
    for start in range(0, depth, k):
        left, page = sorted(order[start:]), order[start : start + k]
        forced = [i for i in left if limit * (i + 1) // 1 <= start + len(page) or i in held]
        allowed = oracles.best_shortlists(left, rules, k, forced)
        chosen = tuple(page[: len(allowed[0])])
        if reranker.objective == "score":
            assert chosen in allowed
            totals = [sum(scores[i] for i in one) for one in (chosen, *allowed)]
            assert totals[0] == max(totals)
        else:
            assert chosen == min(allowed)
        assert page[len(chosen) :] == [i for i in left if i not in chosen][: k - len(chosen)]
        missed += [oracles.seats_missed(page, *rule) for rule in rules]
    assert order[depth:] == sorted(order[depth:])
    assert oracles.underranking_of(order) <= limit
    return missed
