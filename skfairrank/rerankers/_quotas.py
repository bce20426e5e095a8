"""The re-ranker for several quotas at once."""

from collections.abc import Sequence

from skfairrank._input._params import check_choice, check_count, check_positive, check_real
from skfairrank._input._quota import Quota
from skfairrank._input._rows import Rows
from skfairrank._input._score_matrix import ScoreMatrix
from skfairrank._policy._quotas import QuotaPolicy, quota_attribute
from skfairrank._quota._fitted import check_together, fit_quota, read_quotas, with_named_groups
from skfairrank._quota._labels import QuotaLabels, lists_as_text
from skfairrank._utils import _diagnostics
from skfairrank._utils._typing import ArrayLike, ColumnKey, IntArray, TableLike
from skfairrank.rerankers._base import BaseReRanker, shared_docs

MAX_K = 10_000


@shared_docs
class QuotaReRanker(BaseReRanker[QuotaPolicy]):
    """Pick a shortlist of k rows that meets several quotas at once, on any columns.

    For example: at least half women, at least 30 students from one region, and at most two from
    any one school. The shortlist comes first, in order of score, and the other rows follow in their
    original order.

    Parameters
    ----------
    quotas : list of Quota
        The floors and caps. If not all the floors can be met, those listed first are met first.
        In place of their columns in X, ``sensitive_features=`` may be a frame that has them.
    k : int, default=10
        The length of the shortlist, up to 10,000.
    n_pages : int or None, default=1
        The number of shortlists to pick, one after another, each from the rows left. This makes
        every page of k search results meet the quotas. None goes on to the end of the list.
    delta : float, default=0.0
        For each quota that has no limit of its own: a group's floor is its base share plus delta,
        and without a group each label stays within delta of its base share.
    base : {"fit", "list"}, default="fit"
        Whose shares ``delta`` starts from: the rows seen at fit, or each list's own rows.
    objective : {"underranking", "score"}, default="underranking"
        "underranking" takes the best row that the quotas allow, then the next, so that the first
        row left out is as far down as it can be. "score" takes the largest total score. Across
        columns, the first favours rows that count toward two floors.
    {limit}
    time_limit : float, default=10.0
        The seconds that the integer solver may spend on each shortlist that a greedy pass cannot
        prove. At the limit, the best one found is returned, with a warning that gives the proven
        gap. If none was found, a RuntimeError is raised. The solver takes up to 5,000 kinds of
        row that could get a seat, where rows differ in kind if they count toward different limits.
    held_col : str or int, default=None
        A boolean column that marks the rows that hold an offer. They keep a seat on the first page
        whatever their score, and count toward the quotas. To refill after people decline, drop
        those, mark the others, and rank again. It cannot go with ``max_underranking``. With
        ``sensitive_features=``, that frame holds this column too.
    {columns}

    Attributes
    ----------
    min_count_, max_count_ : list
        By quota, the least and most seats: a number, or a dict by label for a band. None where
        they differ by list.
    {attributes}

    See Also
    --------
    Quota : One floor or cap.
    ReserveReRanker : Seats that are set aside for a group, on top of those that it wins anyway.
    FairReRanker : Spread the groups of one column evenly over the top.

    Notes
    -----
    Where not everything can be had, the order of priority is ``max_underranking`` or the held rows,
    the caps, the floors in the order listed, and then the objective. A list that cannot meet the
    quotas is still ranked, with a warning. The result is exact unless a warning says otherwise.

    ``groups_`` and ``base_share_`` describe the first quota's column.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfairrank import Quota, QuotaReRanker
    >>> X = pd.DataFrame({"seller": list("aaabbc"), "new": [0, 0, 0, 0, 1, 0]})
    >>> X["score"] = [6, 5, 4, 3, 2, 1]
    >>> quotas = [Quota("seller", max_count=2), Quota("new", 1, min_count=1)]
    >>> QuotaReRanker(quotas, k=3).fit_transform(X)["fair_rank"].tolist()
    [1, 2, 4, 5, 3, 6]
    """

    _held_col: ColumnKey = None
    _fitted_on_features = False  # whether fit was given sensitive_features

    def __init__(
        self,
        quotas: Quota | Sequence[Quota],
        *,
        k: int = 10,
        n_pages: int | None = 1,
        delta: float = 0.0,
        base: str = "fit",
        objective: str = "underranking",
        max_underranking: float | None = None,
        time_limit: float = 10.0,
        held_col: ColumnKey = None,
        score_col: ColumnKey = None,
        query_col: ColumnKey = None,
        tie_col: ColumnKey = None,
        ascending: bool = False,
    ) -> None:
        self.quotas = quotas
        self.k = k
        self.n_pages = n_pages
        self.delta = delta
        self.base = base
        self.objective = objective
        self.max_underranking = max_underranking
        self.time_limit = time_limit
        self.held_col = held_col
        self.score_col = score_col
        self.query_col = query_col
        self.tie_col = tie_col
        self.ascending = ascending

    def top_k(
        self,
        scores: TableLike | ScoreMatrix,
        sensitive_features: TableLike | None = None,
        k: int | None = None,
        *,
        qid: ArrayLike | None = None,
        fill: int | None = None,
        n_jobs: int | None = None,
        tie_breaker: ArrayLike | None = None,
        over_cap: str = "keep",
    ) -> IntArray:
        """Return the column numbers of each list's best k items, in fair order.

        Parameters
        ----------
        scores, sensitive_features, k, qid, fill, n_jobs, tie_breaker
            As in :meth:`FairReRanker.top_k`. ``sensitive_features`` is a frame with a row for each
            item and the quotas' columns, or a dict of those columns.
        over_cap : {"keep", "drop"}, default="keep"
            What happens to a seat that only an item over a cap could take. "keep" gives it to the
            best item left, with a warning. "drop" leaves it empty, holding ``fill``, which must be
            given. The item can then have a seat on a later page. Held items, and those that
            ``max_underranking`` keeps on the page, are never dropped.

        Returns
        -------
        ndarray of int, of shape (n_lists, k) or (k,)

        Notes
        -----
        To serve one list at a time, call :func:`warm_up` first, and pass the scores as an array and
        the labels as a dict of integer or boolean arrays. That is by far the fastest form, for caps
        on each label and limits on named groups, with no ``held_col`` or tie-breaker.

        Examples
        --------
        >>> import pandas as pd
        >>> from skfairrank import Quota, QuotaReRanker
        >>> items = pd.DataFrame({"seller": list("aaaaaabbc")})
        >>> scores = [9, 8, 7, 6, 5, 4, 3, 2, 1]
        >>> one_each = QuotaReRanker([Quota("seller", max_count=1)], k=5)
        >>> one_each = one_each.fit(scores, sensitive_features=items)
        >>> one_each.top_k(scores, items, fill=-1, over_cap="drop").tolist()
        [0, 6, 8, -1, -1]
        """
        drops = check_choice("over_cap", over_cap, ("keep", "drop")) == "drop"
        if drops and fill is None:
            raise ValueError(
                'over_cap="drop" can leave seats empty, so it needs a number to put there. '
                "Pass fill=-1."
            )
        policy = self._fitted_policy()
        policy = policy.dropping if drops else policy
        return self._top_k(policy, scores, sensitive_features, k, qid, fill, n_jobs, tie_breaker)

    def _labels_to_fit(self, sensitive_features: TableLike | None) -> QuotaLabels:
        self._fitted_on_features, self._held_col = sensitive_features is not None, self.held_col
        return QuotaLabels(read_quotas(self.quotas), held_col=self.held_col)

    def _fit_rows(self, rows: Rows) -> list[_diagnostics.Diagnostic]:
        self._size = k = check_count("k", self.k)
        if k > MAX_K:
            raise ValueError(
                f"QuotaReRanker takes k up to {MAX_K:,}; got {self.k}. Pick it in smaller pages, "
                "with n_pages."
            )
        self._n_pages = None if self.n_pages is None else check_count("n_pages", self.n_pages)
        self._delta = delta = check_real("delta", self.delta)
        self._by_list = check_choice("base", self.base, ("fit", "list")) == "list"
        self._objective = check_choice("objective", self.objective, ("underranking", "score"))
        check_positive("time_limit", self.time_limit)
        if self.held_col is not None and self._max_underranking is not None:
            raise ValueError(
                "held_col cannot go with max_underranking, since keeping the held rows' seats may "
                "push others down by any amount. Leave max_underranking at None to refill."
            )
        quotas = read_quotas(self.quotas)
        attributes = with_named_groups(quotas, rows.attributes[: len(quotas)])
        pairs = zip(quotas, attributes, strict=True)
        self._fitted_quotas = [fit_quota(quota, labels, k, delta) for quota, labels in pairs]

        # The seats of these quotas are the same in every list, so they can be checked now.
        is_fixed = [not self._by_list or one.mode == "stated" for one in self._fitted_quotas]
        each = list(zip(self._fitted_quotas, attributes, is_fixed, strict=True))
        check_together([(one, labels) for one, labels, fixed in each if fixed], k, delta)
        counts = [one.by_label(k, delta) if fixed else (None, None) for one, _, fixed in each]
        self.min_count_, self.max_count_ = map(list, zip(*counts, strict=True))

        diagnostics = lists_as_text(self._fitted_quotas, attributes)
        if delta and all(one.mode == "stated" for one in self._fitted_quotas):
            diagnostics.append(_diagnostics.UnusedDelta(delta))
        return diagnostics

    def _make_policy(self) -> QuotaPolicy:
        quotas = self._fitted_quotas
        labels = QuotaLabels(None, quotas, self._fitted_on_features, self._held_col)
        return QuotaPolicy(
            *self._policy_parts(labels, [quota_attribute(one, self._size) for one in quotas]),
            quotas=quotas,
            size=self._size,
            by_list=self._by_list,
            has_held=self._held_col is not None,
            n_pages=self._n_pages,
            delta=self._delta,
            objective=self._objective,
            time_limit=self.time_limit,
        )
