"""Everything measured on a ScoreMatrix equals the same on its long table."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold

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
from skfairrank.inspection import TradeoffDisplay, audit
from skfairrank.model_selection import make_ranking_scorer, refit_within, tradeoff_curve
from skfairrank.rerankers import _batches
from tests.helpers import may_warn, with_warnings

pytestmark = may_warn

RANDOM = np.random.default_rng(0)
ITEMS = pd.DataFrame(
    {
        "tail": RANDOM.random(160) < 0.3,
        "genre": RANDOM.choice(list("abc"), 160),
        "seller": RANDOM.integers(50, size=160),
        "lot": RANDOM.integers(3, size=160),
    }
)
SCORES = (RANDOM.standard_normal((14, 160)) - ITEMS["tail"].to_numpy()).round(1).astype("f4")
SCORES[RANDOM.random(SCORES.shape) < 0.1] = np.finfo("f4").min
SCORES[3], SCORES[5, 4:], SCORES[:, 7] = -np.inf, -np.inf, -np.inf
ITEMS.loc[7, "genre"] = "masked for all"
Y = RANDOM.integers(1, 4, SCORES.shape) * (RANDOM.random(SCORES.shape) < 0.05 + 0.3 * (SCORES > 1))
Y[8] = 0
Y[SCORES < -1e30] = 0  # a long table has no place for a relevant item that is masked
MATRIX = ScoreMatrix(SCORES, ITEMS)
USER, ITEM = np.nonzero(SCORES > -1e30)
TABLE = ITEMS.iloc[ITEM].assign(user=USER, item=ITEM, score=SCORES[USER, ITEM])

RERANKERS = [
    FairReRanker("tail", protected=True, k=6, delta=0.2),
    FairReRanker("genre", k=6, base="list", tie_col="lot", max_underranking=1.4),
    FAIRReRanker("tail", protected=True, k=8, delta=0.3),
    CelisReRanker(["tail", "genre"], k=6, delta=0.05),
    OptimalReRanker("tail", protected=True, k=6, delta=0.1, ascending=False),
    OptimalReRanker("seller", max_count=1, window=3, k=6),
    QuotaReRanker([Quota("tail", True), Quota("seller", max_count=1)], k=5, n_pages=2, delta=0.2),
    ReserveReRanker([Reserve("open", 4), Reserve("tail", 2, "tail", True)], tie_col="lot"),
]
each_reranker = pytest.mark.parametrize("reranker", RERANKERS, ids=lambda one: type(one).__name__)


def both_fitted(reranker):
    return clone(reranker).fit(MATRIX), clone(reranker).set_params(query_col="user").fit(TABLE)


@pytest.fixture(params=[2**18, 500])
def batch_cells(request, monkeypatch):
    for module in (_cells, _batches):
        monkeypatch.setattr(module, "BATCH_CELLS", request.param)


@each_reranker
def test_fit_and_top_k(reranker):
    ours, theirs = both_fitted(reranker)
    assert ours.base_share_ == theirs.base_share_
    top, ranked = ours.top_k(MATRIX, k=5, fill=-1), theirs.transform(TABLE)
    expected = ranked.query("fair_rank <= 5").pivot(
        index="user", columns="fair_rank", values="item"
    )
    assert top.tolist() == expected.reindex(range(14)).fillna(-1).to_numpy().tolist()


@each_reranker
@pytest.mark.usefixtures("batch_cells")
def test_every_metric(reranker):
    ours, theirs = both_fitted(reranker)
    weights, options = np.arange(14) % 3, {"group": True, "column": "tail"}
    of_the_top = ["underranking", "representation", "precision"]
    of_the_top += ["ndcg", "ndcg_loss", "mean_relevance"]
    options["coverage"] = 0.7
    for scorer, y, weight in [
        (make_ranking_scorer(of_the_top, **options), sparse.coo_matrix(Y), None),
        (make_ranking_scorer(of_the_top, k=3, gain="exp", **options), Y, weights),
        (make_ranking_scorer(of_the_top, k=12, **options), None, None),
        (make_ranking_scorer([*of_the_top, "parity", "impact_ratio"], **options), Y, weights),
    ]:
        long = None if y is None else Y[USER, ITEM]
        by_row = None if weight is None else weight[USER]
        expected = scorer(theirs, TABLE, long, sample_weight=by_row)
        assert scorer(ours, MATRIX, y, sample_weight=weight) == pytest.approx(expected)
    assert ours.score(MATRIX, Y) == pytest.approx(theirs.score(TABLE, Y[USER, ITEM]))


@pytest.mark.parametrize("base", ["fit", "list"])
def test_a_label_that_only_masked_items_have_counts_in_no_metric(base):
    ours, theirs = both_fitted(FairReRanker("genre", k=6, base=base))
    for metrics, options in [
        (["underranking", "representation", "ndcg"], {"group": "a"}),
        (["precision", "parity", "impact_ratio"], {"group": "a"}),
        (["parity", "impact_ratio"], {}),
    ]:
        scorer = make_ranking_scorer(metrics, **options)
        assert scorer(ours, MATRIX, Y) == pytest.approx(scorer(theirs, TABLE, Y[USER, ITEM]))


@pytest.mark.parametrize("n_others", [0, 60])  # with more items, the lists are pruned
def test_masking_a_relevant_item_does_not_raise_ndcg(n_others):
    scores = np.array([[4, 3, -np.inf, -np.inf, *-np.arange(n_others)]])
    y = np.array([[1, 0, 1, 1] + [0] * n_others])
    matrix = ScoreMatrix(scores, ["a"] * scores.size)
    reranker = CelisReRanker(protected="a", delta=-1, k=2).fit(matrix)
    found = [
        make_ranking_scorer("ndcg")(reranker, matrix, y),
        tradeoff_curve(reranker, matrix, y, deltas=[-1])["ndcg"][0],
    ]
    assert found == pytest.approx([1 / (1 + 1 / np.log2(3))] * 2)


def test_measures_of_the_top_rank_no_whole_list(monkeypatch):
    ours = clone(RERANKERS[0]).fit(MATRIX)
    monkeypatch.setattr(_batches._Ranker, "whole", None)
    assert make_ranking_scorer("ndcg")(ours, MATRIX, Y) > 0


@pytest.mark.usefixtures("batch_cells")
def test_the_warnings_count_all_the_users():
    ours, theirs = both_fitted(FairReRanker("tail", protected=True, k=10))
    assert with_warnings(ours.score, MATRIX)[1] == with_warnings(theirs.score, TABLE)[1] != []


def test_the_curve_and_a_search():
    reranker, deltas, y = RERANKERS[0], [-0.1, 0.1, 0.3], sparse.csr_matrix(Y)
    by_user = clone(reranker).set_params(query_col="user")
    curve = tradeoff_curve(reranker, MATRIX, y, deltas=deltas)
    expected = tradeoff_curve(by_user, TABLE, Y[USER, ITEM], deltas=deltas)
    pd.testing.assert_frame_equal(curve, expected)
    assert curve.attrs == expected.attrs

    folds = [
        tuple(np.flatnonzero(np.isin(USER, side)) for side in fold) for fold in KFold(3).split(Y)
    ]
    expected = tradeoff_curve(by_user, TABLE, Y[USER, ITEM], deltas=deltas, cv=folds)
    pd.testing.assert_frame_equal(
        tradeoff_curve(reranker, MATRIX, y, deltas=deltas, cv=KFold(3)), expected
    )
    assert len(tradeoff_curve(reranker, MATRIX, y, deltas=deltas, cv=2)) == 6

    scoring = make_ranking_scorer(["representation", "ndcg"])
    refit = refit_within(maximize="representation", min_ndcg=0)
    search = GridSearchCV(reranker, {"delta": deltas}, scoring=scoring, refit=refit, cv=3)
    means = search.set_params(error_score="raise").fit(MATRIX, y).cv_results_["mean_test_ndcg"]
    np.testing.assert_allclose(means, expected.groupby("delta")["ndcg"].mean())
    assert search.best_estimator_.top_k(MATRIX, fill=-1).shape == (14, 6)


@pytest.mark.filterwarnings("error")
def test_a_plain_splitter_keeps_each_user_whole_so_nothing_warns():
    matrix, scoring = MATRIX[6:], make_ranking_scorer(["underranking", "representation", "ndcg"])
    search = GridSearchCV(RERANKERS[0], {"delta": [0.03, 0.2]}, scoring=scoring, refit="ndcg", cv=2)
    search.fit(matrix, Y[6:])
    assert len(TradeoffDisplay.from_search(search).curve) == 4
    assert audit(search, matrix, Y[6:]).passed


def test_plain_labels_ids_and_no_copy():
    ids = [f"u{number}" for number in range(14)]
    matrix = ScoreMatrix(SCORES, ITEMS["tail"].to_numpy(), qid=ids)
    assert matrix.scores is SCORES and matrix[[5, 2]].qid.tolist() == ["u5", "u2"]
    base = pd.DataFrame({True: np.where(np.arange(14) == 2, 0.5, 0.0)}, index=ids)
    top = FairReRanker(protected=True, k=6, base=base).fit(matrix).top_k(matrix[[2, 1]])
    assert ITEMS["tail"].to_numpy()[top].sum(axis=1)[0] >= 3
    assert top[1].tolist() == np.argsort(-SCORES[1], kind="stable")[:6].tolist()


def test_a_reranker_fitted_on_a_matrix_ranks_a_table_too():
    ours, theirs = both_fitted(RERANKERS[0])
    one_user = TABLE[TABLE["user"] == 0]
    assert ours.predict(one_user).tolist() == theirs.predict(one_user).tolist()


def test_bad_input():
    fitted = clone(RERANKERS[0]).fit(MATRIX)
    with_nan = SCORES.copy()
    with_nan[9, 20] = np.nan
    for call, message in [
        (lambda: ScoreMatrix(SCORES, ITEMS[1:]), "a row for each of the 160 columns"),
        (lambda: ScoreMatrix(SCORES.T, ITEMS), "pass scores.T"),
        (lambda: ScoreMatrix(SCORES[0], ITEMS), "a row for each user"),
        (lambda: ScoreMatrix(SCORES, ITEMS, qid=[1] * 14), "is repeated"),
        (lambda: fitted.score(MATRIX, Y[:, 1:]), r"in the shape \(14, 160\)"),
        (lambda: fitted.score(MATRIX, -Y), "to user 0 is -"),
        (lambda: fitted.score(ScoreMatrix(with_nan, ITEMS)[5:]), "user 9 for item 20"),
        (lambda: clone(fitted).fit(ScoreMatrix(with_nan, ITEMS)), "user 9 for item 20"),
        (lambda: fitted.top_k(MATRIX, 20), "sensitive_features cannot go with a ScoreMatrix"),
        (lambda: fitted.transform(MATRIX), r"top_k\(matrix\)"),
        (lambda: clone(fitted).fit(MATRIX[3]), "no unmasked score"),
        (lambda: clone(fitted).fit(SCORES, sensitive_features=ITEMS["tail"]), "ScoreMatrix"),
        (lambda: clone(fitted).fit(SCORES), "ScoreMatrix"),
        (lambda: fitted.score(SCORES), "ScoreMatrix"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()
