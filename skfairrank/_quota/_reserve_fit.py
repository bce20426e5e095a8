from skfairrank._quota._reserves import *  # noqa: F403  (shim)
