"""`top_k` on a matrix of scores: prune each list to a few candidates, and rank only those.

The lists are taken a batch at a time, in three steps:

1. `top_k_per_group` keeps the best few items of each class. `CandidateSpec` says how many, and the
   docstring of `_top_k` why those are enough.
2. Under caps on many labels, `_needs_more_candidates` checks that they were enough. Lists for which
   they were not are taken again, with eight times as many.
3. The policy orders the candidates with the same code as `transform`, as if they were the whole
   list. It is told each list's true length and make-up, on which the bounds may depend.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from skfairrank._input._labels import Labels
from skfairrank._input._matrix import DenseScores, PerItem
from skfairrank._input._queries import Queries
from skfairrank._input._rows import Rows
from skfairrank._input._scores import read_ties
from skfairrank._input._table import as_column
from skfairrank._policy._base import CandidateSpec, Policy, Top
from skfairrank._quota._matrix import ConstraintMatrix, rows_to_keep
from skfairrank._top_k._per_group import GroupedColumns, group_columns, kernel_for, top_k_per_group
from skfairrank._utils._compile import scale_jit_work
from skfairrank._utils._diagnostics import Diagnostic, TiesInRowOrder, merge_diagnostics
from skfairrank._utils._typing import FloatArray, IntArray

# A batch holds one candidate for this many bytes of the matrix, within the limits of _BATCH_ROWS.
# That keeps its working memory under a tenth of the matrix's size.
_BYTES_PER_ROW = 1100
_BATCH_ROWS = 2**12, 2**16
# Where scores have to be copied, this many copied scores take the memory of one candidate.
_CELLS_PER_ROW = 4


class _Items(NamedTuple):
    """The items' labels and classes: one set for all lists, or each list's own, end to end."""

    attributes: list[Labels]
    spec: CandidateSpec
    grouped: GroupedColumns


@dataclass(frozen=True)
class BatchTopK:
    """One call of `top_k`, with its arguments read. `ids` are the lists' query ids, if given."""

    policy: Policy
    matrix: DenseScores
    features: PerItem
    ties: PerItem | None
    ids: pd.Index | None
    k: int
    fill: int | None

    def run(self, n_threads: int) -> Top:
        """Return the items of each list's top k, and what to warn of."""
        n_lists, n_items = self.matrix.shape
        items = np.full((n_lists, self.k), self.fill or 0, dtype=np.int64)
        top = Top(
            items, [], np.zeros(n_lists, np.int64) if self.policy.leaves_seats_empty else None
        )
        if self.fill is None and n_lists and n_items < self.k:
            raise self._too_few(0, n_items)
        if not n_lists * n_items:
            return top
        lists = np.arange(n_lists)
        first, same = self._read(lists[:1]), self._same_items
        found = self.policy.new_labels(first.attributes[0]) if self.features.shared else []
        budget = np.clip(self.matrix.scores.values.nbytes // _BYTES_PER_ROW, *_BATCH_ROWS)
        widen = 1  # a factor on the number of candidates
        while len(lists):
            n_batches = -(-len(lists) * self._cost(first, widen) // budget) * n_threads
            batches = np.array_split(lists, min(n_batches, len(lists)))
            # Kernels compile if the whole matrix is worth it, however small one batch is.
            times = len(batches) * max(1, n_items / self._cost(first, widen))

            def work(
                batch: IntArray, times: float = times, widen: int = widen
            ) -> tuple[IntArray, list[Diagnostic]]:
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
        return top._replace(diagnostics=merge_diagnostics(found, n_lists))

    @property
    def _lacks_ties(self) -> bool:
        """Whether the re-ranker has a tie_col whose values were not passed, so ties must warn."""
        return self.policy.reader.tie_col is not None and self.ties is None

    @property
    def _same_items(self) -> bool:
        """Whether a column has the same labels and tie-breaker in every list."""
        return self.features.shared and (self.ties is None or self.ties.shared)

    def _read(self, lists: IntArray, first: _Items | None = None) -> _Items:
        """Read these lists' labels and ties, reusing from `first` what all lists share."""
        n_items, by_tie = self.matrix.shape[1], None
        if first is not None and self.features.shared:
            attributes, spec, _ = first
        else:
            n_rows = n_items * (1 if self.features.shared else len(lists))
            attributes = self.policy.reader.labels.from_features(self.features.of(lists), n_rows)
            spec = self.policy.candidates(attributes, self.k)
        if self.ties is not None:
            ties = read_ties(as_column(self.ties.of(lists), "tie_breaker"))
            by_tie = ties.reshape(-1, n_items).argsort(kind="stable")
        classes = spec.classes.reshape(-1, n_items)
        return _Items(attributes, spec, group_columns(classes, spec.n_classes, by_tie))

    def _keep(self, spec: CandidateSpec, widen: int) -> int:
        """Return the number of items to keep of each class."""
        # To warn of a tie with the first item left out, that item has to be kept too.
        n_items = self.matrix.shape[1]
        return min((spec.keep or n_items) * widen + self._lacks_ties, n_items)

    def _cost(self, items: _Items, widen: int) -> int:
        """Estimate the working memory that one list takes, in units of one candidate."""
        sizes = items.grouped.sizes[0]
        n_kept = int(np.minimum(sizes, self._keep(items.spec, widen)).sum())
        n_items = self.matrix.shape[1]
        dtype = self.matrix.scores.sortable.dtype if self.matrix.in_place else np.float64
        if not kernel_for(dtype).pays(self.matrix.shape[0] * n_items):
            return n_items
        copied = 0 if self.matrix.in_place and self._same_items else n_items // _CELLS_PER_ROW
        return n_kept * (1 + items.spec.counted) + len(sizes) + copied

    def _rank(
        self, lists: IntArray, items: _Items, widen: int, top: Top
    ) -> tuple[IntArray, list[Diagnostic]]:
        """Write these lists' rows of `top`. Return the lists that must keep more of their items."""
        spec, ascending, n_items = items.spec, self.policy.reader.ascending, self.matrix.shape[1]
        keep = self._keep(spec, widen)
        candidates = top_k_per_group(
            *self.matrix.keys(lists, ascending), items.grouped, keep, ascending
        )
        if candidates is None:
            raise self.matrix.make_error()
        # einsum adds up short rows several times as fast as sum does.
        lengths, sizes = np.einsum("ij->i", candidates.n_in), candidates.sizes
        if self.fill is None and len(short := np.flatnonzero(lengths < self.k)):
            raise self._too_few(int(lists[short[0]]), int(lengths[short[0]]))
        # For each candidate: its list in the batch, its column, and its place in the labels.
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
            list_class = query * spec.n_classes + spec.classes[labelled]
            if spec.caps is not None:
                by_class = labelled[list_class.argsort(kind="stable")]
                lacking = _needs_more_candidates(by_class, n_in, keep, spec.caps, spec.min_feasible)
                again[lacking // spec.n_classes] = True
                sizes, settled = sizes * ~again, ~again[query]
                columns, labelled, list_class, keys = (
                    values[settled] for values in (columns, labelled, list_class, keys)
                )
            if spec.counted:
                # Each candidate stands for an equal part of its class, so that counting the
                # candidates by weight gives the make-up of the whole list.
                row_weight = np.maximum(n_in[list_class] / keep, 1)

        found = []
        if not self.features.shared and widen == 1:
            found += self.policy.new_labels(items.attributes[0])
        if (present := sizes > 0).any():
            queries = self._queries(lists[present], sizes[present], lengths[present], row_weight)
            scores = self.matrix.at(lists.repeat(sizes), columns, keys)
            attributes = [labels.take(labelled) for labels in items.attributes]
            rows = Rows(scores, attributes, queries, ascending)
            found += self._write(rows, columns, lists[present], top)
        return lists[again], found

    def _queries(
        self, lists: IntArray, sizes: IntArray, lengths: IntArray, row_weight: FloatArray | None
    ) -> Queries:
        """Describe lists that were cut from `lengths` items to `sizes` candidates."""
        ids = None if self.ids is None else self.ids[lists]
        if ids is None and not self.matrix.is_list:
            first, stop = int(lists[0]), int(lists[-1]) + 1
            # A RangeIndex is much quicker to make.
            ids = pd.RangeIndex(first, stop) if stop - first == len(lists) else pd.Index(lists)
        codes, offsets = np.arange(len(sizes)).repeat(sizes), np.append(0, sizes.cumsum())
        return Queries(codes, ids, offsets, True, lengths, row_weight)

    def _write(self, rows: Rows, columns: IntArray, lists: IntArray, top: Top) -> list[Diagnostic]:
        """Re-rank the candidates, which are sorted already, and write their columns into `top`."""
        places, found, n_seated = self.policy.rerank_top_k(rows, self.k)
        chosen = columns.take(places)
        if self.fill is not None:
            chosen[places < 0] = self.fill
        top.items[lists, : places.shape[1]] = chosen
        if top.n_seated is not None and n_seated is not None:
            top.n_seated[lists] = n_seated
        if self._lacks_ties and rows.tied(np.arange(len(rows))) is not None:
            found.append(TiesInRowOrder(self.policy.reader.tie_col))
        return found

    def _too_few(self, row: int, n_left: int) -> ValueError:
        where = "scores has" if self.matrix.is_list else f"Row {row} of scores has"
        return ValueError(
            f"{where} {n_left:,} items to rank, fewer than k={self.k:,}. Lower k, or pass fill=-1 "
            "to pad short lists with that number."
        )


def _needs_more_candidates(
    items: IntArray, sizes: IntArray, keep: int, caps: ConstraintMatrix, min_feasible: int
) -> IntArray:
    """Return the classes that lost items to pruning, and kept too few that fit the cross caps.

    `items` has the best `keep` of each class in turn, and `sizes` how many each had before.
    """
    pruned = np.flatnonzero(sizes > keep)
    starts = np.minimum(sizes, keep).cumsum()[pruned] - keep
    return pruned[
        rows_to_keep(items, starts, np.full(len(pruned), keep), caps, min_feasible) > keep
    ]
