"""`Rows`, the validated input of a re-ranker, and the checks that every re-ranker makes on it."""

from dataclasses import dataclass, replace

import numpy as np
from sklearn import get_config

from skfairrank._input._columns import Columns
from skfairrank._input._labels import Labels, as_members, intersect
from skfairrank._input._queries import Queries
from skfairrank._input._scores import Scores, read_scores
from skfairrank._input._spelling import (
    DASK_TEXT,
    canonicalize_labels,
    check_same_type,
    check_spelling,
    is_list_as_text,
)
from skfairrank._input._table import Table
from skfairrank._utils._typing import Array, FloatArray, IntArray, Label

_NO_SCORE = " Name the scores in score_col, or put ScoreTransformer(model) before this step."


@dataclass(frozen=True)
class Rows:
    """The rows to rank, in the order of the input. Its ``len`` is the number of rows.

    Attributes
    ----------
    scores : Scores
    attributes : list of Labels
        The rows' sensitive attributes: one for each quota of a `QuotaReRanker`, and a single one
        for any other re-ranker.
    queries : Queries
        The list that each row is in.
    ascending : bool
        Whether a lower score is better.
    ties : array of shape (n_rows,) or None
        Sort keys that order rows of equal score, from `tie_col` or `tie_breaker`.
    """

    scores: Scores
    attributes: list[Labels]
    queries: Queries
    ascending: bool
    ties: Array | None = None

    @property
    def labels(self) -> Labels:
        """The first attribute, which is the only one unless there are several quotas."""
        return self.attributes[0]

    def __len__(self) -> int:
        return len(self.scores.values)

    def signed_score(self) -> FloatArray:
        """Return the scores as floats, higher being better."""
        values = self.scores.values.astype(np.float64, copy=False)
        return -values if self.ascending else values

    def tied(self, by_score: IntArray) -> IntArray | None:
        """Find the rows that tie: those with the same list, score and tie-breaker.

        `by_score` has the row indices, best first within each list, with the lists laid end to end.

        Return None if no rows tie. Otherwise return a number for each row, which it shares with
        exactly the rows that it ties with. The numbers count from 0 along `by_score`, so one list
        with the scores 5, 9, 5, 1 gives 1, 0, 1, 2.
        """
        starts_run = np.zeros(len(by_score), dtype=bool)
        starts_run[self.queries.offsets[:-1]] = True
        for values in (self.scores.sortable, self.ties):
            if values is not None:
                ordered = values[by_score]
                starts_run[1:] |= ordered[1:] != ordered[:-1]
        if starts_run.all():
            return None
        runs = np.empty_like(by_score)
        runs[by_score] = starts_run.cumsum() - 1
        return runs


def routing_advice() -> str:
    """Say why `sensitive_features` or `qid` may have been lost on its way to a re-ranker."""
    if get_config()["enable_metadata_routing"]:
        return (
            "Metadata routing is on, but cross_val_predict routes nothing to predict, and nor do "
            "permutation_importance and a search's own predict and transform. For those, keep it "
            "in a column of X; after a search, you can also call best_estimator_."
        )
    return (
        "A Pipeline or a search passes it on only after "
        "sklearn.set_config(enable_metadata_routing=True); after a search, call best_estimator_."
    )


def read_lists(columns: Columns, qid: object, query_col: object, required: bool) -> Queries:
    """Read the queries from `qid` or `query_col`.

    `required` says that there were queries at fit. Their absence is then an error, since ranking
    all the rows as one list would be silently wrong.
    """
    queries = columns.queries(qid, query_col)
    if queries.codes is None and required:
        raise ValueError(
            "qid was given at fit but not now, and lists are never pooled silently. Pass "
            f"qid= again (one value throughout for a single list). {routing_advice()}"
        )
    return queries


def read_score_column(columns: Columns, score_col: object, used: list[int]) -> Scores:
    """Find the column of scores, and read it.

    A bare vector is the scores. In a table they are in `score_col`, which defaults to the column
    named "score", or to the last column if there are no names. `used` has the positions of the
    columns that hold labels, queries or ties, so that the last column is not taken for both.
    """
    table = columns.table
    if table.is_vector:
        position = 0
    elif score_col is not None or table.names or columns.names_at_fit:
        key = "score" if score_col is None else score_col
        position = columns.locate(key, "score_col", _NO_SCORE)
    elif (position := table.n_columns - 1) in used:
        raise ValueError(
            f"The array's last column (n_features={table.n_columns}) holds groups, queries or "
            f"ties, so it cannot also be the default score.{_NO_SCORE}"
        )
    return read_scores(table.column(position))


def match_labels(
    labels: Labels,
    known: dict[Label, float],
    named: object = None,
    multilabel: bool = False,
    may_be_ids: bool = False,
) -> Labels:
    """Convert labels read after fit to the form that they had at fit.

    The same data may come in another container, which stores a date or a float differently. Its
    labels must still match the fitted ones, or the bounds would apply to nobody. A label that is
    really new is kept. One that seems to be a fitted label in another type or spelling raises
    ValueError.

    Parameters
    ----------
    labels : Labels
        The labels just read.
    known : dict
        The base shares from fit. Only its keys, the fitted labels, are used. It is empty where fit
        stores no labels, as for a quota that only caps each label.
    named : label, list of labels or None
        The value of the parameter that names a group, such as `protected`.
    multilabel : bool
        Whether the column held lists of labels at fit.
    may_be_ids : bool
        As in `check_spelling`.
    """
    if multilabel and labels.row_index is None:
        as_text = [name for name in labels.names if is_list_as_text(name)]
        if as_text:
            raise ValueError(
                f"The cells held lists of labels at fit, and now hold text such as {as_text[0]!r}. "
                f"Parse that back into lists. {DASK_TEXT}"
            )
    if not known or all(name in known for name in labels.names):
        return labels
    if _tuple_length(next(iter(known))) == 1 and not any(map(_tuple_length, labels.names)):
        # Fit read a list of one column, so its labels are tuples such as ("female",).
        return match_labels(intersect([labels]), known, named, may_be_ids=may_be_ids)
    labels = replace(labels, names=canonicalize_labels(labels.names, known))
    if new := [name for name in labels.names if name not in known]:
        check_same_type(labels.names, known, [] if named is None else as_members(named, "group"))
        check_spelling([*known, *new], may_be_ids)
    return labels


def check_not_ranks(table: Table) -> None:
    """Raise if an array's last two columns look like the ranks that a re-ranker appends.

    The default score of an array is its last column. After another re-ranker that is `fair_rank`,
    in which lower is better, so the ranking would come out reversed. After `ReserveReRanker` it is
    the reserve's position, which comes after the ranks.
    """
    if not table.is_array or table.n_columns < 3:
        return
    if _look_like_ranks(table.data[:, -2:]):
        raise ValueError(
            "The array's last two columns look like another re-ranker's output, and would be "
            "ranked worst first. To chain, set score_col=-1 and ascending=True; if the last "
            "column is a score after all, set score_col=-1."
        )
    if table.n_columns > 3 and _look_like_ranks(table.data[:, -3:-1]):
        last = set(table.data[:, -1].tolist())
        if all(isinstance(one, int | float) and one >= -1 and one % 1 == 0 for one in last):
            raise ValueError(
                "The array's last three columns look like ReserveReRanker's output, whose last "
                "column is not a score. To chain, set score_col=-2 and ascending=True; if the last "
                "column is a score after all, set score_col=-1."
            )


def _look_like_ranks(pair: Array) -> bool:
    """Tell whether two columns could be two rankings of the same lists.

    They could if they hold the same values, which start at 1 and reach 10 or more, and no value is
    more frequent than the one before it: every list with a rank 5 also has a rank 4.
    """
    try:
        first, second = np.asarray(pair, dtype=float).T
    except (TypeError, ValueError):
        return False
    if not (first.min() == second.min() == 1 and 10 <= first.max() == second.max() <= len(first)):
        return False
    counts = np.bincount(first.astype(np.int64))[1:]
    return bool((np.diff(counts) <= 0).all()) and np.array_equal(np.sort(first), np.sort(second))


def _tuple_length(label: Label) -> int:
    """Return the number of columns in an intersection's label, or 0 for any other label."""
    return len(label) if isinstance(label, tuple) else 0
