"""The audit and the plot of a ScoreMatrix equal those of its long table, in batches of any size."""

import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skfairrank import (
    CelisReRanker,
    FAIRReRanker,
    FairReRanker,
    OptimalReRanker,
    Quota,
    QuotaReRanker,
    Reserve,
    ReserveReRanker,
    ScoreMatrix,
)
from skfairrank._input import _cells
from skfairrank.inspection import RankingDisplay, audit
from skfairrank.inspection._audit import _input
from skfairrank.model_selection import make_ranking_scorer, refit_within

pytestmark = pytest.mark.filterwarnings("ignore::skfairrank.exceptions.RankingWarning")

N_USERS, N_ITEMS = 7, 24
RERANKERS = {
    "fair": FairReRanker("tail", protected=True, k=6),
    "fair, part of a block": FairReRanker("tail", protected=True, k=6, eps=1, tie_col="age"),
    "fair, band by list": FairReRanker("kind", delta=0.3, k=8, base="list"),
    "binomial": FAIRReRanker("tail", protected=True, p=0.6, k=6, max_underranking=1.5),
    "celis, cap by list": CelisReRanker(
        "tail", protected=False, bound="upper", delta=0.3, k=6, base="list"
    ),
    "celis, band": CelisReRanker("kind", delta=0.1, k=None),
    "optimal": OptimalReRanker("tail", min_share={True: 0.5}, k=6, window=4),
    "spacing": OptimalReRanker("seller", max_count=1, window=3, k=6),
    "quotas": QuotaReRanker(
        [
            Quota("tail", True, min_count=3),
            Quota("genres", "x", min_count=2),
            Quota("seller", max_count=1),
        ],
        k=5,
    ),
    "quotas by list": QuotaReRanker(
        [Quota("kind"), Quota("genres", "z"), Quota("tail", True)], delta=0.2, k=5, base="list"
    ),
    "quota band": QuotaReRanker([Quota("kind")], delta=0.1, k=6),
    "reserves": ReserveReRanker(
        [
            Reserve("open", 3, quotas=[Quota("kind", "b", min_count=1)]),
            Reserve("tail", 2, "tail", True),
        ]
    ),
}


def example(seed):
    """Return a matrix with ties and masks, its relevance, and its long table."""
    rng = np.random.default_rng(seed)
    items = pd.DataFrame(
        {
            "tail": np.arange(N_ITEMS) % 3 == 0,
            "kind": ["gone", *rng.choice([*"aaabbc"], N_ITEMS - 2), None],
            "seller": np.arange(N_ITEMS) % 12,
            "genres": [[*rng.choice([*"xyz"], rng.integers(3))] for _ in range(N_ITEMS)],
            "age": rng.integers(2, size=N_ITEMS),
        }
    )
    scores = rng.integers(8, size=(N_USERS, N_ITEMS)) - 2.0 * items["tail"].to_numpy()
    masked_share = rng.permutation([0, 0, 0.2, 0.4, 0.6, 0.85, 1])[:, None]
    scores[rng.random(scores.shape) < masked_share] = -np.inf
    scores[:, 0] = -np.inf  # so the long table has no kind "gone"
    y = rng.integers(3, size=scores.shape) * (rng.random(scores.shape) < 0.2)
    y[scores == -np.inf] = 0  # a masked item that is relevant has no row in the long table
    qid = rng.permutation([*"abcdefg"])
    user, item = np.nonzero(scores > -np.inf)
    long = items.iloc[item].assign(user=qid[user], score=scores[user, item], y=y[user, item])
    long.index = pd.MultiIndex.from_arrays([qid[user], item], names=["user", "item"])
    return ScoreMatrix(scores, items, qid=qid), y, long


def noisy_top(matrix, long, seed, depth):
    """Return a top that ignores the bounds, and the same as a rank for each row of the table."""
    noisy = matrix.scores + np.random.default_rng(seed).normal(size=matrix.shape)
    top = np.argsort(-noisy, axis=1)[:, :depth]
    top[np.take_along_axis(noisy, top, axis=1) == -np.inf] = -1
    rank_of = {
        (user, item): place
        for user, row in zip(matrix.qid, top, strict=True)
        for place, item in enumerate(row, 1)
    }
    return top, [rank_of.get(cell, np.nan) for cell in long.index]


def used_levels(frame):
    """pandas 2.0 infers the type of an empty MultiIndex from levels that no row uses."""
    if isinstance(frame.index, pd.MultiIndex):
        return frame.set_axis(frame.index.remove_unused_levels())
    return frame


def assert_same(found, expected):
    if isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(used_levels(found), used_levels(expected), rtol=1e-12)
        assert found.attrs == expected.attrs
    elif isinstance(expected, dict):
        assert found.keys() == expected.keys()
        assert_same([found[key] for key in expected], list(expected.values()))
    elif isinstance(expected, list | tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    else:
        assert found == expected


def compare(name, seed, given, monkeypatch, users_per_batch, **options):
    matrix, y, long = example(seed)
    reranker = RERANKERS[name]
    top, rank = (None, None)
    if given:
        top, rank = noisy_top(matrix, long, seed, N_ITEMS if name == "celis, band" else 12)
    on_table = clone(reranker).set_params(query_col="user", score_col="score").fit(long)
    expected = audit(on_table, long, long["y"], rank=rank, n_demoted=5, **options)
    fitted = clone(reranker).fit(matrix)
    for n_users in users_per_batch:
        monkeypatch.setattr(_cells, "BATCH_CELLS", n_users * N_ITEMS)
        relevance = sparse.csr_matrix(y) if n_users == 1 else y
        found = audit(fitted, matrix, relevance, top=top, n_demoted=5, **options)
        assert found.findings == expected.findings
        assert_same(found.__getstate__(), expected.__getstate__())
        assert repr(found) == repr(expected)


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("name", RERANKERS)
def test_the_report_is_that_of_the_long_table(name, given, monkeypatch):
    compare(name, 0, given, monkeypatch, [1, 3])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("name", RERANKERS)
def test_it_is_so_on_other_input(name, seed, monkeypatch):
    options = [{"column": "seller"}, {"k": 3}, {"column": "genres"}][seed % 3]
    compare(name, seed, seed % 2, monkeypatch, [1, 2, N_USERS], **options)


@pytest.mark.slow
def test_a_search_s_limits_are_measured_on_the_top_that_is_given(monkeypatch):
    monkeypatch.setattr(_cells, "BATCH_CELLS", 2 * N_ITEMS)
    matrix, y, _ = example(0)
    search = GridSearchCV(
        RERANKERS["fair"],
        {"delta": [0.0]},
        scoring=make_ranking_scorer(["ndcg", "underranking"]),
        refit=refit_within(maximize="ndcg", max_underranking=3),
        cv=2,
    ).fit(matrix, y)
    assert audit(search, matrix).caveat == ""
    worst_first = np.argsort(np.where(matrix.scores > -np.inf, matrix.scores, np.inf), axis=1)
    worst_first[np.take_along_axis(matrix.scores, worst_first, axis=1) == -np.inf] = -1
    report = audit(search, matrix, top=worst_first)
    worst = report.lists["underranking"].max()
    assert any(f"broken on this data, at {worst:.3f}" in text for text in report.findings)
    assert not any("both train and test" in text for text in report.findings)


def test_the_display_is_that_of_the_long_table(monkeypatch):
    pytest.importorskip("matplotlib.pyplot")
    monkeypatch.setattr(RankingDisplay, "plot", lambda self, ax: self)
    monkeypatch.setattr(_cells, "BATCH_CELLS", 2 * N_ITEMS)
    matrix, _, long = example(0)
    top, rank = noisy_top(matrix, long, 0, 12)
    reranker = RERANKERS["fair, band by list"]
    found = RankingDisplay.from_estimator(clone(reranker).fit(matrix), matrix, top=top)
    on_table = clone(reranker).set_params(query_col="user").fit(long)
    assert_same(vars(found), vars(RankingDisplay.from_estimator(on_table, long, rank=rank)))
    assert found.missed[1] == long["user"].nunique()


def test_no_piece_is_kept(monkeypatch):
    monkeypatch.setattr(_cells, "BATCH_CELLS", N_ITEMS)
    kept, most_alive, ranked_batches = [], [], _input.ranked_batches

    def watched(*arguments):
        for batch in ranked_batches(*arguments):
            rows = batch.result.problem.rows
            kept.append([*map(weakref.ref, (batch.result.fair_rank, rows.labels.codes, rows))])
            most_alive.append(sum(any(ref() is not None for ref in refs) for refs in kept))
            yield batch

    monkeypatch.setattr(_input, "ranked_batches", watched)
    matrix, y, _ = example(0)
    report = audit(clone(RERANKERS["fair"]).fit(matrix), matrix, y)
    gc.collect()
    assert len(kept) > 4 and max(most_alive) <= 2
    assert all(ref() is None for refs in kept for ref in refs)
    assert "user, item" in repr(pickle.loads(pickle.dumps(report)))


SMALL = ScoreMatrix(
    np.array([[4, 3, 2, 1], [2, -np.inf, 1, 3], [-np.inf] * 4]),
    pd.DataFrame({"new": [False, False, True, True]}),
    qid=["ann", "bo", "cy"],
)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"top": [[0, 2], [3, 3], [-1, -1]]}, "item 3 of user 'bo' is repeated"),
        ({"top": [[0, 2], [3, 1], [-1, -1]]}, "item 1 of user 'bo' is masked"),
        ({"top": [[0, 2], [3, 0], [0, -1]]}, "item 0 of user 'cy' is masked"),
        ({"top": [[0, 4], [3, 0], [-1, -1]]}, "item 4 of user 'ann' is unknown"),
        ({"top": [[-1, 2], [3, 0], [-1, -1]]}, "item 2 of user 'ann' comes after a negative"),
        ({"top": [[0, 2], [3, -1], [-1, -1]]}, "top has 1 item for user 'bo'.* rank 2"),
        ({"top": [[0, 2], [3, 0]]}, "for each of the 3 users"),
        ({"top": np.zeros((3, 2))}, "integers"),
        ({"rank": [1, 2, 3]}, "cannot go with a ScoreMatrix. Pass top="),
        ({"qid": [1, 2, 3]}, "qid cannot go with a ScoreMatrix"),
        ({"y": np.ones(3)}, "a number for each user and item"),
    ],
)
def test_bad_input_is_refused(arguments, message, monkeypatch):
    monkeypatch.setattr(_cells, "BATCH_CELLS", 4)
    with pytest.raises(ValueError, match=message):
        audit(CelisReRanker("new", protected=True, k=2).fit(SMALL), SMALL, **arguments)


def test_top_needs_a_score_matrix():
    X = SMALL.items.assign(score=SMALL.scores[0])
    with pytest.raises(ValueError, match="needs a ScoreMatrix as X"):
        audit(CelisReRanker("new", protected=True, k=2).fit(X), X, top=[[0, 2]])


def test_a_relevant_item_counts_although_it_is_masked():
    scores = np.array([[4, 3, -np.inf, -np.inf]] * 3)
    matrix = ScoreMatrix(scores, pd.DataFrame({"seller": list("abcd")}))
    reranker = QuotaReRanker([Quota("seller", max_count=1)], k=2).fit(matrix)
    report = audit(reranker, matrix, np.array([[1, 0, 1, 1], [0, 0, 1, 0], [0, 0, 0, 0]]))
    np.testing.assert_allclose(report.lists["ndcg"], [0.613, 0, 0], atol=5e-4)
    assert report._said("no_relevant_rows").startswith("1 of 3 lists has no relevant row")


@pytest.mark.parametrize("over_cap", ["keep", "drop"])
def test_each_users_candidates_give_the_report_of_the_dense_matrix(over_cap):
    rng = np.random.default_rng(0)
    items = pd.DataFrame({"seller": np.arange(30) % 4, "new": np.arange(30) % 5 == 0})
    ids = np.array([rng.permutation(30)[:6] for _ in range(8)])
    ids[2, 4:], scores, dense = -1, rng.random(ids.shape), np.full((8, 31), -np.inf)
    np.put_along_axis(dense, ids, scores, axis=1)  # the padding goes to a spare last column
    ours, theirs = ScoreMatrix(scores, items, ids=ids), ScoreMatrix(dense[:, :30], items)
    quotas = [Quota("seller", max_count=1), Quota("new", True, min_count=1)]
    reranker, y = QuotaReRanker(quotas, k=4).fit(ours), rng.random((8, 30)) < 0.2
    for top in (None, reranker.top_k(ours, fill=-1, over_cap=over_cap)):
        found, expected = (audit(reranker, matrix, y, top=top) for matrix in (ours, theirs))
        assert repr(found) == repr(expected)
        assert_same([found.lists, found.left], [expected.lists, expected.left])


SELLERS = ScoreMatrix(np.arange(6.0, 0, -1)[None], pd.DataFrame({"seller": list("aaabbc")}))


def test_the_seats_that_drop_leaves_empty_are_audited():
    reranker = QuotaReRanker([Quota("seller", max_count=1)], k=4, n_pages=2).fit(SELLERS)
    top = reranker.top_k(SELLERS, k=8, fill=-1, over_cap="drop")
    assert top.tolist() == [[0, 3, 5, -1, 1, 4, -1, -1]]
    report = audit(reranker, SELLERS, top=top)
    assert report.passed and report.findings[0].startswith("3 seats stayed empty")
    assert report.left["fair_rank"].fillna(0).tolist() == [5, 0]
    assert report.groups["share_after"].tolist() == [1 / 3] * 3
    assert report.lists["underranking"].item() == 9 / 3  # the item that is not listed comes ninth
    shares = RankingDisplay(**report._plot_arguments()).after
    np.testing.assert_allclose(shares.loc[4], 1 / 3)


@pytest.mark.parametrize(
    ("top", "words"),
    [([0, 3, -1, -1], "the re-ranker fills 1 seat more"), ([0, 1, 3, -1], "is missed by 1 seat")],
)
def test_a_padded_top_fails_if_it_wastes_a_seat_or_breaks_a_cap(top, words):
    reranker = QuotaReRanker([Quota("seller", max_count=1)], k=4).fit(SELLERS)
    report = audit(reranker, SELLERS, top=[top])
    assert report.lists["status"].item() == "broken" and words in report._said("verdict")
    with pytest.raises(ValueError, match="top has 3 items for user 0"):
        audit(reranker, SELLERS, top=[[0, 3, -1]])


@pytest.mark.slow
@pytest.mark.parametrize(("n_pages", "limit"), [(1, None), (2, 1.5), (3, None), (None, 2)])
def test_the_output_of_drop_is_never_broken_in_batches_of_any_size(n_pages, limit, monkeypatch):
    matrix, y, _ = example(n_pages or 0)
    quotas = [Quota("kind", max_count=1), Quota("tail", True, min_count=1)]
    reranker = QuotaReRanker(quotas, k=5, n_pages=n_pages, max_underranking=limit).fit(matrix)
    top = reranker.top_k(matrix, k=5 * (n_pages or N_ITEMS), fill=-1, over_cap="drop")
    report = audit(reranker, matrix, y, top=top)
    assert "broken" not in set(report.lists["status"]) and "stayed empty" in report.findings[0]
    assert report.groups["n_rows"].sum() == np.isfinite(matrix.scores).sum()
    monkeypatch.setattr(_cells, "BATCH_CELLS", N_ITEMS)
    assert repr(audit(reranker, matrix, y, top=top)) == repr(report)
