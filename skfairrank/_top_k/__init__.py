"""`top_k`: the first k items of the fair order, without sorting the whole list.

**Why pruning is right.** Call items that count toward exactly the same bounds a *class*. With share
bounds, a class is a group. Every algorithm here keeps the items of a class in score order. So the
top d ranks can hold only the best d items of each class. An algorithm that never looks further down
a class than that gives the same top d when all other items are dropped.

Whether an algorithm looks further is its own affair. So each `Method` or policy opts in, and says
what d it needs for a top k, and why. The default keeps every item. For example, FA*IR needs d = k,
so for a top 10 it cuts a list of 10,000 items to 20 candidates.

Three things need care:

- The bounds may depend on a list's length and its groups' sizes. Those are counted before any item
  is dropped, and the bounds are worked out from them.
- Dropping items renumbers the rest. But the best d items of the whole list are all kept, so they
  keep their original ranks. That is all that ``max_underranking`` needs: it gives each item a
  deadline no earlier than its original rank, so only those d can be due within the top d.
- A quota that caps each of many labels would make nearly every item a class of its own. Such caps
  are left out of the classes. More than d items of each class are then kept, and a list is taken
  again with still more if a check fails. `rows_needed` in `_quota` has the proof.

`_policy._top_k` runs the call on a matrix, and `_policy._single` that on one list. This package has
the compiled loops that find the candidates for both:

1. `_per_group`: the best few items of each class, by way of `_select`.
2. `_two_classes`: a faster way for the commonest case.
"""
