"""What someone with scikit-learn habits tries first either works, or says what to write instead."""

import re

import pytest

from skfairrank import (
    FAIRReRanker,
    FairReRanker,
)
from skfairrank.model_selection import ndcg_scorer
from tests.helpers import best_first, people, with_warnings


@pytest.mark.parametrize("typed", ["Group", "groups", "gruop"])
def test_a_misspelt_column_is_not_blamed_on_preprocessing(typed):
    with pytest.raises(ValueError, match=r"Did you mean 'group'\?$"):
        FairReRanker(typed).fit(best_first("ab"))


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"k": 50}, "make_ranking_scorer('ndcg', k=50)"),
        ({"k": 5, "gain": "exp"}, "make_ranking_scorer('ndcg', k=5, gain='exp')"),
        ({}, "make_ranking_scorer('ndcg')"),
        ({"top": 50}, "make_ranking_scorer('ndcg', k=10)"),
    ],
)
def test_options_for_a_ready_made_scorer_lead_to_make_ranking_scorer(options, code):
    with pytest.raises(TypeError, match=re.escape(f"scoring={code}")):
        ndcg_scorer(**options)
    assert ndcg_scorer.k is None


@pytest.mark.parametrize(("p", "delta", "n_warnings"), [(0.4, 0.1, 1), (0.4, 0, 0), (None, 0.1, 0)])
def test_delta_beside_p_warns(p, delta, n_warnings):
    reranker = FAIRReRanker("group", protected="b", p=p, delta=delta)
    warned = with_warnings(reranker.fit, people(300))[1]
    assert len(warned) == n_warnings
    assert all(re.match(r"delta=0.1 has no effect.*p=0.4.*set p=None", text) for text in warned)
