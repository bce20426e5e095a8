"""Keep the rows that a page skipped, so that later pages need not look at them all again.

Suppose that a seller with a cap of 1 has a third of the rows. Its rows pile up at the top of what
is left, and a plain scan would skip the whole pile on every page, which takes quadratic time.

So a skipped row waits in a queue for the reason that it was skipped, such as "this seller is at
its cap". Once that reason has refused one row on a page, it would refuse all the others, and the
queue is *closed* until the next page. A page then looks at about k rows, and one for each queue
that it closes. Each queue is a skew heap, since rows may join it out of order.

These functions run inside the kernel of `_greedy`. A row is its position in the sorted lists, so
a lower row is a better one, and -1 means none.
"""

import heapq
from typing import NamedTuple

import numpy as np

from skfairrank._utils._typing import IntArray

# The queue of rows that were skipped for a reason of their own. It is never passed over.
UNSHARED = 0


class Waiting(NamedTuple):
    """The queues. `root`, `newest` and `closed` go by queue, and the rest by row.

    Attributes
    ----------
    root : int array
        The queue's best row.
    newest : int array
        The row that joined last, if it is still there.
    closed : int array
        1 if the queue's reason has refused a row on this page.
    queue : int array
        The queue that the row is in, or is about to join.
    left, right : int arrays
        The row's children in its heap.
    """

    root: IntArray
    newest: IntArray
    closed: IntArray
    queue: IntArray
    left: IntArray
    right: IntArray


def make_waiting(n_queues: int, n_rows: int) -> Waiting:
    root, newest = np.full((2, n_queues), -1, dtype=np.int64)
    by_row = np.empty((3, n_rows), dtype=np.int64)
    return Waiting(root, newest, np.zeros(n_queues, dtype=np.uint8), *by_row)


def pop_best(roots: list[int], waiting: Waiting) -> int:
    """Take the best waiting row out of its queue, passing over closed queues.

    `roots` is a heap that holds the root of every open queue. It may hold stale entries too.
    """
    root, newest, closed, queue_of, left, right = waiting
    while len(roots):
        row = heapq.heappop(roots)
        queue = queue_of[row]
        if root[queue] == row and (queue == UNSHARED or not closed[queue]):
            root[queue] = _merge(left[row], right[row], left, right)
            if root[queue] >= 0:
                heapq.heappush(roots, root[queue])
            if newest[queue] == row:
                newest[queue] = -1
            return row
    return -1


def enqueue(skipped: list[int], roots: list[int], waiting: Waiting) -> None:
    """End a page: put the rows that it skipped in their queues, and open those again."""
    root, newest, closed, queue_of, left, right = waiting
    for row in skipped:
        queue = queue_of[row]
        left[row] = right[row] = -1
        if 0 <= newest[queue] < row and left[newest[queue]] < 0:
            # Rows mostly join in order. Chained like this, they come and go in constant time.
            left[newest[queue]] = row
        else:
            root[queue] = _merge(root[queue], row, left, right)
        newest[queue] = row
    for row in skipped:
        if closed[queue_of[row]]:
            closed[queue_of[row]] = 0
            heapq.heappush(roots, root[queue_of[row]])


def _merge(one: int, other: int, left: IntArray, right: IntArray) -> int:
    """Merge two skew heaps and return the root, in amortised logarithmic time."""
    if one < 0 or other < 0:
        return max(one, other)
    root, other = min(one, other), max(one, other)
    node = root
    while other >= 0:
        # Merge `other` with the node's right child, and swap the children.
        child, right[node] = right[node], left[node]
        if child < 0 or other < child:
            child, other = other, child
        left[node] = child
        node = child
    return root
