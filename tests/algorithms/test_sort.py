"""The packed sort equals Python's stable sort, for each dtype and for keys that barely differ."""

import numpy as np
import pytest

from skfairrank._algorithms import _lists
from skfairrank._algorithms._lists import sort_keys, sort_lists

N = 6000  # above _FEW_ROWS, so that the keys are packed
EXTREMES = [np.inf, -np.inf, 0.0, -0.0, 5e-324, -5e-324, 1.7e308, -1.7e308]
DRAWS = {
    "normal": lambda r: r.standard_normal(N),
    "float32": lambda r: r.standard_normal(N).astype(np.float32),
    "big-endian": lambda r: r.standard_normal(N).astype(">f8"),
    "extremes": lambda r: r.choice(EXTREMES, N),
    "all ties": lambda r: np.ones(N),
    "last bits only": lambda r: np.append(1 + r.integers(4000, size=N - 1) * 2.0**-52, -np.inf),
    "tight clusters": lambda r: r.integers(-9, 9, N) * (1 + r.integers(50, size=N) * 2.0**-52),
    "int64": lambda r: r.choice([-(2**63), 0, 2**63 - 9], N) + r.integers(9, size=N),
    "uint64": lambda r: (
        r.choice(np.array([0, 2**63, 2**64 - 9], "u8"), N) + r.integers(9, size=N, dtype="u8")
    ),
    "int8": lambda r: r.integers(-128, 128, N).astype(np.int8),
    "bool": lambda r: r.random(N) < 0.5,
}


@pytest.mark.parametrize("name", DRAWS)
@pytest.mark.parametrize("n_lists", [None, 1, 7, 3000])
@pytest.mark.parametrize("ascending", [False, True])
def test_equals_pythons_stable_sort(name, n_lists, ascending):
    random = np.random.default_rng(0)
    values = DRAWS[name](random)
    lists = None if n_lists is None else random.integers(n_lists, size=N)
    expected = sorted(range(N), key=values.tolist().__getitem__, reverse=not ascending)
    if lists is not None:
        expected.sort(key=lists.__getitem__)
    assert sort_lists(sort_keys(values, ascending=ascending), lists).tolist() == expected


@pytest.mark.parametrize("has_ties", [False, True])
def test_sorting_in_batches_equals_lexsort(has_ties, monkeypatch):
    monkeypatch.setattr(_lists, "_BATCH_ROWS", 50)
    random = np.random.default_rng(0)
    sizes = random.integers(1, 80, 30)
    lists, offsets = np.arange(30).repeat(sizes), np.append(0, sizes.cumsum())
    scores, ties = random.integers(5, size=(2, len(lists)))
    found = _lists.best_first_in_batches(scores, False, lists, ties if has_ties else None, offsets)
    assert found.tolist() == np.lexsort((ties * has_ties, -scores, lists)).tolist()
