"""Turn the shares that a user asks for into whole numbers of rows for each list.

The bounds pass through three forms, and the modules are best read in this order:

1. `_share_spec`: `ShareSpec`, what fit keeps of the parameters and the base shares.
2. `_share_bounds`: `ShareBounds`, each group's lowest and highest share in a list.
3. `_count_bounds`: `CountBounds`, each group's fewest and most rows in a *span* of ranks. A span
   is a block, a sliding window or a prefix. The algorithms see nothing else.

A *rule* takes step 2 to step 3. `_spans` has the rule for blocks and windows, helped by
`_block_size`, `_rounding` and `_top_counts`. `_prefixes` has the two rules for prefixes, helped by
`_binomial` and `_binomial_batch`.
`_relax` loosens the counts of a list that lacks the rows to meet them.

`_share_constraints` holds all of this for one batch of lists, and `_cache` makes it. It is one
implementation of the `Constraints` protocol in `_protocol`, through which the audit and the plots
read any re-ranker's constraints. `_recount` is its part of the audit.

`_spacing` is another implementation, for one cap on each of any number of labels. That cap is given
as a count, so it needs none of the three forms.
"""
