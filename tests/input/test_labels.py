"""A label is the same in every container."""

import datetime
import enum
import itertools
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression

from skfairrank import (
    CelisReRanker,
    FAIRReRanker,
    FairReRanker,
    OptimalReRanker,
    Quota,
    QuotaReRanker,
    ScoreTransformer,
)
from skfairrank.distributed import rank_dask, rank_spark
from skfairrank.metrics import representation
from tests.helpers import may_warn
from tests.models import D, F, Y, fair

pa, pl = pytest.importorskip("pyarrow"), pytest.importorskip("polars")
pytestmark = may_warn


class Colour(enum.Enum):
    RED, BLUE = "r", "b"


DAYS = ["2020-01-01", "2021-06-01"]
# Each type's two labels, and the pandas dtype that holds them with one missing.
TYPES = {
    "text": (["x", "y"], object),
    "integers": ([2**60, 2**60 + 1], "Int64"),
    "floats": ([0.1, 0.7], "float32"),
    "decimals": ([Decimal("0.10"), Decimal("0.70")], object),
    "booleans": ([False, True], object),
    "dates": ([datetime.date.fromisoformat(day) for day in DAYS], object),
    "times": (list(pd.to_datetime(DAYS)), "datetime64[ns]"),
    "zoned times": (
        list(pd.to_datetime(DAYS).tz_localize("Asia/Tokyo")),
        "datetime64[ns, Asia/Tokyo]",
    ),
    "durations": (list(pd.to_timedelta([1, 2], "D")), "timedelta64[ns]"),
    "enums": (list(Colour), object),
    "intervals": (list(pd.interval_range(0, 2)), "category"),
    "tuples": ([("x", "u"), ("x", "v")], object),
}
ROWS = D[["query", "score"]].assign(row=np.arange(len(D)))


def as_arrow(frame):
    if isinstance(frame["group"].dropna().iloc[0], Colour):
        frame = frame.assign(group=frame["group"].map(lambda colour: colour and colour.value))
    return pa.table(frame)


def as_dictionary(frame):
    table = as_arrow(frame)
    return table.set_column(3, "group", table["group"].dictionary_encode())


CONTAINERS = {
    "pandas": lambda frame: frame,
    "categorical": lambda frame: frame.astype({"group": "category"}),
    "arrow": as_arrow,
    "dictionary": as_dictionary,
    "pandas on arrow": lambda frame: as_dictionary(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda frame: pl.from_arrow(as_arrow(frame)),
    "numpy": lambda frame: frame.astype(object).to_numpy(),
}
# Where a container has no such type, the error says what became of the labels.
CAUSES = "one label per row|convert-string|matches no label|differ only in type"
MAY_REFUSE = {"tuples", "intervals"}


def frames(name, missing):
    labels, dtype = TYPES[name]
    codes = np.where(missing & (np.arange(len(D)) % 9 == 0), 2, D["group"] == "b")
    values = pd.Series([[*labels, None][code] for code in codes], dtype=dtype)
    frame, plain = ROWS.assign(group=values), ROWS.assign(group=np.array(["a", "b", None])[codes])
    reranker = FairReRanker(3, protected=labels[1], k=20, score_col=1, query_col=0)
    held = {}
    for container, make in CONTAINERS.items():
        try:
            held[container] = make(frame)
        except (pa.ArrowException, pl.exceptions.PolarsError, pl.exceptions.PanicException):
            assert name in MAY_REFUSE
    return reranker, held, -fair(eps=None, query_col="query").fit(plain).predict(plain)


def same_or_refused(call, expected, may_refuse):
    try:
        assert np.array_equal(call(), expected)
    except Exception as error:
        if isinstance(error, AssertionError) or not may_refuse:
            raise
        with pytest.raises(Exception, match=CAUSES):
            raise


each_type = pytest.mark.parametrize(
    ("name", "missing"), list(itertools.product(TYPES, [False, True]))
)


@pytest.mark.filterwarnings("ignore:X does not have valid feature names", "ignore:Extension type")
@each_type
@pytest.mark.slow
def test_fit_on_one_container_and_rank_on_another(name, missing):
    reranker, held, expected = frames(name, missing)
    for first, second in itertools.product(held.values(), repeat=2):
        call = lambda: -clone(reranker).fit(first).predict(second)  # noqa: B023, E731
        same_or_refused(
            call, expected, name in MAY_REFUSE and not first is second is held["pandas"]
        )


@each_type
def test_rank_on_dask(name, missing):
    dask, frame_of = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe").from_pandas
    reranker, held, expected = frames(name, missing)
    for container, as_text in itertools.product(("pandas", "polars"), (False, True)):
        if container == "pandas" or name not in MAY_REFUSE:
            with dask.config.set({"dataframe.convert-string": as_text, "scheduler": "sync"}):
                lazy = rank_dask(clone(reranker).fit(held[container]), frame_of(held["pandas"], 3))
                call = lambda: lazy.compute().sort_index()["fair_rank"]  # noqa: B023, E731
                same_or_refused(
                    call, expected, as_text and TYPES[name][1] is object and name != "text"
                )


@pytest.mark.parametrize("name", [name for name in TYPES if name != "intervals"])
def test_rank_on_spark(name, spark):
    reranker, held, expected = frames(name, True)
    spark.conf.set("spark.sql.session.timeZone", "America/New_York")
    try:
        ranked = rank_spark(
            reranker.fit(held["pandas"]), spark.createDataFrame(held["arrow"]), n_buckets=2
        )
        call = lambda: [row[0] for row in ranked.orderBy("row").select("fair_rank").collect()]  # noqa: E731
        same_or_refused(call, expected, name in MAY_REFUSE)
    finally:
        spark.conf.unset("spark.sql.session.timeZone")


def test_a_label_may_be_named_in_another_form():
    _, held, expected = frames("dates", False)
    day, labels = TYPES["dates"][0][1], held["polars"]["group"]
    for params in ({"min_share": {day: 0.3}}, {"protected": day, "base": {day: 0.3}}):
        reranker = FairReRanker("group", k=20, query_col="query", **params).fit(held["polars"])
        assert (-reranker.predict(held["pandas"]) == expected).all()
    assert representation(expected, labels, day, k=20, qid=D["query"]) == pytest.approx(0.3)
    quotas = QuotaReRanker([Quota("group", day)]).fit(held["polars"])
    assert (
        quotas.predict(held["pandas"]) == QuotaReRanker([Quota("group", "b")]).fit(D).predict(D)
    ).all()


def test_labels_that_are_all_new_warn_beside_protected_too():
    reranker = fair(base="list").fit(D)
    with pytest.warns(UserWarning, match=r"not seen at fit \('x', 'y'\)"):
        reranker.transform(D.replace({"group": {"a": "x", "b": "y"}}))


def test_a_multiindex_is_an_intersection():
    X = D.assign(half=D.index % 2)
    expected = FairReRanker(["group", "half"], protected=("b", 1)).fit(X).predict(X)
    X = X.set_index(["group", "half"])
    reranker = FairReRanker(protected=("b", 1)).fit(X, sensitive_features=X.index)
    assert (reranker.predict(X, sensitive_features=X.index) == expected).all()
    assert reranker.predict(X, sensitive_features=X.index, qid=X.index).max() == -1


def through_skops(estimator):
    io = pytest.importorskip("skops.io")
    stored = io.dumps(estimator)
    return io.loads(stored, trusted=io.get_untrusted_types(data=stored))


@pytest.mark.parametrize("name", TYPES)
@pytest.mark.slow
def test_skops_gives_every_reranker_back_whole(name):
    X, label = frames(name, True)[1]["pandas"], TYPES[name][0][1]
    table = pd.DataFrame([[0.4]] * 10, columns=pd.Index([label], tupleize_cols=False))
    for reranker in (
        FairReRanker("group", min_share={label: 0.3}, max_underranking=1.15),
        FairReRanker(["group", "query"], delta=0.1),
        FAIRReRanker("group", protected=[label], base=table, query_col="query"),
        CelisReRanker("group", base="list", k=10),
        OptimalReRanker("group", protected=label, base={label: 0.2}, k=20),
        QuotaReRanker([Quota("group"), Quota("query", {1, 2}, max_count=1)], delta=0.2),
    ):
        loaded = through_skops(reranker.fit(X))
        assert repr(loaded) == repr(reranker)
        assert loaded.groups_.tolist() == reranker.groups_.tolist()
        for attribute in ("base_share_", "min_count_", "max_count_"):
            assert getattr(loaded, attribute, None) == getattr(reranker, attribute, None)
        assert (loaded.predict(X) == reranker.predict(X)).all()


def test_skops_gives_a_score_transformer_back_whole():
    step = ScoreTransformer(LogisticRegression(), exclude=["group"]).fit(D[["group", *F]], Y > 1)
    assert through_skops(step).transform(D).equals(step.transform(D))
