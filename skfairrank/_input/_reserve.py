from skfairrank._input._quota import *  # noqa: F403  (shim)
