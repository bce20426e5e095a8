"""The top k of each row of a score matrix: keep the contenders, and rank only those."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfairrank._input._labels import Labels
from skfairrank._input._matrix import PerItem, ScoreMatrix
from skfairrank._input._queries import Queries
from skfairrank._input._rows import Rows
from skfairrank._input._table import as_column
from skfairrank._input._ties import read_ties
from skfairrank._top_k._candidates import CandidateSpec
from skfairrank._top_k._feasibility import needs_more_candidates
from skfairrank._top_k._per_group import GroupedColumns, group_columns, is_compiled, top_k_per_group
from skfairrank._utils._compile import scale_jit_work
from skfairrank._utils._diagnostics import Diagnostic, TiesInRowOrder, pooled
from skfairrank._utils._typing import Array

# A batch has a row to rank for this many bytes of the matrix, which keeps its memory under a tenth
# of the matrix's. Reading a cell into a copy costs a quarter of what ranking a row does.
_BYTES_PER_ROW = 1600
_BATCH_ROWS = 2**12, 2**16
_CELLS_PER_ROW = 4


class Steps(NamedTuple):
    """A fitted re-ranker's part in `top_k`."""

    read: Callable[[Any, int], list[Labels]]
    spec: Callable[[list[Labels], int], CandidateSpec]
    new_labels: Callable[[Labels], list[Diagnostic]]
    arrange: Callable[[Rows, Array, int], tuple[Array, list[Diagnostic]]]
    ascending: bool
    tie_col: Any


class _Items(NamedTuple):
    """The labels of the columns, or of a batch's cells, and who among them can reach the top."""

    attributes: list[Labels]
    spec: CandidateSpec
    grouped: GroupedColumns


@dataclass(frozen=True)
class BatchTopK:
    """One call of `top_k`."""

    steps: Steps
    matrix: ScoreMatrix
    features: PerItem
    ties: PerItem | None
    ids: Any
    k: int
    fill: int | None

    def run(self, n_threads: int) -> tuple[Array, list[Diagnostic]]:
        n_lists, n_items = self.matrix.shape
        top = np.full((n_lists, self.k), self.fill or 0, dtype=np.int64)
        if self.fill is None and n_lists and n_items < self.k:
            raise self._too_few(0, n_items)
        if not n_lists * n_items:
            return top, []
        lists = np.arange(n_lists)
        first, same = self._read(lists[:1]), self._same_items
        found = self.steps.new_labels(first.attributes[0]) if self.features.shared else []
        budget = np.clip(self.matrix.scores.values.nbytes // _BYTES_PER_ROW, *_BATCH_ROWS)
        widen = 1
        while len(lists):
            n_batches = -(-len(lists) * self._cost(first, widen) // budget) * n_threads
            batches = np.array_split(lists, min(n_batches, len(lists)))
            # The loops are compiled if they would be for the whole lists.
            times = len(batches) * max(1, n_items / self._cost(first, widen))

            def work(batch: Array, times: float = times, widen: int = widen) -> Any:
                with scale_jit_work(times):
                    items = first if same else self._read(batch, first)
                    return self._rank(batch, items, widen, top)

            if n_threads == 1 or len(batches) == 1:
                results = list(map(work, batches))
            else:
                with ThreadPoolExecutor(n_threads) as pool:
                    results = list(pool.map(work, batches))
            found += [diagnostic for _, diagnostics in results for diagnostic in diagnostics]
            lists, widen = np.concatenate([again for again, _ in results]), 8 * widen
        return top, pooled(found, n_lists)

    @property
    def _lacks_ties(self) -> bool:
        return self.steps.tie_col is not None and self.ties is None

    @property
    def _same_items(self) -> bool:
        return self.features.shared and (self.ties is None or self.ties.shared)

    def _read(self, lists: Array, first: _Items | None = None) -> _Items:
        n_items, by_tie = self.matrix.shape[1], None
        if first is not None and self.features.shared:
            attributes, spec, _ = first
        else:
            n_rows = n_items * (1 if self.features.shared else len(lists))
            attributes = self.steps.read(self.features.of(lists), n_rows)
            spec = self.steps.spec(attributes, self.k)
        if self.ties is not None:
            ties = read_ties(as_column(self.ties.of(lists), "tie_breaker"))
            by_tie = ties.reshape(-1, n_items).argsort(kind="stable")
        classes = spec.classes.reshape(-1, n_items)
        return _Items(attributes, spec, group_columns(classes, spec.n_classes, by_tie))

    def _keep(self, spec: CandidateSpec, widen: int) -> int:
        # One more of each class shows a tie with the first item left out.
        n_items = self.matrix.shape[1]
        return min((spec.keep or n_items) * widen + self._lacks_ties, n_items)

    def _cost(self, items: _Items, widen: int) -> int:
        """Return the memory that one list takes, in rows to rank."""
        sizes = np.diff(items.grouped.ends[0], prepend=0)
        n_kept = int(np.minimum(sizes, self._keep(items.spec, widen)).sum())
        n_items = self.matrix.shape[1]
        if not is_compiled(self.matrix.shape[0] * n_items):
            return n_items
        copied = 0 if self.matrix.in_place and self._same_items else n_items // _CELLS_PER_ROW
        return n_kept * (1 + items.spec.counted) + len(sizes) + copied

    def _rank(
        self, lists: Array, items: _Items, widen: int, top: Array
    ) -> tuple[Array, list[Diagnostic]]:
        """Write these lists' rows of `top`. Return the lists that must keep more of their items."""
        spec, ascending, n_items = (
            items.spec,
            self.steps.ascending,
            self.matrix.shape[1],
        )
        keep = self._keep(spec, widen)
        candidates = top_k_per_group(
            *self.matrix.keys(lists, ascending), items.grouped, keep, ascending
        )
        if candidates is None:
            raise self.matrix.make_error()
        lengths, sizes = candidates.n_in.sum(axis=1), candidates.sizes
        if self.fill is None and len(short := np.flatnonzero(lengths < self.k)):
            raise self._too_few(int(lists[short[0]]), int(lengths[short[0]]))
        query = np.arange(len(lists)).repeat(sizes)
        places = candidates.places if self._same_items else candidates.places + query * n_items
        columns = items.grouped.columns.take(places).astype(np.int64)
        labelled = columns if self.features.shared else columns + query * n_items

        keys, n_in = (
            -candidates.signed_score if ascending else candidates.signed_score,
            candidates.n_in.ravel(),
        )

        row_weight, again = None, np.zeros(len(lists), dtype=bool)
        if spec.counted or spec.caps is not None:
            cells = query * spec.n_classes + spec.classes[labelled]
            if spec.caps is not None:
                by_class = labelled[cells.argsort(kind="stable")]
                lacking = needs_more_candidates(by_class, n_in, keep, spec.caps, spec.min_feasible)
                again[lacking // spec.n_classes] = True
                sizes, settled = sizes * ~again, ~again[query]
                columns, labelled, cells, keys = (
                    values[settled] for values in (columns, labelled, cells, keys)
                )
            if spec.counted:
                row_weight = np.maximum(n_in[cells] / keep, 1)

        found = []
        if not self.features.shared and widen == 1:
            found += self.steps.new_labels(items.attributes[0])
        if (present := sizes > 0).any():
            queries = self._queries(lists[present], sizes[present], lengths[present], row_weight)
            scores = self.matrix.at(lists.repeat(sizes), columns, keys)
            attributes = [labels.take(labelled) for labels in items.attributes]
            rows = Rows(scores, attributes, queries, ascending)
            found += self._write(rows, columns, lists[present], top)
        return lists[again], found

    def _queries(self, lists: Array, sizes: Array, lengths: Array, row_weight: Any) -> Queries:
        ids = None if self.ids is None else self.ids[lists]
        if ids is None and not self.matrix.is_list:
            ids = pd.Index(lists)
        codes, offsets = np.arange(len(sizes)).repeat(sizes), np.append(0, sizes.cumsum())
        return Queries(codes, ids, offsets, True, lengths, row_weight)

    def _write(self, rows: Rows, columns: Array, lists: Array, top: Array) -> list[Diagnostic]:
        """Rank rows that are best first already."""
        by_score, offsets = np.arange(len(rows)), rows.queries.offsets
        order, found = self.steps.arrange(rows, by_score, self.k)
        places = offsets[:-1, None] + np.arange(min(self.k, rows.queries.sizes.max()))
        chosen = columns[order.take(places, mode="clip")]
        if self.fill is not None:
            chosen[places >= offsets[1:, None]] = self.fill
        top[lists, : places.shape[1]] = chosen
        if self._lacks_ties and rows.tied(by_score) is not None:
            found.append(TiesInRowOrder(self.steps.tie_col))
        return found

    def _too_few(self, row: int, n_left: int) -> ValueError:
        where = "scores has" if self.matrix.is_list else f"Row {row} of scores has"
        return ValueError(
            f"{where} {n_left:,} items to rank, fewer than k={self.k:,}. Lower k, or pass fill=-1 "
            "to pad short lists with that number."
        )
