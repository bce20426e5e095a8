"""Get a column's values out of any dataframe library, as a NumPy or pandas array.

A plain ``to_numpy()`` can change the values: it rounds large integers in a column with nulls, and
drops time zones and the order of categories. Each such case has a branch here, so that the same
data gives the same ranking in every library.
"""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skfairrank._utils._typing import Array

_TIMES = (nw.Date, nw.Datetime, nw.Duration)


def values_of(series: Any) -> Any:
    """Return a 1-D array, or a pandas or narwhals Series, as a NumPy or pandas extension array.

    pyarrow is optional, so its types are recognised by their attributes. A dictionary type, which
    is Arrow's categorical, has `index_type`, and an extension type has `storage_type`.
    """
    if isinstance(series, np.ndarray):
        return series
    if isinstance(series, pd.Series):
        if not hasattr(getattr(series.dtype, "pyarrow_dtype", None), "index_type"):
            return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array
        # An Arrow dictionary inside a pandas Series is read as Arrow, below.
        series = nw.from_native(series.array.__arrow_array__(), series_only=True)
    native = series.to_native()
    arrow_type: Any = getattr(native, "type", None)
    if hasattr(arrow_type, "index_type"):
        # A dictionary may hold values of any type, and values that no row has. So it is decoded,
        # unless it is an ordered dictionary of a built-in type, whose order has to be kept.
        if hasattr(arrow_type.value_type, "storage_type"):
            combined = native.combine_chunks() if len(native.chunks) != 1 else native.chunks[0]
            return combined.dictionary.take(combined.indices).to_pandas().array
        if arrow_type.ordered:
            return native.to_pandas().array
        series = nw.from_native(native.cast(arrow_type.value_type), series_only=True)
    elif hasattr(arrow_type, "to_pandas_dtype") and hasattr(arrow_type, "storage_type"):
        return values_of(native.to_pandas())  # such as pandas' intervals and periods
    dtype = series.dtype
    if dtype in (nw.String, nw.Categorical, nw.Enum) and len(series):
        return _as_categorical(series)
    if dtype == nw.Datetime and dtype.time_zone:
        return pd.DatetimeIndex(series.to_numpy(), tz="UTC").tz_convert(dtype.time_zone).array
    is_int_or_bool = dtype.is_integer() or dtype == nw.Boolean
    if dtype in (nw.Int128, nw.UInt128) or not (
        is_int_or_bool or dtype.is_float() or dtype in _TIMES
    ):
        # NumPy has no dtype for these, such as decimals and lists, so they become Python objects.
        return np.fromiter(series.to_list(), dtype=object)
    if is_int_or_bool and series.null_count():
        # to_numpy would make floats of integers, and round the large ones.
        present = ~series.is_null().to_numpy()
        return pd.array(series.drop_nulls().to_numpy()).take(
            np.where(present, np.cumsum(present) - 1, -1), allow_fill=True
        )
    return series.to_numpy()


def _as_categorical(series: Any) -> Any:
    """Convert a column of strings or categories to a pandas Categorical.

    The column's own library computes the codes, so that a Python string is made only for each
    distinct value, and not for each row. An Enum column keeps the order of its categories.
    """
    text, ordered = series.cast(nw.String), series.dtype == nw.Enum
    labels = list(series.dtype.categories) if ordered else text.drop_nulls().unique().to_list()
    if not labels:
        return np.full(len(series), None)
    filled = text.fill_null(labels[0])
    codes = filled.replace_strict(labels, range(len(labels)), return_dtype=nw.Int32).to_numpy()
    codes = np.where(text.is_null().to_numpy(), -1, codes)
    return pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object), ordered)


def floats_round(integers: Array) -> bool:
    """Return whether converting to float64 might round any of these, as it can beyond 2**53."""
    return max(int(integers.max()), -int(integers.min())) > 2**53
