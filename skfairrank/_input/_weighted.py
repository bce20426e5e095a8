from skfairrank._input._labels import *  # noqa: F403  (shim)
