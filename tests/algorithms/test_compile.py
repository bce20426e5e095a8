"""The compiled path gives the plain path's ranks, and is only loaded where it pays."""

import os
import subprocess
import sys

import numpy as np
import pytest

from skfairrank import CelisReRanker, FAIRReRanker, FairReRanker, OptimalReRanker, _compile
from skfairrank.algorithms import _block, _breaches, _deadline
from tests.helpers import best_first, hard_problems, order_of, people, with_warnings

KERNELS = [_block._fill, _breaches._recount, _deadline._settle, _deadline._attempt]


def test_compiled_equals_plain(monkeypatch):
    X = people(4000, n_queries=50, shares=(0.5, 0.3, 0.2)).sample(frac=0.8, random_state=0)
    rerankers = [
        FairReRanker(protected="c", delta=0.1),
        FairReRanker(protected="a", bound="upper", k=30),
        FairReRanker(delta=0.05),
        FAIRReRanker(protected="c", delta=0.1),
        CelisReRanker(delta=0.05, k=20),
        OptimalReRanker(protected="c", window=10, k=50),
        OptimalReRanker(delta=0.05, constraint="prefix", k=50),
        OptimalReRanker(delta=0.05, constraint="block", window=7, k=40),
        OptimalReRanker(delta=0.05, window=7, k=40),
    ]
    results = []
    for threshold in (np.inf, 0):
        monkeypatch.setattr(_compile, "WORK_TO_COMPILE", threshold)
        for kernel in KERNELS:
            monkeypatch.setattr(kernel, "_compiled", None)
        results.append([])
        for reranker in rerankers:
            reranker.set_params(sensitive_col="group", query_col="query").fit(X)
            ranks, warned = with_warnings(reranker.predict, X)
            results[-1].append((ranks.tolist(), warned))
        for labels, reranker in hard_problems():
            results[-1].append(
                order_of(with_warnings(reranker.fit_transform, best_first(labels))[0])
            )
        assert [kernel._compiled is not None for kernel in KERNELS] == [not threshold] * 4
    assert results[0] == results[1]


SCRIPT = """
import sys, zlib
import numpy as np
from skfairrank import FairReRanker
from skfairrank.algorithms import _block
{setup}
random = np.random.default_rng(0)
scores, groups = random.random({rows}), random.random({rows}) < 0.15
reranker = FairReRanker(protected=True).fit(scores, sensitive_features=groups)
print(zlib.crc32(reranker.argsort(scores, groups)), _block._fill._compiled is not None)
print(sys.modules.get("numba") is not None)
"""
# Permissions do not stop root, so the refusal comes from the call that numba probes a folder with.
READ_ONLY = """
import tempfile
def refuse(*args, **kwargs):
    raise PermissionError("read-only file system")
tempfile.TemporaryFile = refuse
"""


def run(cache, rows=250_000, setup=""):
    command = [sys.executable, "-c", SCRIPT.format(rows=rows, setup=setup)]
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.run(
        command, env=env, check=True, capture_output=True, text=True
    ).stdout.split()


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    ranks, *loaded = run(tmp_path_factory.mktemp("cache"), setup="sys.modules['numba'] = None")
    assert loaded == ["False", "False"]
    return ranks


def test_small_input_does_not_import_numba(tmp_path):
    assert run(tmp_path, rows=10_000)[1:] == ["False", "False"]


def test_kernels_are_cached_and_a_damaged_cache_does_no_harm(tmp_path, plain):
    assert run(tmp_path) == [plain, "True", "True"]
    files = list(tmp_path.rglob("*.nb?"))
    assert files
    for file in files:
        file.write_bytes(b"damaged")
    assert run(tmp_path) == [plain, "True", "True"]


def test_a_read_only_cache_does_no_harm(tmp_path, plain):
    assert run(tmp_path, setup=READ_ONLY) == [plain, "True", "True"]
    assert not list(tmp_path.rglob("*.nb?"))
