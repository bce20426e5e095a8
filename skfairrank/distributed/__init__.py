"""Rank Dask and Spark frames, one whole query at a time."""

from skfairrank.distributed._dask import rank_dask
from skfairrank.distributed._spark import rank_spark

__all__ = ["rank_dask", "rank_spark"]
