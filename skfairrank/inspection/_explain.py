"""Work out why one row got its result. `_explanation` puts the answer in words.

A cause is named only if a *replay* shows it: the row's list is ranked again with that one thing
changed. A row's *peers* are the rows of its list that have exactly its labels, in every column that
a re-ranker reads. The rules cannot tell peers apart, so their scores decide among them.
"""

from collections.abc import Hashable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skfairrank._input._labels import Labels
from skfairrank._input._score_matrix import ScoreMatrix
from skfairrank._input._table import Table, as_column, check_aligned
from skfairrank._pipeline._steps import drop_none
from skfairrank._pipeline._trace import Run, Stage
from skfairrank._policy._base import policy_of, with_policy
from skfairrank._policy._reserves import ReservePolicy
from skfairrank._quota._constraints import QuotaConstraints, make_quota_constraint
from skfairrank._quota._reserves import resized
from skfairrank._result import Result
from skfairrank._utils._diagnostics import Unproven, emit_warnings
from skfairrank._utils._text import column_name, counted, shown
from skfairrank._utils._typing import Array, ArrayLike, BoolArray, IntArray, Metadata, TableLike
from skfairrank._utils._warn import collected_warnings
from skfairrank.inspection import _explanation as words
from skfairrank.inspection._audit._input import AuditInput, read_audit_input, with_ranking
from skfairrank.inspection._explanation import Explanation, QuotaEffect
from skfairrank.rerankers._base import BaseReRanker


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
            Each quota, of a :class:`~skfairrank.QuotaReRanker` or within a reserve, whose removal
            alone would change ``selected``, in the order listed. Earlier offers are kept, so this
            says nothing of how they were made: for that, explain the round that made them.

    Raises
    ------
    ValueError
        If ``row`` names no row of X, or more than one.
    TypeError
        If X is a :class:`~skfairrank.ScoreMatrix`.

    See Also
    --------
    audit : Check the whole ranking, and report what it cost.

    Notes
    -----
    To find ``decisive``, the row's list is ranked again without each quota that binds. The other
    quotas stay as they were fitted. A tie is given as a cause only if the result changes when the
    row comes first among those with its score, or last if it was selected.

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
    if isinstance(X, ScoreMatrix):
        raise TypeError(
            "explain takes a table, and not a ScoreMatrix. For one user, pass the items with that "
            "user's scores, as in items.assign(score=scores[user]), less any that are masked."
        )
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

    lists, last = data.fair.lists, data.trace.last
    in_list, k = lists == lists[position], last.problem.info.k
    original, fair, selected = data.original.rank, data.fair.rank, data.selected(k)
    was_above, is_above = original < original[position], fair < fair[position]
    passed = np.flatnonzero(in_list & was_above & ~is_above)
    passed_by = np.flatnonzero(in_list & ~was_above & is_above)
    passed_by = passed_by[np.argsort(fair[passed_by])]

    scored = data.trace.origin.problem.rows
    scores, keys, ascending = scored.scores.values, scored.scores.sortable, scored.ascending

    def worst_score(rows: BoolArray) -> float | None:
        return scores[rows][original[rows].argmax()].item() if rows.any() else None

    labels: dict[str, Labels] = {}
    for column, one in data.attributes:
        labels.setdefault(column_name(column), one)
    is_peer = np.all([in_list, *(_same_labels(one, position) for one in labels.values())], axis=0)
    cutoff, same_score = worst_score(is_peer & selected), in_list & (keys == keys[position])
    peers_split = _some_but_not_all(selected[is_peer & same_score])
    tied = is_peer & same_score if peers_split else same_score
    seated_by = _reserves_open_to(last, position)
    reserves = {name: worst_score(in_list & seated) for name, seated in seated_by.items()}

    is_selected, n_selected = bool(selected[position]), int(selected[in_list].sum())
    if qid is not None:  # a MultiIndex would be taken apart into columns
        metadata["qid"] = as_column(qid, "qid").values
    replay = _Replay(data, metadata, in_list, position, is_selected)
    quotas = [quota for stage in data.trace.stages for quota in replay.quotas_of(stage)]
    tie_decided = replay.tie_decided(same_score)
    # Offers that an earlier re-ranker kept can matter too, but only the last one's are sure seats.
    held = last.held & in_list
    any_held = np.any([stage.held for stage in data.trace.stages], axis=0)

    score = scores[position].item()
    write = words.score_writer(score, [cutoff, *reserves.values()])
    ranks, was_in = (int(original[position]), int(fair[position])), data.original.top(k)
    was_tied = _some_but_not_all(was_in[same_score])
    sentences = [
        *words.outcome(is_selected, n_selected, int(in_list.sum()), k),
        *words.move(write(score), *ranks, same_score[passed_by], same_score[passed]),
        *words.by_score_alone(is_selected, bool(was_in[position]), was_tied),
        *(words.own_seat(name) for name, seated in seated_by.items() if seated[position]),
        *(words.reserve(name, write(reserves[name]), ascending, quotas) for name in reserves),
        *words.offers(bool(held[position]), int(held.sum())),
    ]
    if n_selected < in_list.sum():
        # To one who lost a tie with other labels, their peers' cut-off would be a false reason.
        if is_selected or peers_split or not tie_decided:
            # Reserves that read no column give every row the one label "all".
            named = {column: one for column, one in labels.items() if one.names != ["all"]}
            own = {column: _values(one, np.array([position]))[0] for column, one in named.items()}
            multilabel = {column for column, one in labels.items() if one.row_index is not None}
            sentences += words.cutoff(own, multilabel, write(cutoff), ascending)
        if peers_split or tie_decided:
            sentences += words.tie(selected[tied], held[tied], peers_split)
        if tie_decided:
            rivals = tied & ~held
            ties = None if scored.ties is None else scored.ties[rivals]
            rule = words.tie_rule(selected[rivals], ties, data.trace.origin.reranker.tie_col)
            sentences.append(words.tie_settled(is_selected, rule, peers_split))
        sentences += words.decisive(is_selected, quotas, bool(any_held[in_list].any()))

    columns = {column: _values(one, passed_by) for column, one in labels.items()}
    for name, values in (("score", scores), ("original_rank", original), ("fair_rank", fair)):
        columns[name] = values[passed_by]
    return Explanation(
        *ranks,
        selected=is_selected,
        passed_by=pd.DataFrame(columns).infer_objects().set_axis(table.index[passed_by]),
        cutoff=np.nan if cutoff is None else float(cutoff),
        n_tied=int(tied.sum()) if peers_split else 0,
        decisive=[one.quota.fitted.quota for one in quotas if one.decides],
        _sentences=sentences,
    )


def _reserves_open_to(stage: Stage, position: int) -> dict[str, BoolArray]:
    """Return, by name, the rows seated in each reserve that had a seat which this row may take."""
    if (seating := stage.result.seating) is None:
        return {}
    rule, offered = stage.problem.constraints, seating.offered[stage.original.lists[position]]
    return {
        reserve.name: seating.reserve == number
        for number, reserve in enumerate(rule.reserves)
        if offered[number] and rule.eligible(reserve)[position]
    }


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


@dataclass(frozen=True)
class _Replay:
    """Ranks the list of the row at `position` again, with one thing changed."""

    data: AuditInput
    metadata: Metadata
    in_list: BoolArray
    position: int
    is_selected: bool

    def tie_decided(self, same_score: BoolArray) -> bool:
        """Tell whether the row's result changes if it goes to the other end of its tie."""
        rank, origin = self.data.original.rank.astype(float), self.data.trace.origin
        end = rank[same_score].max() if self.is_selected else rank[same_score].min()
        if rank[self.position] == end:
            return False
        rank[self.position] = end + (0.5 if self.is_selected else -0.5)
        rows = np.flatnonzero(self.in_list)
        # With no tie_col, equal scores rank in the order of the rows.
        steps = [
            copy(step).set_params(tie_col=None) if isinstance(step, BaseReRanker) else step
            for step in self._steps_from(origin)
        ]
        return self._changes_result(steps, origin, rows[rank[rows].argsort()])

    def quotas_of(self, stage: Stage) -> Iterator[QuotaEffect]:
        """Yield what each quota of one re-ranker did to the row."""
        trace, query = self.data.trace, stage.original.lists[self.position]
        found = _quotas_in(stage.problem.constraints, stage.result, query)
        quotas = {quota.number: quota for quota, _ in found}
        # Where the re-rankers divide the rows differently, rows of other lists can affect this one.
        is_alone = stage is trace.last or len(self.data.stages) == len(trace.stages)
        rows, binding = np.flatnonzero(self.in_list | (not is_alone)), set(quotas)
        # So can later pages, through a re-ranker that follows.
        n_pages = getattr(policy_of(stage.reranker), "n_pages", 1)
        if stage is trace.last or (is_alone and n_pages == 1):
            run = Run([], stage.reranker, stage.X, self.metadata)
            with collected_warnings():
                binding = _binding(run.take(rows), binding)
        for number, quota in quotas.items():
            if number in binding:
                steps = [_without(stage.reranker, {number}), *self._steps_from(stage)[1:]]
                quota = quota._replace(binds=True, decides=self._changes_result(steps, stage, rows))
            yield quota

    def _steps_from(self, stage: Stage) -> list[BaseEstimator]:
        """Return a stage's re-ranker, and the steps that follow it."""
        steps = [*self.data.trace.head, self.data.trace.last.reranker]
        return steps[steps.index(stage.reranker) :]

    def _changes_result(self, steps: list[BaseEstimator], stage: Stage, rows: IntArray) -> bool:
        """Take these rows of a stage's input through `steps`, and compare the row's result."""
        with collected_warnings():  # the real ranking has given them
            trace = Run(steps[:-1], steps[-1], stage.X, self.metadata).take(rows).trace()
            selected = with_ranking(trace, None).selected(trace.last.problem.info.k)
        # A shortlist that the solver could not prove in time may give the wrong answer.
        emit_warnings(d for d in trace.stages[0].result.diagnostics if isinstance(d, Unproven))
        return bool(selected[rows == self.position][0]) != self.is_selected


def _quotas_in(rule: Any, result: Result, query: int) -> Iterator[tuple[QuotaEffect, BoolArray]]:
    """Yield each quota of some constraints, for one list, and the rows that have its seats."""
    if isinstance(rule, QuotaConstraints):
        selected = result.selected(rule.k)
        yield from ((QuotaEffect(n, one, rule.k), selected) for n, one in enumerate(rule.quotas))
    elif result.seating is not None:
        for position, reserve in enumerate(rule.reserves):
            seats = int(result.seating.offered[query, position])
            for n in reserve.quotas:
                fitted, labels = resized(rule.fitted[n], seats or 1), rule.attributes[n]
                quota = make_quota_constraint(fitted, labels, rule.queries, seats, 0.0, False)
                yield QuotaEffect(n, quota, seats, reserve.name), result.seating.reserve == position


def _binding(run: Run, quotas: set[int]) -> set[int]:
    """Return those of a re-ranker's quotas whose removal could change who of one list is selected.

    Start with no quota, and keep adding those that the selection misses. Once it misses no others,
    it is the best selection with or without any of them, so they need no replay.

    In two cases that does not follow, and all are returned. Rows over a cap may fill seats, and
    count toward no floor. And which of two equal total scores the solver takes depends on every
    quota that it sees.
    """
    stage, by_total = run.trace().last, getattr(policy_of(run.reranker), "objective", "") == "score"
    binding: set[int] = set()
    while binding < quotas:
        result = run.stage(_without(run.reranker, quotas - binding), run.X).result
        over, short = set(), set()
        for (number, quota, *_), seated in _quotas_in(stage.problem.constraints, result, 0):
            entries = quota.indices[seated if quota.row_index is None else seated[quota.row_index]]
            count = np.bincount(entries[entries >= 0], minlength=len(quota.lower))
            if (count > quota.upper).any():
                over.add(number)
            if np.minimum(count, quota.lower).sum() < quota.total_floor[0]:
                short.add(number)
        if over & binding or (by_total and over | short):
            return quotas
        if over | short <= binding:
            break
        binding |= over | short
    return binding


def _without(reranker: BaseReRanker, numbers: set[int]) -> BaseReRanker:
    """Return a copy of a fitted re-ranker without these quotas. The others stay as fitted."""
    policy: Any = policy_of(reranker)
    if isinstance(policy, ReservePolicy):
        reserves = [
            replace(one, quotas=[n for n in one.quotas if n not in numbers])
            for one in policy.reserves
        ]
        return with_policy(reranker, replace(policy, reserves=reserves))
    kept = [one for n, one in enumerate(policy.quotas) if n not in numbers]
    # A re-ranker needs a quota, so a last one is left in with limits that any shortlist meets.
    kept = kept or [replace(policy.quotas[0], mode="stated", shares=(0.0, 1.0))]
    reader = replace(policy.reader, labels=replace(policy.reader.labels, fitted=kept))
    return with_policy(reranker, replace(policy, quotas=kept, reader=reader))
