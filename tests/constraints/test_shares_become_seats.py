"""The default block, the warning on rounding, and bands with a rare group."""

import math
import re
from fractions import Fraction

import numpy as np
import pytest

from skfairrank import FairReRanker, OptimalReRanker
from skfairrank.datasets import fetch_german_credit
from skfairrank.exceptions import InfeasibleBoundsError
from tests.helpers import best_first, may_warn, with_warnings

TWO = best_first("ab")


@pytest.mark.parametrize(
    ("k", "floor", "papers", "default"),
    [
        (5, 0.149, None, (5, 0.2)),
        (10, 0.149, (2, 0.5), (10, 0.2)),
        (10, 0.5, (2, 0.5), (2, 0.5)),
        (20, 0.149, (4, 0.25), (20, 0.15)),
        (40, 0.199, (8, 0.25), (10, 0.2)),
        (100, 0.149, (20, 0.15), (20, 0.15)),
    ],
)
def test_the_default_block(k, floor, papers, default):
    def block(eps):
        reranker = FairReRanker("group", min_share={"b": floor}, k=k, eps=eps)
        try:
            _, warned = with_warnings(reranker.fit, TWO)
        except InfeasibleBoundsError:
            return None
        assert eps or not warned
        assert math.floor(reranker.eps_ * k / 2 + 1e-9) == reranker.block_size_
        return reranker.block_size_, reranker.min_count_["b"] / reranker.block_size_

    assert (block(0.4), block(None)) == (papers, default)


@may_warn
def test_the_default_block_is_the_first_that_is_valid_and_near_and_ensures_the_top_k():
    random = np.random.default_rng(0)
    for _ in range(400):
        k, share = int(random.integers(2, 160)), Fraction(int(random.integers(1, 500)), 1000)
        is_floor = random.random() < 0.5
        share = share if is_floor else 1 - share

        def good(size, share=share, is_floor=is_floor):
            seats = math.ceil(share * size) if is_floor else math.floor(share * size)
            valid = seats < size if is_floor else seats > 0
            return valid and abs(Fraction(seats, size) - share) < Fraction(1, 20)

        sizes = [k // 5] + [n for n in range(k // 5 + 1, k + 1) if k % n == 0]
        bound = {"min_share" if is_floor else "max_share": {"b": float(share)}}

        def ensures(size, k=k, share=share, is_floor=is_floor):
            # A cap is a floor on the other rows. In the worst case they fill each block last.
            floor = math.ceil((share if is_floor else 1 - share) * size)
            worst = ([0] * (size - floor) + [1] * floor) * k
            return sum(worst[:k]) >= (share if is_floor else 1 - share) * k

        first = next(filter(good, sizes), k)
        expected = next((n for n in range(first, k) if good(n) and ensures(n)), k)
        assert FairReRanker("group", k=k, **bound).fit(TWO).block_size_ == expected


@pytest.mark.parametrize(
    ("k", "size"), [(1, 1), (10, 10), (19, 19), (40, 20), (50, 25), (63, 21), (97, 97), (104, 26)]
)
def test_the_default_block_where_shares_differ_by_list(k, size):
    assert FairReRanker("group", base="list", k=k).fit(TWO).block_size_ == size


@pytest.mark.parametrize("k", [20, 40, 100])
def test_each_step_in_delta_adds_seats_on_german_credit(k, data_home):
    X = fetch_german_credit().frame
    seats = [
        FairReRanker("young", protected=True, k=k, delta=step / 20)
        .fit_transform(X)
        .nsmallest(k, "fair_rank")["young"]
        .sum()
        for step in range(7)
    ]
    # The floors are 0.149, 0.199, ..., and the seats are within 0.05 of them.
    assert all(0 <= n / k - (0.149 + step / 20) < 0.05 for step, n in enumerate(seats))
    assert (np.diff(seats) > 0).all()


@may_warn
def test_each_step_in_delta_raises_the_share_enforced():
    random = np.random.default_rng(0)
    for _ in range(100):
        k, share = int(random.integers(20, 150)), random.uniform(0.01, 0.8)
        fits = [
            FairReRanker("group", min_share={"b": share + up}, k=k).fit(TWO) for up in (0, 0.05)
        ]
        low, high = (Fraction(one.min_count_["b"], one.block_size_) for one in fits)
        assert low < high


def test_a_small_floor_in_blocks_of_20_warns_with_a_setting_that_works():
    reranker = FairReRanker("group", min_share={"b": 0.005})
    assert with_warnings(reranker.fit, TWO)[1] == [
        "Rounding to whole seats in every 20 ranks turns the minimum share of 'b' from 0.005 into "
        "0.05. Set eps=1 to make it 0.02."
    ]
    assert reranker.set_params(eps=1.0).fit(TWO).block_size_ == 50


def test_the_warning_comes_exactly_when_rounding_is_coarse():
    random, n_warned = np.random.default_rng(0), 0
    for _ in range(400):
        size, blocks = int(random.integers(2, 25)), int(random.integers(1, 9))
        k, share = size * blocks, Fraction(int(random.integers(1, 1000)), 1000)
        side, rounded = [("min_share", math.ceil), ("max_share", math.floor)][random.integers(2)]
        reranker = OptimalReRanker("group", window=size, k=k, **{side: {"b": float(share)}})
        warned = with_warnings(reranker.fit, TWO)[1]
        extra = abs(rounded(share * size) * blocks - rounded(share * k))
        assert len(warned) == (extra >= 2 and Fraction(extra, k) >= min(Fraction(1, 20), share / 2))
        for text in warned:
            reranker.set_params(window=int(re.search(r"window=(\d+)", text)[1])).fit(TWO)
            n_warned += 1
    assert n_warned > 40


@pytest.mark.parametrize("cls", [FairReRanker, OptimalReRanker])
def test_a_rare_group_in_a_band_takes_no_seat_from_a_large_one(cls):
    reranker = cls("group").fit(best_first("a" * 340 + "b" * 659 + "c"))
    assert reranker.min_count_["c"] == 0 and reranker.max_count_["a"] == 7
