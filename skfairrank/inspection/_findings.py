"""Put an audit's result in plain words."""

import numpy as np
import pandas as pd

from skfairrank._utils._text import clipped, counted, shown
from skfairrank.inspection._audit_input import AuditInput
from skfairrank.inspection._status import BROKEN, EXHAUSTED, LIMITED, Check

_OUTCOMES = {
    BROKEN: "FAIL in {}",
    LIMITED: "give way to max_underranking in {}",
    EXHAUSTED: "cannot be met in {}, for want of rows",
}


def describe(
    data: AuditInput,
    checks: list[Check],
    lists: pd.DataFrame,
    k: int | None,
    n_beyond: int,
    n_swapped: int,
) -> list[str]:
    """Return a verdict on each re-ranker's constraints, the ranking's cost, and what is amiss.

    `lists` is the report's table. `n_beyond` rows fell further than promised, and `n_swapped`
    follow a worse row that counts toward the same bounds.
    """
    findings = [_verdict(data, check, len(lists)) for check in checks]
    if len(checks) > 1:
        names = (type(check.stage.reranker).__name__ for check in checks)
        each = enumerate(zip(names, findings, strict=True), 1)
        findings = [f"Re-ranker {number}, {name}: {text}" for number, (name, text) in each]
    findings.append(_cost(data, lists, k, n_beyond))
    if n_swapped:
        findings.append(f"WRONG: {counted(n_swapped, 'row')} fell behind a worse row of the group.")
    if n_short := checks[-1].constraints.n_too_short:
        findings.append(
            f"No bound applies in {_of(n_short, len(lists))}: the ranking is too short."
        )

    top = "" if k is None else f" in the top {k:,}"
    changed = data.fair.count((data.fair.rank != data.original.rank) & data.fair.top(k))
    if n_same := int((changed == 0).sum()):
        subject = "The ranking follows the scores" if data.given else "The bounds changed nothing"
        findings.append(f"{subject}{top} in {_of(n_same, len(lists))}.")
    return findings


def _verdict(data: AuditInput, check: Check, n_lists: int) -> str:
    """Say whether the constraints hold, and where they first fail if they do not."""
    constraints = check.constraints
    if reason := constraints.why_unchecked():
        return reason
    subject, depth = constraints.subject, int(constraints.depth.max())
    if check.status.any():
        counts = np.bincount(check.status, minlength=4)
        each = [
            text.format(_of(counts[one], n_lists)) for one, text in _OUTCOMES.items() if counts[one]
        ]
        return f"{subject} {', and '.join(each)}. They first fail {_where(data, check)}"
    held = f"{subject} hold in every {constraints.span_name} down to rank {depth:,}"
    if n_lists > 1:
        n_checked = n_lists - constraints.n_too_short
        held += f", in {'all ' if n_checked == n_lists else ''}{counted(n_checked, 'list')}"
        if constraints.depth[constraints.depth > 0].min() < depth:
            held += " (shorter lists are checked less deep)"
    if check.spans.missed.any():
        return f"{held}. Further down they first fail {_where(data, check)}"
    return f"{held}."


def _where(data: AuditInput, check: Check) -> str:
    """Describe the earliest miss among the lists with the worst status."""
    spans, rows, worst = check.spans, check.stage.problem.rows, check.status.max()
    shows = (spans.missed.max(axis=1) > 0) & (check.status[spans.query] == worst)
    if worst == BROKEN and (shows & spans.avoidable).any():
        shows &= spans.avoidable
    candidates = np.flatnonzero(shows)
    span, ids = int(candidates[spans.last[candidates].argmin()]), rows.queries.ids
    query = "" if ids is None else f" of query {clipped(shown(ids[spans.query[span]]))}"
    return check.constraints.describe_miss(data.fair, rows, spans, span, query, worst != LIMITED)


def _cost(data: AuditInput, lists: pd.DataFrame, k: int | None, n_beyond: int) -> str:
    """Say what the ranking cost, in underranking, in nDCG and in rows that left the top k."""
    lost = data.original.top(k) & ~data.fair.top(k)
    # A given shortlist does not say how far the rows below it fell.
    is_known = data.fair.is_ranked[lost].all()
    text = f"Underranking is {'' if is_known else 'at least '}{lists['underranking'].max():.3f}"
    if data.limit is not None:
        promise = f"the promised {data.limit:.3f}"
        if n_beyond:
            text += f". WRONG: {counted(n_beyond, 'row')} fell beyond {promise}"
        else:
            text += f", within {promise}" if is_known else f", and may be within {promise}"
    text += f". {'Mean nDCG' if len(lists) > 1 else 'nDCG'} is {lists['ndcg'].mean():.4f}."
    if lost.any():
        text += f" {counted(int(lost.sum()), 'row')} left the top {k:,}, and as many entered."
    return text if is_known else f"{text} Rows with no rank are taken to follow in order of score."


def _of(number: int, n_lists: int) -> str:
    return "the list" if n_lists == 1 else f"{number:,} of {n_lists:,} lists"
