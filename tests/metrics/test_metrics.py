import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import entropy
from sklearn.metrics import ndcg_score

from skfairrank import metrics
from skfairrank.exceptions import RankingWarning
from skfairrank.metrics import exposure, ndcg, ndkl, parity, precision, representation, underranking

# In fair order, the original ranks are 1, 5, 2, 3, 6, 4 and the groups a, b, a, a, b, a.
FAIR, ORIGINAL, GROUP = [1, 3, 4, 6, 2, 5], [1, 2, 3, 4, 5, 6], list("aaaabb")


def test_values_worked_out_on_paper():
    assert underranking(FAIR, ORIGINAL) == 1.5
    assert underranking(FAIR, ORIGINAL, k=1) == 1
    assert underranking([3, 1, 2], [1, 2, 3], k=1) == 3  # k counts original ranks
    assert representation(FAIR, GROUP, "b", k=4) == 1 / 4
    assert representation(FAIR, GROUP, "b", start=2, k=5) == 2 / 4
    assert representation(FAIR, GROUP, ["a", "b"], k=99) == 1
    assert precision(FAIR, ORIGINAL, k=3) == 2 / 3
    assert parity(FAIR, GROUP, k=4) == pytest.approx((1 / 4) / (2 / 6))
    assert exposure([1, 3, 2], list("aab")).to_dict() == {"a": 0.75, "b": 1 / math.log2(3)}
    assert exposure([1, 3, 2], list("aab"), k=1).to_dict() == {"a": 0.5, "b": 0}
    assert ndkl([1, 2], list("ab")) == pytest.approx(math.log(2) / (1 + 1 / math.log2(3)))
    assert ndkl([1, 2, 3], list("aaa")) == pytest.approx(0, abs=1e-15)


@pytest.fixture(scope="module")
def lists():
    random = np.random.default_rng(0)
    ids = random.permutation(np.repeat(list("zyxwvuts"), [1, 2, 3, 5, 9, 20, 40, 70]))
    frame = pd.DataFrame({"query": ids, "y": random.integers(4, size=len(ids))})
    frame["group"] = random.choice(
        np.array(["a", "b", "c", None]), len(ids), p=[0.5, 0.3, 0.1, 0.1]
    )
    for name in ("fair", "original"):
        frame[name] = pd.Series(random.random(len(ids))).groupby(ids).rank().astype(int)
    return frame


def literal(rows, k):
    rows = rows.sort_values("fair")
    top, groups = rows.head(k), rows["group"].fillna("none")
    weights = [1 / math.log2(t + 1) for t in top["fair"]]
    shares = groups.value_counts(normalize=True)
    divergence = [
        entropy([(groups[:t] == g).sum() for g in shares.index], shares) for t in top["fair"]
    ]
    return {
        "underranking": max(r.fair / r.original for r in rows.itertuples() if r.original <= k),
        "representation": (top["group"] == "b").mean(),
        "precision": (top["original"] <= k).mean(),
        "parity": min(
            ((top["group"] == g).mean() / shares[g] for g in shares.index if g != "none"), default=1
        ),
        "ndkl": np.average(divergence, weights=weights),
        "ndcg": ndcg_score([rows["y"]], [-rows["fair"]], k=k)
        if len(rows) > 1
        else float(rows["y"].any()),
    }


@pytest.mark.parametrize("k", [1, 4, 25, 1000])
@pytest.mark.slow
def test_many_lists_equal_their_definitions(lists, k, tables):
    expected = pd.DataFrame({q: literal(rows, k) for q, rows in lists.groupby("query")}).T
    table = tables.make(lists.fillna({"group": ""}))
    column = {
        name: table[:, tables.key(name)] if tables.kind == "numpy" else table[name]
        for name in lists
    }
    fair, original, group = column["fair"], column["original"], column["group"]
    calls = [(underranking, original), (precision, original), (ndcg, column["y"])]
    for metric, *args in [*calls, (representation, group, "b"), (parity, group), (ndkl, group)]:
        wanted = expected[metric.__name__]
        found = metric(fair, *args, k=k, qid=column["query"], per_query=True)
        assert found.index.tolist() == wanted.index.tolist()
        np.testing.assert_allclose(found, wanted, atol=1e-12)
        overall = wanted.max() if metric is underranking else wanted.mean()
        assert metric(fair, *args, k=k, qid=column["query"]) == pytest.approx(overall)
    sizes = lists.groupby("query").size().clip(upper=k)
    assert (expected["precision"] >= sizes // expected["underranking"] / sizes).all()


def test_exposure_over_many_lists(lists):
    expected = (
        (1 / np.log2(lists["fair"] + 1)).groupby([lists["query"], lists["group"]]).mean().unstack()
    )
    arguments = lists["fair"], lists["group"]
    np.testing.assert_allclose(exposure(*arguments, qid=lists["query"], per_query=True), expected)
    assert exposure(*arguments, qid=lists["query"]).to_dict() == pytest.approx(
        expected.mean().to_dict()
    )


@pytest.mark.parametrize(
    ("gain", "of"), [("exp", np.exp2), ("exp_minus_one", lambda y: 2.0**y - 1)]
)
def test_gains_agree_with_scikit_learn(gain, of):
    y = np.array([0, 3, 1, 0.5, 2, 0])
    assert ndcg(FAIR, y, k=4, gain=gain) == pytest.approx(
        ndcg_score([of(y)], [-np.array(FAIR)], k=4)
    )


def test_gains_do_not_overflow():
    y = np.array([0, 3, 1, 0.5, 2, 0])
    expected = ndcg(FAIR, y, gain="exp")
    both = ndcg(
        FAIR * 2, [*(y + 5000), *(y - 5000)], gain="exp", qid=[0] * 6 + [1] * 6, per_query=True
    )
    np.testing.assert_allclose(both, expected)
    assert ndcg(FAIR, y + 5000, gain="exp_minus_one") == pytest.approx(expected)
    assert ndcg(FAIR, y * 5e307) == pytest.approx(ndcg(FAIR, y))
    assert ndcg([3, 1, 2], [np.inf, 1, -np.inf], gain="exp") == 0.5


def test_nothing_relevant_is_zero():
    assert ndcg([1, 2], [0, 0]) == ndcg([1], [0], gain="exp_minus_one") == 0


@pytest.mark.parametrize("gain", ["linear", "exp_minus_one"])
def test_negative_relevance(gain):
    with pytest.raises(ValueError, match=r"negative or infinite in 1 of 2.*gain='exp'"):
        ndcg([1, 2], [1, -1], gain=gain)


@pytest.mark.parametrize("ranks", [[0, 1, 2], [1, 1, 2], [1, 2, 4], [1, 2.5, 3], [-1, -2, -3]])
def test_what_is_not_a_ranking_is_refused(ranks):
    with pytest.raises(ValueError, match=r"fair_rank is .*once each.*qid="):
        underranking(ranks, [1, 2, 3])
    with pytest.raises(ValueError, match="original_rank is"):
        precision([1, 2, 3], ranks, k=2)


def test_no_rows():
    with pytest.raises(ValueError, match="no rows"):
        underranking([], [])


def test_a_group_that_is_not_there():
    with pytest.warns(RankingWarning, match="No row has the label 'c'"):
        assert representation(FAIR, GROUP, "c") == 0
    with pytest.raises(ValueError, match="'b' and 'B'"):
        representation(FAIR, GROUP, "B")


def test_a_list_that_ends_before_start_is_left_out():
    arguments, qid = ([1, 1, 2], list("aab"), "b"), [0, 1, 1]
    assert representation(*arguments, start=2, qid=qid) == 1
    np.testing.assert_array_equal(
        representation(*arguments, start=2, qid=qid, per_query=True), [np.nan, 1]
    )
    with pytest.raises(ValueError, match="start=3 is past"):
        representation(*arguments, start=3, qid=qid)


def test_mean_relevance_and_ndcg_loss_by_query():
    random = np.random.default_rng(0)
    y = random.integers(4, size=(5, 12))
    before, after = (random.random(y.shape).argsort().argsort() + 1 for _ in range(2))
    options = {"k": 4, "qid": np.arange(5).repeat(12)}
    loss = ndcg_score(y, -before, k=4) - ndcg_score(y, -after, k=4)
    assert metrics.ndcg_loss(after.ravel(), before.ravel(), y.ravel(), **options) == pytest.approx(
        loss
    )
    top_only = np.where(after <= 4, after, np.nan).ravel()
    found = metrics.mean_relevance(top_only, y.ravel(), **options, per_query=True)
    assert found.tolist() == [row[ranks <= 4].mean() for row, ranks in zip(y, after, strict=True)]
