"""Read `tie_col` or `tie_breaker`, whose values order the rows that have equal scores."""

import numpy as np
import pandas as pd

from skfairrank._input._table import Column
from skfairrank._utils._typing import Array


def read_ties(column: Column) -> Array:
    """Return numeric sort keys for a column of any sortable type. Missing values sort last.

    >>> read_ties(Column(np.array(["b", None, "a", "b"]), "name")).tolist()
    [1, 2, 0, 1]
    """
    values = column.values
    plain = isinstance(values, np.ndarray) and values.dtype.kind in "biuf" and values.itemsize <= 8
    if plain and not pd.isna(values).any():
        return values
    if isinstance(values, pd.Categorical) and not values.ordered:
        # pandas would sort by the order of the categories, which here is arbitrary. Sort by value.
        values = np.asarray(values, dtype=object)
    try:
        codes, uniques = pd.factorize(values, sort=True)
    except TypeError as error:
        raise ValueError(
            f"{column.name} settles ties, so its values must have an order; {error}."
        ) from None
    return np.where(codes < 0, len(uniques), codes)
