"""What every estimator here shares: the input's layout, returning tables, and the pickle format."""

from abc import ABCMeta, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import NotFittedError

from skfairrank._input._columns import Columns
from skfairrank._input._params import check_choice
from skfairrank._input._table import Table
from skfairrank._persistence import FORMAT_VERSION, encode, load_state
from skfairrank._utils._text import listed
from skfairrank._utils._typing import Array, ColumnKey, TableLike
from skfairrank._utils._warn import warn

Self = TypeVar("Self", bound="ColumnAdder")


class Layout(NamedTuple):
    """The columns that fit saw. `owner` is the name of the estimator's class, for messages."""

    owner: str
    n_columns: int
    names: list[Any] | None
    is_vector: bool
    has_feature_names: bool

    def columns(self, X: TableLike) -> Columns:
        """Wrap X. Where columns go by position, check that it has as many as at fit."""
        table = Table(X)
        by_position = table.names is None or (self.names is None and not self.is_vector)
        if by_position and not table.is_vector:
            if table.n_columns != self.n_columns:
                raise ValueError(
                    f"X has {table.n_columns} features, but {self.owner} is expecting "
                    f"{self.n_columns} features as input."
                )
            if table.names is None and self.has_feature_names:
                warn(
                    f"X does not have valid feature names, but {self.owner} was fitted "
                    "with feature names. Its columns are taken to be in the order seen at fit."
                )
        return Columns(table, self.names)


# scikit-learn's own wrapping for set_output renames a frame's columns to those seen at fit. That
# would mislabel a frame whose columns were reordered since, so this class does the wrapping.
class ColumnAdder(TransformerMixin, BaseEstimator, metaclass=ABCMeta, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A transformer that returns its input with some columns added.

    This is the base class of `ScoreTransformer` and of the re-rankers. A subclass's ``fit`` begins
    with `_start_fit`, and its ``transform`` runs from `_start_transform` to `_finish`.
    """

    _fitted = False
    _output: str | None = None  # the choice made with set_output
    _array_in = False  # whether fit saw a NumPy array
    _vector_name: ColumnKey = "score"  # what to call X in the output, if fit saw a bare vector

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(auto_wrap_output_keys=None, **kwargs)

    @abstractmethod
    def _added_columns(self) -> list[str]:
        """Return the names of the columns that ``transform`` adds."""

    def _start_fit(self, X: TableLike) -> Columns:
        """Learn the layout of X. The estimator counts as unfitted until `_fitted` is set."""
        self._fitted = False
        table = Table(X)
        if not table.n_rows:
            raise ValueError("X has no rows; fit needs at least one.")
        if not table.n_columns:
            raise ValueError(
                f"X has 0 feature(s) (shape=({table.n_rows}, 0)) while a minimum of 1 is required."
            )
        self.n_features_in_ = table.n_columns
        self._names_in = table.names
        self._vector_in, self._array_in = table.is_vector, table.is_array
        self._vector_name = table.vector_name
        if table.names and all(isinstance(name, str) for name in table.names):
            self.feature_names_in_ = np.array(table.names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return Columns(table, self._names_in)

    def _start_transform(self, X: TableLike) -> Columns:
        self._check_fitted()
        return self._layout().columns(X)

    def _layout(self) -> Layout:
        named = hasattr(self, "feature_names_in_")
        return Layout(
            type(self).__name__, self.n_features_in_, self._names_in, self._vector_in, named
        )

    def _finish(self, table: Table, columns: dict[str, Array]) -> Any:
        """Return the table with the new columns, in the type that `set_output` asks for."""
        result = table.with_columns(columns)
        output = self._output or get_config()["transform_output"]
        if output == "default":
            return result
        check_choice("transform_output", output, ("pandas", "polars"))
        if table.is_array:
            own = ["score"] if table.is_vector else list(map(str, self._feature_names(None)))
            # An array's columns are never replaced, but a frame's are.
            data = {name: result[:, i] for i, name in enumerate(own)} | columns
            if output == "polars":
                data = {k: v.tolist() if v.dtype == object else v for k, v in data.items()}
                return nw.from_dict(data, backend="polars").to_native()
            return pd.DataFrame(data).infer_objects()
        if output == "polars":
            result = nw.from_native(result).to_polars()
        elif not table.is_pandas:
            result = nw.from_native(result).to_pandas()
        if self._names_in is None and not (self._vector_in or table.is_vector):
            # Fitted on an array, the columns are known by position, and named to match.
            names = self.get_feature_names_out().tolist()
            result.columns = names if len(names) == result.shape[1] else result.columns
        return result

    def set_output(self: Self, *, transform: str | None = None) -> Self:
        """Choose the type that ``transform`` and ``fit_transform`` return.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"} or None
            "default" returns the type that came in. None leaves the setting as it is.

        Returns
        -------
        self
        """
        if transform is not None:
            self._output = check_choice("transform", transform, ("default", "pandas", "polars"))
        return self

    def get_feature_names_out(self, input_features: Sequence[str] | Array | None = None) -> Array:
        """Return the names of the output's columns, for input laid out as it was at fit.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The input's names. If fit saw names, they must be the same.

        Returns
        -------
        ndarray of str
        """
        self._check_fitted()
        names = self._feature_names(input_features)
        added: list[Any] = self._added_columns()
        if names and isinstance(names[0], tuple):
            # Among MultiIndex columns, pandas files a plain name under blank lower levels.
            added = [(name, *[""] * (len(names[0]) - 1)) for name in added]
        # A frame's columns are replaced by new ones of the same name, and an array's never are.
        if not self._array_in or (self._output or get_config()["transform_output"]) != "default":
            added = [name for name in added if name not in names]
        return np.fromiter(names + added, dtype=object)

    def _feature_names(self, given: Sequence[str] | Array | None) -> list[Any]:
        """Return the input's column names: those `given`, those seen at fit, or x0, x1, ..."""
        seen = list(getattr(self, "feature_names_in_", []))
        if given is None:
            made_up = [f"x{i}" for i in range(self.n_features_in_)]
            return list(self._names_in or ([self._vector_name] if self._vector_in else made_up))
        if seen and list(given) != seen:
            raise ValueError(f"input_features is not equal to feature_names_in_: {listed(seen)}.")
        if len(given) != self.n_features_in_:
            raise ValueError(
                "input_features should have length equal to number of features "
                f"({self.n_features_in_}), got {len(given)}."
            )
        return list(given)

    def _check_fitted(self) -> None:
        # check_is_fitted builds the estimator's tags, which is slow next to ranking a short list.
        if not self._fitted:
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")

    def __sklearn_is_fitted__(self) -> bool:
        return self._fitted

    def __sklearn_clone__(self: Self) -> Self:
        return super().__sklearn_clone__().set_output(transform=self._output)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: encode(value) for name, value in super().__getstate__().items()}
        return {**state, "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (version := state.pop("_format_version")) > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was pickled in format {version}, and this skfairrank "
                f"reads formats up to {FORMAT_VERSION}. Upgrade skfairrank."
            )
        super().__setstate__(load_state(state, version))
