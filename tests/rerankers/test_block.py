"""FairReRanker against the literal algorithm, and against each of its guarantees."""

import math
import re
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from skfairrank import FairReRanker
from skfairrank.exceptions import InfeasibleBoundsError, RankingWarning
from tests import oracles
from tests.helpers import best_first, may_warn, order_of, people, random_labels, with_warnings


def random_params(random, n_groups):
    named = random.permutation(n_groups)[: random.integers(1, n_groups + 1)].tolist()
    return [
        {"protected": 0, "delta": random.uniform(-0.2, 0.4)},
        {"protected": 0, "delta": random.uniform(-0.3, 0.2), "bound": "upper"},
        {"delta": random.choice([0, 0.03, 0.1, 0.3])},
        {
            "min_share": {g: random.uniform(0, 1 / n_groups) for g in named},
            "max_share": {g: random.uniform(1 / n_groups, 1) for g in named[1:]},
        },
    ][random.integers(4)]


def random_fits(count, most_rows=70):
    random = np.random.default_rng(0)
    while count:
        n_groups = int(random.integers(2, 6))
        labels = random_labels(random, int(random.integers(n_groups, most_rows)), n_groups)
        reranker = FairReRanker("group", k=int(random.integers(1, 13)), eps=2)
        try:
            reranker.set_params(**random_params(random, n_groups)).fit(best_first(labels))
        except InfeasibleBoundsError:
            continue
        count -= 1
        yield reranker, labels


def counts_of(reranker):
    lower, upper, size = reranker.min_count_, reranker.max_count_, reranker.block_size_
    kept = min(min(upper.values()), size - sum(lower.values()) + min(lower.values()))
    return lower, upper, size, kept


@pytest.mark.slow
def test_equals_the_literal_algorithm_and_warns_exactly_when_a_block_breaks():
    n_broken = 0
    for reranker, labels in random_fits(700):
        lower, upper, size, kept = counts_of(reranker)
        ranked, warned = with_warnings(reranker.transform, best_first(labels))
        order = order_of(ranked)
        promised = size * (len(labels) >= size)
        assert order == oracles.literal_blocks(labels, lower, upper, size, kept, promised)
        first = oracles.span_rule("block", size, lower, upper)([labels[i] for i in order[:size]])
        assert any("runs out" in text for text in warned) == (not first)
        n_broken += not first
    assert n_broken > 5


@may_warn
@pytest.mark.slow
def test_underranking_is_bounded_and_the_first_blocks_hold_their_counts():
    for reranker, labels in random_fits(300, most_rows=300):
        lower, upper, size, kept = counts_of(reranker)
        order = order_of(reranker.transform(best_first(labels)))
        assert reranker.underranking_bound_ == size / kept
        assert oracles.underranking_of(order) <= Fraction(size, kept)
        depth = min(min(Counter(labels).values()) // max(upper.values()) * size, len(labels))
        rule = oracles.span_rule("block", size, lower, upper)
        assert oracles.holds_to([labels[i] for i in order], rule, depth) == depth


@may_warn
@pytest.mark.slow
def test_free_rows_that_first_turn_up_later_keep_the_bound():
    random = np.random.default_rng(1)
    for reranker, labels in random_fits(200):
        lower, upper, size, kept = counts_of(reranker)
        labels = [None if random.random() < 0.2 else label for label in labels]
        order = order_of(reranker.transform(best_first(labels)))
        lower, upper = {**lower, None: 0}, {**upper, None: size}
        promised = size * (len(labels) >= size)
        assert order == oracles.literal_blocks(labels, lower, upper, size, kept, promised)
        assert oracles.underranking_of(order) <= Fraction(size, kept)


@pytest.mark.parametrize(
    ("lower", "upper", "on_top"),
    [
        ((0, 3), (10, 10), 0),
        ((0, 0), (4, 10), 0),
        ((1, 2, 3), (9, 9, 9), 0),
        ((1, 1, 1), (6, 3, 6), 1),
    ],
)
def test_the_worst_case_reaches_the_lower_bound(lower, upper, on_top):
    k, depth = 10, 2000
    labels = [on_top] * depth + [g for g in range(len(lower)) if g != on_top] * depth
    shares = ({g: count / k for g, count in enumerate(side)} for side in (lower, upper))
    reranker = FairReRanker("group", min_share=next(shares), max_share=next(shares), k=k, eps=2)
    order = order_of(reranker.fit_transform(best_first(labels)))
    seats = min(min(upper), k - sum(lower) + min(lower))
    assert reranker.block_size_ == k
    # No fair block has more than `seats` of the top group, whoever ranks. So its item number
    # seats * m + 1 cannot come before rank k * m + 1, and here it does not.
    m = depth // k - 1
    assert (
        Fraction(k * m + 1, seats * m + 1) <= oracles.underranking_of(order) <= Fraction(k, seats)
    )
    assert float(oracles.underranking_of(order)) == pytest.approx(k / seats, rel=0.005)


@may_warn
def test_auto_eps_keeps_every_window_nearly_fair():
    random = np.random.default_rng(0)
    for _ in range(60):
        n_groups, k = int(random.integers(2, 5)), int(random.integers(60, 300))
        lower = random.uniform(0.2, 0.8, n_groups) / n_groups
        upper = random.uniform(1.3, 1.9, n_groups) / n_groups
        labels = random_labels(random, 3000, n_groups)
        shares = {"min_share": dict(enumerate(lower)), "max_share": dict(enumerate(upper))}
        reranker = FairReRanker("group", k=k, eps="auto", **shares)
        order = order_of(reranker.fit_transform(best_first(labels)))

        info = n_groups / (upper.sum() - 1), n_groups / (1 - lower.sum()), *(2 / (upper - lower))
        eps = 2 / k * (1 + max(info))
        size = math.floor(eps * k / 2)
        assert (reranker.eps_, reranker.block_size_) == (pytest.approx(eps), size)
        room = 1 - (lower.sum() - lower.min()) - (n_groups - 1) / size
        assert oracles.underranking_of(order) <= 1 / min(upper.min() - 1 / size, room)
        depth = math.floor(min(Counter(labels).values()) / upper.max()) - size
        top = np.array(labels)[order][: max(depth, 0)]
        for group in range(n_groups * (len(top) >= k)):
            counts = np.convolve(top == group, np.ones(k), "valid")
            assert (1 - eps) * lower[group] * k <= counts.min()
            assert counts.max() <= (1 + eps) * upper[group] * k


def test_auto_eps_needs_room():
    with pytest.raises(ValueError, match=r"eps='auto' needs.*'a': 0.7 to 0.7"):
        FairReRanker("group", eps="auto").fit(people())


def test_a_band_of_no_width_rounds_to_whole_seats():
    reranker = FairReRanker("group").fit(best_first("a" * 851 + "b" * 149))
    assert reranker.min_count_ == reranker.max_count_ == {"a": 17, "b": 3}


def test_fifty_groups_each_get_a_seat():
    reranker = FairReRanker("group").fit(best_first(list(range(50)) * 4))
    assert set(reranker.max_count_.values()) == {1}
    assert reranker.underranking_bound_ == 20


def test_pooled_labels_share_one_count():
    X = people(shares=(0.6, 0.2, 0.2))
    pooled = FairReRanker("group", protected=["b", "c"]).fit(X)
    assert pooled.min_count_ == {"a": 0, "b": 8, "c": 8}
    merged = X.replace({"group": {"c": "b"}})
    assert (
        pooled.predict(X) == FairReRanker("group", protected="b").fit(merged).predict(merged)
    ).all()


@pytest.mark.parametrize("k", [100, 77, 50])
def test_the_ways_out_of_invalid_counts_work(k):
    X, shares = people(), {"min_share": {"b": 0.31}, "max_share": {"b": 0.32}}
    with pytest.raises(
        InfeasibleBoundsError, match=r"seats, the bounds give 'b': \d to \d"
    ) as error:
        FairReRanker("group", k=k, eps=0.4, **shares).fit(X)
    pattern = r"would work are 'b': (\S+) to (\S+)\. .* use (\d+) seats: eps=(\S+)\.$"
    low, high, seats, eps = map(float, re.search(pattern, str(error.value)).groups())
    assert FairReRanker("group", k=k, eps=eps, **shares).fit(X).block_size_ == seats
    wider = FairReRanker("group", k=k, eps=0.4, min_share={"b": low}, max_share={"b": high})
    # These shares suit the block. Where it does not divide k, fit still has to say so.
    assert len(with_warnings(wider.fit, X)[1]) == (k == 77)


@pytest.mark.parametrize(
    ("shares", "works"),
    [({"min_share": {"b": 1}}, "0.99 to 1"), ({"max_share": {"b": 0}}, "0 to 0.01")],
)
def test_a_share_that_shuts_a_group_out_is_refused(shares, works):
    with pytest.raises(
        InfeasibleBoundsError, match=f"no seat. Shares that would work are 'b': {works}"
    ):
        FairReRanker("group", **shares).fit(people())


def test_a_shortfall_names_its_block():
    X = best_first("a" * 93 + "b" * 7)
    with pytest.warns(RankingWarning, match="1 of 1 list.*from rank 41 .* ranks 41 to 60"):
        FairReRanker("group", min_share={"b": 0.15}).fit_transform(X)


@pytest.mark.parametrize(
    "params", [{"eps": 0}, {"eps": "x"}, {"eps": 0.01}, {"eps": 1e30}, {"k": None}]
)
def test_a_block_size_that_makes_no_sense(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        FairReRanker("group", **params).fit(people())
