from skfairrank.inspection._plot._ranking_tables import *  # noqa: F403  (shim)
