from skfairrank._quota._fitted import *  # noqa: F403  (shim)
from skfairrank._utils._text import *  # noqa: F403  (shim)
