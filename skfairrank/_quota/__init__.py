"""Quotas, from their check at fit to the choice of a shortlist.

A list is filled one *page* of k ranks at a time, each from the rows left. A quota becomes one or
more *constraints*: sets of rows with a floor and a cap on every page. A page's *shortlist* is the
rows that it seats within the caps. If that is fewer than k, the best of the rest fill the page,
unless the caller *drops* those seats.

Reading order:

1. At fit: `_labels` reads the quotas' columns, and `_fitted` checks the quotas.
2. For a batch of lists: `_constraints` makes each quota's constraints, and `_matrix` says which
   rows are in which.
3. Ranking: `_pages` works out which rows are due on which page, under the limit or because they
   hold an offer, and runs the greedy pass of `_greedy`. Where that cannot prove its answer,
   `_exact` finds one with the integer program of `_milp`.
4. `_reserves` checks and fills reserved seats, which are one shortlist after another.

`_policy` puts these steps together, and has a fast path for one short list in `_single_quotas`.
"""
