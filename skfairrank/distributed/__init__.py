"""Rank Dask and Spark frames, one whole query at a time."""

from skfairrank.distributed._engines import rank_dask, rank_spark

__all__ = ["rank_dask", "rank_spark"]
