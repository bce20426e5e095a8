"""The re-ranker for reserved seats."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from skfairrank._algorithms._sort import best_first, both_ranks
from skfairrank._input._columns import Columns, features_as_columns
from skfairrank._input._labels import Labels
from skfairrank._input._params import check_positive
from skfairrank._input._queries import Queries, one_list
from skfairrank._input._reserve import Reserve
from skfairrank._input._rows import Rows
from skfairrank._quota._labels import (
    check_named_in_table,
    lists_as_text,
    read_quota_labels,
    reread_quota_labels,
)
from skfairrank._quota._reserve_constraints import ReserveConstraints
from skfairrank._quota._reserve_fit import fit_attributes, most_seats, read_reserves, resized
from skfairrank._quota._reserves import Seating, seated_first
from skfairrank._result import Attribute, Problem, Result
from skfairrank._top_k._candidates import CandidateSpec
from skfairrank._utils import _diagnostics
from skfairrank._utils._text import counted
from skfairrank._utils._typing import ColumnKey, IntArray, TableLike
from skfairrank.rerankers._base import BaseReRanker
from skfairrank.rerankers._docs import shared_docs
from skfairrank.rerankers._quotas import MAX_K


@shared_docs
class ReserveReRanker(BaseReRanker[ReserveConstraints]):
    """Fill open seats by score, and then seats that are set aside for groups.

    A :class:`Quota` floor is a minimum, toward which a member who would have won a seat anyway
    counts. A reserve that follows the open seats is a set-aside: it goes to members who did not win
    one of those, so the group gets it on top of what it wins.

    The seated rows come first, in order of score, and the rest follow in their original order.
    ``transform`` adds a third column, ``reserve``, with the name of the reserve that seated each
    row. A row with no seat has a missing value there, and is not selected even if empty seats put
    its rank within k, the sum of the counts. In an array, the column has the reserve's position in
    ``reserves``, or -1.

    Parameters
    ----------
    reserves : list of Reserve
        They are filled in this order. Each takes its eligible rows that have no seat yet, and picks
        among them as :class:`QuotaReRanker` would, except that it seats no row over a cap. In place
        of their columns in X, ``sensitive_features=`` may be a frame that has them.
    time_limit : float, default=10.0
        As in :class:`QuotaReRanker`, for each reserve that has quotas. Such a reserve may offer up
        to 10,000 seats.
    {columns}

    Attributes
    ----------
    underranking_bound_ : float
        The most underranking that any input can get. If the first reserve is open and has no caps,
        it is (k + 1) / (m + 1), where m is that reserve's count less its floors: the best m rows
        are sure of a seat. m is 0 if the floors add up to more, or if one is on each label, since a
        list may bring new labels. With any other first reserve, the bound is infinite.
    {attributes}

    See Also
    --------
    Reserve : One set of seats.
    QuotaReRanker : Pick a shortlist in which each group has a minimum.

    Notes
    -----
    A list that lacks the rows for a reserve or a floor is still ranked, with a warning.

    When someone declines a seat, drop that row and rank again to call the next person. That unseats
    nobody, provided that each reserve's quotas, caps as well as floors, are on groups that do not
    overlap, and that a reserve which receives unfilled seats states its quotas as counts.

    A row counts toward every quota that it is in. Rules under which a person counts toward only one
    of two overlapping floors are not covered, and no compliance with any law is claimed.

    ``groups_`` and ``base_share_`` describe the column of the first reserve that has one, or else
    that of the first quota.

    References
    ----------
    Sönmez and Yenmez, arXiv:2102.03186, on reserved seats in India.

    Examples
    --------
    The second row is rural, and wins an open seat. So the rural seat goes to the next rural row,
    where a floor of one seat would already have been met:

    >>> import pandas as pd
    >>> from skfairrank import Reserve, ReserveReRanker
    >>> X = pd.DataFrame({"area": ["town", "rural", "town", "town", "rural"]})
    >>> X["score"] = [9, 8, 7, 6, 5]
    >>> reranker = ReserveReRanker([Reserve("open", 3), Reserve("rural", 1, "area", "rural")])
    >>> reranker.fit_transform(X).dropna()
        area  score  original_rank  fair_rank reserve
    0   town      9              1          1    open
    1  rural      8              2          2    open
    2   town      7              3          3    open
    4  rural      5              5          4   rural
    >>> reranker.underranking_bound_
    1.25
    """

    # `BaseReRanker.fit` reads these two, which are not parameters here. `_fit_rows` sets the k.
    k = None
    max_underranking = None

    _fitted_on_features = False  # whether fit was given sensitive_features

    def __init__(
        self,
        reserves: Reserve | Sequence[Reserve],
        *,
        time_limit: float = 10.0,
        score_col: ColumnKey = None,
        query_col: ColumnKey = None,
        tie_col: ColumnKey = None,
        ascending: bool = False,
    ) -> None:
        self.reserves = reserves
        self.time_limit = time_limit
        self.score_col = score_col
        self.query_col = query_col
        self.tie_col = tie_col
        self.ascending = ascending

    def _read_labels(
        self, columns: Columns, sensitive_features: TableLike | None
    ) -> tuple[list[Labels], list[int]]:
        if not self._fitted:
            self._fitted_on_features = sensitive_features is not None
        if sensitive_features is not None:
            return self._read_features(sensitive_features, columns.table.n_rows), []
        if self._fitted_on_features:
            check_named_in_table(columns, self._fitted_quotas)
        labels, used = self._read_attributes(columns)
        if (names := columns.table.names) and "reserve" in [names[position] for position in used]:
            raise ValueError(
                "The labels are in a column named 'reserve', which the output would overwrite. "
                "Rename it, for example with X.rename(columns={'reserve': 'category'})."
            )
        return labels, used

    def _read_features(self, sensitive_features: TableLike, n_rows: int) -> list[Labels]:
        return self._read_attributes(features_as_columns(sensitive_features, n_rows))[0]

    def _read_attributes(self, columns: Columns) -> tuple[list[Labels], list[int]]:
        if self._fitted:
            labels, used = reread_quota_labels(columns, self._fitted_quotas)
        else:
            reserves, quotas = read_reserves(self.reserves)
            # Look for the groups' columns first, so that an error names the reserve.
            for reserve in [] if columns.table.is_vector else reserves:
                if reserve.group is not None:
                    columns.get_one_or_many(
                        quotas[reserve.group].column, f"reserve {reserve.name!r}"
                    )
            labels, used = read_quota_labels(columns, quotas)
        # Every re-ranker has an attribute. Open reserves with no quotas put all rows in one group.
        return labels or [Labels(np.zeros(columns.table.n_rows, dtype=np.int16), ["all"])], used

    def _fit_rows(self, rows: Rows) -> list[_diagnostics.Diagnostic]:
        check_positive("time_limit", self.time_limit)
        self._reserves, quotas = read_reserves(self.reserves)
        for reserve, most in zip(self._reserves, most_seats(self._reserves), strict=True):
            if reserve.quotas and most > MAX_K:
                raise ValueError(
                    f"A reserve with quotas takes up to {MAX_K:,} seats, and {reserve.name!r} may "
                    f"get {most:,}. Lower the counts, or take its quotas off."
                )
        self._fitted_quotas = fit_attributes(self._reserves, quotas, rows.attributes)
        self._k = self._n_seats = sum(reserve.count for reserve in self._reserves)
        self.underranking_bound_ = self._find_bound()
        return lists_as_text(self._fitted_quotas, rows.attributes[: len(quotas)])

    def _find_bound(self) -> float:
        """Work out ``underranking_bound_``, which docs/methods.md proves."""
        first = self._reserves[0]
        quotas = [self._fitted_quotas[number] for number in first.quotas]
        has_cap = any(
            q.quota.max_count is not None or q.quota.max_share is not None for q in quotas
        )
        if first.group is not None or has_cap:
            return math.inf
        n_sure = first.count
        for fitted in quotas if first.count else []:
            floor = resized(fitted, first.count).counts(first.count)[0]
            n_sure -= floor if fitted.members or not floor else first.count
        return (self._n_seats + 1) / (max(n_sure, 0) + 1)

    def _underranking_bound(self) -> float | None:
        return self.underranking_bound_ if math.isfinite(self.underranking_bound_) else None

    def _attributes(self) -> list[Attribute]:
        return [
            Attribute(fitted.quota.column, [fitted.members] if fitted.members else [])
            for fitted in self._fitted_quotas
        ] or [Attribute(None, [])]

    def _make_constraints(self, attributes: list[Labels], queries: Queries) -> ReserveConstraints:
        seconds = check_positive("time_limit", self.time_limit)
        return ReserveConstraints(self._reserves, self._fitted_quotas, attributes, queries, seconds)

    def _n_candidates(self, k: int) -> int | None:
        # Of rows that nothing tells apart, each reserve takes the best that are left.
        return max(k, self._n_seats)

    def _last_rank_of_top(self, k: int) -> int | None:
        # Only seated rows move ahead of others.
        return self._n_seats + k

    def _candidate_spec(self, attributes: list[Labels], k: int) -> CandidateSpec:
        n_rows, depth = attributes[0].n_rows, self._n_candidates(k)
        found = self._make_constraints(attributes, one_list(n_rows)).classes()
        distinct, classes = np.unique(found, return_inverse=True)
        if depth is None or len(distinct) * depth > n_rows:  # there is little or nothing to drop
            return CandidateSpec(np.zeros(n_rows, dtype=np.int64), 1, None, False)
        return CandidateSpec(classes, len(distinct), depth, False)

    def _make_top_k_constraints(
        self, attributes: list[Labels], queries: Queries, k: int
    ) -> tuple[ReserveConstraints, list[_diagnostics.Diagnostic]]:
        cut: list[_diagnostics.Diagnostic] = []
        if k > self._n_seats:
            remedy = f"reserves whose counts add up to {k:,}"
            cut = _diagnostics.TopKBeyondBounds.among(queries.lengths, k, self._n_seats, remedy)
        elif k < self._n_seats and self._fitted_quotas:
            n_cut = int(np.count_nonzero(queries.lengths > k))
            cut = [TopKCutsSeats(n_cut, len(queries), k, self._n_seats)] if n_cut else []
        return self._make_constraints(attributes, queries), cut

    def _rerank(
        self, rows: Rows, constraints: ReserveConstraints, by_score: IntArray
    ) -> tuple[IntArray, list[_diagnostics.Diagnostic]]:
        seating = constraints.seat(by_score)
        order = seated_first(seating, by_score, rows.queries.offsets)
        return order, _warnings(constraints, seating)

    def _solve(self, problem: Problem[ReserveConstraints]) -> Result[ReserveConstraints]:
        """Rank as the base class does, and keep the seating too."""
        if not len(rows := problem.rows):
            return super()._solve(problem)
        queries, offsets = rows.queries, rows.queries.offsets
        together = offsets if queries.together else None
        by_score = best_first(
            rows.scores.sortable, rows.ascending, queries.codes, rows.ties, together
        )
        seating = problem.constraints.seat(by_score)
        order = seated_first(seating, by_score, offsets)
        diagnostics = _warnings(problem.constraints, seating)
        diagnostics += self._masked_rows_promoted(rows, by_score, order)
        ranks = both_ranks(by_score, order, offsets, in_place=queries.together)
        return Result(problem, *ranks, diagnostics, seating)

    def _added_columns(self) -> list[str]:
        return [*super()._added_columns(), "reserve"]

    def _to_frame(self, result: Result[ReserveConstraints]) -> Any:
        positions = _positions(result)
        table = self._finish(result.problem.columns.table, result.columns | {"reserve": positions})
        if isinstance(table, np.ndarray):
            return table
        if isinstance(table, pd.DataFrame):
            table["reserve"] = self._reserve_names(result)
            return table
        frame, names = nw.from_native(table), [None, *(one.name for one in self._reserves)]
        column = nw.new_series("reserve", names, nw.String, backend=frame.implementation)
        return frame.with_columns(column[positions + 1]).to_native()

    def _reserve_names(self, result: Result[ReserveConstraints]) -> ExtensionArray:
        """Return the ``reserve`` column of a pandas frame, in pandas' default type for text."""
        names = pd.Series([reserve.name for reserve in self._reserves])
        return names.array.take(_positions(result), allow_fill=True)


def _positions(result: Result[ReserveConstraints]) -> IntArray:
    """Return the ``reserve`` column of an array. With no rows, there is no seating."""
    return np.empty(0, dtype=np.int64) if result.seating is None else result.seating.reserve


def _warnings(constraints: ReserveConstraints, seating: Seating) -> list[_diagnostics.Diagnostic]:
    """Warn of seats left empty, of floors missed, and of a solver that ran out of time."""
    is_last = [reserve.unfilled_to is None for reserve in constraints.reserves]
    names = [reserve.name for reserve in constraints.reserves]
    found = SeatsLeftEmpty.among(names, (seating.offered - seating.filled) * is_last)
    quotas = constraints.quota_names()
    found += _diagnostics.QuotasGaveWay.among([*quotas.values()], seating.short[:, [*quotas]])
    if seating.gaps:
        gap = max(seating.gaps.values(), key=lambda gap: abs(gap[0] - gap[1]))
        counts = len(seating.gaps), len(constraints.queries)
        found.append(_diagnostics.Unproven(*counts, constraints.seconds, *gap))
    return found


@dataclass(frozen=True)
class SeatsLeftEmpty(_diagnostics.InLists):
    """Reserves had seats that they could neither fill nor pass on: `seats`, by their name."""

    seats: dict[str, int]

    @classmethod
    def among(cls, names: list[str], empty: IntArray) -> list[_diagnostics.Diagnostic]:
        """Return this diagnostic if any seats are `empty`, by list (rows) and reserve (columns)."""
        seats = dict(zip(names, empty.sum(axis=0).tolist(), strict=True))
        return [cls(int(empty.any(axis=1).sum()), len(empty), seats)] if empty.any() else []

    @classmethod
    def merged(cls, alike: Sequence[Any], n_lists: int) -> _diagnostics.Diagnostic:
        seats = {name: sum(one.seats[name] for one in alike) for name in alike[0].seats}
        return cls(sum(one.n_lists for one in alike), n_lists, seats)

    def message(self) -> str:
        each = "; ".join(f"{counted(n, 'seat')} of {name!r}" for name, n in self.seats.items() if n)
        return (
            f"Seats stay empty in {self.lists}, because too few rows may take them: {each}. A row "
            "with no reserve is not selected, whatever its rank. To pass seats on, set unfilled_to."
        )


@dataclass(frozen=True)
class TopKCutsSeats(_diagnostics.InLists):
    """`top_k` was asked for `k` items, which is fewer than the reserves' `n_seats`."""

    k: int
    n_seats: int

    def message(self) -> str:
        return (
            f"You asked for the top {self.k:,} of {self.n_seats:,} seats. Seated items are in "
            f"order of score, so in {self.lists} those in reserved seats may be cut off. Leave k "
            "out to get them all."
        )
