"""A ScoreMatrix with `ids` gives the results of the dense matrix that masks every other item."""

import pickle
import tracemalloc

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
from skfairrank.model_selection import make_ranking_scorer, tradeoff_curve
from tests.helpers import may_warn, with_warnings

N_USERS, N_CANDIDATES, N_ITEMS = 12, 20, 150
USERS = [f"u{number}" for number in range(N_USERS)]
RERANKERS = {
    "fair": FairReRanker("tail", protected=True, k=6, delta=0.2),
    "band": FairReRanker("genre", k=6, base="list", tie_col="lot", max_underranking=1.4),
    "binomial": FAIRReRanker("tail", protected=True, k=8, delta=0.3, ascending=True),
    "celis": CelisReRanker("genre", k=6, delta=0.05),
    "optimal": OptimalReRanker("tail", protected=True, k=6, delta=0.1),
    "spacing": OptimalReRanker("seller", max_count=1, window=3, k=6),
    "quotas": QuotaReRanker(
        [Quota("tail", True), Quota("tags", "x", min_count=1), Quota("seller", max_count=1)],
        k=4,
        n_pages=2,
        delta=0.2,
    ),
    "reserves": ReserveReRanker([Reserve("open", 3), Reserve("tail", 3, "tail", True)]),
}
each_reranker = pytest.mark.parametrize("name", RERANKERS)


def example(seed=0, ties=False):
    """Return candidates with padding and masks, the same as a dense matrix, and y.

    With `ties`, each user's candidates are in the order of the items, so that ties fall alike.
    """
    random = np.random.default_rng(seed)
    items = pd.DataFrame(
        {
            "tail": random.random(N_ITEMS) < 0.3,
            "genre": random.choice(list("abc"), N_ITEMS),
            "seller": random.integers(12, size=N_ITEMS),
            "tags": [list(random.choice(list("xyz"), random.integers(3))) for _ in range(N_ITEMS)],
            "lot": random.integers(3, size=N_ITEMS),
        }
    )
    ids = np.array([random.permutation(N_ITEMS - 1)[:N_CANDIDATES] for _ in USERS])
    ids = np.sort(ids) if ties else ids
    scores = random.standard_normal(ids.shape) - items["tail"].to_numpy()[ids]
    scores = scores.round() if ties else scores
    scores[random.random(ids.shape) < 0.1] = -np.inf
    ids[random.random(ids.shape) < 0.1], ids[3], ids[5, 4:] = -1, -1, -1
    scores[ids < 0] = random.choice([9, -9, np.nan, np.inf, np.finfo("f4").min], (ids < 0).sum())
    dense = np.full((N_USERS, N_ITEMS), -np.inf)
    dense[np.nonzero(ids >= 0)[0], ids[ids >= 0]] = scores[ids >= 0]
    y = random.integers(1, 4, dense.shape) * (random.random(dense.shape) < 0.03 + 0.4 * (dense > 0))
    y[8], y[9] = 0, dense[9] == -np.inf
    own = ScoreMatrix(scores, items, ids=ids, qid=USERS)
    return own, ScoreMatrix(dense, items, qid=USERS), y


@pytest.fixture(params=[(0, False, 2**18), (1, True, 320)], ids=["one batch", "ties, batches"])
def case(request, monkeypatch):
    seed, ties, n_cells = request.param
    monkeypatch.setattr(_cells, "BATCH_CELLS", n_cells)
    return example(seed, ties)


@may_warn
@each_reranker
def test_fit_and_top_k(name, case):
    own, dense, _ = case
    ours, theirs = clone(RERANKERS[name]).fit(own), clone(RERANKERS[name]).fit(dense)
    assert ours.base_share_ == theirs.base_share_
    drop = [{"k": 8, "over_cap": "drop"}] * (name == "quotas")
    for options in [{}, {"k": 3}, {"k": 25, "n_jobs": 2}, *drop]:
        top, warned = with_warnings(ours.top_k, own, fill=-7, **options)
        expected, expected_warned = with_warnings(theirs.top_k, dense, fill=-7, **options)
        assert top.tolist() == expected.tolist()
        # Which of two warnings a top 3 gets depends on which users share a batch.
        if options != {"k": 3} or len(_cells.user_batches(own)) == 1:
            assert sorted(warned) == sorted(expected_warned)
    # One user at a time, as a server asks, reads fewer items than the catalogue has.
    one_by_one = [ours.top_k(own[user], fill=-1)[0].tolist() for user in range(N_USERS)]
    assert one_by_one == theirs.top_k(dense, fill=-1).tolist()


@may_warn
@each_reranker
@pytest.mark.slow
def test_the_scorers(name, case):
    own, dense, y = case
    reranker, weights = clone(RERANKERS[name]).fit(own), np.arange(N_USERS) % 3
    of_the_top = ["underranking", "representation", "ndcg", "precision"]
    for metrics, options in [(of_the_top, {"k": 3}), ([*of_the_top, "parity", "impact_ratio"], {})]:
        scorer = make_ranking_scorer(metrics, group=True, column="tail", **options)
        found = scorer(reranker, own, sparse.coo_matrix(y), sample_weight=weights)
        assert found == pytest.approx(scorer(reranker, dense, y, sample_weight=weights))
    assert reranker.score(own, y) == pytest.approx(reranker.score(dense, y))
    assert reranker.score(own) == pytest.approx(reranker.score(dense))


@may_warn
@each_reranker
@pytest.mark.parametrize("given", [False, True], ids=["ours", "top="])
@pytest.mark.slow
def test_the_audit(name, given, case):
    own, dense, y = case
    reranker = clone(RERANKERS[name]).fit(own)
    other = FairReRanker("genre", k=6, delta=0.1).fit(own)
    top = other.top_k(own, k=12, fill=-1) if given else None
    found, expected = (audit(reranker, X, y, top=top) for X in (own, dense))
    assert str(found) == str(expected)
    tables = [key for key, value in vars(expected).items() if isinstance(value, pd.DataFrame)]
    assert "lists" in tables
    for key in tables:
        # Rows that a table ranks as equal stay in the order of the candidates.
        pd.testing.assert_frame_equal(getattr(found, key), getattr(expected, key), check_like=True)


@may_warn
@pytest.mark.slow
def test_the_curve_a_search_and_the_plot():
    (own, dense, y), reranker, deltas = example(), RERANKERS["fair"], [-0.1, 0.3]
    for cv in (None, 2):
        found = tradeoff_curve(reranker, own, sparse.csr_matrix(y), deltas=deltas, cv=cv)
        pd.testing.assert_frame_equal(
            found, tradeoff_curve(reranker, dense, y, deltas=deltas, cv=cv)
        )
    search = GridSearchCV(reranker, {"delta": deltas}, cv=2, error_score="raise")
    found, expected = (clone(search).fit(X, y).cv_results_["mean_test_score"] for X in (own, dense))
    assert found == pytest.approx(expected)
    fitted = clone(reranker).fit(own)
    found, expected = (RankingDisplay.from_estimator(fitted, X).figure_ for X in (own, dense))
    assert len(found.axes) == len(expected.axes)
    lines = [
        [line.get_xydata() for ax in one.axes for line in ax.lines] for one in (found, expected)
    ]
    assert lines[0]
    np.testing.assert_equal(*lines)


def test_equal_scores_keep_the_order_of_the_candidates():
    matrix = ScoreMatrix([[1, 1, 1, 1]], list("ababab"), ids=[[5, 0, 3, 2]])
    assert FairReRanker(protected="a", k=4).fit(matrix).top_k(matrix).tolist() == [[5, 0, 3, 2]]


def test_padding_needs_no_score():
    for scores in ([[1, 2, None]], np.ma.masked_equal([[1, 2, 9]], 9)):
        matrix = ScoreMatrix(scores, list("abab"), ids=[[0, 3, -1]])
        assert FairReRanker(protected="a", k=2).fit(matrix).top_k(matrix).tolist() == [[3, 0]]


@may_warn
@pytest.mark.parametrize("container", [np.array, sparse.csr_matrix])
@pytest.mark.parametrize(
    ("scores", "ids"),
    [([4, 3, -np.inf, -np.inf], None), ([4, 3, *[-np.inf] * 38], None), ([3, 4], [[1, 0]] * 2)],
    ids=["masked", "masked and pruned", "not retrieved"],
)
def test_a_relevant_item_outside_the_list_counts_as_missed(scores, ids, container):
    n_items = max(len(scores), 4)
    matrix = ScoreMatrix([scores] * 2, np.arange(n_items) % 2, ids=ids)
    y = np.zeros((2, n_items))
    y[0, :4], y[1, 3] = [1, 0, 1, 1], 1
    y, first = container(y), 1 / (1 + 1 / np.log2(3))  # 0.613, and the second user has 0
    reranker = FairReRanker(protected=0, k=2).fit(matrix)
    report = audit(reranker, matrix, y)
    assert report.lists["ndcg"].tolist() == pytest.approx([first, 0])
    assert "no relevant" not in str(report)
    assert reranker.score(matrix, y) == pytest.approx(first / 2)
    assert make_ranking_scorer("ndcg")(reranker, matrix, y) == pytest.approx(first / 2)
    assert tradeoff_curve(reranker, matrix, y, deltas=[0])["ndcg"][0] == pytest.approx(first / 2)


@pytest.mark.filterwarnings("error")
def test_a_label_that_no_candidate_has_gives_no_warning():
    matrix = ScoreMatrix([[4, 3, 2, 1]], list("ababc"), ids=[[0, 1, 2, 3]])
    reranker = FairReRanker(k=2, delta=0.5).fit(matrix)
    assert reranker.top_k(matrix).tolist() == [[0, 1]]
    assert reranker.score(matrix) == 1


def test_arrays_are_not_copied_and_rows_keep_their_ids():
    scores, ids = np.array([[2, 1], [3, np.finfo("f4").min]], "f4"), np.array([[4, 1], [0, -1]])
    matrix = ScoreMatrix(scores, list("ababa"), ids=ids, qid=["ann", "bob"])
    assert matrix.scores is scores and matrix.ids is ids and matrix.shape == (2, 2)
    part = pickle.loads(pickle.dumps(matrix[[False, True], ...]))
    assert (part.ids.tolist(), list(part.qid), part.shape) == ([[0, -1]], ["bob"], (1, 2))
    assert repr(part) == "ScoreMatrix(1 users x 2 candidates of 5 items)"


def test_a_pickle_from_before_ids_opens():
    old = ScoreMatrix([[4, 3, 2, 1]], list("aabb"))
    del old.ids, old.n_items
    matrix = pickle.loads(pickle.dumps(old))[:1]
    assert FairReRanker(protected="b", k=2).fit(matrix).top_k(matrix).tolist() == [[0, 2]]


@may_warn
@pytest.mark.slow
def test_the_dense_matrix_is_never_built():
    n_users, n_items = 2000, 50_000
    ids = np.arange(n_users)[:, None] * 7 + np.arange(8) * 1001
    matrix = ScoreMatrix(np.tile(np.arange(8), (n_users, 1)), np.arange(n_items) % 3, ids=ids)
    y, reranker = sparse.eye(n_users, n_items), FairReRanker(protected=0, k=3)
    tracemalloc.start()
    try:
        audit(reranker.fit(matrix), matrix, y, top=reranker.top_k(matrix))
        tradeoff_curve(reranker, matrix, y, deltas=[0], cv=2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < n_users * n_items / 4  # a quarter of a byte for each cell


def two_users(ids, scores=((2, 1), (2, 1))):
    return ScoreMatrix(scores, list("abab"), ids=ids, qid=["ann", "bob"])


@pytest.mark.parametrize(
    "ids", [np.uint8([[3, 0], [1, 2]]), pd.DataFrame([[3, 0], [1, 2]], dtype="Int64")]
)
def test_other_integers_as_ids(ids):
    matrix = two_users(ids)
    assert FairReRanker(protected="a", k=2).fit(matrix).top_k(matrix).tolist() == [[3, 0], [1, 2]]


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        ([[0, 1]], r"the shape of scores, \(2, 2\); got \(1, 2\)"),
        ([0, -1], r"the shape of scores.*user 'ann'"),
        ([[0, 1], [2]], r"the shape of scores.*user 'bob'"),
        ([[0, 1], [2, 0.5]], "0.5 of user 'bob' is not an integer"),
        ([[0, 1], [2, np.nan]], "nan of user 'bob' is not an integer"),
        (np.eye(2), "1.0 of user 'ann' is not an integer"),
        (np.eye(2, dtype=bool), "True of user 'ann' is not an integer"),
        ([[0, 1], [2, "B07"]], "'B07' of user 'bob' is not an integer"),
        (np.ma.masked_equal([[0, 1], [2, 3]], 3), "None of user 'bob' is not an integer"),
        (pd.DataFrame([[0, 1], [2, None]], dtype="Int64"), "<NA> of user 'bob' is not an integer"),
        ([[0, 1], [2, 4]], "4 of user 'bob' is out of range.*0 to 3"),
        ([[0, 1], [2, -2]], "-2 of user 'bob' is out of range"),
        ([[-1, -1], [2, 2]], "2 of user 'bob' is repeated"),
    ],
)
def test_bad_ids(ids, message):
    with pytest.raises(ValueError, match=message):
        two_users(ids)


def test_other_errors_name_the_user_and_the_item_or_point_to_ids():
    matrix = two_users([[3, 0], [1, -1]])
    fitted, labels = FairReRanker(protected="a", k=2).fit(matrix), np.zeros((30, 20))
    for call, message in [
        (lambda: fitted.top_k(matrix), "User 'bob' has 1 item.*k=2.*fill=-1"),
        (lambda: fitted.top_k(two_users(matrix.ids, [[2, 1], [np.nan, 1]])), "'bob' for item 1"),
        (lambda: fitted.score(matrix, np.ones((2, 2))), r"in the shape \(2, 4\)"),
        (lambda: audit(fitted, matrix, top=[[3, 1], [1, -1]]), "item 1 of user 'ann'.*candidate"),
        (lambda: ScoreMatrix(sparse.eye(4), list("abab")), "ids=ids"),
        (lambda: ScoreMatrix(matrix.scores, list("abab")), "ids=ids"),
        (lambda: ScoreMatrix(labels, labels), "ids=ids"),
        (lambda: clone(fitted).fit(labels, sensitive_features=labels), "ids="),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()
