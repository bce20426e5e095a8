"""The sieve keeps each class's best, as a full sort would."""

import numpy as np
import pytest

from skfairrank._top_k._per_group import group_columns, top_k_per_group

SHAPES = {
    "normal": lambda x: x,
    "rising": np.sort,
    "falling": lambda x: -np.sort(x),
    "ties": lambda x: (3 * x).round(),
    "mostly zero": lambda x: np.where(x > 2.5, x, 0 * x),
    "all equal": np.ones_like,
    "masked": lambda x: np.where(x % 0.1 < 0.09, -np.inf, x),
    "infinite": lambda x: np.where(abs(x) > 2.3, x * np.inf, x),
    "huge": lambda x: np.tanh(x) * np.finfo(x.dtype).max,
    "tiny": lambda x: (20 * x).round() * np.finfo(x.dtype).smallest_subnormal,
    "skewed": lambda x: np.exp(15 * x),
}


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("shape", SHAPES)
def test_against_a_literal_sort(shape):
    random = np.random.default_rng(0)
    for case in range(24):
        n_items, keep = random.choice([20, 65, 700, 2500]), int(random.choice([1, 10, 33, 300]))
        dtype, ascending = random.choice([np.float32, np.float64]), case % 3 == 0
        scores = SHAPES[shape](random.standard_normal((140, n_items)).astype(dtype))
        scores, rows = np.asarray(scores, order="CF"[case % 2]), np.array([0, 5, 6, 7, 139])
        classes = random.choice(3, (random.choice([1, 5]), n_items), p=[0.8, 0.19, 0.01])
        queue = group_columns(classes, 4, None)
        candidates = top_k_per_group(scores, rows, queue, keep, ascending)
        found = np.split(candidates.places, candidates.sizes.cumsum())
        for which, row in enumerate(scores[rows].tolist()):
            own, seen, wanted = classes[which % len(classes)], [0] * 4, []
            for item in sorted(range(n_items), key=row.__getitem__, reverse=not ascending):
                if row[item] != -np.inf and not (ascending and row[item] == np.inf):
                    seen[own[item]] += 1
                    wanted += [item] * (seen[own[item]] <= keep)
            assert queue.columns[which % len(classes), found[which]].tolist() == wanted
            assert candidates.n_in[which].tolist() == seen
