"""Read any argument that holds data, from pandas, polars, Arrow, NumPy or PyTorch.

Every such argument becomes a `Table`, or a `Column` of one. pandas and NumPy objects are used
directly, and those of other dataframe libraries through narwhals. A *bare vector* is 1-D input,
such as a list or a Series, which is treated as a table of one column.
"""

import sys
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy.sparse import issparse

from skfairrank._utils._typing import Array, BoolArray, IntArray
from skfairrank._utils._warn import warn

# The form of Pipeline in which the model gets encoded columns, and the re-ranker the original ones.
PREPROCESS_INSIDE = "ScoreTransformer(make_pipeline(preprocessor, model))"
_IF_X_IS_SPARSE = (
    " XGBoost then needs missing=0, to go on reading absent entries as missing. If an earlier step "
    f"makes X sparse, move that step inside the model instead: {PREPROCESS_INSIDE}."
)
_TIMES = (nw.Date, nw.Datetime, nw.Duration)


@dataclass(frozen=True)
class Column:
    """The values of one column, and what to call it in a message.

    Attributes
    ----------
    values : NumPy array or pandas extension array, of shape (n_rows,)
    name : str
        The subject of an error message's sentence, such as "Column 'age'" or "qid".
    """

    values: Any
    name: str

    def __len__(self) -> int:
        return len(self.values)

    def make_error(self, bad: BoolArray, problem: str, hint: str) -> ValueError:
        """Build the error "<name> is <problem> in 2 of 9 rows; the first is ... <hint>".

        `bad` is a mask of the rows at fault, and `hint` is a sentence that says how to fix them.
        """
        first = int(np.argmax(bad))
        value = self.values[first]
        value = value.item() if isinstance(value, np.number | np.str_) else value
        error = BadRows(
            f"{self.name} is {problem} in {int(bad.sum()):,} of {len(bad):,} rows; the first is "
            f"row {first} (counting from 0), with {value!r}. {hint}"
        )
        error.name, error.problem, error.value, error.hint = self.name, problem, value, hint
        return error


class BadRows(ValueError):
    """The error from `Column.make_error`. Its fields let Dask and Spark workers word it anew."""

    name: str
    problem: str
    value: Any  # that of the first row at fault
    hint: str


class Table:
    """A dataframe, a 2-D array, or a bare vector seen as one column.

    Attributes
    ----------
    name : str
        The name of the argument that it came from, for error messages.
    data : NumPy array, or a DataFrame or Series of pandas or narwhals
        The input. A list or a tuple is converted to an array.
    n_rows, n_columns : int
    is_vector, is_array, is_pandas : bool
        Whether `data` is 1-D, whether it is a NumPy array, and whether it is a pandas object.
    names : list or None
        The column names of a dataframe. None for an array or a bare vector.
    """

    def __init__(self, data: object, name: str = "X") -> None:
        self.name = name
        self.data = _as_container(data, name)
        self.is_vector = len(self.data.shape) == 1
        self.n_rows: int = self.data.shape[0]
        self.n_columns: int = 1 if self.is_vector else self.data.shape[1]
        self.is_array = isinstance(self.data, np.ndarray)
        self.is_pandas = isinstance(self.data, pd.DataFrame | pd.Series)
        self.names = None if self.is_vector or self.is_array else list(self.data.columns)

    @property
    def index(self) -> pd.Index:
        """The index of a pandas object, and 0, 1, ... for any other input."""
        return self.data.index if self.is_pandas else pd.RangeIndex(self.n_rows)

    @property
    def vector_name(self) -> Any:
        """The column name for a bare vector: the name of its Series, or else "score"."""
        name = getattr(self.data, "name", None) if self.is_vector else None
        return "score" if name is None or name == "" else name

    def column(self, position: int) -> Column:
        """Return the column at this position. A bare vector ignores the position."""
        if self.is_vector:
            return Column(values_of(self.data), self.name)
        if self.names is None:
            return Column(values_of(self.data[:, position]), f"Column {position} of {self.name}")
        name = self.names[position]
        series = self.data.iloc[:, position] if self.is_pandas else self.data.get_column(name)
        return Column(values_of(series), f"Column {name!r}")

    def select(self, positions: list[int]) -> Any:
        """Return the columns at these positions, in the library that the table came from."""
        if self.is_vector or positions == list(range(self.n_columns)):
            return _native(self.data)
        if self.is_pandas:
            return self.data.iloc[:, positions]
        return _native(self.data[:, positions])

    def take(self, rows: IntArray) -> Any:
        """Return the rows at these positions, in the library that the table came from."""
        return self.data.iloc[rows] if self.is_pandas else _native(self.data[rows])

    def with_columns(self, columns: dict[str, Array]) -> Any:
        """Return a new table of the same library, with these columns added.

        In a dataframe, they replace any columns of the same names. An array has no names, so they
        are appended on its right. A bare vector becomes the first column of the result.
        """
        if self.is_array:
            return _append_columns(
                self.data.reshape(self.n_rows, self.n_columns), list(columns.values())
            )
        frame = self.data
        if self.is_vector:
            frame = frame.rename(self.vector_name).to_frame()
        if self.is_pandas:
            new = {k: pd.Series(v, index=frame.index, copy=False) for k, v in columns.items()}
            if frame.columns.nlevels == 1:
                return frame.assign(**new)
            # Under a MultiIndex, pandas wants a key for every level.
            frame, blanks = frame.copy(), [""] * (frame.columns.nlevels - 1)
            for name, values in new.items():
                frame[(name, *blanks)] = values
            return frame
        backend = frame.implementation
        series = [nw.new_series(name, values, backend=backend) for name, values in columns.items()]
        return frame.with_columns(*series).to_native()


def as_column(data: object, name: str, n_rows: int | None = None) -> Column:
    """Read the argument called `name`, which has one value per row. Check `n_rows` if given."""
    table = as_table(
        data.to_flat_index() if isinstance(data, pd.MultiIndex) else data, name, n_rows
    )
    if table.n_columns != 1:
        raise ValueError(f"{name} must be one column; got {table.n_columns}.")
    return Column(table.column(0).values, name)


def as_table(data: object, name: str, n_rows: int | None = None) -> Table:
    """Read the argument called `name` as a `Table`. Check that it has `n_rows`, if given."""
    table = Table(data, name)
    if n_rows is not None and table.n_rows != n_rows:
        raise ValueError(f"{name} has {table.n_rows:,} rows, but the ranking has {n_rows:,}.")
    return table


def check_aligned(**arguments: object) -> None:
    """Warn if two pandas arguments have the same index values in different orders.

    Pass each argument under the name that the user knows it by. Those that are not a Series or a
    DataFrame are skipped. Call this directly from the public function, so that the warning points
    at the user's line.
    """
    indexes = [
        (name, value.index)
        for name, value in arguments.items()
        if isinstance(value, pd.Series | pd.DataFrame)
    ]
    for position, (name, index) in enumerate(indexes):
        for other_name, other in indexes[:position]:
            if len(index) == len(other) and not index.equals(other) and _same_values(index, other):
                warn(
                    f"{other_name} and {name} have the same index in another order, and are "
                    f"matched by position. Reorder {name} with .loc[{other_name}.index]; if the "
                    "positions are right, pass it with .to_numpy()."
                )
                return


def _same_values(first: pd.Index, second: pd.Index) -> bool:
    """Return whether two indexes hold the same set of values."""
    return first.nlevels == second.nlevels and first.isin(second).all() and second.isin(first).all()


def _as_container(data: Any, name: str) -> Any:
    """Convert input to one of the types of `Table.data`. Refuse sparse and lazy input."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data
    if isinstance(data, pd.MultiIndex):
        return data.to_frame(index=False, allow_duplicates=True)
    if isinstance(data, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(data)
    if issparse(data):
        more = _IF_X_IS_SPARSE if name == "X" else ""
        raise TypeError(f"{name} is sparse, which is not supported. Pass {name}.toarray().{more}")
    if not isinstance(data, np.ndarray | list | tuple):
        # Of Arrow's containers, narwhals knows only the chunked ones.
        if (arrow := sys.modules.get("pyarrow")) and isinstance(data, arrow.RecordBatch):
            data = arrow.Table.from_batches([data])
        elif arrow and isinstance(data, arrow.Array):
            data = arrow.chunked_array([data])
        wrapped = nw.from_native(data, pass_through=True, allow_series=True)
        if isinstance(wrapped, nw.LazyFrame):
            raise TypeError(
                f"{name} is a lazy frame. Collect it first, or for Dask and Spark use "
                "skfairrank.distributed."
            )
        if isinstance(wrapped, nw.DataFrame | nw.Series):
            return wrapped
    return _as_array(data, name)


def _as_array(data: Any, name: str) -> Array:
    """Convert array-like input to a 1-D or 2-D array."""
    if isinstance(data, list | tuple):
        data = list(map(plain_value, data)) if _has_wrapped_values(data) else data
        # Start from objects, and use a numeric dtype only where that changes no value. Left to
        # itself, NumPy turns ["a", nan] into text and rounds [0.5, 2**53 + 1].
        array = np.array(data, dtype=object)
        inferred = pd.api.types.infer_dtype(array.ravel(), skipna=False)
        if inferred in ("floating", "boolean", "empty"):
            array = np.asarray(data)
        elif inferred in ("integer", "mixed-integer-float"):
            numbers = np.asarray(data)
            if numbers.dtype.kind != "f" or not (np.abs(numbers) >= 2**53).any():
                array = numbers
    else:
        array = _to_numpy(data)
    if array.ndim not in (1, 2) or array.dtype.names:
        raise ValueError(
            f"{name} must be a DataFrame, a 2-D array or a vector; got {type(data).__name__} "
            f"with shape {array.shape} and dtype {array.dtype}."
        )
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} has dtype {array.dtype}.")
    return array


def _to_numpy(data: Any) -> Array:
    """Convert an array of any library, and of any shape, to NumPy. Masked elements become None.

    NumPy refuses a tensor that requires a gradient, and has no bfloat16 or 8-bit floats. float32
    holds all their values exactly. PyTorch is optional, so a tensor is known by its attributes.
    """
    if np.ma.is_masked(data):
        return np.where(data.mask, np.array(None), data.data.astype(object))
    if hasattr(data, "requires_grad") and hasattr(data, "detach"):
        lacks_dtype = str(data.dtype).startswith(("torch.bfloat16", "torch.float8"))
        data = data.detach().float() if lacks_dtype else data.detach()
    return np.asarray(data)


def plain_value(value: Any) -> Any:
    """Unwrap one element of a list or a column, if it is an array, a tensor or an Arrow scalar.

    Iterating over a tensor gives 0-d tensors. Those are hashed by identity, so as labels or query
    ids no two would be equal.

    >>> [plain_value(one) for one in (np.array("a", dtype=object), np.ma.masked, "b")]
    ['a', None, 'b']
    """
    if not _is_wrapper(type(value)):
        return value
    return value.as_py() if hasattr(value, "as_py") else _to_numpy(value)[()]


def _is_wrapper(cls: type) -> bool:
    return hasattr(cls, "as_py") or (hasattr(cls, "__array__") and not issubclass(cls, np.generic))


def _has_wrapped_values(values: Any) -> bool:
    return any(map(_is_wrapper, set(map(type, values))))


def values_of(series: Any) -> Any:
    """Return a 1-D array, or a pandas or narwhals Series, as a NumPy or pandas extension array.

    pyarrow is optional, so its types are recognised by their attributes. A dictionary type, which
    is Arrow's categorical, has `index_type`, and an extension type has `storage_type`.
    """
    if isinstance(series, np.ndarray):
        # A column is made in one way throughout, so its first cells tell how.
        if series.dtype.kind == "O" and _has_wrapped_values(series[:100]):
            return np.fromiter(map(plain_value, series), dtype=object)
        return _in_native_order(series)
    if isinstance(series, pd.Series):
        if not hasattr(getattr(series.dtype, "pyarrow_dtype", None), "index_type"):
            is_numpy = isinstance(series.dtype, np.dtype)
            return values_of(series.to_numpy()) if is_numpy else series.array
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


def _native(data: Any) -> Any:
    """Return a part of `Table.data` as a model takes it: a narwhals object is unwrapped."""
    if isinstance(data, np.ndarray):
        return _in_native_order(data)
    return data.to_native() if isinstance(data, nw.DataFrame | nw.Series) else data


def _in_native_order(array: Array) -> Array:
    """Swap the bytes of a big-endian array, which pandas refuses and XGBoost misreads."""
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def _append_columns(array: Array, columns: list[Array]) -> Array:
    """Append columns to a 2-D array, in a dtype that holds both the old values and the new."""
    dtype = np.dtype(object)
    if array.dtype.kind in "biuf":
        dtype = np.result_type(array, np.int64, *columns)
        # NumPy promotes integers to float64 beside floats, and uint64 even beside int64. Since that
        # rounds large ids, keep the array's own dtype if the new values fit it, or use objects.
        if dtype.kind == "f" and array.dtype.kind in "iu" and array.size:
            if all(column.dtype.kind == "i" and (column >= 0).all() for column in columns):
                dtype = array.dtype
            elif floats_round(array):
                dtype = np.dtype(object)
    result = np.empty((len(array), array.shape[1] + len(columns)), dtype=dtype)
    result[:, : array.shape[1]] = array
    for position, column in enumerate(columns, array.shape[1]):
        result[:, position] = column
    return result


def floats_round(integers: Array) -> bool:
    """Return whether converting to float64 might round any of these, as it can beyond 2**53."""
    return max(int(integers.max()), -int(integers.min())) > 2**53
