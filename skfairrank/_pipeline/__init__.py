"""Look inside a Pipeline or a search, for the scorers, the audit and the plots.

They need more than a re-ranker's output: also its constraints and the original ranks. `_steps`
finds the re-ranker and the steps before it. `_trace` then runs data through those steps, and keeps
the `Problem` and the `Result` of each re-ranker on the way.
"""
