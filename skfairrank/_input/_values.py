"""Get a column's values out of any container, as a NumPy or pandas array, with nothing lost."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd


def values_of(series: Any) -> Any:
    if isinstance(series, np.ndarray):
        return series
    if isinstance(series, pd.Series):
        if not hasattr(getattr(series.dtype, "pyarrow_dtype", None), "index_type"):
            return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array
        series = nw.from_native(series.array.__arrow_array__(), series_only=True)
    native = series.to_native()
    stored: Any = getattr(native, "type", None)
    if hasattr(stored, "index_type"):
        # An Arrow dictionary may hold any type, and values that no row has.
        if hasattr(stored.value_type, "storage_type"):
            whole = native.combine_chunks() if len(native.chunks) != 1 else native.chunks[0]
            return whole.dictionary.take(whole.indices).to_pandas().array
        if stored.ordered:
            return native.to_pandas().array
        series = nw.from_native(native.cast(stored.value_type), series_only=True)
    elif hasattr(stored, "to_pandas_dtype") and hasattr(stored, "storage_type"):
        return values_of(native.to_pandas())  # such as pandas' intervals and periods
    dtype = series.dtype
    if dtype in (nw.String, nw.Categorical, nw.Enum) and len(series):
        return _text(series)
    if dtype == nw.Datetime and dtype.time_zone:
        return pd.DatetimeIndex(series.to_numpy(), tz="UTC").tz_convert(dtype.time_zone).array
    is_plain = dtype.is_integer() or dtype == nw.Boolean
    if dtype in (nw.Int128, nw.UInt128) or not (is_plain or dtype.is_float() or dtype in _TIMES):
        return np.fromiter(series.to_list(), dtype=object)
    if is_plain and series.null_count():
        # to_numpy would make floats of integers, and round the large ones.
        present = ~series.is_null().to_numpy()
        return pd.array(series.drop_nulls().to_numpy()).take(
            np.where(present, np.cumsum(present) - 1, -1), allow_fill=True
        )
    return series.to_numpy()


_TIMES = (nw.Date, nw.Datetime, nw.Duration)


def _text(series: Any) -> Any:
    """Have the frame's own engine code the text, so that no Python string is made per row."""
    text, ordered = series.cast(nw.String), series.dtype == nw.Enum
    labels = list(series.dtype.categories) if ordered else text.drop_nulls().unique().to_list()
    if not labels:
        return np.full(len(series), None)
    filled = text.fill_null(labels[0])
    codes = filled.replace_strict(labels, range(len(labels)), return_dtype=nw.Int32).to_numpy()
    codes = np.where(text.is_null().to_numpy(), -1, codes)
    return pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object), ordered)


def floats_round(integers: Any) -> bool:
    """Tell whether any of these may have more digits than a float holds."""
    return max(int(integers.max()), -int(integers.min())) > 2**53
