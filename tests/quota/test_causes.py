"""Each cause and remedy that a warning states, replayed by changing that one thing."""

import re
from collections import Counter
from itertools import combinations, islice, permutations

import numpy as np
import pytest
from sklearn.base import clone

from skfairrank import OptimalReRanker, Quota, QuotaReRanker, Reserve, ReserveReRanker
from tests import oracles
from tests.helpers import best_first, order_of, with_warnings
from tests.quota.cases import COVER, literal, random_cases
from tests.quota.reserve_cases import EVERYONE, random_lists, random_reranker

TOO_FEW, HELD = "too few suitable rows", "hold an offer keep their seats"
PAGES, RESERVES, LIMIT = "earlier pages used up", "earlier reserves took", "max_underranking="
ONE_B = [Quota("group", "b", min_count=1)]


def causes_in(warned):
    each = (TOO_FEW, HELD, PAGES, RESERVES, LIMIT)
    return {cause for cause in each if any(cause in text for text in warned)}


@pytest.mark.parametrize(
    ("labels", "params", "causes"),
    [
        ("aabbb", {"held_col": "held"}, {HELD}),
        ("aaaaa", {"held_col": "held"}, {TOO_FEW}),
        ("bbaa", {"n_pages": 2}, {PAGES}),
        ("aaaa", {"n_pages": 2}, {TOO_FEW}),
        # Without the limit the second page would miss instead, but it is the first that does.
        ("aaba", {"n_pages": 2, "max_underranking": 1}, {LIMIT}),
        ("aabbaa", {"n_pages": 3, "held_col": "held"}, {HELD, PAGES}),
    ],
)
def test_small_cases(labels, params, causes):
    X = best_first(labels).assign(held=np.arange(len(labels)) < 2)
    reranker = QuotaReRanker(ONE_B, k=2, **params).fit(best_first("ab").assign(held=False))
    assert causes_in(with_warnings(reranker.transform, X)[1]) == causes
    assert causes_in(with_warnings(reranker.top_k, X["score"], X, len(X))[1]) == causes


def missed_by_page(reranker, rows, rules):
    """Rank one list. Return the seats that each page misses of each quota, and the warnings."""
    ranked, warned = with_warnings(reranker.transform, rows)
    order, k = order_of(ranked)[: reranker.k * (reranker.n_pages or 99)], reranker.k
    pages = [order[start : start + k] for start in range(0, len(order), k)]
    return np.array([[oracles.seats_missed(page, *r) for r in rules] for page in pages]), warned


@pytest.mark.slow
def test_every_cause_of_a_missed_quota_holds():
    random, seen = np.random.default_rng(0), Counter()
    for plain, drawn, X in islice(random_cases(random), 24):
        extra = [{}, {"held_col": "held"}, {"max_underranking": 1.5}][random.integers(3)]
        reranker = clone(plain).set_params(**extra).fit(COVER.assign(query=0, held=False))
        for _, rows in X.groupby("query"):
            rules = [literal(*one, rows.to_dict("records")) for one in drawn]
            held = random.permutation(len(rows)) < random.integers(plain.k + 1)
            missed, warned = missed_by_page(reranker, rows.assign(held=held), rules)
            if not missed.any():
                assert not warned
                continue
            causes, (free, _) = causes_in(warned), missed_by_page(plain, rows, rules)
            seen.update(causes)
            assert len(causes) == len(warned) > 0
            assert bool(causes & {HELD, LIMIT}) == (missed > free).any()
            for text in warned:
                if TOO_FEW in text:
                    every = combinations(range(len(rows)), min(plain.k, len(rows)))
                    assert all(any(oracles.seats_missed(one, *r) for r in rules) for one in every)
                if PAGES in text:
                    # A page that may choose from every row meets the quotas named, and that is
                    # also what the remedy, fewer pages, comes to.
                    named = [f" {quota} is missed" in text for quota, _ in drawn]
                    assert missed[1:, named].any() and not free[0, named].any()
    assert min(seen[cause] for cause in (TOO_FEW, HELD, PAGES, LIMIT)) > 5


def test_an_earlier_reserve_is_named_where_it_took_the_rows():
    reserves = [Reserve("first", 1), Reserve("second", 1, quotas=ONE_B)]
    reranker = ReserveReRanker(reserves).fit(best_first("ab"))
    assert causes_in(with_warnings(reranker.transform, best_first("baa"))[1]) == {RESERVES}
    assert causes_in(with_warnings(reranker.transform, best_first("aaa"))[1]) == {TOO_FEW}


@pytest.mark.slow
def test_a_reserve_blames_earlier_ones_for_just_what_it_would_not_miss_alone():
    def seats(warned, cause, name):
        texts = "".join(text for text in warned if cause in text)
        return sum(map(int, re.findall(rf"reserve '{name}' is missed by (\d+)", texts)))

    random, seen = np.random.default_rng(0), Counter()
    for _ in range(40):
        reranker = random_reranker(random)
        passed_to = {one.unfilled_to for one in reranker.reserves}
        for one in reranker.reserves:
            # With one quota and a fixed count, the reserve alone is the same rule.
            if len(one.quotas) != 1 or one.name in passed_to or not one.count:
                continue
            same = Reserve(one.name, one.count, one.column, one.group, quotas=one.quotas)
            alone = ReserveReRanker([same], query_col="query").fit(EVERYONE)
            X = random_lists(random, 60)
            warned, by_itself = (with_warnings(r.transform, X)[1] for r in (reranker, alone))
            assert seats(warned, TOO_FEW, one.name) == seats(by_itself, TOO_FEW, one.name)
            assert RESERVES not in "".join(by_itself)
            seen.update({cause: seats(warned, cause, one.name) for cause in (TOO_FEW, RESERVES)})
    assert min(seen.values()) > 20


def test_a_warning_adds_up_each_quota_over_the_batches():
    reranker = ReserveReRanker([Reserve("open", 2, quotas=ONE_B)]).fit(best_first("ab"))
    _, (text,) = with_warnings(reranker.top_k, np.zeros((4, 3)), best_first("aaa"), n_jobs=2)
    assert re.findall(r"missed by (\d+) seats in (\d+) lists", text) == [("4", "4")]


def test_where_spacing_fails_no_order_is_spaced_and_the_remedy_works():
    random, seen = np.random.default_rng(0), Counter()
    for _ in range(80):
        labels = random.choice(list("abc"), random.integers(4, 7), p=[0.65, 0.25, 0.1]).tolist()
        most, X = int(random.integers(1, 3)), best_first(labels)
        window = int(random.integers(most + 1, 5))
        reranker = OptimalReRanker("group", max_count=most, window=window, k=len(X))
        warned = with_warnings(reranker.fit_transform, X)[1]
        starts = range(len(X) - window + 1)
        fullest = min(
            max(max(Counter(order[start : start + window]).values()) for start in starts)
            for order in set(permutations(labels))
        )
        assert len(warned) == (fullest > most)
        for text in warned:
            assert text.startswith("Spacing fails") and "share" not in text
            if lower_k := re.search(r"set k=(\d+)", text):
                reranker.set_params(k=int(lower_k[1]))
            else:
                assert "Raise max_count" in text
                reranker.set_params(max_count=fullest)
            assert not with_warnings(reranker.fit_transform, X)[1]
            seen[bool(lower_k)] += 1
    assert min(seen[True], seen[False]) > 5
