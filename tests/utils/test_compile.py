"""The compiled path gives the plain path's ranks, and is only loaded where it pays."""

import inspect
import io
import os
import subprocess
import sys
import time
from types import CodeType, SimpleNamespace

import numpy as np
import pytest

from skfairrank import (
    CelisReRanker,
    FAIRReRanker,
    FairReRanker,
    OptimalReRanker,
    Quota,
    QuotaReRanker,
)
from skfairrank._algorithms import _assignment, _block, _max_underranking, _violations
from skfairrank._algorithms._optimal import _bisection, _milp
from skfairrank._constraints import _relax
from skfairrank._policy._single import rank_one
from skfairrank._quota import _greedy
from skfairrank._utils import _compile
from tests.helpers import (
    best_first,
    hard_problems,
    kernels,
    may_warn,
    order_of,
    people,
    with_warnings,
)

KERNELS = [_block._fill, _violations._scan_violations, _bisection._solve_lists, _bisection._attempt]
KERNELS += [
    _greedy._greedy_select,
    _assignment._assign,
    _max_underranking._enforce_deadlines,
    _relax._mark_capped,
    _relax._cut,
]


@pytest.mark.slow
def test_compiled_equals_plain(monkeypatch):
    X = people(4000, n_queries=50, shares=(0.5, 0.3, 0.2)).sample(frac=0.8, random_state=0)
    rerankers = [
        FairReRanker(protected="c", delta=0.1),
        FairReRanker(protected="a", bound="upper", k=30),
        FairReRanker(delta=0.05),
        FAIRReRanker(protected="c", delta=0.1),
        CelisReRanker(delta=0.05, k=20),
        CelisReRanker(delta=0.0, k=70, max_underranking=1.2),
        CelisReRanker(base="list", k=30, score_col="relevance"),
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
            reranker.set_params(sensitive_col="group", query_col="query")
            with_warnings(reranker.fit, X)
            ranks, warned = with_warnings(reranker.predict, X)
            results[-1].append((ranks.tolist(), warned))
        for objective in ("underranking", "score"):
            quotas = [Quota("relevance", max_count=4), Quota("group", "c", min_count=3)]
            reranker = QuotaReRanker(quotas, n_pages=2, objective=objective, query_col="query")
            results[-1].append(with_warnings(reranker.fit(X).predict, X)[0].tolist())
        for labels, reranker in hard_problems():
            results[-1].append(
                order_of(with_warnings(reranker.fit_transform, best_first(labels))[0])
            )
        assert [kernel._compiled is not None for kernel in KERNELS] == [not threshold] * len(
            KERNELS
        )
    assert results[0] == results[1]


SCRIPT = """
import sys, zlib
import numpy as np
from skfairrank import FairReRanker
from skfairrank._algorithms import _block
{setup}
random = np.random.default_rng(0)
scores, groups = random.random({rows}), random.random({rows}) < 0.15
reranker = FairReRanker(protected=True).fit(scores, sensitive_features=groups)
print(zlib.crc32(reranker.argsort(scores, groups)), _block._fill._compiled is not None)
print(sys.modules.get("numba") is not None)
"""
AFTER_LONG_USE = "_block._fill._plain_seconds = np.inf"
# What importing numba raises if LLVM's library is missing, or may not make memory executable.
NO_LLVM = """
class Finder:
    def find_spec(name, path, target=None):
        if name == "llvmlite.binding":
            raise OSError("Could not find/load shared object file")
sys.meta_path.insert(0, Finder)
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


@pytest.mark.slow
def test_small_input_does_not_import_numba(tmp_path):
    assert run(tmp_path, rows=10_000)[1:] == ["False", "False"]


@pytest.mark.slow
def test_a_large_call_compiles_only_after_long_use_and_then_loads_from_the_cache(tmp_path, plain):
    assert run(tmp_path) == [plain, "False", "True"]
    assert run(tmp_path, setup=AFTER_LONG_USE) == [plain, "True", "True"]
    assert run(tmp_path) == [plain, "True", "True"]
    files = list(tmp_path.rglob("*.nb?"))
    assert files
    for file in files:
        file.write_bytes(b"damaged")
    assert run(tmp_path) == [plain, "True", "True"]


@pytest.mark.slow
def test_a_read_only_cache_does_no_harm(tmp_path, plain):
    assert run(tmp_path, setup=READ_ONLY + AFTER_LONG_USE) == [plain, "True", "True"]
    assert not list(tmp_path.rglob("*.nb?"))


@pytest.mark.slow
def test_where_llvm_cannot_be_loaded_a_large_call_runs_plain(tmp_path, plain):
    assert run(tmp_path, setup=NO_LLVM + AFTER_LONG_USE) == [plain, "False", "False"]


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(pytest.importorskip("numba").config, "CACHE_DIR", str(tmp_path))


def double(out):
    out[0] *= 2


def is_compiled_by(kernel, work):
    """Call the kernel, by a clock on which each pass of the plain loop takes half a microsecond."""
    out, clock = np.ones(1), iter([0, work * 0.5e-6])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_compile, "time", SimpleNamespace(perf_counter=clock.__next__))
        kernel(out=[out], work=work)
    assert out[0] == 2
    return kernel._compiled is not None


LARGE = _compile.WORK_TO_COMPILE


@pytest.mark.slow
@pytest.mark.usefixtures("empty_cache")
class TestCompilingOnlyWhenItPays:
    def test_a_busy_process_ends_up_compiled_and_the_next_loads_at_once(self):
        kernel = _compile.Kernel(double)
        compiled = [is_compiled_by(kernel, LARGE) for _ in range(20)]
        assert compiled == sorted(compiled) and not any(compiled[:4]) and compiled[-1]
        assert not is_compiled_by(_compile.Kernel(double), LARGE - 1)
        assert is_compiled_by(_compile.Kernel(double), LARGE)
        assert not is_compiled_by(_compile.Kernel(double, "other types"), LARGE)

    def test_small_calls_never_compile(self):
        kernel = _compile.Kernel(double)
        assert not any(is_compiled_by(kernel, LARGE - 1) for _ in range(100))

    def test_a_long_job_compiles_at_its_first_batch_and_a_shorter_one_not_at_all(self):
        kernel = _compile.Kernel(double)
        with _compile.scale_jit_work(40):
            assert not any(is_compiled_by(kernel, LARGE / 10) for _ in range(40))
        with _compile.scale_jit_work(200):
            assert is_compiled_by(kernel, LARGE / 10)

    def test_work_done_by_numpy_in_its_place_counts_and_asking_ahead_does_not(self):
        kernel = _compile.Kernel(double)
        assert not any(kernel.pays(LARGE) for _ in range(20))
        assert any(kernel.compiles(LARGE) for _ in range(20))

    def test_a_kernel_under_a_time_limit_does_not_wait(self):
        assert _bisection._attempt.pays(LARGE)

    def test_what_another_processor_compiled_is_not_taken_for_cached(self, monkeypatch):
        assert is_compiled_by(_compile.Kernel(double), np.inf)
        monkeypatch.setattr("llvmlite.binding.get_host_cpu_name", lambda: "another")
        assert not _compile.Kernel(double).pays(LARGE)

    @pytest.mark.parametrize("is_terminal", [True, False])
    def test_it_says_so_in_a_terminal_but_not_when_it_only_loads(self, is_terminal, monkeypatch):
        said = []
        for _ in range(2):
            monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
            stream.isatty = lambda: is_terminal
            assert is_compiled_by(_compile.Kernel(double), np.inf)
            said.append(stream.getvalue())
        assert ("skfairrank is compiling" in said[0]) == bool(said[0]) == is_terminal
        assert not said[1]


@pytest.mark.slow
@may_warn
def test_compiling_does_not_count_toward_the_time_limit(monkeypatch):
    monotonic, attempt, waited = time.monotonic, _milp.attempt, []

    def attempt_that_compiles_for_an_hour(*args):
        waited[:] = [3600]
        return attempt(*args)

    for labels, reranker in hard_problems():
        X = best_first(labels)
        expected = with_warnings(reranker.fit(X).predict, X)
        with monkeypatch.context() as patch:
            patch.setattr(_milp, "attempt", attempt_that_compiles_for_an_hour)
            patch.setattr(
                _milp, "time", SimpleNamespace(monotonic=lambda: monotonic() + sum(waited))
            )
            ranks, warned = with_warnings(reranker.predict, X)
        assert waited.pop() and (ranks.tolist(), warned) == (expected[0].tolist(), expected[1])


def test_no_kernel_uses_what_its_digest_would_miss():
    for source in [_compile._Source(rank_one), *(kernel._source for kernel in kernels())]:
        for function in source.functions:
            modules = filter(inspect.ismodule, _compile._globals_of(function))
            assert not any(module.__name__.startswith("skfairrank") for module in modules), function
            assert not function.__closure__, function
            inner = [one for one in function.__code__.co_consts if isinstance(one, CodeType)]
            assert not inner, function


DESCRIBE = """
from skfairrank._policy._single import rank_one
from skfairrank._utils._compile import _Source
from tests.helpers import kernels
sources = [_Source(rank_one), *(kernel._source for kernel in kernels())]
print(*sorted(source.kernel + source.code for source in sources))
"""


@pytest.mark.slow
def test_every_process_gives_each_kernel_the_same_cache_key(pytestconfig):
    def keys(seed):
        command, env = [sys.executable, "-c", DESCRIBE], os.environ | {"PYTHONHASHSEED": seed}
        return subprocess.check_output(command, cwd=pytestconfig.rootpath, env=env).split()

    first = keys("1")
    assert len(set(first)) == len(first) > len(KERNELS)
    assert keys("2") == first


@pytest.mark.slow
def test_a_compiled_kernel_never_casts_an_argument_to_an_earlier_calls_type():
    @_compile.Kernel
    def add(values, pair, out):
        out[0] = values[1] + pair[0]

    whole, out = np.arange(4), np.zeros(1)
    for values in (whole, whole / 2, whole[::2], whole[:], _compile.read_only(whole)):
        for step in (1, 0.5):
            add(values, (step, 0), out=[out], work=np.inf)
            assert out[0] == values[1] + step
    # A view of a whole array has the array's own type, so four kinds of array remain.
    assert len(add._compiled.signatures) == 4 * 2


@pytest.mark.slow
def test_an_error_in_a_kernel_is_not_taken_for_trouble_with_the_cache():
    @_compile.Kernel
    def wrong(out):
        out[0] = out.no_such_attribute

    with pytest.raises(Exception, match="no_such_attribute"):
        wrong(out=[np.zeros(1)], work=np.inf)
    assert not wrong.compiles(0)


@pytest.mark.slow
@may_warn
def test_the_compiled_assignment_settles_ties_as_scipys_does(monkeypatch):
    random = np.random.default_rng(0)
    X = people(30_000, n_queries=1000, shares=(0.4, 0.3, 0.2, 0.1))
    X["query"] = random.integers(1000, size=len(X))
    steps = random.choice([0.1, 1, 3.7], 1000)[X["query"]]
    X["score"] = (X["score"] * random.choice([1, 2, 5], 1000)[X["query"]]).round() * steps
    X.loc[::97, "score"] = np.resize([np.inf, -np.inf], len(X.loc[::97]))
    reranker = CelisReRanker("group", base="list", k=28, query_col="query").fit(X)
    with _compile.scale_jit_work(np.inf):
        compiled = reranker.predict(X)
    assert _assignment._assign.pays(0)
    monkeypatch.setattr(_assignment._assign, "_compiled", None)
    monkeypatch.setattr(_compile, "WORK_TO_COMPILE", np.inf)
    assert (reranker.predict(X) == compiled).all()


@pytest.mark.slow
def test_importing_the_package_leaves_the_slow_parts_of_scikit_learn_alone():
    slow = "{'sklearn.model_selection', 'sklearn.calibration', 'numba'}"
    code = f"import sys; from skfairrank import *; print({slow} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.slow
def test_the_public_modules_come_with_the_package():
    code = "import skfairrank as s; print(s.exceptions.RankingWarning, s.metrics.ndcg.__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("> ndcg\n")
