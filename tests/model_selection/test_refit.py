import numpy as np
import pytest

from skfairrank.model_selection import refit_within
from tests.helpers import with_warnings

RESULTS = {
    "params": [{"delta": delta} for delta in range(5)],
    "mean_test_neg_underranking": [np.nan, -1.0, -1.3, -1.2, -1.6],
    "mean_test_representation": [np.nan, 0.1, 0.1 + 0.2, 0.3, 0.4],
    "mean_test_ndcg": [np.nan, 0.99, 0.98, 0.95, 0.9],
    "mean_test_neg_ndcg_loss": [np.nan, 0.005, -0.005, -0.035, -0.085],
    "mean_test_parity": [np.nan, 0.5, 0.9, 0.8, 0.7],
}


@pytest.mark.parametrize(
    ("params", "best"),
    [
        ({}, 4),
        ({"max_underranking": 1.3}, 3),  # ties go to less underranking, round-off aside
        ({"max_representation": 0.3, "maximize": "parity"}, 2),
        ({"max_underranking": 1}, 1),
        ({"min_ndcg": 0.96}, 2),
        ({"max_ndcg_loss": 0.04}, 3),
        ({"max_ndcg_loss": 0}, 1),
        ({"minimize": "ndcg_loss"}, 1),
        ({"maximize": "neg_ndcg_loss"}, 1),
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
        {"maximize": "ndcg_loss"},
        {"max_ndcg_loss": 2},
    ],
)
def test_bad_limits(params):
    with pytest.raises(ValueError, match=r"must be|1 or more|Use minimize"):
        refit_within(**params)


def by_fold(params=None, **scores):
    """Lay out scores, which have a row for each candidate and a value for each fold."""
    results = {}
    for key, values in scores.items():
        values = np.array(values, dtype=float).reshape(len(values), -1)
        results[f"mean_test_{key}"] = values.mean(axis=1)
        results |= {f"split{fold}_test_{key}": one for fold, one in enumerate(values.T)}
    return results | {"params": params or [{"delta": n} for n in range(len(values))]}


@pytest.mark.parametrize(
    ("limit", "key", "first", "best"),
    [
        ({"min_representation": 0.125}, "representation_low", [0.12, 0.16, 0.12, 0.12, 0.12], 1),
        ({"min_representation": 0.125}, "representation_low", [0.13, 0.13, 0.13, 0.13, 0.05], 1),
        ({"min_representation": 0.125}, "representation_low", [0.13, 0.13, 0.13, 0.12, 0.12], 0),
        ({"min_representation": 0.125}, "representation_low", [0.14, 0.14, 0.12, 0.12], 0),
        ({"min_representation": 0.125}, "representation_high", [0.0], 0),
        ({"max_representation": 0.2}, "representation_high", [0.21, 0.21, 0.1], 1),
        ({"max_representation": 0.2}, "representation_high", [0.21, 0.2, 0.1], 0),
        ({"max_underranking": 1.3}, "neg_underranking_low", [-1.31, -1.31, -1.0], 1),
        ({"max_underranking": 1.3}, "neg_underranking_low", [-1.31, -1.3, -1.0], 0),
    ],
)
def test_with_coverage_a_limit_must_hold_on_average_and_in_half_the_folds(limit, key, first, best):
    within = [-1.1 if "neg" in key else 0.15] * len(first)
    means = {"ndcg": [0.9, 0.8], "representation": [0.15, 0.15], "neg_underranking": [-1.1, -1.1]}
    results = by_fold(**means, **{key: [first, within]})
    assert refit_within(maximize="ndcg", **limit)(results) == best


def test_the_error_gives_the_figure_that_broke_the_limit():
    results = by_fold(representation=[0.3], representation_low=[[0.12, 0.16, 0.12]])
    with pytest.raises(ValueError, match=r"that coverage sets.*representation_low 0\.12\."):
        refit_within(min_representation=0.125)(results)


def test_without_coverage_the_mean_decides_and_the_rule_warns():
    results = by_fold(ndcg=[0.9, 0.8], representation=[[0.12, 0.16, 0.12, 0.12, 0.12], [0.2] * 5])
    best, (text,) = with_warnings(refit_within(maximize="ndcg", min_representation=0.125), results)
    assert best == 0 and "in only 1 of 5 folds" in text and "list_size" in text
    assert refit_within(maximize="ndcg", min_representation=0.12)(results) == 0


def test_ties_go_to_less_underranking_then_to_ndcg_then_to_the_earlier():
    results = by_fold(
        representation=[0.3] * 4, neg_underranking=[-2, -1, -1, -1], ndcg=[0.9, 0.7, 0.8, 0.8]
    )
    assert refit_within()(results) == 2


@pytest.mark.parametrize(
    ("rule", "rival", "gain", "warns"),
    [
        ({}, {}, 0.02, True),
        ({"max_ndcg_loss": 0.5}, {}, 0.02, True),
        ({}, {}, 0.019, False),
        ({}, {"fair__delta": 0}, 0.3, False),
        ({}, {"fair__min_share": {"b": 0.1}}, 0.3, False),
        ({"min_ndcg": 0.1}, {}, 0.3, False),
        ({"min_representation": 0.35}, {}, 0.3, False),
    ],
)
def test_it_warns_of_a_better_model_at_the_same_delta(rule, rival, gain, warns):
    params = [{"model": "dummy", "fair__delta": 0.1}, {"model": "xgb", "fair__delta": 0.1} | rival]
    results = by_fold(
        params, representation=[0.4, 0.3], ndcg=[0.5, 0.5 + gain], neg_ndcg_loss=[0, 0]
    )
    best, warned = with_warnings(refit_within(**rule), results)
    assert best == 0 and ["'xgb'" in text for text in warned] == [True] * warns


@pytest.mark.parametrize(
    ("rule", "shares", "warns"),
    [
        ({"min_ndcg": 0.95}, [0.1, 0.3], True),
        ({"maximize": "ndcg"}, [0.1, 0.3], True),
        ({"maximize": "ndcg"}, [0.3, 0.3], False),
        ({}, [0.1, 0.3], False),
    ],
)
def test_it_warns_of_an_ndcg_that_never_differs(rule, shares, warns):
    warned = with_warnings(refit_within(**rule), by_fold(representation=shares, ndcg=[1, 1]))[1]
    assert ["list_size" in text for text in warned] == [True] * warns
