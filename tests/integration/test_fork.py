"""A server that loads everything and then forks its workers."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import os, signal, warnings
import pandas as pd
from scipy.optimize import milp
from skfairrank import Quota, QuotaReRanker
from tests.helpers import best_first, hard_problems

warnings.simplefilter("ignore")
# Start HiGHS's pool of threads, as any solve does on a machine with three cores or more.
milp([1], integrality=[1], options={"threads": 2})
if os.fork():
    print("child exited with", os.wait()[1])
else:
    signal.alarm(60)
    X = pd.DataFrame({"a": list("xxyyz"), "b": list("pqqrr"), "c": list("stuts"), "score": 1})
    overlapping = [Quota("a", pair, min_count=1) for pair in (["x", "y"], ["y", "z"], ["x", "z"])]
    QuotaReRanker(overlapping + [Quota(name, max_count=1) for name in "abc"], k=3).fit_transform(X)
    for labels, reranker in hard_problems():
        reranker.fit_transform(best_first(labels))
    os._exit(0)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_the_solvers_work_in_a_forked_child(pytestconfig):
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert done.stdout.strip() == "child exited with 0", done.stderr
