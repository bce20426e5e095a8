from skfairrank._quota._constraints import *  # noqa: F403  (shim)
