"""The policy follows its estimator, and its result says who was selected."""

import copy
import pickle

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

from skfairrank import (
    FairReRanker,
    OptimalReRanker,
    Quota,
    QuotaReRanker,
    Reserve,
    ReserveReRanker,
    ScoreMatrix,
)
from skfairrank._input._ranking import Ranking
from skfairrank._policy._base import policy_of
from skfairrank.rerankers._batches import ranked_batches
from tests.helpers import best_first, may_warn, order_of

X = best_first("abababab").assign(flat=0.0, lot=[8, 7, 6, 5, 4, 3, 2, 1], job=[0] * 4 + [1] * 4)
ONE_AND_THREE = [Reserve("open", 1), Reserve("b", 3, "group", "b")]
each_kind = pytest.mark.parametrize(
    "reranker",
    [
        FairReRanker("group", protected="b", k=2),
        OptimalReRanker("group", max_count=1, window=2, k=2),
        QuotaReRanker([Quota("group", "b", min_count=1)], k=2),
        ReserveReRanker([Reserve("open", 2, quotas=[Quota("group", "b", min_count=1)])]),
    ],
    ids=["shares", "spacing", "quotas", "reserves"],
)


@each_kind
def test_columns_take_effect_without_a_new_fit_and_the_rule_does_not(reranker):
    with pytest.raises(NotFittedError):
        policy_of(reranker)
    fitted = copy.copy(reranker).fit(X)
    changed = copy.copy(fitted).set_params(score_col="flat", tie_col="lot", ascending=True)
    assert order_of(changed.transform(X)) == [7, 6, 5, 4, 3, 2, 1, 0]
    changed.query_col = "job"
    for same in (changed, pickle.loads(pickle.dumps(changed))):
        assert same.transform(X)["fair_rank"].tolist() == [4, 3, 2, 1] * 2
    assert order_of(fitted.transform(X)) == list(range(8))
    if hasattr(fitted, "time_limit") and not hasattr(fitted, "max_count"):
        with pytest.raises(ValueError, match="time_limit"):
            fitted.set_params(time_limit=-1).transform(X)


@each_kind
def test_a_failed_fit_leaves_no_policy_behind(reranker):
    fitted = copy.copy(reranker).fit(X)
    with pytest.raises(ValueError, match="score"):
        fitted.fit(X[["group"]])
    with pytest.raises(NotFittedError):
        fitted.top_k(X["score"], X[["group"]])


def test_a_row_whose_rank_stands_for_an_empty_seat_is_not_selected():
    rows = best_first("aaaaab")
    policy = policy_of(ReserveReRanker(ONE_AND_THREE).fit(rows))
    result = policy.solve(policy.read(rows))
    selected = {k: np.flatnonzero(result.selected(k)).tolist() for k in (1, 3, 4, 5)}
    assert selected == {1: [0], 3: [0, 5], 4: [0, 5], 5: [0, 1, 2, 3, 5]}
    shortlist = Ranking.read([None, None, 1, None, None, None], None, 1)
    assert np.flatnonzero(result.selected(4, shortlist)).tolist() == [2]


@may_warn
def test_pruned_lists_have_the_same_rows_selected():
    items, scores = best_first("a" * 58 + "bb")[["group"]], np.tile(-np.arange(60.0), (4, 1))
    scores[0], scores[2, 59], scores[3, 58:] = -np.inf, -np.inf, -np.inf
    matrix = ScoreMatrix(scores, items)
    reranker = ReserveReRanker(ONE_AND_THREE).fit(matrix)
    (whole,), (pruned,) = (ranked_batches(reranker, matrix, None, top) for top in (None, 4))
    assert len(pruned.cells) < len(whole.cells)
    for batch in (whole, pruned):
        assert batch.cells.item[batch.result.selected(4)].tolist() == [0, 58, 59, 0, 58, 0]
