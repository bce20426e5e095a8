"""The one place where a shortfall is put in words."""

import warnings
from collections.abc import Iterable

from skfairrank._utils import _diagnostics
from skfairrank._utils._text import counted, listed, shown
from skfairrank.exceptions import RankingWarning

_FOR_SHORT_LISTS = {
    "eps": "A block has {size} ranks: lower k or eps.",
    "window": "Lower window, now {size}, or use constraint='prefix'.",
    "alpha": "Raise delta, p or alpha, or raise k if it is below the lists' length.",
    "delta": "Raise k if it is below the lists' length, or tighten the shares through delta.",
}
_DETAILS = "skfairrank.inspection.audit has the details."


def emit_warnings(diagnostics: Iterable[_diagnostics.Diagnostic], stacklevel: int = 3) -> None:
    for diagnostic in diagnostics:
        warn_with(format_message(diagnostic), stacklevel + 1)


def warn_with(text: str, stacklevel: int) -> None:
    warnings.warn(text, RankingWarning, stacklevel=stacklevel)


def format_message(it: _diagnostics.Diagnostic) -> str:
    match it:
        case _diagnostics.RanOut():
            return (
                f"A group runs out in {_lists(it)}: {_where(it)}. Every row is still ranked. "
                f"Loosen the bounds or lower k; {_DETAILS}"
            )
        case _diagnostics.FloorBlocked():
            return (
                f"Rows in no bounded group took seats that the floors need in {_lists(it)}: "
                f"{_where(it)}. Fit on data that has such rows too, so that blocks leave them room."
            )
        case _diagnostics.LimitOverrodeBounds():
            return (
                f"The bounds gave way to max_underranking={it.limit:g} in {_lists(it)}. Raise the "
                f"limit or loosen the bounds to meet both; {_DETAILS}"
            )
        case _diagnostics.CoarseRounding():
            side = "floor" if it.is_floor else "cap"
            return (
                f"Rounding to whole seats of {it.size} turns the {side} "
                f"of {it.asked:.3g} on {it.group} into {it.enforced:.3g}. With "
                f"{it.parameter}={it.setting:.12g} it would be {it.closer:.3g}."
            )
        case _diagnostics.TiesInRowOrder():
            return (
                f"Equal scores were ranked in row order, since this call has no table with "
                f"tie_col={it.tie_col!r}. Pass that column's values as tie_breaker=."
            )
        case _diagnostics.TooShort():
            advice = _FOR_SHORT_LISTS[it.parameter].format(size=it.size)
            return (
                f"The ranking is too short for any bound to be enforced in {_lists(it)}. {advice}"
            )
        case _diagnostics.TopKBeforeFirstBound():
            return (
                f"The top {it.k:,} ends before any floor is enforced in {_lists(it)}, since the "
                f"re-ranker was fitted with k={it.own_k}. Fit it with k={it.k} to have the bounds "
                "hold in the items returned."
            )
        case _diagnostics.Unproven():
            gap = f"underranking is {it.found:.4f} and no ranking has less than {it.bound:.4f}"
            if it.objective == "score":
                gap = f"the total score is {it.found:.8g} and none is better than {it.bound:.8g}"
            return (
                f"The solver reached time_limit={it.seconds:g} s in {_lists(it)}. The bounds hold, "
                f"but the ranking is not proven optimal: at the widest gap, {gap}. "
                "Raise time_limit."
            )
        case _diagnostics.QuotasGaveWay():
            each = "; ".join(
                f"{quota} by {counted(seats, 'seat')} in {counted(n_lists, 'list')}"
                for quota, seats, n_lists in it.quotas
            )
            return (
                f"Quotas gave way in {_lists(it)}, for want of rows that meet them all: {each}. "
                f"Every row is still ranked; {_DETAILS}"
            )
        case _diagnostics.MaskedRowPromoted():
            return (
                f"The bounds seated rows whose score is {it.worst} in {_lists(it)}. If that score "
                "masks a row, drop those rows before ranking, or use top_k, which leaves them out."
            )
        case _diagnostics.QueriesPooled():
            return (
                f"ScoreTransformer has query_col={it.query_col!r} and the re-ranker has none, so "
                "all queries are ranked as one list. Set query_col on the re-ranker too; if one "
                "pool is meant, set it to False there."
            )
        case _diagnostics.ListsCut():
            return (
                "The folds cut lists apart, so the bounds and the scores are measured on pieces of "
                "them. Split by query: cv=GroupKFold(), with groups= the query ids."
            )
        case _diagnostics.WeightsIgnored():
            return (
                "The scorer weighs whole lists, and sample_weight differs within a list, so it was "
                "not used. If it is only for the model, use set_score_request(sample_weight=False)."
            )
        case _diagnostics.UnusedDelta():
            return (
                f"delta={it.delta:g} has no effect, since every quota states its own limits. Leave "
                "the limits out of a Quota to have delta set them."
            )
        case _diagnostics.NewLabels():
            return (
                f"Labels not seen at fit ({listed(it.labels, 5)}) put {counted(it.n_rows, 'row')} "
                "in the free group, which counts toward no bound. Fit on data that has every group."
            )
    raise TypeError(f"No wording for {it!r}.")


def _lists(it: _diagnostics.InLists) -> str:
    return f"{it.n_lists:,} of {counted(it.of, 'list')}"


def _where(it: _diagnostics.BoundViolated) -> str:
    span = f"ranks {it.end - it.size + 1} to {it.end}" if it.size else f"the top {it.end}"
    query = "" if it.query is None else f" of query {shown(it.query)}"
    return f"the bounds fail from rank {it.end - it.step + 1} at the earliest, in {span}{query}"
