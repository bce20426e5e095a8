"""No measure depends on the labels' spelling or the rows' order, or is upset by a far-off value."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import fisher_exact
from sklearn.metrics import ndcg_score

from skfairrank import FairReRanker, metrics
from skfairrank.inspection import impact_report
from skfairrank.model_selection import make_ranking_scorer
from tests.helpers import may_warn, people

# Reverses the labels' alphabetical order.
RESPELT = {"a": "z", "b": "y", "c": "x"}
FAR_OFF = [1.7e38, -1e30, *(side * np.finfo(t).max for t in ("f4", "f8") for side in (1, -1))]


def small_lists(random):
    """Draw a few short lists, in which groups often tie in size or in selection rate."""
    n_rows = random.integers(6, 25)
    frame = pd.DataFrame({"query": random.integers(3, size=n_rows), "score": random.random(n_rows)})
    frame["group"] = ["a", "b", "c", *random.choice(["a", "b", "c", None], n_rows - 3)]
    frame["y"] = random.integers(3, size=n_rows)
    frame["original"] = frame.groupby("query")["score"].rank(ascending=False)
    frame["rank"] = pd.Series(random.random(n_rows)).groupby(frame["query"]).rank()
    return frame


def every_measure(frame, name):
    """Measure a frame in which the labels a, b and c are spelt as in `name`."""
    ranked, options = (frame["rank"], frame["group"]), {"k": 3, "qid": frame["query"]}
    labels, target = list(name.values()), dict(sorted({name["a"]: 0.5, name["b"]: 0.25}.items()))
    report = impact_report(*ranked, scores=frame["score"], **options).set_index("group")
    return np.hstack(
        [
            metrics.underranking(frame["rank"], frame["original"], **options),
            metrics.precision(frame["rank"], frame["original"], **options),
            metrics.ndcg(frame["rank"], frame["y"], **options),
            metrics.representation(*ranked, name["a"], **options),
            metrics.parity(*ranked, **options),
            metrics.impact_ratio(*ranked, **options),
            metrics.impact_ratio(*ranked, per_query=True, **options),
            metrics.exposure(*ranked, relevance=frame["y"], **options)[labels],
            metrics.skew(*ranked, **options)[labels],
            metrics.skew(*ranked, target=target, **options)[labels[:2]],
            *(
                metric(*ranked, target=shares, **options)
                for metric in (metrics.ndkl, metrics.infeasible_index)
                for shares in (None, target)
            ),
            metrics.rnd(*ranked, name["a"], step=2, qid=frame["query"]),
            metrics.rkl(*ranked, name["a"], step=2, qid=frame["query"]),
            metrics.prefix_p_value(*ranked, name["a"], **options),
            report.loc[labels].select_dtypes("number").to_numpy().ravel(),
        ]
    )


@may_warn
@pytest.mark.parametrize("seed", range(25))
def test_respelling_the_labels_and_shuffling_the_rows_changes_nothing(seed):
    frame = small_lists(np.random.default_rng(seed))
    other = frame.assign(group=frame["group"].map(RESPELT)).sample(frac=1, random_state=seed)
    expected = every_measure(frame, {label: label for label in RESPELT})
    np.testing.assert_allclose(every_measure(other, RESPELT), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(("small", "large"), [("a", "b"), ("b", "a")])
def test_of_groups_that_tie_for_the_highest_rate_the_larger_is_the_reference(small, large):
    # Selected: 1 of 2, 20 of 40, and 2 of 30.
    groups = [small] + [large] * 20 + ["c"] * 2 + [small] + [large] * 20 + ["c"] * 28
    report = impact_report(range(1, 73), groups, k=23).set_index("group")
    assert report.loc["c", "p_value"] == fisher_exact([[2, 28], [20, 20]])[1] < 0.001


@pytest.mark.parametrize("far", FAR_OFF)
def test_ndcg_with_far_off_scores(far):
    rank, scores = np.array([1, 3, 2, 6, 4, 5]), np.array([3, 2, 1, 0.5, far, far])
    # Beside 2^far every other gain is 0, or else 2^far is 0 beside them.
    gains = (scores == far) if far > 0 else np.append(2 ** scores[:4], [0, 0])
    expected = ndcg_score([gains], [-rank])
    assert metrics.ndcg(rank, scores, gain="exp") == pytest.approx(expected)
    # Another list is not affected.
    both = metrics.ndcg(
        [*rank, 2, 1], [*scores, 1, 0], gain="exp", qid=[0] * 6 + [1] * 2, per_query=True
    )
    assert both.tolist() == pytest.approx([expected, ndcg_score([[2, 1]], [[0, 1]])])


def test_exposure_per_relevance_does_not_overflow():
    ranked, largest = ([1, 2, 3, 4], list("aaab")), np.finfo(float).max
    found = metrics.exposure(*ranked, relevance=[largest, largest, largest, 1])
    np.testing.assert_allclose(found * [largest, 1], metrics.exposure(*ranked))


@pytest.mark.parametrize("scale", [1e307, 1e160, 1e-170])
def test_a_scorer_takes_weights_of_any_scale(scale):
    frame = people(300, n_queries=10)
    reranker = FairReRanker("group", protected="b", delta=-0.2, k=10, query_col="query").fit(frame)
    scorer, weights = make_ranking_scorer(["ndcg", "impact_ratio", "parity"]), frame["query"] + 1
    expected = scorer(reranker, frame, sample_weight=weights)
    assert expected != scorer(reranker, frame)
    assert scorer(reranker, frame, sample_weight=weights * scale) == pytest.approx(expected)


def test_the_error_for_a_missing_score_names_the_row_that_lacks_it():
    with pytest.raises(ValueError, match="missing in 1 of 4 rows; the first is row 2 "):
        impact_report([4, 3, 1, 2], list("abab"), k=2, scores=[1, 2, None, 3])
    nobody = impact_report([None] * 4, list("abab"), k=2, scores=[None] * 4)
    assert nobody["cutoff"].isna().all()
