"""The tables that `RankingDisplay` draws."""

from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._labels import Labels, with_row_index
from skfairrank._input._ranking import Ranking
from skfairrank._result import Problem
from skfairrank._utils._text import group_name
from skfairrank.inspection._asked import shares_by_label
from skfairrank.inspection._plotting import COLOURS


def bounded_groups(problem: Problem) -> list[list[Any]]:
    """Return the labels of each group whose bounds may be drawn."""
    if not problem.info.by_quota:
        return problem.constraints.bounds.members
    return [members for _, members in _drawn_quotas(problem)]


def _drawn_quotas(problem: Problem) -> list[tuple[int, list[Any]]]:
    """List the groups on the first quota's column that share no label, each with its quota."""
    (column, members), *_ = bounded = problem.info.bounded
    if members is None:
        return [(0, [name]) for name in problem.rows.labels.names]
    groups: list[tuple[int, list[Any]]] = []
    for number, (own, named) in enumerate(bounded):
        if own == column and named and not any(set(named) & set(other) for _, other in groups):
            groups.append((number, named))
    return groups


def drawn_groups(labels: Labels, bounded: list[list[Any]]) -> tuple[Labels, dict[int, int]]:
    """Return each row's drawn group, under its title, and the place of each bounded group."""
    sizes = dict(zip([*labels.names, None], labels.counts().tolist(), strict=True))
    taken = {label for members in bounded for label in members}
    groups = bounded + [[label] for label in sizes if sizes[label] and label not in taken]
    position = {label: i for i, label in enumerate(sizes)}
    kept = sorted(range(len(groups)), key=lambda i: position.get(groups[i][0], len(sizes)))
    if len(groups) > len(COLOURS):
        size = [sum(sizes.get(label, 0) for label in members) for members in groups]
        first = sorted(kept, key=lambda i: (i >= len(bounded), -size[i]))[: len(COLOURS) - 1]
        kept = [i for i in kept if i in first]
    names: list[Any] = [" + ".join(map(group_name, groups[i])) for i in kept]
    names += [f"{len(groups) - len(kept):,} other groups"] * (len(kept) < len(groups))
    place = {label: place for place, i in enumerate(kept) for label in groups[i]}
    drawn = Labels(np.array([place.get(label, len(kept)) for label in sizes])[labels.codes], names)
    drawn = drawn if labels.row_index is None else with_row_index(drawn, labels.row_index)
    return drawn, {i: place for place, i in enumerate(kept) if i < len(bounded)}


def share_tables(original: Ranking, fair: Ranking, drawn: Labels, k: int | None) -> tuple[Any, ...]:
    """Return the shares before and after, the moves, and with several lists the spread."""
    in_top = fair.slot_rank <= (k or len(fair.rank))
    ranks = pd.Index(fair.slot_rank[in_top], name="rank")

    def shares(ranking: Ranking) -> Any:
        counts = [
            ranking.running(drawn.rows_with(code))[in_top] for code in range(len(drawn.names))
        ]
        table = pd.DataFrame(
            np.column_stack(counts) / ranks.to_numpy()[:, None], ranks, drawn.names
        )
        return table.groupby(level="rank")

    after = shares(fair)
    spread = (after.quantile(0.1), after.quantile(0.9)) if len(fair.sizes) > 1 else None
    both = {"original_rank": original.rank, "fair_rank": fair.rank}
    moves = pd.DataFrame({"group": drawn.codes} | {n: drawn.per_code(r) for n, r in both.items()})
    near, known = original.top(k) | fair.top(k), original.is_ranked & fair.is_ranked
    moves = moves[drawn.per_code(near & known)].drop_duplicates(ignore_index=True)
    moves.attrs = {"n_unranked": int((original.top(k) & ~known).sum())}
    return shares(original).mean(), after.mean(), moves, spread


def bounds_table(problem: Problem, place: dict[int, int], depth: int) -> pd.DataFrame | None:
    """Return the bounds as shares of the top, and as means where they differ by list."""
    constraints, labels, tables = problem.constraints, problem.rows.labels, []
    if problem.info.by_quota:
        ranks = np.arange(constraints.k, min(depth, constraints.depth.max()) + 1, constraints.k)
        quotas = _drawn_quotas(problem)
        for code, group in place.items():
            number, members = quotas[code]
            if held := [labels.names.index(name) for name in members if name in labels.names]:
                _, lower, _, upper = shares_by_label(problem, number)[held[0]]
                tables.append({"group": group, "rank": ranks, "lower": lower, "upper": upper})
    else:
        seats = constraints.count_bounds
        step = max(seats.size, 1)
        depth = depth if constraints.to_the_end else min(depth, int(seats.depth.max()))
        ranks = np.arange(step, depth + 1, step)
        reach = np.ones_like(seats.depth) if seats.size else np.minimum(seats.depth, depth)
        nth = np.arange(reach.sum()) - (reach.cumsum() - reach).repeat(reach)
        rows = seats.first_row.repeat(reach) + nth
        for code, group in place.items():
            lower, upper = (
                np.bincount(nth, side[rows, code]) / np.bincount(nth) / (seats.size or ranks)
                for side in (seats.lower, seats.upper)
            )
            lower = np.resize(
                lower if constraints.bounds.lower[:, code].any() else np.nan, len(ranks)
            )
            upper = np.resize(
                upper if constraints.bounds.upper[:, code].min() < 1 else np.nan, len(ranks)
            )
            tables.append({"group": group, "rank": ranks, "lower": lower, "upper": upper})
    return pd.concat(map(pd.DataFrame, tables), ignore_index=True) if tables else None
