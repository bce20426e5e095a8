"""The re-ranker for reserved seats."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skfairrank._input._params import check_positive
from skfairrank._input._quota import Reserve
from skfairrank._input._rows import Rows
from skfairrank._policy._quotas import quota_attribute
from skfairrank._policy._reserves import ReserveLabels, ReservePolicy, positions
from skfairrank._quota._fitted import has_cap
from skfairrank._quota._labels import lists_as_text
from skfairrank._quota._reserves import fit_attributes, most_seats, read_reserves, resized
from skfairrank._result import Attribute, Result
from skfairrank._utils import _diagnostics
from skfairrank._utils._typing import ColumnKey, TableLike
from skfairrank.rerankers._base import BaseReRanker, shared_docs
from skfairrank.rerankers._quotas import MAX_K


@shared_docs
class ReserveReRanker(BaseReRanker[ReservePolicy]):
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

    def _labels_to_fit(self, sensitive_features: TableLike | None) -> ReserveLabels:
        self._fitted_on_features = sensitive_features is not None
        reserves, quotas = read_reserves(self.reserves)
        return ReserveLabels(quotas, reserves=reserves)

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
        if first.group is not None or any(has_cap(fitted.quota) for fitted in quotas):
            return math.inf
        n_sure = first.count
        for fitted in quotas if first.count else []:
            floor = resized(fitted, first.count).counts(first.count)[0]
            n_sure -= floor if fitted.members or not floor else first.count
        return (self._n_seats + 1) / (max(n_sure, 0) + 1)

    def _make_policy(self) -> ReservePolicy:
        quotas, reserves = self._fitted_quotas, self._reserves
        labels = ReserveLabels(None, quotas, self._fitted_on_features)
        attributes = [quota_attribute(one, self._n_seats) for one in quotas]
        for reserve, most in zip(reserves, most_seats(reserves), strict=True):
            if reserve.group is not None:  # its quota only says who is eligible
                attributes[reserve.group] = replace(attributes[reserve.group], can_bind=most > 0)
            for number in reserve.quotas if most else []:
                attributes[number] = quota_attribute(resized(quotas[number], most), most)
        parts = self._policy_parts(labels, attributes or [Attribute(None, [])])
        return ReservePolicy(*parts, reserves, quotas, self._n_seats, self.time_limit)

    def _to_frame(self, result: Result) -> Any:
        position = positions(result)
        table = self._finish(result.problem.columns.table, result.columns | {"reserve": position})
        if isinstance(table, np.ndarray):
            return table
        if isinstance(table, pd.DataFrame):
            table["reserve"] = self._policy.pandas_columns(result)["reserve"]
            return table
        frame, names = nw.from_native(table), [None, *(one.name for one in self._reserves)]
        column = nw.new_series("reserve", names, nw.String, backend=frame.implementation)
        return frame.with_columns(column[position + 1]).to_native()
