"""A contributor's subclass gets the same order from `top_k` as from `argsort`."""

import numpy as np
import pandas as pd
import pytest

from skfairrank import Quota, QuotaReRanker
from skfairrank._constraints._prefixes import PrefixRule
from skfairrank.rerankers._groups import OrderResult, ShareReRanker
from tests.helpers import each_reranker, may_warn

pytestmark = may_warn

RANDOM = np.random.default_rng(0)
LABELS = RANDOM.random(200) < 0.3
SCORES = RANDOM.standard_normal((50, 200)) - LABELS


class ByGroupMean:
    """Rank by score less the group's mean, which depends on every item of a list."""

    def _order(self, lists, bounds, scores, by_score):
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
    class New(ByGroupMean, ShareReRanker):
        def _fit_bounds(self, labels, longest):
            self._share_spec, self._rule = self._fit_share_spec(labels), PrefixRule(self._k)

    assert_routes_agree(New(protected=True, k=10))


@each_reranker
def test_a_new_algorithm_inherits_no_shortcut(cls, route):
    options = {"window": 5} if "window" in cls().get_params() else {}
    by_mixin = type("ByMixin", (ByGroupMean, cls), {})
    by_method = type("ByMethod", (cls,), {"_order": ByGroupMean._order})
    for subclass in (by_mixin, by_method, type("Grandchild", (by_method,), {})):
        assert_routes_agree(subclass(protected=True, k=10, **options))


def test_a_new_quota_algorithm_is_not_pruned():
    class WorstFirst(QuotaReRanker):
        def _order(self, rows, constraints, by_score):
            query = np.arange(len(rows.queries)).repeat(rows.queries.sizes)
            return np.lexsort((-np.arange(len(query)), query)), []

    assert_routes_agree(WorstFirst([Quota("new", True, min_count=3)]), {"new": LABELS})


@each_reranker
def test_a_subclass_that_keeps_the_algorithm_keeps_the_shortcuts(cls):
    subclass = type("Same", (cls,), {})
    assert subclass._n_candidates is cls._n_candidates
    assert subclass._has_single_list_kernel is cls._has_single_list_kernel


def test_a_missing_hook_is_named_at_construction():
    with pytest.raises(TypeError, match="_fit_bounds"):
        type("Unfinished", (ByGroupMean, ShareReRanker), {})()
