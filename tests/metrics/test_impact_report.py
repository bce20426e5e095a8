"""The scoring rates and stratified ratios of `impact_report`, against literal statements."""

import itertools
import math
import statistics
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from skfairrank.exceptions import RankingWarning
from skfairrank.inspection import impact_report
from skfairrank.metrics import impact_ratio
from tests.helpers import may_warn, with_warnings

STRATIFIED, SCORING = ["stratified_ratio", "stratified_p_value"], ["scoring_rate", "scoring_ratio"]


def report_of(jobs, **options):
    """Report on jobs given as {label: (selected, applied)}. Only the selected have a rank."""
    rows = []
    for job, counts in enumerate(jobs):
        winners = [label for label, (won, _) in counts.items() for _ in range(won)]
        rows += [(job, rank, label) for rank, label in enumerate(winners, 1)]
        rows += [(job, None, label) for label, (won, n) in counts.items() for _ in range(n - won)]
    job, rank, labels = map(list, zip(*rows, strict=True))
    return impact_report(rank, labels, qid=job, **({"k": None} | options)).set_index("group")


@pytest.mark.parametrize(
    ("jobs", "pooled", "stratified", "p_value"),
    [
        ([{"f": (5, 20), "m": (5, 10)}, {"f": (1, 40), "m": (9, 130)}], 1, 0.446043, 0.0932335),
        ([{"f": (2, 4), "m": (8, 16)}, {"f": (8, 160), "m": (2, 40)}], 0.341463, 1, 1),
    ],
)
def test_check_values(jobs, pooled, stratified, p_value):
    report, (warning,) = with_warnings(report_of, jobs, k=10)
    assert report.loc["f", "impact_ratio"] == pytest.approx(pooled, abs=5e-7)
    assert report.loc["f", "stratified_ratio"] == pytest.approx(stratified, abs=5e-7)
    assert report.loc["f", "stratified_p_value"] == pytest.approx(p_value, abs=5e-8)
    assert report.loc["m", STRATIFIED].tolist() == [1, 1]
    assert "different sides of 0.8 for 1 group" in warning
    assert f"'f', with impact_ratio {pooled:.3f} and stratified_ratio {stratified:.3f}" in warning


def literal_stratified(jobs, min_share):
    """Return each compared group's ratio and p-value, for each group that may be the reference."""
    size, seats, expected = {}, {}, {}
    for job in jobs:
        rate = Fraction(sum(won for won, _ in job.values()), sum(n for _, n in job.values()))
        for label, (won, n) in job.items():
            for total, term in ((size, n), (seats, won), (expected, n * rate)):
                total[label] = total.get(label, 0) + term
    groups = [g for g in size if g is not None and size[g] / sum(size.values()) >= min_share]
    standing = {g: (seats[g] / expected[g], size[g]) for g in groups if seats[g]}

    def against(group, reference):
        above = below = excess = variance = Fraction(0)
        for job in jobs:
            if group in job and reference in job:
                (a, n1), (c, n0) = job[group], job[reference]
                total = n1 + n0
                above += Fraction(a * n0, total)
                below += Fraction(c * n1, total)
                excess += a - Fraction(n1 * (a + c), total)
                variance += Fraction(n1 * n0 * (a + c) * (total - a - c), total**2 * (total - 1))
        if not above and not below:
            return [math.nan, math.nan]
        p_value = math.erfc(math.sqrt(excess**2 / variance / 2)) if variance else 1
        return [float(above / below) if below else math.inf, p_value]

    references = [g for g in standing if standing[g] == max(standing.values())]
    return [{g: against(g, reference) for g in groups} for reference in references] or [{}]


def random_jobs(random):
    """Draw small jobs, some of which lack a group, or select everyone or nobody."""
    jobs = []
    for _ in range(random.integers(1, 6)):
        labels = random.permutation(np.array(["a", "b", "c", None]))[: random.integers(1, 5)]
        rate, sizes = random.choice([0, 0.3, 0.5, 1]), random.integers(1, 7, len(labels)).tolist()
        jobs.append({g: (random.binomial(n, rate), n) for g, n in zip(labels, sizes, strict=True)})
    return jobs


@may_warn
@pytest.mark.parametrize("seed", range(6))
def test_stratified_columns_equal_the_literal_formulas(seed):
    random = np.random.default_rng(seed)
    for min_share in [0, 0.2] * 15:
        jobs = random_jobs(random)
        report = report_of(jobs, min_share=min_share)
        allowed = [
            [by_group.get(label, [math.nan] * 2) for label in report.index]
            for by_group in literal_stratified(jobs, min_share)
        ]
        assert any(np.allclose(report[STRATIFIED], one, 1e-9, equal_nan=True) for one in allowed)


@may_warn
def test_references_that_tie_in_size_too_are_not_chosen_by_spelling():
    def ratio_of_c(first, second):
        jobs = [{first: (2, 2), "c": (0, 2)}, {second: (2, 2), "c": (1, 4)}]  # twice as expected
        return report_of(jobs).loc["c", "stratified_ratio"]

    assert ratio_of_c("a", "b") == ratio_of_c("b", "a") == 0


def test_a_stratified_ratio_of_exactly_four_fifths_is_not_under_it():
    for n_jobs, times in itertools.product(range(1, 6), (2, 5, 6)):
        # Every job has `times` as many men as women, and selects 4 women for every 5 * times men.
        jobs = [{"f": (4, n), "m": (5 * times, n * times)} for n in range(7, 7 + n_jobs)]
        assert report_of(jobs).loc["f", "stratified_ratio"] == 0.8


def test_a_ratio_of_exactly_four_fifths_passes_the_rule():
    # Pooled, 8 of 20 women and 10 of 20 men are selected each time.
    higher = [{"f": (6, 16), "m": (2, 6)}, {"f": (2, 4), "m": (8, 14)}]
    report, warnings = with_warnings(report_of, higher)
    assert report.loc["f", "impact_ratio"] == 0.8 < report.loc["f", "stratified_ratio"]
    assert not warnings
    lower = [{"f": (7, 14), "m": (5, 6)}, {"f": (1, 6), "m": (5, 14)}]
    report, (warning,) = with_warnings(report_of, lower)
    assert report.loc["f", "impact_ratio"] == 0.8 > report.loc["f", "stratified_ratio"]
    assert "different sides of 0.8" in warning


@pytest.mark.parametrize("dtype", [None, bool, object, "boolean", "category", int, float, "Int8"])
def test_a_record_of_who_was_selected(dtype):
    hired = [True] * 48 + [False] * 32 + [True] * 12 + [False] * 28
    sex, job = ["m"] * 80 + ["f"] * 40, [0, 1] * 60
    given = hired if dtype is None else pd.Series(hired).astype(dtype)
    report = impact_report(given, sex)
    assert report[["n_rows", "n_selected", "impact_ratio"]].to_numpy().tolist() == [
        [40, 12, 0.5],
        [80, 48, 1],
    ]
    assert impact_report(given, sex, qid=job)["stratified_ratio"].round(9).tolist() == [0.5, 1]
    assert impact_ratio(given, sex, k=None) == 0.5
    assert impact_ratio(given, sex, k=None, qid=job, per_query=True).tolist() == [0.5, 0.5]


def test_a_record_of_who_was_selected_with_a_k_or_with_gaps():
    hired, labels = pd.array([False, True, None, True]), list("aabb")
    assert impact_report(hired, labels, k=2)["n_selected"].tolist() == [1, 1]
    assert impact_report([False] * 4, labels)["n_selected"].tolist() == [0, 0]
    with pytest.raises(ValueError, match=r"select 2 rows of a list.*Pass k=None"):
        impact_report(hired, labels, k=1)


@pytest.mark.parametrize(("rank", "k"), [([0, 1, 1, 0], 1), ([0, None, 1, 0], None)])
def test_ranks_that_start_at_zero_are_not_taken_for_who_was_selected(rank, k):
    with pytest.raises(ValueError, match="not a rank of its list"):
        impact_report(rank, list("abab"), k=k, qid=[7, 7, 8, 8])


def test_lists_with_one_group_or_with_everyone_selected():
    job = {"f": (2, 10), "m": (6, 10)}
    alone = report_of([job]).loc["f"]
    assert alone["stratified_ratio"] == pytest.approx(alone["impact_ratio"])
    with_one_group = report_of([job, {"m": (3, 9)}]).loc["f"]
    assert with_one_group[STRATIFIED].tolist() == alone[STRATIFIED].tolist()
    with_everyone = report_of([job, {"f": (2, 2), "m": (2, 2)}]).loc["f"]
    assert with_everyone[STRATIFIED].tolist() == [0.5, alone["stratified_p_value"]]
    apart = report_of([{"f": (2, 10)}, {"m": (6, 12)}])
    assert apart.loc["f", STRATIFIED].isna().all()


def test_a_rare_reference_that_hides_most_lists_is_named(xing):
    arguments, options = (xing["position"], xing["sex"]), {"k": 10, "qid": xing["job"]}
    with pytest.warns(RankingWarning, match=r"'mf', which has only 1 row, in 1 of 57.*min_share"):
        impact_report(*arguments, **options)
    # Without that one row, pooling the jobs turns out to hide a ratio under four fifths.
    with pytest.warns(RankingWarning, match=r"'f', with impact_ratio 0.837 and \w+ 0.766"):
        report = impact_report(*arguments, min_share=0.02, **options).set_index("group")
    assert report.loc["mf", STRATIFIED].isna().all()
    assert report.loc["m", "stratified_ratio"] == 1 > report.loc["f", "stratified_ratio"]


def test_the_rare_reference_warning_needs_a_group_that_is_both_rare_and_mostly_absent():
    common, lucky = {"f": (4, 40), "m": (8, 40)}, {"x": (1, 1)}
    _, (warning,) = with_warnings(report_of, [common, common, common | lucky])
    assert "'x', which has only 1 row, in 1 of 3 lists" in warning
    assert not with_warnings(report_of, [common, common | lucky, common | lucky])[1]
    assert not with_warnings(report_of, [common, common, common | {"x": (9, 9)}])[1]


def test_the_columns_come_with_their_arguments():
    arguments = [1, 2, 3, 4], list("abab")
    plain = list(impact_report(*arguments, k=2))
    assert plain[-1] == "p_value"
    assert list(impact_report(*arguments, k=2, qid=[7] * 4)) == plain + STRATIFIED
    assert list(impact_report(*arguments, k=2, scores=[4, 3, 2, 1])) == [*plain, "cutoff", *SCORING]


@pytest.mark.parametrize("ascending", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_scoring_rates_equal_their_definition(seed, ascending):
    random, n_rows = np.random.default_rng(seed), 30 + seed
    frame = pd.DataFrame({"score": random.integers(random.choice([4, 1000]), size=n_rows)})
    frame["sex"] = random.choice(np.array(["f", "m", None]), n_rows)
    frame["race"] = random.choice(list("abc"), n_rows, p=[0.6, 0.3, 0.1])
    options = {"k": 5, "scores": frame["score"], "ascending": ascending, "min_share": 0.15}
    report = impact_report(range(1, n_rows + 1), frame[["sex", "race"]], **options)
    median = statistics.median(frame["score"])
    frame["better"] = frame["score"] < median if ascending else frame["score"] > median
    for keys in (["sex"], ["race"], ["sex", "race"]):
        table, groups = report[report["attribute"] == " & ".join(keys)], frame.groupby(keys)
        rate, large = groups["better"].mean(), groups.size() / n_rows >= 0.15
        named = table[table["group"].notna()]
        np.testing.assert_allclose(named["scoring_rate"], rate)
        np.testing.assert_allclose(named["scoring_ratio"], (rate / rate[large].max()).where(large))
        assert table[table["group"].isna()]["scoring_ratio"].isna().all()


def test_scoring_rates_on_the_law_data(law):
    rank = law["score"].rank(ascending=False, method="first")
    report = impact_report(rank, law["race"], k=500, scores=law["score"]).set_index("group")
    rate = (law["score"] > law["score"].median()).groupby(law["race"]).mean()
    np.testing.assert_allclose(report[SCORING], np.column_stack([rate, rate / rate["White"]]))


@pytest.mark.parametrize(
    "scores",
    [
        [np.inf, np.inf, -np.inf, -np.inf],
        [1.79e308, 1.78e308, 1.77e308, 0],
        np.array([3.4e38, 3.3e38, 3.2e38, -3.4e38], dtype=np.float32),
        [2, 1 + 2**-51, 1 + 2**-52, 0],  # their mean rounds to the higher of the middle two
        [2**62 + 3, 2**62 + 2, 2**62 + 1, 2**62],
        [Decimal(f"1.0000000000000000000{digit}") for digit in (4, 3, 2, 1)],
    ],
)
def test_the_median_neither_overflows_nor_rounds(scores):
    report = impact_report([1, 2, 3, 4], list("aabb"), k=1, scores=scores)
    assert report["scoring_rate"].tolist() == [1, 0]


@pytest.mark.parametrize("unknown", [None, np.nan, "", "n/a"])
def test_rows_with_no_score(unknown):
    arguments = range(1, 7), list("ababab")
    only_selected = impact_report(*arguments, k=2, scores=[9, 8, *[unknown] * 4])
    assert only_selected["cutoff"].tolist() == [9, 8]
    assert only_selected[SCORING].isna().all(axis=None)
    with pytest.warns(RankingWarning, match="no number for 1 of 6 rows"):
        report = impact_report(*arguments, k=2, scores=[9, 8, 7, unknown, 5, -4])
    np.testing.assert_allclose(report[SCORING], [[1 / 3, 2 / 3], [1 / 2, 1]])


def test_scores_that_all_tie_or_are_dates():
    report = impact_report([1, 2], list("ab"), k=1, scores=[5, 5])
    np.testing.assert_array_equal(report[SCORING], [[0, np.nan]] * 2)
    with pytest.raises(ValueError, match="dtype datetime64"):
        impact_report([1, 2], list("ab"), k=1, scores=np.array(["2020", "2021"], "M8[ns]"))
