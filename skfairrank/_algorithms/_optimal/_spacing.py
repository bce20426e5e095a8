"""Spacing: no label has more than `max_count` items in any `window` consecutive ranks.

The rest of this package keeps a table of ranks by groups, which cannot hold 50,000 sellers. The
method here looks only at the items near the top of each list, whatever the number of labels.

`Lists.groups` holds label codes. An item with the code ``spacing.free`` has no label, and is
treated as if it had one of its own.

Why the method is right
-----------------------
The items of a label keep their order. So spacing says that each item comes at least 1 rank after
the label's previous item, and at least `window` ranks after its *blocker*, the item `max_count`
places before it in the label. An item that is due by rank D therefore makes its previous item due
by D - 1, and its blocker by D - window. Call deadlines *tightened* once this has been applied.

Allow, for now, a rank to stay idle. Tightened deadlines can then be met exactly if, for every t,
at most t items are due by rank t. That is plainly needed. To see that it is enough, give each rank
to the item with the earliest deadline that fits, and let D be the first deadline missed. Since at
most D items are due by D, some rank up to D was idle or went to an item due later. Let t be the
last such rank. The D - t items after it and the one that missed are all due by D, and their labels
were all at their caps at rank t. So these D - t + 1 items have as many blockers, each seated after
rank t - window and by rank D - window. But there are only D - t such ranks.

The same argument holds from any rank on, if the items seated so far met their tightened deadlines.

Real rankings have no idle rank, so the least ratio that passes this count is a lower bound on
underranking. A ranking that is built at that ratio with no idle rank is optimal.
"""

from typing import NamedTuple

import numpy as np

from skfairrank._algorithms._lists import Lists
from skfairrank._algorithms._optimal._propagation import ratio_above, ratio_between
from skfairrank._algorithms._violations import Violations
from skfairrank._constraints._count_bounds import CountBounds, Spacing
from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import IntArray

# What `spaced_order` found for a list.
OPTIMAL, IMPOSSIBLE, UNDECIDED = 0, 1, 2


class _Chains(NamedTuple):
    """Working memory: one list's best items, linked in a *chain* for each label.

    Chains are numbered from 0 in order of their best items, and items from 0 within the list.
    -1 stands for no chain or no item.

    Attributes
    ----------
    of_label : int array
        By label code, its chain. It is all -1 between lists.
    first, last, size, head : int arrays
        By chain: its best and its worst item, its number of items, and its best item with no seat.
    previous, following, blocker : int arrays
        By item: its neighbours in its chain, and the item `max_count` places before it there.
    deadline, rank : int arrays
        By item: its tightened deadline, or depth + 1 if it has none, and its fair rank, or 0.
    n_due : int array
        By rank, the number of items with no seat that have this deadline.
    """

    of_label: IntArray
    first: IntArray
    last: IntArray
    size: IntArray
    head: IntArray
    previous: IntArray
    following: IntArray
    blocker: IntArray
    deadline: IntArray
    rank: IntArray
    n_due: IntArray


def spaced_order(lists: Lists, spacing: Spacing) -> tuple[IntArray, IntArray]:
    """Return the spaced order with the least underranking, and each list's outcome.

    In a list that is `IMPOSSIBLE`, each rank takes the best item that fits, or the best of all if
    none does. One that is `UNDECIDED` has no usable order: solve it by way of `as_groups`.

    Examples
    --------
    Labels ``a b c c``, with no two of a label in a row:

    >>> lists = Lists(np.array([0, 1, 2, 2], dtype=np.int32), np.array([0, 4]))
    >>> order, outcome = spaced_order(lists, Spacing(1, 2, 3, depth=np.array([4])))
    >>> order.tolist(), outcome.tolist() == [OPTIMAL]
    ([0, 2, 1, 3], True)
    """
    order = np.arange(len(lists.groups), dtype=np.int64)
    outcome = np.full(len(spacing.depth), OPTIMAL, dtype=np.int64)
    deepest, longest = int(spacing.depth.max()), int(np.diff(lists.offsets).max())
    by_chain, by_item = np.empty((4, deepest), np.int64), np.empty((5, longest), np.int64)
    of_label, n_due = np.full(spacing.free + 1, -1, np.int64), np.empty(deepest + 2, np.int64)
    chains = _Chains._make([of_label, *by_chain, *by_item, n_due])
    work = int(spacing.depth.sum()) * (5 + deepest // 4) + len(order) // 4
    _space_lists(lists, spacing, chains, out=[order, outcome], work=work)
    return order, outcome


@Kernel
def _space_lists(
    lists: Lists, spacing: Spacing, chains: _Chains, order: IntArray, outcome: IntArray
) -> None:
    """Space each list with the least underranking. The kernel of `spaced_order`.

    Find by bisection the least ratio whose tightened deadlines pass the count in the module's
    docstring, and fill the ranks within those deadlines. The bisection's invariant is that every
    ratio below `low` fails, and that `high` is not ruled out. `_fill` states its own.

    Take ``a a a b b c``, with no two of a label in a row. The ratio 3/2 makes the a's due by ranks
    1, 3 and 4. Tightening turns those into 0, 2 and 4, which fails. The next ratio, 5/3, gives 1, 3
    and 5, and the ranks fill as ``a b a b a c``.

    `order` must begin as 0, 1, 2, ..., and `outcome` as `OPTIMAL`. A list takes O(items) time to
    link, at most, O(depth x log depth) to search and O(depth^2) to fill. The oracle is
    `best_spaced_order` in tests/rerankers/test_spacing.py, which tries every order.
    """
    all_labels, offsets = lists
    for query in range(len(outcome)):
        start, depth = offsets[query], spacing.depth[query]
        if not depth:
            continue
        labels = all_labels[start : offsets[query + 1]]
        n_items, n_chains = _link(labels, spacing, depth, chains)
        # If the whole list is spaced, every item is due by its end. No rank can then be idle.
        latest = depth if len(labels) == depth else depth + 1
        if _can_be_spaced(spacing, depth, chains, n_chains):
            low_t, low_j, high_t, high_j = 1, 1, depth + 1, 1
            t, j = low_t, low_j
            while low_t * high_j < high_t * low_j:
                if _set_deadlines((t, j), spacing.window, depth, latest, chains):
                    high_t, high_j = t, j
                else:
                    low_t, low_j = ratio_above(t, j, depth)
                if low_t * high_j < high_t * low_j:
                    t, j = ratio_between((low_t, low_j), (high_t, high_j), depth)
            if not _set_deadlines((high_t, high_j), spacing.window, depth, latest, chains):
                outcome[query] = UNDECIDED
                continue
        else:
            outcome[query] = IMPOSSIBLE
            _set_deadlines((depth + 1, 1), spacing.window, depth, depth + 1, chains)
        if not _fill(spacing.window, depth, chains, n_chains) and outcome[query] == OPTIMAL:
            outcome[query] = UNDECIDED
        n_below = 0
        for item in range(n_items):
            n_below += chains.rank[item] == 0
            order[start + (chains.rank[item] or depth + n_below) - 1] = start + item


def _link(labels: IntArray, spacing: Spacing, depth: int, chains: _Chains) -> tuple[int, int]:
    """Link the items that could reach the top `depth`. Return their number, and that of the chains.

    Linking stops once `depth` items are among the first `max_count` of their chains. A chain can
    refuse a rank only if it has that many items seated, or all that it has. Fewer than `depth` are
    seated before any rank, so some linked item always fits, and it is better than any further down.
    """
    of_label, first, last, size = chains.of_label, chains.first, chains.last, chains.size
    previous, following, blocker = chains.previous, chains.following, chains.blocker
    item = n_chains = n_within_cap = 0
    while item < len(labels) and n_within_cap < depth:
        chain = of_label[labels[item]]
        previous[item] = following[item] = blocker[item] = -1
        chains.deadline[item], chains.rank[item] = depth + 1, 0
        if chain < 0:
            chain, n_chains = n_chains, n_chains + 1
            first[chain], size[chain] = item, 0
            if labels[item] != spacing.free:
                of_label[labels[item]] = chain
        else:
            previous[item], following[last[chain]] = last[chain], item
        if size[chain] < spacing.max_count:
            n_within_cap += 1
        elif size[chain] == spacing.max_count:
            blocker[item] = first[chain]
        else:
            blocker[item] = following[blocker[previous[item]]]
        last[chain], size[chain] = item, size[chain] + 1
        item += 1
    for chain in range(n_chains):
        of_label[labels[first[chain]]] = -1
    return item, n_chains


def _can_be_spaced(spacing: Spacing, depth: int, chains: _Chains, n_chains: int) -> bool:
    """Return False if the labels are proven too few to fill the top `depth`.

    Cut those ranks into whole windows and a remainder. A label can put `max_count` items in each
    window and in the remainder, and all labels together can do no more than fill the remainder.
    """
    n_windows, remainder = depth // spacing.window, depth % spacing.window
    in_windows = in_remainder = 0
    for chain in range(n_chains):
        seated = min(chains.size[chain], n_windows * spacing.max_count)
        in_windows += seated
        in_remainder += min(chains.size[chain] - seated, spacing.max_count)
    return in_windows + min(in_remainder, remainder) >= depth


def _set_deadlines(
    ratio: tuple[int, int], window: int, depth: int, latest: int, chains: _Chains
) -> bool:
    """Write a ratio's tightened deadlines, and tell whether at most t items are due by each rank t.

    No deadline is later than `latest`. A ratio is 1 or more, so only the best `depth` items can be
    due. Going from the worst to the best, each item's deadline is final when its turn comes.
    """
    deadline, n_due = chains.deadline, chains.n_due
    for item in range(depth):
        deadline[item] = min((item + 1) * ratio[0] // ratio[1], latest)
    for rank in range(depth + 2):
        n_due[rank] = 0
    for item in range(depth - 1, -1, -1):
        due, previous, blocker = deadline[item], chains.previous[item], chains.blocker[item]
        if due < 1:
            return False
        n_due[due] += 1
        if due <= depth and previous >= 0:
            deadline[previous] = min(deadline[previous], due - 1)
        if due <= depth and blocker >= 0:
            deadline[blocker] = min(deadline[blocker], due - window)
    pending = 0
    for rank in range(1, depth + 1):
        pending += n_due[rank]
        if pending > rank:
            return False
    return True


def _fill(window: int, depth: int, chains: _Chains, n_chains: int) -> bool:
    """Give out the ranks from 1 to `depth`. Return False if one had to go to an item over its cap.

    Each rank takes the best head that fits and is due by the *horizon*: the first rank up to which
    the items due need every seat. With no such rank, any head that fits will do. These are exactly
    the choices that keep the invariant, which is that the items due by each later rank are no more
    than the seats left up to it. So each rank takes the best item that still allows the optimum.
    """
    head, deadline, n_due = chains.head, chains.deadline, chains.n_due
    for chain in range(n_chains):
        head[chain] = chains.first[chain]
    is_spaced = True
    for rank in range(1, depth + 1):
        horizon, pending = depth + 1, 0
        for later in range(rank, depth + 1):
            pending += n_due[later]
            if pending > later - rank:
                horizon = later
                break
        chosen = best = -1
        for chain in range(n_chains):
            item = head[chain]
            if chosen >= 0 and chains.first[chain] > head[chosen]:
                break  # all the items of this chain and the later ones are worse
            if item < 0:
                continue
            if best < 0 or item < head[best]:
                best = chain
            blocker = chains.blocker[item]
            fits = blocker < 0 or chains.rank[blocker] + window <= rank
            if fits and deadline[item] <= horizon and (chosen < 0 or item < head[chosen]):
                chosen = chain
        if chosen < 0:
            chosen, is_spaced = best, False
        item = head[chosen]
        chains.rank[item], head[chosen] = rank, chains.following[item]
        n_due[deadline[item]] -= 1
    return is_spaced


def as_groups(labels: IntArray, spacing: Spacing, depth: int) -> tuple[Lists, CountBounds]:
    """State one list's spacing as caps on groups, for the general solver.

    A label with no more than `max_count` items can break no cap, so such labels are pooled with the
    free items in a last group that has none. The others are numbered in order of their best items,
    so that the result does not depend on the label codes, nor on which other lists were ranked.

    An `UNDECIDED` list came to a rank that no label could take, so each of its labels had a seat by
    then. There are thus no more than `depth` groups.
    """
    codes, first, inverse, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    capped = np.flatnonzero((sizes > spacing.max_count) & (codes != spacing.free))
    group_of = np.full(len(codes), len(capped), dtype=np.int16)
    group_of[capped[first[capped].argsort()]] = np.arange(len(capped))
    upper = np.array([[spacing.max_count] * len(capped) + [spacing.window]], dtype=np.int32)
    bounds = CountBounds(
        "window", spacing.window, np.zeros_like(upper), upper, np.array([depth]), np.array([0])
    )
    return Lists(group_of[inverse], np.array([0, len(labels)])), bounds


def find_crowding(lists: Lists, order: IntArray, spacing: Spacing) -> Violations:
    """Check `order` against the spacing, as `find_violations` does against bounds on groups."""
    n_lists = len(spacing.depth)
    found = Violations(np.zeros(n_lists, dtype=np.int64), np.zeros(n_lists, dtype=np.int64))
    if work := int(spacing.depth.sum()):
        count, is_seen = np.zeros((2, spacing.free + 1), dtype=np.int64)
        last_ranks = np.empty(np.diff(lists.offsets).max(), dtype=np.int64)
        ranked = Lists(lists.groups[order], lists.offsets)
        _scan_crowding(ranked, spacing, count, is_seen, last_ranks, out=[found], work=3 * work)
    return found


@Kernel
def _scan_crowding(
    ranked: Lists,
    spacing: Spacing,
    count: IntArray,
    is_seen: IntArray,
    last_ranks: IntArray,
    found: Violations,
) -> None:
    """Fill `found`, which must start as zeros. `ranked` has the labels in fair order.

    Go down each list with the invariant that `count` holds each label's items in the last `window`
    ranks. An item over its cap breaks the window that it ends, or the first window if it is in
    that. The miss was avoidable if a label with room in that window has an item further down. To
    tell, one pass at a list's first miss writes each label's last rank into `last_ranks`, latest
    first.

    `count` and `is_seen` are by label code, and are all zero between lists. The cost is O(depth)
    for a list, and O(items + misses x window) more if it has a miss. `run_out_faults` in
    tests/oracles.py finds the avoidable misses plainly.
    """
    all_labels, offsets = ranked
    max_count, window, free, depths = spacing
    for query in range(len(depths)):
        labels = all_labels[offsets[query] : offsets[query + 1]]
        n_labels, is_over = 0, False
        for rank in range(1, depths[query] + 1):
            label = labels[rank - 1]
            if rank > window:
                count[labels[rank - 1 - window]] -= 1
                is_over = False
            count[label] += 1
            is_over = is_over or (label != free and count[label] > max_count)
            if rank < window or not is_over or found.avoidable[query]:
                continue
            if not found.first[query]:
                found.first[query] = rank
                for below in range(len(labels), rank, -1):
                    if not is_seen[labels[below - 1]]:
                        is_seen[labels[below - 1]], last_ranks[n_labels] = 1, below
                        n_labels += 1
            for index in range(n_labels):
                if last_ranks[index] <= rank:
                    break
                other = labels[last_ranks[index] - 1]
                if other == free or count[other] < max_count:
                    found.avoidable[query] = rank
                    break
        for seat in range(depths[query]):
            count[labels[seat]] = 0
        for index in range(n_labels):
            is_seen[labels[last_ranks[index] - 1]] = 0
