"""Tally how a ranking kept its constraints and what it cost, and put that in plain words."""

from dataclasses import dataclass
from functools import partial
from operator import add, and_, itemgetter, or_
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd

from skfairrank._constraints._protocol import QuotaRow
from skfairrank._constraints._share_constraints import ShareConstraints, TopKMiss
from skfairrank._utils._text import clipped, counted, shown
from skfairrank._utils._typing import BoolArray, FloatArray, IntArray
from skfairrank.inspection._audit_input import AuditInput
from skfairrank.inspection._bounds import quota_rows
from skfairrank.inspection._merging import Tally, merge
from skfairrank.inspection._status import BROKEN, EXHAUSTED, LIMITED, Check
from skfairrank.metrics._utility import ndcg_of_rows

_OUTCOMES = {
    BROKEN: "are NOT MET in {}, although another order would do better",
    LIMITED: "are not met in {}, because max_underranking takes priority",
    EXHAUSTED: "cannot be met in {}, because there are too few suitable rows",
}
_NUMBERS = {3: "three", 4: "four", 5: "five", 6: "six", 7: "seven", 8: "eight", 9: "nine"}


class _Miss(NamedTuple):
    """The miss that a verdict names.

    Of two pieces' misses, the one with the lower `order` is named. `text` finishes the sentence
    "The first miss is", and `quota` has the number of the quota that it names and its words for it.
    """

    order: tuple[int, bool, int]
    text: str
    quota: tuple[int, str] | None

    def merge(self, later: "_Miss") -> "_Miss":
        return min(self, later, key=lambda one: one.order)


@dataclass(frozen=True)
class _Held(Tally):
    """How the constraints held, in the pieces where no list misses them.

    Attributes
    ----------
    has_inner_spans : bool
        Whether some span ends above its list's last bounded rank.
    first_miss_below : float
        The last rank of the earliest span that misses, below the ranks promised; or infinity.
    is_avoidable_below : bool
        Whether any such miss could have been avoided.
    """

    has_inner_spans: Annotated[bool, or_]
    first_miss_below: Annotated[float, min]
    is_avoidable_below: Annotated[bool, or_]


@dataclass(frozen=True)
class CheckTally(Tally):
    """What the findings need of one re-ranker's `Check`.

    Attributes
    ----------
    name : str
        The re-ranker's class.
    subject, span_name, n_too_short
        As in `Constraints`.
    n_bounds : int
        The number of quotas, or 1 for share bounds.
    why_unchecked : set of (str or None)
        Each piece's `Constraints.why_unchecked`.
    n_by_status : int array
        The number of lists with each of the `STATUSES`.
    deepest, shallowest : int and float
        The greatest `Constraints.depth`, and the least above 0 or infinity.
    miss, held
        Each piece has one of these two.
    """

    name: str
    subject: str
    span_name: str
    n_bounds: int
    why_unchecked: Annotated[set[str | None], or_]
    n_by_status: Annotated[IntArray, add]
    n_too_short: Annotated[int, add]
    deepest: Annotated[int, max]
    shallowest: Annotated[float, min]
    miss: Annotated[_Miss | None, merge]
    held: Annotated[_Held | None, merge]
    top_k_miss: Annotated[TopKMiss | None, merge]
    quotas: Annotated[list[QuotaRow], merge]


def tally_check(data: AuditInput, check: Check) -> CheckTally:
    constraints, spans, quotas = check.constraints, check.spans, quota_rows(data, check)
    depth, miss, held, top_k_miss = constraints.depth, None, None, None
    if check.status.any():
        miss = _first_miss(data, check, [one.asked for one in quotas])
    else:
        below = spans.last[spans.missed.max(axis=1) > 0]
        has_inner_spans = bool((spans.last < depth[spans.query]).any())
        held = _Held(has_inner_spans, _least(below), bool(spans.avoidable.any()))
    if isinstance(constraints, ShareConstraints):
        top_k_miss = constraints.top_k_miss(data.fair, check.stage.problem.rows)
    return CheckTally(
        name=type(check.stage.reranker).__name__,
        subject=constraints.subject,
        span_name=constraints.span_name,
        n_bounds=spans.short.shape[1],
        why_unchecked={constraints.why_unchecked()},
        n_by_status=np.bincount(check.status, minlength=4),
        n_too_short=constraints.n_too_short,
        deepest=int(depth.max()),
        shallowest=_least(depth[depth > 0]),
        miss=miss,
        held=held,
        top_k_miss=top_k_miss,
        quotas=quotas,
    )


def _least(ranks: IntArray) -> float:
    return int(ranks.min()) if len(ranks) else np.inf


def _first_miss(data: AuditInput, check: Check, asked: list[str]) -> _Miss:
    """Describe the earliest miss among the lists with the worst status, an avoidable one if any."""
    spans, rows, worst = check.spans, check.stage.problem.rows, int(check.status.max())
    shows = (spans.missed.max(axis=1) > 0) & (check.status[spans.query] == worst)
    if is_avoidable := worst == BROKEN and bool((shows & spans.avoidable).any()):
        shows &= spans.avoidable
    candidates = np.flatnonzero(shows)
    span, ids = int(candidates[spans.last[candidates].argmin()]), rows.queries.ids
    query = "" if ids is None else f" of query {clipped(shown(ids[spans.query[span]]))}"
    text = check.constraints.describe_miss(data.fair, rows, spans, span, query, worst != LIMITED)
    order = -worst, not is_avoidable, int(spans.last[span])
    # Of several quotas, the text names the one that is missed by most. Held rows that lost their
    # seats are counted after the quotas, and the text then names none.
    number = int(spans.missed[span].argmax())
    return _Miss(order, text, (number, asked[number]) if number < len(asked) else None)


@dataclass(frozen=True)
class Cost(Tally):
    """What the re-ranking cost the rows.

    Attributes
    ----------
    limit : float or None
        The most underranking that was promised.
    is_known : bool
        Whether every row of the original top k has a fair rank. A given shortlist does not say how
        far the rows below it fell.
    worst : tuple
        The underranking, and the original and fair rank of the first row that it comes from.
    n_beyond : int
        The rows that fell further than `limit` allows.
    n_left, n_entered : int
        The rows that left and entered the top k. Fewer enter if seats stay empty.
    n_unchanged : int
        The lists whose top k is in the order of the scores.
    n_held, n_new : int
        The rows in the top k that hold an earlier offer, and those that do not.
    ndcg_by_score : float
        The sum over the lists of the nDCG of the order of the scores. It is 0 without y.
    """

    limit: float | None
    is_known: Annotated[bool, and_]
    worst: Annotated[tuple[float, int, int], partial(max, key=itemgetter(0))]
    n_beyond: Annotated[int, add]
    n_left: Annotated[int, add]
    n_entered: Annotated[int, add]
    n_unchanged: Annotated[int, add]
    n_held: Annotated[int, add]
    n_new: Annotated[int, add]
    ndcg_by_score: Annotated[float, add]


def tally_cost(
    data: AuditInput,
    k: int | None,
    ratio: FloatArray,
    beyond: BoolArray,
    relevance: FloatArray | None,
) -> Cost:
    """Tally the cost. `ratio` is each row's underranking, and `beyond` marks those past `limit`."""
    fair, original, row = data.fair, data.original, ratio.argmax()
    was_in, is_in = original.top(k), data.selected(k)
    n_changed = fair.count((fair.rank != original.rank) & fair.top(k))
    by_score = 0.0
    if relevance is not None:
        scored = data.trace.origin.problem.rows
        by_score = float(ndcg_of_rows(original, original, scored, relevance, k).sum())
    return Cost(
        limit=data.limit,
        is_known=not data.given or bool(fair.is_ranked[was_in].all()),
        worst=(float(ratio[row]), int(original.rank[row]), int(fair.rank[row])),
        n_beyond=int(np.count_nonzero(beyond)),
        n_left=int(np.count_nonzero(was_in & ~is_in)),
        n_entered=int(np.count_nonzero(is_in & ~was_in)),
        n_unchanged=int(np.count_nonzero(n_changed == 0)),
        n_held=int(np.count_nonzero(data.held & is_in)),
        n_new=int(np.count_nonzero(~data.held & is_in)),
        ndcg_by_score=by_score,
    )


def describe(
    checks: list[CheckTally],
    cost: Cost,
    lists: pd.DataFrame,
    k: int | None,
    n_swapped: int,
    given: bool,
    has_y: bool,
) -> list[str]:
    """Return a verdict on each re-ranker's constraints, the ranking's cost, and what is amiss.

    `lists` is the report's table. `n_swapped` rows follow a worse row that counts toward the same
    bounds. A `given` ranking was made elsewhere. Without y, nDCG is of the scores.
    """
    findings = [_verdict(check, len(lists)) for check in checks]
    if len(checks) > 1:
        each = enumerate(zip(checks, findings, strict=True), 1)
        findings = [f"Re-ranker {number}, {check.name}: {text}" for number, (check, text) in each]
    # A given ranking that is just the order of the scores has the best possible figures against
    # those scores, which would read as good news about its fairness.
    is_own_yardstick = given and cost.n_unchanged == len(lists)
    if not is_own_yardstick:
        findings.append(_underranking(cost, k))
    if has_y or not is_own_yardstick:
        findings.append(_quality(cost, lists, k, has_y))
    if cost.n_held:
        findings.append(
            f"{counted(cost.n_held, 'seat')} went to rows that already held an offer, and "
            f'{cost.n_new:,} to rows that held none. "Left the top" compares the result with the '
            "order of the scores, and not with those offers."
        )
    if n_swapped:
        rows = counted(n_swapped, "row")
        findings.append(f"WRONG: {rows} fell behind a row of the same group with a worse score.")
    if n_short := checks[-1].n_too_short:
        lists_are = f"{_of(n_short, len(lists)).capitalize()} {'is' if n_short == 1 else 'are'}"
        findings.append(f"{lists_are} too short for any bound to apply.")

    top = "" if k is None else f" in the top {k:,}"
    if cost.n_unchanged:
        subject = "The ranking follows the scores" if given else "The bounds changed nothing"
        where = f" in {_of(cost.n_unchanged, len(lists))}" if len(lists) > 1 else ""
        findings.append(f"{subject}{top}{where}.")
    return findings


def _verdict(check: CheckTally, n_lists: int) -> str:
    """Say whether the constraints hold, and where they first fail if they do not."""
    reason, *other_reasons = check.why_unchecked
    if reason and not other_reasons:
        return reason
    if not check.deepest:
        return f"No list fills a {check.span_name}, so nothing was checked."
    if check.miss is not None:
        counts, where = check.n_by_status, check.miss.text
        each = [
            text.format(_of(counts[one], n_lists)) for one, text in _OUTCOMES.items() if counts[one]
        ]
        if check.miss.quota is not None:
            # A quota may ask the same seats of all the lists in one piece, but not in the table.
            number, asked = check.miss.quota
            words = (f'"{clipped(one, 60)}"' for one in (asked, check.quotas[number].asked))
            where = where.replace(next(words), next(words))
        subject = check.subject if check.n_bounds == 1 else f"Some of {check.subject.lower()}"
        return f"{subject} {'. They '.join(each)}. The first miss is {where}"

    assert check.held is not None, "a piece with no miss says how the constraints held"
    text = f"{_all_of(check.subject, check.n_bounds)} are met in "
    if check.held.has_inner_spans:
        text += f"every {check.span_name} within "
    text += f"the top {check.deepest:,}"
    if n_lists > 1:
        n_checked = n_lists - check.n_too_short
        text += f", in {'all ' if n_checked == n_lists else ''}{counted(n_checked, 'list')}"
        if check.shallowest < check.deepest:
            text += " (shorter lists are checked less deep)"
    if (last := check.held.first_miss_below) == np.inf:
        return f"{text}."
    # The block algorithm goes on filling blocks below the top, though nobody asked it to.
    text += ". Nothing is required below that"
    if not check.held.is_avoidable_below:
        text += f". Lower ranks get the same shares until a group runs out, by rank {last:,}"
        text += " at the earliest" if n_lists > 1 else ""
    return f"{text}."


def _all_of(subject: str, number: int) -> str:
    """Count a subject such as "The quotas", as in "Both quotas" or "All four quotas"."""
    noun = subject.removeprefix("The ")
    if number < 3:
        return subject if number == 1 else f"Both {noun}"
    return f"All {_NUMBERS.get(number, number)} {noun}"


def _underranking(cost: Cost, k: int | None) -> str:
    """Give the underranking, the move of the row that it comes from, and the limit on it."""
    worst, before, after = cost.worst
    bound = f"the re-ranker's own bound of {cost.limit or 0:.3f}"
    text = f"Underranking is {'' if cost.is_known else 'at least '}{worst:.3f}"
    if cost.limit is not None and not cost.n_beyond:
        text += f", {'' if cost.is_known else 'and may be '}within {bound}"
    if not cost.is_known:
        text += ". Rows with no rank are taken to follow in order of score"
    elif worst > 1:
        among = "" if k is None else f"of the original top {k:,}, "
        text += f": {among}the row that lost most fell from rank {before:,} to {after:,}"
    if cost.n_beyond:
        rows = counted(cost.n_beyond, "row")
        text += f". WRONG: {rows} fell beyond {bound}"
    return f"{text}."


def _quality(cost: Cost, lists: pd.DataFrame, k: int | None, has_y: bool) -> str:
    """Count the rows that left the top k, and give the nDCG."""
    text = ""
    if cost.n_left:
        entered = "as many" if cost.n_entered == cost.n_left else f"{cost.n_entered:,}"
        text = f"{counted(cost.n_left, 'row')} left the top {k:,}, and {entered} entered. "
    by_score = "1"
    if has_y:
        by_score = f"{cost.ndcg_by_score / len(lists):.4f} and the best possible order 1"
    mean = f"{lists['ndcg'].mean():.4f}{' on average' if len(lists) > 1 else ''}"
    return f"{text}Quality (nDCG) is {mean}, where the order of the scores has {by_score}."


def _of(number: int, n_lists: int) -> str:
    return "the list" if n_lists == 1 else f"{number:,} of {n_lists:,} lists"
