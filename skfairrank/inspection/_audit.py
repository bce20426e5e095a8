"""Recount a re-ranker's output against what it promised."""

from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._params import check_count, check_depth
from skfairrank._steps import relevance_of
from skfairrank._typing import Array
from skfairrank.inspection._findings import describe
from skfairrank.inspection._observe import Observed, observe
from skfairrank.inspection._recount import recount
from skfairrank.inspection._report import AuditReport
from skfairrank.metrics._utility import ndcg_per_list


def audit(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    k: int | None = None,
    sensitive_features: Any = None,
    qid: Any = None,
    n_demoted: int = 20,
) -> AuditReport:
    """Rank X, and recount the result against the bounds with code that the algorithms do not share.

    Parameters
    ----------
    estimator : estimator
        A fitted re-ranker, or a Pipeline or search that ends in one.
    X : DataFrame or array
    y : array-like of shape (n_rows,), default=None
        Relevance for nDCG, read as the scorers read it. Without it, nDCG is of the scores.
    k : int, default=None
        The depth at which underranking, nDCG and shares are measured. None is the re-ranker's
        own k. The bounds are always checked as deep as the re-ranker applies them.
    sensitive_features, qid : array-like, default=None
        In place of the re-ranker's columns.
    n_demoted : int, default=20
        The most rows to keep in ``demoted``.

    Returns
    -------
    AuditReport

    Raises
    ------
    ValueError
        If the output is not a ranking at all: a rank is missing or repeated, or
        ``original_rank`` does not follow the scores.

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
    seen = observe(estimator, X, sensitive_features, qid)
    fair, original, queries, asked = seen.fair, seen.original, seen.rows.queries, seen.problem.asked
    k, seats = k or seen.problem.terms.k, asked.seats
    groups = fair.in_order(asked.bounds.encode(seen.rows.labels))
    depth = fair.sizes if asked.to_the_end else seats.depth
    bounded = asked.bounds.binding.any(axis=0)
    fair_depth, breach = recount(groups, queries.offsets, seats, depth, bounded)

    if y is None:
        ndcg = ndcg_per_list(fair, seen.rows.merit(), k, "exp", original)
    else:
        ndcg = ndcg_per_list(fair, relevance_of(seen.head, y, len(groups)), k, "linear")
    ratio = fair.rank / original.rank
    promised = seen.problem.terms.promise
    n_beyond = 0 if promised is None else int((ratio > promised * (1 + 1e-12)).sum())
    ratio *= original.top(k)

    lists = {
        "n_rows": fair.sizes,
        "n_moved": fair.count(fair.rank != original.rank),
        "underranking": fair.reduce(np.maximum, fair.in_order(ratio)),
        **({} if promised is None else {"underranking_bound": promised}),
        "ndcg": ndcg,
        "fair_depth": fair_depth,
        "required_depth": seats.depth,
        "bounds_met": fair_depth >= seats.depth,
    }
    n_swapped = _out_of_group_order(groups, fair.in_order(original.slot))
    table = queries.label(pd.DataFrame(lists))
    return AuditReport(
        lists=table,
        groups=_groups(seen, ratio, k),
        demoted=_demoted(seen, ratio, n_demoted),
        passed=bool(table["bounds_met"].all()) and not n_beyond and not n_swapped,
        findings=describe(seen, seats, table, breach, k, n_beyond, n_swapped),
        k=k,
        seats=_seats(seen),
        name=seen.name,
    )


def _out_of_group_order(groups: Array, came_from: Array) -> int:
    """Count the rows that directly follow a worse row of their own group."""
    by_group = np.argsort(groups, kind="stable")
    return int(((np.diff(came_from[by_group]) < 0) & (np.diff(groups[by_group]) == 0)).sum())


def _groups(seen: Observed, ratio: Array, k: int | None) -> pd.DataFrame:
    labels = seen.rows.labels
    codes, counts = labels.codes.astype(np.intp), labels.counts()
    seats = seen.fair.depths(k).sum()
    worst = np.zeros(len(counts))
    np.maximum.at(worst, codes, ratio)
    table = pd.DataFrame(
        {
            "n_rows": counts,
            "share": counts / len(codes),
            "share_before": np.bincount(codes, seen.original.top(k), len(counts)) / seats,
            "share_after": np.bincount(codes, seen.fair.top(k), len(counts)) / seats,
            "underranking": np.where(worst > 0, worst, np.nan),
        },
        index=pd.Index([*labels.names, None], name="group", dtype=object, tupleize_cols=False),
    )
    return table if counts[-1] else table.iloc[:-1]


def _seats(seen: Observed) -> pd.DataFrame:
    asked, queries = seen.problem.asked, seen.rows.queries
    by_id = queries.by_id()
    place, code = asked.bounds.binding[asked.mix[by_id]].nonzero()
    query, seats = by_id[place], asked.seats
    names = np.fromiter((m[0] if len(m) == 1 else tuple(m) for m in asked.bounds.members), object)
    columns = {
        "query": query if queries.ids is None else queries.ids[query],
        "group": names[code],
        "ranks": seats.size or seats.depth[query],
        "min_count": seats.lower[seats.last_row[query], code],
        "max_count": seats.upper[seats.last_row[query], code],
    }
    return pd.DataFrame(columns)


def _demoted(seen: Observed, ratio: Array, most: int) -> pd.DataFrame:
    rows = np.flatnonzero(ratio > 1)
    if len(rows) > most:
        rows = rows[ratio[rows] >= np.partition(ratio[rows], -most)[-most]]
    rows = rows[np.argsort(-ratio[rows], kind="stable")[:most]]
    labels, queries = seen.rows.labels, seen.rows.queries
    names = np.fromiter([*labels.names, None], dtype=object)
    columns = {
        **({} if queries.codes is None else {"query": queries.ids[queries.codes[rows]]}),
        "group": names[labels.codes[rows]],
        "original_rank": seen.original.rank[rows],
        "fair_rank": seen.fair.rank[rows],
        "underranking": ratio[rows],
    }
    return pd.DataFrame(columns).set_axis(seen.problem.columns.table.index[rows])
