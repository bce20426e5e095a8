"""Recount a ranking against all that was asked of it."""

from collections.abc import Callable
from functools import reduce

import pandas as pd
from sklearn.base import BaseEstimator

from skfairrank._constraints._protocol import QuotaRow
from skfairrank._input._alignment import check_aligned
from skfairrank._input._params import check_count, check_depth
from skfairrank._input._score_matrix import ScoreMatrix
from skfairrank._pipeline._steps import drop_none
from skfairrank._quota._words import column_name
from skfairrank._utils._typing import ArrayLike, ColumnKey, ColumnKeys, TableLike
from skfairrank._utils._warn import warn
from skfairrank.inspection import _notes
from skfairrank.inspection._findings import describe
from skfairrank.inspection._groups import (
    SEAT_COLUMNS,
    Combinations,
    Floors,
    group_table,
    intersections,
    tally_combinations,
)
from skfairrank.inspection._merging import merge
from skfairrank.inspection._pieces import read_pieces
from skfairrank.inspection._plot_data import Arguments, PlotCollector
from skfairrank.inspection._report import AuditReport
from skfairrank.inspection._reserves import reserve_table
from skfairrank.inspection._summary import Summary, summarize


def audit(
    estimator: BaseEstimator,
    X: TableLike | ScoreMatrix,
    y: ArrayLike | None = None,
    *,
    rank: ColumnKey | ArrayLike = None,
    top: ArrayLike | None = None,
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
    X : DataFrame, array or ScoreMatrix
        The rows, as the estimator's ``transform`` takes them. A :class:`~skfairrank.ScoreMatrix`
        gives the report of its long table, with each row named by its user and its item.
    y : array-like of shape (n_rows,), default=None
        Relevance for nDCG, read as the scorers read it. Without it, nDCG is of the scores. With a
        ScoreMatrix, it is a dense or sparse matrix of the same shape.
    rank : str, int or array-like of shape (n_rows,), default=None
        The ranking to check, or its column in X. The estimator then only supplies the bounds and
        the scores. Rows below a shortlist may have no rank. With None, the estimator ranks X.
    top : array-like of shape (n_users, n_ranks), default=None
        What ``rank`` is for a table, for a ScoreMatrix: each user's item numbers, best first, as
        ``top_k`` returns them. Negative numbers pad the row of a user who has too few items.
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
        ``original_rank`` does not follow the scores. Also if ``top`` has an item that is repeated,
        masked or unknown.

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
    pieces = read_pieces(estimator, X, y, metadata, rank, top, k)
    plot, limits = PlotCollector(pieces), _notes.SearchLimits(estimator, y is not None)
    summary, combinations, floors_by_piece, stale = None, None, [], []
    for piece in pieces:
        own, shown, status = summarize(piece, k, column, n_demoted)
        summary = merge(summary, own)
        if (floors := Floors.of(own.attributes)) not in floors_by_piece:
            floors_by_piece.append(floors)
        if len(floors_by_piece) == 1:
            combinations = merge(combinations, tally_combinations(piece.data, own.k, floors))
        plot.add(piece.data, shown, own.k, status)
        limits.add(*piece)
        if not isinstance(X, ScoreMatrix):
            stale = _notes.other_ranking(piece.data, X)
    assert summary is not None, "input with no rows is refused"
    if len(floors_by_piece) > 1:
        # Where floors differ by list, only the whole table shows which groups have one.
        floors, combinations = Floors.of(summary.attributes), None
        if len(floors.attributes) > 1:
            each = (tally_combinations(piece.data, summary.k, floors) for piece in pieces)
            combinations = reduce(merge, each)
    for text in stale:
        warn(text, UserWarning)
    outside = limits.findings()
    return _report(summary, combinations, estimator, n_demoted, stale, outside, plot.result())


def _report(
    summary: Summary,
    combinations: Combinations | None,
    estimator: BaseEstimator,
    n_demoted: int,
    stale: list[str],
    outside: list[str],
    plot: Callable[[], Arguments],
) -> AuditReport:
    """Build the report from the merged tallies of all the pieces.

    `stale` has the findings on a fair_rank in X, and `outside` those on a search's limits.
    """
    k, checks, attributes, given = summary.k, summary.checks, summary.attributes, summary.given
    lists, seats, has_relevant = summary.lists.joined()
    groups = [(one.column, group_table(one, attributes)) for one in summary.columns]
    by_combination, shut_out = intersections(attributes, combinations, groups)
    quotas = pd.DataFrame([row for one in checks for row in one.quotas], columns=QuotaRow._fields)
    quotas = quotas.set_index("quota")

    has_y = has_relevant is not None
    misses = [one.top_k_miss.in_words(len(lists)) for one in checks if one.top_k_miss]
    findings = describe(checks, summary.cost, lists, k, summary.n_swapped, given, has_y)
    findings += shut_out + stale + outside
    findings += _notes.no_relevant_rows(has_relevant, lists["ndcg"].to_numpy()) + misses
    findings += _notes.others(summary.notes, attributes, estimator, len(lists), given)
    caveat = "the top k misses its share" if misses else ""
    caveat = "outside the search's limits" if outside else caveat
    caveat = "not X's own fair_rank" if stale else caveat
    return AuditReport(
        passed=bool((lists["status"] == "met").all()) and not summary.n_swapped,
        findings=findings,
        lists=lists,
        groups=groups[0][1].drop(columns=SEAT_COLUMNS),
        demoted=summary.demoted.table(worst=n_demoted),
        k=k,
        name=summary.name,
        seats=seats,
        left=summary.left.table(),
        entered=summary.entered.table(),
        quotas=quotas.loc[:, :"n_after"],
        subject="a given ranking against " if given else "",
        caveat=caveat,
        intersections=by_combination,
        reserves=reserve_table(summary.reserves),
        _by_column=[(column_name(key), table) for key, table in groups],
        _quota_words=quotas[["asked", "nearest"]],
        _plot=plot,
    )
