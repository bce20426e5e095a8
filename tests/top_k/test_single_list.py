"""One list at a time: `warm_up`, the single compiled call, and threads."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from skfairrank import (
    CelisReRanker,
    FAIRReRanker,
    FairReRanker,
    OptimalReRanker,
    Quota,
    QuotaReRanker,
)
from skfairrank._policy._single import SingleListRanker
from tests.helpers import may_warn, with_warnings
from tests.top_k.shapes import SHAPES

pytestmark = pytest.mark.usefixtures("warm")

RANDOM = np.random.default_rng(0)
LABELS = RANDOM.random(600) < 0.2
SCORES = RANDOM.standard_normal((40, 600)) - LABELS


def fit(reranker, labels=LABELS):
    return reranker.fit(SCORES[0], sensitive_features=labels)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_served_call_gives_the_usual_order_and_warnings(shape, monkeypatch):
    rerankers = [
        FairReRanker(protected=True, k=10, delta=0.1),
        FairReRanker(base="list", max_underranking=1.3, ascending=True),
        FAIRReRanker(protected=True, k=None),
        FAIRReRanker(protected=True, k=10),
        CelisReRanker(protected=False, bound="upper", k=30),
    ]
    results = []
    for kernel in (SingleListRanker.kernel, None):
        monkeypatch.setattr(SingleListRanker, "kernel", kernel)
        results.append([])
        for reranker in map(fit, rerankers):
            for scores, size in zip(SHAPES[shape](SCORES), [600, 600, 130, 25, 9, 1], strict=False):
                given = scores[:size], LABELS[:size]
                order, warned = with_warnings(reranker.argsort, *given)
                top, more = with_warnings(reranker.top_k, *given, 10, fill=-1)
                results[-1].append((order.tolist(), warned, top.tolist(), more))
    assert results[0] == results[1]


@pytest.mark.parametrize("kind", [bool, np.int64, np.uint8, float, str])
def test_the_single_call_is_really_taken(kind, monkeypatch):
    labels = LABELS.astype(kind)
    reranker = fit(FairReRanker(protected=labels[LABELS][0], k=10), labels)
    wanted = np.argsort(-reranker.predict(SCORES[1], sensitive_features=labels)).tolist()
    monkeypatch.setattr("skfairrank._policy._shares.SharePolicy.rerank", None)
    assert reranker.argsort(SCORES[1], labels).tolist() == wanted
    assert reranker.top_k(pd.Series(SCORES[1]), pd.Series(labels)).tolist() == wanted[:10]


@may_warn
def test_labels_that_share_a_byte_are_not_confused():
    labels = np.where(LABELS, 1, 257)
    labels[:50] = -255
    reranker = fit(FairReRanker(protected=1, k=10, delta=0.3), labels)
    wanted = np.argsort(-reranker.predict(SCORES[1], sensitive_features=labels))
    assert reranker.argsort(SCORES[1], labels).tolist() == wanted.tolist()


def test_what_was_worked_out_goes_with_a_new_fit_and_stays_out_of_pickles():
    reranker = fit(FairReRanker(protected=True, k=10))
    before, scores = pickle.dumps(reranker), SCORES[0] - 9 * LABELS
    assert LABELS[reranker.top_k(scores, LABELS)].sum() == 2
    assert pickle.dumps(reranker) == before
    assert LABELS[fit(reranker.set_params(delta=0.3)).top_k(scores, LABELS)].sum() == 5


@may_warn
@pytest.mark.parametrize(
    "reranker",
    [
        FairReRanker(protected=True, k=10, base="list"),
        FAIRReRanker(protected=True, k=None),
        CelisReRanker(k=10),
        OptimalReRanker(protected=True, k=20, window=10),
        QuotaReRanker([Quota("new", True, min_count=3)]),
    ],
    ids=lambda reranker: type(reranker).__name__,
)
def test_many_threads_share_one_reranker(reranker, monkeypatch):
    def call(number):
        given = SCORES[number % 40, : 100 + number], LABELS[: 100 + number]
        return reranker.top_k(*given, 10).tolist(), reranker.argsort(*given).tolist()

    monkeypatch.setattr("skfairrank._policy._single._MAX_CACHE_ENTRIES", 7)
    fit(reranker)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(8) as pool:
            together = list(pool.map(call, range(160)))
    finally:
        sys.setswitchinterval(interval)
    fit(reranker)
    assert together == list(map(call, range(160)))


SCRIPT = """
import sys, warnings
{setup}
import numpy as np, pandas as pd, skfairrank as s
from tests.helpers import best_first, hard_problems, kernels
warnings.simplefilter("error")
s.warm_up()
warnings.simplefilter("ignore")
def loaded():
    return [kernel._compiled and len(kernel._compiled.signatures) for kernel in kernels()]
before, random, tops = loaded(), np.random.default_rng(0), []
items = pd.DataFrame({{"group": random.choice(list("abc"), 300), "seller": np.arange(300) % 90}})
scores = random.random((150, 300))
scores[scores < 0.1] = -np.inf
for reranker in (
    s.FairReRanker(max_underranking=2), s.FAIRReRanker(protected="a", base="list"),
    s.CelisReRanker(k=9), s.OptimalReRanker(k=20), s.OptimalReRanker(k=9, constraint="prefix"),
    s.QuotaReRanker([s.Quota("seller", max_count=1), s.Quota("group")]),
):
    labels = items if isinstance(reranker, s.QuotaReRanker) else items["group"]
    reranker.fit_transform(scores[0], sensitive_features=labels)
    for given in (scores, np.asfortranarray(scores, np.float32)[:3], pd.Series(scores[0])):
        tops.append(reranker.top_k(given, labels).sum())
    tops.append(reranker.top_k(scores[:4], labels, tie_breaker=scores[4:8]).sum())
for labels, reranker in hard_problems():
    reranker.fit_transform(best_first(labels))
print(loaded() == before, all(before), *tops)
"""


def test_after_warm_up_nothing_is_left_to_compile_and_without_numba_nothing_changes(pytestconfig):
    def run(setup):
        command = [sys.executable, "-c", SCRIPT.format(setup=setup)]
        done = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
        assert not done.stderr
        return done.stdout.split()

    compiled, plain = run(""), run("sys.modules['numba'] = None")
    assert compiled[:2] == ["True", "True"]
    assert plain == ["True", "False", *compiled[2:]]
