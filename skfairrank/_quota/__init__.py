"""Quotas, from their check at fit to the choice of a shortlist.

A list is filled one *page* of k ranks at a time, each from the rows left. A quota becomes one or
more *constraints*: sets of rows with a floor and a cap on every page. A page's *shortlist* is the
rows that it seats within the caps. If that is fewer than k, the best of the rest fill the page.

Reading order:

1. At fit: `_labels` reads the quotas' columns, and `_fitted` checks the quotas.
2. For a batch of lists: `_counts` makes each quota's constraints, `_matrix` says which rows are in
   which, and `_constraints` holds them all.
3. Ranking: `_pages` works out which rows are due on which page, under the limit or as `_held`
   rows, and runs the greedy pass of `_greedy`. Where that cannot prove its answer, `_exact` finds
   one with the integer program of `_milp`.
4. For the audit and the plots: `_recount`, `_swaps` and `_summary`.
5. Reserved seats, which are one shortlist after another: `_reserves` checks and fills them, and
   `_reserve_constraints` describes them to the audit.
"""
