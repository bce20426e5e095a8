"""The lists that an algorithm orders."""

from typing import Any, NamedTuple


class Lists(NamedTuple):
    """Lists laid end to end, each best first. List q is ``offsets[q]:offsets[q + 1]``."""

    groups: Any
    offsets: Any
