"""TradeoffDisplay draws a search over any parameter, and over several re-rankers."""

import pytest
from matplotlib import pyplot
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline

from skfairrank import (
    CelisReRanker,
    FairReRanker,
    Quota,
    QuotaReRanker,
)
from skfairrank.inspection import TradeoffDisplay
from skfairrank.model_selection import make_ranking_scorer
from tests.helpers import may_warn, people

BLOCK, PREFIX = (cls("group", protected="b", k=20) for cls in (FairReRanker, CelisReRanker))
QUOTAS = [[Quota("group", "b", min_count=seats)] for seats in (8, 10, 12)]
BY_QUOTA = QuotaReRanker(QUOTAS[0], k=20)


def drawn(grid, last=BLOCK):
    """Search a grid. Return its display, each line's points by name, and the search's means."""
    scoring = make_ranking_scorer(["representation", "underranking", "ndcg"])
    search = GridSearchCV(Pipeline([("fair", last)]), grid, scoring=scoring, cv=KFold(2))
    search.set_params(refit="representation", error_score="raise").fit(people(600))
    display = TradeoffDisplay.from_search(search)
    pyplot.close(display.figure_)
    lines = {
        line.get_label(): dict(zip(line.get_xdata(), line.get_ydata(), strict=True))
        for line in display.ax_[0].lines
        if not line.get_label().startswith(("chosen", "base share"))
    }
    return display, lines, search.cv_results_["mean_test_representation"].tolist()


def test_a_grid_over_quotas_is_drawn():
    display, lines, _ = drawn({"fair__quotas": QUOTAS}, BY_QUOTA)
    expected = {"min_count=8": 0.4, "min_count=10": 0.5, "min_count=12": 0.6}
    assert lines == {"QuotaReRanker": expected}
    assert display.ax_[0].get_xlabel() == "quotas"
    assert display.chosen_lines_[0].get_xdata()[0] == 2
    assert display.ax_[0].get_title() == "Representation at 20\nof group b"


@may_warn
@pytest.mark.parametrize(
    ("values", "x"),
    [([1.1, 3], [1.1, 3.0]), ([1.1, None], ["1.1", "None"])],
    ids=["numbers", "None"],
)
def test_a_grid_over_another_parameter_is_drawn(values, x):
    display, lines, means = drawn({"fair__max_underranking": values, "fair__delta": [0.2]})
    assert lines == {"FairReRanker": dict(zip(x, means, strict=True))}
    assert means[0] < means[1] and display.ax_[0].get_xlabel() == "max_underranking"


@pytest.mark.parametrize("last", [BLOCK, "passthrough"])
def test_two_rerankers_get_a_line_each(last):
    _, lines, means = drawn({"fair": [BLOCK, PREFIX], "fair__delta": [0.1, 0.2]}, last)
    assert lines == {
        "FairReRanker": {0.1: means[0], 0.2: means[1]},
        "CelisReRanker": {0.1: means[2], 0.2: means[3]},
    }


def test_rerankers_with_nothing_else_varied_get_a_point_each():
    others = [FairReRanker("group", protected="b", k=20, delta=0.2), PREFIX]
    _, lines, means = drawn({"fair": [BLOCK, *others]})
    names = ["FairReRanker, delta=0.0", "FairReRanker, delta=0.2", "CelisReRanker"]
    assert lines == {name: {name: mean} for name, mean in zip(names, means, strict=True)}


def test_rerankers_that_vary_different_parameters():
    grids = [
        {"fair": [BLOCK], "fair__delta": [0.1, 0.2]},
        {"fair": [BY_QUOTA], "fair__quotas": QUOTAS[1:]},
    ]
    display, lines, means = drawn(grids)
    assert lines == {
        "FairReRanker": {"delta=0.1": means[0], "delta=0.2": means[1]},
        "QuotaReRanker": {"min_count=10": 0.5, "min_count=12": 0.6},
    }
    assert display.lines_["ndcg"].get_label() == "QuotaReRanker"


def test_candidates_that_protect_different_groups_name_none_in_the_title():
    display, _, _ = drawn({"fair__protected": ["a", "b"]})
    assert display.ax_[0].get_title() == "Representation at 20" and display.base_line_ is None
