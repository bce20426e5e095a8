"""A warning points at the user's line, however the call reached the package."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from skfairrank import FAIRReRanker, FairReRanker
from skfairrank._utils._warn import collected_warnings, warn
from skfairrank.exceptions import RankingWarning
from skfairrank.model_selection import ndcg_scorer
from tests.helpers import with_warnings

FITTED_ON = pd.DataFrame({"group": list("ab" * 10), "score": np.arange(20.0)})
NO_B = FITTED_ON.assign(group="a")
CALLS = {
    "transform": lambda reranker: reranker.transform(NO_B),
    "predict": lambda reranker: reranker.predict(NO_B),
    "pipeline": lambda reranker: make_pipeline(reranker).transform(NO_B),
    "argsort": lambda reranker: reranker.argsort(NO_B["score"], NO_B["group"]),
    "top_k": lambda reranker: reranker.top_k(np.arange(20.0)[None], NO_B["group"]),
    "scorer": lambda reranker: ndcg_scorer(reranker, NO_B, np.ones(20)),
}


@pytest.mark.parametrize("call", CALLS)
def test_the_warning_is_from_the_calling_line(call):
    reranker = FairReRanker("group", protected="b", k=10).fit(FITTED_ON)
    with pytest.warns(RankingWarning) as caught:
        CALLS[call](reranker)
    line = CALLS[call].__code__.co_firstlineno
    assert {(one.filename, one.lineno) for one in caught} == {(__file__, line)}


@pytest.mark.parametrize("method", ["top_k", "argsort"])
def test_so_it_is_when_one_list_is_served(method, route):
    scores, protected = np.arange(20.0), np.arange(20) < 3
    reranker = FAIRReRanker(protected=True, k=10)
    with_warnings(reranker.fit, scores, sensitive_features=protected)
    with pytest.warns(RankingWarning) as caught:
        getattr(reranker, method)(scores, protected)
    assert {one.filename for one in caught} == {__file__}


def test_collecting_takes_only_its_own_threads_warnings_and_only_while_open():
    def warn_three_times():
        with collected_warnings() as texts, ThreadPoolExecutor(1) as pool:
            warn("inside")
            pool.submit(warn, "another thread").result()
        warn("after")
        return texts

    assert with_warnings(warn_three_times) == (["inside"], ["another thread", "after"])
