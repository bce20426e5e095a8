"""FAIRReRanker against its check table, and against exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import binom

from skfairrank import FAIRReRanker
from skfairrank._constraints._binomial import failure_probability
from tests import oracles
from tests.helpers import best_first, order_of, people, with_warnings


def fitted(**params):
    return FAIRReRanker("group", protected="b", **params).fit(best_first("ab"))


@pytest.mark.parametrize(
    ("k", "p", "alpha", "adjusted", "total", "failure"),
    [
        (10, 0.2, 0.15, 0.15, 2, 0.13422),
        (20, 0.25, 0.1, 0.07508, 16, 0.08972),
        (30, 0.3, 0.05, 0.02611, 48, 0.04878),
        (40, 0.5, 0.1, 0.03178, 252, 0.09905),
        (100, 0.3, 0.1, 0.02561, 937, 0.09983),
        (1000, 0.1, 0.1, 0.01396, 36698, 0.10000),
    ],
)
def test_check_table(k, p, alpha, adjusted, total, failure):
    reranker = fitted(k=k, p=p, alpha=alpha)
    assert reranker.alpha_ == pytest.approx(adjusted, abs=1e-5)
    assert reranker.mtable_.sum() == total
    exact = oracles.table_failure(reranker.mtable_.tolist(), p)
    assert exact == pytest.approx(failure, abs=5e-6)
    assert exact <= alpha
    assert failure_probability(reranker.mtable_, p) == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("p", ["1/10", "1/4", "1/2", "7/10", "19/20"])
@pytest.mark.parametrize("alpha", ["1/20", "1/8", "1/2"])
@pytest.mark.parametrize("k", [1, 3, 14])
@pytest.mark.slow
def test_the_adjusted_table_is_the_strictest_that_passes(p, alpha, k):
    p, alpha = Fraction(p), Fraction(alpha)
    levels = {oracles.binomial_cdf(m, t, p) for t in range(1, k + 1) for m in range(t)}
    tables = (oracles.binomial_table(k, p, a) for a in {alpha, *levels} if a <= alpha)
    best = max((table for table in tables if oracles.table_failure(table, p) <= alpha), key=sum)
    params = {"k": k, "p": float(p), "alpha": float(alpha)}
    assert fitted(**params).mtable_.tolist() == best
    assert fitted(**params, adjust_alpha=False).mtable_.tolist() == oracles.binomial_table(
        k, p, alpha
    )


def test_a_long_table_equals_scipys():
    table = fitted(k=20_001, p=0.37, adjust_alpha=False).mtable_
    assert (table == binom.ppf(0.1, np.arange(1, 20_002), 0.37)).all()


@pytest.mark.slow
def test_equals_the_literal_algorithm_with_each_lists_own_table():
    random = np.random.default_rng(0)
    for _ in range(300):
        params = {"p": random.uniform(0.05, 0.95), "adjust_alpha": random.random() < 0.5}
        protected = (random.random(random.integers(1, 50)) < random.random()).tolist()
        k = int(random.integers(1, 60))
        table = fitted(k=min(k, len(protected)), **params).mtable_
        X = best_first(["b" if flag else "a" for flag in protected])
        ranked, warned = with_warnings(fitted(k=k, **params).transform, X)
        assert order_of(ranked) == oracles.literal_fa_ir(protected, table)
        short = np.flatnonzero(table > sum(protected))[:1] + 1
        assert [f"from rank {t} " in warned[0] for t in short] == [
            True for w in warned if "runs out" in w
        ]


def test_p_replaces_delta():
    assert fitted(delta=0.2).p_ == 0.7
    reranker, (text,) = with_warnings(fitted, delta=0.2, p=0.3)
    assert reranker.p_ == 0.3 and "delta=0.2 has no effect" in text


def test_shares_of_0_and_1():
    X = best_first("aabb")
    assert order_of(fitted(p=0).transform(X)) == [0, 1, 2, 3]
    assert order_of(fitted(p=1, k=2).transform(X)) == [2, 3, 0, 1]


@pytest.mark.parametrize(
    "params", [{"alpha": 0}, {"alpha": 1}, {"p": 1.5}, {"p": np.nan}, {"adjust_alpha": "no"}]
)
def test_bad_parameters(params):
    with pytest.raises(ValueError, match=f"{next(iter(params))} must be"):
        fitted(**params)


def test_needs_protected():
    with pytest.raises(ValueError, match="needs protected"):
        FAIRReRanker("group").fit(people())


def test_adjusting_too_deep_is_refused():
    with pytest.raises(ValueError, match=r"100,000.*adjust_alpha=False"):
        fitted(k=None).argsort(np.zeros(100_001), np.repeat(["a"], 100_001))
