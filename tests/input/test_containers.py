"""Every argument that holds data is read alike, whatever holds it."""

import io

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import dump_svmlight_file, load_svmlight_file
from sklearn.linear_model import Ridge

from skfairrank import FairReRanker, Quota, QuotaReRanker, ScoreMatrix, ScoreTransformer, metrics
from skfairrank.inspection import RankingDisplay, audit, explain, impact_report
from skfairrank.model_selection import ndcg_scorer
from tests.helpers import may_warn
from tests.input.tensor import Tensor
from tests.models import D, F, Y, booster, fair

pa = pytest.importorskip("pyarrow")

RANDOM = np.random.default_rng(0)
SCORE = RANDOM.permutation(24).astype(float)
GROUP, QUERY, GRADE = (SCORE < 8) * 1, np.arange(24) % 2, RANDOM.integers(0, 3, 24)
RANK, WEIGHT = (24 - SCORE).astype(int), QUERY + 1.0
FAIR = FairReRanker(min_share={1: 0.5}, k=4).fit(SCORE, sensitive_features=GROUP)


def big_endian(values):
    return values.astype(values.dtype.newbyteorder(">"))


FORMS = {
    "big-endian": big_endian,
    "big-endian series": lambda values: pd.Series(big_endian(values)),
    "bfloat16": lambda values: Tensor(values, "torch.bfloat16", requires_grad=True),
    "0-d tensors": lambda values: list(Tensor(values, requires_grad=True)),
    "series of 0-d tensors": lambda values: pd.Series(np.fromiter(Tensor(values), dtype=object)),
    "0-d arrays": lambda values: [np.array(value) for value in values],
    "nothing masked": lambda values: np.ma.array(values, mask=False),
    "arrow array": pa.array,
    "arrow scalars": lambda values: list(pa.array(values)),
}
ARGUMENTS = {
    "X": (SCORE, lambda given: FAIR.predict(given, sensitive_features=GROUP)),
    "scores": (SCORE, lambda given: FAIR.top_k(given, GROUP, k=4)),
    "labels": (GROUP, lambda given: FAIR.top_k(SCORE, given, k=4)),
    "items": (GROUP, lambda given: FAIR.top_k(ScoreMatrix(SCORE[None], given))),
    "qid": (QUERY, lambda given: FAIR.predict(SCORE, sensitive_features=GROUP, qid=given)),
    "tie_breaker": (SCORE, lambda given: FAIR.argsort(0 * SCORE, GROUP, tie_breaker=given)),
    "y": (GRADE, lambda given: FAIR.score(SCORE, given, sensitive_features=GROUP)),
    "sample_weight": (
        WEIGHT,
        lambda given: FAIR.score(
            SCORE, GRADE, sensitive_features=GROUP, qid=QUERY, sample_weight=given
        ),
    ),
    "a metric's ranks": (RANK, lambda given: metrics.ndcg(given, GRADE)),
    "a metric's labels": (GROUP, lambda given: metrics.impact_ratio(RANK, given, k=20)),
}


@may_warn
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("argument", ARGUMENTS)
def test_an_argument_is_read_by_its_values(argument, form):
    values, call = ARGUMENTS[argument]
    np.testing.assert_array_equal(call(FORMS[form](values)), call(values))


@pytest.mark.parametrize("form", ["big-endian", "bfloat16", "0-d tensors", "arrow array"])
def test_so_are_a_rankers_grades_queries_and_weights(form):
    def scores(make):
        step, X = ScoreTransformer(booster("xgboost", "Ranker")), np.c_[SCORE, GRADE]
        return step.fit_transform(X, make(GRADE), qid=make(QUERY), sample_weight=make(WEIGHT))

    np.testing.assert_array_equal(scores(FORMS[form]), scores(np.asarray))


def test_a_tensor_may_name_a_group_or_hold_a_rows_labels():
    assert metrics.representation(RANK, GROUP, Tensor(1), k=20) == 4 / 20
    genres = np.fromiter(map(Tensor, [[1, 2], [1], [2, 3], [3]]), dtype=object)
    X = pd.DataFrame({"genres": genres, "score": [4, 3, 2, 1]})
    ranked = QuotaReRanker([Quota("genres", max_count=1)], k=2).fit_transform(X)
    assert ranked.nsmallest(2, "fair_rank").index.tolist() == [0, 3]


def test_a_mask_survives_being_put_in_a_list():
    masked = np.ma.array([SCORE, SCORE], mask=[SCORE < 0, SCORE == 23])
    for scores in (list(masked), list(masked[1])):
        with pytest.raises(ValueError, match="missing"):
            FAIR.top_k(scores, GROUP, k=4)


def test_large_ids_beside_a_null_in_an_arrow_array_stay_apart():
    labels = pa.array([2**60, 2**60 + 1, None, 2**60 + 1])
    assert metrics.representation([1, 2, 3, 4], labels, 2**60, k=4) == 0.25


def test_a_record_batch_keeps_its_names():
    reranker = fair(query_col="query")
    ranked = reranker.fit_transform(pa.RecordBatch.from_pandas(D))
    pd.testing.assert_frame_equal(ranked.to_pandas(), reranker.fit_transform(D))


def test_big_endian_query_ids_in_a_frame():
    X = D[["query", "group", *F]]
    swapped = X.assign(query=big_endian(X["query"].to_numpy()))
    step = ScoreTransformer(booster("xgboost", "Ranker"), exclude="group", query_col="query")
    found, expected = (
        fair(query_col="query").fit_transform(step.fit_transform(given, Y))["fair_rank"]
        for given in (swapped, X)
    )
    assert found.tolist() == expected.tolist()


def test_the_advice_on_a_svmlight_file_gives_the_scores_of_the_sparse_data():
    file = io.BytesIO()
    features = np.where(D[F].abs() > 0.7, D[F], 0)
    dump_svmlight_file(features, Y.tolist(), file, query_id=D["query"].tolist())
    X, y, qid = load_svmlight_file(io.BytesIO(file.getvalue()), query_id=True)
    step = ScoreTransformer(booster("xgboost", "Ranker", missing=0))
    with pytest.raises(TypeError, match=r"X\.toarray\(\).*missing=0"):
        step.fit(X, y, qid=qid)
    expected = booster("xgboost", "Ranker").fit(X, y, qid=qid).predict(X)
    np.testing.assert_allclose(step.fit_transform(X.toarray(), y, qid=qid)[:, -1], expected)


MATRIX = ScoreMatrix(np.array([SCORE, -SCORE]), GROUP)


def test_a_matrixs_y_is_read_as_a_tables_is():
    y = np.array([GRADE, GRADE[::-1]])
    expected = ndcg_scorer(FAIR, MATRIX, y)
    for form in ("big-endian", "bfloat16", "0-d tensors", "nothing masked"):
        assert ndcg_scorer(FAIR, MATRIX, FORMS[form](y)) == expected
    with pytest.raises(ValueError, match="missing"):
        ndcg_scorer(FAIR, MATRIX, np.ma.array(y, mask=y == 2))


@pytest.mark.parametrize(
    "call",
    [
        lambda: explain(FAIR, MATRIX, 0),
        lambda: FAIR.transform(MATRIX),
        lambda: FAIR.argsort(MATRIX, GROUP),
        lambda: FAIR.top_k(SCORE, MATRIX, k=4),
        lambda: audit(FAIR, MATRIX, MATRIX),
        lambda: ScoreMatrix(MATRIX, GROUP),
        lambda: ScoreTransformer(Ridge()).fit(MATRIX, [0, 1]),
        lambda: Ridge().fit(MATRIX, [0, 1]),
        lambda: metrics.ndcg(MATRIX, GRADE),
        lambda: impact_report(MATRIX, GROUP, k=4),
        lambda: RankingDisplay.from_predictions(MATRIX, MATRIX, GROUP),
    ],
)
def test_a_score_matrix_is_refused_by_name_where_it_is_not_taken(call, monkeypatch):
    monkeypatch.setattr(ScoreMatrix, "__getitem__", lambda *_: pytest.fail("It was iterated."))
    with pytest.raises((TypeError, ValueError), match="ScoreMatrix"):
        call()
