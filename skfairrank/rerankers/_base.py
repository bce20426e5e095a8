"""The public methods that every re-ranker shares.

`transform` goes from a table to a `Problem` (`_make_problem`), to a `Result` (`_solve`), and back
to a table (`_to_frame`). `predict` and `score` share the first two steps. `argsort` and `top_k`
take bare arrays, and join in at `_rerank`, which is the one step that a subclass decides.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRequest

from skfairrank._algorithms._sort import best_first, both_ranks
from skfairrank._base import ColumnAdder
from skfairrank._input._alignment import check_aligned
from skfairrank._input._cells import user_weights
from skfairrank._input._columns import Columns, names_a_column
from skfairrank._input._labels import Labels
from skfairrank._input._matrix import check_not_matrix, hinting_at_matrix, is_masked, read_matrix
from skfairrank._input._params import (
    check_count,
    check_depth,
    check_fill,
    check_flag,
    check_jobs,
    check_limit,
)
from skfairrank._input._queries import Queries, list_weights, one_list, ranks_within
from skfairrank._input._ranking import Ranking
from skfairrank._input._rows import Rows, check_not_ranks, read_lists, read_score_column
from skfairrank._input._score_matrix import ScoreMatrix, check_no_metadata
from skfairrank._input._scores import read_scores
from skfairrank._input._table import as_column
from skfairrank._input._ties import read_ties
from skfairrank._result import Attribute, ConstraintsT, FittedInfo, Problem, Result
from skfairrank._top_k._batch import BatchTopK, Top
from skfairrank._top_k._candidates import CandidateSpec
from skfairrank._utils._diagnostics import (
    Diagnostic,
    MaskedRowPromoted,
    TiesInRowOrder,
    emit_warnings,
    merge_diagnostics,
)
from skfairrank._utils._typing import (
    ArrayLike,
    ColumnKey,
    FloatArray,
    IntArray,
    Label,
    Metadata,
    TableLike,
)
from skfairrank.metrics._utility import ndcg_of_rows, read_relevance
from skfairrank.rerankers._batches import Items, ranked_batches, rows_to_fit

Self = TypeVar("Self", bound="BaseReRanker")


# Hooks that let `top_k` skip work, on the strength of what one algorithm is known to do, and the
# hooks that replace that algorithm.
_SHORTCUT_HOOKS = ("_n_candidates", "_last_rank_of_top", "_has_single_list_kernel")
_ALGORITHM_HOOKS = ("_order", "_rerank")


@cache
def _default_requests(cls: type["BaseReRanker"]) -> MetadataRequest:
    """Return the metadata requests that a class declares. scikit-learn copies them before use."""
    declared = BaseEstimator.get_metadata_routing(object.__new__(cls))
    # The owner is a name, since skops cannot save a request that refers back to its estimator.
    requests = MetadataRequest(owner=cls.__name__)
    for method, one in vars(declared).items():
        for param, alias in getattr(one, "requests", {}).items():
            getattr(requests, method).add_request(param=param, alias=alias)
    return requests


class BaseReRanker(ColumnAdder, Generic[ConstraintsT]):
    """The base class of all re-rankers.

    A subclass says how its labels are read, what it asks of each list, and how it orders one, by
    writing the abstract methods. For bounds on groups' shares, `ShareReRanker` has written all but
    two of them. The contributor's guide has a complete example.
    """

    __metadata_request__fit: ClassVar = {"sensitive_features": True, "qid": True}
    __metadata_request__transform: ClassVar = {"sensitive_features": True, "qid": True}
    __metadata_request__predict: ClassVar = {"sensitive_features": True, "qid": True}
    # Pipeline.score routes sample_weight even when it is None, and fails if no step knows the name.
    __metadata_request__score: ClassVar = {
        "sensitive_features": True,
        "qid": True,
        "sample_weight": None,
    }

    @property
    def _metadata_request(self) -> MetadataRequest:
        """The requests made with ``set_fit_request`` and the like, or else the defaults above.

        scikit-learn keeps only the former under this name. FrozenEstimator sees the attributes of
        the re-ranker inside it but not its class, so without the defaults it would request nothing.
        """
        if not vars(self):  # the blank instance from which _default_requests reads the class's
            raise AttributeError("_metadata_request")
        return vars(self).get("_metadata_request") or _default_requests(type(self))

    @_metadata_request.setter
    def _metadata_request(self, requests: MetadataRequest) -> None:
        # clone sets this on every copy. Leave the defaults out, so that pickles do not hold them.
        self.__dict__.pop("_metadata_request", None)
        if str(requests) != str(_default_requests(type(self))):
            self.__dict__["_metadata_request"] = requests

    score_col: ColumnKey
    query_col: ColumnKey
    tie_col: ColumnKey
    ascending: bool
    k: int | None
    max_underranking: float | None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        """Keep a class that changes the algorithm from inheriting the old one's shortcuts."""
        super().__init_subclass__(**kwargs)

        def distance(*hooks: str) -> int:
            return next(n for n, base in enumerate(cls.__mro__) if vars(base).keys() & hooks)

        for hook in _SHORTCUT_HOOKS:
            if distance(*_ALGORITHM_HOOKS) < distance(hook):
                setattr(cls, hook, getattr(BaseReRanker, hook))

    # What a subclass must write.

    @abstractmethod
    def _read_labels(
        self, columns: Columns, sensitive_features: TableLike | None
    ) -> tuple[list[Labels], list[int]]:
        """Read each sensitive attribute, from `sensitive_features` if given, and else from X.

        Also return the positions of the columns of X that were used.
        """

    @abstractmethod
    def _read_features(self, sensitive_features: TableLike, n_rows: int) -> list[Labels]:
        """Read each sensitive attribute in a call that has no table, after fit."""

    @abstractmethod
    def _fit_rows(self, rows: Rows) -> list[Diagnostic]:
        """Check the parameters and set the fitted attributes. Return what to warn of."""

    @abstractmethod
    def _attributes(self) -> list[Attribute]:
        """Describe the sensitive attributes, in the order in which they are read."""

    @abstractmethod
    def _make_constraints(self, attributes: list[Labels], queries: Queries) -> ConstraintsT:
        """Work out what each of these lists has to meet."""

    @abstractmethod
    def _rerank(
        self, rows: Rows, constraints: ConstraintsT, by_score: IntArray
    ) -> tuple[IntArray, list[Diagnostic]]:
        """Put every list in fair order. Return that order, and what to warn of.

        `by_score` has the row numbers, list after list, each list best first. The order is made of
        positions in it, so that ``by_score[order]`` is the row at each fair rank.
        """

    @abstractmethod
    def _candidate_spec(self, attributes: list[Labels], k: int) -> CandidateSpec:
        """Sort the items into classes, of each of which `top_k` keeps `_n_candidates`."""

    @abstractmethod
    def _make_top_k_constraints(
        self, attributes: list[Labels], queries: Queries, k: int
    ) -> tuple[ConstraintsT, list[Diagnostic]]:
        """Return the constraints that bear on the top k, and a warning if it ends before them."""

    # What a subclass may write.

    def _n_candidates(self, k: int) -> int | None:
        """Return how many of each class's best items are sure to decide the top k.

        If this is d, `top_k` drops all other items unsorted, and ignores the constraints below rank
        d. The bounds are still those of the whole list, but the algorithm sees only the items kept.
        So this is right only if its top k never depends on the others, not even through a group's
        mean score. None, the default, keeps every item.
        """
        return None

    def _last_rank_of_top(self, k: int) -> int | None:
        """Return a rank that the whole original top k is sure to stay within, on every list.

        It also has to be at least the last rank with promised bounds. The scorers then rank a
        `ScoreMatrix` only that far. None, the default, has them rank whole lists.
        """
        return None

    def _has_single_list_kernel(self) -> bool:
        """Tell whether the algorithm is one of the two that `SingleListRanker` has compiled."""
        return False

    def _rank_single_list(
        self,
        scores: TableLike,
        sensitive_features: TableLike,
        k: int | None,
        qid: ArrayLike | None,
        tie_breaker: ArrayLike | None,
    ) -> IntArray | None:
        """Answer `top_k`, or `argsort` if k is None, by a faster route. None declines."""
        return None

    def _new_labels(self, labels: Labels) -> list[Diagnostic]:
        """Return a warning about labels that fit did not see, if they need one."""
        return []

    def _has_label_columns(self) -> bool:
        """Tell whether one item's labels may take several columns of `sensitive_features`."""
        return True

    def _needs_ids(self) -> bool:
        """Tell whether a list's constraints depend on its query id."""
        return False

    def _underranking_bound(self) -> float | None:
        """Return the most underranking that any input can get, if a figure is promised."""
        return None if self._max_underranking is None else float(self._max_underranking)

    # The public methods.

    def fit(
        self: Self,
        X: TableLike | ScoreMatrix,
        y: ArrayLike | None = None,
        *,
        sensitive_features: TableLike | None = None,
        qid: ArrayLike | None = None,
    ) -> Self:
        """Learn the groups and their base shares, and check that the bounds can be met.

        A group's base share is its share of the rows in X. Nothing is ranked yet.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns) or (n_rows,), or ScoreMatrix
            The rows to learn from. A bare vector holds the scores.
        y : ignored
        sensitive_features : array-like of shape (n_rows,) or (n_rows, n_attributes), default=None
            The rows' labels, in place of ``sensitive_col``. Matched to X by position.
        qid : array-like of shape (n_rows,), default=None
            The rows' query ids, in place of ``query_col``. Matched to X by position.

        Returns
        -------
        self
        """
        check_aligned(X=X, sensitive_features=sensitive_features, qid=qid)
        if isinstance(X, ScoreMatrix):
            check_no_metadata(sensitive_features=sensitive_features, qid=qid)
            self._start_fit(X.items)
            self._check_common_parameters(qid)
            rows = rows_to_fit(self, X)
        else:
            check_not_matrix(X, sensitive_features, self.score_col)
            columns = self._start_fit(X)
            self._check_common_parameters(qid)
            with hinting_at_matrix(X):
                rows = self._read(columns, sensitive_features, qid, self.tie_col)
            if self.score_col is None:
                check_not_ranks(columns.table)
        # A splitter cannot cut the lists of a ScoreMatrix, so there is nothing to compare later.
        self._lists_at_fit = rows.queries.sample()[: 0 if isinstance(X, ScoreMatrix) else None]
        self.groups_ = np.fromiter(rows.labels.names, dtype=object)
        self.base_share_: dict[Label, float] = rows.labels.shares()
        emit_warnings(self._fit_rows(rows))
        self._fitted = True
        return self

    def transform(
        self,
        X: TableLike,
        *,
        sensitive_features: TableLike | None = None,
        qid: ArrayLike | None = None,
    ) -> Any:
        """Return X with ``original_rank`` and ``fair_rank`` added. Rows keep their order.

        Parameters
        ----------
        X, sensitive_features, qid
            As in :meth:`fit`.

        Returns
        -------
        DataFrame or array
            Of X's type. Ranks count from 1 within each list.
        """
        check_aligned(X=X, sensitive_features=sensitive_features, qid=qid)
        result = self._solve(self._make_problem(X, sensitive_features, qid))
        emit_warnings(result.diagnostics)
        return self._to_frame(result)

    def fit_transform(
        self,
        X: TableLike,
        y: ArrayLike | None = None,
        *,
        sensitive_features: TableLike | None = None,
        qid: ArrayLike | None = None,
    ) -> Any:
        """Call :meth:`fit`, then :meth:`transform`, on the same rows."""
        self.fit(X, y, sensitive_features=sensitive_features, qid=qid)
        return self.transform(X, sensitive_features=sensitive_features, qid=qid)

    def predict(
        self,
        X: TableLike,
        *,
        sensitive_features: TableLike | None = None,
        qid: ArrayLike | None = None,
    ) -> IntArray:
        """Return minus each row's fair rank, as a score in which higher is better.

        Parameters
        ----------
        X, sensitive_features, qid
            As in :meth:`fit`.

        Returns
        -------
        ndarray of int, of shape (n_rows,)
            -1 for the first row of each list, -2 for the second, and so on.
        """
        check_aligned(X=X, sensitive_features=sensitive_features, qid=qid)
        result = self._solve(self._make_problem(X, sensitive_features, qid))
        emit_warnings(result.diagnostics)
        return -result.fair_rank

    def score(
        self,
        X: TableLike | ScoreMatrix,
        y: ArrayLike | None = None,
        *,
        sensitive_features: TableLike | None = None,
        qid: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        """Measure the quality of the fair ranking, as nDCG at ``k`` averaged over the lists.

        With y, a row's gain is its relevance. Without y, nDCG says how much of the original
        ranking's quality is kept, and the gain is that of ``gain="exp"`` in
        :func:`~skfairrank.metrics.ndcg`, applied to the scores.

        Parameters
        ----------
        X, sensitive_features, qid
            As in :meth:`fit`.
        y : array-like of shape (n_rows,), default=None
            The rows' relevance, 0 or more. Rows that tie in score each count their mean.
        sample_weight : array-like of shape (n_rows,), default=None
            The weight of each row's list in the mean.

        Returns
        -------
        float
        """
        metadata: Metadata = {"sensitive_features": sensitive_features, "qid": qid}
        check_aligned(X=X, y=y, sample_weight=sample_weight, **metadata)
        if isinstance(X, ScoreMatrix):
            check_no_metadata(**metadata)
            return self._score_matrix(X, y, user_weights(sample_weight, X))
        result = self._solve(self._make_problem(X, **metadata))
        emit_warnings(result.diagnostics)
        rows = result.problem.rows
        relevance = None if y is None else read_relevance(as_column(y, "y", len(rows)))
        values = self._ndcg(result, relevance)
        return float(np.average(values, weights=list_weights(sample_weight, rows.queries)))

    def argsort(
        self,
        scores: ArrayLike,
        sensitive_features: TableLike,
        *,
        qid: ArrayLike | None = None,
        tie_breaker: ArrayLike | None = None,
    ) -> IntArray:
        """Rank one list, given as bare arrays, and return its row numbers in fair order.

        Parameters
        ----------
        scores : array-like of shape (n_rows,)
            The rows' scores.
        sensitive_features : array-like of shape (n_rows,) or (n_rows, n_attributes)
            The rows' labels. For :class:`QuotaReRanker`, a frame with the quotas' columns.
        qid : query id, default=None
            The list's id, where ``base`` is a table.
        tie_breaker : array-like of shape (n_rows,), default=None
            The values that ``tie_col`` would hold.

        Returns
        -------
        ndarray of int, of shape (n_rows,)
            Positions in ``scores``, counting from 0. The first is the row at fair rank 1.
        """
        self._check_fitted()
        if type(scores) is not np.ndarray or tie_breaker is not None:
            check_aligned(
                scores=scores, sensitive_features=sensitive_features, tie_breaker=tie_breaker
            )
        if (
            order := self._rank_single_list(scores, sensitive_features, None, qid, tie_breaker)
        ) is not None:
            return order
        if isinstance(scores, np.ndarray | pd.DataFrame) and scores.shape[1:2] > (1,):
            raise ValueError(
                f"scores must be one column; got {scores.shape[1]}. argsort ranks one list, and "
                "top_k takes a matrix with a row per list."
            )
        column = as_column(scores, "scores")
        labels = self._read_features(sensitive_features, len(column))
        if not len(column):
            return np.empty(0, dtype=np.int64)
        n_rows, ties = len(column), None
        if tie_breaker is not None:
            ties = read_ties(as_column(tie_breaker, "tie_breaker", n_rows))
        rows = Rows(read_scores(column), labels, one_list(n_rows, qid), self._ascending, ties)
        by_score = best_first(rows.scores.sortable, rows.ascending, None, ties)
        order, diagnostics = self._rerank_full(
            rows, self._make_constraints(labels, rows.queries), by_score
        )
        if self.tie_col is not None and ties is None and rows.tied(by_score) is not None:
            diagnostics.append(TiesInRowOrder(self.tie_col))
        emit_warnings(diagnostics)
        return by_score[order]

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
    ) -> IntArray:
        """Return the column numbers of each list's best k items, in fair order.

        Each row equals :meth:`argsort` on that list's remaining items, cut to k. Only each group's
        best few items are sorted, and a matrix of float32 or float64 is read where it lies.

        Parameters
        ----------
        scores : array-like of shape (n_lists, n_items) or (n_items,), or ScoreMatrix
            A score of ``-inf`` takes an item out of its list. So does the lowest number of a
            float type, which faiss and implicit write. With ``ascending``, so do their opposites.
        sensitive_features : array-like of shape (n_items,), (n_items, n_attributes) or as scores
            The items' labels. For :class:`QuotaReRanker`, a frame with a row per item. A
            :class:`ScoreMatrix` holds these itself, and the ids and the tie-breakers too.
        k : int, default=None
            The number of items for each list. None is the re-ranker's own k. The bounds are those
            of its own k either way, with a warning if they do not ensure this top k its shares.
        qid : query id or array-like of shape (n_lists,), default=None
            The lists' ids, where ``base`` is a table.
        fill : int, default=None
            The number to pad a list with if it has fewer than k items. With None, that is an error.
        n_jobs : int, default=None
            The number of threads to spread the lists over. -1 is one for each processor.
        tie_breaker : array-like of shape (n_items,) or as scores, default=None
            The values that ``tie_col`` would hold.

        Returns
        -------
        ndarray of int, of shape (n_lists, k) or (k,)
        """
        return self._top_k(scores, sensitive_features, k, qid, fill, n_jobs, tie_breaker)

    # The steps behind the public methods.

    def _top_k(
        self,
        scores: TableLike | ScoreMatrix,
        sensitive_features: TableLike | None,
        k: int | None,
        qid: ArrayLike | None,
        fill: int | None,
        n_jobs: int | None,
        tie_breaker: ArrayLike | None,
        rerank: Callable[[Rows, int], Top] | None = None,
    ) -> IntArray:
        """Read the arguments of `top_k` and answer it. `rerank` is as in `BatchTopK`."""
        self._check_fitted()
        if is_wrapped := isinstance(scores, ScoreMatrix):
            check_no_metadata(
                sensitive_features=sensitive_features, qid=qid, tie_breaker=tie_breaker
            )
            own = Items.read(self, scores)
            sensitive_features, tie_breaker = own.features, own.tie_values
            qid, scores = scores.qid, scores.scores
        elif sensitive_features is None:
            raise ValueError("top_k needs the items' labels: top_k(scores, sensitive_features).")
        elif type(scores) is not np.ndarray or tie_breaker is not None:
            # A frame's items are its columns.
            items = scores.columns.to_series() if isinstance(scores, pd.DataFrame) else scores
            check_aligned(
                scores=items, sensitive_features=sensitive_features, tie_breaker=tie_breaker
            )
            if items is not scores:
                check_aligned(scores=scores, qid=qid)
        if k is None:
            k = self._k
        elif type(k) is not int or k < 1:
            k = check_count("k", k)
        fill, n_threads = check_fill(fill), None if n_jobs is None else check_jobs(n_jobs)
        if (
            k
            and (top := self._rank_single_list(scores, sensitive_features, k, qid, tie_breaker))
            is not None
        ):
            return top
        matrix = read_matrix(scores)
        if qid is None and self._needs_ids():
            raise ValueError("base is a table by query, so each list needs its id: pass qid=.")
        features = matrix.per_item(
            sensitive_features, "sensitive_features", is_wrapped or self._has_label_columns()
        )
        ties = None if tie_breaker is None else matrix.per_item(tie_breaker, "tie_breaker")
        depth = k or matrix.shape[1]
        call = BatchTopK(self, matrix, features, ties, matrix.ids(qid), depth, fill, rerank)
        top, diagnostics = call.run(n_threads or check_jobs(None))
        emit_warnings(diagnostics)
        return top[0] if matrix.is_list else top

    def _added_columns(self) -> list[str]:
        return ["original_rank", "fair_rank"]

    def _check_common_parameters(self, qid: ArrayLike | None) -> None:
        self._k = check_depth(self.k)
        self._ascending = check_flag("ascending", self.ascending)
        self._max_underranking = check_limit(self.max_underranking)
        self._has_queries = qid is not None or names_a_column(self.query_col)

    def _ndcg(self, result: Result[ConstraintsT], relevance: FloatArray | None) -> FloatArray:
        """Return each list's nDCG at k."""
        rows = result.problem.rows
        fair = Ranking(result.fair_rank, rows.queries)
        original = Ranking(result.original_rank, rows.queries)
        return ndcg_of_rows(fair, original, rows, relevance, self._k)

    def _score_matrix(self, X: ScoreMatrix, y: object, weights: FloatArray | None) -> float:
        values, users, diagnostics = [], [], []
        for batch in ranked_batches(self, X, y, self._info().k):
            values.append(self._ndcg(batch.result, batch.relevance))
            users.append(batch.lists)
            diagnostics += batch.result.diagnostics
        listed = np.concatenate(users)
        emit_warnings(merge_diagnostics(diagnostics, len(listed)))
        weights = None if weights is None else weights[listed]
        return float(np.average(np.concatenate(values), weights=weights))

    def _read(
        self,
        columns: Columns,
        sensitive_features: TableLike | None,
        qid: ArrayLike | None,
        tie_col: ColumnKey,
    ) -> Rows:
        """Read the labels, queries, ties and scores."""
        labels, used = self._read_labels(columns, sensitive_features)
        queries = read_lists(columns, qid, self.query_col, self._has_queries)
        if qid is None and names_a_column(self.query_col):
            used.append(columns.locate(self.query_col, "query_col"))
        ties = None
        if tie_col is not None:
            used.append(columns.locate(tie_col, "tie_col"))
            ties = read_ties(columns.table.column(used[-1]))
        scores = read_score_column(columns, self.score_col, used)
        return Rows(scores, labels, queries, self._ascending, ties)

    # `_info`, and the three steps of `transform`. The scorers, the audit, the plots and the
    # Dask and Spark workers call these too.

    def _info(self) -> FittedInfo:
        self._check_fitted()
        limits = self._underranking_bound(), self._max_underranking
        return FittedInfo(self._k, *limits, self._attributes(), self._lists_at_fit)

    def _make_problem(
        self,
        X: TableLike,
        sensitive_features: TableLike | None = None,
        qid: ArrayLike | None = None,
        tie_col: ColumnKey = None,
    ) -> Problem[ConstraintsT]:
        """Read the input and work out its constraints. `tie_col` overrides the parameter."""
        self._check_fitted()
        if isinstance(X, ScoreMatrix):
            raise TypeError(
                "This takes a table with a row for each item to rank. For a ScoreMatrix, call "
                "reranker.top_k(matrix), which returns each user's items in fair order."
            )
        check_not_matrix(X, sensitive_features, self.score_col, self._vector_in)
        tie_col = self.tie_col if tie_col is None else tie_col
        with hinting_at_matrix(X):
            columns = self._start_transform(X)
            rows = self._read(columns, sensitive_features, qid, tie_col)
        constraints = self._make_constraints(rows.attributes, rows.queries) if len(rows) else None
        return Problem(columns, rows, constraints, self._info())

    def _solve(self, problem: Problem[ConstraintsT]) -> Result[ConstraintsT]:
        """Sort each list by score, re-rank it, and give each row its two ranks."""
        rows = problem.rows
        if not len(rows):
            return Result(problem, np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64), [])
        queries, scores = rows.queries, rows.scores.sortable
        offsets = queries.offsets if queries.together else None
        by_score = best_first(scores, rows.ascending, queries.codes, rows.ties, offsets)
        order, diagnostics = self._rerank_full(rows, problem.constraints, by_score)
        ranks = both_ranks(by_score, order, queries.offsets, in_place=queries.together)
        return Result(problem, *ranks, diagnostics)

    def _to_frame(self, result: Result[ConstraintsT]) -> Any:
        """Return the input table with the result's columns added."""
        return self._finish(result.problem.columns.table, result.columns)

    # The two ways into `_rerank`.

    def _rerank_full(
        self, rows: Rows, constraints: ConstraintsT, by_score: IntArray
    ) -> tuple[IntArray, list[Diagnostic]]:
        """Re-rank whole lists, and add the warnings that only whole lists can give."""
        order, diagnostics = self._rerank(rows, constraints, by_score)
        masked = self._masked_rows_promoted(rows, by_score, order)
        return order, [*self._new_labels(rows.labels), *diagnostics, *masked]

    def _rerank_top_k(self, rows: Rows, k: int) -> Top:
        """Re-rank the candidates that `top_k` kept, which are sorted. Return the first k ranks."""
        constraints, cut = self._make_top_k_constraints(rows.attributes, rows.queries, k)
        order, diagnostics = self._rerank(rows, constraints, np.arange(len(rows)))
        offsets, sizes = rows.queries.offsets, rows.queries.sizes
        places = offsets[:-1, None] + np.arange(min(k, sizes.max()))
        top = order.take(places, mode="clip")
        if sizes.min() < k:
            top[places >= offsets[1:, None]] = -1
        return top, diagnostics + cut

    def _masked_rows_promoted(
        self, rows: Rows, by_score: IntArray, order: IntArray
    ) -> list[Diagnostic]:
        """Warn if the bounds lifted a masked row, such as one scored -inf, into the top k."""
        values, offsets = rows.scores.values, rows.queries.offsets
        if not np.count_nonzero(masked := is_masked(values, rows.ascending)):
            return []
        if rows.ascending:
            masked &= values > 0  # -inf comes first here by its score, and not by the bounds
        ranked = by_score[order]
        masked, ranks = masked[ranked], ranks_within(offsets)
        last_real = np.maximum.reduceat(ranks * ~masked, offsets[:-1]).repeat(rows.queries.sizes)
        lifted = masked & (ranks < last_real) & (ranks <= (self._k or np.inf))
        if not (n_lists := int(np.count_nonzero(np.add.reduceat(lifted, offsets[:-1])))):
            return []
        return [MaskedRowPromoted(n_lists, len(rows.queries), float(values[ranked[lifted][0]]))]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        tags.input_tags.string = True
        return tags
