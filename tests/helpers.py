"""Data and shorthands that many tests use."""

import json
import os
import sys
import warnings
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skfairrank
from skfairrank import CelisReRanker, FAIRReRanker, FairReRanker, OptimalReRanker
from skfairrank._utils._compile import Kernel
from skfairrank.datasets import make_biased_ranking
from skfairrank.exceptions import RankingWarning
from tests import oracles

RERANKERS = [FairReRanker, FAIRReRanker, CelisReRanker, OptimalReRanker]
WITH_SHARES = [FairReRanker, CelisReRanker, OptimalReRanker]
each_reranker = pytest.mark.parametrize("cls", RERANKERS)
each_with_shares = pytest.mark.parametrize("cls", WITH_SHARES)
may_warn = pytest.mark.filterwarnings("ignore::skfairrank.exceptions.RankingWarning")


def people(n_rows=400, **options):
    return make_biased_ranking(n_rows, **({"random_state": 0} | options)).frame


def best_first(labels):
    """Return a frame whose rows are already in their original order."""
    return pd.DataFrame({"group": list(labels), "score": -np.arange(len(labels), dtype=float)})


def order_of(ranked):
    return np.argsort(ranked["fair_rank"].to_numpy()).tolist()


def with_warnings(call, *args, **kwargs):
    """Return a call's result, and the texts of its RankingWarnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*args, **kwargs)
    return result, [str(one.message) for one in caught if one.category is RankingWarning]


def random_labels(random, n_rows, n_groups):
    """Draw labels with every group present: mixed, or in runs as in the worst cases."""
    drawn = random.choice(n_groups, n_rows - n_groups, p=random.dirichlet([3] * n_groups))
    labels = random.permutation(np.concatenate([np.arange(n_groups), drawn]))
    lean = random.choice([0, 0.1, 0.3, 10]) * random.permutation(n_groups)[labels]
    return labels[np.argsort(random.random(n_rows) + lean)].tolist()


def kernels():
    modules = [module for name, module in sys.modules.items() if name.startswith("skfairrank.")]
    return {one for module in modules for one in vars(module).values() if type(one) is Kernel}


def published(*estimators):
    """Parametrize over the published cases of these estimators."""
    if not (folder := os.environ.get("SKFAIRRANK_PUBLISHED")):
        skip = pytest.mark.skip(reason="SKFAIRRANK_PUBLISHED does not name a folder with the files")
        return pytest.mark.parametrize("case", [pytest.param(None, marks=skip)])
    cases = map(json.loads, Path(folder, "cases.jsonl").read_text().splitlines())
    cases = [case for case in cases if case["estimator"] in estimators]
    assert cases
    ids = [f"{c['estimator']}-{c['list']}-{c['params']['delta']}" for c in cases]
    return pytest.mark.parametrize("case", cases, ids=ids)


@cache
def _published_list(name):
    return pd.read_csv(Path(os.environ["SKFAIRRANK_PUBLISHED"], "lists", f"{name}.csv"))


def fit_case(case):
    X = _published_list(case["list"])
    return getattr(skfairrank, case["estimator"])("group", **case["params"]).fit(X), X


def rule_of_case(case, X):
    """Work out a published case's bounds from its parameters alone, in exact fractions."""
    params, delta = case["params"], Fraction(str(case["params"]["delta"]))
    share = {g: Fraction(int(n), len(X)) for g, n in X["group"].value_counts().items()}
    if "protected" not in params:
        lower, upper = ({g: p + side * delta for g, p in share.items()} for side in (-1, 1))
    elif params.get("bound") == "upper":
        lower, upper = {1: 0}, {1: max(share[1] + delta, 0)}
    else:
        lower, upper = {1: share[1] + delta}, {1: 1}
    if case["estimator"] == "FAIRReRanker":
        from scipy.stats import binom

        table = binom.ppf(params["alpha"], np.arange(1, len(X) + 1), float(lower[1]))
        return lambda top: top.count(1) >= table[len(top) - 1]
    default = "block" if case["estimator"] == "FairReRanker" else "prefix"
    if (kind := params.get("constraint", default)) == "prefix":
        return oracles.prefix_rule(lower, upper, inward="protected" in params)
    lower, upper = (
        {g: -(-20 * p // 1) for g, p in lower.items()},
        {g: 20 * p // 1 for g, p in upper.items()},
    )
    return oracles.span_rule(kind, 20, lower, upper)


def hard_problems():
    """Yield lists, with re-rankers, that the fast methods leave to the integer solver."""
    for labels, window, k in (
        ("56555415575750305720051407700423", 7, 27),  # which it finds impossible
        ("4040666660663663622636633522132212551111", 8, 23),
        ("2200000000000333333333333331111111144445555555", 8, 18),
    ):
        yield list(labels), OptimalReRanker("group", window=window, k=k)
