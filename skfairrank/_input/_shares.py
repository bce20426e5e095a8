from skfairrank._input._params import *  # noqa: F403  (shim)
