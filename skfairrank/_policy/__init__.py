"""What ``fit`` learned, and ranking by it.

An estimator holds the parameters. Its ``fit`` builds a `Policy`, a plain object that does the work,
and ``policy_of(estimator)`` hands that to the scorers, the audit, the plots and the workers.

Reading order:

1. `_base`: `Policy`, with the steps that all re-rankers share.
2. `_reading`: how a policy reads a table.
3. `_shares`: `SharePolicy`, which leaves the algorithm to one of the four in `_methods`.
4. `_spacing`, `_quotas` and `_reserves`: the policies for the other kinds of rule.
5. `_top_k`: `top_k` on a matrix. `_single` and `_single_quotas` are its fast paths for one list.
"""
