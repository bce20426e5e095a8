from skfairrank._constraints._share_spec import *  # noqa: F403  (shim)
