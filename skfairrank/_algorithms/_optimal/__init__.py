"""The ranking with the least underranking that meets the bounds exactly, for `OptimalReRanker`.

Underranking of at most a *ratio* r gives the item of original rank j the *deadline* floor(r * j):
the last rank that it may take. A larger ratio only loosens the deadlines, so bisection finds the
least ratio whose deadlines can be met together with the bounds. Each step of it asks whether any
such ranking exists. See "OptimalReRanker" in docs/methods.md.

Reading order
-------------
1. `_bisection`: the entry point, which picks the method for each list and runs the search.
2. `_propagation`: the ratios to try, and bounds on the groups' counts, which can rule one out.
3. `_construction`: building a ranking within those bounds, which proves a ratio possible.
4. `_milp`: an integer program, for the lists on which neither proof succeeds.
5. `_two_groups`: a faster method for lists of two groups, with the same results.
6. `_spacing`: one cap on each of any number of labels. It passes its few hard lists to the above.

In this package, `groups` mostly holds the group codes of a single list, best first, so that item i
has original rank i + 1. tests/rerankers/test_exact.py checks every route against brute force,
which is `deepest_orders` in tests/oracles.py.
"""
