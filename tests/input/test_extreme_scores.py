"""A float type's extreme is a mask, and any tensor is read."""

import numpy as np
import pytest

from skfairrank import (
    CelisReRanker,
    FAIRReRanker,
    FairReRanker,
    OptimalReRanker,
    Quota,
    QuotaReRanker,
)
from skfairrank._input._matrix import is_masked
from skfairrank.exceptions import RankingWarning
from tests.helpers import best_first, each_reranker, may_warn, with_warnings
from tests.input.tensor import Tensor

F4, F8 = float(np.finfo("f4").max), float(np.finfo("f8").max)
BFLOAT16 = float(np.array(0x7F7F0000, dtype=np.uint32).view(np.float32))

# The array's dtype, and the size of the mask in it. faiss and implicit write float32's extreme.
MASKS = [("f2", 65504), ("f4", F4), ("f8", F8), ("f8", F4), ("f8", 3.4028235e38), ("f4", BFLOAT16)]
MASKS += [("g", np.finfo("g").max), ("g", F4), ("O", F4), (">f4", F4)]
RERANKERS = [
    FairReRanker(min_share={True: 0.5}, k=4),
    FairReRanker(protected=True, base="list", k=4),
    FAIRReRanker(protected=True, delta=0.45, k=4),
    CelisReRanker(min_share={True: 0.5}, k=4),
    OptimalReRanker(min_share={True: 0.5}, k=4, window=4),
    QuotaReRanker([Quota(0, True, min_count=2)], k=4),
]
PROTECTED = np.arange(40) >= 30


def with_mask(dtype, size, ascending):
    """Return scores that are best first, with a mask of this size on all the protected items."""
    scores = np.linspace(1, 0, 40).astype(dtype)
    scores[PROTECTED] = -size
    return -scores if ascending else scores


def fitted(reranker, ascending):
    reranker = type(reranker)(**reranker.get_params(deep=False) | {"ascending": ascending})
    return reranker.fit(np.arange(40.0), sensitive_features=PROTECTED)


@may_warn
@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("ascending", [False, True])
@pytest.mark.parametrize("reranker", RERANKERS, ids=lambda reranker: type(reranker).__name__)
def test_top_k_leaves_out_an_extreme_as_it_does_infinity(reranker, ascending):
    top_k = fitted(reranker, ascending).top_k

    def results(scores):
        matrix = np.array([scores, scores])
        layouts = scores, matrix, np.asfortranarray(matrix), matrix.repeat(2, axis=1)[:, ::2]
        found = [with_warnings(top_k, given, PROTECTED, k=4) for given in layouts]
        found.append(with_warnings(top_k, matrix, PROTECTED, k=32, fill=-1))
        return [(top.tolist(), warned) for top, warned in found]

    expected = results(with_mask("f8", np.inf, ascending))
    assert expected[0][0] == [0, 1, 2, 3]
    assert expected[-1][0] == [[*range(30), -1, -1]] * 2
    for dtype, size in MASKS:
        assert results(with_mask(dtype, size, ascending)) == expected, (dtype, size)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("ascending", [False, True])
@pytest.mark.parametrize(
    ("dtype", "size"),
    [
        *[("f4", 65504), ("f4", 1e30), ("f4", np.nextafter(F4, 0, dtype="f4")), ("f8", 1e300)],
        *[("f2", -65504), ("f4", -F4), ("f8", -F8)],  # on the winning side
    ],
)
def test_any_other_score_is_not_a_mask(dtype, size, ascending):
    scores, top_k = with_mask(dtype, size, ascending), fitted(RERANKERS[0], ascending).top_k
    assert not is_masked(scores, ascending).any()
    for given in (scores, scores[None]):
        assert PROTECTED[top_k(given, PROTECTED, k=4)].sum() >= 2


@pytest.mark.usefixtures("route")
def test_nan_is_found_beside_a_mask():
    scores = with_mask("f4", F4, False)
    scores[35] = np.nan
    with pytest.raises(ValueError, match="row 0, column 35"):
        fitted(RERANKERS[0], False).top_k(scores[None], PROTECTED, k=4)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("ascending", [False, True])
@pytest.mark.parametrize("method", ["transform", "predict", "argsort"])
def test_promoting_an_extreme_warns(method, ascending):
    for reranker in RERANKERS:
        call = getattr(fitted(reranker, ascending), method)
        for dtype, size in MASKS:
            with pytest.warns(RankingWarning, match="drop those rows"):
                call(with_mask(dtype, size, ascending), sensitive_features=PROTECTED)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("requires_grad", [False, True])
@pytest.mark.parametrize("dtype", ["torch.bfloat16", "torch.float32"])
def test_a_tensor_is_ranked_as_its_values_are(dtype, requires_grad):
    values = -np.arange(40, dtype="f4")
    vector, matrix = (Tensor(given, dtype, requires_grad) for given in (values, values[None]))
    reranker = FairReRanker(min_share={True: 0.5}, k=4).fit(vector, sensitive_features=PROTECTED)
    top = reranker.top_k(values, PROTECTED, k=4).tolist()
    assert sorted(top) == [0, 1, 30, 31]
    assert reranker.top_k(vector, PROTECTED, k=4).tolist() == top
    assert reranker.top_k(matrix, PROTECTED, k=4).tolist() == [top]
    for call in (reranker.argsort, reranker.predict, reranker.transform):
        found, expected = (
            with_warnings(call, given, sensitive_features=PROTECTED)[0]
            for given in (vector, values)
        )
        np.testing.assert_array_equal(found, expected)


@each_reranker
@pytest.mark.parametrize("ascending", [False, True])
def test_a_masked_row_that_is_lifted(cls, ascending):
    frame = best_first("a" * 30 + "b" * 30)
    masked = frame.assign(score=frame["score"].where(frame["group"] == "a", -np.inf))
    masked["score"] *= -1 if ascending else 1
    for reranker in (cls("group", protected="b", k=20), QuotaReRanker([Quota("group", "b")])):
        reranker.set_params(ascending=ascending).fit(frame)
        with pytest.warns(RankingWarning, match=r"whose score is -?inf in 1 of 1 list.*top_k"):
            reranker.transform(masked)
        with pytest.warns(RankingWarning, match="drop those rows"):
            reranker.argsort(masked["score"], masked[["group"]])
        reranker.transform(masked.assign(group=list("ab" * 30)))
