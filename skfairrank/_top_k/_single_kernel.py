from skfairrank._policy._single import *  # noqa: F403  (shim)
