"""What the extras and the Makefile install, and the files that other tools read."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from packaging.requirements import Requirement

try:
    import tomllib
except ImportError:  # Python 3.10, where pytest brings this along
    import tomli as tomllib

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]


def required_by(*extras):
    """Return these extras' requirements by name, with those of the extras that they name."""
    found = {}
    for one in (Requirement(line) for extra in extras for line in EXTRAS[extra]):
        found |= required_by(*one.extras) if one.name == "skfairrank" else {one.name: one}
    return found


def test_no_extra_overwrites_a_users_xgboost_with_the_cpu_build():
    assert "xgboost-cpu" not in required_by(*EXTRAS)
    assert required_by("xgboost")["xgboost"].marker is None
    assert "xgboost" in required_by("demo")


def test_pyspark_says_which_pyarrow_it_takes():
    assert required_by("spark")["pyspark"].extras == {"sql"}


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.parametrize("target", ["demo", "quick", "test", "coverage", "docs", "bench"])
def test_the_makefile_installs_one_build_of_xgboost_and_only_where_there_is_none(target, tmp_path):
    command = ["make", "--dry-run", target, f"VENV={tmp_path / 'new'}"]
    plan = subprocess.check_output(command, cwd=ROOT, text=True)
    extras = re.findall(r'pip install -q -e "\.\[(\w+)\]"', plan)
    assert extras and "xgboost" not in required_by(*extras)
    installs = re.findall(r'(import xgboost.*\|\| \\\n)?.*pip install -q "xgboost', plan)
    assert len(installs) == 1 and installs[0]


def test_the_oldest_versions_are_the_least_that_are_allowed():
    lines = (ROOT / "tests" / "oldest.txt").read_text().replace("-cpu", "").splitlines()
    pinned = {one.name: one for one in map(Requirement, lines[1:])}
    asked = {one.name: one for one in map(Requirement, PROJECT["dependencies"])}
    asked |= required_by("test", "xgboost")
    assert "imbalanced-learn" in asked
    for name, one in asked.items():
        for floor in one.specifier:
            (pin,) = pinned[name].specifier
            assert f"{pin.version}.".startswith(f"{floor.version}."), name


def test_the_citation_names_the_paper():
    citation = pytest.importorskip("yaml").safe_load((ROOT / "CITATION.cff").read_text())
    paper = citation["preferred-citation"]
    assert paper["url"].endswith("2010.06986") and citation["license"] == PROJECT["license"]
    assert [one["family-names"] for one in paper["authors"]] == ["Gorantla", "Deshpande", "Louis"]
