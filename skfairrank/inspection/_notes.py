"""What a reader of an audit should know, beyond whether the bounds held."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._table import Table
from skfairrank._pipeline._steps import searches_in
from skfairrank._utils import _diagnostics
from skfairrank._utils._messages import format_message
from skfairrank._utils._text import clipped, counted, group_name
from skfairrank._utils._typing import Array
from skfairrank.inspection._asked import shares_by_label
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


def other_ranking(data: AuditInput, X: Any) -> list[str]:
    """Say so if X came with a ranking that is not the one audited."""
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


def search_limits(data: AuditInput, estimator: Any, y: Any) -> list[str]:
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
                    f"it held only on average over the folds.{hint * (metric == 'underranking')}"
                )
    return findings


def others(data: AuditInput, estimator: Any, k: int | None) -> list[str]:
    diagnostics = data.trace.pipeline_warnings()
    cvs = [getattr(search, "cv", ()) for search in searches_in(estimator)]
    if len(data.rows.queries) > 1 and any(map(splits_by_row, cvs)):
        diagnostics.append(_diagnostics.ListsCut())
    for stage in [] if data.given else data.trace.stages:
        diagnostics += [s for s in stage.result.diagnostics if not isinstance(s, _IN_THE_VERDICT)]
    findings = (
        _rounding(data)
        + _ties(data, k)
        + [clipped(format_message(one), 280) for one in diagnostics]
    )
    if n_skipped := len(data.trace.stages) - len(data.stages):
        findings.append(f"Not checked: {counted(n_skipped, 're-ranker')} that ranked other lists.")
    return findings


def _rounding(data: AuditInput) -> list[str]:
    """Name the bound whose share in force is furthest from the share asked, if that is notable."""
    worst, n_moved = (0.0, ""), 0
    for stage in data.stages:
        for number, labels in enumerate(stage.problem.rows.attributes):
            shares = shares_by_label(stage.problem, number)
            asked, enforced = shares[:, ::2], shares[:, 1::2]
            moved = np.nan_to_num(np.abs(enforced - asked))
            moved[~(moved > np.minimum(0.005, asked / 4) + 1e-9)] = 0
            n_moved += int(np.count_nonzero(moved))
            code, side = np.unravel_index(moved.argmax(), moved.shape)
            if moved[code, side]:
                text = (
                    f"The {('floor', 'cap')[side]} enforced on "
                    f"{clipped(group_name(labels.names[code]))} is {enforced[code, side]:.1%}, "
                    f"where {asked[code, side]:.1%} was asked"
                )
                worst = max(worst, (moved[code, side], text))
    more = f"; {counted(n_moved - 1, 'other bound')} moved too" if n_moved > 1 else ""
    return [f"{worst[1]}{more}."] if n_moved else []


def _ties(data: AuditInput, k: int | None) -> list[str]:
    """Find equal scores that the cut-off parts, with an earlier row in and a later one out."""
    by_score = data.original.rows
    if (runs := data.trace.origin.problem.rows.tied(by_score)) is None:
        return []
    is_in = data.fair.top(k)
    # A run is contested as a whole where the first row is left out. Further down, only rows that
    # count toward the same bounds as one that was lifted had a chance.
    first_out = ~is_in & (data.original.running(~is_in)[data.original.slot] == 1)
    alike = pd.factorize(_kinds(data) * len(runs) + runs)[0]
    contests = np.where(np.isin(runs, runs[first_out]), runs, len(runs) + alike)
    rows = by_score[np.argsort(contests[by_score], kind="stable")]
    above, below = rows[:-1], rows[1:]
    same = contests[above] == contests[below]
    tied = np.isin(contests, contests[above[same & is_in[above] & ~is_in[below]]])
    if not tied.any():
        return []
    n_lists = np.count_nonzero(data.fair.count(tied))
    where = f" in {counted(n_lists, 'list')}" if len(data.fair.sizes) > 1 else ""
    text = (
        f"At the cut-off{where}, {counted(int(tied.sum()), 'row')} tied in score for "
        f"{counted(int((tied & is_in).sum()), 'seat')}"
    )
    if data.given and (same & ~is_in[above] & is_in[below]).any():
        return [f"{text}, so something other than the score decided."]
    return [
        f"{text}, and row order decided.{' Set tie_col to decide by a rule.' * (not data.given)}"
    ]


def _kinds(data: AuditInput) -> Array:
    """Number the rows so that those which count toward the same bounds have the same number."""
    problem = data.trace.last.problem
    if not problem.info.by_quota:
        return problem.constraints.bounds.encode(data.rows.labels).astype(np.int64)
    kinds = np.zeros(len(data.rows), dtype=np.int64)
    for quota in problem.constraints.quotas:
        if quota.row_index is None:
            kinds = pd.factorize(kinds * (len(quota.lower) + 1) + quota.cells + 1)[0]
    return kinds
