"""The re-ranking estimators. Import them from ``skfairrank``.

Read `_base` for the public methods, and `_groups` for what the re-rankers with share bounds have in
common. Then each estimator has a short file, which checks its parameters and calls an algorithm:

- `_block`: FairReRanker
- `_optimal`: OptimalReRanker
- `_binomial`: FAIRReRanker
- `_utility`: CelisReRanker
- `_quotas`: QuotaReRanker
- `_reserves`: ReserveReRanker

Pickles name these modules, so they cannot move. `_docs` has the docstring sections that they share,
and `_batches` ranks a `ScoreMatrix` in pieces.
"""

__all__: list[str] = []
