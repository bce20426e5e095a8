"""Load every compiled loop ahead of the first call that needs it."""

import math
import warnings
from fractions import Fraction

import numpy as np
import pandas as pd

from skfairrank._algorithms._optimal._bisection import attempt
from skfairrank._constraints._count_bounds import CountBounds
from skfairrank._input._quota import Quota
from skfairrank._input._ranking import Ranking
from skfairrank._policy._base import policy_of
from skfairrank._policy._single import SingleListRanker
from skfairrank._utils._compile import scale_jit_work
from skfairrank.exceptions import RankingWarning
from skfairrank.rerankers._base import BaseReRanker
from skfairrank.rerankers._binomial import FAIRReRanker
from skfairrank.rerankers._block import FairReRanker
from skfairrank.rerankers._optimal import OptimalReRanker
from skfairrank.rerankers._quotas import QuotaReRanker
from skfairrank.rerankers._utility import CelisReRanker


def warm_up() -> None:
    """Load the compiled loops now, so that no later call waits for them.

    Call it once as a server starts, before its threads do. From then on, ``argsort`` and ``top_k``
    rank a single list in one compiled call. No ranking changes. The first call on a machine
    compiles the loops, and later ones read them from numba's cache. Without numba, it is harmless
    and has no effect.

    See Also
    --------
    FairReRanker.top_k : Rank one list, or a matrix of them, without a table.

    Examples
    --------
    >>> import skfairrank
    >>> skfairrank.warm_up()
    """
    # The audit loads slow parts of scikit-learn, which importing this function should not.
    from skfairrank.inspection._audit._status import checker_of

    SingleListRanker.load()
    # Made-up input that reaches every kernel. The lists differ in their groups' shares, and the
    # shortest ones run out of a group.
    sizes = np.arange(4, 110)
    qid, ranks = np.arange(len(sizes)).repeat(sizes), np.concatenate(list(map(np.arange, sizes)))
    items = pd.DataFrame({"group": np.minimum(ranks // 3, 2), "item": ranks})
    rerankers: list[BaseReRanker] = [
        FairReRanker(protected=1, k=6, max_underranking=1.5),
        FAIRReRanker(protected=1, k=6, base="list"),
        CelisReRanker(k=6),
        OptimalReRanker(k=6, constraint="prefix"),
        OptimalReRanker(k=6, max_count=1, window=3),
        QuotaReRanker([Quota("item", max_count=1), Quota("group", 1, min_count=1)], k=2),
    ]
    with warnings.catch_warnings(), scale_jit_work(math.inf):
        warnings.simplefilter("ignore", RankingWarning)
        for reranker in rerankers:
            given = items if isinstance(reranker, QuotaReRanker) else items["group"]
            reranker.fit_transform(-ranks, sensitive_features=given, qid=qid)
            for dtype in (np.float32, np.float64):
                reranker.top_k(np.zeros((2, sizes[-1]), dtype), given[-sizes[-1] :])
        # The audit looks for a swap that would mend a quota, here in the order of the scores.
        problem = policy_of(rerankers[-1]).read(-ranks, items, qid)
        by_score = Ranking(ranks + 1, problem.rows.queries)
        checker_of(problem).recount(by_score, by_score)
        # Only the integer solver calls this kernel, and no small input needs that.
        one = np.ones((1, 2), dtype=np.int32)
        bounds = CountBounds("block", 2, one, one, np.array([2]), np.array([0]))
        attempt(np.arange(2, dtype=np.int16), bounds, 2, Fraction(2))
