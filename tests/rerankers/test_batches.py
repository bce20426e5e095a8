"""The batches of a ScoreMatrix hold all that a measure of them needs."""

import numpy as np
import pytest
from scipy import sparse

from skfairrank import FairReRanker, ScoreMatrix
from skfairrank.rerankers._batches import ranked_batches
from tests.helpers import may_warn

pytestmark = may_warn

RANDOM = np.random.default_rng(0)
TAIL = RANDOM.random(200) < 0.3
SCORES = (RANDOM.standard_normal((40, 200)) - 2 * TAIL).round(1)
SCORES[RANDOM.random(SCORES.shape) < 0.3] = -np.inf
SCORES[3], SCORES[5, 2:] = -np.inf, -np.inf
Y = RANDOM.integers(1, 4, SCORES.shape) * (RANDOM.random(SCORES.shape) < 0.2)
Y[8] = 0
MATRIX = ScoreMatrix(SCORES, TAIL)


def only_batch(y, top):
    reranker = FairReRanker(protected=True, k=4, delta=0.2).fit(MATRIX)
    (batch,) = ranked_batches(reranker, MATRIX, y, top)
    return batch


@pytest.mark.parametrize("top", [None, 4])
@pytest.mark.parametrize("container", [np.asarray, sparse.coo_matrix])
def test_the_ideal_ranking_has_the_relevant_items_that_are_masked(container, top):
    batch = only_batch(container(Y), top)
    ideals = np.split(batch.ideal.relevance, batch.ideal.offsets[1:-1])
    assert 3 not in batch.lists
    for user, ideal in zip(batch.lists, ideals, strict=True):
        counted = (SCORES[user] > -np.inf) | (Y[user] > 0)
        assert ideal[:top].tolist() == sorted(Y[user, counted], reverse=True)[:top]


def test_a_pruned_batch_has_the_whole_of_each_relevant_tie_in_either_top():
    whole, pruned = only_batch(Y, None), only_batch(Y, 4)
    assert len(pruned.cells) < len(whole.cells) / 2
    kept = set(zip(pruned.cells.user, pruned.cells.item, strict=True))
    in_top = np.minimum(whole.result.original_rank, whole.result.fair_rank) <= 4
    for user, item in zip(whole.cells.user[in_top], whole.cells.item[in_top], strict=True):
        tie = np.flatnonzero(SCORES[user] == SCORES[user, item])
        assert {(user, one) for one in (tie if Y[user, tie].any() else [item])} <= kept
