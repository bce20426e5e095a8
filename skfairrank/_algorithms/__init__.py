"""The ranking algorithms: integer arrays and count bounds in, an order out.

Nothing here knows of tables, labels or shares, and nothing here is public: use the estimators.
docs/methods.md states each method and its guarantees, and tests/oracles.py has slow, literal
versions to test against.

Terms
-----
item
    A row, named by its position in `Lists`, which holds a batch of lists end to end, each sorted
    best first. So of two items of a list, the smaller number is the better item.
rank, seat
    A place in a list. Ranks count from 1, and seats, where the code numbers them, from 0.
order
    The result. ``order[offsets[q] + r - 1]`` is the item that takes fair rank r in list q.
queue, head
    Every method keeps the order within a group, so each group is a queue of items. Its head is
    its best item that has no seat yet.
span
    A run of ranks in which each group has a floor and a cap: a block, a sliding window, or a
    prefix (the top t). `CountBounds` holds those counts.
depth
    The last rank of a list that its bounds apply to.
underranking
    The largest fair rank / original rank of any item in a list.

Reading order
-------------
1. `_lists`: the layout of a batch, and the sort by score that makes it.
2. `_block`: the block algorithm of Gorantla, Deshpande and Louis, for `FairReRanker`.
3. `_merge`: two groups under prefix bounds, for `FAIRReRanker` and `CelisReRanker`.
4. `_assignment`: `CelisReRanker` with more than two groups.
5. `_optimal`: the least underranking, for `OptimalReRanker`.
6. `_max_underranking` and `_violations`: two passes that follow a re-ranker. One enforces
   ``max_underranking``, and the other finds the broken bounds that warnings report.
7. `_solver`: the way in to the integer solver, which the quotas use too.

The loops are kernels: one source, which runs as plain Python on small input and through numba on
large (see `Kernel` in `_utils/_compile.py`). That is why they index flat arrays by hand and take
their working memory as arguments. `work` is an estimate of a call's loop passes, from which
`Kernel` decides whether to compile.
"""
