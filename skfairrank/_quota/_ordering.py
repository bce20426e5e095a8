from skfairrank._quota._pages import *  # noqa: F403  (shim)
