"""Put an audit's result in plain words."""

import pandas as pd

from skfairrank import _shortfalls as short
from skfairrank._bounds._seats import Seats
from skfairrank._text import clipped, counted, shown
from skfairrank._wording import word
from skfairrank.inspection._observe import Observed
from skfairrank.inspection._recount import Breach


def describe(
    seen: Observed,
    seats: Seats,
    lists: pd.DataFrame,
    breach: Breach | None,
    k: int | None,
    n_beyond: int,
    n_swapped: int,
) -> list[str]:
    findings = [_verdict(seen, seats, lists, breach), _cost(lists, n_beyond)]
    if n_swapped:
        findings.append(f"WRONG: {counted(n_swapped, 'row')} fell behind a worse row of the group.")
    if n_short := seen.problem.asked.n_too_short:
        findings.append(f"No bound applies in {_of(n_short, lists)}: the ranking is too short.")

    top = "" if k is None else f" in the top {k:,}"
    changed = seen.fair.count((seen.fair.rank != seen.original.rank) & seen.fair.top(k))
    if n_same := int((changed == 0).sum()):
        findings.append(f"The bounds changed nothing{top} in {_of(n_same, lists)}.")
    others = [one for one in seen.shortfalls if not isinstance(one, short.Breach | short.TooShort)]
    return findings + [clipped(word(one), 280) for one in others]


def _verdict(seen: Observed, seats: Seats, lists: pd.DataFrame, breach: Breach | None) -> str:
    if not seen.problem.asked.bounds.binding.any():
        return "The bounds allow every group any share, so they ask for nothing."
    if not (depth := int(seats.depth.max())):
        return f"No list fills a {seats.kind} of {seats.size} ranks, so nothing was checked."
    spans = f"every {seats.kind}" + (f" of {seats.size} ranks" if seats.size else "")
    n_failed = int((~lists["bounds_met"]).sum())
    if breach is None or not n_failed:
        held = f"The bounds hold in {spans} down to rank {depth:,}"
        if len(lists) > 1:
            held += f", in all {len(lists):,} lists"
            held += " (or to the end of a shorter one)" if seats.depth.min() < depth else ""
        return held + (f". Further down they first fail {_where(seen, breach)}" if breach else ".")
    return f"The bounds FAIL in {_of(n_failed, lists)}. They first fail {_where(seen, breach)}"


def _where(seen: Observed, breach: Breach) -> str:
    ids = seen.rows.queries.ids
    query = "" if ids is None else f" of query {clipped(shown(ids[breach.query]))}"
    is_short = breach.count < breach.lower
    bound = f"needs {breach.lower}" if is_short else f"may have {breach.upper}"
    if breach.could_help:
        cause = f"Further down, {counted(breach.could_help, 'row')} could have taken the seat."
    else:
        cause = "The group has run out." if is_short else "The other groups have run out."
    group = clipped(seen.problem.asked.bounds.name(breach.group))
    return (
        f"at ranks {breach.first:,} to {breach.last:,}{query}, where group {group} has "
        f"{counted(breach.count, 'seat')} and {bound}. {cause}"
    )


def _cost(lists: pd.DataFrame, n_beyond: int) -> str:
    text = f"Underranking is {lists['underranking'].max():.3f}"
    if "underranking_bound" in lists:
        promise = f"the promised {lists['underranking_bound'].iloc[0]:.3f}"
        broken = f". WRONG: {counted(n_beyond, 'row')} fell beyond {promise}"
        text += broken if n_beyond else f", within {promise}"
    return f"{text}. {'Mean ' * (len(lists) > 1)}nDCG is {lists['ndcg'].mean():.4f}."


def _of(number: int, lists: pd.DataFrame) -> str:
    return "the list" if len(lists) == 1 else f"{number:,} of {len(lists):,} lists"
