"""Reduce one piece of the input to all that the audit's report needs of it."""

from dataclasses import dataclass
from operator import add
from typing import Annotated

import numpy as np
import pandas as pd

from skfairrank._input._queries import Queries
from skfairrank._pipeline._trace import relevance_of
from skfairrank._utils._typing import BoolArray, ColumnKeys, IntArray
from skfairrank.inspection._audit_input import AuditInput, ShownColumn
from skfairrank.inspection._bounds import BoundedAttribute, bounded_attributes
from skfairrank.inspection._findings import CheckTally, Cost, tally_check, tally_cost
from skfairrank.inspection._groups import ColumnTally, tally_columns
from skfairrank.inspection._merging import SeatCounts, Tally, merge
from skfairrank.inspection._moved import MovedRows, most_demoted, moved_rows
from skfairrank.inspection._notes import Notes, tally_notes
from skfairrank.inspection._pieces import Piece
from skfairrank.inspection._reserves import tally_reserves
from skfairrank.inspection._status import MET, STATUSES, check_stages
from skfairrank.metrics._utility import ndcg_of_rows


@dataclass(frozen=True)
class ListTally(Tally):
    """What is known of each list. Each field has an element for every piece, to be joined once.

    Attributes
    ----------
    ids : list of (Index or None)
        The query ids.
    tables : list of DataFrame
        The columns of `AuditReport.lists`.
    seats : list of DataFrame
        From `Constraints.seat_table`, which numbers the lists within the piece.
    has_relevant : list of bool arrays
        Whether the list has a relevant row. It is empty without y.
    """

    ids: Annotated[list[pd.Index], add]
    tables: Annotated[list[pd.DataFrame], add]
    seats: Annotated[list[pd.DataFrame], add]
    has_relevant: Annotated[list[BoolArray], add]

    def joined(self) -> tuple[pd.DataFrame, pd.DataFrame, BoolArray | None]:
        """Return `AuditReport.lists`, `AuditReport.seats` and `has_relevant`, by query id."""
        ids = self.ids[0] if len(self.ids) == 1 else self.ids[0].append(self.ids[1:])
        lists = pd.concat(self.tables)
        queries = Queries(None, ids, np.append(0, lists["n_rows"].cumsum()))
        by_id, seats = queries.by_id(), pd.concat(self.seats)
        starts = np.cumsum([0, *map(len, self.tables[:-1])])
        query = seats["query"].to_numpy() + starts.repeat([len(one) for one in self.seats])
        seats = seats.assign(query=query if ids is None else ids[query])
        seats = seats.iloc[np.argsort(np.argsort(by_id)[query], kind="stable")]
        has_relevant = np.concatenate(self.has_relevant)[by_id] if self.has_relevant else None
        return queries.label(lists), seats.reset_index(drop=True), has_relevant


@dataclass(frozen=True)
class Summary(Tally):
    """The tallies of one piece, or of several merged. The module of each type describes it.

    Attributes
    ----------
    k : int or None
        The depth of the measures.
    name : str
        The re-rankers' classes.
    given : bool
        Whether the ranking was made elsewhere.
    n_swapped : int
        The rows that directly follow a worse row that counts toward the same bounds.
    """

    k: int | None
    name: str
    given: bool
    n_swapped: Annotated[int, add]
    lists: Annotated[ListTally, merge]
    checks: Annotated[list[CheckTally], merge]
    cost: Annotated[Cost, merge]
    attributes: Annotated[list[BoundedAttribute], merge]
    columns: Annotated[list[ColumnTally], merge]
    reserves: Annotated[SeatCounts | None, merge]
    demoted: Annotated[MovedRows, merge]
    left: Annotated[MovedRows, merge]
    entered: Annotated[MovedRows, merge]
    notes: Annotated[Notes, merge]


def summarize(
    piece: Piece, k: int | None, column: ColumnKeys, n_demoted: int
) -> tuple[Summary, ShownColumn, IntArray]:
    """Check a piece and tally it. Also return the column shown and each list's status, to plot."""
    data, y = piece
    trace, fair, original = data.trace, data.fair, data.original
    problem = trace.last.problem
    fair.known_to(k := k or problem.info.k, "rank")
    checks, status, beyond = check_stages(data)

    relevance = None if y is None else relevance_of(trace.head, y, len(fair.rank))
    scored = trace.origin.problem.rows
    was_in, is_in = original.top(k), data.selected(k)
    # Each row's underranking, or 0 for a row that was not in the original top k.
    ratio = fair.rank / original.rank * was_in
    by_list = {
        "n_rows": fair.sizes,
        "n_moved": fair.count(fair.rank != original.rank),
        "underranking": fair.reduce(np.maximum, fair.in_order(ratio)),
        **({} if data.limit is None else {"underranking_bound": data.limit}),
        "ndcg": ndcg_of_rows(fair, original, scored, relevance, k, share_ties=not data.given),
        "fair_depth": checks[-1].fair_depth,
        "required_depth": problem.constraints.depth,
        "bounds_met": np.all([check.status == MET for check in checks], axis=0),
        "status": STATUSES[status],
    }
    shown = data.find(column)
    summary = Summary(
        k=k,
        name=" then ".join(type(stage.reranker).__name__ for stage in trace.stages),
        given=data.given,
        n_swapped=_out_of_group_order(data) if data.is_own else 0,
        lists=ListTally(
            [fair.queries.ids],
            [pd.DataFrame(by_list)],
            [problem.constraints.seat_table(problem.rows)],
            [] if relevance is None else [fair.count(relevance > 0) > 0],
        ),
        checks=[tally_check(data, check) for check in checks],
        cost=tally_cost(data, k, ratio, beyond, relevance),
        attributes=bounded_attributes(data),
        columns=tally_columns(data, shown, ratio, k),
        reserves=tally_reserves(data),
        demoted=most_demoted(data, shown.labels, ratio, n_demoted),
        left=moved_rows(data, shown.labels, was_in & ~is_in),
        entered=moved_rows(data, shown.labels, is_in & ~was_in),
        notes=tally_notes(data, k),
    )
    return summary, shown, status


def _out_of_group_order(data: AuditInput) -> int:
    """Count the rows that directly follow a worse row that counts toward the same bounds."""
    classes = data.fair.in_order(data.trace.last.problem.constraints.row_classes(data.rows))
    by_class = np.argsort(classes, kind="stable")
    came_from = data.fair.in_order(data.original.slot)[by_class]
    return int(((np.diff(came_from) < 0) & (np.diff(classes[by_class]) == 0)).sum())
