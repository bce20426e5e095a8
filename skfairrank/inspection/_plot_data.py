"""The tables that `RankingDisplay` draws."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._constraints._protocol import Constraints
from skfairrank._input._labels import Labels, with_row_index
from skfairrank._input._ranking import Ranking
from skfairrank._input._rows import Rows
from skfairrank._utils._text import group_name
from skfairrank._utils._typing import IntArray, Label
from skfairrank.inspection._audit_input import AuditInput, ShownColumn
from skfairrank.inspection._plotting import COLOURS


def defer_plot(
    data: AuditInput, shown: ShownColumn, k: int | None, status: IntArray
) -> Callable[[], dict[str, Any]]:
    """Return a function that computes the arguments of `RankingDisplay`.

    An audit keeps it, and so pays for the plot only if that is drawn. It holds neither X nor the
    estimator. `status` is by list, as from `check_stages`.
    """
    original, fair, labels, limit = data.original, data.fair, shown.labels, data.limit
    if data.given:  # these ranks may be a view of the user's own array
        fair = Ranking(fair.rank.copy(), fair.queries, fair.n_ranked)
    problem, attribute = shown.problem, shown.attribute
    source = None if problem is None else (problem.constraints, problem.rows, attribute)

    def arguments() -> dict[str, Any]:
        bounded = [] if source is None else source[0].plotted_groups(source[1], attribute)
        drawn, place = drawn_groups(labels, bounded)
        before, after, moves, spread = share_tables(original, fair, drawn, k)
        return {
            "before": before,
            "after": after,
            "moves": moves,
            "bounds": None if source is None else bounds_table(*source, place, len(after)),
            "underranking_bound": limit,
            "spread": spread,
            "missed": (int(np.count_nonzero(status)), len(status)),
        }

    return arguments


def drawn_groups(labels: Labels, bounded: list[list[Label]]) -> tuple[Labels, dict[int, int]]:
    """Choose the groups that get a colour: the bounded ones, and each other label.

    If there are more than colours, the bounded and the large come first, and the rest are pooled.
    Return the rows labelled by their group's legend entry, and a map from the number of each
    bounded group that is drawn to its code in those labels.
    """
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
    """Return four tables of the top k.

    The first two have each group's share of every prefix, before and after, averaged over the
    lists. The third has the distinct moves from an original rank to a fair one. The last is the
    10th and 90th percentile of the share after, over the lists, or None for a single list.
    """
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


def bounds_table(
    constraints: Constraints, rows: Rows, attribute: int, place: dict[int, int], depth: int
) -> pd.DataFrame | None:
    """Return the drawn groups' bounds as shares. `place` is the map from `drawn_groups`."""
    tables = [
        pd.DataFrame({"group": code, **bounds})
        for group, code in place.items()
        if (bounds := constraints.plotted_bounds(rows, group, depth, attribute))
    ]
    return pd.concat(tables, ignore_index=True) if tables else None
