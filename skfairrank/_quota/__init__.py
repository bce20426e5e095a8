"""Quotas, from their check at fit to the choice of a shortlist.

A list is filled one *page* of k ranks at a time, each from the rows left. A quota becomes one or
more *constraints*: sets of rows with a floor and a cap on every page. A page's *shortlist* is the
rows that it seats within the caps. If that is fewer than k, the best of the rest fill the page.

Reading order:

1. At fit: `_labels` reads the quotas' columns, `_fitted` checks each quota, and `_conflicts`
   checks them together.
2. For a batch of lists: `_counts` makes each quota's constraints, `_matrix` says which rows are in
   which, and `_constraints` holds them all.
3. Ranking: `_ordering` works out which rows are due on which page, under the limit or as `_held`
   rows. `_pages` runs the greedy pass of `_greedy`, helped by `_waiting`. Where that cannot
   prove its answer, `_exact` finds one with the integer program of `_milp`, after `_prune` has cut
   down a long list. `_precision` keeps far-off scores from blurring the others there.
4. For the audit and the plots: `_recount`, `_swaps` and `_summary`.
5. Reserved seats, which are one shortlist after another: `_reserve_fit` checks them, `_reserves`
   fills them, and `_reserve_constraints` describes them to the audit.
"""
