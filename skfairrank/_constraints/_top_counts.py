from skfairrank._constraints._count_bounds import Counts  # noqa: F401  (shim)
