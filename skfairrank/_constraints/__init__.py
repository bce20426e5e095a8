"""Turn the shares that a user asks for into whole numbers of rows for each list.

The bounds pass through three forms:

1. `ShareSpec`, in `_share_spec`: what fit keeps of the parameters and the base shares.
2. `ShareBounds`, there too: each group's lowest and highest share in a list.
3. `CountBounds`, in `_count_bounds`: each group's fewest and most rows in a *span* of ranks. A span
   is a block, a sliding window or a prefix. The algorithms see nothing else.

A *rule* takes step 2 to step 3. `_spans` has the rule for blocks and windows, helped by
`_rounding`. `_prefixes` has the two rules for prefixes, helped by `_binomial`. `_relax` loosens the
counts of a list that lacks the rows to meet them.
"""
