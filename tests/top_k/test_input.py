"""What `top_k` takes, what it refuses, and what it warns of."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.exceptions import NotFittedError

from skfairrank import FAIRReRanker, FairReRanker, Quota, QuotaReRanker, ScoreMatrix
from skfairrank._policy import _top_k
from skfairrank.exceptions import RankingWarning
from skfairrank.inspection import audit
from tests.helpers import may_warn, with_warnings

pytestmark = pytest.mark.usefixtures("route")

NEW = np.arange(200) % 5 == 0
SCORES = (1000 * (np.random.default_rng(0).standard_normal((90, 200)) - NEW)).round()


def fitted(labels=NEW, **params):
    params = {"protected": True, "k": 10} | params
    return FairReRanker(**params).fit(SCORES[0], sensitive_features=labels)


def by_transform(reranker, scores=SCORES, features=NEW):
    """Melt the matrix, and rank every row that is not masked."""
    rows, columns = np.nonzero(scores > -np.inf)
    features = features.iloc[columns] if isinstance(features, pd.DataFrame) else features[columns]
    rank = -reranker.predict(scores[rows, columns], sensitive_features=features, qid=rows)
    top = np.full((len(scores), 10), -1)
    top[rows[rank <= 10], rank[rank <= 10] - 1] = columns[rank <= 10]
    return top


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(_top_k, "_BATCH_ROWS", (300, 300))


def test_the_default_is_the_rerankers_own_k_and_meets_its_floor():
    top = fitted().top_k(SCORES, NEW)
    assert top.dtype == np.int64
    assert top.tolist() == by_transform(fitted()).tolist()
    assert NEW[top].sum(axis=1).min() == 2
    assert NEW[np.argsort(-SCORES)[:, :10]].sum(axis=1).min() == 0


def test_with_no_k_at_all_the_whole_list_comes_back():
    reranker = FAIRReRanker(protected=True, k=None).fit(SCORES[0], sensitive_features=NEW)
    assert reranker.top_k(SCORES, NEW)[3].tolist() == reranker.argsort(SCORES[3], NEW).tolist()


FORMS = {
    "float32": lambda x: x.astype(np.float32),
    "Fortran": np.asfortranarray,
    "strided": lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    "backwards": lambda x: x[::-1].copy()[::-1],
    "big-endian": lambda x: x.astype(">f8"),
    "int16": lambda x: x.astype(np.int16),
    "past a float's digits": lambda x: x.astype(np.int64) + 2**60,
    "long double": lambda x: x.astype(np.longdouble),
    "objects": lambda x: x.astype(np.int64).astype(object) + 10**30,
    "lists": np.ndarray.tolist,
    "pandas": pd.DataFrame,
    "polars": lambda x: pytest.importorskip("polars").DataFrame(x, orient="row"),
}


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_scores(form):
    given, wanted = FORMS[form](SCORES), by_transform(fitted())
    assert fitted().top_k(given, NEW).tolist() == wanted.tolist()
    if isinstance(given, np.ndarray | list):
        assert fitted().top_k(given[4], NEW).tolist() == wanted[4].tolist()


@pytest.mark.parametrize("order", "CF")
def test_a_memory_mapped_file(tmp_path, order):
    np.save(tmp_path / "scores.npy", np.asarray(SCORES, np.float32, order))
    mapped, wanted = np.load(tmp_path / "scores.npy", mmap_mode="r"), by_transform(fitted())
    assert fitted().top_k(mapped, NEW).tolist() == wanted.tolist()
    assert fitted().top_k(mapped[7], NEW).tolist() == wanted[7].tolist()


@pytest.mark.usefixtures("small_batches")
def test_every_form_of_labels():
    text, wanted = np.where(NEW, "new", "old"), by_transform(fitted()).tolist()
    reranker, cells = fitted(text, protected="new"), np.tile(text, (90, 1))
    for labels in (
        text,
        list(text),
        pd.Categorical(text),
        text[:, None],
        cells,
        pd.DataFrame(cells),
    ):
        assert reranker.top_k(SCORES, labels).tolist() == wanted
    pairs = pd.DataFrame({"age": text, "shop": "a"})
    reranker = fitted(pairs, protected=("new", "a"))
    for labels in (pairs, pairs[["shop", "age"]], np.tile(pairs.to_numpy(), (90, 1, 1))):
        assert reranker.top_k(SCORES, labels).tolist() == wanted


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("n_jobs", [2, -1, 200])
def test_threads_change_nothing(n_jobs):
    assert fitted().top_k(SCORES, NEW, n_jobs=n_jobs).tolist() == by_transform(fitted()).tolist()


@pytest.mark.usefixtures("small_batches")
def test_warnings_are_those_of_transform_once_for_all_the_batches():
    scores = SCORES.copy()
    scores[np.ix_([40, 41, 80], NEW)] = -np.inf
    scores[60, 6:] = -np.inf
    items = pd.DataFrame({"new": NEW, "seller": np.arange(200) % 50})
    quotas = [Quota("new", True, min_count=3), Quota("seller", max_count=1)]
    shop = QuotaReRanker(quotas, max_underranking=2).fit(scores[0], sensitive_features=items)
    for reranker, features in ((fitted(max_underranking=1.1), NEW), (shop, items)):
        wanted, theirs = with_warnings(by_transform, reranker, scores, features)
        top, ours = with_warnings(reranker.top_k, scores, features, fill=-1, n_jobs=2)
        assert top.tolist() == wanted.tolist()
        assert sorted(ours) == sorted(theirs)
        assert len(ours) >= 2


def test_a_top_that_ends_before_the_first_floor_says_so():
    shop = QuotaReRanker([Quota("new", True, min_count=4)], k=20)
    for reranker in (fitted(k=100), shop.fit(SCORES[0], sensitive_features=NEW)):
        for scores, lists in ((SCORES, "90 of 90 lists"), (SCORES[0], "1 of 1 list")):
            with pytest.warns(
                RankingWarning, match=f"top 10 ends before.*{lists}.*k=10 "
            ) as caught:
                reranker.top_k(scores, NEW, 10)
            assert caught[0].filename == __file__
        assert NEW[reranker.top_k(SCORES, NEW, 20)].sum(axis=1).min() == 4


def test_new_labels_are_counted_over_all_the_items():
    labels = np.where(NEW, "a", "b")
    reranker = fitted(labels, protected=None, delta=0.2)
    labels[1:100:5] = "c"
    for scores in (SCORES, SCORES[0]):
        assert "('c') put 20 rows" in with_warnings(reranker.top_k, scores, labels)[1][0]


def test_ties_that_need_tie_col():
    X = pd.DataFrame({"score": SCORES[0], "id": range(200)})
    reranker = FairReRanker(protected=True, k=10, tie_col="id").fit(X, sensitive_features=NEW)
    with pytest.warns(RankingWarning, match="tie_breaker="):
        reranker.top_k(np.zeros((2, 200)), NEW)
    top = reranker.top_k(np.zeros((2, 200)), NEW, tie_breaker=-X["id"])
    assert top.tolist() == [list(range(199, 189, -1))] * 2
    assert reranker.top_k(np.arange(200.0), NEW).tolist() == top[0].tolist()


def test_columns_in_another_order_than_the_labels():
    with pytest.warns(RankingWarning, match="same index in another order"):
        fitted().top_k(pd.DataFrame(SCORES), pd.Series(NEW)[::-1])


@may_warn
def test_short_lists():
    scores = SCORES.copy()
    scores[17, 3:], scores[18] = -np.inf, -np.inf
    with pytest.raises(ValueError, match=r"Row 17 of scores has 3 items.*k=10.*fill=-1"):
        fitted().top_k(scores, NEW)
    with pytest.raises(ValueError, match=r"^scores has 3 items"):
        fitted().top_k(scores[17], NEW)
    with pytest.raises(ValueError, match=r"has 200 items to rank, fewer than k=201"):
        fitted().top_k(SCORES, NEW, 201)
    top = fitted().top_k(scores, NEW, fill=999)
    assert (top[17:19] == 999).sum(axis=1).tolist() == [7, 10]
    assert fitted().top_k(SCORES[:0], NEW).shape == (0, 10)
    assert fitted().top_k(SCORES[:2, :0], NEW[:0], fill=-1).tolist() == [[-1] * 10] * 2


def test_lowest_first_leaves_out_either_infinity():
    distances = np.arange(200.0)
    distances[[0, 3]] = -np.inf, np.inf
    for scores in (distances, distances[None]):
        top = fitted(ascending=True).top_k(scores, NEW)
        assert top.ravel().tolist() == [1, 2, 4, 5, 6, 7, 8, 9, 10, 11]


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("form", ["float32", "Fortran", "strided", "long double", "lists"])
def test_nan_is_found_however_low_it_would_rank(form):
    scores = SCORES.copy()
    scores[[61, 70], [199, 5]] = np.nan
    with pytest.raises(ValueError, match=r"2 of 18,000 cells; the first is row 61, column 199"):
        fitted().top_k(FORMS[form](scores), NEW, n_jobs=2)
    with pytest.raises(ValueError, match=r"missing in 1 of 200 rows; the first is row 199.*-inf"):
        fitted().top_k(FORMS[form](scores)[61], NEW)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sensitive_features": NEW[1:]}, r"each of the 200 columns.*has shape \(199,\)"),
        ({"scores": SCORES.T}, r"pass scores\.T"),
        ({"scores": SCORES[0, 1:]}, "has 200 rows, but the ranking has 199"),
        ({"scores": SCORES[None]}, "a 2-D array or a vector"),
        ({"scores": np.ma.masked_greater(SCORES, 0)}, "missing.*-inf to leave the item out"),
        ({"sensitive_features": np.tile(NEW, (89, 1))}, r"has shape \(89, 200\)"),
        ({"sensitive_features": np.ones((90, 200, 2))}, "not the same sensitive columns"),
        ({"tie_breaker": [1, 2]}, "tie_breaker needs a value for each"),
        ({"qid": [1, 2]}, "an id for each of the 90 rows"),
        ({"k": 0}, "k must be a whole number"),
        ({"k": True}, "k must be a whole number"),
        ({"fill": np.nan}, "fill must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        fitted().top_k(**({"scores": SCORES, "sensitive_features": NEW} | change))


def test_sparse_scores_and_an_unfitted_reranker():
    with pytest.raises(TypeError, match=r"sparse.*-inf for the items to leave out"):
        fitted().top_k(sparse.csr_matrix(SCORES), NEW)
    with pytest.raises(NotFittedError):
        FairReRanker().top_k(SCORES, NEW)


def test_a_base_table_needs_the_ids():
    base = pd.DataFrame({True: [0.2, 0.5]}, index=[0, 1])
    reranker = FairReRanker(protected=True, k=10, base=base)
    reranker.fit(SCORES[0], sensitive_features=NEW, qid=[0] * 200)
    assert NEW[reranker.top_k(SCORES[:3] - 9000 * NEW, NEW, qid=[1, 0, 1])].sum(1).tolist() == [
        5,
        2,
        5,
    ]
    with pytest.raises(ValueError, match="qid="):
        reranker.top_k(SCORES[:2], NEW)
    with pytest.raises(ValueError, match="no row for query 7"):
        reranker.top_k(SCORES[0], NEW, qid=7)


def test_a_matrix_given_to_the_other_methods_is_led_to_top_k():
    for labels in (NEW, list(NEW), np.tile(NEW, (90, 1))):
        for call in (FairReRanker().fit, fitted().transform, fitted().predict):
            with pytest.raises(ValueError, match="top_k"):
                call(SCORES, sensitive_features=labels)
    with pytest.raises(ValueError, match=r"fitted on one column.*top_k"):
        fitted().transform(SCORES)
    with pytest.raises(ValueError, match="top_k"):
        fitted().argsort(SCORES, NEW)
    with pytest.warns(UserWarning, match=r"square.*top_k"):
        FairReRanker().fit(SCORES[:, :90], sensitive_features=NEW[:90])


class BFloat16:
    """Stands in for a PyTorch tensor of a type that NumPy lacks."""

    requires_grad, dtype = False, "torch.bfloat16"

    def __init__(self, values):
        self.values = values

    def __array__(self, *args, **kwargs):
        raise TypeError("Got unsupported ScalarType BFloat16")

    def detach(self):
        return self

    def float(self):
        return self.values.astype(np.float32)


@pytest.mark.parametrize(
    "form",
    [
        BFloat16,
        np.ma.masked_invalid,
        lambda y: y.astype(">f8"),
        lambda y: y.astype(np.float16),
        lambda y: pd.DataFrame(y, dtype="Int64"),
        sparse.lil_matrix,
    ],
)
def test_every_form_of_a_matrixs_y(form):
    y, matrix = (SCORES > 1500) * 2 + (SCORES < -1500), ScoreMatrix(SCORES, NEW)
    assert fitted().score(matrix, form(y)) == fitted().score(matrix, y) < 1


def test_tensors_as_a_matrixs_scores_and_labels():
    matrix = ScoreMatrix(BFloat16(SCORES), BFloat16(NEW))
    assert fitted(NEW * 1.0).top_k(matrix).tolist() == by_transform(fitted()).tolist()


def test_what_is_under_a_mask_is_never_read():
    matrix, hidden = ScoreMatrix(SCORES, NEW), np.ma.masked_greater(np.eye(90, 200, 3), 0)
    with pytest.raises(ValueError, match=r"y is missing.*row 0, column 3.*Give 0"):
        fitted().score(matrix, hidden)
    with pytest.raises(ValueError, match=r"scores is missing.*row 0, column 3.*-inf"):
        ScoreMatrix(hidden, NEW)
    with pytest.raises(ValueError, match="top needs a row of item numbers"):
        audit(fitted(), matrix, top=np.ma.masked_less(by_transform(fitted()), 5))
    labels = np.ma.masked_array(NEW, np.arange(200) < 100)
    assert fitted().fit(ScoreMatrix(SCORES, labels)).base_share_[True] == 0.1


def test_numpy_is_refused_a_score_matrix():
    matrix = ScoreMatrix(SCORES[:2], NEW)
    for given in (matrix, [matrix]):
        with pytest.raises(TypeError, match="A ScoreMatrix is not taken here"):
            np.asarray(given)
