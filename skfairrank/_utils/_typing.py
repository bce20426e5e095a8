"""Names for the types that recur across the package."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt
import pandas as pd
from narwhals.stable.v2.typing import IntoDataFrame

# What users pass.
ArrayLike: TypeAlias = npt.ArrayLike  # a list, an array, or a Series of any library
TableLike: TypeAlias = ArrayLike | IntoDataFrame  # the same, or a pandas, polars or Arrow table
ColumnKey: TypeAlias = Hashable  # a column's name or its position
ColumnKeys: TypeAlias = ColumnKey | list[Any]  # a list means the columns' intersection
Label: TypeAlias = Hashable  # a group's label, such as "female", 3 or ("female", "Black")
Group: TypeAlias = Label | list[Any]  # a list pools its labels into one group
Shares: TypeAlias = Mapping[Any, float]  # by label; a Mapping's key type has to match exactly
Base: TypeAlias = str | Shares | pd.DataFrame  # the `base` parameter
Metadata: TypeAlias = dict[str, Any]  # keyword arguments to route, such as sensitive_features

# What the package works on. When a `Kernel` runs as plain Python, it gets a list or a memoryview
# in place of each of these, so kernels use nothing but indexing, slicing and len() on them.
IntArray: TypeAlias = npt.NDArray[np.integer[Any]]
FloatArray: TypeAlias = npt.NDArray[np.floating[Any]]
BoolArray: TypeAlias = npt.NDArray[np.bool_]
Array: TypeAlias = npt.NDArray[Any]  # where the dtype varies, as it does for scores
