"""Rules that hold for every file, checked by reading the source."""

import ast
import re
from functools import cache
from pathlib import Path

import skfairrank

PACKAGE, TESTS = Path(skfairrank.__file__).parent, Path(__file__).parent


@cache
def parsed(path):
    return list(ast.walk(ast.parse(path.read_text("utf-8"))))


def nodes(folder, kind):
    paths = folder.rglob("*.py")
    return [(path, node) for path in paths for node in parsed(path) if isinstance(node, kind)]


def category_of(call):
    """Return the class, as code, that a call of our `warn` or of `warnings.warn` issues."""
    given = [*call.args[1:2], *(one.value for one in call.keywords if one.arg == "category")]
    default = "RankingWarning" if ast.unparse(call.func) == "warn" else "UserWarning"
    return ast.unparse(given[0]) if given else default


def test_every_warning_is_a_ranking_warning():
    categories = {
        f"{path.relative_to(PACKAGE)}:{call.lineno}": category_of(call)
        for path, call in nodes(PACKAGE, ast.Call)
        if ast.unparse(call.func) in ("warn", "warnings.warn")
    }
    assert len(categories) > 10
    assert not {place: name for place, name in categories.items() if name != "RankingWarning"}
    assert not [path for path, node in nodes(PACKAGE, ast.ImportFrom) if node.module == "warnings"]


def test_the_warnings_that_the_manual_quotes_are_in_the_source():
    page = (TESTS.parent / "docs" / "troubleshooting.md").read_text("utf-8")
    table = page.partition("| It says |")[2].partition("\n\n")[0]
    quoted = re.findall(r'"(.*?)"', table)
    source = "\n".join(str(node.value) for _, node in nodes(PACKAGE, ast.Constant))
    assert len(quoted) > 30
    assert not [words for words in quoted if words not in source]


def test_no_test_module_imports_another():
    imports = [
        f"{path.relative_to(TESTS)}: {getattr(node, 'module', '')}.{alias.name}"
        for path, node in nodes(TESTS, ast.Import | ast.ImportFrom)
        for alias in node.names
    ]
    assert imports
    assert not [line for line in imports if ".test_" in line]
