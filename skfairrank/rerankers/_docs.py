from skfairrank.rerankers._base import shared_docs  # noqa: F401  (shim)
