"""Detect cross-validation that splits a query between train and test.

A *list* is the rows of one query. A splitter such as KFold puts some of a list's rows in the test
fold and the rest in the training fold, so bounds and metrics are measured on pieces of lists. The
remedy is GroupKFold. What can be checked depends on what the caller sees: the splitter
(`splits_by_row`), its folds (`cuts_lists`), or only the test rows (`on_cut_lists`).
"""

import warnings
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from skfairrank._result import Problem
from skfairrank._utils import _diagnostics
from skfairrank._utils._typing import ArrayLike, IntArray

if TYPE_CHECKING:
    from sklearn.model_selection import BaseCrossValidator

Split: TypeAlias = tuple[IntArray, IntArray]  # the positions of the training rows and the test rows

_ROW_SPLITTERS = (
    "KFold",
    "StratifiedKFold",
    "RepeatedKFold",
    "RepeatedStratifiedKFold",
    "ShuffleSplit",
    "StratifiedShuffleSplit",
    "LeaveOneOut",
    "LeavePOut",
)
# The warnings that a list can cause merely by having too few rows.
_TOO_FEW_ROWS = (_diagnostics.RanOut, _diagnostics.TooShort, _diagnostics.QuotasGaveWay)


def splits_by_row(cv: object) -> bool:
    """Tell whether a search's `cv` is known to ignore groups: None, a number, KFold or the like."""
    from sklearn import model_selection  # slow to import

    row_splitters = [getattr(model_selection, name) for name in _ROW_SPLITTERS]
    return cv is None or isinstance(cv, int | np.integer) or type(cv) in row_splitters


def list_splits(cv: "BaseCrossValidator", y: ArrayLike | None, lists: IntArray) -> list[Split]:
    """Return the folds of `cv`, giving it `lists`, each row's list number, as the groups."""
    with warnings.catch_warnings():
        # The user did not pass these groups, so should not be told that a splitter ignores them.
        warnings.filterwarnings("ignore", "The groups parameter is ignored")
        return list(cv.split(np.empty((len(lists), 1)), y, lists))


def cuts_lists(splits: list[Split], lists: IntArray) -> bool:
    """Tell whether any split has rows of one list on both sides. `lists` has each row's list."""
    return any(np.isin(lists[test], lists[train]).any() for train, test in splits)


def on_cut_lists(
    problem: Problem, diagnostics: list[_diagnostics.Diagnostic]
) -> list[_diagnostics.Diagnostic]:
    """Return a scorer's warnings, amended if its rows look like pieces of the lists seen at fit.

    The amended warnings recommend GroupKFold, rather than saying that a group ran out.

    A scorer cannot see the splitter. It can see that a query from fit has come back with fewer
    rows, but new rows for a known query are no mistake in themselves. So the folds are blamed only
    where the smaller size does harm, in one of two ways:

    - A list has fewer than k rows, and at most half as many as it had at fit.
    - A list has fewer rows than at fit, and one of the warnings is about too few rows.
    """
    # Each has a row of (hash of the query id, size) for a sample of the lists.
    fitted, scored = problem.info.lists_at_fit, problem.rows.queries.sample()
    _, in_fitted, in_scored = np.intersect1d(fitted[:, 0], scored[:, 0], return_indices=True)
    size_at_fit, size = fitted[in_fitted, 1], scored[in_scored, 1]
    unrelated = [one for one in diagnostics if not isinstance(one, _TOO_FEW_ROWS)]
    shrank_below_k = ((size < (problem.info.k or 0)) & (2 * size <= size_at_fit)).any()
    shrank_and_warned = (size < size_at_fit).any() and len(unrelated) < len(diagnostics)
    if shrank_below_k or shrank_and_warned:
        return [_diagnostics.ListsCut(), *unrelated]
    return diagnostics
