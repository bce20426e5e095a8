import numpy as np
import pytest

from skfairrank.model_selection import refit_within

RESULTS = {
    "params": [{"delta": delta} for delta in range(5)],
    "mean_test_neg_underranking": [np.nan, -1.0, -1.3, -1.2, -1.6],
    "mean_test_representation": [np.nan, 0.1, 0.1 + 0.2, 0.3, 0.4],
    "mean_test_ndcg": [np.nan, 0.99, 0.98, 0.95, 0.9],
    "mean_test_parity": [np.nan, 0.5, 0.9, 0.8, 0.7],
}


@pytest.mark.parametrize(
    ("params", "best"),
    [
        ({}, 4),
        ({"max_underranking": 1.3}, 3),  # ties go to less underranking, round-off aside
        ({"max_representation": 0.3, "maximize": "parity"}, 2),
        ({"min_ndcg": 0.96}, 2),
        ({"min_parity": 0.85, "maximize": "ndcg"}, 2),
        ({"minimize": "underranking", "min_representation": 0.25}, 3),
        ({"maximize": "neg_underranking"}, 1),
        ({"minimize": "representation"}, 1),
    ],
)
def test_picks_the_best_within_limits(params, best):
    assert refit_within(**params)(RESULTS) == best


def test_shows_the_nearest_when_none_qualifies():
    with pytest.raises(ValueError, match=r"nearest is {'delta': 3}.*underranking 1.2"):
        refit_within(max_underranking=1.15, min_representation=0.3)(RESULTS)


def test_a_metric_that_was_not_scored():
    with pytest.raises(ValueError, match="needs 'precision'"):
        refit_within(maximize="precision")(RESULTS)


@pytest.mark.parametrize(
    "params",
    [
        {"max_underranking": -1.3},
        {"min_ndcg": np.nan},
        {"minimize": "x"},
        {"maximize": "underranking"},
    ],
)
def test_bad_limits(params):
    with pytest.raises(ValueError, match=r"must be|1 or more|Use minimize"):
        refit_within(**params)
