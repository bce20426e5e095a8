"""The block algorithm of Gorantla, Deshpande and Louis, which `FairReRanker` runs.

`fill_blocks` is the algorithm. `block_order` sets up its memory and calls it.
"""

from typing import NamedTuple

import numpy as np

from skfairrank._algorithms._lists import Lists
from skfairrank._constraints._count_bounds import CountBounds, FlatCountBounds
from skfairrank._utils._compile import Kernel
from skfairrank._utils._typing import IntArray


class Queues(NamedTuple):
    """Each group's unplaced items as a linked list, best first, and its state in the current block.

    One queue runs through all the lists of a batch. So a group has run out in a list once its head
    is at or past that list's end. The number of items in the batch marks the end of a queue.

    Attributes
    ----------
    head : int array of shape (n_groups,)
        The group's best unplaced item.
    following : int array of shape (n_items,)
        The next item of the same group.
    seated : int array of shape (n_groups,)
        How many items of the group the current block holds. Zero between blocks.
    offer : int array of shape (n_groups,)
        The group's head if the group may take an empty seat, and otherwise the end of the list. The
        smallest offer is thus the best eligible item.
    """

    head: IntArray
    following: IntArray
    seated: IntArray
    offer: IntArray


def block_order(lists: Lists, bounds: CountBounds) -> IntArray:
    """Return the order that the block algorithm gives to each list. See `fill_blocks`.

    `bounds` are of the kind "block", with `items_per_block` set.
    """
    n_items, n_groups = len(lists.groups), bounds.n_groups
    order = np.empty(n_items, dtype=np.int64)
    work = n_items * (1 + n_groups // 8)
    # int32 rather than int64, so that AVX2 compares eight groups' offers per instruction.
    seated, offer = np.zeros((2, n_groups), dtype=np.int32 if n_items < 2**31 else np.int64)
    queues = Queues(np.empty(n_groups, np.int64), np.empty(n_items, np.int64), seated, offer)
    _fill(lists, bounds.flat, bounds.items_per_block, queues, out=[order], work=work)
    return order


def link(groups: IntArray, queues: Queues) -> None:
    """Set `head` and `following` of the queues, in O(items).

    Going from the last item to the first, push each onto the front of its group's queue. Each queue
    then holds its group's items from the current one on, in order.
    """
    head, following = queues.head, queues.following
    for group in range(len(head)):
        head[group] = len(groups)
    for item in range(len(groups) - 1, -1, -1):
        following[item], head[groups[item]] = head[groups[item]], item


def fill_blocks(
    lists: Lists,
    bounds: FlatCountBounds,
    dealt_per_block: IntArray,
    queues: Queues,
    order: IntArray,
) -> None:
    """Order each list so that its blocks meet their floors and caps, and no item falls far.

    A block is B consecutive ranks, and should hold from L[g] to U[g] items of group g. The steps
    are numbered as under "FairReRanker" in docs/methods.md:

    1. Deal the items, best first, b to each block. The block's other B - b seats start empty.
    2. Visit the empty seats in order. Each goes to the best item after it, in this block or a later
       one, whose group is below its floor in this block, or is below its cap while the block has a
       spare seat: an empty seat that no floor claims. That item leaves an empty seat behind.
    3. In the promised blocks, those within the list's depth, give each seat that stays empty to the
       best item below its cap, or failing that to the best item. Further down, close up those
       seats.

    Parameters
    ----------
    lists : Lists
    bounds : FlatCountBounds
        B is ``bounds.size``. List q's L and U are row ``bounds.first_row[q]`` of `lower` and
        `upper`. There are two groups or more, though some may have no items.
    dealt_per_block : int array
        b, for each row of the bounds, from `items_per_block` in `_constraints/_rounding.py`. That
        is min(min U, B - (sum L - min L)) over the groups that `fit` saw. Bounds that would make it
        less than 1 are refused or relaxed before they get here.
    queues : Queues
        Working memory, with `seated` all zero.
    order : int array of shape (n_items,)
        The output.

    Notes
    -----
    **Why underranking is at most B / b.** Write an original rank as j = i * b + r, with r from 1
    to b. Step 1 deals that item to rank i * B + r, which is at most j * B / b. Steps 2 and 3 only
    ever move an item up.

    **Why the blocks meet their bounds.** b is at most min U, so the dealt items break no cap. It is
    also at most B - (sum L - min L), so even if they are all of one group, the block has enough
    empty seats for the other floors. Step 2 exceeds no cap, and gives a claimed seat only to a
    group below its floor. So the empty seats never become fewer than the floors still need, and
    each floor takes them for as long as its group has items. A block can thus fail only once a
    group has run out. There is one exception. If `fit` saw only bounded groups, b leaves no room
    for other rows, and any that turn up later can be dealt into seats that the floors need.

    **Departures from the paper's pseudocode.** There are two:

    - The paper meets all of a block's floors first, and only then admits other items. Step 2 holds
      the seats that the floors claim back until the block's end. That is the rule that gives the
      authors' published rankings, and it has less underranking.
    - The paper closes up every empty seat, which lets a group past its cap once another has run
      out. Step 3 does so only below the promised blocks.

    **Invariant.** The blocks with their empty seats are never built. Seats are visited in order,
    and each item is appended to `order` as it gets its seat, which closes up the empty ones. At the
    start of a block, ``order[start:placed]`` is final and includes every item dealt to an earlier
    block, and the queues hold exactly the other items. Each group leaves its queue in order, so an
    item is unplaced exactly if ``item >= head[group]``, and only heads can take an empty seat.

    **Cost.** O(items x groups) time and O(items) memory.

    `literal_blocks` in tests/oracles.py follows the three steps literally, empty seats and all, and
    tests/rerankers/test_block.py checks that the two agree.

    References
    ----------
    Gorantla, Deshpande and Louis, "On the Problem of Underranking in Group-Fair Ranking",
    arXiv:2010.06986.

    Examples
    --------
    Twelve items of groups x and y go into blocks of B = 4. Group y has a floor of 1, and there is
    no cap, so b = 3. A dot is an empty seat::

        step 1            x0 x1 x2 .  | y3 x4 x5 .  | x6 x7 x8  .   | y9 x10 x11 .
        step 2, block 1   x0 x1 x2 y3 | .  x4 x5 .  | x6 x7 x8  .   | y9 x10 x11 .
        step 2, block 2   x0 x1 x2 y3 | x4 x5 x6 y9 | .  x7 x8  .   | .  x10 x11 .
        step 2, block 3   x0 x1 x2 y3 | x4 x5 x6 y9 | x7 x8 x10 .   | .  .   x11 .
        step 3, block 3   x0 x1 x2 y3 | x4 x5 x6 y9 | x7 x8 x10 x11 |

    In block 1, y's floor claims the only empty seat. Block 2 then has two empty seats, and one is
    spare: x4 and x5 shift up, and x6 takes it. The last is claimed, so y9 overtakes x7 and x8. In
    block 3 the claimed seat stays empty, since y has run out, until step 3 fills it. x7 falls
    furthest, from rank 8 to rank 9, and 9 / 8 is within B / b = 4 / 3.

    >>> groups = np.array(["xy".index(label) for label in "xxxyxxxxxyxx"])
    >>> bounds = CountBounds(
    ...     "block",
    ...     size=4,
    ...     lower=np.array([[0, 1]], dtype=np.int32),
    ...     upper=np.array([[4, 4]], dtype=np.int32),
    ...     depth=np.array([12]),
    ...     first_row=np.array([0]),
    ...     items_per_block=np.array([3]),
    ... )
    >>> block_order(Lists(groups, offsets=np.array([0, 12])), bounds).tolist()
    [0, 1, 2, 3, 4, 5, 6, 9, 7, 8, 10, 11]
    """
    # The steps share one function because a helper for each, called once per block, makes the
    # compiled loop markedly slower, and the plain one a little.
    groups, offsets = lists
    link(groups, queues)
    head, following, count, offer = queues
    n_groups, block_size = bounds.n_groups, bounds.size
    for query in range(len(offsets) - 1):
        row = bounds.first_row[query]
        lower = bounds.lower[row * n_groups : (row + 1) * n_groups]
        upper = bounds.upper[row * n_groups : (row + 1) * n_groups]
        items_per_block = dealt_per_block[row]
        unclaimed = block_size - sum(lower)  # the seats of a block that no floor needs
        # Items from `stop` on belong to later lists, so any value from `stop` up means "no item".
        start, stop = offsets[query], offsets[query + 1]
        placed = next_first = best_unplaced = start
        promised_end, n_blocks = start + bounds.depth[query], 0
        while placed < stop:
            n_blocks += 1

            # Step 1: deal the items first..next_first - 1 to this block, and count those that have
            # not moved up to an earlier one. A seat goes by the number of the item dealt to it.
            first = next_first
            next_first = first + items_per_block if first + items_per_block < stop else stop
            spare = unclaimed  # the empty seats that no floor claims
            dealt_end = first  # the seats from here to the end of the block start empty
            for item in range(best_unplaced if best_unplaced > first else first, next_first):
                group = groups[item]
                if item >= head[group]:
                    dealt_end = item + 1
                    count[group] += 1
                    if count[group] > lower[group]:
                        spare -= 1
            _make_offers(offer, head, count, upper if spare > 0 else lower, stop)

            # Step 2, among the dealt items: go seat by seat. An item that is still there keeps
            # its seat. An empty seat goes to the best offer, or stays empty if there is none.
            for seat in range(first, dealt_end):
                item = seat if seat >= head[groups[seat]] else _best(offer)
                if item >= stop:
                    continue
                order[placed] = item
                placed += 1
                group = groups[item]
                head[group] = following[item]
                if item >= next_first:  # this block's own items were counted in step 1
                    count[group] += 1
                    if count[group] > lower[group]:
                        spare -= 1
                        if spare == 0:
                            _make_offers(offer, head, count, lower, stop)
                limit = upper[group] if spare > 0 else lower[group]
                offer[group] = head[group] if count[group] < limit else stop

            # Step 2, past the dealt items: every seat left is empty. The rule is the same, but the
            # group with the best offer takes a run of seats, until it reaches its limit or the
            # next best offer, `rival`, is better. That saves comparing all groups for each seat.
            placed_when_full = placed + first + block_size - dealt_end
            # `spare` is negative if dealt rows of a group that fit did not see took claimed seats.
            spare = spare if spare > 0 else 0
            item = _best(offer)
            while item < stop and placed < placed_when_full:
                group = groups[item]
                offer[group] = stop
                rival = _best(offer)
                n_seated = count[group]
                # The group may fill its floor and then take the spare seats, up to its cap.
                claimed = n_seated if n_seated > lower[group] else lower[group]
                limit = upper[group] if upper[group] < claimed + spare else claimed + spare
                end = rival if rival < stop else stop
                while item < end and n_seated < limit and placed < placed_when_full:
                    order[placed] = item
                    placed += 1
                    n_seated += 1
                    item = following[item]
                head[group], count[group] = item, n_seated
                if n_seated < limit:
                    offer[group] = item
                if n_seated > claimed:
                    spare -= n_seated - claimed
                    if spare == 0:
                        _make_offers(offer, head, count, lower, stop)
                        rival = _best(offer)
                item = rival

            # Step 3: closing up a promised block would let the next block's items in, whatever
            # their caps. So its empty seats go to the best items below a cap, or else to the best.
            while placed < promised_end and placed < start + n_blocks * block_size:
                _make_offers(offer, head, count, upper, stop)
                item = _best(offer)
                item = item if item < stop else _best(head)
                order[placed] = item
                placed += 1
                head[groups[item]] = following[item]
                count[groups[item]] += 1

            # Reset for the next block. Its step 1 can skip the items before `best_unplaced`.
            best_unplaced = stop
            for group in range(n_groups):
                count[group] = 0
                best_unplaced = head[group] if head[group] < best_unplaced else best_unplaced


_fill = Kernel(fill_blocks)


def _make_offers(
    offer: IntArray, head: IntArray, count: IntArray, limit: IntArray, no_offer: int
) -> None:
    """Let each group offer its head if its count is below `limit`: its floor or its cap."""
    for group in range(len(offer)):
        item = head[group]
        offer[group] = item if count[group] < limit[group] else no_offer


def _best(offer: IntArray) -> int:
    """Return the best item on offer, which is the smallest. There are two offers or more."""
    # Spelt out, this beats min() both in Python and when compiled.
    item = offer[0] if offer[0] < offer[1] else offer[1]
    if len(offer) > 2:
        for group in range(len(offer)):
            item = offer[group] if offer[group] < item else item
    return item
