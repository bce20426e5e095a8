"""The sieve keeps each class's best, as a full sort would."""

import numpy as np
import pytest

from skfairrank._top_k._per_group import group_columns, top_k_per_group
from tests.top_k.shapes import SHAPES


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


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("shape", [*SHAPES, "extreme", "far below"])
def test_two_classes_against_a_literal_sort(shape):
    """Ordinary lists are mixed with others, so that both methods write into one result."""
    random = np.random.default_rng(1)
    for case in range(16):
        n_items, keep = random.choice([128, 129, 1000, 3001]), int(random.choice([1, 10, 24]))
        dtype, ascending = random.choice([np.float32, np.float64]), case % 3 == 0
        scores = random.standard_normal((30, n_items)).astype(dtype)
        odd, worst = scores[2::3], float(np.finfo("f4").max) * (1 if ascending else -1)
        if shape in SHAPES:
            odd[:] = SHAPES[shape](odd)
        else:
            odd[random.random(odd.shape) < 0.3] = worst if shape == "extreme" else worst * 0.999
        if case % 4 == 0:
            scores[4, 5:] = -np.inf  # a list that keeps fewer items than the rest
        classes = np.where(random.random(n_items) < 0.3, 0, 2)
        grouped = group_columns(classes[None], 3, None)
        candidates = top_k_per_group(scores, np.arange(1, 30), grouped, keep, ascending)
        columns = np.split(grouped.columns[0, candidates.places], candidates.sizes.cumsum())
        signed = np.split(candidates.signed_score, candidates.sizes.cumsum())
        masks = {-np.inf, worst, np.inf if ascending else -np.inf}
        for which, row in enumerate(scores[1:].tolist()):
            seen, wanted = [0] * 3, []
            for item in sorted(range(n_items), key=row.__getitem__, reverse=not ascending):
                if row[item] not in masks:
                    seen[classes[item]] += 1
                    wanted += [item] * (seen[classes[item]] <= keep)
            assert columns[which].tolist() == wanted
            assert signed[which].tolist() == [-row[i] if ascending else row[i] for i in wanted]
            assert candidates.n_in[which].tolist() == seen


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("column", [0, 1, 499])
def test_two_classes_with_a_nan(column):
    scores = np.random.default_rng(2).random((20, 500))
    grouped = group_columns(np.arange(500)[None] % 3 // 2, 2, None)
    scores[10, column] = np.nan
    assert top_k_per_group(scores, np.arange(20), grouped, 5, False) is None
    # The fast path reads on into the next row, which is not among these.
    assert top_k_per_group(scores, np.arange(10), grouped, 5, False).sizes.tolist() == [10] * 10
