"""Each cause that `explain` states is replayed: change that one thing, rank again, and compare."""

import re
from collections import Counter
from dataclasses import replace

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
    ScoreMatrix,
)
from skfairrank._policy._base import Policy
from skfairrank.inspection import explain
from tests.helpers import best_first, may_warn

pytestmark = may_warn

ONE_F = Quota("group", "f", min_count=1)
QUOTAS = {
    "at least 1 with woman 1": Quota("woman", 1, min_count=1),
    "at least 1 with new 1": Quota("new", 1, min_count=1),
    "at most 1 with each shop": Quota("shop", max_count=1),
    "at most 1 with shop 0": Quota("shop", 0, max_count=1),
}
IDLE = Quota("shop", max_count=99)  # stands in for the last quota, which cannot be removed


def lines(explanation):
    return str(explanation).splitlines()


def random_lists(random, n_lists):
    job = np.arange(n_lists).repeat(random.integers(4, 10, n_lists))
    n_rows = len(job)
    columns = {
        "job": job,
        "woman": random.binomial(1, 0.3, n_rows),
        "new": random.binomial(1, 0.3, n_rows),
        "shop": random.integers(5, size=n_rows),
        "lot": random.integers(6, size=n_rows),
        "score": random.integers(5, size=n_rows),
        "offer": random.random(n_rows) < 0.15,
    }
    X = pd.DataFrame(columns)
    return X.assign(offer=X["offer"] & (X.groupby("job")["offer"].cumsum() <= 2))


def random_reranker(random, kind):
    def some(most):
        return [
            list(QUOTAS.values())[i] for i in random.permutation(4)[: random.integers(most) + 1]
        ]

    options = {"query_col": "job", "tie_col": "lot" if random.random() < 0.7 else None}
    options["ascending"] = bool(random.random() < 0.2)
    if kind == "reserves":
        unfilled_to = "released" if random.random() < 0.3 else None
        reserves = [
            Reserve("open", 2, quotas=some(2)),
            Reserve("women", 2, "woman", 1, quotas=some(1), unfilled_to=unfilled_to),
            Reserve("released", 0),
        ]
        return ReserveReRanker(reserves, **options)
    if kind == "shares":
        shares = {"min_share": {1: 0.5}, "k": 4, **options}
        spacing = OptimalReRanker("shop", window=2, max_count=1, k=4, **options)
        return [FairReRanker("woman", **shares), CelisReRanker("woman", **shares), spacing][
            random.integers(3)
        ]
    options |= {
        "plain": {},
        "held": {"held_col": "offer"},
        "pages": {"n_pages": 2},
        "limit": {"max_underranking": 1.5},
        "total": {"objective": "score"},
    }[kind]
    return QuotaReRanker(some(3), k=3, **options)


def is_selected(ranked, reranker):
    return ranked["reserve"].notna() if "reserve" in ranked else ranked["fair_rank"] <= reranker.k


def without_each_quota(reranker):
    """Yield each quota, the name of its reserve or None, and a re-ranker that lacks it."""
    for quota in getattr(reranker, "quotas", []):
        others = [one for one in reranker.quotas if one is not quota]
        yield quota, None, clone(reranker).set_params(quotas=others or [IDLE])
    for reserve in getattr(reranker, "reserves", []):
        for quota in reserve.quotas:
            less = replace(reserve, quotas=[one for one in reserve.quotas if one is not quota])
            reserves = [less if one is reserve else one for one in reranker.reserves]
            yield quota, reserve.name, clone(reranker).set_params(reserves=reserves)


def could_take_an_empty_seat(ranked, own, reserves):
    for reserve in reserves:
        seated = ranked[ranked["reserve"] == reserve.name]
        caps = [quota for quota in reserve.quotas if quota.max_count]
        is_capped = any(
            quota.group in (None, own["shop"]) and own["shop"] in seated["shop"].tolist()
            for quota in caps
        )
        is_eligible = reserve.group in (None, own["woman"])
        if len(seated) < reserve.count and is_eligible and not is_capped:
            return True
    return False


def check_causes(reranker, X, rows, seen):
    """Check what is said to each of `rows`, which has one row of each list. Count it in `seen`."""
    ranked = reranker.fit_transform(X)
    selected, is_asked = is_selected(ranked, reranker), X.index.isin(rows)

    def changes(other, frame):
        return is_selected(other.transform(frame), reranker).sort_index() != selected

    removals = [(q, name, changes(r.fit(X), X)) for q, name, r in without_each_quota(reranker)]
    other_end = np.where(is_asked, np.where(selected, 99, -99), 0)
    by_order = X.iloc[other_end.argsort(kind="stable")]
    tie_changes = changes(
        reranker, X.assign(lot=X["lot"] + other_end) if reranker.tie_col else by_order
    )
    worst = np.where(X["offer"], 99 if reranker.ascending else -99, X["score"])
    keeps_seat = is_selected(reranker.transform(X.assign(score=worst)), reranker)
    offers = X["offer"] & bool(getattr(reranker, "held_col", None))

    array = X.to_numpy(dtype=int)  # which is read faster
    for row, (_, own_list) in zip(rows, ranked.groupby("job"), strict=True):
        found = explain(reranker, array[own_list.index], row - own_list.index[0])
        own, held, k = own_list.loc[row], offers[own_list.index], getattr(reranker, "k", None) or 4
        decisive = [(quota, name) for quota, name, changed in removals if changed[row]]
        assert found.selected == selected[row]
        assert found.decisive == [quota for quota, _ in decisive]
        would = (
            "you would not have been selected" if found.selected else "you would have been selected"
        )
        named, tie_is_named = [], False
        for line in lines(found):
            if match := re.fullmatch(
                rf'Without the quota "(.*?)"(?: on the "(.*)" seats)?, {would}\.', line
            ):
                kind = "decisive"
                named.append((QUOTAS[match[1]], match[2]))
            elif "would not have changed" in line:
                kind = "no change, with offers" if held.any() else "no change"
                assert not decisive
                assert line.startswith("With the earlier offers kept" if held.any() else "Removing")
            elif match := re.search(r"was settled by (lot)?(, then by )?(the order)?", line):
                kind, tie_is_named = "tie with peers" if found.n_tied else "tie with others", True
                assert bool(match[1]) == bool(reranker.tie_col)
                lots = own_list["lot"][own_list["score"] == own["score"]]
                assert not (match[2] and lots.is_unique)
                assert found.n_tied or line.endswith(f"{would}.")
            elif line.startswith("By score"):
                kind = "by score"
                assert line.endswith(f"{would}.") and (own["original_rank"] <= k) != found.selected
            elif line == "You already held an offer, so your seat was kept.":
                kind = "own offer"
                assert held[row] and keeps_seat[row]
            elif match := re.match(r"Earlier offers kept (\d) seat", line):
                kind = "others' offers"
                assert int(match[1]) == held.sum() == keeps_seat[held.index[held]].sum()
            elif match := re.match(r"(\d) seats? stayed empty", line):
                kind = "empty seats"
                assert int(match[1]) == k - selected[own_list.index].sum()
                assert not could_take_an_empty_seat(own_list, own, reranker.reserves)
            elif match := re.match(r'You were eligible for the "(\w+)" seats, \D*(\d)?\.', line):
                kind = "reserve"
                scores = own_list["score"][own_list["reserve"] == match[1]]
                cutoff = (max if reranker.ascending else min)(scores, default=None)
                assert match[2] == (None if cutoff is None else str(cutoff))
                (reserve,) = (one for one in reranker.reserves if one.name == match[1])
                assert all(QUOTAS[one] in reserve.quotas for one in re.findall('"(at .*?)"', line))
            else:  # a count or a rank, which test_explain.py recomputes
                kind = "no cause"
                assert not re.search("quota|tie|offers|would|empty", line), line
            seen[kind] += 1
        assert named == decisive
        assert tie_is_named == tie_changes[row]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("plain", ["decisive", "no change"]),
        ("held", ["decisive", "no change, with offers", "own offer", "others' offers"]),
        ("pages", ["decisive", "no change"]),
        ("limit", ["decisive", "no change"]),
        ("total", ["decisive", "no change"]),
        ("reserves", ["decisive", "no change", "reserve", "empty seats"]),
        ("shares", []),
    ],
)
def test_every_cause_holds_when_it_is_replayed(kind, expected):
    random, seen = np.random.default_rng(list(kind.encode())), Counter()
    for _ in range(10):
        X = random_lists(random, 30)
        rows = X.groupby("job").sample(random_state=random).index
        check_causes(random_reranker(random, kind), X, rows, seen)
    assert {*expected, "by score", "tie with peers", "tie with others"} <= set(seen)


def test_a_quota_is_not_cleared_of_what_it_did_to_the_earlier_offers():
    X = best_first("mmmf").assign(offer=[True, True, False, True])
    found = explain(QuotaReRanker([ONE_F], k=3, held_col="offer").fit(X), X, 2)
    assert lines(found)[-1] == (
        "With the earlier offers kept, removing the quota would not have changed whether you were "
        "selected. But a quota may have decided who got those offers."
    )


@pytest.mark.slow
def test_nor_is_it_on_the_law_data(law):
    quotas = [Quota("sex", "female", min_count=250), Quota("race", "Black", min_count=30)]
    reranker = QuotaReRanker(quotas, k=500, held_col="offer")
    offer = reranker.fit_transform(law.assign(offer=False))["fair_rank"] <= 500
    by_race_alone = QuotaReRanker(quotas[1:], k=500).fit_transform(law)["fair_rank"] <= 500
    decided = law.index[offer != by_race_alone]
    assert len(decided) > 50
    for row in decided[::10]:
        assert "a quota may have decided" in str(explain(reranker, law.assign(offer=offer), row))


def test_nor_is_it_if_another_reranker_follows():
    X = best_first("mmmf").assign(offer=[True, True, False, True])
    second = QuotaReRanker(
        [Quota("group", max_count=3)], k=3, score_col="fair_rank", ascending=True
    )
    chain = make_pipeline(QuotaReRanker([ONE_F], k=3, held_col="offer"), second).fit(X)
    assert lines(explain(chain, X, 2))[-1].startswith("With the earlier offers kept")


def test_a_tie_with_other_labels_is_the_reason_and_not_the_cutoff():
    X = best_first("fmfm").assign(score=[90, 80, 80, 70], lot=[5, 1, 9, 5])
    reranker = QuotaReRanker([ONE_F], k=2, tie_col="lot").fit(X)
    assert lines(explain(reranker, X, 2))[2:4] == [
        "2 candidates had your score, you included, and 1 of them was selected.",
        "You lost that tie, which was settled by lot. Had you come first in it, you would have "
        "been selected.",
    ]
    assert "90" not in str(explain(reranker, X, 2))
    assert "You won that tie, which was settled by lot." in str(explain(reranker, X, 1))


def test_a_tie_with_a_row_that_took_a_reserved_seat_decides_nothing():
    X = best_first("aba").assign(score=[5, 3, 3], lot=[1, 2, 3])
    reserves = [Reserve("open", 1), Reserve("b", 1, "group", "b")]
    assert "tie" not in str(explain(ReserveReRanker(reserves, tie_col="lot").fit(X), X, 2))


def test_the_quota_of_a_reserve_is_named():
    X = best_first("mmmf").assign(score=[9, 8, 7, 6])
    found = explain(ReserveReRanker([Reserve("open", 3, quotas=[ONE_F])]).fit(X), X, 2)
    assert found.decisive == [ONE_F]
    assert 'was 6. Those seats have the quota "at least 1 with group f".' in str(found)
    assert lines(found)[-1] == (
        'Without the quota "at least 1 with group f" on the "open" seats, you would have been '
        "selected."
    )


def test_a_row_whose_rank_is_an_empty_seat_is_told_so():
    X = best_first("aaaaab")
    reranker = ReserveReRanker([Reserve("open", 1), Reserve("b", 3, "group", "b")]).fit(X)
    assert lines(explain(reranker, X, 1))[:2] == [
        "You were not selected. The selection took 2 of 6 candidates.",
        "2 seats stayed empty, which the rules did not let you take.",
    ]


def test_a_score_just_under_a_reserves_cutoff_is_not_written_as_above_it():
    X = best_first("abb").assign(score=[0.12345678, 0.12345671, 0.1])
    reserves = [Reserve("open", 1), Reserve("none", 0, "group", "b")]
    text = str(explain(ReserveReRanker(reserves).fit(X), X, 1))
    assert "Your score of 0.1234567 " in text and "selected was 0.1234568." in text


def test_a_reserves_cutoff_is_its_lowest_score_after_another_reranker_too():
    X = best_first("mmmf").assign(score=[9, 8, 7, 6])
    seats = ReserveReRanker([Reserve("open", 3)], score_col="fair_rank", ascending=True)
    chain = make_pipeline(QuotaReRanker([ONE_F], k=2), seats).fit(X)
    assert '"open" seats, where the lowest score selected was 6.' in str(explain(chain, X, 2))


@pytest.mark.parametrize("in_a_reserve", [False, True])
def test_quotas_that_bind_nothing_are_not_replayed(monkeypatch, in_a_reserve):
    X = best_first("m" * 200 + "f").assign(shop=np.arange(201) % 101)
    calls, solve = [], Policy.solve
    monkeypatch.setattr(Policy, "solve", lambda *args: calls.append(1) or solve(*args))
    for n_idle in (10, 100):
        quotas = [*(Quota("shop", shop, max_count=1) for shop in range(n_idle)), ONE_F]
        reranker = QuotaReRanker(quotas, k=20)
        if in_a_reserve:
            reranker = ReserveReRanker([Reserve("open", 20, quotas=quotas)])
        calls.clear()
        assert explain(reranker.fit(X), X, 19).decisive == [ONE_F]
        assert len(calls) == 4  # as it is, with no quota, with the floor alone, and without it


def test_a_quota_with_room_to_spare_can_be_decisive():
    # Without the cap, the one row that meets both floors would leave a seat for the best row.
    X = pd.DataFrame({"f": [0, 1, 0, 1], "new": [0, 0, 1, 1], "shop": [1, 2, 3, 1]})
    X["score"] = [4, 3, 2, 1]
    cap = Quota("shop", 1, max_count=1)
    reranker = QuotaReRanker([Quota("f", 1, min_count=1), Quota("new", 1, min_count=1), cap], k=2)
    assert reranker.fit_transform(X)["fair_rank"].tolist() == [3, 1, 2, 4]
    assert cap in explain(reranker, X, 0).decisive


def test_a_score_matrix_is_refused_with_a_remedy_that_works():
    scores, items = np.array([[4.0, 3, 2, 1]] * 2), pd.DataFrame({"group": list("mmmf")})
    matrix = ScoreMatrix(scores, items)
    reranker = QuotaReRanker([ONE_F], k=3).fit(matrix)
    with pytest.raises(TypeError, match=r"ScoreMatrix.*items.assign\(score=scores\[user\]\)"):
        explain(reranker, matrix, 0)
    assert explain(reranker, items.assign(score=scores[1]), 2).decisive == [ONE_F]
