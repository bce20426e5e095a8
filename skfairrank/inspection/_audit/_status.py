"""Give each list a status: whether it met a re-ranker's constraints, and if not, why not.

- "met": the constraints hold as deep as they are promised.
- "exhausted": they fail, and no row that was left could have taken a seat and helped.
- "limited": they fail because ``max_underranking`` came first.
- "broken": they fail although they could have been met, or a row fell further than promised.
"""

from dataclasses import dataclass

import numpy as np

from skfairrank._input._ranking import Ranking
from skfairrank._pipeline._trace import Stage
from skfairrank._policy._shares import ShareConstraints
from skfairrank._policy._spacing import SpacingConstraints
from skfairrank._quota._constraints import QuotaConstraints
from skfairrank._quota._reserves import ReserveConstraints
from skfairrank._result import Problem
from skfairrank._utils._diagnostics import (
    EarlierPagesTookRows,
    LimitOverrodeBounds,
    QuotasGaveWay,
    QuotasMissed,
)
from skfairrank._utils._typing import BoolArray, IntArray
from skfairrank.inspection._audit._checker import Checker, Spans
from skfairrank.inspection._audit._input import AuditInput
from skfairrank.inspection._audit._padding import PaddedRanking
from skfairrank.inspection._audit._quotas import QuotaChecker
from skfairrank.inspection._audit._reserves import ReserveChecker
from skfairrank.inspection._audit._shares import ShareChecker, SpacingChecker

STATUSES = np.array(["met", "exhausted", "limited", "broken"], dtype=object)
MET, EXHAUSTED, LIMITED, BROKEN = range(4)
NEEDLESS, UNKNOWN = "needless", "unknown"
# The other causes of a miss, in words that follow "because". Quotas have more, in `QuotasMissed`.
LIMIT, TOO_FEW = "max_underranking takes priority", QuotasGaveWay.cause
USED_UP = "higher ranks used up the suitable rows"

_CHECKERS: dict[type, type[Checker]] = {
    ShareConstraints: ShareChecker,
    SpacingConstraints: SpacingChecker,
    QuotaConstraints: QuotaChecker,
    ReserveConstraints: ReserveChecker,
}


def checker_of(problem: Problem) -> Checker:
    """Return the checker for a problem's kind of constraints."""
    return _CHECKERS[type(problem.constraints)](problem.constraints, problem.rows, problem.info)


@dataclass(frozen=True)
class Check:
    """The result of checking the final ranking against one re-ranker's constraints.

    Attributes
    ----------
    stage : Stage
        That re-ranker and its input.
    checker : Checker
    spans : Spans
        The recount.
    status : int array
        By list, a position in `STATUSES`. A higher one is worse.
    """

    stage: Stage
    checker: Checker
    spans: Spans
    status: IntArray

    def causes(self, is_beyond: BoolArray) -> dict[str, BoolArray]:
        """Mark the lists that miss by the cause, which for some is NEEDLESS or UNKNOWN.

        `is_beyond` marks the lists that break the limit on underranking, and cannot plead it.
        """
        status, spans = self.status, self.spans
        causes = {NEEDLESS: status == BROKEN, LIMIT: (status == LIMITED) & ~is_beyond}
        exhausted = status == EXHAUSTED
        if exhausted.any() and (lacks_rows := self.checker.lacks_rows()) is not None:
            causes |= {TOO_FEW: exhausted & lacks_rows, USED_UP: exhausted & ~lacks_rows}
        elif exhausted.any():
            # Only ranking again shows why a quota is missed, and the re-ranker has done that.
            for one in self.stage.result.diagnostics:
                if isinstance(one, QuotasMissed):
                    causes[one.cause] = exhausted & one.marked
                if isinstance(one, EarlierPagesTookRows):
                    # A ranking made elsewhere may have spread those rows better.
                    first_page = spans.missed[spans.query.searchsorted(spans.query)]
                    only_later = ((spans.missed > 0) & (first_page == 0)).any(axis=1)
                    causes[one.cause] &= spans.in_lists(only_later, len(status))
        return causes | {UNKNOWN: (status != MET) & ~np.any([*causes.values()], axis=0)}

    def fair_depth(self) -> IntArray:
        """Return, by list, the last rank of the spans that come before its first miss, or 0."""
        spans, n_lists = self.spans, len(self.status)
        edges, missed = (
            spans.query.searchsorted(np.arange(n_lists + 1)),
            np.flatnonzero(spans.misses),
        )
        next_miss = np.append(missed, len(spans.last))[missed.searchsorted(edges[:-1])]
        stops = np.minimum(next_miss, edges[1:])
        return np.where(stops > edges[:-1], np.append(0, spans.last)[stops], 0)


def check_stages(data: AuditInput) -> tuple[list[Check], IntArray, BoolArray]:
    """Return each re-ranker's check, each list's worst status, and the rows that fell too far."""
    checks = [_check(stage, data.fair) for stage in data.stages]
    status = np.max([check.status for check in checks], axis=0)
    beyond = data.fair.rank > data.original.rank * ((data.limit or np.inf) * (1 + 1e-12))
    status[data.fair.count(beyond) > 0] = BROKEN
    return checks, status, beyond


def _check(stage: Stage, fair: Ranking) -> Check:
    checker, depth = checker_of(stage.problem), stage.problem.constraints.depth
    if (too_few := fair.n_ranked < np.minimum(depth, fair.sizes)).any():
        raise ValueError(
            f"rank is missing below rank {fair.n_ranked[too_few].min():,} in some list, and the "
            f"bounds go down to rank {depth[too_few].max():,}. Keep the rows that have "
            "no rank, and set the re-ranker's k to the size of the shortlist."
        )
    spans = checker.recount(fair, stage.original)
    promised = spans.last <= depth[spans.query]
    status = np.where(spans.in_lists(spans.misses & promised, len(depth)), EXHAUSTED, MET)
    status[spans.in_lists(spans.avoidable & promised, len(depth))] = BROKEN

    has_limit = stage.problem.info.max_underranking is not None
    if status.any() and (has_limit or not checker.recount_is_conclusive):
        # The re-ranker's own ranking shows what can be had, within the limit if there is one.
        padded = fair.reference if isinstance(fair, PaddedRanking) else None
        own = padded or Ranking(stage.result.fair_rank, fair.queries)
        worse = checker.worse_than(spans, checker.recount(own, stage.original))
        status[worse] = BROKEN
        for diagnostic in stage.result.diagnostics:
            if isinstance(diagnostic, LimitOverrodeBounds):
                status[diagnostic.marked & (status != MET) & ~worse] = LIMITED
    return Check(stage, checker, spans, status)
