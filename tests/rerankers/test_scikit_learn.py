"""A re-ranker beside scikit-learn's scorers, and beside other libraries that extend it."""

import subprocess
import sys

import numpy as np
import pytest
import sklearn
from sklearn import config_context
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import average_precision_score, roc_auc_score
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skfairrank import FairReRanker, ScoreTransformer
from tests.helpers import people

X, Y = people()[["group", "x0", "x1"]], people()["relevance"] > 1


def pipeline(*column):
    model = ScoreTransformer(LogisticRegression(), exclude=["group"])
    return make_pipeline(model, FairReRanker(*column, protected="b", k=20))


@pytest.mark.skipif(
    sklearn.__version__[:4] in ("1.6.", "1.7.", "1.8."),
    reason="before 1.9, it takes such scores only from a classifier",
)
@pytest.mark.parametrize(
    ("name", "metric"), [("roc_auc", roc_auc_score), ("average_precision", average_precision_score)]
)
def test_scikit_learns_own_scorers_measure_the_fair_ranking(name, metric):
    train, test = np.arange(200), np.arange(200, 400)
    (found,) = cross_val_score(pipeline("group"), X, Y, scoring=name, cv=[(train, test)])
    ranked = pipeline("group").fit(X[:200], Y[:200]).transform(X[200:])
    assert found == metric(Y[200:], -ranked["fair_rank"])
    assert found != metric(Y[200:], -ranked["original_rank"])


def test_decision_function_takes_routed_labels():
    expected = pipeline("group").fit(X, Y).predict(X)
    with config_context(enable_metadata_routing=True):
        fitted = pipeline().fit(X, Y, sensitive_features=X["group"])
        found = fitted.decision_function(X, sensitive_features=X["group"])
    assert found.tolist() == expected.tolist()


IMPORTED_LATE = """
import pickle
import numpy as np
from sklearn import clone, set_config
from sklearn.pipeline import make_pipeline
from skfairrank import FairReRanker

set_config(enable_metadata_routing=True)
default = clone(FairReRanker(protected=1, k=4))
aliased = clone(default).set_fit_request(sensitive_features="sex")
stored = pickle.dumps(aliased)
import imblearn

X, labels = np.arange(8.0)[:, None], np.arange(8) % 2
make_pipeline(default).fit(X, sensitive_features=labels)
for reranker in aliased, clone(aliased), pickle.loads(stored):
    print(make_pipeline(reranker).fit(X, sex=labels)[-1].base_share_[1])
"""


@pytest.mark.slow
def test_requests_survive_the_import_of_imbalanced_learn(pytestconfig):
    pytest.importorskip("imblearn")
    command = [sys.executable, "-c", IMPORTED_LATE]
    output = subprocess.check_output(command, cwd=pytestconfig.rootpath, text=True)
    assert output.split() == ["0.5"] * 3
