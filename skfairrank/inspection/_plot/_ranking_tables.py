"""The tables that `RankingDisplay` draws, tallied a piece of the input at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from operator import add
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd

from skfairrank._constraints._share_constraints import ShareConstraints
from skfairrank._input._cells import first_cells
from skfairrank._input._columns import Columns
from skfairrank._input._labels import Labels, read_multilabel, with_row_index
from skfairrank._input._ranking import Ranking
from skfairrank._input._table import Table
from skfairrank._quota._constraints import QuotaConstraints
from skfairrank._quota._words import column_name
from skfairrank._result import Problem
from skfairrank._utils._text import group_name
from skfairrank._utils._typing import Array, BoolArray, FloatArray, IntArray, Label
from skfairrank.inspection._audit._input import AuditInput, MatrixPieces, Piece, ShownColumn
from skfairrank.inspection._audit._status import checker_of
from skfairrank.inspection._merging import MeanBounds, Tally, merge
from skfairrank.inspection._plot import COLOURS
from skfairrank.rerankers._batches import Items

Arguments = dict[str, Any]  # those of `RankingDisplay`

# A rank and a count are packed into one integer, as ``rank * _RANK + count``.
_RANK = 2**32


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


def _add_series(first: list[pd.Series], later: list[pd.Series]) -> list[pd.Series]:
    return [a.add(b, fill_value=0) for a, b in zip(first, later, strict=True)]


def _add_moves(first: pd.DataFrame, later: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([first, later]).drop_duplicates(ignore_index=True)


@dataclass(frozen=True)
class ShareTally(Tally):
    """What the drawn groups got of the top k.

    Attributes
    ----------
    names : list of str
    before, after : list of Series
        For each group, how many lists have so many of its rows down to each rank. The index is the
        rank and the count, packed with `_RANK`, and is sorted.
    moves : DataFrame
        The distinct moves from an original rank to a fair one, with their groups.
    n_unranked : int
        The rows of the original top k that were given no fair rank.
    n_lists : int
    """

    names: list[Label]
    before: Annotated[list[pd.Series], _add_series]
    after: Annotated[list[pd.Series], _add_series]
    moves: Annotated[pd.DataFrame, _add_moves]
    n_unranked: Annotated[int, add]
    n_lists: Annotated[int, add]

    @classmethod
    def of(cls, original: Ranking, fair: Ranking, drawn: Labels, k: int | None) -> "ShareTally":
        in_top = fair.slot_rank <= (k or len(fair.rank))
        packed = fair.slot_rank[in_top] * _RANK

        def count_lists(ranking: Ranking, code: int) -> pd.Series:
            counts = ranking.running(drawn.rows_with(code))[in_top]
            keys, n_lists = np.unique(packed + counts, return_counts=True)
            return pd.Series(n_lists, keys)

        codes = range(len(drawn.names))
        before, after = ([count_lists(one, code) for code in codes] for one in (original, fair))
        near, known = original.top(k) | fair.top(k), original.is_ranked & fair.is_ranked
        ranks = {"original_rank": original.rank, "fair_rank": fair.rank}
        moves = pd.DataFrame({"group": drawn.codes} | {n: drawn.per_code(ranks[n]) for n in ranks})
        moves = moves[drawn.per_code(near & known)].drop_duplicates(ignore_index=True)
        n_unranked = int((original.top(k) & ~known).sum())
        return cls(drawn.names, before, after, moves, n_unranked, len(fair.sizes))

    def arguments(self) -> Arguments:
        """Return ``before``, ``after``, ``moves`` and ``spread``."""

        def table(groups: list[pd.Series], quantile: float | None = None) -> pd.DataFrame:
            shares = np.column_stack([_share_by_rank(one, quantile) for one in groups])
            ranks = pd.Index(np.arange(1, len(shares) + 1), name="rank")
            return pd.DataFrame(shares, ranks, self.names)

        self.moves.attrs = {"n_unranked": self.n_unranked}
        spread = (table(self.after, 0.1), table(self.after, 0.9)) if self.n_lists > 1 else None
        tables = {"before": table(self.before), "after": table(self.after), "moves": self.moves}
        return tables | {"spread": spread}


def _share_by_rank(tally: pd.Series, quantile: float | None) -> FloatArray:
    """Return a group's share of each prefix: its mean over the lists, or this `quantile`."""
    (rank, count), n_lists = np.divmod(tally.index.to_numpy(), _RANK), tally.to_numpy()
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


@dataclass(frozen=True)
class BoundLine(Tally):
    """One group's floor and cap. `means` has a row for each of the `ranks`, or one for them all."""

    ranks: Annotated[IntArray, np.union1d]
    means: Annotated[MeanBounds, merge]


def _bound_lines(
    problem: Problem, attribute: int, groups: DrawnGroups, depth: int
) -> list[BoundLine | None]:
    """Tally the bounds of each of ``groups.bounded``, down to rank `depth`."""
    lines: list[BoundLine | None] = []
    checker = checker_of(problem)
    with_label = checker.share_of_lists(attribute)
    for group, place in groups.bounded.items():
        if not (found := checker.plotted_bounds(group, depth, attribute)):
            lines.append(None)
            continue
        shares = np.column_stack([found["lower"], found["upper"]])
        if "n_lists" in found:
            n_lists, with_group = found["n_lists"], found["with_group"]
        else:  # the same bounds at every rank
            shares = shares[:1]
            n_lists = np.full(len(shares), len(problem.rows.queries))
            with_group = np.full(len(shares), with_label[(groups.places == place).argmax()])
        means = MeanBounds(shares, np.outer(with_group, [0, 1]), n_lists)
        lines.append(BoundLine(found["rank"], means))
    return lines


@dataclass(frozen=True)
class PlotTally(Tally):
    """All that `RankingDisplay` draws of a re-ranker's input.

    Attributes
    ----------
    column : str or None
    limit : float or None
        The most underranking that was promised.
    places : list of int
        The place of each of the `lines` among the drawn groups.
    by_list : list of DataFrame
        For each piece, its rows of the display's ``by_list``. Empty if all lists have one share.
    n_missed : int
        The lists that miss their bounds.
    """

    column: str | None
    limit: float | None
    places: list[int]
    shares: Annotated[ShareTally, merge]
    lines: Annotated[list[BoundLine | None], merge]
    by_list: Annotated[list[pd.DataFrame], add]
    n_missed: Annotated[int, add]

    def arguments(self) -> Arguments:
        tables, n_lists = [], self.shares.n_lists
        for place, line in zip(self.places, self.lines, strict=True):
            if line is not None:
                lower, upper = np.resize(line.means.shares, (len(line.ranks), 2)).T
                columns = {"group": place, "rank": line.ranks, "lower": lower, "upper": upper}
                tables.append(pd.DataFrame(columns))
        has_points = self.by_list and n_lists > 1
        return self.shares.arguments() | {
            "bounds": pd.concat(tables, ignore_index=True) if tables else None,
            "underranking_bound": self.limit,
            "missed": (self.n_missed, n_lists),
            "by_list": pd.concat(self.by_list, ignore_index=True) if has_points else None,
            "column": self.column,
        }


@dataclass(frozen=True)
class _PlotInput:
    """What a plot needs of one piece. It holds neither X nor the estimator."""

    original: Ranking
    fair: Ranking
    shown: ShownColumn
    k: int | None
    limit: float | None
    missed: BoolArray  # by list
    shares_vary: bool

    @cached_property
    def bounded(self) -> list[list[Label]]:
        if (problem := self.shown.problem) is None:
            return []
        return checker_of(problem).plotted_groups(self.shown.attribute)

    def tally(self, groups: DrawnGroups) -> PlotTally:
        key, labels, problem, attribute = self.shown
        drawn, depth = groups.relabel(labels), int(self.fair.depths(self.k).max())
        return PlotTally(
            None if key is None else column_name(key),
            self.limit,
            list(groups.bounded.values()),
            ShareTally.of(self.original, self.fair, drawn, self.k),
            [] if problem is None else _bound_lines(problem, attribute, groups, depth),
            [self._by_list(drawn)] if self.shares_vary else [],
            int(self.missed.sum()),
        )

    def arguments(self) -> Arguments:
        return self.tally(drawn_groups(self.shown.labels, self.bounded)).arguments()

    def _by_list(self, drawn: Labels) -> pd.DataFrame:
        """Tabulate each group's share of each list, and of its top k before and after."""
        fair, n_groups = self.fair, len(drawn.names)
        members = [drawn.rows_with(code) for code in range(n_groups)]
        parts = {"pool": None, "before": self.k, "after": self.k}
        columns: dict[str, Array] = {"group": np.tile(np.arange(n_groups), len(fair.sizes))}
        for name, k in parts.items():
            counted = (self.original if name == "before" else fair).top(k)
            counts = np.column_stack([fair.count(counted & one) for one in members])
            columns[name] = (counts / fair.depths(k)[:, None]).ravel()
        columns["missed"] = self.missed.repeat(n_groups)
        ids = pd.RangeIndex(1) if fair.queries.ids is None else fair.queries.ids
        return pd.DataFrame({"query": ids.repeat(n_groups), **columns})


class PlotCollector:
    """Gathers the arguments of `RankingDisplay`, from pieces that are added in order.

    For a table it only keeps the ranks, so an audit pays for the plot only if that is drawn. The
    pieces of a `ScoreMatrix` are too large to keep, and are tallied as they come.
    """

    def __init__(self, pieces: list[Piece] | MatrixPieces) -> None:
        self._matrix = pieces if isinstance(pieces, MatrixPieces) else None
        self._groups: DrawnGroups | None = None
        self._so_far: Any = None  # a table's `_PlotInput`, or a matrix's `PlotTally`

    def add(self, data: AuditInput, shown: ShownColumn, k: int | None, status: IntArray) -> None:
        """Take in a piece. `status` is by list, as from `check_stages`."""
        fair, shares_vary = data.fair, _shares_vary(data, shown)
        if data.given:  # these ranks may be a view of the user's own array
            fair = Ranking(fair.rank.copy(), fair.queries, fair.n_ranked)
        if shown.problem is not None:
            no_table = Columns(Table(pd.DataFrame()))
            shown = shown._replace(problem=replace(shown.problem, columns=no_table))
        piece = _PlotInput(data.original, fair, shown, k, data.limit, status > 0, shares_vary)
        if self._matrix is None:
            self._so_far = piece
            return
        self._groups = self._groups or _drawn_for_matrix(self._matrix, piece)
        self._so_far = merge(self._so_far, piece.tally(self._groups))

    def result(self) -> Callable[[], Arguments]:
        """Return a function that computes the arguments."""
        return self._so_far.arguments


def _drawn_for_matrix(pieces: MatrixPieces, first: _PlotInput) -> DrawnGroups:
    """Choose the groups as for the whole long table, from how often each item is in it."""
    matrix, shown = pieces.matrix, first.shown
    if shown.problem is None:
        items = Columns(Table(matrix.items, "items"))
        labels = read_multilabel(items.get_one_or_many(shown.key, "column")[0])
    else:
        labels = Items.read(pieces.reranker, matrix).labels[shown.attribute]
    first_copy = first_cells(matrix, pieces.ascending)
    return drawn_groups(labels, first.bounded, pieces.n_users_by_item, first_copy)


def _shares_vary(data: AuditInput, shown: ShownColumn) -> bool:
    """Tell whether the shares asked on the shown column follow a base share of each list's own."""
    for stage in data.stages:
        if stage.problem is shown.problem:
            constraints = stage.problem.constraints
            if isinstance(constraints, ShareConstraints):
                return getattr(stage.reranker, "_share_spec").varies  # noqa: B009
            if isinstance(constraints, QuotaConstraints):
                column = constraints.quotas[shown.attribute].fitted.quota.column
                return any(q.by_list for q in constraints.quotas if q.fitted.quota.column == column)
    return False
