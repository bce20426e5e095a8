"""Replay every cause that the audit gives: rank again without it, or try every order.

An audit sums up its lists. So for each sentence, the lists of which it is not true are audited
together, and it must then not appear.
"""

import re
from collections import Counter
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skfairrank import (
    CelisReRanker,
    FairReRanker,
    OptimalReRanker,
    Quota,
    QuotaReRanker,
    Reserve,
    ReserveReRanker,
)
from skfairrank.inspection import audit
from tests.helpers import may_warn

pytestmark = [may_warn, pytest.mark.slow]

COLUMNS = {"query_col": "query", "score_col": "score"}
EVERY_LABEL = pd.DataFrame({"group": list("abc") * 4, "score": 0, "query": 0, "lot": 0})
EVERY_LABEL["held"] = False


class Rule(NamedTuple):
    """Each of `bounds` is some labels, with their floor and cap in every span of `size` ranks."""

    reranker: object
    kind: str
    size: int
    depth: int
    bounds: tuple

    def spans(self, n_rows):
        last = min(self.depth, n_rows)
        if self.kind == "page":
            return [(start, min(start + self.size, last)) for start in range(0, last, self.size)]
        if self.kind == "prefix":
            return [(0, stop) for stop in range(self.size, last + 1, self.size)]
        step = self.size if self.kind == "block" else 1
        return [(stop - self.size, stop) for stop in range(self.size, last + 1, step)]

    @cache  # noqa: B019
    def missed(self, labels):
        """Return the seats missed, by span and bound."""
        missed = []
        for start, stop in self.spans(len(labels)):
            times = stop // self.size if self.kind == "prefix" else 1
            for members, floor, cap in self.bounds:
                count = sum(label in members for label in labels[start:stop])
                missed.append(max(floor * times - count, count - cap * times, 0))
        return np.array(missed, dtype=int).reshape(-1, len(self.bounds))


def quotas(k, n_pages, *bounds, **params):
    listed = [Quota("group", [*one], min_count=a, max_count=min(b, k)) for one, a, b in bounds]
    reranker = QuotaReRanker(listed, k=k, n_pages=n_pages, **params, **COLUMNS)
    return Rule(reranker, "page", k, k * n_pages, bounds)


def shares(cls, kind, size, depth, *bounds, **params):
    return Rule(cls("group", k=depth, **params, **COLUMNS), kind, size, depth, bounds)


HALF_FOR_B = {"min_share": {"b": 0.5}}
RULES = {
    "blocks": shares(FairReRanker, "block", 2, 6, ("b", 1, 9), **HALF_FOR_B, eps=2 / 3),
    "capped blocks": shares(
        OptimalReRanker,
        "block",
        3,
        6,
        ("a", 0, 1),
        max_share={"a": 1 / 3},
        window=3,
        constraint="block",
    ),
    "windows": shares(
        OptimalReRanker, "window", 3, 6, ("b", 1, 9), min_share={"b": 1 / 3}, window=3
    ),
    "limited windows": shares(
        OptimalReRanker, "window", 2, 4, ("b", 1, 9), **HALF_FOR_B, window=2, max_underranking=1.5
    ),
    "spacing": shares(
        OptimalReRanker, "window", 2, 6, *((label, 0, 1) for label in "abc"), max_count=1, window=2
    ),
    "pages": quotas(2, 2, ("b", 1, 9)),
    "overlapping pages": quotas(3, 2, ("ab", 2, 9), ("bc", 2, 9), ("b", 0, 1)),
    "limited pages": quotas(2, 3, ("c", 1, 9), ("a", 0, 1), max_underranking=1.25),
    "held": quotas(3, 1, ("b", 1, 9), ("c", 1, 9), held_col="held"),
}


def random_lists(seed, n_lists=150):
    """Draw lists of 2 to 6 rows, best first, with ties, lots and at most two held rows."""
    random = np.random.default_rng(seed)
    query = np.arange(n_lists).repeat(random.integers(2, 7, n_lists))
    X = pd.DataFrame({"query": query, "group": random.choice([*"aabbc"], len(query))})
    X["score"], X["lot"] = random.integers(3, size=(2, len(X)))
    X["held"] = random.random(len(X)) < 0.3
    X["held"] &= X.groupby("query")["held"].cumsum() <= 2
    return X.sort_values(["query", "score"], ascending=[True, False], kind="stable")


def labels_by_list(X, rank):
    ranked = X.assign(rank=rank).sort_values(["query", "rank"])
    return ranked.groupby("query")["group"].sum()


def check_sentences(reranker, X, rank, truths):
    """Check that no sentence is said of lists for which it is false. Return those said at all."""

    def text(lists):
        kept = X["query"].isin(lists).to_numpy()
        return " ".join(
            audit(reranker, X[kept], rank=None if rank is None else rank[kept]).findings
        )

    of_all = text(X["query"])
    for words, is_true in truths.items():
        if words in of_all and not is_true.all():
            assert words not in text(is_true.index[~is_true])
    return {words for words in truths if words in of_all}


def replay_verdict(rule, X, rank):
    """Return, for each cause of a miss, the lists of which it is true."""
    reranker = rule.reranker
    shown = labels_by_list(X, -reranker.predict(X) if rank is None else rank)
    missed = shown.map(rule.missed)

    @cache
    def of_every_order(labels):
        return np.array([rule.missed(order) for order in set(permutations(labels))])

    every = shown.map(lambda labels: of_every_order("".join(sorted(labels))))

    def helps(**change):
        if not all(getattr(reranker, name, None) for name in change):
            return pd.Series(False, shown.index)
        other = clone(reranker).set_params(**change).fit(EVERY_LABEL)
        return labels_by_list(X, -other.predict(X)).map(rule.missed).combine(missed, is_better)

    def is_better(other, own):
        return bool((other < own).any())

    def could_swap(labels, own):
        """Tell, for each span that misses, whether a row from below it would have helped."""
        return [
            any(
                (rule.missed(labels[:i] + labels[j] + labels[i + 1 :])[span] < own[span]).any()
                for i in range(start, stop)
                for j in range(stop, len(labels))
            )
            for span, (start, stop) in enumerate(rule.spans(len(labels)))
            if own[span].any()
        ]

    swaps = shown.combine(missed, could_swap)
    return {
        "too few suitable rows": every.map(lambda all_: all_.any(axis=(1, 2)).all()),
        # A bound that a later span misses can be met in the first, which can pick any row.
        "used up": every.combine(
            missed, lambda all_, own: ((all_[:, :1] == 0) & (own[1:] > 0)).any()
        ),
        "another order would do better": every.combine(missed, is_better),
        "hold an offer keep their seats": helps(held_col=None),
        "max_underranking takes priority": helps(max_underranking=None),
        "could have taken a seat": swaps.map(any),
        "run out": ~swaps.map(all),
    }


def test_the_causes_of_a_miss():
    said = Counter()
    for seed, rule in enumerate(RULES.values()):
        X, reranker = random_lists(seed), rule.reranker.fit(EVERY_LABEL)
        # A ranking made elsewhere: it keeps the held rows, and otherwise follows the lots.
        given = (X["lot"] - 9 * X["held"]).groupby(X["query"]).rank(method="first").to_numpy()
        for rank in (None, given):
            truths = {
                words: one.astype(bool) for words, one in replay_verdict(rule, X, rank).items()
            }
            said.update(check_sentences(reranker, X, rank, truths))
    assert said.keys() == truths.keys()


RESERVES = [
    Reserve("open", 1),
    Reserve("b", 1, "group", "b"),
    Reserve("rest", 2, "group", ["a", "c"], quotas=[Quota("group", "c", min_count=1)]),
]
SELECTORS = {name: rule.reranker for name, rule in RULES.items() if rule.depth < 6} | {
    "prefixes": CelisReRanker("group", **HALF_FOR_B, k=3, **COLUMNS),
    "reserves": ReserveReRanker(RESERVES, **COLUMNS),
    "two reserves": ReserveReRanker(RESERVES[:2], **COLUMNS),
    "chain": make_pipeline(
        QuotaReRanker([Quota("group", "c", min_count=1)], k=3, **COLUMNS),
        QuotaReRanker(
            [Quota("group", "b", min_count=1)],
            k=2,
            query_col="query",
            score_col="fair_rank",
            ascending=True,
        ),
    ),
}


def with_lots(estimator):
    name = "quotareranker-1__tie_col" if hasattr(estimator, "steps") else "tie_col"
    return clone(estimator).set_params(**{name: "lot"}).fit(EVERY_LABEL)


def selected(estimator, X):
    ranked, last = (
        estimator.transform(X),
        estimator[-1] if hasattr(estimator, "steps") else estimator,
    )
    return (
        ranked["reserve"].notna() if "reserve" in ranked else ranked["fair_rank"] <= last.k
    ).to_numpy()


@pytest.mark.parametrize("name", SELECTORS)
def test_what_decided_a_tie_and_that_nothing_changed(name):
    X, n_draws = random_lists(len(name), 100), 30
    plain, by_lot = clone(SELECTORS[name]).fit(EVERY_LABEL), with_lots(SELECTORS[name])
    draws = pd.concat(X.assign(query=X["query"] + 1000 * draw) for draw in range(n_draws))
    noise = np.random.default_rng(0).random(len(draws))

    def varies(lots):
        """Mark the rows that win under some of these lots, and lose under others."""
        wins = selected(by_lot, draws.assign(lot=lots)).reshape(n_draws, -1)
        return pd.Series(wins.any(axis=0) & ~wins.all(axis=0), X.index)

    is_at_stake = varies(noise)
    at_stake = is_at_stake.groupby(X["query"]).sum()
    within_lots = varies(draws["lot"] + noise).groupby(X["query"]).sum()
    assert check_sentences(plain, X, None, {"row order decided": at_stake > 0})
    truths = {"(lot) decided": at_stake > 0, "too, and row order decided": within_lots > 0}
    assert check_sentences(by_lot, X, None, truths)
    report = audit(plain, X)
    n_tied = int(re.search(r"(\d+) rows( in all)? tied", report._said("ties"))[1])
    # Only ties that the order can settle count, and only those with both a winner and a loser.
    n_in_such_ties = is_at_stake.groupby([X["query"], X["score"]]).transform("any").sum()
    assert at_stake.sum() / 2 < n_tied <= n_in_such_ties

    by_score = X.groupby("query").cumcount() < report.k
    is_same = (by_score == selected(plain, X)).groupby(X["query"]).all()
    assert check_sentences(plain, X, None, {"changed nothing": is_same})


def test_the_causes_under_reserves():
    X, reranker = random_lists(0, 300), ReserveReRanker(RESERVES, **COLUMNS).fit(EVERY_LABEL)
    alone = ReserveReRanker(RESERVES[2:], **COLUMNS).fit(EVERY_LABEL)

    def meets_floor(one):
        has_seat = (one.transform(X)["reserve"] == "rest") & (X["group"] == "c")
        return has_seat.groupby(X["query"]).any()

    n_empty = 4 - pd.Series(selected(reranker, X), X.index).groupby(X["query"]).sum()
    truths = {
        "too few suitable rows": ~meets_floor(alone),
        "earlier reserves took": meets_floor(alone) & ~meets_floor(reranker),
        "stayed empty": n_empty > 0,
    }
    assert check_sentences(reranker, X, None, truths) == truths.keys()
    expected = f"{n_empty.sum()} seats stayed empty in {(n_empty > 0).sum()} of 300 lists."
    assert audit(reranker, X).findings[0].startswith(expected)
