import hashlib
import threading
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer, SimpleHTTPRequestHandler

import pytest

from skfairrank.datasets import _fetch, fetch_compas, fetch_german_credit, make_biased_ranking

HEADER = b"priors_count,Violence_rawscore,Recidivism_rawscore,"
MADE_UP = {
    "ProPublica_race.csv": HEADER + b"race\n0,0.5,0.25,1\n1,0,1,0\n",
    "ProPublica_sex.csv": HEADER + b"sex\n0,0.5,0.25,0\n1,0,1,1\n",
}


@pytest.fixture
def served(tmp_path, monkeypatch):
    """Serve made-up COMPAS files on loopback, and point the fetchers at them."""
    folder = tmp_path / "served"
    folder.mkdir()
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    for name, content in MADE_UP.items():
        (folder / name).write_bytes(content)
        source = f"http://127.0.0.1:{server.server_port}/", hashlib.sha256(content).hexdigest()
        monkeypatch.setitem(_fetch.FILES, name, source)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("SKFAIRRANK_DATA", raising=False)
    monkeypatch.setenv("SCIKIT_LEARN_DATA", str(tmp_path / "sklearn"))
    yield folder
    server.shutdown()
    server.server_close()


def test_downloads_once_into_the_first_folder_named(served, tmp_path, monkeypatch):
    frame = fetch_compas().frame
    assert frame[["race", "sex", "score"]].values.tolist() == [
        ["African American", "male", 0.75],
        ["other", "female", 0],
    ]
    monkeypatch.setenv("SKFAIRRANK_DATA", str(tmp_path / "variable"))
    fetch_compas()
    fetch_compas(data_home=tmp_path / "argument")
    for name in MADE_UP:
        (served / name).unlink()
    for folder in ("sklearn/skfairrank", "variable", "argument"):
        assert fetch_compas(data_home=tmp_path / folder).frame.equals(frame)


@pytest.mark.filterwarnings("ignore:Retry downloading")
@pytest.mark.parametrize("fault", ["not allowed", "not served", "wrong content"])
def test_the_error_says_which_file_to_put_where(served, tmp_path, fault):
    source, home = served / "ProPublica_sex.csv", tmp_path / "home"
    source.write_text("other") if fault == "wrong content" else source.unlink()
    with pytest.raises(OSError, match=r"http://127.0.0.1:\d+/ProPublica_sex.csv") as error:
        fetch_compas(data_home=home, download_if_missing=fault != "not allowed")
    assert f"to {home / source.name}" in str(error.value)
    assert not (home / source.name).exists()
    assert home.exists() == (fault != "not allowed")


def test_a_changed_file_is_never_read(served):
    (served / "ProPublica_sex.csv").write_bytes(b"\xef\xbb\xbf" + MADE_UP["ProPublica_sex.csv"])
    with pytest.raises(OSError, match=r"ProPublica_sex\.csv fails the SHA-256"):
        fetch_compas(data_home=served, download_if_missing=False)


def test_german_credit(data_home):
    data = fetch_german_credit(data_home=data_home, download_if_missing=False)
    frame = data.frame
    assert frame["age_group"].value_counts().to_dict() == {
        "35 and over": 452,
        "25 to 34": 399,
        "under 25": 149,
    }
    assert (frame["young"].sum(), (frame["sex"] == "female").sum()) == (149, 310)
    assert frame.notna().all().all() and frame["saving_accounts"][0] == "none"
    assert all(name in data.DESCR for name in frame)


def test_compas(data_home):
    data = fetch_compas(data_home=data_home, download_if_missing=False)
    frame = data.frame
    assert (len(frame), frame["score"].nunique(), (frame["sex"] == "female").sum()) == (
        6889,
        428,
        1328,
    )
    assert all(name in data.DESCR for name in frame)


def test_generated_scores_are_biased_and_relevance_is_not():
    options = {"n_queries": 30, "shares": (0.5, 0.3, 0.2), "bias": 2, "random_state": 0}
    frame = make_biased_ranking(30_000, **options).frame
    assert frame.equals(make_biased_ranking(30_000, **options).frame)
    assert frame.groupby(["query", "group"]).size().tolist() == [500, 300, 200] * 30
    means = frame.groupby("group")[["score", "relevance"]].mean()
    assert means["score"].tolist() == pytest.approx([0, -1, -2], abs=0.05)
    assert means["relevance"].max() - means["relevance"].min() < 0.05


@pytest.mark.parametrize("params", [{"shares": (0.5, 0.6)}, {"n_queries": 2000}, {"n_samples": 0}])
def test_bad_parameters(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        make_biased_ranking(**params)


@pytest.mark.filterwarnings("ignore:Retry downloading")
def test_a_download_that_is_cut_short(tmp_path, monkeypatch):
    class CutShort(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            self.wfile.write(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nff\r\nabc")
            self.close_connection = True

    with HTTPServer(("127.0.0.1", 0), CutShort) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        for name in list(_fetch.FILES):
            monkeypatch.setitem(
                _fetch.FILES, name, (f"http://127.0.0.1:{server.server_port}/", "0")
            )
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        try:
            with pytest.raises(OSError, match=r"IncompleteRead.*Download:\n  http"):
                fetch_compas(data_home=tmp_path)
        finally:
            server.shutdown()
