from skfairrank.inspection._plot import *  # noqa: F403  (shim)
