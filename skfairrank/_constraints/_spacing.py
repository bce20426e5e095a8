from skfairrank._constraints._count_bounds import Spacing  # noqa: F401  (shim)
