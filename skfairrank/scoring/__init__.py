"""`ScoreTransformer`, the Pipeline step that turns a model into a column of scores.

Import it from ``skfairrank``. Read the modules in this order:

- `_transformer`: the estimator. Its ``fit`` calls the other modules in turn.
- `_models`: look inside Pipelines, searches and other wrappers, to learn what the model is.
- `_training`: fit the model, with queries, weights, a margin and validation data in its own form.
- `_folds`: detect cross-validation that splits a query. The scorers and the audit use it too.
"""

__all__: list[str] = []
