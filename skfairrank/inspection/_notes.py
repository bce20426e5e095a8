"""What a reader of an audit should know, beyond whether the bounds held."""

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skfairrank._input._table import Table
from skfairrank._pipeline._steps import searches_in
from skfairrank._quota._words import column_name
from skfairrank._utils import _diagnostics
from skfairrank._utils._text import clipped, counted, group_name
from skfairrank._utils._typing import ArrayLike, BoolArray, FloatArray, IntArray, TableLike
from skfairrank.inspection._audit_input import AuditInput
from skfairrank.model_selection._measures import Measures
from skfairrank.model_selection._refit import RefitWithin
from skfairrank.model_selection._scorer import KEYS, ranking_scorers
from skfairrank.scoring._folds import splits_by_row

_IN_THE_VERDICT = (
    _diagnostics.BoundViolated,
    _diagnostics.TooShort,
    _diagnostics.LimitOverrodeBounds,
    _diagnostics.QuotasGaveWay,
)


def other_ranking(data: AuditInput, X: TableLike) -> list[str]:
    """Note a fair_rank column in X that differs from the ranking audited.

    The user then probably meant to audit that column, and must pass it as ``rank=``.
    """
    if data.given or data.trace.stages[0].reranker.score_col == "fair_rank":
        return []
    if "fair_rank" not in list(getattr(X, "column_names", getattr(X, "columns", []))):
        return []
    table = Table(X)
    held = table.column((table.names or []).index("fair_rank")).values
    numbers = pd.to_numeric(pd.Series(held), errors="coerce").to_numpy(float, na_value=np.nan)
    if len(numbers) != len(data.fair.rank) or not (
        n_rows := int((numbers != data.fair.rank).sum())
    ):
        return []
    return [
        f"X has a fair_rank of its own, which differs in {counted(n_rows, 'row')} from the ranking "
        "that was made and audited here. To audit that one, pass rank='fair_rank'."
    ]


def search_limits(data: AuditInput, estimator: BaseEstimator, y: ArrayLike | None) -> list[str]:
    """Measure this ranking against the limits by which a search chose its parameters."""
    findings = []
    for search in searches_in(estimator):
        rule, scorers = search.refit, ranking_scorers(search).values()
        for name, limit in rule.limits.items() if isinstance(rule, RefitWithin) else ():
            metric = name[4:]
            scorer = next((one for one in scorers if metric in one.names), None)
            if scorer is None or (metric == "ndcg" and y is None and scorer.relevance != "score"):
                continue
            scores = replace(scorer, metrics=metric).measure(Measures(data.trace, data.fair, y))
            if rule.excess(name, value := abs(scores[KEYS[metric]])) > 0:
                hint = " To make it a promise, set max_underranking on the re-ranker."
                findings.append(
                    f"The search's limit {name}={limit:g} is broken on this data, at {value:.3f}: "
                    "it held only on average over the folds."
                    + (hint if metric == "underranking" else "")
                )
    return findings


def no_relevant_rows(data: AuditInput, relevance: FloatArray | None, ndcg: FloatArray) -> list[str]:
    """Count the lists whose nDCG is 0 only because nothing in them is relevant."""
    if relevance is None:
        return []
    is_empty = data.fair.count(relevance > 0) == 0
    if not is_empty.any():
        return []
    if is_empty.all():
        return ["No row is relevant (y is 0 throughout), so nDCG is 0 for any ranking."]
    n_empty = int(is_empty.sum())
    return [
        f"{n_empty:,} of {len(ndcg):,} lists {'has' if n_empty == 1 else 'have'} no relevant row. "
        f"Such a list counts as nDCG 0 in any order. The mean of the rest is "
        f"{ndcg[~is_empty].mean():.4f}."
    ]


def others(data: AuditInput, estimator: BaseEstimator, k: int | None) -> list[str]:
    """Return notes on rounding and ties, and the re-rankers' warnings that the verdict omits."""
    diagnostics = data.trace.pipeline_warnings()
    cvs = [getattr(search, "cv", ()) for search in searches_in(estimator)]
    if len(data.rows.queries) > 1 and any(map(splits_by_row, cvs)):
        diagnostics.append(_diagnostics.ListsCut())
    for stage in [] if data.given else data.trace.stages:
        diagnostics += [s for s in stage.result.diagnostics if not isinstance(s, _IN_THE_VERDICT)]
    findings = (
        _rounding(data) + _ties(data, k) + [clipped(one.message(), 280) for one in diagnostics]
    )
    if n_skipped := len(data.trace.stages) - len(data.stages):
        findings.append(
            f"This audit skips {counted(n_skipped, 're-ranker')} of the Pipeline, whose lists are "
            "not those of the last one."
        )
    return findings


def _rounding(data: AuditInput) -> list[str]:
    """Name the bound whose share in force is furthest from the share asked, if that is notable."""
    worst, n_moved = (0.0, ""), 0
    for attribute in data.attributes:
        names = attribute.labels.names
        asked, enforced = attribute.shares[:, ::2], attribute.shares[:, 1::2]
        moved = np.nan_to_num(np.abs(enforced - asked))
        moved[~(moved > np.minimum(0.005, asked / 4) + 1e-9)] = 0
        for members in attribute.pools:  # a pool's labels have one bound between them
            moved[[code for code, name in enumerate(names) if name in members][1:]] = 0
        n_moved += int(np.count_nonzero(moved))
        code, side = np.unravel_index(moved.argmax(), moved.shape)
        if moved[code, side]:
            group = " + ".join(map(group_name, attribute.group_of(names[code])))
            text = (
                f"The {('floor', 'cap')[side]} enforced on {clipped(group)} is "
                f"{enforced[code, side]:.1%}, where {asked[code, side]:.1%} was asked"
            )
            worst = max(worst, (moved[code, side], text))
    if not n_moved:
        return []
    mean = " (means over the lists)" if len(data.fair.sizes) > 1 else ""
    more = f" The two also differ for {counted(n_moved - 1, 'other bound')}." if n_moved > 1 else ""
    return [f"{worst[1]}{mean}.{more}"]


def _ties(data: AuditInput, k: int | None) -> list[str]:
    """Note rows with equal scores of which some made the top k and others did not."""
    origin, by_score = data.trace.origin, data.original.rows
    scored = origin.problem.rows
    tied, against_order = _split_ties(data, k, replace(scored, ties=None).tied(by_score))
    if not tied.any():
        return []
    n_lists = np.count_nonzero(data.fair.count(tied))
    where = f" in {counted(n_lists, 'list')}" if len(data.fair.sizes) > 1 else ""
    text = (
        f"At the cut-off{where}, {counted(int(tied.sum()), 'row')} tied in score for "
        f"{counted(int((tied & data.selected(k)).sum()), 'seat')}"
    )
    if data.given and against_order:
        return [f"{text}, so something other than the score decided."]
    if scored.ties is None:
        advice = "" if data.given else " Set tie_col to decide by a rule."
        return [f"{text}, and row order decided.{advice}"]
    tie_col = f"tie_col ({clipped(column_name(origin.reranker.tie_col))})"
    if n_left := int(_split_ties(data, k, scored.tied(by_score))[0].sum()):
        return [f"{text}. Of those, {n_left:,} tied in {tie_col} too, and row order decided."]
    return [f"{text}, and {tie_col} decided."]


def _split_ties(data: AuditInput, k: int | None, runs: IntArray | None) -> tuple[BoolArray, bool]:
    """Mark the rows in ties that the cut-off splits. `runs` numbers the ties, as `Rows.tied` does.

    Also tell whether, in any tie, a row got a seat although one before it did not.
    """
    by_score = data.original.rows
    if runs is None:
        return np.zeros(len(by_score), dtype=bool), False
    is_in = data.selected(k)
    # A contest is a set of tied rows that competed for the same seats. The run of ties that holds
    # the best row left out is one contest. Further down, rows got in only through the bounds, so
    # they competed only with tied rows that count toward the same bounds.
    first_out = ~is_in & (data.original.running(~is_in)[data.original.slot] == 1)
    classes = data.trace.last.problem.constraints.row_classes(data.rows).astype(np.int64)
    alike = pd.factorize(classes * len(runs) + runs)[0]
    contests = np.where(np.isin(runs, runs[first_out]), runs, len(runs) + alike)
    rows = by_score[np.argsort(contests[by_score], kind="stable")]
    above, below = rows[:-1], rows[1:]
    same = contests[above] == contests[below]
    tied = np.isin(contests, contests[above[same & is_in[above] & ~is_in[below]]])
    if tied.any() and not data.given:
        # A row was never at risk if a worse row that counts toward the same bounds got a seat too.
        seated = np.flatnonzero(is_in)
        alike_in_list = pd.Series(runs[seated]).groupby([classes[seated], data.fair.lists[seated]])
        tied[seated[runs[seated] < alike_in_list.transform("max").to_numpy()]] = False
        tied &= np.isin(contests, contests[tied & is_in])
    return tied, bool((same & ~is_in[above] & is_in[below]).any())
