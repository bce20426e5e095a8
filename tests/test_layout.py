"""The package is as the contributor's guide says: its imports, and the ways to extend it."""

import ast
import re
from pathlib import Path

import skfairrank
from skfairrank import FairReRanker
from skfairrank.inspection import audit
from skfairrank.inspection._audit import _findings
from skfairrank.model_selection import _measures, make_ranking_scorer
from tests.helpers import best_first

PACKAGE = Path(skfairrank.__file__).parent
GUIDE = Path(__file__).parents[1] / "docs" / "contributing.md"


def layers():
    table = GUIDE.read_text().partition("| In `skfairrank` |")[2].partition("\n\n")[0]
    first_cells = "".join(re.findall(r"^\|(.*?)\|", table, re.MULTILINE))
    return [name.removesuffix(".py") for name in re.findall(r"`(.*?)`", first_cells)]


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_no_package_imports_from_a_later_one():
    order, wrong = layers(), []
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        allowed = order[: order.index(own) + 1]
        for module in imported_modules(path):
            root, _, rest = module.partition(".")
            if root == "skfairrank" and rest.partition(".")[0] not in allowed:
                wrong.append(f"{path.relative_to(PACKAGE)} imports {module}")
    assert not wrong


def test_the_algorithms_import_neither_pandas_nor_scikit_learn():
    paths = (PACKAGE / "_algorithms").rglob("*.py")
    roots = {module.partition(".")[0] for path in paths for module in imported_modules(path)}
    assert "numpy" in roots and not roots & {"pandas", "sklearn"}


def test_the_policies_import_no_scikit_learn():
    paths = (PACKAGE / "_policy").rglob("*.py")
    roots = {module.partition(".")[0] for path in paths for module in imported_modules(path)}
    assert "numpy" in roots and "sklearn" not in roots


def test_the_guides_metric_and_finding_work(monkeypatch):
    metric, finding = re.findall(r"^```py\n(.*?)^```", GUIDE.read_text(), re.DOTALL | re.MULTILINE)
    (method, row), names = metric.split("\n\n"), {}
    exec(method + "\n" + finding, names)
    monkeypatch.setattr(_measures.Measures, "seats", names["seats"], raising=False)
    for name, value in eval(f"{{{row}}}", vars(_measures)).items():
        monkeypatch.setitem(_measures.METRICS, name, value)
    X = best_first("aaaaaabb")
    reranker = FairReRanker("group", protected="b", k=4).fit(X)
    assert make_ranking_scorer("seats")(reranker, X) == 4
    _findings.FINDINGS.append(names["small"])
    try:
        assert audit(reranker, X)._said("small") == "There are under 30 rows."
    finally:
        _findings.FINDINGS.pop()
