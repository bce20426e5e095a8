"""Put an audit's result in plain words."""

import numpy as np
import pandas as pd

from skfairrank._utils._text import clipped, counted, shown
from skfairrank.inspection._audit_input import AuditInput
from skfairrank.inspection._recount import violation_at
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
    findings = [_verdict(data, check, len(lists)) for check in checks]
    if len(checks) > 1:
        names = (type(check.stage.reranker).__name__ for check in checks)
        each = enumerate(zip(names, findings, strict=True), 1)
        findings = [f"Re-ranker {number}, {name}: {text}" for number, (name, text) in each]
    findings.append(_cost(data, lists, k, n_beyond))
    if n_swapped:
        findings.append(f"WRONG: {counted(n_swapped, 'row')} fell behind a worse row of the group.")
    if not checks[-1].by_quota and (n_short := checks[-1].stage.problem.constraints.n_too_short):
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
    constraints, depth = check.stage.problem.constraints, int(check.required_depth.max())
    if check.by_quota:
        subject, spans = "The quotas", f"every page of {constraints.k:,} ranks"
    else:
        seats = constraints.count_bounds
        if not constraints.bounds.binding.any():
            return "The bounds allow every group any share, so they ask for nothing."
        if not depth:
            return f"No list fills a {seats.kind} of {seats.size} ranks, so nothing was checked."
        subject = "The bounds"
        spans = f"every {seats.kind}" + (f" of {seats.size} ranks" if seats.size else "")
    if check.status.any():
        counts = np.bincount(check.status, minlength=4)
        each = [
            text.format(_of(counts[one], n_lists)) for one, text in _OUTCOMES.items() if counts[one]
        ]
        return f"{subject} {', and '.join(each)}. They first fail {_where(data, check)}"
    held = f"{subject} hold in {spans} down to rank {depth:,}"
    if n_lists > 1:
        held += f", in all {n_lists:,} lists"
        held += " (or to the end of a shorter one)" if check.required_depth.min() < depth else ""
    if check.spans.missed.any():
        return f"{held}. Further down they first fail {_where(data, check)}"
    return f"{held}."


def _where(data: AuditInput, check: Check) -> str:
    """Describe the earliest miss among the lists with the worst status."""
    spans, problem, worst = check.spans, check.stage.problem, check.status.max()
    shows = (spans.missed.max(axis=1) > 0) & (check.status[spans.query] == worst)
    candidates = np.flatnonzero(shows & spans.avoidable if worst == BROKEN else shows)
    span = candidates[spans.last[candidates].argmin()]
    which, last, ids = int(spans.query[span]), int(spans.last[span]), problem.rows.queries.ids
    query = "" if ids is None else f" of query {clipped(shown(ids[which]))}"
    if check.by_quota:
        number, k = int(spans.missed[span].argmax()), problem.constraints.k
        quota = clipped(repr(problem.constraints.quotas[number].fitted.quota), 60)
        seats = counted(spans.missed[span, number], "seat")
        return f"at ranks {(last - 1) // k * k + 1:,} to {last:,}{query}: {quota}, by {seats}."

    violation = violation_at(data.fair, problem.rows.labels, problem.constraints, which, last)
    is_short = violation.count < violation.lower
    bound = f"needs {violation.lower}" if is_short else f"may have {violation.upper}"
    if worst == LIMITED:
        cause = ""
    elif violation.could_help:
        cause = f" Further down, {counted(violation.could_help, 'row')} could have taken the seat."
    else:
        cause = " The group has run out." if is_short else " The other groups have run out."
    group = clipped(problem.constraints.bounds.name(violation.group))
    return (
        f"at ranks {violation.first:,} to {violation.last:,}{query}, where group {group} has "
        f"{counted(violation.count, 'seat')} and {bound}.{cause}"
    )


def _cost(data: AuditInput, lists: pd.DataFrame, k: int | None, n_beyond: int) -> str:
    lost = data.original.top(k) & ~data.fair.top(k)
    unknown = not data.fair.is_ranked[lost].all()
    text = f"Underranking is {'at least ' * unknown}{lists['underranking'].max():.3f}"
    if data.limit is not None:
        promise = f"the promised {data.limit:.3f}"
        broken = f". WRONG: {counted(n_beyond, 'row')} fell beyond {promise}"
        text += broken if n_beyond else f", {'and may be ' * unknown}within {promise}"
    text += f". {'Mean ' * (len(lists) > 1)}nDCG is {lists['ndcg'].mean():.4f}."
    if lost.any():
        text += f" {counted(int(lost.sum()), 'row')} left the top {k:,}, and as many entered."
    return text + " Rows with no rank are taken to follow in order of score." * unknown


def _of(number: int, n_lists: int) -> str:
    return "the list" if n_lists == 1 else f"{number:,} of {n_lists:,} lists"
