"""Input and output for every re-ranker: table, to scores and codes, to ranks, to table."""

import warnings
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np

from skfairrank._base import ColumnAdder
from skfairrank._input._labels import Labels, check_spelling, read_features, read_labels
from skfairrank._input._params import check_depth, check_flag
from skfairrank._input._queries import Queries, read_queries
from skfairrank._input._scores import Scores, read_scores
from skfairrank._input._table import Table, as_column
from skfairrank._text import counted, listed, shown
from skfairrank._typing import Array, Label
from skfairrank.algorithms._quota import Quota, first_broken
from skfairrank.algorithms._sort import ranks_within, sort_keys, sort_lists
from skfairrank.exceptions import RankingWarning
from skfairrank.metrics._ranking import Ranking
from skfairrank.metrics._utility import ndcg_per_list, read_relevance
from skfairrank.rerankers._bounds import Bounds, resolve_bounds

Self = TypeVar("Self", bound="BaseReRanker")

NOTES_ON_BOUNDS = _RUNS_OUT, _TOO_SHORT = "A group runs out", "The ranking is too short"
_NO_SCORE = " Name the scores in score_col, or put ScoreTransformer(model) before this step."


@dataclass(frozen=True)
class Rows:
    """All that a re-ranker reads from its input, in row order."""

    scores: Scores
    labels: Labels
    queries: Queries


@dataclass
class Batch:
    """The lists laid end to end, each best first, with the quota that they should meet."""

    groups: Array
    offsets: Array
    quota: Quota
    rows: Array  # the input row at each position
    scores: Array  # in row order
    notes: list[str]  # warnings to give
    broken: Array | None = None  # as from `first_broken`, if the algorithm knows it already


class BaseReRanker(ColumnAdder):
    """A subclass writes `_fit`, `_quota` and `_order`."""

    __metadata_request__fit: ClassVar = {"sensitive_features": True, "qid": True}
    __metadata_request__transform: ClassVar = {"sensitive_features": True, "qid": True}
    __metadata_request__predict: ClassVar = {"sensitive_features": True, "qid": True}
    # Pipeline.score routes sample_weight even when it is None, and fails if no step knows the name.
    __metadata_request__score: ClassVar = {
        "sensitive_features": True,
        "qid": True,
        "sample_weight": None,
    }

    sensitive_col: Any
    score_col: Any
    query_col: Any
    ascending: bool
    k: Any
    _bounds: Bounds
    # Whether the algorithm goes on applying its bounds below the depth that it promises.
    _bounds_whole_list = False

    def _fit(self, labels: Labels, longest: int) -> None:
        """Check the parameters, and set `_bounds` and the fitted attributes."""
        raise NotImplementedError

    def _quota(self, sizes: Array) -> Quota:
        """Return the counts that lists of these sizes should meet."""
        raise NotImplementedError

    def _order(self, batch: Batch) -> Array:
        """Return the batch's positions in fair order."""
        raise NotImplementedError

    def _advice_for_short_lists(self) -> str:
        return "Raise k if it is below the lists' length, or tighten the shares through delta."

    def fit(
        self: Self, X: Any, y: Any = None, *, sensitive_features: Any = None, qid: Any = None
    ) -> Self:
        """Learn the groups and their base shares, and check that the bounds can be met.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns) or (n_rows,)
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
        table = self._start_fit(X)
        self._k = check_depth(self.k)
        self._ascending = check_flag("ascending", self.ascending)
        self._has_queries = qid is not None or self.query_col is not None
        if sensitive_features is not None:
            self._label_columns = Table(sensitive_features, "sensitive_features").names
        else:
            self._label_columns = self._sensitive_list()
        rows = self._read(table, sensitive_features, qid)
        labels = rows.labels
        if not labels.names:
            raise ValueError(f"All {table.n_rows:,} rows lack a group label; fit needs some.")
        if self.score_col is None and _ends_in_ranks(table):
            raise ValueError(
                "The array's last two columns look like another re-ranker's output, and would be "
                "ranked worst first. To chain, set score_col=-1 and ascending=True; if the last "
                "column is a score after all, set score_col=-1."
            )
        self.groups_ = np.fromiter(labels.names, dtype=object)
        shares = (labels.counts()[:-1] / table.n_rows).tolist()
        self.base_share_ = dict(zip(labels.names, shares, strict=True))
        self._fit(labels, int(rows.queries.sizes.max()))
        self._fitted = True
        return self

    def transform(self, X: Any, *, sensitive_features: Any = None, qid: Any = None) -> Any:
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
        table = self._start_transform(X)
        ranks, notes = self._rank(self._read(table, sensitive_features, qid))
        warn_all(notes)
        return self._finish(table, ranks)

    def fit_transform(
        self, X: Any, y: Any = None, *, sensitive_features: Any = None, qid: Any = None
    ) -> Any:
        """Call :meth:`fit`, then :meth:`transform`, on the same rows."""
        self.fit(X, y, sensitive_features=sensitive_features, qid=qid)
        return self.transform(X, sensitive_features=sensitive_features, qid=qid)

    def predict(self, X: Any, *, sensitive_features: Any = None, qid: Any = None) -> Array:
        """Return ``-fair_rank``, so that higher is better. Takes what :meth:`transform` takes."""
        ranks, notes = self._rank(self._read(self._start_transform(X), sensitive_features, qid))
        warn_all(notes)
        return -ranks["fair_rank"]

    def score(
        self, X: Any, y: Any = None, *, sensitive_features: Any = None, qid: Any = None
    ) -> float:
        """Return nDCG at ``k``: of y with linear gain, or without y, of the scores with "exp".

        Parameters
        ----------
        X, sensitive_features, qid
            As in :meth:`fit`.
        y : array-like of shape (n_rows,), default=None
            The rows' relevance, 0 or more.

        Returns
        -------
        float
        """
        rows = self._read(self._start_transform(X), sensitive_features, qid)
        ranks, notes = self._rank(rows)
        warn_all(notes)
        ranking = Ranking(ranks["fair_rank"], rows.queries)
        if y is None:
            return float(ndcg_per_list(ranking, self._merit(rows), self._k, "exp").mean())
        relevance = read_relevance(as_column(y, "y", len(ranking.rank)))
        return float(ndcg_per_list(ranking, relevance, self._k, "linear").mean())

    def argsort(self, scores: Any, sensitive_features: Any) -> Array:
        """Return the row numbers of one list in fair order, with no table around it.

        Parameters
        ----------
        scores : array-like of shape (n_rows,)
        sensitive_features : array-like of shape (n_rows,) or (n_rows, n_attributes)

        Returns
        -------
        ndarray of int
        """
        self._check_fitted()
        column = as_column(scores, "scores")
        labels = read_features(sensitive_features, len(column), self._label_columns)
        if not len(column):
            return np.empty(0, dtype=np.int64)
        rows = Rows(read_scores(column), self._match(labels), read_queries(None, len(column)))
        batch, order = self._arrange(rows)
        warn_all(batch.notes)
        return batch.rows[order]

    def _added_columns(self) -> list[str]:
        return ["original_rank", "fair_rank"]

    def _sensitive_list(self) -> list[Any] | None:
        several = isinstance(self.sensitive_col, list)
        return list(self.sensitive_col) if several else None

    def _read(self, table: Table, sensitive_features: Any, qid: Any) -> Rows:
        used = []
        if sensitive_features is not None:
            labels = read_features(sensitive_features, table.n_rows, self._label_columns)
        elif self.sensitive_col is None:
            raise ValueError(
                f"{type(self).__name__} needs the groups: set sensitive_col, or pass "
                f"sensitive_features= to this call. {_ROUTING}"
            )
        else:
            several = self._sensitive_list()
            keys = [self.sensitive_col] if several is None else several
            used = [self._locate(table, key, "sensitive_col") for key in keys]
            labels = read_labels([table.column(i) for i in used], as_tuples=several is not None)

        queries = self._read_queries(table, qid, self.query_col)
        if queries.codes is None and self._has_queries:
            raise ValueError(
                "qid was given at fit but not now, and lists are never pooled silently. Pass "
                f"qid= again (one value throughout for a single list). {_ROUTING}"
            )
        if qid is None and self.query_col is not None:
            used.append(self._locate(table, self.query_col, "query_col"))

        scores = read_scores(table.column(self._locate_score(table, used)))
        return Rows(scores, self._match(labels) if self._fitted else labels, queries)

    def _locate_score(self, table: Table, used: list[int]) -> int:
        if table.is_vector:
            return 0
        if self.score_col is not None:
            return self._locate(table, self.score_col, "score_col", _NO_SCORE)
        if table.names or self._names_in:
            return self._locate(table, "score", "score_col", _NO_SCORE)
        if table.n_columns - 1 in used:
            raise ValueError(
                f"The array's last column (n_features={table.n_columns}) holds groups or queries, "
                f"so it cannot also be the default score.{_NO_SCORE}"
            )
        return table.n_columns - 1

    def _match(self, labels: Labels) -> Labels:
        """Check that new labels are written as those at fit were."""
        new = [name for name in labels.names if name not in self.base_share_]
        if not new:
            return labels
        known, width = self.groups_[0], _width(self.groups_[0])
        if width == 1 and not any(map(_width, labels.names)):
            return self._match(Labels(labels.codes, [(name,) for name in labels.names]))
        if all(_width(name) != _width(new[0]) for name in self.groups_):
            raise ValueError(
                f"The labels at fit looked like {known!r}, and now look like {new[0]!r}. "
                "Pass the same sensitive columns each time."
            )
        check_spelling([*self.groups_, *new])
        return labels

    def _rank(self, rows: Rows) -> tuple[dict[str, Array], list[str]]:
        """Return the two rank columns, and the warnings to give."""
        n_rows = len(rows.labels.codes)
        if not n_rows:
            return {name: np.empty(0, dtype=np.int64) for name in self._added_columns()}, []
        batch, order = self._arrange(rows)
        ranks = ranks_within(batch.offsets)
        original_rank, fair_rank = np.empty_like(ranks), np.empty_like(ranks)
        original_rank[batch.rows] = ranks
        fair_rank[batch.rows[order]] = ranks
        return {"original_rank": original_rank, "fair_rank": fair_rank}, batch.notes

    def _arrange(self, rows: Rows) -> tuple[Batch, Array]:
        queries = rows.queries
        quota = self._quota(queries.sizes)
        by_score = sort_lists(
            sort_keys(rows.scores.sortable, ascending=self._ascending), queries.codes
        )
        groups = self._bounds.encode(rows.labels)[by_score]
        notes = self._notes_on_labels(rows.labels)
        batch = Batch(groups, queries.offsets, quota, by_score, rows.scores.values, notes)
        order = self._order(batch)
        notes += self._notes_on_bounds(batch, order, queries)
        return batch, order

    def _notes_on_labels(self, labels: Labels) -> list[str]:
        new = [name for name in labels.names if name not in self.base_share_]
        if not new or self._bounds.kind == "protected":
            return []
        return [
            f"Labels not seen at fit ({listed(new, 5)}) put "
            f"{counted(int(labels.rows_of(new).sum()), 'row')} in the free group, which counts "
            "toward no bound. Fit on data that has every group."
        ]

    def _notes_on_bounds(self, batch: Batch, order: Array, queries: Queries) -> list[str]:
        quota, notes = batch.quota, []
        lists = counted(len(queries), "list")
        if (broken := batch.broken) is None:
            broken = first_broken(batch.groups, order, batch.offsets, quota)
        if n_broken := np.count_nonzero(broken):
            worst = int(np.argmin(np.where(broken > 0, broken, np.iinfo(np.int64).max)))
            end = int(broken[worst])
            span = f"ranks {end - quota.size + 1} to {end}" if quota.size else f"the top {end}"
            where = "" if queries.ids is None else f" of query {shown(queries.ids[worst])}"
            notes.append(
                f"{_RUNS_OUT} in {n_broken:,} of {lists}: the bounds fail from rank "
                f"{end - quota.step + 1} at the earliest, in {span}{where}. Every row is still "
                "ranked. Loosen the bounds or lower k; skfairrank.inspection.audit has the details."
            )
        if self._bounds.any_binds and (n_short := np.count_nonzero(quota.too_short())):
            notes.append(
                f"{_TOO_SHORT} for any bound to be enforced in {n_short:,} of "
                f"{lists}. {self._advice_for_short_lists()}"
            )
        return notes

    def _merit(self, rows: Rows) -> Array:
        """Return the scores as floats, higher being better."""
        values = rows.scores.values.astype(np.float64, copy=False)
        return -values if self._ascending else values

    def _depths(self, sizes: Array) -> Array:
        return sizes if self._k is None else np.minimum(sizes, self._k)

    def _check_depth(self, depth: int, limit: int, case: str) -> None:
        if depth > limit:
            raise ValueError(
                f"With {case}, {type(self).__name__} takes k up to {limit:,}, and this would "
                f"constrain {depth:,} ranks (k={self.k}). Lower k, or use FairReRanker, which "
                "takes lists of any length."
            )

    def _by_label(self, per_code: list[int]) -> dict[Label, int]:
        names = list(self.groups_)
        codes = self._bounds.codes_of(names)
        return {name: per_code[code] for name, code in zip(names, codes, strict=True)}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        tags.input_tags.string = True
        return tags


class ShareReRanker(BaseReRanker):
    """A re-ranker that takes floors, caps and bands."""

    protected: Any
    delta: float
    bound: str
    min_share: Any
    max_share: Any

    def _resolve_bounds(self, labels: Labels) -> Bounds:
        return resolve_bounds(
            labels, self.protected, self.delta, self.bound, self.min_share, self.max_share
        )


_ROUTING = (
    "A Pipeline or a search passes it on only after "
    "sklearn.set_config(enable_metadata_routing=True); after a search, call best_estimator_."
)


def warn_all(notes: list[str]) -> None:
    for note in notes:
        warnings.warn(note, RankingWarning, stacklevel=3)


def _width(label: Label) -> int:
    return len(label) if isinstance(label, tuple) else 0


def _ends_in_ranks(table: Table) -> bool:
    """Tell whether an array's last two columns hold the same run of ranks 1, 2, 3, ..."""
    if not table.is_array or table.n_columns < 3:
        return False
    try:
        first, second = np.asarray(table.data[:, -2:], dtype=float).T
    except (TypeError, ValueError):
        return False
    if not (first.min() == second.min() == 1 and 10 <= first.max() == second.max() <= len(first)):
        return False
    counts = np.bincount(first.astype(np.int64))[1:]
    return bool((np.diff(counts) <= 0).all() and np.array_equal(np.sort(first), np.sort(second)))
