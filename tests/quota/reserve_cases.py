"""Random reserves, and lists for them."""

import numpy as np
import pandas as pd

from skfairrank import Quota, Reserve, ReserveReRanker
from skfairrank.exceptions import InfeasibleBoundsError

LABELS = {"a": "xyz", "b": "pq", "c": "uvw"}
# Every combination of labels, so that each reserve's eligible rows have all the other labels.
EVERYONE = pd.MultiIndex.from_product(map(list, LABELS.values()), names=[*LABELS]).to_frame(False)
EVERYONE = EVERYONE.assign(score=0, query=0)


def any_quotas(random, column_of_reserve, caps=True):
    limits = [{"min_count": 1}, {"min_count": 2}, {"min_share": 0.3}]
    limits += [{"max_count": 0}, {"max_count": 1}, {"max_share": 0.5}] if caps else []
    quotas = []
    for column in random.choice(sorted({*LABELS} - {column_of_reserve}), random.integers(4)):
        group = [None, LABELS[column][0], [*LABELS[column][1:]]][random.integers(3)]
        quotas.append(Quota(str(column), group, **random.choice(limits)))
    return quotas


def random_reranker(random, draw_quotas=any_quotas, first=None):
    """Draw reserves until fit takes them."""
    while True:
        reserves, n_reserves = [first(random)] if first else [], int(random.integers(2, 5))
        for number in range(len(reserves), n_reserves):
            column = random.choice([None, "a", "a", "b"])
            group = column and [LABELS[column][1], [*LABELS[column][::2]]][random.integers(2)]
            later = random.choice([None, *(f"r{n}" for n in range(number + 1, n_reserves))])
            options = {"quotas": draw_quotas(random, column), "unfilled_to": later}
            reserves.append(
                Reserve(f"r{number}", int(random.integers(4)), column, group, **options)
            )
        if any(reserve.count for reserve in reserves):
            try:
                return ReserveReRanker(reserves, query_col="query").fit(EVERYONE)
            except InfeasibleBoundsError:
                pass


def random_lists(random, n_lists, longest=10):
    """Draw lists whose rows are mixed together, and whose scores often tie."""
    query = random.permutation(np.arange(n_lists).repeat(random.integers(1, longest + 1, n_lists)))
    columns = {
        name: random.choice([*labels], len(query), p=random.dirichlet([3] * len(labels)))
        for name, labels in LABELS.items()
    }
    return pd.DataFrame({**columns, "score": random.integers(12, size=len(query)), "query": query})
