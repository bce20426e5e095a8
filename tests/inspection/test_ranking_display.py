"""`RankingDisplay` counts the rows that were selected, and leaves matplotlib's state alone."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from skfairrank import FairReRanker, Quota, QuotaReRanker, Reserve, ReserveReRanker, ScoreMatrix
from skfairrank.inspection import RankingDisplay, audit
from tests.helpers import best_first, may_warn, people

pytestmark = may_warn

RESERVES = [Reserve("open", 1), Reserve("b", 3, "group", "b")]


def test_a_row_whose_rank_is_an_empty_seat_has_no_share():
    X = best_first("aaaaab")
    reranker = ReserveReRanker(RESERVES).fit(X)
    display = RankingDisplay.from_estimator(reranker, X)
    assert display.after["b"].tolist() == [0, 0.5, 0.5, 0.5]
    assert display.after.loc[4].tolist() == audit(reranker, X).groups["share_after"].tolist()
    assert display.before["b"].tolist() == [0] * 4
    assert display.ax_[0].get_title().endswith("2 seats stayed empty")


def test_a_top_with_empty_seats_on_two_pages():
    matrix = ScoreMatrix(np.array([[6.0, 5, 4, 3, 2, 1]]), pd.DataFrame({"seller": list("aaabbc")}))
    reranker = QuotaReRanker([Quota("seller", max_count=1)], k=4, n_pages=2).fit(matrix)
    options = {"top": [[0, 3, 5, -1, 1, 4, -1, -1]], "k": 8}
    after = RankingDisplay.from_estimator(reranker, matrix, **options).after
    assert after["a"].tolist() == pytest.approx([1, 1 / 2, 1 / 3, 1 / 3, 2 / 4, 2 / 5])
    in_audit = audit(reranker, matrix, **options).groups["share_after"]
    np.testing.assert_allclose(after.iloc[-1], in_audit)


def test_shares_of_many_lists_with_empty_seats_equal_a_plain_count():
    random = np.random.default_rng(0)
    scores = np.where(random.random((40, 12)) < 0.4, -np.inf, random.random((40, 12)))
    scores[:, :4] = random.random((40, 4))  # so that every list reaches rank 4
    items = pd.DataFrame({"group": list("aaaaaaaaabbb")})
    user, item = np.nonzero(np.isfinite(scores))
    X = items.iloc[item].assign(user=user, score=scores[user, item])
    on_table, matrix = (
        ReserveReRanker(RESERVES, query_col="user").fit(X),
        ScoreMatrix(scores, items),
    )
    seated = on_table.transform(X).dropna()
    tops = [seated[seated["fair_rank"] <= t] for t in range(1, 5)]
    by_list = [top["group"].eq("b").groupby(top["user"].to_numpy()).mean() for top in tops]
    for reranker, data in ((on_table, X), (ReserveReRanker(RESERVES).fit(matrix), matrix)):
        display = RankingDisplay.from_estimator(reranker, data)
        np.testing.assert_allclose(display.after["b"], np.mean(by_list, axis=1))
        np.testing.assert_allclose(display.spread[1]["b"], np.quantile(by_list, 0.9, axis=1))
        assert f"{160 - len(seated)} seats stayed empty" in display.ax_[0].get_title()


def test_drawing_on_given_axes_changes_no_global_state():
    X = people(100)
    axes, figures = Figure().subplots(1, 2), pyplot.get_fignums()
    settings = dict(matplotlib.rcParams)
    RankingDisplay.from_estimator(FairReRanker("group", protected="b").fit(X), X, ax=axes)
    assert (dict(matplotlib.rcParams), pyplot.get_fignums()) == (settings, figures)


@pytest.mark.parametrize("argument", range(3))
def test_ranks_and_labels_cannot_be_a_score_matrix(argument):
    arguments = [[1, 2], [1, 2], ["a", "b"]]
    arguments[argument] = ScoreMatrix(np.eye(2), ["a", "b"])
    with pytest.raises(TypeError, match="ScoreMatrix"):
        RankingDisplay.from_predictions(*arguments)
