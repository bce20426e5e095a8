from skfairrank._algorithms._assignment import *  # noqa: F403  (shim)
