"""Errors for preprocessing that is missing, or is in the wrong place in a Pipeline.

The model needs numbers, and the re-ranker after it needs the original column of groups. Both get
what they need if the preprocessing is inside ScoreTransformer, so these errors lead there.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy.sparse import issparse
from sklearn.base import BaseEstimator

from skfairrank._input._columns import PREPROCESS_INSIDE
from skfairrank._input._table import Table
from skfairrank._utils._typing import ColumnKey, TableLike
from skfairrank.scoring._models import layers, transformers_of

# How NumPy, XGBoost and LightGBM refuse text, and how ColumnTransformer reports a missing column.
_REFUSED_TEXT = re.compile("could not convert string to float|dtypes (for data )?must be int")
_MISSING_COLUMN = re.compile("not (a column|columns) of the dataframe")


def check_not_sparse(X: object) -> None:
    """Refuse sparse input, which in a Pipeline comes from an encoder that was put too early."""
    if issparse(X):
        raise TypeError(
            "X is sparse, and ScoreTransformer needs the original table, to which it adds the "
            f"score. Move the step that makes X sparse inside the model: {PREPROCESS_INSIDE}."
        )


@contextmanager
def advice_on_columns(
    model: BaseEstimator, features: TableLike, hidden: list[ColumnKey]
) -> Iterator[None]:
    """Add a remedy to the model's own error, if it refuses text or asks for a hidden column.

    `features` is the table that the model is given, and `hidden` has the names of X's other
    columns. Any other error passes through unchanged.
    """
    try:
        yield
    except ValueError as error:
        text = f"{error} {error.__cause__}"  # some releases name the column only in the cause
        wanted = [name for name in hidden if repr(name) in text]
        if wanted and _MISSING_COLUMN.search(text):
            raise ValueError(
                f"The model's preprocessor asks for the column {wanted[0]!r}, which "
                "ScoreTransformer hides from the model, as it does all those in exclude, query_col "
                f"and margin_col. Take {wanted[0]!r} out of the ColumnTransformer's columns."
            ) from error
        if _REFUSED_TEXT.search(text) and not any(map(transformers_of, layers(model))):
            remedy = _remedy_for_text(Table(features), hidden)
            raise ValueError(f"The model needs numbers ({error}). {remedy}") from error
        raise


def _remedy_for_text(features: Table, hidden: list[ColumnKey]) -> str:
    """Advise hiding the text if it is probably just the groups, and else encoding it."""
    with_text = [
        name
        for position, name in enumerate(features.names or ())
        if any(isinstance(value, str) for value in np.asarray(features.column(position).values))
    ]
    # A name such as "remainder__sex" comes from a ColumnTransformer before this step.
    if len(with_text) == 1 and not hidden and "__" not in str(with_text[0]):
        return (
            f"If {with_text[0]!r} holds the groups, hide it from the model: "
            f"ScoreTransformer(model, exclude={with_text!r})."
        )
    return (
        "Encode the text inside ScoreTransformer, so that the re-ranker still gets the original "
        f"columns: {PREPROCESS_INSIDE}."
    )
