"""The manual's recipe for a feed keeps its three rules, and its figure is true."""

import re
from pathlib import Path

import pytest

from tests.helpers import with_warnings

PAGE = (Path(__file__).parents[2] / "docs" / "quotas.md").read_text("utf-8")
IMPORTS = "\n".join(re.findall(r"^>>> (.*import .*)", PAGE, re.MULTILINE))
RECIPE = re.search(r"## A feed.*?```python\n(.*?)```", PAGE, re.DOTALL)[1]


@pytest.mark.slow
@pytest.mark.parametrize("caps_genres", [True, False])
def test_the_feed(caps_genres):
    names, recipe = {}, RECIPE if caps_genres else re.sub(r"quotas\.append.*", "", RECIPE)
    _, warned = with_warnings(exec, f"{IMPORTS}\n{recipe}", names)
    feed = names["feed"].sort_values(["user", "fair_rank"])
    users = feed.groupby("user")
    assert users.size().tolist() == [10] * 1000 and users["new"].sum().min() >= 2
    assert feed.groupby(["user", "seller"]).size().max() <= 2

    n_failed = feed["user"][users["genre"].diff() == 0].nunique()
    if caps_genres:
        assert not n_failed and not warned
    else:
        assert f"{n_failed} of these 1,000 users" in PAGE
        assert warned[0].startswith(f"Spacing fails in {n_failed} of 1,000 lists")
