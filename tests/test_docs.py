"""The code in the README, the manual, the examples and the experiments runs as it is."""

import doctest
import importlib
import inspect
import os
import re
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

from experiments import claims, figures, runs
from skfairrank.datasets import fetch_compas, fetch_german_credit

# Correct use gives no warning of any kind.
pytestmark = pytest.mark.filterwarnings("error")

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(python|pycon)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(p.read_text("utf-8"))
]
MODULES = [
    "",
    ".metrics",
    ".model_selection",
    ".inspection",
    ".datasets",
    ".distributed",
    ".exceptions",
]


def check_examples(text, names):
    text = re.sub(r"\n\n(?=[^\s>])", "\n", text)  # blank lines in output, as readers see them
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    test = doctest.DocTestParser().get_doctest(text, names, "docs", None, 0)
    result = runner.run(test, clear_globs=False)
    assert result.attempted and not result.failed
    names.update(test.globs)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    names = {}
    for kind, code in BLOCK.findall(page.read_text("utf-8")):
        if "fetch_" in code:
            request.getfixturevalue("data_home")
        if kind == "pycon":
            check_examples(code, names)
        else:
            exec(compile(code, str(page), "exec"), names)
    assert page.name != "README.md" or not list(tmp_path.iterdir())


@pytest.mark.parametrize("module", MODULES)
def test_every_public_name_has_an_example_and_is_in_the_reference(module):
    module = importlib.import_module(f"skfairrank{module}")
    reference = "".join(page.read_text() for page in ROOT.glob("docs/reference/*.rst"))
    for name in module.__all__:
        thing = getattr(module, name)
        assert ">>>" in thing.__doc__
        assert f":: {name}\n" in reference
        if not inspect.isroutine(thing) and not inspect.isclass(thing):
            # doctest does not find the docstring of an instance.
            check_examples(thing.__doc__, {})


@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("examples/plot_*.py")), ids=lambda path: path.name
)
@pytest.mark.slow
def test_examples(script, monkeypatch):
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    assert runpy.run_path(str(script))["pyplot"].get_fignums()


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.slow
def test_demo(real, tmp_path, monkeypatch, capsys, request):
    monkeypatch.setenv(
        "SKFAIRRANK_DATA", os.fspath(request.getfixturevalue("data_home") if real else tmp_path)
    )
    monkeypatch.setattr(sys, "argv", ["demo.py", "--output", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples/demo.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed.startswith("Data: German Credit" if real else "Data: generated")
    assert ("DOWNLOAD=1" in printed) != real
    assert "<- chosen" in printed and "Audit of FairReRanker: passed." in printed
    said, got = map(float, re.search(r"^nDCG +(\S+) +(\S+)$", printed, re.MULTILINE).groups())
    assert said == pytest.approx(got, abs=0.1 if real else 0.02)
    assert int(re.search(r"of the seats in (\d+)% of those lists", printed)[1]) >= 90
    assert float(re.search(r"worst underranking in any was (\S+),", printed)[1]) <= 1.5
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ranking.png", "tradeoff.png"]


@pytest.mark.slow
def test_experiments(data_home):
    plan = runs.plan(fetch_german_credit().frame, fetch_compas().frame)
    some = [
        run for run in plan if run.data.endswith(("under 25", "age")) and run.delta in (-0.1, 0.1)
    ]
    results = pd.DataFrame([row for run in some for row in runs.measure(run)])
    unmet = results[results["status"] == runs.UNMET]
    assert set(unmet["method"] + unmet["experiment"]) == {"FairReRankercaps"}
    assert results["value"].isna().equals(results["status"] == runs.UNMET)

    # The published optimum for this list, which the paper's method reaches too.
    found = results.query(
        "experiment == 'floors' and delta == 0.1 and k == 100 and metric == 'underranking'"
    )
    assert set(found[found["method"].isin(["FairReRanker", "OptimalReRanker"])]["value"]) == {
        61 / 50
    }
    assert len(claims.evidence(results)) == 10
    assert len(dict(figures.figures(results))) == 11
