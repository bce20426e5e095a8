"""Read the column that settles equal scores."""

import numpy as np
import pandas as pd

from skfairrank._input._table import Column
from skfairrank._utils._typing import Array


def read_ties(column: Column) -> Array:
    """Return numbers that sort as the values do, with missing values last."""
    values = column.values
    plain = isinstance(values, np.ndarray) and values.dtype.kind in "biuf" and values.itemsize <= 8
    if plain and not pd.isna(values).any():
        return values
    if isinstance(values, pd.Categorical) and not values.ordered:
        # Unordered categories are listed in whatever order the reader met them.
        values = np.asarray(values, dtype=object)
    try:
        codes, uniques = pd.factorize(values, sort=True)
    except TypeError as error:
        raise ValueError(
            f"{column.name} settles ties, so its values must have an order; {error}."
        ) from None
    return np.where(codes < 0, len(uniques), codes)
