"""The public methods and the docstring sections that every re-ranker shares.

`fit` checks the parameters, keeps what it learns as attributes, and builds a `Policy` from them.
The other methods check their arguments, and hand them on to that.
"""

import math
from abc import abstractmethod
from functools import cache
from textwrap import indent
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRequest

from skfairrank._algorithms._lists import best_first
from skfairrank._base import ColumnAdder, Layout
from skfairrank._input._cells import Ideal, user_weights
from skfairrank._input._columns import names_a_column
from skfairrank._input._matrix import check_not_matrix, hinting_at_matrix, read_matrix
from skfairrank._input._params import (
    check_count,
    check_depth,
    check_fill,
    check_flag,
    check_jobs,
    check_limit,
)
from skfairrank._input._queries import list_weights, one_list
from skfairrank._input._ranking import Ranking
from skfairrank._input._rows import Rows, check_not_ranks
from skfairrank._input._score_matrix import ScoreMatrix, check_no_metadata
from skfairrank._input._scores import read_scores, read_ties
from skfairrank._input._table import Table, as_column, check_aligned
from skfairrank._policy._base import Policy, policy_of
from skfairrank._policy._reading import LabelReader, Reader, has_labels_in_column
from skfairrank._policy._top_k import BatchTopK
from skfairrank._result import Attribute, FittedInfo, Result
from skfairrank._utils._diagnostics import (
    Diagnostic,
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
from skfairrank._utils._warn import warn
from skfairrank.metrics._utility import Gains, SameRelevance, read_relevance
from skfairrank.rerankers._batches import matrix_top_k, ranked_batches, rows_to_fit

Self = TypeVar("Self", bound="BaseReRanker")
Class = TypeVar("Class", bound=type)
PolicyT = TypeVar("PolicyT", bound=Policy)


# Docstring sections that the re-rankers share, so that each is written once.
_SECTIONS = {
    "groups": """\
sensitive_col : str, int or list of them, default=None
    The column of group labels, by name or position. A list makes intersectional groups,
    labelled by tuples. With None, pass ``sensitive_features=`` to each method.
protected : label or list of labels, default=None
    The group that gets a floor or a cap. A list pools its labels into one group. The other
    rows have no bounds.""",
    "shares": """\
delta : float, default=0.0
    The fairness level, as a change to a group's *base share*, which by default is its share of
    the rows seen at fit. With ``protected``, that group's bound is its base share plus delta: a
    group with 30% of the rows and ``delta=0.1`` gets at least 40%. With no ``protected``,
    ``min_share`` or ``max_share``, every group stays within delta of its base share. That is
    called a band.
bound : {"lower", "upper"}, default="lower"
    Whether ``protected`` gets at least its share, a floor, or at most its share, a cap.
min_share, max_share : dict, default=None
    Floors and caps by label, as shares from 0 to 1, such as ``{"female": 0.4}``. They take the
    place of ``protected`` and ``delta``. Groups that are not named have no bounds.""",
    "base": """\
base : {"fit", "list"}, dict or DataFrame, default="fit"
    Where the base shares come from. "fit" is the rows seen at fit, and "list" is each list's own
    rows. A dict by label gives the shares of some population. A DataFrame, with a row per query
    id and a column per label, gives them for each query. Labels left out have no bounds.""",
    "limit": """\
max_underranking : float, default=None
    A hard limit, 1 or more. On every list, no row's fair rank is more than this times its
    original rank. If meeting a bound would push someone further down than that, the bound is
    missed, and you get a warning.""",
    "columns": """\
score_col : str or int, default=None
    The column of scores. None is ``"score"``, or an array's last column.
query_col : str or int, default=None
    The column of query ids. Each query is ranked apart. With None, and no ``qid=``, all rows
    are one list. False says that one list is meant, even after a model that has queries.
tie_col : str or int, default=None
    Equal scores rank in ascending order of this column, missing values last, and then in row
    order. A column of random numbers makes a lottery.
ascending : bool, default=False
    Whether low scores rank first. Ties rank the same either way.""",
    "attributes": """\
groups_ : ndarray of labels
    The labels seen at fit, sorted.
base_share_ : dict
    Each label's share of the rows seen at fit.
n_features_in_ : int
    The number of columns seen at fit.
feature_names_in_ : ndarray of str
    Their names, where all are strings.""",
}


def shared_docs(cls: Class) -> Class:
    """Replace each line such as ``{groups}`` in the class's docstring."""
    if cls.__doc__:
        lines = cls.__doc__.split("\n")
        for number, line in enumerate(lines):
            if line.strip().startswith("{") and (text := _SECTIONS.get(line.strip(" {}"))):
                lines[number] = indent(text, line[: line.index("{")])
        cls.__doc__ = "\n".join(lines)
    return cls


@cache
def _default_requests(cls: type["BaseReRanker"]) -> MetadataRequest:
    """Return the metadata requests that a class declares."""
    return BaseEstimator.get_metadata_routing(object.__new__(cls))


def _renewed(old: MetadataRequest, cls: type) -> MetadataRequest:
    """Copy requests into a new object, which also knows the methods added since they were made.

    Importing imbalanced-learn adds one. The owner is a name, since skops cannot save a request
    that refers back to its estimator.
    """
    requests = MetadataRequest(owner=cls.__name__)
    for method, one in vars(old).items():
        for param, alias in getattr(one, "requests", {}).items():
            getattr(requests, method).add_request(param=param, alias=alias)
    return requests


class BaseReRanker(ColumnAdder, Generic[PolicyT]):
    """The base class of all re-rankers.

    A subclass writes the three abstract methods. For bounds on groups' shares, `ShareReRanker` has
    written them. The contributor's guide has a complete example.
    """

    __metadata_request__fit: ClassVar = {"sensitive_features": True, "qid": True}
    __metadata_request__transform: ClassVar = {"sensitive_features": True, "qid": True}
    __metadata_request__predict: ClassVar = {"sensitive_features": True, "qid": True}
    __metadata_request__decision_function: ClassVar = {"sensitive_features": True, "qid": True}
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
        own = vars(self).get("_metadata_request")
        return _renewed(own or _default_requests(type(self)), type(self))

    @_metadata_request.setter
    def _metadata_request(self, requests: MetadataRequest) -> None:
        # clone sets this on every copy. Leave the defaults out, so that pickles do not hold them.
        self.__dict__.pop("_metadata_request", None)
        if str(requests) != str(_renewed(_default_requests(type(self)), type(self))):
            self.__dict__["_metadata_request"] = requests

    score_col: ColumnKey
    query_col: ColumnKey
    tie_col: ColumnKey
    ascending: bool
    k: int | None
    max_underranking: float | None
    _policy: PolicyT

    # What a subclass must write.

    @abstractmethod
    def _labels_to_fit(self, sensitive_features: TableLike | None) -> LabelReader:
        """Return the reader of the labels given to fit, and note where they come from."""

    @abstractmethod
    def _fit_rows(self, rows: Rows) -> list[Diagnostic]:
        """Check the parameters and set the fitted attributes. Return what to warn of."""

    @abstractmethod
    def _make_policy(self) -> PolicyT:
        """Build the policy from the attributes, starting with `_policy_parts`. Check nothing."""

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
            items = Table(X.items, "items")
            in_column = has_labels_in_column(items, getattr(self, "sensitive_col", None))
            labels = self._labels_to_fit(None if in_column else X.items)
            rows = rows_to_fit(self._reader(labels), X)
        else:
            check_not_matrix(X, sensitive_features, self.score_col)
            columns = self._start_fit(X)
            self._check_common_parameters(qid)
            with hinting_at_matrix(X):
                reader = self._reader(self._labels_to_fit(sensitive_features))
                rows = reader.rows(columns, sensitive_features, qid)
            if self.score_col is None:
                check_not_ranks(columns.table)
        # A splitter cannot cut the lists of a ScoreMatrix, so there is nothing to compare later.
        self._lists_at_fit = rows.queries.sample()[: 0 if isinstance(X, ScoreMatrix) else None]
        self.groups_ = np.fromiter(rows.labels.names, dtype=object)
        self.base_share_: dict[Label, float] = rows.labels.shares()
        diagnostics = self._fit_rows(rows)
        self._policy = self._make_policy()
        emit_warnings(self._policy.check_fit(rows.queries) + diagnostics)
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
        return self._to_frame(self._rank(X, sensitive_features, qid))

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
        return -self._rank(X, sensitive_features, qid).fair_rank

    def decision_function(
        self,
        X: TableLike,
        *,
        sensitive_features: TableLike | None = None,
        qid: ArrayLike | None = None,
    ) -> IntArray:
        """Return the same as :meth:`predict`, for ``scoring="roc_auc"`` or ``"average_precision"``.

        Those scorers pool all lists, and take the greater of y's two values as the one that should
        rank first, whatever the model's ``pos_label``. Before scikit-learn 1.9 they refuse any
        estimator but a classifier.
        """
        return self.predict(X, sensitive_features=sensitive_features, qid=qid)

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
            The rows' relevance, 0 or more. Rows that tie in score, and are in the same groups,
            each count their mean.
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
            return _score_matrix(self, X, y, user_weights(sample_weight, X))
        result = self._rank(X, **metadata)
        rows = result.problem.rows
        relevance = None if y is None else read_relevance(as_column(y, "y", len(rows)))
        emit_warnings(SameRelevance.among(relevance))
        if y is not None and self.score_col == "fair_rank":
            _warn_of_hidden_ties(result.problem.columns.table)
        values = _ndcg(result, relevance)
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
        policy = self._fitted_policy()
        if type(scores) is not np.ndarray or tie_breaker is not None:
            check_aligned(
                scores=scores, sensitive_features=sensitive_features, tie_breaker=tie_breaker
            )
        if (
            order := policy.rank_one(scores, sensitive_features, None, qid, tie_breaker)
        ) is not None:
            return order
        if isinstance(scores, np.ndarray | pd.DataFrame) and scores.shape[1:2] > (1,):
            raise ValueError(
                f"scores must be one column; got {scores.shape[1]}. argsort ranks one list, and "
                "top_k takes a matrix with a row per list."
            )
        column = as_column(scores, "scores")
        labels = policy.reader.labels.from_features(sensitive_features, len(column))
        if not len(column):
            return np.empty(0, dtype=np.int64)
        n_rows, ties = len(column), None
        if tie_breaker is not None:
            ties = read_ties(as_column(tie_breaker, "tie_breaker", n_rows))
        rows = Rows(read_scores(column), labels, one_list(n_rows, qid), self._ascending, ties)
        by_score = best_first(rows.scores.sortable, rows.ascending, None, ties)
        constraints = policy.constraints(labels, rows.queries)
        order, diagnostics, _ = policy.rerank_whole(rows, constraints, by_score)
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
            For a :class:`ScoreMatrix` with ``ids``, positions in its ``items``.
        """
        policy = self._fitted_policy()
        return self._top_k(policy, scores, sensitive_features, k, qid, fill, n_jobs, tie_breaker)

    # The steps behind the public methods.

    def _top_k(
        self,
        policy: Policy,
        scores: TableLike | ScoreMatrix,
        sensitive_features: TableLike | None,
        k: int | None,
        qid: ArrayLike | None,
        fill: int | None,
        n_jobs: int | None,
        tie_breaker: ArrayLike | None,
    ) -> IntArray:
        """Read the arguments of `top_k` and answer it."""
        if k is None:
            k = self._k
        elif type(k) is not int or k < 1:
            k = check_count("k", k)
        fill, n_threads = check_fill(fill), None if n_jobs is None else check_jobs(n_jobs)
        if isinstance(scores, ScoreMatrix):
            check_no_metadata(
                sensitive_features=sensitive_features, qid=qid, tie_breaker=tie_breaker
            )
            found = matrix_top_k(policy, scores, k, fill, n_threads or check_jobs(None))
            emit_warnings(found.diagnostics)
            return found.items
        if sensitive_features is None:
            raise ValueError("top_k needs the items' labels: top_k(scores, sensitive_features).")
        if type(scores) is not np.ndarray or tie_breaker is not None:
            # A frame's items are its columns.
            items = scores.columns.to_series() if isinstance(scores, pd.DataFrame) else scores
            check_aligned(
                scores=items, sensitive_features=sensitive_features, tie_breaker=tie_breaker
            )
            if items is not scores:
                check_aligned(scores=scores, qid=qid)
        top = policy.rank_one(scores, sensitive_features, k, qid, tie_breaker) if k else None
        if top is not None:
            return top
        matrix = read_matrix(scores)
        if qid is None and policy.needs_ids:
            raise ValueError("base is a table by query, so each list needs its id: pass qid=.")
        takes_columns = policy.reader.labels.takes_columns
        features = matrix.per_item(sensitive_features, "sensitive_features", takes_columns)
        ties = None if tie_breaker is None else matrix.per_item(tie_breaker, "tie_breaker")
        depth = k or matrix.shape[1]
        call = BatchTopK(policy, matrix, features, ties, matrix.ids(qid), depth, fill)
        top, diagnostics, _ = call.run(n_threads or check_jobs(None))
        emit_warnings(diagnostics)
        return top[0] if matrix.is_list else top

    def _rank(
        self, X: TableLike, sensitive_features: TableLike | None, qid: ArrayLike | None
    ) -> Result:
        check_aligned(X=X, sensitive_features=sensitive_features, qid=qid)
        policy = self._fitted_policy()
        result = policy.solve(policy.read(X, sensitive_features, qid))
        emit_warnings(result.diagnostics)
        return result

    def _to_frame(self, result: Result) -> Any:
        """Return the input table with the result's columns added."""
        return self._finish(result.problem.columns.table, result.columns)

    def _added_columns(self) -> list[str]:
        return list(self._policy.added_columns)

    def _check_common_parameters(self, qid: ArrayLike | None) -> None:
        self._k = check_depth(self.k)
        self._ascending = check_flag("ascending", self.ascending)
        self._max_underranking = check_limit(self.max_underranking)
        self._has_queries = qid is not None or names_a_column(self.query_col)

    # The policy.

    def _fitted_policy(self) -> PolicyT:
        if not self._fitted:
            self._check_fitted()
        return self._policy

    def _reader(self, labels: LabelReader) -> Reader:
        columns = self.score_col, self.query_col, self.tie_col
        return Reader(labels, *columns, self._ascending, self._has_queries)

    def _policy_parts(
        self, labels: LabelReader, attributes: list[Attribute]
    ) -> tuple[Layout, Reader, FittedInfo]:
        """Return the fields that every `Policy` has."""
        limit = self._max_underranking
        bound = float(getattr(self, "underranking_bound_", limit or math.inf))
        promised = bound if math.isfinite(bound) else None
        info = FittedInfo(self._k, promised, limit, attributes, self._lists_at_fit)
        return self._layout(), self._reader(labels), info

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        # The parameters that name columns, and time_limit, take effect without a new fit.
        if self._fitted and not name.startswith("_"):
            self._policy = self._make_policy()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_policy"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self._fitted:
            self._policy = self._make_policy()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        tags.input_tags.string = True
        return tags


def _ndcg(result: Result, relevance: FloatArray | None, ideal: Ideal | None = None) -> FloatArray:
    """Return each list's nDCG at the re-ranker's own k."""
    queries, k = result.problem.rows.queries, result.problem.info.k
    original = Ranking(result.original_rank, queries)
    gains = Gains.of_problems([result.problem], original, relevance, k, ideal=ideal)
    return gains.ndcg(Ranking(result.fair_rank, queries), result.selected(k))


def _warn_of_hidden_ties(table: Table) -> None:
    """Warn if most of the model's scores tie, which an earlier re-ranker's ranks do not show."""
    if "score" in (names := table.names or []):
        scores = pd.Series(table.column(names.index("score")).values)
        if 10 * scores.nunique() <= len(scores):
            warn(
                "Most scores tie, but this step sees only an earlier re-ranker's ranks, so its "
                "nDCG rewards the order of the file. Pass scoring=make_ranking_scorer('ndcg'), "
                "which sees the whole Pipeline."
            )


def _score_matrix(
    reranker: BaseReRanker, X: ScoreMatrix, y: object, weights: FloatArray | None
) -> float:
    values, users, diagnostics, has_relevant = [], [], [], y is None
    for batch in ranked_batches(reranker, X, y, policy_of(reranker).info.k):
        values.append(_ndcg(batch.result, batch.relevance, batch.ideal))
        users.append(batch.lists)
        diagnostics += batch.result.diagnostics
        has_relevant |= batch.ideal is not None and bool(batch.ideal.relevance.any())
    listed = np.concatenate(users)
    emit_warnings(merge_diagnostics(diagnostics, len(listed)))
    emit_warnings([] if has_relevant else [SameRelevance(0)])
    weights = None if weights is None else weights[listed]
    return float(np.average(np.concatenate(values), weights=weights))
