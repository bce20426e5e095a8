"""Put an audit's result in plain words."""

import numpy as np
import pandas as pd

from skfairrank._utils._text import clipped, counted, shown
from skfairrank.inspection._audit_input import AuditInput
from skfairrank.inspection._status import BROKEN, EXHAUSTED, LIMITED, Check

_OUTCOMES = {
    BROKEN: "are NOT MET in {}, although another order would do better",
    LIMITED: "are not met in {}, because max_underranking takes priority",
    EXHAUSTED: "cannot be met in {}, because there are too few suitable rows",
}
_NUMBERS = {3: "three", 4: "four", 5: "five", 6: "six", 7: "seven", 8: "eight", 9: "nine"}


def describe(
    data: AuditInput,
    checks: list[Check],
    lists: pd.DataFrame,
    k: int | None,
    n_beyond: int,
    n_swapped: int,
    has_y: bool,
) -> list[str]:
    """Return a verdict on each re-ranker's constraints, the ranking's cost, and what is amiss.

    `lists` is the report's table. `n_beyond` rows fell further than promised, and `n_swapped`
    follow a worse row that counts toward the same bounds. Without y, nDCG is of the scores.
    """
    findings = [_verdict(data, check, len(lists)) for check in checks]
    if len(checks) > 1:
        names = (type(check.stage.reranker).__name__ for check in checks)
        each = enumerate(zip(names, findings, strict=True), 1)
        findings = [f"Re-ranker {number}, {name}: {text}" for number, (name, text) in each]
    findings.append(_cost(data, lists, k, n_beyond))
    findings.append(_quality(data, lists, k, has_y))
    if n_swapped:
        rows = counted(n_swapped, "row")
        findings.append(f"WRONG: {rows} fell behind a row of the same group with a worse score.")
    if n_short := checks[-1].constraints.n_too_short:
        lists_are = f"{_of(n_short, len(lists)).capitalize()} {'is' if n_short == 1 else 'are'}"
        findings.append(f"{lists_are} too short for any bound to apply.")

    top = "" if k is None else f" in the top {k:,}"
    changed = data.fair.count((data.fair.rank != data.original.rank) & data.fair.top(k))
    if n_same := int((changed == 0).sum()):
        subject = "The ranking follows the scores" if data.given else "The bounds changed nothing"
        where = f" in {_of(n_same, len(lists))}" if len(lists) > 1 else ""
        findings.append(f"{subject}{top}{where}.")
    return findings


def _verdict(data: AuditInput, check: Check, n_lists: int) -> str:
    """Say whether the constraints hold, and where they first fail if they do not."""
    constraints = check.constraints
    if reason := constraints.why_unchecked():
        return reason
    if check.status.any():
        counts, n_bounds = np.bincount(check.status, minlength=4), check.spans.short.shape[1]
        each = [
            text.format(_of(counts[one], n_lists)) for one, text in _OUTCOMES.items() if counts[one]
        ]
        subject = constraints.subject if n_bounds == 1 else f"Some of {constraints.subject.lower()}"
        return f"{subject} {'. They '.join(each)}. The first miss is {_where(data, check)}"

    depth = int(constraints.depth.max())
    spans = check.spans
    held = f"{_all_of(constraints.subject, spans.short.shape[1])} are met in "
    if (spans.last < constraints.depth[spans.query]).any():
        held += f"every {constraints.span_name} within "
    held += f"the top {depth:,}"
    if n_lists > 1:
        n_checked = n_lists - constraints.n_too_short
        held += f", in {'all ' if n_checked == n_lists else ''}{counted(n_checked, 'list')}"
        if constraints.depth[constraints.depth > 0].min() < depth:
            held += " (shorter lists are checked less deep)"
    if not spans.missed.any():
        return f"{held}."
    # The block algorithm goes on filling blocks below the top, though nobody asked it to.
    held += ". Nothing is required below that"
    if not spans.avoidable.any():
        last = spans.last[spans.missed.max(axis=1) > 0].min()
        held += f". Further down, the same pattern goes on until a group runs out, by rank {last:,}"
        held += " at the earliest" if n_lists > 1 else ""
    return f"{held}."


def _all_of(subject: str, number: int) -> str:
    """Count a subject such as "The quotas", as in "Both quotas" or "All four quotas"."""
    noun = subject.removeprefix("The ")
    if number < 3:
        return subject if number == 1 else f"Both {noun}"
    return f"All {_NUMBERS.get(number, number)} {noun}"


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
    """Give the underranking, the move of the row that it comes from, and the limit on it."""
    in_top, worst = data.original.top(k), lists["underranking"].max()
    # A given shortlist does not say how far the rows below it fell.
    is_known = not data.given or data.fair.is_ranked[in_top].all()
    text = f"Underranking is {'' if is_known else 'at least '}{worst:.3f}"
    if data.limit is not None and not n_beyond:
        text += f", {'' if is_known else 'and may be '}within the promised {data.limit:.3f}"
    if not is_known:
        text += ". Rows with no rank are taken to follow in order of score"
    elif worst > 1:
        before, after = data.original.rank, data.fair.rank
        row = (in_top & (after / before == worst)).argmax()
        text += f": the row that lost most fell from rank {before[row]:,} to {after[row]:,}"
    if n_beyond:
        text += f". WRONG: {counted(n_beyond, 'row')} fell beyond the promised {data.limit:.3f}"
    return f"{text}."


def _quality(data: AuditInput, lists: pd.DataFrame, k: int | None, has_y: bool) -> str:
    """Count the rows that left the top k, and give the nDCG."""
    text = ""
    if n_lost := int((data.original.top(k) & ~data.selected(k)).sum()):
        n_new = int((data.selected(k) & ~data.original.top(k)).sum())  # fewer if seats stay empty
        entered = "as many" if n_new == n_lost else f"{n_new:,}"
        text = f"{counted(n_lost, 'row')} left the top {k:,}, and {entered} entered. "
    best = "the best possible order" if has_y else "the order of the scores"
    mean = " on average" if len(lists) > 1 else ""
    return f"{text}Quality (nDCG) is {lists['ndcg'].mean():.4f}{mean}, where {best} has 1."


def _of(number: int, n_lists: int) -> str:
    return "the list" if n_lists == 1 else f"{number:,} of {n_lists:,} lists"
