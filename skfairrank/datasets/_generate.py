"""Generate lists whose scores favour one group.

*Merit* is a candidate's true quality, which no column shows exactly.
"""

from collections.abc import Iterable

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
    shares: Iterable[float] = (0.7, 0.3),
    bias: float = 1.0,
    random_state: int | np.random.RandomState | None = None,
) -> Bunch:
    """Generate lists in which groups of equal merit get unequal scores.

    Each row has a true merit, drawn from the standard normal distribution whatever its group. Its
    ``relevance`` is that merit as a grade from 0 to 4. Its ``score`` is that merit, less its
    group's bias, plus noise. Ranking by score therefore puts the later groups too low.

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
        first group has no bias, and that of the groups between rises in equal steps.
    random_state : int, RandomState or None, default=None
        Pass an int to get the same data on every call.

    Returns
    -------
    Bunch
        ``frame`` has ``query``, ``group``, the features ``x0``, ``x1`` and ``x2``, ``score`` and
        ``relevance``. ``DESCR`` describes them.

    See Also
    --------
    fetch_german_credit, fetch_compas : Real data with scores and groups.

    Examples
    --------
    >>> from skfairrank.datasets import make_biased_ranking
    >>> frame = make_biased_ranking(200, n_queries=2, random_state=0).frame
    >>> frame["group"].value_counts().to_dict()
    {'a': 140, 'b': 60}
    """
    n_samples, n_queries = check_count("n_samples", n_samples), check_count("n_queries", n_queries)
    bias = check_real("bias", bias)
    fractions = np.array([check_real("Each share", share, 0, 1) for share in shares])
    if abs(fractions.sum() - 1) > 1e-6:
        raise ValueError(f"shares must add up to 1; got {fractions.sum():g}.")
    if n_queries > n_samples:
        raise ValueError(
            f"n_samples={n_samples} counts all rows, so it must be at least n_queries={n_queries}."
        )
    random = check_random_state(random_state)

    # Rounding the running total, rather than each share, makes the sizes add up to n_samples.
    ends = np.round(np.cumsum(fractions) / fractions.sum() * n_samples).astype(np.int64)
    group = np.repeat(np.arange(len(fractions)), np.diff(ends, prepend=0))
    # Deal the rows to the lists in turn, which spreads each group evenly. Then shuffle each list.
    query = np.arange(n_samples) % n_queries
    rows = np.lexsort((random.random_sample(n_samples), query))
    group, query = group[rows], query[rows]

    merit = random.standard_normal(n_samples)
    measured = merit - bias * group / max(len(fractions) - 1, 1)
    names = [chr(ord("a") + i) if i < 26 else f"g{i}" for i in range(len(fractions))]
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
