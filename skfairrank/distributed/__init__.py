"""Rank Dask and Spark frames, one whole query at a time.

Lists are ranked independently, so the work is to bring all the rows of a query to one worker, in
their original order, and to call the fitted re-ranker there. Read `_worker` first: it has what
runs on a worker. `_dask` and `_spark` each move the rows in their engine's way.
"""

from skfairrank.distributed._dask import rank_dask
from skfairrank.distributed._spark import rank_spark

__all__ = ["rank_dask", "rank_spark"]
