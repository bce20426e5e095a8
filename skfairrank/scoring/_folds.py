"""Notice cross-validation that cuts lists apart."""

import warnings
from typing import Any

import numpy as np

from skfairrank._result import Problem
from skfairrank._utils import _diagnostics
from skfairrank._utils._typing import Array

_BY_ROW = (
    "KFold StratifiedKFold RepeatedKFold RepeatedStratifiedKFold ShuffleSplit "
    "StratifiedShuffleSplit LeaveOneOut LeavePOut"
)


def splits_by_row(cv: Any) -> bool:
    """Tell whether a search's `cv` is one that takes no notice of groups."""
    from sklearn import model_selection  # slow to import

    by_row = [getattr(model_selection, name) for name in _BY_ROW.split()]
    return cv is None or isinstance(cv, int | np.integer) or type(cv) in by_row


def list_splits(cv: Any, y: Any, lists: Array) -> list[tuple[Array, Array]]:
    """Split rows, offering their lists as the groups."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The groups parameter is ignored")  # ours, not the user's
        return list(cv.split(np.empty((len(lists), 1)), y, lists))


def cuts_lists(splits: list[tuple[Array, Array]], lists: Array) -> bool:
    return any(np.isin(lists[test], lists[train]).any() for train, test in splits)


def on_cut_lists(
    problem: Problem, diagnostics: list[_diagnostics.Diagnostic]
) -> list[_diagnostics.Diagnostic]:
    """Blame the folds, where a scorer has pieces of the lists that fit saw and that shows.

    A scorer cannot see the splitter, and new rows for known queries are fine in themselves. So
    this speaks only if the pieces are too short for their bounds or for k.
    """
    before, now = problem.info.lists_at_fit, problem.rows.queries.sample()
    _, at_fit, here = np.intersect1d(before[:, 0], now[:, 0], return_indices=True)
    was, is_now = before[at_fit, 1], now[here, 1]
    others = [one for one in diagnostics if not isinstance(one, _FOR_WANT_OF_ROWS)]
    under_k = ((is_now < (problem.info.k or 0)) & (2 * is_now <= was)).any()
    if under_k or ((is_now < was).any() and len(others) < len(diagnostics)):
        return [_diagnostics.ListsCut(), *others]
    return diagnostics


_FOR_WANT_OF_ROWS = (_diagnostics.RanOut, _diagnostics.TooShort, _diagnostics.QuotasGaveWay)
