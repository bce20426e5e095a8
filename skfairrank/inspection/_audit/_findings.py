"""Put the `Facts` in plain words.

A *finding* is a function that yields a sentence if it has something to say, and is listed in
`FINDINGS`. Its name is its id, by which a test can ask for it: ``report._said("ties")``.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import bdtr

from skfairrank._policy._shares import AdjustedCounts
from skfairrank._utils import _diagnostics
from skfairrank._utils._text import clipped, column_name, counted, group_in_words
from skfairrank._utils._typing import IntArray
from skfairrank.inspection._audit._facts import Facts, SearchLimit
from skfairrank.inspection._audit._groups import Asked, Floors, in_group
from skfairrank.inspection._audit._status import LIMIT, LIMITED, NEEDLESS, TOO_FEW, UNKNOWN
from skfairrank.model_selection._measures import METRICS, mean
from skfairrank.model_selection._refit import limited_figure

# How the verdict gives a cause of a miss. These come first, and any other follows "because".
_OUTCOMES = {
    NEEDLESS: "are NOT MET in {}, although another order would do better",
    LIMIT: f"are not met in {{}}, because {LIMIT}",
    TOO_FEW: f"cannot be met in {{}}, because {TOO_FEW}",
    UNKNOWN: "are not met in {}",
}
_SAID_ALREADY = (
    AdjustedCounts,
    _diagnostics.BoundViolated,
    _diagnostics.TooShort,
    _diagnostics.LimitOverrodeBounds,
    _diagnostics.QuotasMissed,
)
_NUMBERS = {3: "three", 4: "four", 5: "five", 6: "six", 7: "seven", 8: "eight", 9: "nine"}
_UNLIKELY = 0.05  # the chance below which too few lists keep a limit
_MOST_SHUT_OUT = 2  # how many combinations with no seat get a sentence of their own


def verdict(facts: Facts) -> Iterator[str]:
    """Say whether each re-ranker's constraints hold, and where they first fail if they do not."""
    by_reranker = facts.checks.groupby(level=0)
    for number, checks in by_reranker:
        (_, span), reasons = checks["names"].iloc[0], set(checks["asks_nothing"])
        if "" not in reasons:
            text = reasons.pop()
        elif not any(checks["depths"]):
            text = f"No list fills a {span}, so nothing was checked."
        else:
            text = _not_met(facts, checks) if any(checks["miss"]) else _met(facts, checks)
        n_seats, n_lists = np.sum(list(checks["n_empty"]), axis=0)
        if n_seats:
            where = f" in {_of(n_lists, facts)}" if facts.n_lists > 1 else ""
            text = text if any(checks["miss"]) else f"Apart from that, {_lower(text)}"
            text = f"{counted(n_seats, 'seat')} stayed empty{where}. {text}"
        who = f"Re-ranker {number + 1}, {checks['name'].iloc[0]}: " if len(by_reranker) > 1 else ""
        yield who + text


def _not_met(facts: Facts, checks: pd.DataFrame) -> str:
    counts, (subject, _) = sum(checks["n_by_cause"], Counter[str]()), checks["names"].iloc[0]
    others = sorted(counts.keys() - _OUTCOMES.keys())
    outcomes = _OUTCOMES | {cause: f"are not met in {{}}, because {cause}" for cause in others}
    each = [text.format(_of(counts[one], facts)) for one, text in outcomes.items() if counts[one]]
    subject = subject if checks["n_bounds"].iloc[0] == 1 else f"Some of {_lower(subject)}"
    (least, *_), query, miss = min(filter(None, checks["miss"]), key=lambda one: one[0])
    what = miss.what if -least == LIMITED else miss.what + miss.remedy
    if miss.quota is not None:
        asked = facts.quotas["asked"].to_dict()[checks.index[0], miss.quota]
        what = f'where "{clipped(asked, 60)}" {what}'
    return f"{subject} {'. They '.join(each)}. The first miss is {miss.ranks}{query}, {what}"


def _met(facts: Facts, checks: pd.DataFrame) -> str:
    (subject, span), n_bounds = checks["names"].iloc[0], checks["n_bounds"].iloc[0]
    if n_bounds > 1:
        number = "Both" if n_bounds == 2 else f"All {_NUMBERS.get(n_bounds, n_bounds)}"
        subject = f"{number} {subject.removeprefix('The ')}"
    within = f"every {span} within " if any(checks["has_inner_spans"]) else ""
    depths, n_lists = set().union(*checks["depths"]), facts.n_lists
    text = f"{subject} are met in {within}the top {max(depths):,}"
    if n_lists > 1:
        n_checked = n_lists - sum(checks["n_too_short"])
        text += f", in {'all ' if n_checked == n_lists else ''}{counted(n_checked, 'list')}"
        text += " (shorter lists are checked less deep)" if len(depths) > 1 else ""
    if (last := min(checks["first_miss_at"])) == np.inf:
        return f"{text}."
    # The block algorithm goes on filling blocks below the top, though nobody asked it to.
    text += ". Nothing is required below that"
    if not any(checks["is_avoidable"]):
        text += f". Lower ranks get the same shares until a group runs out, by rank {last:,}"
        text += " at the earliest" if n_lists > 1 else ""
    return f"{text}."


def underranking(facts: Facts) -> Iterator[str]:
    """Give the underranking, the move of the row that it comes from, and the limit on it."""
    if _is_own_yardstick(facts):
        return
    (worst, before, after), n_beyond = facts.worst, facts.totals["n_beyond"]
    is_known = not facts.totals["n_unranked"]
    bound = f"the re-ranker's own bound of {facts.limit or 0:.3f}"
    text = f"Underranking is {'' if is_known else 'at least '}{worst:.3f}"
    if facts.limit is not None and not n_beyond:
        text += f", {'' if is_known else 'and may be '}within {bound}"
    if not is_known:
        text += ". Rows with no rank are taken to follow in order of score"
    elif worst > 1:
        among = "" if facts.k is None else f"of the original top {facts.k:,}, "
        text += f": {among}the row that lost most fell from rank {before:,} to {after:,}"
    if n_beyond:
        text += f". WRONG: {counted(n_beyond, 'row')} fell beyond {bound}"
    yield f"{text}."


def quality(facts: Facts) -> Iterator[str]:
    """Count the rows that left the top k, and give the nDCG."""
    if _is_own_yardstick(facts) and not facts.has_y:
        return
    text, by_score = "", "1"
    if n_left := facts.moved["has_left"].sum():
        n_entered = len(facts.moved) - n_left
        entered = "as many" if n_entered == n_left else f"{n_entered:,}"
        text = f"{counted(n_left, 'row')} left the top {facts.k:,}, and {entered} entered. "
    if facts.has_y:
        by_score = f"{facts.lists['ndcg_before'].mean():.4f} and the best possible order 1"
    ndcg = f"{facts.lists['ndcg'].mean():.4f}{' on average' if facts.n_lists > 1 else ''}"
    yield f"{text}Quality (nDCG) is {ndcg}, where the order of the scores has {by_score}."


def held(facts: Facts) -> Iterator[str]:
    """Count the seats of rows that hold an earlier offer."""
    if n_held := facts.totals["n_held"]:
        yield (
            f"{counted(n_held, 'seat')} went to rows that already held an offer, and "
            f'{facts.totals["n_after"] - n_held:,} to rows that held none. "Left the top" compares '
            "the result with the order of the scores, and not with those offers."
        )


def swapped(facts: Facts) -> Iterator[str]:
    """Count the rows that a re-ranker put out of order within their group."""
    if n_swapped := facts.totals["n_swapped"]:
        rows = counted(n_swapped, "row")
        yield f"WRONG: {rows} fell behind a row of the same group with a worse score."


def too_short(facts: Facts) -> Iterator[str]:
    """Count the lists that end before the last re-ranker's first span does."""
    if n_short := sum(facts.checks["n_too_short"].loc[[facts.checks.index[-1]]]):
        lists_are = f"{_of(n_short, facts).capitalize()} {'is' if n_short == 1 else 'are'}"
        yield f"{lists_are} too short for any bound to apply."


def unchanged(facts: Facts) -> Iterator[str]:
    """Count the lists whose top k is that of the scores."""
    if n_unchanged := facts.totals["n_unchanged"]:
        subject = "The ranking follows the scores" if facts.given else "The bounds changed nothing"
        top = "" if facts.k is None else f" in the top {facts.k:,}"
        yield f"{subject}{top}{f' in {_of(n_unchanged, facts)}' if facts.n_lists > 1 else ''}."


def shut_out(facts: Facts) -> Iterator[str]:
    """Name the combinations that got none of a group's seats, though their scores earned some."""
    if (table := facts.combinations) is None or facts.floors is None:
        return
    floors, codes, found = Floors.of(facts.asked), table.index.to_frame().to_numpy(), []
    columns, has_seat = [facts.asked[n] for n in floors.attributes], table["n_after"].to_numpy() > 0
    for number, (level, members) in enumerate(floors.groups):
        n_by_score, total = table[number].to_numpy(), facts.floors["n_seats"][number]
        is_member = in_group(codes[:, level], columns[level].names, members)
        group = clipped(group_in_words(columns[level].column, list(members)), 48)
        winners, obvious = codes[is_member & has_seat], level if len(members) == 1 else None
        for lost in np.flatnonzero(is_member & ~has_seat & (n_by_score > 0)):
            loser = _combination(columns, codes[lost], obvious)
            text = f"None of the {total:,} seats for {group} went to rows with {loser}."
            if len(winners) == 1 or total == 1:
                seats = f"All {total:,} seats" if total > 1 else "The one seat"
                winner = _combination(columns, winners[0], obvious)
                text = f"{seats} for {group} went to rows with {winner}, and none to rows with "
                text += f"{loser}."
            text += f" Had the group's seats gone to its best scores, rows with {loser} would have"
            found.append((n_by_score[lost], f"{text} had {n_by_score[lost]:,}."))
    sentences = [text for _, text in sorted(found, reverse=True)[:_MOST_SHUT_OUT]]
    if (n_more := len(found) - _MOST_SHUT_OUT) > 0:
        sentences[-1] += f" The intersections show {counted(n_more, 'more such case')}."
    yield from sentences


def _combination(columns: list[Asked], codes: IntArray, obvious: int | None) -> str:
    """Name a combination of label codes, but for the column whose label is `obvious`."""
    parts = []
    for number, (one, code) in enumerate(zip(columns, codes, strict=True)):
        if code == len(one.names):
            parts.append(f"no {column_name(one.column)}")
        elif number != obvious:
            parts.append(group_in_words(one.column, [one.names[code]]))
    return clipped(" and ".join(parts), 48)


def other_ranking(facts: Facts) -> Iterator[str]:
    """Note a fair_rank column in X, which the user probably meant to audit."""
    if facts.n_stale:
        yield (
            f"X has a fair_rank of its own, which differs in {counted(facts.n_stale, 'row')} from "
            "the ranking that was made and audited here. To audit that one, pass rank='fair_rank'."
        )


def search_limits(facts: Facts) -> Iterator[str]:
    """Name each limit that a search chose by, and that this data breaks."""
    judged = (_judged(limit, facts) for limit in facts.search_limits)
    yield from (text for is_broken, text in judged if is_broken)


def search_coverage(facts: Facts) -> Iterator[str]:
    """Say in how many lists each other limit holds, if the search asked that of only most lists."""
    judged = (_judged(limit, facts) for limit in facts.search_limits)
    yield from (text for is_broken, text in judged if text and not is_broken)


def _judged(limit: SearchLimit, facts: Facts) -> tuple[bool, str]:
    """Tell whether a search's limit is broken, and return a sentence if there is one to say."""
    (rule, name, scorer, values), figure = limit, limited_figure(limit.name)
    text, n_lists = f"The search's limit {name}={rule.limits[name]:g}", facts.n_lists
    hint = " To make it a promise, set max_underranking on the re-ranker."
    hint = hint if figure.metric == "underranking" else ""
    if (coverage := scorer.share_of_lists) is None or not figure.part:
        combine = METRICS[figure.metric].combine
        if scorer.list_size and figure.part:  # the search took the mean of the lists that it drew
            combine = mean
        if not rule.excess(name, value := combine(values, np.ones(n_lists))):
            return False, ""
        text += f" is broken on this data, at {value:.3f}: it held only on average over the folds."
        return True, text + hint
    n_kept = int((rule.excess(name, np.concatenate(values)) == 0).sum())
    if n_lists == 1:
        text += f" {'holds' if n_kept else 'does not hold'} in this list, at {values[0][0]:.3f}."
    else:
        text += f" holds in {_of(n_kept, facts)} ({100 * n_kept // n_lists}%)."
    size = f" of {scorer.list_size:,} rows" if scorer.list_size else ""
    text += f" The search chose it to hold in {100 * coverage:.4g}% of lists{size}"
    if bdtr(n_kept, n_lists, coverage) < _UNLIKELY:
        return True, f"{text}, and this is too few to be chance.{hint}"
    return False, f"{text}."


def no_relevant_rows(facts: Facts) -> Iterator[str]:
    """Count the lists whose nDCG is 0 only because nothing in them is relevant."""
    if not facts.has_y or (has_relevant := facts.lists["has_relevant"]).all():
        return
    if (n_empty := int((~has_relevant).sum())) == facts.n_lists:
        yield "No row is relevant (y is 0 throughout), so nDCG is 0 for any ranking."
    else:
        yield (
            f"{_of(n_empty, facts)} {'has' if n_empty == 1 else 'have'} no relevant row. Such a "
            "list counts as nDCG 0 in any order. The mean of the rest is "
            f"{facts.lists['ndcg'][has_relevant].mean():.4f}."
        )


def top_k_share(facts: Facts) -> Iterator[str]:
    """Say where the top k misses its share, although its blocks or windows meet their counts."""
    yield from (one.message() for one in facts.diagnostics if isinstance(one, AdjustedCounts))
    for _, checks in facts.checks.groupby(level=0):
        if misses := list(filter(None, checks["top_k_misses"])):
            n_missed, (_, opening, first) = sum(one[0] for one in misses), misses[0]
            where = f" in {_of(n_missed, facts)}. In the first" if facts.n_lists > 1 else ""
            yield f"{opening}{where}: {first}"


def rounding(facts: Facts) -> Iterator[str]:
    """Name the bound whose share in force is furthest from the share asked, if that is notable."""
    worst, n_moved = (0.0, ""), 0
    for one in facts.asked:
        asked, enforced = one.shares[:, ::2], one.shares[:, 1::2]
        moved = np.nan_to_num(np.abs(enforced - asked))
        moved[~(moved > np.minimum(0.005, asked / 4) + 1e-9)] = 0
        for members in one.pools:  # a pool's labels have one bound between them
            moved[[code for code, name in enumerate(one.names) if name in members][1:]] = 0
        n_moved += int(np.count_nonzero(moved))
        moved = moved.round(12)  # so that no rounding error in a mean decides between equals
        code, side = np.unravel_index(moved.argmax(), moved.shape)
        if moved[code, side]:
            group = group_in_words(one.column, one.group_of(one.names[code]))
            bound = f"{('floor', 'cap')[side]} on {clipped(group)}"
            text = (
                f"Rounding to whole seats makes the {bound}"
                if one.only_rounds
                else f"In seats, the re-ranker's {bound} comes to"
            )
            text += f" {enforced[code, side]:.1%}, and not the {asked[code, side]:.1%} that you "
            text += "asked for, delta included"
            worst = max(worst, (moved[code, side], text))
    if n_moved:
        means = " (means over the lists)" if facts.n_lists > 1 else ""
        more = f" The two also differ for {counted(n_moved - 1, 'other bound')}."
        yield f"{worst[1]}{means}.{more if n_moved > 1 else ''}"


def ties(facts: Facts) -> Iterator[str]:
    """Say how many rows tied at the cut-off, and what decided between them."""
    if not (totals := facts.totals)["n_tied"]:
        return
    where = f" in {counted(totals['n_tied_lists'], 'list')}" if facts.n_lists > 1 else ""
    cutoff, rows = "the cut-off", counted(totals["n_tied"], "row")
    if totals["n_cutoffs"] > totals["n_tied_lists"]:
        cutoff, rows = f"{totals['n_cutoffs']:,} different cut-offs", f"{rows} in all"
    text = f"At {cutoff}{where}, {rows} tied in score for {counted(totals['n_tied_seats'], 'seat')}"
    tie_col = f"tie_col ({clipped(column_name(facts.tie_col))})"
    if facts.given and totals["against_order"]:
        yield f"{text}, so something other than the score decided."
    elif facts.given:  # what decided is not known
        order = "row order" if facts.tie_col is None else f"the order of {tie_col}"
        yield f"{text}, which went in {order}."
    elif facts.tie_col is None:
        yield f"{text}, and row order decided. Set tie_col to decide by a rule."
    elif n_left := totals["n_still_tied"]:
        yield f"{text}. Of those, {n_left:,} tied in {tie_col} too, and row order decided."
    else:
        yield f"{text}, and {tie_col} decided."


def warnings(facts: Facts) -> Iterator[str]:
    """Repeat the warnings that no other finding covers."""
    found = (one for one in facts.diagnostics if not isinstance(one, _SAID_ALREADY))
    yield from (clipped(one.message(), 280) for one in found)


def skipped(facts: Facts) -> Iterator[str]:
    """Count the re-rankers of a Pipeline whose bounds cannot be checked on the final lists."""
    if facts.n_skipped:
        yield (
            f"This audit skips {counted(facts.n_skipped, 're-ranker')} of the Pipeline, whose "
            "lists are not those of the last one."
        )


# In the order of the report.
FINDINGS = [
    verdict,
    underranking,
    quality,
    held,
    swapped,
    too_short,
    unchanged,
    shut_out,
    other_ranking,
    search_limits,
    search_coverage,
    no_relevant_rows,
    top_k_share,
    rounding,
    ties,
    warnings,
    skipped,
]

# The title ends with "but" and the first of these whose finding was made.
CAVEATS = {
    "other_ranking": "not X's own fair_rank",
    "search_limits": "outside the search's limits",
    "top_k_share": "the top k misses its share",
}


def obstacles(facts: Facts) -> list[str]:
    """Name what kept the lists from their bounds, for the title's "met as far as ... allow"."""
    held_seats = _diagnostics.HeldRowsTookSeats.cause
    names = {TOO_FEW: "the rows", held_seats: "the held seats", LIMIT: "the limit"}
    found = {names.get(one, "the rows left") for one in sum(facts.checks["n_by_cause"], Counter())}
    return sorted(found, key=lambda name: (name == "the limit", name))


def _is_own_yardstick(facts: Facts) -> bool:
    """Tell whether a given ranking is just the order of the scores.

    It then has the best possible figures against those scores, which would read as good news about
    its fairness.
    """
    return facts.given and facts.worst[0] == 1


def _of(number: int, facts: Facts) -> str:
    return "the list" if facts.n_lists == 1 else f"{number:,} of {facts.n_lists:,} lists"


def _lower(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]
