"""`top_k`: the first k items of the fair order, without sorting the whole list.

**Why pruning is right.** Call items that count toward exactly the same bounds a *class*. With share
bounds, a class is a group. Every algorithm here keeps the items of a class in score order. So the
top d ranks can hold only the best d items of each class. An algorithm that never looks further down
a class than that gives the same top d when all other items are dropped.

Whether an algorithm looks further is its own affair. So each re-ranker opts in, and says what d it
needs for a top k, in `_n_candidates`. The default keeps every item. The bounds may depend on a
list's length and its groups' sizes, so those are counted before the items are dropped. The limit on
underranking is safe too: an item that is due within the top k has an original rank within the top
k, so it was kept, and so was every item above it.

For example, with k = 10 and two groups, a list of 10,000 items is cut to 20 candidates.

Reading order:

1. `_candidates`: the classes, and how many items to keep of each. Caps on many labels need an
   extra check, which `_quota._prune` explains.
2. `_batch`: the call on a matrix.
3. `_per_group`: the kernel that finds the candidates, by way of `_select` and `_bucket_sort`.
4. `_single` and `_single_kernel`: the fast path for one list at a time.
"""
