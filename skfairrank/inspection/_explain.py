"""Work out why one row got its result. `_explanation` puts the answer in words.

A row's *peers* are the rows of its list that have exactly its labels, in every column that a
re-ranker reads. The rules cannot tell peers apart, so their scores decide among them.
"""

from collections.abc import Hashable
from copy import copy
from dataclasses import replace
from numbers import Integral

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline

from skfairrank._input._labels import Labels
from skfairrank._input._table import Table, as_column, check_aligned
from skfairrank._pipeline._steps import drop_none
from skfairrank._quota._fitted import FittedQuota
from skfairrank._quota._words import column_name, quota_in_words
from skfairrank._utils._diagnostics import Unproven, emit_warnings
from skfairrank._utils._text import counted, shown
from skfairrank._utils._typing import (
    Array,
    ArrayLike,
    BoolArray,
    IntArray,
    Metadata,
    TableLike,
)
from skfairrank.inspection import _explanation as words
from skfairrank.inspection._audit._input import AuditInput, read_audit_input
from skfairrank.inspection._explanation import Explanation
from skfairrank.inspection._reserves import reserves_in_words
from skfairrank.rerankers._base import BaseReRanker
from skfairrank.rerankers._quotas import QuotaReRanker


def explain(
    estimator: BaseEstimator,
    X: TableLike,
    row: Hashable,
    *,
    sensitive_features: TableLike | None = None,
    qid: ArrayLike | None = None,
) -> Explanation:
    """Say why one row was or was not selected.

    The result prints as a few sentences that could be read to an applicant. They name no other row.

    Parameters
    ----------
    estimator : estimator
        A fitted re-ranker, or a Pipeline or search that ends in one.
    X : DataFrame or array
        All the rows, as the estimator's ``transform`` takes them. Where there are several lists,
        every figure is about the row's own list.
    row : index label or int
        The row to explain: its index label if X is a pandas object, and otherwise its position,
        counting from 0.
    sensitive_features, qid : array-like, default=None
        In place of the re-ranker's columns.

    Returns
    -------
    explanation : object
        It has these attributes. "Its labels" are the row's labels in the sensitive column, or in
        the columns of all the quotas.

        original_rank, fair_rank : int
            The row's rank by score, and its rank after re-ranking.
        selected : bool
            Whether it is in the top ``k``. With ``k=None``, every row is. With reserves, whether it
            has a seat. The text then gives the cut-off of each reserve that it was eligible for.
        passed_by : pandas.DataFrame
            The rows that ranked below it by score and now rank above it, in fair order and under
            the index of X. The columns are their labels, ``score``, ``original_rank`` and
            ``fair_rank``. A row with an equal score is among them if the tie put it lower.
        cutoff : float
            The lowest score selected among the rows with exactly its labels, or with ``ascending``
            the highest. NaN if none of them was selected.
        n_tied : int
            The number of rows with its labels and its score, itself included, if some of them were
            selected and some were not. Otherwise 0.
        decisive : list of Quota
            Each quota of a :class:`~skfairrank.QuotaReRanker` whose removal alone would change
            ``selected``, in the order listed. Empty for any other re-ranker.

    Raises
    ------
    ValueError
        If ``row`` names no row of X, or more than one.

    See Also
    --------
    audit : Check the whole ranking, and report what it cost.

    Notes
    -----
    To find ``decisive``, the row's list is ranked again once for each quota. The other quotas stay
    as they were fitted.

    With several re-rankers in a Pipeline, ``original_rank`` is the rank by score, and ``k`` is the
    last one's. The labels and the quotas are those of them all.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfairrank import Quota, QuotaReRanker
    >>> from skfairrank.inspection import explain
    >>> X = pd.DataFrame(
    ...     {"sex": ["male", "male", "male", "female"], "score": [90, 85, 80, 75]},
    ...     index=["Ali", "Ben", "Carl", "Dina"],
    ... )
    >>> reranker = QuotaReRanker([Quota("sex", "female", min_count=1)], k=3).fit(X)
    >>> explanation = explain(reranker, X, "Carl")
    >>> print(explanation)
    You were not selected. The selection took 3 of 4 candidates.
    Your score of 80 gave you rank 3, and the rules moved you down to rank 4.
    1 candidate with a worse score moved ahead of you.
    By score alone, you would have been selected.
    Among candidates with sex male, the lowest score selected was 85.
    Without the quota "at least 1 with sex female", you would have been selected.
    >>> explanation.passed_by
             sex  score  original_rank  fair_rank
    Dina  female     75              4          3
    >>> explanation.decisive
    [Quota('sex', 'female', min_count=1)]
    """
    metadata = drop_none(sensitive_features=sensitive_features, qid=qid)
    check_aligned(X=X, **metadata)
    table = Table(X)
    position = _position_of(row, table)
    data = read_audit_input(estimator, X, metadata, None)
    if len(data.rows) != table.n_rows:
        raise ValueError(
            f"X has {counted(table.n_rows, 'row')}, but {len(data.rows):,} reach the re-ranker, so "
            "the row cannot be followed. Pass the re-ranker alone, with the rows that reach it."
        )

    lists = data.rows.queries.of_rows()
    in_list = lists == lists[position]
    original, fair, selected = data.original.rank, data.fair.rank, _selected(data)
    was_above, is_above = original < original[position], fair < fair[position]
    passed = np.flatnonzero(in_list & was_above & ~is_above)
    passed_by = np.flatnonzero(in_list & ~was_above & is_above)
    passed_by = passed_by[np.argsort(fair[passed_by])]

    scored = data.trace.origin.problem.rows
    scores, keys = scored.scores.values, scored.scores.sortable
    labels = _labels_by_column(data)
    is_peer = np.all([in_list, *(_same_labels(one, position) for one in labels.values())], axis=0)
    peers = np.flatnonzero(is_peer)
    peers = peers[np.argsort(original[peers])]
    chosen = peers[selected[peers]]
    cutoff = scores[chosen[-1]].item() if len(chosen) else None
    same_score = in_list & (keys == keys[position])
    tied = peers[same_score[peers]]
    tie_is_split = _some_but_not_all(selected[tied])

    is_selected, k = bool(selected[position]), data.trace.last.problem.info.k
    removals = _remove_each_quota(data, metadata, in_list, position)
    decisive = [(quota, seats) for quota, seats, without in removals if without != is_selected]

    score_text, cutoff_text = words.scores_in_words(scores[position].item(), cutoff)
    own_labels = {column: _values(one, np.array([position]))[0] for column, one in labels.items()}
    multilabel = {column for column, one in labels.items() if one.row_index is not None}
    ranks = int(original[position]), int(fair[position])
    was_in = data.original.top(k)
    was_tied = _some_but_not_all(was_in[same_score])
    sentences = [
        *words.outcome(is_selected, int(selected[in_list].sum()), int(in_list.sum()), k),
        *words.move(score_text, *ranks, same_score[passed_by], same_score[passed]),
        *words.by_score_alone(is_selected, bool(was_in[position]), was_tied),
        *reserves_in_words(data.trace.last, position, scores, scored.ascending),
        *words.offers(bool(data.held[position]), int(data.held[in_list].sum())),
    ]
    if not selected[in_list].all():
        sentences += words.cutoff(own_labels, multilabel, cutoff_text, scored.ascending)
        if tie_is_split:
            ties = None if scored.ties is None else scored.ties[tied]
            tie_col = data.trace.origin.reranker.tie_col
            sentences += words.tie(selected[tied], data.held[tied], ties, tie_col)
        quotas = [quota_in_words(quota, seats) for quota, seats in decisive]
        sentences += words.quotas(is_selected, quotas, len(removals))

    columns = {column: _values(one, passed_by) for column, one in labels.items()}
    for name, values in (("score", scores), ("original_rank", original), ("fair_rank", fair)):
        columns[name] = values[passed_by]
    return Explanation(
        original_rank=int(original[position]),
        fair_rank=int(fair[position]),
        selected=is_selected,
        passed_by=pd.DataFrame(columns).infer_objects().set_axis(table.index[passed_by]),
        cutoff=np.nan if cutoff is None else float(cutoff),
        n_tied=len(tied) if tie_is_split else 0,
        decisive=[fitted.quota for fitted, _ in decisive],
        _sentences=sentences,
    )


def _selected(data: AuditInput) -> BoolArray:
    """Return a mask of the rows that got a seat."""
    return data.selected(data.trace.last.problem.info.k)


def _some_but_not_all(mask: BoolArray) -> bool:
    return bool(mask.any() and not mask.all())


def _position_of(row: Hashable, table: Table) -> int:
    """Return the position of the one row that the user named, or raise ValueError."""
    if not table.is_pandas:
        if isinstance(row, Integral) and not isinstance(row, bool) and 0 <= int(row) < table.n_rows:
            return int(row)
        raise ValueError(
            f"X has no pandas index, so row must be the position of one of its "
            f"{counted(table.n_rows, 'row')}, counting from 0; got {shown(row)}."
        )
    try:
        # get_loc gives a position, a slice or a mask.
        found = np.atleast_1d(np.arange(table.n_rows)[table.index.get_loc(row)])
    except (KeyError, TypeError, pd.errors.InvalidIndexError):
        found = np.empty(0, dtype=np.int64)
    if not len(found):
        raise ValueError(
            f"row must be one label of X's index; got {shown(row)}, which is not in it. For the "
            "row at position i, pass X.index[i]."
        )
    if len(found) > 1:
        raise ValueError(
            f"{len(found):,} rows of X have the index label {shown(row)}, and explain takes one. "
            "Give each row its own label, for example with X.reset_index(drop=True)."
        )
    return int(found[0])


def _labels_by_column(data: AuditInput) -> dict[str, Labels]:
    """Return the labels in each column that the re-rankers read, under a name for the column."""
    found: dict[str, Labels] = {}
    for stage in data.stages:
        problem = stage.problem
        # The rows may have one more attribute, for held_col, which is nobody's label.
        for attribute, labels in zip(
            problem.info.attributes, problem.rows.attributes, strict=False
        ):
            found.setdefault(column_name(attribute.column), labels)
    return found


def _same_labels(labels: Labels, position: int) -> BoolArray:
    """Return a mask of the rows whose set of labels is that of the row at `position`."""
    if labels.row_index is None:
        return labels.codes == labels.codes[position]
    own = labels.codes[labels.row_index == position]
    n_shared = np.bincount(labels.row_index, np.isin(labels.codes, own))
    return (n_shared == len(own)) & (np.bincount(labels.row_index) == len(own))


def _values(labels: Labels, rows: IntArray) -> Array:
    """Return each of these rows' label or None, or in multilabel data a tuple of its labels."""
    names = np.fromiter([*labels.names, None], dtype=object)
    taken = labels.take(rows)
    if taken.row_index is None:
        return names[taken.codes]
    per_row: list[list[object]] = [[] for _ in rows]
    for row, name in zip(taken.row_index, names[taken.codes], strict=True):
        if name is not None:
            per_row[row].append(name)
    return np.fromiter(map(tuple, per_row), dtype=object)


def _remove_each_quota(
    data: AuditInput, metadata: Metadata, in_list: BoolArray, position: int
) -> list[tuple[FittedQuota, int, bool]]:
    """Rank the row's list again without each quota in turn.

    Return, for each quota, the quota, its re-ranker's k, and whether the row is selected without
    it. The steps that follow a `QuotaReRanker` in a Pipeline are run again too.
    """
    trace = data.trace
    steps = [*trace.head, trace.last.reranker]
    step_numbers = [number for number, step in enumerate(steps) if isinstance(step, BaseReRanker)]
    # Where the re-rankers divide the rows differently, rows of other lists can affect this one.
    needed = in_list if len(data.stages) == len(trace.stages) else np.ones_like(in_list)
    rows, new_position = np.flatnonzero(needed), np.count_nonzero(needed[:position])

    removals = []
    for number, stage in zip(step_numbers, trace.stages, strict=True):
        if not isinstance(reranker := stage.reranker, QuotaReRanker):
            continue
        X, own_metadata = Table(stage.X).take(rows), _take_metadata(metadata, rows)
        for index, constraint in enumerate(stage.problem.constraints.quotas):
            pipeline = make_pipeline(_without_quota(reranker, index), *steps[number + 1 :])
            again = read_audit_input(pipeline, X, own_metadata, None)
            # A shortlist that the solver could not prove in time may give the wrong answer.
            diagnostics = again.trace.stages[0].result.diagnostics
            emit_warnings([one for one in diagnostics if isinstance(one, Unproven)])
            is_selected = bool(_selected(again)[new_position])
            removals.append((constraint.fitted, stage.problem.constraints.k, is_selected))
    return removals


def _take_metadata(metadata: Metadata, rows: IntArray) -> Metadata:
    """Return ``sensitive_features`` and ``qid``, where given, for the rows at these positions."""
    return {
        name: as_column(value, name).values[rows] if name == "qid" else Table(value).take(rows)
        for name, value in metadata.items()
    }


def _without_quota(reranker: QuotaReRanker, index: int) -> QuotaReRanker:
    """Return a copy of a fitted re-ranker that lacks one quota, and keeps the others as fitted."""
    reduced, others = copy(reranker), list(reranker._fitted_quotas)  # noqa: SLF001
    removed = others.pop(index)
    # A re-ranker needs a quota, so its only one is left in with limits that any shortlist meets.
    unlimited = replace(removed, mode="stated", shares=(0.0, 1.0))
    reduced._fitted_quotas = others or [unlimited]  # noqa: SLF001
    return reduced
