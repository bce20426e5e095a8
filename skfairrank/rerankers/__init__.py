"""The re-ranking estimators. Import them from ``skfairrank``.

Read `_base` for the public methods, and `_groups` for what the re-rankers with share bounds have in
common. Then each estimator has a short file, which checks its parameters and builds a `Policy`:

- `_block`: FairReRanker
- `_optimal`: OptimalReRanker
- `_binomial`: FAIRReRanker
- `_utility`: CelisReRanker
- `_quotas`: QuotaReRanker
- `_reserves`: ReserveReRanker

Pickles name these modules, and `_bounds`, so they cannot move. `_batches` ranks a `ScoreMatrix` in
pieces.
"""

__all__: list[str] = []
