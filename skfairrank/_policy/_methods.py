"""The four algorithms for share bounds, each as a `Method` with its own claims about pruning."""

import math

import numpy as np

from skfairrank._algorithms._assignment import assign_lists
from skfairrank._algorithms._block import block_order
from skfairrank._algorithms._lists import Lists
from skfairrank._algorithms._merge import merge_order
from skfairrank._algorithms._optimal._bisection import deadline_order
from skfairrank._algorithms._optimal._milp import solve
from skfairrank._algorithms._solver import OutOfTime
from skfairrank._constraints._count_bounds import CountBounds
from skfairrank._constraints._relax import group_sizes, relax_to_group_sizes
from skfairrank._constraints._spans import SpanRule
from skfairrank._input._params import check_positive
from skfairrank._policy._base import Policy
from skfairrank._policy._shares import Method, OrderResult, SharePolicy
from skfairrank._utils._diagnostics import OptimumAboveLimit, Unproven
from skfairrank._utils._typing import Array, IntArray

MAX_K = 10_000  # for the least underranking
MAX_K_WITH_SOLVER = 2000


def check_max_depth(owner: str, k: int | None, depth: int, limit: int, case: str) -> None:
    """Refuse to constrain more than `limit` ranks. `case` says when that limit applies."""
    if depth > limit:
        raise ValueError(
            f"With {case}, {owner} takes k up to {limit:,}, and this would constrain {depth:,} "
            f"ranks (k={k}). Lower k, or use FairReRanker, which takes lists of any length."
        )


def own_k_and_one(policy: Policy, k: int) -> int | None:
    """Return the candidates of an optimum, which is over the own k however few ranks are returned.

    One more item is kept because the best item left out counts toward the underranking.
    """
    return policy.info.k and max(policy.info.k, k) + 1


def own_k_plus_k(policy: Policy, k: int) -> int | None:
    """Return the last rank of the top k, where rows below the own k keep their original order."""
    return policy.info.k and policy.info.k + k


# FairReRanker.


def _block_size(policy: SharePolicy) -> int:
    assert isinstance(policy.rule, SpanRule)
    return policy.rule.size


def _block_candidates(policy: SharePolicy, k: int) -> int:
    size = _block_size(policy)
    full_blocks = -(-k // size) * size
    # The top k lies in the first `full_blocks` ranks. The items dealt to those blocks are among
    # the best so many of the whole list, so pruning leaves them in their positions. The other
    # seats go to the best items left of each group, of which the blocks can take no more.
    # Past the re-ranker's own k, a block that runs out of rows ends early. So if the k asked for
    # lies there, its block may begin anywhere, and end as late as k + size.
    return full_blocks if full_blocks - size < (policy.info.k or 0) else k + size


def _block_last_rank(policy: SharePolicy, k: int) -> int:
    size, bound = _block_size(policy), policy.info.underranking_bound
    assert bound is not None
    return max(math.ceil(bound * k), -(-(policy.info.k or 0) // size) * size)


BLOCKS = Method(
    order=lambda policy, lists, bounds, *scores: OrderResult(block_order(lists, bounds)),
    n_candidates=_block_candidates,
    last_rank_of_top=_block_last_rank,
    has_single_list_kernel=lambda policy: True,
)

# FAIRReRanker. Each rank takes the best item left of one of the two groups, so k of each will do.

MERGE = Method(
    order=lambda policy, lists, bounds, *scores: OrderResult(*merge_order(lists, bounds)),
    n_candidates=lambda policy, k: k,
    last_rank_of_top=own_k_plus_k,
    has_single_list_kernel=lambda policy: True,
)

# CelisReRanker.


def _has_two_groups(policy: SharePolicy) -> bool:
    """Tell whether one group is bounded against all other rows, whatever labels a list has."""
    return policy.spec.bounds.kind != "band" and len(policy.spec.bounds.members) == 1


def _most_utility(
    policy: SharePolicy, lists: Lists, bounds: CountBounds, scores: Array, by_score: IntArray
) -> OrderResult:
    """Merge the lists that have two groups. Those with more go to the assignment solver."""
    groups, offsets = lists
    if bounds.n_groups > 3:
        to_assign, order = np.arange(len(bounds.depth)), np.empty(len(groups), dtype=np.int64)
    else:
        # Free rows can make a third group in some lists, even where fit saw two.
        to_assign = np.flatnonzero(np.maximum.reduceat(groups, offsets[:-1]) > 1)
        order, broken = merge_order(lists, bounds)
        if not len(to_assign):
            return OrderResult(order, broken)
    check_utility_depth(policy.layout.owner, policy.info.k, int(bounds.depth[to_assign].max()))
    assign_lists(lists, relax_to_group_sizes(*lists, bounds), scores[by_score], to_assign, order)
    return OrderResult(order)


def check_utility_depth(owner: str, k: int | None, depth: int) -> None:
    check_max_depth(owner, k, depth, MAX_K_WITH_SOLVER, "more than two groups")


MOST_UTILITY = Method(
    order=_most_utility,
    n_candidates=lambda policy, k: k if _has_two_groups(policy) else own_k_and_one(policy, k),
    last_rank_of_top=own_k_plus_k,
    has_single_list_kernel=_has_two_groups,
)

# OptimalReRanker.


def check_optimal_depth(owner: str, k: int | None, depth: int, kind: str, n_groups: int) -> None:
    if kind != "prefix" and n_groups > 2:
        check_max_depth(owner, k, depth, MAX_K_WITH_SOLVER, f"more than two groups in {kind}s")
    check_max_depth(owner, k, depth, MAX_K, f"constraint={kind!r}")


def least_underranking(
    policy: Policy, lists: Lists, bounds: CountBounds, time_limit: float | None, remedy: str
) -> OrderResult:
    """Bisect on deadlines, and give the lists that this leaves undecided to the integer solver.

    `remedy` is what to advise if the solver finds nothing in time.
    """
    if (deep := bounds.depth > MAX_K_WITH_SOLVER).any():
        # Free rows can make a third group, even where fit saw two.
        n_groups = (group_sizes(*lists, bounds.n_groups)[deep] > 0).sum(axis=1).max()
        depth = int(bounds.depth.max())
        check_optimal_depth(policy.layout.owner, policy.info.k, depth, bounds.kind, n_groups)
    bounds = relax_to_group_sizes(*lists, bounds)
    seconds = check_positive("time_limit", time_limit)
    order, need_milp = deadline_order(lists, bounds)
    gaps = []
    for unsolved in need_milp:
        part = slice(*lists.offsets[unsolved.query : unsolved.query + 2])
        try:
            solution = solve(lists.groups[part], bounds.of_list(unsolved.query), unsolved, seconds)
        except OutOfTime:
            raise RuntimeError(
                f"No ranking that meets the bounds was found within time_limit={seconds:g} s. "
                + remedy
            ) from None
        if solution is None:  # no order meets the bounds, so the greedy one stands
            continue
        order[part] = part.start + solution.order
        if solution.bound < solution.ratio:
            gaps.append((float(solution.ratio), float(solution.bound)))
    if not gaps:
        return OrderResult(order)
    widest = max(gaps, key=lambda gap: gap[0] / gap[1])
    return OrderResult(order, None, [Unproven(len(gaps), len(bounds.depth), seconds, *widest)])


_NEED_NO_SOLVER = (
    "Raise time_limit, loosen the bounds, or use constraint='prefix' or FairReRanker, which need "
    "no solver."
)

LEAST_UNDERRANKING = Method(
    order=lambda policy, lists, bounds, *scores: least_underranking(
        policy, lists, bounds, policy.time_limit, _NEED_NO_SOLVER
    ),
    n_candidates=own_k_and_one,
    last_rank_of_top=own_k_plus_k,
    limit_diagnostic=OptimumAboveLimit,
)
