from skfairrank._input._table import *  # noqa: F403  (shim)
