"""``OptimalReRanker(max_count=, window=)``: a cap on each label in every window."""

import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from skfairrank import FairReRanker, OptimalReRanker
from skfairrank._algorithms._lists import Lists
from skfairrank._algorithms._optimal._spacing import (
    IMPOSSIBLE,
    OPTIMAL,
    UNDECIDED,
    find_crowding,
    spaced_order,
)
from skfairrank._constraints._count_bounds import Spacing
from skfairrank._utils._compile import scale_jit_work
from skfairrank.exceptions import RankingWarning
from skfairrank.inspection import RankingDisplay, audit, explain
from skfairrank.inspection._audit._shares import recount_spacing
from skfairrank.model_selection import make_ranking_scorer
from tests.oracles import deepest_orders, literal_limit, run_out_faults, underranking_of

ignore_ranking_warnings = pytest.mark.filterwarnings("ignore::skfairrank.exceptions.RankingWarning")


def table(labels):
    """Make one list, best first. "." is a row with no label."""
    sellers = [None if label == "." else label for label in labels]
    return pd.DataFrame({"seller": sellers, "score": np.arange(len(labels), 0.0, -1)})


def spacer(max_count=1, window=2, **params):
    return OptimalReRanker("seller", max_count=max_count, window=window, **params)


def order_of(reranker, labels):
    return reranker.transform(table(labels))["fair_rank"].to_numpy().argsort().tolist()


def best_spaced_order(labels, max_count, window, k):
    """Try every order. Of those with the least underranking return the first, or None."""

    def rule(top):
        return top[-1] == "." or top[-window:].count(top[-1]) <= max_count

    depth, orders = deepest_orders(labels, rule, k)
    return min(orders, key=lambda one: (underranking_of(one), one)) if depth == k else None


def greedy_order(labels, max_count, window, k):
    """Give each rank to the best row that fits, or else to the best of all."""
    order, left = [], list(range(len(labels)))
    for seat in range(k):
        recent = [labels[item] for item in order[max(seat - window + 1, 0) :]]
        fitting = [i for i in left if labels[i] == "." or recent.count(labels[i]) < max_count]
        order.append((fitting or left)[0])
        left.remove(order[-1])
    return order + left


def small_cases(seed, n_cases, alphabet="abcde.", longest=8):
    rng = np.random.default_rng(seed)
    for _ in range(n_cases):
        n_rows = int(rng.integers(3, longest + 1))
        window = int(rng.integers(2, min(n_rows, 5) + 1))
        weights = rng.dirichlet(np.ones(len(alphabet)))
        labels = "".join(rng.choice(list(alphabet), n_rows, p=weights))
        max_count = int(rng.integers(1, min(window, 3)))
        yield labels, max_count, window, int(rng.integers(window, n_rows + 1))


def codes_of(labels):
    return np.array(["abcde.".index(label) for label in labels], dtype=np.int32)


@pytest.mark.parametrize(
    ("labels", "window", "expected", "underranking"),
    [
        ("abcc", 2, [1, 3, 2, 4], Fraction(3, 2)),
        ("cdaacbe", 4, [1, 3, 2, 6, 5, 4, 7], Fraction(3, 2)),
        ("aaabbc", 2, [1, 4, 2, 5, 3, 6], Fraction(5, 3)),
        ("aa..b", 2, [1, 3, 2, 4, 5], Fraction(3, 2)),
        ("...ab", 3, [1, 2, 3, 4, 5], 1),
    ],
)
def test_known_orders(labels, window, expected, underranking):
    order = order_of(spacer(1, window).fit(table("xy")), labels)
    assert [item + 1 for item in order] == expected
    assert underranking_of(order) == underranking


def test_a_greedy_pass_does_worse():
    assert greedy_order("abcc", 1, 2, 4) == [0, 1, 2, 3]
    assert underranking_of(greedy_order("cdaacbe", 1, 4, 7)) == Fraction(7, 4)


@pytest.mark.parametrize("seed", range(3))
def test_equals_brute_force(seed):
    outcomes = set()
    for labels, max_count, window, k in small_cases(seed, 80):
        reranker = spacer(max_count, window, k=k).fit(table("xy"))
        if (expected := best_spaced_order(labels, max_count, window, k)) is None:
            with pytest.warns(RankingWarning, match="Spacing fails in 1 of 1 list"):
                assert order_of(reranker, labels) == greedy_order(labels, max_count, window, k)
        else:
            assert order_of(reranker, labels) == expected, (labels, max_count, window, k)
        lists = Lists(codes_of(labels), np.array([0, len(labels)]))
        outcomes.add(spaced_order(lists, Spacing(max_count, window, 5, np.array([k])))[1][0])
    assert outcomes >= {OPTIMAL, IMPOSSIBLE}


def test_a_list_that_the_kernel_cannot_prove_goes_to_the_solver():
    # The best three rows need no move, and leave nothing to put between the c's.
    lists = Lists(codes_of("abccc"), np.array([0, 5]))
    assert spaced_order(lists, Spacing(1, 2, 5, np.array([4])))[1].tolist() == [UNDECIDED]
    reranker = spacer(k=4).fit(table("abccc"))
    assert order_of(reranker, "abccc") == best_spaced_order("abccc", 1, 2, 4) == [0, 2, 1, 3, 4]


@ignore_ranking_warnings
def test_equals_a_max_share_on_every_label():
    for labels, max_count, window, k in small_cases(3, 60, "abcdef", longest=25):
        shares = dict.fromkeys("abcdef", max_count / window)
        by_share = OptimalReRanker("seller", max_share=shares, window=window, k=k)
        expected = order_of(by_share.fit(table("abcdef")), labels)
        assert order_of(spacer(max_count, window, k=k).fit(table("x")), labels) == expected


def test_both_checks_of_a_ranking_equal_a_plain_count():
    rng = np.random.default_rng(4)
    for _, max_count, window, k in small_cases(4, 40):
        ranked = ["".join(rng.choice(list("aaabbc."), n)) for n in rng.integers(1, 12, 8)]
        codes, offsets = codes_of("".join(ranked)), np.cumsum([0, *map(len, ranked)])
        depth = np.array([min(len(one), k) * (len(one) >= window) for one in ranked])
        spacing = Spacing(max_count, window, 5, depth)
        spans = recount_spacing(codes, offsets, spacing)
        found = find_crowding(Lists(codes, offsets), np.arange(len(codes)), spacing)
        for query, labels in enumerate(ranked):
            ends, over, avoidable = range(window, depth[query] + 1), [], []
            for end in ends:
                span = labels[end - window : end]
                excess = {label: span.count(label) - max_count for label in "abc"} | {".": -1}
                over.append(sum(max(one, 0) for one in excess.values()))
                to_blame = over[-1] > 0 if end == window else excess[span[-1]] > 0
                avoidable.append(to_blame and any(excess[one] < 0 for one in labels[end:]))
            own = spans.query == query
            assert spans.last[own].tolist() == list(ends)
            assert spans.over[own, 0].tolist() == over
            assert spans.avoidable[own].tolist() == avoidable
            for first, marks in zip(found, (over, avoidable), strict=True):
                marked = (end for end, mark in zip(ends, marks, strict=True) if mark)
                assert first[query] == next(marked, 0)


def test_a_list_that_runs_out_breaks_the_cap_as_late_as_it_can():
    X = table("aaaab")
    reranker = spacer().fit(X)
    with pytest.warns(RankingWarning, match="Spacing fails.*ranks 3 to 4"):
        ranked = [X["seller"][item] for item in order_of(reranker, "aaaab")]
    assert not run_out_faults(ranked, "window", 2, lambda *_: 0, lambda *_: 1, 5)
    assert audit(reranker, X).lists["status"].tolist() == ["exhausted"]


def test_a_list_shorter_than_the_window_is_left_alone():
    with pytest.warns(RankingWarning, match="shorter than window=4 in 1 of 1 list"):
        assert order_of(spacer(1, 4).fit(table("x")), "aab") == [0, 1, 2]


def test_max_underranking_comes_first():
    X = table("aaabbc")
    reranker = spacer(max_underranking=1.5).fit(X)
    with pytest.warns(RankingWarning, match="max_underranking=1.5.*No ranking meets"):
        order = order_of(reranker, "aaabbc")
    assert order == literal_limit([0, 3, 1, 4, 2, 5], Fraction(3, 2))
    assert audit(reranker, X).lists["status"].tolist() == ["limited"]


@ignore_ranking_warnings
@pytest.mark.parametrize("n_sellers", [3, 6, 200])
@pytest.mark.parametrize(
    "params", [{"k": 7}, {"k": 7, "max_count": 2, "max_underranking": 1.6}, {"k": None}]
)
def test_every_route_gives_the_same_order(n_sellers, params):
    rng = np.random.default_rng(n_sellers)
    n_lists, n_items = 6, 120 if params["k"] else 30
    sellers = rng.integers(n_sellers, size=n_items).astype(float)
    sellers[rng.random(n_items) < 0.4] = 0
    sellers[:2] = np.nan
    # Seller 0 fills the top of some lists, so that pruning has to look further.
    scores = rng.integers(20, size=(n_lists, n_items)) + np.outer(np.arange(6) * 5.0, sellers == 0)
    reranker = spacer(window=3, **params).fit(table("x"))
    orders = np.array([reranker.argsort(row, sellers) for row in scores])
    for k in (2, 7, 12):
        assert np.array_equal(reranker.top_k(scores, sellers, k), orders[:, :k])
    each_list = np.tile(sellers, (n_lists, 1))
    assert np.array_equal(reranker.top_k(scores, each_list, 7), orders[:, :7])
    X = pd.DataFrame({"seller": each_list.ravel(), "score": scores.ravel()})
    predicted = reranker.predict(X, qid=np.arange(n_lists).repeat(n_items))
    assert np.array_equal((-predicted).reshape(n_lists, -1).argsort(), orders)


@pytest.mark.slow
@ignore_ranking_warnings
def test_a_batch_large_enough_to_compile_equals_brute_force():
    cases = [labels for labels, *_ in small_cases(5, 200) if len(labels) >= 6]
    X = pd.concat(table(labels).assign(query=number) for number, labels in enumerate(cases))
    reranker = spacer(1, 3, k=6, query_col="query").fit(X)
    expected = [best_spaced_order(one, 1, 3, 6) or greedy_order(one, 1, 3, 6) for one in cases]
    with scale_jit_work(np.inf):
        ranks = reranker.transform(X).groupby("query")["fair_rank"]
    assert [rank.to_numpy().argsort().tolist() for _, rank in ranks] == expected


def test_top_k_warns_below_the_spaced_ranks():
    with pytest.warns(RankingWarning, match="constrains only the top 2"):
        top = spacer(k=2).fit(table("x")).top_k([5, 4, 3, 2, 1], list("aaabc"), 4)
    assert top.tolist() == [0, 3, 1, 2]


def test_any_number_of_labels():
    X = table([f"seller {number // 2}" for number in range(80_000)])
    reranker = spacer(k=4).fit(X)
    assert reranker.top_k(X["score"], X["seller"]).tolist() == [0, 2, 1, 3]
    assert reranker.max_count_["seller 39999"] == 1


def test_ids_that_differ_in_case_are_two_labels():
    with pytest.warns(RankingWarning, match="differ only in case"):
        assert order_of(spacer().fit(table("x")), "aAb") == [0, 1, 2]


def test_audit():
    X = table("aaabbc")
    reranker = spacer().fit(X)
    report = audit(reranker, X)
    assert report.passed
    assert "in every window of 2 ranks within the top 6" in report.findings[0]
    assert report.groups["cap_enforced"].tolist() == [0.5] * 3
    assert report.seats[["ranks", "min_count", "max_count"]].to_numpy().tolist() == [[2, 0, 1]]

    given = audit(reranker, X, rank=np.arange(1, 7))
    assert given.lists["status"].tolist() == ["broken"]
    assert "ranks 1 to 2, where label a has 2 seats and may have 1" in given.findings[0]
    assert "3 rows could have taken a seat" in given.findings[0]
    # No row is left to part the c's, but another order would have.
    assert audit(reranker, table("abcc"), rank=[1, 2, 3, 4]).lists["status"].tolist() == ["broken"]


def test_scorers_explain_and_plots():
    X = table("aaabbc")
    reranker = spacer().fit(X)
    assert abs(make_ranking_scorer("underranking")(reranker, X)) == pytest.approx(5 / 3)
    assert make_ranking_scorer("representation", k=2, group="b")(reranker, X) > 0
    assert 0 < reranker.score(X) < 1
    assert explain(reranker, X, 2).fair_rank == 5
    pyplot = pytest.importorskip("matplotlib.pyplot")
    display = RankingDisplay.from_estimator(reranker, X)
    pyplot.close("all")
    assert set(display.bounds["upper"]) == {0.5}


def test_pickle_clone_and_refit():
    X, expected = table("aaabbc"), [0, 3, 1, 4, 2, 5]
    reranker = spacer().fit(X)
    assert order_of(pickle.loads(pickle.dumps(reranker)), "aaabbc") == expected
    assert order_of(clone(reranker).fit(X), "aaabbc") == expected
    # A parameter has no effect until the next fit.
    reranker.set_params(max_count=None, window=6, k=6, protected="c")
    assert order_of(reranker, "aaabbc") == expected
    assert order_of(reranker.fit(X), "aaabbc") == list(range(6))
    reranker.set_params(max_count=1, window=2, protected=None)
    assert order_of(pickle.loads(pickle.dumps(reranker.fit(X))), "aaabbc") == expected


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"window": None}, "needs a window.*set window=2"),
        ({"max_count": 0}, "max_count must be a whole number, 1 or more"),
        ({"max_count": {"a": 1}}, "max_count must be a whole number"),
        ({"window": 5, "k": 4}, "holds no full window.*Lower window"),
        ({"k": 10_001}, "With max_count.*up to 10,000"),
        ({"protected": np.array(["a", "b"])}, "does not go with protected"),
        ({"delta": 0.1}, "does not go with delta"),
        ({"bound": "both"}, "does not go with bound"),
        ({"min_share": {"a": 0.5}}, "does not go with min_share"),
        ({"max_share": {"a": 0.5}}, "does not go with max_share"),
        ({"constraint": "block"}, "does not go with constraint"),
        ({"base": "list"}, "does not go with base"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        spacer(**params).fit(table("aabb"))


def test_messages_offer_quotas_and_spacing():
    both = r"QuotaReRanker.*OptimalReRanker\(column, max_count="
    with pytest.raises(ValueError, match=both):
        FairReRanker("seller").fit(table(range(1500)))
    with pytest.raises(ValueError, match=both):
        OptimalReRanker("seller", max_share=0.5).fit(table("aabb"))
