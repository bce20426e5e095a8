"""Type aliases shared across the package."""

from collections.abc import Hashable, MutableSequence
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Label: TypeAlias = Hashable
# What a kernel sees of a flat integer array: the array if compiled, else a list or memoryview.
Buffer: TypeAlias = MutableSequence[int] | Array
