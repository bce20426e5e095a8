"""All the quotas on one batch of lists."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from skfairrank._input._labels import entries_of
from skfairrank._quota._counts import QuotaConstraint
from skfairrank._quota._matrix import ConstraintMatrix
from skfairrank._utils._typing import BoolArray, IntArray, Label


@dataclass(frozen=True)
class QuotaConstraints:
    """The constraints of `QuotaReRanker`.

    Attributes
    ----------
    quotas : list of QuotaConstraint
        In the order listed, which is their floors' order of priority.
    k : int
        The ranks in a page.
    depth : int array
        By list, the last rank of its last page.
    max_underranking : Fraction or None
        The limit on underranking, which comes before the quotas.
    held : bool array or None
        The rows that keep a seat on the first page in any case.
    """

    quotas: list[QuotaConstraint]
    k: int
    depth: IntArray
    max_underranking: Fraction | None = None
    held: BoolArray | None = None

    def matrix(self, rows: IntArray) -> ConstraintMatrix:
        """Return the constraints of these rows, which it numbers from 0."""
        parts, part_rows, first = [], [], 0
        for quota in self.quotas:
            entries, entry_rows = entries_of(quota.row_index, rows)
            indices = quota.indices.take(entries).astype(np.int32, copy=False)
            parts.append(np.where(indices < 0, indices, indices + np.int32(first)))
            part_rows.append(entry_rows)
            first += len(quota.lower)
        if all(own is None for own in part_rows):  # each row has one entry for each quota
            indptr = np.arange(0, len(rows) * len(parts) + 1, len(parts))
            return ConstraintMatrix(indptr, np.column_stack(parts).ravel(), *self._by_constraint)
        every = np.concatenate([np.arange(len(rows)) if own is None else own for own in part_rows])
        indices = np.concatenate(parts)[np.argsort(every, kind="stable")]
        indptr = np.append(0, np.bincount(every).cumsum())
        return ConstraintMatrix(indptr, indices, *self._by_constraint)

    @cached_property
    def _by_constraint(self) -> tuple[IntArray, IntArray, IntArray, IntArray, IntArray]:
        """The fields of `ConstraintMatrix` that are the same for any rows."""
        set_of_quota, max_per_row = _constraint_sets(self.quotas)
        lower = np.concatenate([one.lower for one in self.quotas]).astype(np.int32)
        upper = np.concatenate([one.upper for one in self.quotas]).astype(np.int32)
        quota = np.arange(len(self.quotas)).repeat([len(one.lower) for one in self.quotas])
        return lower, upper, quota, set_of_quota[quota], max_per_row

    def deadlines(self, original_rank: IntArray, done: int = 0) -> IntArray:
        """Return the rank by which the limit needs each of these rows, or any below the pages.

        `done` is the number of ranks that come before the pages.
        """
        limit, deepest = self.max_underranking, done + int(self.depth.max())
        if limit is None:
            return np.full(len(original_rank), deepest + 1)
        fits_int64 = limit.numerator * (deepest + 1) < 2**63
        ranks = np.arange(deepest + 2, dtype=np.int64 if fits_int64 else object)
        table = np.minimum(ranks * limit.numerator // limit.denominator, deepest + 1)
        return table.astype(np.int64).take(original_rank, mode="clip")

    def recount(self, ranking, rows, original):  # type: ignore[no-untyped-def]  # (shim)
        module = __import__("skfairrank.inspection._audit._quotas", fromlist=["_"])
        return module.QuotaChecker(self, rows).recount(ranking, original)


def _constraint_sets(quotas: list[QuotaConstraint]) -> tuple[IntArray, IntArray]:
    """Return the constraint set of each quota, and the `max_per_row` of each set.

    Quotas on disjoint groups of one column share a set, so that the greedy pass adds up the seats
    that their floors need. Every other quota is a set of its own.
    """
    set_of_quota: list[int] = []
    max_per_row: list[int] = []
    shared: dict[str, tuple[int, set[Label]]] = {}  # by column: its set, and the labels in that
    for quota in quotas:
        members, column = quota.fitted.members, repr(quota.fitted.quota.column)
        if members and not quota.fitted.multilabel:
            if column not in shared:
                shared[column] = len(max_per_row), set()
                max_per_row.append(1)
            number, taken = shared[column]
            if taken.isdisjoint(members):
                taken.update(members)
                set_of_quota.append(number)
                continue
        set_of_quota.append(len(max_per_row))
        row_index = quota.row_index
        max_per_row.append(1 if row_index is None else int(np.bincount(row_index).max()))
    return np.array(set_of_quota), np.array(max_per_row)
