import pickle
from pathlib import Path

import pytest

from skfairrank import FairReRanker, _base
from tests.pickles.store import behaviour


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", range(1, _base.FORMAT_VERSION + 1))
def test_every_format_opens_whole(version):
    stored, expected = pickle.loads(Path(__file__).with_name(f"format_{version}.pkl").read_bytes())
    assert behaviour(stored) == expected


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_base, "FORMAT_VERSION", _base.FORMAT_VERSION + 1)
        later = pickle.dumps(FairReRanker())
    with pytest.raises(ValueError, match="Upgrade skfairrank"):
        pickle.loads(later)
