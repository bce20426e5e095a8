"""Say of each list whether it met one re-ranker's bounds, and if not, whether it could have."""

from dataclasses import dataclass

import numpy as np

from skfairrank._input._ranking import Ranking
from skfairrank._pipeline._trace import Stage
from skfairrank._utils._diagnostics import LimitOverrodeBounds
from skfairrank._utils._typing import Array
from skfairrank.inspection._audit_input import AuditInput
from skfairrank.inspection._recount import Spans, recount_groups, recount_quotas

STATUSES = np.array(["met", "exhausted", "limited", "broken"], dtype=object)
MET, EXHAUSTED, LIMITED, BROKEN = range(4)


@dataclass(frozen=True)
class Check:
    """One stage's bounds on the ranking. The arrays go by list."""

    stage: Stage
    spans: Spans
    fair_depth: Array
    required_depth: Array
    status: Array

    @property
    def by_quota(self) -> bool:
        return self.stage.problem.info.by_quota


def check_stages(data: AuditInput) -> tuple[list[Check], Array, Array]:
    """Return each stage's check, each list's worst status, and the rows past the limit."""
    checks = [_check(stage, data.fair) for stage in data.stages]
    status = np.max([check.status for check in checks], axis=0)
    beyond = data.fair.rank > data.original.rank * ((data.limit or np.inf) * (1 + 1e-12))
    status[data.fair.count(beyond) > 0] = BROKEN
    return checks, status, beyond


def _check(stage: Stage, fair: Ranking) -> Check:
    problem = stage.problem
    by_quota, n_lists = problem.info.by_quota, len(fair.sizes)
    required = problem.constraints.depth if by_quota else problem.constraints.count_bounds.depth
    if (short := fair.n_ranked < required).any():
        raise ValueError(
            f"rank is missing below rank {fair.n_ranked[short].min():,} in some list, and the "
            f"bounds go down to rank {required[short].max():,}. Keep the rows that have no rank, "
            "and set the re-ranker's k to the size of the shortlist."
        )

    def recount(ranking: Ranking) -> Spans:
        if by_quota:
            return recount_quotas(ranking, problem.constraints)
        depth = fair.n_ranked if problem.constraints.to_the_end else required
        return recount_groups(ranking, problem.rows.labels, problem.constraints, depth)

    def in_lists(marked: Array) -> Array:
        return np.bincount(spans.query[marked], minlength=n_lists) > 0

    spans = recount(fair)
    misses, promised = spans.missed.max(axis=1) > 0, spans.last <= required[spans.query]
    # Each list's spans hold up to its first miss, or else to their end.
    edges, missed = spans.query.searchsorted(np.arange(n_lists + 1)), np.flatnonzero(misses)
    stops = np.minimum(np.append(missed, len(misses))[missed.searchsorted(edges[:-1])], edges[1:])
    fair_depth, held = np.zeros(n_lists, dtype=np.int64), stops > edges[:-1]
    fair_depth[held] = spans.last[stops[held] - 1]

    status = np.where(in_lists(misses & promised), EXHAUSTED, MET)
    status[in_lists(spans.avoidable & promised)] = BROKEN
    # Whether quotas or a limit stood in the way takes a ranking to tell. The re-ranker's own does
    # as well as any can, so a list that misses by no more than that one is not at fault.
    if status.any() and (by_quota or problem.info.max_underranking is not None):
        result = stage.result
        own = recount(Ranking(result.fair_rank, fair.queries))
        if by_quota:
            worse = np.zeros((n_lists, spans.short.shape[1]), dtype=np.int64)
            np.add.at(worse, spans.query, spans.missed - own.missed)
            no_worse = (status != MET) & (worse.max(axis=1) <= 0)
            status[no_worse] = EXHAUSTED
        else:
            worse = spans.avoidable & promised & (spans.missed > own.missed)[:, 0]
            no_worse = (status != MET) & ~in_lists(worse)
        for diagnostic in result.diagnostics:
            if isinstance(diagnostic, LimitOverrodeBounds):
                status[no_worse & diagnostic.marked] = LIMITED
    return Check(stage, spans, fair_depth, required, status)
