"""The metrics of auditors and researchers, against their check values and literal statements."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, fisher_exact

from skfairrank import FairReRanker, metrics
from skfairrank.exceptions import RankingWarning
from skfairrank.inspection import impact_report
from skfairrank.model_selection import make_ranking_scorer, refit_within
from tests import oracles
from tests.helpers import may_warn, people


def in_order(labels):
    return np.arange(1, len(labels) + 1), list(labels)


def test_the_rules_own_example():
    sex = ["m"] * 667 + ["f"] * 555 + ["m"] * (1390 - 667) + ["f"] * (1181 - 555)
    report = impact_report(*in_order(sex), k=667 + 555).set_index("group")
    assert report["impact_ratio"].round(3).to_dict() == {"f": 0.979, "m": 1}
    assert report.loc["f", "p_value"] == fisher_exact([[555, 626], [667, 723]])[1]
    assert metrics.impact_ratio(*in_order(sex), k=667 + 555) == report["impact_ratio"].min()


def test_a_ratio_of_exactly_four_fifths_is_not_under_it():
    ranking = in_order("a" * 8 + "b" * 2 + "a" * 24 + "b" * 8)  # 8 of 32, and 2 of 10
    assert metrics.impact_ratio(*ranking, k=10) == 0.8
    for n in range(1, 40):
        ranking = in_order("a" * 5 + "b" * 4 + "ab" * n + "b")
        assert metrics.impact_ratio(*ranking, k=9, per_query=True).item() == 0.8
        assert impact_report(*ranking, k=9)["impact_ratio"].min() == 0.8


def test_prefix_p_value_check_values():
    ranking = in_order("00000100100101101011")
    assert metrics.prefix_p_value(*ranking, "1", k=10) == pytest.approx(0.0641819, abs=5e-8)
    assert metrics.prefix_p_value(*ranking, "1", k=10, p=0.5) == pytest.approx(0.0410156, abs=5e-8)


def test_skew_infeasible_index_and_ndkl_check_values():
    ranking, options = in_order("0001021012"), {"k": 10, "target": {"0": 0.25, "1": 0.25, "2": 0.5}}
    assert metrics.skew(*ranking, **options).round(4).tolist() == [0.6931, 0.1823, -0.9163]
    assert metrics.infeasible_index(*ranking, **options) == 9
    assert round(metrics.ndkl(*ranking, **options), 4) == 0.9259


def test_rnd_and_rkl_check_values():
    ranking = in_order("000000001100000001110001111111")
    assert metrics.rnd(*ranking, "1") == pytest.approx(0.418314, abs=5e-7)
    assert metrics.rkl(*ranking, "1") == pytest.approx(0.132674, abs=5e-7)


def test_yang_and_stoyanovichs_figures(data_home):
    compas = pd.read_csv(data_home / "ProPublica_race.csv")
    ranking = compas["Recidivism_rawscore"].rank(method="first"), compas["race"], 1
    assert (round(metrics.rnd(*ranking), 2), round(metrics.rkl(*ranking), 2)) == (0.44, 0.17)


@may_warn
@pytest.mark.parametrize("p", [None, Fraction(1, 2), Fraction(1, 5)])
@pytest.mark.parametrize("k", [None, 1, 4])
def test_prefix_p_value_equals_a_count_over_all_lists(k, p):
    lists = [one for n in range(1, 9) for one in itertools.product([0, 1], repeat=n)]
    expected = {}
    for size, held in {(len(one), None if p else sum(one)) for one in lists}:
        kin = [one for one in lists if len(one) == size and held in (None, sum(one))]
        chance = [
            p ** sum(o) * (1 - p) ** (size - sum(o)) if p else Fraction(1, len(kin)) for o in kin
        ]
        counts = np.cumsum(kin, axis=1)[:, :k].T.tolist()
        tails = [
            {c: sum(w for w, n in zip(chance, row, strict=True) if n <= c) for c in set(row)}
            for row in counts
        ]
        z = [
            min(tail[row[i]] for tail, row in zip(tails, counts, strict=True))
            for i in range(len(kin))
        ]
        total = {
            least: sum(w for w, other in zip(chance, z, strict=True) if other <= least)
            for least in set(z)
        }
        expected |= {one: float(total[own]) for one, own in zip(kin, z, strict=True)}
    qid = np.repeat(np.arange(len(lists)), list(map(len, lists)))
    rank = np.concatenate([np.arange(1, len(one) + 1) for one in lists])
    found = metrics.prefix_p_value(rank, np.concatenate(lists), 1, k=k, p=p, qid=qid)
    np.testing.assert_allclose(found, [expected[one] for one in lists], rtol=1e-9)


def test_a_long_prefix_p_value_is_the_failure_chance_of_fa_irs_table():
    member = np.random.default_rng(0).random(400) < np.linspace(0.1, 0.4, 400)
    t = np.arange(1, 401)
    z = binom.cdf(member.cumsum(), t, 0.3).min()
    table = [int((binom.cdf(np.arange(n + 1), n, 0.3) <= z * (1 + 1e-9)).sum()) for n in t]
    found = metrics.prefix_p_value(t, member, True, p=0.3)
    assert found == pytest.approx(oracles.table_failure(table, 0.3), rel=1e-6)


FRAME = people(900, n_queries=15, shares=(0.5, 0.3, 0.2), bias=0.5).sample(frac=0.8, random_state=0)
FRAME["rank"] = FRAME.groupby("query")["score"].rank(ascending=False)
TARGET = {"c": 0.3, "a": 0.4}
CALLS = {
    "impact_ratio": lambda f, **o: metrics.impact_ratio(f["rank"], f["group"], k=12, **o),
    "skew": lambda f, **o: metrics.skew(f["rank"], f["group"], k=12, **o),
    "skew to target": lambda f, **o: metrics.skew(f["rank"], f["group"], k=12, target=TARGET, **o),
    "infeasible": lambda f, **o: metrics.infeasible_index(f["rank"], f["group"], k=12, **o),
    "ndkl": lambda f, **o: metrics.ndkl(f["rank"], f["group"], k=12, target=TARGET, **o),
    "rnd": lambda f, **o: metrics.rnd(f["rank"], f["group"], ["b", "c"], step=7, **o),
    "rkl": lambda f, **o: metrics.rkl(f["rank"], f["group"], "b", step=7, **o),
    "exposure": lambda f, **o: metrics.exposure(
        f["rank"], f["group"], k=12, relevance=f["relevance"], **o
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_many_lists_equal_each_alone(name):
    together = CALLS[name](FRAME, qid=FRAME["query"], per_query=True)
    for query, rows in FRAME.groupby("query"):
        np.testing.assert_allclose(together.loc[query], CALLS[name](rows), atol=1e-12)
    if name != "impact_ratio":
        np.testing.assert_allclose(CALLS[name](FRAME, qid=FRAME["query"]), together.mean())


def test_literal_statements():
    rows = FRAME[FRAME["query"] == 3].sort_values("rank")
    labels, share = rows["group"].tolist(), rows["group"].value_counts(normalize=True)
    short = [
        any(labels[:t].count(g) < math.floor(share[g] * t + 1e-9) for g in "abc")
        for t in range(1, 13)
    ]
    assert CALLS["infeasible"](rows) == sum(short)
    means = rows.assign(seen=(rows["rank"] <= 12) / np.log2(rows["rank"] + 1)).groupby("group")
    np.testing.assert_allclose(
        CALLS["exposure"](rows), means["seen"].mean() / means["relevance"].mean()
    )
    rates = (FRAME["rank"] <= 12).groupby(FRAME["group"]).mean()
    assert CALLS["impact_ratio"](FRAME, qid=FRAME["query"]) == pytest.approx(
        rates.min() / rates.max()
    )


def test_edges_that_would_mislead_are_named():
    with pytest.warns(RankingWarning, match="1 of 1 list ended by rank 10"):
        assert np.isnan(metrics.rnd(*in_order("aaaaabbbbb"), "b"))
    assert metrics.rkl(*in_order("b" * 30), "b") == 0
    with pytest.raises(ValueError, match="no share for the rows labelled 'c'"):
        metrics.ndkl(*in_order("abc"), target={"a": 0.5, "b": 0.5})
    with pytest.warns(RankingWarning, match="No row has the label 'z'"):
        assert metrics.skew(*in_order("ab"), k=1, target={"z": 0.5})["z"] == -np.inf
    with pytest.raises(ValueError, match=r"target add up to 1\.2"):
        metrics.infeasible_index(*in_order("ab"), target={"a": 0.6, "b": 0.6})
    with pytest.warns(RankingWarning, match="Every row is selected"):
        impact_report(*in_order("ab"), k=2)


def test_the_report_has_each_attribute_and_their_intersection():
    frame = FRAME.assign(sex=np.resize(["f", "m", "m", None, "f", "m", "f"], len(FRAME)))
    frame.loc[frame.query("rank == 1").index[:3], "group"] = "rare"
    chosen = frame["rank"] <= 10
    options = {"k": 10, "qid": frame["query"], "scores": frame["score"].where(chosen)}
    report = impact_report(frame["rank"], frame[["sex", "group"]], min_share=0.02, **options)
    assert report["attribute"].unique().tolist() == ["sex", "group", "sex & group"]
    for keys in (["sex"], ["group"], ["sex", "group"]):
        table = report[report["attribute"] == " & ".join(keys)]
        groups = frame.assign(chosen=chosen, cut=options["scores"]).groupby(keys)
        rate, large = groups["chosen"].mean(), groups.size() >= 0.02 * len(frame)
        named = table[table["group"].notna()]
        assert named["group"].tolist() == rate.index.tolist()
        np.testing.assert_allclose(named["impact_ratio"], (rate / rate[large].max()).where(large))
        np.testing.assert_allclose(named["cutoff"], groups["cut"].min())
        assert (table["n_rows"].sum(), table["n_selected"].sum()) == (len(frame), 150)
        assert table[table["group"].isna()]["impact_ratio"].isna().all()


def test_the_scorer_and_the_refit_rule():
    reranker = FairReRanker("group", protected="c", k=10, query_col="query").fit(FRAME)
    rank = -reranker.predict(FRAME)
    expected = metrics.impact_ratio(rank, FRAME["group"], k=10, qid=FRAME["query"])
    assert make_ranking_scorer("impact_ratio")(reranker, FRAME) == expected
    results = {"mean_test_impact_ratio": [0.7, 0.85, 0.9], "mean_test_ndcg": [1, 0.9, 0.8]}
    assert refit_within(maximize="ndcg", min_impact_ratio=0.8)(results) == 1


def test_parity_is_not_the_four_fifths_rule_on_xing(xing):
    ranking, options = (
        (xing["position"], xing["sex"]),
        {"k": 10, "qid": xing["job"], "per_query": True},
    )
    reach = metrics.parity(*ranking, **options) >= 0.8
    assert (reach.sum(), (metrics.impact_ratio(*ranking, **options)[reach] < 0.8).sum()) == (24, 15)


@pytest.mark.parametrize("name", [name for name in CALLS if name not in ("rnd", "rkl")])
def test_a_shortlist_gives_the_result_of_the_whole_ranking(name):
    shortlist = FRAME.assign(rank=FRAME["rank"].where(FRAME["rank"] <= 12))
    np.testing.assert_allclose(*(CALLS[name](f, qid=f["query"]) for f in (shortlist, FRAME)))


def test_a_shortlist_is_refused_where_the_rest_would_matter():
    rank, relevance = [1, 2, None, None], [1, 0, 3, 0]
    assert metrics.ndcg(rank, relevance, k=2) == metrics.ndcg([1, 2, 4, 3], relevance, k=2) < 0.3
    assert metrics.underranking(rank, [2, 1, 3, 4], k=2) == 2
    for call in (
        lambda: metrics.ndcg(rank, relevance),
        lambda: metrics.ndcg(rank, relevance, k=3),
        lambda: metrics.underranking(rank, [1, 3, 2, 4], k=2),
        lambda: metrics.rnd(rank, list("abab"), "b", step=2),
    ):
        with pytest.raises(ValueError, match=r"missing below rank 2.*Keep the rows"):
            call()


@pytest.mark.parametrize(
    ("rank", "hint"),
    [
        ([1, 2, 2, 4], "draw lots"),
        ([1, 2.5, 2.5, 4], "draw lots"),
        ([1, 2, 99, 99], "missing"),
        ([1, 2, 4, 7], "renumber"),
        ([0, 1, 2, 3], "renumber"),
        ([1, 3, None, None], "renumber"),
    ],
)
def test_ties_and_gaps_get_a_way_out_that_keeps_every_row(rank, hint):
    with pytest.raises(ValueError, match=hint) as error:
        metrics.representation(rank, list("abab"), "b", k=2)
    assert "drop" not in str(error.value).lower()
