"""pandas arguments are matched by position, with a warning if their indexes disagree."""

import pytest
from sklearn.linear_model import Ridge

from skfairrank import ScoreTransformer, metrics
from skfairrank.inspection import RankingDisplay, audit, impact_report
from skfairrank.model_selection import ndcg_scorer, tradeoff_curve
from tests.helpers import with_warnings
from tests.models import D, F, fair

MIXED = D.sample(frac=1, random_state=0)


RANK = D["score"].rank(ascending=False)[MIXED.index]
FITTED = fair().fit(D)
OLD = D["group"]


@pytest.mark.parametrize(
    "call",
    [
        lambda g: fair().fit(MIXED, sensitive_features=g),
        lambda g: FITTED.transform(MIXED, sensitive_features=g),
        lambda g: FITTED.predict(MIXED, qid=g),
        lambda g: FITTED.score(MIXED, g == "a"),
        lambda g: FITTED.argsort(MIXED["score"], g),
        lambda g: ScoreTransformer(Ridge()).fit(MIXED[F], g == "a"),
        lambda g: ScoreTransformer(Ridge()).fit(MIXED[F], RANK, sample_weight=1.0 + (g == "a")),
        lambda g: ndcg_scorer(FITTED, MIXED, sensitive_features=g),
        lambda g: audit(FITTED, MIXED, sensitive_features=g),
        lambda g: tradeoff_curve(FITTED, MIXED, deltas=[0], sensitive_features=g),
        lambda g: RankingDisplay.from_estimator(FITTED, MIXED, sensitive_features=g),
        lambda g: RankingDisplay.from_predictions(RANK, RANK, g),
        lambda g: impact_report(RANK, g, k=10),
        lambda g: metrics.ndcg(RANK, g == "a"),
        lambda g: metrics.underranking(RANK, RANK, qid=g != ""),
        lambda g: metrics.precision(RANK, RANK, k=5, qid=g != ""),
        *(
            lambda g, f=f: f(RANK, g, "b")
            for f in (metrics.representation, metrics.rnd, metrics.rkl, metrics.prefix_p_value)
        ),
        *(
            lambda g, f=f: f(RANK, g, k=10)
            for f in (
                metrics.parity,
                metrics.exposure,
                metrics.ndkl,
                metrics.skew,
                metrics.impact_ratio,
                metrics.infeasible_index,
            )
        ),
    ],
)
def test_the_same_index_in_another_order(call):
    def complaints(labels):
        return [text for text in with_warnings(call, labels)[1] if "another order" in text]

    assert complaints(OLD)
    assert not complaints(OLD[MIXED.index]) and not complaints(OLD.set_axis(OLD.index + 9))
