"""The audit gathers facts about a ranking, and then puts them in words.

Reading order:

1. `_input` gets the ranking to check, a batch of lists at a time, helped by `_padding`.
2. A `Checker`, from `_checker`, counts a ranking against one kind of constraints. The kinds are in
   `_shares`, `_quotas` (helped by `_swaps`) and `_reserves`. `_status` judges each list.
3. `_facts` turns each batch into a few frames, helped by `_groups` and `_ties`, and joins them.
4. `_findings` has a small function for each thing that the report can say.
5. `_layout` chooses the tables to print, and `_html` writes the page.
"""
