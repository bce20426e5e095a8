"""Recount a ranking against all that was asked of it."""

import warnings

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skfairrank._constraints._protocol import QuotaRow
from skfairrank._input._alignment import check_aligned
from skfairrank._input._labels import Labels
from skfairrank._input._params import check_count, check_depth
from skfairrank._pipeline._steps import drop_none
from skfairrank._pipeline._trace import relevance_of
from skfairrank._quota._words import column_name
from skfairrank._result import Problem
from skfairrank._utils._typing import (
    ArrayLike,
    BoolArray,
    ColumnKey,
    ColumnKeys,
    FloatArray,
    IntArray,
    TableLike,
)
from skfairrank.inspection import _notes
from skfairrank.inspection._audit_input import AuditInput, read_audit_input
from skfairrank.inspection._findings import describe
from skfairrank.inspection._groups import SEAT_COLUMNS, group_table, intersections
from skfairrank.inspection._plot_data import defer_plot
from skfairrank.inspection._report import AuditReport
from skfairrank.inspection._reserves import reserve_table
from skfairrank.inspection._status import MET, STATUSES, Check, check_stages
from skfairrank.metrics._utility import ndcg_of_rows


def audit(
    estimator: BaseEstimator,
    X: TableLike,
    y: ArrayLike | None = None,
    *,
    rank: ColumnKey | ArrayLike = None,
    k: int | None = None,
    column: ColumnKeys = None,
    sensitive_features: TableLike | None = None,
    qid: ArrayLike | None = None,
    n_demoted: int = 20,
) -> AuditReport:
    """Check that a ranking meets a re-ranker's bounds, and report what the re-ranking cost.

    The seats are counted again by code that the algorithms do not share. The ranking may be the
    estimator's own, or one made elsewhere.

    With several re-rankers in a Pipeline, each one's bounds are checked on the final order, and
    underranking is measured against the score.

    Parameters
    ----------
    estimator : estimator
        A fitted re-ranker, or a Pipeline or search that ends in one.
    X : DataFrame or array
        The rows, as the estimator's ``transform`` takes them.
    y : array-like of shape (n_rows,), default=None
        Relevance for nDCG, read as the scorers read it. Without it, nDCG is of the scores.
    rank : str, int or array-like of shape (n_rows,), default=None
        The ranking to check, or its column in X. The estimator then only supplies the bounds and
        the scores. Rows below a shortlist may have no rank. With None, the estimator ranks X.
    k : int, default=None
        The depth at which underranking, nDCG and shares are measured. None is the re-ranker's
        own k. The bounds are always checked as deep as the re-ranker applies them.
    column : str, int or list of them, default=None
        The column whose groups are in ``groups``, in the tables of rows and in the plot. It need
        not have bounds. None is the re-ranker's own, or its first quota's. The printed report
        covers every column that has bounds as well.
    sensitive_features, qid : array-like, default=None
        In place of the re-ranker's columns.
    n_demoted : int, default=20
        The most rows to keep in ``demoted``.

    Returns
    -------
    AuditReport
        The verdict, the findings in words, and tables by list, by group and by row.

    Raises
    ------
    ValueError
        If the output is not a ranking at all: a rank is missing or repeated, or
        ``original_rank`` does not follow the scores.

    See Also
    --------
    impact_report : Selection rates by group, for a ranking with no re-ranker behind it.
    RankingDisplay : Plot the groups' shares and the rows' moves.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfairrank import FairReRanker
    >>> from skfairrank.inspection import audit
    >>> X = pd.DataFrame({"group": list("aaaaaabb"), "score": [8, 7, 6, 5, 4, 3, 2, 1]})
    >>> report = audit(FairReRanker("group", protected="b", k=8, eps=1).fit(X), X)
    >>> report.passed, report.lists["fair_depth"].tolist()
    (True, [8])
    """
    k, n_demoted = check_depth(k), check_count("n_demoted", n_demoted)
    metadata = drop_none(sensitive_features=sensitive_features, qid=qid)
    check_aligned(X=X, y=y, rank=rank, **metadata)
    data = read_audit_input(estimator, X, metadata, rank)
    trace, fair, original = data.trace, data.fair, data.original
    problem = trace.last.problem
    fair.known_to(k := k or problem.info.k, "rank")
    checks, status, beyond = check_stages(data)

    relevance = None if y is None else relevance_of(trace.head, y, len(fair.rank))
    scored = trace.origin.problem.rows
    # Each row's underranking, or 0 for a row that was not in the original top k.
    ratio = fair.rank / original.rank * original.top(k)
    columns = {
        "n_rows": fair.sizes,
        "n_moved": fair.count(fair.rank != original.rank),
        "underranking": fair.reduce(np.maximum, fair.in_order(ratio)),
        **({} if data.limit is None else {"underranking_bound": data.limit}),
        "ndcg": ndcg_of_rows(fair, original, scored, relevance, k, share_ties=not data.given),
        "fair_depth": checks[-1].fair_depth,
        "required_depth": problem.constraints.depth,
        "bounds_met": np.all([check.status == MET for check in checks], axis=0),
        "status": STATUSES[status],
    }
    lists = fair.queries.label(pd.DataFrame(columns))
    n_swapped = _out_of_group_order(data) if data.is_own else 0

    shown = data.find(column)
    # The column asked for comes first, and a column that has several quotas comes once.
    by_column = {repr(shown.key): (shown.key, shown.labels)}
    for one in data.attributes:
        by_column.setdefault(repr(one.column), (one.column, one.labels))
    groups = [(key, group_table(data, key, labels, ratio, k)) for key, labels in by_column.values()]
    combinations, shut_out = intersections(data, k, groups)
    quotas = _quotas(data, checks)

    stale = _notes.other_ranking(data, X)
    for text in stale:
        warnings.warn(text, UserWarning, stacklevel=2)
    outside = _notes.search_limits(data, estimator, y)
    findings = describe(data, checks, lists, k, int(beyond.sum()), n_swapped, y is not None)
    findings += shut_out + stale + outside
    findings += _notes.no_relevant_rows(data, relevance, columns["ndcg"])
    misses = [check.constraints.top_k_miss(fair, check.stage.problem.rows) for check in checks]
    findings += filter(None, misses)
    caveat = "the top k misses its share" if any(misses) else ""
    caveat = "outside the search's limits" if outside else caveat
    caveat = "not X's own fair_rank" if stale else caveat
    return AuditReport(
        passed=not status.any() and not n_swapped,
        findings=findings + _notes.others(data, estimator, k),
        lists=lists,
        groups=groups[0][1].drop(columns=SEAT_COLUMNS),
        demoted=_demoted(data, shown.labels, ratio, n_demoted),
        k=k,
        name=" then ".join(type(stage.reranker).__name__ for stage in trace.stages),
        seats=_seats(problem),
        left=_moved(data, shown.labels, original.top(k) & ~data.selected(k)),
        entered=_moved(data, shown.labels, data.selected(k) & ~original.top(k)),
        quotas=quotas.drop(columns=["asked", "nearest"]),
        subject="a given ranking against " if data.given else "",
        caveat=caveat,
        intersections=combinations,
        reserves=reserve_table(data),
        _by_column=[(column_name(key), table) for key, table in groups],
        _quota_words=quotas[["asked", "nearest"]],
        _plot=defer_plot(data, shown, k, status),
    )


def _out_of_group_order(data: AuditInput) -> int:
    """Count the rows that directly follow a worse row that counts toward the same bounds."""
    groups = data.fair.in_order(data.trace.last.problem.constraints.row_classes(data.rows))
    by_group = np.argsort(groups, kind="stable")
    came_from = data.fair.in_order(data.original.slot)[by_group]
    return int(((np.diff(came_from) < 0) & (np.diff(groups[by_group]) == 0)).sum())


def _demoted(data: AuditInput, labels: Labels, ratio: FloatArray, most: int) -> pd.DataFrame:
    """Build `AuditReport.demoted`: the `most` rows with the highest underranking."""
    rows = np.flatnonzero(ratio > 1)
    if len(rows) > most:
        rows = rows[ratio[rows] >= np.partition(ratio[rows], -most)[-most]]
    rows = rows[np.argsort(-ratio[rows], kind="stable")[:most]]
    return _describe_rows(data, labels, rows).assign(underranking=ratio[rows])


def _moved(data: AuditInput, labels: Labels, marked: BoolArray) -> pd.DataFrame:
    """Describe the marked rows, in original order, for `AuditReport.left` or `entered`."""
    rows = np.flatnonzero(marked)
    rows = rows[np.argsort(data.original.slot[rows])]
    scores = data.trace.origin.problem.rows.scores.values
    return _describe_rows(data, labels, rows).assign(score=scores[rows])


def _describe_rows(data: AuditInput, labels: Labels, rows: IntArray) -> pd.DataFrame:
    """Tabulate these rows' query, labels and ranks, under the index of X."""
    queries, fair = data.rows.queries, data.fair
    names = np.fromiter([*labels.names, None], dtype=object)
    if labels.row_index is None:
        groups = names[labels.codes[rows]]
    else:
        ends = (labels.row_index.searchsorted(rows + side).tolist() for side in (0, 1))
        held = (tuple(names[labels.codes[a:b]]) for a, b in zip(*ends, strict=True))
        groups = np.fromiter(held, dtype=object)
    ranked = fair.is_ranked[rows]
    columns = {
        **({} if queries.codes is None else {"query": queries.ids[queries.codes[rows]]}),
        "group": groups,
        "original_rank": data.original.rank[rows],
        "fair_rank": fair.rank[rows] if ranked.all() else np.where(ranked, fair.rank[rows], np.nan),
    }
    return pd.DataFrame(columns).set_axis(data.trace.last.problem.columns.table.index[rows])


def _seats(problem: Problem) -> pd.DataFrame:
    """Build `AuditReport.seats`, sorted by query id."""
    table, queries = problem.constraints.seat_table(problem.rows), problem.rows.queries
    table = table.iloc[np.argsort(np.argsort(queries.by_id())[table["query"]], kind="stable")]
    if queries.ids is not None:
        table = table.assign(query=queries.ids[table["query"].to_numpy()])
    return table.reset_index(drop=True)


def _quotas(data: AuditInput, checks: list[Check]) -> pd.DataFrame:
    """Build `AuditReport.quotas`, with the columns of words that only the printed report has."""
    table: list[QuotaRow] = []
    for check in checks:
        rows = check.stage.problem.rows
        table += check.constraints.quota_table(check.spans, rows, data.original, data.fair)
    return pd.DataFrame(table, columns=list(QuotaRow._fields)).set_index("quota")
