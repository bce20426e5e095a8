"""What a reader of an audit should know, beyond whether the bounds held."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._table import Table
from skfairrank._pipeline._steps import searches_in
from skfairrank._utils import _diagnostics as short
from skfairrank._utils._messages import word
from skfairrank._utils._text import clipped, counted, group_name
from skfairrank._utils._typing import Array
from skfairrank.inspection._asked import shares_by_label
from skfairrank.inspection._audit_input import Observed
from skfairrank.model_selection._measures import Measures
from skfairrank.model_selection._refit import RefitWithin
from skfairrank.model_selection._scorer import KEYS, ranking_scorers
from skfairrank.scoring._folds import splits_by_row

_IN_THE_VERDICT = (short.Breach, short.TooShort, short.Limited, short.QuotasGaveWay)


def other_ranking(seen: Observed, X: Any) -> list[str]:
    """Say so if X came with a ranking that is not the one audited."""
    if seen.given or seen.trace.stages[0].reranker.score_col == "fair_rank":
        return []
    if "fair_rank" not in list(getattr(X, "column_names", getattr(X, "columns", []))):
        return []
    table = Table(X)
    held = table.column((table.names or []).index("fair_rank")).values
    numbers = pd.to_numeric(pd.Series(held), errors="coerce").to_numpy(float, na_value=np.nan)
    if len(numbers) != len(seen.fair.rank) or not (
        n_rows := int((numbers != seen.fair.rank).sum())
    ):
        return []
    return [
        f"X has a fair_rank of its own, which differs in {counted(n_rows, 'row')} from the ranking "
        "that was made and audited here. To audit that one, pass rank='fair_rank'."
    ]


def search_limits(seen: Observed, estimator: Any, y: Any) -> list[str]:
    """Measure this ranking against the limits by which a search chose its parameters."""
    findings = []
    for search in searches_in(estimator):
        rule, scorers = search.refit, ranking_scorers(search).values()
        for name, limit in rule.limits.items() if isinstance(rule, RefitWithin) else ():
            metric = name[4:]
            scorer = next((one for one in scorers if metric in one.names), None)
            if scorer is None or (metric == "ndcg" and y is None and scorer.relevance != "score"):
                continue
            scores = replace(scorer, metrics=metric).measure(Measures(seen.trace, seen.fair, y))
            if rule.excess(name, value := abs(scores[KEYS[metric]])) > 0:
                way_out = " To make it a promise, set max_underranking on the re-ranker."
                findings.append(
                    f"The search's limit {name}={limit:g} is broken on this data, at {value:.3f}: "
                    f"it held only on average over the folds.{way_out * (metric == 'underranking')}"
                )
    return findings


def others(seen: Observed, estimator: Any, k: int | None) -> list[str]:
    shortfalls = seen.trace.misreadings()
    cvs = [getattr(search, "cv", ()) for search in searches_in(estimator)]
    if len(seen.rows.queries) > 1 and any(map(splits_by_row, cvs)):
        shortfalls.append(short.ListsCut())
    for stage in [] if seen.given else seen.trace.stages:
        shortfalls += [s for s in stage.result.shortfalls if not isinstance(s, _IN_THE_VERDICT)]
    findings = _rounding(seen) + _ties(seen, k) + [clipped(word(one), 280) for one in shortfalls]
    if n_skipped := len(seen.trace.stages) - len(seen.stages):
        findings.append(f"Not checked: {counted(n_skipped, 're-ranker')} that ranked other lists.")
    return findings


def _rounding(seen: Observed) -> list[str]:
    """Name the bound whose share in force is furthest from the share asked, if that is notable."""
    worst, n_moved = (0.0, ""), 0
    for stage in seen.stages:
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


def _ties(seen: Observed, k: int | None) -> list[str]:
    """Find equal scores that the cut-off parts, with an earlier row in and a later one out."""
    by_score = seen.original.rows
    if (runs := seen.trace.origin.problem.rows.tied(by_score)) is None:
        return []
    is_in = seen.fair.top(k)
    # A run is contested as a whole where the first row is left out. Further down, only rows that
    # count toward the same bounds as one that was lifted had a chance.
    first_out = ~is_in & (seen.original.running(~is_in)[seen.original.slot] == 1)
    alike = pd.factorize(_kinds(seen) * len(runs) + runs)[0]
    contests = np.where(np.isin(runs, runs[first_out]), runs, len(runs) + alike)
    rows = by_score[np.argsort(contests[by_score], kind="stable")]
    above, below = rows[:-1], rows[1:]
    same = contests[above] == contests[below]
    tied = np.isin(contests, contests[above[same & is_in[above] & ~is_in[below]]])
    if not tied.any():
        return []
    n_lists = np.count_nonzero(seen.fair.count(tied))
    where = f" in {counted(n_lists, 'list')}" if len(seen.fair.sizes) > 1 else ""
    text = (
        f"At the cut-off{where}, {counted(int(tied.sum()), 'row')} tied in score for "
        f"{counted(int((tied & is_in).sum()), 'seat')}"
    )
    if seen.given and (same & ~is_in[above] & is_in[below]).any():
        return [f"{text}, so something other than the score decided."]
    return [
        f"{text}, and row order decided.{' Set tie_col to decide by a rule.' * (not seen.given)}"
    ]


def _kinds(seen: Observed) -> Array:
    """Number the rows so that those which count toward the same bounds have the same number."""
    problem = seen.trace.last.problem
    if not problem.terms.by_quota:
        return problem.asked.bounds.encode(seen.rows.labels).astype(np.int64)
    kinds = np.zeros(len(seen.rows), dtype=np.int64)
    for demand in problem.asked.demands:
        if demand.owners is None:
            kinds = pd.factorize(kinds * (len(demand.lower) + 1) + demand.cells + 1)[0]
    return kinds
