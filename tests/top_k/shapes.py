"""Ways to turn normal scores into those that a selection or a sort finds hard."""

import numpy as np

SHAPES = {
    "normal": lambda x: x,
    "rising": np.sort,
    "falling": lambda x: -np.sort(x),
    "ties": lambda x: (3 * x).round(),
    "mostly zero": lambda x: np.where(x > 2.5, x, 0 * x),
    "all equal": np.ones_like,
    "masked": lambda x: np.where(x % 0.1 < 0.09, -np.inf, x),
    "infinite": lambda x: np.where(abs(x) > 2.3, x * np.inf, x),
    "huge": lambda x: np.tanh(x) * np.finfo(x.dtype).max,
    "tiny": lambda x: (20 * x).round() * np.finfo(x.dtype).smallest_subnormal,
    "skewed": lambda x: np.exp(15 * x),
}
