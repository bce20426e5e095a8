"""Put an audit's result in plain words."""

import pandas as pd

from skfairrank._text import clipped, counted, shown
from skfairrank.algorithms._quota import Quota
from skfairrank.inspection._observe import Observed
from skfairrank.inspection._recount import Breach
from skfairrank.rerankers._base import NOTES_ON_BOUNDS


def describe(
    seen: Observed,
    quota: Quota,
    lists: pd.DataFrame,
    breach: Breach | None,
    k: int | None,
    n_beyond: int,
    n_swapped: int,
) -> list[str]:
    findings = [_verdict(seen, quota, lists, breach), _cost(lists, n_beyond)]
    if n_swapped:
        findings.append(f"WRONG: {counted(n_swapped, 'row')} fell behind a worse row of the group.")
    if n_short := int(quota.too_short().sum()) * seen.reranker._bounds.any_binds:
        findings.append(f"No bound applies in {_of(n_short, lists)}: the ranking is too short.")

    top = "" if k is None else f" in the top {k:,}"
    changed = seen.fair.count((seen.fair.rank != seen.original.rank) & seen.fair.top(k))
    if n_same := int((changed == 0).sum()):
        findings.append(f"The bounds changed nothing{top} in {_of(n_same, lists)}.")
    others = [note for note in seen.warned if not note.startswith(NOTES_ON_BOUNDS)]
    return findings + [clipped(note, 280) for note in others]


def _verdict(seen: Observed, quota: Quota, lists: pd.DataFrame, breach: Breach | None) -> str:
    if not seen.reranker._bounds.any_binds:
        return "The bounds allow every group any share, so they ask for nothing."
    if not (depth := int(quota.depth.max())):
        return f"No list fills a {quota.kind} of {quota.size} ranks, so nothing was checked."
    spans = f"every {quota.kind}" + (f" of {quota.size} ranks" if quota.size else "")
    n_failed = int((~lists["bounds_met"]).sum())
    if breach is None or not n_failed:
        held = f"The bounds hold in {spans} down to rank {depth:,}"
        if len(lists) > 1:
            held += f", in all {len(lists):,} lists"
            held += " (or to the end of a shorter one)" if quota.depth.min() < depth else ""
        return held + (f". Further down they first fail {_where(seen, breach)}" if breach else ".")
    return f"The bounds FAIL in {_of(n_failed, lists)}. They first fail {_where(seen, breach)}"


def _where(seen: Observed, breach: Breach) -> str:
    ids = seen.rows.queries.ids
    query = "" if ids is None else f" of query {clipped(shown(ids[breach.query]))}"
    short = breach.count < breach.lower
    bound = f"needs {breach.lower}" if short else f"may have {breach.upper}"
    if breach.could_help:
        cause = f"Further down, {counted(breach.could_help, 'row')} could have taken the seat."
    else:
        cause = "The group has run out." if short else "The other groups have run out."
    group = clipped(seen.reranker._bounds.name(breach.group))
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
