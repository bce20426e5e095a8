"""Generated lists whose scores favour one group."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch, check_random_state

from skfairrank._input._params import check_count, check_real

_DESCR = """\
Generated candidates. Every group has the same merit on average, but what is measured of a
candidate understates the later groups.

query       The list that the row is in, from 0.
group       "a", "b", ...; past 26 groups, "g26", "g27", ...
x0, x1, x2  Noisy measures of merit. x0 and x1 carry the bias; x2 is unbiased but noisier.
score       Merit, less the bias, with noise. Higher is better.
relevance   Merit in five grades, 0 to 4. It carries no bias.
"""


def make_biased_ranking(
    n_samples: int = 1000,
    *,
    n_queries: int = 1,
    shares: Any = (0.7, 0.3),
    bias: float = 1.0,
    random_state: Any = None,
) -> Bunch:
    """Generate lists in which groups of equal merit get unequal scores.

    Parameters
    ----------
    n_samples : int, default=1000
        The number of rows in all.
    n_queries : int, default=1
        The number of lists. Rows, and each group's rows, are spread evenly over them.
    shares : sequence of float, default=(0.7, 0.3)
        Each group's share of the rows, adding up to 1. The groups are "a", "b", and so on.
    bias : float, default=1.0
        How far the last group's scores are understated, in standard deviations of merit. The
        first group has no bias, and those between have even steps of it.
    random_state : int, RandomState or None, default=None

    Returns
    -------
    Bunch
        ``frame`` has ``query``, ``group``, the features ``x0``, ``x1`` and ``x2``, ``score`` and
        ``relevance``. ``DESCR`` describes them.

    Examples
    --------
    >>> from skfairrank.datasets import make_biased_ranking
    >>> frame = make_biased_ranking(200, n_queries=2, random_state=0).frame
    >>> frame["group"].value_counts().to_dict()
    {'a': 140, 'b': 60}
    """
    n_samples, n_queries = check_count("n_samples", n_samples), check_count("n_queries", n_queries)
    bias = check_real("bias", bias)
    shares = np.array([check_real("Each share", share, 0, 1) for share in shares])
    if abs(shares.sum() - 1) > 1e-6:
        raise ValueError(f"shares must add up to 1; got {shares.sum():g}.")
    if n_queries > n_samples:
        raise ValueError(
            f"n_samples={n_samples} counts all rows, so it must be at least n_queries={n_queries}."
        )
    random = check_random_state(random_state)

    ends = np.round(np.cumsum(shares) / shares.sum() * n_samples).astype(np.int64)
    group = np.repeat(np.arange(len(shares)), np.diff(ends, prepend=0))
    query = np.arange(n_samples) % n_queries
    rows = np.lexsort((random.random_sample(n_samples), query))
    group, query = group[rows], query[rows]

    merit = random.standard_normal(n_samples)
    measured = merit - bias * group / max(len(shares) - 1, 1)
    names = [chr(ord("a") + i) if i < 26 else f"g{i}" for i in range(len(shares))]
    frame = pd.DataFrame(
        {
            "query": query,
            "group": np.array(names, dtype=object)[group],
            "x0": measured + random.normal(0, 0.5, n_samples),
            "x1": measured + random.normal(0, 1.0, n_samples),
            "x2": merit + random.normal(0, 2.0, n_samples),
            "score": measured + random.normal(0, 0.3, n_samples),
            "relevance": np.digitize(merit, [-0.25, 0.5, 1.1, 1.7]),
        }
    )
    return Bunch(frame=frame, DESCR=_DESCR)
