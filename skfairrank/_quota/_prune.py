from skfairrank._quota._matrix import *  # noqa: F403  (shim)
