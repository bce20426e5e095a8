"""Give each list a status: whether it met a re-ranker's constraints, and if not, why not.

- "met": the constraints hold as deep as they are promised.
- "exhausted": they fail, and the list has no row that would have helped.
- "limited": they fail because ``max_underranking`` came first.
- "broken": they fail although they could have been met, or a row fell further than promised.
"""

from dataclasses import dataclass

import numpy as np

from skfairrank._constraints._protocol import Constraints, Spans
from skfairrank._input._ranking import Ranking
from skfairrank._pipeline._trace import Stage
from skfairrank._utils._diagnostics import LimitOverrodeBounds
from skfairrank._utils._typing import BoolArray, IntArray
from skfairrank.inspection._audit_input import AuditInput

STATUSES = np.array(["met", "exhausted", "limited", "broken"], dtype=object)
MET, EXHAUSTED, LIMITED, BROKEN = range(4)


@dataclass(frozen=True)
class Check:
    """The result of checking the final ranking against one re-ranker's constraints.

    Attributes
    ----------
    stage : Stage
        That re-ranker and its input.
    spans : Spans
        The recount.
    fair_depth : int array
        By list, the last rank of the last span before the first that misses.
    status : int array
        By list, a position in `STATUSES`. A higher one is worse.
    """

    stage: Stage
    spans: Spans
    fair_depth: IntArray
    status: IntArray

    @property
    def constraints(self) -> Constraints:
        return self.stage.problem.constraints


def check_stages(data: AuditInput) -> tuple[list[Check], IntArray, BoolArray]:
    """Return each re-ranker's check, each list's worst status, and the rows that fell too far."""
    checks = [_check(stage, data.fair) for stage in data.stages]
    status = np.max([check.status for check in checks], axis=0)
    beyond = data.fair.rank > data.original.rank * ((data.limit or np.inf) * (1 + 1e-12))
    status[data.fair.count(beyond) > 0] = BROKEN
    return checks, status, beyond


def _check(stage: Stage, fair: Ranking) -> Check:
    constraints, rows, n_lists = stage.problem.constraints, stage.problem.rows, len(fair.sizes)
    if (too_few := fair.n_ranked < constraints.depth).any():
        raise ValueError(
            f"rank is missing below rank {fair.n_ranked[too_few].min():,} in some list, and the "
            f"bounds go down to rank {constraints.depth[too_few].max():,}. Keep the rows that have "
            "no rank, and set the re-ranker's k to the size of the shortlist."
        )
    spans = constraints.recount(fair, rows, stage.original)
    misses, promised = spans.missed.max(axis=1) > 0, spans.last <= constraints.depth[spans.query]
    status = np.where(spans.in_lists(misses & promised, n_lists), EXHAUSTED, MET)
    status[spans.in_lists(spans.avoidable & promised, n_lists)] = BROKEN

    has_limit = stage.problem.info.max_underranking is not None
    if status.any() and (has_limit or not constraints.recount_is_conclusive):
        # The re-ranker's own ranking shows what can be had, within the limit if there is one.
        own = constraints.recount(
            Ranking(stage.result.fair_rank, fair.queries), rows, stage.original
        )
        worse = constraints.worse_than(spans, own)
        status[worse] = BROKEN
        for diagnostic in stage.result.diagnostics:
            if isinstance(diagnostic, LimitOverrodeBounds):
                status[diagnostic.marked & (status != MET) & ~worse] = LIMITED
    return Check(stage, spans, _fair_depth(spans, misses, n_lists), status)


def _fair_depth(spans: Spans, misses: BoolArray, n_lists: int) -> IntArray:
    """Return, by list, the last rank of the spans that come before its first miss, or 0."""
    edges, missed = spans.query.searchsorted(np.arange(n_lists + 1)), np.flatnonzero(misses)
    next_miss = np.append(missed, len(misses))[missed.searchsorted(edges[:-1])]
    stops = np.minimum(next_miss, edges[1:])
    fair_depth, any_held = np.zeros(n_lists, dtype=np.int64), stops > edges[:-1]
    fair_depth[any_held] = spans.last[stops[any_held] - 1]
    return fair_depth
