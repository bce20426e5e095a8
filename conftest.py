"""Fixtures for the tests and the doctests."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skfairrank import warm_up
from skfairrank._policy._single import SingleListRanker
from skfairrank._utils import _compile
from tests.helpers import kernels

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark as slow whatever compiles the kernels, or starts a Dask cluster or Spark.

    Each engine's tests also go to one process, so that it starts only once.
    """
    for item in items:
        params = getattr(getattr(item, "callspec", None), "params", {})
        needs = {*item.fixturenames, *(v for v in params.values() if isinstance(v, str))}
        needs.add(item.name.rpartition(".")[2])  # a doctest goes by its function's name
        if needs & {"warm", "compiled", "dask", "spark", "warm_up", "rank_dask", "rank_spark"}:
            item.add_marker(pytest.mark.slow)
        if needs & {"spark", "rank_spark"}:
            item.add_marker(pytest.mark.xdist_group("spark"))
        elif "dask" in needs:
            item.add_marker(pytest.mark.xdist_group("dask"))


def _folder(variable):
    if not os.environ.get(variable):
        pytest.skip(f"{variable} does not name a folder with the files")
    return Path(os.environ[variable])


@pytest.fixture
def data_home():
    return _folder("SKFAIRRANK_DATA")


@pytest.fixture
def law(data_home):
    """The law students, scored by the sum of their standardised LSAT and UGPA."""
    frame = pd.read_csv(data_home / "law.csv")
    marks = frame[["LSAT", "UGPA"]]
    return frame.assign(score=((marks - marks.mean()) / marks.std()).sum(axis=1))


@pytest.fixture
def xing(data_home):
    frame = pd.read_csv(data_home / "xing.csv")
    return frame.assign(score=-frame["position"])


@pytest.fixture(scope="session")
def spark():
    java = shutil.which("java", path=os.environ.get("JAVA_HOME", "") + "/bin") or shutil.which(
        "java"
    )
    if not java or subprocess.run([java, "-version"], capture_output=True).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Spark needs Java 17 or later")
    sql = pytest.importorskip("pyspark.sql")
    os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
    session = (
        sql.SparkSession.builder.master("local[2]")
        .config("spark.ui.enabled", "false")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.sql.shuffle.partitions", "3")
        # Java's optimising compiler costs more than it saves on such small jobs.
        .config("spark.driver.extraJavaOptions", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")
        .getOrCreate()
    )
    yield session
    session.stop()


@pytest.fixture(scope="module")
def dask():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster, distributed.Client(cluster):
        yield pytest.importorskip("dask.dataframe")


@pytest.fixture(autouse=True)
def _surroundings(request):
    if isinstance(request.node, pytest.DoctestItem):
        name = request.node.name.rpartition(".")[2]
        if name.startswith("fetch_"):
            request.getfixturevalue("data_home")  # so that no test downloads
        elif name == "warm_up":
            request.getfixturevalue("warm")
        elif name == "rank_dask":
            pytest.importorskip("dask.dataframe")
        elif name == "rank_spark":
            request.node.dtest.globs["spark"] = request.getfixturevalue("spark")
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


class Tables:
    """Builds one type of table from a dict of columns, and reads the ranks back."""

    def __init__(self, kind):
        self.kind = kind

    def make(self, columns):
        self.names = list(columns)
        columns = {name: np.asarray(values).tolist() for name, values in dict(columns).items()}
        if self.kind == "numpy":
            return pd.DataFrame(columns).to_numpy()
        if self.kind == "pandas":
            return pd.DataFrame(columns)
        library = pytest.importorskip(self.kind)
        return library.DataFrame(columns) if self.kind == "polars" else library.table(columns)

    def key(self, name):
        return self.names.index(name) if self.kind == "numpy" else name

    def ranks(self, output, name="fair_rank"):
        position = -1 if name == "fair_rank" else -2
        return [
            int(x)
            for x in np.asarray(output[:, position] if self.kind == "numpy" else output[name])
        ]


@pytest.fixture(params=["pandas", "polars", "pyarrow", "numpy"])
def tables(request):
    return Tables(request.param)


@pytest.fixture(scope="session")
def _warm_kernels():
    """What `warm_up` loads, kept aside so that other tests still run the plain loops."""
    places = [(SingleListRanker, "kernel"), *((kernel, "_compiled") for kernel in kernels())]
    with pytest.MonkeyPatch.context() as patch:
        for place in places:
            patch.setattr(*place, None)
        warm_up()
        return {place: getattr(*place) for place in places}


@pytest.fixture
def warm(_warm_kernels, monkeypatch):
    for place, loaded in _warm_kernels.items():
        monkeypatch.setattr(*place, loaded)


@pytest.fixture(params=["plain", "compiled"])
def route(request, monkeypatch):
    """Run a test with no loop compiled, and again with all of them."""
    if request.param == "compiled":
        request.getfixturevalue("warm")
    else:
        monkeypatch.setattr(_compile, "WORK_TO_COMPILE", np.inf)
        for kernel in kernels():
            monkeypatch.setattr(kernel, "_compiled", None)
