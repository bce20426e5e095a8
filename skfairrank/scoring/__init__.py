"""`ScoreTransformer`, the Pipeline step that turns a model into a column of scores.

Import it from ``skfairrank``. Read the modules in this order:

- `_transformer`: the estimator. Its ``fit`` calls the other modules in turn.
- `_models`: look inside Pipelines, searches and other wrappers, to learn what the model is.
- `_queries`: sort the training rows by query, and pass the queries to a learning-to-rank model.
- `_validation`: do the same for validation data, such as an ``eval_set``.
- `_margin`: train a boosted model on top of an existing score, and add that score back.
- `_routing`: get those fit parameters to the model when metadata routing is on.
- `_preprocessing`: explain what to do when an encoder is missing or in the wrong place.
- `_cloning`: clone the models that scikit-learn's ``clone`` refuses.
- `_folds`: detect cross-validation that splits a query. The scorers and the audit use it too.
"""

__all__: list[str] = []
