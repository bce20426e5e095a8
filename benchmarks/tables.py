"""The tables that the benchmark ranks, and the pandas call that it is compared with."""

import numpy as np
import pandas as pd
from common import candidates


def frame(n_rows):
    scores, protected = candidates(n_rows)
    return pd.DataFrame({"group": protected.astype(np.int64), "score": scores})


def products(n_lists, n_sellers=50_000):
    X = frame(100 * n_lists).assign(query=np.repeat(np.arange(n_lists), 100))
    return X.assign(seller=np.random.default_rng(1).integers(n_sellers, size=len(X)))


def pandas_rank(X):
    X.groupby("query")["score"].rank(method="first")
