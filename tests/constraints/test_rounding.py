"""Rounding shares to seats, against exact fractions and brute force."""

import itertools
import math
from fractions import Fraction

import numpy as np

from skfairrank._constraints import _rounding


def test_a_product_near_a_whole_number_is_that_number():
    assert _rounding.ceil((0.1 + 0.2) * 20) == 6
    assert _rounding.floor((0.7 + 0.1) * 10) == 8
    assert (_rounding.floor(5.99999), _rounding.ceil(6.00001)) == (5, 7)


def test_a_band_stays_near_its_shares_and_rounds_as_few_counts_outward_as_it_can():
    random = np.random.default_rng(0)
    n_outward = n_far_from_share = 0
    for _ in range(400):
        rows, size = (
            random.integers(1, 40, random.integers(2, 6)).tolist(),
            int(random.integers(1, 25)),
        )
        delta = Fraction(int(random.choice([0, 0, 1, 2, 5])), 100)
        low = [max(Fraction(n, sum(rows)) - delta, 0) for n in rows]
        high = [min(Fraction(n, sum(rows)) + delta, 1) for n in rows]
        options = [(math.ceil(p * size), math.floor(p * size)) for p in low]
        options += [(math.floor(p * size), math.ceil(p * size)) for p in high]

        # For each valid way to round, the number of counts that it rounds outward.
        cost = {}
        for counts in itertools.product(*map(set, options)):
            lower, upper = counts[: len(rows)], counts[len(rows) :]
            items_per_block = min(min(upper), size - sum(lower) + min(lower))
            if (
                items_per_block >= 1
                and sum(lower) <= size <= sum(upper)
                and all(np.less_equal(lower, upper))
            ):
                cost[counts] = sum(c != o[0] for c, o in zip(counts, options, strict=True))

        shares = np.array([[low], [high]], dtype=float)
        found = _rounding.round_band(*shares, np.ones((1, len(rows)), dtype=bool), size)
        lower, upper = (side[0].tolist() for side in found)
        counts, half = tuple(lower + upper), Fraction(1, 2)

        def near(counts, low=low, high=high, size=size, half=half):
            floors = all(n <= p * size + half for n, p in zip(counts, high, strict=False))
            caps = zip(counts[len(low) :], low, strict=True)
            return floors and all(n >= p * size - half for n, p in caps)

        assert counts in cost and near(counts)
        fewest = min(cost.values())
        if all(near(other) for other in cost if cost[other] == fewest):
            assert cost[counts] == fewest
            n_outward += fewest > 0
        else:
            n_far_from_share += 1
    assert n_outward > 50 and n_far_from_share > 50
