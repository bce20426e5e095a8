from skfairrank._policy._shares import *  # noqa: F403  (shim)
