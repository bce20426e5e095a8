from skfairrank._input._scores import *  # noqa: F403  (shim)
