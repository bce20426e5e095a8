"""A contributor's subclass gets the same order from `top_k` as from `argsort`."""

import numpy as np
import pandas as pd
import pytest

from skfairrank._constraints._prefixes import PrefixRule
from skfairrank._policy._shares import Method, OrderResult
from skfairrank.rerankers._groups import ShareReRanker
from tests.helpers import each_reranker, may_warn

pytestmark = may_warn

RANDOM = np.random.default_rng(0)
LABELS = RANDOM.random(200) < 0.3
SCORES = RANDOM.standard_normal((50, 200)) - LABELS


def by_group_mean(policy, lists, bounds, scores, by_score):
    """Rank by score less the group's mean, which depends on every item of a list."""
    query = np.arange(len(bounds.depth)).repeat(np.diff(lists.offsets))
    values = pd.Series(scores[by_score])
    centred = values - values.groupby([query, lists.groups]).transform("mean")
    return OrderResult(np.lexsort((-centred, query)))


def assert_routes_agree(reranker, labels=LABELS):
    reranker.fit(SCORES[0], sensitive_features=labels)
    ranks = [-reranker.predict(row, sensitive_features=labels) for row in SCORES]
    expected = np.argsort(ranks)[:, :10].tolist()
    assert reranker.top_k(SCORES, labels).tolist() == expected
    assert [reranker.top_k(row, labels).tolist() for row in SCORES] == expected
    assert [reranker.argsort(row, labels)[:10].tolist() for row in SCORES] == expected


def test_a_new_reranker_is_not_pruned():
    class New(ShareReRanker):
        _method = Method(by_group_mean)

        def _fit_bounds(self, labels, longest):
            self._share_spec, self._rule = self._fit_share_spec(labels), PrefixRule(self._k)

    assert_routes_agree(New(protected=True, k=10))


@each_reranker
def test_a_new_algorithm_inherits_no_shortcut(cls, route):
    options = {"window": 5} if "window" in cls().get_params() else {}
    subclass = type("New", (cls,), {"_method": Method(by_group_mean)})
    assert_routes_agree(subclass(protected=True, k=10, **options))


def test_a_missing_hook_is_named_at_construction():
    with pytest.raises(TypeError, match="_fit_bounds"):
        type("Unfinished", (ShareReRanker,), {"_method": Method(by_group_mean)})()
