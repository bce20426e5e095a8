"""The fast path for one list at a time under quotas, as a web server sends them.

On a short list, nearly all the time of the usual route goes on Python and NumPy calls that prepare
for many lists. This route runs the same greedy pass, at first on the list's best few rows alone.
If that fills every page and meets every quota, the pass on the whole list would have taken the same
steps, since the other rows matter to it only where a floor or a page lacks rows.

A list that needs the solver, a warning or an error is left to the usual route.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from skfairrank._input._labels import Labels
from skfairrank._input._matrix import is_masked
from skfairrank._input._queries import one_list
from skfairrank._quota._constraints import QuotaConstraints
from skfairrank._quota._fitted import FittedQuota, only_caps
from skfairrank._quota._greedy import Pages, greedy_pages
from skfairrank._quota._matrix import ConstraintMatrix
from skfairrank._quota._pages import NO_DEADLINES
from skfairrank._utils._typing import Array, IntArray
from skfairrank._utils._warn import collected_warnings

if TYPE_CHECKING:
    from skfairrank._policy._quotas import QuotaPolicy

# The first try has this many rows for each rank asked for.
_ROWS_PER_RANK = 10
# The usual route, which prunes by class, is the faster way to rank more rows than this.
_MOST_ROWS = 2048
# No score that is nearer to 0 than this masks an item, in any type of float.
_LEAST_MASK = float(np.finfo(np.float16).max)


class _Template(NamedTuple):
    """The constraints and the matrix of a stand-in list, and the sum of the floors on a page.

    Each of its rows is in every quota's group, and has a label of its own under every cap on each
    label. A real list that is no longer differs from it only in the entries of the matrix.
    """

    constraints: QuotaConstraints
    matrix: ConstraintMatrix
    total_floor: int


class _Column(NamedTuple):
    """One quota's labels as integers. Those `marked` are its group, or else mean "no label"."""

    values: Array
    marked: Sequence[Any]


class SingleQuotaRanker:
    """Ranks one list at a time, under a policy with no held rows whose quotas all `fit_template`.

    Threads may share one. A template never changes, so at worst two threads make the same one.
    """

    def __init__(self, policy: "QuotaPolicy") -> None:
        self._policy = policy
        self._templates: dict[int, _Template] = {}
        # Integers and booleans need no matching with the labels seen at fit, if those were such.
        self._takes_integers = all(
            isinstance(one.quota.column, str) and {*map(type, one.base_shares)} <= {int, bool}
            for one in policy.quotas
        )

    def rank(self, scores: Any, features: Any, k: int) -> IntArray | None:
        """Return what `top_k` does, for a k that is a whole number of pages, or else None."""
        scores = scores.values if type(scores) is pd.Series else scores
        if type(scores) is not np.ndarray or scores.ndim != 1 or (n_items := len(scores)) < k:
            return None
        if scores.dtype.kind not in "iuf" or math.isnan(scores[scores.argmax()]):  # NaN wins
            return None
        if not (columns := self._integers(features, n_items) or self._labels(features, n_items)):
            return None
        for n_best in sorted({min(_ROWS_PER_RANK * k, n_items), n_items}):
            if n_best > _MOST_ROWS:
                break
            rows = _best(scores, n_best, self._policy.reader.ascending)
            if len(rows) >= k and (top := self._fill(columns, rows, k)) is not None:
                return rows[top]
        return None

    def _integers(self, features: Any, n_items: int) -> list[_Column] | None:
        """Return the quotas' columns as they are, if all are arrays of integers or booleans."""
        if not self._takes_integers or type(features) not in (dict, pd.DataFrame):
            return None
        columns = []
        for fitted in self._policy.quotas:
            values = features.get(fitted.quota.column)
            if type(values) is pd.Series and type(features) is not dict:
                values = values.values
            is_plain = type(values) is np.ndarray and values.dtype.kind in "biu"
            if not is_plain or values.shape != (n_items,):
                return None
            columns.append(_Column(values, fitted.members or ()))
        return columns

    def _labels(self, features: Any, n_items: int) -> list[_Column] | None:
        """Read the columns the usual way, unless that warns or a row has several labels."""
        with collected_warnings() as warned:
            attributes = self._policy.reader.labels.from_features(features, n_items)
        if warned or any(labels.row_index is not None for labels in attributes):
            return None
        return [
            _Column(labels.rows_of(fitted.members), [True])
            if fitted.members
            else _Column(labels.codes, [len(labels.names)])
            for fitted, labels in zip(self._policy.quotas, attributes, strict=True)
        ]

    def _template(self, n_rows: int) -> _Template:
        """Return a template of at least this length. Lengths are powers of two, to need few."""
        length = 1 << (n_rows - 1).bit_length()
        if length not in self._templates:
            own, quotas = Labels(np.arange(length), list(range(length))), self._policy.quotas
            labels = [Labels(0 * own.codes, one.members) if one.members else own for one in quotas]
            constraints = self._policy.constraints(labels, one_list(length))
            floor = sum(int(quota.total_floor[0]) for quota in constraints.quotas)
            self._templates[length] = _Template(constraints, constraints.matrix(own.codes), floor)
        return self._templates[length]

    def _fill(self, columns: list[_Column], rows: IntArray, k: int) -> IntArray | None:
        """Return the top k as positions in `rows`, if the greedy pass on them meets every quota."""
        constraints, (indptr, first, *bounds), total_floor = self._template(n_rows := len(rows))
        indices = np.empty((n_rows, len(columns)), dtype=first.dtype)
        for number, (values, marked) in enumerate(columns):
            # The template's first row is in the first constraint of each quota.
            values, entries, if_marked = values[rows], indices[:, number], first.item(number)
            if self._policy.quotas[number].members:
                entries.fill(-1)
            else:
                # Any constraints will do, if rows share one just where they share a label.
                entries[:] = if_marked + values[values.argsort()].searchsorted(values)
                if_marked = -1
            for value in marked:
                entries[values == value] = if_marked
        matrix = ConstraintMatrix(indptr[: n_rows + 1], indices.ravel(), *bounds)

        offsets, depth, deadline = np.array([0, n_rows]), np.array([k]), NO_DEADLINES
        if constraints.max_underranking is not None:
            deadline = replace(constraints, depth=depth).deadlines(1 + np.arange(n_rows))
        size, by_total = constraints.k, self._policy.objective == "score"
        pages = Pages(offsets, depth, size, by_total, False, deadline, constraints.quotas_in_set)
        found = greedy_pages(pages, matrix)
        if np.count_nonzero(found.page) < k:
            return None
        top = found.order[:k]
        by_page = indices.take(top, axis=0).reshape(k // size, -1).tolist()
        return top if all(_meets(entries, matrix, total_floor) for entries in by_page) else None


def fit_template(quotas: list[FittedQuota], by_list: bool) -> bool:
    """Tell whether each quota is a cap on every label, or has limits on a group that fit knows."""
    return all(
        (one.mode == "stated" or not by_list) if one.members else only_caps(one.quota)
        for one in quotas
    )


def _best(scores: Array, n_best: int, ascending: bool) -> IntArray:
    """Return the best `n_best` rows, in the order of `best_first`, less any that are masked."""
    keys = scores if ascending else -scores if scores.dtype.kind == "f" else ~scores
    rows = (keys <= keys[keys.argpartition(n_best - 1)[n_best - 1]]).nonzero()[0]
    rows = rows[keys[rows].argsort(kind="stable")[:n_best]]
    if max(-keys.item(rows[0]), keys.item(rows[-1])) < _LEAST_MASK:
        return rows
    return rows[~is_masked(scores[rows], ascending)]


def _meets(entries: list[int], matrix: ConstraintMatrix, total_floor: int) -> bool:
    """Tell whether a page whose rows have these entries keeps every cap and meets every floor."""
    seated: dict[int, int] = {}
    for constraint in entries:
        if constraint >= 0:
            seated[constraint] = n_seats = seated.get(constraint, 0) + 1
            if n_seats > matrix.upper.item(constraint):
                return False
            total_floor -= n_seats <= matrix.lower.item(constraint)
    return not total_floor
