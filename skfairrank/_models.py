"""What a model's output means."""

from typing import Any

import numpy as np
from sklearn.base import is_classifier


def classes_of(model: Any) -> list[Any]:
    """Return a fitted model's classes; none unless it is a classifier."""
    classifies = is_classifier(model) if hasattr(model, "__sklearn_tags__") else True
    classes = getattr(model, "classes_", []) if classifies else []
    if len(classes) and isinstance(classes[0], np.ndarray):
        raise ValueError("The model has several outputs, but a ranking needs one score per row.")
    return np.asarray(classes).tolist()
