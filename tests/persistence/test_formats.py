import pickle
import pickletools
import re
from pathlib import Path

import pandas as pd
import pytest
from sklearn.base import clone

from skfairrank import FairReRanker, ScoreMatrix, _base
from skfairrank.inspection import RankingDisplay, TradeoffDisplay, audit, explain
from tests.helpers import may_warn
from tests.persistence.store import ROW, X, behaviour


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", range(1, _base.FORMAT_VERSION + 1))
def test_every_format_opens_whole(version):
    stored, expected = pickle.loads(Path(__file__).with_name(f"format_{version}.pkl").read_bytes())
    assert behaviour(stored) == expected


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", range(1, _base.FORMAT_VERSION + 1))
def test_every_format_pickles_clones_and_fits_again(version):
    stored, expected = pickle.loads(Path(__file__).with_name(f"format_{version}.pkl").read_bytes())
    assert behaviour(pickle.loads(pickle.dumps(stored))) == expected
    # The last holds a model, which is subject to scikit-learn's own rules.
    for estimator in stored["estimators"][:-1]:
        before = estimator.transform(X)
        for again in (clone(estimator), estimator):
            pd.testing.assert_frame_equal(again.fit(X, ROW % 7).transform(X), before)


def test_a_stored_state_names_no_class_but_the_estimators_own():
    stored = pickle.loads(Path(__file__).with_name("format_2.pkl").read_bytes())[0]
    names = [text for _, text, _ in pickletools.genops(pickle.dumps(stored["estimators"]))]
    modules = {text for text in names if str(text).startswith("skfairrank.")}
    assert modules <= {type(one).__module__ for one in stored["estimators"]}


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_base, "FORMAT_VERSION", _base.FORMAT_VERSION + 1)
        later = pickle.dumps(FairReRanker())
    with pytest.raises(ValueError, match="Upgrade skfairrank"):
        pickle.loads(later)


@may_warn
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_the_guide_lists_every_module_that_a_pickle_names(pytestconfig):
    pytest.importorskip("matplotlib")
    first, last = (Path(__file__).with_name(f"format_{n}.pkl").read_bytes() for n in (1, 3))
    stored, fair = pickle.loads(last)[0], FairReRanker("group", protected="b", k=10).fit(X)
    others = [audit(fair, X), explain(fair, X, 0), ScoreMatrix([X["score"]], X[["group"]])]
    others += [
        RankingDisplay.from_estimator(fair, X),
        TradeoffDisplay.from_estimator(fair, X, deltas=[0, 0.1], cv=2),
    ]
    pickles = first, pickle.dumps([stored, others])
    names = {str(text) for one in pickles for _, text, _ in pickletools.genops(one)}
    guide = (pytestconfig.rootpath / "docs" / "contributing.md").read_text("utf-8")
    rows = [re.findall("`(.*?)`", row) for row in guide.partition("| Folder |")[2].splitlines()]
    listed = {f"skfairrank.{row[0]}.{module}" for row in rows for module in row[1:]}
    assert listed == {name for name in names if name.startswith("skfairrank.")}
