"""The tables that `RankingDisplay` draws, added up a piece of the input at a time."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfairrank._input._cells import first_cells
from skfairrank._input._columns import Columns
from skfairrank._input._labels import Labels, read_multilabel, with_row_index
from skfairrank._input._ranking import Ranking
from skfairrank._input._table import Table
from skfairrank._policy._base import policy_of
from skfairrank._policy._shares import SharePolicy
from skfairrank._quota._constraints import QuotaConstraints
from skfairrank._utils._text import column_name, group_name
from skfairrank._utils._typing import BoolArray, FloatArray, IntArray, Label
from skfairrank.inspection._audit._input import AuditInput, MatrixPieces, Piece, ShownColumn
from skfairrank.inspection._audit._status import checker_of
from skfairrank.inspection._plot import COLOURS

Arguments = dict[str, Any]  # those of `RankingDisplay`


class DrawnGroups(NamedTuple):
    """The groups that get a colour. Each is known by its *place* in `names`.

    Attributes
    ----------
    names : list of str
    places : int array
        By label code, the place of the label's group.
    bounded : dict
        From the number of each bounded group that is drawn, to its place.
    """

    names: list[Label]
    places: IntArray
    bounded: dict[int, int]

    def relabel(self, labels: Labels) -> Labels:
        """Label the same rows by their groups."""
        drawn = Labels(self.places[labels.codes], self.names)
        return drawn if labels.row_index is None else with_row_index(drawn, labels.row_index)


def drawn_groups(
    labels: Labels,
    bounded: list[list[Label]],
    n_copies: IntArray | None = None,
    first_copy: IntArray | None = None,
) -> DrawnGroups:
    """Choose the groups that get a colour: the bounded ones, and each other label.

    If there are more than colours, the bounded and the large come first, and the rest are pooled.
    Of equally large groups, those that appear first in the table are kept, whatever their names.

    If `labels` are those of a matrix's items, `n_copies` says how many rows of the long table each
    item has, and `first_copy` orders the first of them.
    """
    names = [*labels.names, None]
    weights = None if n_copies is None else labels.per_code(n_copies)
    sizes = dict(zip(names, np.bincount(labels.codes, weights, len(names)).tolist(), strict=True))
    taken = {label for members in bounded for label in members}
    groups = bounded + [[label] for label in sizes if sizes[label] and label not in taken]
    position = {label: i for i, label in enumerate(sizes)}
    kept = sorted(range(len(groups)), key=lambda i: position.get(groups[i][0], len(sizes)))
    if len(groups) > len(COLOURS):
        rows = labels.per_code(np.arange(labels.n_rows) if first_copy is None else first_copy)
        first_row = pd.Series(rows).groupby(labels.codes).min().to_dict()

        def priority(i: int) -> tuple[bool, float, float]:
            appears = min(first_row.get(position.get(label), np.inf) for label in groups[i])
            return i >= len(bounded), -sum(sizes.get(label, 0) for label in groups[i]), appears

        first = sorted(kept, key=priority)[: len(COLOURS) - 1]
        kept = [i for i in kept if i in first]
    entries: list[Label] = [" + ".join(map(group_name, groups[i])) for i in kept]
    entries += [f"{len(groups) - len(kept):,} other groups"] * (len(kept) < len(groups))
    place = {label: place for place, i in enumerate(kept) for label in groups[i]}
    places = np.array([place.get(label, len(kept)) for label in sizes])
    return DrawnGroups(entries, places, {i: at for at, i in enumerate(kept) if i < len(bounded)})


@dataclass(frozen=True)
class PlotInput:
    """What a plot needs of some lists. It holds neither X nor the estimator.

    Attributes
    ----------
    original, fair : Ranking
    shown : ShownColumn
    k : int or None
    selected : bool array
        The rows of the top k, less those whose rank stands for a seat that stayed empty.
    missed : bool array or None
        By list, whether it misses its bounds. None if there is no re-ranker.
    limit : float or None
        The most underranking that was promised.
    shares_vary : bool
        Whether each list was asked for shares of its own.
    """

    original: Ranking
    fair: Ranking
    shown: ShownColumn
    k: int | None
    selected: BoolArray
    missed: BoolArray | None = None
    limit: float | None = None
    shares_vary: bool = False

    def bounded(self) -> list[list[Label]]:
        problem, attribute = self.shown.problem, self.shown.attribute
        return [] if problem is None else checker_of(problem).plotted_groups(attribute)

    def arguments(self) -> Arguments:
        """Return the arguments of `RankingDisplay`, if these are all the lists."""
        return _Tables(drawn_groups(self.shown.labels, self.bounded())).add(self).arguments()


class _Tables:
    """The tables to draw, added up over the pieces."""

    def __init__(self, groups: DrawnGroups) -> None:
        self.groups = groups
        self.totals: Counter[str] = Counter()
        self.counts: pd.Series | None = None  # as from `_count_lists`
        self.moves: pd.DataFrame | None = None
        self.by_list: list[pd.DataFrame] = []
        # By place: the ranks at which a group is bounded, and its sums from `_bound_sums`.
        self.bounds: dict[int, tuple[IntArray, pd.DataFrame]] = {}

    def add(self, piece: PlotInput) -> "_Tables":
        original, fair, k = piece.original, piece.fair, piece.k
        drawn, key = self.groups.relabel(piece.shown.labels), piece.shown.key
        # These are the same in every piece.
        self.column = None if key is None else column_name(key)
        self.limit, self.has_bounds = piece.limit, piece.missed is not None

        counts = pd.concat([self.counts, _count_lists(piece, drawn)])
        self.counts = counts.groupby(level=counts.index.names).sum()

        near, known = original.top(k) | fair.top(k), original.is_ranked & fair.is_ranked
        ranks = {"original_rank": original.rank, "fair_rank": fair.rank}
        moves = pd.DataFrame({"group": drawn.codes} | {n: drawn.per_code(ranks[n]) for n in ranks})
        moves = pd.concat([self.moves, moves[drawn.per_code(near & known)]])
        self.moves = moves.drop_duplicates(ignore_index=True)

        self.totals.update(
            lists=len(fair.sizes),
            missed=0 if piece.missed is None else int(piece.missed.sum()),
            unranked=int((original.top(k) & ~known).sum()),
            empty=int(fair.depths(k).sum() - piece.selected.sum()),
        )
        self.by_list += [_by_list(piece, drawn)] if piece.shares_vary else []
        for place, bounded_at, sums in _bound_sums(piece, self.groups):
            so_far = self.bounds.get(place, (bounded_at, 0))
            self.bounds[place] = (
                np.union1d(bounded_at, so_far[0]),
                sums.add(so_far[1], fill_value=0),
            )
        return self

    def arguments(self) -> Arguments:
        """Return the arguments of `RankingDisplay`."""
        assert self.counts is not None and self.moves is not None, "a piece has been added"
        counts, n_lists = self.counts, self.totals["lists"]

        def shares(side: str, quantile: float | None = None) -> pd.DataFrame:
            by_group = counts[side].groupby(level="group")
            table = np.column_stack([_share_by_rank(one, quantile) for _, one in by_group])
            ranks = pd.Index(np.arange(1, len(table) + 1), name="rank")
            return pd.DataFrame(table, ranks, self.groups.names)

        bounds = []
        for place in filter(self.bounds.__contains__, self.groups.bounded.values()):
            ranks, sums = self.bounds[place]
            table = pd.DataFrame({"group": place, "rank": ranks})
            for side in ("lower", "upper"):
                mean = sums[side].where(sums[f"has_{side}"] > 0) / sums["n_lists"]
                table[side] = np.resize(mean.to_numpy(), len(ranks))
            bounds.append(table)
        self.moves.attrs = {"n_unranked": self.totals["unranked"], "n_empty": self.totals["empty"]}
        has_points = self.by_list and n_lists > 1
        return {
            "before": shares("before"),
            "after": shares("after"),
            "moves": self.moves,
            "spread": (shares("after", 0.1), shares("after", 0.9)) if n_lists > 1 else None,
            "bounds": pd.concat(bounds, ignore_index=True) if bounds else None,
            "underranking_bound": self.limit,
            "missed": (self.totals["missed"], n_lists) if self.has_bounds else None,
            "by_list": pd.concat(self.by_list, ignore_index=True) if has_points else None,
            "column": self.column,
        }


def _count_lists(piece: PlotInput, drawn: Labels) -> pd.Series:
    """Count the lists by side ("before" or "after"), group, rank, and the group's count so far.

    Where seats are empty, a group's share is that of the selected rows, as in the audit and the
    scorers. Its count is then scaled up to match: 1 of 2 selected rows counts as 2 at rank 4.
    """
    fair, counts = piece.fair, {}
    in_top = fair.slot_rank <= (piece.k or len(fair.rank))
    rank, first = fair.slot_rank[in_top], fair.queries.offsets[:-1]
    # Ranks that skip empty seats can go past a list's length. Such rows count at its last rank.
    places = first[fair.lists] + np.minimum(fair.rank, fair.sizes[fair.lists]) - 1

    def selected_so_far(marked: BoolArray) -> IntArray:
        total = np.append(0, np.bincount(places[marked], minlength=len(places)).cumsum())
        return (total[1:] - total[first].repeat(fair.sizes))[in_top]

    n_selected = np.maximum(selected_so_far(piece.selected), 1)
    for group in range(len(drawn.names)):
        members = drawn.rows_with(group)
        before = piece.original.running(members)[in_top].astype(float)
        after = selected_so_far(members & piece.selected) * rank / n_selected
        for side, count in (("before", before), ("after", after)):
            counts[side, group] = pd.DataFrame({"rank": rank, "count": count}).value_counts()
    return pd.concat(counts, names=["side", "group"])


def _share_by_rank(tally: pd.Series, quantile: float | None) -> FloatArray:
    """Return a group's share of each prefix: its mean over the lists, or this `quantile`."""
    rank, count = (tally.index.get_level_values(name).to_numpy() for name in ("rank", "count"))
    n_lists = tally.to_numpy()
    reached = np.bincount(rank, n_lists)[1:]
    ranks = np.arange(1, len(reached) + 1)
    if quantile is None:
        return np.bincount(rank, count * n_lists)[1:] / (reached * ranks)
    # With each rank's counts written out in order, interpolate between two, as np.quantile does.
    start, place = reached.cumsum() - reached, quantile * (reached - 1)
    low, high = (
        count[n_lists.cumsum().searchsorted(start + nth, "right")]
        for nth in (np.floor(place), np.ceil(place))
    )
    return (low + (high - low) * (place % 1)) / ranks


def _bound_sums(
    piece: PlotInput, groups: DrawnGroups
) -> Iterator[tuple[int, IntArray, pd.DataFrame]]:
    """Yield each bounded group's place, its bounded ranks, and its bounds summed over the lists.

    The sums have a row for each of those ranks, or one for them all. Another piece may have a bound
    that this one lacks. So no floor counts as 0, and no cap as 1 in each list that has the group.
    """
    if (problem := piece.shown.problem) is None:
        return
    checker, attribute = checker_of(problem), piece.shown.attribute
    depth, with_label = int(piece.fair.depths(piece.k).max()), checker.share_of_lists(attribute)
    for group, place in groups.bounded.items():
        if not (found := checker.plotted_bounds(group, depth, attribute)):
            continue
        lower, upper = np.atleast_1d(found["lower"], found["upper"])
        if "n_lists" in found:
            n_lists, with_group = found["n_lists"], found["with_group"]
        else:  # the same bounds at every rank
            lower, upper, n_lists = lower[:1], upper[:1], np.array(len(problem.rows.queries))
            with_group = with_label[(groups.places == place).argmax()]
        sums = {
            "lower": n_lists * np.nan_to_num(lower),
            "upper": n_lists * np.where(np.isnan(upper), with_group, upper),
            "has_lower": n_lists * ~np.isnan(lower),
            "has_upper": n_lists * ~np.isnan(upper),
        }
        yield place, found["rank"], pd.DataFrame(sums).assign(n_lists=n_lists)


def _by_list(piece: PlotInput, drawn: Labels) -> pd.DataFrame:
    """Tabulate each group's share of each list, and of its top k before and after."""
    original, fair, n_groups = piece.original, piece.fair, len(drawn.names)
    members = [drawn.rows_with(code) for code in range(n_groups)]
    parts = {"pool": original.top(None), "before": original.top(piece.k), "after": piece.selected}
    columns: dict[str, Any] = {"group": np.tile(np.arange(n_groups), len(fair.sizes))}
    for name, counted in parts.items():
        counts = np.column_stack([fair.count(counted & one) for one in members])
        columns[name] = (counts / np.maximum(fair.count(counted), 1)[:, None]).ravel()
    columns["missed"] = np.asarray(piece.missed).repeat(n_groups)
    ids = pd.RangeIndex(1) if fair.queries.ids is None else fair.queries.ids
    return pd.DataFrame({"query": ids.repeat(n_groups), **columns})


class PlotCollector:
    """Gathers the arguments of `RankingDisplay`, from pieces that are added in order.

    For a table it only keeps the ranks, so an audit pays for the plot only if that is drawn. The
    pieces of a `ScoreMatrix` are too large to keep, and are added up as they come.
    """

    def __init__(self, pieces: list[Piece] | MatrixPieces) -> None:
        self._matrix = pieces if isinstance(pieces, MatrixPieces) else None
        self._so_far: Any = None  # a table's `PlotInput`, or a matrix's `_Tables`

    def add(self, data: AuditInput, shown: ShownColumn, k: int | None, status: IntArray) -> None:
        """Take in a piece. `status` is by list, as from `check_stages`."""
        fair, shares_vary = data.fair, _shares_vary(data, shown)
        if data.given and self._matrix is None:  # these ranks may be a view of the user's array
            fair = Ranking(fair.rank.copy(), fair.queries, fair.n_ranked)
        if shown.problem is not None:
            no_table = Columns(Table(pd.DataFrame()))
            shown = shown._replace(problem=replace(shown.problem, columns=no_table))
        selected, missed = data.selected(k), status > 0
        piece = PlotInput(data.original, fair, shown, k, selected, missed, data.limit, shares_vary)
        if self._matrix is None:
            self._so_far = piece
        else:
            self._so_far = self._so_far or _Tables(_drawn_for_matrix(self._matrix, piece))
            self._so_far.add(piece)

    def result(self) -> Callable[[], Arguments]:
        """Return a function that computes the arguments."""
        return self._so_far.arguments


def _drawn_for_matrix(pieces: MatrixPieces, first: PlotInput) -> DrawnGroups:
    """Choose the groups as for the whole long table, from how often each item is in it."""
    matrix, shown = pieces.matrix, first.shown
    if shown.problem is None:
        items = Columns(Table(matrix.items, "items"))
        labels = read_multilabel(items.get_one_or_many(shown.key, "column")[0])
    else:
        labels = policy_of(pieces.reranker).reader.items(matrix.items)[1][shown.attribute]
    first_copy = first_cells(matrix, pieces.ascending)
    return drawn_groups(labels, first.bounded(), pieces.n_users_by_item, first_copy)


def _shares_vary(data: AuditInput, shown: ShownColumn) -> bool:
    """Tell whether the shares asked on the shown column follow a base share of each list's own."""
    for stage in (stage for stage in data.stages if stage.problem is shown.problem):
        if isinstance(policy := policy_of(stage.reranker), SharePolicy):
            return policy.spec.varies
        if isinstance(constraints := stage.problem.constraints, QuotaConstraints):
            column = constraints.quotas[shown.attribute].fitted.quota.column
            return any(q.by_list for q in constraints.quotas if q.fitted.quota.column == column)
    return False
