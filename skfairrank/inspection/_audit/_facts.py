"""Gather all that the report needs: a few plain frames from each piece of the input, then joined.

No frame has a row for every row of the input, so a `ScoreMatrix` is audited in little memory.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skfairrank._input._labels import Labels
from skfairrank._input._queries import Queries
from skfairrank._pipeline._steps import searches_in
from skfairrank._pipeline._trace import relevance_of
from skfairrank._utils._diagnostics import Diagnostic, ListsCut, merge_diagnostics
from skfairrank._utils._text import clipped, shown
from skfairrank._utils._typing import Array, BoolArray, ColumnKey, ColumnKeys, FloatArray, IntArray
from skfairrank.inspection._audit._checker import QuotaRow
from skfairrank.inspection._audit._groups import (
    Asked,
    Floors,
    count_combinations,
    count_seats,
    group_table,
    shares_asked,
)
from skfairrank.inspection._audit._input import AuditInput, MatrixPieces, Piece, ShownColumn
from skfairrank.inspection._audit._reserves import ReserveChecker
from skfairrank.inspection._audit._status import BROKEN, MET, STATUSES, Check, check_stages
from skfairrank.inspection._audit._ties import count_ties
from skfairrank.inspection._plot._ranking_tables import Arguments, PlotCollector
from skfairrank.metrics._utility import Gains
from skfairrank.model_selection._measures import METRICS, RankedLists
from skfairrank.model_selection._refit import RefitWithin, limited_figure
from skfairrank.model_selection._scorer import RankingScorer, ranking_scorers
from skfairrank.scoring._folds import splits_by_row

# The pieces' frames are laid end to end, except these, whose rows are added up as they come.
_ADDED_UP = ("labels", "combinations", "floors", "reserves")
_RESERVE_COLUMNS = ["reserve", "n_offered", "n_filled", "cutoff"]


class SearchLimit(NamedTuple):
    """A limit of a search's `rule`, and the `values` of its metric on each piece's own lists."""

    rule: RefitWithin
    name: str
    scorer: RankingScorer
    values: list[Any]


@dataclass(frozen=True)
class Facts:
    """What is known of a ranking. The findings and the report's tables are made from this alone.

    Attributes
    ----------
    name : str
        The re-rankers' classes.
    k : int or None
        The depth of the measures.
    given, has_y : bool
        Whether the ranking was made elsewhere, and whether nDCG is of y.
    limit : float or None
        The most underranking that was promised.
    tie_col : column key or None
    n_skipped : int
        The re-rankers whose lists are not those of the last one.
    lists : DataFrame
        `AuditReport.lists`, followed by the further columns of `_Piece.quality`.
    seats, reserves : DataFrame
        As in `AuditReport`.
    quotas : DataFrame
        A `QuotaRow` for each quota, indexed by its re-ranker's number and its own.
    moved, demoted : DataFrame
        The rows that left or entered the top k, by ``has_left``, and those that lost most, worst
        first. Both have ``is_ranked``, which is False where a given ranking has no rank.
    checks : DataFrame
        A row for each piece and re-ranker, indexed by the re-ranker's number. See `_Piece.verdict`.
    totals : Series
        Sums over all the lists. See `_Piece.totals`.
    worst : tuple
        The underranking, and the original and fair rank of the first row that it comes from.
    groups : list of (column, DataFrame)
        The `group_table` of the column shown, and then of each other bounded column.
    asked : list of Asked
    combinations, floors : DataFrame or None
        From `count_combinations`.
    diagnostics : list of Diagnostic
        The warnings of the Pipeline, and of the re-rankers if the ranking is theirs.
    search_limits : list of SearchLimit
    plot : callable
        Returns the arguments of `RankingDisplay`.
    n_stale : int
        The rows in which a ``fair_rank`` column of X differs from the ranking audited.
    """

    name: str
    k: int | None
    given: bool
    has_y: bool
    limit: float | None
    tie_col: ColumnKey
    n_skipped: int
    lists: pd.DataFrame
    seats: pd.DataFrame
    reserves: pd.DataFrame
    quotas: pd.DataFrame
    moved: pd.DataFrame
    demoted: pd.DataFrame
    checks: pd.DataFrame
    totals: pd.Series
    worst: tuple[float, int, int]
    groups: list[tuple[ColumnKeys, pd.DataFrame]]
    asked: list[Asked]
    combinations: pd.DataFrame | None
    floors: pd.DataFrame | None
    diagnostics: list[Diagnostic]
    search_limits: list[SearchLimit]
    plot: Callable[[], Arguments]
    n_stale: int = 0

    @property
    def n_lists(self) -> int:
        return len(self.lists)


def gather(
    estimator: BaseEstimator,
    pieces: list[Piece] | MatrixPieces,
    has_y: bool,
    k: int | None,
    column: ColumnKeys,
    n_demoted: int,
    gain: str | None,
    floors: Floors | None = None,
) -> Facts:
    """Check each piece, and join what is found. `floors` defaults to those of the first piece."""
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    asked: list[Asked] = []
    diagnostics: list[Diagnostic] = []
    plot, limits = PlotCollector(pieces), _search_limits(estimator, has_y)
    for data, y in pieces:
        trace = data.trace
        data.fair.known_to(k := k or trace.last.problem.info.k, "rank")
        relevance = None if y is None else relevance_of(trace.head, y, len(data.rows))
        piece = _Piece(data, k, relevance, data.find(column), *check_stages(data))
        own = shares_asked(piece.checks)
        asked, floors = list(map(Asked.mean_with, asked, own)) or own, floors or Floors.of(own)
        frames = piece.frames(gain, n_demoted) | count_combinations(data, k, floors)
        for name, frame in frames.items():
            parts[name].append(frame)
            if name in _ADDED_UP and len(parts[name]) > 1:
                parts[name] = [_added_up(parts[name], trace.origin.problem.rows.ascending)]

        if not data.given:
            diagnostics += [one for stage in trace.stages for one in stage.result.diagnostics]
        ranked = RankedLists(trace, data.fair, data.selected, relevance, data.ideal)
        for _, name, scorer, values in limits:
            values.append(METRICS[limited_figure(name).metric].measure(scorer.measures(ranked)))
        plot.add(data, piece.shown, k, piece.status)
        columns = [(key, labels.names) for key, labels in piece.columns]
        del piece, ranked  # so that their arrays are gone before the next piece is checked

    if floors != Floors.of(asked) and len(Floors.of(asked).attributes) > 1:
        # Floors can differ by list, and some turned up too late for the earlier combinations.
        return gather(estimator, pieces, has_y, k, column, n_demoted, gain, Floors.of(asked))
    frames = {name: pd.concat(each) for name, each in parts.items()}
    (lists, seats), totals = _by_query(parts["lists"], parts["seats"]), frames["totals"].sum()
    cvs = [getattr(search, "cv", ()) for search in searches_in(estimator)]
    if isinstance(pieces, MatrixPieces):  # its one re-ranker warns once for each piece
        diagnostics = merge_diagnostics(diagnostics, len(lists))
    elif len(trace.last.problem.info.lists_at_fit) > 1 and any(map(splits_by_row, cvs)):
        diagnostics.insert(0, ListsCut())
    by_loss = np.argsort(-frames["demoted"]["underranking"].to_numpy(), kind="stable")
    return Facts(
        name=" then ".join(type(stage.reranker).__name__ for stage in trace.stages),
        k=k,
        given=data.given,
        has_y=has_y,
        limit=data.limit,
        tie_col=trace.origin.reranker.tie_col,
        n_skipped=len(trace.stages) - len(data.stages),
        lists=lists,
        seats=seats,
        reserves=frames.get("reserves", pd.DataFrame([], columns=_RESERVE_COLUMNS)),
        quotas=_nearest_of_each(frames["quotas"]),
        moved=frames["moved"],
        demoted=frames["demoted"].iloc[by_loss[:n_demoted]],
        checks=frames["checks"],
        totals=totals,
        worst=max(frames["worst"].itertuples(index=False), key=lambda row: row[0]),
        groups=[
            (key, group_table(key, names, frames["labels"].loc[number], totals, asked))
            for number, (key, names) in enumerate(columns)
        ],
        asked=asked,
        combinations=frames.get("combinations"),
        floors=frames.get("floors"),
        diagnostics=trace.pipeline_warnings() + diagnostics,
        search_limits=limits,
        plot=plot.result(),
    )


def _search_limits(estimator: BaseEstimator, has_y: bool) -> list[SearchLimit]:
    """Return the limits that can be measured, as yet with no values."""
    limits = []
    for search in searches_in(estimator):
        rule, scorers = search.refit, ranking_scorers(search).values()
        for name in rule.limits if isinstance(rule, RefitWithin) else ():
            metric = limited_figure(name).metric
            scorer = next((one for one in scorers if metric in one.names), None)
            needs_y = METRICS[metric].of_relevance and not has_y
            if scorer and (scorer.relevance == "score" or not needs_y):
                limits.append(SearchLimit(rule, name, scorer, []))
    return limits


@dataclass(frozen=True)
class _Piece:
    """One piece of the input, with the results of `check_stages`."""

    data: AuditInput
    k: int | None
    relevance: FloatArray | None
    shown: ShownColumn
    checks: list[Check]
    status: IntArray
    beyond: BoolArray

    @cached_property
    def columns(self) -> list[tuple[ColumnKeys, Labels]]:
        """The column shown, and then each other bounded column once."""
        by_column = {repr(self.shown.key): (self.shown.key, self.shown.labels)}
        for key, labels in self.data.attributes:
            by_column.setdefault(repr(key), (key, labels))
        return list(by_column.values())

    def frames(self, gain: str | None, n_demoted: int) -> dict[str, pd.DataFrame]:
        """Return all that is kept of the piece, by the names that `Facts` has for it."""
        data, checks, fair, original = self.data, self.checks, self.data.fair, self.data.original
        scored, was_in = data.trace.origin.problem.rows, original.top(self.k)
        # Each row's underranking, or 0 for a row that was not in the original top k.
        ratio, quality = fair.rank / original.rank * was_in, self.quality(gain)
        by_list = {
            "n_rows": fair.sizes,
            "n_moved": fair.count(fair.rank != original.rank),
            "underranking": fair.reduce(np.maximum, fair.in_order(ratio)),
            **({} if data.limit is None else {"underranking_bound": data.limit}),
            "ndcg": quality["ndcg"],
            "fair_depth": checks[-1].fair_depth(),
            "required_depth": checks[-1].checker.constraints.depth,
            "bounds_met": np.all([check.status == MET for check in checks], axis=0),
            "status": STATUSES[self.status],
        }
        by_label = {}
        for number, (_, labels) in enumerate(self.columns):
            worst = np.zeros(len(labels.names) + 1)
            np.maximum.at(worst, labels.codes.astype(np.intp), labels.per_code(ratio))
            by_label[number] = count_seats(data, labels, self.k).assign(underranking=worst)

        moved = np.flatnonzero(was_in != data.selected(self.k))
        moved, lost = moved[np.argsort(original.slot[moved])], np.flatnonzero(ratio > 1)
        if len(lost) > n_demoted:
            lost = lost[ratio[lost] >= np.partition(ratio[lost], -n_demoted)[-n_demoted]]
        lost, row = lost[np.argsort(-ratio[lost], kind="stable")[:n_demoted]], ratio.argmax()
        quotas = {
            (stage, number): quota
            for stage, check in enumerate(checks)
            for number, quota in enumerate(check.checker.quota_table(check.spans, original, fair))
        }
        reserves = [
            check.checker.reserve_table(scored.scores.values, scored.ascending)
            for check in checks
            if isinstance(check.checker, ReserveChecker)
        ]
        numbers, labels = pd.Index(quotas, tupleize_cols=False), self.shown.labels
        return {
            "lists": pd.DataFrame(by_list | quality, fair.queries.ids),
            "seats": checks[-1].checker.seat_table(),
            "labels": pd.concat(by_label),
            "moved": _rows(data, labels, moved, score=scored.scores.values, has_left=was_in),
            "demoted": _rows(data, labels, lost, underranking=ratio),
            "worst": pd.DataFrame([(ratio[row], original.rank[row], fair.rank[row])]),
            "checks": pd.DataFrame(map(self.verdict, checks), dtype=object),
            "totals": pd.DataFrame([self.totals()], dtype=object),
            "quotas": pd.DataFrame(quotas.values(), numbers, QuotaRow._fields),
        } | ({"reserves": pd.concat(reserves, ignore_index=True)} if reserves else {})

    def quality(self, gain: str | None) -> dict[str, Array]:
        """Return each list's "ndcg", and with y "ndcg_before" and whether it "has_relevant"."""
        data, k, relevance, ideal = self.data, self.k, self.relevance, self.data.ideal
        arguments = data.trace.problems, data.original, relevance, k, gain, ideal
        # A ranking made elsewhere owes nothing to the order of the file, so its ties share no gain.
        gains = Gains.of_problems(*arguments, share_ties=not data.given)
        ndcg = gains.ndcg(data.fair, data.selected(k))
        if relevance is None:
            return {"ndcg": ndcg}
        before = (Gains.of_problems(*arguments) if data.given else gains).ndcg(data.original)
        best = ideal.relevance[ideal.offsets[:-1]] if ideal else data.fair.count(relevance > 0)
        # With the gain "exp", even a relevance of 0 has a gain.
        return {"ndcg": ndcg, "ndcg_before": before, "has_relevant": (best > 0) | (gain == "exp")}

    def totals(self) -> dict[str, Any]:
        """Return the counts that add up over the pieces."""
        data, fair, original = self.data, self.data.fair, self.data.original
        was_in, is_in, n_swapped = original.top(self.k), data.selected(self.k), 0
        changed = ((fair.rank != original.rank) & is_in) | (was_in != is_in)
        if data.is_own:
            classes = fair.in_order(self.checks[-1].checker.row_classes())
            by_class = np.argsort(classes, kind="stable")
            came_from = fair.in_order(original.slot)[by_class]
            n_swapped = int(((np.diff(came_from) < 0) & (np.diff(classes[by_class]) == 0)).sum())
        return count_ties(data, self.checks, self.k) | {
            "n_rows": len(fair.rank),
            "n_before": np.count_nonzero(was_in),
            "n_after": np.count_nonzero(is_in),
            # The seats of rows that hold an earlier offer.
            "n_held": np.count_nonzero(data.held & is_in),
            # The rows of the original top k that a given shortlist leaves with no rank.
            "n_unranked": np.count_nonzero(was_in & ~fair.is_ranked),
            # The rows that fell further than the limit allows.
            "n_beyond": np.count_nonzero(self.beyond),
            # The rows that directly follow a worse row that counts toward the same bounds.
            "n_swapped": n_swapped,
            # The lists whose top k is that of the scores, in the same order.
            "n_unchanged": np.count_nonzero(fair.count(changed) == 0),
        }

    def verdict(self, check: Check) -> dict[str, object]:
        """Return what the verdict needs of one re-ranker's check."""
        checker, spans, depth = check.checker, check.spans, check.checker.constraints.depth
        fair = self.data.fair
        causes, n_empty = check.causes(fair.count(self.beyond) > 0), checker.n_empty(fair)
        return {
            "name": type(check.stage.reranker).__name__,
            "names": checker.names(),
            "asks_nothing": checker.asks_nothing(),
            "n_bounds": spans.short.shape[1],
            "n_by_cause": Counter({cause: int(marked.sum()) for cause, marked in causes.items()}),
            "n_empty": (int(np.sum(n_empty)), np.count_nonzero(n_empty)),  # seats, and their lists
            # Only blocks, windows and prefixes can be longer than a list.
            "n_too_short": getattr(checker.constraints, "n_too_short", 0),
            "depths": set(np.unique(depth[depth > 0]).tolist()),
            "has_inner_spans": (spans.last < depth[spans.query]).any(),
            # Where the constraints are met, these two are about the ranks below those promised.
            "first_miss_at": spans.last[spans.misses].min() if spans.misses.any() else np.inf,
            "is_avoidable": spans.avoidable.any(),
            "miss": _first_miss(self.data, check) if check.status.any() else None,
            "top_k_misses": checker.top_k_misses(fair),
        }


def _rows(data: AuditInput, labels: Labels, rows: IntArray, **more: Array) -> pd.DataFrame:
    """Tabulate these rows' query, labels and ranks, and their values in `more`, under X's index."""
    queries, fair = data.rows.queries, data.fair
    names = np.fromiter([*labels.names, None], dtype=object)
    if labels.row_index is None:
        groups = names[labels.codes[rows]]
    else:
        ends = (labels.row_index.searchsorted(rows + side).tolist() for side in (0, 1))
        held = (tuple(names[labels.codes[a:b]]) for a, b in zip(*ends, strict=True))
        groups = np.fromiter(held, dtype=object)
    ranks = {"original_rank": data.original.rank, "fair_rank": fair.rank}
    columns = {
        **({} if queries.codes is None else {"query": queries.ids[queries.codes[rows]]}),
        "group": pd.Series(groups, dtype=object),  # so that its type does not depend on the piece
        **{name: one[rows] for name, one in (ranks | more | {"is_ranked": fair.is_ranked}).items()},
    }
    return pd.DataFrame(columns).set_axis(data.trace.last.problem.columns.table.index[rows])


def _first_miss(data: AuditInput, check: Check) -> tuple:
    """Describe the earliest miss among the lists with the worst status, an avoidable one if any.

    Return a key by which the first of several pieces' misses is the least, the words for the list,
    and the `Miss`.
    """
    spans, ids, worst = check.spans, data.rows.queries.ids, int(check.status.max())
    shows = spans.misses & (check.status[spans.query] == worst)
    if is_avoidable := worst == BROKEN and bool((shows & spans.avoidable).any()):
        shows &= spans.avoidable
    candidates = np.flatnonzero(shows)
    span = int(candidates[spans.last[candidates].argmin()])
    query = "" if ids is None else f" of query {clipped(shown(ids[spans.query[span]]))}"
    miss = check.checker.describe_miss(data.fair, spans, span)
    return (-worst, not is_avoidable, int(spans.last[span])), query, miss


# Joining the pieces.


def _added_up(frames: list[pd.DataFrame], ascending: bool) -> pd.DataFrame:
    """Add up the rows that have the same index, but keep the worst cut-off and underranking."""
    rules = {"cutoff": "max" if ascending else "min", "underranking": "max", "reserve": "first"}
    by_index = pd.concat(frames).groupby(level=list(range(frames[0].index.nlevels)))
    return by_index.agg({name: rules.get(name, "sum") for name in frames[0]})


def _by_query(
    by_list: list[pd.DataFrame], by_seat: list[pd.DataFrame]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Join the pieces' lists and seats, and sort both by query id."""
    lists, seats = pd.concat(by_list), pd.concat(by_seat)
    queries = Queries(None, lists.index, np.append(0, lists["n_rows"].cumsum()))
    # A piece's table of seats numbers the lists within that piece.
    starts = np.cumsum([0, *map(len, by_list[:-1])])
    query = seats["query"].to_numpy() + starts.repeat([len(one) for one in by_seat])
    seats = seats.assign(query=lists.index[query])
    seats = seats.iloc[np.argsort(np.argsort(queries.by_id())[query], kind="stable")]
    return queries.label(lists), seats.reset_index(drop=True)


def _nearest_of_each(quotas: pd.DataFrame) -> pd.DataFrame:
    """Keep, for each quota, the row of the piece nearest its limit, with the misses of them all."""
    if quotas.index.is_unique:
        return quotas
    by_quota, misses = quotas.groupby(level=0), ["lists_missed", "seats_short", "seats_over"]
    differs = (by_quota["asked"].transform("nunique") > 1) & (quotas["asked_of_all"] != "")
    quotas = quotas.assign(
        **{name: by_quota[name].transform("sum") for name in misses},
        asked=np.where(differs, quotas["asked_of_all"], quotas["asked"]),
    ).sort_values("nearness", kind="stable")
    return quotas[~quotas.index.duplicated()].sort_index()
