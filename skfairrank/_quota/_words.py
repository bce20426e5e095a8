from skfairrank._quota._fitted import *  # noqa: F403  (shim)
